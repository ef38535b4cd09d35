"""The flags that read and prepare a table, shared by the commands that take one.

Importing this module is quick, so that ``--help`` is: the functions import what they need.
"""

from __future__ import annotations

import argparse
import difflib
from collections.abc import Iterable, Sequence
from dataclasses import fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mcax.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from mcax.io.matrix import Matrix

_SWITCH: dict[str, Any] = {"action": "store_const", "const": True}
_NAMES: dict[str, Any] = {"nargs": "+", "action": "extend", "metavar": "NAME"}

_READING: list[tuple[str, dict[str, Any], str]] = [
    ("--encoding", {"metavar": "NAME"}, "a text file's encoding, such as cp1250"),
    ("--separator", {"metavar": "CHAR"}, "a character, or tab, comma, semicolon or space"),
    ("--decimal", {"choices": (".", ","), "metavar": "MARK"}, "the decimal mark: . or ,"),
    ("--sheet", {}, "a workbook's sheet: its name, or its number from 1"),
    ("--header", {"type": int, "metavar": "LINE"}, "the line of names, from 1; 0 for none"),
    ("--footer", {"type": int, "metavar": "ROWS"}, "how many rows at the end to leave out"),
    ("--variables-in", {"choices": ("columns", "rows")}, "where the file has its variables"),
    ("--index", {"metavar": "NAME"}, "the column that labels the observations"),
    ("--labels", _NAMES, "columns to keep as text"),
    ("--missing", _NAMES | {"metavar": "VALUE"}, "more words or numbers that mean missing"),
    ("--bookkeeping", _NAMES, "numeric columns to neither prepare nor analyse by default"),
    ("--number-repeats", _SWITCH, "call repeated names a, a#2, ... in place of refusing them"),
    ("--keep-failed", _SWITCH, "Biomark: keep Ct values whose call is Fail"),
    ("--compensate", _SWITCH, "FCS: compensate with the file's own spillover matrix"),
    ("--layer", {"metavar": "NAME"}, "h5ad: read this layer in place of X"),
    ("--raw", _SWITCH, "h5ad: read the raw matrix in place of X"),
]
_NUMBER: dict[str, Any] = {"type": float, "metavar": "X"}
_COUNT: dict[str, Any] = {"type": int, "metavar": "COUNT"}
_PREPARATION: list[tuple[str, dict[str, Any], str]] = [
    ("--drop-observations", _NAMES, "leave out the observations with these labels"),
    ("--ct-to-expression", _SWITCH, "turn Ct into the detection limit minus Ct"),
    ("--delta-ct", _NAMES | {"metavar": "GENE"}, "turn Ct into these genes' mean Ct minus Ct"),
    ("--detection-limit", _NUMBER | {"metavar": "CT"}, "from this Ct on, nothing is detected"),
    ("--undetected", _NUMBER, "the delta Ct of an undetected gene (default: missing)"),
    ("--keep-missing", _SWITCH, "leave gaps among Ct values as gaps, not as undetected"),
    ("--housekeeping", {"metavar": "GENE"}, "add an offset, then divide by this gene"),
    ("--offset", _NUMBER, "that offset (default: the least value above zero)"),
    ("--library-size", _SWITCH, "scale each observation's counts, over all genes, to a total"),
    ("--total", _NUMBER, "that total (default: 10000)"),
    ("--log1p", _SWITCH, "take log(1 + value)"),
    ("--arcsinh", _SWITCH, "take arcsinh(value / cofactor)"),
    ("--cofactor", _NUMBER, "that cofactor (default: 5; 150 suits flow cytometry)"),
    ("--most-detected", _COUNT, "keep the variables detected in the most observations"),
    ("--most-variable", _COUNT, "keep the variables with the largest variance"),
    ("--drop-incomplete", _SWITCH, "leave out observations with a gap in a chosen variable"),
]

# Each step, in order: the option that its own flag's value goes to, and its other options.
_Steps = dict[str, tuple[str | None, tuple[str, ...]]]
_ON_ALL_VARIABLES: _Steps = {
    "drop_observations": ("names", ()),
    "ct_to_expression": (None, ("detection_limit", "keep_missing")),
    "delta_ct": ("references", ("detection_limit", "undetected", "keep_missing")),
    "housekeeping": ("reference", ("offset",)),
    "library_size": (None, ("total",)),
    "log1p": (None, ()),
    "arcsinh": (None, ("cofactor",)),
}
_CHOOSING: _Steps = {"most_detected": ("count", ()), "most_variable": ("count", ())}
_ON_CHOSEN_VARIABLES: _Steps = {"drop_incomplete": (None, ())}
_STEPS = _ON_ALL_VARIABLES | _CHOOSING | _ON_CHOSEN_VARIABLES


def add_reading_options(parser: argparse.ArgumentParser) -> None:
    """Add the flags that override what `mcax.read` guesses."""
    group = parser.add_argument_group(
        "reading", "An ordinary file needs none of these. `mcax info FILE` shows what is guessed."
    )
    for flag, settings, text in _READING:
        group.add_argument(flag, help=text, **settings)


