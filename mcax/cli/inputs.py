"""The flags that read and prepare a table, shared by the commands that take one.

Importing this module is quick, so that ``--help`` is: the functions import what they need.
"""

from __future__ import annotations

import argparse
import difflib
from collections.abc import Callable, Sequence
from dataclasses import fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mcax.cli import options
from mcax.cli.names import pairs_in, possible_names, split_names
from mcax.errors import InputError
from mcax.limits import as_names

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
    ("--index", {"metavar": "NAME"}, "the column that labels the rows"),
    ("--gene-names", {"metavar": "NAME"}, "the column that names the genes, such as gene_name"),
    (
        "--long",
        {"nargs": 3, "metavar": ("OBSERVATION", "VARIABLE", "VALUE")},
        "the three columns of a table that has a row for each value",
    ),
    ("--labels", _NAMES, "columns to keep as text"),
    ("--missing", _NAMES | {"metavar": "VALUE"}, "more words or numbers that mean missing"),
    ("--bookkeeping", _NAMES, "numeric columns to neither prepare nor analyse by default"),
    ("--number-repeats", _SWITCH, "call repeated names a, a#2, ... in place of refusing them"),
    ("--keep-failed", _SWITCH, "Biomark: keep Ct values whose call is Fail"),
    ("--compensate", _SWITCH, "FCS: compensate with the file's own spillover matrix"),
    ("--markers-only", _SWITCH, "FCS: analyse no scatter, pulse width, barcode or viability dye"),
    ("--dataset", {"type": int, "metavar": "N"}, "FCS, LMD: read this data set, counted from 1"),
    ("--layer", {"metavar": "NAME"}, "h5ad, loom: read this layer in place of X"),
    ("--raw", _SWITCH, "h5ad: read the raw matrix in place of X"),
]
_NUMBER: dict[str, Any] = {"type": float, "metavar": "X"}
_COUNT: dict[str, Any] = {"type": int, "metavar": "COUNT"}
_PREPARATION: list[tuple[str, dict[str, Any], str]] = [
    ("--drop-observations", _NAMES, "leave out the observations with these labels"),
    (
        "--adjust-depth",
        _SWITCH | {"dest": "log_depth"},
        "regress out the log of each observation's total count",
    ),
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
    (
        "--ordered",
        {"nargs": "+", "action": "append", "metavar": ("COLUMN", "LABEL")},
        "give a column's labels this order, to sort by it",
    ),
    (
        "--where",
        {"action": "append", "metavar": "CONDITION"},
        "keep the observations that meet this, such as \"CD3 > 2 and type == 'T'\"",
    ),
    ("--most-detected", _COUNT, "keep the variables detected in the most observations"),
    ("--most-variable", _COUNT, "keep the variables with the largest variance"),
    ("--drop-incomplete", _SWITCH, "leave out observations with a gap in a chosen variable"),
]

# Each step, in order: the option that its own flag's value goes to, and its other options.
_Steps = dict[str, tuple[str | None, tuple[str, ...]]]
_ON_ALL_VARIABLES: _Steps = {
    "drop_observations": ("names", ()),
    "log_depth": (None, ()),
    "ct_to_expression": (None, ("detection_limit", "keep_missing")),
    "delta_ct": ("references", ("detection_limit", "undetected", "keep_missing")),
    "housekeeping": ("reference", ("offset",)),
    "library_size": (None, ("total",)),
    "log1p": (None, ()),
    "arcsinh": (None, ("cofactor",)),
    "ordered": (None, ()),
    "where": (None, ()),
}
_CHOOSING: _Steps = {"most_detected": ("count", ()), "most_variable": ("count", ())}
_ON_CHOSEN_VARIABLES: _Steps = {"drop_incomplete": (None, ())}
_BETWEEN_NAMES = r"[-+*/^(),~`\s<>=!]"
_GROUPING = ("within", "by", "replicates")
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


def table_and_options(
    args: argparse.Namespace, check: Callable[[int, int], None] | None = None
) -> tuple[pd.DataFrame, dict[str, Any]]:
    """Return the prepared input, and the options for `correlate` or `compare` that flags give.

    `check` is as for `load_table`.
    """
    from mcax.io.pair_lists import read_pair_list

    if len(choosing := options.given(args, "pairs", "pairs_file", "against")) > 1:
        raise InputError(f"Give only one of {' and '.join(map(_flag, choosing))}.")
    listed = read_pair_list(args.pairs_file) if args.pairs_file else None
    words = options.given(args, "sort", "variables", "adjust", "against", *_GROUPING)
    others = [word for name, some in words.items() if name != "variables" for word in some]
    grouping = [word for name in _GROUPING for word in words.get(name, ())]
    table = load_table(
        args.inputs,
        args,
        variables=args.variables and possible_names(args.variables, ","),
        also=possible_names([*others, *(args.pairs or ())], _BETWEEN_NAMES),
        optional=listed.names if listed else [],
        labels=possible_names(grouping, ","),
        batches=possible_names(args.adjust or [], ","),
        check=check,
    )
    known = set(table.columns)
    choices: dict[str, Any] = {name: split_names(some, known) for name, some in words.items()}
    if args.log_depth:
        choices["adjust"] = list(dict.fromkeys([*choices.get("adjust", ()), "log_depth"]))
    if args.pairs:
        choices["pairs"] = [pair for word in args.pairs for pair in pairs_in(word, known)]
    if listed:
        choices["pairs"] = listed.among(choices.get("variables", known))
    return table, choices | options.given(args, "method", "resolution", "detrend")


