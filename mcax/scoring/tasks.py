"""The work of one task: some pairs under one sorting variable.

A task tests its pairs, tallies their p-values, drops the rows that cannot be among the best, and
describes the rest. `rows` is always a table as a dict of columns, as in `PartialScores`.
"""

from collections.abc import Collection, Mapping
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
from mcax.scoring.hypotheses.triple_test import Outcome
from mcax.scoring.hypotheses.variables import SortedVariables
from mcax.scoring.job import Chunk, Job
from mcax.scoring.merging import PartialScores, contenders, joined_rows, merged, taken
from mcax.scoring.score_options import ScoreOptions


class Scored(NamedTuple):
    """The scores of one piece of a chunk."""

    positions: Array
    """(pair,): where its pairs are in the chunk."""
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
        pieces = [score_piece(job, chunk, positions, *given) for positions in divided]
    computed = [(piece.positions, piece.r) for piece in pieces if piece.r is not None]
    if computed:
        given = (blocks.joined(computed),)
    if len(pieces) == 1:
        return pieces[0].scores, given
    scores = merged(job.options, *(piece.scores for piece in pieces))
    return scores._replace(rows=taken(scores.rows, np.argsort(scores.rows["pair"]))), given


@single_threaded()
def score_piece(job: Job, chunk: Chunk, positions: Array, *given: Array) -> Scored:
    """Score the pairs at some positions of a chunk."""
    first, second = job.pairs_in(chunk.pairs)
    # A slice spares a copy where the piece is the whole chunk.
    in_piece = positions if len(positions) < len(first) else slice(None)
    first, second = first[in_piece], second[in_piece]
    if job.needs_no_windows and isinstance(job.study.pairs, AllPairs):
        variables = job.sorted_variables(job.study, chunk.sort, in_chunks=True)
        task = TaskPairs(variables, first, second, thresholds=job.thresholds)
    else:
        piece = job.study.piece(first, second, np.arange(len(first)))
        name = f"{chunk.pairs_name}, {positions[0]}, {len(positions)}"
        task = task_of(job, chunk.sort, piece, name, *(block[0, in_piece] for block in given))
    scores = _scores_of(job, task, *_triple_masks(job, chunk.sort, first, second))
    scores.rows["pair"] = job.positions(chunk.pairs, positions[scores.rows["pair"]])
    scores.rows["sort"] = np.full(len(scores.rows["pair"]), chunk.sort)
    return Scored(positions, scores, task.r if job.keeps_blocks and not given else None)


def _scores_of(job: Job, task: TaskPairs, is_triple: Array, circular: Array) -> PartialScores:
    """Return the scores of a task's pairs, given their `_triple_masks`.

    A row's ``pair`` is its position among those pairs.
    """
    options = job.options
    # 1. Test. Screening leaves most pairs without a row. If no threshold can rise any more, there
    # may be too few survivors, and the first triples are kept to fill the table.
    required = np.arange(len(is_triple))
    if job.thresholds and options.ranking:
        is_last_round = any(job.thresholds[t] == options.candidate_level for t in options.ranking)
        required = np.flatnonzero(is_triple)[: options.top] if is_last_round else required[:0]
    rows = _run_tests(task, options, options.tests, required)
    rows = taken(rows, is_triple[rows["pair"]])
    rows["circular"] = circular[rows["pair"]]
    if callable(options.rank_by):
        rows["rank_value"] = np.full(len(rows["pair"]), np.nan)
        for stats in task.statistics(rows["pair"]):
            values = rank_values(options.rank_by, stats, task.windows)
            rows["rank_value"][rows["pair"].searchsorted(stats.pairs)] = values

    # 2. Tally all p-values before any row is dropped, so that q-values count every triple.
    tallies = _tallies(job, rows, int(np.count_nonzero(is_triple & ~circular)))
    rows = taken(rows, contenders(rows, options))

    # 3. Describe the rows that are left, unless that can wait until the best of all are known.
    if not job.describes_last and len(rows["pair"]):
        rows |= _describing_columns(task.part(rows["pair"]), rows, job)
    has_p = task.p is None or not np.isnan(task.p).all()
    return PartialScores(rows, tallies, int(np.count_nonzero(is_triple)), has_p)


@single_threaded()
def pilot_rows(job: Job, sort: int, first: Array, second: Array) -> dict[str, Array]:
    """Test some pairs, and return the rows of those that could be flagged."""
    parts = []
    needed, xs, ys = variables_of(first, second)
    for positions in job.divided(first, second):
        if job.needs_no_windows:
            variables = SortedVariables.in_chunks(job.study.only(needed, ListedPairs(xs, ys)), sort)
            task = TaskPairs(variables, xs[positions], ys[positions], thresholds=job.thresholds)
        else:
            task = task_of(job, sort, job.study.piece(first, second, positions))
        rows = _run_tests(task, job.options, job.options.tests, np.arange(len(positions)))
        is_triple, circular = _triple_masks(job, sort, first[positions], second[positions])
        parts.append(taken(rows, is_triple & ~circular))
    return joined_rows(*parts)


@single_threaded()
def describe_rows(job: Job, rows: dict[str, Array]) -> dict[str, Array]:
    """Add the describing columns to some rows of one sorting variable, from the table."""

    # A function, so that each piece's variables are freed before the next are read.
    def described(piece: Piece) -> dict[str, Array]:
        part = taken(rows, piece.at)
        return part | _describing_columns(task_of(job, int(rows["sort"][0]), piece), part, job)

    joined = joined_rows(*map(described, job.study.pieces(*job.study.pairs[rows["pair"]])))
    return taken(joined, np.argsort(joined["pair"]))


