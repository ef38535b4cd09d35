"""Write a large table before any task runs, so that tasks can read their variables from it.

The table is stored dense, which any zarr reader can open, and its zeros compress to almost nothing.
One that comes by rows, as from an h5ad file, is written in a single pass, as tiles of many rows and
a few columns.
"""

import json
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from itertools import islice
from typing import Any

import xarray as xr

from mcax.archive import ownership
from mcax.archive.opening import stored_variable
from mcax.archive.storage import arrays, layout
from mcax.archive.storage.location import Location
from mcax.correlation.lazy import is_lazy, table_in
from mcax.io.tables import table as tables
from mcax.kernels import Array
from mcax.scheduling.execution import active_client

_TILE_VALUES = 2**18
_THREADS, _TILES_AT_ONCE = 4, 16
_Tiles = Iterator[tuple[tuple[slice, ...], Array]]


def large_inputs(result: xr.Dataset) -> list[str]:
    """Return the inputs that are too large to load, or to send to every worker."""
    on_cluster = active_client() is not None
    return [
        name
        for name in ("table", "sort_values", "sort_input")
        if name in result.variables and result.variables[name].size > tables.SMALL
        if on_cluster or is_lazy(result.variables[name])
    ]


def reading_from(begun: layout.Begun, result: xr.Dataset) -> xr.Dataset:
    """Return the result with its `large_inputs` read from where `write_inputs` will put them."""
    stored = {
        name: stored_variable(begun, name, json.loads(_plan(result.variables[name])[0]))
        for name in large_inputs(result)
    }
    return result.assign(stored)


def write_inputs(place: Location, result: xr.Dataset) -> dict[str, dict[str, Any]]:
    """Write the `large_inputs`, but for sound chunks of an earlier try. Return their metadata."""
    return {name: _write(place, name, result.variables[name]) for name in large_inputs(result)}


def clear_for(place: Location, name: str, metadata: bytes | None = None) -> None:
    """Delete what an earlier try wrote of an input, unless it had this metadata."""
    if (earlier := (place / name / layout.ROOT).read()) is not None and earlier != metadata:
        ownership.remove_part(place, name)


def _plan(variable: xr.Variable) -> tuple[bytes, _Tiles]:
    """Return a variable's metadata, and its chunks with their places. None is read until asked."""
    table = table_in(variable)
    if variable.dims[0] == "obs" and is_lazy(variable) and (height := table.rows_per_block()):
        width = min(max(1, _TILE_VALUES // height), variable.shape[1])
        tiles = (((rows, columns), values) for rows, columns, values in table.tiles(width))
        return arrays.metadata_of(variable, (height, width)), tiles
    metadata = arrays.metadata_of(variable, arrays.chunks_for(variable))
    document = json.loads(metadata)
    places = (arrays.slices_of(document, key) for key in arrays.chunk_keys(document))
    return metadata, ((at, variable[at].values) for at in places)


def _write(place: Location, name: str, variable: xr.Variable) -> dict[str, Any]:
    (metadata, tiles), folder = _plan(variable), place / name
    document = json.loads(metadata)
    clear_for(place, name, metadata)
    sizes = folder.files()
    if layout.ROOT not in sizes:
        (folder / layout.ROOT).write(metadata)

    def is_sound(key: str) -> bool:
        return key in sizes and not arrays.fault_of(
            folder / key, document, sizes[key], thorough=True
        )

    def write(tile: tuple[tuple[slice, ...], Array]) -> None:
        if (key := arrays.chunk_keys(document, tile[0])[0]) in missing:
            (folder / key).write(arrays.encoded(document, tile[1]))

    with ThreadPoolExecutor(_THREADS) as pool:
        keys = arrays.chunk_keys(document)
        missing = {
            key for key, sound in zip(keys, pool.map(is_sound, keys), strict=True) if not sound
        }
        while missing and (some := list(islice(tiles, _TILES_AT_ONCE))):
            list(pool.map(write, some))
    return document
