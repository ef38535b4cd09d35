"""Where should the sorting variable be cut in two, so that a pair's correlation differs most?

At the window edge with the largest Fisher's z between the observations up to it and all those
above. Two groups that differ in their means correlate when pooled, which would pull the cut into
one of them. So a difference counts only as far as the narrow windows on each side show it too.
"""

import numpy as np

from mcax.kernels import Array
from mcax.kernels.windows import Windows
from mcax.scoring.hypotheses.task_pairs import TaskPairs, WindowStatistics

_NAMES = ("split", "split_value", "r_below", "r_above")
_NARROW = 10  # Observations in the windows that give the local correlation.


def split_columns(task: TaskPairs, stats: WindowStatistics) -> dict[str, Array]:
    """Return each pair's best cut, and the correlation on each side of it."""
    every = np.arange(len(stats.pairs))
    if task.correlator.method.from_counts and task.variables.ranges:
        return _latent_split(task, stats.pairs, task.variables.ranges.cuts)
    if task.correlator.method.from_counts or (sides := task.sides(stats)) is None:
        return {name: np.full(len(every), np.nan) for name in _NAMES}
    with np.errstate(divide="ignore", invalid="ignore"):
        pooled = _fisher(sides.tested[0]) - _fisher(sides.tested[1])
        local = _local_difference(stats, task.windows, task.cuts) * np.sign(pooled)
        error = np.sqrt((1 / (sides.dof - 1)).sum(axis=0))
        z = np.fmin(np.abs(pooled), np.maximum(local, np.abs(pooled) / 4)) / error
    best = np.nan_to_num(z, nan=-1).argmax(axis=0)
    cut = task.cuts[best]
    values = (cut / len(task.ascending), task.ascending[cut - 1], *sides.r[:, best, every])
    exists = ~np.isnan(z[best, every])
    return {name: np.where(exists, v, np.nan) for name, v in zip(_NAMES, values, strict=True)}


def _latent_split(task: TaskPairs, pairs: Array, cuts: Array) -> dict[str, Array]:
    """Return those columns for counts, at the cut that their own test finds best."""
    best = task.latent_drift.cut[pairs]
    cut = cuts[best.clip(1)]
    r, _ = task.range_and_rest(pairs, np.zeros_like(cut), cut)
    values = (cut / len(task.ascending), task.ascending[cut - 1], *r)
    return {name: np.where(best > 0, v, np.nan) for name, v in zip(_NAMES, values, strict=True)}


def _local_difference(stats: WindowStatistics, windows: Windows, cuts: Array) -> Array:
    """Return, as (cut, pair), the mean atanh(r) of the narrow windows below, less those above."""
    grid = windows.grid
    width = grid.high - grid.low
    enough = width * windows.stop.max() >= _NARROW * grid.resolution
    narrow = np.unique(windows.of_cell[width == width[enough].min(initial=grid.resolution)])
    r = stats.tested[narrow]
    weight = np.where(np.isnan(r), 0, np.fmax(stats.dof[narrow] - 1, 0))
    terms = np.stack([np.nan_to_num(_fisher(r)) * weight, weight])
    # Windows are closed at both ends, so the first one above a cut may hold the last row below it.
    sums = np.zeros((2, len(narrow) + 1, r.shape[1]))
    sums[:, 1:] = np.cumsum(terms, axis=1)
    below = sums[:, windows.stop[narrow].searchsorted(cuts, "right")]
    above = sums[:, -1:] - sums[:, windows.start[narrow].searchsorted(cuts - 1)]
    return below[0] / below[1] - above[0] / above[1]


def _fisher(r: Array) -> Array:
    return np.arctanh(r.clip(-0.999, 0.999))
