"""The part of a table that the checks work on: dense, and small enough to be tested many times."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd
import xarray as xr

from mcax.caching import cached
from mcax.correlation.adjustment import Adjustment
from mcax.correlation.methods import ON_CURVES, ON_LINES, RANKED_FIRST
from mcax.correlation.pairs.positions import AllPairs
from mcax.correlation.study import Study
from mcax.io.tables.table import Table
from mcax.kernels import Array
from mcax.kernels.estimators.method_record import Method

# The sizes below are judgements: more would give the checks more power, and take longer.
_MOST_CONTEXT = 100  # Variables from which confounders are inferred.
_MOST_VALUES = 2**21  # Rows times variables that a sample aims at: 16 MB.
_LEAST_ROWS = 10_000  # However wide the table is.
_MOST_ROWS = 50_000  # However narrow it is.
_ROWS_FOR_VARIANCE = 5000  # Enough to rank the variables, when the context is chosen.
_WINSORISED = 0.005  # The share that is clipped at each end, lest outliers get their own clusters.


@dataclass(frozen=True, eq=False)
class CheckSample:
    """Some observations, with the findings' variables and those of the *context*."""

    study: Study
    rows: Array
    """The observations' positions in the whole table, ascending."""
    context: Array
    """The columns that describe an observation as a whole: all, or the most variable."""
    labels: dict[str, Array]
    """Each label column, as a code for each observation."""
    position: Array | None
    """(observation, 2): its place in the tissue."""
    floor: float | None
    """The assay's detection limit, up to which it gives only noise."""
    seed: int

    @classmethod
    def of(
        cls, table: Table, names: pd.Index, needed: Sequence[str], method: Method,
        adjustment: Adjustment, *, detrend: bool = False, labels: Mapping[str, Array],
        position: Array | None, floor: float | None, seed: int,
    ) -> Self:  # fmt: skip
        """Read the `needed` variables and the context, in all usable rows or a random sample.

        Neither the rows nor the context depend on `needed`.
        """
        random = np.random.default_rng(seed)

        def sampled_rows(most: int) -> Array:
            usable = adjustment.usable
            return usable if len(usable) <= most else np.sort(random.choice(usable, most, False))

        context = np.arange(len(names))
        if len(names) > _MOST_CONTEXT:
            _, variances = table.keep_rows(sampled_rows(_ROWS_FOR_VARIANCE)).moments()
            context = np.sort(np.argsort(-np.nan_to_num(variances), kind="stable")[:_MOST_CONTEXT])
        is_needed = names.isin(needed) | method.reads_all_variables
        columns = np.union1d(context, np.flatnonzero(is_needed))
        rows = sampled_rows(int(np.clip(_MOST_VALUES // len(names), _LEAST_ROWS, _MOST_ROWS)))
        values = xr.Variable(("obs", "column"), table.keep_columns(columns).keep_rows(rows).dense())
        # The checks bring their own orders and ranges, so the study has no sorting variable, and
        # the least resolution.
        no_sorts = np.empty(0, np.intp)
        study = Study(
            method=method, resolution=2, min_size=3, detrend=detrend, table=values,
            adjustment=adjustment.of_rows(rows), used=np.arange(len(columns)),
            names=names[columns].tolist(), pairs=AllPairs(len(columns)),
            sort_column=no_sorts, sort_row=no_sorts, derived=values[:0],
        )  # fmt: skip
        labels = {name: pd.factorize(codes[rows])[0] for name, codes in labels.items()}
        position = None if position is None else position[rows]
        return cls(study, rows, columns.searchsorted(context), labels, position, floor, seed)

    @property
    def values(self) -> Array:
        """(observation, variable), before any adjustment."""
        return self.study.table.values

    @cached
    def standardised(self) -> Array:
        """(observation, context variable): adjusted, winsorised z-scores, with 0 in a gap."""
        adjustment = self.study.adjustment
        if adjustment.depth is not None:  # Shallow cells would otherwise make a type of their own.
            log_depth = np.log(adjustment.depth)
            adjustment = with_covariate(replace(adjustment, depth=None), log_depth, is_label=False)
        scaled = adjustment.scaled(self.values[:, self.context], RANKED_FIRST)
        values = pd.DataFrame(adjustment.residuals(scaled).values)
        values = values.clip(*values.quantile([_WINSORISED, 1 - _WINSORISED]).to_numpy(), axis=1)
        scores = (values - values.mean()) / values.std().where(lambda spread: spread > 0)
        return scores.fillna(0).to_numpy(np.float32)

    def adjusted_for(self, covariate: Array, *, is_label: bool) -> Study:
        """Return the study as if its `adjust` had named one more label or number."""
        study = self.study
        adjustment = with_covariate(study.adjustment, covariate, is_label=is_label)
        if study.method.rank_based or adjustment.ranked_first:
            ranking = ON_LINES if adjustment.is_label.all() else ON_CURVES
            adjustment = replace(adjustment, ranked_first=ranking)
            return replace(study, method=RANKED_FIRST, adjustment=adjustment)
        return replace(study, adjustment=adjustment)


def with_covariate(adjustment: Adjustment, covariate: Array, *, is_label: bool) -> Adjustment:
    """Return an adjustment with one more (observation,) covariate."""
    covariates = np.column_stack([adjustment.covariates, covariate])
    are_labels = np.append(adjustment.is_label, is_label)
    return replace(adjustment, covariates=covariates, is_label=are_labels)
