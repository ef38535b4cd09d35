"""The verdicts on a result's rewired triples, and how many replicates agree with each."""

import json
import re
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mcax.correlation.lazy import table_in
from mcax.correlation.one_triple import label_codes, sort_values
from mcax.correlation.pairs.pieces import variables_of
from mcax.correlation.study import Study
from mcax.data.assays import detection_limit_of
from mcax.kernels import Array
from mcax.kernels.blas import single_threaded
from mcax.kernels.windows import members_of
from mcax.scoring.hypotheses.task_pairs import TaskPairs
from mcax.scoring.hypotheses.variables import SortedVariables
from mcax.sensitivity.check_sample import CheckSample
from mcax.sensitivity.checks import SensitivityChecks
from mcax.sensitivity.imputation import doubts
from mcax.sensitivity.range_statistics import Order
from mcax.sensitivity.verdict_columns import VERDICT, typed
from mcax.sensitivity.verdicts import RANGES, verdicts_of

_REPLICATE_NAME = re.compile(
    r"donor|patient|subject|individual|mouse|animal|replicate|sample|source|file", re.IGNORECASE
)
_MOST_REPLICATES = 100  # A "sample" column with more groups more likely names wells or cells.
_LEAST_SIDE = 5  # Observations that a replicate needs inside the range, and outside, to have an r.


@single_threaded()
def explained(result: xr.Dataset, triples: pd.DataFrame, seed: int = 0) -> pd.DataFrame:
    """Return the names and the verdicts of some rows of a result's scores.

    ``attrs["explained"]`` has the `seed`, how many `observations` were used, the label of the
    `replicates`, and any `doubts`.
    """
    facts: dict[str, Any] = {"seed": seed, "observations": 0, "replicates": "", "doubts": []}
    if triples.empty:
        verdicts = typed({name: [] for name in VERDICT}, triples.index)
    else:
        checks = _checks_of(result, triples, seed)
        verdicts = verdicts_of(checks, RANGES, triples.index)
        label = _replicate_label(checks.sample)
        if label:
            verdicts["agreement"] = _agreement(checks, triples, checks.sample.labels[label])
        orders = zip(triples["sort"].unique(), checks.orders, strict=True)
        outside_orders = {sort: order.along for sort, order in orders if order.is_outside}
        facts |= {"observations": len(checks.sample.rows), "replicates": label}
        facts["doubts"] = doubts(checks.sample, outside_orders)
    verdicts = pd.concat([triples[["sort", "x", "y"]], verdicts], axis=1)
    verdicts.attrs = {"explained": facts}
    return verdicts


def _checks_of(result: xr.Dataset, triples: pd.DataFrame, seed: int) -> SensitivityChecks:
    """Return the checks of some triples, under the result's own method and adjustment."""
    study, arrays = Study.of(result), result.variables
    adjusted = {*np.atleast_1d(result.attrs.get("within", [])), *result.attrs["adjust"]}
    sample = CheckSample.of(
        table_in(arrays["table"]),
        result.indexes["column"],
        triples[["sort", "x", "y"]].to_numpy().ravel().tolist(),
        study.method,
        study.adjustment,
        detrend=study.detrend,
        labels={name: codes for name, codes in label_codes(result).items() if name not in adjusted},
        position=arrays["position"].values if "position" in arrays else None,
        floor=detection_limit_of(json.loads(result.attrs.get("provenance", "{}"))),
        seed=seed,
    )
    places_of = pd.Index(sample.study.names).get_indexer
    order, sorts = pd.factorize(triples["sort"])
    orders = [
        Order(sort_values(result, sort)[sample.rows], column=column)
        for sort, column in zip(sorts, places_of(sorts).tolist(), strict=True)
    ]
    return SensitivityChecks(sample, orders, order, places_of(triples.x), places_of(triples.y))


def _replicate_label(sample: CheckSample) -> str:
    """Return the first label column that names donors or files; "" if none does."""
    for name, codes in sample.labels.items():
        if _REPLICATE_NAME.search(name) and 2 <= codes.max() + 1 <= _MOST_REPLICATES:
            return name
    return ""


def _agreement(checks: SensitivityChecks, triples: pd.DataFrame, replicates: Array) -> Array:
    """Return the share of replicates whose r differs between range and rest as the whole's does.

    Only those count that have a few observations on both sides, and there must be two.
    """
    study, shares = checks.sample.study, np.full(len(triples), np.nan)
    pooled_change = (triples.r_inside - triples.r_outside).to_numpy()
    for order, findings in checks.by_order(np.flatnonzero(~np.isnan(pooled_change))):
        needed, first, second = None, checks.first[findings], checks.second[findings]
        if not study.method.reads_all_variables:
            needed, first, second = variables_of(first, second)
        correlator, windows = study.new_correlator(order.along, needed)
        variables = SortedVariables(correlator, windows, order.along, None)
        task = TaskPairs(variables, first, second, np.ones(len(first)), None, None)
        start = task.ascending.searchsorted(triples.rewiring_min.to_numpy()[findings])
        stop = task.ascending.searchsorted(triples.rewiring_max.to_numpy()[findings], "right")
        agreeing, counted = np.zeros((2, len(first)))
        for rows in filter(len, members_of(replicates[correlator.whole.order])):
            (inside, outside), n = task.range_and_rest(np.arange(len(first)), start, stop, rows)
            has_both = (n.min(axis=0) >= _LEAST_SIDE) & ~np.isnan(inside - outside)
            agreeing += has_both & ((inside - outside) * pooled_change[findings] > 0)
            counted += has_both
        shares[findings] = agreeing / np.where(counted >= 2, counted, np.nan)
    return shares
