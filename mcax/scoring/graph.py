"""The dask graph of scoring: one task for each unit, then a tree of merges."""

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
from mcax.analysis.study import Study
from mcax.scoring.merging import PartialScores, merged
from mcax.scoring.options import FULL_TABLE, ScoreOptions
from mcax.scoring.scheduling import compute, progress_bar
from mcax.scoring.tasks import Job, Unit

_STREAMED_PAIRS = 2**19  # A task that keeps no block can take this many.
_FAN_IN = 8


def count_triples(result: xr.Dataset) -> int:
    """Return the number of triples whose sorting variable is neither x nor y."""
    sorts = result.indexes["sort"]
    own = sum(int((sorts.get_indexer_for(result.variables[v].values) >= 0).sum()) for v in "xy")
    return len(sorts) * result.sizes["pair"] - own


def job_of(result: xr.Dataset, options: ScoreOptions, *, keeps_blocks: bool) -> Job:
    """Return the job of scoring a result; `keeps_blocks` if the tasks also write `r`."""
    study = Study.of(result)
    streaming = study.method.streams and options.top is not None and not keeps_blocks
    return Job(
        study,
        options,
        built_from=result.variables["built_from"].values[:, study.used],
        exact=count_triples(result) <= FULL_TABLE,
        streaming=streaming and is_uncomputed(result),
    )


def pair_slices(job: Job) -> list[slice]:
    """Return the pairs that each task of a sorting variable takes."""
    pairs = len(job.study.first)
    step = _STREAMED_PAIRS if job.streaming else schema.pairs_per_chunk(job.study.resolution)
    return [slice(low, min(low + step, pairs)) for low in range(0, pairs, step)]


def run(
    result: xr.Dataset, job: Job, task: Callable[..., PartialScores], progress: bool
) -> PartialScores:
    """Run ``task(job, unit, *blocks)`` for every unit, and merge what they return."""
    graph, root, steps = _graph(result, job, task)
    with progress_bar(len(steps), progress) as bar:
        return compute(graph, root, steps, bar)


def _graph(
    result: xr.Dataset, job: Job, task: Callable[..., PartialScores]
) -> tuple[Any, Any, list[Any]]:
    """Return the graph, the key of its answer, and the keys of its units."""
    token, slices = uuid.uuid4().hex, pair_slices(job)
    graph, cubes = _blocks(result, job, slices)
    source = f"job-{token}"
    graph[source] = DataNode(source, job)
    steps = []
    for sort in range(result.sizes["sort"]):
        for index, pairs in enumerate(slices):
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


def _blocks(result: xr.Dataset, job: Job, slices: list[slice]) -> tuple[dict[Any, Any], list[str]]:
    """Return the graph and names of the cubes that tasks are given, rather than compute."""
    own = job.study.method.has_own_p
    if is_uncomputed(result) and not own:
        return {}, []
    chunks = {"sort": 1, "pair": slices[0].stop, "alpha": -1, "beta": -1}
    graph: dict[Any, Any] = {}
    names = []
    for name, dtype in (("r", np.float32), ("p", np.float64))[: 1 + own]:
        cube = result.variables[name].chunk(chunks).data.astype(dtype)
        if not own and not proven_origins(result):
            cube = cube.map_blocks(check_range, meta=np.empty((0,) * cube.ndim, dtype))
        graph |= cull(dict(cube.__dask_graph__()), cube.__dask_keys__())[0]
        names.append(cube.name)
    return graph, names
