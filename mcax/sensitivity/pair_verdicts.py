"""The verdicts on the pairs that differ most between groups."""

from dataclasses import replace

import numpy as np
import pandas as pd

from mcax.correlation.arguments.groups import Groups, label_arrays
from mcax.correlation.methods import RANKED_FIRST
from mcax.correlation.shared_options import Inputs
from mcax.data.assays import floor_of
from mcax.io.tables.table import Table
from mcax.kernels.blas import single_threaded
from mcax.sensitivity.check_sample import CheckSample, with_term
from mcax.sensitivity.checks import SensitivityChecks
from mcax.sensitivity.imputation import doubts
from mcax.sensitivity.range_statistics import Order
from mcax.sensitivity.verdict_columns import VERDICT, typed
from mcax.sensitivity.verdicts import verdicts_of


def explained(inputs: Inputs, table: Table, groups: Groups, pairs: pd.DataFrame) -> pd.DataFrame:
    """Return the verdicts of some rows of `compare`'s table. Each group is set against the rest."""
    if pairs.empty:
        return pairs[["x", "y"]].join(typed({name: [] for name in VERDICT}, pairs.index))
    adjustment = with_term(
        inputs.adjustment, np.where(groups.codes < 0, np.nan, groups.codes), True
    )
    used = {*groups.columns, *inputs.covariates, *(inputs.within.columns if inputs.within else ())}
    texts = label_arrays(inputs.matrix, inputs.variables, {})
    labels = dict(zip(texts["label"], texts["labels"].T, strict=True)) if texts else {}
    with single_threaded():
        sample = CheckSample.of(
            table,
            pd.Index(inputs.variables),
            [*pairs.x, *pairs.y],
            RANKED_FIRST if inputs.method.rank_based else inputs.method,
            replace(
                adjustment, ranked_first=adjustment.ranked_first or int(inputs.method.rank_based)
            ),
            labels={name: own for name, own in labels.items() if name not in used},
            position=inputs.position(),
            floor=floor_of(inputs.matrix.record),
            seed=0,
        )
        order = Order(groups.codes[sample.rows].astype(float), is_groups=True)
        places = (pd.Index(sample.study.names).get_indexer(pairs[name]) for name in "xy")
        trials = SensitivityChecks(sample, [order], np.zeros(len(pairs), np.intp), *places)
        tries = len(groups.names) if len(groups.names) > 2 else 1
        verdicts = pairs[["x", "y"]].join(verdicts_of(trials, tries, pairs.index))
    verdicts.attrs = {"explained": {"observations": len(sample.rows), "doubts": doubts(sample, {})}}
    return verdicts
