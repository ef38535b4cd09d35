"""Between a `Table` and xarray: variables of a result that are read when they are indexed."""

from collections.abc import Callable
from typing import Any, Self

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from mcax.io.tables.stores import InMemory, Sliceable
from mcax.io.tables.table import Table
from mcax.kernels import Array


def lazily(read: Callable[[Array, Array], Array], shape: tuple[int, int]) -> Any:
    """Return data for a float64 variable. `read` is given ascending places along its two dims."""
    return indexing.LazilyIndexedArray(_Read(read, shape))


def as_data(table: Table) -> Any:
    """Return a table of `Inputs` as the data of a variable: lazy, or its own dense array."""
    if table.stays_lazy:
        return lazily(_TableReader(table), table.shape)
    return table.store.read(slice(None), slice(None))


def table_in(variable: xr.Variable) -> Table:
    """Return an (observation, variable) variable as a table, without reading or copying it."""
    data = variable._data
    if isinstance(data, np.ndarray):
        return Table.of(InMemory(data))
    reader = getattr(getattr(data, "array", None), "read", None)
    if isinstance(reader, _TableReader) and data.key.tuple == (slice(None),) * 2:  # type: ignore[union-attr]
        return reader.table
    return Table.of(Sliceable(variable if variable.chunks is None else data))


def is_lazy(variable: xr.Variable) -> bool:
    """Tell whether a variable's values are read on demand: from a file, or from a sparse matrix."""
    return isinstance(variable._data, indexing.LazilyIndexedArray)


class _TableReader:
    def __init__(self, table: Table) -> None:
        self.table = table

    def __call__(self, rows: Array, columns: Array) -> Array:
        whole = len(rows) == self.table.shape[0]
        return (self.table if whole else self.table.keep_rows(rows)).keep_columns(columns).dense()


class _Read(BackendArray):
    def __init__(self, read: Callable[[Array, Array], Array], shape: tuple[int, int]) -> None:
        self.read, self.shape, self.dtype = read, shape, np.dtype(np.float64)

    def __deepcopy__(self, memo: object) -> Self:
        return self

    def __getitem__(self, key: Any) -> Any:
        support = indexing.IndexingSupport.OUTER
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._selected)

    def _selected(self, key: tuple[Any, ...]) -> Array:
        wanted = [np.arange(length)[part] for length, part in zip(self.shape, key, strict=True)]
        distinct = [
            places if isinstance(part, slice) else np.unique(places)
            for places, part in zip(wanted, key, strict=True)
        ]
        if not all(map(len, distinct)):
            return np.empty([len(places) for places in wanted if places.ndim])
        values = self.read(*distinct)
        for axis in (1, 0):  # A single place drops its axis.
            if not np.array_equal(wanted[axis], distinct[axis]):
                values = values.take(distinct[axis].searchsorted(wanted[axis]), axis)
        return values
