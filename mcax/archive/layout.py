"""Where each thing lies in an archive, and what state a folder is in."""

import json
from collections.abc import Mapping
from typing import Any

from mcax.analysis.schema import FIELDS, FORMAT_VERSION
from mcax.archive.arrays import damaged
from mcax.archive.location import Location
from mcax.errors import ArchiveError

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
CONTENT = (ROOT, SCORES, *FIELDS)
"""All that a finished archive can hold, and so all that replacing one ever deletes."""
OWN_ATTRIBUTES = ("run", "fingerprint", "coordinates")


def document(location: Location) -> dict[str, Any] | None:
    """Return a JSON file of an archive, or None if it is not there."""
    if (content := location.read()) is None:
        return None
    try:
        return dict(json.loads(content))
    except (ValueError, TypeError):
        raise damaged(location, f"{location.url.rpartition('/')[2]} is not valid JSON") from None


def root_of(location: Location) -> dict[str, Any] | None:
    """Return the root document of the finished archive here, if there is one."""
    root = document(location / ROOT)
    if root is None or not {"format_version", "mcax_version"} <= set(root.get("attributes", {})):
        return None
    check_version(location, root["attributes"]["format_version"])
    return root


def finished(location: Location) -> tuple[Location, dict[str, Any]] | None:
    """Return the newest whole archive here and its root: a replacement may be half moved in."""
    for place in (location / NEXT, location):
        if root := root_of(place):
            return place, root
    return None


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
        members = dict(root["consolidated_metadata"]["metadata"])
    except (KeyError, TypeError):
        raise damaged(location, f"{ROOT} does not list its arrays") from None
    return members


def write_group(
    location: Location, attributes: Mapping[str, Any], members: Mapping[str, Any]
) -> dict[str, Any]:
    """Write and return a group's document, with its members' documents consolidated into it."""
    group: dict[str, Any] = {"zarr_format": 3, "node_type": "group", "attributes": attributes}
    if members:
        inline = {"kind": "inline", "must_understand": False, "metadata": members}
        group["consolidated_metadata"] = inline
    (location / ROOT).write(json.dumps(group, indent=1).encode())
    return group


def is_leftover(key: str) -> bool:
    """Tell whether a file is what a kill in the middle of a write leaves behind."""
    return key.endswith(".partial") and key.startswith((f"{ROOT}.", *(f"{n}/" for n in CONTENT)))
