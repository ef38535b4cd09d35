"""Turn a command's flags into its call of `mcax.load`, and the options of its analysis."""

from __future__ import annotations

import argparse
import re
import sys
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import mcax
from mcax.cli import options
from mcax.errors import InputError, notify
from mcax.name_lists import possible_names, split_names

if TYPE_CHECKING:
    import xarray as xr

# Options whose columns divide the observations into groups.
_GROUPING = ("within", "by", "replicates")
# With any of these the user has chosen the variables, so `load` need not limit their number.
_NAMING_VARIABLES = ("variables", "pairs", "pairs_file", "against")


def reading_options(args: argparse.Namespace) -> dict[str, Any]:
    """Return the options of `mcax.read` that flags give."""
    from mcax.data.request import READING

    given = options.given(args, *READING, "roles")
    if getattr(args, "spillover", None):
        given["compensate"] = args.spillover
    if "rename" in given:
        given["rename"] = _assignments(args.rename, "--rename takes OLD=NEW")
    if "roles" in given:
        is_file = len(args.roles) == 1 and (
            "=" not in args.roles[0] or Path(args.roles[0]).is_file()
        )
        expected = "--roles takes one file, or NAME=ROLE for each column"
        given["roles"] = args.roles[0] if is_file else _assignments(args.roles, expected)
    return given


def _assignments(words: Sequence[str], expected: str) -> dict[str, str]:
    """Read words such as ``FL1-A=CD4``. A name may hold an equals sign too."""
    values = {}
    for word in words:
        name, _, value = word.rpartition("=")
        if not name or not value:
            raise InputError(f"{expected}, not {word!r}.")
        values[name] = value
    return values


def result_of(args: argparse.Namespace, paths: Sequence[str], shared: Sequence[str]) -> xr.Dataset:
    """Open the result in an archive, or correlate data files.

    The `shared` options suit both. Any other flag of the analysis is refused with an archive.
    """
    from mcax.archive.reading import is_archive
    from mcax.archive.storage.location import Location

    storage = options.storage_options(args)
    if len(paths) == 1 and is_archive(Location.of(paths[0], storage)):
        flags = options.analysis_flags(args, without=shared)
        if flags:
            raise InputError(
                f"{flags[0]} goes with an input file. An archive brings its own table and options."
            )
        return mcax.open_archive(paths[0], storage_options=storage)
    args.inputs = paths
    table, choices = table_and_options(args)
    # With data files, --gates also decides how they are prepared.
    table.record["flags"] = options.analysis_flags(args, without=set(shared) - {"gates"})
    return mcax.correlate(table, **choices)


def table_and_options(args: argparse.Namespace) -> tuple[mcax.Cells, dict[str, Any]]:
    """Return the loaded input, and the options for `correlate` or `compare` that flags give."""
    from mcax.data.cells import roles_text
    from mcax.data.plan import flag
    from mcax.io.pair_lists import read_pair_list

    pair_options = options.given(args, "pairs", "pairs_file", "against")
    if len(pair_options) > 1:
        raise InputError(f"Give only one of {' and '.join(map(flag, pair_options))}.")
    pair_list = read_pair_list(args.pairs_file) if args.pairs_file else None

    # 1. Load the input, with every column that a flag may mean. A name can hold a comma or an
    # operator, so words cannot be split for certain until the columns are known.
    words = _words_of(args, "sort", "adjust", "against", *_GROUPING)
    words += options.given(args, "depth").values()
    words += args.pairs or ()
    also = possible_names(words) + list(pair_list.names if pair_list else ())
    archived = _table_in_archive(args.inputs)
    source = args.inputs if archived is None else archived
    cells = mcax.load(source, **load_options(args, also, is_archive=archived is not None))
    # On stderr, since stdout is kept for the answer.
    print(f"roles: {roles_text(cells)}. --roles NAME=ROLE corrects one.", file=sys.stderr)

    # 2. Split the words into names and pairs.
    known = set(cells.columns)
    lists = options.given(args, "sort", "variables", "adjust", "against", *_GROUPING)
    choices: dict[str, Any] = {option: split_names(lists[option], known) for option in lists}
    if args.log_depth:
        choices["adjust"] = list(dict.fromkeys([*choices.get("adjust", ()), "log_depth"]))
    if args.pairs:
        choices["pairs"] = [pair for word in args.pairs for pair in _pairs_in(word, known)]
    if pair_list:
        choices["pairs"] = pair_list.among(choices.get("variables", known))
    return cells, choices | options.given(args, "method", "resolution", "detrend", "depth")


