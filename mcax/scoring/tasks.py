"""The work of one task: some pairs under one sorting variable."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mcax.analysis.study import Study
from mcax.kernels import Array
from mcax.kernels.blas import single_threaded
from mcax.kernels.inference.contrasts import size_classes
from mcax.kernels.tiles import assemble
from mcax.scoring.describe import describe, rank_values
from mcax.scoring.fdr import tally_of
from mcax.scoring.hypotheses import TESTS, shuffles
from mcax.scoring.hypotheses.correlations import TaskCorrelations
from mcax.scoring.merging import PartialScores, contenders, taken
from mcax.scoring.options import ScoreOptions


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

    @property
    def shares_spread(self) -> bool:
        """Whether one set of shuffles serves all sorting variables."""
        return not self.study.method.has_own_p and not self.study.detrend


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
) -> PartialScores:
    """Score a unit, from its blocks of `r` (and the user's `p`) or else from the table.

    `shuffled` is the pairs' shared spread or, with `detrend`, the rows in canonical order.
    """
    study, options = job.study, job.options
    task = _correlations(job, unit, shuffled, r, p)
    sort_column, built_from = study.sort_column[unit.sort], job.built_from[unit.sort]
    scored = (study.used[task.first] != sort_column) & (study.used[task.second] != sort_column)
    circular = built_from[task.first] | built_from[task.second]
    rows = {"pair": np.arange(len(scored)), "circular": circular} | _tested(task, job)
    if options.rank_by:
        rows["rank_value"] = np.full(len(scored), np.nan)
        for batch in task.batches(np.flatnonzero(scored)):
            rows["rank_value"][batch.pairs] = rank_values(options.rank_by, batch, task.windows)
    rows = taken(rows, scored)
    tallies = {}
    for test in TESTS:
        log_p, large = rows[f"log_{test.name}"], rows[f"large_{test.name}"]
        large &= ~rows["circular"]
        tallies[test.name] = tally_of(log_p[~rows["circular"]], job.exact)
        tallies[f"large_{test.name}"] = tally_of(log_p[large], job.exact)
    rows = taken(rows, contenders(rows, options))
    rows |= _described(task, rows["pair"], options)
    rows["pair"] += unit.pairs.start
    rows["sort"] = np.full(len(rows["pair"]), unit.sort)
    return PartialScores(rows, tallies, int(scored.sum()), p is None or not np.isnan(p).all())


def _tested(task: TaskCorrelations, job: Job) -> dict[str, Array]:
    """Run every test on every pair. A pair that the screen of a huge run dismisses gets p = 1."""
    count = len(task.first)
    rows = {f"log_{test.name}": np.zeros(count) for test in TESTS}
    rows |= {f"large_{test.name}": np.zeros(count, bool) for test in TESTS}
    screens = not job.exact and not task.estimator.method.has_own_p
    for batch in task.batches(np.arange(count), job.options.candidate_level if screens else None):
        for test in TESTS:
            log_p, large = test.run(task, batch, job.options)
            rows[f"log_{test.name}"][batch.pairs] = log_p
            rows[f"large_{test.name}"][batch.pairs] = large
    return rows


def _correlations(
    job: Job, unit: Unit, shuffled: Array | None, r: Array | None, p: Array | None
) -> TaskCorrelations:
    study = job.study
    estimator, windows = study.estimator(unit.sort)
    first, second = study.first[unit.pairs], study.second[unit.pairs]
    if r is not None:
        r = np.require(r[0], requirements=["C", "W"])
    elif not job.streaming:
        r = assemble(estimator.tiles(first, second), windows, len(first))
    if shuffled is None:
        spread = np.ones((len(first), size_classes(study.resolution)), np.float32)
    elif job.shares_spread:
        spread = shuffled
    else:  # Each sorting variable leaves other residuals, so it needs shuffles of its own.
        rows = shuffled[np.isin(shuffled, estimator.whole.order)]
        seed, every = job.options.seed, range(shuffles.SHUFFLES)
        spread = shuffles.spread_of(
            [shuffles.squares(study, estimator, rows, unit.pairs, seed, every)]
        )
    ascending = study.sort_values(unit.sort)[estimator.whole.order]
    p = None if p is None else p[0]
    return TaskCorrelations(estimator, windows, ascending, first, second, spread, r, p)


def _described(task: TaskCorrelations, pairs: Array, options: ScoreOptions) -> dict[str, Array]:
    """Return the columns that describe some pairs, whose positions ascend."""
    columns: dict[str, Array] = {}
    for batch in task.batches(pairs):
        rows = pairs.searchsorted(batch.pairs)
        for describer in (describe, *(test.describe for test in TESTS)):
            for name, values in describer(task, batch, options).items():
                columns.setdefault(name, np.empty(len(pairs), values.dtype))[rows] = values
    return columns
