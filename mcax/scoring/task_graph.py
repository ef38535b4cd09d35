"""The dask graphs of scoring: a task for each chunk, a tree of merges, and describing the best."""

import uuid
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import xarray as xr
from dask.optimization import cull
from dask.task_spec import DataNode, List, Task, TaskRef

from mcax.correlation import schema
from mcax.correlation.blocks import check_range
from mcax.correlation.origins import is_uncomputed, proven_origins
from mcax.errors import notify
from mcax.kernels import Array
from mcax.scheduling.execution import compute, progress_bar
from mcax.scoring.batches import batch_size, score_batch
from mcax.scoring.job import Chunk, Job
from mcax.scoring.merging import PartialScores, finalists, joined_rows, merged, taken
from mcax.scoring.screening_threshold import Levels, first_levels, higher_levels, pilot_triples
from mcax.scoring.task_size import fitted_to_memory
from mcax.scoring.tasks import describe_rows, pilot_rows, score_chunk, score_piece

_FAN_IN, _DESCRIBED_AT_ONCE = 8, 256
_ENOUGH_CHUNKS = 64  # With fewer, each piece of a chunk is a task, so that all workers have some.


def run(
    result: xr.Dataset,
    job: Job,
    task: Callable[..., PartialScores],
    progress: bool,
    is_done: Callable[[Chunk], bool] = lambda _: False,
) -> PartialScores:
    """Run a task like `score_chunk` for every chunk, and merge what they return.

    A chunk that `is_done` is only handed to that task, which will look its scores up.
    """
    levels: Levels | None = job.levels
    if job.levels and job.streaming:
        graph, root, steps = _pilot_graph(job)
        with progress_bar(len(steps), False) as bar:
            levels = first_levels(
                job, compute(graph, root, steps, bar, partial(_check_memory, job))
            )
    while levels is not None:
        job = replace(job, levels=levels)
        graph, root, steps = _graph(result, job, task, is_done)
        with progress_bar(len(steps), progress) as bar:
            part = compute(graph, root, steps, bar, partial(_check_memory, job))
        part = part._replace(levels=levels)
        levels = higher_levels(job, part) if levels else None
    del graph
    job = replace(job)  # Without what the tasks have kept.
    if not job.describes_last:
        return part
    graph, root, steps = _describing_graph(job, finalists(part, job.options, job.exact))
    with progress_bar(len(steps), progress) as bar:
        return part._replace(rows=compute(graph, root, steps, bar, partial(_check_memory, job)))


def _check_memory(job: Job) -> None:
    """Refuse a new worker that can hold no task, and tell of one that needs smaller tasks."""
    if fitted_to_memory(job).study.room != job.study.room:
        notify(
            "A worker has joined with less memory than the tasks were cut for, and may pause or "
            "die. If so, run again while it is there: the tasks are then cut to fit it."
        )


def _pilot_graph(job: Job) -> tuple[Any, Any, list[Any]]:
    """Return, like `_graph`, the work of testing a sample of the triples."""
    return _gathering_graph(job, "pilot", pilot_rows, pilot_triples(job))


def _describing_graph(job: Job, rows: dict[str, Array]) -> tuple[Any, Any, list[Any]]:
    """Return, like `_graph`, the work of adding the columns that describe some rows."""
    every = np.arange(len(rows["sort"]))
    opens = (every - rows["sort"].searchsorted(rows["sort"])) % _DESCRIBED_AT_ONCE == 0
    parts = ((taken(rows, some),) for some in np.split(every, every[opens][1:]))
    return _gathering_graph(job, "describe", describe_rows, parts)


def _gathering_graph(
    job: Job, name: str, task: Callable[..., dict[str, Array]], arguments: Iterable[tuple[Any, ...]]
) -> tuple[Any, Any, list[Any]]:
    """Return the work of calling a task with each of some arguments, and joining its rows."""
    token = uuid.uuid4().hex
    source, root = f"job-{token}", f"rows-{token}"
    graph: dict[Any, Any] = {}
    for index, own in enumerate(arguments):
        key = (f"{name}-{token}", index)
        graph[key] = Task(key, task, TaskRef(source), *(DataNode(None, one) for one in own))
    steps = list(graph)
    graph |= {source: DataNode(source, job), root: Task(root, joined_rows, *map(TaskRef, steps))}
    return graph, root, steps


def _graph(
    result: xr.Dataset,
    job: Job,
    task: Callable[..., PartialScores],
    is_done: Callable[[Chunk], bool],
) -> tuple[Any, Any, list[Any]]:
    """Return the graph, the key of its answer, and the keys that count as progress."""
    token, parts = uuid.uuid4().hex, job.pair_parts()
    graph, cubes = _blocks(result, job)
    source = f"job-{token}"
    graph[source] = DataNode(source, job)
    is_few = result.sizes["sort"] * len(parts) < _ENOUGH_CHUNKS
    divided = [job.divided(*job.pairs_in(pairs)) if is_few else [] for pairs in parts]
    steps, layer, depth = list[Any](), list[Any](), 0
    sorts = range(result.sizes["sort"])
    # An archive keeps a record of each chunk, and its shard.
    if task is score_chunk and not cubes and len(parts) == 1 and (size := batch_size(job)) > 1:
        for start in sorts[::size]:
            batch = (f"score-{token}", start)
            graph[batch] = Task(batch, score_batch, TaskRef(source), sorts[start : start + size])
            layer.append(batch)
        steps, sorts = list(layer), sorts[:0]
    for sort, (index, pairs) in product(sorts, enumerate(parts)):
        chunk, key = Chunk(sort, pairs), (f"score-{token}", sort, index)
        blocks, pieces = [TaskRef((cube, sort, index, 0, 0)) for cube in cubes], []
        for number, at in enumerate(
            divided[index] if len(divided[index]) > 1 and not is_done(chunk) else ()
        ):
            pieces.append(own := (f"piece-{token}", sort, index, number))
            graph[own] = Task(own, score_piece, TaskRef(source), chunk, at, *blocks)
        done = List(*map(TaskRef, pieces)) if pieces else None
        graph[key] = Task(key, task, TaskRef(source), chunk, done, *blocks)
        steps += [*pieces, key]
        layer.append(key)
    # Where no row is dropped, each layer of a tree would only copy the table once more.
    fan_in = _FAN_IN if job.options.top else len(layer)
    while len(layer) > 1:
        groups = [layer[low : low + fan_in] for low in range(0, len(layer), fan_in)]
        layer, depth = [(f"merge-{token}", depth, k) for k in range(len(groups))], depth + 1
        for key, group in zip(layer, groups, strict=True):
            graph[key] = Task(key, merged, job.options, *map(TaskRef, group))
    return graph, layer[0], steps


def _blocks(result: xr.Dataset, job: Job) -> tuple[dict[Any, Any], list[str]]:
    """Return the graph and names of the cubes that tasks are given, rather than compute."""
    own = job.study.method.has_own_p
    if is_uncomputed(result) and not own:
        return {}, []
    chunks = {
        "sort": 1,
        "pair": schema.pairs_per_chunk(job.study.resolution),
        "alpha": -1,
        "beta": -1,
    }
    graph: dict[Any, Any] = {}
    names = []
    for name, dtype in (("r", np.float32), ("p", np.float64))[: 1 + own]:
        cube = result.variables[name].chunk(chunks).data.astype(dtype)
        if not own and not proven_origins(result):
            cube = cube.map_blocks(check_range, meta=np.empty((0,) * cube.ndim, dtype))
        graph |= cull(dict(cube.__dask_graph__()), cube.__dask_keys__())[0]
        names.append(cube.name)
    return graph, names
