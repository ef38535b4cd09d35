"""Whose path is it? Refuse, resume, or build a replacement beside the old archive and swap."""

from collections.abc import Iterable
from typing import Any

from mcax.archive import ownership
from mcax.archive.identity import differences, fixes_the_values
from mcax.archive.reading import Archive
from mcax.archive.storage import layout
from mcax.archive.storage.location import Location
from mcax.errors import ArchiveError, listed

_REMEDY = "Choose another path, or pass overwrite=True (--overwrite) to replace it."


def check_path(
    location: Location, variables: Iterable[object], cubes: list[str], overwrite: bool
) -> None:
    """Refuse a path at which the archive of a result with these variables cannot be written."""
    with location.explained("write"):
        _check_not_foreign(location, overwrite)
        ownership.check_clash(location, ownership.array_names(variables, cubes))


def _check_not_foreign(location: Location, overwrite: bool) -> None:
    """Refuse a file and, unless told to overwrite, a folder that holds no archive."""
    if location.size() is not None:
        raise ArchiveError(
            f"{location.name!r} is a file, and an archive is a folder. Choose another path."
        )
    strangers = sorted(set(location.children()) - {layout.LOCK, layout.WORK})
    if overwrite or not strangers or layout.finished(location):
        return
    if (location / layout.RUN).size() is not None:
        return
    if ownership.own_keys(location):
        raise layout.damaged(location, f"{layout.ROOT} is missing", mendable=False)
    if (location / layout.NEXT / layout.RUN).size() is None:
        raise ArchiveError(
            f"{location.name!r} is not an mcax archive: it holds {listed(strangers, 3)}. Choose "
            f"a path that is not yet taken, such as {location.name.rstrip('/') + '/run.zarr'!r}."
        )


def finished_run(location: Location, identity: dict[str, Any]) -> Archive | None:
    """Return the finished archive here, if there is one. Another run's is refused."""
    if not layout.finished(location):
        return None
    archive = Archive.at(location)
    if found := differences(archive.run, identity):
        raise another_run(location, found)
    return archive


def finished_meanwhile(
    location: Location, identity: dict[str, Any], overwrite: bool
) -> Archive | None:
    """Return this run's archive if it was stopped in its swap, or a rival has just finished it."""
    if swapping := layout.seal_of(location / layout.NEXT):
        promote(location)
    if (overwrite and not swapping) or not layout.seal_of(location):
        return None
    archive = Archive.at(location)
    found = differences(archive.run, identity)
    if not found and fixes_the_values(identity):
        return archive
    if not overwrite:
        raise another_run(location, found or ["values that may differ"])
    return None


def another_run(location: Location, found: list[str], state: str = "") -> ArchiveError:
    """Return the refusal of a path that holds a run with these differences."""
    return ArchiveError(
        f"{location.name!r} holds another{state} run, with {'; '.join(found)}. {_REMEDY}"
    )


def claim(location: Location, run: dict[str, Any], overwrite: bool) -> Location:
    """Return where a run that is not finished goes on, or is to start. Needs the lock."""
    staged = location / layout.NEXT
    begun = None if (location / layout.ROOT).size() else layout.document(location / layout.RUN)
    if begun == run or set(location.children()) <= {layout.LOCK}:
        return location
    if overwrite:
        if layout.document(staged / layout.RUN) != run:
            ownership.remove_replacement(location)
        return staged
    if begun:
        layout.check_version(location, begun["format_version"])
        found = differences(begun["identity"], run["identity"])
        raise another_run(location, found or [f"mcax {begun['mcax_version']}"], ", unfinished")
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
    keys = [key for key in ownership.own_keys(staged) if key != layout.ROOT]
    for some in (keys, [layout.ROOT]):
        for key in some:
            (staged / key).copy_to(location / key)
        location.flush(some)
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
