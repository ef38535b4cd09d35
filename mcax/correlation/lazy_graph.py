"""The dask side of a result: its lazy variables, and where their values come from."""

import uuid
from collections.abc import Callable
from itertools import pairwise
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from dask.blockwise import blockwise
from dask.highlevelgraph import HighLevelGraph
from dask.layers import ArraySliceDep
from dask.task_spec import DataNode, TaskRef

from mcax.correlation import blocks
from mcax.correlation.origins import ORIGIN, Origin, SourceLayer
from mcax.correlation.schema import CUBE, LAZY, VARIABLES, cubes_of, pairs_per_chunk
from mcax.correlation.study import Study
from mcax.scheduling.execution import same_mcax


def result_of(origin: Origin) -> xr.Dataset:
    """Return an origin's inputs with `r`, `p` and `n` beside them. Nothing is computed."""
    inputs = origin.inputs
    study = Study.of(inputs)
    # A chunk has one sorting variable, so that its task sorts once, and whole triples.
    shape = tuple(inputs.sizes[dim] for dim in CUBE)
    chunks = da.core.normalize_chunks((1, pairs_per_chunk(study.resolution), -1, -1), shape)
    source = _source("study", study, origin)
    lazy = {}
    if origin.stored:
        for name, cube in origin.stored.items():
            lazy[name] = _lazy(name, _read, _source("archive", cube, origin), chunks, cube.dtype)
    elif study.method.has_own_p:  # One call of the user's function gives both.
        r_and_p = _lazy("statistics", blocks.statistics, source, (*chunks, (2,)), np.float64)
        lazy |= {"r": r_and_p[..., 0].astype(np.float32), "p": r_and_p[..., 1]}
    else:
        lazy["r"] = _lazy("r", blocks.correlations, source, chunks, np.float32)
    if "p" not in lazy:
        lazy["p"] = _lazy("p", blocks.p_values, source, chunks, np.float64, lazy["r"])
    lazy["n"] = _lazy("n", blocks.sizes, source, chunks, np.int32)
    if study.method.shrinkage:
        no_pairs = (chunks[0], *chunks[2:])
        lazy["shrinkage_lambda"] = _lazy("lambda", blocks.shrinkage, source, no_pairs, np.float64)
    variables = {
        name: xr.Variable(VARIABLES[name].dims, array, {"long_name": VARIABLES[name].meaning})
        for name, array in lazy.items()
    }
    for name, cube in origin.stored.items():
        variables[name].attrs = cube.attrs
    # `origins` later follows a graph back to these names, to prove that nothing was edited.
    origin.layers.update({name: array.name for name, array in lazy.items()})
    result = xr.Dataset(variables | dict(inputs.data_vars.variables), inputs.coords, inputs.attrs)
    result.encoding = inputs.encoding | {ORIGIN: origin}
    return result


def recomputed(result: xr.Dataset) -> xr.Dataset:
    """Return the same triples, to be computed from the input whatever a result's cubes hold."""
    return result_of(Origin(without_cubes(result)))


def without_cubes(result: xr.Dataset) -> xr.Dataset:
    """Return a result's input, labels and window variables."""
    return result.drop_vars(LAZY, errors="ignore")


@same_mcax()
def same_cubes(result: xr.Dataset, other: xr.Dataset) -> bool:
    """Tell whether two results of the same triples hold the same numbers, up to rounding."""
    # A few sorting variables at a time, so that a difference is soon found.
    for low, high in pairwise([0, *range(1, result.sizes["sort"], 16), None]):
        for name in cubes_of(result.attrs):
            mine, theirs = result.variables[name][low:high], other.variables[name][low:high]
            # r is float32, and good to about 1e-7. A tiny p can only be compared by its ratio.
            tolerance = {"rtol": 1e-6, "atol": 1e-7 if name == "r" else 0, "equal_nan": True}
            if not xr.apply_ufunc(np.isclose, mine, theirs, kwargs=tolerance, dask="allowed").all():
                return False
    return True


def _source(kind: str, value: object, origin: Origin) -> SourceLayer:
    # A random name: hashing the table would cost as much as correlating it.
    """Return the graph layer that holds a study or a stored cube, once for all tasks."""
    return SourceLayer(DataNode(f"{kind}-{uuid.uuid4().hex}", value), origin)


def _lazy(
    label: str,
    task: Callable[..., Any],
    source: SourceLayer,
    chunks: tuple[tuple[int, ...], ...],
    dtype: Any,
    r: da.Array | None = None,
) -> da.Array:
    """Return the array whose blocks are ``task(source, slices)``, or those of a task of `r` too."""
    name = f"{label}-{uuid.uuid4().hex}"
    axes = tuple(range(len(chunks)))
    (key,) = source
    # Dask's `blockwise` takes each argument with its axes, or with None if all blocks share it.
    arguments = [TaskRef(key), None, ArraySliceDep(chunks), axes]
    layers: dict[Any, Any] = {key: source}
    needs: dict[Any, Any] = {key: set(), name: {key}}
    if r is not None:
        arguments += [r.name, axes]
        layers |= r.dask.layers
        needs |= r.dask.dependencies
        needs[name].add(r.name)
    numblocks = {} if r is None else {r.name: r.numblocks}
    layers[name] = blockwise(task, name, axes, *arguments, numblocks=numblocks)
    meta = np.empty((0,) * len(chunks), dtype)
    return da.Array(HighLevelGraph(layers, needs), name, chunks, meta=meta)


def _read(cube: xr.Variable, slices: blocks.Slices) -> Any:
    return cube[dict(zip(CUBE, slices, strict=True))].values
