"""Run a graph on whichever dask scheduler is active, with a progress bar for any of them."""

import sys
import time
import uuid
import warnings
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import contextmanager, suppress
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
from mcax.scheduling.versions import watched

_PATIENCE = 10.0  # Seconds without progress until a notice. A worker takes a few to start.
_BETWEEN_CHECKS = 1.0  # Seconds between looks at the workers that have joined.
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


def active_client() -> Any:
    """Return the client of the cluster that dask would compute on; None if it would use none."""
    client = getattr(_scheduler(), "__self__", None)
    return client if hasattr(client, "scheduler_info") else None


def _scheduler() -> Any:
    # Asking dask would import distributed, which takes longer than a small run.
    chosen = "distributed" in sys.modules or dask.config.get("scheduler", None)
    return (get_scheduler() if chosen else None) or dask.threaded.get


@contextmanager
def same_mcax() -> Iterator[None]:
    """Refuse another mcax on the active cluster, if any, for work that `compute` does not run."""
    if (client := active_client()) is None:
        yield
        return
    with watched(client):
        yield


def wait_for_a_worker() -> None:
    """Return once the active cluster has run a task, with the checks and notices of any run."""
    key = f"first-task-{uuid.uuid4().hex}"
    with progress_bar(1, False) as bar:
        compute({key: Task(key, _nothing, None)}, key, [key], bar)


def gathered(
    work: Callable[..., Any],
    shared: Any,
    items: Sequence[Any],
    bar: Any,
    check_memory: Callable[[], object] = lambda: None,
) -> list[Any]:
    """Return ``work(shared, item)`` for each item, by `compute`. `shared` enters the graph once."""
    token, name = uuid.uuid4().hex, work.__name__.strip("_")
    source, root = f"shared-{token}", f"gathered-{token}"
    keys = [(f"{name}-{token}", k) for k in range(len(items))]
    graph: dict[Any, Any] = {source: DataNode(source, shared)}
    for key, item in zip(keys, items, strict=True):
        graph[key] = Task(key, work, TaskRef(source), DataNode(None, item))
    graph[root] = Task(root, _listed, *map(TaskRef, keys))
    bar.total = max(bar.total, bar.n + len(keys))
    return compute(graph, root, keys, bar, check_memory)


def _listed(*answers: Any) -> list[Any]:
    return list(answers)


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
    if (client := active_client()) is not None:
        with watched(client) as check_versions:
            return _on_cluster(client, graph, root, steps, bar, check_versions, check_memory)
    get, counted = _scheduler(), set(steps)

    def after_task(key: Any, *_: Any) -> None:
        if key in counted:
            bar.update()

    callbacks = [*Callback.active, (None, None, None, after_task, None)]
    if get is not dask.threaded.get or dask.config.get("pool", None):
        return get(graph, root, callbacks=callbacks)
    # A pool of our own, so that no task is still writing when an error or Ctrl-C gets out.
    with ThreadPoolExecutor(dask.config.get("num_workers", None) or CPU_COUNT) as pool:
        return get(graph, root, callbacks=callbacks, pool=pool)


class _Merger:
    """Runs the tasks between a graph's steps and its root, as the steps' results arrive."""

    def __init__(self, graph: Mapping[Any, Any], root: Any, steps: Collection[Any]) -> None:
        self.graph, self.values = graph, dict[Any, Any]()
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
    results = [step for step in steps if step in merger.consumer]
    # A step that feeds another stays on the workers. A marker behind it tells of its end.
    markers = {}
    for index, step in enumerate(steps):
        if step not in merger.consumer:
            key = (f"done-{root}", index)
            markers[key] = Task(key, _nothing, TaskRef(step))
    with warnings.catch_warnings():
        # The table is in the graph on purpose: the scheduler can then restore it to new workers.
        warnings.filterwarnings("ignore", "Sending large graph")
        futures = client.get({**graph, **markers}, [*results, *markers], sync=False)
    pending = {future.key: future for future in futures}
    ended: SimpleQueue[Any] = SimpleQueue()
    for future in futures:
        future.add_done_callback(ended.put)
    batches = _as_they_end(ended, client, check_versions, check_memory)
    try:
        while pending:
            batch = next(batches)
            for future, value in zip(batch, _fetched(client, batch), strict=True):
                # Dask computes a result again if it is lost while a future still refers to it.
                pending.pop(future.key).release()
                if future.key not in markers:
                    merger.add(future.key, value)
            bar.update(len(batch))
    except BaseException:
        client.cancel(list(pending.values()))
        raise
    return merger.values[root]


def _as_they_end(
    ended: SimpleQueue[Any],
    client: Any,
    check_versions: Callable[[], None],
    check_memory: Callable[[], object],
) -> Iterator[list[Any]]:
    """Yield the futures that have ended since last time, and keep an eye on the workers."""
    checked = progressed = time.monotonic()
    known_workers: set[str] = set()
    told = False
    while True:
        with suppress(Empty):
            first = ended.get(timeout=_BETWEEN_CHECKS)
            yield [first, *(ended.get() for _ in range(ended.qsize()))]
            progressed, told = time.monotonic(), False
        now = time.monotonic()
        if now > checked + _BETWEEN_CHECKS and client.status == "running":
            checked = now
            check_versions()
            workers = set(client.scheduler_info(n_workers=-1)["workers"])
            if workers - known_workers:
                check_memory()
            known_workers = workers
        if not told and now > progressed + _PATIENCE and client.status == "running":
            progressed, told = now, _notify_if_idle(client)


def _notify_if_idle(client: Any) -> bool:
    """Say so if no worker can work, and return whether that is so. A queued job may yet start."""
    workers = client.scheduler_info(n_workers=-1)["workers"].values()
    if not workers:
        address = client.scheduler.address
        notify(
            f"The scheduler at {address} has no workers. Waiting for one: `dask worker "
            f"{address}` starts it, and Ctrl-C stops the wait."
        )
        return True
    if paused := all(worker.get("status") == "paused" for worker in workers):
        notify(f"Every worker has paused, as it is near its memory limit. {_LESS_MEMORY}")
    return paused


def _fetched(client: Any, futures: list[Any]) -> list[Any]:
    """Return the results of futures that have ended, or raise the first one's failure."""
    from distributed import KilledWorker

    try:
        for future in futures:
            if future.status != "finished":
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
    return None
