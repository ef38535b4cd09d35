"""Variables in the form that the rewiring test needs, made a few at a time and kept as float32.

Preparing a variable takes about ten copies of it, in float64. So it is done once for each, in
*chunks*. If all together would fill the memory, they wait in a temporary file, and the sieve reads
some rows of many variables at a time.
"""

import tempfile
import threading
from collections.abc import Callable
from typing import Any

import numpy as np

from mcax.errors import FileError
from mcax.kernels import Array
from mcax.kernels.counts.contributions import Parts
from mcax.kernels.inference.contributions import Columns

Form = Columns | Parts
SIDE = 128
"""Variables in a block whose Gram matrices stay in the cache."""
MOST_IN_MEMORY = 2**27
_VALUES_AT_ONCE = 2**25
_SIDE_ON_DISK, _ROWS_ON_DISK = 512, 8192


class _OnDisk:
    """A (variable, row) array in a file that vanishes with it. Only what is asked for is read."""

    def __init__(self, values: Array, scratch: "_Scratch") -> None:
        self._scratch, self._offset, self._shape = scratch, scratch.add(values), values.shape

    def __len__(self) -> int:
        return self._shape[0]

    def __getitem__(self, where: Any) -> Array:
        return np.array(self._scratch.view(self._offset, self._shape)[where])


class _Scratch:
    """A temporary file of float32 arrays, which several threads may use."""

    def __init__(self, folder: str | None) -> None:
        self._folder = folder or tempfile.gettempdir()
        self._file, self._lock = tempfile.TemporaryFile(dir=self._folder), threading.Lock()  # noqa: SIM115

    def __del__(self) -> None:
        if hasattr(self, "_file"):
            self._file.close()

    def add(self, values: Array) -> int:
        try:
            with self._lock:
                offset = self._file.seek(0, 2)
                self._file.write(np.ascontiguousarray(values, np.float32).data)
                self._file.flush()
        except OSError as error:
            raise FileError(
                f"Cannot keep the prepared table in {self._folder!r}: {error.strerror}. It takes 4 "
                "to 12 bytes a value. Name a larger folder with DASK_TEMPORARY_DIRECTORY."
            ) from None
        return offset

    def view(self, offset: int, shape: tuple[int, ...]) -> Array:
        with self._lock:
            return np.memmap(self._file, np.float32, "r", offset, shape)


class Prepared:
    """Some variables as `Columns`, or for counts as `Parts`. Threads may share it."""

    def __init__(
        self,
        make: Callable[[slice], Form],
        count: int,
        rows: int,
        width: int,
        folder: str | None = None,
    ) -> None:
        """`make` prepares a chunk of `width` variables, of `count`. Any file goes in `folder`."""
        self._make, self._count, self._width = make, count, width
        self._chunks: dict[int, Form] = {}
        self._powers: dict[int, tuple[Array, Array]] = {}
        self._locks = [threading.Lock() for _ in range(0, count, width)]
        self._scratch = (
            _Scratch(folder) if width < count and count * rows > MOST_IN_MEMORY else None
        )
        self.side, self.rows_at_once = SIDE, rows
        if self._scratch:
            self.side, self.rows_at_once = _SIDE_ON_DISK, _ROWS_ON_DISK
        self.most_variables = count if width >= count else max(2 * width, _VALUES_AT_ONCE // rows)
        """The most that `block` should be asked for in all rows."""

    def block(self, variables: slice | Array, rows: slice = slice(None)) -> Form:
        """Return some ascending variables in some rows. Leave the arrays as they are."""
        parts = [
            _selected(self._chunk(chunk), own, rows) for chunk, own in self._divided(variables)
        ]
        return parts[0] if len(parts) == 1 else _joined(parts)

    def powers(self, variables: slice, cuts: Array) -> tuple[Array, Array]:
        """Return their (segment, variable) sums of squares, and their sums of fourth powers."""
        parts = []
        for chunk, own in self._divided(variables):
            if chunk not in self._powers:
                squares = np.square(self._chunk(chunk)[0][:])
                by_segment = np.add.reduceat(squares, cuts[:-1], axis=1).T
                self._powers[chunk] = by_segment, np.vecdot(squares, squares)
            parts.append([sums[..., own] for sums in self._powers[chunk]])
        return np.hstack([part[0] for part in parts]), np.hstack([part[1] for part in parts])

    def _divided(self, variables: slice | Array) -> list[tuple[int, slice | Array]]:
        """Return the chunks of some variables, with their places in each. All are then prepared."""
        width = self._width
        places: list[tuple[int, slice | Array]]
        if isinstance(variables, slice):
            start, stop, _ = variables.indices(self._count)
            places = [
                (chunk, slice(max(start - chunk * width, 0), stop - chunk * width))
                for chunk in range(start // width, -(-stop // width))
            ]
        else:
            chunks = variables // width
            places = [(k, variables[chunks == k] - k * width) for k in np.unique(chunks).tolist()]
        for chunk, _ in places:  # One that another thread is at can wait.
            if chunk not in self._chunks and not self._locks[chunk].locked():
                self._chunk(chunk)
        return places

    def _chunk(self, chunk: int) -> Form:
        with self._locks[chunk]:
            if chunk not in self._chunks:
                start = chunk * self._width
                form = self._make(slice(start, min(start + self._width, self._count)))
                if scratch := self._scratch:
                    form = _each_array(form, lambda values: _OnDisk(values, scratch))
                self._chunks[chunk] = form
            return self._chunks[chunk]


def _each_array(form: Any, change: Callable[[Array], Any]) -> Any:
    """Change the (variable, row) arrays of a form."""
    names = ("score", "information", "half") if isinstance(form, Parts) else ("values", "present")
    return form._replace(**{n: change(own) for n in names if len(own := getattr(form, n))})


def _selected(form: Form, variables: slice | Array, rows: slice) -> Form:
    form = _each_array(form, lambda values: values[variables, rows])
    if isinstance(form, Parts):
        return form._replace(deviation=form.deviation[variables])
    return form._replace(gappy=form.gappy[variables])


def _joined(forms: list[Any]) -> Form:
    def stacked(field: int) -> Array:
        return np.concatenate([form[field] for form in forms])

    if isinstance(first := forms[0], Parts):
        return Parts(stacked(0), stacked(1), stacked(2), stacked(3), *first[4:])
    if not (gappy := stacked(2)).any():
        return Columns(stacked(0), np.empty((0, 0), np.float32), gappy)
    present = [own.present if len(own.present) else np.ones_like(own.values) for own in forms]
    return Columns(stacked(0), np.concatenate(present), gappy)
