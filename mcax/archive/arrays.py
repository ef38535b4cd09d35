"""Zarr arrays, and zarr's quirks, in one place.

Each array is made in memory and its files are then written, so that zarr makes no group above it
(the root ``zarr.json`` marks an archive as finished) and object storage gets one request a file.
"""

import itertools
import json
from collections.abc import Mapping
from typing import Any

import google_crc32c
import numpy as np
import xarray as xr
import zarr
from numcodecs import Blosc
from xarray.backends import BackendArray
from xarray.core import indexing
from zarr.codecs import BloscCodec, Crc32cCodec

from mcax.archive.location import Location
from mcax.errors import ArchiveError
from mcax.kernels.sample import Array

# Unless told, zarr skips a chunk that is all NaN, and "undefined" would look like "lost".
_CONFIG: Any = {"write_empty_chunks": True}
_CHUNK_VALUES = 2**17
_BLOSC = Blosc("lz4", 5, Blosc.NOSHUFFLE)


def create_cube(location: Location, cube: xr.Variable, inner: int, shard: int) -> None:
    """Describe an array whose shards, of so many pairs each, `write_shard` will fill."""
    files: dict[str, Any] = {}
    _create(files, cube, (1, inner, *cube.shape[2:]), (1, shard, *cube.shape[2:]))
    _copy(files, location)


def write(location: Location, variable: xr.Variable) -> dict[str, Any]:
    """Write a whole variable, and return its metadata. A column can be read alone."""
    chunks = [max(size, 1) for size in variable.shape]
    axis = 1 if variable.dims[0] == "obs" and variable.ndim == 2 else 0
    chunks[axis] = min(chunks[axis], max(1, _CHUNK_VALUES * chunks[axis] // int(np.prod(chunks))))
    files: dict[str, Any] = {}
    array, values = _create(files, variable, tuple(chunks), None), variable.values
    array[...] = values.astype(np.dtypes.StringDType()) if values.dtype.kind in "OU" else values
    _copy(files, location)
    return json.loads(files["zarr.json"].to_bytes())


def _create(files: dict[str, Any], variable: xr.Variable, chunks: Any, shards: Any) -> Any:
    return zarr.create_array(
        zarr.storage.MemoryStore(files),
        shape=variable.shape,
        dtype=str if variable.dtype.kind in "OUT" else variable.dtype,
        chunks=chunks,
        shards=shards,
        compressors=[
            BloscCodec(cname=_BLOSC.cname, clevel=_BLOSC.clevel, shuffle="noshuffle"),
            Crc32cCodec(),
        ],
        fill_value=np.nan if variable.dtype.kind == "f" else None,
        dimension_names=[str(dim) for dim in variable.dims],
        attributes=variable.attrs,
        config=_CONFIG,
    )


def _copy(files: Mapping[str, Any], location: Location) -> None:
    for key, content in files.items():
        (location / key).write(content.to_bytes())


def write_shard(
    location: Location, document: Mapping[str, Any], at: tuple[slice, ...], block: Array
) -> None:
    """Write one whole shard of a cube that `create_cube` made.

    Zarr's own writer spends ten times longer around the compressor than in it, so the shard is
    put together here, as the sharding codec specifies: the chunks, then their offsets and sizes.
    """
    shard = document["chunk_grid"]["configuration"]["chunk_shape"][1]
    inner = document["codecs"][0]["configuration"]["chunk_shape"][1]
    values = np.ascontiguousarray(block[0], np.dtype(document["data_type"]).newbyteorder("<"))
    index = np.full((shard // inner, 2), 2**64 - 1, "<u8")  # That value marks an absent chunk.
    pieces, offset = [], 0
    for row, low in enumerate(range(0, len(values), inner)):
        chunk = values[low : low + inner]
        if short := inner - len(chunk):
            chunk = np.pad(chunk, [(0, short), (0, 0), (0, 0)], constant_values=np.nan)
        pieces.append(_with_checksum(_BLOSC.encode(chunk)))
        index[row] = offset, len(pieces[-1])
        offset += len(pieces[-1])
    content = b"".join([*pieces, _with_checksum(index.tobytes())])
    (location / _key(at[0].start, at[1].start // shard, 0, 0)).write(content)


def _with_checksum(content: bytes) -> bytes:
    return content + google_crc32c.value(content).to_bytes(4, "little")


def lazily(location: Location, document: Mapping[str, Any]) -> xr.Variable:
    """Return the array with this metadata as a variable that reads only what is asked of it."""
    stored = indexing.LazilyIndexedArray(_Stored(location, document))
    return xr.Variable(document["dimension_names"], stored, document["attributes"])


def chunk_keys(document: Mapping[str, Any], wanted: tuple[Any, ...] = ()) -> list[str]:
    """Return the keys of an array's files: all, or those that an outer selection touches."""
    along = []
    shape, steps = document["shape"], document["chunk_grid"]["configuration"]["chunk_shape"]
    for length, step, part in zip(shape, steps, wanted or [slice(None)] * len(shape), strict=True):
        if isinstance(part, slice) and part.step in (None, 1):
            low, high, _ = part.indices(length)
            along.append(range(low // step, -(-high // step) if high > low else 0))
        else:
            along.append(np.unique(np.arange(length)[part] // step).tolist())
    return [_key(*index) for index in itertools.product(*along)]


def damaged(location: Location, what: str) -> ArchiveError:
    """Return the error for a part of an archive that cannot be trusted."""
    return ArchiveError(
        f"The archive {location.name!r} is damaged: {what}. Restore it from a copy, or make it "
        "again with overwrite=True (--overwrite)."
    )


def _key(*index: int) -> str:
    return "/".join(["c", *map(str, index)])


class _Stored(BackendArray):
    """Zarr reads a missing chunk as NaN, which would pass for "no correlation". This refuses."""

    def __init__(self, location: Location, document: Mapping[str, Any]) -> None:
        self.location, self.document = location, document
        self.shape = tuple(document["shape"])
        self.dtype = np.dtype(
            object if document["data_type"] == "string" else document["data_type"]
        )

    def __getitem__(self, key: Any) -> Any:
        support = indexing.IndexingSupport.OUTER
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)

    def _read(self, wanted: tuple[Any, ...]) -> Array:
        name, keys = self.location.url.rpartition("/")[2], chunk_keys(self.document, wanted)
        with self.location.explained("read"):
            for key in keys:
                if not (self.location / key).size():
                    raise damaged(self.location, f"{name}/{key} is missing or empty")
            store = zarr.storage.StorePath(self.location.store())
            try:
                values = zarr.Array.from_dict(store, dict(self.document)).oindex[wanted]
            except (ValueError, RuntimeError, IndexError, OSError) as error:
                where = f"{name}/{keys[0]}" if len(keys) == 1 else f"a chunk of {name}"
                raise damaged(self.location, f"{where} cannot be decoded") from error
        return np.asarray(values).astype(self.dtype, copy=False)
