"""Pearson correlation of complete data in every window, by merging the segments' moments."""

from collections.abc import Iterator

import numpy as np

from mcax.kernels.blas import cross_products
from mcax.kernels.jit import kernel
from mcax.kernels.memory import borrowed
from mcax.kernels.merging import LEAST_SQUARES, centre, plan_of
from mcax.kernels.runs import BLOCK, batches_of, tile_lanes, tile_layout
from mcax.kernels.sample import Array, Sample, Tile
from mcax.kernels.vectors import LANES, load, store


def tiles(sample: Sample, first: Array, second: Array) -> Iterator[Tile]:
    """Yield the correlations of the pairs, tile by tile. Each tile overwrites the last."""
    cuts, steps, slots = plan_of(sample.start, sample.stop)
    lanes = min(tile_lanes(len(sample.start)), len(first))
    width, segments = sample.values.shape[1], len(cuts) - 1
    side, blocks = min(BLOCK, width), -(-width // BLOCK)
    # With one block, each segment is multiplied out while it is in cache, and not kept.
    kept = len(sample.order) if blocks > 1 else int(np.diff(cuts).max(initial=0))
    with borrowed(
        ((kept, width), np.float64),
        ((side, segments, side + LANES), np.float64),
        ((2, blocks, len(steps), side + LANES), np.float64),
        ((slots, BLOCK + LANES), np.float64),
        tile_layout(len(sample.start), lanes),
    ) as (centred, grams, merges, scratch, r):
        count, moments = np.zeros(slots), np.zeros((3, slots, width))
        _segment_moments(sample.values, sample.order, cuts, centred, grams, count, moments)
        _merge_variables(steps, count, moments, sample.min_size, merges)
        scratch[segments] = 0.0
        block = None if blocks > 1 else (0, 0)
        for batch in batches_of(first, second, lanes):
            if batch.block != block:
                block = batch.block
                segment_grams(centred, cuts, *block, grams)
            _merge_pairs(grams, steps, merges[0], merges[1], batch.runs, scratch, r)
            yield Tile(batch.pairs, r)


@kernel
def segment_grams(centred: Array, cuts: Array, left: int, right: int, out: Array) -> None:
    """Fill (first variable, segment, second variable) with one block's centred cross products."""
    for segment in range(len(cuts) - 1):
        rows = centred[cuts[segment] : cuts[segment + 1]]
        a, b = rows[:, left : left + BLOCK], rows[:, right : right + BLOCK]
        cross_products(a, b, out[:, segment], 0.0)


@kernel
def _segment_moments(
    values: Array, order: Array, cuts: Array, centred: Array, grams: Array, count: Array, out: Array
) -> None:
    """Centre each segment, and note each variable's anchor, mean and sum of squares."""
    width = values.shape[1]
    for s in range(len(cuts) - 1):
        count[s] = size = cuts[s + 1] - cuts[s]
        rows = centred[cuts[s] : cuts[s + 1]] if width > BLOCK else centred[:size]
        centre(values, order[cuts[s] : cuts[s + 1]], rows, out[0, s], out[1, s])
        if width > BLOCK:
            for row in range(size):
                for v in range(width):
                    out[2, s, v] += rows[row, v] * rows[row, v]
        else:
            cross_products(rows, rows, grams[:, s], 0.0)
            for v in range(width):
                out[2, s, v] = grams[v, s, v]


@kernel
def _merge_variables(steps: Array, count: Array, moments: Array, least: int, out: Array) -> None:
    """Do the part of every merge that needs only one variable.

    Writes two (block, step, variable) arrays: the weighted distance between the two means, and
    the reciprocal root of the merged sum of squares, NaN where no correlation is defined.
    """
    anchor, mean, squares = moments[0], moments[1], moments[2]
    width, blocks = moments.shape[2], out.shape[1]
    distance = np.empty(width)
    for step in range(len(steps)):
        to, a, b = steps[step, 0], steps[step, 1], steps[step, 2]
        if count[a] == 0:
            a, b = b, a
        count[to] = count[a] + count[b]
        share = count[b] / max(count[to], 1.0)
        weight = np.sqrt(count[a] * share)
        floor = LEAST_SQUARES if count[to] >= least else np.inf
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


@kernel
def _merge_pairs(
    grams: Array, steps: Array, shift: Array, norm: Array, runs: Array, slots: Array, out: Array
) -> None:
    segments = grams.shape[1]
    for run in range(len(runs)):
        x_block, x = divmod(runs[run, 0], BLOCK)
        y_block, y = divmod(runs[run, 1], BLOCK)
        lanes, at = runs[run, 2], runs[run, 3]
        for segment in range(segments):
            for lane in range(0, lanes, LANES):
                store(slots, (segment, lane), load(grams, (x, segment, y + lane)))
        for step in range(len(steps)):
            to, a, b, window = steps[step, 0], steps[step, 1], steps[step, 2], steps[step, 3]
            x_shift, x_norm = shift[x_block, step, x], norm[x_block, step, x]
            for lane in range(0, lanes, LANES):
                between = x_shift * load(shift, (y_block, step, y + lane))
                product = load(slots, (a, lane)) + load(slots, (b, lane)) + between
                store(slots, (to, lane), product)
                # Rounding to float32 also brings a last-digit excess over 1 back to 1.
                store(
                    out,
                    (window, at + lane),
                    product * x_norm * load(norm, (y_block, step, y + lane)),
                )
