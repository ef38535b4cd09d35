"""Detrending for the rewiring test: remove a variable's local mean and spread along the order.

1. Centre it within each run of about twenty neighbours, which follows a trend of any shape.
2. Take out the slope that the trend keeps inside a run, as the neighbouring runs' means show it.
   The two end runs stretch over the most values, so they take a parabola if that fits well.
3. Where the mean jumps inside a run, centre the two parts separately instead.
4. If its spread rises or falls along the order, divide by an exponential fit of it. If the spread
   then still differs clearly between segments, divide each segment by its own.

Two variables that merely follow the sorting variable are then as related in one place as in
another. The procedure is mcax's own, and step 4 uses Levene's test of equal variances.
docs/validation.md has its error rates under trends, steps and diverging spreads.
"""

import numpy as np
from scipy.special import chdtri, ndtri

from mcax.kernels import Array
from mcax.kernels.compile import kernel, summing_kernel
from mcax.kernels.inference.contributions import centred
from mcax.kernels.inference.ranges import Ranges, ranges_of
from mcax.kernels.moments import sum_of

# The first five are judgements. Fitting too readily takes noise out, and some power with it.
# Fitting too seldom leaves a trend that passes for rewiring.
_JUMP = 16.0  # The squared t between a run's two neighbours, from which on a step is looked for.
_JUMP_INSIDE = 2.0  # The squared t by which that step must then fit better than the slope.
_CURVED = 7.0  # The F statistic from which on an end run takes a parabola.
_SLOPING = 2.0  # The z from which on a slope in the spread is taken out. A needless fit is mild.
_UNEVEN_P = 1e-4  # The chance that an even spread is taken for an uneven one.
_LEAST_VARIANCE = 0.02  # Of the mean variance, so that a quiet segment's noise is not blown up.


def local_by_group(columns: Array, ascending: Array, members: list[Array]) -> Array:
    """Do all four steps in each group of sorted rows, since a trend may be one group's alone.

    `ascending` holds quantiles. Slopes are taken along their normal scores, on which a trend stays
    nearly straight to its ends.
    """
    out = np.empty_like(columns)
    for rows in filter(len, members):
        values, ranges = columns.take(rows, axis=1), ranges_of(ascending[rows])
        if ranges is None:
            out[:, rows] = centred(values)
            continue
        residuals = local_residuals(values, ndtri(ascending[rows]), ranges)
        # Step 4 changes a group's scale. Restoring it keeps the groups' weights in the correlation.
        before = _root_mean_square(residuals)
        after = _root_mean_square(even_spreads(residuals, ranges))
        out[:, rows] = residuals * (before / np.where(after > 0, after, 1))
    return out


def _root_mean_square(columns: Array) -> Array:
    count = (~np.isnan(columns)).sum(axis=1, keepdims=True)
    return np.sqrt(np.nansum(columns * columns, axis=1, keepdims=True) / count.clip(1))


def local_residuals(columns: Array, ascending: Array, ranges: Ranges) -> Array:
    """Return (variable, sorted row) values after steps 1 to 3. NaN stays a gap."""
    # Scaled to at most 1, so that the square of a wild sorting value cannot overflow.
    along = ascending / np.abs(ascending).max()
    residuals = columns.copy()
    by_run, shapes = np.empty((6, len(ranges.runs) - 1)), np.empty((2, len(along)))
    _centre_runs(along, ranges.runs, by_run)
    _residuals(residuals, ranges.runs, along, by_run[1], by_run[2:], shapes)
    return residuals


def even_spreads(residuals: Array, ranges: Ranges) -> Array:
    """Do step 4 in place. Where such a variable is constant, it gets a gap: it has no relation."""
    segments = len(ranges.cuts) - 1
    critical = chdtri(segments - 1, _UNEVEN_P)
    _even_spreads(residuals, ranges.cuts, ranges.trends[1], critical, np.empty((4, segments)))
    return residuals


@summing_kernel
def _centre_runs(x: Array, runs: Array, out: Array) -> None:
    """Centre the vector `x` within runs. The first rows of `out` get their counts and means."""
    for run in range(len(runs) - 1):
        out[0, run], out[1, run] = _centre(x[runs[run] : runs[run + 1]])


@summing_kernel
def _centre(x: Array) -> tuple[float, float]:
    """Centre a vector, exactly to zero if it is constant. Return its count and its mean."""
    anchor = count = total = 0.0
    for row in range(len(x)):
        if not np.isnan(x[row]):
            anchor = x[row]
            break
    for row in range(len(x)):
        x[row] -= anchor
        count += 0.0 if np.isnan(x[row]) else 1.0
        total += 0.0 if np.isnan(x[row]) else x[row]
    mean = total / max(count, 1.0)
    for row in range(len(x)):
        x[row] -= mean
    return count, anchor + mean


