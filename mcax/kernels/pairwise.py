"""Pearson correlation of data with gaps: every pair carries the moments of its complete rows."""

from collections.abc import Iterator

import numpy as np

from mcax.kernels.jit import kernel
from mcax.kernels.merging import plan_of
from mcax.kernels.pearson import segment_grams
from mcax.kernels.runs import BLOCK, SLACK, batches_of, empty_tile, tile_lanes
from mcax.kernels.sample import Array, Sample, Tile

_N, _XY, _X, _Y = 0, 1, 2, 5  # The fields of a slot; x and y have the three below each.
_ANCHOR, _MEAN, _SQUARES = 0, 1, 2
_TRUSTED = 1e-5  # A sum of squares that cancels to less than this share is taken from the rows.


def tiles(sample: Sample, first: Array, second: Array) -> Iterator[Tile]:
    """Yield the correlations of the pairs, tile by tile. Each tile overwrites the last."""
    cuts, steps, slots = plan_of(sample.start, sample.stop)
    lanes = min(tile_lanes(len(sample.start)), len(first))
    width, segments = sample.values.shape[1], len(cuts) - 1
    centred = np.empty((len(sample.order), width))
    missing = np.empty(centred.shape, np.bool_)
    totals = _centre_present(sample.values, sample.order, cuts, centred, missing)
    side = min(BLOCK, width)
    grams = np.zeros((side, segments, side + SLACK))
    lost_x, lost_y = np.empty((2, segments, side, 3, side))
    scratch = np.zeros((slots, 8, side + SLACK))
    r, block = empty_tile(len(sample.start), lanes), None
    for batch in batches_of(first, second, lanes):
        if batch.block != block:
            block = left, right = batch.block
            segment_grams(centred, cuts, left, right, grams)
            _lost_moments(centred, missing, cuts, left, right, lost_y)
            _lost_moments(centred, missing, cuts, right, left, lost_x)
        counts = np.diff(batch.runs[:, 3].astype(np.intp), append=len(batch.pairs))
        _merge_pairs(
            sample.values, sample.order, cuts, totals, grams, lost_x, lost_y,
            steps, batch.runs, counts, sample.min_size, scratch, r,
        )  # fmt: skip
        yield Tile(batch.pairs, r[:-1])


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
        x, i = np.intp(runs[run, 0]), np.intp(runs[run, 0]) % BLOCK
        for s in range(len(cuts) - 1):
            for lane in range(counts[run]):
                y = np.intp(runs[run, 1]) + lane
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
    # Several short loops, because LLVM gives up on one that writes many arrays.
    one = np.float32(1)
    work = np.empty((4, slots.shape[2]))
    for step in range(len(steps)):
        to, a, b, window = steps[step, 0], steps[step, 1], steps[step, 2], steps[step, 3]
        for lane in range(lanes):
            slots[to, _N, lane] = n = slots[a, _N, lane] + slots[b, _N, lane]
            work[0, lane] = share = slots[b, _N, lane] / (n if n > 0 else 1.0)
            work[1, lane] = share * slots[a, _N, lane]
        for side in range(2):
            anchor = _X + 3 * side
            mean, squares = anchor + _MEAN, anchor + _SQUARES
            for lane in range(lanes):
                a_anchor, b_anchor = slots[a, anchor, lane], slots[b, anchor, lane]
                a_mean, b_mean, share = slots[a, mean, lane], slots[b, mean, lane], work[0, lane]
                work[2 + side, lane] = distance = (b_anchor - a_anchor) + (b_mean - a_mean)
                slots[to, anchor, lane] = b_anchor if share == 1 else a_anchor
                slots[to, mean, lane] = b_mean if share == 1 else a_mean + share * distance
            for lane in range(lanes):
                between = work[1, lane] * work[2 + side, lane] * work[2 + side, lane]
                within = slots[a, squares, lane] + slots[b, squares, lane]
                slots[to, squares, lane] = within + between
        for lane in range(lanes):
            between = work[1, lane] * work[2, lane] * work[3, lane]
            slots[to, _XY, lane] = slots[a, _XY, lane] + slots[b, _XY, lane] + between
        for lane in range(lanes):
            norm = np.sqrt(slots[to, _X + _SQUARES, lane]) * np.sqrt(slots[to, _Y + _SQUARES, lane])
            defined = (slots[to, _N, lane] >= least) & (norm > 0)
            r = np.float32(slots[to, _XY, lane] / norm if defined else np.nan)
            out[window, at + lane] = one if r > one else (-one if r < -one else r)
