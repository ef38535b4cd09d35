"""A task of a run: write a shard, score it, and record that it is done, in that order."""

import io
import zipfile
from typing import Any

import numpy as np

from mcax.analysis import blocks
from mcax.archive.identity import fixes_the_values
from mcax.archive.storage import arrays, layout
from mcax.archive.storage.location import Location
from mcax.errors import ArchiveError
from mcax.kernels import Array
from mcax.scoring.fdr import Tally
from mcax.scoring.job import Job, Unit
from mcax.scoring.merging import PartialScores
from mcax.scoring.tasks import score_unit


def run_unit(
    location: Location,
    run: dict[str, Any],
    job: Job,
    unit: Unit,
    *given: Array,
) -> PartialScores:
    """Do a unit, unless an earlier run did. Only its scores leave the worker."""
    record = location / layout.PARTS / f"{unit.sort}-{unit.pairs_name}.npz"
    with location.explained("write"):
        if layout.document(location / layout.RUN) != run:
            raise ArchiveError(
                f"A worker does not find this run in {location.name!r}. Every worker must reach "
                "that path: use a shared file system or object storage."
            )
        cubes = [(location / name, _metadata(location / name)) for name in run["cubes"]]
        part = _decoded(record.read(), job) if fixes_the_values(run["identity"]) else None
        if part and all(_intact(*cube, unit) for cube in cubes):
            return part
        if cubes and not given:
            given = (blocks.correlations(job.study, unit.at),)
        for cube, block in zip(cubes, given, strict=False):
            arrays.write_shard(*cube, unit.at, block)
        part = score_unit(job, unit, *given)
        record.write(_encoded(part, job))
    return part


def _metadata(cube: Location) -> dict[str, Any]:
    if (document := layout.document(cube / layout.ROOT)) is None:
        raise layout.damaged(cube, "the description of its correlations is gone", mendable=False)
    return document


def _intact(cube: Location, document: dict[str, Any], unit: Unit) -> bool:
    """Read a shard back: a machine that lost power may have kept the record and not the data."""
    file = cube / arrays.chunk_keys(document, (*unit.at, slice(None), slice(None)))[0]
    return not arrays.fault_of(file, document, file.size() or 0, thorough=True)


def _way_of(job: Job) -> list[bool]:
    """Return what decides a record's pairs and columns. It differs if `r` is already computed."""
    return [job.streaming, job.describes_last]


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
