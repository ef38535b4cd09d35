"""The user's data as named columns of numbers."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mcax.errors import InputError, listed, notify, unknown_name
from mcax.io.other_tables import column_in_pandas, in_pandas
from mcax.kernels import Array


def as_frame(data: Any) -> pd.DataFrame:
    """Return a DataFrame, a 2-D array or a 2-D DataArray as a frame with unique text names."""
    if not isinstance(data, pd.DataFrame):
        if np.ndim(data) != 2:
            raise InputError(
                "The data must be a DataFrame, an AnnData object or a dense 2-D array of "
                f"observations x variables, not a {np.ndim(data)}-D {type(data).__name__}. "
                "To load a file, use mcax.read."
            )
        data = data.to_pandas() if isinstance(data, xr.DataArray) else pd.DataFrame(data)
    names = [str(name) for name in data.columns]
    check_unique(names, "The table's columns", "Give each column a name of its own.")
    frame = data.copy(deep=False)
    frame.columns = pd.Index(names, dtype=object)
    return frame.infer_objects() if (frame.dtypes == np.dtype(object)).any() else frame


def check_unique(names: Sequence[str], what: str, remedy: str = "Name each once.") -> None:
    """Refuse names that repeat."""
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(f"{what} repeat {listed(repeated)}. {remedy}")


def numbers(frame: pd.DataFrame, names: Sequence[str]) -> Array:
    """Return a float64 (observation, name) copy of some columns, which must be finite or NaN."""
    kinds = dict(zip(frame.columns, frame.dtypes, strict=True))
    for name in names:
        if name not in kinds:
            raise unknown_name(name, kinds, "variable")
        if kinds[name].kind not in "biuf" and len(present := frame[name].dropna()):
            words = present[pd.to_numeric(present.astype(object), errors="coerce").isna()]
            raise InputError(
                f"Column {name!r} holds text or labels, such as "
                f"{str((words if len(words) else present).iloc[0])!r}, and a variable must hold "
                "numbers. Leave it out or convert it; labels can be given to `within` or `adjust`."
            )
    chosen = frame if list(names) == list(kinds) else frame[list(names)]
    values = np.array(chosen.to_numpy(np.float64, na_value=np.nan), order="C")
    if np.isinf(values).any():
        row, column = np.argwhere(np.isinf(values))[0]
        raise InputError(
            f"Column {names[column]!r} holds an infinite value at observation "
            f"{str(frame.index[row])!r}. Replace it with a number, or with NaN to mark a gap."
        )
    return values


def notify_of_flat(values: Array, names: Sequence[str]) -> None:
    """Name the columns that can have no correlation."""
    least, most = np.fmin.reduce(values), np.fmax.reduce(values)
    for flat, kind in ((np.isnan(least), "Wholly missing"), (least == most, "Constant")):
        if flat.any():
            notify(f"{kind}, and so without correlations: {listed(np.array(names)[flat])}.")


def observation_labels(index: pd.Index) -> Array:
    """Return an index as whole numbers or as text."""
    if index.dtype.kind in "iu" and not index.hasnans:
        return index.to_numpy(np.int64)
    return np.array([str(label) for label in index.tolist()], object)


def as_vector(vector: Any, frame: pd.DataFrame, what: str) -> pd.Series:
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
