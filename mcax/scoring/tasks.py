"""The work of one task: some pairs under one sorting variable."""

from collections.abc import Mapping, Sequence
from copy import copy

import numpy as np

from mcax.kernels import Array
from mcax.kernels.blas import single_threaded
from mcax.kernels.estimators.interface import Estimator
from mcax.kernels.inference.contributions import Columns, centred, spreads
from mcax.kernels.tiles import assemble
from mcax.scoring.describe import describe, groups_agreeing, rank_values
from mcax.scoring.fdr import tally_of
from mcax.scoring.hypotheses import TESTS
from mcax.scoring.hypotheses.correlations import TaskCorrelations
from mcax.scoring.hypotheses.interface import Outcome, TripleTest
from mcax.scoring.job import Job, Unit
from mcax.scoring.merging import PartialScores, contenders, merged, taken
from mcax.scoring.options import ScoreOptions

_FEW_SORTS = 2  # The tasks of so few share what they work out for each variable.
_MOST_SHARED = 2**26  # Pairs whose spreads are kept from one sorting variable to the next.


@single_threaded()
def score_unit(
    job: Job, unit: Unit, r: Array | None = None, p: Array | None = None
) -> PartialScores:
    """Score a unit, from its blocks of `r` (and a method's own `p`) or else from the table."""
    pairs, parts = job.pairs_in(unit), []
    step = job.pairs_at_once(*pairs[1:])
    for low in range(0, len(pairs[0]), step):
        at, name = slice(low, low + step), f"{unit.pairs_name}, {low}"
        blocks = (None if block is None else block[:, at] for block in (r, p))
        parts.append(_scored(job, unit.sort, [array[at] for array in pairs], name, *blocks))
    return merged(job.options, *parts) if len(parts) > 1 else parts[0]


def _scored(
    job: Job,
    sort: int,
    pairs: list[Array],
    name: str,
    r: Array | None = None,
    p: Array | None = None,
) -> PartialScores:
    """Score some of a unit's pairs, given as `Job.pairs_in` gives them."""
    study, options, (positions, first, second) = job.study, job.options, pairs
    task = _correlations(job, sort, first, second, name, r, p)
    is_sort, built_from = study.used == study.sort_column[sort], job.built_from[sort]
    scored = ~(is_sort[first] | is_sort[second])
    rows = {"pair": np.arange(len(scored)), "circular": built_from[first] | built_from[second]}
    rows |= _tested(task, options, screened=not job.exact)
    if callable(options.rank_by):
        rows["rank_value"] = np.full(len(scored), np.nan)
        for batch in task.batches(np.flatnonzero(scored)):
            rows["rank_value"][batch.pairs] = rank_values(options.rank_by, batch, task.windows)
    tallies, counted = {}, scored & ~rows["circular"]
    for test in TESTS:
        log_p, large = rows[f"log_{test.name}"], rows[f"large_{test.name}"]
        large &= counted
        tallies[test.name] = tally_of(log_p[counted], job.exact)
        tallies[f"large_{test.name}"] = tally_of(log_p[large], job.exact)
    rows = rows if scored.all() else taken(rows, scored)
    rows = taken(rows, contenders(rows, options))
    if not job.describes_last and len(rows["pair"]):
        rows |= _described(task.part(rows["pair"]), rows, job)
    rows |= {"pair": positions[rows["pair"]], "sort": np.full(len(rows["pair"]), sort)}
    return PartialScores(rows, tallies, int(scored.sum()), p is None or not np.isnan(p).all())


@single_threaded()
def describe_rows(job: Job, rows: dict[str, Array]) -> dict[str, Array]:
    """Complete some rows of one sorting variable, from the table."""
    task = _correlations(job, int(rows["sort"][0]), *job.study.pairs[rows["pair"]])
    return rows | _described(task, rows, job)


