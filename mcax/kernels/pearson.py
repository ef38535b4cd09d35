"""Pearson correlation of complete data in every window, by merging the segments' moments."""

from collections.abc import Iterator

import numpy as np

from mcax.kernels.blas import cross_products
from mcax.kernels.jit import kernel
from mcax.kernels.merging import centre, plan_of
from mcax.kernels.runs import BLOCK, SLACK, batches_of, empty_tile, tile_lanes
from mcax.kernels.sample import Array, Sample, Tile


def tiles(sample: Sample, first: Array, second: Array) -> Iterator[Tile]:
    """Yield the correlations of the pairs, tile by tile. Each tile overwrites the last."""
    cuts, steps, slots = plan_of(sample.start, sample.stop)
    lanes = min(tile_lanes(len(sample.start)), len(first))
    centred = np.empty((len(sample.order), sample.values.shape[1]))
    shift, norm = _variable_moments(
        sample.values, sample.order, cuts, steps, slots, sample.min_size, centred
    )
    side = min(BLOCK, centred.shape[1])
    grams = np.zeros((side, len(cuts) - 1, side + SLACK))
    scratch = np.zeros((slots, side + SLACK))
    r, block = empty_tile(len(sample.start), lanes), None
    for batch in batches_of(first, second, lanes):
        if batch.block != block:
            block = batch.block
            segment_grams(centred, cuts, *block, grams)
        _merge_pairs(grams, steps, shift, norm, batch.runs, scratch, r)
        yield Tile(batch.pairs, r[:-1])


@kernel
def segment_grams(centred: Array, cuts: Array, left: int, right: int, out: Array) -> None:
    """Fill (first variable, segment, second variable) with one block's centred cross products."""
    for segment in range(len(cuts) - 1):
        rows = centred[cuts[segment] : cuts[segment + 1]]
        a, b = rows[:, left : left + BLOCK], rows[:, right : right + BLOCK]
        cross_products(a, b, out[:, segment], 0.0)


@kernel
def _variable_moments(
    values: Array, order: Array, cuts: Array, steps: Array, slots: int, least: int, centred: Array
) -> tuple[Array, Array]:
    """Centre each segment, and do the part of every merge that needs only one variable.

    Returns two (block, step, variable) arrays: the weighted distance between the two means, and
    the reciprocal root of the merged sum of squares, NaN where no correlation is defined.
    """
    width = values.shape[1]
    count = np.zeros(slots)
    moments = np.zeros((3, slots, width))
    anchor, mean, squares = moments[0], moments[1], moments[2]
    for s in range(len(cuts) - 1):
        rows = centred[cuts[s] : cuts[s + 1]]
        count[s] = len(rows)
        centre(values, order[cuts[s] : cuts[s + 1]], rows, anchor[s], mean[s])
        for row in range(len(rows)):
            for v in range(width):
                squares[s, v] += rows[row, v] * rows[row, v]

    blocks = (width + BLOCK - 1) // BLOCK
    out = np.zeros((2, blocks, len(steps), min(BLOCK, width) + SLACK))
    distance = np.empty(width)
    for step in range(len(steps)):
        to, a, b = steps[step, 0], steps[step, 1], steps[step, 2]
        if count[a] == 0:
            a, b = b, a
        count[to] = count[a] + count[b]
        share = count[b] / max(count[to], 1.0)
        weight = np.sqrt(count[a] * share)
        floor = 0.0 if count[to] >= least else np.inf
        for v in range(width):
            distance[v] = (anchor[b, v] - anchor[a, v]) + (mean[b, v] - mean[a, v])
        for v in range(width):
            anchor[to, v] = anchor[a, v]
        for v in range(width):
            mean[to, v] = mean[a, v] + share * distance[v]
        for v in range(width):
            distance[v] *= weight
            squares[to, v] = squares[a, v] + squares[b, v] + distance[v] * distance[v]
        for block in range(blocks):
            offset = np.uintp(block * BLOCK)
            for lane in range(np.uintp(min(BLOCK, width - block * BLOCK))):
                total = squares[to, offset + lane]
                out[0, block, step, lane] = distance[offset + lane]
                out[1, block, step, lane] = 1.0 / np.sqrt(total) if total > floor else np.nan
    return out[0], out[1]


@kernel
def _merge_pairs(
    grams: Array, steps: Array, shift: Array, norm: Array, runs: Array, slots: Array, out: Array
) -> None:
    # Unsigned indices spare numba its test for negative ones, which would stop vectorisation.
    side, one = np.uintp(BLOCK), np.float32(1)
    for run in range(len(runs)):
        x_block, x = runs[run, 0] // side, runs[run, 0] % side
        y_block, y = runs[run, 1] // side, runs[run, 1] % side
        lanes, at = runs[run, 2], runs[run, 3]
        for segment in range(grams.shape[1]):
            for lane in range(lanes):
                slots[segment, lane] = grams[x, segment, y + lane]
        for step in range(len(steps)):
            to, a, b, window = steps[step, 0], steps[step, 1], steps[step, 2], steps[step, 3]
            x_shift, x_norm = shift[x_block, step, x], norm[x_block, step, x]
            for lane in range(lanes):
                product = slots[a, lane] + slots[b, lane] + x_shift * shift[y_block, step, y + lane]
                slots[to, lane] = product
                r = np.float32(product * x_norm * norm[y_block, step, y + lane])
                out[window, at + lane] = one if r > one else (-one if r < -one else r)
