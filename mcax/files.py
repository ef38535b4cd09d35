"""A user's files: inputs found by a pattern, outputs written whole or not at all, and tables.

An output is written in a hidden *workspace* beside its place, and then renamed, which is atomic.
Several outputs are renamed under a *journal*, by which an interrupted set can be undone.
"""

import glob
import hashlib
import json
import os
import re
import shutil
import signal
import sys
import threading
import time
import uuid
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

from mcax.errors import FileError, InputError, unknown_name

if TYPE_CHECKING:
    import pandas as pd

FORMATS = ("table", "csv", "tsv", "json", "parquet")
# Text that a spreadsheet would run (CSV injection). A signed number is harmless.
_FORMULA = re.compile(r"(?![+-]?\d+\.?\d*$)\s*[=+\-@\t\r]")
_PREFIX = ".mcax-"
_WORKSPACE_LOCK = re.compile(re.escape(_PREFIX) + r"[0-9a-f]{16}\.lock")
_JOURNAL = "moves.json"
_LOCK_TRIES = 200  # Ten seconds in all, and not for ever: the user's own script may hold the lock.
_LOCK_PAUSE = 0.05  # Seconds between tries.


def expand_patterns(paths: Iterable[str]) -> list[str]:
    """Put the sorted matches in place of each path with ``*`` or ``?`` that names no file.

    cmd and PowerShell leave that to the program.
    """
    expanded = []
    for path in paths:
        local = os.path.expanduser(path)  # noqa: PTH111 (never raises)
        is_pattern = ("*" in path or "?" in path) and "://" not in path
        if not is_pattern or os.path.lexists(local):
            expanded.append(path)
            continue
        # Brackets are common in the names of exported files, so they stand for themselves.
        matches = glob.glob(local.replace("[", "[[]"))  # noqa: PTH207 (Path takes no absolute one)
        if not matches:
            raise FileError(f"No file matches {path!r}. Check the folder and the pattern.")
        expanded += sorted(matches)
    return expanded


def check_writable(path: str | os.PathLike[str]) -> Path:
    """Return where a file would be written, or say why it cannot be."""
    target = Path(path).expanduser()
    if target.is_dir():
        raise FileError(f"Cannot write {str(path)!r}: it is a folder. Give a file's name.")
    if not target.parent.is_dir():
        raise FileError(f"Cannot write {str(path)!r}: there is no folder {str(target.parent)!r}.")
    # Renaming a new file into place would get round the protection.
    if target.is_file() and not (os.access(target, os.W_OK) and target.stat().st_mode & 0o222):
        raise FileError(f"Cannot write {str(path)!r}: it is read-only. Choose another name.")
    if sys.platform == "win32" and target.is_file():
        with _naming_failures(path):
            target.open("r+b").close()  # This fails while Excel has it open.
    return target


def checksum(path: Path) -> str | None:
    """Return a file's SHA-256, or None if there is no such file."""
    if not path.is_file():
        return None
    with _naming_failures(path), path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a temporary path with the same suffix, which takes the place of `path` on success."""
    target = check_writable(path)
    if target.exists() and not target.is_file():  # A pipe or a device must stay what it is.
        yield target
        return
    target = target.resolve()  # Replace the file that a link points to, and not the link.
    with workspace(target.parent, path) as work:
        temporary = work / f"new{Path(path).suffix}"
        yield temporary
        if target.exists():
            shutil.copymode(target, temporary)
        with _naming_failures(path):
            temporary.replace(target)


@contextmanager
def workspace(folder: Path, output: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a hidden folder inside `folder`, and delete it afterwards. Errors name the `output`.

    A file beside it stays locked meanwhile. The system frees the lock of a killed process, which
    is how `clear_leftovers` tells an abandoned workspace from one that is in use.
    """
    clear_leftovers(folder)
    try:
        lock, file = _new_lock(folder)
        try:
            lock.with_suffix("").mkdir()
            yield lock.with_suffix("")
        finally:
            with _uninterrupted(), suppress(OSError):  # What stays, the next command clears.
                _discard(lock, file)
    except OSError as error:
        # A workspace within this one has named a temporary file, which means nothing to the user.
        is_nested = isinstance(error, FileError) and _PREFIX in str(error)
        cause = error.__cause__ if is_nested else error
        if isinstance(cause, FileError) or not isinstance(cause, OSError):
            raise
        raise FileError(f"Cannot write {str(output)!r}: {cause.strerror or cause}.") from cause


