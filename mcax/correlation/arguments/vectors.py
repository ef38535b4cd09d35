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


def text_names(columns: pd.Index) -> list[str]:
    """Return a table's column names as text, which must not repeat."""
    names = [str(name) for name in columns]
    check_unique(names, "The table's columns", "Give each column a name of its own.")
    return names


def with_text_names(table: pd.DataFrame) -> pd.DataFrame:
    """Return a DataFrame with `text_names`, and with numbers in place of objects that are such."""
    frame = table.copy(deep=False)
    frame.columns = pd.Index(text_names(table.columns), dtype=object)
    return frame.infer_objects() if (frame.dtypes == np.dtype(object)).any() else frame


def check_unique(names: Sequence[str], what: str, remedy: str = "Name each once.") -> None:
    """Refuse names that repeat."""
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(f"{what} repeat {listed(repeated)}. {remedy}")


def table_of(matrix: Matrix, names: Sequence[str]) -> Table:
    """Return some columns, which must be finite or NaN, safe from changes to the user's own.

    Unless the table `stays_lazy`, its store is a float64 array of just those values.
    """
    places, others = matrix.places, [name for name in names if name not in matrix.places]
    if unknown := [name for name in others if name not in matrix.annotations.columns]:
        raise unknown_name(unknown[0], matrix.columns, "variable")
    if len(others) == len(names):
        table = Table.of(_floats(matrix.annotations, names))
    else:
        own = [name for name in names if name in places]
        table = matrix.values.keep_columns([places[name] for name in own])
        if others:
            joined = Table.of(SideBySide(table, _floats(matrix.annotations, others)))
            table = joined.keep_columns(pd.Index([*own, *others]).get_indexer(names))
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
    if column.dtype == np.float64 and not np.isinf(values := column.to_numpy(copy=True)).any():
        return values
    return table_of(Matrix.around(column.to_frame(name)), [name]).dense()[:, 0]


def _floats(frame: pd.DataFrame, names: Sequence[str]) -> Array:
    """Return a float64 (observation, name) copy of some columns, which must hold numbers."""
    kinds = dict(zip(frame.columns, frame.dtypes, strict=True))
    for name in names:
        if kinds[name].kind not in "biuf" and len(present := frame[name].dropna()):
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
    strangers = frame.index[~frame.index.isin(vector.index)]
    if len(strangers) or not frame.index.is_unique:
        cause = f"lacks {listed(strangers, 3)}" if len(strangers) else "repeats in another order"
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
    by_position = table is not option and not hasattr(type(option), "index")
    return [(str(name), what.array if by_position else what) for name, what in table.items()]


def named_columns(option: Any, observations: int, called: str) -> dict[str, Any]:
    """Return an option that takes columns' names or vectors, with a name for each."""
    if option is None:
        return {}
    if (columns := columns_in(option)) is not None:
        named = columns
    else:
        one = not isinstance(option, list | tuple | pd.Index) or len(option) == observations
        named = [
            (
                str(what if np.isscalar(what) else getattr(what, "name", None) or f"{called}{k}"),
                what,
            )
            for k, what in enumerate([option] if one else option, 1)
        ]
    check_unique([name for name, _ in named], f"The columns of `{called}`")
    return dict(named)
