"""`mcax run`, `mcax demo` and `mcax simulate`."""

import argparse
import re
import sys
from functools import partial
from pathlib import Path
from typing import Any

from mcax.cli import load_call, load_flags, options, outputs
from mcax.cli.gate_files import FILES
from mcax.errors import FileError, InputError, command_line, notify

_FILE_ENDING = re.compile(
    r"\.(csv|tsv|txt|xlsx?|parquet|json|h5|h5ad|html|png|pdf)$", re.IGNORECASE
)


def add_commands(commands: Any) -> None:
    """Add the commands that make results."""
    parser = commands.add_parser(
        "run",
        help="score every triple of a table, and write an archive",
        description="Read a table, score every triple, write an archive and print the best. "
        "If it is interrupted, the same command finishes it. "
        "Example: mcax run cells.csv -o run.zarr",
        usage="mcax run INPUT... -o RUN.zarr [options]",
    )
    parser.set_defaults(handler=run, parser=parser)
    add = parser.add_argument
    add("inputs", nargs="+", metavar="INPUT", help="a table, FCS, h5ad or 10x; several are joined")
    add("-o", "--output", required=True, metavar="RUN.zarr", help="the archive's path or address")
    add("--show", type=int, default=10, metavar="N", help="how many triples to print (10)")
    load_flags.add_gates_option(parser)
    load_flags.add_assay_options(parser)

    add = options.add_correlation_options(parser, along_a_sorting=True).add_argument
    add("--min-size", type=int, metavar="N", help="the fewest observations in a window (5)")
    add = options.add_threshold_options(parser, "scores").add_argument
    add(
        "--tests",
        **options.SEVERAL,
        metavar="NAME",
        help="rewiring, opposing, change (all; rewiring alone is fastest)",
    )
    add("--top", type=int, metavar="K", help="keep the best K (all, up to two million)")
    add("--rank-by", choices=["rewiring"], help="order by p_rewiring (opposing triples first)")
    add("--explain", type=int, metavar="N", help="say which of the best N rewired stand (1000)")

    group = parser.add_argument_group("archive")
    group.add_argument("--scores-only", action="store_true", help="store no correlations")
    group.add_argument("--overwrite", action="store_true", help="replace the archive at the output")
    options.add_storage_option(group)
    options.add_cluster_options(parser)
    load_flags.add_reading_options(parser)
    load_flags.add_preparation_options(parser)
    options.lead_with(
        parser, "-o", "--assay", "--sort", "--variables", "--where", "--within", "--gates"
    )

    parser = commands.add_parser(
        "demo",
        help="do the whole job on simulated cells",
        description="Simulate the paper's mixture of two networks, find its gates, and draw the "
        "MCA plot behind them. Example: mcax demo",
    )
    parser.set_defaults(handler=demo)
    parser.add_argument(
        "-o", "--output", default="mcax-demo", metavar="FOLDER", help="where to write (mcax-demo)"
    )

    parser = commands.add_parser(
        "simulate",
        help="write simulated cells of the paper's models",
        description="Write cells of the paper's three-gene models. "
        "Example: mcax simulate mixture -o cells.csv",
    )
    parser.set_defaults(handler=simulate)
    add = parser.add_argument
    add("model", nargs="?", default="mixture", help="activation, inhibition or mixture (mixture)")
    add("-o", "--output", metavar="FILE", help="a .csv, .tsv or .parquet file (CSV on stdout)")
    add("--size", type=int, metavar="N", help="observations of each model (1000)")
    add("--sigma", type=float, metavar="X", help="the strength of the noise (20)")
    add("--seed", type=int, metavar="N", help="for the noise (0)")


