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
from mcax.analysis.graph import Stored, with_cubes
from mcax.archive import arrays, journal, layout
from mcax.archive.location import Location
from mcax.errors import ArchiveError, FileError
from mcax.scoring.table import COLUMNS, typed, with_outliers

ARCHIVE = "mcax_archive"
"""The key, in an opened Dataset's encoding, of the archive that it came from."""


@dataclass(frozen=True, eq=False)
class Archive:
    """A finished archive. Only its root document has been read."""

    location: Location
    attributes: dict[str, Any]
    members: dict[str, Any]

    @classmethod
    def at(cls, location: Location) -> Self:
        """Return the archive at a location, or raise an error that says why there is none."""
        with location.explained("read"):
            if found := layout.finished(location):
                place, root = found
                return cls(place, root["attributes"], layout.members_of(root, place))
            if state := progress_of(location):
                raise ArchiveError(
                    f"The archive {location.name!r} is unfinished: {state}. To finish it, run the "
                    "same `mcax run` command, or call save_archive as before."
                )
            if location.size() is None and not location.children():
                raise FileError(f"There is no archive {location.name!r}. `mcax run` makes one.")
            raise ArchiveError(f"{location.name!r} is not an mcax archive. `mcax run` makes one.")

    def __deepcopy__(self, memo: object) -> Self:
        return self

    def __repr__(self) -> str:
        return f"Archive({self.location.name!r})"

    @property
    def run(self) -> dict[str, Any]:
        """The parameters and digests of the run that wrote it."""
        return json.loads(self.attributes["run"])

    def variable(self, name: str) -> xr.Variable:
        """Return one array, unread."""
        if name not in self.members:
            raise arrays.damaged(self.location, f"it has no array {name!r}")
        return arrays.lazily(self.location / name, self.members[name])

    @cached_property
    def scores(self) -> pd.DataFrame:
        """The stored score table."""
        rows: dict[str, Any] = {
            name: self.variable(f"{layout.SCORES}/{name}").values for name in COLUMNS
        }
        rows = with_outliers(rows, self.variable("obs").values)
        return typed(rows, dict(self.members[layout.SCORES]["attributes"]))

    def verified(self) -> Self:
        """Return the archive if none of its files is missing."""
        with self.location.explained("read"):
            sizes = self.location.files()
        for name, member in self.members.items():
            for key in arrays.chunk_keys(member) if member["node_type"] == "array" else ():
                if not sizes.get(f"{name}/{key}"):
                    raise arrays.damaged(self.location, f"{name}/{key} is missing or empty")
        return self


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
        A folder, or an fsspec address such as ``s3://bucket/run.zarr``.
    storage_options
        For fsspec, such as an endpoint and keys.

    Returns
    -------
    xarray.Dataset
        The Dataset that was saved, lazy. A missing or damaged chunk raises `ArchiveError` when it
        is read. `query` gives the stored scores.

    Examples
    --------
    >>> import mcax
    >>> scores = mcax.save_archive(mcax.correlate(mcax.simulate()), "run.zarr")
    >>> mcax.open_archive("run.zarr").r.dims
    ('sort', 'pair', 'alpha', 'beta')
    """
    archive = Archive.at(Location.of(path, storage_options))
    stored = {name: archive.variable(name) for name in schema.FIELDS if name in archive.members}
    coordinates = {name: stored.pop(name).load() for name in schema.COORDINATES if name in stored}
    cubes: dict[str, xr.Variable] = {
        name: stored.pop(name) for name in ("r", "p") if name in stored
    }
    attrs = {k: v for k, v in archive.attributes.items() if k not in layout.OWN_ATTRIBUTES}
    inputs = xr.Dataset(stored, coordinates, attrs)
    inputs.encoding[ARCHIVE] = archive
    indexes = inputs.indexes
    return with_cubes(inputs, Stored(cubes, indexes["sort"], indexes["pair"]) if cubes else None)
