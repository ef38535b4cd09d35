"""What a worker or a scheduler runs to tell which mcax and Python a worker has.

This module is sent to workers as code, and not by its name. So it must import nothing from mcax at
its top: a worker may have another release, or none.
"""

import asyncio
import hashlib
from pathlib import Path
from typing import Any

from distributed import SchedulerPlugin, WorkerPlugin

_TIME_TO_SEND = 1.0  # Seconds. A worker sends its events in batches, a few milliseconds apart.


def installed() -> tuple[str, str] | None:
    """Return the version of this process's mcax and a digest of its source; None if it has none."""
    try:
        import mcax

        version = mcax.__version__
    except (ImportError, AttributeError):  # A bare folder called mcax imports, but has no version.
        return None
    files = sorted(Path(mcax.__file__).parent.rglob("*.py"))
    # A checkout on Windows has the same source with other line ends.
    source = b"".join(file.read_bytes().replace(b"\r\n", b"\n") for file in files)
    return version, hashlib.sha256(source).hexdigest()


class ReportOtherMcax(WorkerPlugin):
    """Has each worker, present or yet to join, log an event if its mcax is not the `expected`."""

    def __init__(self, topic: str, expected: tuple[str, str] | None) -> None:
        self.topic, self.expected = topic, expected

    async def setup(self, worker: Any) -> None:
        """Report before the worker takes its first task, which may crash it."""
        actual = installed()
        if actual != self.expected:
            version = actual[0] if actual else None
            worker.log_event(self.topic, {"address": worker.address, "version": version})
            await asyncio.sleep(_TIME_TO_SEND)


class ReportPython(SchedulerPlugin):
    """Has the scheduler log the Python of each worker that joins.

    The worker cannot be asked: code that another Python has compiled may crash it.
    """

    def __init__(self, topic: str) -> None:
        self.topic = topic

    def add_worker(self, scheduler: Any, worker: str) -> None:
        """Log the version that the worker stated when it registered."""
        python = scheduler.workers[worker].versions["host"]["python"]
        scheduler.log_event(self.topic, {"address": worker, "python": python})
