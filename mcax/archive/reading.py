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
    """Its root ``zarr.json`` as it was on opening, by which a later replacement is noticed."""
    attributes: dict[str, Any]
    """Those of the stored result."""
    members: dict[str, Any]
    """Zarr's metadata of each array that mcax wrote, by its path, such as ``scores/x``."""

    @classmethod
    def at(cls, location: Location) -> Self:
        """Return the archive at a location, or raise an error that says why there is none."""
        location = location.unzipped()
        with location.plain_errors("read"):
            seal = layout.finished(location)
            if seal:
                root = json.loads(seal.root)
                members = ownership.written_members(root, seal.location)
                members[layout.SCORES] = layout.members_of(root, seal.location)[layout.SCORES]
                return cls(seal, root["attributes"], members)
            state = progress_of(location)
            if state:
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
        return self  # A copy of a result shares its archive, which never changes.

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
        """Return one array; or a part, with a position, positions or a slice for each axis."""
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
        # A triple has a verdict if it has a z.
        if f"{layout.SCORES}/z" not in self.members:
            return None
        judged = np.flatnonzero(~np.isnan(self._column("z")))
        names = {name: self._column(name, judged) for name in ("sort", "x", "y")}
        stored = {name: self._column(name, judged) for name in verdicts.STORED}
        table = verdicts.typed(stored | {"stands": stored["explained_by"] == ""}, pd.Index(judged))
        table = pd.DataFrame(names, judged, dtype=object).join(table)
        table.attrs = {"explained": self.members[f"{layout.SCORES}/z"]["attributes"]}
        return table

    def check_current(self) -> None:
        """Refuse if the archive has been replaced since it was opened."""
        with self.location.plain_errors("read"):
            self.seal.check(layout.SCORES)

    def scores_of(self, sort: str, x: str, y: str) -> pd.DataFrame:
        """Return one triple's row of the score table, if any, without reading the whole table."""
        if "_scores" in vars(self):  # It has been read already.
            table = self.scores
            return table[(table["sort"] == sort) & (table.x == x) & (table.y == y)]
        document = self.members[f"{layout.SCORES}/x"]
        for key in arrays.chunk_keys(document):
            (chunk,) = arrays.slices_of(document, key)
            rows = np.arange(*chunk.indices(document["shape"][0]))
            # A column of names is only read while some row of the chunk may still match.
            for name, wanted in (("x", x), ("y", y), ("sort", sort)):
                if len(rows):
                    rows = rows[self._column(name, chunk)[rows - chunk.start] == wanted]
            if len(rows):
                return self._rows(slice(rows[0], rows[0] + 1)).set_axis(rows[:1])
        return self._rows(slice(0))

    @cached_property
    def _sorts(self) -> pd.Index:
        return pd.Index(self.read("sort"))

    @cached_property
    def _scores(self) -> pd.DataFrame:
        return self._rows(slice(None))

    def _column(self, name: str, *wanted: Any) -> Array:
        return self.read(f"{layout.SCORES}/{name}", *wanted)

    def _rows(self, wanted: slice) -> pd.DataFrame:
        """Return some rows of the score table. `typed` fills in what an older archive lacks."""
        stored = [name for name in COLUMNS if f"{layout.SCORES}/{name}" in self.members]
        names = dict.fromkeys([*REQUIRED_COLUMNS, *stored])
        rows = with_outliers({name: self._column(name, wanted) for name in names}, self.read("obs"))
        return typed(rows, dict(self.members[layout.SCORES]["attributes"]))


def is_archive(location: Location) -> bool:
    """Tell whether a path is meant as an archive, be it whole, unfinished or absent."""
    location = location.unzipped()
    with location.plain_errors("read"):
        exists = layout.finished(location) or progress_of(location)
        if not exists and location.is_local and {"obs", "var"} <= set(location.children()):
            return False  # AnnData's zarr.
    return bool(exists) or not location.is_local or location.name.rstrip("/").endswith(".zarr")


def progress_of(location: Location) -> str | None:
    """Say how far an unfinished run or replacement got, if there is one, and how to finish it."""
    # A replacement is built in a subfolder, while the old archive stays whole.
    for place in (location / layout.NEXT, location):
        run = layout.document(place / layout.RUN)
        if run and not (place / layout.ROOT).size():
            layout.check_version(location, run["format_version"])
            chunks = run["units"]
            done = min(layout.chunks_done(place), chunks)
            state = f"{done:,} of {chunks:,} chunks ({done / chunks:.0%}) are done"
            if run["mcax_version"] == __version__:
                return f"{state}. {_TO_FINISH}"
            return (
                f"{state}. Only mcax {run['mcax_version']}, which began it, can finish it. To "
                "start again with this one, add --overwrite (overwrite=True) to that run's command."
            )
    names = set(location.children())
    if names and names <= {layout.WORK, layout.LOCK}:  # It was killed before it wrote its journal.
        return f"no chunk is done. {_TO_FINISH}"
    return None
