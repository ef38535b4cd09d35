"""A test that a pair's correlation is the same in all groups of independent observations.

Cochran's ``Q = sum(w (e - mean(e))^2)``, for each group's estimate e with the weight w = 1 / its
variance, is chi-square with one degree of freedom less than there are groups. Each square d^2
counts as ``d^2 / (1 + d^2 / 6)``, which is near the likelihood ratio's ``2 log(cosh(d))``, and
keeps the far tail right in small groups.

- For a pair that looks normal, e is atanh(r) and w is n - 2.5: Fisher's test.
- For any other, e is r, and its variance is that of the observations' contributions to the common
  correlation (`mcax.kernels.inference.contributions`). It is the largest of three: the group's own,
  that of all groups together, and that of normal data. The first keeps a few observations from
  passing for strong evidence. The second stands in for extreme values that a group happens to lack.
"""

import numpy as np
from scipy.special import chdtrc, erfc

from mcax.comparison.product_moments import Moments
from mcax.kernels import Array

_TINY = 1e-6  # About the rounding error of r in float32.
# For normal data the relative variance of u is 1 +- sqrt(8 / n). This allows 2.5 such errors.
_CHANCE = 2.5 * np.sqrt(8)


def fisher_z(r: Array, dof: Array) -> Array:
    """Return atanh(r). A perfect r, which a few tied values give by chance, is taken for less."""
    shrinkage = 1 - 1 / np.maximum(dof - 1, 2)
    return np.arctanh(np.where(np.abs(r) > 1 - _TINY, r * shrinkage, r))


def estimates(moments: Moments) -> tuple[Array, Array]:
    """Return each unit's estimate and weight, as (unit, pair). Both are 0 where r is undefined."""
    n = np.where(moments.dof > 0, moments.dof + 1, 0)  # The observations, less one for the mean.
    total = np.maximum(n.sum(axis=0), 1)

    # The variance of one contribution, if all units have the common correlation.
    common_r = (n * moments.xy).sum(axis=0) / total
    in_unit = moments.mean_square(common_r)
    pooled = (n * in_unit).sum(axis=0) / total
    variance = np.maximum(in_unit, np.maximum(pooled, (1 - common_r**2) ** 2).clip(_TINY**2))

    # Two normal variables may still not be jointly normal. Their contributions then vary more.
    if_normal = np.maximum((1 - moments.xy**2) ** 2, _TINY)
    relative_variance = (n * moments.mean_square(moments.xy) / if_normal).sum(axis=0) / total
    is_normal = moments.normal & (relative_variance <= 1 + _CHANCE / np.sqrt(total))
    estimate = np.where(is_normal, fisher_z(moments.r, moments.dof), moments.r)
    return np.where(n > 0, estimate, 0), np.where(is_normal, np.maximum(n - 1.5, 0), n / variance)


def p_equal(estimate: Array, weight: Array) -> tuple[Array, Array]:
    """Return each pair's p-value and Q, from (group, pair) arrays. NaN without two groups."""
    mean = (weight * estimate).sum(axis=0) / np.maximum(weight.sum(axis=0), _TINY)
    squares = (estimate - mean) ** 2
    q = (weight * squares / (1 + squares / 6)).sum(axis=0, dtype=np.float64)
    return chi_square_p(q, np.count_nonzero(weight, axis=0) - 1), q


def chi_square_p(q: Array, dof: Array) -> Array:
    """Return the p-values of chi-square statistics; NaN without a degree of freedom."""
    p = np.where(dof == 1, erfc(np.sqrt(q / 2)), np.nan)  # Far quicker than the general function.
    p[dof > 1] = chdtrc(dof[dof > 1], q[dof > 1])
    return p
