"""Run a graph on whichever dask scheduler is active, with a progress bar for any of them."""

import sys
import warnings
from collections.abc import Collection, Mapping
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import suppress
from queue import Empty, SimpleQueue
from typing import Any

import dask
import dask.threaded
from dask.base import get_scheduler
from dask.callbacks import Callback
from dask.system import CPU_COUNT
from dask.task_spec import Task, TaskRef
from tqdm import tqdm

from mcax.errors import McaxError, notify

_PATIENCE = 10.0  # Seconds without progress until a notice. A worker takes a few to start.
_LESS_MEMORY = (
    "Give each worker more (a thread needs about 0.5 GB, beside a few copies of the table), or "
    "start fewer workers or threads."
)


def progress_bar(total: int, shown: bool) -> Any:
    """Return a bar on stderr: live on a terminal, twice a minute in a log."""
    delay, interval = (2, 0.5) if "ipykernel" in sys.modules else (30, 30)
    if sys.stderr is not None and sys.stderr.isatty():
        delay, interval = 0, 0.1
    line = "{percentage:3.0f}%|{bar:30}| {n}/{total} tasks in {elapsed}, {remaining} left"
    return tqdm(
        total=total,
        disable=not shown or sys.stderr is None,
        delay=delay,
        mininterval=interval,
        maxinterval=max(interval, 10),
        leave=False,
        ncols=79,  # A terminal that reports no size would get no bar.
        nrows=24,
        bar_format=line + "\n" * (interval > 1),
    )


def compute(graph: Mapping[Any, Any], root: Any, steps: Collection[Any], bar: Any) -> Any:
    """Return the value of the key `root`, advancing the bar at each of `steps`."""
    # Asking dask would import distributed, which takes longer than a small run.
    chosen = "distributed" in sys.modules or dask.config.get("scheduler", None)
    get: Any = (get_scheduler() if chosen else None) or dask.threaded.get
    client = getattr(get, "__self__", None)
    if hasattr(client, "scheduler_info"):
        return _on_cluster(client, graph, root, steps, bar)
    counted = set(steps)

    def after_task(key: Any, *_: Any) -> None:
        if key in counted:
            bar.update()

    callbacks = [*Callback.active, (None, None, None, after_task, None)]
    if get is not dask.threaded.get or dask.config.get("pool", None):
        return get(graph, root, callbacks=callbacks)
    # A pool of our own, so that no task is still writing when an error or Ctrl-C gets out.
    with ThreadPoolExecutor(dask.config.get("num_workers", None) or CPU_COUNT) as pool:
        return get(graph, root, callbacks=callbacks, pool=pool)


def _on_cluster(
    client: Any, graph: Mapping[Any, Any], root: Any, steps: Collection[Any], bar: Any
) -> Any:
    # A future for each step would pin its result; one for a marker behind it pins nothing.
    markers = {}
    for index, step in enumerate(steps):
        key = (f"done-{root}", index)
        markers[key] = Task(key, _nothing, TaskRef(step))
    with warnings.catch_warnings():
        # The table is in the graph on purpose: the scheduler can then restore it to new workers.
        warnings.filterwarnings("ignore", "Sending large graph")
        futures = client.get({**graph, **markers}, [root, *markers], sync=False)
    ended: SimpleQueue[Any] = SimpleQueue()
    for future in futures:
        future.add_done_callback(ended.put)
    try:
        for _ in futures:
            if (future := _next_ended(ended, client)).status != "finished":
                _raise_failure(future)
            bar.update(future.key in markers)
    except BaseException:
        client.cancel(futures)
        raise
    return futures[0].result()


def _next_ended(ended: SimpleQueue[Any], client: Any) -> Any:
    """Wait for a future to end. Say so, once, if no worker can work: a queued job may yet start."""
    told = False
    while True:
        with suppress(Empty):
            return ended.get(timeout=_PATIENCE)
        if told or client.status != "running":
            continue
        workers = client.scheduler_info(n_workers=-1)["workers"].values()
        if told := not workers:
            address = client.scheduler.address
            notify(
                f"The scheduler at {address} has no workers. Waiting for one: `dask worker "
                f"{address}` starts it, and Ctrl-C stops the wait."
            )
        elif told := all(worker.get("status") == "paused" for worker in workers):
            notify(f"Every worker has paused, as it is near its memory limit. {_LESS_MEMORY}")


def _raise_failure(future: Any) -> None:
    from distributed import KilledWorker

    try:
        future.result()
    except KilledWorker as error:
        raise McaxError(
            "Every worker that took one task died, most likely for lack of memory. "
            f"{_LESS_MEMORY} A run into an archive then goes on where it stopped."
        ) from error
    except CancelledError as error:
        raise McaxError(
            "The dask scheduler went away, or cancelled the work. Start it again: a run into an "
            "archive goes on where it stopped."
        ) from error


def _nothing(_: object) -> None:
    return None
