"""The work of one task: some pairs under one sorting variable."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mcax.correlation import blocks
from mcax.correlation.pairs.pieces import variables_of
from mcax.correlation.pairs.positions import AllPairs, ListedPairs
from mcax.correlation.study import Piece
from mcax.kernels import Array
from mcax.kernels.blas import single_threaded
from mcax.kernels.inference.contributions import spreads
from mcax.kernels.tiles import assemble
from mcax.scoring.describe import describe, groups_agreeing, rank_values
from mcax.scoring.fdr import Tally, tally_of
from mcax.scoring.hypotheses import TESTS
from mcax.scoring.hypotheses.task_pairs import TaskPairs
from mcax.scoring.hypotheses.triple_test import Outcome, TripleTest
from mcax.scoring.hypotheses.variables import SortedVariables
from mcax.scoring.job import Chunk, Job
from mcax.scoring.merging import PartialScores, contenders, joined_rows, merged, taken
from mcax.scoring.score_options import ScoreOptions


class Scored(NamedTuple):
    """One piece of a chunk, done."""

    at: Array
    """The positions of its pairs in the chunk."""
    scores: PartialScores
    r: Array | None
    """(pair, alpha, beta), if it was computed for a job that keeps its blocks."""


def score_chunk(
    job: Job, chunk: Chunk, pieces: list[Scored] | None, *given: Array
) -> PartialScores:
    """Return a chunk's scores. The arguments are those of `done_chunk`."""
    return done_chunk(job, chunk, pieces, *given)[0]


def done_chunk(
    job: Job, chunk: Chunk, pieces: list[Scored] | None, *given: Array
) -> tuple[PartialScores, tuple[Array, ...]]:
    """Return a chunk's scores, and the blocks that the job keeps.

    Its `pieces` are scored here, unless tasks of their own have done that. `given` are its blocks
    of `r` and of a method's own `p`. Without them, correlations come from the table.
    """
    if pieces is None:
        divided = job.divided(*job.pairs_in(chunk.pairs))
        pieces = [score_piece(job, chunk, at, *given) for at in divided]
    if computed := [(piece.at, piece.r) for piece in pieces if piece.r is not None]:
        given = (blocks.joined(computed),)
    if len(pieces) == 1:
        return pieces[0].scores, given
    scores = merged(job.options, *(piece.scores for piece in pieces))
    return scores._replace(rows=taken(scores.rows, np.argsort(scores.rows["pair"]))), given


@single_threaded()
def score_piece(job: Job, chunk: Chunk, at: Array, *given: Array) -> Scored:
    """Score the pairs at some positions of a chunk."""
    sort, (first, second) = chunk.sort, job.pairs_in(chunk.pairs)
    if is_part := len(at) < len(first):
        first, second = first[at], second[at]
    own = [block[0, at] if is_part else block[0] for block in given]
    task = _task_for(job, sort, first, second, f"{chunk.pairs_name}, {at[0]}, {len(at)}", *own)
    scores = scores_of(job, task, *roles(job, sort, first, second))
    scores.rows["pair"] = job.positions(chunk.pairs, at[scores.rows["pair"]])
    scores.rows["sort"] = np.full(len(scores.rows["pair"]), sort)
    return Scored(at, scores, task.r if job.keeps_blocks and not given else None)


