"""Which files an archive wrote. No other file is ever deleted or written over."""

import json
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from mcax.archive.storage import arrays, layout
from mcax.archive.storage.location import Location
from mcax.correlation.schema import FIELDS, LAZY, cubes_of
from mcax.errors import ArchiveError, FileError, listed
from mcax.scoring.score_columns import COLUMNS
from mcax.sensitivity.verdict_columns import STORED

_SCORE_ARRAYS = [f"{layout.SCORES}/{name}" for name in (*COLUMNS, *STORED)]
_INPUT_ARRAYS = [name for name in FIELDS if name not in LAZY]
_GROUP_KEYS = [layout.ROOT, f"{layout.SCORES}/{layout.ROOT}"]
_HALF_WRITTEN = re.compile(r"\.[0-9a-f]{32}\.partial$")  # What a kill inside a write leaves.
_ARRAY_KEY = re.compile(r"(.+)/(zarr\.json|c(/\d+)+)")
_JOURNAL_KEY = re.compile(r"(run|obsolete)\.json|parts/\d+-\d+-\d+\.npz")


def array_names(variables: Iterable[object], cubes: Iterable[str]) -> list[str]:
    """Return the arrays in the archive of a result that has these variables."""
    return [*cubes, *(name for name in _INPUT_ARRAYS if name in variables), *_SCORE_ARRAYS]


def written_members(root: Mapping[str, Any], location: Location) -> dict[str, Any]:
    """Return the metadata of a finished archive's arrays, without any that its user has added."""
    cubes = cubes_of(root["attributes"])
    members = layout.members_of(root, location)
    return {name: members[name] for name in array_names(members, cubes) if name in members}


def written_keys(location: Location) -> list[str]:
    """Return the files of the archive here that lie outside its work folder, the root first."""
    written: set[str] = set()
    names: list[str] = []  # Arrays whose chunks no document lists.
    # 1. A root lists its files. Those of a replacement may be half moved in.
    for place in (location, location / layout.NEXT):
        with suppress(layout.DamageError):
            if seal := layout.seal_of(place):
                written.update(_listed_keys(json.loads(seal.root), place))
    # 2. During a swap the old root is gone, and a list stands in for it.
    obsolete = layout.document(location / layout.OBSOLETE)
    if obsolete:
        written.update(filter(_is_possible_key, obsolete["keys"]))
    # 3. Without a root, files can only be told by the names of their arrays.
    unfinished = (location / layout.RUN).size() is not None and not (location / layout.ROOT).size()
    if unfinished or _has_lost_its_root(location):
        names = array_names(FIELDS, ["r", "p"])
        written.update(_GROUP_KEYS)

    def is_written(key: str) -> bool:
        key = _HALF_WRITTEN.sub("", key)
        return key in written or _array_of(key) in names

    folders = {key.partition("/")[0] for key in (*written, *names)}
    return sorted(
        filter(is_written, _files_in(location, folders)), key=lambda key: key != layout.ROOT
    )


def check_clash(location: Location, names: list[str]) -> None:
    """Refuse a path at which these arrays would overwrite other files, or mix with them."""
    written = set(written_keys(location))
    folders = {name.partition("/")[0] for name in (*names, layout.ROOT)}
    others = [key for key in _files_in(location, folders) if key not in written]
    if written:  # The user may keep notes in an archive's folders, if they are not in the way.
        taken = "|".join(map(re.escape, names))
        in_the_way = rf"({taken})(/(zarr\.json|c)(/.*)?)?|{layout.SCORES}|{'|'.join(_GROUP_KEYS)}"
        others = [key for key in others if re.fullmatch(in_the_way, key, re.DOTALL)]
    if others:
        paths = (f"{location.name.rstrip('/')}/{key}" for key in sorted(others))
        raise ArchiveError(
            f"An archive at {location.name!r} would need the place of {listed(paths, 3)}, "
            "which no archive wrote. Nothing was changed. Choose another path, or move what is "
            "in the way."
        )


