"""The checks' names, and the columns of a verdict. Reading stored verdicts needs nothing more."""

from typing import Any

import numpy as np
import pandas as pd

from mcax.scoring.score_columns import Column

DEFAULT_TOP = 1000
"""How many findings get a verdict: more than anyone reads, and few enough to take seconds."""
WEAK = "weak"
CHECKS = {
    "floor": "a detection limit",
    "size": "cell size or depth",
    "types": "cell types that differ in their means",
    "dependence": "neighbours that are alike",
    "few cells": "a few observations",
}
"""Each check's stored name, and the words for its confounder. Label columns are checked too."""


def share_column(check: str) -> str:
    """Return the name of the column with the share of z that a check leaves."""
    return "left_by_" + check.replace(" ", "_")


VERDICT = {
    "stands": Column(bool, "it passes every check"),
    "explained_by": Column(object, "the confounder or label that fits best, or weak; else empty"),
    "z": Column(float, "its evidence: the z of the range or group that differs most from the rest"),
    **{
        share_column(check): Column(
            float, f"the share of z that is left, allowing for {confounder}"
        )
        for check, confounder in CHECKS.items()
    },
    "left_by_label": Column(float, "the share that is left after centring in the groups of label"),
    "label": Column(object, "the label column that leaves least; empty if there is none"),
    "between": Column(object, "if it stands, a label inside whose groups it is gone; else empty"),
    "agreement": Column(float, "the share of donors or files whose own r differs the same way"),
}
STORED = [name for name in VERDICT if name != "stands"]
"""The arrays that an archive has beside its scores. A triple without a verdict has no z."""


def typed(columns: dict[str, Any], index: Any) -> pd.DataFrame:
    """Return the columns of `VERDICT` as a table, in their declared order and types."""
    series = {n: pd.Series(np.asarray(columns[n]), index, VERDICT[n].dtype) for n in VERDICT}
    return pd.DataFrame(series)


def best_rewired(scores: pd.DataFrame, top: int) -> pd.DataFrame:
    """Return the rows of a score table that get a verdict."""
    rewired = scores[scores.rewired.astype(float) == 1]  # An older archive's flag is missing.
    return rewired.sort_values("p_rewiring", kind="stable").head(top)


def joined(table: pd.DataFrame, verdicts: pd.DataFrame) -> pd.DataFrame:
    """Return a table of triples or pairs with their verdicts. `stands` is missing without one."""
    keys = [name for name in ("sort", "x", "y") if name in verdicts]
    places = np.full(len(table), -1)
    if len(verdicts):
        judged = pd.MultiIndex.from_frame(verdicts[keys])
        places = judged.get_indexer(pd.MultiIndex.from_frame(table[keys]))
    columns = {}
    for name, column in VERDICT.items():
        absent, dtype = ("", object) if column.dtype is object else (np.nan, float)
        values = np.append(verdicts[name].to_numpy(dtype), absent)  # Place -1 is for no verdict.
        columns[name] = pd.Series(values[places], table.index, dtype)
    columns["stands"] = columns["stands"].astype("boolean")
    both = table.assign(**columns)
    both.attrs = table.attrs | {"explained": verdicts.attrs.get("explained", {})}
    return both


def judged_rows(table: pd.DataFrame) -> pd.DataFrame:
    """Return the rows that have a verdict. Even if none has, the columns are there."""
    if "stands" not in table:
        table = joined(table, pd.DataFrame(columns=list(VERDICT)))
    return table[table.stands.notna()].astype({"stands": bool})
