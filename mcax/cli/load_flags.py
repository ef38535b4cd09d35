"""The flags that stand for the options of `mcax.load`. Importing this module is quick."""

import argparse
import re
from typing import Any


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
    (
        "--roles",
        _NAMES | {"metavar": "NAME=ROLE"},
        "say what columns are: variable, label, order, position, technical or id; or a CSV of that",
    ),
    ("--rename", _NAMES | {"metavar": "OLD=NEW"}, "rename columns or channels, in each file"),
    ("--metadata", {"metavar": "FILE"}, "more labels: a sheet that names the files, or the cells"),
    (
        "--from-names",
        {"metavar": "PATTERN"},
        'cut labels from the cells\' names, as in "{stage} *"',
    ),
    (
        "--from-file-names",
        {"metavar": "PATTERN"},
        'cut labels from the files\' names, as in "{donor}_{treatment}"',
    ),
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
    ("--keep-no-ct", _SWITCH, "Biomark: keep 999, so that only failed calls are missing"),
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
    ("--most-variable", _COUNT, "keep the variables that vary most"),
    (
        "--variability",
        {"choices": ("variance", "dispersion")},
        "rank them by their variance (default), or by their dispersion as scanpy does",
    ),
    ("--drop-incomplete", _SWITCH, "leave out observations with a gap in a chosen variable"),
]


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
