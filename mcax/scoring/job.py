"""What all the tasks of scoring share, and how the triples are divided among them."""

import math
from dataclasses import dataclass, fields
from typing import Any, NamedTuple, Self

import numpy as np
import xarray as xr

from mcax.caching import Recent, cached
from mcax.correlation import schema
from mcax.correlation.origins import is_uncomputed
from mcax.correlation.pairs.coordinates import pairs_of
from mcax.correlation.pairs.positions import AllPairs, Square
from mcax.correlation.study import Study
from mcax.kernels import Array
from mcax.kernels.inference.prepared import SIDE
from mcax.scoring.hypotheses.variables import SortedVariables
from mcax.scoring.score_options import FULL_TABLE, ScoreOptions

_STREAMED_PAIRS = 2**19  # A task that keeps no block can take this many.
_STREAMED_VALUES = 2**24  # And this much of the table, which it copies several times.
_LEAST_SIDE, _MOST_SIDE = 256, 1024
_ENOUGH_TASKS, _LEAST_PAIRS = 16, 2**16
_FEW_SORTS = 2
_LEAST_SIEVED, _LONG = 50_000, 10**10  # Triples; and those times the observations.


def count_triples(result: xr.Dataset) -> int:
    """Return the number of triples whose sorting variable is neither x nor y."""
    sorts, columns = result.indexes["sort"], result.indexes["column"]
    own = pairs_of(result).partners(len(columns))[columns.isin(sorts)].sum()
    return len(sorts) * result.sizes["pair"] - int(own)


def is_long(result: xr.Dataset, options: ScoreOptions) -> bool:
    """Tell whether a run for rewiring alone is huge by its many observations."""
    triples = count_triples(result) if options.tests == ("rewiring",) else 0
    return triples > _LEAST_SIEVED and triples * result.sizes["obs"] > _LONG


class Chunk(NamedTuple):
    """A part of the result that is scored, and in an archive written, as one."""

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
    built_from: dict[int, Array]
    """For each sorting variable that is built from variables, a mask of those among the used."""
    exact: bool
    """Whether all triples are tested in full, and their p-values tallied unrounded."""
    streaming: bool
    """Whether tasks test correlations as they compute them, and keep no block."""
    describes_last: bool
    """Whether rows are only described once the best of all are known, from the table."""
    keeps_blocks: bool
    """Whether tasks return their blocks of `r`, for an archive."""
    triples: int
    levels: dict[str, float]
    """Unless `exact`: for each test, the p-value above which a triple may be given p = 1."""

    @classmethod
    def of(cls, result: xr.Dataset, options: ScoreOptions, *, keeps_blocks: bool) -> Self:
        """Return the job of scoring a result; `keeps_blocks` if the tasks also write `r`."""
        study, triples = Study.of(result), count_triples(result)
        can_redo = study.method.streams and options.top is not None and is_uncomputed(result)
        built_from = result.variables["built_from"].values
        derived = np.flatnonzero(built_from.any(axis=1)).tolist()
        is_sieved = triples > FULL_TABLE or (options.top is not None and is_long(result, options))
        return cls(
            study,
            options,
            built_from={sort: built_from[sort, study.used] for sort in derived},
            exact=not is_sieved,
            streaming=can_redo and not keeps_blocks,
            describes_last=can_redo and triples > (options.top or 0),
            keeps_blocks=keeps_blocks,
            triples=triples,
            levels=dict.fromkeys(options.tests * is_sieved, options.candidate_level),
        )

    @property
    def needs_no_windows(self) -> bool:
        """Whether tasks only sieve for rewiring, and so never hold many variables in float64."""
        is_sieved = self.streaming and not self.exact and self.options.ranking == ["rewiring"]
        return (
            is_sieved and len(self.options.tests) == 1 and not self.study.method.reads_all_variables
        )

    @property
    def side(self) -> int:
        """Side length, in variables, of a streaming task's square of pairs."""
        if self.needs_no_windows:
            return _MOST_SIDE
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
            side = math.ceil(len(study.used) / across)
            return list(study.pairs.squares(min(side + -side % SIDE, self.side)))
        else:
            wanted = min(_ENOUGH_TASKS // len(study.sort_column), count // _LEAST_PAIRS)
            step = min(math.ceil(count / max(wanted, 1)), _STREAMED_PAIRS)
        return [slice(low, min(low + step, count)) for low in range(0, count, step)]

    def chunks(self) -> list[Chunk]:
        """Return the part of the result that each task takes."""
        parts = self.pair_parts()
        return [
            Chunk(sort, pairs) for sort in range(len(self.study.sort_column)) for pairs in parts
        ]

    def pairs_in(self, part: slice | Square) -> tuple[Array, Array]:
        """Return the two variables of a chunk's pairs. The last few answers are kept."""
        return self._recent.get(
            part, lambda: self.study.pairs[part] if isinstance(part, slice) else part.variables()
        )

    def positions(self, part: slice | Square, at: Array) -> Array:
        """Return where some of a chunk's pairs are among all."""
        if isinstance(part, slice):
            return part.start + at
        assert isinstance(self.study.pairs, AllPairs)
        return self.study.pairs.position(*(own[at] for own in self.pairs_in(part)))

    def divided(self, first: Array, second: Array) -> list[Array]:
        """Return the positions of the pairs in each piece."""
        if self.needs_no_windows and isinstance(self.study.pairs, AllPairs):
            return [np.arange(len(first))]
        return self.study.divided(first, second)

    def sorted_variables(self, study: Study, sort: int, in_chunks: bool = False) -> SortedVariables:
        """Return the variables of a piece's study in a sorting variable's order.

        With very few sorting variables, the tasks that need all variables share them.
        """
        make = SortedVariables.in_chunks if in_chunks else SortedVariables.of
        if study is not self.study or len(study.sort_column) > _FEW_SORTS:
            return make(study, sort)
        if (key := (sort, in_chunks)) not in self._sorted:
            self._sorted.setdefault(key, make(study, sort))
        return self._sorted[key]

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}  # No caches.

    @cached
    def shared_spreads(self) -> dict[str, Array]:
        """The change test's spreads, by a name for their pairs, as far as tasks have kept them."""
        return {}

    @cached
    def _sorted(self) -> dict[tuple[int, bool], SortedVariables]:
        return {}

    @cached
    def _recent(self) -> Recent[tuple[Array, Array]]:
        return Recent(3)
