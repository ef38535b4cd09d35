"""The one rule for what an output may replace. Every command asks here before it starts work.

1. No output replaces an input of the command or of its archive, a part of an archive, or a
   read-only file.
2. Beyond that, a file that the user names is replaced.
3. A file whose name mcax chooses is replaced only if the folder's list of checksums proves that
   mcax wrote those very bytes. The files of mcax 0.2 and 0.3 are in no list, and are moved aside.
"""

import argparse
import json
import os
import re
import shutil
from collections.abc import Callable, Collection, Iterator, Mapping
from itertools import count, pairwise
from pathlib import Path

from mcax.cli import options
from mcax.errors import FileError, InputError, listed, notify
from mcax.files import check_writable, checksum, clear_leftovers, move_all, taking_turns, workspace

CHECKSUMS = "mcax.sha256"
# As sha256sum writes it: the digest, a mark for text or binary, and the name.
_CHECKSUM_LINE = re.compile(r"([0-9a-f]{64}) [ *](.+)")
# Not --gates: by its name alone, every gates.json would pass for the archive's input.
_FLAGS_NAMING_FILES = ("--pairs-file", "--roles")
# How the tables of mcax 0.2 and 0.3 begin. That of populations.csv is too common to tell by.
_OLD_HEADERS = {
    "gates.csv": b"name,gate,n,share",
    "splits.csv": b"parent,variable,cut,p,kind,stability,label,label_match,below,above",
    "differences.csv": b"parent,x,y,r_below,r_above,n_below,n_above",
    "counts.csv": b"file,population,phenotype,n,share",
    "labelled.csv": b"file,observation,population",
}


def check_file(args: argparse.Namespace, path: str | Path) -> None:
    """Refuse an output that breaks the first rule, or that cannot be written."""
    target = check_writable(path)
    if not target.is_file():
        return
    # Late, so that a new file does not wait for zarr.
    from mcax.archive.ownership import check_output

    check_output(str(path))
    if any(source.exists() and source.samefile(target) for source in _input_files(args)):
        raise FileError(f"Cannot write {str(path)!r}: it is the input. Choose another name.")
    for name, size in _inputs_of_archive(args):
        if name == target.name and size in (None, target.stat().st_size):
            raise FileError(
                f"Cannot write {str(path)!r}: it is the input of this run. Choose another name."
            )


def check_folder(args: argparse.Namespace, folder: Path, names: Collection[str]) -> None:
    """Refuse a folder in which files of these names may not be written. It need not exist yet."""
    nearest = next(path for path in (folder, *folder.parents) if os.path.lexists(path))
    if not nearest.is_dir() or not os.access(nearest, os.W_OK):
        fault = "read-only" if nearest.is_dir() else "a file"
        raise FileError(
            f"Cannot write into {str(folder)!r}: {str(nearest)!r} is {fault}. Name another folder "
            "with -o."
        )
    if folder.is_dir() and names:
        with taking_turns(folder):
            _files_to_keep(args, folder, names)


def free_name(folder: Path, name: str, taken: Collection[str] = ()) -> str:
    """Return `name`, or if that is `taken` or may not be replaced, the next with a number."""
    clear_leftovers(folder)
    checksums = _read_checksums(folder)

    def is_free(path: Path) -> bool:
        if not os.path.lexists(path):
            return True
        try:
            return _is_unchanged(check_writable(path), checksums)
        except FileError:
            return False

    paths = _numbered(folder / name)
    return next(path.name for path in paths if path.name not in taken and is_free(path))


