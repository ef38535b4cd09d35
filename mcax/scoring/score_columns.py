"""The columns of the score table, declared once. Reading a stored table needs nothing more."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

ALWAYS_STORED, LEFT_OUT = object(), object()


class Column(NamedTuple):
    """One column of the score table."""

    dtype: Any
    meaning: str
    absent: Any = ALWAYS_STORED
    """What an archive shows that was written before the column existed: NaN, or `pandas.NA`.

    With `LEFT_OUT`, only the tables to which the column applies have it at all.
    """


def _peak_columns(prefix: str, sign: str) -> dict[str, Column]:
    window = f"the most significant {sign} window"
    return {
        f"{prefix}_lower": Column(float, f"quantile at which {window} starts"),
        f"{prefix}_upper": Column(float, "quantile at which it ends"),
        f"{prefix}_r": Column(float, "its correlation"),
        f"{prefix}_min": Column(float, "its least value of the sorting variable"),
        f"{prefix}_max": Column(float, "its greatest value of the sorting variable"),
        f"{prefix}_n": Column(np.int64, "its number of usable observations"),
    }


OPPOSING = {
    "p_opposing": Column(float, "evidence that it is positive somewhere and negative elsewhere"),
    "q_opposing": Column(float, "its Benjamini-Hochberg q over all triples tested"),
    "opposing": Column(bool, "the flag: q_opposing is at most fdr, and both peaks reach min_r"),
    **_peak_columns("pos", "positive"),
    **_peak_columns("neg", "negative"),
}
CHANGE = {
    "p_change": Column(float, "evidence that the correlation changes along the sorting variable"),
    "q_change": Column(float, "its Benjamini-Hochberg q over all triples tested"),
    "split": Column(float, "share of the observations below the best cut in two"),
    "split_value": Column(float, "greatest value of the sorting variable below that cut"),
    "r_below": Column(float, "correlation below the cut"),
    "r_above": Column(float, "correlation above the cut"),
}
REWIRING = {
    "p_rewiring": Column(
        float, "evidence that the relation changes beyond the pair's own means and spreads", np.nan
    ),
    "q_rewiring": Column(float, "its Benjamini-Hochberg q over all triples tested", np.nan),
    "rewired": Column(
        bool, "the flag: q_rewiring is at most fdr, and the difference reaches min_r", pd.NA
    ),
    "reversal": Column(
        bool, "rewired and opposing, with the two signs in windows that share no observation", pd.NA
    ),
    "rewiring_min": Column(
        float, "least value of the sorting variable in the range that differs most", np.nan
    ),
    "rewiring_max": Column(float, "its greatest value", np.nan),
    "n_inside": Column(np.int64, "its number of usable observations", np.nan),
    "r_inside": Column(float, "correlation in that range", np.nan),
    "r_outside": Column(float, "correlation in all other observations", np.nan),
}
TESTED = {
    "difference": Column(
        float, "r in that range less r outside, as tested: without x's and y's own trends", np.nan
    ),
}
PATTERNS = {
    "opposing": "the correlation is positive in one range and negative in another",
    "outlier": "one observation makes the correlation significant",
    "subpopulation": "the correlation changes along the sorting variable",
    "robust": "one significant sign throughout",
    "none": "none of these was shown",
}
COLUMNS = {
    "sort": Column(object, "the sorting variable"),
    "x": Column(object, "the first variable of the pair"),
    "y": Column(object, "the second variable of the pair"),
    "pattern": Column(object, f"the first that holds of {', '.join(PATTERNS)}"),
    "r_all": Column(float, "correlation in the whole population"),
    "area_pos": Column(float, "largest connected positive region, as a share of the triangle"),
    "area_neg": Column(float, "largest connected negative region, as a share of the triangle"),
    **OPPOSING,
    **CHANGE,
    "outlier": Column(object, "for pattern outlier, the observation's label"),
    "outlier_row": Column(np.int64, "its position in the table, counting from 0; else -1"),
    "circular": Column(bool, "the sorting variable is built from x or y: never flagged"),
    # New columns go last, so that those of a release keep their places.
    **REWIRING,
    "groups_agreeing": Column(
        float, "with `within`, the share of groups whose own r differs the same way there", LEFT_OUT
    ),
    **TESTED,
}
REQUIRED_COLUMNS = [name for name, column in COLUMNS.items() if column.absent is ALWAYS_STORED]
"""The columns that the table of every release has."""
_SHOWN_FIRST = (
    "sort", "x", "y", "r_window", "q_rewiring", "stands", "explained_by", "rewired",
    "r_inside", "r_outside", "rewiring_min", "rewiring_max", "pattern", "q_opposing", "q_change",
)  # fmt: skip


class ScoreTable(pd.DataFrame):
    """A DataFrame that a notebook shows with its main columns first."""

    @property
    def _constructor(self) -> type["ScoreTable"]:
        return ScoreTable

    def _repr_html_(self) -> str | None:
        plain: Any = pd.DataFrame(self)
        if plain.columns.is_unique and set(REQUIRED_COLUMNS) <= set(plain.columns):
            first = [name for name in _SHOWN_FIRST if name in plain.columns]
            plain = plain[[*first, *plain.columns.drop(first)]]
        return plain._repr_html_()


def was_run(scores: pd.DataFrame, test: str) -> bool:
    """Tell whether the option `tests` asked for a test. If not, it has p-values but no flags."""
    return test in scores.attrs.get("tests", [test])


def has_rewiring(scores: pd.DataFrame) -> bool:
    """Tell whether a table's triples had the rewiring test. Not all releases and methods do it."""
    if not was_run(scores, "rewiring"):
        return False
    if scores.empty and "triples" in scores.attrs:
        # No row can tell, but the count of flags is only recorded if the test was run.
        return "rewired" in scores.attrs
    return "rewired" in scores.columns and bool(scores.rewired.notna().all())


def lacks_rewired(scores: pd.DataFrame) -> bool:
    """Tell whether `top` dropped rewired triples that ranking by rewiring would have kept."""
    attrs = scores.attrs
    cut_short = len(scores) == attrs.get("top") and "rank_by" not in attrs
    return cut_short and has_rewiring(scores) and scores.rewired.sum() < attrs["rewired"]


def with_outliers(rows: dict[str, Any], labels: Any) -> dict[str, Any]:
    """Return the rows with the labels that `outlier_row` stands for."""
    position = rows["outlier_row"]
    named = np.full(len(position), None)
    named[position >= 0] = labels[position[position >= 0]].tolist()
    return rows | {"outlier": named}


def typed(rows: dict[str, Any], attrs: dict[str, Any]) -> pd.DataFrame:
    """Return columns as a table with the declared order and types. Later ones may be absent."""
    columns = {}
    for name, (dtype, _, absent) in COLUMNS.items():
        if name in rows:
            columns[name] = pd.Series(rows[name], dtype=dtype, copy=False)
        elif absent is not LEFT_OUT:
            nullable = "boolean" if dtype is bool else float  # Plain bool and int have no NA.
            columns[name] = pd.Series(np.full(len(rows["sort"]), absent), dtype=nullable)
    if "rank_value" in rows:
        columns["rank_value"] = pd.Series(rows["rank_value"], dtype=float, copy=False)
    table = ScoreTable(columns, copy=False)
    table.attrs = attrs
    return table
