"""Variables in the form that the rewiring test needs, made a few at a time and kept as float32.

Preparing a variable takes about ten copies of it, in float64. So it is done once for each, in
*chunks*. If all together would fill the memory, they wait in a temporary file, and the sieve reads
some rows of many variables at a time.
"""

import tempfile
import threading
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from mcax.errors import FileError
from mcax.kernels import Array
from mcax.kernels.counts.latent_contributions import Parts
from mcax.kernels.inference.contributions import Columns

Form = Columns | Parts
SIDE = 128
"""Variables in a block whose Gram matrices stay in the cache."""
MOST_IN_MEMORY = 2**27
_VALUES_AT_ONCE = 2**25
_SIDE_ON_DISK, _ROWS_ON_DISK = 512, 16384
_F = np.float32
_NO_GAPS = np.empty((0, 0), _F)


class Margins(NamedTuple):
    """The (segment, variable) numbers of values, and sums of their second and fourth powers."""

    sizes: Array
    squares: Array
    fourths: Array


class _OnDisk:
    """A float32 (variable, row) array of ones, in a file that vanishes with it.

    Threads may share it. It is not mapped, since all that was read would then count as memory.
    """

    def __init__(self, shape: tuple[int, int], folder: str | None) -> None:
        self._rows, self._is_written = shape[1], np.zeros(shape[0], bool)
        self._folder = folder or tempfile.gettempdir()
        self._file, self._lock = tempfile.TemporaryFile(dir=self._folder), threading.Lock()  # noqa: SIM115

    def __del__(self) -> None:
        if hasattr(self, "_file"):
            self._file.close()

    def __setitem__(self, variables: slice, values: Array) -> None:
        try:
            with self._lock:
                self._file.seek(variables.start * self._rows * _F().itemsize)
                self._file.write(np.ascontiguousarray(values, _F).data)
                self._file.flush()
        except OSError as error:
            raise FileError(
                f"Cannot keep the prepared table in {self._folder!r}: {error.strerror}. It takes 4 "
                "to 12 bytes a value. Name a larger folder with DASK_TEMPORARY_DIRECTORY."
            ) from None
        self._is_written[variables] = True

    def __getitem__(self, where: tuple[slice | Array, slice]) -> Array:
        variables, rows = np.arange(len(self._is_written))[where[0]], range(self._rows)[where[1]]
        out, is_written = np.empty((len(variables), len(rows)), _F), self._is_written[variables]
        out[~is_written] = 1
        with self._lock:
            for at in np.flatnonzero(is_written).tolist():
                self._file.seek((int(variables[at]) * self._rows + rows.start) * out.itemsize)
                self._file.readinto(out[at].data)
        return out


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
        self._make, self._count, self._width, self._folder = make, count, width, folder
        self._fields: dict[str, Any] = {}
        """Those of the form that have something for each variable."""
        self._margins: dict[int, Margins] = {}
        self._is_made = np.zeros(-(-count // width), bool)
        self._locks, self._growing = [threading.Lock() for _ in self._is_made], threading.Lock()
        self._is_on_disk = width < count and count * rows > MOST_IN_MEMORY
        self.side, self.rows_at_once = SIDE, rows
        if self._is_on_disk:
            self.side, self.rows_at_once = _SIDE_ON_DISK, _ROWS_ON_DISK
        self.most_variables = count if width >= count else max(2 * width, _VALUES_AT_ONCE // rows)
        """The most that `block` should be asked for in all rows."""

    def block(
        self, variables: slice | Array, rows: slice = slice(None), *, gaps: bool = True
    ) -> Form:
        """Return some variables in some rows; without `gaps`, not their mask. It may be a view."""
        self._prepare(variables)
        fields = dict(self._fields)
        if "gappy" in fields and not (gaps and fields["gappy"][variables].any()):
            fields.pop("present", None)
        own = {
            name: whole[variables] if name in ("gappy", "deviation") else whole[variables, rows]
            for name, whole in fields.items()
        }
        return self._blank._replace(**own)

    def margins(self, variables: slice, cuts: Array) -> Margins:
        """Return those of some `Columns`. They are kept, so the `cuts` must always be the same."""
        width, parts = self._width, []
        for chunk in range(variables.start // width, -(-variables.stop // width)):
            start = chunk * width
            if chunk not in self._margins:
                self._margins[chunk] = _margins_of(self.block(slice(start, start + width)), cuts)
            own = slice(max(variables.start - start, 0), variables.stop - start)
            parts.append([sums[:, own] for sums in self._margins[chunk]])
        return Margins(*(np.hstack(sums) for sums in zip(*parts, strict=True)))

    def _prepare(self, variables: slice | Array) -> None:
        if self._is_made.all():
            return
        chunks = np.unique(np.arange(self._count)[variables] // self._width).tolist()
        for waits in (False, True):  # Leave for last what another thread is at.
            for chunk in chunks:
                if not self._is_made[chunk] and self._locks[chunk].acquire(waits):
                    try:
                        self._add(chunk)
                    finally:
                        self._locks[chunk].release()

    def _add(self, chunk: int) -> None:
        if self._is_made[chunk]:
            return
        variables = slice(chunk * self._width, min((chunk + 1) * self._width, self._count))
        form: Any = self._make(variables)
        names = form._fields[:4] if isinstance(form, Parts) else form._fields
        for name in names:
            if len(values := getattr(form, name)) == self._count:
                self._fields[name] = values
            elif len(values):
                self._whole(name, values)[variables] = values
        self._blank: Form = form._replace(**dict.fromkeys(names, _NO_GAPS))
        self._is_made[chunk] = True

    def _whole(self, name: str, like: Array) -> Any:
        """Return a field of all variables. Those that have no mask of gaps keep its ones."""
        with self._growing:
            if name not in self._fields:
                shape: Any = (self._count, *like.shape[1:])
                if self._is_on_disk and like.ndim > 1:
                    self._fields[name] = _OnDisk(shape, self._folder)
                else:
                    new = np.ones if name == "present" else np.empty
                    self._fields[name] = new(shape, like.dtype)
            return self._fields[name]


def _margins_of(columns: Form, cuts: Array) -> Margins:
    assert isinstance(columns, Columns)

    def summed(values: Array) -> Array:
        return np.ascontiguousarray(np.add.reduceat(values, cuts[:-1], axis=1).T)

    squares, sizes = np.square(columns.values), np.diff(cuts).astype(_F)[:, None]
    sizes = summed(columns.present) if columns.gappy.any() else sizes.repeat(len(squares), axis=1)
    return Margins(sizes, summed(squares), summed(squares * squares))
