"""Who the observations are: their labels, their map, and the variables that mark them."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
import xarray as xr

from mcax.correlation.arguments.vectors import as_vector
from mcax.correlation.one_triple import labels_of, marker_values
from mcax.correlation.subpopulations import subpopulation
from mcax.errors import unknown_name
from mcax.gates.populations import POPULATION, Populations
from mcax.gates.tree import Branch
from mcax.io.labels import INDEX, coded
from mcax.io.names import numbered
from mcax.kernels import Array
from mcax.scoring.known_labels import grouping_labels
from mcax.view import style

_LEAST_SHIFT = 0.5  # In standard deviations, for a variable to mark some observations.
_MOST_VALUES = 50_000_000  # A larger table is not read whole for its markers.


class Share(NamedTuple):
    """One label's part of some observations."""

    label: str
    n: int
    share: float
    colour: str


@dataclass(frozen=True, eq=False)
class Labelling:
    """A label for each observation, as a code for one of some names with their colours."""

    title: str
    codes: Array = field(repr=False)
    names: list[str]
    colours: list[str]

    @classmethod
    def of(cls, title: str, column: pd.Series, colours: Sequence[str] = style.LABELS) -> Self:
        """Give the commonest labels a colour each, and put the others and the gaps together."""
        codes, names = coded(column)
        counts = np.bincount(codes[codes >= 0], minlength=len(names))
        kept = np.sort(np.argsort(-counts, kind="stable")[: len(colours)])
        codes = pd.Index(kept).get_indexer(codes)
        rest = ["others" if len(kept) < len(names) else "none"] * bool((codes < 0).any())
        named = numbered([*(names[at] for at in kept), *rest])
        coloured = [*colours[: len(kept)], *[style.OTHERS] * len(rest)]
        return cls(title, np.where(codes < 0, len(kept), codes), named, coloured)

    def make_up(self, rows: Array) -> list[Share]:
        """Return the labels that some observations have, the commonest first."""
        counts = np.bincount(self.codes[rows], minlength=len(self.names))
        return [
            Share(self.names[at], int(counts[at]), counts[at] / counts.sum(), self.colours[at])
            for at in np.argsort(-counts, kind="stable")
            if counts[at]
        ]

    def colours_of(self, rows: Array) -> Array:
        """Return the colour of each of some observations."""
        return np.array(self.colours, object)[self.codes[rows]]


class Map(NamedTuple):
    """Two coordinates for each observation, and the names of their axes."""

    names: list[str]
    values: Array
    has_units: bool
    cut: float | None = None
    """Where a gate parts the first axis."""


