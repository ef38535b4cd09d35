"""Flushing, replacing and deleting files, where Linux, macOS and Windows differ."""

import errno
import os
import sys
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TypeVar

from mcax.errors import ArchiveError

_T = TypeVar("_T")
_PLATFORM = sys.platform  # Tests change this, to play macOS and Windows.
_PAUSES = (0.01, 0.03, 0.1, 0.3, 0.6, 1.0, 1.0)  # Seconds between tries, while a file is in use.


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a temporary path, whose file then takes the place of `path`. Close it by then."""
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = Path(f"{path}.{uuid.uuid4().hex}.partial")
    try:
        yield temporary
        once_free(path, lambda: temporary.replace(path))
    except BaseException:
        with suppress(OSError):  # The run that finishes the archive deletes what is left.
            temporary.unlink()
        raise


def once_free(path: Path, action: Callable[[], _T]) -> _T:
    """Act on a file. On Windows, wait a little for a virus scanner or a reader to close it."""
    if _PLATFORM != "win32":
        return action()
    for pause in _PAUSES:
        with suppress(PermissionError):
            return action()
        time.sleep(pause)
    try:
        return action()
    except PermissionError as error:
        raise ArchiveError(
            f"Windows refuses to change {path}: another program has it open, or it is read-only. "
            "Close what reads the archive (a viewer, a backup or a virus scanner), and run the "
            "same command again. Nothing is lost: it goes on where it stopped."
        ) from error


def flush(path: Path, *, drive_too: bool = True) -> None:
    """Wait until a file or folder is on the disk.

    On macOS, fsync leaves it in the drive's own cache. `drive_too` empties that cache, which is
    slow, and serves every file that was flushed before.
    """
    is_windows = _PLATFORM == "win32"
    if is_windows and path.is_dir():  # Windows opens no folder, and flushes no reader.
        return
    descriptor = once_free(path, lambda: os.open(path, os.O_RDWR if is_windows else os.O_RDONLY))
    try:
        os.fsync(descriptor)
        if drive_too and _PLATFORM == "darwin":
            _empty_drive_cache(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # Some file systems cannot.
            raise
    finally:
        os.close(descriptor)


def _empty_drive_cache(descriptor: int) -> None:
    import fcntl  # Windows has none.

    try:
        fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)  # type: ignore[attr-defined, unused-ignore]
    except OSError as error:
        # Network and external drives decline with all sorts of codes, and fsync must do for them.
        if error.errno == errno.EIO:
            raise
