"""The two variables of each pair, as positions: listed, or for all pairs worked out on demand."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mcax.kernels import Array


class Square(NamedTuple):
    """Those of `AllPairs` whose first variable lies in one range, and whose second in another."""

    x: range
    y: range

    def variables(self) -> tuple[Array, Array]:
        """Return each pair's first and second variable, in the order of `AllPairs`."""
        x, y = np.arange(self.x.start, self.x.stop), np.arange(self.y.start, self.y.stop)
        if self.x.stop <= self.y.start:  # Off the diagonal, every combination is a pair.
            return x.repeat(len(y)), np.tile(y, len(x))
        first, second = np.nonzero(np.less.outer(x, y))
        return first + self.x.start, second + self.y.start


@dataclass(frozen=True, eq=False)
class ListedPairs:
    """Any pairs."""

    first: Array
    second: Array

    def __len__(self) -> int:
        return len(self.first)

    def __getitem__(self, key: slice | Array) -> tuple[Array, Array]:
        """Return the first and the second variable of the pairs at some positions."""
        return self.first[key], self.second[key]

    def partners(self, variables: int) -> Array:
        """Return the number of pairs that each variable is in."""
        return np.bincount(np.concatenate([self.first, self.second]), minlength=variables)


@dataclass(frozen=True)
class AllPairs:
    """Every pair of so many variables, in the order of `numpy.triu_indices`.

    >>> pairs = AllPairs(4)
    >>> first, second = pairs[2:4]
    >>> first.tolist(), second.tolist(), pairs.position(first, second).tolist()
    ([0, 1], [3, 2], [2, 3])
    """

    variables: int

    def __len__(self) -> int:
        return self.variables * (self.variables - 1) // 2

    def __getitem__(self, key: slice | Array) -> tuple[Array, Array]:
        """Return the first and the second variable of the pairs at some positions."""
        positions = np.arange(*key.indices(len(self))) if isinstance(key, slice) else key
        variables = np.arange(self.variables - 1)
        starts = self.position(variables, variables + 1)
        first = starts.searchsorted(positions, "right") - 1
        return first, positions - starts[first] + first + 1

    def partners(self, variables: int) -> Array:
        """Return the number of pairs that each variable is in."""
        return np.full(variables, variables - 1)

    def position(self, first: Array, second: Array) -> Array:
        """Return the positions of some pairs. Each one's first variable is the lesser."""
        # The rows of the triangle before `first` hold (n - 1) + (n - 2) + ... + (n - first) pairs.
        return first * (2 * self.variables - first - 1) // 2 + second - first - 1

    def squares(self, side: int) -> Iterator[Square]:
        """Divide the pairs into squares of at most `side` variables a side."""
        variables = range(self.variables)
        for x in variables[:-1:side]:
            for y in variables[x::side]:
                yield Square(variables[x : x + side], variables[y : y + side])


Pairs = ListedPairs | AllPairs
