"""The flags that read and prepare a table, shared by the commands that take one.

Importing this module is quick, so that ``--help`` is: the functions import what they need.
"""

from __future__ import annotations

import argparse
import re
from collections.abc import Sequence
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mcax.cli import options
from mcax.cli.gated import Labelled, unlabelled, with_gates
from mcax.cli.names import pairs_in, possible_names, split_names
from mcax.errors import InputError
from mcax.limits import as_names

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

    from mcax.data.assays.applying import Request
    from mcax.io.matrix import Matrix


def _cofactor(text: str) -> float | str | dict[str, float]:
    """Read one cofactor, "auto", or those of some channels."""
    try:
        if "=" not in text:
            return text if text == "auto" else float(text)
        parts = re.split(r"=([^=,]*)(?:,|$)", text)  # Names, which may hold commas, and values.
        return dict(
            zip(map(str.strip, filter(None, parts[::2])), map(float, parts[1::2]), strict=True)
        )
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"give a number, auto or NAME=NUMBER, not {text!r}"
        ) from None


_SWITCH: dict[str, Any] = {"action": "store_const", "const": True}
_NAMES: dict[str, Any] = {"nargs": "+", "action": "extend", "metavar": "NAME"}

_ASSAY: list[tuple[str, dict[str, Any], str]] = [
    (
        "--assay",
        {"metavar": "NAME"},
        "prepare raw values as is usual: qpcr, flow, cytof, umi, adt, imaging, or auto to find out",
    ),
    (
        "--without",
        _NAMES | {"metavar": "FLAG"},
        "flags of the assay to leave out, such as compensate",
    ),
    ("--keep-poor", _SWITCH, "keep its failed wells, shallow cells or saturated events"),
]
_READING: list[tuple[str, dict[str, Any], str]] = [
    ("--metadata", {"metavar": "FILE"}, "more labels: a sheet that names the files, or the cells"),
    ("--from-names", {"metavar": "PATTERN"}, "cut labels from the cells' names, as in `{stage} *`"),
    (
        "--features",
        {"metavar": "KIND"},
        "analyse genes (default), antibodies, guides, peaks or all",
    ),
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
    ("--spillover", {"metavar": "FILE"}, "compensate with the matrix in this CSV"),
    ("--markers-only", _SWITCH, "analyse no scatter, shape, barcode, or dye for DNA or viability"),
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
    (
        "--cofactor",
        {"type": _cofactor, "metavar": "X"},
        "that cofactor (default: 5); auto for one a channel; or some of those, as CD4=300,CD8=90",
    ),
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
_BETWEEN_NAMES = r"[-+*/^(),~`\s<>=!]"
_GROUPING = ("within", "by", "replicates")


def add_assay_options(parser: argparse.ArgumentParser) -> None:
    """Add the one flag that stands for the usual preparation, and its exceptions."""
    group = parser.add_argument_group(
        "assay",
        "--assay prints the flags that it stands for. Any that you give overrides its part.",
    )
    for flag, settings, text in _ASSAY:
        group.add_argument(flag, help=text, **settings)


def add_gates_option(parser: argparse._ActionsContainer) -> None:
    """Add the flag that labels the observations by saved gates."""
    parser.add_argument(
        "--gates",
        metavar="FILE",
        help="a gates.json, which adds the label population, for --within and --where",
    )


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
        "preparation",
        "Nothing is transformed unless these or --assay ask. The steps run in this order.",
    )
    for flag, settings, text in _PREPARATION:
        group.add_argument(flag, help=text, **settings)


def reading_options(args: argparse.Namespace) -> dict[str, Any]:
    """Return the options of `mcax.read` that flags give."""
    from mcax.io.source import ReadOptions

    given = options.given(args, *(field.name for field in fields(ReadOptions)))
    return given | ({"compensate": args.spillover} if getattr(args, "spillover", None) else {})


def result_of(args: argparse.Namespace, paths: Sequence[str], own: Sequence[str]) -> xr.Dataset:
    """Return the result in an archive, or that of files. The `own` options suit an archive too."""
    import mcax
    from mcax.archive.reading import is_archive
    from mcax.archive.storage.location import Location

    storage = options.storage_options(args)
    if len(paths) == 1 and is_archive(Location.of(paths[0], storage)):
        if flags := options.analysis_flags(args, without=own):
            raise InputError(
                f"{flags[0]} goes with an input file. An archive brings its own table and options."
            )
        return mcax.open_archive(paths[0], storage_options=storage)
    args.inputs = paths
    table, choices = table_and_options(args)
    table.record["flags"] = options.analysis_flags(args, without=set(own) - {"gates"})
    return mcax.correlate(table, **choices)


