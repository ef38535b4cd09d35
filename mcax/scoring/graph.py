"""The dask graphs of scoring: a task for each unit, a tree of merges, and describing the best."""

import uuid
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr
from dask.optimization import cull
from dask.task_spec import DataNode, Task, TaskRef

from mcax.analysis import schema
from mcax.analysis.blocks import check_range
from mcax.analysis.origins import is_uncomputed, proven_origins
from mcax.kernels import Array
from mcax.scheduling.running import compute, progress_bar
from mcax.scoring.job import Job, Unit
from mcax.scoring.merging import PartialScores, finalists, joined_rows, merged, taken
from mcax.scoring.tasks import describe_rows

_FAN_IN = 8


def run(
    result: xr.Dataset, job: Job, task: Callable[..., PartialScores], progress: bool
) -> PartialScores:
    """Run ``task(job, unit, *blocks)`` for every unit, and merge what they return."""
    graph, root, steps = _graph(result, job, task)
    with progress_bar(len(steps), progress) as bar:
        part = compute(graph, root, steps, bar)
    if not job.describes_last:
        return part
    graph, root, steps = _describing_graph(job, finalists(part, job.options, job.exact))
    with progress_bar(len(steps), progress) as bar:
        return part._replace(rows=compute(graph, root, steps, bar))


def _describing_graph(job: Job, rows: dict[str, Array]) -> tuple[Any, Any, list[Any]]:
    """Return, like `_graph`, the work of adding the columns that describe some rows."""
    token, every = uuid.uuid4().hex, np.arange(len(rows["sort"]))
    source, root = f"job-{token}", f"described-{token}"
    opens = (every - rows["sort"].searchsorted(rows["sort"])) % job.side == 0
    graph: dict[Any, Any] = {}
    for index, some in enumerate(np.split(every, every[opens][1:])):
        key = (f"describe-{token}", index)
        graph[key] = Task(key, describe_rows, TaskRef(source), DataNode(None, taken(rows, some)))
    steps = list(graph)
    graph |= {source: DataNode(source, job), root: Task(root, joined_rows, *map(TaskRef, steps))}
    return graph, root, steps


def _graph(
    result: xr.Dataset, job: Job, task: Callable[..., PartialScores]
) -> tuple[Any, Any, list[Any]]:
    """Return the graph, the key of its answer, and the keys of its units."""
    token, parts = uuid.uuid4().hex, job.pair_parts()
    graph, cubes = _blocks(result, job)
    source = f"job-{token}"
    graph[source] = DataNode(source, job)
    steps = []
    for sort in range(result.sizes["sort"]):
        for index, pairs in enumerate(parts):
            key = (f"score-{token}", sort, index)
            blocks = (TaskRef((cube, sort, index, 0, 0)) for cube in cubes)
            graph[key] = Task(key, task, TaskRef(source), Unit(sort, pairs), *blocks)
            steps.append(key)
    layer, depth = steps, 0
    # Where no row is dropped, each layer of a tree would only copy the table once more.
    fan_in = _FAN_IN if job.options.top else len(steps)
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
