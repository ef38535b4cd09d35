"""The scores of a result: those that its archives hold, or that an archive of it would hold."""

from collections.abc import Iterable, Sequence
from typing import Any

import pandas as pd
import xarray as xr

from mcax.archive.opening import result_in
from mcax.archive.reading import Archive
from mcax.correlation.lazy_graph import same_cubes
from mcax.correlation.origins import Origin, origins_of, proven_origins
from mcax.correlation.pairs.coordinates import has_all_pairs
from mcax.errors import ArchiveError
from mcax.scoring import task_graph
from mcax.scoring.job import Job, count_triples, is_long
from mcax.scoring.score import NoPValuesError, finished, score
from mcax.scoring.score_options import FULL_TABLE, THRESHOLDS, ScoreOptions
from mcax.scoring.task_size import fitted_to_memory
from mcax.scoring.tasks import score_chunk

# How many scores a huge run keeps: more than anyone reads, and few enough to describe quickly.
DEFAULT_TOP = 1000


def default_top(result: xr.Dataset, tests: str | Iterable[str] | None = None) -> int | None:
    """Return how many scores an archive keeps unless it is told; None for all."""
    is_large = count_triples(result) > FULL_TABLE or is_long(result, ScoreOptions(tests=tests))
    return DEFAULT_TOP if is_large else None


def default_scores(result: xr.Dataset) -> pd.DataFrame:
    """Return the scores that `save_archive` would store by default: none without p-values."""
    options = ScoreOptions(top=default_top(result))
    job = fitted_to_memory(Job.of(result, options, keeps_blocks=False))
    part = task_graph.run(result, job, score_chunk, progress=True)
    scores = finished(part, result, job)
    return scores if part.has_p else scores.iloc[:0]


def stored_scores(result: xr.Dataset, part: xr.Dataset | None = None) -> pd.DataFrame | None:
    """Return the scores of a checked result, cut to its triples or to those of a `part` of it.

    Returns None if it came from no archive, or has been edited. Joined runs are scored again,
    since a q-value counts every triple of the whole.
    """
    proven = proven_origins(result)
    origins = proven or origins_of(result)
    archives = [origin.archive for origin in origins if origin.archive]
    if not archives:
        return None
    if _is_of_one_archive(origins, result):
        table = (
            _scores_in(archives[0], part)
            if proven or _has_same_values(result, archives[0])
            else None
        )
    elif proven:
        table = _cached_join_scores(result, archives, origins[0])
    else:
        table = _join_scores(result, archives)
    return None if table is None else rows_within(result if part is None else part, table)


def stored_verdicts(result: xr.Dataset) -> pd.DataFrame | None:
    """Return the verdicts of the one archive that a checked result is proved to come from."""
    origins = proven_origins(result)
    archive = origins[0].archive if origins else None
    if not archive or not _is_of_one_archive(origins or (), result):
        return None
    archive.check_current()
    return archive.verdicts


def _is_of_one_archive(origins: Sequence[Origin], result: xr.Dataset) -> bool:
    """Tell whether a result is one archive or a part of it, and no join of several."""
    roots = {origin.archive and origin.archive.seal.root for origin in origins}
    return len(roots) == 1 and _covers(origins[0].inputs, result)


def rows_within(result: xr.Dataset, table: pd.DataFrame) -> pd.DataFrame:
    """Return the rows of a score table whose triples a result holds."""
    table = table[table["sort"].isin(result.indexes["sort"])]
    if has_all_pairs(result):
        return table
    pairs = pd.MultiIndex.from_arrays([result.variables[name].values for name in "xy"])
    return table[pd.MultiIndex.from_frame(table[["x", "y"]]).isin(pairs)]


def _scores_in(archive: Archive, part: xr.Dataset | None) -> pd.DataFrame:
    """Return an archive's scores; for a `part` that is one triple, no more than its row."""
    if part is None or part.sizes["sort"] * part.sizes["pair"] > 1:
        return archive.scores
    return archive.scores_of(*(part.variables[name].values.item() for name in ("sort", "x", "y")))


def _covers(inputs: xr.Dataset, result: xr.Dataset) -> bool:
    """Tell whether a result has the observations of these inputs, and no triple beyond theirs."""
    for dim in ("sort", "pair"):
        held, asked = inputs.indexes[dim], result.indexes[dim]
        if not held.equals(asked) and held.get_indexer(asked).min() < 0:
            return False
    return inputs.indexes["obs"].equals(result.indexes["obs"])


def _has_same_values(result: xr.Dataset, archive: Archive) -> bool:
    """Compare values whose origin cannot be proved, such as loaded ones, with the archive's."""
    try:
        saved = result_in(archive).sel({dim: result.indexes[dim] for dim in ("sort", "pair")})
        return same_cubes(result, saved)
    except ArchiveError:
        if result.variables["r"].chunks is not None:
            raise
        return False  # Values in memory are still of use without their archive.


def _cached_join_scores(
    result: xr.Dataset, archives: list[Archive], origin: Origin
) -> pd.DataFrame | None:
    """Score a join once, and not again for each plot of it."""
    for archive in archives:
        archive.check_current()
    name = result.variables["r"].data.name  # Dask's token, which changes with any edit.
    labels = result.indexes["obs"]
    last = origin.last_join
    if last.get("name") != name or not labels.equals(last["labels"]):
        last.update(name=name, labels=labels, scores=_join_scores(result, archives))
    return last["scores"]


def _join_scores(result: xr.Dataset, archives: list[Archive]) -> pd.DataFrame | None:
    """Score joined runs with their thresholds, if they share them. Each brings its `top` rows."""
    runs = [archive.run for archive in archives]
    thresholds: dict[str, Any] = {name: runs[0].get(name) for name in (*THRESHOLDS, "tests")}
    if any(run.get(name) != value for run in runs for name, value in thresholds.items()):
        return None
    top = min(sum(run["top"] or FULL_TABLE for run in runs), FULL_TABLE)
    if all(run.get("rank_by") for run in runs):
        thresholds["rank_by"] = runs[0]["rank_by"]
    try:
        return score(result, top=top if top < count_triples(result) else None, **thresholds)
    except NoPValuesError:
        return None
