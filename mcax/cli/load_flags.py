"""The flags that stand for the options of `mcax.load`.

No flag here has a default, so that those of the Python functions hold. `load_call` makes the call.
"""

import argparse
import re

from mcax.cli.options import NAMES, SEVERAL, SWITCH


def add_gates_option(parser: argparse._ActionsContainer) -> None:
    """Add the flag that labels the observations by saved gates."""
    text = "a gates.json; adds the label 'population', for --within and --where"
    parser.add_argument("--gates", metavar="FILE", help=text)


def add_assay_options(parser: argparse.ArgumentParser) -> None:
    """Add the one flag that stands for the usual preparation, and its exceptions."""
    note = "--assay prints the flags that it stands for. Your own flags override those."
    add = parser.add_argument_group("assay", note).add_argument
    assays = "qpcr, flow, cytof, umi, adt or imaging; auto guesses which"
    add("--assay", metavar="NAME", help=f"prepare raw values as is usual for {assays}")
    add("--without", **SEVERAL, metavar="FLAG", help="skip these assay steps, such as compensate")
    add("--keep-poor", **SWITCH, help="keep failed wells, shallow cells and saturated events")


def add_reading_options(parser: argparse.ArgumentParser) -> None:
    """Add the flags that override what `mcax.read` guesses."""
    note = "An ordinary file needs none of these. `mcax info FILE` shows how it is read."
    add = parser.add_argument_group("reading", note).add_argument

    # Columns and labels.
    roles = "variable, label, order, position, technical or id; or give a CSV of names and roles"
    add("--roles", **SEVERAL, metavar="NAME=ROLE", help=f"say that a column is a {roles}")
    add("--rename", **SEVERAL, metavar="OLD=NEW", help="rename columns or channels, in each file")
    add("--metadata", metavar="FILE", help="add labels from a sheet with a row per file or cell")
    add("--from-names", metavar="PATTERN", help='take labels from cell names, as in "{day}_{well}"')
    add("--from-file-names", metavar="PATTERN", help='take labels from file names: "{donor}_{day}"')
    add("--features", metavar="KIND", help="genes (default), antibodies, guides, peaks or all")

    # Text files and workbooks.
    add("--encoding", metavar="NAME", help="a text file's encoding, such as cp1250")
    add("--separator", metavar="CHAR", help="between columns: tab, comma, semicolon, space or CHAR")
    add("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark: . or ,")
    add("--sheet", help="a workbook's sheet: its name, or its number from 1")
    add("--header", type=int, metavar="LINE", help="the line with the column names; 0 for none")
    add("--footer", type=int, metavar="ROWS", help="how many rows at the end to leave out")
    add("--variables-in", choices=("columns", "rows"), help="where the file has its variables")
    add("--index", metavar="NAME", help="the column that names the rows")
    add("--gene-names", metavar="NAME", help="the column that names the genes, such as gene_name")
    columns = ("OBSERVATION", "VARIABLE", "VALUE")
    add("--long", nargs=3, metavar=columns, help="the columns of a table with one value per row")
    add("--labels", **NAMES, help="read these columns as text, even if they hold numbers")
    add("--missing", **SEVERAL, metavar="VALUE", help="more words or numbers that mean missing")
    add("--bookkeeping", **NAMES, help="numeric columns that are not measurements, such as Time")
    add("--number-repeats", **SWITCH, help="accept repeated names, and call them a, a#2, ...")

    # Instruments and other programs.
    add("--keep-failed", **SWITCH, help="Biomark: keep Ct values whose call is Fail")
    add("--keep-no-ct", **SWITCH, help="Biomark: keep Ct 999, so only failed calls are missing")
    add("--compensate", **SWITCH, help="FCS: compensate with the file's own spillover matrix")
    add("--spillover", metavar="FILE", help="compensate with the matrix in this CSV")
    add("--markers-only", **SWITCH, help="skip scatter, shape, barcode, DNA and viability channels")
    add("--dataset", type=int, metavar="N", help="FCS, LMD: read this data set, counted from 1")
    add("--layer", metavar="NAME", help="h5ad, loom: read this layer in place of X")
    add("--raw", **SWITCH, help="h5ad: read the raw matrix in place of X")


def add_preparation_options(parser: argparse.ArgumentParser) -> None:
    """Add a flag for each function of `mcax.preparation`, and for each of their options."""
    note = "Values change only if these flags or --assay ask. Steps run in this order."
    add = parser.add_argument_group("preparation", note).add_argument
    add("--drop-observations", **NAMES, help="leave out the observations with these names")
    add(
        "--adjust-depth", **SWITCH, dest="log_depth", help="regress out each cell's log total count"
    )

    # qPCR.
    add("--ct-to-expression", **SWITCH, help="turn Ct into the detection limit minus Ct")
    add("--delta-ct", **SEVERAL, metavar="GENE", help="turn Ct into these genes' mean Ct minus Ct")
    add("--detection-limit", type=float, metavar="CT", help="a Ct this high counts as undetected")
    add(
        "--undetected",
        type=float,
        metavar="X",
        help="the delta Ct if undetected (default: missing)",
    )
    add("--keep-missing", **SWITCH, help="treat an empty Ct as missing, not as undetected")
    add(
        "--housekeeping", metavar="GENE", help="add --offset to all values, and divide by this gene"
    )
    add(
        "--offset",
        type=float,
        metavar="X",
        help="for --housekeeping (default: least value above 0)",
    )

    # Counts and intensities.
    add("--library-size", **SWITCH, help="scale each cell's counts, over all genes, to --total")
    add("--total", type=float, metavar="X", help="the total for --library-size (default: 10000)")
    add("--log1p", **SWITCH, help="take log(1 + value)")
    add("--arcsinh", **SWITCH, help="take arcsinh(value / cofactor)")
    cofactors = "a number (default: 5), auto to estimate one per channel, or CD4=300,CD8=90"
    add("--cofactor", type=_cofactor, metavar="X", help=f"for --arcsinh: {cofactors}")

    # Orders and subsets.
    add(
        "--ordered",
        nargs="+",
        action="append",
        metavar=("COLUMN", "LABEL"),
        help="put a column's labels in this order, so that --sort can use it",
    )
    subset = "keep only the cells that meet this, such as \"CD3 > 2 and type == 'T'\""
    add("--where", action="append", metavar="CONDITION", help=subset)
    add("--most-detected", type=int, metavar="N", help="keep the N variables detected most often")
    add("--most-variable", type=int, metavar="N", help="keep the N variables that vary most")
    ranking = "what --most-variable ranks by: variance (default), or dispersion as in scanpy"
    add("--variability", choices=("variance", "dispersion"), help=ranking)
    add("--drop-incomplete", **SWITCH, help="leave out cells that lack a chosen variable's value")


def _cofactor(text: str) -> float | str | dict[str, float]:
    """Read one cofactor, "auto", or those of some channels."""
    try:
        if "=" not in text:
            return text if text == "auto" else float(text)
        # Names, which may hold commas, alternate with values.
        parts = re.split(r"=([^=,]*)(?:,|$)", text)
        channels = [name.strip() for name in parts[::2] if name]
        return {name: float(value) for name, value in zip(channels, parts[1::2], strict=True)}
    except ValueError:
        message = f"give a number, auto or NAME=NUMBER, not {text!r}"
        raise argparse.ArgumentTypeError(message) from None
