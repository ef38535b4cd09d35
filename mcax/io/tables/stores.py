"""Where the values of a table lie. A store gives rows or columns of them, and never changes.

A *block* is some of those values in memory, as (observation, variable): a NumPy array, or a SciPy
sparse array if the store is sparse. It may be the store's own memory, so it must not be written to.
"""

import threading
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import Any, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

Block: TypeAlias = Any
Places: TypeAlias = NDArray[np.intp]
ROWS, COLUMNS = 0, 1
BLOCK_VALUES = 2**22
"""About how many stored values are read at once."""
# Wider panels take fewer passes, and more of them serve more tasks at once. Both cost memory.
_BLOCKS_IN_A_PANEL = 2
_PANELS_KEPT = 3
_ARCHIVE_BLOCKS = (8, 3)  # Read at once, of rows and of columns: each read unpacks whole tiles.


class Store(ABC):
    """A matrix that can be read in parts.

    A sparse matrix is stored by rows or by columns, and a slice the other way costs a pass over all
    of it. Such slices are therefore read in wide *panels*, of which the last few are kept.
    """

    shape: tuple[int, int]
    dtype: np.dtype
    nonzeros: int | None = None
    """How many values are stored, if it is sparse."""
    costly_axis: int | None = None
    """The axis along which a slice costs a pass, if there is one."""
    in_memory = False

    def __init__(self) -> None:
        self._panels: dict[int, Block] = {}
        self._lock = threading.Lock()

    @abstractmethod
    def read(self, rows: slice, columns: slice | Places) -> Block:
        """Return a range of rows, in some columns whose places ascend."""

    def __getstate__(self) -> dict[str, Any]:
        # The cache and its lock stay behind when a store is sent to a worker.
        return {name: value for name, value in vars(self).items() if not name.startswith("_")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        Store.__init__(self)
        vars(self).update(state)

    def __deepcopy__(self, memo: object) -> Self:
        return self

    @property
    def nbytes(self) -> int:
        """The size of the values that it holds, and that go wherever it is sent."""
        return 0

    def private(self) -> "Store":
        """Return a store of the same values that the user cannot change in memory."""
        return self

    def check_unchanged(self) -> None:  # noqa: B027 (only a file can change)
        """Refuse to give values from a cache if their source has changed since."""

    def step(self, axis: int, across: int | None = None) -> int:
        """Return how many rows or columns make one block, if each is cut to `across` values.

        A sparse matrix is read whole before it is cut.
        """
        if self.nonzeros is None:
            return max(1, BLOCK_VALUES // max(across or self.shape[1 - axis], 1))
        return max(1, BLOCK_VALUES * self.shape[axis] // max(self.nonzeros, 1))

    def rows(self, places: Places, columns: slice | Places) -> Block:
        """Return the rows whose places ascend, in some columns."""
        if self.costly_axis == ROWS:
            return self._from_panels(places)[:, columns]
        step = self.step(ROWS, None if isinstance(columns, slice) else len(columns))
        parts = (
            taken(self.read(slice(run[0], run[-1] + 1), columns), ROWS, run - run[0])
            for _, run in _runs(places, step, origin=places[0])
        )
        return stacked(list(parts), ROWS)

    def columns(self, places: Places) -> Block:
        """Return all rows of the columns whose places ascend."""
        if self.costly_axis == COLUMNS:
            return self._from_panels(places)
        return self.read(slice(None), places)

    def is_quick_by_columns(self, places: Places) -> bool:
        """Tell whether `columns` is a better way to all of these values than `rows` is."""
        if self.costly_axis == COLUMNS:
            return len(np.unique(places // self._panel_width)) < _PANELS_KEPT
        return self.costly_axis == ROWS

    @property
    def _panel_width(self) -> int:
        assert self.costly_axis is not None
        return _BLOCKS_IN_A_PANEL * self.step(self.costly_axis)

    def _from_panels(self, places: Places) -> Block:
        axis, width = self.costly_axis, self._panel_width
        assert axis is not None
        self.check_unchanged()
        runs = _runs(places, width)
        parts = [taken(self._panel(number), axis, run - number * width) for number, run in runs]
        return stacked(parts, axis)

    def _panel(self, number: int) -> Block:
        with self._lock:  # Two threads mostly want the same one.
            # Popped and put back, so that the least recently used panel is the first to go.
            panel = self._panels.pop(number, None)
            if panel is None:
                for old in list(self._panels)[: 1 - _PANELS_KEPT]:
                    del self._panels[old]
                span = slice(number * self._panel_width, (number + 1) * self._panel_width)
                if self.costly_axis == ROWS:
                    panel = self.read(span, slice(None)).tocsr()
                else:
                    panel = self.read(slice(None), span).tocsc()
            self._panels[number] = panel
        return panel


class InMemory(Store):
    """A NumPy array or a SciPy sparse matrix. One that is `owned` is nobody else's."""

    in_memory = True

    def __init__(self, values: Any, *, owned: bool = False) -> None:
        super().__init__()
        if hasattr(values, "tocsr"):
            from scipy import sparse

            owned |= values.format != "csr"  # To convert it is to copy it.
            values = sparse.csr_array(values)
            self.nonzeros, self.costly_axis = values.nnz, COLUMNS
        self.values, self.owned = values, owned
        self.shape, self.dtype = values.shape, values.dtype

    def read(self, rows: slice, columns: slice | Places) -> Block:
        """Return a range of rows, in some columns."""
        whole = rows.indices(self.shape[ROWS]) == (0, self.shape[ROWS], 1)
        return sliced(self.values if whole else self.values[rows], columns)

    @property
    def nbytes(self) -> int:
        """The size of its values."""
        if self.nonzeros is None:
            return self.values.nbytes
        return self.values.data.nbytes + self.values.indices.nbytes

    def private(self) -> Store:
        """Return a store of the same values that the user cannot change in memory."""
        return self if self.owned else InMemory(self.values.copy(), owned=True)


class ByColumns(Store):
    """A sparse matrix in memory that is nobody else's, and is read by columns."""

    in_memory, costly_axis = True, ROWS

    def __init__(self, values: Any) -> None:
        super().__init__()
        self.values, self.nonzeros = values.tocsc(), values.nnz
        self.shape, self.dtype = values.shape, values.dtype

    def read(self, rows: slice, columns: slice | Places) -> Block:
        """Return a range of rows, in some columns."""
        block = sliced(self.values, columns)
        return block if rows == slice(None) else block[rows]


class Sliceable(Store):
    """Anything that reads what it is sliced for: a dask array, or a lazy variable of xarray.

    The second is how an archive gives its table, which it stores a few columns at a time.
    """

    def __init__(self, values: Any) -> None:
        super().__init__()
        self.values, self.shape, self.dtype = values, values.shape, values.dtype
        if hasattr(values, "blocks"):  # A dask array, whose first block must stand for all.
            by_row = values.numblocks[ROWS] >= values.numblocks[COLUMNS]
            first = _computed(values.blocks[0, 0])
            if hasattr(first, "tocsr"):
                size = first.nnz * np.prod(self.shape, dtype=float) / max(np.prod(first.shape), 1)
                self.nonzeros, self.costly_axis = int(size), COLUMNS if by_row else ROWS

    def read(self, rows: slice, columns: slice | Places) -> Block:
        """Return a range of rows, in some columns."""
        if self.nonzeros is None:
            return np.asarray(_computed(self.values[rows, _as_range(columns)]))
        from scipy import sparse

        # Dask's indexing by a list makes assumptions that sparse matrices do not meet.
        if isinstance(columns, slice):
            return sparse.csr_array(_computed(self.values[rows, columns]))
        span = slice(columns[0], columns[-1] + 1)
        return taken(self.read(rows, span), COLUMNS, columns - columns[0])

    def is_quick_by_columns(self, places: Places) -> bool:
        """Tell whether `columns` is a better way to all of these values than `rows` is."""
        return not hasattr(self.values, "blocks") or super().is_quick_by_columns(places)

    def step(self, axis: int, across: int | None = None) -> int:
        """Return how many rows or columns make one block. An archive is slow to give few."""
        blocks = 1 if hasattr(self.values, "blocks") else _ARCHIVE_BLOCKS[axis]
        return blocks * super().step(axis, across)


def _computed(values: Any) -> Any:
    # In this very thread, which may itself be running a task.
    return values.compute(scheduler="synchronous") if hasattr(values, "compute") else values


def sliced(block: Block, columns: slice | Places) -> Block:
    """Return some columns of a block; the block itself if they are all."""
    if not isinstance(columns, slice):
        return taken(block, COLUMNS, columns)
    return block if columns == slice(None) else block[:, columns]


def taken(block: Block, axis: int, places: Places) -> Block:
    """Return the rows or columns of a block whose places ascend; the block itself if all."""
    if len(places) == block.shape[axis]:
        return block
    return block[_as_range(places)] if axis == ROWS else block[:, _as_range(places)]


def _as_range(places: slice | Places) -> slice | Places:
    """Return ascending places as a slice if they have no gap, since that is far quicker to read."""
    if isinstance(places, slice) or not len(places) or places[-1] - places[0] >= len(places):
        return places
    return slice(places[0], places[-1] + 1)


def stacked(blocks: Sequence[Block], axis: int) -> Block:
    """Return blocks as one, joined along an axis."""
    if len(blocks) == 1:
        return blocks[0]
    if isinstance(blocks[0], np.ndarray):
        return np.concatenate(blocks, axis)
    from scipy import sparse

    return (sparse.hstack if axis == COLUMNS else sparse.vstack)(blocks)


def _runs(places: Places, width: int, origin: Any = 0) -> Iterator[tuple[int, Places]]:
    """Divide ascending places by the stretch of `width` that each lies in, and number those."""
    stretches, starts = np.unique((places - origin) // width, return_index=True)
    return zip(stretches.tolist(), np.split(places, starts[1:]), strict=True)
