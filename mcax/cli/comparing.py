"""`mcax compare`: the pairs that differ between groups."""

import argparse
import sys
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from mcax.cli import load_call, load_flags, options, outputs
from mcax.files import FORMATS, as_text, printable, write_table
from mcax.limits import check_integer

if TYPE_CHECKING:
    import pandas as pd

# With more groups, a column for each is too wide, so only the lowest and highest r are printed.
_MOST_GROUP_COLUMNS = 6
_PAIRS_DRAWN = 5


def add_commands(commands: Any) -> None:
    """Add the command."""
    parser = commands.add_parser(
        "compare",
        handler=compare,
        help="find pairs whose correlation differs between conditions",
        usage="mcax compare INPUT... --by NAME [options]",
        description="Find pairs of genes or markers whose correlation differs between groups of "
        "cells, such as conditions or cell types, and print the best.",
        examples=["mcax compare cells.csv --by condition --replicates donor -o pairs.csv"],
        main_flags=["--by", "--replicates", "--assay", "--variables", "--where", "--plot", "-o"],
    )
    add = parser.add_argument
    add("inputs", nargs="+", metavar="INPUT", help=options.INPUT_HELP)
    groups = "the column that names the groups; 'source' compares the input files"
    add("--by", **options.NAMES, required=True, help=groups)
    replicates = "the column of donors or samples; the test then counts those, and not cells"
    add("--replicates", **options.NAMES, help=replicates)
    add("-o", "--output", metavar="FILE", help="write all pairs: .csv, .tsv, .json or .parquet")
    add("--format", choices=FORMATS, help="the format of -o; without -o, print all pairs in it")
    add("--plot", metavar="FILE", help="draw the best five pairs: .png, .svg or .pdf")
    add("--report", metavar="FILE.html", help="write the best pairs as one self-contained page")
    add("--show", type=int, default=10, metavar="N", help="how many pairs to print (default: 10)")
    checks = "check the best N pairs for confounders (default: 1000); if given, -o has the verdicts"
    add("--explain", type=int, metavar="N", help=checks)
    load_flags.add_gates_option(parser)
    load_flags.add_assay_options(parser)
    options.add_correlation_options(parser, along_a_sorting=False)
    options.add_cluster_options(parser)
    load_flags.add_reading_options(parser)
    load_flags.add_preparation_options(parser)


def compare(args: argparse.Namespace) -> None:
    """Compare the groups of the user's files."""
    from mcax.comparison.compare import comparison_of
    from mcax.sensitivity.verdict_columns import DEFAULT_TOP, VERDICT

    check_integer("--show", args.show, 0)
    kind = options.output_format(args)
    for path in options.given(args, "output", "plot", "report").values():
        outputs.check_file(args, path)
    pictures = _picture_writers(args)
    # With --format and no -o, stdout is for the table alone.
    prints_summary = bool(args.output or not kind)
    explain = args.explain
    if explain is None:
        explain = DEFAULT_TOP if prints_summary or pictures else 0

    table, choices = load_call.table_and_options(args)
    with options.cluster(args):
        comparison = comparison_of(table, progress=not args.quiet, explain=explain, **choices)

    if kind:
        # Scripts rely on the table's columns, so verdicts are only added on request.
        unasked = list(VERDICT) if explain and args.explain is None else []
        write_table(comparison.found.drop(columns=unasked), args.output or sys.stdout, kind)
    for write in pictures.values():
        write(comparison)
    if prints_summary:
        print(_summary(comparison.found, comparison.best(args.show)))
        print(f"\nAll pairs are in {args.output}" if args.output else "\nFor all, add -o pairs.csv")
        drawn = " and ".join(pictures)
        print(f"Wrote {drawn}" if pictures else "For a picture, add --plot pairs.png")


def _picture_writers(args: argparse.Namespace) -> dict[str, Callable[[Any], None]]:
    """Check the file names of --plot and --report, and return the function that writes each."""
    writers: dict[str, Callable[[Any], None]] = {}
    if args.plot:
        from mcax.view.static import figures
        from mcax.view.static.comparisons import comparison_figure

        figures.format_of(args.plot)
        writers[args.plot] = lambda comparison: figures.save_figure(
            comparison_figure(comparison, comparison.best(_PAIRS_DRAWN)), args.plot
        )
    if args.report:
        from mcax.view.report.comparison_report import report_comparison
        from mcax.view.report.rendering import check_name

        check_name(args.report)
        writers[args.report] = lambda comparison: report_comparison(comparison, args.report)
    return writers


def _summary(pairs: "pd.DataFrame", best: "pd.DataFrame") -> str:
    """Return the headline of a comparison, its verdicts, and a table of the `best` pairs."""
    from mcax.cli.printing import formatted, paragraph, verdict_columns
    from mcax.view.model.comparison_text import headline, unit

    groups = pairs.attrs["groups"]
    r = best[[f"r_{group}" for group in groups]].set_axis(groups, axis=1)
    columns = {"q": formatted(best.q, ".1e")}
    if len(groups) <= _MOST_GROUP_COLUMNS:
        columns |= {f"r in {group}": formatted(r[group], "+.2f") for group in groups}
    else:
        columns["lowest r"] = _r_with_group(r.min(axis=1), r.idxmin(axis=1))
        columns["highest r"] = _r_with_group(r.max(axis=1), r.idxmax(axis=1))
    parts = [f"{printable(headline(pairs))}\n{unit(pairs)}"]
    if pairs.attrs.get("summary"):
        parts.append(paragraph(pairs.attrs["summary"]))
        columns |= verdict_columns(best)
    if len(best):
        parts.append(as_text(best[["x", "y"]].assign(**columns)))
    return "\n\n".join(parts)


def _r_with_group(r: "pd.Series", groups: "pd.Series") -> list[str]:
    return [f"{value:+.2f} in {group}" for value, group in zip(r, groups, strict=True)]
