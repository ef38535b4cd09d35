"""The verdicts on a result's best rewired triples."""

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
from mcax.data.assays import floor_of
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

_REPLICATE = re.compile(
    r"donor|patient|subject|individual|mouse|animal|replicate|sample|source|file", re.IGNORECASE
)
_LEAST_SIDE, _MOST_REPLICATES = 5, 100


def explained(result: xr.Dataset, triples: pd.DataFrame, seed: int = 0) -> pd.DataFrame:
    """Return the names and the verdicts of some rows of a result's scores.

    ``attrs["explained"]`` has the `seed`, how many `observations` were used, the label of the
    `replicates`, and any `doubts`.
    """
    facts: dict[str, Any] = {"seed": seed, "observations": 0, "replicates": "", "doubts": []}
    if triples.empty:
        verdicts = typed({name: [] for name in VERDICT}, triples.index)
    else:
        with single_threaded():
            verdicts = verdicts_of(
                trials := checks_of(result, triples, seed), RANGES, triples.index
            )
            if name := _replicates(trials.sample):
                verdicts["agreement"] = _agreement(trials, triples, trials.sample.labels[name])
            sorts = zip(triples["sort"].unique(), trials.orders, strict=True)
            said = doubts(trials.sample, {sort: own.along for sort, own in sorts if own.column < 0})
        facts |= {"observations": len(trials.sample.rows), "replicates": name, "doubts": said}
    verdicts = pd.concat([triples[["sort", "x", "y"]], verdicts], axis=1)
    verdicts.attrs = {"explained": facts}
    return verdicts


def checks_of(result: xr.Dataset, triples: pd.DataFrame, seed: int) -> SensitivityChecks:
    """Return some triples of a result, ready for the rivals."""
    study, arrays = Study.of(result), result.variables
    used = set(np.atleast_1d(result.attrs.get("within", []))) | set(result.attrs["adjust"])
    sample = CheckSample.of(
        table_in(arrays["table"]),
        result.indexes["column"],
        triples[["sort", "x", "y"]].to_numpy().ravel().tolist(),
        study.method,
        study.adjustment,
        detrend=study.detrend,
        labels={name: codes for name, codes in label_codes(result).items() if name not in used},
        position=arrays["position"].values if "position" in arrays else None,
        floor=floor_of(json.loads(result.attrs.get("provenance", "{}"))),
        seed=seed,
    )
    names, (order, sorts) = pd.Index(sample.study.names), pd.factorize(triples["sort"])
    orders = [
        Order(sort_values(result, sort)[sample.rows], column=column)
        for sort, column in zip(sorts, names.get_indexer(sorts).tolist(), strict=True)
    ]
    return SensitivityChecks(
        sample, orders, order, names.get_indexer(triples.x), names.get_indexer(triples.y)
    )


def _replicates(sample: CheckSample) -> str:
    """Return the label column that names donors or files, if any does."""
    named = (name for name in sample.labels if _REPLICATE.search(name))
    sizes = {name: sample.labels[name].max() + 1 for name in named}
    return next((name for name, size in sizes.items() if 2 <= size <= _MOST_REPLICATES), "")


def _agreement(trials: SensitivityChecks, triples: pd.DataFrame, replicates: Array) -> Array:
    """Return the share of replicates whose r differs between range and rest as the whole's does.

    Only those count that have a few observations on both sides, and there must be two.
    """
    study, shares = trials.sample.study, np.full(len(triples), np.nan)
    pooled = (triples.r_inside - triples.r_outside).to_numpy()
    for order, at in trials.by_order(np.flatnonzero(~np.isnan(pooled))):
        needed, first, second = variables_of(trials.first[at], trials.second[at])
        if reads_all := study.method.reads_all_variables:
            first, second = needed[first], needed[second]
        correlator, windows = study.new_correlator(order.along, None if reads_all else needed)
        variables = SortedVariables(correlator, windows, order.along, None)
        task = TaskPairs(variables, first, second, np.ones(len(at)), None, None)
        start = task.ascending.searchsorted(triples.rewiring_min.to_numpy()[at])
        stop = task.ascending.searchsorted(triples.rewiring_max.to_numpy()[at], "right")
        agreeing, judged = np.zeros((2, len(at)))
        for rows in filter(len, members_of(replicates[correlator.whole.order])):
            (inside, outside), n = task.range_and_rest(np.arange(len(at)), start, stop, rows)
            counts = (n.min(axis=0) >= _LEAST_SIDE) & ~np.isnan(inside - outside)
            agreeing += counts & ((inside - outside) * pooled[at] > 0)
            judged += counts
        shares[at] = agreeing / np.where(judged >= 2, judged, np.nan)
    return shares
