"""What ``--gates`` does to an input: it adds the label ``population``, and prepares it alike."""

from __future__ import annotations

import argparse
import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from mcax.cli import options
from mcax.errors import Notice, notify

if TYPE_CHECKING:
    from mcax.data.recipe import Recipe

Labelled = Callable[[Any], Any]
"""Takes a table as it was read, and returns it with more columns."""
_OF_VALUES = ("compensate", "markers_only", "layer", "raw", "features", "bookkeeping")
_TRANSFORMING = (
    *("assay", "ct_to_expression", "delta_ct", "housekeeping"),
    *("library_size", "log1p", "arcsinh"),
)


def unlabelled(table: Any) -> Any:
    """Return a table as it is."""
    return table


def with_gates(
    args: argparse.Namespace, reading: Mapping[str, Any]
) -> tuple[argparse.Namespace, Labelled]:
    """Return the flags to go by, and the function that adds the label.

    The label always comes from the gates' own preparation. So does the analysis, unless the flags
    ask for another.
    """
    if not getattr(args, "gates", None):
        return args, unlabelled
    from mcax.archive.reading import is_archive
    from mcax.archive.storage.location import Location
    from mcax.discovery.gate_file import read_gates

    gates = read_gates(args.gates)
    if len(args.inputs) == 1 and is_archive(Location.of(args.inputs[0])):
        return args, lambda table: _with_label(table, gates.labels(table))

    def labelled(table: Any) -> Any:
        own = {name: value for name, value in reading.items() if name not in _OF_VALUES}
        with warnings.catch_warnings(action="ignore", category=Notice):  # The files have had them.
            labels = gates.labels_of_files(args.inputs, own)
        if outside := int(labels.isna().sum()):
            notify(
                f"{outside:,} of {len(labels):,} observations are in no population of the gates."
            )
        return _with_label(table, labels)

    if options.given(args, *_TRANSFORMING):
        return args, labelled
    given = {name: value for name, value in vars(args).items() if value is not None}
    flags = vars(args) | _flags_of(gates.recipe) | given
    if gates.recipe.conditions:
        flags["where"] = ["not missing(population)", *given.get("where", ())]
    if gates.recipe.steps:
        notify(
            "The input is prepared as the gates' own was. --assay or a transformation overrides."
        )
    return argparse.Namespace(**flags), labelled


def _flags_of(recipe: Recipe) -> dict[str, Any]:
    from mcax.data.assays.applying import OPTIONAL
    from mcax.data.plan import settings_of

    flags = recipe.options({}) | settings_of(recipe.transforms)
    if recipe.assay:
        kept = {*flags, *(step["step"] for step in recipe.steps), "most_variable"}
        without = [name for name in OPTIONAL if name not in kept]
        flags |= {"assay": recipe.assay, "without": without, "keep_poor": not recipe.drop_poor}
        if flags.get("compensate") is True:  # The assay does it wherever a file has a matrix.
            del flags["compensate"]
    return flags


def _with_label(table: Any, labels: Any) -> Any:
    """Add the label. A column that has its name is renamed."""
    from mcax.io.matrix import Matrix
    from mcax.io.names import numbered

    name = labels.name
    other = numbered([name, *map(str, table.columns)])[1:]
    renamed = {name: other[list(table.columns).index(name)]} if name in table.columns else {}
    if renamed:
        notify(f"The input's own column {name!r} is now called {renamed[name]!r}.")
    if not isinstance(table, Matrix):
        return table.rename(columns=renamed).assign(**{name: labels.array})
    annotations = table.annotations.rename(columns=renamed).assign(**{name: labels.array})
    order = [*(renamed.get(one, one) for one in table.order), name]
    return replace(table, annotations=annotations, order=order)
