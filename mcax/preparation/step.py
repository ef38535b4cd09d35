"""What every step of preparation shares: taking a table apart, and recording the step.

Steps work on a `Matrix`. The command line passes one from step to step, so that a sparse matrix
stays sparse; a DataFrame is converted on the way in and out.
"""

import math
from dataclasses import replace
from numbers import Real
from typing import Any, TypeVar, cast

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mcax.errors import InputError, listed, unknown_name
from mcax.io.matrix import Matrix, check_room
from mcax.io.other_tables import in_pandas

Table = TypeVar("Table", bound=pd.DataFrame | Matrix)


def begin(table: pd.DataFrame | Matrix) -> Matrix:
    """Return the matrix that a step works on."""
    if isinstance(table, Matrix):
        return table
    if not isinstance(table := in_pandas(table), pd.DataFrame):
        raise InputError(
            f"Preparation takes a DataFrame, not {type(table).__name__}. mcax.read makes one."
        )
    if table.columns.has_duplicates:
        repeats = table.columns[table.columns.duplicated()].unique()
        raise InputError(f"More than one column is called {listed(repeats)}. Rename them.")
    matrix = Matrix.from_table(table)
    if 0 in matrix.values.shape:
        raise InputError("The table has no numeric variables or no observations to prepare.")
    return matrix


def finish(given: Table, matrix: Matrix, step: str, **options: Any) -> Table:
    """Record a step, and return its result in the form that the step was given."""
    steps = [*matrix.record["preparation"], {"step": step, **options}]
    matrix = replace(matrix, record=matrix.record | {"preparation": steps})
    return cast(Table, matrix if isinstance(given, Matrix) else _like(given, matrix.to_table()))


def _like(given: object, table: pd.DataFrame) -> pd.DataFrame:
    if isinstance(given, pd.DataFrame):
        table.columns.name = given.columns.name
        table.attrs = {**given.attrs, **table.attrs}
    return table


def floats(matrix: Matrix, *, sparse: bool = False) -> Any:
    """Return a float64 copy of the measurements. With `sparse`, a sparse matrix stays so."""
    if sparse and matrix.is_sparse:
        values = matrix.values.astype(float)
        values.sum_duplicates()
    else:
        check_room(matrix.values.shape, 8)
        values = matrix.dense().astype(float)
    if np.isinf(stored(values)).any():
        columns = np.flatnonzero((abs(values) == np.inf).sum(axis=0))
        raise InputError(
            f"There are infinite values in {listed(matrix.variables[at] for at in columns)}. "
            "Mend them, or read them as missing with --missing inf (missing= in Python)."
        )
    return values


def stored(values: Any) -> NDArray[np.float64]:
    """Return the numbers of a dense or sparse matrix, but for a sparse one's zeros, to edit."""
    return values if isinstance(values, np.ndarray) else values.data


def least(values: Any) -> float:
    """Return the least value that is not missing, or 0 if there is none lower."""
    return float(np.fmin.reduce(stored(values), axis=None, initial=0))


def sums(values: Any, *, axis: int) -> NDArray[np.float64]:
    """Add up a dense or sparse matrix along an axis, passing over missing values."""
    if (gaps := np.isnan(stored(values))).any():
        values = values.copy()
        stored(values)[gaps] = 0
    return np.asarray(values.sum(axis=axis))


def place_of(name: str, matrix: Matrix) -> int:
    """Return the column of a variable."""
    if name not in matrix.variables:
        raise unknown_name(name, matrix.variables, "variable")
    return matrix.variables.index(name)


def number(name: str, value: object, *, above: float = 0, below: float = math.inf) -> float:
    """Return an option's value, having checked that it is a number in an open range."""
    if isinstance(value, bool) or not isinstance(value, Real) or not above < float(value) < below:
        limits = [f" above {above:g}"] * (above > -math.inf)
        limits += [f" below {below:g}"] * (below < math.inf)
        raise InputError(f"{name} must be a finite number{' and'.join(limits)}, not {value!r}.")
    return float(value)
