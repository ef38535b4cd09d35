"""Zarr arrays, and zarr's quirks, in one place.

Each array is made in memory and its files are then written, so that zarr makes no group above it
(the root ``zarr.json`` marks an archive as finished) and object storage gets one request a file.
"""

from __future__ import annotations

import itertools
import json
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import google_crc32c
import numpy as np
import zarr
from numcodecs import Blosc
from zarr.codecs import BloscCodec, Crc32cCodec

from mcax.archive.storage.layout import ROOT, Begun, Seal, damaged
from mcax.archive.storage.location import Location
from mcax.kernels import Array

if TYPE_CHECKING:
    import xarray as xr

# Unless told, zarr skips a chunk that is all NaN, and "undefined" would look like "lost".
_CONFIG: Any = {"write_empty_chunks": True}
# 1 MB of float64: larger chunks make fewer files, and smaller ones waste less on a small read.
_CHUNK_VALUES = 2**17
# From this many rows in a chunk, zarr's selection of listed columns is worth avoiding.
_TALL = 2**14
_CHECKSUM_BYTES = 4  # CRC-32C.
_INDEX_ENTRY_BYTES = 16  # An inner chunk's offset and size, as two 64-bit integers.
_ABSENT = 2**64 - 1  # In a shard's index, the offset and size of a chunk that it does not hold.
_BLOSC = Blosc("lz4", 5, Blosc.NOSHUFFLE)


def create_cube(location: Location, cube: xr.Variable, inner: int, shard: int) -> None:
    """Describe an array whose shards, of so many pairs each, `write_shard` will fill."""
    metadata = metadata_of(cube, (1, inner, *cube.shape[2:]), (1, shard, *cube.shape[2:]))
    (location / ROOT).write(metadata)


def write(location: Location, variable: xr.Variable) -> dict[str, Any]:
    """Write a whole variable that fits in memory, and return its metadata."""
    files: dict[str, Any] = {}
    _create(files, variable, chunks_for(variable), None)[...] = _for_zarr(variable.values)
    for key, content in files.items():
        (location / key).write(content.to_bytes())
    return json.loads(files[ROOT].to_bytes())


