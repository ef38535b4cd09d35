"""`save_archive`: compute each chunk once, for both the archive and the scores."""

import hashlib
import json
import math
import os
import shutil
from collections.abc import Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mcax import __version__
from mcax.archive import claiming, integrity, journal, large_inputs, ownership
from mcax.archive.additions import storable
from mcax.archive.identity import identity_of, is_reproducible, why_not_reproducible
from mcax.archive.opening import result_in
from mcax.archive.queries import why_not_tested
from mcax.archive.reading import Archive
from mcax.archive.storage import arrays, layout
from mcax.archive.storage.location import IO_THREADS, Location
from mcax.archive.storage.locking import locked
from mcax.archive.stored_scores import default_top
from mcax.correlation import schema
from mcax.correlation.checking import checked
from mcax.correlation.lazy_graph import same_cubes, without_cubes
from mcax.correlation.methods import method_of
from mcax.correlation.pairs.coordinates import PAIR_NAMES, has_all_pairs
from mcax.correlation.schema import cubes_of
from mcax.correlation.study import Study
from mcax.errors import ArchiveError, InputError, notify, size_text
from mcax.limits import check_integer
from mcax.scheduling.execution import active_client
from mcax.scheduling.versions import local_mcax
from mcax.scoring import task_graph
from mcax.scoring.job import Job, count_triples
from mcax.scoring.merging import PartialScores
from mcax.scoring.score import NO_P_VALUES, check_tests, finished
from mcax.scoring.score_columns import REWIRING, has_rewiring, was_run
from mcax.scoring.score_options import ScoreOptions
from mcax.scoring.task_size import fitted_to_memory
from mcax.sensitivity import verdict_columns as verdicts
from mcax.sensitivity.triple_verdicts import explained

