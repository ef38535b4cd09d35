"""Statistics of how much the observations on the two sides of a cut differ, for `discover`.

Every statistic is conditional on (*given*) the marker that is cut, and on any covariates: each side
has its own regression on them. Halving one normal population therefore gains nothing.

- FIT: the log Bayes factor of a multivariate normal regression for each side, against one for both.
  The prior is the conjugate inverse Wishart, centred on the covariance of all observations.
- EXCESS and PEAK: for each pair, z is the difference of the sides' correlations over its standard
  error in normal data. They are the sum of ``max(z^2 - 4, 0)``, and the greatest z^2.

The marginal likelihood is the standard one. Its use for cuts, and EXCESS, are mcax's own.
"""

import math

import numpy as np

from mcax.kernels import Array
from mcax.kernels.blas import cross_products
from mcax.kernels.compile import allocating_kernel, kernel, summing_kernel

FIT, EXCESS, PEAK = range(3)
# The prior is worth so many observations for each variable. More would steady the covariance of a
# small side, and hide more of a true difference.
_PRIOR_ROWS = 2.0
_NOISE = 0.2  # Added to each variance, or a side in which one gene is all zeros would win by that.
_LEAST_PIVOT = 1e-9  # Keeps the logarithm finite where earlier columns explain one entirely.


@allocating_kernel
def cut_statistics(values: Array, order: Array, columns: Array, given: int, cuts: Array) -> Array:
    """Return the three statistics of some cuts of one marker, as (statistic, cut).

    `values` is (observation, column), of about unit variance. `order` sorts the observations, and
    `cuts` are numbers of them below. `columns` lists those that are `given`, with the marker last
    among these, and then those that are compared.
    """
    # 1. Sum the products of the columns below each cut, and in the last place those of all rows.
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

    # 2. Fit one model to all rows.
    sides, scratch = np.empty((3, width, width)), np.empty((width, width))
    low, high, whole = sides[0], sides[1], sides[2]
    no_rows = np.zeros((width + 1, width + 1))
    prior_rows = _PRIOR_ROWS * width
    _scatter(below[last], no_rows, whole)
    prior = whole * (prior_rows / n)
    uncut = _log_likelihood(whole, n, prior, prior_rows, given, scratch)
    # Two sides count the prior's constant twice, so the single model must too.
    uncut += _log_likelihood(no_rows, 0, prior, prior_rows, given, scratch)

    # 3. Fit the two sides of each cut, and compare the correlations of their residuals.
    out, vectors = np.zeros((3, last)), np.zeros((3, width))
    for cut in range(last):
        n_low = cuts[cut]
        _scatter(below[cut], no_rows, low)
        _scatter(below[last], below[cut], high)
        out[FIT, cut] = _log_likelihood(low, n_low, prior, prior_rows, given, scratch) - uncut
        out[FIT, cut] += _log_likelihood(high, n - n_low, prior, prior_rows, given, scratch)
        _eliminate(low, 0, given)
        _eliminate(high, 0, given)
        out[EXCESS, cut], out[PEAK, cut] = _excess_and_peak(low, high, given, n_low, n, vectors)
    return out


@kernel
def _scatter(upto: Array, before: Array, out: Array) -> None:
    """Write to `out`, (column, column), the centred products of the rows between two running sums.

    `upto` and `before` have one more row and column, with the sums and the count. They may be
    subtracted here, since the values are bounded scores.
    """
    width = len(out)
    count = upto[width, width] - before[width, width]
    for i in range(width):
        mean = (upto[width, i] - before[width, i]) / count
        for j in range(np.uintp(width)):
            out[i, j] = upto[i, j] - before[i, j] - mean * (upto[width, j] - before[width, j])


@kernel
def _eliminate(matrix: Array, start: int, stop: int) -> float:
    """Regress columns `start` to `stop` out of the later ones, by Gaussian elimination in place.

    `matrix` is (column, column) products, of which only the upper triangle is used. Returns the log
    determinant of the eliminated columns.
    """
    log_determinant, width = 0.0, np.uintp(len(matrix))
    for k in range(start, stop):
        pivot = max(matrix[k, k], _LEAST_PIVOT)
        log_determinant += math.log(pivot)
        for i in range(k + 1, len(matrix)):
            factor = matrix[k, i] / pivot
            source, target = matrix[k], matrix[i]
            for j in range(np.uintp(i), width):
                target[j] -= factor * source[j]
    return log_determinant


@kernel
def _log_likelihood(
    scatter: Array, n: int, prior: Array, prior_rows: float, given: int, work: Array
) -> float:
    """Return the later columns' log marginal likelihood given the first, but for a constant.

    `scatter`, the centred products of `n` rows, is (column, column). So are `prior` and `work`.
    """
    width = len(prior)
    for i in range(width):
        for j in range(width):
            work[i, j] = scatter[i, j] + prior[i, j]
        work[i, i] += _NOISE * (n + prior_rows)
    log_det_given = _eliminate(work, 0, given)
    log_det_rest = _eliminate(work, given, width)
    dof = prior_rows + n + width + 1
    total = -dof / 2 * log_det_rest - (width - given) / 2 * (log_det_given + math.log(n + 1))
    for k in range(width - given):
        total += math.lgamma((dof - k) / 2)
    return total


@summing_kernel
def _excess_and_peak(
    low: Array, high: Array, given: int, n_low: int, n: int, scratch: Array
) -> tuple[float, float]:
    """Return EXCESS and PEAK from each side's products of residuals.

    `low` and `high` are (column, column) upper triangles, and `scratch` is (3, column).
    """
    width, share = len(low), n_low / n
    # That of the difference of two Fisher z, each of a partial correlation.
    variance = 1 / max(n_low - given - 3, 1) + 1 / max(n - n_low - given - 3, 1)
    low_norm, high_norm, largest = scratch[0], scratch[1], scratch[2]
    for i in range(given, width):
        # With noise, or two rare genes that meet in one cell would correlate perfectly.
        low_norm[i] = math.sqrt((1 + _NOISE) / (low[i, i] + _NOISE * n_low))
        high_norm[i] = math.sqrt((1 + _NOISE) / (high[i, i] + _NOISE * (n - n_low)))
        largest[i] = 0.0
    excess = 0.0
    for i in range(given, width):
        for j in range(np.uintp(i + 1), np.uintp(width)):
            r_low, r_high = (
                low[i, j] * low_norm[i] * low_norm[j],
                high[i, j] * high_norm[i] * high_norm[j],
            )
            common = share * r_low + (1 - share) * r_high
            # Fisher's z to first order. The limit, at |r| = 0.99, keeps near copies from
            # dominating.
            change = (r_low - r_high) / max(1 - common * common, 0.02)
            # Only a |z| above 2 counts, so that the many unchanged pairs add little noise.
            excess += max(change * change / variance - 4, 0.0)
            largest[j] = max(largest[j], change * change)
    peak = 0.0
    for i in range(given, width):
        peak = max(peak, largest[i])
    return excess, peak / variance
