"""A result's input and parameters: all that a task needs to compute any part of it."""

from collections import deque
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import xarray as xr

from mcax.analysis.methods import ON_CURVES, method_of
from mcax.analysis.pairs.labels import pairs_of
from mcax.analysis.pairs.positions import ListedPairs, Pairs
from mcax.analysis.schema import FUNCTION
from mcax.kernels import Array
from mcax.kernels.estimators.interface import Estimator, Method
from mcax.kernels.moments import headroom
from mcax.kernels.ranks import ranks_by_group
from mcax.kernels.windows import Sample, Windows, members_of, windows_of


@dataclass(frozen=True, eq=False)
class Study:
    """The input and the parameters of a run. It enters a dask graph once, and all tasks share it.

    Arrays that lie in an archive are only read by the task that needs them.
    """

    method: Method
    resolution: int
    min_size: int
    detrend: bool
    table: xr.Variable
    used: Array
    """The table's columns that the pairs need. `pairs` counts among these."""
    names: list[str]
    pairs: Pairs
    sort_column: Array
    """Each sorting variable's column in the table, or -1."""
    sort_row: Array
    """Its row in `derived`, or -1 if its values are that column's."""
    derived: xr.Variable
    covariates: xr.Variable
    is_label: Array
    groups: Array | None
    """For `within`: each observation's group, or -1. All sorting variables are then `derived`."""
    ranked_first: int
    """The attribute of that name, or 0."""

    @classmethod
    def of(cls, result: xr.Dataset) -> Self:
        """Return the study of a result that has its declared dims."""
        arrays, attrs, columns = result.variables, result.attrs, result.indexes["column"]
        pairs = pairs_of(result)
        method = method_of(attrs, result.encoding.get(FUNCTION), columns)
        needed = (pairs.partners(len(columns)) > 0) | method.reads_all_variables
        sort_column = columns.get_indexer(result.indexes["sort"])
        groups = arrays["group"].values if "group" in arrays else None
        derived = np.flatnonzero((sort_column < 0) | (groups is not None))
        sort_row = np.full(len(sort_column), -1)
        sort_row[derived] = np.arange(len(derived))
        none = xr.Variable(("obs", "covariate"), np.empty((result.sizes["obs"], 0)))
        return cls(
            method=method,
            resolution=attrs["resolution"],
            min_size=attrs["min_size"],
            detrend=bool(attrs["detrend"]),
            table=arrays["table"].to_base_variable(),
            used=np.flatnonzero(needed),
            names=columns[needed].tolist(),
            pairs=pairs if needed.all() else _among(needed, *pairs[:]),
            sort_column=sort_column,
            sort_row=sort_row,
            derived=arrays["sort_values"][derived],
            covariates=arrays.get("covariates", none),
            is_label=arrays["is_label"].values if "is_label" in arrays else np.empty(0, bool),
            groups=groups,
            ranked_first=attrs.get("ranked_first", 0),
        )

    def for_pairs(self, first: Array, second: Array) -> tuple[Self, Array, Array]:
        """Return a study that can correlate some pairs, and their variables' places in it.

        If they need few of the variables it has only those, so that no work goes into the others.
        """
        needed = np.full(len(self.used), self.method.reads_all_variables)
        needed[first] = needed[second] = True
        if 2 * needed.sum() > len(needed):
            return self, first, second
        pairs, names = (
            _among(needed, first, second),
            [self.names[k] for k in np.flatnonzero(needed)],
        )
        return replace(self, used=self.used[needed], names=names, pairs=pairs), *pairs[:]

    def sort_values(self, sort: int) -> Array:
        """Return a sorting variable's values; NaN for the observations that it leaves out."""
        column, row = int(self.sort_column[sort]), int(self.sort_row[sort])
        values = (self.table[:, column] if row < 0 else self.derived[row]).values
        return np.where(self._adjustable, values, np.nan)

    def estimator(self, sort: int) -> tuple[Estimator, Windows]:
        """Return the estimator for one sorting variable, and that variable's windows."""
        for known, found in tuple(self._recent):
            if known == sort:
                return found
        along = self.sort_values(sort)
        absent = np.isnan(along)
        # Numpy's vectorised sort steps aside when it meets NaN.
        order = np.argsort(np.where(absent, np.inf, along))[: len(along) - absent.sum()]
        windows = windows_of(along[order], self.resolution)
        found = self.estimator_over(order, windows, along if self.detrend else None), windows
        self._recent.append((sort, found))
        return found

    def estimator_over(self, order: Array, windows: Windows, trend: Array | None) -> Estimator:
        """Return the estimator for the windows of any order of the observations.

        Covariates are regressed out first, and a spline in `trend` (observation,) if that is given.
        """
        values, scale, gaps = self._scaled
        sample = Sample(values, order, windows.start, windows.stop, gaps, self.min_size)
        if not len(order) or (trend is None and not self.is_adjusted):
            return Estimator(self.method, sample, scale, ranked=self._ranked)
        if self.groups is not None and trend is None:
            adjusted, fitted = self._centred_in_groups
        else:
            adjusted, fitted = self._residuals(np.sort(order), trend)
        return Estimator(self.method, sample._replace(values=adjusted), scale, values, fitted)

    def estimator_of(self, rows: Array) -> Estimator:
        """Return the estimator of some adjustable rows as one window. They are fitted alone."""
        values, scale, gaps = self._scaled
        sample = Sample(values, rows, np.array([0]), np.array([len(rows)]), gaps, self.min_size)
        if not (len(rows) and self.is_adjusted):
            return Estimator(self.method, sample, scale, ranked=self._ranked)
        adjusted, fitted = self._residuals(rows, None)
        return Estimator(self.method, sample._replace(values=adjusted), scale, values, fitted)

    @property
    def is_adjusted(self) -> bool:
        """Whether covariates or the groups' means are taken out."""
        return bool(len(self.is_label)) or self.groups is not None

    def adjustable_rows(self) -> Array:
        """Return the rows that have every covariate, and a group if there are any."""
        return np.flatnonzero(self._adjustable)

    def _members(self, rows: Array) -> list[Array]:
        if self.groups is None:
            return [rows]
        return [rows[some] for some in members_of(self.groups[rows]) if len(some)]

    def _residuals(self, rows: Array, trend: Array | None) -> tuple[Array, float]:
        """Return the values after a fit to these rows, and its degrees of freedom for each."""
        from mcax.kernels.residuals import residuals_by_group

        members, curved = self._members(rows), self.ranked_first == ON_CURVES
        adjusted, taken = residuals_by_group(
            self._scaled[0], members, self._covariates, self.is_label, trend, curved=curved
        )
        return adjusted, (taken.sum() + len(members) - 1) / len(rows)

    @cached_property
    def _centred_in_groups(self) -> tuple[Array, float]:
        return self._residuals(self.adjustable_rows(), None)

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}  # No caches.

    @cached_property
    def _recent(self) -> deque[tuple[int, tuple[Estimator, Windows]]]:
        """The last few estimators: r, p, n and the scores of a chunk all ask for the same one."""
        return deque(maxlen=4)

    @cached_property
    def _ranked(self) -> dict[int, Array]:
        return {}

    @cached_property
    def _covariates(self) -> Array:
        return self.covariates.values

    @cached_property
    def _adjustable(self) -> Array:
        complete = ~np.isnan(self._covariates).any(axis=1)
        return complete if self.groups is None else complete & (self.groups >= 0)

    @cached_property
    def _scaled(self) -> tuple[Array, Array, bool]:
        """The used columns, scaled against overflow; their factors; whether any has a gap."""
        whole = len(self.used) == self.table.shape[1]
        raw = (self.table if whole else self.table[:, self.used]).values
        if self.ranked_first:
            raw = ranks_by_group(raw, self._members(self.adjustable_rows()))
        scale = headroom(raw)
        values = np.multiply(raw, scale, order="C")
        gaps = np.isnan(values)
        if self.method.complete_rows:
            # An empty column would leave no complete row; as a constant it is merely left out.
            empty = gaps.all(axis=0)
            values[:, empty], gaps[:, empty] = 0.0, False
        return values, scale, bool(gaps.any())


def _among(needed: Array, first: Array, second: Array) -> ListedPairs:
    """Return pairs as places among the variables that are `needed`."""
    place = np.cumsum(needed) - 1
    return ListedPairs(place[first], place[second])