@summing_kernel
def _dot(x: Array, y: Array) -> float:
    """Return the sum of products of two vectors, without the gaps of the first."""
    total = 0.0
    for row in range(len(x)):
        total += 0.0 if np.isnan(x[row]) else x[row] * y[row]
    return total


@kernel
def _multiply(x: Array, factor: float) -> None:
    """Multiply a vector in place."""
    for row in range(len(x)):
        x[row] *= factor


@kernel
def _residuals(
    columns: Array, runs: Array, along: Array, centres: Array, by_run: Array, shapes: Array
) -> None:
    """Do steps 1 to 3 in place, on (variable, sorted row) `columns`.

    `along` is the sorting variable centred in each run, and `centres` is each run's mean of it.
    `by_run` (4, run) and `shapes` (2, sorted row) are scratch.
    """
    last = len(runs) - 2
    count, mean, squares, slopes = by_run[0], by_run[1], by_run[2], by_run[3]
    for variable in range(len(columns)):
        x = columns[variable]
        _centre_runs(x, runs, by_run)  # Step 1.
        for run in range(last + 1):
            squares[run] = _dot(x[runs[run] : runs[run + 1]], x[runs[run] : runs[run + 1]])
        for run in range(last):
            rise = mean[run + 1] - mean[run] if min(count[run], count[run + 1]) else 0.0
            slopes[run] = rise / (centres[run + 1] - centres[run])
        for run in range(last + 1):
            part, line = x[runs[run] : runs[run + 1]], along[runs[run] : runs[run + 1]]
            a, b = max(run - 1, 0), min(run + 1, last)
            if squares[run] > 0 and line[0] != line[-1]:  # A run of zeros stays one.
                # Step 2. An end run borrows the slopes around its neighbour. The gain is by how
                # much the slope lowers the sum of squares.
                inner = min(max(run, 1), last - 1)
                slope = _gentler_slope(slopes[inner - 1], slopes[inner]) if last > 1 else 0.0
                gain = slope * (2 * _dot(part, line) - slope * _dot(line, line))
                if not gain > 0:  # As when a wild sorting value would carry the slope far out.
                    slope = gain = 0.0
                # Step 3 is tried only if Student's t-test tells the two neighbours apart.
                noise = (squares[a] + squares[b]) / (count[a] + count[b] - 2)
                jumps = (mean[b] - mean[a]) ** 2 > _JUMP * noise * (1 / count[a] + 1 / count[b])
                curved = (a == run or b == run) and _fit_parabola(part, line, count[run], shapes)
                if not curved and not (jumps and _fit_step(part, line, count[run], gain)):
                    for row in range(len(part)):
                        part[row] -= slope * line[row]
                    # Over the rows that are no gaps, the line's mean is not 0.
                    if count[run] < len(part):
                        _centre(part)
            # Centring takes more from a short run than from a long one.
            _multiply(part, np.sqrt(count[run] / (count[run] - 1)) if count[run] > 1 else np.nan)


@kernel
def _gentler_slope(before: float, after: float) -> float:
    """Return the lesser of two slopes, or 0 if they disagree. Beside a step, one is flat."""
    if not before * after > 0:
        return 0.0
    return before if abs(before) < abs(after) else after


@kernel
def _unit_shape(x: Array, shape: Array) -> float:
    """Centre `shape` on the rows that x has, and give it unit length. Return x's share of it."""
    for row in range(len(x)):
        shape[row] += 0 * x[row]  # NaN in its gaps.
    _centre(shape)
    length = np.sqrt(_dot(shape, shape))
    _multiply(shape, 1 / length if length > 0 else 0.0)
    return _dot(x, shape)


@kernel
def _fit_parabola(x: Array, line: Array, count: float, buffer: Array) -> bool:
    """Take a parabola in `line` out of a centred run, if it fits. `buffer` is (2, row)."""
    straight, bent = buffer[0, : len(x)], buffer[1, : len(x)]
    for row in range(len(x)):
        straight[row] = line[row]
    linear = _unit_shape(x, straight)
    for row in range(len(x)):
        bent[row] = straight[row] * straight[row]
    skew = _dot(bent, straight)
    for row in range(len(x)):
        # With two distinct values nothing is left of a bend, but rounding would be.
        bent[row] = np.rint((bent[row] - skew * straight[row]) * 1e9) / 1e9
    quadratic = _unit_shape(x, bent)
    explained = linear * linear + quadratic * quadratic
    # The F-test of the parabola's two terms, with count - 3 degrees of freedom left.
    if count < 4 or not explained * (count - 3) > 2 * _CURVED * (_dot(x, x) - explained):
        return False
    for row in range(len(x)):
        x[row] -= linear * straight[row] + quadratic * bent[row]
    return True


