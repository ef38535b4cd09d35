"""The dask side of a result: its lazy variables, and where their values come from."""

import uuid
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr
from dask.blockwise import blockwise
from dask.highlevelgraph import HighLevelGraph
from dask.layers import ArraySliceDep
from dask.task_spec import DataNode, TaskRef

from mcax.analysis import blocks
from mcax.analysis.schema import CUBE, FUNCTION, VARIABLES, pairs_per_chunk
from mcax.analysis.study import Study

_ORIGIN, _TABLE = "mcax_origin", "table"


@dataclass(frozen=True)
class Stored:
    """The cubes of an archive, from which any part can be read without dask."""

    cubes: Mapping[str, xr.Variable]
    sorts: pd.Index
    pairs: pd.Index

    def __deepcopy__(self, memo: object) -> "Stored":
        return self


def with_cubes(inputs: xr.Dataset, stored: Stored | None = None) -> xr.Dataset:
    """Add `r`, `p` and `n` to the other variables of a result. Nothing is computed."""
    study = Study.of(inputs)
    pairs, step = inputs.sizes["pair"], pairs_per_chunk(study.resolution)
    chunks = (
        (1,) * inputs.sizes["sort"],
        (step,) * (pairs // step) + (pairs % step,) * bool(pairs % step),
        (inputs.sizes["alpha"],),
        (inputs.sizes["beta"],),
    )
    source = _source("study", study)
    lazy = {}
    if stored:
        for name, cube in stored.cubes.items():
            lazy[name] = _lazy(name, _read, _source("archive", cube), chunks, cube.dtype)
    elif study.method == FUNCTION:
        both = _lazy("statistics", blocks.statistics, source, (*chunks, (2,)), np.float64)
        lazy |= {"r": both[..., 0].astype(np.float32), "p": both[..., 1]}
    else:
        lazy["r"] = _lazy("r", blocks.correlations, source, chunks, np.float32)
    if "p" not in lazy:
        lazy["p"] = _lazy("p", blocks.p_values, source, chunks, np.float64, lazy["r"])
    lazy["n"] = _lazy("n", blocks.sizes, source, chunks, np.int32)
    if study.method == "shrinkage":
        lazy["shrinkage_lambda"] = _lazy(
            "lambda", blocks.shrinkage, source, (chunks[0], *chunks[2:]), np.float64
        )
    variables = {
        name: xr.Variable(VARIABLES[name].dims, array, {"long_name": VARIABLES[name].meaning})
        for name, array in lazy.items()
    }
    # An encoding survives selection and is lost in arithmetic, just as this knowledge should be.
    variables["r"].encoding[_ORIGIN] = stored or _TABLE
    result = xr.Dataset(variables | dict(inputs.data_vars.variables), inputs.coords, inputs.attrs)
    result.encoding = inputs.encoding
    return result


def is_uncomputed(result: xr.Dataset) -> bool:
    """Tell whether `r` is still only a recipe, so that a task may compute just what it needs."""
    r = result.variables["r"]
    return r.chunks is not None and r.encoding.get(_ORIGIN) == _TABLE


def stored_cubes(result: xr.Dataset) -> Stored | None:
    """Return the archive that `r` has yet to be read from, if there is one."""
    r = result.variables["r"]
    origin = r.encoding.get(_ORIGIN)
    return origin if r.chunks is not None and isinstance(origin, Stored) else None


def _source(kind: str, value: object) -> DataNode:
    # A random name: hashing the table would cost as much as correlating it.
    return DataNode(f"{kind}-{uuid.uuid4().hex}", value)


def _lazy(
    label: str,
    task: Callable[..., Any],
    source: DataNode,
    chunks: tuple[tuple[int, ...], ...],
    dtype: Any,
    *others: da.Array,
) -> da.Array:
    """Return the array whose blocks are ``task(source, slices, *blocks of the others)``."""
    name, axes = f"{label}-{uuid.uuid4().hex}", tuple(range(len(chunks)))
    arguments = [TaskRef(source.key), None, ArraySliceDep(chunks), axes]
    layers: dict[Any, Any] = {source.key: {source.key: source}}
    needs: dict[Any, Any] = {source.key: set(), name: {source.key}}
    for other in others:
        arguments += [other.name, axes]
        layers |= other.dask.layers
        needs |= other.dask.dependencies
        needs[name].add(other.name)
    counts = {other.name: other.numblocks for other in others}
    layers[name] = blockwise(task, name, axes, *arguments, numblocks=counts)
    meta = np.empty((0,) * len(chunks), dtype)
    return da.Array(HighLevelGraph(layers, needs), name, chunks, meta=meta)


def _read(cube: xr.Variable, at: blocks.Slices) -> Any:
    return cube[dict(zip(CUBE, at, strict=True))].values
