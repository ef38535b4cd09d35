"""Summaries of a score table: its main cuts, its sorting variables, and its flags in words."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from mcax.correlation.schema import pair_label
from mcax.errors import InputError
from mcax.kernels import Array
from mcax.limits import check_integer
from mcax.scoring.score_columns import has_rewiring, was_run
from mcax.scoring.score_options import ScoreOptions

ONLY_TRENDS = (
    "the sign changes between windows, but no more than follows from the trends of x and y along "
    "the sorting variable."
)
"""What to say of a triple that is opposing, and not rewired."""
FLAGS = {
    "rewired": "x and y are related differently in some range, beyond what their own trends do",
    "opposing": "the correlation is positive in one range and negative in another",
    "changing": "the correlation changes along the sorting variable, be it by trends or rewiring",
}
"""The three flags, in the words and the order of every view. A triple can have several."""
_SAME_CUT = 0.11  # Splits this close, in quantiles, are taken for one cut: two steps of the grid.
_COLUMNS = ["sort", "split", "split_value", "triples", "opposing", "pairs"]


def summarise(scores: pd.DataFrame, *, pairs: int = 3) -> pd.DataFrame:
    """Group the opposing and subpopulation triples by sorting variable and split point.

    Parameters
    ----------
    scores
        From `score`, `save_archive` or `query`. Only the rows that it has are counted.
    pairs
        The most pairs to name in each group.

    Returns
    -------
    pandas.DataFrame
        A row for each cut, the largest group first: the ``sort`` variable; where to cut it, as a
        quantile (``split``) and in its units (``split_value``); how many ``triples`` change there
        and how many of them are ``opposing``; and, of the ``pairs`` whose own best cut is
        exactly this one, those with the strongest evidence, with r up to the cut and above.

    Examples
    --------
    >>> import mcax
    >>> scores = mcax.score(mcax.correlate(mcax.simulate("mixture"), sort="Z"))
    >>> mcax.summarise(scores)[["sort", "triples", "opposing"]].values.tolist()
    [['Z', 1, 1]]
    """
    check_integer("pairs", pairs, 1)
    if not isinstance(scores, pd.DataFrame) or not {"pattern", "split"} <= set(scores.columns):
        raise InputError("summarise takes the table that mcax.score or mcax.query returns.")
    is_flagged = scores.pattern.isin(["opposing", "subpopulation"]) & scores.split.notna()
    table = {name: scores[name].to_numpy() for name in scores.columns}
    flagged, rows = np.flatnonzero(is_flagged), []
    for sort, triples in pd.Series(flagged).groupby(table["sort"][flagged], sort=False):
        for centre, group in _group_by_split(triples.to_numpy(), table["split"]):
            # The table has a pair's correlations at its own cut only.
            at_this_cut = group[table["split"][group] == table["split"][centre]]
            best = at_this_cut[np.argsort(table["p_change"][at_this_cut], kind="stable")[:pairs]]
            named = "; ".join(
                f"{pair_label(table['x'][row], table['y'][row])} "
                f"{table['r_below'][row]:+.2f} to {table['r_above'][row]:+.2f}"
                for row in best
            )
            cut = table["split"][centre], table["split_value"][centre]
            rows.append((sort, *cut, len(group), int(table["opposing"][group].sum()), named))
    summary = pd.DataFrame(rows, columns=_COLUMNS)
    return summary.sort_values(["triples", "opposing"], ascending=False, ignore_index=True)


def flags_of(scores: pd.DataFrame) -> pd.DataFrame:
    """Return whether each triple has each of the `FLAGS`. Changing has no column of its own."""
    # As floats, a flag that is missing or a column that is absent is NaN, and so not 1.
    flags = scores.reindex(columns=["rewired", "opposing"]).astype(float) == 1
    changes = scores.q_change <= scores.attrs.get("fdr", ScoreOptions().fdr)
    return flags.assign(changing=changes | (scores.pattern == "subpopulation"))


def sorting_variables(scores: pd.DataFrame, *, pairs: int = 2) -> pd.DataFrame:
    """Rank the sorting variables, as the command line, the app and the report all list them.

    A row has the ``sort`` variable, its counts of each of the `FLAGS`, and its commonest cut as
    `summarise` gives it. Those with the most rewired triples come first, then the most changing.
    """
    counts = flags_of(scores).groupby(scores["sort"], sort=False).sum()
    counts = counts[counts.any(axis=1)].sort_index()
    ranked = counts.sort_values(["rewired", "changing", "opposing"], ascending=False, kind="stable")
    cuts = summarise(scores, pairs=pairs).drop_duplicates("sort").set_index("sort")
    return ranked.join(cuts[["split", "split_value", "pairs"]]).fillna({"pairs": ""}).reset_index()


def pattern_words(patterns: Iterable[str]) -> list[str]:
    """Return patterns as every view writes them: `subpopulation` is called by its flag."""
    return ["changing" if pattern == "subpopulation" else pattern for pattern in patterns]


def rewired_first(scores: pd.DataFrame) -> pd.DataFrame:
    """Return a table with any triples that stand first, and then the other rewired ones.

    Both are ordered by `p_rewiring`. The rest keep their order.
    """
    if not has_rewiring(scores):
        return scores
    key = np.where(scores.rewired.astype(bool), scores.p_rewiring, np.inf)
    stands = scores.reindex(columns=["stands"]).stands.astype(float) == 1
    return scores.iloc[np.lexsort((key, ~stands))]


def counts_text(facts: Mapping[Any, Any]) -> str:
    """Say how many triples have each flag, from a score table's attributes."""
    *first, last = (f"{facts[flag]:,} {flag}" for flag in FLAGS if flag in facts)
    counts = f"{', '.join(first)} and {last}" if first else last
    text = f"{facts['triples']:,} triples: {counts}, at a false discovery rate of {facts['fdr']:g}."
    if "sieve" in facts:
        text += " They were screened, so any larger q is an upper bound."
    return text


def rewiring_words(scores: pd.DataFrame) -> list[str]:
    """Say of each triple whether it is rewired: yes, reversal, no, or not tested.

    A reversal is only called so if it shows in the two correlations that are printed with it.
    """
    flags = scores.reindex(columns=["rewired", "reversal", "r_inside", "r_outside"]).astype(float)
    reverses = (flags.reversal == 1) & (flags.r_inside * flags.r_outside < 0)
    untested = flags.rewired.isna() | scores.circular | (not was_run(scores, "rewiring"))
    rules = {"not tested": untested, "reversal": reverses, "yes": flags.rewired == 1}
    return np.select(list(rules.values()), list(rules), "no").tolist()


def _group_by_split(rows: Array, all_splits: Array) -> Iterator[tuple[int, Array]]:
    """Yield a row with the commonest split and all rows near it, then likewise for the rest."""
    while len(rows):
        splits = all_splits[rows]
        _, first, counts = np.unique(splits, return_index=True, return_counts=True)
        centre = first[np.lexsort((first, -counts))[0]]  # Of equals, the best ranked.
        near = np.abs(splits - splits[centre]) <= _SAME_CUT
        yield rows[centre], rows[near]
        rows = rows[~near]
