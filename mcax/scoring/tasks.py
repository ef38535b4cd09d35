"""The work of one task: some pairs under one sorting variable."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mcax.analysis import schema
from mcax.analysis.study import Study
from mcax.kernels.blas import single_threaded
from mcax.kernels.contrasts import levels_of
from mcax.kernels.cube import assemble
from mcax.kernels.grid import window_bounds
from mcax.kernels.sample import Array
from mcax.scoring import shuffles
from mcax.scoring.batches import Source
from mcax.scoring.checks import test_pairs
from mcax.scoring.description import describe, rank_values
from mcax.scoring.options import Options
from mcax.scoring.parts import Part, contenders, taken
from mcax.scoring.tally import tally_of


@dataclass(frozen=True, eq=False)
class Job:
    """What all tasks share. It enters the graph once."""

    study: Study
    options: Options
    built_from: Array
    """(sort, used variable)."""
    exact: bool
    """Whether there are few enough triples to test them all and tally p-values unrounded."""
    streaming: bool
    """Whether tasks test correlations as they compute them, and keep no block."""

    @property
    def shares_spread(self) -> bool:
        """Whether one set of shuffles serves all sorting variables."""
        return self.study.method != schema.FUNCTION and not self.study.detrend


class Unit(NamedTuple):
    """The part of the result that one task takes."""

    sort: int
    pairs: slice

    @property
    def at(self) -> tuple[slice, slice]:
        """Its slices along sort and pair."""
        return slice(self.sort, self.sort + 1), self.pairs


@single_threaded()
def score_unit(
    job: Job, unit: Unit, shuffled: Array | None, r: Array | None = None, p: Array | None = None
) -> Part:
    """Score a unit, from its blocks of `r` (and the user's `p`) or else from the table.

    `shuffled` is the pairs' shared spread or, with `detrend`, the rows in canonical order.
    """
    study, options = job.study, job.options
    source = _source(job, unit, shuffled, r, p)
    columns = study.used[source.first], study.used[source.second]
    scored = (columns[0] != study.sort_column[unit.sort]) & (
        columns[1] != study.sort_column[unit.sort]
    )
    built_from = job.built_from[unit.sort]
    rows = test_pairs(source, options, screen=not job.exact and p is None)._asdict()
    rows["pair"] = np.arange(len(scored))
    rows["circular"] = built_from[source.first] | built_from[source.second]
    rows["strong"] &= ~rows["circular"]
    if options.rank_by:
        rows["rank_value"] = np.full(len(scored), np.nan)
        for batch in source.gathered(source.tiles(np.flatnonzero(scored))):
            rows["rank_value"][batch.pairs] = rank_values(options.rank_by, batch, source.windows)
    rows = taken(rows, scored)
    counted = ~rows["circular"]
    tallies = {
        "opposing": tally_of(rows["log_opposing"][counted], job.exact),
        "change": tally_of(rows["log_change"][counted], job.exact),
        "strong": tally_of(rows["log_opposing"][rows["strong"]], job.exact),
    }
    rows = taken(rows, contenders(rows, options))
    rows |= _described(source, rows["pair"], study.sort_values(unit.sort), options.level)
    rows["pair"] += unit.pairs.start
    rows["sort"] = np.full(len(rows["pair"]), unit.sort)
    return Part(rows, tallies, int(scored.sum()), p is None or not np.isnan(p).all())


def _source(
    job: Job, unit: Unit, shuffled: Array | None, r: Array | None, p: Array | None
) -> Source:
    study = job.study
    estimator, windows = study.estimator(unit.sort)
    first, second = study.first[unit.pairs], study.second[unit.pairs]
    if r is not None:
        r = np.require(r[0], requirements=["C", "W"])
    elif not job.streaming:
        r = assemble(estimator.tiles(first, second), windows, len(first))
    if shuffled is None:
        spread = np.ones((len(first), levels_of(study.resolution)), np.float32)
    elif job.shares_spread:
        spread = shuffled
    else:  # Each sorting variable leaves other residuals, so it needs shuffles of its own.
        rows = shuffled[np.isin(shuffled, estimator.whole.order)]
        seed, every = job.options.seed, range(shuffles.SHUFFLES)
        spread = shuffles.spread_of(
            [shuffles.squares(study, estimator, rows, unit.pairs, seed, every)]
        )
    return Source(estimator, windows, first, second, spread, r, None if p is None else p[0])


def _described(source: Source, pairs: Array, along: Array, level: float) -> dict[str, Array]:
    bounds = np.stack(window_bounds(along[source.estimator.whole.order], source.windows))
    columns: dict[str, Array] = {}
    for batch in source.gathered(source.tiles(pairs)):
        rows = pairs.searchsorted(batch.pairs)
        for name, values in describe(source, batch, bounds, level).items():
            columns.setdefault(name, np.empty(len(pairs), values.dtype))[rows] = values
    return columns
