"""Where is this task running? Asking imports no dask, so that `mcax query` may."""

import sys

REACH_THE_PATH = (
    "Every worker must reach the same files at that path as this machine does: use a shared file "
    "system or object storage, and not a node's own disk."
)


def this_worker() -> str | None:
    """Return the address of the dask worker that is running this task; None outside any."""
    if (distributed := sys.modules.get("distributed")) is None:
        return None
    try:
        return distributed.get_worker().address
    except ValueError:
        return None
