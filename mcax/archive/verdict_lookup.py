"""The one place that chooses between an archive's stored verdicts and new ones.

A triple's verdict does not depend on which others are judged, so the two kinds can be mixed. Stored
ones are read without xarray or numba, which ``mcax query`` must not import.
"""

from typing import TYPE_CHECKING

import pandas as pd

from mcax.archive.reading import Archive
from mcax.sensitivity.verdict_columns import DEFAULT_TOP, best_rewired, joined

if TYPE_CHECKING:
    import xarray as xr


def with_verdicts(
    source: "Archive | xr.Dataset", scores: pd.DataFrame, top: int | None = None, seed: int = 0
) -> pd.DataFrame:
    """Return some scores of an archive or a checked result, with the columns of a verdict.

    Each rewired triple keeps its stored verdict. Those of the best `top` that have none are judged
    now. By default that is as many as the run stored, or `DEFAULT_TOP` if it stored none. Where no
    triple has a verdict, the columns are left out.
    """
    stored = _stored_with_seed(source, seed)
    if top is None:
        top = DEFAULT_TOP if stored is None else len(stored)
    unjudged = best_rewired(scores, top)
    parts = []
    if stored is not None:
        # With other thresholds than the run's, a triple that it judged may not be rewired.
        parts.append(stored[_is_among(stored, best_rewired(scores, len(scores)))])
        unjudged = unjudged[~_is_among(unjudged, stored)]
    if len(unjudged):
        parts.append(_judged(source, unjudged, seed))
    if not parts:
        return scores

    facts = [part.attrs["explained"] for part in parts]
    doubts = dict.fromkeys(doubt for fact in facts for doubt in fact["doubts"])
    # An empty part would blur the columns' types.
    verdicts = pd.concat([part for part in parts if len(part)] or parts)
    verdicts.attrs = {"explained": facts[0] | {"doubts": list(doubts)}}
    return joined(scores, verdicts)


def _stored_with_seed(source: "Archive | xr.Dataset", seed: int) -> pd.DataFrame | None:
    """Return the stored verdicts, if there are any that were made with this seed."""
    if isinstance(source, Archive):
        stored = source.verdicts
    else:
        from mcax.archive.stored_scores import stored_verdicts

        stored = stored_verdicts(source)
    return stored if stored is not None and stored.attrs["explained"]["seed"] == seed else None


def _judged(source: "Archive | xr.Dataset", triples: pd.DataFrame, seed: int) -> pd.DataFrame:
    from mcax.archive.opening import result_in
    from mcax.sensitivity.triple_verdicts import explained

    return explained(result_in(source) if isinstance(source, Archive) else source, triples, seed)


def _is_among(triples: pd.DataFrame, others: pd.DataFrame) -> pd.Series:
    """Tell for each row of `triples` whether `others` has the same sort, x and y."""
    known = set(zip(others["sort"], others.x, others.y, strict=True))
    rows = zip(triples["sort"], triples.x, triples.y, strict=True)
    return pd.Series([row in known for row in rows], triples.index, bool)
