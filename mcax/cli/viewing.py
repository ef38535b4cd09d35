"""The commands that show a run: plot, browse and report."""

import argparse
from typing import Any

import mcax
from mcax.cli import load_call, load_flags, options, outputs
from mcax.errors import InputError

_NETWORK_OPTIONS = ("min_r", "edges", "difference")
# These shape a page and not the analysis, so they suit an archive as well as an input file.
_PAGE_OPTIONS = ("gates", "no_gates", "port", "address", "no_open", "top", "level", "title")


def add_commands(commands: Any) -> None:
    """Add `plot`, `browse` and `report` to a parser's subcommands."""
    parser = commands.add_parser(
        "plot",
        handler=_plot,
        help="draw an MCA plot, a grid of them, or networks",
        usage="mcax plot RUN.zarr NAME... -o FILE [options]",
        description="Draw how the correlation of X and Y changes along a sorting variable Z (an "
        "MCA plot), with the scatter of X and Y beside it.",
        examples=[
            "mcax plot run.zarr Z X Y -o best.png",
            "mcax plot run.zarr Z --grid -o pairs.png",
            "mcax plot run.zarr Z --networks --range 0 0.3 --range 0.7 1 -o nets.svg",
        ],
        main_flags=["-o", "--range", "--color", "--grid", "--networks"],
    )
    options.add_archive_argument(parser)
    add = parser.add_argument
    add("names", nargs="+", metavar="NAME", help="the sorting variable, then X and Y")
    add("-o", "--output", required=True, metavar="FILE", help="a .png, .svg or .pdf file")
    either = parser.add_mutually_exclusive_group().add_argument
    grid = "draw small plots: of every pair under Z, or of X Y under every sorting variable"
    either("--grid", action="store_true", help=grid)
    networks = "draw the correlation network of each --range, or of one range and the rest"
    either("--networks", action="store_true", help=networks)
    add(
        "--range",
        nargs=2,
        type=float,
        action="append",
        default=[],
        dest="ranges",
        metavar=("LOWER", "UPPER"),
        help="mark the cells between these quantiles of the sorting variable; may be repeated",
    )
    units = ("quantile", "value")
    add("--by", choices=units, default="quantile", help="the unit of --range (default: quantile)")
    _add_level(parser)
    add("--cmap", default="RdBu", help="a matplotlib colour map (default: RdBu)")
    axes = "the scatter's axes (default: log where values have a long tail)"
    add("--scale", choices=("auto", "linear", "log"), default="auto", help=axes)
    add("--color", metavar="LABEL", help="colour the scatter by this label column")
    add("--min-r", type=float, metavar="R", help="the weakest r in a network (default: 0.2)")
    add("--edges", type=int, metavar="N", help="the most edges in a network (default: 15)")
    add("--difference", **options.SWITCH, help="also draw the difference of two networks")
    add("--top", type=int, help="the most plots in a grid (64), or variables in a network (30)")
    add("--seed", type=int, default=0, help="the random seed, for the cells in a large scatter")

    parser = commands.add_parser(
        "browse",
        handler=_browse,
        help="explore the results in a web browser",
        usage="mcax browse RUN.zarr|INPUT... [options]",
        description="Explore a run in your web browser: click from populations or ranked triples "
        "to their plots, and download the cells behind them. No internet is used. Ctrl-C stops it.",
        examples=["mcax browse run.zarr", "mcax browse tube.fcs --assay flow"],
        main_flags=["--assay", "--gates", "--no-gates", "--port", "--no-open"],
    )
    add = parser.add_argument
    add("--port", type=int, default=5006, metavar="N", help="default: 5006; 0 takes any free port")
    address = "the address to listen on; there is no password (default: this machine only)"
    add("--address", default="127.0.0.1", help=address)
    add("--no-open", action="store_true", help="print the address, and open no browser")
    _add_inputs(parser)

    parser = commands.add_parser(
        "report",
        handler=_report,
        help="write the results as one web page, to share",
        usage="mcax report RUN.zarr|INPUT... -o FILE.html [options]",
        description="Write one self-contained page to send to a colleague: the main finding, the "
        "populations, the best triples with their plots, and a check of the input.",
        examples=["mcax report run.zarr -o report.html"],
        main_flags=["-o", "--title", "--top", "--assay", "--gates", "--no-gates"],
    )
    add = parser.add_argument
    add("-o", "--output", required=True, metavar="FILE.html", help="the page to write")
    add("--top", type=int, default=12, metavar="N", help="how many triples to draw (default: 12)")
    _add_level(parser)
    add("--title", metavar="TEXT", help="the page's heading")
    _add_inputs(parser)