def check_run_size(args: argparse.Namespace, observations: int, variables: int) -> None:
    """Refuse the flags of a run that `correlate` would refuse, as a `check` for `load_table`."""
    from mcax.analysis.arguments.sizes import check_size

    sorts, pairs = (len(words or ()) for words in (args.sort, args.pairs))
    pairs += len(getattr(args, "against", None) or ()) * variables + bool(args.pairs_file)
    check_size(variables, sorts, pairs, getattr(args, "resolution", None))


def load_table(
    paths: Sequence[str | Path],
    args: argparse.Namespace,
    *,
    variables: list[str] | None,
    also: list[str],
    optional: Sequence[str] = (),
    labels: Sequence[str] = (),
    batches: Sequence[str] = (),
    check: Callable[[int, int], None] | None = None,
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
    optional
        Names that are used if they are among the variables, and else passed over.
    labels, batches
        Columns that no step may take for a variable: the first always, the others if they hold
        codes.
    check
        Is given the numbers of observations and variables before any matrix is made dense, and
        may refuse them.

    Returns
    -------
    pandas.DataFrame
        Observations x variables, made dense only after the variables are chosen.
    """
    from mcax.io.hints import hint_at_scatter
    from mcax.io.labels import holds_codes
    from mcax.io.matrix import Matrix
    from mcax.io.provenance import measured_columns

    _check_steps(args, variables)
    in_steps = options.given(args, "where", "delta_ct", "housekeeping").values()
    named = possible_names([word for words in in_steps for word in as_names(words)], _BETWEEN_NAMES)
    loaded = _load(paths, args, [*(variables or ()), *also, *optional, *named])
    check = check or (lambda observations, variables: None)
    if not isinstance(loaded, Matrix):
        if variables is None and not options.given(args, "pairs", "pairs_file"):
            hint_at_scatter(loaded)
        if not _asked(_STEPS, args):
            check(len(loaded), len(measured_columns(loaded) if variables is None else variables))
            return loaded
        codes = [name for name in batches if name in loaded and loaded[name].dtype.kind in "iuf"]
        labels = [*labels, *(name for name in codes if holds_codes(loaded[name]))]
        loaded = Matrix.from_table(loaded)
    labels = [*labels, *(words[0] for words in getattr(args, "ordered", None) or ())]
    if aside := set(labels) & set(loaded.variables):
        loaded = loaded.set_aside(aside)

    needed = _with_near_misses([*(variables or ()), *also], loaded)
    if variables is not None and _asked(_STEPS, args) <= {"log1p", "arcsinh", "drop_incomplete"}:
        loaded = loaded.keep_variables(needed)  # No step looks at the other variables.
    if variables is None and not _asked(_CHOOSING, args):
        check(*loaded.values.shape)  # Some steps make a matrix dense.
    whole = _apply(_ON_ALL_VARIABLES, loaded, args)
    chosen = _apply(_CHOOSING, whole, args)
    analysed = set(chosen.variables if variables is None else variables)
    chosen = replace(whole.keep_variables(analysed | needed), record=chosen.record)
    chosen = chosen.set_aside(needed - analysed)
    check(*chosen.values.shape)
    return _apply(_ON_CHOSEN_VARIABLES, chosen, args).to_table()


def describe_file(paths: Sequence[str | Path], args: argparse.Namespace) -> str:
    """Return what was understood of the files: format, orientation, shape, labels and gaps."""
    from mcax.io.matrix import Matrix
    from mcax.io.summary import describe

    loaded = _load(paths, args)
    return describe(loaded if isinstance(loaded, Matrix) else Matrix.from_table(loaded))


def _asked(steps: _Steps, args: argparse.Namespace) -> set[str]:
    return set(options.given(args, *steps))


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _check_steps(args: argparse.Namespace, variables: list[str] | None) -> None:
    """Refuse flags that contradict each other or would do nothing, before any file is read."""
    asked = _asked(_STEPS, args)
    for name in options.given(args, *(name for _, own in _STEPS.values() for name in own)):
        owners = [step for step, (_, own) in _STEPS.items() if name in own]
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


def _load(
    paths: Sequence[str | Path], args: argparse.Namespace, asked: Sequence[str] = ()
) -> pd.DataFrame | Matrix:
    from mcax.io.hints import hint_at_ct
    from mcax.io.matrix import Matrix
    from mcax.io.reading import load
    from mcax.io.source import ReadOptions

    given = options.given(args, *(field.name for field in fields(ReadOptions)))
    loaded = load(paths, ReadOptions(**given, embedding=True), asked)
    if not isinstance(loaded, Matrix) and not options.given(args, "ct_to_expression", "delta_ct"):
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

    for step, value in options.given(args, *steps).items():
        own, others = steps[step]
        calls = [options.given(args, *others) | ({own: value} if own else {})]
        if step == "where":
            calls = [{"condition": condition} for condition in value]
        elif step == "ordered":
            calls = [
                {"column": column, "labels": split_names(labels, _labels_in(matrix, column))}
                for column, *labels in value
            ]
        for choices in calls:
            matrix = getattr(preparation, step)(matrix, **choices)
    return matrix


def _labels_in(matrix: Matrix, column: str) -> set[str]:
    return set(map(str, matrix.annotations.get(column, ())))
