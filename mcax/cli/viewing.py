"""The commands that show a run: plot, browse and report."""

import argparse
from typing import Any

from mcax.cli import load_call, load_flags, options, outputs
from mcax.cli.options import add_archive_argument, given, opened
from mcax.errors import InputError

_OF_NETWORKS = ("min_r", "edges", "difference")
_OF_PAGES = ("gates", "no_gates", "port", "address", "no_open", "top", "level", "title")
_PLOT = """\
Draw the MCA plot of one triple, with the scatter of X and Y beside it:

  mcax plot run.zarr Z X Y -o best.png
  mcax plot run.zarr Z X Y --range 0 0.3 --range 0.7 1 -o marked.pdf

With --grid, draw every pair under one sorting variable, or one pair under all:

  mcax plot run.zarr Z --grid -o pairs.png
  mcax plot run.zarr X Y --grid -o sorts.png

With --networks, draw the correlation network of each range, or of one range and the rest:

  mcax plot run.zarr Z --networks --range 0 0.3 --range 0.7 1 -o networks.svg
"""
_BROWSE = """\
Open a run in the web browser: go from its populations or its ranked triples to an MCA plot,
and download a window's observations. Nothing is asked of the internet. Ctrl-C stops it.

  mcax browse run.zarr
  mcax browse tube.fcs --assay flow
"""
_REPORT = """\
Write one self-contained page to send to a colleague: the finding, the populations, the best
triples with their plots, and a check of the input.

  mcax report run.zarr -o report.html
  mcax report tube.fcs --gates gates.json --within population -o report.html
"""


def add_commands(commands: Any) -> None:
    """Add `plot`, `browse` and `report` to a parser's subcommands."""
    plot = _command(commands, "plot", "draw an MCA plot, a grid of them, or networks", _PLOT, _plot)
    plot.add_argument("names", nargs="+", metavar="NAME", help="SORT X Y; or as in the examples")
    plot.add_argument("-o", "--output", required=True, metavar="FILE", help=".png, .svg or .pdf")
    kinds = plot.add_mutually_exclusive_group()
    kinds.add_argument("--grid", action="store_true", help="draw many small MCA plots")
    kinds.add_argument("--networks", action="store_true", help="draw the network of each range")
    plot.add_argument(
        "--range",
        nargs=2,
        type=float,
        action="append",
        default=[],
        dest="ranges",
        metavar=("LOWER", "UPPER"),
        help="a compartment of the sorting variable; may be repeated",
    )
    plot.add_argument(
        "--by",
        choices=("quantile", "value"),
        default="quantile",
        help="the unit of --range (default: quantile)",
    )
    _add_level(plot)
    plot.add_argument("--cmap", default="RdBu", help="a matplotlib colour map (default: RdBu)")
    plot.add_argument(
        "--scale",
        choices=("auto", "linear", "log"),
        default="auto",
        help="the scatter's axes (default: log where values have a long tail)",
    )
    plot.add_argument("--color", metavar="LABEL", help="colour the scatter by this label column")
    plot.add_argument("--min-r", type=float, metavar="R", help="the least size of an edge (0.2)")
    plot.add_argument("--edges", type=int, metavar="N", help="the most edges in a network (15)")
    plot.add_argument(
        "--difference", action="store_const", const=True, help="add the difference of two networks"
    )
    plot.add_argument(
        "--top", type=int, help="the most plots in a grid (64), or variables in a network (30)"
    )
    plot.add_argument(
        "--seed", type=int, default=0, help="chooses the sample that a large scatter draws"
    )

    browse = _command(commands, "browse", "explore a run in the web browser", _BROWSE, _browse)
    browse.add_argument(
        "--port", type=int, default=5006, help="0 takes any free port (default: 5006)"
    )
    browse.add_argument(
        "--address",
        default="127.0.0.1",
        help="the address to listen on; there is no password (default: this machine only)",
    )
    browse.add_argument("--no-open", action="store_true", help="only print the address")
    _add_inputs(browse)

    report = _command(commands, "report", "write a run's findings as one page", _REPORT, _report)
    report.add_argument("-o", "--output", required=True, metavar="FILE.html", help="the page")
    report.add_argument("--top", type=int, default=12, help="triples to draw (default: 12)")
    _add_level(report)
    report.add_argument("--title", help="the page's heading")
    _add_inputs(report)


