"""The coordinates `pair`, `x` and `y`. For all pairs of many variables they are made on demand."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from mcax.correlation.pairs.index import AllPairsIndex, pair_labels
from mcax.correlation.pairs.positions import AllPairs, ListedPairs, Pairs
from mcax.kernels import Array

MOST_LISTED = 100_000
"""Up to so many, all pairs get an ordinary index: 30 MB of labels. More are labelled on demand."""
PAIR_NAMES = ("pair", "x", "y")


def pair_arrays(pairs: Pairs, variables: Sequence[str] | Array) -> dict[str, Any]:
    """Return the three coordinates of some pairs of the variables."""
    names = np.array(variables, object)
    if isinstance(pairs, AllPairs) and len(pairs) > MOST_LISTED:
        x, y = (indexing.LazilyIndexedArray(_Side(names, side)) for side in range(2))
        return {"pair": AllPairsIndex(names), "x": x, "y": y}
    first, second = pairs[:]
    return {"pair": pair_labels(names, first, second), "x": names[first], "y": names[second]}


def has_all_pairs(result: xr.Dataset) -> bool:
    """Tell whether a result has all pairs of its variables, with labels that were never made."""
    names, index = result.variables["column"].values, result.indexes["pair"]
    if not (isinstance(index, AllPairsIndex) and np.array_equal(index.variables, names)):
        return False
    # x and y can be replaced or selected apart from the index, so each must be untouched too.
    for side, name in enumerate("xy"):
        data = result.variables[name]._data
        if not (isinstance(data, indexing.LazilyIndexedArray) and isinstance(data.array, _Side)):
            return False
        (key,) = data.key.tuple
        is_whole = isinstance(key, slice) and key.indices(len(index)) == (0, len(index), 1)
        if not (is_whole and data.array.side == side and np.array_equal(data.array.names, names)):
            return False
    return True


def have_same_pairs(result: xr.Dataset, other: xr.Dataset) -> bool:
    """Tell whether two results have the same pairs in the same order, making no label for it."""
    if not result.indexes["pair"].equals(other.indexes["pair"]):
        return False
    if has_all_pairs(result) and has_all_pairs(other):  # Comparing x and y would make them all.
        return True
    return all(np.array_equal(result.variables[name], other.variables[name]) for name in "xy")


def pairs_of(result: xr.Dataset) -> Pairs:
    """Return a result's pairs, as positions along `column`."""
    columns = result.indexes["column"]
    if has_all_pairs(result):
        return AllPairs(len(columns))
    return ListedPairs(*(columns.get_indexer(result.variables[name].values) for name in "xy"))


def paired_variables(result: xr.Dataset) -> pd.Index:
    """Return the variables that are in some pair."""
    columns = result.indexes["column"]
    return columns[pairs_of(result).partners(len(columns)) > 0]


def pairs_with(result: xr.Dataset, names: Collection[str], *, both: bool) -> Array:
    """Return the positions of the pairs that have one of some variables, or `both` among them."""
    is_named = result.indexes["column"].isin(list(names))
    pairs = pairs_of(result)
    if isinstance(pairs, ListedPairs):
        x, y = is_named[pairs.first], is_named[pairs.second]
        return np.flatnonzero(x & y if both else x | y)
    # All pairs may be too many to go through, so work out the positions of the wanted ones.
    named = np.flatnonzero(is_named)
    x, y = np.meshgrid(named, named if both else np.arange(len(is_named)))
    return np.unique(pairs.position(np.minimum(x, y), np.maximum(x, y))[x != y])


class _Side(BackendArray):
    """The first or the second name of all pairs."""

    def __init__(self, names: Array, side: int) -> None:
        self.names, self.side, self.pairs = names, side, AllPairs(len(names))
        self.shape, self.dtype = (len(self.pairs),), names.dtype

    def __getitem__(self, key: Any) -> Any:
        support = indexing.IndexingSupport.OUTER
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)

    def _read(self, key: tuple[Any]) -> Array:
        return np.asarray(self.names[self.pairs[key[0]][self.side]], object)
