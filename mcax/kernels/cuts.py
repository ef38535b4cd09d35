"""How much do the observations on the two sides of a cut differ?

Every statistic is *given* the marker that is cut, and any covariates: each side has its own
regression on them. Halving one normal population therefore gains nothing.

- FIT: the log Bayes factor of a normal model for each side, against one for both. The prior is an
  inverse Wishart on the whole's covariance, worth `_PRIOR` observations a variable.
- EXCESS and PEAK: for each pair, z is the difference of the sides' correlations over its standard
  error in normal data. They are the sum of ``max(z^2 - 4, 0)``, and the greatest z^2.
"""

import math

import numpy as np

from mcax.kernels import Array
from mcax.kernels.blas import cross_products
from mcax.kernels.compile import allocating_kernel, kernel, summing_kernel

FIT, EXCESS, PEAK = range(3)
_PRIOR = 2.0
_NOISE = 0.2  # Added to each variance, or a side in which one gene is all zeros would win by that.
_TINY = 1e-9


def cut_statistics(values: Array, order: Array, columns: Array, given: int, cuts: Array) -> Array:
    """Return the three statistics of some cuts of one marker, as (statistic, cut).

    `values` is (observation, column), of about unit variance. `order` sorts the observations, and
    `cuts` are numbers of them below. `columns` lists those that are `given`, with the marker last
    among these, and then those that are compared.
    """
    out = np.zeros((3, len(cuts)))
    _scan(values, order, columns, given, cuts, out)
    return out


@allocating_kernel
def _scan(values: Array, order: Array, columns: Array, given: int, cuts: Array, out: Array) -> None:
    """Fill the answer of `cut_statistics`."""
    n, width, last = len(order), len(columns), len(cuts)
    rows = np.empty((n, width + 1))
    for row in range(n):
        for k in range(width):
            rows[row, k] = values[order[row], columns[k]]
        rows[row, width] = 1.0  # Its products are the sums.
    below = np.empty((last + 1, width + 1, width + 1))
    for cut in range(last + 1):
        segment = rows[cuts[cut - 1] if cut else 0 : cuts[cut] if cut < last else n]
        cross_products(segment, segment, below[cut], 0.0)
        for i in range(width + 1 if cut else 0):
            for j in range(width + 1):
                below[cut, i, j] += below[cut - 1, i, j]

    sides, scratch = np.empty((3, width, width)), np.empty((width, width))
    vectors = np.zeros((3, width))
    low, high, whole = sides[0], sides[1], sides[2]
    nothing, weight = np.zeros((width + 1, width + 1)), _PRIOR * width
    _scatter(below[last], nothing, whole)
    prior = whole * (weight / n)
    one = _evidence(whole, n, prior, weight, given, scratch)
    one += _evidence(nothing, 0, prior, weight, given, scratch)  # Two sides count the prior twice.
    for cut in range(last):
        m = cuts[cut]
        _scatter(below[cut], nothing, low)
        _scatter(below[last], below[cut], high)
        out[FIT, cut] = _evidence(low, m, prior, weight, given, scratch) - one
        out[FIT, cut] += _evidence(high, n - m, prior, weight, given, scratch)
        _eliminate(low, 0, given)
        _eliminate(high, 0, given)
        out[EXCESS, cut], out[PEAK, cut] = _wiring(low, high, given, m, n, vectors)


@kernel
def _scatter(upto: Array, before: Array, out: Array) -> None:
    """Write the centred products of the rows between two running sums.

    They may be subtracted here, since the values are bounded scores.
    """
    width = len(out)
    count = upto[width, width] - before[width, width]
    for i in range(width):
        mean = (upto[width, i] - before[width, i]) / count
        for j in range(np.uintp(width)):
            out[i, j] = upto[i, j] - before[i, j] - mean * (upto[width, j] - before[width, j])


@kernel
def _eliminate(matrix: Array, start: int, stop: int) -> float:
    """Regress columns `start` to `stop` out of the later ones, in an upper triangle of products.

    Returns the log determinant of those columns.
    """
    total, width = 0.0, np.uintp(len(matrix))
    for k in range(start, stop):
        pivot = max(matrix[k, k], _TINY)
        total += math.log(pivot)
        for i in range(k + 1, len(matrix)):
            factor = matrix[k, i] / pivot
            source, target = matrix[k], matrix[i]
            for j in range(np.uintp(i), width):
                target[j] -= factor * source[j]
    return total


@kernel
def _evidence(
    scatter: Array, n: int, prior: Array, weight: float, given: int, work: Array
) -> float:
    """Return the later columns' log marginal likelihood given the first, but for a constant."""
    width = len(prior)
    for i in range(width):
        for j in range(width):
            work[i, j] = scatter[i, j] + prior[i, j]
        work[i, i] += _NOISE * (n + weight)
    leading = _eliminate(work, 0, given)
    others, dof = _eliminate(work, given, width), weight + n + width + 1
    total = -dof / 2 * others - (width - given) / 2 * (leading + math.log(n + 1))
    for k in range(width - given):
        total += math.lgamma((dof - k) / 2)
    return total


@summing_kernel
def _wiring(
    low: Array, high: Array, given: int, m: int, n: int, scratch: Array
) -> tuple[float, float]:
    """Return EXCESS and PEAK from each side's products of residuals, which are upper triangles."""
    width, share = len(low), m / n
    error = 1 / max(m - given - 3, 1) + 1 / max(n - m - given - 3, 1)
    a, b, squares = scratch[0], scratch[1], scratch[2]
    for i in range(given, width):
        # With noise, or two rare genes that meet in one cell would correlate perfectly.
        a[i] = math.sqrt((1 + _NOISE) / (low[i, i] + _NOISE * m))
        b[i] = math.sqrt((1 + _NOISE) / (high[i, i] + _NOISE * (n - m)))
        squares[i] = 0.0
    excess = 0.0
    for i in range(given, width):
        for j in range(np.uintp(i + 1), np.uintp(width)):
            r_low, r_high = low[i, j] * a[i] * a[j], high[i, j] * b[i] * b[j]
            common = share * r_low + (1 - share) * r_high
            change = (r_low - r_high) / max(1 - common * common, 0.02)
            excess += max(change * change / error - 4, 0.0)
            squares[j] = max(squares[j], change * change)
    peak = 0.0
    for i in range(given, width):
        peak = max(peak, squares[i])
    return excess, peak / error
