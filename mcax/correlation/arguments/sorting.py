"""Sorting variables: columns, expressions, principal components, functions and outside vectors."""

import warnings
from collections.abc import Callable, Iterable, Iterator
from numbers import Number
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from mcax.correlation.arguments import vectors
from mcax.errors import InputError, notify
from mcax.expressions import Expression
from mcax.io.labels import is_ordered
from mcax.io.matrix import Matrix
from mcax.io.other_tables import column_in_pandas
from mcax.io.tables.table import Table
from mcax.kernels import Array
from mcax.limits import check_memory

_Function = Callable[[pd.DataFrame], Any]
_BYTES_PER_COVARIANCE = 32  # Four float64: the matrix, its eigenvectors and LAPACK's workspace.
_LEAST_EIGENVALUE = 1e-10  # As a share of the largest. Anything less is taken for rounding error.


class Sorting(NamedTuple):
    """One sorting variable."""

    values: Array
    built_from: set[str]
    """The columns that it is computed from."""
    loadings: pd.Series | None = None
    categories: pd.Series | None = None
    """For ordered categories, each observation's. The values then number them from 0."""


def requested(sort: Any, observations: int) -> dict[str, Any]:
    """Return the `sort` option as names and what each stands for."""
    # A DataFrame of pandas stands for its columns' names, as any iterable of names does.
    named = None if isinstance(sort, pd.DataFrame) else vectors.columns_in(sort)
    if named is None:
        named = [(_name_of(source), source) for source in _as_list(sort, observations)]
    if not named:
        raise InputError("`sort` is empty. Name a sorting variable, or leave it out for all.")
    names = [name for name, _ in named]
    vectors.check_unique(
        names, "The sorting variables", "Name each once; a dict gives your own names."
    )
    return {name: str(source) if np.isscalar(source) else source for name, source in named}


def _as_list(sort: Any, observations: int) -> list[Any]:
    """Return the sorting variables in `sort`, telling a list of them from one vector of values."""
    if isinstance(sort, str) or not isinstance(sort, Iterable):
        return [sort]
    plain = column_in_pandas(sort)
    items = np.asarray(plain).tolist() if isinstance(plain, xr.DataArray) else list(plain)
    is_categorical = isinstance(getattr(plain, "dtype", None), pd.CategoricalDtype)
    if len(items) == observations and (is_categorical or len(set(map(str, items))) < len(items)):
        return [sort]  # Labels, since names would not repeat.
    if items and all(isinstance(item, Number) or item is pd.NA for item in items):
        # A few whole numbers are the columns of a bare array; anything else is a vector.
        positions = isinstance(sort, list | tuple | range) and all(type(i) is int for i in items)
        if not positions or len(items) == observations:
            return [sort]
    return [str(item) if isinstance(item, str) else item for item in items]


def _name_of(source: Any) -> str:
    """Return what to call a sorting variable that the user has not named."""
    if np.isscalar(source):
        return str(source)
    name = getattr(source, "__name__" if callable(source) else "name", None)
    return "sort" if name in (None, "<lambda>") else str(name)


def resolve(name: str, source: Any, matrix: Matrix, variables: list[str], table: Table) -> Sorting:
    """Return a sorting variable that is not simply one of the `variables`, which `table` holds."""
    if isinstance(source, str) and source in matrix.columns:
        sorting = _from_vector(matrix[source], matrix, source)._replace(built_from={source})
    elif isinstance(source, str):
        sorting = _from_expression(source, matrix, variables)
    elif callable(source):
        sorting = _from_function(source, matrix, variables, name)
    else:
        sorting = _from_vector(source, matrix, name)
        sorting.built_from.update(variables[place] for place in _copies_of(sorting.values, table))
    # A result finds a sorting variable's values by its name, so a name must have one meaning.
    if name in variables and not np.array_equal(
        vectors.numbers(matrix[name], name), sorting.values, True
    ):
        raise InputError(
            f"The sorting variable {name!r} has the name of a variable but other values. "
            "Give it a name of its own, as in sort={'my_name': values}."
        )
    return sorting


def _from_function(function: _Function, matrix: Matrix, variables: list[str], name: str) -> Sorting:
    """Call a user's function on a dense table: of the chosen variables, or if need be of all."""
    frame = matrix.keep_variables(variables).to_table()
    try:
        answer = function(frame.copy())
    except (KeyError, AttributeError):  # It reads other genes, and there is no telling which.
        if frame.shape[1] == len(matrix.columns):
            raise
        frame = matrix.to_table()
        answer = function(frame.copy())
    values = _from_vector(answer, matrix, name).values
    return Sorting(values, _variables_read_by(function, frame, variables, values, name))


def _copies_of(values: Array, table: Table) -> Iterator[int]:
    """Yield the columns that equal a vector. Only those with the same ends are read."""
    gaps, least, most = table.extremes
    alike = (least == np.fmin.reduce(values)) & (most == np.fmax.reduce(values))
    for place in np.flatnonzero(alike | (gaps == len(values))).tolist():
        if np.array_equal(table.keep_columns([place]).dense()[:, 0], values, equal_nan=True):
            yield place


