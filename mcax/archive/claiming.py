"""Decide what a run may do at its path: start, resume, replace what is there, or be refused.

A replacement is built in the old archive's work folder, and `promote` swaps it in. A kill at any
moment leaves one of the two whole.
"""

from collections.abc import Iterable
from typing import Any

from mcax.archive import ownership
from mcax.archive.identity import differences, is_reproducible
from mcax.archive.reading import Archive
from mcax.archive.storage import layout
from mcax.archive.storage.location import Location
from mcax.errors import ArchiveError, listed

_REMEDY = "Choose another path, or pass overwrite=True (--overwrite) to replace it."


def check_path(
    location: Location, variables: Iterable[object], cubes: list[str], overwrite: bool
) -> None:
    """Refuse a path at which the archive of a result with these variables cannot be written."""
    with location.plain_errors("write"):
        _check_not_foreign(location, overwrite)
        ownership.check_clash(location, ownership.array_names(variables, cubes))


def _check_not_foreign(location: Location, overwrite: bool) -> None:
    """Refuse a file and, unless told to overwrite, a folder that holds no archive."""
    if location.size() is not None:
        raise ArchiveError(
            f"{location.name!r} is a file, and an archive is a folder. Choose another path."
        )
    entries = sorted(set(location.children()) - {layout.LOCK, layout.WORK})
    if overwrite or not entries or layout.finished(location):
        return
    if (location / layout.RUN).size() is not None:  # An unfinished run.
        return
    if ownership.written_keys(location):
        raise layout.damaged(location, f"{layout.ROOT} is missing", mendable=False)
    if (location / layout.NEXT / layout.RUN).size() is None:
        raise ArchiveError(
            f"{location.name!r} is not an mcax archive: it holds {listed(entries, 3)}. Choose "
            f"a path that is not yet taken, such as {location.name.rstrip('/') + '/run.zarr'!r}."
        )


def finished_run(location: Location, identity: dict[str, Any]) -> Archive | None:
    """Return the finished archive here, if there is one. Another run's is refused."""
    if not layout.finished(location):
        return None
    archive = Archive.at(location)
    mismatches = differences(archive.run, identity)
    if mismatches:
        raise another_run(location, mismatches)
    return archive


def finished_meanwhile(
    location: Location, identity: dict[str, Any], overwrite: bool
) -> Archive | None:
    """Return this run's archive if it was killed in its swap, or another process finished it."""
    swapping = layout.seal_of(location / layout.NEXT)
    if swapping:
        promote(location)
    if (overwrite and not swapping) or not layout.seal_of(location):
        return None
    archive = Archive.at(location)
    mismatches = differences(archive.run, identity)
    if not mismatches and is_reproducible(identity):
        return archive
    if not overwrite:
        raise another_run(location, mismatches or ["values that may differ"])
    return None


def another_run(location: Location, mismatches: list[str], state: str = "") -> ArchiveError:
    """Return the refusal of a path that holds a run with these differences."""
    return ArchiveError(
        f"{location.name!r} holds another{state} run, with {'; '.join(mismatches)}. {_REMEDY}"
    )


def claim(location: Location, run: dict[str, Any], overwrite: bool) -> Location:
    """Return where to write a run: at `location`, or in its replacement. Needs the lock."""
    staged = location / layout.NEXT
    begun = None if (location / layout.ROOT).size() else layout.document(location / layout.RUN)
    # This very run was interrupted here, or the folder is empty.
    if begun == run or set(location.children()) <= {layout.LOCK}:
        return location
    if overwrite:
        if layout.document(staged / layout.RUN) != run:  # Else its replacement is resumed.
            ownership.remove_replacement(location)
        return staged
    if begun:
        layout.check_version(location, begun["format_version"])
        mismatches = differences(begun["identity"], run["identity"])
        raise another_run(location, mismatches or [f"mcax {begun['mcax_version']}"], ", unfinished")
    if (staged / layout.RUN).size() is not None:
        raise ArchiveError(f"{location.name!r} holds an unfinished replacement. {_REMEDY}")
    ownership.remove_journal(location)
    return location


def promote(location: Location) -> None:
    """Move a whole replacement into place. It stays whole, and is read, until the copy is."""
    staged = location / layout.NEXT
    obsolete = ownership.record_obsolete(location)
    if layout.ROOT in obsolete:  # First, so that no reader takes what is left for an archive.
        (location / layout.ROOT).remove()
    location.remove_keys(obsolete)
    keys = [key for key in ownership.written_keys(staged) if key != layout.ROOT]
    # The new root comes last, once all that it describes is on the disk.
    for batch in (keys, [layout.ROOT]):
        for key in batch:
            (staged / key).copy_to(location / key)
        location.flush(batch)
    ownership.remove_replacement(location)
    ownership.remove_journal(location)


def tidy(location: Location) -> None:
    """Delete what a kill at the very end of a run left in a finished archive. Needs the lock."""
    if layout.seal_of(location / layout.NEXT):
        promote(location)
    elif (location / layout.NEXT / layout.RUN).size() is None:
        ownership.remove_replacement(location)
    ownership.remove_journal(location)
    ownership.remove_half_written(location)
