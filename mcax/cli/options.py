"""Flags that several commands share. Nothing heavy is imported until a command runs."""

import argparse
import json
import os
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mcax.errors import FileError, InputError

if TYPE_CHECKING:
    import xarray as xr

    from mcax.archive.reading import Archive

SEVERAL: dict[str, Any] = {"nargs": "+", "action": "extend"}
FILES = ("pairs_file", "metadata", "spillover", "gates")
_THRESHOLDS = ("level", "fdr", "min_r", "seed")
_NOT_ANALYSIS = (
    "output",
    "overwrite",
    "storage_options",
    "scheduler",
    "workers",
    "quiet",
    "show",
    "explain",
)


def add_archive_argument(parser: argparse.ArgumentParser) -> None:
    """Add the archive that a command reads."""
    parser.add_argument("archive", metavar="RUN.zarr", help="an archive's path or address")
    add_storage_option(parser)


def add_storage_option(parser: argparse._ActionsContainer) -> None:
    """Add the options for object storage."""
    parser.add_argument(
        "--storage-options",
        metavar="JSON",
        help="for s3:// and other addresses, such as \"{'endpoint_url': 'http://localhost:9000'}\"",
    )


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


def opened(args: argparse.Namespace) -> "xr.Dataset":
    """Return the result in that archive."""
    from mcax.archive.opening import result_in

    return result_in(archive_of(args))


def add_correlation_options(
    parser: argparse.ArgumentParser, *, along_a_sorting: bool, offers_detrend: bool = True
) -> Any:
    """Add the options of `mcax.correlate`; or only those that `mcax.compare` has too.

    Where --detrend is not on offer it is still accepted, for the scripts that give it.
    """
    add = (group := parser.add_argument_group("what to correlate")).add_argument
    names: dict[str, Any] = SEVERAL | {"metavar": "NAME"}
    add("--variables", **names, help="the variables (every numeric column)")
    add("--pairs", **SEVERAL, metavar="X~Y", help="the pairs (all)")
    add("--pairs-file", metavar="FILE", help="a text file with a pair on each line")
    if along_a_sorting:
        add("--against", **names, help="pair these variables with every other")
    add("--method", metavar="NAME", help="pearson (default), spearman, partial, shrinkage, counts")
    add("--depth", metavar="NAME", help="for counts: the column of totals (the sum of all genes)")
    add("--adjust", **names, help="batch labels or covariates to regress out")
    add("--within", **names, help="label columns to look inside, such as donor or cell type")
    if along_a_sorting:
        add("--sort", **names, help='columns or expressions such as "A*B" or PC1 (the variables)')
        detrending = "take out trends along the sorting variable"
        add(
            "--detrend",
            action="store_true",
            help=detrending if offers_detrend else argparse.SUPPRESS,
        )
        add("--resolution", type=int, metavar="R", help="steps from the lowest to the highest (40)")
    return group


def lead_with(parser: argparse.ArgumentParser, *flags: str) -> None:
    """Move some flags into a group of their own, at the head of a command's help."""
    groups, first = parser._action_groups, parser.add_argument_group("most runs need only these")
    for flag in flags:
        action = parser._option_string_actions[flag]
        next(group for group in groups if action in group._group_actions)._group_actions.remove(
            action
        )
        first._group_actions.append(action)
    groups.insert(1, groups.pop())


def check_printable(kind: str | None, output: str | None) -> None:
    """Refuse a format that is not text, unless it goes to a file."""
    if kind == "parquet" and not output:
        raise InputError("Parquet is not for a terminal. Name a file with -o.")


def add_threshold_options(parser: argparse.ArgumentParser, title: str) -> argparse._ArgumentGroup:
    """Add the thresholds of `mcax.score`, as a group."""
    group = parser.add_argument_group(title)
    add = group.add_argument
    add("--level", type=float, metavar="P", help="p below which one window is significant (0.05)")
    add("--fdr", type=float, metavar="Q", help="false discovery rate of the flags (0.05)")
    add(
        "--min-r",
        type=float,
        metavar="R",
        help="least size of opposing peaks, or of a rewiring (0.1)",
    )
    add("--seed", type=int, metavar="N", help="has no effect on the scores (0)")
    return group


def given(args: argparse.Namespace, *names: str) -> dict[str, Any]:
    """Return the options that the user set, so that the defaults stay those of Python."""
    return {name: value for name in names if (value := getattr(args, name, None)) is not None}


def analysis_flags(
    args: argparse.Namespace, *, with_folders: bool = False, without: Collection[str] = ()
) -> list[str]:
    """Return the words that repeat the analysis of `args.parser`, `without` some options.

    They hold no secret, and unless `with_folders` a file is given by its name alone.
    """
    from mcax.io.labels import label_text

    words: list[str] = []
    for action in args.parser._actions:
        value = getattr(args, action.dest, action.default)
        if (
            not action.option_strings
            or action.dest in (*_NOT_ANALYSIS, *without)
            or value == action.default
        ):
            continue
        flag = action.option_strings[-1]
        if action.dest in FILES and not with_folders:
            value = Path(value).name
        if action.dest == "roles" and not with_folders:
            value = [Path(word).name if Path(word).is_file() else word for word in value]
        if isinstance(value, dict):
            value = ",".join(f"{name}={label_text(own)}" for name, own in value.items())
        for use in value if type(action) is argparse._AppendAction else [value]:
            values = use if isinstance(use, list) else [use] * (action.nargs != 0)
            texts = list(map(label_text, values))
            dashed = any(text.startswith("-") for text in texts)
            words += [f"{flag}={text}" for text in texts] if dashed else [flag, *texts]
    return words


def thresholds(args: argparse.Namespace) -> dict[str, Any]:
    """Return the thresholds that the user set."""
    return given(args, *_THRESHOLDS)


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

    from mcax.limits import check_integer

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
    check_integer("--workers", args.workers, 1, 16 * (os.cpu_count() or 1))
    local = LocalCluster(
        n_workers=args.workers,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        silence_logs=logging.CRITICAL,
    )
    with local, Client(local):
        yield
