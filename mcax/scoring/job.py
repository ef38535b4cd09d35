"""What all the tasks of scoring share, and how the triples are divided among them."""

import math
from dataclasses import dataclass, fields
from itertools import product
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

# These trade a task's memory against the work that each task repeats, and change no result.
_STREAMED_PAIRS = 2**19  # A task that keeps no block can take this many.
_STREAMED_VALUES = 2**24  # And this much of the table, which it copies several times.
_LEAST_SIDE = 256  # Variables along a side of its square of pairs, however tall the table is.
_MOST_SIDE = 1024
_ENOUGH_TASKS = 16  # A small run is divided into up to so many, to keep the cores busy.
_LEAST_PAIRS = 2**16  # But no task gets fewer pairs for that reason.
_FEW_SORTS = 2  # Up to so many sorted copies of the variables are kept for tasks to share.
# Below `FULL_TABLE`, screening for rewiring repays its pilot past both of these.
_LEAST_SCREENED = 50_000  # Triples.
_LEAST_SCREENED_WORK = 10**10  # Triples times observations.


def count_triples(result: xr.Dataset) -> int:
    """Return the number of triples whose sorting variable is neither x nor y."""
    sorts, columns = result.indexes["sort"], result.indexes["column"]
    with_itself = pairs_of(result).partners(len(columns))[columns.isin(sorts)].sum()
    return len(sorts) * result.sizes["pair"] - int(with_itself)


def is_long(result: xr.Dataset, options: ScoreOptions) -> bool:
    """Tell whether a run for rewiring alone has so many observations that it is screened."""
    triples = count_triples(result) if options.tests == ("rewiring",) else 0
    return triples > _LEAST_SCREENED and triples * result.sizes["obs"] > _LEAST_SCREENED_WORK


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
    """The study, the options and the strategy of a scoring run. It enters the graph once."""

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
    thresholds: dict[str, float]
    """Unless `exact`: each test's screening threshold, above which a triple may be given p = 1."""

    @classmethod
    def of(cls, result: xr.Dataset, options: ScoreOptions, *, keeps_blocks: bool) -> Self:
        """Return the job of scoring a result; `keeps_blocks` if the tasks also write `r`."""
        study, triples = Study.of(result), count_triples(result)
        can_recompute = study.method.streams and options.top is not None and is_uncomputed(result)
        built_from = result.variables["built_from"].values
        derived = np.flatnonzero(built_from.any(axis=1)).tolist()
        is_screened = triples > FULL_TABLE or (options.top is not None and is_long(result, options))
        return cls(
            study,
            options,
            built_from={sort: built_from[sort, study.used] for sort in derived},
            exact=not is_screened,
            streaming=can_recompute and not keeps_blocks,
            describes_last=can_recompute and triples > (options.top or 0),
            keeps_blocks=keeps_blocks,
            triples=triples,
            # The highest that they can be. A pilot may lower them.
            thresholds=dict.fromkeys(options.tests if is_screened else (), options.candidate_level),
        )

    @property
    def needs_no_windows(self) -> bool:
        """Whether tasks only screen for rewiring, and so never hold many variables in float64."""
        only_rewiring = self.options.tests == ("rewiring",) and self.options.by_rewiring
        is_screened = self.streaming and not self.exact
        return is_screened and only_rewiring and not self.study.method.reads_all_variables

    def pair_parts(self) -> list[slice | Square]:
        """Return the pairs that each task of a sorting variable takes, whatever the workers."""
        study, count = self.study, len(self.study.pairs)
        widest = min(max(_STREAMED_VALUES // (2 * study.table.shape[0]), _LEAST_SIDE), _MOST_SIDE)
        if self.needs_no_windows:
            widest = _MOST_SIDE
        if not self.streaming:  # Tasks must match the chunks of `r`.
            step = schema.pairs_per_chunk(study.resolution)
        elif isinstance(study.pairs, AllPairs) and len(study.used) > widest:
            # A square has the most pairs for its variables, each of which costs work of its own.
            # Its side is evened out, and rounded up to whole blocks of screening.
            across = math.ceil(len(study.used) / widest)
            side = math.ceil(len(study.used) / across / SIDE) * SIDE
            return list(study.pairs.squares(min(side, widest)))
        else:
            n_tasks = min(_ENOUGH_TASKS // len(study.sort_column), count // _LEAST_PAIRS)
            step = min(math.ceil(count / max(n_tasks, 1)), _STREAMED_PAIRS)
        return [slice(low, min(low + step, count)) for low in range(0, count, step)]

    def chunks(self) -> list[Chunk]:
        """Return the part of the result that each task takes."""
        sorts = range(len(self.study.sort_column))
        return [Chunk(sort, pairs) for sort, pairs in product(sorts, self.pair_parts())]

    def pairs_in(self, part: slice | Square) -> tuple[Array, Array]:
        """Return the two variables of a chunk's pairs. The last few answers are kept."""
        return self._recent.get(
            part, lambda: self.study.pairs[part] if isinstance(part, slice) else part.variables()
        )

    def positions(self, part: slice | Square, in_chunk: Array) -> Array:
        """Return where some of a chunk's pairs are among all."""
        if isinstance(part, slice):
            return part.start + in_chunk
        assert isinstance(self.study.pairs, AllPairs)
        first, second = self.pairs_in(part)
        return self.study.pairs.position(first[in_chunk], second[in_chunk])

    def divided(self, first: Array, second: Array) -> list[Array]:
        """Return the positions of the pairs in each piece."""
        if self.needs_no_windows and isinstance(self.study.pairs, AllPairs):
            return [np.arange(len(first))]  # `Prepared` bounds the memory by itself.
        return self.study.divided(first, second)

    def sorted_variables(self, study: Study, sort: int, in_chunks: bool = False) -> SortedVariables:
        """Return the variables of a piece's study in a sorting variable's order.

        With very few sorting variables, the tasks that need all variables share them.
        """
        make = SortedVariables.in_chunks if in_chunks else SortedVariables.of
        if study is not self.study or len(study.sort_column) > _FEW_SORTS:
            return make(study, sort)
        key = (sort, in_chunks)
        if key not in self._sorted:
            # If two threads get here, both go on with the copy that was stored first.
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
