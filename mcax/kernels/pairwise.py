"""Pearson correlation of data with gaps: every pair carries the moments of its complete rows."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from mcax.kernels.jit import kernel, scalar_kernel
from mcax.kernels.memory import borrowed
from mcax.kernels.merging import LEAST_SQUARES, plan_of
from mcax.kernels.pearson import segment_grams
from mcax.kernels.runs import BLOCK, batches_of, tile_lanes, tile_layout
from mcax.kernels.sample import Array, Sample, Tile
from mcax.kernels.vectors import LANES, if_above, load, sqrt, store

_N, _XY, _X, _Y = 0, 1, 2, 5  # The fields of a slot; x and y have the three below each.
_ANCHOR, _MEAN, _SQUARES = 0, 1, 2
_TRUSTED = 1e-5  # A sum of squares that cancels to less than this share is taken from the rows.


def tiles(sample: Sample, first: Array, second: Array) -> Iterator[Tile]:
    """Yield the correlations of the pairs, tile by tile. Each tile overwrites the last."""
    cuts, steps, slots = plan_of(sample.start, sample.stop)
    lanes = min(tile_lanes(len(sample.start)), len(first))
    width, segments = sample.values.shape[1], len(cuts) - 1
    side = min(BLOCK, width)
    with borrowed(
        ((len(sample.order), width), np.float64),
        ((len(sample.order), width), np.bool_),
        ((side, segments, side), np.float64),
        ((2, segments, side, 3, side), np.float64),
        ((slots, 8, BLOCK + LANES), np.float64),
        tile_layout(len(sample.start), lanes),
    ) as (centred, missing, grams, lost, scratch, r):
        totals = _centre_present(sample.values, sample.order, cuts, centred, missing)
        scratch.fill(0.0)
        block = None
        for batch in batches_of(first, second, lanes):
            if batch.block != block:
                block = left, right = batch.block
                segment_grams(centred, cuts, left, right, grams)
                _lost_moments(centred, missing, cuts, left, right, lost_y := lost[0])
                if left == right:
                    lost_x = lost_y
                else:
                    _lost_moments(centred, missing, cuts, right, left, lost_x := lost[1])
            counts = np.diff(batch.runs[:, 3], append=len(batch.pairs))
            _merge_pairs(
                sample.values, sample.order, cuts, totals, grams, lost_x, lost_y,
                steps, batch.runs, counts, sample.min_size, scratch, r,
            )  # fmt: skip
            yield Tile(batch.pairs, r)


@kernel
def _centre_present(
    values: Array, order: Array, cuts: Array, centred: Array, missing: Array
) -> Array:
    """Centre each segment on its present values, with zeros in the gaps.

    Returns (segment, 5, variable): count, sum and sum of squares once centred; anchor and mean.
    """
    width = values.shape[1]
    totals = np.zeros((len(cuts) - 1, 5, width))
    for s in range(len(cuts) - 1):
        count, total, squares = totals[s, 0], totals[s, 1], totals[s, 2]
        anchor, mean = totals[s, 3], totals[s, 4]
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
    """Sum what one block's variables lose in the rows where a variable of another is missing."""
    width = centred.shape[1]
    offset, lanes = np.uintp(kept), np.uintp(min(BLOCK, width - kept))
    out.fill(0.0)
    for s in range(len(cuts) - 1):
        for row in range(cuts[s], cuts[s + 1]):
            for v in range(min(BLOCK, width - absent)):
                if missing[row, absent + v]:
                    for lane in range(lanes):
                        value = centred[row, offset + lane]
                        out[s, v, 0, lane] += 0.0 if missing[row, offset + lane] else 1.0
                        out[s, v, 1, lane] += value
                        out[s, v, 2, lane] += value * value


@kernel
def _from_rows(values: Array, rows: Array, x: int, y: int, slot: Array, lane: int) -> None:
    """Take one pair's moments of one segment from the rows themselves (Welford's update)."""
    n = x_mean = y_mean = xx = yy = xy = 0.0
    for row in rows:
        if not (np.isnan(values[row, x]) or np.isnan(values[row, y])):
            if n == 0:
                slot[_X + _ANCHOR, lane], slot[_Y + _ANCHOR, lane] = values[row, x], values[row, y]
            dx = (values[row, x] - slot[_X + _ANCHOR, lane]) - x_mean
            dy = (values[row, y] - slot[_Y + _ANCHOR, lane]) - y_mean
            n += 1
            weight = (n - 1) / n
            x_mean, y_mean = x_mean + dx / n, y_mean + dy / n
            xx, yy, xy = xx + weight * dx * dx, yy + weight * dy * dy, xy + weight * dx * dy
    slot[_XY, lane], slot[_X + _MEAN, lane], slot[_Y + _MEAN, lane] = xy, x_mean, y_mean
    slot[_X + _SQUARES, lane], slot[_Y + _SQUARES, lane] = xx, yy


