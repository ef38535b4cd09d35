"""What a task returns: its best rows, and a tally of all its p-values. These merge in any order."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from mcax.kernels import Array
from mcax.scoring.fdr import Tally, joined, q_values, rounded
from mcax.scoring.score_options import ScoreOptions

_CIRCULAR_PENALTY = 1e12  # More than any -log p, so that circular triples rank behind all others.


class PartialScores(NamedTuple):
    """The scores of some triples."""

    rows: dict[str, Array]
    """Columns, with `sort`, `pair` and `outlier` as positions. Rows ascend by sort, then pair."""
    tallies: dict[str, Tally]
    """Of each test's p-values; and under ``large_<test>``, of those with a large effect."""
    triples: int
    has_p: bool
    """False if the method is a function that gave no p-value."""
    thresholds: Mapping[str, float] = {}
    """Once all are merged: each screened test's threshold, up to which no p-value is lost."""


def merged(options: ScoreOptions, *parts: PartialScores) -> PartialScores:
    """Join the parts of consecutive tasks, keeping the rows that could still be among the best."""
    rows = joined_rows(*(part.rows for part in parts))
    if options.top is not None:
        rows = in_order(rows)  # Squares interleave, and the order decides between equal rows.
        rows = taken(rows, contenders(rows, options))
    tallies = {name: joined([part.tallies[name] for part in parts]) for name in parts[0].tallies}
    triples = sum(part.triples for part in parts)
    return PartialScores(rows, tallies, triples, any(part.has_p for part in parts))


def finalists(part: PartialScores, options: ScoreOptions, exact: bool) -> dict[str, Array]:
    """Return the rows of all merged scores that could be among the best, now that q is known."""
    if "opposing" not in options.tests:
        return taken(part.rows, contenders(part.rows, options))
    q = q_values(part.tallies["opposing"], rounded(part.rows["log_opposing"], exact))
    flagged = part.rows["large_opposing"] & (q <= options.fdr)
    return taken(part.rows, contenders({**part.rows, "large_opposing": flagged}, options))


def joined_rows(*tables: dict[str, Array]) -> dict[str, Array]:
    """Return tables that are dicts of columns as one. An empty one may lack some columns."""
    filled = [rows for rows in tables if len(rows["pair"])] or [tables[0]]
    return {name: np.concatenate([rows[name] for rows in filled]) for name in filled[0]}


def taken(rows: Mapping[str, Array], positions: Array) -> dict[str, Array]:
    """Return some rows of a table that is a dict of columns."""
    return {name: column[positions] for name, column in rows.items()}


def in_order(rows: Mapping[str, Array]) -> dict[str, Array]:
    """Return the rows ascending by sorting variable, and then by pair."""
    return taken(rows, np.lexsort((rows["pair"], rows["sort"])))


def contenders(rows: Mapping[str, Array], options: ScoreOptions) -> Array:
    """Return the rows that could be among the best `top`, whichever turn out to be flagged."""
    if options.top is None:
        return np.arange(len(rows["pair"]))
    best = _least(unflagged_key(rows, options), options.top)
    if options.rank_by or "opposing" not in options.tests:
        return np.sort(best)
    # Opposing triples come first, but q is not known yet. It is at least p, so these may be some.
    log_p = rows["log_opposing"]
    flaggable = np.flatnonzero(rows["large_opposing"] & (np.exp(log_p) <= options.fdr))
    return np.union1d(best, flaggable[_least(log_p[flaggable], options.top)])


def unflagged_key(rows: Mapping[str, Array], options: ScoreOptions) -> Array:
    """Return the sort key of the triples that no flag puts first; the least is the best."""
    if "rank_value" in rows:
        return np.where(np.isnan(rows["rank_value"]), np.inf, -rows["rank_value"])
    log_p = np.fmin.reduce([rows[f"log_{name}"] for name in options.ranking])
    return log_p + np.where(rows["circular"], _CIRCULAR_PENALTY, 0.0)


def _least(key: Array, count: int) -> Array:
    """Return the positions of the `count` least keys. Of equals, the earlier are taken."""
    if len(key) <= count:
        return np.arange(len(key))
    # A partition takes linear time, so only the few that it leaves are sorted.
    near = np.flatnonzero(key <= np.partition(key, count - 1)[count - 1])
    return near[np.argsort(key[near], kind="stable")[:count]]
