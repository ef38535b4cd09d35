"""Whose path is it? Refuse, resume, or build a replacement beside the old archive and swap."""

import json
from typing import Any

from mcax.archive import layout
from mcax.archive.identity import differences
from mcax.archive.location import Location
from mcax.errors import ArchiveError, listed

_REMEDY = "Choose another path, or pass overwrite=True (--overwrite) to replace it."


def check_not_foreign(location: Location, overwrite: bool) -> None:
    """Refuse a file, or a folder that holds something other than an archive."""
    if location.size() is not None:
        raise ArchiveError(
            f"{location.name!r} is a file, and an archive is a folder. Choose another path."
        )
    names = location.children()
    strangers = sorted(name for name in names if name not in (layout.LOCK, layout.WORK))
    if strangers and not overwrite and layout.WORK not in names and not layout.root_of(location):
        raise ArchiveError(
            f"{location.name!r} is not an mcax archive: it holds {listed(strangers, 3)}. Choose "
            "another path, or pass overwrite=True (--overwrite) to write the archive into it."
        )


def claim(location: Location, run: dict[str, Any], overwrite: bool) -> Location | None:
    """Return where the run goes on or is to start, or None if it is finished. Needs the lock."""
    staged = location / layout.NEXT
    if moving := layout.root_of(staged):
        promote(location)
        if json.loads(moving["attributes"]["run"]) == run["identity"]:
            return None
    if overwrite:
        if layout.document(location / layout.RUN) == run and not (location / layout.ROOT).size():
            return location
        if set(location.children()) <= {layout.LOCK}:
            return location
        if layout.document(staged / layout.RUN) != run:
            staged.remove()
        return staged
    if root := layout.root_of(location):
        if found := differences(json.loads(root["attributes"]["run"]), run["identity"]):
            raise ArchiveError(
                f"{location.name!r} holds another run, with {'; '.join(found)}. {_REMEDY}"
            )
        if not staged.children():
            (location / layout.WORK).remove()
        return None
    if begun := layout.document(location / layout.RUN):
        layout.check_version(location, begun["format_version"])
        found = differences(begun["identity"], run["identity"])
        if found or begun != run:
            cause = "; ".join(found) or f"mcax {begun['mcax_version']}"
            raise ArchiveError(
                f"{location.name!r} holds another, unfinished run, with {cause}. {_REMEDY}"
            )
    elif staged.children():
        raise ArchiveError(f"{location.name!r} holds an unfinished replacement. {_REMEDY}")
    return location


def promote(location: Location) -> None:
    """Move a whole replacement into place. It stays whole, and is read, until the copy is."""
    staged = location / layout.NEXT
    present = location.children()
    for name in (*layout.CONTENT, *filter(layout.is_leftover, present)):
        if name in present:
            (location / name).remove()
    keys = [key for key in staged.files() if key != layout.ROOT and not key.startswith(layout.WORK)]
    for key in (*keys, layout.ROOT):
        (staged / key).copy_to(location / key)
    (staged / layout.ROOT).remove()
    (location / layout.WORK).remove()