def _from_vector(vector: Any, matrix: Matrix, name: str) -> Sorting:
    series = vectors.as_vector(vector, matrix, f"The sorting variable {name!r}").infer_objects()
    if is_ordered(series):
        codes = series.cat.codes.to_numpy()
        return Sorting(np.where(codes < 0, np.nan, codes), set(), categories=series)
    if series.dtype.kind == "O" and series.notna().any():
        raise InputError(
            f"{name!r} holds labels without an order, such as {str(series.dropna().iloc[0])!r}, so "
            f"it cannot be sorted by. To find the pairs that differ between them, use "
            f"mcax.compare(data, {name!r}) (`mcax compare --by`). If they do have an order, give "
            "it with mcax.preparation.ordered (--ordered)."
        )
    return Sorting(vectors.numbers(series, name), set())


def _from_expression(text: str, matrix: Matrix, variables: list[str]) -> Sorting:
    """Evaluate an expression, noting which columns it reads."""
    used: set[str] = set()
    complete = np.ones(len(matrix), bool)
    components: list[tuple[Array, pd.Series]] = []

    def column(name: str) -> Array:
        used.add(name)
        values = vectors.numbers(matrix[name], name)
        complete[np.isnan(values)] = False
        return values

    def component(number: int, names: list[str] | None) -> Array:
        names = names or variables
        used.update(names)
        scores, loadings = _principal_component(vectors.table_of(matrix, names), number)
        components.append((scores, pd.Series(loadings, names)))
        return scores

    values = Expression(text, "a sorting variable", set(matrix.columns), column, component).values()
    # Gaps in the columns are no news, but the logarithm of zero is.
    lost = int((complete & ~np.isfinite(values)).sum())
    if lost:
        notify(
            f"{text!r} is undefined for {lost:,} observations; they are left out of its windows."
        )
    # Loadings only describe the values if the whole expression is one component.
    loadings = next((loadings for scores, loadings in components if scores is values), None)
    return Sorting(np.where(np.isfinite(values), values, np.nan), used, loadings)


def _principal_component(table: Table, number: int) -> tuple[Array, Array]:
    """Return the scores and loadings of a principal component of the standardised columns."""
    n_columns = table.shape[1]
    means, variances = table.moments()
    job = f"A principal component of {n_columns:,} variables"
    remedy = "Name fewer, as in 'PC1(A, B, C)', or sort by 'X_pca[0]'."
    check_memory(_BYTES_PER_COVARIANCE * n_columns**2, job, remedy)
    spread = np.where(table.extremes.most > table.extremes.least, np.sqrt(variances), np.nan)

    def standardised() -> Iterator[Array]:
        # Gaps and constant columns become 0, the mean.
        return (np.nan_to_num((block - means) / spread) for block in table.dense_rows())

    eigenvalues, eigenvectors = np.linalg.eigh(sum(z.T @ z for z in standardised()))
    rank = int((eigenvalues > _LEAST_EIGENVALUE * eigenvalues[-1]).sum())
    if number > rank:
        raise InputError(f"There is no PC{number}: these variables have {rank} components.")
    loadings = eigenvectors[:, -number]
    # The sign is arbitrary, so make the largest loading positive. Rounding settles near ties.
    loadings = loadings * np.sign(loadings[np.abs(loadings).round(9).argmax()])
    # Not a matrix product: BLAS may round equal rows differently, which would break their tie.
    return np.concatenate([(z * loadings).sum(axis=1) for z in standardised()]), loadings


def _variables_read_by(
    function: _Function, frame: pd.DataFrame, variables: list[str], values: Array, name: str
) -> set[str]:
    """Return the variables that a user's function reads, which gave `values` for `frame`.

    It is a bisection: shuffle some variables, and if the answer changes, try each half of them.
    """

    def answer(table: pd.DataFrame) -> Array:
        with np.errstate(all="ignore"):
            vector = vectors.as_vector(function(table), frame, f"The sorting variable {name!r}")
        return vector.astype(float).to_numpy()

    def distance(table: pd.DataFrame) -> float:
        again = answer(table)
        if (np.isfinite(again) != np.isfinite(values)).any():
            return np.inf
        return np.nansum(np.abs(again - values))

    # A function that adds random jitter differs even from itself, so that much does not count.
    # The margin is for chance in a sum over the rows, which shrinks as their square root.
    jitter = distance(frame.copy()) * (1 + 6 / np.sqrt(len(frame)))

    def changes_answer(suspects: list[str]) -> bool:
        spoiled = frame.copy()
        random = np.random.default_rng(0)
        for suspect in suspects:
            spoiled[suspect] = random.permutation(frame[suspect].to_numpy())
        if distance(spoiled) > jitter:
            return True
        if not jitter:
            return False
        spoiled[suspects] = np.nan  # Gaps show through jitter of any size.
        try:
            with warnings.catch_warnings(action="ignore"):
                return bool(np.isnan(answer(spoiled)[~np.isnan(values)]).all())
        except (ValueError, np.linalg.LinAlgError):  # It met the gaps, so it reads them.
            return True

    def bisect(suspects: list[str]) -> set[str]:
        if not changes_answer(suspects):
            return set()
        half = len(suspects) // 2
        return bisect(suspects[:half]) | bisect(suspects[half:]) if half else set(suspects)

    return bisect(variables)
