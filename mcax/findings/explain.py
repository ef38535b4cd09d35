"""`explain`: the verdicts on a result's best triples, from its archive or worked out anew."""

import pandas as pd
import xarray as xr

from mcax.archive.queries import query, why_not_tested
from mcax.archive.stored_scores import rows_within, stored_scores
from mcax.archive.verdict_lookup import with_verdicts
from mcax.correlation.checking import checked
from mcax.correlation.methods import method_of
from mcax.errors import InputError, notify
from mcax.limits import check_integer
from mcax.scoring.job import count_triples
from mcax.scoring.score import score
from mcax.scoring.score_options import FULL_TABLE
from mcax.sensitivity import messages
from mcax.sensitivity.verdict_columns import DEFAULT_TOP, judged_rows


def explain(
    result: xr.Dataset, scores: pd.DataFrame | None = None, top: int = DEFAULT_TOP, *, seed: int = 0
) -> pd.DataFrame:
    """Say which of the best rewired triples stand, and what explains the others.

    Each is tested again, allowing in turn for a detection limit, cell size, cell types, neighbours
    that are alike, a few influential observations, and the groups of each label column. A triple's
    verdict does not depend on which others are judged.

    Parameters
    ----------
    result
        From `correlate` or `open_archive`.
    scores
        Its triples, as from `score` or `query`. By default they are the archive's, or the result is
        scored.
    top
        How many of the rewired triples to look at, by ``p_rewiring``.
    seed
        For the clusters, the values drawn below a detection limit, and a large table's sample.

    Returns
    -------
    pandas.DataFrame
        Those rows of the scores, best first, with ``stands``, ``explained_by``, and the share of
        the evidence that each check leaves. ``attrs["summary"]`` says it in words.

    Examples
    --------
    >>> import mcax
    >>> verdicts = mcax.explain(mcax.correlate(mcax.simulate("mixture")))
    >>> verdicts[["sort", "x", "y", "stands", "between"]].values.tolist()
    [['Z', 'X', 'Y', True, 'model']]
    """
    if isinstance(result, pd.DataFrame):
        raise InputError(
            "explain takes a result of mcax.correlate or open_archive, and then its scores. For "
            "pairs that differ between groups, call mcax.compare with explain=1000."
        )
    result = checked(result)
    top = check_integer("top", top, 1)
    seed = check_integer("seed", seed, 0)
    if method_of(result.attrs).has_own_p:
        raise InputError(why_not_tested(pd.DataFrame(), result.attrs))
    if scores is not None:
        scores = scores_within(result, scores)
    else:
        scores = stored_scores(result)
        if scores is None or "rewired" not in scores.attrs:  # An archive may lack that test.
            kept = top if count_triples(result) > FULL_TABLE else None
            scores = score(result, top=kept, rank_by="rewiring")
    table = judged_rows(with_verdicts(result, query(scores, rewired=True, top=top), top, seed))
    # The scores may be only the best rows, but their attrs count all.
    flagged = scores.attrs.get("rewired", int(scores.rewired.sum()))
    table.attrs["summary"] = messages.summary(table, flagged) or "No triple is rewired."
    for caution in messages.cautions(table, result.sizes["obs"]):
        notify(caution)
    return table


def scores_within(result: xr.Dataset, scores: pd.DataFrame) -> pd.DataFrame:
    """Return those rows of a user's table that are triples of the result, each once."""
    if not isinstance(scores, pd.DataFrame):
        raise InputError(f"scores must be a table from mcax.score, not {type(scores).__name__}.")
    kept = rows_within(result, query(scores))
    if len(scores) and kept.empty:
        raise InputError("None of the triples in scores is in this result. Are they of one run?")
    return kept.drop_duplicates(["sort", "x", "y"])
