"""Does a division of the observations only restate a label column, such as the cell type?

A label *explains* it as far as knowing the label tells the side: Goodman and Kruskal's tau (1954),
which is 0 for no relation and 1 for a perfect one. What the number of labels would explain by
chance is taken off.
"""

import numpy as np
import xarray as xr

from mcax.correlation.one_triple import label_codes
from mcax.kernels import Array

_OBSERVATIONS_PER_LABEL = 5


def grouping_labels(result: xr.Dataset) -> dict[str, Array]:
    """Return the `label_codes` of the columns that put the observations into groups."""
    most = result.sizes["obs"] / _OBSERVATIONS_PER_LABEL
    return {name: own for name, own in label_codes(result).items() if 1 <= own.max() < most}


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
    left = (inside * (1 - inside / sizes)).sum()
    return max(0.0, float(1 - left / total * (n - 1) / (n - len(sizes))))
