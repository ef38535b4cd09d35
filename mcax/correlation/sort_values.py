"""The result's variables along `sort`: the values sorted by, and each window's size and range.

The windows' variables, and the values of a large table, are worked out when they are read.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mcax.correlation.arguments import sorting, vectors
from mcax.correlation.arguments.quantiles import GroupQuantiles
from mcax.correlation.lazy import lazily
from mcax.correlation.shared_options import Inputs
from mcax.errors import listed, notify
from mcax.io.tables import table as tables
from mcax.io.tables.table import Table
from mcax.kernels import Array
from mcax.kernels.windows import grid_of, window_bounds, windows_of

_WINDOW_DTYPES = {"window_size": np.int32, "lower": float, "median": float, "upper": float}


def sort_arrays(
    sorts: dict[str, Any], inputs: Inputs, table: Table
) -> tuple[dict[str, Any], dict[str, pd.Series]]:
    """Return the arrays along `sort`, and the sorting variables that are ordered categories."""
    variables = pd.Index(inputs.variables)
    names = np.array(list(sorts), object)
    column = variables.get_indexer(names)
    built_from = np.zeros((len(sorts), len(variables)), bool)
    derived, categories, loadings = {}, {}, {}

    # 1. The variables are in `table` already. Other columns of numbers are read in one pass.
    is_name = np.array([isinstance(what, str) and what == name for name, what in sorts.items()])
    is_variable = is_name & (column >= 0)
    floats = {name for name, kind in inputs.matrix.annotations.dtypes.items() if kind == np.float64}
    is_numeric = [name in floats or name in inputs.matrix.places for name in names]
    is_other = is_name & (column < 0) & is_numeric
    if is_other.any():
        others = vectors.table_of(inputs.matrix, names[is_other].tolist()).loaded()
        vectors.notify_of_flat(others, names[is_other].tolist())
        derived = dict(zip(np.flatnonzero(is_other).tolist(), others.dense().T, strict=True))

    # 2. The rest are expressions, functions, vectors and categories.
    for index in np.flatnonzero(~(is_variable | is_other)).tolist():
        name = names[index]
        resolved = sorting.resolve(name, sorts[name], inputs.matrix, inputs.variables, table)
        if column[index] < 0:
            derived[index] = resolved.values
            if not _varies(resolved.values):
                vectors.notify_of_flat(Table.of(resolved.values[:, None]), [name])
            if resolved.built_from:
                built_from[index] = variables.isin(resolved.built_from)
        if resolved.categories is not None:
            categories[name] = resolved.categories
        if resolved.loadings is not None:
            loadings[name] = resolved.loadings

    arrays: dict[str, Any] = {"sort": names, "built_from": built_from}
    if loadings:
        matrix = pd.concat(loadings, axis=1).reindex(columns=list(sorts))
        arrays |= {"loadings": matrix.to_numpy().T, "feature": matrix.index.to_numpy(object)}
    return arrays | _value_arrays(_SortValues(table, column, derived), inputs, names), categories


def _value_arrays(unadjusted: "_SortValues", inputs: Inputs, names: Array) -> dict[str, Any]:
    """Return `sort_values`; and `sort_input`, if the adjustment makes them differ from that."""
    table = unadjusted.table
    groups, lacking = inputs.adjustment.groups, inputs.adjustment.lacking
    readers = {"sort_values": unadjusted}
    if groups is not None or lacking.any():
        covariates = inputs.adjustment.covariates
        quantiles = None if groups is None else GroupQuantiles.of(table, covariates, groups)
        adjusted = replace(unadjusted, lacking=lacking, quantiles=quantiles)
        readers = {"sort_values": adjusted, "sort_input": unadjusted}
    n_sorts, n_rows = len(names), table.shape[0]
    # Derived values are in memory anyway, so only the table's own columns count.
    if table.stays_lazy and (n_sorts - len(unadjusted.derived)) * n_rows > tables.SMALL:
        return {name: lazily(read, (n_sorts, n_rows)) for name, read in readers.items()}
    arrays = {name: read(np.arange(n_sorts)) for name, read in readers.items()}
    if groups is not None:
        varies = _varies(np.where(lacking, np.nan, arrays["sort_input"]))
        lost = varies & np.isnan(arrays["sort_values"]).all(axis=1)
        if lost.any():
            notify(f"Constant within every group, and so without windows: {listed(names[lost])}.")
    return arrays


def _varies(values: Array) -> Array:
    """Tell whether there are two different values along the last axis, ignoring NaN."""
    return np.fmin.reduce(values, axis=-1) < np.fmax.reduce(values, axis=-1)


@dataclass(frozen=True, eq=False)
class _SortValues:
    """Reads the (sort, observation) values of the sorting variables at some positions."""

    table: Table
    column: Array
    """Each sorting variable's column in the table, or -1 if it is `derived`."""
    derived: dict[int, Array]
    lacking: Array | None = None
    """A mask of the observations that lack a covariate, and so are left out."""
    quantiles: GroupQuantiles | None = None

    def __call__(self, sorts: Array, rows: Array | slice = slice(None)) -> Array:
        is_variable = self.column[sorts] >= 0
        values = np.empty((len(sorts), self.table.shape[0]))
        places = np.flatnonzero(is_variable)
        for part, block in self.table.keep_columns(self.column[sorts[places]]).column_blocks():
            values[places[part]] = block.T
        for place in np.flatnonzero(~is_variable):
            values[place] = self.derived[int(sorts[place])]
        if self.lacking is not None:
            values[:, self.lacking] = np.nan
        if self.quantiles is not None:
            values = self.quantiles.of_values(values, is_variable)
        return values[:, rows]  # Last, since a quantile depends on all rows.


def window_arrays(sort_values: xr.Variable, resolution: int) -> dict[str, Any]:
    """Return lazy (sort, alpha, beta) data for each window's size, lower, median and upper."""
    shape = (len(sort_values), *grid_of(resolution).shape)
    cache: dict[int, dict[str, Array]] = {}  # Shared, so that the four sort a variable only once.
    return {
        name: lazily(partial(_read_windows, name, sort_values, resolution, cache), shape, dtype)
        for name, dtype in _WINDOW_DTYPES.items()
    }


def _read_windows(
    name: str, sort_values: xr.Variable, resolution: int, cache: dict, *places: Array
) -> Array:
    """Return one of the windows' variables, at some places along sort, alpha and beta."""
    sorts, alphas, betas = places
    for sort in set(sorts.tolist()).difference(cache):
        values = sort_values[sort].values
        ascending = np.sort(values[~np.isnan(values)])
        windows = windows_of(ascending, resolution)
        sizes = windows.laid_out(windows.size, 0)
        bounds = windows.laid_out(np.stack(window_bounds(ascending, windows)), np.nan)
        cache[sort] = dict(zip(_WINDOW_DTYPES, [sizes, *bounds], strict=True))
    whole = np.array([cache[sort][name] for sort in sorts.tolist()], _WINDOW_DTYPES[name])
    return whole.take(alphas, axis=1).take(betas, axis=2)
