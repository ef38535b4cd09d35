"""`score`: rank the triples of a result."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mcax.correlation.checking import checked
from mcax.correlation.methods import method_of
from mcax.errors import InputError, notify
from mcax.kernels.inference.t_test import LEAST_P
from mcax.scoring import task_graph
from mcax.scoring.fdr import discoveries, q_values, rounded
from mcax.scoring.hypotheses import TESTS
from mcax.scoring.job import Job, count_triples
from mcax.scoring.merging import PartialScores, unflagged_key
from mcax.scoring.score_columns import COLUMNS, PATTERNS, REWIRING, typed, with_outliers
from mcax.scoring.score_options import FULL_TABLE, ScoreOptions
from mcax.scoring.task_size import fitted_to_memory
from mcax.scoring.tasks import score_chunk

_LARGE = 20_000_000  # Triples that take a minute or more.
NO_P_VALUES = (
    "The method's function gives no p-values, so its triples cannot be scored. Have it return "
    "(statistic, p), or rank them with mcax.score(result, rank_by=...)."
)


class NoPValuesError(InputError):
    """The method has its own p-values, and gave none."""


def score(
    result: xr.Dataset,
    *,
    level: float = 0.05,
    fdr: float = 0.05,
    min_r: float = 0.1,
    top: int | None = None,
    seed: int = 0,
    rank_by: str | Callable[..., Any] | None = None,
    progress: bool = True,
    tests: str | Iterable[str] | None = None,
) -> pd.DataFrame:
    """Test every triple of a result, chunk by chunk, and rank them.

    Parameters
    ----------
    result
        From `correlate` or `open_archive`.
    level
        The p-value below which a single window counts as significant, for areas and patterns.
    fdr
        The false discovery rate of the flags.
    min_r
        The least size of both peak correlations of an opposing triple, and of the difference in a
        rewired one.
    top
        Keep only the best so many. Memory then stays bounded, and q-values still count every
        triple. It is required past two million triples.
    seed
        Has no effect, since no test draws random numbers.
    rank_by
        ``"rewiring"`` orders the table by ``p_rewiring``. Or a function of one triple's
        ``r, p, n``, each an (alpha, beta) array: its value becomes the column ``rank_value``, and
        orders the table, largest first.
    progress
        Show a progress bar on stderr.
    tests
        Those of ``"rewiring"``, ``"opposing"`` and ``"change"`` to run on every triple; by default
        all. The others give the rows that are kept a p-value, but no q-value and no flag. Rewiring
        alone is several times faster, and ranks the table.

    Returns
    -------
    pandas.DataFrame
        A row for each triple whose sorting variable is not x or y: the opposing ones first, by
        ``p_opposing``, then the rest by their lesser p-value. ``attrs`` holds the options, and how
        many ``triples`` there are, and how many were ``tested``, ``rewired``, ``opposing`` and
        ``changing``. Past two million triples, ``sieve`` has each test's screening threshold, up to
        which all p-values were counted. A q-value above `fdr` is then an upper bound.

    Examples
    --------
    >>> import mcax
    >>> scores = mcax.score(mcax.correlate(mcax.simulate("mixture")))
    >>> scores.loc[0, ["sort", "x", "y", "pattern"]].tolist()
    ['Z', 'X', 'Y', 'opposing']
    """
    options = ScoreOptions(level, fdr, min_r, top, seed, rank_by, tests)
    result = checked(result)
    triples = count_triples(result)
    if top is None and triples > FULL_TABLE:
        raise InputError(
            f"A table of all {triples:,} triples is past the limit of {FULL_TABLE:,} rows. Pass "
            "top (such as top=1000) to keep the best; q-values will still count every triple."
        )
    check_tests(result, options, is_chosen=tests is not None)
    job = fitted_to_memory(Job.of(result, options, keeps_blocks=False))
    part = task_graph.run(result, job, score_chunk, progress)
    if not part.has_p and rank_by is None:
        raise NoPValuesError(NO_P_VALUES)
    return finished(part, result, job)


def check_tests(result: xr.Dataset, options: ScoreOptions, *, is_chosen: bool) -> None:
    """Refuse a test that the method lacks. A large run suggests `tests`, unless it `is_chosen`."""
    if not method_of(result.attrs).has_own_p:
        if not is_chosen and count_triples(result) > _LARGE:
            notify(
                "All three tests run on every triple. If you want rewiring alone, "
                "tests='rewiring' (--tests rewiring) is several times faster."
            )
    elif "opposing" not in options.tests:
        raise InputError(
            "With a function as the method, the only test is opposing. Add it to tests."
        )
    elif options.by_rewiring:
        raise InputError(
            "With a function as the method there is no rewiring test to rank by. Leave out "
            "rank_by, or choose one of the built-in methods."
        )


def finished(part: PartialScores, result: xr.Dataset, job: Job) -> pd.DataFrame:
    """Return the table, with a notice of whatever could not be tested in full."""
    table = _ranked_table(part, result, job)
    if not part.has_p:
        table[["p_opposing", "q_opposing"]] = float("nan")
    elif job.study.method.has_own_p:
        notify(
            "With a function as the method, p_opposing takes its p-values on trust, with no check "
            "for outliers or skew, and there is no change test or rewiring test."
        )
    if part.triples and not table.attrs["tested"]:
        notify(
            "Every sorting variable here is built from x or y, which correlates them by itself, "
            "so no triple can be flagged. Build it from other variables, as in 'PC1(A, B, C)'."
        )
    return table


def _ranked_table(part: PartialScores, result: xr.Dataset, job: Job) -> pd.DataFrame:
    """Return merged scores as the ranked table. Their rows are changed in place, to save memory."""
    options, rows, tallies = job.options, part.rows, part.tallies
    # 1. Count the flags from the tallies, which also have the triples whose rows were dropped.
    attrs = options.recorded()
    attrs["triples"] = part.triples
    attrs["tested"] = max(int(tallies[name].triples.sum()) for name in options.tests)
    if part.thresholds:
        attrs["sieve"] = dict(part.thresholds)  # A released name, which archives store.
    untested = list(REWIRING) if job.study.method.has_own_p else []
    for test in TESTS:
        if test.name in options.tests and test.flag not in untested:
            large = tallies[f"large_{test.name}"]
            attrs[test.flag] = discoveries(tallies[test.name], large, options.fdr)
    if not len(rows["pair"]):
        if job.study.adjustment.groups is None:
            untested.append("groups_agreeing")
        return typed({name: [] for name in COLUMNS if name not in untested}, attrs)

    # 2. Give each row its p, q and flags. A circular triple was not tallied, and has no q.
    for test in TESTS:
        log_p = rows[f"log_{test.name}"]
        tallied = rounded(np.where(rows["circular"], np.nan, log_p), job.exact)
        q = q_values(tallies[test.name], tallied) if test.name in tallies else np.nan
        rows[f"p_{test.name}"] = np.maximum(np.exp(log_p), LEAST_P)
        rows[f"q_{test.name}"] = np.maximum(q, rows[f"p_{test.name}"])
        rows[test.flag] = (rows[f"q_{test.name}"] <= options.fdr) & rows[f"large_{test.name}"]
    rows["reversal"] = rows["opposing"] & rows["rewired"] & rows["signs_apart"]

    # 3. Rank. By default the opposing triples come first.
    comes_first = rows["opposing"] & (options.rank_by is None)
    key = np.where(comes_first, rows["log_opposing"], unflagged_key(rows, options))
    best = np.lexsort((key, ~comes_first))[: options.top]
    for name in rows:
        rows[name] = rows[name][best]

    # 4. Name the first of the `PATTERNS` that holds, and turn positions into names.
    holds = [rows["opposing"], rows["outlier"] >= 0, rows["changing"], rows["robust"]]
    pattern = np.select(holds, range(len(holds)), default=len(holds))
    rows["pattern"] = np.array(list(PATTERNS), object)[pattern]
    rows["outlier_row"] = np.where(rows["pattern"] == "outlier", rows["outlier"], -1)
    rows["sort"] = result.variables["sort"].values[rows["sort"]]
    rows |= {name: result.variables[name][rows["pair"]].values for name in "xy"}
    rows = {name: column for name, column in rows.items() if name not in untested}
    return typed(with_outliers(rows, result.variables["obs"].values), attrs)
