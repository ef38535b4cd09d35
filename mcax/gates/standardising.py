"""The scale on which populations at different levels are told apart.

Normal scores close the gap between two modes. *Levels* keep it: they are the winsorised values, in
standard deviations of the whole table. A variable with a very long tail keeps only its order.
"""

import numpy as np
from scipy.special import ndtri

from mcax.kernels import Array

_WINSORISED = 0.01
_LONG_TAIL = 4  # The upper half of the values reaches so many times as far as the lower.
_FEW_VALUES = 20  # Fewer distinct values show no shape.


class Scale:
    """Fitted to a sample of the whole table. Arrays are (observation, column), and have no gaps."""

    def __init__(self, values: Array, members: list[Array]) -> None:
        """Fit the scale. Differences between the groups of `members` do not count as spread."""
        self._ascending = np.sort(values.T)
        self._ends = [_ends(column) for column in self._ascending]
        unscaled = self._unscaled(values)
        for rows in members:
            unscaled[rows] -= unscaled[rows].mean(axis=0)
        self._spread = np.where(np.ptp(unscaled, axis=0) > 1e-9, unscaled.std(axis=0), np.inf)

    def levels(self, values: Array) -> Array:
        """Return some observations' levels."""
        return self._unscaled(values) / self._spread

    def _unscaled(self, values: Array) -> Array:
        out = np.empty(values.shape)
        for place, (known, ends) in enumerate(zip(self._ascending, self._ends, strict=True)):
            column = values[:, place]
            if ends is None:
                rank = known.searchsorted(column) + known.searchsorted(column, "right")
                out[:, place] = ndtri((rank + 1) / (2 * len(known) + 2))
            else:
                out[:, place] = (column.clip(*ends) - ends[0]) / (ends[1] - ends[0] or 1.0)
        return out


def _ends(ascending: Array) -> tuple[float, float] | None:
    """Return where to clip a column; None if its tail is so long that only its order is of use."""
    low, high = np.quantile(ascending, [_WINSORISED, 1 - _WINSORISED])
    if len(np.unique(detected := ascending[ascending > low])) > _FEW_VALUES:
        least, middle, most = np.quantile(detected, [_WINSORISED, 0.5, 1 - _WINSORISED])
        if most - middle > _LONG_TAIL * (middle - least):
            return None
    return low, high