def _add_level(parser: argparse.ArgumentParser) -> None:
    text = "the p cut-off for a window to be coloured, or 'none' (default: 0.05)"
    parser.add_argument("--level", type=_level, default=0.05, metavar="P", help=text)


def _add_inputs(parser: argparse.ArgumentParser) -> None:
    """Add the input of a page, the choice of gates, and the flags that go with a data file."""
    # The released name is "archive", though `load_call.result_of` takes data files too.
    parser.add_argument("archive", nargs="+", metavar="INPUT", help="an archive, or data files")
    options.add_storage_option(parser)
    either = parser.add_mutually_exclusive_group()
    load_flags.add_gates_option(either)
    either.add_argument("--no-gates", action="store_true", help="skip the search for populations")
    load_flags.add_assay_options(parser)
    options.add_correlation_options(parser, along_a_sorting=True)
    load_flags.add_reading_options(parser)
    load_flags.add_preparation_options(parser)


def _result_and_gating(args: argparse.Namespace) -> tuple[Any, Any]:
    """Return the result to show, and its `gating`: saved gates, or whether to search for some."""
    gating = mcax.load_gates(args.gates) if args.gates else not args.no_gates
    return load_call.result_of(args, args.archive, _PAGE_OPTIONS), gating


def _level(text: str) -> float | None:
    try:
        return None if text.lower() == "none" else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"expected a number or 'none', not {text!r}") from None


def _plot(args: argparse.Namespace) -> None:
    from mcax.view.static.figures import format_of, save_figure

    format_of(args.output)  # This refuses an unknown ending before any work.
    outputs.check_file(args, args.output)
    unused = options.given(args, *_NETWORK_OPTIONS)
    if unused and not args.networks:
        raise InputError(f"--{min(unused).replace('_', '-')} belongs to --networks.")
    if args.color and (args.grid or args.networks):
        raise InputError("--color belongs to the scatter, so not to --grid or --networks.")
    if args.grid:
        figure = _grid_figure(args)
    elif args.networks:
        figure = _networks_figure(args)
    else:
        figure = _triple_figure(args)
    save_figure(figure, args.output)
    print(f"Wrote {args.output}")


def _triple_figure(args: argparse.Namespace) -> Any:
    if len(args.names) != 3:
        raise InputError(
            f"An MCA plot needs three names, SORT X Y, not {len(args.names)}. For all the pairs "
            "under SORT, or X Y under all sorting variables, add --grid."
        )
    if args.top is not None:
        raise InputError("--top belongs to --grid and --networks.")
    result = options.open_result(args)
    marked = _subpopulations(result, args) or None
    look = {"level": args.level, "cmap": args.cmap, "scale": args.scale, "seed": args.seed}
    return mcax.plot(result, *args.names, compartments=marked, color=args.color, **look)


def _grid_figure(args: argparse.Namespace) -> Any:
    if len(args.names) > 2 or args.ranges:
        raise InputError("--grid takes one name (SORT) or two (X Y), and no --range.")
    which: Any = {"sort": args.names[0]} if len(args.names) == 1 else {"pair": args.names}
    which |= options.given(args, "top")
    return mcax.plot_grid(options.open_result(args), level=args.level, cmap=args.cmap, **which)


def _networks_figure(args: argparse.Namespace) -> Any:
    if not args.ranges:
        raise InputError("--networks needs a range of the sorting variable, as in --range 0 0.3.")
    result = options.open_result(args)
    groups = _subpopulations(result, args)
    # One range is set against the rest, unless it covers everything.
    if len(groups) == 1 and (groups[0].lower, groups[0].upper) != (0, 1):
        groups += _subpopulations(result, args, complement=True)
    choices = options.given(args, "top", *_NETWORK_OPTIONS)
    return mcax.plot_networks(groups, variables=args.names[1:] or None, cmap=args.cmap, **choices)


def _subpopulations(result: Any, args: argparse.Namespace, complement: bool = False) -> list[Any]:
    """Return the subpopulation inside each --range, or outside it."""
    level = 1.0 if args.level is None else args.level  # With --level none, every p passes.
    return [
        mcax.subpopulation(
            result, args.names[0], *ends, by=args.by, complement=complement, level=level
        )
        for ends in args.ranges
    ]


def _browse(args: argparse.Namespace) -> None:
    result, gating = _result_and_gating(args)
    page: Any = mcax.browse(result, gating=gating)
    page.show(address=args.address, port=args.port, open=not args.no_open)


def _report(args: argparse.Namespace) -> None:
    outputs.check_file(args, args.output)
    result, gating = _result_and_gating(args)
    mcax.report(
        result, args.output, top=args.top, level=args.level, title=args.title, gating=gating
    )
    print(f"Wrote {args.output}")
