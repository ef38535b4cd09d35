"""The work of one task: some pairs under one sorting variable."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from mcax.analysis import blocks
from mcax.analysis.study import Piece
from mcax.kernels import Array
from mcax.kernels.blas import single_threaded
from mcax.kernels.inference.contributions import spreads
from mcax.kernels.tiles import assemble
from mcax.scoring.describe import describe, groups_agreeing, rank_values
from mcax.scoring.fdr import tally_of
from mcax.scoring.hypotheses import TESTS
from mcax.scoring.hypotheses.interface import Outcome, TripleTest
from mcax.scoring.hypotheses.task import TaskPairs
from mcax.scoring.job import Chunk, Job
from mcax.scoring.merging import PartialScores, contenders, joined_rows, merged, taken
from mcax.scoring.options import ScoreOptions

_MOST_SHARED = 2**26  # Pairs whose spreads are kept from one sorting variable to the next.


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
        divided = job.study.divided(*job.pairs_in(chunk.pairs)[1:])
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
    study, options, sort = job.study, job.options, chunk.sort
    positions, first, second = job.pairs_in(chunk.pairs)
    piece, name = study.piece(first, second, at), f"{chunk.pairs_name}, {at[0]}, {len(at)}"
    own = [block[0] if len(at) == len(positions) else block[0, at] for block in given]
    task, first, second = task_of(job, sort, piece, name, *own), first[at], second[at]

    is_sort = study.used == study.sort_column[sort]
    built_from = job.built_from.get(sort, np.zeros(len(study.used), bool))
    scored = ~(is_sort[first] | is_sort[second])
    rows: dict[str, Array] = {"pair": np.arange(len(scored))}
    rows["circular"] = built_from[first] | built_from[second]
    rows |= _tested(task, options, screened=not job.exact)
    if callable(options.rank_by):
        rows["rank_value"] = np.full(len(scored), np.nan)
        for stats in task.statistics(np.flatnonzero(scored)):
            rows["rank_value"][stats.pairs] = rank_values(options.rank_by, stats, task.windows)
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
    rows |= {"pair": positions[at[rows["pair"]]], "sort": np.full(len(rows["pair"]), sort)}
    has_p = task.p is None or not np.isnan(task.p).all()
    scores = PartialScores(rows, tallies, int(scored.sum()), has_p)
    return Scored(at, scores, task.r if job.keeps_blocks and not given else None)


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

    # Sorting variables that use every row have the same spreads.
    shares = len(study.sort_column) > 1 and len(job.study.pairs) <= _MOST_SHARED
    shares &= not study.detrend and len(correlator.whole.order) == len(study.adjustment.usable)
    known = job.shared_spreads if shares and shared_as else {}
    if (name := shared_as or "") not in known:
        is_plain = not study.method.is_checked
        known[name] = (
            np.ones(len(first), np.float32)
            if is_plain
            else spreads(variables.unsorted, first, second)
        )
    return TaskPairs(variables, first, second, known[name], r, p)


def _tested(
    task: TaskPairs,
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

    screened &= task.correlator.method.is_checked
    level = options.candidate_level if screened else None
    has_windows = any(test.on_windows for test in tests)
    for stats in task.statistics(np.arange(count), level) if has_windows else ():
        for test in tests:
            if test.on_windows:
                record(test.name, stats.pairs, test.on_windows(task, stats, options))
    for test in tests:
        if test.on_observations:
            record(test.name, slice(None), test.on_observations(task, options, screened))
    return rows


def _described(task: TaskPairs, rows: Mapping[str, Array], job: Job) -> dict[str, Array]:
    """Return the columns that describe a task's pairs, and any p-values that a screen left out."""
    count, options, columns = len(task.first), job.options, dict[str, Array]()
    if not job.exact:
        dismissed = [test for test in TESTS if not rows[f"log_{test.name}"].all()]
        columns = _tested(task, options, dismissed, screened=False)
        for test in dismissed:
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
