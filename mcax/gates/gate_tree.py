"""Apply gates to other data: files, a table in memory, or a result.

Files and raw tables are prepared with the gates' recipe. For a prepared table or a result, the
cuts are converted to its scale instead: see `table_fit`.
"""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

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
from mcax.gates.table_fit import TableFit, convert
from mcax.gates.tree import Branch, Marker, Split
from mcax.io.formats.h5ad import is_anndata
from mcax.io.labels import column_of
from mcax.io.matrix import Matrix
from mcax.io.sources import as_matrix
from mcax.kernels import Array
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
        # Of an AnnData's matrices, take the one that the gates were found in.
        reading = self.recipe.reading if is_anndata(data) else {}
        matrix_choice = {name: reading[name] for name in ("layer", "raw") if name in reading}
        matrix, _ = matrix_of(data, None, self._markers, **matrix_choice)
        fit = TableFit.of(self.recipe, matrix)
        if fit.is_raw:
            request = Request(recipe=fit.for_raw_table(), also=possible_names(self._markers))
            return self._labels_after_recipe(stages.Opened(matrix), request)
        codes = _leaf_codes(_on_table_scale(self.root, fit), matrix)
        meets = fit.meets_conditions()
        if not meets.any():
            conditions = listed(self.recipe.conditions)
            notify(f"No observation of the table is in a population. None meets {conditions}.")
        return self._named(np.where(meets, codes, -1), matrix.index)

    def tabulated(self, source: Any, options: Mapping[str, Any]) -> pd.DataFrame:
        """Return each row's population, beside the labels that some `options` of reading add.

        A row that the recipe leaves out has no population.
        """
        request = Request.of(recipe=self.recipe, also=possible_names(self._markers), **options)
        if not _are_paths(source):
            return self.labels(source).to_frame()
        opened = stages.opened(source, request)
        whole = as_matrix(opened.table)
        table = whole.annotations[whole.record["source"].get("added", [])]
        table = table.rename(columns={POPULATION: f"{POPULATION}#2"})  # A sheet may have one.
        table.insert(0, POPULATION, self._labels_after_recipe(opened, request).array)
        return table

    def populations_in(self, result: xr.Dataset) -> Populations:
        """Return the populations of a checked result. Those that it lacks are left out."""
        inputs = without_cubes(result)
        known = [*inputs.indexes["column"], *inputs.indexes["sort"]]
        unknown = [name for name in self._markers if name not in known]
        if unknown:
            raise InputError(
                f"The gates cut {listed(unknown)}, which this run neither has as a variable nor "
                "sorts by. Run it with those, or leave out the gates."
            )
        fit = TableFit.of(self.recipe, matrix_in(result))
        given = _on_table_scale(self.root, fit)
        root = Branch(np.flatnonzero(_reaches_a_leaf(given, inputs) & fit.meets_conditions()))
        if not len(root.rows):
            raise InputError("No observation of this run is in any population of the gates.")
        _divide_like(root, given, inputs)
        notes = ["The gates were given, and not tested here."]
        occupied = {leaf.name for leaf in root.leaves}
        empty = [leaf.name for leaf in given.leaves if leaf.name not in occupied]
        if empty:
            notes.append(f"No observation is in {listed(empty)}.")
        variables = [*SearchColumns.of(inputs, 0).panel.variables, *self._markers]
        return Populations(inputs, root, variables, np.nan, notes, is_given=True)

    def _labels_after_recipe(self, opened: stages.Opened, request: Request) -> pd.Series:
        """Prepare a table, and return each row's population. Those that are left out have none."""
        whole = as_matrix(opened.table)
        codes = np.full(len(whole), -1)
        try:
            prepared, rows = stages.prepared_rows(opened, request)
        except NothingLeftError as error:  # An empty well or a blank is a result too.
            files = [file["name"] for file in whole.record["source"].get("files", [])]
            notify(f"No observation of {listed(files) or 'the table'} is in a population. {error}")
        else:
            codes[rows] = _leaf_codes(self.root, prepared)
        return self._named(codes, whole.index)

    def _named(self, codes: Array, index: pd.Index) -> pd.Series:
        names = [leaf.name for leaf in self.root.leaves]
        return pd.Series(pd.Categorical.from_codes(codes, names), index, name=POPULATION)

    @property
    def _markers(self) -> list[str]:
        return sorted(set(self.root.marker_names))


