"""Pearson's correlation where there are gaps, from each pair's complete observations.

This is pairwise deletion, R's ``use="pairwise.complete.obs"``. A segment's sums for a pair are
those of all its rows, less what x loses where y is missing and the other way round. Each pair then
carries its own count, means and sums of squares through the merges of `mcax.kernels.moments`.
"""

from collections.abc import Iterator

import numpy as np

from mcax.kernels import Array
from mcax.kernels.buffers import borrowed
from mcax.kernels.compile import allocating_kernel, kernel, scalar_kernel
from mcax.kernels.moments import LEAST_SQUARES, merge_plan, segment_grams
from mcax.kernels.tiles import BLOCK, Tile, pairs_per_tile, tile_layout, tile_plans
from mcax.kernels.windows import Sample

_N, _XY, _X, _Y = 0, 1, 2, 5  # The fields of a slot; x and y have the three below each.
_ANCHOR, _MEAN, _SQUARES = 0, 1, 2
_TRUSTED = 1e-5  # A sum of squares that cancels to less than this share is taken from the rows.


def tiles(sample: Sample, first: Array, second: Array) -> Iterator[Tile]:
    """Yield the correlations of the pairs, tile by tile. Each tile overwrites the last."""
    cuts, steps, slots = merge_plan(sample.start, sample.stop)
    pair_count = min(pairs_per_tile(len(sample.start)), len(first))
    width, segments = sample.values.shape[1], len(cuts) - 1
    side = min(BLOCK, width)
    with borrowed(
        ((len(sample.order), width), np.float64),
        ((len(sample.order), width), np.bool_),
        ((side, segments, side), np.float64),
        ((2, segments, side, 3, side), np.float64),
        ((slots, 8, BLOCK), np.float64),
        tile_layout(len(sample.start), pair_count),
    ) as (centred, missing, grams, lost, scratch, r):
        totals = _centre_present(sample.values, sample.order, cuts, centred, missing)
        scratch.fill(0.0)
        block = None
        for plan in tile_plans(first, second, pair_count):
            if plan.block != block:
                block = left, right = plan.block
                segment_grams(centred, cuts, left, right, grams)
                lost_x = lost_y = lost[0]
                _lost_moments(centred, missing, cuts, left, right, lost_y)
                if left != right:  # Within one block, the same sums serve both sides.
                    lost_x = lost[1]
                    _lost_moments(centred, missing, cuts, right, left, lost_x)
            _merge_pairs(
                sample.values, sample.order, cuts, totals, grams, lost_x, lost_y,
                steps, plan.runs, sample.min_size, scratch, r,
            )  # fmt: skip
            yield Tile(plan.pairs, r)


@allocating_kernel
def _centre_present(
    values: Array, order: Array, cuts: Array, centred: Array, missing: Array
) -> Array:
    """Centre each segment on its present values, with zeros in the gaps.

    Fills `centred` and `missing`, both (sorted row, variable). Returns (segment, 5, variable): the
    count, the sum and the sum of squares once centred, the anchor and the mean.
    """
    width = values.shape[1]
    totals = np.zeros((len(cuts) - 1, 5, width))
    for s in range(len(cuts) - 1):
        count, total, squares = totals[s, 0], totals[s, 1], totals[s, 2]
        anchor, mean = totals[s, 3], totals[s, 4]
        # The anchor is the segment's first value that is no gap. `moments.centre` says why.
        for v in range(width):
            for row in range(cuts[s], cuts[s + 1]):
                if not np.isnan(values[order[row], v]):
                    anchor[v] = values[order[row], v]
                    break
        for row in range(cuts[s], cuts[s + 1]):
            source = order[row]
            for v in range(width):
                centred[row, v] = shifted = values[source, v] - anchor[v]
                count[v] += 0.0 if np.isnan(shifted) else 1.0
                mean[v] += 0.0 if np.isnan(shifted) else shifted
        for v in range(width):
            mean[v] /= max(count[v], 1.0)
        for row in range(cuts[s], cuts[s + 1]):
            for v in range(width):
                missing[row, v] = np.isnan(centred[row, v])
            for v in range(width):
                shifted = centred[row, v] - mean[v]
                centred[row, v] = shifted = 0.0 if np.isnan(shifted) else shifted
                total[v] += shifted
                squares[v] += shifted * shifted
    return totals