@dataclass(frozen=True, eq=False)
class ObservationViews:
    """What is known of a run's observations. Each part is read when first needed."""

    result: xr.Dataset = field(repr=False)
    populations: Populations | None = None

    @cached_property
    def labellings(self) -> dict[str, Labelling]:
        """The label columns that group the observations, and last the populations, if several."""
        columns = self._columns
        found = {name: Labelling.of(name, columns[name]) for name in grouping_labels(self.result)}
        if self.by_population:
            found[self.by_population.title] = self.by_population
        return found

    @cached_property
    def by_population(self) -> Labelling | None:
        """Each observation's population, if there are several."""
        if not self.populations or not self.populations.root.children:
            return None
        leaves = self.populations.root.leaves
        title = numbered([*self._columns, POPULATION])[-1]
        names = [leaf.name for leaf in leaves]
        codes, colours = self.populations.codes, style.population_colours(len(leaves))
        if (codes < 0).any():  # Given gates may leave some observations out.
            codes = np.where(codes < 0, len(leaves), codes)
            names, colours = numbered([*names, "none"]), [*colours, style.OTHERS]
        return Labelling(title, codes, names, colours)

    @cached_property
    def best_labelling(self) -> Labelling | None:
        """The label column that matches the populations best, if there is any."""
        column = self.populations.tree_labels if self.populations else None
        return None if column is None else self.labellings[str(column.name)]

    @cached_property
    def embedding(self) -> Map | None:
        """The input's UMAP or t-SNE, if it has one."""
        if "embedding" not in self.result.variables:
            return None
        values = self.result.variables["embedding"].values.astype(float)
        return Map(self.result.indexes["axis"].tolist(), values, has_units=False)

    @cached_property
    def map(self) -> Map | None:
        """The embedding; or else the plane of the first two gates, or of one and what it parts."""
        if self.embedding or not self.populations or not self.by_population:
            return self.embedding
        root, inputs = self.populations.root, self.populations.inputs
        parents = sorted(root.parents, key=lambda parent: -len(parent.rows))
        names = [parent.split.marker.name for parent in parents if parent.split]
        shifted = self.markers(root.children[0].rows, least=0).abs().sort_values(ascending=False)
        names = list(dict.fromkeys([*names, *shifted.index, *inputs.indexes["column"]]))[:2]
        values = np.column_stack([marker_values(inputs, name) for name in names])
        return Map(names, values, has_units=True)

    def labelling(self, given: Any) -> Labelling:
        """Return the labelling that a user names, or gives as a label for each observation."""
        if isinstance(given, str):
            if given not in self._columns:
                raise unknown_name(given, self._columns, "label column")
            return Labelling.of(given, self._columns[given])
        frame = pd.DataFrame(index=self.result.indexes["obs"])
        column, title = (
            as_vector(given, frame, "color"),
            str(getattr(given, "name", None) or "label"),
        )
        own = style.population_colours(len(style.LABELS)) if title == POPULATION else style.LABELS
        return Labelling.of(title, column, own)

    def plane_of(self, population: Branch) -> Map:
        """Return a population's last marker against what else sets it apart, in its parent."""
        assert self.populations
        parent, inputs = self.populations.root.parent_of(population), self.populations.inputs
        shifted = self.markers(population.rows, parent.rows, 0).abs().sort_values(ascending=False)
        names = [population.steps[-1].marker.name, *shifted.index, *inputs.indexes["column"]]
        names, values = list(dict.fromkeys(names))[:2], np.full((inputs.sizes["obs"], 2), np.nan)
        for place, name in enumerate(names):
            values[parent.rows, place] = marker_values(inputs, name)[parent.rows]
        return Map(names, values, has_units=True, cut=parent.split and parent.split.cut)

    def markers(
        self, rows: Array, among: Array | slice = slice(None), least: float = _LEAST_SHIFT
    ) -> pd.Series:
        """Return how far some observations' means lie from those of the others `among` them.

        The unit is the variable's standard deviation in all. The highest come first, and shifts
        under `least` are left out.
        """
        if self._standardised is None:
            return pd.Series(dtype=float)
        values, present = self._standardised
        sides = np.zeros((2, len(values)), np.float32)
        sides[1, among] = 1
        sides[0, rows] = sides[1, rows]
        sides[1, rows] = 0
        with np.errstate(all="ignore"):
            shifts = np.subtract(*(sides @ values / (sides @ present)))
        found = pd.Series(shifts, self.result.indexes["column"], float)
        return found[np.isfinite(found) & (found.abs() >= least)].sort_values(ascending=False)

    def table(self, rows: Array, sort: str) -> pd.DataFrame:
        """Return some observations as `mcax.subpopulation` gives those of a range of `sort`."""
        mask = np.zeros(self.result.sizes["obs"], bool)
        mask[rows] = True
        return replace(subpopulation(self.result, sort), mask=mask).table

    @cached_property
    def _columns(self) -> dict[str, pd.Series]:
        return {INDEX: pd.Series(self.result.indexes["obs"]), **labels_of(self.result)}

    @cached_property
    def _standardised(self) -> tuple[Array, Array] | None:
        """Each variable's z-scores with 0 in its gaps, and 1 wherever it has a value."""
        if self.result.variables["table"].size > _MOST_VALUES:
            return None
        table = pd.DataFrame(self.result.variables["table"].values)
        varies = table.max() > table.min()
        scores = ((table - table.mean()) / table.std().where(varies)).to_numpy(np.float32)
        return np.nan_to_num(scores), (~np.isnan(scores)).astype(np.float32)


def marker_words(shifts: pd.Series, most: int = 4) -> list[tuple[str, str]]:
    """Return "higher" and "lower", each with the variables that are most so.

    >>> marker_words(pd.Series({"CD4": 1.5, "CD3": 0.7, "CD8": -2.0}), most=1)
    [('higher', 'CD4'), ('lower', 'CD8')]
    """
    sides = {
        "higher": shifts[shifts > 0].nlargest(most),
        "lower": shifts[shifts < 0].nsmallest(most),
    }
    return [(word, ", ".join(side.index)) for word, side in sides.items() if len(side)]