def move_all(work: Path, moves: Sequence[tuple[Path, Path]]) -> None:
    """Rename files to free names within the folder of a `workspace`: all of them, or none.

    The moves are noted down first, and count once that journal is deleted. Until then they are
    undone, by the workspace after a failure and by `clear_leftovers` after a kill.
    """
    folder = work.parent
    journal = []
    for source, goal in moves:
        names = [path.relative_to(folder).as_posix() for path in (source, goal)]
        journal.append([*names, checksum(source)])  # By which to tell a later edit.
    with _uninterrupted():
        (work / _JOURNAL).write_text(json.dumps(journal), encoding="utf-8")
        try:
            for source, goal in moves:
                with _naming_failures(goal if source.is_relative_to(work) else source):
                    goal.parent.mkdir(exist_ok=True)
                    source.replace(goal)
        except BaseException:
            with suppress(OSError):  # The journal stays, for another try.
                _undo_moves(work)
            raise
        (work / _JOURNAL).unlink()


def clear_leftovers(folder: Path) -> None:
    """Undo what killed commands had half done in a folder, and delete their workspaces."""
    for lock in folder.glob(f"{_PREFIX}*.lock"):
        with suppress(OSError):
            # Another user's journal is not to be trusted with this user's files.
            is_ours = not hasattr(os, "getuid") or lock.lstat().st_uid == os.getuid()
            if is_ours and _WORKSPACE_LOCK.fullmatch(lock.name):
                with lock.open("r+b") as file:
                    if _try_lock(file.fileno()):
                        _discard(lock, file)


@contextmanager
def taking_turns(folder: Path) -> Iterator[None]:
    """Let one command at a time run this block for a folder, if the system can lock one."""
    with ExitStack() as stack:
        with suppress(OSError):
            descriptor = os.open(folder, os.O_RDONLY)
            stack.callback(os.close, descriptor)
            for _ in range(_LOCK_TRIES):
                if _try_lock(descriptor):
                    break
                time.sleep(_LOCK_PAUSE)
        yield


def _try_lock(descriptor: int) -> bool:
    """Lock a file until it is closed, unless another has. A disk without locks raises OSError."""
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        return False
    return True


def _new_lock(folder: Path) -> tuple[Path, IO[bytes]]:
    """Make and lock the file that stands for a new workspace."""
    while True:
        lock = folder / f"{_PREFIX}{uuid.uuid4().hex[:16]}.lock"
        file = lock.open("xb")
        try:
            # Until it is locked, another command may take it for a leftover.
            is_held = _try_lock(file.fileno()) and lock.exists()
        except OSError:  # Without locks, no other command clears it either.
            is_held = True
        if is_held:
            return lock, file
        file.close()


def _discard(lock: Path, file: IO[bytes]) -> None:
    """Undo a workspace's unfinished moves, delete it, and then delete its lock."""
    work = lock.with_suffix("")
    with file:
        if work.exists():
            _undo_moves(work)
            shutil.rmtree(work)
        with suppress(PermissionError):  # Windows deletes no open file.
            lock.unlink()
    lock.unlink(missing_ok=True)


def _undo_moves(work: Path) -> None:
    """Move back what a journal lists. A file that the user has since made or edited stays."""
    folder = work.parent.resolve()
    try:
        journal = json.loads((work / _JOURNAL).read_bytes())
    except (FileNotFoundError, ValueError):  # No move comes before the journal is whole.
        return
    for source_name, goal_name, digest in reversed(journal):
        source, goal = folder / source_name, folder / goal_name
        # A journal may be damaged or forged, and must move nothing outside its folder.
        if not all(path.parent.resolve().is_relative_to(folder) for path in (source, goal)):
            continue
        if not os.path.lexists(source) and checksum(goal) == digest:
            goal.replace(source)
        if goal.parent != folder:
            with suppress(OSError):  # A folder that was made for the moves goes once it is empty.
                goal.parent.rmdir()
    (work / _JOURNAL).unlink()


