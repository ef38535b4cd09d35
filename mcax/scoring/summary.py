"""From thousands of flags to the few cuts that explain them."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from mcax.analysis.schema import pair_label
from mcax.errors import InputError
from mcax.limits import check_integer

_NEAR = 0.11  # Splits this close, in quantiles, are taken for one cut: two steps of the grid.
_COLUMNS = ["sort", "split", "split_value", "triples", "opposing", "pairs"]


def summarise(scores: pd.DataFrame, *, pairs: int = 3) -> pd.DataFrame:
    """Group the opposing and subpopulation triples by sorting variable and split point.

    Parameters
    ----------
    scores
        From `score`, `save_archive` or `query`. Only the rows that it has are counted.
    pairs
        How many pairs to name in each group.

    Returns
    -------
    pandas.DataFrame
        A row for each cut, the largest group first: the ``sort`` variable; where to cut it, as a
        quantile (``split``) and in its units (``split_value``); how many ``triples`` change there
        and how many of them are ``opposing``; and the ``pairs`` with the strongest evidence, each
        with its correlation below and above its own split.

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
            named = "; ".join(
                f"{pair_label(row.x, row.y)} {row.r_below:+.2f} to {row.r_above:+.2f}"
                for row in group.nsmallest(pairs, "p_change").itertuples()
            )
            counts = len(group), int(group.opposing.sum())
            rows.append((sort, centre.split, centre.split_value, *counts, named))
    summary = pd.DataFrame(rows, columns=_COLUMNS)
    return summary.sort_values(["triples", "opposing"], ascending=False, ignore_index=True)


def _cuts(triples: pd.DataFrame) -> Iterator[tuple[pd.Series, pd.DataFrame]]:
    """Take the commonest split with its neighbours, then the commonest of the rest, and so on."""
    while len(triples):
        splits = triples.split.to_numpy()
        _, first, counts = np.unique(splits, return_index=True, return_counts=True)
        centre = first[np.lexsort((first, -counts))[0]]
        near = np.abs(splits - splits[centre]) <= _NEAR
        yield triples.iloc[centre], triples[near]
        triples = triples[~near]
