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
from mcax.sensitivity import messages

# The app holds the scores in memory and filters them at each click, so it keeps only the best.
_MOST_ROWS = 100_000
PATTERN_MEANINGS = dict(zip(pattern_words(PATTERNS), PATTERNS.values(), strict=True))
MEANINGS = {
    "sorted by": "the sorting variable, by which the observations are put in order",
    "x": COLUMNS["x"].meaning,
    "y": COLUMNS["y"].meaning,
    "rewired": "yes if r differs beyond the trends of x and y; reversal if its sign does too",
    "verdict": "stands if it passes every check, or else the confounder that explains it",
    "pattern": "what its MCA plot looks like",
    "q": "the false discovery rate of its rewiring, or else of its pattern; smaller is surer",
    "r overall": "the correlation in all observations",
    "r inside the range": "the correlation in the range that differs most, if it is rewired",
    "r outside": "the correlation outside that range",
    "tested difference": "r inside minus r outside, after removing the trends of x and y",
}
"""The columns of `readable`."""
SORT_MEANINGS = {
    "sorted by": MEANINGS["sorted by"],
    **{flag: f"the number of triples in which {meaning}" for flag, meaning in FLAGS.items()},
    "cut at": "the value (and quantile) at which most of these triples change",
}
"""The columns of `ranked_sorts`, beside its ``pairs``."""


def scores_for(result: xr.Dataset, scores: pd.DataFrame | None) -> pd.DataFrame:
    """Return the scores to show: the user's in their order, or else the result's, the best first.

    The best rewired triples have verdicts. There are no rows if the method gives no p-values.
    """
    table = stored_scores(result) if scores is None else scores_within(result, scores)
    if table is None:
        table = _new_scores(result)
    if has_rewiring(table) and "stands" not in table:
        table = with_verdicts(result, table)
    return rewired_first(table) if scores is None else table


def _new_scores(result: xr.Dataset) -> pd.DataFrame:
    no_scores = typed({name: [] for name in COLUMNS if name != "groups_agreeing"}, {})
    has_own_p = method_of(result.attrs).has_own_p
    # A user's function is slow, so one triple shows first whether it gives p-values at all.
    if has_own_p:
        windows = select(result, *first_triples(result, 1)[0])
        if windows["r"].notnull().any() and windows["p"].isnull().all():
            return no_scores
    try:
        if count_triples(result) <= _MOST_ROWS:
            return score(result)
        rank_by = None if has_own_p else "rewiring"
        return score(result, top=_MOST_ROWS, rank_by=rank_by, tests=ALL_TESTS)
    except NoPValuesError:
        return no_scores


def verdict_sentences(result: xr.Dataset, scores: pd.DataFrame) -> list[str]:
    """Say how many of the best triples stand, with any caveats; or nothing if none was checked."""
    # As floats, since the flag is missing where rewiring was not tested.
    n_rewired = int((scores.rewired.astype(float) == 1).sum())
    overview = messages.summary(scores, n_rewired)
    return [overview, *messages.cautions(scores, result.sizes["obs"])] if overview else []


def first_triples(result: xr.Dataset, most: int) -> list[tuple[str, str, str]]:
    """Return triples to show when none is ranked: the first that have three different names.

    If every sorting variable is in every pair, return the very first triple.
    """
    # A sorting variable is in fewer pairs than there are variables, so this many pairs will do.
    enough = most + result.sizes["column"]
    x, y = (result.variables[name][:enough].values for name in "xy")
    triples: list[tuple[str, str, str]] = []
    for sort in result.indexes["sort"]:
        pair_indices = np.flatnonzero((x != sort) & (y != sort))[: most - len(triples)]
        triples += [(sort, x[pair], y[pair]) for pair in pair_indices]
        if len(triples) == most:
            break
    return triples or [(result.indexes["sort"][0], x[0], y[0])]


def readable(scores: pd.DataFrame) -> pd.DataFrame:
    """Return the scores, row for row, with the columns of `MEANINGS`."""
    rewiring = rewiring_words(scores)
    is_rewired = np.isin(rewiring, ["yes", "reversal"])
    # An older archive lacks some of these. They mean little unless the triple is rewired.
    of_range = scores.reindex(columns=["q_rewiring", "r_inside", "r_outside", "difference"])
    q, r_inside, r_outside, difference = np.where(is_rewired, of_range.astype(float).T, np.nan)
    words = {
        "sorted by": scores["sort"].tolist(),
        "x": scores.x.tolist(),
        "y": scores.y.tolist(),
        "rewired": rewiring,
        "verdict": messages.short(scores),
        "pattern": np.where(scores.circular, "circular", pattern_words(scores.pattern)).tolist(),
    }
    numbers = {
        "q": np.where(is_rewired, q, ruling_q(scores)),
        "r overall": scores.r_all.to_numpy(),
        "r inside the range": r_inside,
        "r outside": r_outside,
        "tested difference": difference,
    }
    return pd.DataFrame(words, dtype=object).join(pd.DataFrame(numbers, dtype=float))


def ranked_sorts(result: xr.Dataset, scores: pd.DataFrame, most: int) -> pd.DataFrame:
    """Return the sorting variables with the most flags, in the columns of `SORT_MEANINGS`."""
    sorts = sorting_variables(scores).head(most)
    sorts["cut at"] = [
        "" if np.isnan(quantile) else f"{ruler_of(result, sort).cut(value)} ({quantile:.0%})"
        for sort, quantile, value in sorts[["sort", "split", "split_value"]].to_numpy()
    ]
    return sorts.rename(columns={"sort": "sorted by"})[[*SORT_MEANINGS, "pairs"]]
