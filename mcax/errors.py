"""How mcax tells a user of a mistake, or of something they should know."""

import difflib
import os
import re
import shlex
import sys
import warnings
from collections.abc import Iterable
from pathlib import Path


class McaxError(Exception):
    """A mistake that the user can mend. The message names the value and the remedy."""


class InputError(McaxError, ValueError):
    """A table, a file's content or an option cannot be used as given."""


class UnknownNameError(InputError, KeyError):
    """A name is not among those on offer: a column's, or one of an option's values."""

    def __str__(self) -> str:
        # KeyError would print the message in quotes, with escapes.
        return str(self.args[0])


class NothingLeftError(InputError):
    """A step of preparation leaves no observation."""


class FileError(McaxError, OSError):
    """A file cannot be found, read or written."""


class ArchiveError(FileError):
    """An archive is unfinished, damaged, busy, too new, or belongs to another run."""


class Notice(UserWarning):
    """Something the user should know, which does not stop the work."""


def notify(message: str, kind: type[Notice] = Notice) -> None:
    """Warn with a `Notice` that points at the user's own line."""
    package = str(Path(__file__).parent)
    frame, depth = sys._getframe(), 1
    while frame.f_back and frame.f_code.co_filename.startswith(package):
        frame, depth = frame.f_back, depth + 1
    warnings.warn(message, kind, stacklevel=depth)


def listed(names: Iterable[object], most: int = 8) -> str:
    """Quote names for a message, cutting a long list short.

    >>> listed("abcd", most=2)
    "'a', 'b' and 2 more"
    """
    quoted = [repr(str(name)) for name in names]
    rest = f" and {len(quoted) - most:,} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + rest


def unknown_name(name: object, known: Iterable[object], kind: str) -> UnknownNameError:
    """Return the error for an unknown name, offering the nearest known ones.

    >>> print(unknown_name("nanog", ["Nanog", "Sox2"], "variable"))
    There is no variable 'nanog'. Did you mean 'Nanog'?
    """
    choices = [str(choice) for choice in known]
    folded = {choice.casefold(): choice for choice in choices}
    near = [folded[match] for match in difflib.get_close_matches(str(name).casefold(), folded)]
    if near:
        remedy = f"Did you mean {' or '.join(map(repr, near))}?"
    else:
        remedy = f"Choose from {listed(choices)}." if choices else "There are none."
    return UnknownNameError(f"There is no {kind} {str(name)!r}. {remedy}")


def command_line(words: Iterable[str]) -> str:
    """Join the words of a command, quoted so that the user can paste them into their shell.

    >>> command_line(["mcax", "info", "cells.csv"])
    'mcax info cells.csv'
    """
    if sys.platform == "win32":
        return " ".join(map(_quoted_for_windows, words))
    return shlex.join(words)


def _quoted_for_windows(word: str) -> str:
    """Quote a word for both cmd, which knows only double quotes, and PowerShell."""
    if re.fullmatch(r"[\w./\\:=+-]+", word):
        return word
    # No spelling of these suits both: PowerShell expands them in double quotes. cmd sets PROMPT.
    if re.search("[$`]", word) and "PROMPT" not in os.environ:
        return "'" + word.replace("'", "''") + "'"
    # Backslashes before a quote would escape it.
    escaped = re.sub(r'(\\+)(?="|$)', r"\1\1", word)
    return '"' + escaped.replace('"', '""') + '"'


def size_text(size: float) -> str:
    """Write a number of bytes for a message.

    >>> size_text(1.5e12)
    '1.5 TB'
    """
    for unit in ("bytes", "kB", "MB", "GB", "TB"):
        if size < 999.5:  # From here, three digits would round to 1e+03.
            return f"{size:.3g} {unit}"
        size /= 1000
    return f"{size:,.0f} PB"