def scores_of(job: Job, task: TaskPairs, scored: Array, circular: Array) -> PartialScores:
    """Return the scores of some pairs, given their `roles`. A row's ``pair`` counts among these."""
    options, wanted = job.options, np.arange(len(scored))
    if (
        job.levels and options.ranking
    ):  # Without enough survivors, the first triples fill the table.
        is_last_round = options.candidate_level in map(job.levels.get, options.ranking)
        wanted = np.flatnonzero(scored)[: options.top] if is_last_round else wanted[:0]
    rows = _tested(task, options, _chosen(options), wanted)
    rows = taken(rows, scored[rows["pair"]])
    rows["circular"] = circular[rows["pair"]]
    if callable(options.rank_by):
        rows["rank_value"] = np.full(len(rows["pair"]), np.nan)
        for stats in task.statistics(rows["pair"]):
            values = rank_values(options.rank_by, stats, task.windows)
            rows["rank_value"][rows["pair"].searchsorted(stats.pairs)] = values
    tallies = _tallies(job, rows, int(np.count_nonzero(scored & ~circular)))
    rows = taken(rows, contenders(rows, options))
    if not job.describes_last and len(rows["pair"]):
        rows |= _described(task.part(rows["pair"]), rows, job)
    has_p = task.p is None or not np.isnan(task.p).all()
    return PartialScores(rows, tallies, int(np.count_nonzero(scored)), has_p)


@single_threaded()
def pilot_rows(job: Job, sort: int, first: Array, second: Array) -> dict[str, Array]:
    """Test some pairs, and return the rows of those that could be flagged."""
    parts = []
    needed, first_own, second_own = variables_of(first, second)
    for at in job.divided(first, second):
        scored, circular = roles(job, sort, first[at], second[at])
        if job.needs_no_windows:
            own = job.study.only(needed, ListedPairs(first_own, second_own))
            variables = SortedVariables.in_chunks(own, sort)
            task = TaskPairs(variables, first_own[at], second_own[at], None, None, None, job.levels)
        else:
            task = task_of(job, sort, job.study.piece(first, second, at))
        rows = _tested(task, job.options, _chosen(job.options), np.arange(len(at)))
        parts.append(taken(rows, scored & ~circular))
    return joined_rows(*parts)


def _chosen(options: ScoreOptions) -> list[TripleTest]:
    return [test for test in TESTS if test.name in options.tests]


def roles(job: Job, sort: int, first: Array, second: Array) -> tuple[Array, Array]:
    """Tell which pairs make a triple with a sorting variable, and which of those are circular."""
    scored, circular = np.ones(len(first), bool), np.zeros(len(first), bool)
    for own in np.flatnonzero(job.study.used == job.study.sort_column[sort]):
        scored = (first != own) & (second != own)
    if (built_from := job.built_from.get(sort)) is not None:
        circular = built_from[first] | built_from[second]
    return scored, circular


def _tallies(job: Job, rows: dict[str, Array], count: int) -> dict[str, Tally]:
    """Tally the p-values of `count` triples. Those that have no row, or miss the level, have 1."""
    tallies, counted = {}, ~rows["circular"]
    for name in job.options.tests:
        log_p, large = rows[f"log_{name}"], rows[f"large_{name}"]
        large &= counted
        if name in job.levels:
            log_p = np.where(log_p > np.log(job.levels[name]), 0.0, log_p)
        tallies[name] = tally_of(log_p[counted], job.exact, count - int(counted.sum()))
        tallies[f"large_{name}"] = tally_of(log_p[large], job.exact)
    return tallies


def _task_for(
    job: Job, sort: int, first: Array, second: Array, name: str, *given: Array
) -> TaskPairs:
    """Return the pairs of one piece. Other tasks know them by a `name`."""
    if job.needs_no_windows and isinstance(job.study.pairs, AllPairs):
        variables = job.sorted_variables(job.study, sort, in_chunks=True)
        return TaskPairs(variables, first, second, None, None, None, job.levels)
    return task_of(job, sort, job.study.piece(first, second, np.arange(len(first))), name, *given)


@single_threaded()
def describe_rows(job: Job, rows: dict[str, Array]) -> dict[str, Array]:
    """Complete some rows of one sorting variable, from the table."""

    def completed(piece: Piece) -> dict[str, Array]:
        own = taken(rows, piece.at)
        return own | _described(task_of(job, int(rows["sort"][0]), piece), own, job)

    whole = joined_rows(*map(completed, job.study.pieces(*job.study.pairs[rows["pair"]])))
    return taken(whole, np.argsort(whole["pair"]))