@kernel
def _fit_step(x: Array, line: Array, count: float, gain: float) -> bool:
    """Centre a run on each side of its best step, if that explains clearly more than `gain`."""
    best, best_gain, n_below, total = 0, 0.0, 0, 0.0
    for row in range(len(x) - 1):
        if not np.isnan(x[row]):
            n_below, total = n_below + 1, total + x[row]
        if line[row] != line[row + 1] and 0 < n_below < count:
            # The sum of squares between the two sides. It needs one total, as x is centred.
            between = total * total * (count / (n_below * (count - n_below)))
            if between > best_gain:
                best, best_gain = row + 1, between
    if not (best_gain - gain) * (count - 2) > _JUMP_INSIDE * (_dot(x, x) - best_gain):
        return False
    _centre(x[:best])
    _centre(x[best:])
    return True


@summing_kernel
def _absolute_sums(x: Array) -> tuple[float, float, float, float]:
    """Return a vector's count, and its sums of absolute values, of squares and of signs."""
    count = total = squares = signs = 0.0
    for row in range(len(x)):
        size = 0.0 if np.isnan(x[row]) else abs(x[row])
        count += 0.0 if np.isnan(x[row]) else 1.0
        total += size
        squares += size * size
        signs += (1.0 if x[row] > 0 else 0.0) - (1.0 if x[row] < 0 else 0.0)
    return count, total, squares, signs


@summing_kernel
def _levene_variance(x: Array, mean_size: float, mean_sign: float) -> float:
    """Return the variance of the sum of |x| over a vector, for Levene's test.

    In skewed data a large value moves its run's mean, and so adds to the sizes of its neighbours.
    """
    total = 0.0
    for row in range(len(x)):
        total += 0.0 if np.isnan(x[row]) else (abs(x[row]) - mean_sign * x[row] - mean_size) ** 2
    return total


@kernel
def _levene_terms(x: Array, cuts: Array, out: Array) -> float:
    """Return the mean of |x|, and fill `out`, which is (4, segment).

    Its rows are the count, the sum of |x| less its share of the whole, the sum of squares, and the
    variance of that difference.
    """
    count, excess, squares, noise = out[0], out[1], out[2], out[3]
    n = size = signs = 0.0
    for s in range(len(count)):
        count[s], excess[s], squares[s], net_sign = _absolute_sums(x[cuts[s] : cuts[s + 1]])
        n, size, signs = n + count[s], size + excess[s], signs + net_sign
    size /= n
    for s in range(len(count)):
        excess[s] -= size * count[s]
        noise[s] = _levene_variance(x[cuts[s] : cuts[s + 1]], size, signs / n)
    return size


@kernel
def _even_spreads(
    residuals: Array, cuts: Array, scores: Array, critical: float, terms: Array
) -> None:
    """Do step 4 on (variable, sorted row) values. `scores` is each segment's mean normal score.

    `terms` is scratch for `_levene_terms`.
    """
    count, excess, squares, noise = terms[0], terms[1], terms[2], terms[3]
    for variable in range(len(residuals)):
        x = residuals[variable]
        size = _levene_terms(x, cuts, terms)
        n = sum_of(count)
        # Regress |x| on the normal score: the slope is rise / length.
        middle, rise, length, local_noise = _dot(scores, count) / n, 0.0, 0.0, 0.0
        for s in range(len(count)):
            w = scores[s] - middle
            rise += w * excess[s]
            length += w * w * count[s]
            local_noise += w * w * noise[s]
        # The segments' own noise counts too, or one wild value would pass for a change in spread.
        if rise * rise > _SLOPING**2 * max(length * sum_of(noise) / n, local_noise):
            for s in range(len(count)):
                factor = np.exp((middle - scores[s]) * rise / (length * size))
                _multiply(x[cuts[s] : cuts[s + 1]], factor)
            _levene_terms(x, cuts, terms)
        # Levene's test of what differences are left, as a chi-squared over the segments.
        statistic, pooled, variance = 0.0, sum_of(noise) / n, sum_of(squares) / n
        for s in range(len(count)):
            statistic += excess[s] ** 2 / max(pooled * count[s], noise[s]) if count[s] else 0.0
        if statistic > critical:
            for s in range(len(count)):
                mean_square = max(squares[s] / max(count[s], 1.0), _LEAST_VARIANCE * variance)
                factor = 1 / np.sqrt(mean_square) if squares[s] > 0 else np.nan
                _multiply(x[cuts[s] : cuts[s + 1]], factor)
