"""Write a large table before any task runs, so that tasks can read their variables from it.

The table is stored dense, which any zarr reader can open, and its zeros compress to almost nothing.
One that comes by rows, as from an h5ad file, is written in a single pass, as tiles of many rows and
a few columns.
"""

import json
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from itertools import compress, islice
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

# 2 MB of float64: larger tiles make fewer files, and smaller ones waste less on reading one column.
_TILE_VALUES = 2**18
_THREADS = 4
# Enough to keep the threads busy. More would only hold more of the table in memory.
_TILES_AT_ONCE = 16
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
        name: stored_variable(
            begun, name, json.loads(_metadata_and_tiles(result.variables[name])[0])
        )
        for name in large_inputs(result)
    }
    return result.assign(stored)


def write_inputs(place: Location, result: xr.Dataset) -> dict[str, dict[str, Any]]:
    """Write the `large_inputs`, except intact chunks of an earlier try. Return their metadata."""
    return {
        name: _write_input(place, name, result.variables[name]) for name in large_inputs(result)
    }


def clear_for(place: Location, name: str, metadata: bytes | None = None) -> None:
    """Delete what an earlier try wrote of an input, unless it had this metadata."""
    if (place / name / layout.ROOT).read() not in (None, metadata):
        ownership.remove_part(place, name)


def _metadata_and_tiles(variable: xr.Variable) -> tuple[bytes, _Tiles]:
    """Return a variable's metadata, and its chunks with their places. None is read until asked."""
    table = table_in(variable)
    height = table.rows_per_block() if variable.dims[0] == "obs" and is_lazy(variable) else None
    if height:  # The source is read by rows, so tiles follow its blocks.
        width = min(max(1, _TILE_VALUES // height), variable.shape[1])
        tiles = (((rows, columns), values) for rows, columns, values in table.tiles(width))
        return arrays.metadata_of(variable, (height, width)), tiles
    metadata = arrays.metadata_of(variable, arrays.chunks_for(variable))
    document = json.loads(metadata)
    regions = (arrays.slices_of(document, key) for key in arrays.chunk_keys(document))
    return metadata, ((region, variable[region].values) for region in regions)


def _write_input(place: Location, name: str, variable: xr.Variable) -> dict[str, Any]:
    metadata, tiles = _metadata_and_tiles(variable)
    folder = place / name
    document = json.loads(metadata)
    clear_for(place, name, metadata)
    sizes = folder.files()
    if layout.ROOT not in sizes:
        (folder / layout.ROOT).write(metadata)

    def is_lacking(key: str) -> object:
        return key not in sizes or arrays.fault_of(
            folder / key, document, sizes[key], thorough=True
        )

    def write(tile: tuple[tuple[slice, ...], Array]) -> None:
        region, values = tile
        key = arrays.chunk_keys(document, region)[0]
        if key in missing:
            (folder / key).write(arrays.encoded(document, values))

    with ThreadPoolExecutor(_THREADS) as pool:
        keys = arrays.chunk_keys(document)
        missing = set(compress(keys, pool.map(is_lacking, keys)))
        # In batches, since `map` would read every tile before it wrote one.
        while missing and (batch := list(islice(tiles, _TILES_AT_ONCE))):
            list(pool.map(write, batch))
    return document
