"""`mcax apply`: from saved gates and other files to each one's populations."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mcax.cli import inputs, options
from mcax.errors import FileError, InputError, McaxError
from mcax.files import as_text, replacing_all, write_table

if TYPE_CHECKING:
    import pandas as pd

_HEADERS = {
    "counts.csv": "file,population,phenotype,n,share",
    "labelled.csv": "file,observation,population",
}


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
    inputs.add_reading_options(parser)


def apply(args: argparse.Namespace) -> None:
    """Label each file, write the tables, and print the counts."""
    import pandas as pd

    from mcax.discovery.gate_file import read_gates

    gates, targets = read_gates(args.gates), _targets(args)
    paths = list(dict.fromkeys(args.inputs))
    names = [Path(path).absolute().name for path in paths]
    labels = {}
    for path, name in zip(paths, names if len(set(names)) == len(names) else paths, strict=True):
        try:
            labels[name] = gates.labels_of_files([path], inputs.reading_options(args))
        except McaxError as error:
            raise InputError(f"{name}: {error}") from None
    phenotypes = [leaf.phenotype for leaf in gates.root.leaves]
    counts = pd.concat([_counts(name, own, phenotypes) for name, own in labels.items()])
    if targets:
        labelled = pd.concat(labels, names=["file", "observation"]).reset_index()
        options.make_folder(targets[0].parent)
        with replacing_all(targets) as temporaries:
            for table, temporary in zip((counts, labelled), temporaries, strict=False):
                write_table(table, temporary)
    print(as_text(counts.assign(share=counts.share.map("{:.1%}".format))))
    for name, own in labels.items():
        if outside := int(own.isna().sum()):
            print(f"{name}: {outside:,} of {len(own):,} are in no population, and in no share.")
    print(
        f"\nWrote {', '.join(map(str, targets))}" if targets else "\nTo save them, add -o FOLDER."
    )


def _counts(name: str, labels: "pd.Series", phenotypes: list[str]) -> "pd.DataFrame":
    counts = labels.value_counts(sort=False).rename("n").reset_index()
    counts = counts.assign(file=name, phenotype=phenotypes, share=counts.n / counts.n.sum())
    return counts[_HEADERS["counts.csv"].split(",")]


def _targets(args: argparse.Namespace) -> list[Path]:
    """Return the files to write. In a folder, only an earlier output is replaced."""
    if not args.output:
        return []
    output = Path(args.output).expanduser()
    is_table = output.suffix.lower() == ".csv"
    if output.is_file() and not is_table:
        raise FileError(f"{args.output!r} is a file. Name a folder, or a .csv file, with -o.")
    targets = [output] if is_table else [output / name for name in _HEADERS]
    for target in (target for target in targets if target.exists()):
        options.check_new_file(str(target), options.input_files(args))
        with target.open(encoding="utf-8", errors="replace") as file:
            if not is_table and file.readline().strip() != _HEADERS[target.name]:
                raise FileError(
                    f"Cannot write over {str(target)!r}, which mcax apply did not write. Choose "
                    "another folder with -o."
                )
    return targets
