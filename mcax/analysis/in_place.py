"""Spare `r.compute()` its last copy: when all of `r` is asked for, tasks fill one array.

Dask would keep every block and then copy them all, which doubles the memory and costs as much as
correlating a few hundred observations. Anything made from `r` is an ordinary dask array.
"""

import uuid
from dataclasses import dataclass
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
from dask.core import flatten
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import DataNode

from mcax.kernels import Array
from mcax.kernels.buffers import aligned


@dataclass(frozen=True, eq=False)
class Target:
    """Where the tasks of `r` write."""

    shape: tuple[int, ...]
    whole: Array | None = None

    def block(self, at: tuple[slice, ...]) -> Array | None:
        """Return the memory for one sorting variable's block, or None if the task must find it."""
        return None if self.whole is None else self.whole[at[0].start, at[1]]

    def __reduce__(self) -> tuple[Any, ...]:
        return Target, (self.shape,)  # A worker cannot write to this process's memory.


def target_node(shape: tuple[int, ...]) -> DataNode:
    """Return the node that gives tasks their `Target`."""
    return DataNode(f"target-{uuid.uuid4().hex}", Target(shape))


def filled_in_place(array: da.Array) -> da.Array:
    """Have `compute` use the `target_node` that an array's tasks take."""
    # Not a subclass, which xarray would refuse to compute together with other dask arrays.
    vars(array)["__dask_optimize__"] = _with_memory
    vars(array)["__dask_postcompute__"] = partial(tuple, (_joined, (array.shape,)))
    return array


def _with_memory(graph: Any, keys: Any, **options: Any) -> Any:
    """Optimise a graph as dask does, having given memory to each target that is wanted whole."""
    if isinstance(graph, HighLevelGraph):
        layers, needs = dict[str, Any](graph.layers), graph.dependencies
        # Only `compute` asks for one last task, named like its layer, that takes every block.
        whole = {cube for key in flatten(keys) for cube in needs.get(key, ())}
        for name in (name for cube in whole for name in needs[cube]):
            if name.startswith("target-"):
                shape = layers[name][name].value.shape
                layers[name] = {name: DataNode(name, Target(shape, aligned(shape, np.float32)))}
        graph = HighLevelGraph(layers, needs)
    return da.Array.__dask_optimize__(graph, keys, **options)


def _joined(nested: list[Any], shape: tuple[int, ...]) -> Any:
    """Return blocks as one array, without a copy if they already lie in one, in order."""
    blocks = list(flatten(nested))
    memory = getattr(blocks[0], "base", None)
    if len(blocks) > 1 and memory is not None and all(block.base is memory for block in blocks):
        starts = np.array([block.ctypes.data for block in blocks])
        ends = starts + [block.nbytes for block in blocks]
        if all(block.flags.c_contiguous for block in blocks) and (starts[1:] == ends[:-1]).all():
            return np.ndarray(shape, blocks[0].dtype, memory, starts[0] - memory.ctypes.data)
    return da.core.finalize(nested)