@kernel
def _merge_pairs(
    values: Array, order: Array, cuts: Array, totals: Array, grams: Array, lost_x: Array,
    lost_y: Array, steps: Array, runs: Array, counts: Array, least: int, slots: Array, out: Array,
) -> None:  # fmt: skip
    for run in range(len(runs)):
        x, i = runs[run, 0], runs[run, 0] % BLOCK
        for s in range(len(cuts) - 1):
            for lane in range(counts[run]):
                y = runs[run, 1] + lane
                j = y % BLOCK
                slots[s, _N, lane] = n = totals[s, 0, y] - lost_y[s, i, 0, j]
                per_row = 1.0 / n if n > 0 else 0.0
                x_sum = totals[s, 1, x] - lost_x[s, j, 1, i]
                y_sum = totals[s, 1, y] - lost_y[s, i, 1, j]
                xx = totals[s, 2, x] - lost_x[s, j, 2, i] - x_sum * x_sum * per_row
                yy = totals[s, 2, y] - lost_y[s, i, 2, j] - y_sum * y_sum * per_row
                slots[s, _XY, lane] = grams[i, s, j] - x_sum * y_sum * per_row
                slots[s, _X + _ANCHOR, lane] = totals[s, 3, x]
                slots[s, _Y + _ANCHOR, lane] = totals[s, 3, y]
                slots[s, _X + _MEAN, lane] = totals[s, 4, x] + x_sum * per_row
                slots[s, _Y + _MEAN, lane] = totals[s, 4, y] + y_sum * per_row
                slots[s, _X + _SQUARES, lane], slots[s, _Y + _SQUARES, lane] = xx, yy
                if xx < _TRUSTED * totals[s, 2, x] or yy < _TRUSTED * totals[s, 2, y]:
                    _from_rows(values, order[cuts[s] : cuts[s + 1]], x, y, slots[s], lane)
        _merge_run(steps, runs[run, 2], runs[run, 3], least, slots, out)


@kernel
def _merge_run(steps: Array, lanes: int, at: int, least: int, slots: Array, out: Array) -> None:
    for step in range(len(steps)):
        to, a, b, window = steps[step, 0], steps[step, 1], steps[step, 2], steps[step, 3]
        for lane in range(0, lanes, LANES):
            a_count, b_count = load(slots, (a, _N, lane)), load(slots, (b, _N, lane))
            count = a_count + b_count
            share = if_above(a_count, 0.0, b_count / count, 1.0)
            x_distance, xx = _merge_variable(slots, to, a, b, _X, lane, a_count, share)
            y_distance, yy = _merge_variable(slots, to, a, b, _Y, lane, a_count, share)
            between = a_count * share * x_distance * y_distance
            xy = load(slots, (a, _XY, lane)) + load(slots, (b, _XY, lane)) + between
            store(slots, (to, _N, lane), count)
            store(slots, (to, _XY, lane), xy)
            r = if_above(least, count, np.nan, xy / (sqrt(xx) * sqrt(yy)))
            lesser = if_above(xx, yy, yy, xx)
            store(out, (window, at + lane), if_above(lesser, LEAST_SQUARES, r, np.nan))


@scalar_kernel
def _merge_variable(
    slots: Array, to: int, a: int, b: int, side: int, lane: int, a_count: Any, share: Any
) -> tuple[Any, Any]:
    """Merge x's or y's fields; return the distance between its means, and its sum of squares."""
    anchor, mean, squares = side + _ANCHOR, side + _MEAN, side + _SQUARES
    a_anchor, b_anchor = load(slots, (a, anchor, lane)), load(slots, (b, anchor, lane))
    a_mean, b_mean = load(slots, (a, mean, lane)), load(slots, (b, mean, lane))
    distance = (b_anchor - a_anchor) + (b_mean - a_mean)
    within = load(slots, (a, squares, lane)) + load(slots, (b, squares, lane))
    total = within + a_count * share * distance * distance
    store(slots, (to, anchor, lane), if_above(a_count, 0.0, a_anchor, b_anchor))
    store(slots, (to, mean, lane), if_above(a_count, 0.0, a_mean + share * distance, b_mean))
    store(slots, (to, squares, lane), total)
    return distance, total
