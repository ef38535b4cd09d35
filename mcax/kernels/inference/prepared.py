"""Variables in the form that the rewiring test needs, made a few at a time and kept as float32.

Preparing a variable (see `local`) takes about ten copies of it, in float64. So it is done once for
each, in *chunks* of a few variables, when one of them is first read. If all together would fill
the memory they wait in a temporary file, and screening reads some rows of many variables at a time.
"""

import math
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
"""Values, at 4 bytes each. A table that is prepared in chunks goes to disk if it has more."""
_VALUES_AT_ONCE = 2**25  # That the exact test is handed: 128 MB.
# On disk, wider blocks mean that each variable is read less often. Each read is then 32 MB.
_SIDE_ON_DISK = 512
_ROWS_ON_DISK = 16384
_F = np.float32
_NO_GAPS = np.empty((0, 0), _F)


class Margins(NamedTuple):
    """The (segment, variable) numbers of values, and sums of their second and fourth powers."""

    sizes: Array
    squares: Array
    fourths: Array


class _OnDisk:
    """A float32 (variable, row) array in a file that vanishes with it. Threads may share it.

    A variable that was never written reads as ones, the mask of one without gaps. The file is not
    memory-mapped, since all that was read would then count as memory.
    """

    def __init__(self, shape: tuple[int, int], folder: str | None) -> None:
        self._rows = shape[1]
        self._is_written = np.zeros(shape[0], bool)
        self._folder = folder or tempfile.gettempdir()
        self._file = tempfile.TemporaryFile(dir=self._folder)  # noqa: SIM115
        self._lock = threading.Lock()  # All threads share the file's one position.

    def __del__(self) -> None:
        if hasattr(self, "_file"):  # Opening it may have failed.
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
        variables = np.arange(len(self._is_written))[where[0]]
        rows = range(self._rows)[where[1]]
        out = np.empty((len(variables), len(rows)), _F)
        out[~self._is_written[variables]] = 1
        with self._lock:
            for place in np.flatnonzero(self._is_written[variables]).tolist():
                self._file.seek((int(variables[place]) * self._rows + rows.start) * out.itemsize)
                self._file.readinto(out[place].data)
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
        """The fields of the form that have something for each variable, for all variables."""
        self._margins: dict[int, Margins] = {}
        self._is_made = np.zeros(math.ceil(count / width), bool)
        self._chunk_locks = [threading.Lock() for _ in self._is_made]
        self._fields_lock = threading.Lock()
        self._is_on_disk = width < count and count * rows > MOST_IN_MEMORY
        self.side = _SIDE_ON_DISK if self._is_on_disk else SIDE
        self.rows_at_once = _ROWS_ON_DISK if self._is_on_disk else rows
        self.most_variables = count if width >= count else max(2 * width, _VALUES_AT_ONCE // rows)
        """The most that `block` should be asked for in all rows."""

    def block(
        self, variables: slice | Array, rows: slice = slice(None), *, gaps: bool = True
    ) -> Form:
        """Return some variables in some rows; without `gaps`, not their mask. It may be a view."""
        self._prepare(variables)
        fields = dict(self._fields)  # A copy, since another thread may add one.
        if "gappy" in fields and not (gaps and fields["gappy"][variables].any()):
            fields.pop("present", None)  # Reading the mask would double the work.
        for name, whole in fields.items():
            has_rows = name not in ("gappy", "deviation")
            fields[name] = whole[variables, rows] if has_rows else whole[variables]
        return self._template._replace(**fields)

    def margins(self, variables: slice, cuts: Array) -> Margins:
        """Return the margins of some `Columns`. They are cached, so the `cuts` must not change."""
        width, parts = self._width, []
        for chunk in range(variables.start // width, math.ceil(variables.stop / width)):
            start = chunk * width
            if chunk not in self._margins:
                self._margins[chunk] = _margins_of(self.block(slice(start, start + width)), cuts)
            in_chunk = slice(max(variables.start - start, 0), variables.stop - start)
            parts.append([sums[:, in_chunk] for sums in self._margins[chunk]])
        return Margins(*(np.hstack(sums) for sums in zip(*parts, strict=True)))

    def _prepare(self, variables: slice | Array) -> None:
        """Make the chunks that hold some variables, unless they are made."""
        if self._is_made.all():
            return
        chunks = np.unique(np.arange(self._count)[variables] // self._width).tolist()
        # The first pass skips the chunks that other threads are making, and the second waits.
        for waits in (False, True):
            for chunk in chunks:
                if not self._is_made[chunk] and self._chunk_locks[chunk].acquire(waits):
                    try:
                        self._make_chunk(chunk)
                    finally:
                        self._chunk_locks[chunk].release()

    def _make_chunk(self, chunk: int) -> None:
        if self._is_made[chunk]:  # By the thread that held the lock before.
            return
        variables = slice(chunk * self._width, min((chunk + 1) * self._width, self._count))
        form: Any = self._make(variables)
        # The later fields of `Parts` describe the rows, and are the same in every chunk.
        by_variable = form._fields[:4] if isinstance(form, Parts) else form._fields
        for name in by_variable:
            values = getattr(form, name)
            if len(values) == self._count:  # The only chunk needs no copy.
                self._fields[name] = values
            elif len(values):
                self._field(name, values)[variables] = values
        self._template: Form = form._replace(**dict.fromkeys(by_variable, _NO_GAPS))
        self._is_made[chunk] = True

    def _field(self, name: str, like: Array) -> Any:
        """Return a field of all variables, which is allocated on first use."""
        with self._fields_lock:
            if name not in self._fields:
                shape: Any = (self._count, *like.shape[1:])
                if self._is_on_disk and like.ndim > 1:
                    self._fields[name] = _OnDisk(shape, self._folder)
                else:
                    # A chunk without gaps writes no mask, so that starts as ones.
                    allocate = np.ones if name == "present" else np.empty
                    self._fields[name] = allocate(shape, like.dtype)
            return self._fields[name]


def _margins_of(columns: Form, cuts: Array) -> Margins:
    assert isinstance(columns, Columns)

    def summed(values: Array) -> Array:
        return np.ascontiguousarray(np.add.reduceat(values, cuts[:-1], axis=1).T)

    squares = np.square(columns.values)
    sizes = np.diff(cuts).astype(_F)[:, None]
    sizes = summed(columns.present) if columns.gappy.any() else sizes.repeat(len(squares), axis=1)
    return Margins(sizes, summed(squares), summed(squares * squares))
