"""The work of one task: some pairs under one sorting variable."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mcax.analysis.study import Study
from mcax.kernels import Array
from mcax.kernels.blas import single_threaded
from mcax.kernels.estimators.interface import Estimator
from mcax.kernels.inference.contributions import Columns, centred, spreads
from mcax.kernels.tiles import assemble
from mcax.scoring.describe import describe, groups_agreeing, rank_values
from mcax.scoring.fdr import tally_of
from mcax.scoring.hypotheses import TESTS
from mcax.scoring.hypotheses.correlations import TaskCorrelations
from mcax.scoring.hypotheses.interface import Outcome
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

    def spread(self, estimator: Estimator, pairs: slice) -> Array:
        """Return the change test's spreads. Sorting variables that use every row share them."""
        study = self.study
        first, second = study.first[pairs], study.second[pairs]
        if study.method.has_own_p:
            return np.ones(len(first), np.float32)
        shared = not study.detrend and len(estimator.whole.order) == len(study.adjustable_rows())
        if not shared or pairs.start not in self._spreads:
            # In the table's order, so that it does not matter which task comes first.
            rows = np.sort(estimator.whole.order)
            unsorted = estimator.over(rows, np.array([0]), np.array([len(rows)]))
            found = spreads(Columns.of(unsorted.contributing(centred)), first, second)
            if not shared:
                return found
            self._spreads[pairs.start] = found
        return self._spreads[pairs.start]

    @cached_property
    def _spreads(self) -> dict[int, Array]:
        return {}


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
    job: Job, unit: Unit, r: Array | None = None, p: Array | None = None
) -> PartialScores:
    """Score a unit, from its blocks of `r` (and a method's own `p`) or else from the table."""
    study, options = job.study, job.options
    task = _correlations(job, unit, r, p)
    sort_column, built_from = study.sort_column[unit.sort], job.built_from[unit.sort]
    scored = (study.used[task.first] != sort_column) & (study.used[task.second] != sort_column)
    circular = built_from[task.first] | built_from[task.second]
    rows = {"pair": np.arange(len(scored)), "circular": circular} | _tested(task, job)
    if callable(options.rank_by):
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
    rows |= _described(task, rows, options)
    rows["pair"] += unit.pairs.start
    rows["sort"] = np.full(len(rows["pair"]), unit.sort)
    return PartialScores(rows, tallies, int(scored.sum()), p is None or not np.isnan(p).all())


def _tested(task: TaskCorrelations, job: Job) -> dict[str, Array]:
    """Run every test on every pair. A pair that the screen of a huge run dismisses gets p = 1."""
    count = len(task.first)
    rows = {f"log_{test.name}": np.zeros(count) for test in TESTS}
    rows |= {f"large_{test.name}": np.zeros(count, bool) for test in TESTS}
    rows |= {name: np.zeros(count, kind) for test in TESTS for name, kind in test.notes.items()}

    def record(name: str, pairs: Array | slice, outcome: Outcome) -> None:
        columns = {f"log_{name}": outcome.log_p, f"large_{name}": outcome.large, **outcome.notes}
        for column, values in columns.items():
            rows[column][pairs] = values

    screens = not job.exact and not task.estimator.method.has_own_p
    level = job.options.candidate_level if screens else None
    for batch in task.batches(np.arange(count), level):
        for test in TESTS:
            if test.on_windows:
                record(test.name, batch.pairs, test.on_windows(task, batch, job.options))
    for test in TESTS:
        if test.on_observations:
            record(test.name, slice(None), test.on_observations(task, job.options))
    return rows


def _correlations(job: Job, unit: Unit, r: Array | None, p: Array | None) -> TaskCorrelations:
    study = job.study
    estimator, windows = study.estimator(unit.sort)
    first, second = study.first[unit.pairs], study.second[unit.pairs]
    if r is not None:
        r = np.require(r[0], requirements=["C", "W"])
    elif not job.streaming:
        r = assemble(estimator.tiles(first, second), windows, len(first))
    along, spread = study.sort_values(unit.sort), job.spread(estimator, unit.pairs)
    p = None if p is None else p[0]
    return TaskCorrelations(estimator, windows, along, first, second, spread, r, p, study.groups)


def _described(
    task: TaskCorrelations, rows: Mapping[str, Array], options: ScoreOptions
) -> dict[str, Array]:
    """Return the columns that describe some rows, whose pairs ascend."""
    pairs, columns = rows["pair"], dict[str, Array]()
    for batch in task.batches(pairs):
        at = pairs.searchsorted(batch.pairs)
        found = describe(task, batch, options)
        for test in TESTS:
            notes = {name: rows[name][at] for name in test.notes}
            found |= test.describe(task, batch, notes, options)
        if task.groups is not None:
            ranges = {name: rows[name][at] for name in ("rewiring_min", "rewiring_max")}
            found["groups_agreeing"] = groups_agreeing(task, batch.pairs, found | ranges)
        for name, values in found.items():
            columns.setdefault(name, np.empty(len(pairs), values.dtype))[at] = values
    return columns
