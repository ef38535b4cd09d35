"""The part of a run that the rivals work on: dense, and small enough to be tested many times."""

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

MOST_CONTEXT = 100
"""The most variables from which cell types, cell size and what lies below a floor are inferred."""
_LEAST_ROWS, _MOST_ROWS, _MOST_VALUES = 10_000, 50_000, 2**21
_ROWS_FOR_VARIANCE = 5000
_WINSORISED = 0.005


@dataclass(frozen=True, eq=False)
class CheckSample:
    """Some observations, with the variables of the findings and others for context."""

    study: Study
    rows: Array
    """Their positions in the whole table, ascending."""
    context: Array
    """The variables that describe an observation as a whole: all, or the most variable."""
    labels: dict[str, Array]
    """Each label column, as a number for each observation."""
    position: Array | None
    """(observation, 2): its place in the tissue."""
    floor: float | None
    """The value up to which the assay gives only noise."""
    seed: int

    @classmethod
    def of(
        cls,
        table: Table,
        names: pd.Index,
        needed: Sequence[str],
        method: Method,
        adjustment: Adjustment,
        *,
        detrend: bool = False,
        labels: Mapping[str, Array],
        position: Array | None,
        floor: float | None,
        seed: int,
    ) -> Self:
        """Read the `needed` variables and the context, in all usable rows or a random sample."""
        random, context = np.random.default_rng(seed), np.arange(len(names))

        def some_rows(most: int) -> Array:
            usable = adjustment.usable
            return usable if len(usable) <= most else np.sort(random.choice(usable, most, False))

        if len(names) > MOST_CONTEXT:
            spread = np.nan_to_num(table.keep_rows(some_rows(_ROWS_FOR_VARIANCE)).moments()[1])
            context = np.sort(np.argsort(-spread, kind="stable")[:MOST_CONTEXT])
        columns = np.union1d(
            context, np.flatnonzero(names.isin(needed) | method.reads_all_variables)
        )
        rows = some_rows(int(np.clip(_MOST_VALUES // len(columns), _LEAST_ROWS, _MOST_ROWS)))
        values = xr.Variable(("obs", "column"), table.keep_columns(columns).keep_rows(rows).dense())
        unsorted = np.empty(0, np.intp)
        study = Study(
            method, 2, 3, detrend, adjustment.of_rows(rows), values, np.arange(len(columns)),
            names[columns].tolist(), AllPairs(len(columns)), unsorted, unsorted, values[:0],
        )  # fmt: skip
        own = {name: pd.factorize(codes[rows])[0] for name, codes in labels.items()}
        position = None if position is None else position[rows]
        return cls(study, rows, columns.searchsorted(context), own, position, floor, seed)

    @property
    def values(self) -> Array:
        """(observation, variable), before any adjustment."""
        return self.study.table.values

    @cached
    def standardised(self) -> Array:
        """(observation, context variable): adjusted, winsorised z-scores, with 0 in a gap."""
        adjustment = self.study.adjustment
        if adjustment.depth is not None:  # Shallow cells would otherwise make a type of their own.
            adjustment = with_term(replace(adjustment, depth=None), np.log(adjustment.depth), False)
        raw = self.values[:, self.context]
        values = pd.DataFrame(adjustment.residuals(adjustment.scaled(raw, RANKED_FIRST)).values)
        values = values.clip(*values.quantile([_WINSORISED, 1 - _WINSORISED]).to_numpy(), axis=1)
        scores = (values - values.mean()) / values.std().where(lambda spread: spread > 0)
        return scores.fillna(0).to_numpy(np.float32)

    def adjusted_for(self, term: Array, *, is_label: bool) -> Study:
        """Return the study as if its `adjust` had named one more label or number."""
        study = self.study
        adjustment = with_term(study.adjustment, term, is_label)
        if study.method.rank_based or adjustment.ranked_first:
            ranking = ON_LINES if adjustment.is_label.all() else ON_CURVES
            return replace(
                study, method=RANKED_FIRST, adjustment=replace(adjustment, ranked_first=ranking)
            )
        return replace(study, adjustment=adjustment)


def with_term(adjustment: Adjustment, term: Array, is_label: bool) -> Adjustment:
    """Return an adjustment with one more (observation,) covariate."""
    return replace(
        adjustment,
        covariates=np.column_stack([adjustment.covariates, term]),
        is_label=np.append(adjustment.is_label, is_label),
    )
