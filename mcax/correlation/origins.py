"""Where a result's `r` comes from, and the proof that nobody has edited it since.

A result is an ordinary Dataset, so its owner may select from it, join it to others or change its
values. Work is only spared (one triple in place of a chunk, stored scores in place of new ones)
while `r` still holds what `correlate` or `open_archive` put there, under the same labels.

Attributes and encodings outlive edits, so they prove nothing. The array's own dask graph does:
it is run on stand-ins that hold positions and no values, and that can only be indexed, joined and
transposed. Whatever else a graph does counts as an edit.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import dask.array as da
import dask.core
import numpy as np
import xarray as xr
from dask.optimization import cull
from dask.task_spec import DataNode

from mcax.correlation.pairs.coordinates import have_same_pairs
from mcax.correlation.schema import CUBE, cubes_of, pairs_per_chunk
from mcax.kernels import Array

ORIGIN = "mcax_origin"
"""The key, in a Dataset's encoding, of the origin that it had at first. Only a hint."""
_MOVING = ("getitem", "concatenate", "transpose", "rechunk", "shuffle")  # Dask's names of layers.
Positions = Array | range  # A range takes no memory, however many pairs there are.


@dataclass(frozen=True, eq=False)
class Origin:
    """One call of `correlate` or `open_archive`."""

    inputs: xr.Dataset = field(repr=False)
    """Its result without the cubes."""
    archive: Any = None
    stored: Mapping[str, xr.Variable] = field(default_factory=dict, repr=False)
    """The archive's cubes, from which any part can be read without dask."""
    layers: dict[str, str] = field(default_factory=dict, repr=False)
    """The dask name of each of its cubes."""
    checksums: dict[Any, int] = field(default_factory=dict, repr=False)
    """Of its inputs, as they were before anyone could write to them."""
    last_join: dict[str, Any] = field(default_factory=dict, repr=False)
    """The scores of the last join of runs that began with this one."""

    def __deepcopy__(self, memo: object) -> Self:
        return self


class SourceLayer(dict):
    """The layer through which data enter a graph. It knows their origin, which workers need not."""

    def __init__(self, node: DataNode, origin: Origin) -> None:
        super().__init__({node.key: node})
        self.origin = origin

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self),)


def origins_of(result: xr.Dataset) -> list[Origin]:
    """Return every origin that a result may have drawn on, edited or not."""
    r = result.variables["r"]
    # Values in memory have no graph, and only the hint in the encoding is left.
    layers = r.data.dask.layers.values() if r.chunks is not None else ()
    in_graph = [getattr(getattr(layer, "mapping", None), "origin", None) for layer in layers]
    return [origin for origin in dict.fromkeys([*in_graph, result.encoding.get(ORIGIN)]) if origin]


def proven_origins(result: xr.Dataset) -> list[Origin]:
    """Return the origins whose very values a result holds; none if that cannot be shown.

    Nothing is read or computed, so values that are already in memory have no proven origin.
    """
    origins = origins_of(result)
    proven: set[Origin] = set()
    for name in cubes_of(result.attrs):
        sources = _trace_cube(result, name, origins)
        if not sources:
            return []
        proven |= sources
    return [origin for origin in origins if origin in proven]


def is_uncomputed(result: xr.Dataset) -> bool:
    """Tell whether `r` is unedited and not stored, so that a task may compute only its part."""
    origins = proven_origins(result)
    return bool(origins) and not any(origin.stored for origin in origins)


def is_only_moved(cube: xr.Variable, name: str, origins: Sequence[Origin]) -> bool:
    """Tell whether a lazy cube is made of the origins' by steps that change no value."""
    sources = {origin.layers.get(name) for origin in origins}
    needs = cube.data.dask.dependencies
    waiting, seen = [cube.data.name], set()
    while waiting:
        layer = waiting.pop()
        if layer in sources or layer in seen:
            continue
        # A layer that needs no other brings in values from outside.
        if not layer.startswith(_MOVING) or not needs.get(layer):
            return False
        seen.add(layer)
        waiting += needs[layer]
    return True


def _trace_cube(result: xr.Dataset, name: str, origins: Sequence[Origin]) -> set[Origin]:
    """Return the origins of a cube if each value lies under the labels that it had there."""
    cube = result.variables[name]
    if cube.chunks is None or not is_only_moved(cube, name, origins):
        return set()
    try:
        blocks = list(
            _stand_in_blocks(cube.data, {origin.layers[name]: origin for origin in origins})
        )
    except (TypeError, AttributeError, ValueError, IndexError, KeyError):
        return set()  # The graph asks more of a block than a stand-in can do.
    expected = {origin: _positions_in(origin, result) for origin in {b.origin for _, b in blocks}}
    for slices, block in blocks:
        # Transposed values would lie under the wrong dims.
        if any(axis not in (None, place) for place, axis in enumerate(block.axes)):
            return set()
        for actual, wanted, part in zip(
            block.positions, expected[block.origin], slices, strict=True
        ):
            if not _are_equal(actual, wanted[part]):
                return set()
    return set(expected)