def _triple_masks(job: Job, sort: int, first: Array, second: Array) -> tuple[Array, Array]:
    """Return (pair,) masks: which make a triple with a sorting variable, and which are circular."""
    is_triple, circular = np.ones(len(first), bool), np.zeros(len(first), bool)
    for variable in np.flatnonzero(job.study.used == job.study.sort_column[sort]):  # One, or none.
        is_triple = (first != variable) & (second != variable)
    if sort in job.built_from:
        circular = job.built_from[sort][first] | job.built_from[sort][second]
    return is_triple, circular


def task_of(
    job: Job, sort: int, piece: Piece,
    shared_as: str | None = None, r: Array | None = None, p: Array | None = None,
) -> TaskPairs:  # fmt: skip
    """Return a piece under a sorting variable. Other tasks know its pairs as `shared_as`."""
    _, study, first, second = piece
    variables = job.sorted_variables(study, sort)
    if r is not None:
        r = np.require(r, requirements=["C", "W"])  # Any other layout would be compiled anew.
    elif not job.streaming:
        r = assemble(variables.correlator.tiles(first, second), variables.windows, len(first))

    # The change test's spreads ignore the order, so sorting variables that use every row can share
    # them. That does not pay after screening, which leaves few pairs that need one.
    pays = len(study.sort_column) > 1 and job.exact and "change" in job.options.tests
    uses_all_rows = len(variables.correlator.whole.order) == len(study.adjustment.usable)
    spread = None
    if shared_as and pays and uses_all_rows and not study.detrend and study.method.is_checked:
        if shared_as not in job.shared_spreads:
            job.shared_spreads[shared_as] = spreads(variables.unsorted, first, second)
        spread = job.shared_spreads[shared_as]
    return TaskPairs(variables, first, second, spread, r, p, job.thresholds)


def _run_tests(
    task: TaskPairs, options: ScoreOptions, names: Collection[str], required: Array
) -> dict[str, Array]:
    """Run the named tests. Return a row for each pair that passes screening, or is `required`."""
    tests, n_pairs = [test for test in TESTS if test.name in names], len(task.first)
    # 1. Collect the outcomes. The tests of windows share one pass over the correlations.
    outcomes: list[tuple[str, Array, Outcome]] = []
    on_windows = {test.name: test.on_windows for test in tests if test.on_windows}
    for stats in task.statistics(np.arange(n_pairs), screen=True) if on_windows else ():
        for name, run in on_windows.items():
            outcomes.append((name, stats.pairs, run(task, stats, options)))
    for test in tests:
        if test.on_observations:
            outcomes += [(test.name, *tested) for tested in test.on_observations(task, options)]

    # 2. Make rows that say p = 1, and write the outcomes over them.
    has_row = np.zeros(n_pairs, bool)
    has_row[required] = True
    for _, pairs, _ in outcomes:
        has_row[pairs] = True
    rows = {"pair": np.flatnonzero(has_row)}
    n_rows = len(rows["pair"])
    for test in tests:
        untested = {f"log_{test.name}": 0.0, f"large_{test.name}": False, **test.notes}
        rows |= {column: np.full(n_rows, value) for column, value in untested.items()}
    for name, pairs, outcome in outcomes:
        places = pairs if n_rows == n_pairs else rows["pair"].searchsorted(pairs)
        columns = {f"log_{name}": outcome.log_p, f"large_{name}": outcome.large, **outcome.notes}
        for column, values in columns.items():
            rows[column][places] = values
    return rows


def _tallies(job: Job, rows: dict[str, Array], count: int) -> dict[str, Tally]:
    """Tally the p-values of `count` triples. Those that have no row count as p = 1."""
    tallies, counted = {}, ~rows["circular"]
    for name in job.options.tests:
        log_p, large = rows[f"log_{name}"], rows[f"large_{name}"]
        large &= counted  # In place, so that no circular row is ever flagged.
        if name in job.thresholds:
            # Or the tally would depend on which pairs the bounds happened to let through.
            log_p = np.where(log_p > np.log(job.thresholds[name]), 0.0, log_p)
        tallies[name] = tally_of(log_p[counted], job.exact, count - int(counted.sum()))
        tallies[f"large_{name}"] = tally_of(log_p[large], job.exact)
    return tallies


def _describing_columns(task: TaskPairs, rows: Mapping[str, Array], job: Job) -> dict[str, Array]:
    """Return the columns that describe a task's pairs, and any p-values that their `rows` lack."""
    options, pairs = job.options, np.arange(len(task.first))
    # 1. Run in full the tests that were not asked for, or in which screening gave some row p = 1.
    lacking = [test.name for test in TESTS if test.name not in options.tests]
    if job.thresholds:
        task = replace(task, thresholds={})
        lacking += [name for name in options.tests if not rows[f"log_{name}"].all()]
    columns = _run_tests(task, options, lacking, pairs)
    del columns["pair"]
    for name in lacking:
        columns[f"large_{name}"] &= ~rows["circular"]
    rows = {**rows, **columns}

    # 2. Add the columns of the plot and of each test.
    for stats in task.statistics(pairs):
        part = taken(rows, stats.pairs)
        described = describe(task, stats, options)
        for test in TESTS:
            described |= test.describe(task, stats, part)
        if task.variables.groups is not None:
            described["groups_agreeing"] = groups_agreeing(task, stats.pairs, part | described)
        for name, values in described.items():
            columns.setdefault(name, np.empty(len(pairs), values.dtype))[stats.pairs] = values
    return columns
