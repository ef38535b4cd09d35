"""The public face of gating: `discover` and its `Gating`, and `load_gates` and its `Gates`."""

import json
import os
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
import xarray as xr

from mcax.correlation.correlate import correlate
from mcax.correlation.subpopulations import Subpopulation
from mcax.data.recipe import Recipe
from mcax.errors import InputError, notify, unknown_name
from mcax.files import as_text, printable, replacing
from mcax.gates import gatingml
from mcax.gates.gate_file import as_json, read_gates
from mcax.gates.gate_tree import GateTree
from mcax.gates.populations import Populations
from mcax.gates.search import DEFAULT_LEVEL, MAX_POPULATIONS, search
from mcax.gates.tree import Branch

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_CUT_COLUMNS = ["variable", "cut", "p", "kind", "stability"]
_SPLIT_COLUMNS = ["parent", *_CUT_COLUMNS, "label", "label_match", "below", "above"]
_DIFFERENCE_COLUMNS = ["parent", "x", "y", "r_below", "r_above", "n_below", "n_above"]


def discover(
    result: Any,
    *,
    max_populations: int = MAX_POPULATIONS,
    min_size: int | None = None,
    level: float = DEFAULT_LEVEL,
    seed: int = 0,
    progress: bool = True,
) -> "Gating":
    """Find a few populations that differ in their levels or their wiring, and the gates to them.

    Parameters
    ----------
    result
        `Cells`, a table or an AnnData, as `correlate` takes it. Or a result of `correlate` or
        `open_archive`, of which no window is computed: gates then cut its sorting variables, and
        compare its variables given its ``adjust`` and ``within``.
    max_populations
        The most populations to find.
    min_size
        The fewest observations in a population; by default 1% of all, and at least 15.
    level
        The chance of splitting what is one population, anywhere in the tree.
    seed
        For the draws. The same seed gives the same gates, for any row order and scheduler.
    progress
        Show a progress bar on stderr.

    Returns
    -------
    Gating
        It has one population if nothing shows that there are more.

    Examples
    --------
    >>> import mcax
    >>> gating = mcax.discover(mcax.simulate("mixture"))
    >>> gating.populations.phenotype.tolist(), gating.splits.label.tolist()
    (['Z-', 'Z+'], ['model'])
    """
    if not (isinstance(result, xr.Dataset) and "sort" in result.variables):
        result = correlate(result)
    populations = search(result, max_populations, min_size, level, seed, progress)
    if result.attrs["detrend"]:
        notify(
            "detrend (--detrend) has no part in finding gates, since a trend along a marker is a "
            "difference between its sides. Only the MCA plots behind the gates are detrended."
        )
    return Gating(populations)


def load_gates(path: str | os.PathLike[str]) -> "Gates":
    """Read gates that `Gates.save` or ``mcax discover`` wrote, and that may have been edited.

    Parameters
    ----------
    path
        A ``gates.json``. A mistake in it is an error that says where it is.

    Returns
    -------
    Gates
        They label other tables, and `browse` and `report` take them as ``gating``.

    Examples
    --------
    >>> import mcax
    >>> _ = mcax.discover(mcax.simulate()).save("gates.json")
    >>> mcax.load_gates("gates.json").apply(mcax.simulate(seed=1)).cat.categories.tolist()
    ['P1', 'P2']
    """
    return Gates(read_gates(path))


class Gates:
    """A tree of gates, with the preparation of the table that they cut. Made by `load_gates`."""

    def __init__(self, tree: GateTree) -> None:
        self._tree, self._root = tree, tree.root

    def __len__(self) -> int:
        return len(self._root.leaves)

    def __iter__(self) -> Iterator[str]:
        return (leaf.name for leaf in self._root.leaves)

    def __repr__(self) -> str:
        return as_text(self.populations)

    @property
    def populations(self) -> pd.DataFrame:
        """Their ``name``, ``gate`` (as `preparation.where` takes it) and ``phenotype``."""
        rows = [(leaf.name, leaf.gate, leaf.phenotype) for leaf in self._root.leaves]
        return pd.DataFrame(rows, columns=["name", "gate", "phenotype"])

    def apply(self, table: Any) -> pd.Series:
        """Return each observation's population in another table, or in a file.

        A file, or a table of raw values, is prepared as the gates' own was, and what that leaves
        out has no population. For a table on another scale of arcsinh or log1p, the cuts are moved.
        What cannot be brought to the gates' scale is refused. An observation that lacks a gate's
        variable has no population, unless that gate says where gaps go.
        """
        return self._tree.labels(table)

    def tabulate(self, source: Any, **options: Any) -> pd.DataFrame:
        """Return what `apply` does, with the labels that the `options` add to each row of a file.

        `options` are those of `mcax.read`, such as ``metadata``, and override the gates' own.
        """
        return self._tree.tabulated(source, options)

    @property
    def recipe(self) -> Recipe:
        """How the table that the gates cut was read and prepared, as `mcax.load` takes it."""
        return self._tree.recipe

    def save(self, path: str | os.PathLike[str]) -> Path:
        """Write the gates and their preparation as JSON, for `load_gates` and ``mcax apply``."""
        with replacing(path) as temporary:
            temporary.write_text(as_json(self._tree), encoding="utf-8")
        return Path(path).expanduser()


