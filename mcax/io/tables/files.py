"""The store of a matrix in an h5ad file or in AnnData's zarr.

It holds the file's path and not its values, so a dask worker that is sent one reads for itself. A
damaged file may state any size and any index, so each block is checked as it is read.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from mcax.errors import FileError, InputError, McaxError
from mcax.io.source import first_line
from mcax.io.tables.stores import COLUMNS, ROWS, Block, Places, Store, sliced, stacked
from mcax.limits import free_memory
from mcax.scheduling.workers import REACH_THE_PATH, this_worker

_PARTS = ("data", "indices")
_SHARE_TO_UNPACK = 0.25  # Of the free memory, for a compressed matrix to be unpacked only once.
_MOST_ZEROS_AT_END = 16  # Zarr writes no file for a chunk of zeros, which a short last one may be.


class InFile(Store):
    """The dense or sparse matrix under a key. A sparse one is `by_row` (CSR) or not (CSC)."""

    _unpacked: dict[str, Any] | None = None

    def __init__(self, path: Path, key: str, shape: Any, *, by_row: bool = True) -> None:
        super().__init__()
        self.path, self.key, self.by_row = path.resolve(), key.strip("/"), by_row
        self.shape, self.stamp = (int(shape[0]), int(shape[1])), self._stamp()
        with self._opened() as matrix:
            is_dense = hasattr(matrix, "dtype")
            values = matrix if is_dense else matrix["data"]
            self.dtype = values.dtype.newbyteorder("=")
            if is_dense:
                return
            if self.dtype == np.float16:  # Which scipy's sparse matrices lack.
                self.dtype = np.dtype(np.float32)
            self.costly_axis = COLUMNS if by_row else ROWS
            self.nonzeros = self._count_values(matrix)
            is_packed = self.path.is_file() and values.compression
            size = sum(matrix[name].nbytes for name in _PARTS) if is_packed else np.inf
            if size < _SHARE_TO_UNPACK * free_memory():  # HDF5's gzip is too slow for many passes.
                self._unpacked = {name: matrix[name][...] for name in (*_PARTS, "indptr")}

    def read(self, rows: slice, columns: slice | Places) -> Block:
        """Return a range of rows, in some columns."""
        with self._opened() as matrix:
            if self.nonzeros is None:
                return np.asarray(_dense_part(matrix, rows, columns), self.dtype)
            if self.by_row:
                return self._sparse_part(matrix, rows, columns)
            if isinstance(columns, slice):
                return self._sparse_part(matrix, columns, rows).T
            runs = np.split(columns, np.flatnonzero(np.diff(columns) > 1) + 1)
            parts = [self._sparse_part(matrix, slice(run[0], run[-1] + 1), rows) for run in runs]
            return stacked(parts, ROWS).T

    def _sparse_part(self, matrix: Any, lines: slice, across: slice | Places) -> Block:
        """Return some of the rows or columns that it is stored by, each cut to `across`, as CSR."""
        from scipy import sparse

        axis = ROWS if self.by_row else COLUMNS
        (start, stop, _), step, parts = lines.indices(self.shape[axis]), self.step(axis), []
        for low in range(start, stop, step):
            pointers = np.asarray(matrix["indptr"][low : min(low + step, stop) + 1], np.int64)
            data, indices = (matrix[name][pointers[0] : pointers[-1]] for name in _PARTS)
            length = self.shape[1 - axis]
            if len(indices) and not 0 <= indices.min() <= indices.max() < length:
                raise self._damaged("an index lies outside it")
            kind = np.int32 if max(length, len(data)) < 2**31 else np.int64
            arrays = (
                data.astype(self.dtype),
                indices.astype(kind),
                (pointers - pointers[0]).astype(kind),
            )
            parts.append(sliced(sparse.csr_array(arrays, (len(pointers) - 1, length)), across))
        return stacked(parts, ROWS)

    def _count_values(self, matrix: Any) -> int:
        """Return how many values a sparse matrix stores, having checked its index pointers."""
        data, indices, pointers = (matrix[name] for name in (*_PARTS, "indptr"))
        lines = self.shape[ROWS if self.by_row else COLUMNS]
        if pointers.shape != (lines + 1,) or data.ndim != 1 or data.shape != indices.shape:
            raise self._damaged("its parts differ in length")
        if indices.dtype.kind not in "iuf" or pointers.dtype.kind not in "iuf":
            raise self._damaged("its indices are no numbers")
        if self.path.is_dir() and 1 not in self.shape and any(map(_lacks_files, (data, indices))):
            raise self._damaged("some of its files are missing")
        pointers = np.asarray(pointers[...], np.int64)
        if pointers[0] or pointers[-1] > data.shape[0] or (np.diff(pointers) < 0).any():
            raise self._damaged("its index pointers do not rise through its values")
        return int(pointers[-1])

    def _damaged(self, cause: str) -> InputError:
        return InputError(
            f"Cannot read {self.path}: its sparse matrix is damaged ({cause}). Copy or export it "
            "again."
        )

    def _stamp(self) -> list[tuple[int, int]]:
        """Return what changes when the matrix is written again."""
        matrix = self.path / self.key
        places = [matrix, matrix / "data"] if self.path.is_dir() else [self.path]
        facts = (place.stat() for place in places if place.exists())
        return [(fact.st_size, fact.st_mtime_ns) for fact in facts]

    @contextmanager
    def _opened(self) -> Iterator[Any]:
        """Yield the matrix's array, or the group of its parts."""
        if self._unpacked is not None:
            yield self._unpacked
            return
        if (stamp := self._stamp()) != self.stamp or not stamp:
            raise FileError(self._not_as_read(is_there=bool(stamp)))
        try:
            if self.path.is_dir():
                import zarr

                yield zarr.open(self.path / self.key, mode="r")
            else:
                import h5py

                with h5py.File(self.path, "r") as file:
                    yield file[self.key]
        except (McaxError, MemoryError):
            raise
        except Exception as error:  # h5py and zarr's codecs raise all sorts, with no common base.
            raise FileError(
                f"Cannot read {self.path}: it is damaged ({first_line(error)}). Copy or export it "
                "again."
            ) from error

    def _not_as_read(self, *, is_there: bool) -> str:
        if worker := this_worker():
            found = "finds another file at" if is_there else "cannot see"
            return (
                f"The worker at {worker} {found} {self.path}. {REACH_THE_PATH} A run into an "
                "archive needs only the archive there."
            )
        return (
            f"{self.path} has {'changed' if is_there else 'gone'} since it was read, and a large "
            "table stays in its file. Start again from the file as it is now."
        )


def _lacks_files(part: Any) -> bool:
    """Tell a part of a sparse matrix that was not copied whole. Zarr would read zeros there."""
    return bool(part.nchunks_initialized * part.chunks[0] < part.shape[0] - _MOST_ZEROS_AT_END)


def _dense_part(array: Any, rows: slice, columns: slice | Places) -> Block:
    if isinstance(columns, slice):
        return array[rows, columns]
    span = slice(columns[0], columns[-1] + 1)
    if 2 * len(columns) < span.stop - span.start:
        return array[rows, columns]
    return array[rows, span][:, columns - span.start]  # HDF5 is slow to follow a long list.
