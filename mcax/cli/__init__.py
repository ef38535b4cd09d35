"""The command line: parse, call, print."""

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
from mcax.errors import McaxError, Notice
from mcax.files import clear_leftovers, expand_patterns


def parser() -> argparse.ArgumentParser:
    """Return the parser of every command."""
    root = argparse.ArgumentParser(
        prog="mcax",
        description="Multiresolution Correlation Analysis: find the subpopulations in which two "
        "variables are related differently.",
        epilog="Start with `mcax demo`. `mcax COMMAND --help` lists a command's flags.",
    )
    root.add_argument("--version", action="version", version=f"mcax {__version__}")
    commands = root.add_subparsers(title="commands", metavar="COMMAND")
    for module in (discovering, applying, running, comparing, information, querying, viewing):
        module.add_commands(commands)
    # An abbreviation that works today would break when a later release adds a flag.
    for command in (root, *commands.choices.values()):
        command.allow_abbrev = False
        command.register("type", int, _whole_number)
    return root


def _whole_number(text: str) -> int:
    """Read the value of a flag, unless it is too large to compare with a float."""
    if len(text) > sys.float_info.max_10_exp:
        raise argparse.ArgumentTypeError(f"a number of {len(text):,} digits is too large")
    return int(text)


class _WatchedStream:
    """A standard stream that keeps its error, which tells that from the error of any other file."""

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
                status = _run(argv)
            finally:
                output.flush()
    except (OSError, SystemExit):  # argparse exits after --help, whether or not that was written.
        if not (output.error or messages.error):
            raise
        status = 1
    if _is_closed_pipe(output.error or messages.error):
        return 141
    if output.error:
        return _failed(f"Cannot write to standard output: {output.error.strerror}.")
    return status


def _is_closed_pipe(error: OSError | None) -> bool:
    codes = (errno.EPIPE, errno.EINVAL) if sys.platform == "win32" else (errno.EPIPE,)
    return error is not None and error.errno in codes


def _run(argv: Sequence[str] | None) -> int:
    root = parser()
    args = root.parse_args(argv)
    if "handler" not in args:
        root.print_help()
        return 2
    _keep_names_whole(sys.stdout)
    _keep_names_whole(sys.stderr)
    try:
        _find_inputs(args)
        with warnings.catch_warnings():
            warnings.simplefilter("default", Notice)
            warnings.showwarning = _show_warning
            args.handler(args)
    except McaxError as error:
        return _failed(str(error))
    except MemoryError:
        return _failed("Out of memory. Choose fewer variables, or a lower --resolution.")
    except KeyboardInterrupt:
        resumes = (
            " The same command goes on where it stopped." if args.handler is running.run else ""
        )
        print(f"\nmcax: Interrupted.{resumes}", file=sys.stderr)
        return 130
    return 0


def _find_inputs(args: argparse.Namespace) -> None:
    """Expand the patterns among a command's files, and bring back gates that a kill has hidden."""
    for name in ("inputs", "paths", "archive"):
        if isinstance(paths := getattr(args, name, None), list):
            setattr(args, name, expand_patterns(paths))
    if getattr(args, "gates", None):
        clear_leftovers(Path(args.gates).expanduser().parent)


def _keep_names_whole(stream: Any) -> None:
    """Write UTF-8 to a file or a pipe, where Windows would take a narrow code page.

    A terminal keeps its own encoding, and gets an escape for a letter that it lacks.
    """
    if hasattr(stream, "reconfigure"):
        stream.reconfigure(encoding=None if stream.isatty() else "utf-8", errors="backslashreplace")


def _failed(message: str) -> int:
    print(f"mcax: error: {message}", file=sys.stderr)
    return 1


def _show_warning(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
    kind = "note" if issubclass(category, Notice) else category.__name__
    print(f"{kind}: {message}", file=sys.stderr)
