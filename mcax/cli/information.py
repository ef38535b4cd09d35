"""`mcax info`: what a file was understood to be, or what an archive holds."""

import argparse
import json
from typing import Any

from mcax.cli import load_call, load_flags, options
from mcax.errors import listed, size_text


def add_commands(commands: Any) -> None:
    """Add the command."""
    parser = commands.add_parser(
        "info",
        help="say how a file is read, or what an archive holds",
        description="Say how a file is read, or what an archive holds and how far it got. "
        "Example: mcax info cells.csv",
        usage="mcax info PATH... [options]",
    )
    parser.set_defaults(handler=info)
    parser.add_argument("paths", nargs="+", metavar="PATH", help="input files, or one archive")
    parser.add_argument(
        "--verify", action="store_true", help="read all of an archive, and check every checksum"
    )
    options.add_storage_option(parser)
    load_flags.add_assay_options(parser)
    load_flags.add_reading_options(parser)


def info(args: argparse.Namespace) -> None:
    """Print what there is to know of a path."""
    from mcax.archive import integrity
    from mcax.archive.reading import Archive, is_archive, progress_of
    from mcax.archive.storage import layout
    from mcax.archive.storage.location import Location

    location = Location.of(args.paths[0], options.storage_options(args)).unzipped()
    with location.explained("read"):
        whole = layout.finished(location)
        try:
            progress = progress_of(location)
        except PermissionError:  # Without the right to list, S3 denies a key that is not there.
            if not whole:
                raise
            progress = None
    if whole or (not progress and (args.verify or is_archive(location))):
        integrity.check_intact(archive := Archive.at(location), thorough=args.verify)
        print(_described(archive, args.verify))
    elif args.verify:
        Archive.at(location)  # It is unfinished, which a script must not take for verified.
    elif not progress:
        print(describe_files(args.paths, args))
    if progress:
        what = "A replacement" if whole else f"The archive {location.name}"
        print(f"{what} is unfinished: {progress}")


def describe_files(paths: list[Any], args: argparse.Namespace) -> str:
    """Return what was understood of some files: format, shape, roles, labels and gaps."""
    from mcax.data.cells import FOR_ALL_TRIPLES
    from mcax.data.loading import as_read
    from mcax.data.roles import roles_of
    from mcax.io.description import describe

    given = options.given(args, "assay", "without", "keep_poor") | load_call.reading_options(args)
    table = as_read(paths, **given, most_genes=FOR_ALL_TRIPLES)
    return describe(table, roles_of(table))


def _described(archive: Any, verified: bool) -> str:
    from mcax.archive.integrity import size_of
    from mcax.cli.printing import headline
    from mcax.correlation.pairs.positions import AllPairs
    from mcax.files import printable
    from mcax.scoring.score_options import THRESHOLDS

    attrs, run = archive.attributes, archive.run
    origin = json.loads(attrs["provenance"])
    sorts, names = (archive.read(name) for name in ("sort", "column"))
    stored = archive.members.get("pair")
    pairs = stored["shape"][0] if stored else len(AllPairs(len(names)))
    steps = [
        step["step"] + "".join(f" {k}={v}" for k, v in step.items() if k != "step")
        for step in origin["preparation"]
    ]
    content = "scores only" if run["scores_only"] else "correlations and scores"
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
        "thresholds": ", ".join(f"{k} {run[k]}" for k in THRESHOLDS),
        "scores": headline(archive.scores),
    }
    return "\n".join(printable(f"{name:<13} {text}") for name, text in facts.items() if text)
