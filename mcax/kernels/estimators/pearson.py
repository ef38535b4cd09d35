"""Pearson's correlation of each pair, in every window.

``r = Sxy / sqrt(Sxx Syy)``, where S is a sum of centred products. BLAS gives those sums for each
segment, and `mcax.kernels.moments` merges segments into windows. Gaps are left to `pairwise`.

A merge rounds in proportion to its own window, so even in float32 every r is right to about 1e-6.
"""

from collections.abc import Iterator

import numpy as np

from mcax.kernels import Array
from mcax.kernels.blas import cross_products
from mcax.kernels.buffers import aligned, borrowed
from mcax.kernels.compile import kernel
from mcax.kernels.estimators import pairwise
from mcax.kernels.estimators.method_record import Correlator, Method
from mcax.kernels.moments import LEAST_SQUARES, centre, merge_plan, segment_grams, segment_products
from mcax.kernels.tiles import BLOCK, Tile, pairs_per_tile, tile_layout, tile_plans
from mcax.kernels.windows import Sample

# In float32, products would underflow in a window whose norm is so much smaller than the whole's.
_MOST_NORM = 1e12


def _tiles(correlator: Correlator, first: Array, second: Array) -> Iterator[Tile]:
    sample = correlator.sample
    return (pairwise.tiles if sample.gaps else _tiles_without_gaps)(sample, first, second)


def _tiles_without_gaps(
    sample: Sample, first: Array, second: Array, rough: bool = False
) -> Iterator[Tile]:
    """Yield the pairs' correlations, if `rough` from float32. Each tile overwrites the last."""
    cuts, steps, slots = merge_plan(sample.start, sample.stop)
    pair_count = min(pairs_per_tile(len(sample.start)), len(first))
    width, segments = sample.values.shape[1], len(cuts) - 1
    side, blocks = min(BLOCK, width), -(-width // BLOCK)
    # With one block, each segment is multiplied out while it is in cache, and not kept.
    kept_rows = len(sample.order) if blocks > 1 else int(np.diff(cuts).max(initial=0))
    layout = tile_layout(len(sample.start), pair_count)
    with borrowed(
        ((kept_rows, width), np.float64),
        ((side, segments, side), np.float64),
        ((2, blocks, len(steps), side), np.float64),
        ((slots, layout[0][1]), np.float64),
        layout,
    ) as arrays:
        centred, grams, merges, scratch, r = arrays
        # 1. What needs only one variable, for all pairs at once.
        count, moments = np.zeros(slots), np.zeros((3, slots, width))
        _segment_moments(sample.values, sample.order, cuts, centred, grams, count, moments)
        _merge_variables(steps, count, moments, sample.min_size, np.empty(width), merges)
        in_float32 = _in_float32(centred, merges) if rough and blocks > 1 else None
        if in_float32:
            centred, merges = in_float32
            grams, scratch = _as_float32(grams), _as_float32(scratch)
        # 2. The products of each tile. `block` is the one whose products `grams` holds.
        scratch[segments] = 0.0  # The empty slot.
        block = None if blocks > 1 else (0, 0)
        for plan in tile_plans(first, second, pair_count):
            if plan.block != block and len(plan.pairs) < BLOCK:
                block = None
                # So few pairs are not worth the products of a whole block.
                segment_products(centred, cuts, plan.runs, grams)
            elif plan.block != block:
                block = plan.block
                segment_grams(centred, cuts, *block, grams)
            _merge_pairs(grams, steps, merges[0], merges[1], plan.runs, scratch, r)
            yield Tile(plan.pairs, r)


def _rough_tiles(correlator: Correlator, first: Array, second: Array) -> Iterator[Tile]:
    return _tiles_without_gaps(correlator.sample, first, second, rough=True)


METHOD = Method(
    "Pearson correlation",
    _tiles,
    Correlator.marginal_influence,
    rough_tiles=_rough_tiles,
    streams=True,
)


def _in_float32(centred: Array, merges: Array) -> tuple[Array, Array] | None:
    """Return both in float32, with each variable scaled to unit length so that it fits.

    Returns None if that leaves a window too small. The arrays are those of `_segment_moments` and
    `_merge_variables`.
    """
    width = centred.shape[1]
    with np.errstate(all="ignore"):  # The last block's spare variables hold anything.
        factor = np.nan_to_num(np.fmin.reduce(merges[1], axis=1, keepdims=True))
        scaled_merges = np.stack([merges[0] * factor, merges[1] / factor], dtype=np.float32)
        if (np.fmax.reduce(scaled_merges[1], axis=1).ravel()[:width] > _MOST_NORM).any():
            return None
    out = aligned(centred.shape, np.float32)
    return np.multiply(centred, factor.ravel()[:width], out=out), scaled_merges


def _as_float32(scratch: Array) -> Array:
    """Return an array of the same shape in the first half of its memory."""
    return scratch.reshape(-1).view(np.float32)[: scratch.size].reshape(scratch.shape)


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
    steps: Array, count: Array, moments: Array, min_size: int, distance: Array, out: Array
) -> None:
    """Do the part of every merge that needs only one variable.

    `moments` is as `_segment_moments` leaves it. `out` is (2, block, step, variable of the block):
    the weighted distance between the two means, and ``1 / sqrt(Sxx)``, or NaN where r is undefined.
    `distance` is (variable,) scratch.
    """
    anchor, mean, squares = moments[0], moments[1], moments[2]
    width, blocks = moments.shape[2], out.shape[1]
    for step in range(len(steps)):
        target, a, b = steps[step, 0], steps[step, 1], steps[step, 2]
        # The merged slot takes a's anchor, and an empty slot has none.
        if count[a] == 0:
            a, b = b, a
        count[target] = count[a] + count[b]
        share = count[b] / max(count[target], 1.0)
        weight = np.sqrt(count[a] * share)
        least_squares = LEAST_SQUARES if count[target] >= min_size else np.inf
        for v in range(width):
            distance[v] = (anchor[b, v] - anchor[a, v]) + (mean[b, v] - mean[a, v])
        for v in range(width):
            anchor[target, v] = anchor[a, v]
        for v in range(width):
            mean[target, v] = mean[a, v] + share * distance[v]
        for v in range(width):
            distance[v] *= weight
            squares[target, v] = squares[a, v] + squares[b, v] + distance[v] * distance[v]
        for block in range(blocks):
            offset = np.uintp(block * BLOCK)
            for k in range(np.uintp(min(BLOCK, width - block * BLOCK))):
                total = squares[target, offset + k]
                out[0, block, step, k] = distance[offset + k]
                out[1, block, step, k] = 1.0 / np.sqrt(total) if total > least_squares else np.nan


