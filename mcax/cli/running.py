"""`mcax run`, `mcax demo` and `mcax simulate`."""

import argparse
import re
import sys
from functools import partial
from pathlib import Path
from typing import Any

import mcax
from mcax.cli import load_call, load_flags, options, outputs
from mcax.cli.discovering import GATE_FILES
from mcax.errors import FileError, InputError, command_line, notify
from mcax.files import format_of, write_table
from mcax.limits import check_integer

# An output with such an ending suggests that the user expects a file, and not a zarr folder.
_FILE_ENDING = re.compile(r"(?i)\.(csv|tsv|txt|xlsx?|parquet|json|h5|h5ad|html|png|pdf)$")


def add_commands(commands: Any) -> None:
    """Add the commands that make results."""
    parser = commands.add_parser(
        "run",
        handler=run,
        help="find pairs whose correlation changes, and save them as an archive",
        usage="mcax run INPUT... -o RUN.zarr [options]",
        description="Find pairs of genes or markers whose correlation changes along a third one. "
        "Print the best, and save everything in an archive for mcax browse, plot and query. If "
        "the run is interrupted, the same command finishes it.",
        examples=["mcax run cells.csv -o run.zarr", "mcax run tube.fcs --assay flow -o run.zarr"],
        main_flags=["-o", "--assay", "--variables", "--sort", "--where", "--within", "--gates"],
    )
    add = parser.add_argument
    add("inputs", nargs="+", metavar="INPUT", help=options.INPUT_HELP)
    add("-o", "--output", required=True, metavar="RUN.zarr", help="the archive to write, a folder")
    add("--show", type=int, default=10, metavar="N", help="how many triples to print (default: 10)")
    load_flags.add_gates_option(parser)
    load_flags.add_assay_options(parser)

    add = options.add_correlation_options(parser, along_a_sorting=True).add_argument
    add("--min-size", type=int, metavar="N", help="the fewest cells in a window (default: 5)")
    add = options.add_threshold_options(parser, "tests").add_argument
    tests = "any of rewiring, opposing and change (default: all); rewiring alone is fastest"
    add("--tests", **options.NAMES, help=tests)
    add("--top", type=int, metavar="K", help="keep the best K triples (default: all, to 2 million)")
    add("--rank-by", choices=["rewiring"], help="rank by p_rewiring (default: opposing ones first)")
    checks = "check the best N rewired triples for confounders (default: 1000)"
    add("--explain", type=int, metavar="N", help=checks)

    group = parser.add_argument_group("archive")
    group.add_argument(
        "--scores-only", action="store_true", help="save disk: store no correlations"
    )
    group.add_argument("--overwrite", action="store_true", help="replace the archive that -o names")
    options.add_storage_option(group)
    options.add_cluster_options(parser)
    load_flags.add_reading_options(parser)
    load_flags.add_preparation_options(parser)

    add = commands.add_parser(
        "demo",
        handler=demo,
        help="try mcax on simulated cells",
        description="Simulate a mixture of two gene networks, find the gates that separate them, "
        "and draw the MCA plot behind those gates.",
        examples=["mcax demo"],
    ).add_argument
    add("-o", "--output", default="mcax-demo", metavar="FOLDER", help="default: mcax-demo")

    add = commands.add_parser(
        "simulate",
        handler=simulate,
        help="write a table of simulated cells",
        description="Simulate cells with three genes, in which X activates or inhibits Y. The "
        "mixture has cells of both kinds.",
        examples=["mcax simulate mixture -o cells.csv"],
    ).add_argument
    add("model", nargs="?", default="mixture", help="activation, inhibition or mixture (default)")
    add("-o", "--output", metavar="FILE", help="a .csv, .tsv or .parquet file (default: print CSV)")
    add("--size", type=int, metavar="N", help="how many cells of each kind (default: 1000)")
    add("--sigma", type=float, metavar="X", help="the strength of the noise (default: 20)")
    add("--seed", type=int, metavar="N", help="the random seed (default: 0)")