@kernel
def _lost_moments(
    centred: Array, missing: Array, cuts: Array, absent: int, kept: int, out: Array
) -> None:
    """Sum what one block's variables lose in the rows where a variable of another is missing.

    `absent` and `kept` are the blocks' first variables. `out` is (segment, absent variable, count |
    sum | sum of squares, kept variable).
    """
    width = centred.shape[1]
    offset, kept_count = np.uintp(kept), np.uintp(min(BLOCK, width - kept))
    out.fill(0.0)
    for s in range(len(cuts) - 1):
        for row in range(cuts[s], cuts[s + 1]):
            for v in range(min(BLOCK, width - absent)):
                if missing[row, absent + v]:
                    for k in range(kept_count):
                        value = centred[row, offset + k]
                        out[s, v, 0, k] += 0.0 if missing[row, offset + k] else 1.0
                        out[s, v, 1, k] += value
                        out[s, v, 2, k] += value * value


@kernel
def _moments_from_rows(values: Array, rows: Array, x: int, y: int, slot: Array, k: int) -> None:
    """Take one pair's moments of one segment from the rows themselves (Welford's update).

    They go into column `k` of `slot`, which is (field, pair of the run).
    """
    n = x_mean = y_mean = xx = yy = xy = 0.0
    for row in rows:
        if not (np.isnan(values[row, x]) or np.isnan(values[row, y])):
            if n == 0:
                slot[_X + _ANCHOR, k], slot[_Y + _ANCHOR, k] = values[row, x], values[row, y]
            dx = (values[row, x] - slot[_X + _ANCHOR, k]) - x_mean
            dy = (values[row, y] - slot[_Y + _ANCHOR, k]) - y_mean
            n += 1
            weight = (n - 1) / n
            x_mean, y_mean = x_mean + dx / n, y_mean + dy / n
            xx, yy, xy = xx + weight * dx * dx, yy + weight * dy * dy, xy + weight * dx * dy
    slot[_XY, k], slot[_X + _MEAN, k], slot[_Y + _MEAN, k] = xy, x_mean, y_mean
    slot[_X + _SQUARES, k], slot[_Y + _SQUARES, k] = xx, yy


@kernel
def _merge_pairs(
    values: Array, order: Array, cuts: Array, totals: Array, grams: Array, lost_x: Array,
    lost_y: Array, steps: Array, runs: Array, min_size: int, slots: Array, out: Array,
) -> None:  # fmt: skip
    """Write the correlations of a tile's runs to `out` (window, pair of the tile).

    `totals` is from `_centre_present`, `grams` is (x, segment, y), `lost_x` and `lost_y` are from
    `_lost_moments`, and `slots` is (slot, field, pair of the run) scratch.
    """
    for run in range(len(runs)):
        x, i = runs[run, 0], runs[run, 0] % BLOCK
        for s in range(len(cuts) - 1):
            for k in range(runs[run, 2]):
                y = runs[run, 1] + k
                j = y % BLOCK
                slots[s, _N, k] = n = totals[s, 0, y] - lost_y[s, i, 0, j]
                per_row = 1.0 / n if n > 0 else 0.0
                x_sum = totals[s, 1, x] - lost_x[s, j, 1, i]
                y_sum = totals[s, 1, y] - lost_y[s, i, 1, j]
                xx = totals[s, 2, x] - lost_x[s, j, 2, i] - x_sum * x_sum * per_row
                yy = totals[s, 2, y] - lost_y[s, i, 2, j] - y_sum * y_sum * per_row
                slots[s, _XY, k] = grams[i, s, j] - x_sum * y_sum * per_row
                slots[s, _X + _ANCHOR, k] = totals[s, 3, x]
                slots[s, _Y + _ANCHOR, k] = totals[s, 3, y]
                slots[s, _X + _MEAN, k] = totals[s, 4, x] + x_sum * per_row
                slots[s, _Y + _MEAN, k] = totals[s, 4, y] + y_sum * per_row
                slots[s, _X + _SQUARES, k], slots[s, _Y + _SQUARES, k] = xx, yy
                # The lost rows held nearly all of the variance, so the difference has few digits.
                if xx < _TRUSTED * totals[s, 2, x] or yy < _TRUSTED * totals[s, 2, y]:
                    _moments_from_rows(values, order[cuts[s] : cuts[s + 1]], x, y, slots[s], k)
        _merge_run(steps, np.uintp(runs[run, 2]), np.uintp(runs[run, 3]), min_size, slots, out)


