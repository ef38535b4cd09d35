"""A pandas index of all pairs, whose labels are made on demand.

Like a RangeIndex, `AllPairsIndex` answers lookups and selections by arithmetic. For anything else
it makes every label, and is then an ordinary index.
"""

from collections.abc import Hashable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from mcax.correlation import schema
from mcax.correlation.pairs.positions import AllPairs
from mcax.kernels import Array
from mcax.limits import check_memory

BYTES_PER_PAIR = 300
"""Roughly the memory that a pair's label takes, with its x, y and entry in an index."""


def pair_labels(names: Array, first: Array, second: Array) -> Array:
    """Return the labels of some pairs of the `names`."""
    parts = np.array([schema.quoted(name) for name in names], object)
    return (parts + "~")[first] + parts[second]


class AllPairsIndex(pd.Index):
    """The labels of all pairs of some `variables`."""

    variables: Array
    is_unique = True
    hasnans = False
    dtype = np.dtype(object)
    inferred_type = "string"

    def __new__(cls, variables: Array, name: Hashable = "pair") -> "AllPairsIndex":
        """Make the index, and none of its labels."""
        # pd.Index.__new__ would want the labels, so set what it sets by hand.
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
            return pd.Index(self._labels_at(key), name=self.name)
        key = np.asarray(key)
        if key.ndim == 0:
            return self[key[None]][0]
        if key.dtype == bool and key.shape == (len(self),):
            key = np.flatnonzero(key)
        is_whole = key.dtype.kind in "iu"
        if key.size and not (is_whole and -len(self) <= key.min() and key.max() < len(self)):
            raise IndexError(f"These are no positions among {len(self):,} pairs.")
        # Negative positions count from the end.
        return pd.Index(self._labels_at(key.astype(np.intp) % len(self)), name=self.name)

    def __contains__(self, label: Any) -> bool:
        return bool(self.get_indexer([label])[0] >= 0)

    def get_loc(self, label: Any) -> int:
        """Return a label's position."""
        if label not in self:
            raise KeyError(label)
        return int(self.get_indexer([label])[0])

    def get_indexer(self, target: Any, method: Any = None, *args: Any, **options: Any) -> Array:
        """Return the positions of some labels; -1 for those that are absent."""
        if method is not None:
            return super().get_indexer(target, method, *args, **options)
        if isinstance(target, AllPairsIndex) and self.equals(target):
            return np.arange(len(self))
        places = [self._places.get(name, -1) for label in target for name in schema.parts_of(label)]
        first, second = np.array(places, np.intp).reshape(-1, 2).T
        known = (first >= 0) & (first < second)  # "Y~X" is no label if X comes first.
        return np.where(known, AllPairs(len(self.variables)).position(first, second), -1)

    @cached_property
    def _places(self) -> dict[str | None, int]:
        return {schema.quoted(name): place for place, name in enumerate(self.variables)}

    def _labels_at(self, positions: slice | Array) -> Array:
        count = len(range(len(self))[positions] if isinstance(positions, slice) else positions)
        check_memory(
            BYTES_PER_PAIR * count,
            f"The labels of {count:,} pairs",
            "Select some first, as in result.sel(pair=['X~Y']), or take a triple with mcax.select.",
        )
        return pair_labels(self.variables, *AllPairs(len(self.variables))[positions])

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