def check_output(path: str) -> None:
    """Refuse to write a table or a figure over a file of an archive."""
    target = Path(path).expanduser().resolve()
    # The deepest key, a shard of a replacement, has eight parts.
    for folder in target.parents[:8] if target.is_file() else ():
        key = target.relative_to(folder).as_posix()
        if _is_possible_key(key) and key in written_keys(Location.of(folder)):
            raise FileError(
                f"Cannot write {path!r}: it is part of the archive {str(folder)!r}. Choose "
                "another name."
            )


def record_obsolete(location: Location) -> list[str]:
    """Return the old archive's files, and note them down: its root is the first to be deleted."""
    keys = written_keys(location)
    (location / layout.OBSOLETE).write(json.dumps({"keys": keys}).encode(), durable=True)
    return keys


def remove_half_written(location: Location) -> None:
    """Delete what earlier kills left among the archive's files."""
    if location.is_local:  # Object storage takes a file whole or not at all.
        location.remove_keys(filter(_HALF_WRITTEN.search, written_keys(location)))


def remove_replacement(location: Location) -> None:
    """Delete the replacement that was being built, whole or not."""
    staged = location / layout.NEXT
    keys = [key for key in staged.files() if _is_possible_key(_HALF_WRITTEN.sub("", key))]
    (staged / layout.ROOT).remove()
    location.remove_keys(f"{layout.NEXT}/{key}" for key in (*keys, *_journal_keys(staged)))


def remove_journal(location: Location) -> None:
    """Delete the records of a run."""
    location.remove_keys(_journal_keys(location))


def remove_part(location: Location, folder: str) -> None:
    """Delete an unfinished archive's own files in one folder: an array, or the records."""
    keys = (*written_keys(location), *_journal_keys(location))
    location.remove_keys([key for key in keys if key.startswith(f"{folder}/")])


def _journal_keys(location: Location) -> list[str]:
    keys = (location / layout.WORK).files()
    journal = (key for key in keys if _JOURNAL_KEY.fullmatch(_HALF_WRITTEN.sub("", key)))
    return [f"{layout.WORK}/{key}" for key in journal]


def _listed_keys(root: Mapping[str, Any], location: Location) -> Iterator[str]:
    yield from _GROUP_KEYS
    for name, member in written_members(root, location).items():
        yield from (f"{name}/{key}" for key in (layout.ROOT, *arrays.chunk_keys(member)))


def _has_lost_its_root(location: Location) -> bool:
    """Tell a damaged archive from a stranger's folder, by the description of its scores."""
    with suppress(layout.DamageError):
        if layout.seal_of(location) or (location / layout.OBSOLETE).size():
            return False
    with suppress(layout.DamageError):
        group = layout.document(location / layout.SCORES / layout.ROOT) or {}
        return {"triples", "tested", "opposing", "fdr"} <= set(group.get("attributes", ()))
    return False


def _array_of(key: str) -> str | None:
    return match[1] if (match := _ARRAY_KEY.fullmatch(key)) else None


def _is_possible_key(key: str) -> bool:
    """Tell whether any archive could have a file of this name."""
    return key in _GROUP_KEYS or _array_of(key) in ("r", "p", *_INPUT_ARRAYS, *_SCORE_ARRAYS)


def _files_in(location: Location, names: set[str]) -> Iterator[str]:
    """Yield the files of these names, or in folders of these names. The rest may be enormous."""
    children = location.children()
    # On macOS and Windows, the folder r is the folder R.
    present = {child.casefold() for child in children}
    for name in sorted(name for name in names if name in present):
        if (location / name).size() is not None:
            yield name
        else:
            yield from (f"{name}/{key}" for key in (location / name).files())
    if layout.ROOT in names:
        yield from (child for child in children if _HALF_WRITTEN.sub("*", child) == "zarr.json*")
