"""Which windows the change test compares, and how much each comparison weighs."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mcax.kernels.grid import Windows
from mcax.kernels.sample import Array


class Contrasts(NamedTuple):
    """What the tests need to know of one sorting variable's distinct windows."""

    share: Array
    """The share of the triangle that each window covers."""
    level: Array
    """For each window, the row of the shuffled spreads that is nearest to its size."""
    lower: Array
    upper: Array
    weight: Array


def levels_of(resolution: int) -> int:
    """Return the number of window widths that fit twice into the whole population."""
    return max(1, (resolution // 2 + resolution % 2) // 2)


@lru_cache(maxsize=64)
def contrasts_of(windows: Windows) -> Contrasts:
    """Pair each window at an edge with every window of its width that holds other rows.

    Half of the weight goes to the lowest against the highest windows.
    """
    grid, size = windows.grid, windows.size
    width = grid.high - grid.low
    # The windows of one width stand together in the grid, from the lowest to the highest.
    every = np.arange(len(width))
    lowest, highest = every - grid.low, every + grid.resolution - grid.high
    inner = grid.low > 0
    lower = windows.of_window[np.concatenate([lowest, every[inner]])]
    upper = windows.of_window[np.concatenate([every, highest[inner]])]
    outer = np.concatenate([every == highest, np.zeros(inner.sum(), bool)])
    # Windows are closed at both ends, so neighbours may share the one row on their border.
    apart = (windows.stop[lower] <= windows.start[upper] + 1) & (lower != upper)
    lower, upper, outer = lower[apart], upper[apart], outer[apart]
    weight = 1 / np.where(outer, outer.sum(), (~outer).sum())
    distinct, which = np.unique(lower * len(size) + upper, return_inverse=True)
    nominal = size / max(size.max(), 1) * grid.resolution
    level = np.rint((nominal - width.min()) / 2).clip(0, levels_of(grid.resolution) - 1)
    return Contrasts(
        share=(np.bincount(windows.of_window) / len(width)).astype(np.float32),
        level=level.astype(np.intp),
        lower=distinct // len(size),
        upper=distinct % len(size),
        weight=np.bincount(which, weight / weight.sum()).astype(np.float32),
    )
