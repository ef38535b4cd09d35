"""Convert other libraries' tables to pandas, knowing them by their attributes to spare imports."""

from typing import Any

import numpy as np
import pandas as pd

from mcax.errors import InputError, listed
from mcax.io.matrix import Matrix
from mcax.io.provenance import numeric_columns, provenance, with_provenance


def as_known_type(data: Any) -> Any:
    """Return `data` in a type that mcax knows: ``adata.raw`` as an AnnData, a table in pandas."""
    return data.to_adata() if _has(data, "to_adata", "varm") else in_pandas(data)


def in_pandas(data: Any) -> Any:
    """Return a table of polars, dask, Arrow or xarray as a DataFrame, and anything else as it is.

    So is a NumPy array with named fields. A table whose names cannot be kept is refused.

    >>> list(in_pandas(np.zeros(2, [("Nanog", float), ("Sox2", float)])))
    ['Nanog', 'Sox2']
    """
    if isinstance(data, pd.DataFrame | pd.Series | Matrix):
        return data
    if _has(data, "data_vars", "to_dataframe"):  # An xarray Dataset.
        return _from_dataset(data)
    if isinstance(data, np.ndarray):
        return pd.DataFrame(data) if data.dtype.names and data.ndim == 1 else data
    if _has(data, "mod", "obs"):
        first = next(iter(data.mod), "rna")
        raise InputError(
            f"A MuData holds several tables, its modalities {listed(data.mod)}. Give one of them, "
            f"as in mdata[{first!r}]."
        )
    if _has(data, "collect", "collect_schema"):  # A lazy query of polars.
        data = data.collect()
    if not (_has(data, "columns") or _has(data, "schema")) or getattr(data, "ndim", 2) == 1:
        return data
    for method in ("to_pandas", "compute"):
        table = getattr(data, method)() if _has(data, method) else None
        if isinstance(table, pd.DataFrame):
            return table
    if _has(data, "__arrow_c_stream__"):
        import pyarrow as pa

        return pa.table(data).to_pandas()
    kind = f"{type(data).__module__.partition('.')[0]} {type(data).__name__}"
    raise InputError(f"mcax cannot take the names of a {kind}. Make a pandas DataFrame of it.")


def column_in_pandas(vector: Any) -> Any:
    """Return a column of polars, dask or Arrow as pandas has it, and anything else as it is.

    Only dask's has an index, to be matched by. The others stay matched by position.
    """
    if isinstance(vector, pd.Series | np.ndarray) or _has(vector, "dims"):
        return vector
    if _has(vector, "compute"):
        return vector.compute()
    return vector.to_pandas().array if _has(vector, "to_pandas") else vector


def _has(data: object, *names: str) -> bool:
    """Tell whether data has these attributes, without getting them: a lazy table may compute."""
    return all(hasattr(type(data), name) or name in getattr(data, "__dict__", ()) for name in names)


def _from_dataset(dataset: Any) -> pd.DataFrame:
    """Return an xarray Dataset of columns, or of one matrix with columns beside it.

    Its numeric coordinates become bookkeeping.
    """
    if "mcax_version" in dataset.attrs:
        raise InputError("This is a result of mcax, and not a table. Its input is result.table.")
    shapes = {variable.dims for variable in dataset.data_vars.values()}
    matrices = [variable for variable in dataset.data_vars.values() if variable.ndim == 2]
    rows = {dims[:1] for dims in shapes}
    if len(rows) != 1 or len(matrices) > 1 or not all(1 <= len(dims) <= 2 for dims in shapes):
        raise InputError(
            f"This xarray Dataset is no single table: {listed(dataset.data_vars)} run along "
            f"{listed(dataset.sizes)}. Give variables that all run along the observations, or one "
            "DataArray of observations x variables."
        )
    (row_dim,) = rows
    names = [name for name, variable in dataset.variables.items() if variable.dims == row_dim]
    columns = {name: dataset.variables[name].values for name in names if (name,) != row_dim}
    table = pd.DataFrame(columns, dataset.get_index(*row_dim))
    table = pd.concat([*(matrix.to_pandas() for matrix in matrices), table], axis=1)
    bookkeeping = [name for name in numeric_columns(table) if name in dataset.coords]
    return with_provenance(table, provenance(table), bookkeeping=bookkeeping)
