"""`mcax info`: how a file is read, or what an archive holds."""

import argparse
import json
from typing import Any

from mcax.cli import load_call, load_flags, options
from mcax.errors import listed, size_text
from mcax.files import printable


def add_commands(commands: Any) -> None:
    """Add the command."""
    parser = commands.add_parser(
        "info",
        handler=info,
        help="show how a file is read, or what an archive holds",
        usage="mcax info PATH... [options]",
        description="For a data file, show its format, its size, and which columns are taken for "
        "measurements and labels. For an archive, show its settings, or how far its run got.",
        examples=["mcax info cells.csv", "mcax info run.zarr --verify"],
        main_flags=["--assay", "--roles", "--verify"],
    )
    add = parser.add_argument
    add("paths", nargs="+", metavar="PATH", help="data files, or one archive")
    add("--verify", action="store_true", help="read a whole archive, to check it for damage")
    options.add_storage_option(parser)
    load_flags.add_assay_options(parser)
    load_flags.add_reading_options(parser)


def info(args: argparse.Namespace) -> None:
    """Describe a finished archive, an unfinished one, or some data files."""
    from mcax.archive import integrity
    from mcax.archive.reading import Archive, is_archive, progress_of
    from mcax.archive.storage import layout
    from mcax.archive.storage.location import Location

    location = Location.of(args.paths[0], options.storage_options(args)).unzipped()
    with location.plain_errors("read"):
        is_finished = layout.finished(location)
        try:
            progress = progress_of(location)
        except PermissionError:  # Without the right to list, S3 denies a key that is not there.
            if not is_finished:
                raise
            progress = None
    if is_finished or args.verify or (not progress and is_archive(location)):
        # Without a finished archive this raises, so no script takes a part of one for verified.
        archive = Archive.at(location)
        integrity.check_intact(archive, thorough=args.verify)
        print(_describe_archive(archive, args.verify))
    elif not progress:
        print(describe_files(args.paths, args))
    if progress:
        subject = "A replacement" if is_finished else f"The archive {location.name}"
        print(f"{subject} is unfinished: {progress}")


def describe_files(paths: list[Any], args: argparse.Namespace) -> str:
    """Return what was understood of some files: format, shape, roles, labels and gaps."""
    from mcax.data.cells import FOR_ALL_TRIPLES
    from mcax.data.loading import as_read
    from mcax.data.roles import roles_of
    from mcax.io.description import describe

    given = options.given(args, "assay", "without", "keep_poor") | load_call.reading_options(args)
    table = as_read(paths, **given, most_genes=FOR_ALL_TRIPLES)
    return describe(table, roles_of(table))


def _describe_archive(archive: Any, verified: bool) -> str:
    """Return a line for each fact about an archive. Those that are empty are left out."""
    from mcax.archive.integrity import size_of
    from mcax.cli.printing import headline
    from mcax.correlation.pairs.positions import AllPairs
    from mcax.scoring.score_options import THRESHOLDS

    attrs = archive.attributes
    origin = json.loads(attrs["provenance"])
    sorts = archive.read("sort")
    names = archive.read("column")
    pair_array = archive.members.get("pair")  # A very large run of all pairs does not list them.
    pairs = pair_array["shape"][0] if pair_array else len(AllPairs(len(names)))
    steps = [
        step["step"] + "".join(f" {name}={value}" for name, value in step.items() if name != "step")
        for step in origin["preparation"]
    ]
    content = "scores only" if archive.run["scores_only"] else "correlations and scores"
    size = size_text(size_of(archive))
    facts = {
        "archive": f"{archive.location.name}: finished, {content}, {size}",
        "checksums": "all correct" if verified else "not read; --verify reads them all",
        "format": f"version {attrs['format_version']}, written by mcax {attrs['mcax_version']}",
        "input": ", ".join(file["name"] for file in origin["source"].get("files", [])),
        "assay": origin.get("assay", {}).get("name"),
        "preparation": "; ".join(steps),
        "observations": f"{attrs['observation_count']:,}",
        "variables": f"{len(names):,}: {listed(names)}",
        "sorted by": f"{len(sorts):,}: {listed(sorts)}",
        "pairs": f"{pairs:,}",
        "method": f"{attrs.get('function', attrs['method'])}, resolution {attrs['resolution']}, "
        f"min_size {attrs['min_size']}" + (", detrended" if attrs["detrend"] else ""),
        "adjusted for": listed(attrs["adjust"]),
        "within": listed(attrs.get("within", ())),
        "labels": listed(archive.read("label") if "label" in archive.members else ()),
        "thresholds": ", ".join(f"{name} {archive.run[name]}" for name in THRESHOLDS),
        "scores": headline(archive.scores),
    }
    return "\n".join(printable(f"{name:<13} {text}") for name, text in facts.items() if text)