def _are_paths(data: Any) -> bool:
    sources = data if isinstance(data, list | tuple) else [data]
    return len(sources) > 0 and all(isinstance(source, str | os.PathLike) for source in sources)


def _on_table_scale(root: Branch, fit: TableFit) -> Branch:
    """Return the tree with its cuts converted to the scale of a table."""
    undo, take = fit.cut_conversion()
    if not undo and not take:
        return root

    def converted(split: Split) -> Split:
        name = split.marker.name
        if split.marker.categories:
            return split
        if name not in fit.table.columns:
            if split.marker.is_expression:
                raise InputError(
                    f"A cut of the expression {name!r} cannot be moved to another scale. Give "
                    "the file itself, or prepare the table as the gates' was."
                )
            raise unknown_name(name, fit.table.columns, "variable")
        cut = convert(split.cut, name, undo, take) if name in fit.table.measured else split.cut
        return split._replace(cut=float(np.nan_to_num(cut)))  # A condition needs a finite number.

    # The copy grows as it is walked: a branch gets its children just before the walk needs them.
    copy = Branch(root.rows[:0])
    for original, branch in zip(root.walk(), copy.walk(), strict=True):
        branch.name = original.name
        if original.split:
            branch.attach(converted(original.split))
    return copy


def _leaf_codes(root: Branch, matrix: Matrix) -> Array:
    """Return each observation's leaf, counted from 0; or -1 if it meets no leaf's gate."""
    codes = np.full(len(matrix), -1)
    for code, leaf in enumerate(root.leaves):
        try:
            gate = Condition(leaf.gate, matrix.columns, lambda name: column_of(matrix, name))
            codes[gate.holds(len(matrix))] = code
        except UnknownNameError as error:
            raise UnknownNameError(f"Cannot apply the gate {leaf.gate!r}. {error}") from None
    n_lost = np.count_nonzero(codes < 0)
    if n_lost:
        notify(f"{n_lost:,} observations lack a value that a gate needs, and have no population.")
    return codes


def _cut_for(marker: Marker, split: Split) -> float:
    """Return a saved cut for a result's marker, which may number its categories differently."""
    if not split.marker.categories:
        return split.cut
    labels_below = {label for code, label in split.marker.categories.items() if code <= split.cut}
    codes = [code for code, label in marker.categories.items() if label in labels_below]
    return max(codes, default=-np.inf)


def _reaches_a_leaf(branch: Branch, inputs: xr.Dataset) -> Array:
    """Tell which observations of a result reach a leaf. A gap stops them, unless it has a side."""
    split = branch.split
    if not split:
        return np.ones(inputs.sizes["obs"], bool)
    values = marker_values(inputs, split.marker.name)
    cut = _cut_for(marker_of(inputs, split.marker.name), split)
    is_below = np.where(np.isnan(values), split.missing_below is True, values <= cut)
    is_above = np.where(np.isnan(values), split.missing_below is False, values > cut)
    below, above = branch.children
    return (is_below & _reaches_a_leaf(below, inputs)) | (is_above & _reaches_a_leaf(above, inputs))


def _divide_like(branch: Branch, given: Branch, inputs: xr.Dataset) -> None:
    """Divide a branch of a result as a given one is, but skip the cuts that leave a side empty."""
    branch.name = given.name
    split = given.split
    if not split:
        return
    marker, column = marker_of(inputs, split.marker.name), marker_values(inputs, split.marker.name)
    cut = _cut_for(marker, split)
    values = column[branch.rows]
    below, above = values[values <= cut], values[values > cut]
    if len(below) and len(above):
        branch.divide(Split(marker, cut, (below.max(), above.min()), split.missing_below), column)
        for child, given_child in zip(branch.children, given.children, strict=True):
            _divide_like(child, given_child, inputs)
    else:
        all_below = not len(above) and (len(below) or split.missing_below)
        _divide_like(branch, given.children[0 if all_below else 1], inputs)