@contextmanager
def _naming_failures(path: str | os.PathLike[str]) -> Iterator[None]:
    """Say which file could not be replaced. Windows refuses that for any file that is open."""
    try:
        yield
    except OSError as error:
        message = f"Cannot write {str(path)!r}: {error.strerror or error}."
        if isinstance(error, PermissionError):
            message += " If it is open in another program, such as Excel, close it and try again."
        raise FileError(message) from error


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Hold back Ctrl-C and a request to terminate until the block has ended."""
    if threading.current_thread() is not threading.main_thread():  # No signal reaches the others.
        yield
        return
    caught: list[int] = []
    handlers = {
        number: signal.signal(number, lambda number, _: caught.append(number))
        for number in (signal.SIGINT, signal.SIGTERM)
        if signal.getsignal(number) is not None
    }
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        if caught:
            signal.raise_signal(caught[0])


def format_of(path: str | os.PathLike[str]) -> str:
    """Return the table format that a file's name asks for."""
    suffix = Path(path).suffix.lower().removeprefix(".")
    if suffix not in (*FORMATS, "txt"):
        raise InputError(
            f"Cannot tell a format from the name {str(path)!r}. End it in .csv, .tsv, .json, "
            ".parquet or .txt."
        )
    return "table" if suffix == "txt" else suffix


def write_table(
    frame: "pd.DataFrame", target: str | os.PathLike[str] | IO[Any], kind: str = "csv"
) -> None:
    """Write a table to a path or an open file, with its index if that has a name.

    In CSV and TSV, text that a spreadsheet would run as a formula gets a leading apostrophe.

    >>> import sys, pandas as pd
    >>> write_table(pd.DataFrame({"x": ["=A1"], "r": [-0.5]}), sys.stdout)
    x,r
    '=A1,-0.5
    """
    if kind not in FORMATS:
        raise unknown_name(kind, FORMATS, "format")
    if isinstance(target, str | os.PathLike):
        with replacing(target) as temporary, temporary.open("wb") as file:
            write_table(frame, file, kind)
        return
    if frame.index.name is not None:
        frame = frame.reset_index(allow_duplicates=True)
    if kind == "parquet":
        frame.to_parquet(target, index=False)
    elif kind in ("csv", "tsv"):
        separator = "," if kind == "csv" else "\t"
        _map_text(frame, _escape_formula).to_csv(
            target, sep=separator, index=False, lineterminator="\n"
        )
    else:
        text = (as_text(frame) if kind == "table" else _as_json(frame)) + "\n"
        target.write(text if hasattr(target, "encoding") else text.encode())


def as_text(frame: "pd.DataFrame") -> str:
    """Return a table in aligned columns for a terminal: text to the left, numbers to the right."""
    columns = []
    for name, column in _map_text(frame, printable).items():
        cells = [str(name), *map(_cell_text, column.tolist())]
        width = max(map(len, cells))
        pad = str.rjust if column.dtype.kind in "iuf" else str.ljust
        columns.append([pad(cell, width) for cell in cells])
    return "\n".join("  ".join(row).rstrip() for row in zip(*columns, strict=True))


def printable(text: str) -> str:
    """Return text with control characters spelled out, so that it cannot steer a terminal."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", lambda match: repr(match[0])[1:-1], text)


def xml_text(text: str) -> str:
    """Return text without the characters that no XML document may hold."""
    return re.sub("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]", "", text)


def _cell_text(value: object) -> str:
    """Write a value for a terminal, with four digits or as a whole number. A gap is empty."""
    if value is None or value != value:  # NaN, without importing NumPy.
        return ""
    if isinstance(value, float):
        return f"{value:.0f}" if 1e4 <= abs(value) < 1e9 else f"{value:.4g}"
    return str(value)


def _as_json(frame: "pd.DataFrame") -> str:
    # Not DataFrame.to_json, which rounds small p-values to zero.
    finite = frame.replace([float("inf"), float("-inf")], float("nan"))
    records = finite.astype(object).where(finite.notna(), None).to_dict("records")
    return json.dumps(records, ensure_ascii=False, indent=1)


def _escape_formula(text: str) -> str:
    """Return text that a spreadsheet shows, and does not run as a formula."""
    return "'" + text if _FORMULA.match(text) else text


def _map_text(frame: "pd.DataFrame", change: Any) -> "pd.DataFrame":
    """Return a table with `change` applied to all its text, in names and in cells."""

    def changed(value: object) -> object:
        return change(value) if isinstance(value, str) else value

    frame = frame.rename(columns=changed)
    for position, dtype in enumerate(frame.dtypes):
        if dtype.kind not in "biuf":
            cells = frame.iloc[:, position].astype(object)
            frame.isetitem(position, cells.where(cells.isna(), [changed(c) for c in cells]).array)
    return frame
