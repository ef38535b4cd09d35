"""`Table`: some rows and columns of a store, transformed as they are read.

Choosing rows or columns, and any transformation that keeps zeros, only make a new `Table` of the
same store. So a sparse matrix stays sparse, and a file stays on disk, until a block is asked for.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from mcax.caching import cached
from mcax.errors import size_text
from mcax.io.tables import stores
from mcax.io.tables.stores import COLUMNS, ROWS, Block, InMemory, Places, Store, stacked, taken
from mcax.limits import check_memory

Floats = NDArray[np.float64]
SMALL = 2**22
"""A table of no more values is simply held dense."""
_FEW_COLUMNS = 32  # Below this, a copy by columns costs less than NumPy's loop over short rows.
_CHOOSE_GENES = (
    "Choose genes with --variables (variables= in Python), --most-variable or --most-detected."
)


class Extremes(NamedTuple):
    """Each column's number of missing values, and its least and greatest value, or NaN."""

    gaps: NDArray[np.intp]
    least: Floats
    most: Floats


@dataclass(frozen=True, eq=False)
class Table:
    """Observations x variables.

    >>> table = Table.of(np.arange(6).reshape(2, 3)).keep_columns([2, 0]).mapped(np.negative)
    >>> table.dense().tolist()
    [[-2.0, -0.0], [-5.0, -3.0]]
    """

    store: Store
    rows: Places
    """The store's rows that it has. They ascend."""
    columns: Places
    transforms: tuple[Floats | Callable[[Floats], Floats], ...] = ()
    """In order: a factor for each of its rows, or a function that keeps zero at zero."""

    @classmethod
    def of(cls, values: Any) -> "Table":
        """Return the whole of a store, or of an array or sparse matrix that is nobody else's."""
        store = values if isinstance(values, Store) else InMemory(values, owned=True)
        return cls(store, np.arange(store.shape[ROWS]), np.arange(store.shape[COLUMNS]))

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of observations and variables."""
        return len(self.rows), len(self.columns)

    @property
    def dtype(self) -> np.dtype:
        """The type of its blocks."""
        return np.dtype(np.float64) if self.transforms else self.store.dtype

    @property
    def is_sparse(self) -> bool:
        """Whether its blocks hold only what is not zero."""
        return self.store.nonzeros is not None

    @property
    def stays_lazy(self) -> bool:
        """Whether it is large, and not already dense in memory."""
        is_dense = self.store.in_memory and not self.is_sparse
        return not is_dense and len(self.rows) * len(self.columns) > SMALL

    def keep_rows(self, which: NDArray[Any] | slice) -> Self:
        """Return the rows of a mask, of a slice, or at places that ascend."""
        transforms = tuple(step if callable(step) else step[which] for step in self.transforms)
        return replace(self, rows=self.rows[which], transforms=transforms)

    def keep_columns(self, places: Sequence[int] | NDArray[Any] | slice) -> Self:
        """Return the columns at some places, in that order."""
        return replace(self, columns=self.columns[places])

    def mapped(self, transform: Floats | Callable[[Floats], Floats]) -> "Table":
        """Return it with one more of `transforms`."""
        table = replace(self, transforms=(*self.transforms, transform))
        return Table.of(table.dense()) if self.store.in_memory and not self.is_sparse else table

    def private(self) -> Self:
        """Return the same table, safe from later changes to the user's matrix in memory."""
        store = self.store.private()
        return self if store is self.store else replace(self, store=store)

    def rows_per_block(self) -> int | None:
        """Return the height of `row_blocks`; None if it is dense, and quicker read by columns."""
        if not self.is_sparse and self.store.is_quick_by_columns(self.columns):
            return None
        return min(self.store.step(ROWS, len(np.unique(self.columns))), len(self.rows))

    def row_blocks(self) -> Iterator[tuple[slice, Block]]:
        """Yield all of it, as ranges of rows with their values. Sparse blocks are CSR."""
        wanted = np.unique(self.columns)
        step = self.store.step(ROWS, len(wanted))
        columns = slice(None) if len(wanted) == self.store.shape[COLUMNS] else wanted
        for start in range(0, len(self.rows) if len(wanted) else 0, step):
            rows = slice(start, min(start + step, len(self.rows)))
            part = self.keep_rows(rows)
            block = self.store.rows(part.rows, columns)
            yield rows, part._transformed(block.tocsr() if self.is_sparse else block, wanted)

    def dense_rows(self) -> Iterator[Floats]:
        """Yield all of it in order, as dense float64 values of a few rows at a time."""
        step = max(1, stores.BLOCK_VALUES // (4 * len(self.columns)))  # To stay in the cache.
        for _, block in self.row_blocks():
            yield from (as_dense(block[low : low + step]) for low in range(0, block.shape[0], step))

    def column_blocks(self) -> Iterator[tuple[slice, Floats]]:
        """Yield all of it, as ranges of columns with their dense float64 values."""
        step = max(1, stores.BLOCK_VALUES // max(len(self.rows), 1))
        for start in range(0, len(self.columns), step):
            columns = slice(start, min(start + step, len(self.columns)))
            yield columns, self.keep_columns(columns).dense()

    def tiles(self, width: int) -> Iterator[tuple[slice, slice, Floats]]:
        """Yield all of it in one pass: each of `row_blocks`, in dense parts of a `width`."""
        for rows, block in self.row_blocks():
            by_column = block.tocsc() if self.is_sparse else block
            for start in range(0, len(self.columns), width):
                columns = slice(start, min(start + width, len(self.columns)))
                yield rows, columns, as_dense(by_column[:, columns])

    def loaded(self) -> "Table":
        """Return it with a store of its own in memory, which is sparse if its own is."""
        if not self.is_sparse:
            return Table.of(self.dense(self.dtype))
        return Table.of(stores.ByColumns(self._sparse()))

    def dense(self, dtype: Any = np.float64) -> NDArray[Any]:
        """Return all of it as a new row-major array, if memory allows."""
        check_room(self.shape, np.dtype(dtype).itemsize)
        out = np.empty(self.shape, dtype)
        if self.is_sparse and out.size:
            return self._sparse().astype(dtype, copy=False).toarray(out=out)
        for rows, columns, block in self._blocks():
            out[rows, columns] = block
        return out

    @cached
    def extremes(self) -> Extremes:
        """Each column's gaps and extreme values, from one pass."""
        lows, highs = np.full((2, len(self.columns)), np.nan)
        extremes = Extremes(np.zeros(len(self.columns), np.intp), lows, highs)
        for _, columns, block in self._blocks():
            # These are views, so the updates below land in `extremes`.
            gaps, least, most = (field[columns] for field in extremes)
            if self.is_sparse:
                values, places, zeros = _stored_by_column(block)
                gaps += np.bincount(places[np.isnan(values)], minlength=len(gaps))
                for extreme, ends in ((np.fmin, least), (np.fmax, most)):
                    extreme.at(ends, places, values)
                    extreme.at(ends, np.flatnonzero(zeros), 0.0)
            else:
                block = _column_major_if_narrow(block)  # noqa: PLW2901
                gaps += np.isnan(block).sum(axis=0)
                np.fmin(least, np.fmin.reduce(block), out=least)
                np.fmax(most, np.fmax.reduce(block), out=most)
        return extremes

    def moments(self) -> tuple[Floats, Floats]:
        """Return each column's mean and variance, without its gaps. They are NaN if undefined."""
        count, means, squares = np.zeros((3, len(self.columns)))
        for _, columns, block in self._blocks():  # Chan's pairwise update needs only one pass.
            block_count, block_means, block_squares = _moments_of(block)
            shift = block_means - means[columns]
            share = block_count / (count[columns] + block_count).clip(1)
            squares[columns] += block_squares + shift**2 * count[columns] * share
            means[columns] += shift * share
            count[columns] += block_count
        variances = np.where(count > 1, squares / (count - 1).clip(1), np.nan)
        return np.where(count > 0, means, np.nan), variances

    @property
    def _is_quick_by_columns(self) -> bool:
        span = self.rows[-1] - self.rows[0] + 1 if len(self.rows) else 0
        # A few neighbouring rows of a CSR matrix are cheap, while a panel costs a pass over all.
        is_few_rows = span < min(self.store.step(ROWS), self.store.shape[ROWS] / 2)
        if is_few_rows and self.store.costly_axis == COLUMNS:
            return False
        return self.store.is_quick_by_columns(self.columns)

    def _blocks(self) -> Iterator[tuple[slice, slice, Block]]:
        """Yield all of it the quickest way: as ranges of rows, or of columns."""
        if not self._is_quick_by_columns:
            yield from ((rows, slice(None), block) for rows, block in self.row_blocks())
            return
        step = self.store.step(COLUMNS)
        for start in range(0, len(self.columns) if len(self.rows) else 0, step):
            columns = slice(start, start + step)
            part = self.keep_columns(columns)
            held = np.unique(part.columns)
            block = taken(self.store.columns(held), ROWS, self.rows)
            yield slice(None), columns, part._transformed(block, held)

    def _sparse(self) -> Block:
        axis = COLUMNS if self._is_quick_by_columns else ROWS
        return stacked([block for *_, block in self._blocks()], axis)

    def _transformed(self, block: Block, held: Places) -> Block:
        """Return a block of the store's columns `held` in the table's order, and transformed."""
        if not np.array_equal(held, self.columns):
            block = block[:, held.searchsorted(self.columns)]
        # An entry may be stored in several parts, which must be added up before a function sees it.
        if self.is_sparse and not block.has_canonical_format:
            block = block.astype(self.dtype, copy=True)
            block.sum_duplicates()
        for transform in self.transforms:
            values = stored(block).astype(float, copy=False)
            if callable(transform):
                block = with_stored(block, transform(values))
            elif not self.is_sparse:
                block = values * transform[:, None]
            elif block.format == "csr":
                block = with_stored(block, values * np.repeat(transform, np.diff(block.indptr)))
            else:
                block = with_stored(block, values * transform[block.indices])
        return block


class SideBySide(Store):
    """A table, with further dense columns after its own."""

    def __init__(self, table: Table, more: Floats) -> None:
        super().__init__()
        self.table, self.more = table.private(), more
        self.shape, self.dtype = (len(more), table.shape[1] + more.shape[1]), more.dtype
        if table.store.nonzeros is not None:
            self.nonzeros = table.store.nonzeros + more.size

    def read(self, rows: slice, columns: slice | Places) -> Block:
        """Return a range of rows, in some columns."""
        places = np.arange(self.shape[1])[columns]
        width = self.table.shape[1]
        parts = [self.more[rows, places[places >= width] - width]]
        if self.nonzeros is not None:
            from scipy import sparse

            parts = [sparse.csc_array(parts[0])]
        of_table = places[places < width]
        if len(of_table):
            table = self.table.keep_rows(rows).keep_columns(of_table)
            parts.insert(0, table.loaded().store.read(slice(None), slice(None)))
        return stacked(parts, COLUMNS).astype(float, copy=False)


def _moments_of(block: Block) -> tuple[Places, Floats, Floats]:
    """Return each column's count of values, their mean, and their sum of squared deviations."""
    if isinstance(block, np.ndarray):
        block = _column_major_if_narrow(block)
        count = len(block) - np.isnan(block).sum(axis=0)
        means = sums(block, axis=ROWS) / count.clip(1)
        return count, means, sums(np.square(block - means), axis=ROWS)
    values, places, zeros = _stored_by_column(block)
    count = block.shape[ROWS] - np.bincount(places[np.isnan(values)], minlength=len(zeros))
    means = sums(block, axis=ROWS) / count.clip(1)
    deviations = with_stored(block, np.square(values - means[places]))
    return count, means, sums(deviations, axis=ROWS) + zeros * means**2


def _column_major_if_narrow(block: NDArray[Any]) -> NDArray[Any]:
    """Return a narrow block column-major, since numpy is slow to reduce short rows."""
    return np.asfortranarray(block) if block.shape[COLUMNS] < _FEW_COLUMNS else block


def _stored_by_column(block: Block) -> tuple[Floats, Places, Places]:
    """Return a sparse block's stored values, the column of each, and each column's other zeros."""
    width = block.shape[COLUMNS]
    is_csr = block.format == "csr"
    places = block.indices if is_csr else np.repeat(np.arange(width), np.diff(block.indptr))
    zeros = block.shape[ROWS] - np.bincount(places, minlength=width)
    return block.data.astype(float, copy=False), places, zeros


def stored(block: Block) -> NDArray[Any]:
    """Return the values of a block, but for a sparse one's zeros."""
    return block if isinstance(block, np.ndarray) else block.data


def with_stored(block: Block, values: NDArray[Any]) -> Block:
    """Return a block like another, with other `stored` values."""
    if isinstance(block, np.ndarray):
        return values
    return type(block)((values, block.indices, block.indptr), shape=block.shape)


def as_dense(block: Block) -> Floats:
    """Return a block as a float64 array, which may be the block itself."""
    return np.asarray(block if isinstance(block, np.ndarray) else block.toarray(), np.float64)


def sums(block: Block, *, axis: int) -> Floats:
    """Add a block up along an axis, passing over missing values."""
    values = stored(block).astype(float, copy=False)
    gaps = np.isnan(values)
    if gaps.any():
        values = np.where(gaps, 0.0, values)
    return np.asarray(with_stored(block, values).sum(axis=axis))


def check_room(shape: tuple[int, int], itemsize: int, remedy: str = _CHOOSE_GENES) -> None:
    """Raise unless a dense matrix, and one working copy of it, fit in memory."""
    size = shape[0] * shape[1] * itemsize
    table = f"{shape[0]:,} observations x {shape[1]:,} variables"
    job = f"As a dense table, {table} need {size_text(size)}. Working on it"
    check_memory(2 * size, job, remedy)
