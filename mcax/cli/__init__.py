"""The command line: parse, call, print."""

import argparse
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from mcax import __version__
from mcax.cli import applying, comparing, discovering, information, querying, running, viewing
from mcax.errors import McaxError, Notice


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
    return root


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status."""
    root = parser()
    args = root.parse_args(argv)
    if "handler" not in args:
        root.print_help()
        return 2
    _keep_names_whole(sys.stdout)
    _keep_names_whole(sys.stderr)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", Notice)
            warnings.showwarning = _show_warning
            args.handler(args)
        sys.stdout.flush()
    except McaxError as error:
        return _failed(str(error))
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except MemoryError:
        return _failed("Out of memory. Choose fewer variables, or a lower --resolution.")
    except KeyboardInterrupt:
        resumes = (
            " The same command goes on where it stopped." if args.handler is running.run else ""
        )
        print(f"\nmcax: Interrupted.{resumes}", file=sys.stderr)
        return 130
    return 0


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
