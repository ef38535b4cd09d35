"""`mcax discover`: from a file or an archive to gates."""

import argparse
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import mcax
from mcax.cli import load_call, load_flags, options, outputs
from mcax.errors import InputError, notify
from mcax.files import as_text, write_table

# What -o writes, in the order and the words in which it is listed afterwards.
GATE_FILES = {
    "gates.png": "the tree",
    "gates.pdf": "the same, for print",
    "gates.json": "the gates, to edit, and for mcax apply and --gates",
    "splits.pdf": "the MCA plot and the scatter behind each split, a page each",
    "populations.csv": "each observation's population",
    "gates.csv": "each population's gate",
    "splits.csv": "each split's evidence",
    "differences.csv": "the pairs that differ most",
    "gates.xml": "the gates as Gating-ML 2.0",
}
# These go to `mcax.discover`, so they suit an archive as well as an input file.
_SEARCH_OPTIONS = ("max_populations", "min_size", "level", "seed")


def add_commands(commands: Any) -> None:
    """Add the command."""
    parser = commands.add_parser(
        "discover",
        handler=discover,
        help="find cell populations, and the gates that define them",
        usage="mcax discover INPUT...|RUN.zarr [-o FOLDER] [options]",
        description="Split the cells into populations that differ in their marker levels, or in "
        "how their markers correlate. Print the gates, and with -o write a figure, tables, and "
        "Gating-ML for other programs.",
        examples=["mcax discover cells.csv -o out", "mcax discover tube.fcs --assay flow -o out"],
        main_flags=["-o", "--assay", "--variables", "--where", "--max-populations"],
    )
    add = parser.add_argument
    add(
        "inputs", nargs="+", metavar="INPUT", help="a table, FCS, h5ad or 10x folder; or an archive"
    )
    add("-o", "--output", metavar="FOLDER", help="where to write the files (default: only print)")
    options.add_storage_option(parser)
    load_flags.add_assay_options(parser)
    add = parser.add_argument_group("the search").add_argument
    add("--max-populations", type=int, metavar="K", help="find at most K populations (default: 8)")
    smallest = "the fewest cells in a population (default: 1%% of all, and at least 15)"
    add("--min-size", type=int, metavar="N", help=smallest)
    add("--level", type=float, metavar="P", help="the risk of a false split (default: 0.05)")
    add("--seed", type=int, metavar="N", help="the random seed (default: 0)")
    options.add_correlation_options(parser, along_a_sorting=True, offers_detrend=False)
    options.add_cluster_options(parser)
    load_flags.add_reading_options(parser)
    load_flags.add_preparation_options(parser)


def discover(args: argparse.Namespace) -> None:
    """Find the gates, print them, and write the files."""
    folder = Path(args.output).expanduser() if args.output else None
    if folder:
        outputs.check_folder(args, folder, GATE_FILES)
    result = load_call.result_of(args, args.inputs, _SEARCH_OPTIONS)
    search = options.given(args, *_SEARCH_OPTIONS)
    with options.cluster(args):
        gating = mcax.discover(result, progress=not args.quiet, **search)
    # Write before printing, so that a closed pipe loses no file. Print even if the disk is full.
    try:
        written = outputs.write_set(args, folder, _file_writers(gating)) if folder else []
    finally:
        print(gating)
        if len(gating) > 1:
            print(f"\n{as_text(gating.populations[['name', 'n', 'phenotype', 'gate']])}")
    if folder:
        print("\nWrote\n" + "\n".join(f"  {folder / name}: {GATE_FILES[name]}" for name in written))
    else:
        print("\nFor the figure, each observation's population and Gating-ML, add -o FOLDER.")


def _file_writers(gating: "mcax.Gating") -> dict[str, Callable[[Path], object]]:
    """Return the function that writes each of `GATE_FILES`."""
    from mcax.view.static.figures import save_figure, save_pages

    def write_if_possible(write: Callable[[Path], object], path: Path) -> None:
        try:
            write(path)
        except InputError as error:  # The gates do not fit this format.
            notify(f"{path.name} is not written. {error}")

    tree = gating.plot()
    parents = list(dict.fromkeys(gating.differences.parent))
    # Pages are drawn one by one as they are saved. A PDF needs one even if nothing was split.
    pages = (gating.plot(parent) for parent in parents) if parents else [tree]
    writers: dict[str, Callable[[Path], object]] = {
        "populations.csv": partial(write_table, gating.labelled),
        "gates.csv": partial(write_table, gating.populations),
        "splits.csv": partial(write_table, gating.splits),
        "differences.csv": partial(write_table, gating.differences),
        "gates.xml": gating.to_gatingml,
        "gates.json": gating.save,
        "gates.png": partial(save_figure, tree),
        "gates.pdf": partial(save_figure, tree),
        "splits.pdf": partial(save_pages, pages),
    }
    return {name: partial(write_if_possible, writers[name]) for name in GATE_FILES}
