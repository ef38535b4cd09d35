"""A task of a run: score a chunk, write its shard, and record that it is done, in that order."""

import io
import zipfile
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from mcax.archive.identity import fixes_the_values
from mcax.archive.storage import arrays, layout
from mcax.archive.storage.location import Location
from mcax.errors import ArchiveError
from mcax.kernels import Array
from mcax.scheduling.versions import own_mcax
from mcax.scheduling.workers import REACH_THE_PATH, this_worker
from mcax.scoring.fdr import Tally
from mcax.scoring.job import Chunk, Job
from mcax.scoring.merging import PartialScores
from mcax.scoring.tasks import Scored, done_chunk

_THREADS = 8  # Object storage is slow to answer.


def run_chunk(
    location: Location,
    run: dict[str, Any],
    mcax: tuple[str, str] | None,
    job: Job,
    chunk: Chunk,
    pieces: list[Scored] | None,
    *given: Array,
) -> PartialScores:
    """Do a chunk, unless an earlier run did. Only its scores leave the worker.

    On a cluster, `mcax` is the client's. A worker that has another writes nothing, since a later
    run would trust it.
    """
    if mcax is not None and mcax != own_mcax():
        raise ArchiveError(f"The worker at {this_worker()} has another mcax.")
    record = location / layout.PARTS / _record_name(chunk)
    with location.explained("write"):
        layout.Begun(location, run).check()
        cubes = [(location / name, _metadata(location / name)) for name in run["cubes"]]
        part = _decoded(record.read(), job) if fixes_the_values(run["identity"]) else None
        if part and all(_intact(*cube, chunk) for cube in cubes):
            return part
        part, blocks = done_chunk(job, chunk, pieces, *given)
        for cube, block in zip(cubes, blocks, strict=False):
            arrays.write_shard(*cube, chunk.at, block)
        record.write(_encoded(part, job))
    return part


def check_arrived(location: Location, run: dict[str, Any], job: Job, *, thorough: bool) -> None:
    """Refuse to finish a run unless this process sees every chunk's record and whole shard.

    A worker may have written to a copy of its own at the same path. Shards are read in full only if
    `thorough`.
    """
    cubes = [(location / name, _metadata(location / name)) for name in run["cubes"]]
    has_record = recorded(location)

    def has_arrived(chunk: Chunk) -> bool:
        return has_record(chunk) and all(_intact(*cube, chunk, thorough=thorough) for cube in cubes)

    chunks = job.chunks() if cubes else []
    with ThreadPoolExecutor(_THREADS) as pool:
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


def _metadata(cube: Location) -> dict[str, Any]:
    if (document := layout.document(cube / layout.ROOT)) is None:
        raise layout.damaged(cube, "the description of its correlations is gone", mendable=False)
    return document


def _intact(
    cube: Location, document: dict[str, Any], chunk: Chunk, *, thorough: bool = True
) -> bool:
    """Read a shard back: a machine that lost power may have kept the record and not the data."""
    file = cube / arrays.chunk_keys(document, (*chunk.at, slice(None), slice(None)))[0]
    return not arrays.fault_of(file, document, file.size() or 0, thorough=thorough)


def _way_of(job: Job) -> list[float]:
    """Return what decides a record's pairs and columns. It differs if `r` is already computed."""
    return [job.streaming, job.describes_last, *job.levels.values()]


def _encoded(part: PartialScores, job: Job) -> bytes:
    # Two record arrays and not thirty plain ones, which would take longer than scoring does.
    rows = np.rec.fromarrays(list(part.rows.values()), names=list(part.rows))
    tallies: dict[str, Any] = {name: np.stack(tally) for name, tally in part.tallies.items()}
    buffer = io.BytesIO()
    np.savez(buffer, rows=rows, counts=[part.triples, part.has_p], way=_way_of(job), **tallies)
    return buffer.getvalue()


def _decoded(content: bytes | None, job: Job) -> PartialScores | None:
    if not content:
        return None
    try:
        with np.load(io.BytesIO(content)) as file:
            stored = dict(file)
    except (ValueError, EOFError, OSError, zipfile.BadZipFile):
        return None
    if list(stored.pop("way", ())) != _way_of(job):
        return None
    rows, (triples, has_p) = stored.pop("rows"), stored.pop("counts")
    tallies = {name: Tally(both[0], both[1].astype(np.int64)) for name, both in stored.items()}
    return PartialScores(
        {name: rows[name] for name in rows.dtype.names}, tallies, int(triples), bool(has_p)
    )
