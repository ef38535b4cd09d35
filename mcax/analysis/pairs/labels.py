"""The coordinates `pair`, `x` and `y`. For all pairs of many variables they are made on demand.

Like a RangeIndex, `AllPairsIndex` answers lookups and selections by arithmetic. For anything else
it makes every label, and is then an ordinary index.
"""

from collections.abc import Collection, Hashable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from mcax.analysis import schema
from mcax.analysis.pairs.positions import AllPairs, ListedPairs, Pairs
from mcax.kernels import Array
from mcax.limits import check_memory

MOST_LISTED = 100_000
"""Of all pairs, only so many are labelled at once."""
BYTES_PER_PAIR = 300
"""What labels and their indices take."""
PAIR_NAMES = ("pair", "x", "y")


def pair_arrays(pairs: Pairs, variables: Sequence[str] | Array) -> dict[str, Any]:
    """Return the three coordinates of some pairs of the variables."""
    names = np.array(variables, object)
    if isinstance(pairs, AllPairs) and len(pairs) > MOST_LISTED:
        x, y = (indexing.LazilyIndexedArray(_Side(names, side)) for side in range(2))
        return {"pair": AllPairsIndex(names), "x": x, "y": y}
    first, second = pairs[:]
    return {"pair": _labels(names, first, second), "x": names[first], "y": names[second]}


def has_all_pairs(result: xr.Dataset) -> bool:
    """Tell whether a result has all pairs of its variables, with labels that were never made."""
    names, index = result.variables["column"].values, result.indexes["pair"]
    if not (isinstance(index, AllPairsIndex) and np.array_equal(index.variables, names)):
        return False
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
    if has_all_pairs(result) and has_all_pairs(other):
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
    named, pairs = result.indexes["column"].isin(list(names)), pairs_of(result)
    if isinstance(pairs, ListedPairs):
        x, y = named[pairs.first], named[pairs.second]
        return np.flatnonzero(x & y if both else x | y)
    own, others = np.meshgrid(np.flatnonzero(named), np.flatnonzero(named | (not both)))
    return np.unique(
        pairs.position(np.minimum(own, others), np.maximum(own, others))[own != others]
    )


def _labels(names: Array, first: Array, second: Array) -> Array:
    parts = np.array([schema.quoted(name) for name in names], object)
    return (parts + "~")[first] + parts[second]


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


class AllPairsIndex(pd.Index):
    """The labels of all pairs of some `variables`."""

    variables: Array
    is_unique = True
    hasnans = False
    dtype = np.dtype(object)
    inferred_type = "string"

    def __new__(cls, variables: Array, name: Hashable = "pair") -> "AllPairsIndex":
        """Make the index, and none of its labels."""
        self = object.__new__(cls)
        self.variables, self._name, self._cache = variables, name, {}
        self._reset_identity()
        return self

    def __len__(self) -> int:
        return len(AllPairs(len(self.variables)))

    @property
    def size(self) -> int:
        """The number of pairs."""
        return len(self)

    def __repr__(self) -> str:
        return f"AllPairsIndex({self[0]!r} ... {self[-1]!r}, length={len(self)})"

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.variables, self.name)

    def _view(self) -> "AllPairsIndex":
        return type(self)(self.variables, self.name)

    def copy(self, name: Hashable = None, deep: bool = False) -> "AllPairsIndex":
        """Return the same labels, perhaps under another name."""
        return type(self)(self.variables, name or self.name)

    def equals(self, other: object) -> bool:
        """Tell whether another index has the same labels in the same order."""
        if isinstance(other, AllPairsIndex):
            return np.array_equal(self.variables, other.variables)
        return isinstance(other, pd.Index) and len(other) == len(self) and super().equals(other)

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, tuple) and len(key) == 1:
            (key,) = key
        if isinstance(key, slice):
            if key.indices(len(self)) == (0, len(self), 1):
                return self._view()
        elif np.ndim(key) == 0:
            return self[np.array([key])][0]
        elif (key := np.asarray(key)).dtype == bool and key.shape == (len(self),):
            key = np.flatnonzero(key)
        elif key.size and not (
            key.dtype.kind in "iu" and -len(self) <= key.min() and key.max() < len(self)
        ):
            raise IndexError(f"These are no positions among {len(self):,} pairs.")
        else:
            key = key.astype(np.intp) % len(self)
        return pd.Index(self._labels_at(key), name=self.name)

    def __contains__(self, label: Any) -> bool:
        return bool(self.get_indexer([label])[0] >= 0)

    def get_loc(self, label: Any) -> int:
        """Return a label's position."""
        if label not in self:
            raise KeyError(label)
        return int(self.get_indexer([label])[0])

    def get_indexer(
        self, target: Any, method: Any = None, limit: Any = None, tolerance: Any = None
    ) -> Array:
        """Return the positions of some labels; -1 for those that are absent."""
        if method is not None:
            return super().get_indexer(target, method, limit, tolerance)
        if isinstance(target, AllPairsIndex) and self.equals(target):
            return np.arange(len(self))
        places = [
            [self._places.get(part, -1) for part in schema.parts_of(label)] for label in target
        ]
        first, second = np.array(places, np.intp).reshape(-1, 2).T
        known = (first >= 0) & (first < second)
        return np.where(known, AllPairs(len(self.variables)).position(first, second), -1)

    def get_indexer_for(self, target: Any) -> Array:
        """Do what `get_indexer` does."""
        return self.get_indexer(target)

    @cached_property
    def _places(self) -> dict[str | None, int]:
        return {schema.quoted(name): place for place, name in enumerate(self.variables)}

    def _labels_at(self, at: slice | Array) -> Array:
        count = len(range(len(self))[at] if isinstance(at, slice) else at)
        check_memory(
            BYTES_PER_PAIR * count,
            f"The labels of {count:,} pairs",
            "Select some first, as in result.sel(pair=['X~Y']), or take a triple with mcax.select.",
        )
        return _labels(self.variables, *AllPairs(len(self.variables))[at])

    # What pandas makes from this index is an ordinary one, of these values.

    @cached_property
    def _data(self) -> Array:
        return self._labels_at(slice(None))

    @property
    def _constructor(self) -> type[pd.Index]:
        return pd.Index

    @classmethod
    def _simple_new(cls, *args: Any, **options: Any) -> pd.Index:
        return pd.Index._simple_new(*args, **options)