def chunks_for(variable: xr.Variable) -> tuple[int, ...]:
    """Return the usual shape of a variable's chunks, in which a column can be read alone."""
    chunks = [max(size, 1) for size in variable.shape]
    axis = 1 if variable.dims[0] == "obs" and variable.ndim == 2 else 0
    chunks[axis] = min(chunks[axis], max(1, _CHUNK_VALUES * chunks[axis] // int(np.prod(chunks))))
    return tuple(chunks)


def metadata_of(variable: xr.Variable, chunks: tuple[int, ...], shards: Any = None) -> bytes:
    """Return the document of an array whose chunks will be `encoded` one by one."""
    files: dict[str, Any] = {}
    _create(files, variable, chunks, shards)
    return files[ROOT].to_bytes()


def _create(files: dict[str, Any], variable: xr.Variable, chunks: Any, shards: Any) -> Any:
    """Return a new zarr array in memory, whose files appear in `files`."""
    compressor = BloscCodec(cname=_BLOSC.cname, clevel=_BLOSC.clevel, shuffle="noshuffle")
    return zarr.create_array(
        zarr.storage.MemoryStore(files),
        shape=variable.shape,
        dtype=str if variable.dtype.kind in "OUT" else variable.dtype,
        chunks=chunks,
        shards=shards,
        compressors=[compressor, Crc32cCodec()],
        fill_value=np.nan if variable.dtype.kind == "f" else None,
        dimension_names=[str(dim) for dim in variable.dims],
        attributes=variable.attrs,
        config=_CONFIG,
    )


def write_shard(
    location: Location, document: Mapping[str, Any], at: tuple[slice, ...], block: Array
) -> None:
    """Write one whole shard of a cube that `create_cube` made."""
    key = _key(at[0].start, at[1].start // _file_shape(document)[1], 0, 0)
    (location / key).write(encoded(document, block))


def encoded(document: Mapping[str, Any], block: Array) -> bytes:
    """Return the file that holds one chunk or shard of the array with this metadata."""
    inner = _pairs_per_inner_chunk(document)
    if inner:
        return _encode_shard(document, block, inner)
    # Zarr encodes the block as the only chunk of an array in memory.
    files: dict[str, Any] = {}
    store = zarr.storage.StorePath(zarr.storage.MemoryStore(files))
    metadata = {**document, "shape": block.shape}
    zarr.Array(zarr.AsyncArray(metadata, store, config=_CONFIG))[...] = _for_zarr(block)
    return files[_key(*[0] * block.ndim)].to_bytes()


def _encode_shard(document: Mapping[str, Any], block: Array, inner: int) -> bytes:
    """Lay a shard out as zarr's sharding codec specifies: the chunks, then their offsets and sizes.

    Zarr's own writer spends ten times longer around the compressor than in it.
    """
    values = np.ascontiguousarray(block[0], np.dtype(document["data_type"]).newbyteorder("<"))
    index = np.full((_file_shape(document)[1] // inner, 2), _ABSENT, "<u8")
    pieces = []
    offset = 0
    for row, low in enumerate(range(0, len(values), inner)):
        chunk = values[low : low + inner]
        if len(chunk) < inner:  # Zarr stores the last chunk at full size too.
            chunk = np.pad(chunk, [(0, inner - len(chunk)), (0, 0), (0, 0)], constant_values=np.nan)
        pieces.append(_with_checksum(_BLOSC.encode(chunk)))
        index[row] = offset, len(pieces[-1])
        offset += len(pieces[-1])
    return b"".join([*pieces, _with_checksum(index.tobytes())])


def fault_of(
    file: Location, document: Mapping[str, Any], size: int, *, thorough: bool
) -> str | None:
    """Say what is wrong with a chunk's or shard's file. Only if `thorough` is it read whole."""
    # Find the spans that have a checksum each, and where the last of them must end.
    inner = _pairs_per_inner_chunk(document)
    if inner:  # A shard ends with the index of its inner chunks.
        end = size - _INDEX_ENTRY_BYTES * (_file_shape(document)[1] // inner) - _CHECKSUM_BYTES
        index = file.read(end, size) if end > 0 else None
        if not index or not _passes_checksum(index):
            return "is cut short, or has changed"
        spans = np.frombuffer(index[:-_CHECKSUM_BYTES], "<u8").reshape(-1, 2).tolist()
        spans = [(start, start + length) for start, length in spans if start != _ABSENT]
    else:  # Bytes 12 to 16 of a blosc frame give its length.
        end = int.from_bytes((file.read(0, 16) or b"")[12:], "little") + _CHECKSUM_BYTES
        spans = [(0, size)]
    if max((stop for _, stop in spans), default=0) != end:
        return "is cut short, or has changed"
    if not thorough:
        return None
    content = file.read() or b""
    is_intact = all(_passes_checksum(content[start:stop]) for start, stop in spans)
    return None if is_intact else "fails its checksum"


def _with_checksum(content: bytes) -> bytes:
    return content + google_crc32c.value(content).to_bytes(_CHECKSUM_BYTES, "little")


def _passes_checksum(content: bytes) -> bool:
    body = content[:-_CHECKSUM_BYTES]
    stated = int.from_bytes(content[-_CHECKSUM_BYTES:], "little")
    return len(body) > 0 and google_crc32c.value(body) == stated


def _file_shape(document: Mapping[str, Any]) -> list[int]:
    """Return the shape of what one file holds: a shard, or else a chunk."""
    return document["chunk_grid"]["configuration"]["chunk_shape"]


def _pairs_per_inner_chunk(document: Mapping[str, Any]) -> int | None:
    """Return None for an array that has no shards."""
    codec = document["codecs"][0]
    return codec["configuration"]["chunk_shape"][1] if codec["name"] == "sharding_indexed" else None


def _for_zarr(values: Array) -> Array:
    return values.astype(np.dtypes.StringDType()) if values.dtype.kind in "OU" else values


def slices_of(document: Mapping[str, Any], key: str) -> tuple[slice, ...]:
    """Return the part of an array that one of its files holds."""
    places = zip(map(int, key.rpartition("c/")[2].split("/")), _file_shape(document), strict=True)
    return tuple(slice(index * step, (index + 1) * step) for index, step in places)


def chunk_keys(document: Mapping[str, Any], wanted: tuple[Any, ...] = ()) -> list[str]:
    """Return the keys of an array's files: all, or those that an outer selection touches."""
    along = []  # For each axis, the indices of the files that are touched.
    selection = wanted or [slice(None)] * len(document["shape"])
    for length, step, part in zip(document["shape"], _file_shape(document), selection, strict=True):
        if isinstance(part, slice) and part.step in (None, 1):
            low, high, _ = part.indices(length)
            along.append(range(low // step, -(-high // step) if high > low else 0))
        else:
            places = np.arange(*part.indices(length)) if isinstance(part, slice) else part
            along.append(np.unique(np.asarray(places) % length // step).tolist())
    return [_key(*index) for index in itertools.product(*along)]


def _key(*index: int) -> str:
    return "/".join(["c", *map(str, index)])


def dtype_of(document: Mapping[str, Any]) -> np.dtype:
    """Return the type in which an array is read."""
    return np.dtype(object if document["data_type"] == "string" else document["data_type"])


def read(
    seal: Seal | Begun, name: str, document: Mapping[str, Any], wanted: tuple[Any, ...] = ()
) -> Array:
    """Return an archive's array, or an outer selection of it.

    Zarr reads a missing chunk as NaN, which would pass for "no correlation". This refuses.
    """
    with seal.location.plain_errors("read"):
        try:
            values = _read_checked(seal.location / name, name, document, wanted)
            return np.asarray(values).astype(dtype_of(document), copy=False)
        finally:  # Also after a failure, which a replacement would explain.
            seal.check(name)


def _read_checked(
    location: Location, name: str, document: Mapping[str, Any], wanted: tuple[Any, ...]
) -> Any:
    sizes = {key: (location / key).size() or 0 for key in chunk_keys(document, wanted)}
    for key, size in sizes.items():
        if not size:
            raise damaged(location, f"{name}/{key} is missing or empty")
    store = zarr.storage.StorePath(location.store())
    try:
        return _selected(zarr.Array.from_dict(store, dict(document)), wanted)
    except (ValueError, RuntimeError, IndexError, OSError) as error:
        # Only bytes that arrive, and are wrong, are damage. A refusal or an outage is not.
        for key, size in sizes.items():
            if fault := fault_of(location / key, document, size, thorough=True):
                raise damaged(location, f"{name}/{key} {fault}") from error
        raise


def _selected(array: Any, wanted: tuple[Any, ...]) -> Any:
    """Return an outer selection. Of tall chunks, zarr gives ranges ten times as fast as lists."""
    is_tall = array.ndim == 2 and array.chunks[0] >= _TALL and wanted and np.ndim(wanted[1])
    if not (is_tall and isinstance(wanted[0], slice) and len(wanted[1])):
        return array.oindex[wanted or ...]
    columns = np.asarray(wanted[1]) % array.shape[1]
    if (np.diff(columns) == 1).all():
        return array[wanted[0], columns[0] : columns[-1] + 1]
    out = np.empty((len(range(array.shape[0])[wanted[0]]), len(columns)), array.dtype)
    chunk_of = columns // array.chunks[1]
    for chunk in np.unique(chunk_of):
        inside = columns[chunk_of == chunk]
        span = array[wanted[0], inside.min() : inside.max() + 1]
        out[:, chunk_of == chunk] = span[:, inside - inside.min()]
    return out
