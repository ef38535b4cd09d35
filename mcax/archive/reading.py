"""A finished archive's scores, arrays and attributes. Reading them needs no xarray or numba."""

import json
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from mcax import __version__
from mcax.archive import ownership
from mcax.archive.storage import arrays, layout
from mcax.archive.storage.location import Location
from mcax.correlation.digits import Ruler, ruler_for, within_text
from mcax.errors import ArchiveError, FileError
from mcax.kernels import Array
from mcax.scoring.score_columns import COLUMNS, REQUIRED_COLUMNS, typed, with_outliers
from mcax.sensitivity import verdict_columns as verdicts

_TO_FINISH = "The same `mcax run` command finishes it, as does the same call of save_archive."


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
                raise ArchiveError(f"The archive {location.name!r} is unfinished: {state}")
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

    def read(self, name: str, *wanted: Any) -> Array:
        """Return one array, or an outer selection of it."""
        if name not in self.members:
            raise layout.damaged(self.location, f"it has no array {name!r}", mendable=False)
        return arrays.read(self.seal, name, self.members[name], wanted)

    def ruler(self, sort: str) -> Ruler:
        """Return how a sorting variable's values are written."""
        values = self.read("sort_values", self._sorts.get_loc(sort), slice(None))
        labels = self.read("label").tolist() if "label" in self.members else []
        texts = self.read("labels", slice(None), labels.index(sort)) if sort in labels else None
        return ruler_for(values, within_text(self.attributes), texts)

    @property
    def scores(self) -> pd.DataFrame:
        """The stored score table."""
        self.check_current()
        return self._scores

    @cached_property
    def verdicts(self) -> pd.DataFrame | None:
        """The names and the stored verdicts of the triples that have one; None if none has."""
        if (document := self.members.get(f"{layout.SCORES}/z")) is None:
            return None
        at = np.flatnonzero(~np.isnan(self.read(f"{layout.SCORES}/z")))
        names = ["sort", "x", "y"]
        rows = {
            name: self.read(f"{layout.SCORES}/{name}", at) for name in (*names, *verdicts.STORED)
        }
        table = verdicts.typed(rows | {"stands": rows["explained_by"] == ""}, pd.Index(at))
        table = pd.DataFrame({name: rows[name] for name in names}, at, dtype=object).join(table)
        table.attrs = {"explained": document["attributes"]}
        return table

    def check_current(self) -> None:
        """Refuse if the archive has been replaced since it was opened."""
        with self.location.explained("read"):
            self.seal.check(layout.SCORES)

    def scores_of(self, sort: str, x: str, y: str) -> pd.DataFrame:
        """Return one triple's row of the score table, if any. Of other chunks it reads names."""
        if "_scores" in vars(self):
            table = self.scores
            return table[(table["sort"] == sort) & (table.x == x) & (table.y == y)]
        document = self.members[f"{layout.SCORES}/x"]
        for key in arrays.chunk_keys(document):
            (chunk,) = arrays.slices_of(document, key)
            rows = np.arange(*chunk.indices(document["shape"][0]))
            for name, wanted in (("x", x), ("y", y), ("sort", sort)):
                if len(rows):
                    rows = rows[
                        self.read(f"{layout.SCORES}/{name}", chunk)[rows - chunk.start] == wanted
                    ]
            if len(rows):
                return self._rows(slice(rows[0], rows[0] + 1)).set_axis(rows[:1])
        return self._rows(slice(0))

    @cached_property
    def _sorts(self) -> pd.Index:
        return pd.Index(self.read("sort"))

    @cached_property
    def _scores(self) -> pd.DataFrame:
        return self._rows(slice(None))

    def _rows(self, wanted: slice) -> pd.DataFrame:
        stored = [name for name in COLUMNS if f"{layout.SCORES}/{name}" in self.members]
        rows: dict[str, Any] = {
            name: self.read(f"{layout.SCORES}/{name}", wanted)
            for name in dict.fromkeys([*REQUIRED_COLUMNS, *stored])
        }
        rows = with_outliers(rows, self.read("obs"))
        return typed(rows, dict(self.members[layout.SCORES]["attributes"]))


def is_archive(location: Location) -> bool:
    """Tell whether a path is meant as an archive, be it whole, unfinished or absent."""
    location = location.unzipped()
    with location.explained("read"):
        exists = layout.finished(location) or progress_of(location)
        if not exists and location.is_local and {"obs", "var"} <= set(location.children()):
            return False  # AnnData's zarr.
    return bool(exists) or not location.is_local or location.name.rstrip("/").endswith(".zarr")


def progress_of(location: Location) -> str | None:
    """Say how far an unfinished run or replacement got, if there is one, and how to finish it."""
    for place in (location / layout.NEXT, location):
        if (run := layout.document(place / layout.RUN)) and not (place / layout.ROOT).size():
            layout.check_version(location, run["format_version"])
            done = min(layout.chunks_done(place), run["units"])
            state = f"{done:,} of {run['units']:,} chunks ({done / run['units']:.0%}) are done"
            if run["mcax_version"] == __version__:
                return f"{state}. {_TO_FINISH}"
            return (
                f"{state}. Only mcax {run['mcax_version']}, which began it, can finish it. To "
                "start again with this one, add --overwrite (overwrite=True) to that run's command."
            )
    names = set(location.children())
    return (
        f"no chunk is done. {_TO_FINISH}" if names and names <= {layout.WORK, layout.LOCK} else None
    )