def _tested(
    task: TaskCorrelations,
    options: ScoreOptions,
    tests: Sequence[TripleTest] = TESTS,
    *,
    screened: bool,
) -> dict[str, Array]:
    """Run some tests on every pair. If `screened`, one that is no candidate may get p = 1."""
    count = len(task.first)
    rows = {f"log_{test.name}": np.zeros(count) for test in tests}
    rows |= {f"large_{test.name}": np.zeros(count, bool) for test in tests}
    rows |= {name: np.zeros(count, kind) for test in tests for name, kind in test.notes.items()}

    def record(name: str, pairs: Array | slice, outcome: Outcome) -> None:
        columns = {f"log_{name}": outcome.log_p, f"large_{name}": outcome.large, **outcome.notes}
        for column, values in columns.items():
            rows[column][pairs] = values

    screened &= not task.estimator.method.has_own_p
    level = options.candidate_level if screened else None
    has_windows = any(test.on_windows for test in tests)
    for batch in task.batches(np.arange(count), level) if has_windows else ():
        for test in tests:
            if test.on_windows:
                record(test.name, batch.pairs, test.on_windows(task, batch, options))
    for test in tests:
        if test.on_observations:
            record(test.name, slice(None), test.on_observations(task, options, screened))
    return rows


def _correlations(
    job: Job, sort: int, first: Array, second: Array,
    shared_as: str | None = None, r: Array | None = None, p: Array | None = None,
) -> TaskCorrelations:  # fmt: skip
    """Return some pairs under a sorting variable. Other tasks know them by the name `shared_as`."""
    study, first, second = job.study.for_pairs(first, second)
    estimator, windows = study.estimator(sort)
    if len(study.sort_column) > _FEW_SORTS:
        estimator = copy(estimator)  # So that what it remembers goes with the task.
    if r is not None:
        r = np.require(r[0], requirements=["C", "W"])
    elif not job.streaming:
        r = assemble(estimator.tiles(first, second), windows, len(first))

    # Sorting variables that use every row have the same spreads.
    shares = len(study.sort_column) > 1 and len(job.study.pairs) <= _MOST_SHARED
    shares &= not study.detrend and len(estimator.whole.order) == len(study.adjustable_rows())
    known = job.shared_spreads if shares and shared_as else {}
    if (name := shared_as or "") not in known:
        known[name] = _spreads(estimator, first, second)
    along, p = study.sort_values(sort), None if p is None else p[0]
    return TaskCorrelations(
        estimator, windows, along, first, second, known[name], r, p, study.groups
    )


def _spreads(estimator: Estimator, first: Array, second: Array) -> Array:
    """Return the change test's spreads."""
    if estimator.method.has_own_p:
        return np.ones(len(first), np.float32)

    def unsorted() -> Columns:
        rows = np.sort(estimator.whole.order)  # So that it does not matter which task comes first.
        whole = estimator.over(rows, np.array([0]), np.array([len(rows)]))
        return Columns.of(whole.contributing(centred))

    return spreads(estimator.remembered("unsorted", unsorted), first, second)


def _described(task: TaskCorrelations, rows: Mapping[str, Array], job: Job) -> dict[str, Array]:
    """Return the columns that describe a task's pairs, and any p-values that a screen left out."""
    count, options, columns = len(task.first), job.options, dict[str, Array]()
    if not job.exact:
        dismissed = [test for test in TESTS if not rows[f"log_{test.name}"].all()]
        columns = _tested(task, options, dismissed, screened=False)
        for test in dismissed:
            columns[f"large_{test.name}"] &= ~rows["circular"]
    rows = {**rows, **columns}
    for batch in task.batches(np.arange(count)):
        at, found = batch.pairs, describe(task, batch, options)
        for test in TESTS:
            notes = {name: rows[name][at] for name in test.notes}
            found |= test.describe(task, batch, notes, options)
        if task.groups is not None:
            ranges = {name: rows[name][at] for name in ("rewiring_min", "rewiring_max")}
            found["groups_agreeing"] = groups_agreeing(task, at, found | ranges)
        for name, values in found.items():
            columns.setdefault(name, np.empty(count, values.dtype))[at] = values
    return columns
