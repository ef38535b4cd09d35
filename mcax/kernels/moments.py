"""Merge the means and sums of squares of segments into those of windows.

For two sets of observations A and B, whose means differ by dx in x and by dy in y::

    Sxy(A and B) = Sxy(A) + Sxy(B) + dx dy nA nB / (nA + nB)

where Sxy is the sum of centred products (Chan's parallel update). Windows are only ever built
by this merge. Subtracting running sums would be quicker to write, but one wild value would then
spoil every window after it.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mcax.kernels import Array
from mcax.kernels.blas import cross_products
from mcax.kernels.compile import kernel, summing_kernel
from mcax.kernels.tiles import BLOCK

LEAST_SQUARES = 1e-290
"""A smaller sum of squares counts as none: it would have too few digits to keep ``|r| <= 1``."""

_QUICK_ROW = 1024  # Values in a row, from which on numpy reduces columns at full speed.


class MergePlan(NamedTuple):
    """The order in which segments merge into windows.

    A *slot* holds the moments of some rows. Segment `s` starts in slot `s`, and the slot after the
    last segment's stays empty.
    """

    cuts: Array
    """Segment `s` is rows ``cuts[s]:cuts[s + 1]``."""
    steps: Array
    """Rows of (target slot, left slot, right slot, window). Part-way merges name a spare one."""
    slots: int


def merge_plan(start: Array, stop: Array) -> MergePlan:
    """Plan about one merge for each window: the window before it, and the rows that it adds."""
    return _plan(start.tobytes(), stop.tobytes())


@lru_cache(maxsize=64)
def _plan(starts: bytes, stops: bytes) -> MergePlan:
    start, stop = np.frombuffer(starts, np.intp), np.frombuffer(stops, np.intp)
    cuts = np.union1d(start, stop)
    empty = len(cuts) - 1
    # The slot of each stretch of segments that has been merged, by its first and last cut.
    slot_of = {(segment, segment + 1): segment for segment in range(empty)}
    steps: list[tuple[int, int, int, int]] = []
    # After the segments come the empty slot, and two for the window that grows.
    slots = empty + 3
    # The window before ran from the cut `origin` to the cut `reached`.
    origin, reached, window_slot = -1, 0, empty
    spans = zip(cuts.searchsorted(start).tolist(), cuts.searchsorted(stop).tolist(), strict=True)
    for window, (first, last) in enumerate(spans):
        if first != origin:
            origin, reached, window_slot = first, first, empty
        # Merge the segments that this window adds, unless an earlier window added the same.
        for end in range(reached + 2, last + 1):
            if (reached, end) not in slot_of:
                steps.append((slots, slot_of[reached, end - 1], end - 1, len(start)))
                slot_of[reached, end] = slots
                slots += 1
        # Two slots take turns, so that no step writes over its own input.
        target = empty + 1 + (window_slot == empty + 1)
        steps.append((target, window_slot, slot_of.get((reached, last), empty), window))
        reached, window_slot = last, target
    return MergePlan(cuts, np.array(steps), slots)


def headroom(values: Array) -> Array:
    """Return for each column the power of two that lifts its largest value to about 2**480.

    Scaling by it is exact. Sums of squares then cannot overflow, and values 1e290 times smaller
    than the largest still have squares.
    """
    return np.ldexp(1.0, np.minimum(480 - np.frexp(largest(values))[1], 1023))


def largest(values: Array) -> Array:
    """Return each column's greatest absolute value, passing over gaps.

    >>> largest(np.array([[1, np.nan], [-3, np.nan]] * 1000)).tolist()
    [3.0, 0.0]
    """
    # Numpy is slow to reduce short rows, so a tall, narrow table is first folded into a wide one.
    fold = _QUICK_ROW // max(values.shape[1], 1)
    if 1 < fold < len(values) and values.flags.c_contiguous and values.size:
        folded_rows = len(values) - len(values) % fold
        folded = largest(values[:folded_rows].reshape(-1, fold * values.shape[1]))
        values = np.vstack([folded.reshape(fold, -1), values[folded_rows:]])
    return np.fmax(np.fmax.reduce(values, initial=0.0), -np.fmin.reduce(values, initial=0.0))


@kernel
def centre(values: Array, rows: Array, out: Array, anchor: Array, mean: Array) -> None:
    """Copy `rows` of the (observation, variable) `values` into `out`, centred. They have no gaps.

    `anchor` and `mean` are (variable,), and each column's mean is their sum. The anchor is a value
    of the data, so a constant column centres to exactly zero and a large common offset costs no
    digits.
    """
    width = values.shape[1]
    for column in range(width):
        anchor[column], mean[column] = values[rows[0], column], 0.0
    for row in range(len(rows)):
        source = rows[row]
        for column in range(width):
            out[row, column] = shifted = values[source, column] - anchor[column]
            mean[column] += shifted
    for column in range(width):
        mean[column] /= len(rows)
    for row in range(len(rows)):
        for column in range(width):
            out[row, column] -= mean[column]


@kernel
def segment_grams(centred: Array, cuts: Array, left: int, right: int, out: Array) -> None:
    """Fill `out`, (x, segment, y), with the sums of products of two blocks of variables.

    `centred` is (sorted row, variable). The blocks start at the variables `left` and `right`.
    """
    for segment in range(len(cuts) - 1):
        rows = centred[cuts[segment] : cuts[segment + 1]]
        a, b = rows[:, left : left + BLOCK], rows[:, right : right + BLOCK]
        cross_products(a, b, out[:, segment], 0.0)


@kernel
def segment_products(centred: Array, cuts: Array, runs: Array, out: Array) -> None:
    """Fill only those entries of `segment_grams` that the `runs` of a `TilePlan` need."""
    for segment in range(len(cuts) - 1):
        for run in range(len(runs)):
            x = np.uintp(runs[run, 0])
            for y in range(np.uintp(runs[run, 1]), np.uintp(runs[run, 1] + runs[run, 2])):
                total = 0.0
                for row in range(np.uintp(cuts[segment]), np.uintp(cuts[segment + 1])):
                    total += centred[row, x] * centred[row, y]
                out[runs[run, 0] % BLOCK, segment, np.intp(y) % BLOCK] = total


@summing_kernel
def sum_of(x: Array) -> float:
    """Return the sum of a vector."""
    total = 0.0
    for row in range(len(x)):
        total += x[row]
    return total
