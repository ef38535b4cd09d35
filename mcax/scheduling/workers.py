"""Name the worker that runs a task, for messages. It imports no dask, so `mcax query` may."""

import sys

REACH_THE_PATH = (
    "Every worker must reach the same files at that path as this machine does: use a shared file "
    "system or object storage, and not a node's own disk."
)


def this_worker() -> str | None:
    """Return the address of the dask worker that is running this task; None outside any."""
    try:
        return sys.modules["distributed"].get_worker().address
    except (KeyError, ValueError):  # No cluster is in use, or this process is no worker.
        return None
