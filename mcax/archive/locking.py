"""One run at a time on one path. A lock never outlives the process that held it."""

import threading
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from mcax.archive.layout import LOCK
from mcax.archive.location import Location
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
    try:
        lease.write(owner, exclusive=True)
    except FileExistsError:
        raise _busy(lease) from None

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


def _busy(location: Location) -> ArchiveError:
    return ArchiveError(
        f"Another run is writing {location.name!r}. Wait for it to end, or choose another path."
    )