def add_preparation_options(parser: argparse.ArgumentParser) -> None:
    """Add a flag for each function of `mcax.preparation`, and for each of their options."""
    group = parser.add_argument_group(
        "preparation", "Nothing is transformed unless asked. The steps run in this order."
    )
    for flag, settings, text in _PREPARATION:
        group.add_argument(flag, help=text, **settings)


def load_table(
    paths: Sequence[str | Path],
    args: argparse.Namespace,
    *,
    variables: list[str] | None,
    also: list[str],
) -> pd.DataFrame:
    """Read the files, and prepare them as the flags ask.

    Parameters
    ----------
    paths
        The files.
    args
        The parsed flags.
    variables
        The variables to analyse, or None for all. Unknown names are left for the caller to report.
    also
        Other names that the run may need. Those that exist survive any choice of variables, as
        bookkeeping.

    Returns
    -------
    pandas.DataFrame
        Observations x variables, made dense only after the variables are chosen.
    """
    from mcax.io.matrix import Matrix

    _check_steps(args, variables)
    loaded = _load(paths, args)
    if not isinstance(loaded, Matrix):
        if not _asked(_STEPS, args):
            return loaded
        loaded = Matrix.from_table(loaded)

    needed = _with_near_misses([*(variables or ()), *also], loaded)
    if variables is not None and _asked(_STEPS, args) <= {"log1p", "arcsinh", "drop_incomplete"}:
        loaded = loaded.keep_variables(needed)  # No step looks at the other variables.
    whole = _apply(_ON_ALL_VARIABLES, loaded, args)
    chosen = _apply(_CHOOSING, whole, args)
    analysed = set(chosen.variables if variables is None else variables)
    chosen = replace(whole.keep_variables(analysed | needed), record=chosen.record)
    chosen = chosen.set_aside(needed - analysed)
    return _apply(_ON_CHOSEN_VARIABLES, chosen, args).to_table()


def describe_file(paths: Sequence[str | Path], args: argparse.Namespace) -> str:
    """Return what was understood of the files: format, orientation, shape, labels and gaps."""
    from mcax.io.matrix import Matrix
    from mcax.io.summary import describe

    loaded = _load(paths, args)
    return describe(loaded if isinstance(loaded, Matrix) else Matrix.from_table(loaded))


def _given(args: argparse.Namespace, names: Iterable[str]) -> dict[str, Any]:
    return {name: value for name in names if (value := getattr(args, name, None)) is not None}


def _asked(steps: _Steps, args: argparse.Namespace) -> set[str]:
    return set(_given(args, steps))


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _check_steps(args: argparse.Namespace, variables: list[str] | None) -> None:
    """Refuse flags that contradict each other or would do nothing, before any file is read."""
    asked = _asked(_STEPS, args)
    for name in _given(args, (name for _, options in _STEPS.values() for name in options)):
        owners = [step for step, (_, options) in _STEPS.items() if name in options]
        if not asked.intersection(owners):
            raise InputError(f"{_flag(name)} goes with {' or '.join(map(_flag, owners))}.")
    if {"ct_to_expression", "delta_ct"} <= asked:
        raise InputError("Give --ct-to-expression or --delta-ct, not both: each converts Ct.")
    if "ct_to_expression" in asked and args.detection_limit is None:
        raise InputError(
            "--ct-to-expression needs --detection-limit, the Ct from which on a gene counts as "
            "not detected. 24 to 28 is usual on a Biomark."
        )
    if variables is not None and (choosing := _asked(_CHOOSING, args)):
        raise InputError(
            f"Give --variables or {_flag(min(choosing))}, not both: each chooses the variables."
        )


def _load(paths: Sequence[str | Path], args: argparse.Namespace) -> pd.DataFrame | Matrix:
    from mcax.io.hints import hint_at_ct
    from mcax.io.matrix import Matrix
    from mcax.io.reading import load
    from mcax.io.source import ReadOptions

    loaded = load(paths, ReadOptions(**_given(args, (field.name for field in fields(ReadOptions)))))
    if not isinstance(loaded, Matrix) and not _given(args, ("ct_to_expression", "delta_ct")):
        hint_at_ct(loaded)
    return loaded


def _with_near_misses(names: Sequence[str], matrix: Matrix) -> set[str]:
    """Add the variables that an unknown name may be a slip for, for its error to offer."""
    unknown = [name for name in set(names) - set(matrix.order) if "," not in name]
    folded = {name.casefold(): name for name in matrix.variables}
    near = (difflib.get_close_matches(name.casefold(), folded) for name in unknown)
    return {*names, *(folded[match] for matches in near for match in matches)}


def _apply(steps: _Steps, matrix: Matrix, args: argparse.Namespace) -> Matrix:
    from mcax import preparation

    for step, value in _given(args, steps).items():
        own, others = steps[step]
        options = _given(args, others) | ({own: value} if own else {})
        matrix = getattr(preparation, step)(matrix, **options)
    return matrix
