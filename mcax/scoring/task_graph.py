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
from mcax.scoring.job import Chunk, Job
from mcax.scoring.merging import PartialScores, finalists, joined_rows, merged, taken
from mcax.scoring.screening_threshold import first_thresholds, pilot_triples, raised_thresholds
from mcax.scoring.task_size import fitted_to_memory
from mcax.scoring.tasks import describe_rows, pilot_rows, score_piece

_FAN_IN = 8  # Scores that one task merges. More would hold more rows in memory at once.
_DESCRIBED_AT_ONCE = 256  # Rows. A task has the cost of sorting, so it should not take too few.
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
    # 1. A screened run that can compute any triple from the table takes thresholds from a pilot.
    thresholds: dict[str, float] | None = job.thresholds
    if job.thresholds and job.streaming:
        pilot = _rows_from_tasks(job, "pilot", pilot_rows, pilot_triples(job), progress=False)
        thresholds = first_thresholds(job, pilot)

    # 2. Test all triples, and again if the thresholds prove too low.
    while thresholds is not None:
        job = replace(job, thresholds=thresholds)
        scores = _compute(job, *_scoring_graph(result, job, task, is_done), progress)
        scores = scores._replace(thresholds=thresholds)
        thresholds = raised_thresholds(job, scores) if thresholds else None
    if not job.describes_last:
        return scores

    # 3. Describe the best rows. They ascend by sorting variable, and no task may take two of those.
    job = replace(job)  # A copy has empty caches, which frees what the tasks have kept.
    rows = finalists(scores, job.options, job.exact)
    indices = np.arange(len(rows["sort"]))
    place_in_sort = indices - rows["sort"].searchsorted(rows["sort"])
    starts = indices[place_in_sort % _DESCRIBED_AT_ONCE == 0]
    parts = ((taken(rows, part),) for part in np.split(indices, starts[1:]))
    return scores._replace(rows=_rows_from_tasks(job, "describe", describe_rows, parts, progress))


def _compute(job: Job, graph: Any, root: Any, steps: list[Any], progress: bool) -> Any:
    """Return the value of a graph's `root`. The keys in `steps` count as progress."""
    with progress_bar(len(steps), progress) as bar:
        return compute(graph, root, steps, bar, partial(_check_memory, job))


def _check_memory(job: Job) -> None:
    """Refuse a new worker that can hold no task, and tell of one that needs smaller tasks."""
    if fitted_to_memory(job).study.room != job.study.room:
        notify(
            "A worker has joined with less memory than the tasks were cut for, and may pause or "
            "die. If so, run again while it is there: the tasks are then cut to fit it."
        )


def _rows_from_tasks(
    job: Job, name: str, task: Callable[..., Any], calls: Iterable[tuple[Any, ...]], progress: bool
) -> dict[str, Array]:
    """Run ``task(job, *arguments)`` for each of the `calls`, and join the rows that they return."""
    token = uuid.uuid4().hex
    source, root = f"job-{token}", f"rows-{token}"
    graph: dict[Any, Any] = {}
    for index, arguments in enumerate(calls):
        key = (f"{name}-{token}", index)
        # As a `DataNode`, an argument is not searched for the keys of other tasks.
        graph[key] = Task(key, task, TaskRef(source), *(DataNode(None, a) for a in arguments))
    steps = list(graph)
    graph |= {source: DataNode(source, job), root: Task(root, joined_rows, *map(TaskRef, steps))}
    return _compute(job, graph, root, steps, progress)


def _scoring_graph(
    result: xr.Dataset, job: Job, task: Callable[..., Any], is_done: Callable[[Chunk], bool]
) -> tuple[Any, Any, list[Any]]:
    """Return the graph that scores all triples, its root, and the keys that count as progress."""
    token = uuid.uuid4().hex
    graph, cubes = _given_cubes(result, job)
    source = f"job-{token}"
    graph[source] = DataNode(source, job)
    sorts, parts = range(result.sizes["sort"]), job.pair_parts()
    layer, piece_keys = list[Any](), list[Any]()

    # 1. A task for each chunk. If those are few, their pieces are tasks too, to fill the cores.
    has_few_chunks = len(sorts) * len(parts) < _ENOUGH_CHUNKS
    divided = [job.divided(*job.pairs_in(pairs)) if has_few_chunks else [] for pairs in parts]
    for sort, (index, pairs) in product(sorts, enumerate(parts)):
        chunk, pieces = Chunk(sort, pairs), None
        blocks = [TaskRef((cube, sort, index, 0, 0)) for cube in cubes]
        if len(divided[index]) > 1 and not is_done(chunk):
            keys = [(f"piece-{token}", sort, index, k) for k in range(len(divided[index]))]
            for piece, positions in zip(keys, divided[index], strict=True):
                graph[piece] = Task(piece, score_piece, TaskRef(source), chunk, positions, *blocks)
            piece_keys += keys
            pieces = List(*map(TaskRef, keys))
        key: Any = (f"score-{token}", sort, index)
        graph[key] = Task(key, task, TaskRef(source), chunk, pieces, *blocks)
        layer.append(key)
    steps = piece_keys + layer

    # 2. A tree of merges. Where no row is dropped, each layer would only copy the table once more.
    fan_in = _FAN_IN if job.options.top else len(layer)
    while len(layer) > 1:
        groups = [layer[low : low + fan_in] for low in range(0, len(layer), fan_in)]
        layer = [(f"merge-{token}", len(layer), k) for k in range(len(groups))]
        for key, group in zip(layer, groups, strict=True):
            graph[key] = Task(key, merged, job.options, *map(TaskRef, group))
    return graph, layer[0], steps


def _given_cubes(result: xr.Dataset, job: Job) -> tuple[dict[Any, Any], list[str]]:
    """Return the graph and names of the arrays, `r` and any `p`, that tasks do not compute."""
    has_own_p = job.study.method.has_own_p
    if is_uncomputed(result) and not has_own_p:
        return {}, []
    pairs = schema.pairs_per_chunk(job.study.resolution)
    graph: dict[Any, Any] = {}
    names = []
    for name, dtype in {"r": "f4", "p": "f8"}.items() if has_own_p else [("r", "f4")]:
        cube = result.variables[name].chunk({"sort": 1, "pair": pairs, "alpha": -1, "beta": -1})
        array = cube.data.astype(dtype)
        if not has_own_p and not proven_origins(result):  # The user may have edited r.
            array = array.map_blocks(check_range, meta=np.empty((0,) * array.ndim, dtype))
        graph |= cull(dict(array.__dask_graph__()), array.__dask_keys__())[0]
        names.append(array.name)
    return graph, names
