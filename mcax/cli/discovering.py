"""`mcax discover`: from a file or an archive to gates."""

import argparse
from pathlib import Path
from typing import Any

from mcax.cli import load_call, load_flags, options, outputs
from mcax.cli.gate_files import FILES, writers_of
from mcax.files import as_text

_OWN = ("max_populations", "min_size", "level", "seed")


def add_commands(commands: Any) -> None:
    """Add the command."""
    parser = commands.add_parser(
        "discover",
        help="find a few populations, and the gates to them",
        description="Split the observations into populations that differ in their levels or their "
        "wiring, print the gates, and write a figure, tables and Gating-ML. "
        "Example: mcax discover cells.csv -o out",
        usage="mcax discover INPUT...|RUN.zarr [-o FOLDER] [options]",
    )
    parser.set_defaults(handler=discover, parser=parser)
    add = parser.add_argument
    add("inputs", nargs="+", metavar="INPUT", help="a table, FCS, h5ad or 10x; or one archive")
    add("-o", "--output", metavar="FOLDER", help="where to write (without it, only print)")
    options.add_storage_option(parser)
    load_flags.add_assay_options(parser)
    add = parser.add_argument_group("the search").add_argument
    add("--max-populations", type=int, metavar="K", help="the most populations (8)")
    add(
        "--min-size",
        type=int,
        metavar="N",
        help="the fewest observations in one (1%%, at least 15)",
    )
    add("--level", type=float, metavar="P", help="the chance of splitting one population (0.05)")
    add("--seed", type=int, metavar="N", help="for the draws (0)")
    options.add_correlation_options(parser, along_a_sorting=True, offers_detrend=False)
    options.add_cluster_options(parser)
    load_flags.add_reading_options(parser)
    load_flags.add_preparation_options(parser)
    options.lead_with(parser, "-o", "--assay", "--variables", "--where", "--max-populations")


def discover(args: argparse.Namespace) -> None:
    """Find the gates, print them, and write the files."""
    import mcax

    folder = Path(args.output).expanduser() if args.output else None
    if folder:
        outputs.check_folder(args, folder, FILES)
    result = load_call.result_of(args, args.inputs, _OWN)
    with options.cluster(args):
        gating = mcax.discover(result, progress=not args.quiet, **options.given(args, *_OWN))
    # The files come first, so that a closed pipe cannot lose them, nor a full disk the gates.
    try:
        written = outputs.write_set(args, folder, writers_of(gating)) if folder else []
    finally:
        print(gating)
        if len(gating) > 1:
            print(f"\n{as_text(gating.populations[['name', 'n', 'phenotype', 'gate']])}")
    if folder:
        print("\nWrote\n" + "\n".join(f"  {folder / name}: {FILES[name]}" for name in written))
    else:
        print("\nFor the figure, each observation's population and Gating-ML, add -o FOLDER.")
