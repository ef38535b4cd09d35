"""Which windows does the change test compare, and how much does each comparison weigh?

A *contrast* is two windows of one width that hold different observations, one of them at an end
of the sorting order.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mcax.kernels import Array
from mcax.kernels.windows import Windows


class Contrasts(NamedTuple):
    """One sorting variable's contrasts. `lower`, `upper` and `weight` are (contrast,)."""

    share: Array
    """The share of the triangle that each window covers."""
    lower: Array
    upper: Array
    weight: Array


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
    lower = windows.of_cell[np.concatenate([lowest, every[inner]])]
    upper = windows.of_cell[np.concatenate([every, highest[inner]])]
    outer = np.concatenate([every == highest, np.zeros(inner.sum(), bool)])
    # Windows are closed at both ends, so neighbours may share the one row on their border.
    apart = (windows.stop[lower] <= windows.start[upper] + 1) & (lower != upper)
    lower, upper, outer = lower[apart], upper[apart], outer[apart]
    weight = 1 / np.where(outer, outer.sum(), (~outer).sum())
    distinct, which = np.unique(lower * len(size) + upper, return_inverse=True)
    return Contrasts(
        share=(np.bincount(windows.of_cell) / len(width)).astype(np.float32),
        lower=distinct // len(size),
        upper=distinct % len(size),
        weight=np.bincount(which, weight / weight.sum()).astype(np.float32),
    )