def run(args: argparse.Namespace) -> None:
    """Score the user's files, write the archive, and print the best triples."""
    from mcax.archive.claiming import check_path
    from mcax.archive.reading import Archive
    from mcax.archive.storage.location import Location
    from mcax.archive.verdict_lookup import with_verdicts
    from mcax.cli import printing
    from mcax.correlation.schema import ALWAYS
    from mcax.scoring.job import count_triples
    from mcax.sensitivity.messages import labels_behind
    from mcax.sensitivity.verdict_columns import DEFAULT_TOP

    # 1. Refuse bad flags and a bad output before a large input is read.
    check_integer("--show", args.show, 0)
    explain = DEFAULT_TOP if args.explain is None else check_integer("--explain", args.explain, 0)
    storage = options.storage_options(args)
    location = Location.of(args.output, storage)
    check_path(location, ALWAYS, [] if args.scores_only else ["r"], args.overwrite)
    if _FILE_ENDING.search(args.output):
        table_command = command_line(["mcax", "query", args.output, "-o", "scores.csv"])
        notify(
            f"{args.output!r} will be a zarr folder, whatever its name says. For a table of the "
            f"scores, run afterwards: {table_command}"
        )

    # 2. Load the input. The recorded flags let a report suggest a follow-up command.
    table, choices = load_call.table_and_options(args)
    table.record["flags"] = options.analysis_flags(args)
    result = mcax.correlate(table, **choices, **options.given(args, "min_size"))
    del table  # The result has its own copy of a dense one.
    n_triples = count_triples(result)
    if not n_triples:
        raise InputError(
            "There is no triple to score: every sorting variable is in the pair. "
            "Name three variables, or another one with --sort."
        )

    # 3. Score it, and write the archive.
    with options.cluster(args):
        if not args.quiet:
            shape = f"{result.sizes['obs']:,} observations x {result.sizes['column']:,} variables"
            _announce(f"Scoring {n_triples:,} triples of {shape}.")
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
            **options.given(args, *options.SCORE_OPTIONS),
        )

    # 4. Print the findings, and what to do next.
    if explain:
        scores = with_verdicts(Archive.at(location), scores, explain)
    print(printing.findings(result, scores, args.show))
    confounders = labels_behind(scores, result.indexes["sort"])
    if confounders:
        flags = options.analysis_flags(args, with_folders=True)
        print(f"\n{printing.look_within(confounders, args.inputs, flags, location.name)}")
    print(f"\nThe archive is {location.name}. {printing.next_steps(scores, location.name)}")


def demo(args: argparse.Namespace) -> None:
    """Score the simulated mixture, find its gates, and draw both."""
    from mcax.archive.verdict_lookup import with_verdicts
    from mcax.cli import printing
    from mcax.view.static.figures import save_figure

    folder = Path(args.output).expanduser()
    # The figure of gates that were discovered in this folder belongs with their other files.
    taken = GATE_FILES if (folder / "gates.json").exists() else ()
    tree_name = outputs.free_name(folder, "gates.png", taken)
    plot_name = outputs.free_name(folder, "demo.png", taken)
    outputs.check_folder(args, folder, [tree_name, plot_name])
    outputs.make_folder(folder)
    _announce(
        "Simulating 2,000 cells: where Z is low X activates Y, where it is high X inhibits Y."
    )
    result = mcax.correlate(mcax.simulate("mixture"))
    archive = folder / "demo.zarr"
    _check_demo_path(archive, result)
    scores = mcax.save_archive(result, archive, overwrite=True)
    opened = mcax.open_archive(archive)
    scores = with_verdicts(opened, scores)
    gating = mcax.discover(opened)
    figures = {tree_name: gating.plot(), plot_name: gating.plot("all")}
    outputs.write_set(args, folder, {name: partial(save_figure, figures[name]) for name in figures})
    print(
        f"{gating}\n\nThe gates are drawn in {folder / tree_name}, with the MCA plot behind them.\n"
        f"The figure is {folder / plot_name}\n"
    )
    print(printing.findings(result, scores, show=1))
    print(f"\n{printing.next_steps(scores, str(archive))}")


def simulate(args: argparse.Namespace) -> None:
    """Write simulated cells."""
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
    with location.plain_errors("read"):
        identities = [Archive.at(location).run] if layout.finished(location) else []
        # An unfinished run, or an unfinished replacement, has its identity in its journal.
        journals = [
            layout.document(place / layout.RUN) for place in (location, location / layout.NEXT)
        ]
        identities += [journal["identity"] for journal in journals if journal]
    demo_identity = identity_of(result, ScoreOptions(), scores_only=False)
    if any(differences(identity, demo_identity) for identity in identities):
        raise FileError(
            f"{str(path)!r} holds a run that is not the demo. Choose another folder with -o."
        )


def _announce(text: str) -> None:
    """Say what is starting, on a terminal. The first run after an install also compiles."""
    from mcax.kernels.inference.harmonic_mean import is_compiled

    if sys.stderr.isatty():
        wait = "" if is_compiled() else " Compiling first, which takes up to half a minute, once."
        print(text + wait, file=sys.stderr)
