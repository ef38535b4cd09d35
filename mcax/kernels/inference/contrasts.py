"""The pairs of windows that the change test compares, and their weights in its harmonic mean.

A *contrast* is two windows of one width that hold different observations, one of them at an end
of the sorting order. The choice and the weights are mcax's own; docs/validation.md has their power.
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
    grid, n_windows = windows.grid, len(windows.size)
    width = grid.high - grid.low
    # The windows of one width stand together in the grid, from the lowest to the highest.
    cells = np.arange(len(width))
    lowest, highest = cells - grid.low, cells + grid.resolution - grid.high
    inner = grid.low > 0
    # The lowest window against each of its width, then each of the others against the highest.
    lower = windows.of_cell[np.concatenate([lowest, cells[inner]])]
    upper = windows.of_cell[np.concatenate([cells, highest[inner]])]
    end_to_end = np.concatenate([cells == highest, np.zeros(inner.sum(), bool)])
    # Windows are closed at both ends, so neighbours may share the one row on their border.
    apart = (windows.stop[lower] <= windows.start[upper] + 1) & (lower != upper)
    lower, upper, end_to_end = lower[apart], upper[apart], end_to_end[apart]
    weight = 1 / np.where(end_to_end, end_to_end.sum(), (~end_to_end).sum())
    # With ties, several cells of the grid are one window. Their contrasts pool their weights.
    distinct, contrast_of = np.unique(lower * n_windows + upper, return_inverse=True)
    return Contrasts(
        share=(np.bincount(windows.of_cell) / len(width)).astype(np.float32),
        lower=distinct // n_windows,
        upper=distinct % n_windows,
        weight=np.bincount(contrast_of, weight / weight.sum()).astype(np.float32),
    )
