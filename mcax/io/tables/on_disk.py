"""The store of a matrix in an h5ad file or in AnnData's zarr.

It holds the file's path and not its values, so a dask worker that is sent one reads for itself. A
damaged file may state any size and any index, so each block is checked as it is read.

An edit is known by a file's size and time of modification. A zarr may have very many files, so
each read checks those that it took its values from.
"""

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from mcax.errors import FileError, InputError, McaxError, notify
from mcax.io.source import first_line
from mcax.io.tables import chunks
from mcax.io.tables.stores import BLOCK_VALUES, COLUMNS, ROWS, Block, Places, Store, sliced, stacked
from mcax.limits import free_memory
from mcax.scheduling.workers import REACH_THE_PATH, this_worker

_PARTS = ("data", "indices")
_SHARE_TO_UNPACK = 0.25  # Of the free memory, for a compressed matrix to be unpacked only once.
_MOST_ZEROS_AT_END = 16  # Zarr writes no file for a chunk of zeros, which a short last one may be.
_ZARR_DOCUMENTS = ("zarr.json", ".zarray", ".zgroup", ".zattrs")
_MOST_CHECKED_FOR_A_CACHE = 256  # Files of a zarr. Each costs a call to the file system.


class InFile(Store):
    """The dense or sparse matrix under a key. A sparse one is `by_row` (CSR) or not (CSC)."""

    _unpacked: dict[str, Any] | None = None

    def __init__(self, path: Path, key: str, shape: Any, *, by_row: bool = True) -> None:
        super().__init__()
        self.path = path.resolve()
        self.key = key.strip("/")
        self.by_row = by_row
        self.shape = int(shape[0]), int(shape[1])
        self.is_zarr = self.path.is_dir()
        self.folder = self.path / self.key if self.is_zarr else self.path.parent
        self.stamps: dict[str, tuple[int, int] | None] = {}
        self.headers: list[str] = []  # The files on which every read depends.
        with self._opened() as matrix:
            names = _files_below(self.folder) if self.is_zarr else [self.path.name]
            self.stamps = {name: self._stamp(name) for name in names}
            documents = [name for name in names if name.endswith(_ZARR_DOCUMENTS)]
            self.headers = documents if self.is_zarr else names
            is_dense = hasattr(matrix, "dtype")
            values = matrix if is_dense else matrix["data"]
            self.dtype = values.dtype.newbyteorder("=")
            if is_dense:
                if self.is_zarr and self.dtype.kind in "biuf":
                    self._note_absent(chunks.implausibly_absent(matrix, self.stamps), matrix)
                return
            if self.dtype == np.float16:  # Which scipy's sparse matrices lack.
                self.dtype = np.dtype(np.float32)
            self.costly_axis = COLUMNS if by_row else ROWS
            self.nonzeros = self._count_values(matrix)
            is_packed = not self.is_zarr and values.compression
            size = sum(matrix[name].nbytes for name in _PARTS) if is_packed else np.inf
            if size < _SHARE_TO_UNPACK * free_memory():  # HDF5's gzip is too slow for many passes.
                self._unpacked = {name: matrix[name][...] for name in (*_PARTS, "indptr")}

    def read(self, rows: slice, columns: slice | Places) -> Block:
        """Return a range of rows, in some columns."""
        with self._opened() as matrix:
            if self.nonzeros is None:
                block = _dense_part(matrix, rows, columns)
                if self.is_zarr:
                    self._check_stamps(chunks.keys_read(matrix, rows, columns))
                return np.asarray(block, self.dtype)
            if self.by_row:
                return self._sparse_part(matrix, rows, columns)
            if isinstance(columns, slice):
                return self._sparse_part(matrix, columns, rows).T
            # CSC: each run of neighbouring columns is one stretch of the file.
            runs = np.split(columns, np.flatnonzero(np.diff(columns) > 1) + 1)
            parts = [self._sparse_part(matrix, slice(run[0], run[-1] + 1), rows) for run in runs]
            return stacked(parts, ROWS).T

    def check_unchanged(self) -> None:
        """Refuse to give values from a cache if the file has changed since.

        A cache has the values as they were, so a sample of a zarr's many files is enough.
        """
        sample = chunks.spread(list(self.stamps), _MOST_CHECKED_FOR_A_CACHE)
        self._check_stamps([*self.headers, *sample])

    def _range_of(self, matrix: Any, part: str, span: slice) -> Any:
        """Return a range of a sparse matrix's data, indices or index pointers."""
        array = matrix[part]
        values = array[span]
        if self.is_zarr:
            self._check_stamps(f"{part}/{key}" for key in chunks.keys_read(array, span))
        return values

    def _sparse_part(self, matrix: Any, lines: slice, across: slice | Places) -> Block:
        """Return some of the rows or columns that it is stored by, each cut to `across`, as CSR."""
        from scipy import sparse

        axis = ROWS if self.by_row else COLUMNS
        start, stop, _ = lines.indices(self.shape[axis])
        step = self.step(axis)
        parts = []
        for low in range(start, stop, step):
            span = slice(low, min(low + step, stop) + 1)
            pointers = np.asarray(self._range_of(matrix, "indptr", span), np.int64)
            span = slice(pointers[0], pointers[-1])
            data, indices = (self._range_of(matrix, name, span) for name in _PARTS)
            length = self.shape[1 - axis]
            if len(indices) and not 0 <= indices.min() <= indices.max() < length:
                raise self._damaged("an index lies outside it")
            kind = np.int32 if max(length, len(data)) < 2**31 else np.int64
            pointers = (pointers - pointers[0]).astype(kind)
            arrays = data.astype(self.dtype), indices.astype(kind), pointers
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
        pointers = np.asarray(pointers[...], np.int64)
        if pointers[0] or pointers[-1] > data.shape[0] or (np.diff(pointers) < 0).any():
            raise self._damaged("its index pointers do not rise through its values")
        if self.is_zarr:
            self._check_copied_whole(matrix, pointers)
        return int(pointers[-1])

    def _check_copied_whole(self, matrix: Any, pointers: Places) -> None:
        """Refuse a sparse matrix that lacks files, in whose place zarr would read zeros."""
        absent, zeros = {}, {}
        for part in (*_PARTS, "indptr"):
            absent[part] = chunks.absent_chunks(matrix[part], self.stamps, f"{part}/")
            zeros[part] = sum(chunks.size_of(matrix[part], position) for position in absent[part])
        # With a single row or column, every index may be zero.
        most_zeros = zeros["data"] if 1 in self.shape else max(zeros["data"], zeros["indices"])
        has_lost_pointers = absent["indptr"] and _has_lost_pointers(matrix["indices"], pointers)
        if has_lost_pointers or most_zeros > _MOST_ZEROS_AT_END:
            raise self._damaged("some of its files are missing")
        # A sparse matrix seldom stores even a few zeros.
        self._note_absent(next(iter(absent["data"].values()), None), matrix["data"])

    def _note_absent(self, name: str | None, array: Any) -> None:
        if name is not None:
            notify(
                f"{self.path.name} has no file {self.key}/{name}, so that part of its matrix is "
                f"read as {array.fill_value or 0:g}, unlike the rest. If the folder was not "
                "copied whole, copy it again."
            )

    def _damaged(self, cause: str) -> InputError:
        message = f"its sparse matrix is damaged ({cause}). Copy or export it again."
        return InputError(f"Cannot read {self.path}: {message}")

    def _stamp(self, name: str) -> tuple[int, int] | None:
        """Return what changes when a file is written again; None if it is not there."""
        try:
            facts = (self.folder / name).stat()
        except (FileNotFoundError, NotADirectoryError):
            return None
        return facts.st_size, facts.st_mtime_ns

    def _check_stamps(self, names: Iterable[str]) -> None:
        """Refuse if one of these files has been written, added or deleted since the first read."""
        if any(self._stamp(name) != self.stamps.get(name) for name in names):
            raise FileError(self._changed_message(is_there=self.path.exists()))

    @contextmanager
    def _opened(self) -> Iterator[Any]:
        """Yield the matrix's array, or the group of its parts."""
        self._check_stamps(self.headers)
        if self._unpacked is not None:
            yield self._unpacked
            return
        try:
            if self.is_zarr:
                import zarr

                yield zarr.open(self.folder, mode="r")
            else:
                import h5py

                with h5py.File(self.path, "r") as file:
                    matrix = file[self.key]
                    if file.mode == "r+":
                        _flush_edits(matrix)
                    yield matrix
        except (McaxError, MemoryError):
            raise
        except Exception as error:  # h5py and zarr's codecs raise all sorts, with no common base.
            self._check_stamps(self.stamps)  # An edit would explain it.
            message = f"it is damaged ({first_line(error)}). Copy or export it again."
            raise FileError(f"Cannot read {self.path}: {message}") from error
        self._check_stamps(self.headers)  # It may have been written while it was read.

    def _changed_message(self, *, is_there: bool) -> str:
        worker = this_worker()
        if worker:
            problem = "finds another file at" if is_there else "cannot see"
            return (
                f"The worker at {worker} {problem} {self.path}. {REACH_THE_PATH} A run into an "
                "archive needs only the archive there."
            )
        return (
            f"{self.path} has {'changed' if is_there else 'gone'} since it was read, and a large "
            "table stays in its file. Start again from the file as it is now."
        )


