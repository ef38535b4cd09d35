"""What is Pearson's correlation of each pair, in every window?

``r = Sxy / sqrt(Sxx Syy)``, where S is a sum of centred products. BLAS gives those sums for each
segment, and `mcax.kernels.moments` merges segments into windows. Gaps are left to `pairwise`.
"""

from collections.abc import Iterator

import numpy as np

from mcax.kernels import Array
from mcax.kernels.blas import cross_products
from mcax.kernels.buffers import borrowed
from mcax.kernels.compile import kernel
from mcax.kernels.estimators import pairwise
from mcax.kernels.estimators.interface import Correlator, Method
from mcax.kernels.moments import LEAST_SQUARES, centre, plan_of, segment_grams, segment_products
from mcax.kernels.tiles import BLOCK, Tile, pairs_per_tile, tile_layout, tile_plans
from mcax.kernels.windows import Sample


def _tiles(correlator: Correlator, first: Array, second: Array) -> Iterator[Tile]:
    sample = correlator.sample
    return (pairwise.tiles if sample.gaps else _tiles_without_gaps)(sample, first, second)


METHOD = Method("Pearson correlation", _tiles, Correlator.marginal_influence, streams=True)


def _tiles_without_gaps(sample: Sample, first: Array, second: Array) -> Iterator[Tile]:
    """Yield the correlations of the pairs, tile by tile. Each tile overwrites the last."""
    cuts, steps, slots = plan_of(sample.start, sample.stop)
    pair_count = min(pairs_per_tile(len(sample.start)), len(first))
    width, segments = sample.values.shape[1], len(cuts) - 1
    side, blocks = min(BLOCK, width), -(-width // BLOCK)
    # With one block, each segment is multiplied out while it is in cache, and not kept.
    kept = len(sample.order) if blocks > 1 else int(np.diff(cuts).max(initial=0))
    with borrowed(
        ((kept, width), np.float64),
        ((side, segments, side), np.float64),
        ((2, blocks, len(steps), side), np.float64),
        ((slots, BLOCK), np.float64),
        tile_layout(len(sample.start), pair_count),
    ) as (centred, grams, merges, scratch, r):
        count, moments = np.zeros(slots), np.zeros((3, slots, width))
        _segment_moments(sample.values, sample.order, cuts, centred, grams, count, moments)
        _merge_variables(steps, count, moments, sample.min_size, np.empty(width), merges)
        scratch[segments] = 0.0
        block = None if blocks > 1 else (0, 0)
        for plan in tile_plans(first, second, pair_count):
            if plan.block != block and len(plan.pairs) < BLOCK:
                block = None
                segment_products(centred, cuts, plan.runs, grams)
            elif plan.block != block:
                block = plan.block
                segment_grams(centred, cuts, *block, grams)
            _merge_pairs(grams, steps, merges[0], merges[1], plan.runs, scratch, r)
            yield Tile(plan.pairs, r)


@kernel
def _segment_moments(
    values: Array, order: Array, cuts: Array, centred: Array, grams: Array, count: Array, out: Array
) -> None:
    """Centre each segment, and note its size in `count` and its moments in `out`.

    `values` is (observation, variable), and `out` is (anchor | mean | sum of squares, slot,
    variable). With one block of variables, `grams` (x, segment, y) is filled at once. With more,
    the rows are kept in `centred` (sorted row, variable).
    """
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
def _merge_variables(
    steps: Array, count: Array, moments: Array, least: int, distance: Array, out: Array
) -> None:
    """Do the part of every merge that needs only one variable.

    `moments` is as `_segment_moments` leaves it. `out` is (2, block, step, variable of the block):
    the weighted distance between the two means, and ``1 / sqrt(Sxx)``, or NaN where r is undefined.
    `distance` is (variable,) scratch.
    """
    anchor, mean, squares = moments[0], moments[1], moments[2]
    width, blocks = moments.shape[2], out.shape[1]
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
            for k in range(np.uintp(min(BLOCK, width - block * BLOCK))):
                total = squares[to, offset + k]
                out[0, block, step, k] = distance[offset + k]
                out[1, block, step, k] = 1.0 / np.sqrt(total) if total > floor else np.nan


@kernel
def _merge_pairs(
    grams: Array, steps: Array, shift: Array, norm: Array, runs: Array, slots: Array, out: Array
) -> None:
    """Merge each pair's Sxy, and write its correlations to `out` (window, pair of the tile).

    `grams` is (x, segment, y), `shift` and `norm` are the two halves of what `_merge_variables`
    wrote, and `slots` is (slot, pair of the run) scratch.
    """
    for run in range(len(runs)):
        x_block, x = divmod(runs[run, 0], BLOCK)
        y_block, y = divmod(runs[run, 1], BLOCK)
        # Unsigned, since an index that might count from the end keeps a loop from vectorising.
        y, pair_count, at = np.uintp(y), np.uintp(runs[run, 2]), np.uintp(runs[run, 3])
        for segment in range(grams.shape[1]):
            for k in range(pair_count):
                slots[segment, k] = grams[x, segment, y + k]
        for step in range(len(steps)):
            to, a, b, window = steps[step, 0], steps[step, 1], steps[step, 2], steps[step, 3]
            x_shift, x_norm = shift[x_block, step, x], norm[x_block, step, x]
            for k in range(pair_count):
                product = slots[a, k] + slots[b, k] + x_shift * shift[y_block, step, y + k]
                slots[to, k] = product
                # Rounding to float32 also brings a last-digit excess over 1 back to 1.
                out[window, at + k] = product * x_norm * norm[y_block, step, y + k]
