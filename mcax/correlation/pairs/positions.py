"""Which two variables make each pair? All pairs of many variables are worked out, not listed."""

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
        x, y = (np.arange(own.start, own.stop) for own in self)
        if self.x.stop <= self.y.start:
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

    def __getitem__(self, at: slice | Array) -> tuple[Array, Array]:
        """Return the first and the second variable of the pairs at some positions."""
        return self.first[at], self.second[at]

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

    def __getitem__(self, at: slice | Array) -> tuple[Array, Array]:
        """Return the first and the second variable of the pairs at some positions."""
        positions = np.arange(*at.indices(len(self))) if isinstance(at, slice) else at
        every = np.arange(self.variables - 1)
        starts = self.position(every, every + 1)
        first = starts.searchsorted(positions, "right") - 1
        return first, positions - starts[first] + first + 1

    def partners(self, variables: int) -> Array:
        """Return the number of pairs that each variable is in."""
        return np.full(variables, variables - 1)

    def position(self, first: Array, second: Array) -> Array:
        """Return the positions of some pairs. Each one's first variable is the lesser."""
        return first * (2 * self.variables - first - 1) // 2 + second - first - 1

    def squares(self, side: int) -> Iterator[Square]:
        """Divide the pairs into squares of at most `side` variables a side."""
        every = range(self.variables)
        for x in every[:-1:side]:
            for y in every[x::side]:
                yield Square(every[x : x + side], every[y : y + side])


Pairs = ListedPairs | AllPairs
