"""How do the sums of squares of segments add up to those of a window?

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


class Plan(NamedTuple):
    """The order in which segments merge into windows.

    A *slot* holds the moments of some rows. Segment `s` starts in slot `s`, and the slot after the
    last segment's stays empty.
    """

    cuts: Array
    """Segment `s` is rows ``cuts[s]:cuts[s + 1]``."""
    steps: Array
    """Rows of (target slot, left slot, right slot, window). Part-way merges name a spare one."""
    slots: int


def plan_of(start: Array, stop: Array) -> Plan:
    """Plan about one merge for each window: the window before it, and the rows that it adds."""
    return _plan(start.tobytes(), stop.tobytes())


@lru_cache(maxsize=64)
def _plan(starts: bytes, stops: bytes) -> Plan:
    start, stop = np.frombuffer(starts, np.intp), np.frombuffer(stops, np.intp)
    cuts = np.union1d(start, stop)
    empty = len(cuts) - 1
    pieces = {(segment, segment + 1): segment for segment in range(empty)}
    steps: list[tuple[int, int, int, int]] = []
    slots = empty + 3
    origin, reached, held = -1, 0, empty
    spans = zip(cuts.searchsorted(start).tolist(), cuts.searchsorted(stop).tolist(), strict=True)
    for window, (first, last) in enumerate(spans):
        if first != origin:
            origin, reached, held = first, first, empty
        for end in range(reached + 2, last + 1):
            if (reached, end) not in pieces:
                steps.append((slots, pieces[reached, end - 1], end - 1, len(start)))
                pieces[reached, end] = slots
                slots += 1
        # Two slots take turns, so that no step writes over its own input.
        target = empty + 1 + (held == empty + 1)
        steps.append((target, held, pieces.get((reached, last), empty), window))
        reached, held = last, target
    return Plan(cuts, np.array(steps), slots)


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
        whole = len(values) - len(values) % fold
        folded = largest(values[:whole].reshape(-1, fold * values.shape[1]))
        values = np.vstack([folded.reshape(fold, -1), values[whole:]])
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
