"""The rivals, and the columns of a verdict. Reading stored verdicts needs nothing more."""

from typing import Any

import numpy as np
import pandas as pd

from mcax.scoring.score_columns import Column

DEFAULT_TOP = 1000
WEAK = "weak"
CHECKS = {
    "floor": "a detection floor",
    "size": "cell size or depth",
    "types": "cell types that differ in their means",
    "dependence": "neighbours that are alike",
    "few cells": "a few observations",
}
"""Each rival, with the words for it. Any label column is a rival too."""


def share_of(rival: str) -> str:
    """Return the column that says how much of the evidence a rival leaves."""
    return "left_by_" + rival.replace(" ", "_")


VERDICT = {
    "stands": Column(bool, "no rival explains it"),
    "explained_by": Column(object, "the rival or the label that fits best, or weak; else empty"),
    "z": Column(float, "its evidence: the z of the range or group that differs most from the rest"),
    **{
        share_of(name): Column(float, f"the share of z that is left, allowing for {words}")
        for name, words in CHECKS.items()
    },
    "left_by_label": Column(float, "the share that is left after centring in the groups of label"),
    "label": Column(object, "the label column that leaves least; empty if there is none"),
    "between": Column(object, "if it stands, a label inside whose groups it is gone; else empty"),
    "agreement": Column(float, "the share of donors or files whose own r differs the same way"),
}
STORED = [name for name in VERDICT if name != "stands"]
"""The arrays that an archive has beside its scores. A triple without a verdict has no z."""


def typed(rows: dict[str, Any], index: Any) -> pd.DataFrame:
    """Return the columns of `VERDICT` as a table, in their declared order and types."""
    return pd.DataFrame(
        {
            name: pd.Series(np.asarray(rows[name]), index, kind.dtype)
            for name, kind in VERDICT.items()
        }
    )


def best_rewired(scores: pd.DataFrame, top: int) -> pd.DataFrame:
    """Return the rows of a score table that get a verdict."""
    rewired = scores[scores.rewired.astype(float) == 1]
    return rewired.sort_values("p_rewiring", kind="stable").head(top)


def joined(table: pd.DataFrame, verdicts: pd.DataFrame) -> pd.DataFrame:
    """Return a table of triples or pairs with their verdicts. `stands` is missing without one."""
    keys = [name for name in ("sort", "x", "y") if name in verdicts]
    known = pd.MultiIndex.from_frame(verdicts[keys])
    at = (
        known.get_indexer(pd.MultiIndex.from_frame(table[keys]))
        if len(known)
        else np.full(len(table), -1)
    )
    columns = {}
    for name, kind in VERDICT.items():
        absent, dtype = ("", object) if kind.dtype is object else (np.nan, float)
        columns[name] = pd.Series(
            np.append(verdicts[name].to_numpy(dtype), absent)[at], table.index, dtype
        )
    both = table.assign(**columns | {"stands": columns["stands"].astype("boolean")})
    both.attrs = table.attrs | {"explained": verdicts.attrs.get("explained", {})}
    return both


def judged_rows(table: pd.DataFrame) -> pd.DataFrame:
    """Return the rows that have a verdict. Even if none has, the columns are there."""
    if "stands" not in table:
        table = joined(table, table.iloc[:0].reindex(columns=["sort", "x", "y", *VERDICT]))
    return table[table.stands.notna()].astype({"stands": bool})
