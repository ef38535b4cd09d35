"""The contrasts of the rewiring test: ranges of the sorting order and trends, with weights.

The order is cut into *segments*: on a grid of twenty, at both edges of every large tie, and ever
nearer to each end, so that a marker which few cells have is tested too. No cut parts tied values.
A *range* is one or more neighbouring segments, and is compared with all the others together.
The design is mcax's own; docs/validation.md has its error rates and its power.
"""

from bisect import bisect
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from mcax.kernels import Array

_GRID = 20  # Segments in the main grid: one for each 5% of the observations.
_RUN = 20  # Rows that share a local mean. Fewer would follow a trend better, and cost more power.
_LEAST_SEGMENT = 10  # Rows. A cut that would leave fewer is not made.
_LEAST_END = 30  # Rows. The ends are halved until they would have fewer.
# Weights in the harmonic mean. They are judgements of which changes are commonest: a contrast with
# twice the weight passes with twice the p-value.
_TREND_WEIGHTS = (0.15, 0.15, 0.03)  # Linear in the quantile, in its normal score, and quadratic.
_CUT_WEIGHT = 0.55  # Shared by the cuts in two.
_INNER_WEIGHT = 0.12  # Shared by the ranges that touch neither end.
_TIE_WEIGHT = 0.3  # More for cuts at the edge of a large tie, such as undetected against detected.


class Ranges(NamedTuple):
    """The contrasts of one sorting variable."""

    cuts: Array
    """Segment `s` is the sorted rows ``cuts[s]:cuts[s + 1]``."""
    runs: Array
    """Likewise for the runs of about twenty neighbours. Every cut is among these."""
    trends: Array
    """(trend, segment): the weight that each smooth contrast gives to a segment's rows."""
    low: Array
    high: Array
    """Range `k` is the segments ``low[k]:high[k]``. Of a cut in two it is the smaller side."""
    weight: Array
    """Of each trend, and then of each range. They add up to 1."""


def ranges_of(ascending: Array) -> Ranges | None:
    """Return the contrasts for sorted values; None if they cannot be cut in two."""
    return _ranges(np.packbits(ascending[1:] != ascending[:-1]).tobytes(), len(ascending))


@lru_cache(maxsize=16)  # Only the ties matter, so untied variables share one answer.
def _ranges(rises: bytes, n: int) -> Ranges | None:
    """Return the contrasts of n rows. `rises` has a bit for each row that exceeds the last."""
    # 1. Cut at large ties first, then on the grid, and last near the ends, wherever there is room.
    rising_rows = np.flatnonzero(np.unpackbits(np.frombuffer(rises, np.uint8))) + 1
    edges = np.concatenate([[0], rising_rows, [n]])
    large = np.flatnonzero(np.diff(edges) >= max(_RUN, n / _GRID))
    steps = np.clip(n // 15, 2, _GRID)  # A small table gets a coarser grid, of 15 rows a step.
    ties = _with_cuts([0, n], np.union1d(edges[large], edges[large + 1]))
    main = _with_cuts(ties, _nearest_edges(edges, n * np.arange(1, steps) / steps))
    ends = n / _GRID / 2.0 ** np.arange(1, 40)
    ends = ends[ends >= _LEAST_END]
    cuts = _with_cuts(main, _nearest_edges(edges, np.concatenate([ends, n - ends])))
    segments = len(cuts) - 1
    if segments < 2:
        return None

    # 2. The ranges: the smaller side of each cut, then the stretch between any two main cuts.
    inner = cuts.searchsorted(main[1:-1])
    i, j = np.triu_indices(len(inner), 1)
    splits = np.arange(1, segments)
    lower_is_smaller = 2 * cuts[splits] <= n
    low = np.concatenate([np.where(lower_is_smaller, 0, splits), inner[i]])
    high = np.concatenate([np.where(lower_is_smaller, splits, segments), inner[j]])
    at_tie = np.isin(cuts[splits], ties)

    # 3. The weights. Neighbouring cuts tell much the same in the middle, and less so at the ends.
    share = (cuts[splits] / n).clip(0.1, 0.9)
    emphasis = 1 / (share * (1 - share))
    weight = np.concatenate([
        _TREND_WEIGHTS,
        _CUT_WEIGHT * emphasis / emphasis.sum() + _TIE_WEIGHT * at_tie / max(int(at_tie.sum()), 1),
        np.full(len(i), _INNER_WEIGHT / max(len(i), 1)),
    ])  # fmt: skip

    # 4. The trends, averaged over each segment. Tied rows share their middle quantile.
    quantile = np.repeat((edges[:-1] + edges[1:]) / (2 * n), np.diff(edges))
    shapes = np.stack([quantile, ndtri(quantile), (quantile - 0.5) ** 2])
    trends = np.add.reduceat(shapes, cuts[:-1], axis=1) / np.diff(cuts)
    runs = runs_of(cuts, edges, _RUN)
    return Ranges(cuts, runs, trends, low, high, (weight / weight.sum()).astype(np.float32))


def _nearest_edges(edges: Array, rows: Array) -> Array:
    """Return the edge between distinct values that is nearest to each row."""
    above = edges.searchsorted(rows).clip(1, len(edges) - 1)
    return np.where(rows - edges[above - 1] <= edges[above] - rows, edges[above - 1], edges[above])


def _with_cuts(cuts: Array | list[int], more: Array) -> Array:
    """Add those of `more` that leave every segment enough rows."""
    kept = sorted(map(int, cuts))
    for cut in more.tolist():
        above = min(max(bisect(kept, cut), 1), len(kept) - 1)
        if min(cut - kept[above - 1], kept[above] - cut) >= _LEAST_SEGMENT:
            kept.insert(above, cut)
    return np.array(kept, np.intp)


def runs_of(cuts: Array, edges: Array, size: int) -> Array:
    """Divide each segment evenly into runs of about a size, at `edges` between distinct values."""
    sizes = np.diff(cuts)
    counts = np.maximum(np.rint(sizes / size), 1).astype(np.intp)
    within = np.arange(counts.sum()) - np.repeat(counts.cumsum() - counts, counts)
    places = within * np.repeat(sizes / counts, counts) + np.repeat(cuts[:-1], counts)
    return np.unique(_nearest_edges(edges, np.append(places, cuts[-1])))
