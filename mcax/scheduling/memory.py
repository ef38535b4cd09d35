"""Compare what a task needs with what a thread may take, here or on the cluster's workers."""

import dask
from dask.system import CPU_COUNT

from mcax.errors import InputError, size_text
from mcax.limits import check_memory, free_memory
from mcax.scheduling.execution import active_client, wait_for_a_worker

_IDLE_WORKER = 0.25e9  # Bytes of a worker that has loaded mcax and its kernels.
_UNPAUSED = 0.8  # The share of its limit at which dask pauses a worker.
_SURELY_FREE = 1e8  # Bytes that any machine can spare, so the system need not be asked.
_REMEDY = "Choose fewer observations with --where or, for a partial correlation, fewer variables."


def variables_that_fit(
    *, wanted: int, least: int, per_variable: float, per_task: float, table: float
) -> int | None:
    """Return how many variables a task can hold; None if all that are `wanted` fit.

    It is an error if even the `least` do not fit. The other arguments are bytes; `table` is what a
    worker is sent of the table.
    """
    smallest_task = per_task + least * per_variable
    per_thread = float("inf")
    client = active_client()
    if client is not None:
        if not client.scheduler_info(n_workers=-1)["workers"]:
            wait_for_a_worker()  # As under SLURM. Tasks cannot be cut to fit an unknown limit.
        baseline = _IDLE_WORKER + table
        for address, worker in client.scheduler_info(n_workers=-1)["workers"].items():
            limit = worker["memory_limit"] or float("inf")
            if baseline + smallest_task > limit:
                raise InputError(
                    f"A worker would need about {size_text(baseline + smallest_task)} of memory "
                    f"for one task, and the one at {address} is limited to {size_text(limit)}. "
                    f"Start fewer workers with more each (dask worker --memory-limit). {_REMEDY}"
                )
            # A task may land on any worker, so it must fit the tightest.
            per_thread = min(per_thread, (_UNPAUSED * limit - baseline) / worker["nthreads"])
    elif per_task + wanted * per_variable > _SURELY_FREE:
        check_memory(smallest_task, "One task", _REMEDY)
        per_thread = free_memory() / (dask.config.get("num_workers", None) or CPU_COUNT)
    n_fitting = (per_thread - per_task) / per_variable
    return None if n_fitting >= wanted else max(least, int(n_fitting))
