"""From the flags of a command that takes a table to its calls of `mcax.load` and an analysis.

Importing this module is quick, so that ``--help`` is: the functions import what they need.
"""

from __future__ import annotations

import argparse
import re
import sys
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mcax.cli import options
from mcax.errors import InputError
from mcax.name_lists import possible_names, split_names

if TYPE_CHECKING:
    import xarray as xr

    from mcax.data.cells import Cells

_GROUPING = ("within", "by", "replicates")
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
        is_file = len(args.roles) == 1 and ("=" not in args.roles[0] or Path(*args.roles).is_file())
        expected = "--roles takes one file, or NAME=ROLE for each column"
        given["roles"] = args.roles[0] if is_file else _assignments(args.roles, expected)
    return given


def _assignments(words: Sequence[str], expected: str) -> dict[str, str]:
    """Read words such as ``FL1-A=CD4``. A name may hold an equals sign too."""
    found = {}
    for word in words:
        name, _, value = word.rpartition("=")
        if not name or not value:
            raise InputError(f"{expected}, not {word!r}.")
        found[name] = value
    return found


def result_of(args: argparse.Namespace, paths: Sequence[str], own: Sequence[str]) -> xr.Dataset:
    """Return the result in an archive, or that of files. The `own` options suit an archive too."""
    import mcax
    from mcax.archive.reading import is_archive
    from mcax.archive.storage.location import Location

    storage = options.storage_options(args)
    if len(paths) == 1 and is_archive(Location.of(paths[0], storage)):
        if flags := options.analysis_flags(args, without=own):
            raise InputError(
                f"{flags[0]} goes with an input file. An archive brings its own table and options."
            )
        return mcax.open_archive(paths[0], storage_options=storage)
    args.inputs = paths
    table, choices = table_and_options(args)
    table.record["flags"] = options.analysis_flags(args, without=set(own) - {"gates"})
    return mcax.correlate(table, **choices)


def table_and_options(args: argparse.Namespace) -> tuple[Cells, dict[str, Any]]:
    """Return the loaded input, and the options for `correlate` or `compare` that flags give."""
    import mcax
    from mcax.data.plan import flag
    from mcax.io.pair_lists import read_pair_list

    if len(choosing := options.given(args, "pairs", "pairs_file", "against")) > 1:
        raise InputError(f"Give only one of {' and '.join(map(flag, choosing))}.")
    listed = read_pair_list(args.pairs_file) if args.pairs_file else None
    words = options.given(args, "sort", "variables", "adjust", "against", *_GROUPING)
    others = [word for name, some in words.items() if name != "variables" for word in some]
    others += [*options.given(args, "depth").values(), *(args.pairs or ())]
    also = [*possible_names(others), *(listed.names if listed else ())]
    source = _source_of(args.inputs)
    cells = mcax.load(source, **load_options(args, also, is_archive=source is not args.inputs))
    print_roles(cells)

    known = set(cells.columns)
    choices: dict[str, Any] = {name: split_names(some, known) for name, some in words.items()}
    if args.log_depth:
        choices["adjust"] = list(dict.fromkeys([*choices.get("adjust", ()), "log_depth"]))
    if args.pairs:
        choices["pairs"] = [pair for word in args.pairs for pair in _pairs_in(word, known)]
    if listed:
        choices["pairs"] = listed.among(choices.get("variables", known))
    return cells, choices | options.given(args, "method", "resolution", "detrend", "depth")


def load_options(
    args: argparse.Namespace, also: Sequence[str] = (), *, is_archive: bool = False
) -> dict[str, Any]:
    """Return the options of `mcax.load` that flags give. `also` are the names in others."""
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
    groups = [word for some in options.given(args, *_GROUPING).values() for word in some]
    roles = dict.fromkeys(groups, "label")
    roles |= dict.fromkeys(options.given(args, "depth").values(), "technical")
    given["roles"] = roles | {
        name: role for name, (role, _) in given_roles(given.get("roles")).items()
    }
    given["batches"] = getattr(args, "adjust", None)

    if given.get("method") == "counts":  # It takes the depth from all genes, so all are kept.
        given["also"] += possible_names(getattr(args, "variables", None) or (), ",")
    else:
        given["variables"] = getattr(args, "variables", None)
    if not options.given(args, *_NAMING_VARIABLES):
        given["most_genes"] = (
            FOR_ALL_PAIRS if options.given(args, "sort", "by") else FOR_ALL_TRIPLES
        )
    if getattr(args, "gates", None):
        given |= _gate_options(args.gates, given, is_archive=is_archive)
    return given


def _gate_options(path: str, given: dict[str, Any], *, is_archive: bool) -> dict[str, Any]:
    """Return what --gates stands for: their label, and their recipe unless flags give another."""
    import mcax
    from mcax.errors import notify
    from mcax.gates.table_fit import GATED
    from mcax.preparation.step import TRANSFORMS

    gates = mcax.load_gates(path)
    if is_archive:
        return {"gates": gates}
    if given["assay"] or set(given) & {*TRANSFORMS, "cofactor", "total", "detection_limit"}:
        where = [GATED, *given.get("where", ())] if gates.recipe.conditions else given.get("where")
        return {"gates": gates, "where": where}
    if gates.recipe.steps:
        notify(
            "The input is prepared as the gates' own was. --assay or a transformation overrides."
        )
    return {"gates": gates, "recipe": gates.recipe}


def print_roles(cells: Any) -> None:
    """Say what each column was taken for. Stdout is kept for the answer."""
    from mcax.data.cells import roles_text

    print(f"roles: {roles_text(cells)}. --roles NAME=ROLE corrects one.", file=sys.stderr)


def _source_of(paths: Sequence[str]) -> Any:
    """Return some paths, or the table in them if they are one archive."""
    from mcax.archive.storage import layout

    if len(paths) > 1 or not Path(paths[0], layout.SCORES, layout.ROOT).expanduser().is_file():
        return paths
    from mcax.archive.opening import open_archive
    from mcax.correlation.results import matrix_in

    return matrix_in(open_archive(paths[0]))


def _pairs_in(word: str, known: Collection[str]) -> list[tuple[str, str]]:
    """Read ``X~Y`` or ``X,Y``, wherever the mark leaves two known names; or ``A~B,C~D``."""
    from mcax.correlation.schema import quoted

    spelled = {quoted(name): name for name in known} | {name: name for name in known}
    cuts = [(word[: at.start()], word[at.end() :]) for at in re.finditer("[~,]", word)]
    if found := [(spelled[x], spelled[y]) for x, y in cuts if x in spelled and y in spelled]:
        if len(found) > 1:
            raise InputError(f'{word!r} can be read as two pairs. Quote a name, as in "a~b"~c.')
        return found
    if len(cuts) == 1:
        return cuts
    if "," in word and all("~" in part for part in word.split(",")):
        return [pair for part in word.split(",") for pair in _pairs_in(part, known)]
    raise InputError(f"--pairs takes two variables joined by a tilde, such as X~Y, not {word!r}.")
