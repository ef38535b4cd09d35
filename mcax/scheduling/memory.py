"""Compare what a task needs with what a thread may take, here or on the cluster's workers."""

import dask
from dask.system import CPU_COUNT

from mcax.errors import InputError, size_text
from mcax.limits import check_memory, free_memory
from mcax.scheduling.execution import active_client, wait_for_a_worker

_IDLE_WORKER = 0.25e9  # Bytes of a worker that has loaded mcax and its kernels.
_UNPAUSED = 0.8  # The share of its limit at which dask pauses a worker.
_SURELY_FREE = 1e8
_LESS = "Choose fewer observations with --where or, for a partial correlation, fewer variables."


def variables_that_fit(
    *, wanted: int, least: int, per_variable: float, per_task: float, table: float
) -> int | None:
    """Return how many variables a task can hold, if that is fewer than it `wanted`.

    It is refused if even the `least` do not fit. The other arguments are bytes; `table` is what a
    worker is sent of the table.
    """
    smallest, room = per_task + least * per_variable, float("inf")
    if (client := active_client()) is not None:
        if not client.scheduler_info(n_workers=-1)["workers"]:
            wait_for_a_worker()  # As under SLURM. Tasks cannot be cut to fit an unknown limit.
        for address, worker in client.scheduler_info(n_workers=-1)["workers"].items():
            if limit := worker["memory_limit"]:
                held = _IDLE_WORKER + table
                _check_worker(address, limit, held + smallest)
                room = min(room, (_UNPAUSED * limit - held) / worker["nthreads"])
    elif per_task + wanted * per_variable > _SURELY_FREE:
        check_memory(smallest, "One task", _LESS)
        room = free_memory() / (dask.config.get("num_workers", None) or CPU_COUNT)
    most = (room - per_task) / per_variable
    return None if most >= wanted else max(least, int(most))


def _check_worker(address: str, limit: float, needed: float) -> None:
    if needed > limit:
        raise InputError(
            f"A worker would need about {size_text(needed)} of memory for one task, and the one at "
            f"{address} is limited to {size_text(limit)}. Start fewer workers with more each "
            f"(dask worker --memory-limit). {_LESS}"
        )
