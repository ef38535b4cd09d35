"""The windows of an MCA plot, and the observations that each holds.

At resolution R, a window runs from quantile l/R to (l + w)/R of the sorting variable, for the
widths w = R, R - 2, ... (Feigelman, Theis and Marr 2014). It is closed at both ends and goes by
value, so tied observations enter together and the order of the table's rows never matters.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from mcax.kernels import Array

_ROWS_IN_CACHE = 512  # Rows that are transposed at a time, so that they stay in the cache.


@dataclass(frozen=True, eq=False)
class Triangle:
    """The cells of an MCA plot. Cell `k` spans the quantiles ``low[k]/R`` to ``high[k]/R``."""

    resolution: int
    alpha: Array
    beta: Array
    low: Array
    high: Array
    cell: Array
    """Each cell's flat position in an (alpha, beta) array."""

    @property
    def shape(self) -> tuple[int, int]:
        """The lengths of alpha and beta."""
        return len(self.alpha), len(self.beta)


@lru_cache(maxsize=8)
def grid_of(resolution: int) -> Triangle:
    """Return the grid of a resolution, with the widest windows first.

    >>> grid = grid_of(4)
    >>> grid.alpha.tolist(), grid.beta.tolist()
    ([0.25, 0.5, 0.75], [0.5, 1.0])
    """
    widths = np.arange(resolution, 0, -2)
    low = np.concatenate([np.arange(resolution - width + 1) for width in widths])
    high = low + np.repeat(widths, resolution - widths + 1)
    centres, alpha_index = np.unique(low + high, return_inverse=True)
    cell = alpha_index * len(widths) + (high - low - 1) // 2
    alpha, beta = centres / (2 * resolution), widths[::-1] / resolution
    return Triangle(resolution, alpha, beta, low, high, cell)


@dataclass(frozen=True, eq=False)
class Windows:
    """The distinct ranges of sorted rows in a triangle. Ties make several cells hold one window."""

    grid: Triangle
    start: Array
    stop: Array
    widest: Array
    """For each window, the widest cell that holds it."""
    of_cell: Array
    """For each cell, its window."""

    @property
    def size(self) -> Array:
        """The number of observations in each window."""
        return self.stop - self.start

    @cached_property
    def outer_cuts(self) -> Array:
        """The inner ends of the windows at each end of the order, as numbers of rows below."""
        rows = self.stop.max()
        ends, starts = self.stop[self.start == 0], self.start[self.stop == rows]
        # Neighbouring windows share the row on their border, which makes one cut and not two.
        cuts = np.union1d(ends, starts[~np.isin(starts + 1, ends)])
        return cuts[(cuts > 0) & (cuts < rows)]

    def laid_out(self, values: Array, outside: float) -> Array:
        """Lay (..., window) values out as (..., alpha, beta), with `outside` in other cells."""
        out = np.full((*values.shape[:-1], np.prod(self.grid.shape)), outside, values.dtype)
        out[..., self.grid.cell] = values[..., self.of_cell]
        return out.reshape(*values.shape[:-1], *self.grid.shape)

    def collect(self, cells: Array) -> Array:
        """Turn (pair, alpha, beta) values into (window, pair)."""
        return np.ascontiguousarray(cells.reshape(len(cells), -1).T[self.grid.cell[self.widest]])


def _quantile_rows(ascending: Array, resolution: int) -> tuple[Array, Array]:
    """Return the first row at or above each quantile ``k/R``, and the first row above it."""
    if not len(ascending):
        return np.zeros(resolution + 1, np.intp), np.zeros(resolution + 1, np.intp)
    # In integers, so that no rounding decides who is in a window.
    position = (len(ascending) - 1) * np.arange(resolution + 1)
    starts = ascending.searchsorted(ascending[-(-position // resolution)], "left")
    return starts, ascending.searchsorted(ascending[position // resolution], "right")


def windows_of(ascending: Array, resolution: int) -> Windows:
    """Return the windows of sorted values that hold no NaN. Untied variables share one object."""
    starts, stops = _quantile_rows(ascending, resolution)
    return _windows(starts.tobytes(), stops.tobytes())


@lru_cache(maxsize=64)
def _windows(starts: bytes, stops: bytes) -> Windows:
    # The edges come as bytes, which can be a cache's key.
    first, last = np.frombuffer(starts, np.intp), np.frombuffer(stops, np.intp)
    grid = grid_of(len(first) - 1)
    start = first[grid.low]
    # No row may lie between two quantiles. Such a window is empty.
    stop = np.maximum(last[grid.high], start)
    # One number for each (start, stop). The widest cells come first, so each window gets its
    # widest.
    _, widest, of_cell = np.unique(
        start * (last[-1] + 1) + stop, return_index=True, return_inverse=True
    )
    return Windows(grid, start[widest], stop[widest], widest, of_cell)


def window_bounds(ascending: Array, windows: Windows) -> tuple[Array, Array, Array]:
    """Return each window's least, median and greatest sorting value; NaN where it is empty."""
    # An empty window is pointed at row -1, which is this NaN.
    padded = np.append(ascending, np.nan)
    start, last = (np.where(windows.size > 0, row, -1) for row in (windows.start, windows.stop - 1))
    below, above = padded[(start + last) // 2], padded[(start + last + 1) // 2]
    # Halved first, since the sum of two huge values could overflow.
    return padded[start], below / 2 + above / 2, padded[last]


def members_of(groups: Array, count: int = 0) -> list[Array]:
    """Return the rows of each group, of `count` or more. They are numbered from 0; -1 is none."""
    order = np.argsort(groups, kind="stable")
    count = max(count, groups.max(initial=-1) + 1)
    return np.split(order, groups[order].searchsorted(np.arange(count)))[1:]


class Sample(NamedTuple):
    """Observations in the order of one sorting variable, and windows of that order.

    Window `w` holds ``values[order[start[w]:stop[w]]]``. Neighbours that share a start,
    with ascending stops, share their work.
    """

    values: Array
    """(observation, variable) float64, row-major, scaled by `headroom`."""
    order: Array
    start: Array
    stop: Array
    gaps: bool
    """Whether `values` may hold NaN in the rows of `order`."""
    min_size: int

    def columns(self) -> Array:
        """Return the values as (variable, sorted row)."""
        out = np.empty((self.values.shape[1], len(self.order)))
        for low in range(0, len(self.order), _ROWS_IN_CACHE):
            rows = slice(low, low + _ROWS_IN_CACHE)
            out[:, rows] = self.values.take(self.order[rows], axis=0).T
        return out
