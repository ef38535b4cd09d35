"""Between a `Table` and xarray: variables of a result that are read when they are indexed."""

from collections.abc import Callable
from functools import partial
from typing import Any, Self

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from mcax.io.tables.stores import InMemory, Sliceable
from mcax.io.tables.table import Table
from mcax.kernels import Array


def lazily(read: Callable[..., Array], shape: tuple[int, ...], dtype: Any = np.float64) -> Any:
    """Return data for an xarray variable, which call `read` when they are indexed.

    `read` is given an array of ascending positions for each dim, and returns that block.
    """
    return indexing.LazilyIndexedArray(_OnDemand(read, shape, dtype))


def as_data(table: Table) -> Any:
    """Return a table of `Inputs` as the data of a variable: lazy, or its own dense array."""
    if table.stays_lazy:
        return lazily(partial(_read_block, table), table.shape)
    return table.store.read(slice(None), slice(None))


def table_in(variable: xr.Variable) -> Table:
    """Return an (observation, variable) variable as a table, without reading or copying it."""
    data = variable._data
    if isinstance(data, np.ndarray):
        return Table.of(InMemory(data))
    reader = getattr(getattr(data, "array", None), "read", None)
    # Undo `as_data`, unless rows or columns were selected since: a sparse table then stays sparse.
    is_table = isinstance(reader, partial) and reader.func is _read_block
    if is_table and data.key.tuple == (slice(None), slice(None)):  # type: ignore[union-attr]
        return reader.args[0]  # type: ignore[union-attr]
    return Table.of(Sliceable(variable if variable.chunks is None else data))


def is_lazy(variable: xr.Variable) -> bool:
    """Tell whether a variable's values are read on demand: from a file, or from a sparse matrix."""
    return isinstance(variable._data, indexing.LazilyIndexedArray)


def _read_block(table: Table, rows: Array, columns: Array) -> Array:
    if len(rows) < table.shape[0]:
        table = table.keep_rows(rows)
    return table.keep_columns(columns).dense()


class _OnDemand(BackendArray):
    """The adapter between xarray's indexing and the `read` of `lazily`."""

    def __init__(self, read: Callable[..., Array], shape: tuple[int, ...], dtype: Any) -> None:
        self.read, self.shape, self.dtype = read, shape, np.dtype(dtype)

    def __deepcopy__(self, memo: object) -> Self:
        return self  # It cannot be written to, and may stand for gigabytes.

    def __getitem__(self, key: Any) -> Any:
        support = indexing.IndexingSupport.OUTER
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._select)

    def _select(self, key: tuple[Any, ...]) -> Array:
        """Read each wanted position once, then repeat and order them as the key asks."""
        wanted = [np.arange(length)[part] for length, part in zip(self.shape, key, strict=True)]
        distinct = [
            places if isinstance(part, slice) else np.unique(places)
            for places, part in zip(wanted, key, strict=True)
        ]
        if not all(map(len, distinct)):
            return np.empty([len(places) for places in wanted if places.ndim], self.dtype)
        values = self.read(*distinct)
        for axis in reversed(range(len(key))):  # Last first, since a scalar drops its axis.
            if not np.array_equal(wanted[axis], distinct[axis]):
                values = values.take(distinct[axis].searchsorted(wanted[axis]), axis)
        return values
