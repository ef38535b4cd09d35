"""The scale on which populations at different levels are told apart, and a rough map of them.

Normal scores close the gap between two modes. *Levels* keep it: they are the values less their
wildest, on the scale of the whole table, so that a gene which is flat in one part counts little
there. A variable with a very long tail keeps only its order.
"""

import warnings

import numpy as np
from scipy.cluster.vq import kmeans2, vq
from scipy.special import ndtri

from mcax.kernels import Array

CLUSTERS, _CLUSTERINGS = 12, 8


class Levels:
    """Fitted to a sample of the whole table. Arrays are (observation, column), and have no gaps."""

    def __init__(self, values: Array, groups: Array, columns: Array, seed: list[int]) -> None:
        """Fit the scale, given each observation's group, and cluster some `columns`."""
        self._ascending, self._columns = np.sort(values.T), columns
        self._ends = [_ends(column) for column in self._ascending]
        unscaled = self._unscaled(values)
        self._means = np.tile(unscaled.mean(axis=0), (groups.max() + 2, 1))
        for group in np.unique(groups):
            self._means[group] = unscaled[groups == group].mean(axis=0)
        spread = (unscaled - self._means[groups]).std(axis=0)
        self._spread = np.where(spread > 1e-9, spread, np.inf)
        points, random = self.of(values, groups)[:, columns], np.random.default_rng(seed)
        count = min(CLUSTERS, len(np.unique(points, axis=0)))
        with warnings.catch_warnings(action="ignore"):  # That a cluster is empty does no harm.
            self._centres = [
                kmeans2(points, count, 20, minit="++", rng=random)[0] for _ in range(_CLUSTERINGS)
            ]

    def of(self, values: Array, groups: Array) -> Array:
        """Return some observations' levels, less the means of their groups."""
        return (
            self._unscaled(values) - self._means.take(groups, axis=0, mode="clip")
        ) / self._spread

    def clusters(self, levels: Array) -> Array:
        """Return (observation, clustering) k-means clusters. One clustering alone is too fickle."""
        points = levels[:, self._columns]
        return np.column_stack([vq(points, centres)[0] for centres in self._centres])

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
    low, high = np.quantile(ascending, [0.01, 0.99])
    if len(np.unique(detected := ascending[ascending > low])) > 20:
        least, middle, most = np.quantile(detected, [0.02, 0.5, 0.98])
        if most - middle > 4 * (middle - least):
            return None
    return low, high
