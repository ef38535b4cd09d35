"""One run at a time on one path. A lock never outlives the process that held it.

A disk is locked by `flock`. Object storage, and a file system without `flock`, get a *lease*: a
file that its holder keeps rewriting, and that another run takes over once it stops changing. No
clocks or process numbers are compared, so this works from any host.
"""

import errno
import os
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

from mcax.archive.storage.layout import LOCK
from mcax.archive.storage.location import Location
from mcax.errors import ArchiveError

# Seconds between the rewrites by which a lease's holder shows that it is alive.
_BEAT = 2.0
# Seconds without a rewrite until a takeover: five beats, so that a slow store or a lost write is
# not taken for a death. A run that resumes after a kill waits this long.
_PATIENCE = 10.0


@contextmanager
def locked(location: Location) -> Iterator[Callable[[], None]]:
    """Hold the archive, and yield a function that raises if the hold has been lost."""
    lock = location / LOCK
    if location.is_local and os.name != "nt":
        Path(location.url).mkdir(parents=True, exist_ok=True)
        with Path(lock.url).open("ab") as file:
            if _flocked(file, lock):
                if lock.read():  # The lease of a host that mounts this folder without flock.
                    _wait_out(lock)
                    file.truncate(0)
                yield lambda: None
                return
    with _lease(lock) as check:
        yield check


def _flocked(file: IO[bytes], lock: Location) -> bool:
    """Lock a file until it is closed. Return False if its file system cannot."""
    import fcntl

    try:
        fcntl.flock(file.fileno(), fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        if error.errno in (errno.EAGAIN, errno.EACCES):
            raise _busy(lock) from None
        return False
    return True


def _wait_out(lease: Location) -> None:
    """Return once a lease is free or its holder has died, and raise if it is alive."""
    before = lease.read()
    if not before:
        return
    for _ in range(int(_PATIENCE / _BEAT * 4)):  # Four looks for each beat.
        time.sleep(_BEAT / 4)
        now = lease.read()
        if not now:
            return
        if now != before:
            raise _busy(lease)


@contextmanager
def _lease(lease: Location) -> Iterator[Callable[[], None]]:
    """Hold a lease, which a thread keeps rewriting. Yield a function that raises if it is lost."""
    owner = uuid.uuid4().hex.encode()
    done = threading.Event()
    before = lease.read()
    if before is not None:
        _wait_out(lease)
        if lease.read() == before:  # Else another run has taken it over first.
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
                    lease.rewrite(owner + uuid.uuid4().hex.encode())

    heart = threading.Thread(target=beat, daemon=True)
    heart.start()
    try:
        yield check
    finally:
        done.set()
        heart.join()
        if held():
            with suppress(ArchiveError):  # It is open elsewhere. Without a beat, it soon lapses.
                lease.remove()


def _take(lease: Location, owner: bytes) -> None:
    """Create the lease, and make sure that the store would have refused a second run."""
    # A write that succeeded may be answered with an error, sent again, and then find itself.
    if not _created(lease, owner) and lease.read() != owner:
        raise _busy(lease)
    if _created(lease, owner):  # It exists now, so this must fail.
        lease.remove()
        raise _cannot_lock(lease)


def _created(lease: Location, owner: bytes) -> bool:
    """Write the lease unless it exists, and tell whether that happened."""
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
