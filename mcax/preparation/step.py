"""What every step of preparation shares: taking a table apart, and recording the step.

Steps work on a `Matrix`. A DataFrame is converted on the way in and out. Anything else, such as an
AnnData or its path, comes back as a `Matrix`, so that it stays sparse and on disk between steps.
"""

import json
import math
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mcax.errors import InputError, listed, notify
from mcax.io.formats.h5ad import is_anndata, is_anndata_path
from mcax.io.matrix import Matrix
from mcax.io.other_tables import as_known_type
from mcax.io.source import ReadOptions
from mcax.io.sources import read_as_it_is
from mcax.io.tables.table import sums
from mcax.preparation.evidence import LOGARITHMIC, Evidence

TRANSFORMS = (*LOGARITHMIC, "housekeeping", "library_size")
"""The steps that change values."""
ON_VARIABLES = (*TRANSFORMS, "log_depth", "drop_incomplete")
"""The steps whose result depends on which columns are variables."""


def begin(table: Any) -> Matrix:
    """Return the matrix that a step works on."""
    table = as_known_type(table)
    if _stays_lazy(table) and not isinstance(table, Matrix):
        table = read_as_it_is(table, ReadOptions(embedding=True))
    if isinstance(table, Matrix):
        matrix = table.split()
        return replace(matrix, values=matrix.values.private())
    if not isinstance(table, pd.DataFrame):
        raise InputError(
            f"Preparation takes a DataFrame, an AnnData or its path, not {type(table).__name__}. "
            "mcax.read makes a DataFrame of any file."
        )
    if table.columns.has_duplicates:
        repeats = table.columns[table.columns.duplicated()].unique()
        raise InputError(f"More than one column is called {listed(repeats)}. Rename them.")
    matrix = Matrix.from_table(table)
    if 0 in matrix.values.shape:
        raise InputError("The table has no numeric variables or no observations to prepare.")
    return matrix


def finish(given: Any, matrix: Matrix, step: str, **options: Any) -> Any:
    """Record a step, and return its result: a DataFrame if it was given one."""
    matrix = recorded(matrix, step, **options)
    if _stays_lazy(given):
        return matrix
    table = matrix.to_table()
    if isinstance(given, pd.DataFrame):
        table.columns.name = given.columns.name
        table.attrs = given.attrs | table.attrs
    return table


def recorded(matrix: Matrix, step: str, **options: Any) -> Matrix:
    """Return a matrix whose record has one more step, and the variables that it was taken on."""
    steps, record = matrix.record["preparation"], dict(matrix.record)
    record["preparation"] = [*steps, {"step": step, **options}]
    if step in ON_VARIABLES:
        # As one string: pandas copies a table's record at every turn, and there may be 30,000.
        names = json.dumps(list(map(str, matrix.variables)), ensure_ascii=False)
        by_step = record.get("columns", {})
        if names not in list(by_step.values())[-1:]:  # Only a change of them is recorded.
            record["columns"] = by_step | {str(len(steps)): names}
    return replace(matrix, record=record)


def _stays_lazy(table: object) -> bool:
    is_raw = hasattr(type(table), "to_adata")  # An AnnData's `raw`.
    return isinstance(table, Matrix) or is_raw or is_anndata(table) or is_anndata_path(table)


def taken_for_raw(matrix: Matrix) -> Matrix:
    """Warn if values that a step takes for raw look transformed, and record their scale."""
    evidence = Evidence.of(matrix)
    if evidence.transformation:
        notify(
            f"The values look {evidence.transformation}. To transform them again distorts their "
            "correlations: leave out these steps, or read the raw values (in an AnnData, --raw or "
            "--layer)."
        )
    if "scale" in matrix.record or set(evidence.steps) & set(TRANSFORMS):
        return matrix
    return replace(matrix, record=matrix.record | {"scale": evidence.scale})


def least(matrix: Matrix) -> float:
    """Return the least measurement, or 0 if there is none lower. Infinite ones are refused."""
    _, lows, highs = matrix.values.extremes
    infinite = np.flatnonzero(np.isinf(lows) | np.isinf(highs))
    if len(infinite):
        raise InputError(
            f"There are infinite values in {listed(matrix.variables[k] for k in infinite)}. "
            "Mend them, or read them as missing with --missing inf (missing= in Python)."
        )
    return float(np.fmin.reduce(lows, initial=0))


def totals(matrix: Matrix) -> NDArray[np.float64]:
    """Return the sum of each observation's measurements, without its gaps."""
    return np.concatenate([sums(block, axis=1) for _, block in matrix.values.row_blocks()])


def number(name: str, value: object, *, above: float = 0, below: float = math.inf) -> float:
    """Return an option's value, having checked that it is a number in an open range."""
    if isinstance(value, bool) or not isinstance(value, Real) or not above < float(value) < below:
        bounds = {"above": above, "below": below}
        limits = [f" {side} {bound:g}" for side, bound in bounds.items() if math.isfinite(bound)]
        raise InputError(f"{name} must be a finite number{' and'.join(limits)}, not {value!r}.")
    return float(value)
