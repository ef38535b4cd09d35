"""The score table: its columns, declared once, and the steps that need all triples at once."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from mcax.kernels.significance import LEAST_P
from mcax.scoring.parts import Part, unflagged_key
from mcax.scoring.tally import discoveries, q_values, rounded
from mcax.scoring.tasks import Job


class Column(NamedTuple):
    """One column of the score table."""

    dtype: Any
    meaning: str


def _peak(prefix: str, sign: str) -> dict[str, Column]:
    window = f"the most significant {sign} window"
    return {
        f"{prefix}_lower": Column(float, f"quantile at which {window} starts"),
        f"{prefix}_upper": Column(float, "quantile at which it ends"),
        f"{prefix}_r": Column(float, "its correlation"),
        f"{prefix}_min": Column(float, "its least value of the sorting variable"),
        f"{prefix}_max": Column(float, "its greatest value of the sorting variable"),
        f"{prefix}_n": Column(np.int64, "its number of usable observations"),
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
    "p_opposing": Column(float, "evidence that it is positive somewhere and negative elsewhere"),
    "q_opposing": Column(float, "its Benjamini-Hochberg q over all triples tested"),
    "opposing": Column(bool, "the flag: q_opposing is at most fdr, and both peaks reach min_r"),
    **_peak("pos", "positive"),
    **_peak("neg", "negative"),
    "p_change": Column(float, "evidence that the correlation changes along the sorting variable"),
    "q_change": Column(float, "its Benjamini-Hochberg q over all triples tested"),
    "split": Column(float, "share of the observations below the best cut in two"),
    "split_value": Column(float, "greatest value of the sorting variable below that cut"),
    "r_below": Column(float, "correlation below the cut"),
    "r_above": Column(float, "correlation above the cut"),
    "outlier": Column(object, "for pattern outlier, the observation's label"),
    "outlier_row": Column(np.int64, "its position in the table, counting from 0; else -1"),
    "circular": Column(bool, "the sorting variable is built from x or y: never flagged"),
}


def table_of(part: Part, result: xr.Dataset, job: Job) -> pd.DataFrame:
    """Return the merged parts as the ranked table. Their rows are used up, to spare a copy."""
    options, tallies = job.options, part.tallies
    attrs = options.recorded() | {
        "triples": part.triples,
        "tested": int(tallies["opposing"].triples.sum()),
        "opposing": discoveries(tallies["opposing"], tallies["strong"], options.fdr),
        "changing": discoveries(tallies["change"], tallies["change"], options.fdr),
    }
    if not len(part.rows["pair"]):
        return typed({name: [] for name in COLUMNS}, attrs)

    rows = part.rows
    for test in ("opposing", "change"):
        log_p = rows[f"log_{test}"]
        q = q_values(tallies[test], rounded(np.where(rows["circular"], np.nan, log_p), job.exact))
        rows[f"p_{test}"] = np.maximum(np.exp(log_p), LEAST_P)
        rows[f"q_{test}"] = np.maximum(q, rows[f"p_{test}"])
    rows["opposing"] = (rows["q_opposing"] <= options.fdr) & rows["strong"]
    first = rows["opposing"] & (options.rank_by is None)
    order = np.lexsort((np.where(first, rows["log_opposing"], unflagged_key(rows)), ~first))
    for name in rows:
        rows[name] = rows[name][order[: options.top]]

    holds = [
        rows["opposing"],
        rows["outlier"] >= 0,
        rows["q_change"] <= options.fdr,
        rows["robust"],
    ]
    pattern = np.select(holds, range(len(holds)), len(holds))
    rows["pattern"] = np.array(list(PATTERNS), object)[pattern]
    rows["outlier_row"] = np.where(rows["pattern"] == "outlier", rows["outlier"], -1)
    rows["sort"] = result.variables["sort"].values[rows["sort"]]
    rows |= {name: result.variables[name].values[rows["pair"]] for name in "xy"}
    return typed(with_outliers(rows, result.variables["obs"].values), attrs)


def with_outliers(rows: dict[str, Any], labels: Any) -> dict[str, Any]:
    """Return the rows with the labels that `outlier_row` stands for."""
    position = rows["outlier_row"]
    named = np.full(len(position), None)
    named[position >= 0] = labels[position[position >= 0]].tolist()
    return rows | {"outlier": named}


def typed(rows: dict[str, Any], attrs: dict[str, Any]) -> pd.DataFrame:
    """Return columns as a table with the declared order and types."""
    dtypes = {name: column.dtype for name, column in COLUMNS.items()}
    dtypes |= {"rank_value": float} if "rank_value" in rows else {}
    table = pd.DataFrame(
        {name: pd.Series(rows[name], dtype=dtype, copy=False) for name, dtype in dtypes.items()},
        copy=False,
    )
    table.attrs = attrs
    return table
