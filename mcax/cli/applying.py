"""`mcax apply`: count the populations of saved gates in other files."""

import argparse
import sys
import warnings
from collections.abc import Collection
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import mcax
from mcax.cli import load_call, load_flags, options, outputs
from mcax.errors import InputError, McaxError, Notice, listed
from mcax.files import as_text, printable, write_table

if TYPE_CHECKING:
    import pandas as pd

_COUNTS = "counts.csv"
_LABELLED = "labelled.csv"


def add_commands(commands: Any) -> None:
    """Add the command."""
    parser = commands.add_parser(
        "apply",
        handler=apply,
        help="apply saved gates to other files, and count their cells",
        usage="mcax apply GATES FILE... [-o FOLDER] [options]",
        description="Count the cells of each population in other files. Each file is read and "
        "transformed in the same way as the data in which the gates were found.",
        examples=["mcax apply out/gates.json *.fcs -o counted"],
        main_flags=["-o", "--metadata", "--from-file-names", "--rename"],
    )
    add = parser.add_argument
    add("gates", metavar="GATES", help="the gates.json that mcax discover wrote")
    add("inputs", nargs="+", metavar="FILE", help="the files to gate; each is counted separately")
    written = "where to write counts.csv and labelled.csv; or a .csv file, for the counts alone"
    add("-o", "--output", metavar="FOLDER", help=written)
    add("--without", choices=["compensate"], help="if the files are compensated already")
    load_flags.add_reading_options(parser)


def apply(args: argparse.Namespace) -> None:
    """Label each file, write the tables, and print the counts."""
    import pandas as pd

    targets = _checked_targets(args)
    gates = mcax.load_gates(args.gates)
    tables = _gate_each_file(gates, args)
    by_role: dict[str, list[str]] = {}
    for name, role in gates.recipe.roles.items():
        by_role.setdefault(role, []).append(name)
    listing = "".join(f"; {role}: {listed(names, 3)}" for role, names in by_role.items())
    print(printable(f"roles: as saved with the gates{listing}."), file=sys.stderr)

    phenotypes = gates.populations.phenotype.tolist()
    counts = pd.concat([_counts(name, tables[name].population, phenotypes) for name in tables])
    labelled = pd.concat(tables, names=["file", "observation"])
    labelled = _renamed_apart(labelled, labelled.index.names).reset_index()
    counts = counts.join(_labels_of_files(labelled, counts.columns), on="file")
    if len(targets) == 1:
        outputs.make_folder(targets[0].parent)
        write_table(counts, targets[0])
    elif targets:
        writers = {_COUNTS: partial(write_table, counts), _LABELLED: partial(write_table, labelled)}
        outputs.write_set(args, targets[0].parent, writers)

    print(as_text(counts.assign(share=counts.share.map("{:.1%}".format, na_action="ignore"))))
    for name, table in tables.items():
        ungated = int(table.population.isna().sum())
        if ungated:
            print(f"{name}: {ungated:,} of {len(table):,} are in no population, and in no share.")
    written = ", ".join(map(str, targets))
    print(f"\nWrote {written}" if targets else "\nTo save them, add -o FOLDER.")


def _gate_each_file(gates: Any, args: argparse.Namespace) -> dict[str, "pd.DataFrame"]:
    """Return each file's table of populations and labels, by the file's name."""
    paths = list(dict.fromkeys(args.inputs))
    names = [Path(path).absolute().name for path in paths]
    if len(set(names)) < len(names):  # Files of one name in several folders.
        names = paths
    reading = load_call.reading_options(args) | options.given(args, "without")
    tables = {}
    for path, name in zip(paths, names, strict=True):
        try:
            with warnings.catch_warnings():
                # Each file is read on its own, and a sheet has rows for the others too.
                warnings.filterwarnings("ignore", ".*nothing that was read matches", Notice)
                tables[name] = gates.tabulate(path, **reading)
        except McaxError as error:
            raise InputError(f"{name}: {error}") from None
    return tables


def _labels_of_files(labelled: "pd.DataFrame", taken: Collection[str]) -> "pd.DataFrame":
    """Return the labels that have one value in each file, such as its donor, indexed by file."""
    by_file = labelled.drop(columns=["observation", "population"]).groupby("file", sort=False)
    is_constant = (by_file.nunique(dropna=False) == 1).all()
    return _renamed_apart(by_file.first().loc[:, is_constant], taken)


def _renamed_apart(table: "pd.DataFrame", taken: Collection[str]) -> "pd.DataFrame":
    """Return the table with a number after each column name that is `taken`, as in ``file#2``."""
    from mcax.io.names import numbered

    return table.set_axis(numbered([*taken, *table.columns])[len(taken) :], axis=1)


def _counts(name: str, labels: "pd.Series", phenotypes: list[str]) -> "pd.DataFrame":
    """Return a row for each population of one file. Shares are of its gated observations."""
    counts = labels.value_counts(sort=False).rename("n").reset_index()
    counts = counts.assign(file=name, phenotype=phenotypes, share=counts.n / counts.n.sum())
    return counts[["file", "population", "phenotype", "n", "share"]]


def _checked_targets(args: argparse.Namespace) -> list[Path]:
    """Return the files to write: none, the table that -o names, or both tables in its folder."""
    if not args.output:
        return []
    output = Path(args.output).expanduser()
    if output.suffix.lower() != ".csv":
        outputs.check_folder(args, output, [_COUNTS, _LABELLED])
        return [output / _COUNTS, output / _LABELLED]
    if output.exists():
        outputs.check_file(args, output)
    else:
        outputs.check_folder(args, output.parent, ())
    return [output]
