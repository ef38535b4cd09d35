"""`save_archive`: compute each chunk once, for both the archive and the scores."""

import json
import os
import shutil
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mcax import __version__
from mcax.analysis import schema
from mcax.analysis.selection import without_cubes
from mcax.archive import arrays, claiming, journal, layout
from mcax.archive.identity import identity_of
from mcax.archive.location import Location
from mcax.archive.locking import locked
from mcax.archive.reading import Archive
from mcax.errors import ArchiveError, InputError, notify, size_text
from mcax.scoring import graph
from mcax.scoring.options import FULL_TABLE, Options
from mcax.scoring.scores import NO_P_VALUES, finished

DEFAULT_TOP = 1000
_COMPRESSED = 0.59  # Half of a cube lies outside the triangle; the rest is all but random bits.


def save_archive(
    result: xr.Dataset,
    path: str | os.PathLike[str],
    *,
    scores_only: bool = False,
    overwrite: bool = False,
    level: float = 0.05,
    fdr: float = 0.05,
    min_r: float = 0.1,
    top: int | None = None,
    seed: int = 0,
    storage_options: Mapping[str, Any] | None = None,
    progress: bool = True,
) -> pd.DataFrame:
    """Compute, score and store a result. After an interruption, the same call finishes the job.

    Parameters
    ----------
    result
        From `correlate` or `open_archive`.
    path
        A folder, or an fsspec address such as ``s3://bucket/run.zarr``.
    scores_only
        Store the input and the scores, and no correlations. The opened archive computes them
        on demand.
    overwrite
        Replace what is at `path`, once the new archive is whole. Files that are no part of an
        archive are left where they are.
    level, fdr, min_r, top, seed
        As for `score`. Past two million triples, `top` is 1,000 unless given.
    storage_options
        For fsspec, such as an endpoint and keys. They are never stored.
    progress
        Show a progress bar on stderr.

    Returns
    -------
    pandas.DataFrame
        The score table, as `score` returns it.

    Examples
    --------
    >>> import mcax
    >>> scores = mcax.save_archive(mcax.correlate(mcax.simulate()), "run.zarr")
    >>> int(scores.opposing.sum())
    1
    """
    result = schema.checked(result)
    location = Location.of(path, storage_options)
    own = result.attrs["method"] == schema.FUNCTION
    if scores_only and own:
        raise InputError(
            "An archive cannot hold your function, so it could not recompute a triple. "
            "Store the correlations too: leave out scores_only."
        )
    if top is None and (triples := graph.count_triples(result)) > FULL_TABLE:
        top = DEFAULT_TOP
        notify(f"Of {triples:,} triples the best {top:,} are kept. Set `top` (--top) for more.")
    options = Options(level, fdr, min_r, top, seed)
    cubes = [] if scores_only else ["r", "p"][: 1 + own]
    cube_bytes = sum(result.variables[name].nbytes for name in cubes)
    with location.explained("write"):
        claiming.check_not_foreign(location, overwrite)
        if not location.children():  # Before the folder is made, so that a refusal leaves none.
            check_room(location, cube_bytes)
    job = graph.job_of(result, options, keeps_blocks=not scores_only)
    run: dict[str, Any] = {
        "format_version": schema.FORMAT_VERSION,
        "mcax_version": __version__,
        "identity": identity_of(result, options, scores_only),
        "cubes": cubes,
        "units": result.sizes["sort"] * len(graph.pair_slices(job)),
    }
    with location.explained("write"), locked(location) as check_lock:
        if (place := claiming.claim(location, run, overwrite)) is None:
            return Archive.at(location).verified().scores
        check_room(location, cube_bytes * (1 - journal.units_done(place) / run["units"]))
        _begin(place, result, run)
        part = graph.run(result, job, partial(journal.run_unit, place, run), progress)
        scores = finished(part, result, job)
        if not part.has_p:
            notify(NO_P_VALUES)
            scores = scores.iloc[:0]
        check_lock()
        _finish(place, result, run, scores)
        if place != location:
            claiming.promote(location)
    return scores


def check_room(location: Location, cube_bytes: float) -> None:
    """Refuse correlations of this uncompressed size if the disk cannot take them."""
    if not location.is_local:
        return
    needed = _COMPRESSED * cube_bytes
    folder = next(f for f in (Path(location.url), *Path(location.url).parents) if f.exists())
    if needed > (free := shutil.disk_usage(folder).free):
        raise ArchiveError(
            f"{location.name!r} would need about {size_text(needed)} on disk, and "
            f"{size_text(free)} is free. Store no correlations with scores_only=True "
            "(--scores-only), or choose fewer with --variables, --pairs, --sort or --most-variable."
        )


def _begin(place: Location, result: xr.Dataset, run: dict[str, Any]) -> None:
    if (place / layout.RUN).size() is None:
        (place / layout.RUN).write(json.dumps(run).encode())
    pairs = result.sizes["pair"]
    step = schema.pairs_per_chunk(result.attrs["resolution"])
    inner = min(pairs, schema.PAIRS_PER_READ if step >= schema.PAIRS_PER_READ else 1)
    shard = min(step, -(-pairs // inner) * inner)
    for name in run["cubes"]:
        if not (place / name / layout.ROOT).size():
            arrays.create_cube(place / name, result.variables[name], inner, shard)


def _finish(place: Location, result: xr.Dataset, run: dict[str, Any], scores: pd.DataFrame) -> None:
    inputs = {k: v for k, v in without_cubes(result).variables.items() if k in schema.FIELDS}
    columns = {name: column.to_numpy() for name, column in scores.items()}
    columns["outlier"] = np.array(["" if v is None else str(v) for v in scores.outlier], object)
    members = {str(name): variable for name, variable in inputs.items()}
    members |= {f"{layout.SCORES}/{name}": xr.Variable("triple", v) for name, v in columns.items()}
    threads = 1 if place.is_local else 8  # Object storage is slow to answer.
    with ThreadPoolExecutor(threads) as pool:
        written = pool.map(arrays.write, [place / name for name in members], members.values())
        documents: dict[str, Any] = dict(zip(members, written, strict=True))
    documents |= {name: layout.document(place / name / layout.ROOT) for name in run["cubes"]}
    documents[layout.SCORES] = layout.write_group(place / layout.SCORES, scores.attrs, {})
    for key in place.files() if place.is_local else ():
        if layout.is_leftover(key):
            (place / key).remove()
    attributes = result.attrs | {
        "format_version": schema.FORMAT_VERSION,
        "fingerprint": run["identity"]["digests"]["input"],
        "run": json.dumps(run["identity"]),
        "coordinates": "x y",
    }
    layout.write_group(place, attributes, documents)
    (place / layout.WORK).remove()
