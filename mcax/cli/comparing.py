"""`mcax compare`: the pairs that differ between groups."""

import argparse
import sys
import textwrap
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from mcax.cli import load_call, load_flags, options, outputs
from mcax.files import FORMATS, as_text, format_of, printable, write_table

if TYPE_CHECKING:
    import pandas as pd

_GROUPS_SHOWN, _PAIRS_DRAWN = 6, 5


def add_commands(commands: Any) -> None:
    """Add the command."""
    parser = commands.add_parser(
        "compare",
        help="find the pairs that differ between conditions or cell types",
        description="Test each pair for a correlation that differs between groups, and print the "
        "best. Example: mcax compare cells.csv --by condition --replicates donor -o pairs.csv",
        usage="mcax compare INPUT... --by NAME [options]",
    )
    parser.set_defaults(handler=compare)
    add, names = parser.add_argument, options.SEVERAL | {"metavar": "NAME"}
    add("inputs", nargs="+", metavar="INPUT", help="a table, FCS, h5ad or 10x; several are joined")
    add("--by", **names, required=True, help="the label column; for several files, source")
    add("--replicates", **names, help="the column of donors or samples, which become the unit")
    add("-o", "--output", metavar="FILE", help="a .csv, .tsv, .json or .parquet file of all pairs")
    add("--format", choices=FORMATS, help="by default the file's own; without -o, all to stdout")
    add("--plot", metavar="FILE", help="draw the best five pairs: a .png, .svg or .pdf file")
    add("--report", metavar="FILE.html", help="write the best pairs as one self-contained page")
    add("--show", type=int, default=10, metavar="N", help="how many pairs to print (10)")
    add("--explain", type=int, metavar="N", help="judge the best N (1000); adds verdicts to a file")
    load_flags.add_gates_option(parser)
    load_flags.add_assay_options(parser)
    options.add_correlation_options(parser, along_a_sorting=False)
    options.add_cluster_options(parser)
    load_flags.add_reading_options(parser)
    load_flags.add_preparation_options(parser)
    options.lead_with(parser, "--by", "--replicates", "--assay", "--where", "--plot", "-o")


def compare(args: argparse.Namespace) -> None:
    """Compare the groups of the user's files."""
    from mcax.comparison.compare import comparison_of
    from mcax.limits import check_integer
    from mcax.sensitivity.verdict_columns import DEFAULT_TOP, VERDICT

    check_integer("--show", args.show, 0)
    kind = args.format or (args.output and format_of(args.output))
    options.check_printable(kind, args.output)
    for path in options.given(args, "output", "plot", "report").values():
        outputs.check_file(args, path)
    pictures = _pictures(args)
    is_printed = bool(args.output or not kind)
    explain = DEFAULT_TOP * bool(is_printed or pictures) if args.explain is None else args.explain
    table, choices = load_call.table_and_options(args)
    with options.cluster(args):
        comparison = comparison_of(table, progress=not args.quiet, explain=explain, **choices)
    found = comparison.found
    if kind:
        unasked = list(VERDICT) if explain and args.explain is None else []
        write_table(found.drop(columns=unasked), args.output or sys.stdout, kind)
    for write in pictures.values():
        write(comparison)
    if is_printed:
        print(_findings(found, comparison.best(args.show)))
        print(f"\nAll pairs are in {args.output}" if args.output else "\nFor all, add -o pairs.csv")
        print(
            f"Wrote {' and '.join(pictures)}" if pictures else "For a picture, add --plot pairs.png"
        )


def _pictures(args: argparse.Namespace) -> dict[str, Callable[[Any], None]]:
    """Return the function that writes each figure or page that is asked for. Check their names."""
    writers: dict[str, Callable[[Any], None]] = {}
    if args.plot:
        from mcax.view.static import figures
        from mcax.view.static.comparisons import comparison_figure

        figures.format_of(args.plot)
        writers[args.plot] = lambda own: figures.save_figure(
            comparison_figure(own, own.best(_PAIRS_DRAWN)), args.plot
        )
    if args.report:
        from mcax.view.report.comparison_report import report_comparison
        from mcax.view.report.rendering import check_name

        check_name(args.report)
        writers[args.report] = lambda own: report_comparison(own, args.report)
    return writers


def _findings(found: "pd.DataFrame", best: "pd.DataFrame") -> str:
    from mcax.cli.printing import formatted, verdict_columns
    from mcax.view.model.comparison_text import headline, unit

    groups, said = found.attrs["groups"], found.attrs.get("summary", "")
    r = best[[f"r_{group}" for group in groups]].set_axis(groups, axis=1)
    columns = {"q": formatted(best.q, ".1e")}
    if len(groups) <= _GROUPS_SHOWN:
        columns |= {f"r in {group}": formatted(r[group], "+.2f") for group in groups}
    else:
        for word, at, end in (("lowest", r.idxmin, r.min), ("highest", r.idxmax, r.max)):
            ends = zip(end(axis=1), at(axis=1), strict=True)
            columns[f"{word} r"] = [f"{value:+.2f} in {group}" for value, group in ends]
    columns |= verdict_columns(best) if said else {}
    verdicts = f"\n\n{textwrap.fill(printable(said), 100)}" * bool(said)
    listing = f"\n\n{as_text(best[['x', 'y']].assign(**columns))}" if len(best) else ""
    return f"{printable(headline(found))}\n{unit(found)}{verdicts}{listing}"