def table_and_options(args: argparse.Namespace) -> tuple[Matrix, dict[str, Any]]:
    """Return the prepared input, and the options for `correlate` or `compare` that flags give."""
    from mcax.data.plan import flag
    from mcax.io.pair_lists import read_pair_list

    if len(choosing := options.given(args, "pairs", "pairs_file", "against")) > 1:
        raise InputError(f"Give only one of {' and '.join(map(flag, choosing))}.")
    args, labelled = with_gates(args, reading_options(args))
    listed = read_pair_list(args.pairs_file) if args.pairs_file else None
    words = options.given(args, "sort", "variables", "adjust", "against", *_GROUPING)
    others = [word for name, some in words.items() if name != "variables" for word in some]
    grouping = [word for name in _GROUPING for word in words.get(name, ())]
    others, grouping = (
        [*some, *options.given(args, "depth").values()] for some in (others, grouping)
    )
    table = load_table(
        args.inputs,
        args,
        variables=args.variables and possible_names(args.variables, ","),
        also=possible_names([*others, *(args.pairs or ())], _BETWEEN_NAMES),
        optional=listed.names if listed else [],
        labels=possible_names(grouping, ","),
        batches=possible_names(args.adjust or [], ","),
        labelled=labelled,
    )
    known = set(table.columns)
    choices: dict[str, Any] = {name: split_names(some, known) for name, some in words.items()}
    if args.log_depth:
        choices["adjust"] = list(dict.fromkeys([*choices.get("adjust", ()), "log_depth"]))
    if args.pairs:
        choices["pairs"] = [pair for word in args.pairs for pair in pairs_in(word, known)]
    if listed:
        choices["pairs"] = listed.among(choices.get("variables", known))
    if method := table.record.get("assay", {}).get("method") if args.assay else None:
        choices["method"] = method
    return table, choices | options.given(args, "method", "resolution", "detrend", "depth")


def load_table(
    paths: Sequence[str | Path],
    args: argparse.Namespace,
    *,
    variables: list[str] | None,
    also: list[str],
    optional: Sequence[str] = (),
    labels: Sequence[str] = (),
    batches: Sequence[str] = (),
    labelled: Labelled = unlabelled,
) -> Matrix:
    """Read the files, and prepare them as the flags ask.

    `optional` are names that are used if they are among the variables, and else passed over. The
    other arguments are those of `mcax.data.plan.Plan`.
    """
    from mcax.data.assays import umi
    from mcax.data.assays.advice import advise_on_sentinels
    from mcax.data.assays.applying import FOR_ALL_PAIRS, FOR_ALL_TRIPLES, Request
    from mcax.data.plan import SETTINGS, Plan

    settings = options.given(args, *SETTINGS)
    request = Request(
        **options.given(args, "assay", "without", "keep_poor"),
        chooses_variables=not options.given(args, "variables", "pairs", "pairs_file", "against"),
        most_variables=FOR_ALL_PAIRS if options.given(args, "sort", "by") else FOR_ALL_TRIPLES,
        chooses_method=not options.given(args, "method"),
    )
    if request.assay is None:
        Plan(settings, variables)  # Its refusals need not wait for a large file.
    in_steps = options.given(args, "where", "delta_ct", "housekeeping").values()
    named = possible_names([word for words in in_steps for word in as_names(words)], _BETWEEN_NAMES)
    loaded, settings = _load(
        paths, args, request, settings, [*(variables or ()), *also, *optional, *named], labelled
    )
    advise_on_sentinels(loaded)
    if getattr(args, "method", None) == "counts":  # The depth is that of all genes.
        variables, is_raw = None, not {"library_size", "log1p", "arcsinh"} & set(settings)
        if is_raw and {"most_variable", "most_detected"} & set(settings):
            settings |= umi.RECIPE
    if "ordered" in settings:
        orders = [
            (
                column,
                split_names(
                    words, set(map(str, loaded[column] if column in loaded.columns else ()))
                ),
            )
            for column, *words in settings["ordered"]
        ]
        settings["ordered"] = orders
    return Plan(settings, variables).prepared(loaded, also=also, labels=labels, batches=batches)


def describe_file(paths: Sequence[str | Path], args: argparse.Namespace) -> str:
    """Return what was understood of the files: format, orientation, shape, labels and gaps."""
    from mcax.data.assays.advice import advise_on_reading
    from mcax.data.assays.applying import Request
    from mcax.io.matrix import Matrix
    from mcax.io.summary import describe

    request = Request(**options.given(args, "assay", "without", "keep_poor"))
    loaded, _ = _load(paths, args, request, {})
    if request.assay is None:
        advise_on_reading(loaded)
    return describe(loaded if isinstance(loaded, Matrix) else Matrix.from_table(loaded))


def _load(
    paths: Sequence[str | Path],
    args: argparse.Namespace,
    request: Request,
    settings: dict[str, Any],
    asked: Sequence[str] = (),
    labelled: Labelled = unlabelled,
) -> tuple[pd.DataFrame | Matrix, dict[str, Any]]:
    from mcax.archive.storage import layout
    from mcax.data.assays.applying import table_and_settings
    from mcax.io.source import ReadOptions

    source: Any = paths
    if len(paths) == 1 and Path(paths[0], layout.SCORES, layout.ROOT).expanduser().is_file():
        from mcax.analysis.results import matrix_in
        from mcax.archive.opening import open_archive

        source = matrix_in(open_archive(paths[0]))
    return table_and_settings(
        source,
        ReadOptions(**reading_options(args), embedding=True),
        request,
        settings,
        asked,
        labelled,
    )
