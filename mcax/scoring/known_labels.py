"""Measure how far a division of the observations only restates a label, such as the cell type.

It is Goodman and Kruskal's tau (1954), which is 0 for no relation and 1 for a perfect one. For n
observations with k labels, it is adjusted for chance as R^2 is::

    1 - (within / total) (n - 1) / (n - k)

where these are sums of squares of the side, taken as 0 or 1: within the labels, and over all.
"""

import numpy as np
import xarray as xr

from mcax.correlation.one_triple import label_codes
from mcax.kernels import Array

_OBSERVATIONS_PER_LABEL = 5  # A column with fewer on average names observations, not groups.


def grouping_labels(result: xr.Dataset) -> dict[str, Array]:
    """Return the `label_codes` of the columns that put the observations into groups."""
    limit = result.sizes["obs"] / _OBSERVATIONS_PER_LABEL
    return {name: codes for name, codes in label_codes(result).items() if 1 <= codes.max() < limit}


def explained(side: Array, codes: Array) -> float:
    """Return how far labels tell on which side observations lie, from 0 to 1.

    >>> rows = np.arange(100)
    >>> explained(rows < 50, rows // 25), explained(rows < 50, rows % 2)
    (1.0, 0.0)
    """
    sizes, inside = np.bincount(codes), np.bincount(codes, side)
    sizes, inside, n = sizes[sizes > 0], inside[sizes > 0], len(side)
    total = side.sum() * (1 - side.sum() / max(n, 1))
    if not total or n <= len(sizes):
        return 0.0
    within = (inside * (1 - inside / sizes)).sum()
    return max(0.0, float(1 - within / total * (n - 1) / (n - len(sizes))))
