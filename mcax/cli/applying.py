"""`mcax apply`: from saved gates and other files to each one's populations."""

import argparse
import sys
import warnings
from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mcax.cli import load_call, load_flags, options, outputs
from mcax.errors import InputError, McaxError, Notice, listed
from mcax.files import as_text, printable, write_table

if TYPE_CHECKING:
    import pandas as pd

_TABLES = ("counts.csv", "labelled.csv")


def add_commands(commands: Any) -> None:
    """Add the command."""
    parser = commands.add_parser(
        "apply",
        help="label other files with saved gates",
        description="Read and prepare each file as the gates' own was, and count its populations. "
        "Example: mcax apply out/gates.json *.fcs -o counted",
        usage="mcax apply GATES FILE... [-o FOLDER] [options]",
    )
    parser.set_defaults(handler=apply)
    add = parser.add_argument
    add("gates", metavar="GATES", help="a gates.json of mcax discover")
    add("inputs", nargs="+", metavar="FILE", help="each is labelled on its own")
    add(
        "-o",
        "--output",
        metavar="FOLDER",
        help="where to write counts.csv and labelled.csv; or a .csv file, for the counts alone",
    )
    add("--without", choices=["compensate"], help="the files are compensated already")
    load_flags.add_reading_options(parser)


def apply(args: argparse.Namespace) -> None:
    """Label each file, write the tables, and print the counts."""
    import pandas as pd

    import mcax

    targets = _checked_targets(args)
    gates = mcax.load_gates(args.gates)
    paths = list(dict.fromkeys(args.inputs))
    names = [Path(path).absolute().name for path in paths]
    given = load_call.reading_options(args) | options.given(args, "without")
    tables = {}
    for path, name in zip(paths, names if len(set(names)) == len(names) else paths, strict=True):
        try:
            with warnings.catch_warnings():
                # Each file is read on its own, and a sheet has rows for the others too.
                warnings.filterwarnings("ignore", ".*nothing that was read matches", Notice)
                tables[name] = gates.tabulate(path, **given)
        except McaxError as error:
            raise InputError(f"{name}: {error}") from None
    _print_roles(gates.recipe)
    labels = {name: table.population for name, table in tables.items()}
    phenotypes = gates.populations.phenotype.tolist()
    counts = pd.concat([_counts(name, own, phenotypes) for name, own in labels.items()])
    labelled = _labelled(tables)
    counts = counts.join(_of_whole_files(labelled, counts.columns), on="file")
    if len(targets) == 1:
        outputs.make_folder(targets[0].parent)
        write_table(counts, targets[0])
    elif targets:
        writers = (partial(write_table, counts), partial(write_table, labelled))
        outputs.write_set(args, targets[0].parent, dict(zip(_TABLES, writers, strict=True)))
    print(as_text(counts.assign(share=counts.share.map("{:.1%}".format, na_action="ignore"))))
    for name, own in labels.items():
        if outside := int(own.isna().sum()):
            print(f"{name}: {outside:,} of {len(own):,} are in no population, and in no share.")
    print(
        f"\nWrote {', '.join(map(str, targets))}" if targets else "\nTo save them, add -o FOLDER."
    )


def _print_roles(recipe: Any) -> None:
    names: dict[str, list[str]] = {}
    for name, role in recipe.roles.items():
        names.setdefault(role, []).append(name)
    others = "".join(f"; {role}: {listed(some, 3)}" for role, some in names.items())
    print(printable(f"roles: as in the gates' own table{others}."), file=sys.stderr)


def _labelled(tables: dict[str, "pd.DataFrame"]) -> "pd.DataFrame":
    """Return each observation's file, name and population, and then its other labels."""
    import pandas as pd

    from mcax.io.names import numbered

    table = pd.concat(tables, names=["file", "observation"])
    table.columns = pd.Index(numbered(["file", "observation", *table.columns])[2:])
    return table.reset_index()


def _of_whole_files(labelled: "pd.DataFrame", taken: Iterable[str]) -> "pd.DataFrame":
    """Return the labels that have one value in each file, under names that are not `taken`."""
    from mcax.io.names import numbered

    by_file = labelled.drop(columns=["observation", "population"]).groupby("file", sort=False)
    labels = by_file.first().loc[:, (by_file.nunique(dropna=False) == 1).all()]
    own = list(taken)
    return labels.set_axis(numbered([*own, *labels.columns])[len(own) :], axis=1)


def _counts(name: str, labels: "pd.Series", phenotypes: list[str]) -> "pd.DataFrame":
    counts = labels.value_counts(sort=False).rename("n").reset_index()
    counts = counts.assign(file=name, phenotype=phenotypes, share=counts.n / counts.n.sum())
    return counts[["file", "population", "phenotype", "n", "share"]]


def _checked_targets(args: argparse.Namespace) -> list[Path]:
    """Return the files to write: none, the table that -o names, or both tables in its folder."""
    if not args.output:
        return []
    output = Path(args.output).expanduser()
    if output.suffix.lower() != ".csv":
        outputs.check_folder(args, output, _TABLES)
        return [output / name for name in _TABLES]
    if output.exists():
        outputs.check_file(args, output)
    else:
        outputs.check_folder(args, output.parent, ())
    return [output]