def _command(
    commands: Any, name: str, summary: str, description: str, handler: Any
) -> argparse.ArgumentParser:
    parser = commands.add_parser(
        name,
        help=summary,
        description=description,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    if handler is _plot:
        add_archive_argument(parser)
    else:
        parser.usage = f"mcax {name} RUN.zarr|INPUT... [options]"
        parser.add_argument("archive", nargs="+", metavar="INPUT", help="an archive, or data files")
        options.add_storage_option(parser)
    parser.set_defaults(handler=handler, parser=parser)
    return parser


def _add_level(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--level", type=_level, default=0.05, help="the p cut-off, or 'none' (default: 0.05)"
    )


def _add_inputs(parser: argparse.ArgumentParser) -> None:
    """Add the choice of gates, and the flags of `mcax run` that go with a data file."""
    either = parser.add_mutually_exclusive_group()
    load_flags.add_gates_option(either)
    either.add_argument(
        "--no-gates", action="store_true", help="show triples only, and spare the search for gates"
    )
    load_flags.add_assay_options(parser)
    options.add_correlation_options(parser, along_a_sorting=True)
    load_flags.add_reading_options(parser)
    load_flags.add_preparation_options(parser)


def _shown(args: argparse.Namespace) -> tuple[Any, Any]:
    """Return the result to show, and its `gating`."""
    import mcax

    gating = mcax.load_gates(args.gates) if args.gates else not args.no_gates
    return load_call.result_of(args, args.archive, _OF_PAGES), gating


def _level(text: str) -> float | None:
    try:
        return None if text.lower() == "none" else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"expected a number or 'none', not {text!r}") from None


def _plot(args: argparse.Namespace) -> None:
    from mcax.view.static.figures import format_of, save_figure

    format_of(args.output)
    outputs.check_file(args, args.output)
    if not args.networks and (unused := given(args, *_OF_NETWORKS)):
        raise InputError(f"--{min(unused).replace('_', '-')} belongs to --networks.")
    if args.color and (args.grid or args.networks):
        raise InputError("--color belongs to the scatter, so not to --grid or --networks.")
    draw = _grid if args.grid else _networks if args.networks else _triple
    save_figure(draw(args), args.output)
    print(f"Wrote {args.output}")


def _triple(args: argparse.Namespace) -> Any:
    from mcax.view.static.plots import plot

    if len(args.names) != 3:
        raise InputError(
            f"An MCA plot needs three names, SORT X Y, not {len(args.names)}. For all the pairs "
            "under SORT, or X Y under all sorting variables, add --grid."
        )
    if args.top is not None:
        raise InputError("--top belongs to --grid and --networks.")
    result = opened(args)
    marked = _compartments(result, args) or None
    look = {"level": args.level, "cmap": args.cmap, "scale": args.scale, "seed": args.seed}
    return plot(result, *args.names, compartments=marked, color=args.color, **look)


def _grid(args: argparse.Namespace) -> Any:
    from mcax.view.static.grids import plot_grid

    if len(args.names) > 2 or args.ranges:
        raise InputError("--grid takes one name (SORT) or two (X Y), and no --range.")
    which: Any = {"sort": args.names[0]} if len(args.names) == 1 else {"pair": args.names}
    return plot_grid(opened(args), level=args.level, cmap=args.cmap, **which, **given(args, "top"))


def _networks(args: argparse.Namespace) -> Any:
    from mcax.view.static.networks import plot_networks

    if not args.ranges:
        raise InputError("--networks needs a range of the sorting variable, as in --range 0 0.3.")
    result = opened(args)
    groups = _compartments(result, args)
    if len(groups) == 1 and (groups[0].lower, groups[0].upper) != (0, 1):
        groups += _compartments(result, args, complement=True)
    choices = given(args, "top", *_OF_NETWORKS)
    return plot_networks(groups, variables=args.names[1:] or None, cmap=args.cmap, **choices)


def _compartments(result: Any, args: argparse.Namespace, complement: bool = False) -> list[Any]:
    from mcax.correlation.subpopulations import subpopulation

    level = 1.0 if args.level is None else args.level
    return [
        subpopulation(result, args.names[0], *ends, by=args.by, complement=complement, level=level)
        for ends in args.ranges
    ]


def _browse(args: argparse.Namespace) -> None:
    result, gating = _shown(args)
    from mcax.view.app.browse import browse

    page: Any = browse(result, gating=gating)
    page.show(address=args.address, port=args.port, open=not args.no_open)


def _report(args: argparse.Namespace) -> None:
    from mcax.view.report.run_report import report

    outputs.check_file(args, args.output)
    result, gating = _shown(args)
    report(
        result,
        args.output,
        top=args.top,
        level=args.level,
        title=args.title,
        gating=gating,
    )
    print(f"Wrote {args.output}")