class Gating(Gates):
    """`Gates`, and the populations that they select in the table that they were found in.

    Made by `discover`. ``print(gating)`` shows the tree. ``gating[name]`` is a population, or a
    parent such as ``"all"``, as a `Subpopulation` that also has a ``gate`` and a ``phenotype``.
    """

    p: float
    """The p-value of all observations against one population.

    It is 1 if no cut parts them by a difference that matters, and NaN if they could not be cut.
    """
    notes: list[str]
    """Whether the values look raw, where it used a subset, and whether it stopped at the cap."""

    def __init__(self, populations: Populations) -> None:
        self._populations = populations
        self.p, self.notes = populations.p, populations.notes
        self._record = json.loads(populations.inputs.attrs.get("provenance", "{}"))
        super().__init__(GateTree(populations.root, Recipe.of(self._record).of_values()))

    # These were released as methods of this class, and its page of the manual lists them.
    apply, __len__, __iter__ = Gates.apply, Gates.__len__, Gates.__iter__

    def __getitem__(self, name: str) -> Subpopulation:
        return self._populations.subpopulation(self._branch(name))

    def __repr__(self) -> str:
        # The views import this package, so they are imported only when they are needed.
        from mcax.view.model.tree_summary import tree_lines

        return "\n".join(map(printable, tree_lines(self._populations)))

    @property
    def populations(self) -> pd.DataFrame:
        """Their ``name``, ``gate`` (for `preparation.where`), ``n``, ``share``, ``phenotype``."""
        table = super().populations
        table.insert(2, "n", [len(leaf.rows) for leaf in self._root.leaves])
        table.insert(3, "share", table.n / len(self._root.rows))
        return table

    @cached_property
    def splits(self) -> pd.DataFrame:
        """Each ``parent``, its ``variable`` and ``cut``, and its children ``below`` and ``above``.

        ``p`` is against one population, and allows for the search. ``kind`` is ``level`` or
        ``wiring``. ``stability`` is the share of half-samples that find that cut again. ``label``
        is the column that matches it best, if any does, and ``label_match`` how well, from 0 to 1.
        """
        rows = []
        for parent in self._root.parents:
            assert parent.split
            split, (below, above) = parent.split, parent.children
            cut = split.marker.name, split.cut, split.p, split.kind, split.stability
            label, match = self._populations.label_of_split(parent)
            rows.append((parent.name, *cut, label, match, below.name, above.name))
        return pd.DataFrame(rows, columns=_SPLIT_COLUMNS)

    @cached_property
    def differences(self) -> pd.DataFrame:
        """For each ``parent``, the ten pairs that differ most, with r and n on each side.

        They have no p-value, since the cut was chosen on the same observations.
        """
        if not self._root.split:
            return pd.DataFrame(columns=_DIFFERENCE_COLUMNS)
        differences = self._populations.differences
        tables = [differences(parent).assign(parent=parent.name) for parent in self._root.parents]
        return pd.concat(tables, ignore_index=True)[_DIFFERENCE_COLUMNS]

    @cached_property
    def labels(self) -> pd.Series:
        """Each observation's population, in the input's order."""
        return self._populations.labelled["population"]

    @property
    def labelled(self) -> pd.DataFrame:
        """Each observation's ``population``, beside the label columns of the input."""
        return self._populations.labelled

    def plot(self, parent: str | None = None) -> "Figure":
        """Draw the tree with a heat map of its populations, and each split's marker and MCA plot.

        With the name of a `parent`, such as ``"all"``, draw the MCA plot and the scatter behind its
        split instead, at full size.
        """
        from mcax.view.static.splits import split_figure
        from mcax.view.static.trees import tree_figure

        if parent is None:
            return tree_figure(self._populations)
        branch = self._branch(parent)
        if not branch.children:
            raise InputError(f"{parent!r} is not split. Name a parent from gating.splits.")
        return split_figure(self._populations, branch)

    def to_gatingml(self, path: str | os.PathLike[str]) -> Path:
        """Write the gates as Gating-ML 2.0: for an FCS file, in its own channels and units."""
        variables = self._populations.inputs.indexes["column"].tolist()
        content = gatingml.document(self._root, self._record, variables)
        with replacing(path) as temporary:
            temporary.write_bytes(content)
        return Path(path).expanduser()

    def _branch(self, name: str) -> Branch:
        branches = {"all": self._root} | {branch.name: branch for branch in self._root.walk()}
        if name not in branches:
            raise unknown_name(name, branches, "population")
        return branches[name]
