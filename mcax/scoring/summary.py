"""From thousands of flags to what a reader needs first: the rewired triples, and the main cuts."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from mcax.analysis.schema import pair_label
from mcax.errors import InputError
from mcax.limits import check_integer
from mcax.scoring.table import has_rewiring

ONLY_TRENDS = (
    "the sign changes between windows, but no more than follows from the trends of x and y along "
    "the sorting variable."
)
"""What to say of a triple that is opposing, and not rewired."""
_NEAR = 0.11  # Splits this close, in quantiles, are taken for one cut: two steps of the grid.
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
    flagged = scores[scores.pattern.isin(["opposing", "subpopulation"]) & scores.split.notna()]
    rows = []
    for sort, triples in flagged.groupby("sort", sort=False):
        for centre, group in _cuts(triples):
            # The table has a pair's correlations at its own cut only.
            exactly_here = group[group.split == centre.split]
            named = "; ".join(
                f"{pair_label(row.x, row.y)} {row.r_below:+.2f} to {row.r_above:+.2f}"
                for row in exactly_here.nsmallest(pairs, "p_change").itertuples()
            )
            counts = len(group), int(group.opposing.sum())
            rows.append((sort, centre.split, centre.split_value, *counts, named))
    summary = pd.DataFrame(rows, columns=_COLUMNS)
    return summary.sort_values(["triples", "opposing"], ascending=False, ignore_index=True)


def rewired_first(scores: pd.DataFrame) -> pd.DataFrame:
    """Return a table with its rewired triples first, by `p_rewiring`. The rest keep their order."""
    if not has_rewiring(scores):
        return scores
    key = np.where(scores.rewired.astype(bool), scores.p_rewiring, np.inf)
    return scores.iloc[np.argsort(key, kind="stable")]


def rewiring_words(scores: pd.DataFrame) -> list[str]:
    """Say of each triple whether it is rewired: yes, reversal, no, or not tested."""
    flags = scores.reindex(columns=["rewired", "reversal"]).astype(float)
    cases = [flags.rewired.isna() | scores.circular, flags.reversal == 1, flags.rewired == 1]
    return np.select(cases, ["not tested", "reversal", "yes"], "no").tolist()


def _cuts(triples: pd.DataFrame) -> Iterator[tuple[pd.Series, pd.DataFrame]]:
    """Take the commonest split with its neighbours, then the commonest of the rest, and so on."""
    while len(triples):
        splits = triples.split.to_numpy()
        _, first, counts = np.unique(splits, return_index=True, return_counts=True)
        centre = first[np.lexsort((first, -counts))[0]]
        near = np.abs(splits - splits[centre]) <= _NEAR
        yield triples.iloc[centre], triples[near]
        triples = triples[~near]
