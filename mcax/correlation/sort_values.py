"""The result's variables along `sort`. Those of a large table are made when they are asked for."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from mcax.correlation.arguments import sorting, vectors
from mcax.correlation.arguments.quantiles import Positions
from mcax.correlation.lazy import lazily
from mcax.correlation.shared_options import Inputs
from mcax.errors import listed, notify
from mcax.io.tables import table as tables
from mcax.io.tables.table import Table
from mcax.kernels import Array


def sort_arrays(
    sorts: dict[str, Any], inputs: Inputs, table: Table
) -> tuple[dict[str, Any], dict[str, pd.Series]]:
    """Return the arrays along `sort`, and the sorting variables that are ordered categories."""
    variables, names = pd.Index(inputs.variables), np.array(list(sorts), object)
    column, built_from = variables.get_indexer(names), np.zeros((len(sorts), len(variables)), bool)
    derived, categories, loadings = {}, {}, {}
    is_name = np.array([isinstance(what, str) and what == name for name, what in sorts.items()])
    floats = {name for name, kind in inputs.matrix.annotations.dtypes.items() if kind == np.float64}
    is_other = is_name & (column < 0) & [n in floats or n in inputs.matrix.places for n in names]
    if is_other.any():  # Plain columns that are in no pair are read together.
        others = vectors.table_of(inputs.matrix, names[is_other].tolist()).loaded()
        vectors.notify_of_flat(others, names[is_other].tolist())
        derived = dict(zip(np.flatnonzero(is_other).tolist(), others.dense().T, strict=True))
    for index, (name, what) in enumerate(sorts.items()):
        if is_other[index] or (is_name[index] and column[index] >= 0):
            continue
        found = sorting.resolve(name, what, inputs.matrix, inputs.variables, table)
        if column[index] < 0:
            derived[index] = found.values
            if not np.fmin.reduce(found.values) < np.fmax.reduce(found.values):
                vectors.notify_of_flat(Table.of(found.values[:, None]), [name])
            if found.built_from:
                built_from[index] = variables.isin(found.built_from)
        if found.categories is not None:
            categories[name] = found.categories
        if found.loadings is not None:
            loadings[name] = found.loadings
    arrays: dict[str, Any] = {"sort": names, "built_from": built_from}
    if loadings:
        matrix = pd.concat(loadings, axis=1).reindex(columns=list(sorts))
        arrays |= {"loadings": matrix.to_numpy().T, "feature": matrix.index.to_numpy(object)}
    return arrays | _values(_SortValues(table, column, derived), inputs, names), categories


def _values(given: "_SortValues", inputs: Inputs, names: Array) -> dict[str, Any]:
    """Return `sort_values`; and `sort_input`, if the adjustment makes them differ from that."""
    adjustment, table = inputs.adjustment, given.table
    readers = {"sort_values": given}
    lacking = adjustment.lacking
    if adjustment.groups is not None or lacking.any():
        groups = adjustment.groups
        positions = None if groups is None else Positions.of(table, adjustment.covariates, groups)
        readers = {
            "sort_values": replace(given, lacking=lacking, positions=positions),
            "sort_input": given,
        }
    shape = len(names), table.shape[0]
    if table.stays_lazy and (len(names) - len(given.derived)) * shape[1] > tables.SMALL:
        return {name: lazily(read, shape) for name, read in readers.items()}
    arrays = {name: read(np.arange(shape[0])) for name, read in readers.items()}
    if adjustment.groups is not None:
        values = np.where(lacking, np.nan, arrays["sort_input"])
        varies = np.fmin.reduce(values, axis=1) < np.fmax.reduce(values, axis=1)
        if (lost := varies & np.isnan(arrays["sort_values"]).all(axis=1)).any():
            notify(f"Constant within every group, and so without windows: {listed(names[lost])}.")
    return arrays


@dataclass(frozen=True, eq=False)
class _SortValues:
    """Gives (sort, observation) values."""

    table: Table
    column: Array
    """Each sorting variable's column in the table, or -1 if it is `derived`."""
    derived: dict[int, Array]
    lacking: Array | None = None
    """A mask of the observations that lack a covariate, and so are left out."""
    positions: Positions | None = None

    def __call__(self, sorts: Array, rows: Array | slice = slice(None)) -> Array:
        is_variable = self.column[sorts] >= 0
        values = np.empty((len(sorts), self.table.shape[0]))
        at, own = np.flatnonzero(is_variable), self.column[sorts][is_variable]
        for some, block in self.table.keep_columns(own).column_blocks():
            values[at[some]] = block.T
        for place in np.flatnonzero(~is_variable):
            values[place] = self.derived[int(sorts[place])]
        if self.lacking is not None:
            values[:, self.lacking] = np.nan
        if self.positions is not None:
            values = self.positions.of_values(values, is_variable)
        return values[:, rows]