# Past this many pairs, their names are only stored if they are not simply all pairs.
_MOST_LABELS = 2**21
# The share of a cube's size that it takes on disk. Half of it lies outside the triangle and
# compresses to nothing, and the rest is almost random bits.
_COMPRESSED = 0.59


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
    rank_by: str | None = None,
    storage_options: Mapping[str, Any] | None = None,
    progress: bool = True,
    explain: int = verdicts.DEFAULT_TOP,
    tests: str | Iterable[str] | None = None,
) -> pd.DataFrame:
    """Compute, score and store a result. After an interruption, the same call finishes the job.

    On a finished archive, it checks every file, mends those that are damaged, and returns the
    stored scores.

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
        Replace the archive at `path`, once the new one is whole. A file that no archive wrote is
        never touched: if it is in the way, the call is refused.
    level, fdr, min_r, top, seed, tests
        As for `score`. Past two million triples, `top` is 1,000 unless given.
    rank_by
        ``"rewiring"`` orders the scores by ``p_rewiring``, and so decides which the `top` are.
    storage_options
        For fsspec, such as an endpoint and keys. They are never stored.
    progress
        Show a progress bar on stderr.
    explain
        For how many of the best rewired triples to store what `explain` says; 0 for none.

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
    # 1. Refuse what cannot be stored, before anything is written.
    result = storable(checked(result))
    location = Location.of(path, storage_options)
    check_integer("explain", explain, 0)
    if top is None:
        top = default_top(result, tests)
        if top is not None:
            notify(
                f"Of {count_triples(result):,} triples the best {top:,} are kept. Set `top` "
                "(--top) for more."
            )
    if callable(rank_by):
        raise InputError(
            "An archive is ranked by 'rewiring' or by default. Give a function to score."
        )
    options = ScoreOptions(level, fdr, min_r, top, seed, rank_by, tests)
    check_tests(result, options, is_chosen=tests is not None)
    cubes = [] if scores_only else cubes_of(result.attrs)
    claiming.check_path(location, result.variables, cubes, overwrite)
    with location.plain_errors("write"):
        if not location.children():  # Before the folder is made, so that a refusal leaves none.
            _check_room(location, result, cubes)
    identity = identity_of(result, options, scores_only)
    if scores_only and not is_reproducible(identity):
        lost, _ = why_not_reproducible(identity)
        raise InputError(
            f"An archive cannot hold {lost}, so it could not recompute a triple. "
            "Store the correlations too: leave out scores_only."
        )
    with location.plain_errors("write"):
        # 2. A finished run answers from its files. It takes no lock, so it may be read-only.
        archive = None if overwrite else claiming.finished_run(location, identity)
        if archive:
            scores = _scores_once_mended(archive, location, result)
            if scores is not None:
                return scores
            overwrite = True

        # 3. Plan the work.
        job = Job.of(result, options, keeps_blocks=not scores_only)
        run = {
            "format_version": schema.FORMAT_VERSION,
            "mcax_version": __version__,
            "identity": identity,
            "cubes": cubes,
            "units": len(job.chunks()),
        }
        # Before the lock makes the folder, so that a refusal for memory leaves none.
        job = fitted_to_memory(_reading_from(location, run, result, job))

        # 4. Take the path, do the chunks that are not yet done, and write the root last.
        with locked(location) as check_lock:
            archive = claiming.finished_meanwhile(location, identity, overwrite)
            if archive:
                return archive.scores
            place = claiming.claim(location, run, overwrite)
            if place != location:  # It is a replacement.
                job = _reading_from(place, run, result, job)
            written = _begin(place, result, run)
            part = _run_chunks(place, result, run, job, progress)
            scores = finished(part, result, job)
            if not part.has_p:
                notify(NO_P_VALUES)
                scores = scores.iloc[:0]
            score_arrays = _score_arrays(result, scores) | _verdict_arrays(result, scores, explain)
            check_lock()
            _finish(place, result, run, written, score_arrays, scores.attrs)
            if place != location:
                claiming.promote(location)
    return scores


def _scores_once_mended(
    archive: Archive, location: Location, result: xr.Dataset
) -> pd.DataFrame | None:
    """Return the scores of a run that is already finished; None if it must be done again."""
    damage = integrity.damage_of(archive, thorough=True)
    if not is_reproducible(archive.run):  # Then only the values tell whether it is the same run.
        if damage:
            raise layout.damaged(location, integrity.in_words(damage), mendable=False)
        if not same_cubes(result, result_in(archive)):
            raise claiming.another_run(location, [why_not_reproducible(archive.run)[1]])
    if not integrity.can_mend(damage):
        notify(f"{location.name!r} is damaged ({integrity.in_words(damage)}), and is made again.")
        return None
    if damage:
        with locked(location):
            integrity.mend(archive, damage, result)
        notify(f"{location.name!r} was damaged ({integrity.in_words(damage)}), and is now mended.")
    scores = archive.scores
    # An archive of mcax 0.1 lacks the rewiring test, which this call would have run.
    expects_rewiring = was_run(scores, "rewiring") and not method_of(result.attrs).has_own_p
    if expects_rewiring and not has_rewiring(scores):
        notify(why_not_tested(scores, archive.attributes))
    if layout.WORK in location.children():
        with suppress(OSError), locked(location):  # It may be read-only, or being replaced.
            claiming.tidy(location)
    return scores


def _reading_from(place: Location, run: dict[str, Any], result: xr.Dataset, job: Job) -> Job:
    """Return the job, with tasks that read its large inputs from the archive begun at a place."""
    study = Study.of(large_inputs.reading_from(layout.Begun(place, run), result))
    return replace(job, study=replace(study, room=job.study.room))


def _check_room(location: Location, result: xr.Dataset, cubes: list[str], share: float = 1) -> None:
    """Refuse a run if the disk cannot take the `share` of its cubes that is still to be written."""
    if not location.is_local:
        return
    needed = _COMPRESSED * share * sum(result.variables[name].nbytes for name in cubes)
    path = Path(location.url)
    nearest = next(folder for folder in (path, *path.parents) if folder.exists())
    free = shutil.disk_usage(nearest).free
    if needed > free:
        raise ArchiveError(
            f"{location.name!r} would need about {size_text(needed)} on disk, and "
            f"{size_text(free)} is free. Store no correlations with scores_only=True "
            "(--scores-only), or choose fewer with --variables, --pairs, --sort or --most-variable."
        )


def _begin(place: Location, result: xr.Dataset, run: dict[str, Any]) -> dict[str, Any]:
    """Write what tasks need to find, and return the metadata of the inputs among that."""
    _check_room(place, result, run["cubes"], 1 - layout.chunks_done(place) / run["units"])
    if (place / layout.RUN).size() is None:
        (place / layout.RUN).write(json.dumps(run).encode(), durable=True)
    # A shard holds one task's pairs, in inner chunks that can be read alone and must divide it.
    pairs = result.sizes["pair"]
    step = schema.pairs_per_chunk(result.attrs["resolution"])
    inner = min(pairs, schema.PAIRS_PER_READ if step >= schema.PAIRS_PER_READ else 1)
    shard = min(step, math.ceil(pairs / inner) * inner)
    for name in run["cubes"]:
        if not (place / name / layout.ROOT).size():
            arrays.create_cube(place / name, result.variables[name], inner, shard)
    return large_inputs.write_inputs(place, result)


def _run_chunks(
    place: Location, result: xr.Dataset, run: dict[str, Any], job: Job, progress: bool
) -> PartialScores:
    """Do every chunk that is not yet done, and make sure that what workers wrote has arrived."""
    if not is_reproducible(run["identity"]):
        ownership.remove_part(place, layout.PARTS)  # Every shard must be written again.
    on_cluster = active_client() is not None
    resumed = layout.chunks_done(place) > 0
    task = partial(journal.run_chunk, place, run, local_mcax() if on_cluster else None)
    part = task_graph.run(result, job, task, progress, journal.recorded(place))
    # An older shard was checked by a worker, which may have looked at a copy.
    journal.check_arrived(place, run, job, thorough=on_cluster and resumed)
    return part


def _score_arrays(result: xr.Dataset, scores: pd.DataFrame) -> dict[str, xr.Variable]:
    """Return each column of the scores as an array, by its name in the archive."""
    untested = REWIRING if method_of(result.attrs).has_own_p else {}
    columns = {name: column.to_numpy() for name, column in scores.items() if name not in untested}
    # Observations' names may be numbers, and zarr's strings have no gaps.
    outliers = ["" if name is None else str(name) for name in scores.outlier]
    columns["outlier"] = np.array(outliers, object)
    return {f"{layout.SCORES}/{name}": xr.Variable("triple", columns[name]) for name in columns}


def _verdict_arrays(result: xr.Dataset, scores: pd.DataFrame, top: int) -> dict[str, xr.Variable]:
    """Return the verdicts as arrays beside the scores; none if no triple gets one."""
    best = verdicts.best_rewired(scores, top)
    if best.empty:
        return {}
    judged = explained(result, best)
    stored = {}
    for name in verdicts.STORED:
        is_text = verdicts.VERDICT[name].dtype is object
        values = np.full(len(scores), "" if is_text else np.nan, object if is_text else float)
        values[scores.index.get_indexer(judged.index)] = judged[name]
        # The seed and the doubts are stored once, with z.
        facts = judged.attrs["explained"] if name == "z" else {}
        stored[f"{layout.SCORES}/{name}"] = xr.Variable("triple", values, facts)
    return stored


def _finish(
    place: Location,
    result: xr.Dataset,
    run: dict[str, Any],
    written: dict[str, Any],
    score_arrays: dict[str, xr.Variable],
    score_attrs: Mapping[Any, Any],
) -> None:
    """Write every array that is not yet `written`, flush all files, and then write the root."""
    members = {str(name): variable for name, variable in without_cubes(result).variables.items()}
    marks: dict[str, Any] = {layout.ALL_PAIRS: 1} if has_all_pairs(result) else {}
    if marks and result.sizes["pair"] > _MOST_LABELS:
        members = {name: variable for name, variable in members.items() if name not in PAIR_NAMES}
    else:
        marks["coordinates"] = "x y"  # So that plain xarray takes them for labels.
    members |= score_arrays
    if "table" not in written:
        large_inputs.clear_for(place, "table")  # An earlier try may have written it in tiles.

    def document_of(name: str) -> Any:
        return written.get(name) or arrays.write(place / name, members[name])

    with ThreadPoolExecutor(1 if place.is_local else IO_THREADS) as pool:
        documents = dict(zip(members, pool.map(document_of, members), strict=True))
    documents |= {name: layout.document(place / name / layout.ROOT) for name in run["cubes"]}
    documents[layout.SCORES] = layout.write_group(place / layout.SCORES, score_attrs, {})
    ownership.remove_half_written(place)
    keys = ownership.written_keys(place)
    place.flush(keys)

    attributes = result.attrs | {
        "format_version": schema.FORMAT_VERSION,
        "fingerprint": run["identity"]["digests"]["input"],
        "run": json.dumps(run["identity"]),
        **marks,
    }
    if not is_reproducible(run["identity"]):  # Only its values tell it from another such run.
        digest = hashlib.sha256()
        for key in sorted(key for key in keys if key.partition("/")[0] in run["cubes"]):
            digest.update((place / key).read() or b"")
        attributes[layout.CUBES_DIGEST] = digest.hexdigest()
    layout.write_group(place, attributes, documents)
    ownership.remove_journal(place)