@kernel
def _merge_pairs(
    grams: Array, steps: Array, shift: Array, norm: Array, runs: Array, slots: Array, out: Array
) -> None:
    """Merge each pair's Sxy, and write its correlations to `out` (window, pair of the tile).

    `grams` is (x, segment, y), and `slots` is (slot, pair of the tile) scratch. `shift` and `norm`,
    both (block, step, variable of the block), are what `_merge_variables` wrote.
    """
    # Unsigned, since an index that might count from the end keeps a loop from vectorising.
    side = np.uintp(BLOCK)
    x_block, y_block = runs[0, 0] // BLOCK, runs[0, 1] // BLOCK
    for run in range(len(runs)):
        x, y = np.uintp(runs[run, 0]) % side, np.uintp(runs[run, 1]) % side
        col = np.uintp(runs[run, 3])
        for segment in range(grams.shape[1]):
            for k in range(np.uintp(runs[run, 2])):
                slots[segment, col + k] = grams[x, segment, y + k]
    for step in range(len(steps)):
        target, a, b, window = steps[step, 0], steps[step, 1], steps[step, 2], steps[step, 3]
        for run in range(len(runs)):
            x, y = np.uintp(runs[run, 0]) % side, np.uintp(runs[run, 1]) % side
            col = np.uintp(runs[run, 3])
            x_shift, x_norm = shift[x_block, step, x], norm[x_block, step, x]
            for k in range(np.uintp(runs[run, 2])):
                xy = slots[a, col + k] + slots[b, col + k] + x_shift * shift[y_block, step, y + k]
                slots[target, col + k] = xy
                # Rounding to float32 also brings a last-digit excess over 1 back to 1.
                out[window, col + k] = xy * x_norm * norm[y_block, step, y + k]
