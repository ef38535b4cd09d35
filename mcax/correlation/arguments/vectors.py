"""The user's data as named columns of numbers."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mcax.errors import InputError, listed, notify, unknown_name
from mcax.io.matrix import Matrix
from mcax.io.other_tables import column_in_pandas, in_pandas
from mcax.io.tables.table import SideBySide, Table
from mcax.kernels import Array


def check_unique(names: Sequence[str], what: str, remedy: str = "Name each once.") -> None:
    """Refuse names that repeat."""
    repeated = [name for name, count in Counter(names).items() if count > 1]
    if repeated:
        raise InputError(f"{what} repeat {listed(repeated)}. {remedy}")


def table_of(matrix: Matrix, names: Sequence[str]) -> Table:
    """Return some columns, which must be finite or NaN, safe from changes to the user's own.

    Unless the table `stays_lazy`, its store is a float64 array of just those values.
    """
    # A matrix has its columns in two places: a table of values, and a DataFrame of the others.
    stored = [name for name in names if name in matrix.places]
    others = [name for name in names if name not in matrix.places]
    for name in others:
        if name not in matrix.annotations.columns:
            raise unknown_name(name, matrix.columns, "variable")
    if not stored:
        table = Table.of(_as_floats(matrix.annotations, names))
    else:
        table = matrix.values.keep_columns([matrix.places[name] for name in stored])
        if others:
            joined = Table.of(SideBySide(table, _as_floats(matrix.annotations, others)))
            table = joined.keep_columns(pd.Index([*stored, *others]).get_indexer(names))
        table = table.private() if table.stays_lazy else Table.of(table.dense())
    _, least, most = table.extremes
    for column in np.flatnonzero(np.isinf(least) | np.isinf(most)).tolist():
        row = np.isinf(table.keep_columns([column]).dense()).argmax()
        raise InputError(
            f"Column {names[column]!r} holds an infinite value at observation "
            f"{str(matrix.index[row])!r}. Replace it with a number, or with NaN to mark a gap."
        )
    return table


def numbers(column: pd.Series, name: str) -> Array:
    """Return one column as float64, checked like those of `table_of`."""
    if column.dtype == np.float64 and not np.isinf(column.to_numpy()).any():
        return column.to_numpy(copy=True)  # The usual case, without the cost of a table.
    return table_of(Matrix.around(column.to_frame(name)), [name]).dense()[:, 0]


def _as_floats(frame: pd.DataFrame, names: Sequence[str]) -> Array:
    """Return a float64 (observation, name) copy of some columns, which must hold numbers."""
    kinds = dict(zip(frame.columns, frame.dtypes, strict=True))
    for name in names:
        if kinds[name].kind not in "biuf" and frame[name].notna().any():
            present = frame[name].dropna()
            # The best example is a word, since numbers that are stored as text look right.
            words = present[pd.to_numeric(present.astype(object), errors="coerce").isna()]
            raise InputError(
                f"Column {name!r} holds text or labels, such as "
                f"{str((words if len(words) else present).iloc[0])!r}, and a variable must hold "
                "numbers. Leave it out or convert it; labels can be given to `within` or `adjust`."
            )
    chosen = frame if list(names) == list(kinds) else frame[list(names)]
    return np.array(chosen.to_numpy(np.float64, na_value=np.nan), order="C")


def notify_of_flat(table: Table, names: Sequence[str]) -> None:
    """Name the columns that can have no correlation."""
    _, least, most = table.extremes
    for flat, kind in ((np.isnan(least), "Wholly missing"), (least == most, "Constant")):
        if flat.any():
            notify(f"{kind}, and so without correlations: {listed(np.array(names)[flat])}.")


def observation_labels(index: pd.Index) -> Array:
    """Return an index as whole numbers or as text."""
    if index.dtype.kind in "iu" and not index.hasnans and not (index >= 2**63).any():
        return index.to_numpy(np.int64)
    return np.array([str(label) for label in index.tolist()], object)


def as_vector(vector: Any, frame: pd.DataFrame | Matrix, what: str) -> pd.Series:
    """Return values from outside the table in the table's order. A Series is matched by index."""
    vector = column_in_pandas(vector)
    if isinstance(vector, xr.DataArray) and vector.ndim == 1:
        vector = vector.to_series() if vector.dims[0] in vector.indexes else vector.values
    if np.ndim(vector) != 1 or len(vector) != len(frame):
        raise InputError(
            f"{what} has shape {np.shape(vector)}, but the table has {len(frame):,} observations. "
            "Give one value for each."
        )
    if not isinstance(vector, pd.Series):
        return pd.Series(vector, index=frame.index)
    if vector.index.equals(frame.index):
        return vector
    unmatched = frame.index[~frame.index.isin(vector.index)]
    if len(unmatched) or not frame.index.is_unique:
        cause = f"lacks {listed(unmatched, 3)}" if len(unmatched) else "repeats in another order"
        raise InputError(
            f"{what} does not have the table's index: it {cause}. Index it like the table, "
            "or pass its .to_numpy() if it is in the table's order."
        )
    return vector.reindex(frame.index)


def columns_in(option: Any) -> list[tuple[str, Any]] | None:
    """Return the names and values of an option that is a dict or a table; None for any other."""
    table = option if isinstance(option, Mapping) else in_pandas(option)
    if not isinstance(table, Mapping | pd.DataFrame):
        return None
    # A table of polars or Arrow has no index, and the one that pandas gave it means nothing.
    by_position = table is not option and not hasattr(type(option), "index")
    return [(str(name), column.array if by_position else column) for name, column in table.items()]


def named_columns(option: Any, observations: int, called: str) -> dict[str, Any]:
    """Return an option that takes columns' names or vectors, with a name for each.

    A vector that has no name is numbered after the option, which is `called` so: "adjust1".
    """
    if option is None:
        return {}
    named = columns_in(option)
    if named is None:
        # A list with an entry for each observation is one vector.
        is_single = not isinstance(option, list | tuple | pd.Index) or len(option) == observations
        named = []
        for number, source in enumerate([option] if is_single else option, 1):
            vector_name = getattr(source, "name", None) or f"{called}{number}"
            named.append((str(source if np.isscalar(source) else vector_name), source))
    check_unique([name for name, _ in named], f"The columns of `{called}`")
    return dict(named)
