"""What all the tasks of scoring share, and how the triples are divided among them."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import xarray as xr

from mcax.analysis import schema
from mcax.analysis.origins import is_uncomputed
from mcax.analysis.pairs.labels import pairs_of
from mcax.analysis.pairs.positions import AllPairs, ListedPairs, Square
from mcax.analysis.study import Study
from mcax.kernels import Array
from mcax.scoring.options import FULL_TABLE, ScoreOptions

_STREAMED_PAIRS = 2**19  # A task that keeps no block can take this many.
_STREAMED_VALUES = 2**24  # And this much of the table, which it copies several times.
_LEAST_SIDE, _MOST_SIDE = 256, 1024
_ENOUGH_TASKS, _LEAST_PAIRS = 16, 2**16


def count_triples(result: xr.Dataset) -> int:
    """Return the number of triples whose sorting variable is neither x nor y."""
    sorts, columns = result.indexes["sort"], result.indexes["column"]
    own = pairs_of(result).partners(len(columns))[columns.isin(sorts)].sum()
    return len(sorts) * result.sizes["pair"] - int(own)


class Unit(NamedTuple):
    """The part of the result that one task takes."""

    sort: int
    pairs: slice | Square

    @property
    def at(self) -> tuple[slice, slice]:
        """Its slices along sort and pair. Only a task that keeps no block takes a square."""
        assert isinstance(self.pairs, slice)
        return slice(self.sort, self.sort + 1), self.pairs

    @property
    def pairs_name(self) -> str:
        """A name for its pairs, which no others of the job have."""
        if isinstance(self.pairs, Square):
            return f"{self.pairs.x.start}-{self.pairs.y.start}"
        return f"{self.pairs.start}-{self.pairs.stop}"


@dataclass(frozen=True, eq=False)
class Job:
    """What all tasks share. It enters the graph once."""

    study: Study
    options: ScoreOptions
    built_from: Array
    """(sort, used variable): whether a derived sorting variable is built from the variable."""
    exact: bool
    """Whether there are few enough triples to test them all and tally p-values unrounded."""
    streaming: bool
    """Whether tasks test correlations as they compute them, and keep no block."""
    describes_last: bool
    """Whether rows are only described once the best of all are known, from the table."""

    @classmethod
    def of(cls, result: xr.Dataset, options: ScoreOptions, *, keeps_blocks: bool) -> Self:
        """Return the job of scoring a result; `keeps_blocks` if the tasks also write `r`."""
        study, triples = Study.of(result), count_triples(result)
        can_redo = study.method.streams and options.top is not None and is_uncomputed(result)
        built_from = result.variables["built_from"].values
        return cls(
            study,
            options,
            built_from=built_from
            if len(study.used) == built_from.shape[1]
            else built_from[:, study.used],
            exact=triples <= FULL_TABLE,
            streaming=can_redo and not keeps_blocks,
            describes_last=can_redo and triples > (options.top or 0),
        )

    @property
    def side(self) -> int:
        """Half of the most variables that a task which keeps no block should work on."""
        return min(
            max(_STREAMED_VALUES // (2 * self.study.table.shape[0]), _LEAST_SIDE), _MOST_SIDE
        )

    def pair_parts(self) -> list[slice | Square]:
        """Return the pairs that each task of a sorting variable takes, whatever the workers."""
        study, count = self.study, len(self.study.pairs)
        if not self.streaming:
            step = schema.pairs_per_chunk(study.resolution)
        elif isinstance(study.pairs, AllPairs) and len(study.used) > self.side:
            # A square has the most pairs for its variables, each of which costs work of its own.
            across = math.ceil(len(study.used) / self.side)
            return list(study.pairs.squares(math.ceil(len(study.used) / across)))
        else:
            wanted = min(_ENOUGH_TASKS // len(study.sort_column), count // _LEAST_PAIRS)
            step = min(math.ceil(count / max(wanted, 1)), _STREAMED_PAIRS)
        return [slice(low, min(low + step, count)) for low in range(0, count, step)]

    def units(self) -> list[Unit]:
        """Return the part of the result that each task takes."""
        parts = self.pair_parts()
        return [Unit(sort, pairs) for sort in range(len(self.study.sort_column)) for pairs in parts]

    def pairs_in(self, unit: Unit) -> tuple[Array, Array, Array]:
        """Return the positions of a unit's pairs, which ascend, and their two variables."""
        pairs = self.study.pairs
        if isinstance(unit.pairs, slice):
            return np.arange(unit.pairs.start, unit.pairs.stop), *pairs[unit.pairs]
        assert isinstance(pairs, AllPairs)
        first, second = unit.pairs.variables()
        return pairs.position(first, second), first, second

    def pairs_at_once(self, first: Array, second: Array) -> int:
        """Return how many of a unit's pairs to score at a time.

        All, unless they are scattered over so many variables that copies of those would be large.
        """
        if len(self.study.used) <= 2 * self.side or self.study.method.reads_all_variables:
            return len(first)
        variables = np.count_nonzero(ListedPairs(first, second).partners(len(self.study.used)))
        return self.side if variables > max(2 * self.side, len(first) / 2) else len(first)

    @cached_property
    def shared_spreads(self) -> dict[str, Array]:
        """The change test's spreads, by a name for their pairs, as far as tasks have kept them."""
        return {}