def make_folder(folder: Path) -> None:
    """Make the folder that -o names, unless it is there."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise FileError(
            f"Cannot make the folder {str(folder)!r}: {error.strerror}. Choose another with -o."
        ) from None


def write_set(
    args: argparse.Namespace, folder: Path, writers: Mapping[str, Callable[[Path], object]]
) -> list[str]:
    """Write files in place of an earlier set, all or none, and return the names of those written.

    Where a writer makes no file, the earlier one goes, since it does not belong to the new set.
    """
    make_folder(folder)
    with workspace(folder, folder) as work:
        # 1. Write the new files in a hidden folder.
        for name, write in writers.items():
            write(work / name)
        written = {name: digest for name in writers if (digest := checksum(work / name))}
        with taking_turns(folder):
            # 2. Check again what may be replaced, since the work may have taken long.
            kept = _files_to_keep(args, folder, writers)

            # 3. List the new checksums, beside those of any other command that shares the folder.
            earlier = _read_checksums(folder)
            checksums = {name: earlier[name] for name in earlier if name not in writers} | written
            lines = [f"{digest}  {name}\n" for name, digest in sorted(checksums.items())]
            (work / CHECKSUMS).write_bytes("".join(lines).encode(errors="surrogateescape"))

            # 4. Swap. The old files all leave before a new one comes, so the sets are never mixed.
            aside = next(
                path for path in _numbered(folder / "earlier") if not os.path.lexists(path)
            )
            old = [name for name in (*writers, CHECKSUMS) if os.path.lexists(folder / name)]
            new = [CHECKSUMS, *written]
            for name in set(old) & set(new):
                shutil.copymode(folder / name, work / name)
            moves = [
                (folder / name, (aside if name in kept else work / "old") / name) for name in old
            ]
            moves += [(work / name, folder / name) for name in new]
            move_all(work, moves)
    if kept:
        notify(
            f"{str(folder)!r} held results without checksums, as mcax 0.2 and 0.3 wrote them. In "
            f"case you edited any, they were moved to {str(aside)!r}."
        )
    return list(written)


def _files_to_keep(args: argparse.Namespace, folder: Path, names: Collection[str]) -> list[str]:
    """Return the files of an older release that are in the way, and refuse any others that are."""
    clear_leftovers(folder)
    for name in (*names, CHECKSUMS):
        check_file(args, folder / name)
    checksums = _read_checksums(folder)
    present = [name for name in names if os.path.lexists(folder / name)]
    unproven = [name for name in present if not _is_unchanged(folder / name, checksums)]
    # A set of mcax 0.2 or 0.3 is known by its tables: unlisted, and with the headers of that time.
    tables = [name for name in present if name in _OLD_HEADERS]
    is_old_set = (
        bool(tables)
        and all((folder / name).is_file() for name in present)
        and all(name not in checksums and _has_old_header(folder / name) for name in tables)
    )
    if unproven and not is_old_set:
        raise FileError(
            f"Cannot write over {listed(folder / name for name in unproven)}, which mcax did not "
            "write, or which was edited since. Nothing was changed. Choose another folder with "
            "-o, or move what is in the way."
        )
    return unproven


def _is_unchanged(path: Path, checksums: Mapping[str, str]) -> bool:
    return path.name in checksums and checksum(path) == checksums[path.name]


def _has_old_header(table: Path) -> bool:
    header = _OLD_HEADERS[table.name]
    return _read(table, len(header)) == header


def _read_checksums(folder: Path) -> dict[str, str]:
    """Return the checksum of each file that mcax wrote in a folder, by its name."""
    path = folder / CHECKSUMS
    text = _read(path).decode(errors="surrogateescape") if path.is_file() else ""
    lines = [_CHECKSUM_LINE.fullmatch(line) for line in text.splitlines() if line]
    if not all(lines):
        raise FileError(
            f"Cannot write over {str(path)!r}, which is not a list of checksums. Nothing was "
            "changed. Choose another folder with -o, or move it away."
        )
    return {line[2]: line[1] for line in lines if line}


def _read(path: Path, size: int = -1) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(size)
    except OSError as error:
        raise FileError(f"Cannot read {str(path)!r}: {error.strerror}.") from None


def _numbered(path: Path) -> Iterator[Path]:
    """Yield ``demo.png``, ``demo-2.png``, ``demo-3.png`` and so on."""
    yield path
    yield from (path.with_stem(f"{path.stem}-{number}") for number in count(2))


def _sources(args: argparse.Namespace) -> list[str]:
    """Return the tables or the archive that a command was given."""
    sources = getattr(args, "inputs", None) or getattr(args, "archive", [])
    return [sources] if isinstance(sources, str) else sources


def _input_files(args: argparse.Namespace) -> Iterator[Path]:
    """Yield all that a command reads."""
    names = [*_sources(args), *options.given(args, *options.FILE_OPTIONS).values()]
    names += getattr(args, "roles", None) or ()
    for name in names:
        path = Path(os.path.expanduser(name))  # noqa: PTH111 (never raises)
        yield path
        is_zarr = os.path.lexists(path / "zarr.json")
        if ".mtx" in path.name.lower() or (path.is_dir() and not is_zarr):
            yield from _files_of_matrix(path)


def _files_of_matrix(path: Path) -> list[Path]:
    """Return the matrix that a path stands for, if any, with the lists of its genes and cells."""
    from mcax.io.formats.mtx.folders import lists_beside, matrix_in
    from mcax.io.source import ReadOptions, Source

    source = Source(path, ReadOptions())
    try:
        matrix = matrix_in(source) if path.is_dir() else path
        return [matrix, *filter(None, lists_beside(matrix, source))]
    except (InputError, OSError):  # Reading it will say what is wrong.
        return []


def _inputs_of_archive(args: argparse.Namespace) -> list[tuple[str, int | None]]:
    """Return the name and any known size of each file that the command's archive was made from.

    An archive records no folders, so that it can be shared.
    """
    from mcax.archive.reading import Archive, is_archive
    from mcax.archive.storage.location import Location

    sources = _sources(args)
    if len(sources) != 1:
        return []
    location = Location.of(sources[0], options.storage_options(args))
    if not is_archive(location):
        return []
    record = json.loads(Archive.at(location).attributes["provenance"])
    files = [(file["name"], file.get("bytes")) for file in record["source"].get("files", [])]
    reading = record["source"].get("options", {})
    names = [reading.get("metadata"), reading.get("compensate")]
    names += [
        word for flag, word in pairwise(record.get("flags", [])) if flag in _FLAGS_NAMING_FILES
    ]
    return files + [(name, None) for name in names if isinstance(name, str)]
