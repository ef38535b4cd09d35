"""Refuse a cluster with another mcax or Python: its numbers would pass for this release's."""

import sys
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any

from mcax import __version__
from mcax.errors import McaxError

_REMEDY = "Install the same Python and mcax on every machine, and start dask there again."


@contextmanager
def checking_versions(client: Any) -> Iterator[Callable[[], None]]:
    """Check a cluster, and yield a function that checks the workers that have joined since.

    They are checked once more at the end, so that another mcax explains whatever went wrong.
    """
    # Imported here, since a run without a cluster need not wait for distributed.
    import cloudpickle

    from mcax.scheduling import worker_check

    # 1. Check Python first: another one could not even run the check of mcax.
    versions = client.get_versions()
    scheduler = f"The scheduler at {client.scheduler.address}"
    _check_python(scheduler, versions["scheduler"]["host"]["python"])
    for address, worker in versions["workers"].items():
        _check_python(f"The worker at {address}", worker["host"]["python"])

    # 2. The scheduler only unpacks tasks, so its version will do. Workers need the same source.
    cloudpickle.register_pickle_by_value(worker_check)
    version, _ = client.run_on_scheduler(worker_check.installed) or (None, None)
    if version != __version__:
        raise _mismatch(scheduler, version)

    # 3. Plugins log events about each worker, present or future, under a topic for this run.
    topic = f"mcax-{uuid.uuid4().hex}"

    def check() -> None:
        with suppress(OSError):  # The scheduler has gone, which the tasks will tell.
            for _, event in client.get_events(topic) if client.status == "running" else ():
                process = f"The worker at {event['address']}"
                if "python" not in event:
                    raise _mismatch(process, event["version"])
                _check_python(process, event["python"])

    client.register_plugin(worker_check.ReportPython(topic), name=topic)
    client.register_plugin(worker_check.ReportOtherMcax(topic, local_mcax()), name=topic)
    try:
        check()
        yield check
    except Exception:
        check()
        raise
    else:
        check()
    finally:
        with suppress(Exception):  # One that is left behind does no harm: it only logs.
            if client.status == "running":
                client.unregister_worker_plugin(topic)
                client.unregister_scheduler_plugin(topic)


@cache
def local_mcax() -> tuple[str, str] | None:
    """Return this process's version of mcax, and a digest of its source."""
    from mcax.scheduling.worker_check import installed

    return installed()


def _check_python(process: str, version: str) -> None:
    """Refuse another Python, which could not run the code that is sent to it."""
    theirs = ".".join(version.split(".")[:2])
    ours = f"{sys.version_info.major}.{sys.version_info.minor}"
    if theirs != ours:
        raise McaxError(f"{process} has Python {theirs}, and this is Python {ours}. {_REMEDY}")


def _mismatch(process: str, version: str | None) -> McaxError:
    """Return the error for a process whose mcax is another, or whose `version` is None."""
    theirs = f"mcax {version}" if version else "no mcax"
    if version == __version__:
        theirs += " with other source code"
    return McaxError(f"{process} has {theirs}, and this is mcax {__version__}. {_REMEDY}")
