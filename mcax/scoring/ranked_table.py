"""From merged scores to the ranked table: the steps that need all triples at once."""

import numpy as np
import pandas as pd
import xarray as xr

from mcax.kernels.inference.t_test import LEAST_P
from mcax.scoring.fdr import discoveries, q_values, rounded
from mcax.scoring.hypotheses import TESTS, rewiring
from mcax.scoring.job import Job
from mcax.scoring.merging import PartialScores, unflagged_key
from mcax.scoring.score_columns import COLUMNS, PATTERNS, REWIRING, typed, with_outliers


def table_of(part: PartialScores, result: xr.Dataset, job: Job) -> pd.DataFrame:
    """Return merged scores as the ranked table, with q-values. Their rows are used up."""
    options, tallies = job.options, part.tallies
    attrs = options.recorded() | {
        "triples": part.triples,
        "tested": max(int(tallies[test].triples.sum()) for test in options.tests),
    }
    attrs |= {"sieve": dict(part.levels)} if part.levels else {}
    for test in (test for test in TESTS if test.name in options.tests):
        large = tallies[f"large_{test.name}"]
        attrs[test.flag] = discoveries(tallies[test.name], large, options.fdr)
    untested = list(REWIRING) if job.study.method.has_own_p else []
    if untested:
        attrs.pop(rewiring.TEST.flag, None)
    if not len(part.rows["pair"]):
        untested += ["groups_agreeing"] * (job.study.adjustment.groups is None)
        return typed({name: [] for name in COLUMNS if name not in untested}, attrs)

    rows = part.rows
    for test in TESTS:
        log_p = rows[f"log_{test.name}"]
        tallied = rounded(np.where(rows["circular"], np.nan, log_p), job.exact)
        rows[f"p_{test.name}"] = p = np.maximum(np.exp(log_p), LEAST_P)
        q = q_values(tallies[test.name], tallied) if test.name in tallies else np.nan
        rows[f"q_{test.name}"] = q = np.maximum(q, p)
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
    rows |= {name: result.variables[name][rows["pair"]].values for name in "xy"}
    rows = {name: column for name, column in rows.items() if name not in untested}
    return typed(with_outliers(rows, result.variables["obs"].values), attrs)
