"""The flags that read and prepare a table, shared by the commands that take one."""

from __future__ import annotations

import argparse
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd


def add_reading_options(parser: argparse.ArgumentParser) -> None:
    """Add the flags that override what `mcax.read` guesses."""
    parser.add_argument_group("reading")


def add_preparation_options(parser: argparse.ArgumentParser) -> None:
    """Add a flag for each function of `mcax.preparation`."""
    parser.add_argument_group("preparation")


def load_table(
    paths: Sequence[str | Path],
    args: argparse.Namespace,
    *,
    variables: list[str] | None,
    also: list[str],
) -> pd.DataFrame:
    """Read the files and prepare them as the flags ask."""
    from mcax.io import read

    return read(list(paths))


def describe_file(paths: Sequence[str | Path], args: argparse.Namespace) -> str:
    """Return what was understood of the files."""
    rows, columns = load_table(paths, args, variables=None, also=[]).shape
    return f"{rows:,} observations x {columns:,} columns"