def _are_equal(actual: Positions, wanted: Positions) -> bool:
    if isinstance(actual, range) and isinstance(wanted, range):
        return actual == wanted
    return np.array_equal(np.atleast_1d(_as_array(actual)), np.atleast_1d(_as_array(wanted)))


def _as_array(positions: Positions) -> Array:
    if isinstance(positions, range):
        return np.arange(positions.start, positions.stop, positions.step)
    return positions


def _positions_in(origin: Origin, result: xr.Dataset) -> list[Positions]:
    """Return, for each dim of the cube, where a result's labels lie in an origin; -1 if nowhere."""
    inputs = origin.inputs
    sorts = inputs.indexes["sort"].get_indexer(result.indexes["sort"])
    if have_same_pairs(inputs, result):
        return [sorts, *(range(inputs.sizes[dim]) for dim in CUBE[1:])]
    pairs = inputs.indexes["pair"].get_indexer(result.indexes["pair"])
    # A pair's label only counts if its x and y are still those of the origin.
    for name in "xy":
        pairs[inputs.variables[name][pairs].values != result.variables[name].values] = -1
    return [sorts, pairs, *(range(inputs.sizes[dim]) for dim in CUBE[2:])]


def _stand_in_blocks(
    array: da.Array, sources: Mapping[str, Origin]
) -> Iterator[tuple[Any, "_StandIn"]]:
    """Yield the slices of each block of an array, and a stand-in for its content."""
    whole = {
        layer: _StandIn(origin, tuple(range(origin.inputs.sizes[dim]) for dim in CUBE))
        for layer, origin in sources.items()
    }
    if array.name in whole:
        yield (slice(None),) * len(CUBE), whole[array.name]
        return
    # Run the real graph, with a stand-in in place of each source block.
    keys = list(dask.core.flatten(array.__dask_keys__()))
    graph = dict(array.dask.cull(set(keys)))
    for key in graph:
        if isinstance(key, tuple) and key[0] in whole:
            graph[key] = DataNode(key, whole[key[0]].chunk(*key[1:3]))
    stand_ins = dask.core.get(cull(graph, keys)[0], keys)
    yield from zip(da.core.slices_from_chunks(array.chunks), stand_ins, strict=True)


@dataclass(frozen=True, eq=False)
class _StandIn:
    """Takes the place of a block of a cube, and records which part of the origin it is."""

    origin: Origin
    positions: tuple[Positions, ...]
    """Along each dim of the origin's cube; a scalar where a selection has dropped the dim."""
    axes: tuple[int | None, ...] = (0, 1, 2, 3)
    """The origin's dim that each axis runs along; None for a new axis."""

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(1 if axis is None else len(self.positions[axis]) for axis in self.axes)

    @property
    def ndim(self) -> int:
        return len(self.axes)

    def chunk(self, sort: int, index: int) -> "_StandIn":
        step = pairs_per_chunk(self.origin.inputs.attrs["resolution"])
        return self[sort : sort + 1, index * step : (index + 1) * step]

    def __getitem__(self, key: Any) -> "_StandIn":
        positions = list(self.positions)
        waiting = list(self.axes)  # Those that the key has not reached.
        axes: list[int | None] = []
        for part in key if isinstance(key, tuple) else (key,):
            axis = None if part is None else waiting.pop(0)
            along = np.zeros(1) if axis is None else positions[axis]
            index = slice(None) if part is None else part
            taken = along[index] if isinstance(index, slice) else _as_array(along)[index]
            if axis is not None:
                positions[axis] = taken
            elif np.size(taken) != 1:
                raise TypeError("A new axis must keep its length.")
            # A scalar drops the axis, and an index of several dims spreads it over as many.
            axes += [axis] * (1 if isinstance(taken, range) else taken.ndim)
        return _StandIn(self.origin, tuple(positions), (*axes, *waiting))

    def __array_function__(
        self, function: Callable[..., Any], _: Any, args: Any, options: Any
    ) -> Any:
        return _MOVES[function](*args, **options) if function in _MOVES else NotImplemented


def _take(block: _StandIn, indices: Array, axis: int) -> _StandIn:
    return block[(*[slice(None)] * axis, indices)]


def _transpose(block: _StandIn, axes: Sequence[int]) -> _StandIn:
    return _StandIn(block.origin, block.positions, tuple(block.axes[axis] for axis in axes))


def _concatenate(blocks: Sequence[_StandIn], axis: int) -> _StandIn:
    first, along = blocks[0], blocks[0].axes[axis]
    across = [dim for dim in range(len(CUBE)) if dim != along]
    for block in blocks[1:]:
        aligned = all(_are_equal(block.positions[d], first.positions[d]) for d in across)
        if along is None or not aligned or (block.origin, block.axes) != (first.origin, first.axes):
            raise TypeError("These blocks do not make one part of one origin.")
    positions = list(first.positions)
    if along is not None:
        positions[along] = np.concatenate([_as_array(block.positions[along]) for block in blocks])
    return _StandIn(first.origin, tuple(positions), first.axes)


# NumPy raises TypeError for any other function of a stand-in, which counts as an edit.
_MOVES: dict[Any, Any] = {np.take: _take, np.transpose: _transpose, np.concatenate: _concatenate}
