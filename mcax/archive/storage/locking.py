"""One run at a time on one path. A lock never outlives the process that held it."""

import errno
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from mcax.archive.storage.layout import LOCK
from mcax.archive.storage.location import Location
from mcax.errors import ArchiveError

_BEAT, _PATIENCE = 2.0, 10.0  # Seconds between signs of life, and without one until a takeover.


@contextmanager
def locked(location: Location) -> Iterator[Callable[[], None]]:
    """Hold the archive, and yield a function that raises if the hold has been lost."""
    if not location.is_local:
        with _lease(location / LOCK) as check:
            yield check
        return
    Path(location.url).mkdir(parents=True, exist_ok=True)
    lock = FileLock((location / LOCK).url, timeout=0)
    try:
        lock.acquire()
    except Timeout:
        raise _busy(location) from None
    try:
        yield lambda: None
    finally:
        lock.release()


@contextmanager
def _lease(lease: Location) -> Iterator[Callable[[], None]]:
    """Object storage has no locks, so the holder keeps rewriting a file. No clocks are compared."""
    owner, done = uuid.uuid4().hex.encode(), threading.Event()
    if seen := lease.read():
        for _ in range(int(_PATIENCE / _BEAT * 4)):
            time.sleep(_BEAT / 4)
            if (now := lease.read()) != seen:
                if now is not None:
                    raise _busy(lease)
                break
        else:
            lease.remove()
    _take(lease, owner)

    def held() -> bool:
        return (lease.read() or b"").startswith(owner)

    def check() -> None:
        if not held():
            raise _busy(lease)

    def beat() -> None:
        while not done.wait(_BEAT):
            with suppress(Exception):  # A beat may be lost; `check` tells whether that mattered.
                if held():
                    lease.write(owner + uuid.uuid4().hex.encode())

    heart = threading.Thread(target=beat, daemon=True)
    heart.start()
    try:
        yield check
    finally:
        done.set()
        heart.join()
        if held():
            lease.remove()


def _take(lease: Location, owner: bytes) -> None:
    """Create the lease, and make sure that the store would have stopped a rival."""
    # A write that succeeded may be answered with an error, sent again, and then find itself.
    if not _created(lease, owner) and lease.read() != owner:
        raise _busy(lease)
    if _created(lease, owner):
        lease.remove()
        raise _cannot_lock(lease)


def _created(lease: Location, owner: bytes) -> bool:
    try:
        lease.write(owner, exclusive=True)
    except FileExistsError:
        return False
    except (NotImplementedError, TypeError):  # The driver has no such write.
        raise _cannot_lock(lease) from None
    except OSError as error:
        if error.errno == errno.ENOSYS:  # The store answers 501.
            raise _cannot_lock(lease) from None
        if lease.read() is None:
            raise
        return False  # Drivers differ in the error that they make of 409 and 412.
    return True


def _cannot_lock(location: Location) -> ArchiveError:
    return ArchiveError(
        f"The store of {location.name!r} has no conditional writes (If-None-Match), so two runs "
        "could spoil one archive there. Write the archive to a disk and copy it over: it can be "
        "read from any store."
    )


def _busy(location: Location) -> ArchiveError:
    return ArchiveError(
        f"Another run is writing {location.name!r}. Wait for it to end, or choose another path."
    )
