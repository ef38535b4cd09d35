"""Gates without their observations: a tree and a recipe, which label any table."""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from mcax.correlation.lazy_graph import without_cubes
from mcax.correlation.one_triple import marker_values
from mcax.correlation.results import matrix_in
from mcax.correlation.shared_options import matrix_of
from mcax.data import stages
from mcax.data.recipe import Recipe
from mcax.data.request import Request
from mcax.errors import InputError, NothingLeftError, UnknownNameError, listed, notify, unknown_name
from mcax.gates.populations import POPULATION, Populations
from mcax.gates.search_columns import SearchColumns, marker_of
from mcax.gates.table_fit import Fit, done, undone
from mcax.gates.tree import Branch, Marker, Split
from mcax.io.formats.h5ad import is_anndata
from mcax.io.labels import column_of
from mcax.io.matrix import Matrix
from mcax.io.sources import as_matrix
from mcax.name_lists import possible_names
from mcax.preparation.conditions import Condition


@dataclass(frozen=True, eq=False)
class GateTree:
    """A tree whose cuts are in the units of a recipe."""

    root: Branch
    recipe: Recipe

    def labels(self, data: Any) -> pd.Series:
        """Return each observation's population, in a table or in files."""
        if _are_paths(data):
            return self.tabulated(data, {})[POPULATION]
        # Of an AnnData, the same matrix as the gates were found in.
        read = self.recipe.reading if is_anndata(data) else {}
        chosen = {name: read[name] for name in ("layer", "raw") if name in read}
        matrix, _ = matrix_of(data, None, self._markers, **chosen)
        fit = Fit.of(self.recipe, matrix)
        if fit.is_raw:
            request = Request(recipe=fit.for_raw_table(), also=possible_names(self._markers))
            return self._labels_after_recipe(stages.Opened(matrix), request)
        labels = _labels(self.root.copy(_mover(fit)), matrix)
        meets = fit.meets_conditions()
        if not meets.any():
            conditions = listed(self.recipe.conditions)
            notify(f"No observation of the table is in a population. None meets {conditions}.")
        return labels.where(meets)

    def tabulated(self, source: Any, options: Mapping[str, Any]) -> pd.DataFrame:
        """Return each row's population, beside the labels that some `options` of reading add.

        A row that the recipe leaves out has no population.
        """
        request = Request.of(recipe=self.recipe, also=possible_names(self._markers), **options)
        if not _are_paths(source):
            return self.labels(source).to_frame()
        opening = stages.opened(source, request)
        whole = as_matrix(opening.table)
        labels = self._labels_after_recipe(opening, request)
        table = whole.annotations[whole.record["source"].get("added", [])]
        table = table.rename(columns={POPULATION: f"{POPULATION}#2"})
        table.insert(0, POPULATION, labels.array)
        return table

    def populations_in(self, result: xr.Dataset) -> Populations:
        """Return the populations of a checked result. Those that it lacks are left out."""
        inputs = without_cubes(result)
        known = [*inputs.indexes["column"], *inputs.indexes["sort"]]
        if unknown := [name for name in self._markers if name not in known]:
            raise InputError(
                f"The gates cut {listed(unknown)}, which this run neither has as a variable nor "
                "sorts by. Run it with those, or leave out the gates."
            )
        fit = Fit.of(self.recipe, matrix_in(result))
        tree = self.root.copy(_mover(fit))
        gated = _reach_a_leaf(tree, inputs) & fit.meets_conditions()
        if not gated.any():
            raise InputError("No observation of this run is in any population of the gates.")
        root = Branch(np.flatnonzero(gated))
        _fill(root, tree, inputs)
        notes = ["The gates were given, and not tested here."]
        present = {leaf.name for leaf in root.leaves}
        if empty := [leaf.name for leaf in self.root.leaves if leaf.name not in present]:
            notes.append(f"No observation is in {listed(empty)}.")
        variables = [*SearchColumns.of(inputs, 0).variables, *self._markers]
        return Populations(inputs, root, variables, np.nan, notes, is_given=True)

    def _labels_after_recipe(self, opening: stages.Opened, request: Request) -> pd.Series:
        """Prepare a table, and return each row's population. Those that are left out have none."""
        whole = as_matrix(opening.table)
        codes = np.full(len(whole), -1)
        try:
            prepared, rows = stages.prepared_rows(opening, request)
        except NothingLeftError as error:  # An empty well or a blank is a result too.
            files = [file["name"] for file in whole.record["source"].get("files", [])]
            notify(f"No observation of {listed(files) or 'the table'} is in a population. {error}")
        else:
            codes[rows] = _labels(self.root, prepared).cat.codes
        names = [leaf.name for leaf in self.root.leaves]
        return pd.Series(pd.Categorical.from_codes(codes, names), whole.index, name=POPULATION)

    @property
    def _markers(self) -> list[str]:
        return sorted({parent.split.marker.name for parent in self.root.parents if parent.split})


def _are_paths(data: Any) -> bool:
    several = data if isinstance(data, list | tuple) else [data]
    return len(several) > 0 and all(isinstance(one, str | os.PathLike) for one in several)


def _mover(fit: Fit) -> Callable[[Split], Split]:
    """Return the function that brings a cut to the scale of a table."""
    undo, take = fit.steps_between()
    columns, measured = fit.table.columns, set(fit.table.measured)

    def moved(split: Split) -> Split:
        if not (undo or take) or split.marker.categories:
            return split
        if (name := split.marker.name) not in columns:
            if split.marker.is_expression:
                raise InputError(
                    f"A cut of the expression {name!r} cannot be moved to another scale. Give "
                    "the file itself, or prepare the table as the gates' was."
                )
            raise unknown_name(name, columns, "variable")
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


def _cut_of(split: Split, marker: Marker) -> float:
    """Return a saved cut for a result's marker, which may number its categories differently."""
    if not split.marker.categories:
        return split.cut
    lower = {label for code, label in split.marker.categories.items() if code <= split.cut}
    codes = [code for code, label in marker.categories.items() if label in lower]
    return max(codes, default=-np.inf)


def _reach_a_leaf(branch: Branch, inputs: xr.Dataset) -> NDArray[np.bool_]:
    """Tell which observations of a result meet no gap on their way that a gate leaves open."""
    split = branch.split
    if not split:
        return np.ones(inputs.sizes["obs"], bool)
    values = marker_values(inputs, split.marker.name)
    is_gap = np.isnan(values)
    is_below = values <= _cut_of(split, marker_of(inputs, split.marker.name))
    if split.missing_below:
        is_below |= is_gap
    reaches = np.where(is_below, *(_reach_a_leaf(child, inputs) for child in branch.children))
    return reaches & ~is_gap if split.missing_below is None else reaches


def _fill(branch: Branch, given: Branch, inputs: xr.Dataset) -> None:
    """Divide a branch of a result as a given one is, but for cuts that leave a side empty."""
    branch.name = given.name
    if not (split := given.split):
        return
    marker, values = marker_of(inputs, split.marker.name), marker_values(inputs, split.marker.name)
    cut = _cut_of(split, marker)
    own = values[branch.rows]
    below, above = own[own <= cut], own[own > cut]
    if not len(below) or not len(above):
        is_above = bool(len(above)) or (not len(below) and not split.missing_below)
        _fill(branch, given.children[is_above], inputs)
        return
    branch.divide(Split(marker, cut, (below.max(), above.min()), split.missing_below), values)
    for child, other in zip(branch.children, given.children, strict=True):
        _fill(child, other, inputs)
