"""Flags that several commands share. A flag that is not given is None: see `given`."""

import argparse
import json
import os
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import mcax
from mcax.errors import FileError, InputError
from mcax.files import format_of
from mcax.limits import check_integer

if TYPE_CHECKING:
    from mcax.archive.reading import Archive

# Settings for `add_argument`. A list may be given in parts, as in `--sort A --sort B`.
SEVERAL: dict[str, Any] = {"nargs": "+", "action": "extend"}
NAMES: dict[str, Any] = SEVERAL | {"metavar": "NAME"}
# Unlike store_true, this leaves None where the flag is not given.
SWITCH: dict[str, Any] = {"action": "store_const", "const": True}
INPUT_HELP = "a table, FCS, h5ad or 10x folder; several are joined"

FILE_OPTIONS = ("pairs_file", "metadata", "spillover", "gates")
SCORE_OPTIONS = ("level", "fdr", "min_r", "seed")
# These change no score, and some may hold a secret, so a recorded command leaves them out.
_OF_OUTPUT = ("output", "overwrite", "storage_options", "show", "explain")
_OF_CLUSTER = ("scheduler", "workers", "quiet")
# A typing error, such as an extra digit, must not start hundreds of processes.
_MOST_WORKERS_PER_CORE = 16


def add_archive_argument(parser: argparse.ArgumentParser) -> None:
    """Add the archive that a command reads."""
    parser.add_argument("archive", metavar="RUN.zarr", help="an archive that mcax run wrote")
    add_storage_option(parser)


def add_storage_option(parser: argparse._ActionsContainer) -> None:
    """Add the options for object storage."""
    text = "settings for an s3:// address, such as \"{'endpoint_url': 'http://localhost:9000'}\""
    parser.add_argument("--storage-options", metavar="JSON", help=text)


def storage_options(args: argparse.Namespace) -> dict[str, Any] | None:
    """Return the storage options. They may hold secrets, so a mistake is not quoted back."""
    text = getattr(args, "storage_options", None) or "{}"
    # Double quotes inside double quotes are written differently in each shell.
    text = text if '"' in text else text.replace("'", '"')
    try:
        options = json.loads(text)
    except (ValueError, RecursionError):
        options = None
    if not isinstance(options, dict):
        raise InputError("--storage-options takes a JSON object, such as \"{'anon': true}\".")
    return options or None


def archive_of(args: argparse.Namespace) -> "Archive":
    """Return the archive that `add_archive_argument` named, for its scores and attributes."""
    from mcax.archive.reading import Archive
    from mcax.archive.storage.location import Location

    return Archive.at(Location.of(args.archive, storage_options(args)))


def open_result(args: argparse.Namespace) -> Any:
    """Return the result in that archive."""
    return mcax.open_archive(args.archive, storage_options=storage_options(args))


def add_correlation_options(
    parser: argparse.ArgumentParser, *, along_a_sorting: bool, offers_detrend: bool = True
) -> Any:
    """Add the options of `mcax.correlate`; or only those that `mcax.compare` has too.

    Where --detrend is not on offer it is still accepted, for the scripts that give it.
    """
    group = parser.add_argument_group("what to correlate")
    add = group.add_argument
    add("--variables", **NAMES, help="the genes or markers to analyse (default: all)")
    add("--pairs", **SEVERAL, metavar="X~Y", help="correlate only these pairs (default: all)")
    add("--pairs-file", metavar="FILE", help="the same, from a text file with a pair on each line")
    if along_a_sorting:
        add("--against", **NAMES, help="correlate only these variables with all the others")
    add("--method", metavar="NAME", help="pearson (default), spearman, partial, shrinkage, counts")
    add(
        "--depth", metavar="NAME", help="for --method counts: the column of each cell's total count"
    )
    add("--adjust", **NAMES, help="batch labels or covariates to regress out")
    add("--within", **NAMES, help="correlate only within each donor, cell type or other label")
    if along_a_sorting:
        sorting = 'what to order the cells by: columns, or "A*B" or PC1 (default: each variable)'
        add("--sort", **NAMES, help=sorting)
        detrending = "remove each variable's trend along the sorting variable"
        add(
            "--detrend",
            action="store_true",
            help=detrending if offers_detrend else argparse.SUPPRESS,
        )
        add("--resolution", type=int, metavar="R", help="how finely to place windows (default: 40)")
    return group


