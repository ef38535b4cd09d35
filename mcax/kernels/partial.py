"""Partial correlation given all other variables, with or without Schafer-Strimmer shrinkage.

Samples here hold complete rows only.
"""

from collections.abc import Iterator

import numpy as np

from mcax.kernels.blas import cross_products, invert_upper
from mcax.kernels.jit import kernel, summing_kernel
from mcax.kernels.merging import centre
from mcax.kernels.sample import Array, Sample, Tile

_SINGULAR = 1e10  # The variance inflation past which an inverse holds more rounding than data.


def tiles(sample: Sample, first: Array, second: Array, shrinkage: Array) -> Iterator[Tile]:
    """Yield the correlations of the pairs as one tile, with one lambda for each window."""
    r = _correlate(
        sample.values, sample.order, sample.start, sample.stop,
        shrinkage, first, second, sample.min_size,
    )  # fmt: skip
    yield Tile(np.arange(len(first)), r)


def shrinkage_of(sample: Sample) -> Array:
    """Return each window's lambda; NaN where it has no correlation."""
    rows = sample.values[sample.order]
    return _shrinkage(rows, np.arange(len(rows)), sample.start, sample.stop, sample.min_size)


@kernel
def _advance(
    values: Array, order: Array, start: Array, stop: Array,
    window: int, gram: Array, means: Array, scratch: Array,
) -> None:  # fmt: skip
    """Take the cross products and means (anchor, offset) from the last window on to this one."""
    extends = window > 0 and start[window] == start[window - 1] and stop[window] >= stop[window - 1]
    held = stop[window - 1] - start[window] if extends else 0
    rows = order[start[window] + held : stop[window]]
    added, width = len(rows), values.shape[1]
    if added == 0:
        return
    centre(values, rows, scratch, means[2], means[3])
    share = added / (held + added)
    for v in range(width):
        if held == 0:
            means[0, v], means[1, v] = means[2, v], means[3, v]
        distance = (means[2, v] - means[0, v]) + (means[3, v] - means[1, v])
        means[1, v] += share * distance
        scratch[added, v] = np.sqrt(held * share) * distance  # Chan's term, as one more row.
    cross_products(scratch[: added + 1], scratch[: added + 1], gram, 1.0 if held else 0.0)


@kernel
def _correlate(
    values: Array, order: Array, start: Array, stop: Array,
    shrinkage: Array, first: Array, second: Array, least: int,
) -> Array:  # fmt: skip
    width = values.shape[1]
    out = np.full((len(start) + 1, len(first)), np.nan, np.float32)
    gram, matrix = np.empty((width, width)), np.empty((width, width))
    means, scratch = np.empty((4, width)), np.empty((len(order) + 1, width))
    place, kept, norm = np.empty(width, np.intp), np.empty(width, np.intp), np.empty(width)
    for window in range(len(start)):
        _advance(values, order, start, stop, window, gram, means, scratch)
        n, weight = stop[window] - start[window], 1.0 - shrinkage[window]
        if n < least or np.isnan(weight):
            continue
        size = 0
        for v in range(width):
            place[v] = size if gram[v, v] > 0 else -1
            if gram[v, v] > 0:
                kept[size], norm[size] = v, 1.0 / np.sqrt(gram[v, v])
                size += 1
        for i in range(size):
            matrix[i, i] = 1.0
            for j in range(i + 1, size):
                matrix[i, j] = gram[kept[i], kept[j]] * norm[i] * norm[j] * weight
        if size == 2:  # Nothing is given, so even a perfect line has its correlation.
            matrix[0, 1] = -matrix[0, 1]
        elif size < 2 or (weight == 1 and n <= size) or not invert_upper(matrix, size):
            continue
        inflation = 0.0
        for i in range(size):
            inflation, norm[i] = max(inflation, matrix[i, i]), 1.0 / np.sqrt(matrix[i, i])
        if inflation > _SINGULAR:
            continue
        for pair in range(len(first)):
            i, j = place[first[pair]], place[second[pair]]
            if i >= 0 and j >= 0:
                r = -matrix[min(i, j), max(i, j)] * norm[i] * norm[j]
                out[window, pair] = min(max(r, -1.0), 1.0)
    return out


@kernel
def _shrinkage(rows: Array, order: Array, start: Array, stop: Array, least: int) -> Array:
    width = rows.shape[1]
    out = np.full(len(start), np.nan)
    gram, norm = np.empty((width, width)), np.empty(width)
    means, scratch = np.empty((4, width)), np.empty((len(order) + 1, width))
    for window in range(len(start)):
        _advance(rows, order, start, stop, window, gram, means, scratch)
        n = stop[window] - start[window]
        if n < least:
            continue
        for v in range(width):
            norm[v] = 1.0 / np.sqrt(gram[v, v]) if gram[v, v] > 0 else 0.0
        # With columns of unit length, sum(m^2) and sum(q) are these two sums, up to one factor.
        squares = fourth = 0.0
        for i in range(width):
            for j in range(i + 1, width):
                squares += 2 * (gram[i, j] * norm[i] * norm[j]) ** 2
        for row in range(start[window], stop[window]):
            for v in range(width):
                scratch[0, v] = ((rows[row, v] - means[0, v]) - means[1, v]) * norm[v]
            fourth += _products_of_squares(scratch, width)
        ratio = (n * fourth - squares) / ((n - 1) * squares) if squares > 0 else 1.0
        out[window] = min(max(ratio, 0.0), 1.0)
    return out


@summing_kernel
def _products_of_squares(z: Array, width: int) -> float:
    """Return the sum of ``z[0, i]**2 * z[0, j]**2`` over i != j."""
    second = fourth = 0.0
    for v in range(width):
        square = z[0, v] * z[0, v]
        second += square
        fourth += square * square
    return second * second - fourth
