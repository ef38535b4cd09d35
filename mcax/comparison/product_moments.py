"""The moments from which a correlation's variance is estimated, by matrix products.

For standardised x and y, let p = x y and s = (x^2 + y^2) / 2. An observation's contribution to a
correlation r (its influence value) is ``u = p - r s``. So four means, which do not depend on r,
give the variance for any r::

    mean(u^2) = mean(p^2) - 2 r mean(p s) + r^2 mean(s^2)
"""

from typing import NamedTuple

import numpy as np

from mcax.kernels import Array
from mcax.kernels.inference.contributions import Columns

_VALUES_AT_ONCE = 2**20  # Powers of the values are made for so many at a time.
# Limits of the Jarque-Bera statistic, which for normal data is chi-square with 2 dof.
_NOT_NORMAL = 12.0  # In all units together: a p of 0.0025.
_NOT_NORMAL_IN_ONE = 30.0  # In any one. In small samples the tail is far longer than chi-square's.


class Moments(NamedTuple):
    """Some pairs in every unit. Arrays are (unit, pair), and all but `r` are 0 where it is NaN."""

    r: Array
    """The correlation on the scale on which it is tested."""
    dof: Array
    normal: Array
    """(pair,): whether x and y both look normally distributed."""
    xy: Array
    """The mean of p. The next three are those of p^2, p s and s^2."""
    products: Array
    mixed: Array
    squares: Array

    def mean_square(self, r: Array) -> Array:
        """Return the mean of u^2, for the contributions to a correlation `r`."""
        return self.products - r * (2 * self.mixed - r * self.squares)


class Side(NamedTuple):
    """The x, or the y, of some pairs: one factor of the matrix products."""

    variables: Array | slice
    """Those to multiply out."""
    width: int
    place: Array
    """(pair,): its variable's place among them."""

    @classmethod
    def of(cls, variables: Array) -> "Side":
        """Take a range of variables if few in it are needless, since that is not copied."""
        low, high = int(variables.min()), int(variables.max()) + 1
        wanted = np.bincount(variables - low) > 0
        if 2 * wanted.sum() > high - low:
            return cls(slice(low, high), high - low, variables - low)
        place = (np.cumsum(wanted) - 1)[variables - low]
        return cls(low + np.flatnonzero(wanted), int(wanted.sum()), place)


def power_sums(values: Array) -> Array:
    """Return (4, variable): the count of values that are not 0, and sums of powers 2 to 4."""
    sums = np.empty((4, len(values)))
    step = max(1, _VALUES_AT_ONCE // max(values.shape[1], 1))
    for start in range(0, len(values), step):
        x = values[start : start + step].astype(np.float64)
        x2 = x * x
        powers = np.vecdot(x, x), np.vecdot(x2, x), np.vecdot(x2, x2)
        sums[:, start : start + step] = np.count_nonzero(x, axis=1), *powers
    return sums


def pair_moments(columns: Columns, sums: Array, x: Side, y: Side) -> list[Array]:
    """Return the (pair,) means of p, p^2, p s and s^2 in one unit, given its `power_sums`."""
    values, present, _ = columns
    n, has_gaps = values.shape[1], len(present) > 0
    places = x.place * y.width + y.place  # Of each pair, in a flattened matrix product.
    totals = np.zeros((9 if has_gaps else 4, len(places)))
    step = max(1, _VALUES_AT_ONCE // (x.width + y.width))
    for start in range(0, n, step):
        rows = slice(start, start + step)
        a, b = values[x.variables, rows], values[y.variables, rows]
        a2, b2 = a * a, b * b
        # Only r itself needs float64. The others give its variance.
        factors = [(a.astype(float), b.astype(float)), (a2, b2), (a2 * a, b), (a, b2 * b)]
        if has_gaps:  # Then n, and each variable's own powers, differ from pair to pair.
            has_a, has_b = present[x.variables, rows], present[y.variables, rows]
            factors += [
                (has_a, has_b),
                (a2, has_b),
                (has_a, b2),
                (a2 * a2, has_b),
                (has_a, b2 * b2),
            ]
        for total, (left, right) in zip(totals, factors, strict=True):
            total[:] += (left @ right.T).ravel().take(places)
    xy, x2y2, x3y, xy3 = totals[:4]
    if has_gaps:
        n, x2, y2, x4, y4 = totals[4:]
    else:
        x2, x4 = sums[1::2, x.variables].take(x.place, axis=1)
        y2, y4 = sums[1::2, y.variables].take(y.place, axis=1)
    # Scale each variable to a mean square of exactly 1 in the pair's rows. A constant gives NaN.
    length = np.sqrt(x2 * y2)
    products = x2y2 / (x2 * y2)
    mixed = (x3y / x2 + xy3 / y2) / (2 * length)
    squares = (x4 / (x2 * x2) + y4 / (y2 * y2) + 2 * products) / 4
    return [xy / length, n * products, n * mixed, n * squares]


def looks_normal(sums: Array) -> Array:
    """Tell whether each variable's skew and kurtosis are a normal distribution's, in every unit.

    `sums` is (unit, 4, variable), from `power_sums` of standardised values.
    """
    n, _, third, fourth = np.moveaxis(sums, 1, 0)
    excess = fourth - 3 * n * (n - 1) / (n + 1)  # Over what a normal sample of n has.

    def jarque_bera(n: Array, third: Array, excess: Array) -> Array:
        return (third**2 / 6 + excess**2 / 24) / np.maximum(n, 1)

    together = jarque_bera(n.sum(axis=0), third.sum(axis=0), excess.sum(axis=0))
    alone = jarque_bera(n, third, excess).max(axis=0)
    # Among many units the greatest statistic is larger by chance, so its limit grows.
    return (together < _NOT_NORMAL) & (alone < _NOT_NORMAL_IN_ONE * np.sqrt(max(1, len(n) / 5)))
