"""Sorting variables: columns, expressions, principal components, functions and outside vectors."""

import warnings
from collections.abc import Callable, Iterable, Iterator
from numbers import Number
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from mcax.correlation.arguments.vectors import (
    as_vector,
    check_unique,
    columns_in,
    numbers,
    table_of,
)
from mcax.errors import InputError, notify
from mcax.expressions import Expression
from mcax.io.labels import is_ordered
from mcax.io.matrix import Matrix
from mcax.io.other_tables import column_in_pandas
from mcax.io.tables.table import Table
from mcax.kernels import Array
from mcax.limits import check_memory


class Sorting(NamedTuple):
    """One sorting variable."""

    values: Array
    built_from: set[str]
    loadings: pd.Series | None = None
    categories: pd.Series | None = None
    """For ordered categories, each observation's. The values then number them from 0."""


def requested(sort: Any, observations: int) -> dict[str, Any]:
    """Return the `sort` option as names and what each stands for."""
    # A DataFrame of pandas stands for its columns' names, as any iterable of names does.
    if isinstance(sort, pd.DataFrame) or (named := columns_in(sort)) is None:
        named = [(_name_of(what), what) for what in _items(sort, observations)]
    if not named:
        raise InputError("`sort` is empty. Name a sorting variable, or leave it out for all.")
    names = [name for name, _ in named]
    check_unique(names, "The sorting variables", "Name each once; a dict gives your own names.")
    return {name: str(what) if np.isscalar(what) else what for name, what in named}


def _items(sort: Any, observations: int) -> list[Any]:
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


def _name_of(what: Any) -> str:
    if np.isscalar(what):
        return str(what)
    name = getattr(what, "__name__" if callable(what) else "name", None)
    return "sort" if name in (None, "<lambda>") else str(name)


def resolve(name: str, what: Any, matrix: Matrix, variables: list[str], table: Table) -> Sorting:
    """Return a sorting variable that is not simply one of the `variables`, which `table` holds."""
    if isinstance(what, str) and what in matrix.columns:
        sorting = _from_vector(matrix[what], matrix, what)._replace(built_from={what})
    elif isinstance(what, str):
        sorting = _from_expression(what, matrix, variables)
    elif callable(what):
        frame, answer = _called(what, matrix, variables)
        values = _from_vector(answer, matrix, name).values
        sorting = Sorting(values, _read_by(what, frame, variables, values, name))
    else:
        sorting = _from_vector(what, matrix, name)
        sorting.built_from.update(variables[place] for place in _copies_of(sorting.values, table))
    if name in variables and not np.array_equal(numbers(matrix[name], name), sorting.values, True):
        raise InputError(
            f"The sorting variable {name!r} has the name of a variable but other values. "
            "Give it a name of its own, as in sort={'my_name': values}."
        )
    return sorting


def _called(
    function: Callable[[pd.DataFrame], Any], matrix: Matrix, variables: list[str]
) -> tuple[pd.DataFrame, Any]:
    """Return the dense table that a function needs, and its answer."""
    frame = matrix.keep_variables(variables).to_table()
    try:
        return frame, function(frame.copy())
    except (KeyError, AttributeError):  # It reads other genes, and there is no telling which.
        if frame.shape[1] == len(matrix.columns):
            raise
    frame = matrix.to_table()
    return frame, function(frame.copy())


def _copies_of(values: Array, table: Table) -> Iterator[int]:
    """Yield the columns that equal a vector. Only those with the same ends are read."""
    gaps, least, most = table.extremes
    alike = (least == np.fmin.reduce(values)) & (most == np.fmax.reduce(values))
    for place in np.flatnonzero(alike | (gaps == len(values))).tolist():
        if np.array_equal(table.keep_columns([place]).dense()[:, 0], values, equal_nan=True):
            yield place


def _from_vector(vector: Any, matrix: Matrix, name: str) -> Sorting:
    series = as_vector(vector, matrix, f"The sorting variable {name!r}").infer_objects()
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
    return Sorting(numbers(series, name), set())


def _from_expression(text: str, matrix: Matrix, variables: list[str]) -> Sorting:
    used: set[str] = set()
    complete = np.ones(len(matrix), bool)
    components: list[tuple[Array, pd.Series]] = []

    def column(name: str) -> Array:
        used.add(name)
        values = numbers(matrix[name], name)
        complete[np.isnan(values)] = False
        return values

    def component(number: int, names: list[str] | None) -> Array:
        names = names or variables
        used.update(names)
        scores, loadings = _principal_component(table_of(matrix, names), number)
        components.append((scores, pd.Series(loadings, names)))
        return scores

    values = Expression(text, "a sorting variable", set(matrix.columns), column, component).values()
    if lost := int((complete & ~np.isfinite(values)).sum()):
        notify(
            f"{text!r} is undefined for {lost:,} observations; they are left out of its windows."
        )
    loadings = next((loadings for scores, loadings in components if scores is values), None)
    return Sorting(np.where(np.isfinite(values), values, np.nan), used, loadings)


def _principal_component(table: Table, number: int) -> tuple[Array, Array]:
    """Return scores and loadings of standardised columns, with the largest loading positive."""
    count, (means, variances) = table.shape[1], table.moments()
    job = f"A principal component of {count:,} variables"
    check_memory(32 * count**2, job, "Name fewer, as in 'PC1(A, B, C)', or sort by 'X_pca[0]'.")
    spread = np.where(table.extremes.most > table.extremes.least, np.sqrt(variances), np.nan)

    def standardised() -> Iterator[Array]:
        return (np.nan_to_num((block - means) / spread) for block in table.dense_rows())

    spectrum, vectors = np.linalg.eigh(sum(z.T @ z for z in standardised()))
    if number > (rank := int((spectrum > 1e-10 * spectrum[-1]).sum())):
        raise InputError(f"There is no PC{number}: these variables have {rank} components.")
    loadings = vectors[:, -number]
    loadings = loadings * np.sign(loadings[np.abs(loadings).round(9).argmax()])
    # Not a matrix product: BLAS may round equal rows differently, which would break their tie.
    return np.concatenate([(z * loadings).sum(axis=1) for z in standardised()]), loadings


def _read_by(
    function: Callable[[pd.DataFrame], Any],
    frame: pd.DataFrame,
    variables: list[str],
    values: Array,
    name: str,
) -> set[str]:
    """Find the variables that a function reads: spoil some, and halve the list if it shows."""

    def answer(table: pd.DataFrame) -> Array:
        with np.errstate(all="ignore"):
            given = as_vector(function(table), frame, f"The sorting variable {name!r}")
        return given.astype(float).to_numpy()

    def distance(table: pd.DataFrame) -> float:
        again = answer(table)
        if (np.isfinite(again) != np.isfinite(values)).any():
            return np.inf
        return np.nansum(np.abs(again - values))

    # A function that adds random jitter differs even from itself, so that much does not count.
    jitter = distance(frame.copy()) * (1 + 6 / np.sqrt(len(frame)))

    def shows(suspects: list[str]) -> bool:
        spoiled, random = frame.copy(), np.random.default_rng(0)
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
        except (ValueError, np.linalg.LinAlgError):
            return True

    def among(suspects: list[str]) -> set[str]:
        if not shows(suspects):
            return set()
        half = len(suspects) // 2
        return among(suspects[:half]) | among(suspects[half:]) if half else set(suspects)

    return among(variables)
