"""Where each thing lies in an archive, and what state a folder is in."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from mcax.archive.storage.location import Location
from mcax.correlation.schema import FORMAT_VERSION, OPTIONAL_PARAMETERS, PARAMETERS
from mcax.errors import ArchiveError
from mcax.scheduling.workers import REACH_THE_PATH, this_worker

ROOT = "zarr.json"
"""Written last, in one step. Without it, no zarr reader takes the folder for a result."""
SCORES = "scores"
LOCK = ".mcax-lock"
WORK = ".mcax"
"""Exists only while a run is unfinished."""
RUN = f"{WORK}/run.json"
PARTS = f"{WORK}/parts"
NEXT = f"{WORK}/next"
"""An archive of its own, which replaces the one around it once it is whole."""
OBSOLETE = f"{WORK}/obsolete.json"
"""The files of the old archive, listed while a replacement is moved in."""
CUBES_DIGEST = "cubes_digest"
"""The attribute that tells apart runs whose identity does not fix their values."""
ALL_PAIRS = "all_pairs"
"""The attribute that says that `pair`, `x` and `y` follow from `column`, and may be left out."""
RESERVED_ATTRIBUTES = ("run", "fingerprint", "coordinates", CUBES_DIGEST, ALL_PAIRS)


class DamageError(ArchiveError):
    """A part of an archive was read, and cannot be trusted."""


def damaged(location: Location, what: str, *, mendable: bool = True) -> DamageError:
    """Return the error for a damaged part. Without its root, an archive cannot be mended."""
    remedy = "make it again with overwrite=True (--overwrite)"
    if mendable:
        remedy = "repeat the `mcax run` command or save_archive call that made it, which mends it"
    return DamageError(
        f"The archive {location.name!r} is damaged: {what}. Restore it from a copy, or {remedy}."
    )


def document(location: Location) -> dict[str, Any] | None:
    """Return a JSON file of an archive, or None if it is not there."""
    content = location.read()
    return None if content is None else _parsed(content, location)


def _parsed(content: bytes, location: Location) -> dict[str, Any]:
    try:
        return dict(json.loads(content))
    except (ValueError, TypeError):
        name = location.url.rpartition("/")[2]
        raise damaged(location, f"{name} is not valid JSON", mendable=False) from None


def seal_of(location: Location) -> "Seal | None":
    """Return the seal of the finished archive here, if there is one."""
    content = (location / ROOT).read()
    if content is None:
        return None
    root = _parsed(content, location / ROOT)
    if not is_result(root):
        return None
    check_version(location, root["attributes"]["format_version"])
    # A copy that xarray's to_zarr made of a result has its attributes, and no scores.
    whole = "run" in root["attributes"] and SCORES in members_of(root, location)
    return Seal(location, content) if whole else None


def is_result(root: Mapping[str, Any]) -> bool:
    """Tell whether a zarr group has the attributes of a result."""
    return {"format_version", "mcax_version"} <= set(root.get("attributes", {}))


def finished(location: Location) -> "Seal | None":
    """Return the seal of the newest whole archive here: a replacement may be half moved in."""
    try:
        replacement = seal_of(location / NEXT)
    except PermissionError:
        # Without the right to list, S3 denies a key that is not there. If the denial is real, the
        # root is denied too, or else describes an archive that is still whole.
        seal = seal_of(location)
        if seal:
            return seal
        raise
    return replacement or seal_of(location)


def chunks_done(location: Location) -> int:
    """Count the chunks that an unfinished run has recorded."""
    return sum(name.endswith(".npz") for name in (location / PARTS).children())


def check_version(location: Location, version: object) -> None:
    """Refuse a format that this release does not know."""
    if version not in range(1, FORMAT_VERSION + 1):
        raise ArchiveError(
            f"The archive {location.name!r} has format version {version}, which is newer than "
            f"this mcax reads (up to {FORMAT_VERSION}). Upgrade mcax."
        )


def members_of(root: Mapping[str, Any], location: Location) -> dict[str, Any]:
    """Return the metadata of every array and group, by its path."""
    try:
        return dict(root["consolidated_metadata"]["metadata"])
    except (KeyError, TypeError):
        raise damaged(location, f"{ROOT} does not list its arrays", mendable=False) from None


def write_group(
    location: Location, attributes: Mapping[str, Any], members: Mapping[str, Any]
) -> dict[str, Any]:
    """Write and return a group's document, with its members' documents consolidated into it."""
    group: dict[str, Any] = {"zarr_format": 3, "node_type": "group", "attributes": attributes}
    if members:
        inline = {"kind": "inline", "must_understand": False, "metadata": members}
        group["consolidated_metadata"] = inline
    (location / ROOT).write(json.dumps(group, indent=1).encode(), durable=True)
    return group


@dataclass(frozen=True)
class Seal:
    """What an archive held when it was opened. Every read is checked against it afterwards.

    A replacement deletes the root before it touches a chunk, so values that were read while the
    root still describes them belong to the labels that they were opened under.
    """

    location: Location
    root: bytes = field(repr=False)

    def check(self, name: str) -> None:
        """Refuse if an array is no longer the one that was opened."""
        try:
            now = (self.location / ROOT).read()
        except FileNotFoundError:  # The zip file around it.
            now = None
        if now == self.root:
            return
        # A run that was only scored again keeps every array but its scores.
        if name.startswith(SCORES) or _deciding_facts(now, name) != _deciding_facts(
            self.root, name
        ):
            raise ArchiveError(_changed_message(self.location.name, is_there=now is not None))


@dataclass(frozen=True)
class Begun:
    """Stands in for the `Seal` of a run that is still being written."""

    location: Location
    run: dict[str, Any] = field(repr=False)

    def check(self, name: str = "") -> None:
        """Refuse if this is not the folder in which the run was begun."""
        if document(self.location / RUN) != self.run:
            raise ArchiveError(
                f"A worker does not find this run in {self.location.name!r}. {REACH_THE_PATH}"
            )


def _changed_message(name: str, *, is_there: bool) -> str:
    worker = this_worker()
    if worker is None:
        return f"The archive {name!r} was replaced or removed since it was opened. Open it again."
    problem = "finds another archive at" if is_there else "cannot see the archive"
    return (
        f"The worker at {worker} {problem} {name!r}. {REACH_THE_PATH} If it has changed since it "
        "was opened, open it again."
    )


def _deciding_facts(root: bytes | None, name: str) -> list[Any] | None:
    """Return all that decides an array's values. Scoring a run again changes none of it."""
    try:
        group = json.loads(root or b"")
        attributes, members = group["attributes"], group["consolidated_metadata"]["metadata"]
        run = json.loads(attributes["run"])
    except (ValueError, KeyError, TypeError):
        return None
    decisive = {key: run.get(key) for key in (*PARAMETERS, *OPTIONAL_PARAMETERS, "digests")}
    return [decisive, attributes.get(CUBES_DIGEST), members.get(name, {}).get("shape")]