def run(args: argparse.Namespace) -> None:
    """Do the whole job on the user's files."""
    import mcax
    from mcax.archive.claiming import check_path
    from mcax.archive.reading import Archive
    from mcax.archive.storage.location import Location
    from mcax.archive.verdict_lookup import with_verdicts
    from mcax.cli import printing
    from mcax.correlation.one_triple import ruler_of
    from mcax.correlation.schema import ALWAYS
    from mcax.limits import check_integer
    from mcax.scoring.job import count_triples
    from mcax.sensitivity.messages import labels_behind
    from mcax.sensitivity.verdict_columns import DEFAULT_TOP

    check_integer("--show", args.show, 0)
    explain = check_integer(
        "--explain", options.given(args, "explain").get("explain", DEFAULT_TOP), 0
    )
    location = Location.of(args.output, storage := options.storage_options(args))
    check_path(location, ALWAYS, [] if args.scores_only else ["r"], args.overwrite)
    if _FILE_ENDING.search(args.output):
        table_command = command_line(["mcax", "query", args.output, "-o", "scores.csv"])
        notify(
            f"{args.output!r} will be a zarr folder, whatever its name says. For a table of the "
            f"scores, run afterwards: {table_command}"
        )
    table, choices = load_call.table_and_options(args)
    table.record["flags"] = options.analysis_flags(args)
    result = mcax.correlate(table, **choices, **options.given(args, "min_size"))
    del table  # The result has its own copy of a dense one.
    if not (triples := count_triples(result)):
        raise InputError(
            "There is no triple to score: every sorting variable is in the pair. "
            "Name three variables, or another one with --sort."
        )
    with options.cluster(args):
        if not args.quiet:
            shape = f"{result.sizes['obs']:,} observations x {result.sizes['column']:,} variables"
            _announce(f"Scoring {triples:,} triples of {shape}.")
        scores = mcax.save_archive(
            result,
            args.output,
            scores_only=args.scores_only,
            overwrite=args.overwrite,
            top=args.top,
            rank_by=args.rank_by,
            storage_options=storage,
            progress=not args.quiet,
            explain=explain,
            tests=args.tests and [name for word in args.tests for name in word.split(",")],
            **options.thresholds(args),
        )
    if explain:
        scores = with_verdicts(Archive.at(location), scores, explain)
    print(printing.findings(result.attrs, partial(ruler_of, result), scores, args.show))
    if news := labels_behind(scores, result.indexes["sort"]):
        flags = options.analysis_flags(args, with_folders=True)
        print(f"\n{printing.look_within(news, args.inputs, flags, location.name)}")
    print(f"\nThe archive is {location.name}. {printing.next_steps(scores, location.name)}")


def demo(args: argparse.Namespace) -> None:
    """Do the whole job on the simulated mixture."""
    import mcax
    from mcax.archive.verdict_lookup import with_verdicts
    from mcax.cli import printing
    from mcax.correlation.one_triple import ruler_of
    from mcax.view.static.figures import save_figure

    folder = Path(args.output).expanduser()
    # The figure of gates that were discovered in this folder belongs with their other files.
    taken = FILES if (folder / "gates.json").exists() else ()
    tree, figure = (outputs.free_name(folder, name, taken) for name in ("gates.png", "demo.png"))
    outputs.check_folder(args, folder, [tree, figure])
    outputs.make_folder(folder)
    _announce(
        "Simulating 2,000 cells: where Z is low X activates Y, where it is high X inhibits Y."
    )
    result = mcax.correlate(mcax.simulate("mixture"))
    _check_demo_path(archive := folder / "demo.zarr", result)
    scores = mcax.save_archive(result, archive, overwrite=True)
    scores = with_verdicts(opened := mcax.open_archive(archive), scores)
    gating = mcax.discover(opened)
    figures = {tree: gating.plot(), figure: gating.plot("all")}
    outputs.write_set(args, folder, {name: partial(save_figure, figures[name]) for name in figures})
    print(
        f"{gating}\n\nThe gates are drawn in {folder / tree}, with the MCA plot behind them.\n"
        f"The figure is {folder / figure}\n"
    )
    print(printing.findings(result.attrs, partial(ruler_of, result), scores, show=1))
    print(f"\n{printing.next_steps(scores, str(archive))}")


def simulate(args: argparse.Namespace) -> None:
    """Write simulated cells."""
    import mcax
    from mcax.files import format_of, write_table

    kind = format_of(args.output) if args.output else "csv"
    if args.output:
        outputs.check_file(args, args.output)
    table = mcax.simulate(args.model, **options.given(args, "size", "sigma", "seed"))
    write_table(table, args.output or sys.stdout, "tsv" if kind == "table" else kind)


def _check_demo_path(path: Path, result: Any) -> None:
    """Refuse to replace anything but an earlier demo, finished or not."""
    from mcax.archive import claiming
    from mcax.archive.identity import differences, identity_of
    from mcax.archive.reading import Archive
    from mcax.archive.storage import layout
    from mcax.archive.storage.location import Location
    from mcax.scoring.score_options import ScoreOptions

    location = Location.of(path)
    claiming.check_path(location, result.variables, ["r"], overwrite=False)
    with location.explained("read"):
        runs = [Archive.at(location).run] if layout.finished(location) else []
        begun = (
            layout.document(place / layout.RUN) for place in (location, location / layout.NEXT)
        )
        runs += [run["identity"] for run in begun if run]
    own = identity_of(result, ScoreOptions(), scores_only=False)
    if any(differences(run, own) for run in runs):
        raise FileError(
            f"{str(path)!r} holds a run that is not the demo. Choose another folder with -o."
        )


def _announce(text: str) -> None:
    """Say what is starting, on a terminal. The first run after an install also compiles."""
    from mcax.kernels.inference.harmonic_mean import is_compiled

    if sys.stderr.isatty():
        wait = "" if is_compiled() else " Compiling first, which takes up to half a minute, once."
        print(text + wait, file=sys.stderr)
