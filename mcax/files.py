"""Writing a user's output files: whole or not at all, and with text kept as text."""

import os
import re
import shutil
import signal
import threading
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

from mcax.errors import FileError, InputError, unknown_name

if TYPE_CHECKING:
    import pandas as pd

FORMATS = ("table", "csv", "tsv", "json", "parquet")
_FORMULA = re.compile(r"(?![+-]?\d+\.?\d*$)\s*[=+\-@\t\r]")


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
    return target


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a temporary path with the same suffix, which takes the place of `path` on success."""
    target = check_writable(path)
    if target.exists() and not target.is_file():  # A pipe or a device must stay what it is.
        yield target
        return
    with replacing_all([path]) as (temporary,):
        yield temporary


@contextmanager
def replacing_all(paths: Sequence[str | os.PathLike[str]]) -> Iterator[list[Path]]:
    """Yield a temporary path for each file of one folder. On success all take their places.

    Ctrl-C waits until they have. Where no temporary file was written, the old file is deleted.
    """
    targets = [check_writable(path).resolve() for path in paths]
    temporaries = [
        target.with_name(f".{uuid.uuid4().hex}{Path(path).suffix}")
        for target, path in zip(targets, paths, strict=True)
    ]
    try:
        yield temporaries
        with _uninterrupted():
            for target, temporary in zip(targets, temporaries, strict=True):
                _move(temporary, target)
    except OSError as error:
        cause = error.__cause__ if isinstance(error, FileError) else error
        if not isinstance(cause, OSError):
            raise
        name = paths[0] if len(paths) == 1 else Path(paths[0]).parent
        raise FileError(f"Cannot write {str(name)!r}: {cause.strerror or cause}.") from cause
    finally:
        for temporary in temporaries:
            temporary.unlink(missing_ok=True)


def _move(temporary: Path, target: Path) -> None:
    if not temporary.exists():
        target.unlink(missing_ok=True)
        return
    if target.exists():
        shutil.copymode(target, temporary)
    temporary.replace(target)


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
        _map_text(frame, _inert).to_csv(target, sep=separator, index=False, lineterminator="\n")
    else:
        text = (as_text(frame) if kind == "table" else _as_json(frame)) + "\n"
        target.write(text if hasattr(target, "encoding") else text.encode())


def as_text(frame: "pd.DataFrame") -> str:
    """Return a table in aligned columns for a terminal: text to the left, numbers to the right."""
    columns = []
    for name, column in _map_text(frame, printable).items():
        cells = [str(name), *map(_cell, column.tolist())]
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


def _cell(value: object) -> str:
    if value is None or value != value:
        return ""
    if isinstance(value, float):
        return f"{value:.0f}" if 1e4 <= abs(value) < 1e9 else f"{value:.4g}"
    return str(value)


def _as_json(frame: "pd.DataFrame") -> str:
    import json

    # Not DataFrame.to_json, which rounds small p-values to zero.
    finite = frame.replace([float("inf"), float("-inf")], float("nan"))
    records = finite.astype(object).where(finite.notna(), None).to_dict("records")
    return json.dumps(records, ensure_ascii=False, indent=1)


def _inert(text: str) -> str:
    return "'" + text if _FORMULA.match(text) else text


def _map_text(frame: "pd.DataFrame", change: Any) -> "pd.DataFrame":
    def changed(value: object) -> object:
        return change(value) if isinstance(value, str) else value

    frame = frame.rename(columns=changed)
    for position, dtype in enumerate(frame.dtypes):
        if dtype.kind not in "biuf":
            cells = frame.iloc[:, position].astype(object)
            frame.isetitem(position, cells.where(cells.isna(), [changed(c) for c in cells]).array)
    return frame
