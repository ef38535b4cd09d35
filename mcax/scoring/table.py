"""The score table: its columns, declared once, and the steps that need all triples at once."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mcax.kernels.inference.t_test import LEAST_P
from mcax.scoring.fdr import discoveries, q_values, rounded
from mcax.scoring.hypotheses import TESTS, change, opposing, rewiring
from mcax.scoring.hypotheses.interface import ALWAYS_STORED, LEFT_OUT, Column
from mcax.scoring.merging import PartialScores, unflagged_key
from mcax.scoring.tasks import Job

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
    **opposing.TEST.columns,
    **change.TEST.columns,
    "outlier": Column(object, "for pattern outlier, the observation's label"),
    "outlier_row": Column(np.int64, "its position in the table, counting from 0; else -1"),
    "circular": Column(bool, "the sorting variable is built from x or y: never flagged"),
}
# The columns of any further test follow, so that those of a release keep their places.
COLUMNS |= {name: column for test in TESTS for name, column in test.columns.items()}
COLUMNS["groups_agreeing"] = Column(
    float, "with `within`, the share of groups whose own r differs the same way there", LEFT_OUT
)


REQUIRED_COLUMNS = [name for name, column in COLUMNS.items() if column.absent is ALWAYS_STORED]
"""The columns that the table of every release has."""


def table_of(part: PartialScores, result: xr.Dataset, job: Job) -> pd.DataFrame:
    """Return merged scores as the ranked table, with q-values. Their rows are used up."""
    options, tallies = job.options, part.tallies
    attrs = options.recorded() | {
        "triples": part.triples,
        "tested": int(tallies["opposing"].triples.sum()),
    }
    for test in TESTS:
        large = tallies[f"large_{test.name}"]
        attrs[test.flag] = discoveries(tallies[test.name], large, options.fdr)
    untested = list(rewiring.TEST.columns) if job.study.method.has_own_p else []
    if untested:
        del attrs[rewiring.TEST.flag]
    if not len(part.rows["pair"]):
        untested += ["groups_agreeing"] * (job.study.groups is None)
        return typed({name: [] for name in COLUMNS if name not in untested}, attrs)

    rows = part.rows
    for test in TESTS:
        log_p = rows[f"log_{test.name}"]
        tallied = rounded(np.where(rows["circular"], np.nan, log_p), job.exact)
        rows[f"p_{test.name}"] = p = np.maximum(np.exp(log_p), LEAST_P)
        rows[f"q_{test.name}"] = q = np.maximum(q_values(tallies[test.name], tallied), p)
        rows[test.flag] = (q <= options.fdr) & rows[f"large_{test.name}"]
    rows["reversal"] = rows["opposing"] & rows["rewired"] & rows["signs_apart"]
    first = rows["opposing"] & (options.rank_by is None)
    order = np.lexsort(
        (np.where(first, rows["log_opposing"], unflagged_key(rows, options)), ~first)
    )
    for name in rows:
        rows[name] = rows[name][order[: options.top]]

    holds = [
        rows["opposing"],
        rows["outlier"] >= 0,
        rows["changing"],
        rows["robust"],
    ]
    pattern = np.select(holds, range(len(holds)), len(holds))
    rows["pattern"] = np.array(list(PATTERNS), object)[pattern]
    rows["outlier_row"] = np.where(rows["pattern"] == "outlier", rows["outlier"], -1)
    rows["sort"] = result.variables["sort"].values[rows["sort"]]
    rows |= {name: result.variables[name].values[rows["pair"]] for name in "xy"}
    rows = {name: column for name, column in rows.items() if name not in untested}
    return typed(with_outliers(rows, result.variables["obs"].values), attrs)


def has_rewiring(scores: pd.DataFrame) -> bool:
    """Tell whether a table's triples had the rewiring test. Not all releases and methods do it."""
    if scores.empty and "triples" in scores.attrs:
        return rewiring.TEST.flag in scores.attrs
    return "rewired" in scores.columns and bool(scores.rewired.notna().all())


def lacks_rewired(scores: pd.DataFrame) -> bool:
    """Tell whether `top` dropped rewired triples that ranking by rewiring would have kept."""
    facts = scores.attrs
    cut_short = len(scores) == facts.get("top") and "rank_by" not in facts
    return cut_short and has_rewiring(scores) and scores.rewired.sum() < facts["rewired"]


def with_outliers(rows: dict[str, Any], labels: Any) -> dict[str, Any]:
    """Return the rows with the labels that `outlier_row` stands for."""
    position = rows["outlier_row"]
    named = np.full(len(position), None)
    named[position >= 0] = labels[position[position >= 0]].tolist()
    return rows | {"outlier": named}


def typed(rows: dict[str, Any], attrs: dict[str, Any]) -> pd.DataFrame:
    """Return columns as a table with the declared order and types. Later ones may be absent."""
    dtypes = {name: column.dtype for name, column in COLUMNS.items()}
    for name in (name for name in COLUMNS if name not in rows):
        if COLUMNS[name].absent is LEFT_OUT:
            del dtypes[name]
            continue
        rows = rows | {name: np.full(len(rows["sort"]), COLUMNS[name].absent)}
        dtypes[name] = "boolean" if dtypes[name] is bool else float  # So that it can be missing.
    dtypes |= {"rank_value": float} if "rank_value" in rows else {}
    table = pd.DataFrame(
        {name: pd.Series(rows[name], dtype=dtype, copy=False) for name, dtype in dtypes.items()},
        copy=False,
    )
    table.attrs = attrs
    return table
