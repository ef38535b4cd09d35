"""Where should the sorting variable be cut in two, so that a pair's correlation differs most?

At the window edge with the largest Fisher's z between the two sides.
"""

import numpy as np

from mcax.kernels import Array
from mcax.kernels.windows import Windows
from mcax.scoring.hypotheses.correlations import Batch

_NAMES = ("split", "split_value", "r_below", "r_above")
_NARROW = 10  # Observations in the windows that give the local correlation.


def split_columns(batch: Batch, windows: Windows, greatest: Array) -> dict[str, Array]:
    """Return each pair's best cut, given each window's greatest sorting value.

    Two groups that differ in their means correlate when pooled, which would pull the cut into one
    of them. So a difference counts only as far as the narrow windows on each side show it too.
    """
    lower, upper = _cuts(windows)
    every = np.arange(len(batch.pairs))
    if not len(lower) or batch.p is not None:
        return {name: np.full(len(every), np.nan) for name in _NAMES}
    with np.errstate(divide="ignore", invalid="ignore"):
        pooled = _fisher(batch.tested[lower]) - _fisher(batch.tested[upper])
        local = _local_difference(batch, windows, lower, upper) * np.sign(pooled)
        error = np.sqrt(1 / (batch.dof[lower] - 1) + 1 / (batch.dof[upper] - 1))
        z = np.fmin(np.abs(pooled), np.maximum(local, np.abs(pooled) / 4)) / error
    best = np.nan_to_num(z, nan=-1).argmax(axis=0)
    below, above = lower[best], upper[best]
    values = (
        windows.stop[below] / windows.stop.max(),
        greatest[below],
        batch.r[below, every],
        batch.r[above, every],
    )
    exists = ~np.isnan(z[best, every])
    return {name: np.where(exists, v, np.nan) for name, v in zip(_NAMES, values, strict=True)}


def _cuts(windows: Windows) -> tuple[Array, Array]:
    """Return each window from the bottom, and the widest window above it."""
    lower = np.flatnonzero((windows.start == 0) & (windows.size > 0))
    top = np.flatnonzero((windows.stop == windows.stop.max()) & (windows.start > 0))
    above = windows.start[top].searchsorted(windows.stop[lower] - 1)
    return lower[above < len(top)], top[above[above < len(top)]]


def _local_difference(batch: Batch, windows: Windows, lower: Array, upper: Array) -> Array:
    """Return the mean atanh(r) of the narrow windows below each cut, less that of those above."""
    grid = windows.grid
    width = grid.high - grid.low
    enough = width * windows.stop.max() >= _NARROW * grid.resolution
    narrow = np.unique(windows.of_cell[width == width[enough].min(initial=grid.resolution)])
    r = batch.tested[narrow]
    weight = np.where(np.isnan(r), 0, np.fmax(batch.dof[narrow] - 1, 0))
    sums = np.zeros((2, len(narrow) + 1, r.shape[1]))
    sums[:, 1:] = np.cumsum([np.nan_to_num(_fisher(r)) * weight, weight], axis=1)
    below = sums[:, windows.stop[narrow].searchsorted(windows.stop[lower], "right")]
    above = sums[:, -1:] - sums[:, windows.start[narrow].searchsorted(windows.start[upper])]
    return below[0] / below[1] - above[0] / above[1]


def _fisher(r: Array) -> Array:
    return np.arctanh(r.clip(-0.999, 0.999))
