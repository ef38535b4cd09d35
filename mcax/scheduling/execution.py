"""Run a graph on whichever dask scheduler is active, with a progress bar for any of them.

A graph's *steps* are its heavy tasks, which the bar counts. Light tasks merge their results into
the *root*. On a cluster the steps run on workers and the merging runs here, so that a worker which
leaves takes no finished work with it.
"""

import sys
import time
import uuid
import warnings
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import contextmanager, nullcontext, suppress
from queue import Empty, SimpleQueue
from typing import Any

import dask
import dask.threaded
from dask.base import get_scheduler
from dask.callbacks import Callback
from dask.system import CPU_COUNT
from dask.task_spec import DataNode, Task, TaskRef
from tqdm import tqdm

from mcax.errors import McaxError, notify
from mcax.scheduling.versions import checking_versions

_PATIENCE = 10.0  # Seconds without progress until a notice. A worker takes a few to start.
_BETWEEN_CHECKS = 1.0  # Seconds between checks of new workers. Each asks the scheduler.
_LESS_MEMORY = (
    "Give each worker more (a thread needs about 0.5 GB, beside a few copies of the table), or "
    "start fewer workers or threads."
)


def progress_bar(total: int, shown: bool) -> Any:
    """Return a bar on stderr: live on a terminal, twice a minute in a log."""
    # A delay spares short runs the bar, where it could not be wiped again.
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
        bar_format=f"{line}\n" if interval > 1 else line,  # A log cannot overwrite a line.
    )


def active_client() -> Any:
    """Return the client of the cluster that dask would compute on; None if it would use none."""
    client = getattr(_scheduler(), "__self__", None)
    return client if hasattr(client, "scheduler_info") else None


def _scheduler() -> Any:
    # Asking dask would import distributed, which takes longer than a small run.
    is_configured = "distributed" in sys.modules or dask.config.get("scheduler", None)
    return (get_scheduler() if is_configured else None) or dask.threaded.get


@contextmanager
def same_mcax() -> Iterator[None]:
    """Refuse another mcax on the active cluster, if any, for work that `compute` does not run."""
    client = active_client()
    with nullcontext() if client is None else checking_versions(client):
        yield


def wait_for_a_worker() -> None:
    """Return once the active cluster has run a task, with the checks and notices of any run."""
    key = f"first-task-{uuid.uuid4().hex}"
    with progress_bar(1, False) as bar:
        compute({key: Task(key, _nothing, None)}, key, [key], bar)


def gathered(
    work: Callable[..., Any],
    shared: Any,
    arguments: Sequence[Any],
    bar: Any,
    check_memory: Callable[[], object] = lambda: None,
) -> list[Any]:
    """Return ``work(shared, argument)`` for each argument. `shared` enters the graph only once."""
    token = uuid.uuid4().hex
    shared_key, root = f"shared-{token}", f"gathered-{token}"
    keys = [(f"{work.__name__.strip('_')}-{token}", index) for index in range(len(arguments))]
    graph: dict[Any, Any] = {shared_key: DataNode(shared_key, shared)}
    for key, argument in zip(keys, arguments, strict=True):
        graph[key] = Task(key, work, TaskRef(shared_key), DataNode(None, argument))
    graph[root] = Task(root, _as_list, *map(TaskRef, keys))
    bar.total = max(bar.total, bar.n + len(keys))  # The caller's total may be an estimate.
    return compute(graph, root, keys, bar, check_memory)


def _as_list(*results: Any) -> list[Any]:
    return list(results)


def compute(
    graph: Mapping[Any, Any],
    root: Any,
    steps: Collection[Any],
    bar: Any,
    check_memory: Callable[[], object] = lambda: None,
) -> Any:
    """Return the value of the key `root`, advancing the bar at each of `steps`.

    The tasks between the steps and the root must be light: with a cluster, they run in this
    process. `check_memory` is called whenever workers have joined it.
    """
    client = active_client()
    if client is not None:
        with checking_versions(client) as check_versions:
            return _on_cluster(client, graph, root, steps, bar, check_versions, check_memory)
    get = _scheduler()
    step_keys = set(steps)

    def after_task(key: Any, *_: Any) -> None:
        if key in step_keys:
            bar.update()

    # A callback is dask's tuple of (start, start_state, pretask, posttask, finish).
    callbacks = [*Callback.active, (None, None, None, after_task, None)]
    if get is not dask.threaded.get or dask.config.get("pool", None):
        return get(graph, root, callbacks=callbacks)
    # A pool of our own, so that no task is still writing when an error or Ctrl-C gets out.
    with ThreadPoolExecutor(dask.config.get("num_workers", None) or CPU_COUNT) as pool:
        return get(graph, root, callbacks=callbacks, pool=pool)


