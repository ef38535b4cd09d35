"""Each window's size and range, worked out for a sorting variable when they are first read."""

from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from mcax.kernels import Array
from mcax.kernels.windows import grid_of, window_bounds, windows_of

_FIELDS = {"window_size": np.int32, "lower": np.float64, "median": np.float64, "upper": np.float64}


def window_arrays(sort_values: Any, resolution: int) -> dict[str, Any]:
    """Return the four (sort, alpha, beta) variables, given the data of `sort_values`."""
    sort_values = xr.Variable(("sort", "obs"), sort_values)
    known: dict[int, dict[str, Array]] = {}
    return {
        name: indexing.LazilyIndexedArray(_Bounds(name, sort_values, resolution, known))
        for name in _FIELDS
    }


class _Bounds(BackendArray):
    """One of the four variables. All four share `known`, so a sorting variable is sorted once."""

    def __init__(self, name: str, sort_values: xr.Variable, resolution: int, known: dict) -> None:
        self.name, self.sort_values, self.resolution, self.known = (
            name,
            sort_values,
            resolution,
            known,
        )
        self.shape = (len(sort_values), *grid_of(resolution).shape)
        self.dtype = np.dtype(_FIELDS[name])

    def __getitem__(self, key: Any) -> Any:
        support = indexing.IndexingSupport.OUTER_1VECTOR
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)

    def _read(self, key: tuple[Any, ...]) -> Array:
        sorts = np.arange(self.shape[0])[key[0]]
        out = np.empty((sorts.size, *self.shape[1:]), self.dtype)
        for row, sort in enumerate(sorts.ravel().tolist()):
            out[row] = self._of(sort)[self.name]
        return out[:, key[1]][..., key[2]][0 if sorts.ndim == 0 else ...]

    def _of(self, sort: int) -> dict[str, Array]:
        if sort not in self.known:
            values = self.sort_values[sort].values
            ascending = np.sort(values[~np.isnan(values)])
            windows = windows_of(ascending, self.resolution)
            bounds = windows.laid_out(np.stack(window_bounds(ascending, windows)), np.nan)
            self.known[sort] = dict(
                zip(_FIELDS, [windows.laid_out(windows.size, 0), *bounds], strict=True)
            )
        return self.known[sort]