def output_format(args: argparse.Namespace) -> str | None:
    """Return the format that --format or the ending of -o asks for; None without either."""
    if args.format == "parquet" and not args.output:
        raise InputError("Parquet is not for a terminal. Name a file with -o.")
    return args.format or (format_of(args.output) if args.output else None)


def add_threshold_options(parser: argparse.ArgumentParser, title: str) -> argparse._ArgumentGroup:
    """Add the thresholds of `mcax.score`, as a group."""
    group = parser.add_argument_group(title)
    add = group.add_argument
    add("--level", type=float, metavar="P", help="the p cut-off for one window (default: 0.05)")
    add("--fdr", type=float, metavar="Q", help="the false discovery rate (default: 0.05)")
    effect = "the least r of opposing peaks, and the least change in r if rewired (default: 0.1)"
    add("--min-r", type=float, metavar="R", help=effect)
    add("--seed", type=int, metavar="N", help="has no effect; accepted for older scripts")
    return group


def given(args: argparse.Namespace, *names: str) -> dict[str, Any]:
    """Return the options that the user set, so that the defaults stay those of Python."""
    return {name: value for name in names if (value := getattr(args, name, None)) is not None}


def analysis_flags(
    args: argparse.Namespace, *, with_folders: bool = False, without: Collection[str] = ()
) -> list[str]:
    """Return the words of a command line that repeats this analysis, `without` some options.

    They hold no secret, and unless `with_folders` a file is given by its name alone.
    """
    left_out = {*_OF_OUTPUT, *_OF_CLUSTER, *without}
    words: list[str] = []
    for action in args.parser.arguments:
        value = getattr(args, action.dest, action.default)
        if not action.option_strings or action.dest in left_out or value == action.default:
            continue
        if action.dest in FILE_OPTIONS and not with_folders:
            value = Path(value).name
        if action.dest == "roles" and not with_folders:
            value = [Path(word).name if Path(word).is_file() else word for word in value]
        # --where and --ordered keep an entry for each time that they were given.
        for entry in value if action.dest in ("where", "ordered") else [value]:
            words += _flag_words(action, entry)
    return words


def _flag_words(action: argparse.Action, value: Any) -> list[str]:
    """Return the words that give a flag this value."""
    from mcax.io.labels import label_text

    flag = action.option_strings[-1]
    if action.nargs == 0:
        return [flag]
    if isinstance(value, dict):  # A cofactor for each channel.
        value = ",".join(f"{name}={label_text(cofactor)}" for name, cofactor in value.items())
    texts = [label_text(part) for part in (value if isinstance(value, list) else [value])]
    if any(text.startswith("-") for text in texts):  # On its own, it would pass for a flag.
        return [f"{flag}={text}" for text in texts]
    return [flag, *texts]


def add_cluster_options(parser: argparse.ArgumentParser) -> None:
    """Add the choice of where to compute."""
    group = parser.add_argument_group("where to compute (by default, threads on every core)")
    either = group.add_mutually_exclusive_group()
    either.add_argument("--workers", type=int, metavar="N", help="start N worker processes here")
    either.add_argument("--scheduler", metavar="ADDRESS", help="join a running dask scheduler")
    group.add_argument("--quiet", action="store_true", help="show no progress")


@contextmanager
def cluster(args: argparse.Namespace) -> Iterator[None]:
    """Compute on the cluster that the flags ask for, if any."""
    if args.workers is None and args.scheduler is None:
        yield
        return
    import logging

    from distributed import Client, LocalCluster

    if args.scheduler is not None:
        try:
            client = Client(args.scheduler, timeout=10)
        except (OSError, ValueError, TypeError) as error:
            raise FileError(
                f"No dask scheduler answers at {args.scheduler!r}. Start one with "
                "`dask scheduler`, and give the address that it prints."
            ) from error
        with client:
            yield
        return
    check_integer("--workers", args.workers, 1, _MOST_WORKERS_PER_CORE * (os.cpu_count() or 1))
    local = LocalCluster(
        n_workers=args.workers,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        # Even without a dashboard, a scheduler serves HTTP. This keeps that on loopback.
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        silence_logs=logging.CRITICAL,
    )
    with local, Client(local):
        yield
