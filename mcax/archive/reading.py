"""`open_archive`: the same lazy Dataset again, and what else an archive can tell."""

import json
import os
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import pandas as pd
import xarray as xr

from mcax.analysis import schema
from mcax.analysis.graph import result_of
from mcax.analysis.origins import Origin
from mcax.archive import journal, ownership
from mcax.archive.storage import arrays, layout
from mcax.archive.storage.location import Location
from mcax.errors import ArchiveError, FileError
from mcax.scoring.table import COLUMNS, REQUIRED_COLUMNS, typed, with_outliers


@dataclass(frozen=True, eq=False)
class Archive:
    """A finished archive. Only its root document has been read."""

    seal: layout.Seal
    attributes: dict[str, Any]
    members: dict[str, Any]

    @classmethod
    def at(cls, location: Location) -> Self:
        """Return the archive at a location, or raise an error that says why there is none."""
        location = location.unzipped()
        with location.explained("read"):
            if found := layout.finished(location):
                seal, root, place = found, json.loads(found.root), found.location
                scores = {layout.SCORES: layout.members_of(root, place)[layout.SCORES]}
                return cls(seal, root["attributes"], ownership.own_members(root, place) | scores)
            if state := progress_of(location):
                raise ArchiveError(
                    f"The archive {location.name!r} is unfinished: {state}. To finish it, run the "
                    "same `mcax run` command, or call save_archive as before."
                )
            if location.size() is None and not location.children():
                raise FileError(f"There is no archive {location.name!r}. `mcax run` makes one.")
            if layout.is_result(layout.document(location / layout.ROOT) or {}):
                raise ArchiveError(
                    f"{location.name!r} is not an mcax archive, but a result that xarray's to_zarr "
                    "wrote. Open it with xarray.open_zarr; mcax.save_archive makes an archive."
                )
            raise ArchiveError(f"{location.name!r} is not an mcax archive. `mcax run` makes one.")

    def __deepcopy__(self, memo: object) -> Self:
        return self

    def __repr__(self) -> str:
        return f"Archive({self.location.name!r})"

    @property
    def location(self) -> Location:
        """Where its files lie."""
        return self.seal.location

    @cached_property
    def run(self) -> dict[str, Any]:
        """The parameters and digests of the run that wrote it."""
        return json.loads(self.attributes["run"])

    def variable(self, name: str) -> xr.Variable:
        """Return one array, unread."""
        if name not in self.members:
            raise layout.damaged(self.location, f"it has no array {name!r}", mendable=False)
        return arrays.lazily(self.seal, name, self.members[name])

    @property
    def scores(self) -> pd.DataFrame:
        """The stored score table."""
        self.check_current()
        return self._scores

    def check_current(self) -> None:
        """Refuse if the archive has been replaced since it was opened."""
        with self.location.explained("read"):
            self.seal.check(layout.SCORES)

    @cached_property
    def _scores(self) -> pd.DataFrame:
        stored = [name for name in COLUMNS if f"{layout.SCORES}/{name}" in self.members]
        rows: dict[str, Any] = {
            name: self.variable(f"{layout.SCORES}/{name}").values
            for name in dict.fromkeys([*REQUIRED_COLUMNS, *stored])
        }
        rows = with_outliers(rows, self.variable("obs").values)
        return typed(rows, dict(self.members[layout.SCORES]["attributes"]))

    def result(self) -> xr.Dataset:
        """Return the Dataset that was saved, having read only its labels."""
        stored = {name: self.variable(name) for name in schema.FIELDS if name in self.members}
        labels = {name: stored.pop(name).load() for name in schema.COORDINATES if name in stored}
        cubes = {name: stored.pop(name) for name in schema.LAZY if name in stored}
        attrs = {k: v for k, v in self.attributes.items() if k not in layout.OWN_ATTRIBUTES}
        return result_of(Origin(xr.Dataset(stored, labels, attrs), self, cubes))


def is_archive(location: Location) -> bool:
    """Tell whether a path is meant as an archive, be it whole, unfinished or absent."""
    location = location.unzipped()
    with location.explained("read"):
        exists = layout.finished(location) or progress_of(location)
    return bool(exists) or not location.is_local or location.name.rstrip("/").endswith(".zarr")


def progress_of(location: Location) -> str | None:
    """Say how far an unfinished run got, if there is one; a replacement counts."""
    for place in (location / layout.NEXT, location):
        if (run := layout.document(place / layout.RUN)) and not (place / layout.ROOT).size():
            layout.check_version(location, run["format_version"])
            done = min(journal.units_done(place), run["units"])
            return f"{done:,} of {run['units']:,} chunks ({done / run['units']:.0%}) are done"
    names = set(location.children())
    return "no chunk is done" if names and names <= {layout.WORK, layout.LOCK} else None


def open_archive(
    path: str | os.PathLike[str], *, storage_options: Mapping[str, Any] | None = None
) -> xr.Dataset:
    """Open a finished archive, reading only its labels.

    Parameters
    ----------
    path
        A folder, a zip file of one, or an fsspec address such as ``s3://bucket/run.zarr``.
    storage_options
        For fsspec, such as an endpoint and keys.

    Returns
    -------
    xarray.Dataset
        The Dataset that was saved, lazy. A missing or damaged chunk raises `ArchiveError` when it
        is read, and so does any read after the archive has been replaced. `query` gives the
        stored scores.

    Examples
    --------
    >>> import mcax
    >>> scores = mcax.save_archive(mcax.correlate(mcax.simulate()), "run.zarr")
    >>> mcax.open_archive("run.zarr").r.dims
    ('sort', 'pair', 'alpha', 'beta')
    """
    return Archive.at(Location.of(path, storage_options)).result()
