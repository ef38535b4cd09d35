"""The command line: parse, call a public function, and print.

A module's `add_commands` declares its commands' flags. The functions that run a command import what
they need themselves, so that ``--help`` waits for no numerical library.
"""

import argparse
import errno
import io
import os
import sys
import warnings
from collections.abc import Callable, Sequence
from contextlib import redirect_stderr, redirect_stdout, suppress
from pathlib import Path
from typing import Any

from mcax import __version__
from mcax.cli import applying, comparing, discovering, information, querying, running, viewing
from mcax.cli.command import Command
from mcax.errors import McaxError, Notice
from mcax.files import clear_leftovers, expand_patterns

# A shell reports a program that a signal ended as 128 plus the signal's number.
_STATUS_INTERRUPTED = 130
_STATUS_CLOSED_PIPE = 141


def parser() -> argparse.ArgumentParser:
    """Return the parser of every command."""
    root = argparse.ArgumentParser(
        prog="mcax",
        description="Multiresolution Correlation Analysis: find the subpopulations in which two "
        "variables are related differently.",
        epilog="Start with `mcax demo`. `mcax COMMAND --help` explains a command.",
        allow_abbrev=False,
    )
    root.add_argument("--version", action="version", version=f"mcax {__version__}")
    commands = root.add_subparsers(title="commands", metavar="COMMAND", parser_class=Command)
    for module in (discovering, applying, running, comparing, information, querying, viewing):
        module.add_commands(commands)
    return root


class _WatchedStream:
    """Stdout or stderr, which remembers a failed write, to tell it from that of any other file."""

    def __init__(self, stream: Any) -> None:
        self._stream = stream or io.StringIO()  # It is None if the shell has closed it.
        self.error: OSError | None = None

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> Any:
        return self._watched(self._stream.write, text)

    def flush(self) -> None:
        self._watched(self._stream.flush)

    def _watched(self, action: Callable[..., Any], *arguments: str) -> Any:
        try:
            return action(*arguments)
        except OSError as error:
            self.error = error
            # Python flushes once more at exit, and would print a second error.
            with suppress(OSError), Path(os.devnull).open("wb") as nowhere:
                os.dup2(nowhere.fileno(), self._stream.fileno())
            raise


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status."""
    output: Any = _WatchedStream(sys.stdout)
    messages: Any = _WatchedStream(sys.stderr)
    try:
        with redirect_stdout(output), redirect_stderr(messages):
            try:
                status = _run_command(argv)
            finally:
                output.flush()
    except (OSError, SystemExit):  # argparse exits after --help, whether or not that was written.
        if not (output.error or messages.error):
            raise
        status = 1
    if _is_closed_pipe(output.error or messages.error):
        return _STATUS_CLOSED_PIPE
    if output.error:
        return _report_error(f"Cannot write to standard output: {output.error.strerror}.")
    return status


def _is_closed_pipe(error: OSError | None) -> bool:
    # Windows reports a closed pipe as an invalid argument.
    codes = (errno.EPIPE, errno.EINVAL) if sys.platform == "win32" else (errno.EPIPE,)
    return error is not None and error.errno in codes


def _run_command(argv: Sequence[str] | None) -> int:
    """Run a command. A user's mistake becomes one line on stderr, and no traceback."""
    root = parser()
    args = root.parse_args(argv)
    if "handler" not in args:
        root.print_help()
        return 2
    _use_utf8(sys.stdout)
    _use_utf8(sys.stderr)
    try:
        _find_inputs(args)
        with warnings.catch_warnings():
            warnings.simplefilter("default", Notice)
            warnings.showwarning = _show_warning
            args.handler(args)
    except McaxError as error:
        return _report_error(str(error))
    except MemoryError:
        return _report_error("Out of memory. Choose fewer variables, or a lower --resolution.")
    except KeyboardInterrupt:
        hint = " The same command goes on where it stopped." if args.handler is running.run else ""
        print(f"\nmcax: Interrupted.{hint}", file=sys.stderr)
        return _STATUS_INTERRUPTED
    return 0


def _find_inputs(args: argparse.Namespace) -> None:
    """Expand patterns such as ``*.fcs``, which the shells of Windows pass on as they are."""
    for name in ("inputs", "paths", "archive"):
        paths = getattr(args, name, None)
        if isinstance(paths, list):
            setattr(args, name, expand_patterns(paths))
    if getattr(args, "gates", None):
        # A command that was killed while it replaced these gates may have moved them aside.
        clear_leftovers(Path(args.gates).expanduser().parent)


def _use_utf8(stream: Any) -> None:
    """Write UTF-8 to a file or a pipe, where Windows would take a narrow code page.

    A terminal keeps its own encoding, and gets an escape for a letter that it lacks.
    """
    if hasattr(stream, "reconfigure"):
        stream.reconfigure(encoding=None if stream.isatty() else "utf-8", errors="backslashreplace")


def _report_error(message: str) -> int:
    print(f"mcax: error: {message}", file=sys.stderr)
    return 1


def _show_warning(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
    kind = "note" if issubclass(category, Notice) else category.__name__
    print(f"{kind}: {message}", file=sys.stderr)