def task_of(
    job: Job, sort: int, piece: Piece,
    shared_as: str | None = None, r: Array | None = None, p: Array | None = None,
) -> TaskPairs:  # fmt: skip
    """Return a piece under a sorting variable. Other tasks know its pairs as `shared_as`."""
    _, study, first, second = piece
    variables = job.sorted_variables(study, sort)
    correlator = variables.correlator
    if r is not None:
        r = np.require(r, requirements=["C", "W"])
    elif not job.streaming:
        r = assemble(correlator.tiles(first, second), variables.windows, len(first))

    # Sorting variables that use every row have the same spreads. A sieve leaves few that need one.
    shares = len(study.sort_column) > 1 and job.exact and "change" in job.options.tests
    shares &= not study.detrend and len(correlator.whole.order) == len(study.adjustment.usable)
    spread = None
    if shares and shared_as and study.method.is_checked:
        if shared_as not in job.shared_spreads:
            job.shared_spreads[shared_as] = spreads(variables.unsorted, first, second)
        spread = job.shared_spreads[shared_as]
    return TaskPairs(variables, first, second, spread, r, p, job.levels)


def _tested(
    task: TaskPairs, options: ScoreOptions, tests: Sequence[TripleTest], wanted: Array
) -> dict[str, Array]:
    """Run some tests. Return a row for each pair that a sieve lets through, or that is `wanted`."""
    outcomes: list[tuple[str, Array, Outcome]] = []
    if any(test.on_windows for test in tests):
        for stats in task.statistics(np.arange(len(task.first)), screen=True):
            outcomes += [
                (test.name, stats.pairs, test.on_windows(task, stats, options))
                for test in tests
                if test.on_windows
            ]
    for test in tests:
        if test.on_observations:
            outcomes += [(test.name, *found) for found in test.on_observations(task, options)]
    pairs = wanted
    if len(wanted) < len(task.first):
        has_row = np.zeros(len(task.first), bool)
        for some in (wanted, *(own for _, own, _ in outcomes)):
            has_row[some] = True
        pairs = np.flatnonzero(has_row)
    rows = {"pair": pairs}
    for test in tests:
        blank = {f"log_{test.name}": 0.0, f"large_{test.name}": False, **test.notes}
        rows |= {name: np.full(len(pairs), value) for name, value in blank.items()}
    for name, some, outcome in outcomes:
        at = some if len(pairs) == len(task.first) else pairs.searchsorted(some)
        columns = {f"log_{name}": outcome.log_p, f"large_{name}": outcome.large, **outcome.notes}
        for column, values in columns.items():
            rows[column][at] = values
    return rows


def _described(task: TaskPairs, rows: Mapping[str, Array], job: Job) -> dict[str, Array]:
    """Return the columns that describe a task's pairs, and any p-values that are lacking."""
    count, options, task = (
        len(task.first),
        job.options,
        replace(task, levels={}) if job.levels else task,
    )
    lacking = [
        test
        for test in TESTS
        if test.name not in options.tests or (job.levels and not rows[f"log_{test.name}"].all())
    ]
    columns = _tested(task, options, lacking, np.arange(count))
    del columns["pair"]
    for test in lacking:
        columns[f"large_{test.name}"] &= ~rows["circular"]
    rows = {**rows, **columns}
    for stats in task.statistics(np.arange(count)):
        at, found = stats.pairs, describe(task, stats, options)
        for test in TESTS:
            notes = {name: rows[name][at] for name in test.notes}
            found |= test.describe(task, stats, notes, options)
        if task.variables.groups is not None:
            ranges = {name: rows[name][at] for name in ("rewiring_min", "rewiring_max")}
            found["groups_agreeing"] = groups_agreeing(task, at, found | ranges)
        for name, values in found.items():
            columns.setdefault(name, np.empty(count, values.dtype))[at] = values
    return columns
