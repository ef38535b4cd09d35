"""The triangle of windows, and the rows that each window holds."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from mcax.kernels.sample import Array


@dataclass(frozen=True, eq=False)
class Grid:
    """The windows at one resolution R. Window `k` spans quantiles ``low[k]/R`` to ``high[k]/R``."""

    resolution: int
    alpha: Array
    beta: Array
    low: Array
    high: Array
    cell: Array
    """Each window's flat position in an (alpha, beta) array."""

    @property
    def shape(self) -> tuple[int, int]:
        """The lengths of alpha and beta."""
        return len(self.alpha), len(self.beta)


@lru_cache(maxsize=8)
def grid_of(resolution: int) -> Grid:
    """Return the grid of a resolution, with the widest windows first.

    >>> grid = grid_of(4)
    >>> grid.alpha.tolist(), grid.beta.tolist()
    ([0.25, 0.5, 0.75], [0.5, 1.0])
    """
    widths = np.arange(resolution, 0, -2)
    low = np.concatenate([np.arange(resolution - width + 1) for width in widths])
    high = low + np.repeat(widths, resolution - widths + 1)
    centres, across = np.unique(low + high, return_inverse=True)
    cell = across * len(widths) + (high - low - 1) // 2
    return Grid(resolution, centres / (2 * resolution), widths[::-1] / resolution, low, high, cell)


@dataclass(frozen=True, eq=False)
class Windows:
    """The distinct row ranges of a grid's windows: ties make several windows hold the same rows."""

    grid: Grid
    start: Array
    stop: Array
    widest: Array
    """For each range, the widest of the grid's windows that hold it."""
    of_window: Array
    """For each of the grid's windows, its range."""

    @property
    def size(self) -> Array:
        """The number of rows in each range."""
        return self.stop - self.start

    def spread(self, values: Array, outside: float) -> Array:
        """Lay (..., range) values out as (..., alpha, beta)."""
        out = np.full((*values.shape[:-1], np.prod(self.grid.shape)), outside, values.dtype)
        out[..., self.grid.cell] = values[..., self.of_window]
        return out.reshape(*values.shape[:-1], *self.grid.shape)

    def collect(self, cells: Array) -> Array:
        """Turn (pair, alpha, beta) values into (range, pair)."""
        return np.ascontiguousarray(cells.reshape(len(cells), -1).T[self.grid.cell[self.widest]])


def edges_of(ascending: Array, resolution: int) -> tuple[Array, Array]:
    """Return the first row at or above each quantile ``k/R``, and the first row above it."""
    if not len(ascending):
        return np.zeros(resolution + 1, np.intp), np.zeros(resolution + 1, np.intp)
    # In integers, so that no rounding decides who is in a window.
    position = (len(ascending) - 1) * np.arange(resolution + 1)
    starts = ascending.searchsorted(ascending[-(-position // resolution)], "left")
    return starts, ascending.searchsorted(ascending[position // resolution], "right")


def windows_of(ascending: Array, resolution: int) -> Windows:
    """Return the windows of sorted values that hold no NaN. Untied variables share one object."""
    starts, stops = edges_of(ascending, resolution)
    return _windows(starts.tobytes(), stops.tobytes())


@lru_cache(maxsize=64)
def _windows(starts: bytes, stops: bytes) -> Windows:
    first, last = np.frombuffer(starts, np.intp), np.frombuffer(stops, np.intp)
    grid = grid_of(len(first) - 1)
    start = first[grid.low]
    stop = np.maximum(last[grid.high], start)
    _, widest, of_window = np.unique(
        start * (last[-1] + 1) + stop, return_index=True, return_inverse=True
    )
    return Windows(grid, start[widest], stop[widest], widest, of_window)


def window_bounds(ascending: Array, windows: Windows) -> tuple[Array, Array, Array]:
    """Return each range's least, median and greatest sorting value; NaN where it is empty."""
    padded = np.append(ascending, np.nan)
    start, last = (np.where(windows.size > 0, row, -1) for row in (windows.start, windows.stop - 1))
    below, above = padded[(start + last) // 2], padded[(start + last + 1) // 2]
    return padded[start], below / 2 + above / 2, padded[last]