def _words_of(args: argparse.Namespace, *names: str) -> list[str]:
    """Return all the words that were given to some flags which take lists."""
    return [word for words in options.given(args, *names).values() for word in words]


def load_options(
    args: argparse.Namespace, also: Sequence[str] = (), *, is_archive: bool = False
) -> dict[str, Any]:
    """Return the options of `mcax.load` that flags give. `also` are more columns to keep."""
    from mcax.data.cells import FOR_ALL_PAIRS, FOR_ALL_TRIPLES
    from mcax.data.plan import SETTINGS
    from mcax.data.roles import given_roles

    # The commands were released with these defaults, and keep them.
    given: dict[str, Any] = {"assay": None, "variability": "variance", "also": list(also)}
    given |= reading_options(args)
    given |= options.given(args, "assay", "without", "keep_poor", "method", *SETTINGS)
    if "ordered" in given:
        given["ordered"] = {column: labels for column, *labels in args.ordered}

    # The columns that divide the observations are labels, whatever they hold.
    roles = dict.fromkeys(_words_of(args, *_GROUPING), "label")
    if getattr(args, "depth", None) is not None:
        roles[args.depth] = "technical"
    for name, (role, _) in given_roles(given.get("roles")).items():
        roles[name] = role
    given["roles"] = roles
    given["batches"] = getattr(args, "adjust", None)

    if given.get("method") == "counts":  # It takes the depth from all genes, so all are kept.
        given["also"] += possible_names(_words_of(args, "variables"), ",")
    else:
        given["variables"] = getattr(args, "variables", None)
    if not options.given(args, *_NAMING_VARIABLES):
        # If every gene is also a sorting variable, the work grows with their cube.
        only_pairs = options.given(args, "sort", "by")
        given["most_genes"] = FOR_ALL_PAIRS if only_pairs else FOR_ALL_TRIPLES
    if getattr(args, "gates", None):
        given |= _gate_options(args.gates, given, is_archive=is_archive)
    return given


def _gate_options(path: str, given: dict[str, Any], *, is_archive: bool) -> dict[str, Any]:
    """Return what --gates stands for: their label, and their recipe unless flags give another."""
    from mcax.gates.table_fit import GATED
    from mcax.preparation.step import TRANSFORMS

    gates = mcax.load_gates(path)
    if is_archive:  # Its table is prepared already.
        return {"gates": gates}
    if given["assay"] or set(given) & {*TRANSFORMS, "cofactor", "total", "detection_limit"}:
        # The gates' recipe is not used, but its conditions must still choose the observations.
        where = [GATED, *given.get("where", ())] if gates.recipe.conditions else given.get("where")
        return {"gates": gates, "where": where}
    if gates.recipe.steps:
        notify(
            "The input is prepared as it was for the saved gates. For another way, give --assay."
        )
    return {"gates": gates, "recipe": gates.recipe}


def _table_in_archive(paths: Sequence[str]) -> Any:
    """Return the input table of an archive, if the paths are one archive; else None."""
    from mcax.archive.storage import layout

    if len(paths) > 1 or not Path(paths[0], layout.SCORES, layout.ROOT).expanduser().is_file():
        return None
    from mcax.correlation.results import matrix_in

    return matrix_in(mcax.open_archive(paths[0]))


def _pairs_in(word: str, known: Collection[str]) -> list[tuple[str, str]]:
    """Read ``X~Y`` or ``X,Y``, wherever the mark leaves two known names; or ``A~B,C~D``."""
    from mcax.correlation.schema import quoted

    names = {quoted(name): name for name in known} | {name: name for name in known}
    cuts = [(word[: mark.start()], word[mark.end() :]) for mark in re.finditer("[~,]", word)]
    readings = [(names[x], names[y]) for x, y in cuts if x in names and y in names]
    if len(readings) > 1:
        raise InputError(f'{word!r} can be read as two pairs. Quote a name, as in "a~b"~c.')
    if readings:
        return readings
    if len(cuts) == 1:  # A name is unknown. The analysis will say so, and suggest another.
        return cuts
    if "," in word and all("~" in part for part in word.split(",")):
        return [pair for part in word.split(",") for pair in _pairs_in(part, known)]
    raise InputError(f"--pairs takes two variables joined by a tilde, such as X~Y, not {word!r}.")