@allocating_kernel
def _merge_run(
    steps: Array, pair_count: int, column: int, min_size: int, slots: Array, out: Array
) -> None:
    """Merge one run's segments, and write its correlations to `out` from `column` on.

    `steps` are those of a `MergePlan`. `slots` is (slot, field, pair of the run), and starts with
    the segments' moments. `out` is (window, pair of the tile).
    """
    between = np.empty((4, BLOCK))
    share, weight, x_distance, y_distance = between[0], between[1], between[2], between[3]
    # Several short loops: the compiler vectorises none that writes to more than a few rows.
    for step in range(len(steps)):
        target, a, b, window = steps[step, 0], steps[step, 1], steps[step, 2], steps[step, 3]
        for k in range(pair_count):
            a_count, b_count = slots[a, _N, k], slots[b, _N, k]
            slots[target, _N, k] = count = a_count + b_count
            share[k] = b_count / count if a_count > 0 else 1.0
        for k in range(pair_count):
            weight[k] = slots[a, _N, k] * share[k]
        _merge_variable(slots, target, a, b, _X, pair_count, share, weight, x_distance)
        _merge_variable(slots, target, a, b, _Y, pair_count, share, weight, y_distance)
        for k in range(pair_count):
            within = slots[a, _XY, k] + slots[b, _XY, k]
            slots[target, _XY, k] = within + weight[k] * x_distance[k] * y_distance[k]
        for k in range(pair_count):
            xx, yy = slots[target, _X + _SQUARES, k], slots[target, _Y + _SQUARES, k]
            r = slots[target, _XY, k] / (np.sqrt(xx) * np.sqrt(yy))
            defined = (
                (slots[target, _N, k] >= min_size) & (xx > LEAST_SQUARES) & (yy > LEAST_SQUARES)
            )
            out[window, column + k] = r if defined else np.nan


@scalar_kernel
def _merge_variable(
    slots: Array, target: int, a: int, b: int, side: int, pair_count: int,
    share: Array, weight: Array, distance: Array,
) -> None:  # fmt: skip
    """Merge x's or y's fields of two slots, and write the distance between its two means.

    `share` is nB / n, and `weight` is nA nB / n. Like `distance`, they are (pair of the run,).
    """
    anchor, mean, squares = side + _ANCHOR, side + _MEAN, side + _SQUARES
    for k in range(pair_count):
        apart = slots[b, anchor, k] - slots[a, anchor, k]
        distance[k] = apart + (slots[b, mean, k] - slots[a, mean, k])
    for k in range(pair_count):
        within = slots[a, squares, k] + slots[b, squares, k]
        slots[target, squares, k] = within + weight[k] * distance[k] * distance[k]
    for k in range(pair_count):
        # An empty slot has no anchor or mean to build on.
        from_a, from_b = slots[a, anchor, k], slots[b, anchor, k]
        slots[target, anchor, k] = from_a if slots[a, _N, k] > 0 else from_b
    for k in range(pair_count):
        from_a, from_b = slots[a, mean, k] + share[k] * distance[k], slots[b, mean, k]
        slots[target, mean, k] = from_a if slots[a, _N, k] > 0 else from_b
