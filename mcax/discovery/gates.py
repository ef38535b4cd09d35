"""Gates without their observations: a tree and a recipe, which label any table."""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mcax.analysis.graph import without_cubes
from mcax.analysis.inputs import matrix_of
from mcax.analysis.results import matrix_in
from mcax.analysis.selection import marker_values
from mcax.data.recipe import Recipe, done, undone
from mcax.discovery.inputs import SearchColumns, marker_of
from mcax.discovery.populations import POPULATION, Populations
from mcax.discovery.tree import Branch, Split
from mcax.errors import InputError, UnknownNameError, listed, notify, unknown_name
from mcax.io.formats.h5ad import is_anndata
from mcax.io.labels import column_of
from mcax.io.matrix import Matrix
from mcax.preparation.conditions import Condition


@dataclass(frozen=True, eq=False)
class GateTree:
    """A tree whose cuts are in the units of a recipe."""

    root: Branch
    recipe: Recipe

    def labels(self, data: Any) -> pd.Series:
        """Return each observation's population, in a table or in files."""
        several = data if isinstance(data, list | tuple) else [data]
        if len(several) and all(isinstance(one, str | os.PathLike) for one in several):
            return self.labels_of_files(data, {})
        # Of an AnnData, the same matrix as the gates were found in.
        read = self.recipe.reading if is_anndata(data) else {}
        chosen = {name: read[name] for name in ("layer", "raw") if name in read}
        matrix, _ = matrix_of(data, None, self._markers, **chosen)
        return _labels(self.root.copy(self._to_scale_of(matrix)), matrix)

    def labels_of_files(self, paths: Any, options: Mapping[str, Any]) -> pd.Series:
        """Return a population for each row of some files. One that the recipe leaves out has none.

        `options` of reading override the recipe's.
        """
        matrix, is_kept = self.recipe.prepared(paths, options)
        own, codes = _labels(self.root, matrix), np.full(len(is_kept), -1)
        codes[is_kept.to_numpy()] = own.cat.codes
        labels = pd.Categorical.from_codes(codes, own.cat.categories)
        return pd.Series(labels, is_kept.index, name=POPULATION)

    def populations_in(self, result: xr.Dataset) -> Populations:
        """Return the populations of a checked result. Those that it lacks are left out."""
        inputs = without_cubes(result)
        known = [*inputs.indexes["column"], *inputs.indexes["sort"]]
        if unknown := [name for name in self._markers if name not in known]:
            raise InputError(
                f"The gates cut {listed(unknown)}, which this run neither has as a variable nor "
                "sorts by. Run it with those, or leave out the gates."
            )
        root = Branch(np.arange(inputs.sizes["obs"]))
        _fill(root, self.root.copy(self._to_scale_of(matrix_in(result))), inputs)
        notes = ["The gates were given, and not tested here."]
        present = {leaf.name for leaf in root.leaves}
        if empty := [leaf.name for leaf in self.root.leaves if leaf.name not in present]:
            notes.append(f"No observation is in {listed(empty)}.")
        variables = [*SearchColumns.of(inputs, 0).variables, *self._markers]
        return Populations(inputs, root, variables, np.nan, notes, is_given=True)

    @property
    def _markers(self) -> list[str]:
        return sorted({parent.split.marker.name for parent in self.root.parents if parent.split})

    def _to_scale_of(self, matrix: Matrix) -> Callable[[Split], Split]:
        undo, take = self.recipe.steps_between(matrix)
        measured = set(matrix.measured)

        def moved(split: Split) -> Split:
            if not (undo or take) or split.marker.categories:
                return split
            if (name := split.marker.name) not in matrix.columns:
                if split.marker.is_expression:
                    raise InputError(
                        f"A cut of the expression {name!r} cannot be moved to another scale. Give "
                        "the file itself, or prepare the table as the gates' was."
                    )
                raise unknown_name(name, matrix.columns, "variable")
            cut = done(take, name, undone(undo, name, split.cut)) if name in measured else split.cut
            return split._replace(cut=float(np.nan_to_num(cut)))

        return moved


def _labels(root: Branch, matrix: Matrix) -> pd.Series:
    codes = np.full(len(matrix), -1)
    for code, leaf in enumerate(root.leaves):
        try:
            gate = Condition(leaf.gate, matrix.columns, lambda name: column_of(matrix, name))
            codes[gate.holds(len(matrix))] = code
        except UnknownNameError as error:
            raise UnknownNameError(f"Cannot apply the gate {leaf.gate!r}. {error}") from None
    if lacking := int((codes < 0).sum()):
        notify(f"{lacking:,} observations lack a value that a gate needs, and have no population.")
    names = [leaf.name for leaf in root.leaves]
    return pd.Series(pd.Categorical.from_codes(codes, names), matrix.index, name=POPULATION)


def _fill(branch: Branch, given: Branch, inputs: xr.Dataset) -> None:
    """Divide a branch of a result as a given one is, but for cuts that leave a side empty."""
    branch.name = given.name
    if not (split := given.split):
        return
    marker, cut = marker_of(inputs, split.marker.name), split.cut
    values = marker_values(inputs, marker.name)
    if named := split.marker.categories:
        lower = {label for code, label in named.items() if code <= cut}
        cut = max(
            (code for code, one in marker.categories.items() if one in lower), default=-np.inf
        )
    own = values[branch.rows]
    below, above = own[own <= cut], own[own > cut]
    if not len(below) or not len(above):
        _fill(branch, given.children[bool(len(above))], inputs)
        return
    missing = split.missing_below
    if missing is None and np.isnan(own).any():
        missing = bool(len(below) >= len(above))
        notify(f"Observations that lack {marker.name!r} are shown on the larger side of its cut.")
    branch.divide(Split(marker, cut, (below.max(), above.min()), missing), values)
    for child, other in zip(branch.children, given.children, strict=True):
        _fill(child, other, inputs)
