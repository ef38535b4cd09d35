"""Read the parts that HDF5 formats have in common: text, columns and sparse matrices.

A file states the size of each part, and a damaged one may state any. So sizes are checked before
anything is read, and a sparse matrix's indices before any is followed.
"""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mcax.io.source import Source
from mcax.limits import check_memory

MORE_MEMORY = "Use a machine with more, or save fewer cells to the file."


def array(dataset: Any, source: Source) -> NDArray[Any]:
    """Return a whole dataset in this machine's byte order, with text as str."""
    # Text is stored as pointers, and takes several times their room once it is read.
    size = dataset.nbytes * (8 if dataset.dtype.kind == "O" else 1)
    check_memory(size, f"Reading {dataset.name} of {source.name}", MORE_MEMORY)
    values = np.asarray(dataset[()])
    if values.dtype.kind in "OS":
        return np.array([text(cell) for cell in values.ravel()], object).reshape(values.shape)
    return values.astype(values.dtype.newbyteorder("="), copy=False)


def text(value: Any) -> str:
    """Return an attribute or a cell as text. R writes a single word as a list of one."""
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def columns(group: Any, length: int, source: Source) -> dict[str, NDArray[Any]]:
    """Return those datasets of a group that have one value for each of `length` things."""
    names = [name for name, member in group.items() if getattr(member, "shape", None) == (length,)]
    return {name: array(group[name], source) for name in names if group[name].dtype.kind != "V"}


def frame(arrays: dict[str, NDArray[Any]], index: str) -> pd.DataFrame:
    """Return arrays as a DataFrame, indexed by the one called `index`, which stays a column."""
    return pd.DataFrame(arrays, index=pd.Index([str(name) for name in arrays[index]], dtype=object))


def sparse_matrix(group: Any, source: Source) -> Any:
    """Return the matrix that a group holds by columns, as shape, data, indices and indptr."""
    from scipy import sparse

    shape = array(group["shape"], source)
    data, indices, indptr = (array(group[name], source) for name in ("data", "indices", "indptr"))
    if data.dtype == np.float16:  # Which scipy's sparse matrices lack.
        data = data.astype(np.float32)
    try:
        matrix = sparse.csc_array((data, indices, indptr), shape=tuple(map(int, shape)))
        matrix.check_format(full_check=True)
        if (np.diff(matrix.indptr) < 0).any():  # scipy passes over this if the last is zero.
            raise ValueError("index pointers must not fall")
    except ValueError as error:
        cause = f"its sparse matrix is damaged ({error})"
        raise source.error(f"{cause}. Copy or export it again.") from error
    return matrix
