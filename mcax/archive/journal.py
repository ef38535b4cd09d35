"""A task of a run: score a chunk, write its shard, and record that it is done, in that order.

A chunk's *record* holds its scores. A resumed run reads those, and computes only the other chunks.
"""

import io
import zipfile
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from mcax.archive.identity import is_reproducible
from mcax.archive.storage import arrays, layout
from mcax.archive.storage.location import IO_THREADS, Location
from mcax.errors import ArchiveError
from mcax.kernels import Array
from mcax.scheduling.versions import local_mcax
from mcax.scheduling.workers import REACH_THE_PATH, this_worker
from mcax.scoring.fdr import Tally
from mcax.scoring.job import Chunk, Job
from mcax.scoring.merging import PartialScores
from mcax.scoring.tasks import Scored, done_chunk

_Cubes = list[tuple[Location, dict[str, Any]]]
"""The folder and the metadata of each cube of a run."""


def run_chunk(
    location: Location,
    run: dict[str, Any],
    client_mcax: tuple[str, str] | None,
    job: Job,
    chunk: Chunk,
    pieces: list[Scored] | None,
    *given: Array,
) -> PartialScores:
    """Do a chunk, unless an earlier run did. Only its scores leave the worker.

    On a cluster, a worker whose mcax is not `client_mcax` writes nothing, since a later run would
    trust it.
    """
    if client_mcax is not None and client_mcax != local_mcax():
        raise ArchiveError(f"The worker at {this_worker()} has another mcax.")
    record = location / layout.PARTS / _record_name(chunk)
    with location.plain_errors("write"):
        layout.Begun(location, run).check()
        cubes = _cubes_of(location, run)
        part = _decode_record(record.read(), job) if is_reproducible(run["identity"]) else None
        if part and _shards_intact(cubes, chunk, thorough=True):
            return part
        part, blocks = done_chunk(job, chunk, pieces, *given)
        for (folder, document), block in zip(cubes, blocks, strict=False):
            arrays.write_shard(folder, document, chunk.at, block)
        record.write(_encode_record(part, job))
    return part


def check_arrived(location: Location, run: dict[str, Any], job: Job, *, thorough: bool) -> None:
    """Refuse to finish a run unless this process sees every chunk's record and whole shard.

    A worker may have written to a copy of its own at the same path. Shards are read in full only if
    `thorough`.
    """
    cubes = _cubes_of(location, run)
    has_record = recorded(location)

    def has_arrived(chunk: Chunk) -> bool:
        return has_record(chunk) and _shards_intact(cubes, chunk, thorough=thorough)

    chunks = job.chunks() if cubes else []
    with ThreadPoolExecutor(IO_THREADS) as pool:
        lost = len(chunks) - sum(pool.map(has_arrived, chunks))
    if lost:
        raise ArchiveError(
            f"{location.name!r} is left unfinished: {lost:,} of its {len(chunks):,} chunks were "
            f"computed, but are missing or damaged as this machine sees it. {REACH_THE_PATH} The "
            "same command then finishes it."
        )


def recorded(location: Location) -> Callable[[Chunk], bool]:
    """Return a function that tells whether a chunk has a record by now."""
    records = set((location / layout.PARTS).children())
    return lambda chunk: _record_name(chunk) in records


def _record_name(chunk: Chunk) -> str:
    return f"{chunk.sort}-{chunk.pairs_name}.npz"


def _cubes_of(location: Location, run: dict[str, Any]) -> _Cubes:
    cubes = []
    for folder in (location / name for name in run["cubes"]):
        document = layout.document(folder / layout.ROOT)
        if document is None:
            raise layout.damaged(folder, "the metadata of its correlations is gone", mendable=False)
        cubes.append((folder, document))
    return cubes


def _shards_intact(cubes: _Cubes, chunk: Chunk, *, thorough: bool) -> bool:
    """Read a chunk's shards back: after a power cut, its record may be there without them."""
    for folder, document in cubes:
        file = folder / arrays.chunk_keys(document, (*chunk.at, slice(None), slice(None)))[0]
        if arrays.fault_of(file, document, file.size() or 0, thorough=thorough):
            return False
    return True


def _record_kind(job: Job) -> list[float]:
    """Return what decides a record's pairs and columns. It differs if `r` is already computed."""
    return [job.streaming, job.describes_last, *job.thresholds.values()]


def _encode_record(part: PartialScores, job: Job) -> bytes:
    # Two record arrays and not thirty plain ones, which would take longer than scoring does.
    rows = np.rec.fromarrays(list(part.rows.values()), names=list(part.rows))
    tallies: dict[str, Any] = {name: np.stack(tally) for name, tally in part.tallies.items()}
    buffer = io.BytesIO()
    np.savez(buffer, rows=rows, counts=[part.triples, part.has_p], way=_record_kind(job), **tallies)
    return buffer.getvalue()


def _decode_record(content: bytes | None, job: Job) -> PartialScores | None:
    """Return the scores in a record; None if it is absent, cut short, or of another kind of job."""
    if not content:
        return None
    try:
        with np.load(io.BytesIO(content)) as file:
            stored = dict(file)
    except (ValueError, EOFError, OSError, zipfile.BadZipFile):
        return None
    if list(stored.pop("way", ())) != _record_kind(job):
        return None
    rows = stored.pop("rows")
    triples, has_p = stored.pop("counts")
    # The rest are tallies, each stacked into one array of floats.
    tallies = {name: Tally(pair[0], pair[1].astype(np.int64)) for name, pair in stored.items()}
    columns = {name: rows[name] for name in rows.dtype.names}
    return PartialScores(columns, tallies, int(triples), bool(has_p))
