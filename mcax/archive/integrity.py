"""Find the damaged files of a finished archive, and write them again."""

import json
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import xarray as xr

from mcax.archive.identity import is_reproducible
from mcax.archive.reading import Archive
from mcax.archive.storage import arrays, layout

_THREADS = 4  # Each may hold a whole shard in memory.
_FILES_NAMED = 3  # In one message.


def damage_of(archive: Archive, *, thorough: bool) -> dict[str, str]:
    """Return each damaged file, and what is wrong with it.

    A file that is missing or cut short is always found. A changed byte is found if `thorough`,
    which reads every file whole.
    """
    location = archive.location
    chunks, documents = _files_of(archive)

    def fault(key: str) -> str | None:
        if not sizes[key]:
            return "is missing or empty"
        if key in chunks:
            return arrays.fault_of(location / key, chunks[key], sizes[key], thorough=thorough)
        return None if _matches_root(archive, key, documents[key]) else "has changed"

    with location.plain_errors("read"), ThreadPoolExecutor(_THREADS) as pool:
        keys = [*chunks, *documents]
        sizes = location.sizes(keys)
        faults = dict(zip(keys, pool.map(fault, keys), strict=True))
    archive.check_current()
    return {key: text for key, text in faults.items() if text}


def size_of(archive: Archive) -> int:
    """Return how many bytes an archive's files take."""
    chunks, documents = _files_of(archive)
    with archive.location.plain_errors("read"):
        return sum(archive.location.sizes([layout.ROOT, *chunks, *documents]).values())


def _files_of(archive: Archive) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the keys of the chunks and of the documents, each with its array's metadata."""
    documents = {f"{name}/{layout.ROOT}": member for name, member in archive.members.items()}
    chunks = {
        f"{name}/{key}": member
        for name, member in archive.members.items()
        if member["node_type"] == "array"
        for key in arrays.chunk_keys(member)
    }
    return chunks, documents


def check_intact(archive: Archive, *, thorough: bool) -> None:
    """Refuse an archive with a damaged file."""
    damage = damage_of(archive, thorough=thorough)
    if damage:
        raise layout.damaged(
            archive.location, in_words(damage), mendable=is_reproducible(archive.run)
        )


def in_words(damage: Mapping[str, str]) -> str:
    """Name the first few damaged files."""
    faults = [f"{key} {fault}" for key, fault in damage.items()]
    text = "; ".join(faults[:_FILES_NAMED])
    n_unnamed = len(faults) - _FILES_NAMED
    return f"{text}; and {n_unnamed:,} more" if n_unnamed > 0 else text


def can_mend(damage: Mapping[str, str]) -> bool:
    """Tell whether `mend` will do. Scores are ranked as a whole, so they take a new run."""
    return not any(key.startswith(layout.SCORES) and "/c/" in key for key in damage)


def mend(archive: Archive, damage: Mapping[str, str], result: xr.Dataset) -> None:
    """Write the damaged files again, from the result that the archive holds. Needs the lock."""
    from mcax.scheduling.execution import same_mcax  # `mcax info` need not wait for dask.

    archive.check_current()
    for key in damage:
        name = key.removesuffix(f"/{layout.ROOT}").partition("/c/")[0]
        member = archive.members[name]
        if key.endswith(layout.ROOT):
            # Indented as at first, by `layout.write_group` or by zarr, so the bytes are the same.
            content = json.dumps(member, indent=1 if name == layout.SCORES else 2).encode()
        else:
            with same_mcax():
                values = result.variables[name][arrays.slices_of(member, key)].values
            content = arrays.encoded(member, values)
        (archive.location / key).write(content)
    archive.location.flush(damage)


def _matches_root(archive: Archive, key: str, member: Mapping[str, Any]) -> bool:
    """Tell whether an array's own document says what the root's copy does. Plain zarr reads it."""
    try:
        document = layout.document(archive.location / key) or {}
    except layout.DamageError:
        return False
    return all(document.get(name) == member.get(name) for name in ("node_type", "shape"))
