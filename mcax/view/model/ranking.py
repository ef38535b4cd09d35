"""The score table behind the app and the report, and its columns in a reader's words."""

import numpy as np
import pandas as pd
import xarray as xr

from mcax.archive.queries import ruling_q
from mcax.archive.stored_scores import stored_scores
from mcax.archive.verdict_lookup import with_verdicts
from mcax.correlation.methods import method_of
from mcax.correlation.one_triple import ruler_of, select
from mcax.findings.explain import scores_within
from mcax.scoring.job import count_triples
from mcax.scoring.score import NoPValuesError, score
from mcax.scoring.score_columns import COLUMNS, PATTERNS, has_rewiring, typed
from mcax.scoring.score_options import ALL_TESTS
from mcax.scoring.summary import (
    FLAGS,
    pattern_words,
    rewired_first,
    rewiring_words,
    sorting_variables,
)
from mcax.sensitivity.messages import cautions, short, summary

_MOST_ROWS = 100_000
PATTERN_MEANINGS = dict(zip(pattern_words(PATTERNS), PATTERNS.values(), strict=True))
MEANINGS = {
    "sort": COLUMNS["sort"].meaning,
    "x": COLUMNS["x"].meaning,
    "y": COLUMNS["y"].meaning,
    "rewired": "whether the relation changes beyond x's and y's trends; reversal if its sign does",
    "verdict": "for the best rewired: that it stands, or the rival or label that explains it",
    "pattern": "the kind of plot",
    "q": "false discovery rate at which it is rewired, or else has its pattern; smaller is surer",
    "r all": COLUMNS["r_all"].meaning,
    "r in": "for a rewired triple, the correlation in the range that differs most",
    "r out": "the correlation outside that range",
    "tested": "the difference that was tested: that of the two, without x's and y's own trends",
}
"""The columns of `readable`."""
SORT_MEANINGS = {
    "sort": MEANINGS["sort"],
    **{flag: f"triples in which {meaning}" for flag, meaning in FLAGS.items()},
    "cut at": "where most of them change: its value, and the quantile",
}
"""The columns of `ranked_sorts`, beside its ``pairs``."""


def scores_for(result: xr.Dataset, scores: pd.DataFrame | None) -> pd.DataFrame:
    """Return the given scores of a result; or else its stored or new ones, the best first.

    The best rewired triples have verdicts. There are no rows if it has no p-values.
    """
    table = _own_scores(result) if scores is None else scores_within(result, scores)
    if has_rewiring(table) and "stands" not in table:
        table = with_verdicts(result, table)
    return rewired_first(table) if scores is None else table


def _own_scores(result: xr.Dataset) -> pd.DataFrame:
    if (stored := stored_scores(result)) is not None:
        return stored
    unscored = typed({name: [] for name in COLUMNS if name != "groups_agreeing"}, {})
    if method_of(result.attrs).has_own_p:
        first = select(result, *first_triple(result))
        if first["r"].notnull().any() and first["p"].isnull().all():
            return unscored
    try:
        if count_triples(result) <= _MOST_ROWS:
            return score(result)
        rank_by = None if method_of(result.attrs).has_own_p else "rewiring"
        return score(result, top=_MOST_ROWS, rank_by=rank_by, tests=ALL_TESTS)
    except NoPValuesError:
        return unscored


def verdict_sentences(result: xr.Dataset, scores: pd.DataFrame) -> list[str]:
    """Say how many of the best triples stand, and what must be doubted; or nothing."""
    said = summary(scores, int((scores.rewired.astype(float) == 1).sum()))
    return [said, *cautions(scores, result.sizes["obs"])] if said else []


def first_triple(result: xr.Dataset) -> tuple[str, str, str]:
    """Return a triple to show when none is ranked: if possible, one of three different names."""
    return unranked(result, 1)[0]


def unranked(result: xr.Dataset, most: int) -> list[tuple[str, str, str]]:
    """Return the first triples of three different names, or else the very first."""
    enough = most + result.sizes["column"]  # A sorting variable is in fewer pairs than that.
    x, y = (result.variables[name][:enough].values for name in "xy")
    found: list[tuple[str, str, str]] = []
    for sort in result.indexes["sort"]:
        apart = np.flatnonzero((x != sort) & (y != sort))[: most - len(found)]
        found += [(sort, x[pair], y[pair]) for pair in apart]
        if len(found) == most:
            break
    return found or [(result.indexes["sort"][0], x[0], y[0])]


def readable(scores: pd.DataFrame) -> pd.DataFrame:
    """Return the columns of `MEANINGS`: words, and then numbers."""
    words = rewiring_words(scores)
    rewired = np.isin(words, ["yes", "reversal"])
    own = scores.reindex(columns=["q_rewiring", "r_inside", "r_outside", "difference"]).astype(
        float
    )
    own.loc[~rewired] = np.nan
    texts = [
        *(scores[name].tolist() for name in ("sort", "x", "y")),
        words,
        short(scores),
        np.where(scores.circular, "circular", pattern_words(scores.pattern)).tolist(),
    ]
    numbers = [
        np.where(rewired, own.q_rewiring, ruling_q(scores)),
        scores.r_all,
        own.r_inside,
        own.r_outside,
        own["difference"],
    ]
    columns = [
        *(pd.Series(text, dtype=object) for text in texts),
        *(np.asarray(n, float) for n in numbers),
    ]
    return pd.DataFrame(dict(zip(MEANINGS, columns, strict=True)))


def ranked_sorts(result: xr.Dataset, scores: pd.DataFrame, most: int) -> pd.DataFrame:
    """Return the first sorting variables, with the columns of `SORT_MEANINGS` and ``pairs``."""
    sorts = sorting_variables(scores).head(most)
    sorts["cut at"] = [
        "" if np.isnan(split) else f"{ruler_of(result, sort).cut(value)} ({split:.0%})"
        for sort, split, value in sorts[["sort", "split", "split_value"]].to_numpy()
    ]
    return sorts[[*SORT_MEANINGS, "pairs"]]