class _Merger:
    """Runs the tasks between a graph's steps and its root, as the steps' results arrive."""

    def __init__(self, graph: Mapping[Any, Any], root: Any, steps: Collection[Any]) -> None:
        self.graph = graph
        self.values: dict[Any, Any] = {}
        """The results whose consumer still waits for others."""
        self.consumer: dict[Any, Any] = {root: None}
        """The task that takes each value. They form a tree, whose leaves are steps."""
        self.arrived = Counter[Any]()
        """How many of each task's arguments are here."""
        leaves, unvisited = set(steps), [root]
        while unvisited:
            key = unvisited.pop()
            if key not in leaves:
                self.consumer |= dict.fromkeys(graph[key].dependencies, key)
                unvisited += graph[key].dependencies

    def add(self, key: Any, value: Any) -> None:
        """Keep a value, and run the task that takes it if it was the last one missing."""
        self.values[key] = value
        consumer = self.consumer[key]
        if consumer is None:
            return
        self.arrived[consumer] += 1
        task = self.graph[consumer]
        if self.arrived[consumer] == len(task.dependencies):
            arguments = {name: self.values.pop(name) for name in task.dependencies}
            self.add(consumer, task(arguments))


def _on_cluster(
    client: Any,
    graph: Mapping[Any, Any],
    root: Any,
    steps: Collection[Any],
    bar: Any,
    check_versions: Callable[[], None],
    check_memory: Callable[[], object],
) -> Any:
    """Run the steps on workers, and fetch each result at once, so that none is lost with one."""
    if not steps:
        return dask.get(graph, root)
    merger = _Merger(graph, root, steps)
    fetched_steps = [step for step in steps if step in merger.consumer]
    # A step that feeds another stays on the workers. A sentinel behind it tells of its end.
    sentinels = {}
    for index, step in enumerate(steps):
        if step not in merger.consumer:
            key = (f"done-{root}", index)
            sentinels[key] = Task(key, _nothing, TaskRef(step))
    with warnings.catch_warnings():
        # The table is in the graph on purpose: the scheduler can then restore it to new workers.
        warnings.filterwarnings("ignore", "Sending large graph")
        futures = client.get({**graph, **sentinels}, [*fetched_steps, *sentinels], sync=False)
    pending = {future.key: future for future in futures}
    ended: SimpleQueue[Any] = SimpleQueue()
    for future in futures:
        future.add_done_callback(ended.put)
    batches = _as_they_end(ended, client, check_versions, check_memory)
    try:
        while pending:
            batch = next(batches)
            for future, value in zip(batch, _fetch(client, batch), strict=True):
                # Dask computes a result again if it is lost while a future still refers to it.
                pending.pop(future.key).release()
                if future.key not in sentinels:
                    merger.add(future.key, value)
            bar.update(len(batch))
    except BaseException:
        # Also at Ctrl-C, or the workers would go on with work that nobody waits for.
        client.cancel(list(pending.values()))
        raise
    return merger.values[root]


def _as_they_end(
    ended: SimpleQueue[Any],
    client: Any,
    check_versions: Callable[[], None],
    check_memory: Callable[[], object],
) -> Iterator[list[Any]]:
    """Yield the futures that have ended since last time, and check the workers between batches."""
    last_check = last_progress = time.monotonic()
    known_workers: set[str] = set()
    has_notified = False
    while True:
        with suppress(Empty):
            first = ended.get(timeout=_BETWEEN_CHECKS)
            yield [first, *(ended.get() for _ in range(ended.qsize()))]
            last_progress, has_notified = time.monotonic(), False
        now = time.monotonic()
        if now > last_check + _BETWEEN_CHECKS and client.status == "running":
            last_check = now
            check_versions()
            workers = set(client.scheduler_info(n_workers=-1)["workers"])
            if workers - known_workers:
                check_memory()
            known_workers = workers
        if not has_notified and now > last_progress + _PATIENCE and client.status == "running":
            last_progress = now
            has_notified = _notify_if_idle(client)


def _notify_if_idle(client: Any) -> bool:
    """Notify if no worker can work, and tell whether it did. It is no error: one may yet start."""
    workers = client.scheduler_info(n_workers=-1)["workers"].values()
    if not workers:
        address = client.scheduler.address
        notify(
            f"The scheduler at {address} has no workers. Waiting for one: `dask worker "
            f"{address}` starts it, and Ctrl-C stops the wait."
        )
        return True
    all_paused = all(worker.get("status") == "paused" for worker in workers)
    if all_paused:
        notify(f"Every worker has paused, as it is near its memory limit. {_LESS_MEMORY}")
    return all_paused


def _fetch(client: Any, futures: list[Any]) -> list[Any]:
    """Return the results of futures that have ended, or raise the first one's failure."""
    from distributed import KilledWorker

    try:
        for future in futures:
            if future.status != "finished":  # Its result is the exception that it ended with.
                future.result()
        return client.gather(futures)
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
    """Do nothing, as a task whose end is all that matters."""