def _flush_edits(matrix: Any) -> None:
    """Make an edit show in the time of an h5ad file that the user has open for writing.

    HDF5 shares their buffers with any reader in the same process.
    """
    for array in [matrix] if hasattr(matrix, "dtype") else matrix.values():
        array.flush()


def _files_below(folder: Path) -> list[str]:
    """Return the files at any depth in a folder, named as zarr's keys are."""
    names = []
    for parent, _, files in os.walk(folder, followlinks=True):
        prefix = "".join(f"{part}/" for part in Path(parent).relative_to(folder).parts)
        names += [prefix + file for file in files]
    return names


def _has_lost_pointers(indices: Any, pointers: Places) -> bool:
    """Tell index pointers that were lost from the zeros of empty rows at the matrix's start.

    Lost ones leave values without a row, or join many rows into one, whose indices then repeat.
    """
    if not pointers[-1]:
        return bool(indices.shape[0])
    first_end = pointers[pointers > 0][0]
    first_row = indices[: min(first_end, BLOCK_VALUES)]
    return len(np.unique(first_row)) < len(first_row)


def _dense_part(array: Any, rows: slice, columns: slice | Places) -> Block:
    """Return a block of a dense array. Columns that are half of their span are read with it."""
    if isinstance(columns, slice):
        return array[rows, columns]
    span = slice(columns[0], columns[-1] + 1)
    if 2 * len(columns) < span.stop - span.start:
        return array[rows, columns]
    return array[rows, span][:, columns - span.start]  # HDF5 is slow to follow a long list.
