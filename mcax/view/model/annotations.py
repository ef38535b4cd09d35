"""What is known of the observations: labels, populations, a map, and what sets some apart."""

from collections.abc import Iterable, Iterator, Sequence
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

# A variable is called higher or lower from this many standard deviations on. By convention that
# is a medium effect.
_LEAST_SHIFT = 0.5
# Mean shifts need the whole table in memory. A table of more values (400 MB) goes without them.
_MOST_VALUES = 50_000_000


class Share(NamedTuple):
    """How many of some observations have one label."""

    label: str
    n: int
    share: float
    colour: str


@dataclass(frozen=True, eq=False)
class Labelling:
    """A label column, ready to colour by. Each observation's code indexes `names` and `colours`."""

    title: str
    codes: Array = field(repr=False)
    names: list[str]
    colours: list[str]

    @classmethod
    def of(cls, title: str, column: pd.Series, colours: Sequence[str] = style.LABELS) -> Self:
        """Give the commonest labels a colour each. Rarer and missing ones share grey."""
        codes, names = coded(column)
        counts = np.bincount(codes[codes >= 0], minlength=len(names))
        kept = np.sort(np.argsort(-counts, kind="stable")[: len(colours)])
        kept_names = [names[code] for code in kept]
        labels = cls(title, pd.Index(kept).get_indexer(codes), kept_names, [*colours[: len(kept)]])
        return labels.with_remainder("others" if len(kept) < len(names) else "none")

    def with_remainder(self, name: str) -> Self:
        """Give the observations whose code is -1, if there are any, one more label, in grey."""
        if not (self.codes < 0).any():
            return replace(self, names=numbered(self.names))
        codes = np.where(self.codes < 0, len(self.names), self.codes)
        names = numbered([*self.names, name])  # A real label may have that name already.
        return replace(self, codes=codes, names=names, colours=[*self.colours, style.OTHERS])

    def make_up(self, rows: Array) -> list[Share]:
        """Return the share of each label among some observations, the commonest first."""
        counts = np.bincount(self.codes[rows], minlength=len(self.names))
        shares = [
            Share(name, int(count), count / counts.sum(), colour)
            for name, count, colour in zip(self.names, counts, self.colours, strict=True)
            if count
        ]
        return sorted(shares, key=lambda share: -share.n)


class Map(NamedTuple):
    """A plane in which to draw the observations: an embedding, or two variables."""

    names: list[str]
    values: Array
    """(observation, 2)"""
    has_units: bool
    """False for an embedding, whose numbers mean nothing."""
    cut: float | None = None
    """Where a gate cuts the first axis."""

    @property
    def scale(self) -> str:
        """The scale to ask of its axes."""
        return "auto" if self.has_units else "linear"


class Profile(NamedTuple):
    """A population's row in the app's and the report's table."""

    leaf: Branch
    colour: str
    shares: list[Share]
    """Its make-up by the label that matches the populations best; empty if none does."""
    shifted: list[tuple[str, str]]
    """What `higher_and_lower` says of it."""


@dataclass(frozen=True, eq=False)
class Annotations:
    """The annotations of a result's observations. Each is read when first needed."""

    result: xr.Dataset = field(repr=False)
    populations: Populations | None = None

    @cached_property
    def labellings(self) -> dict[str, Labelling]:
        """By title: the label columns that form groups, and last the populations, if several."""
        names = grouping_labels(self.result)
        labellings = {name: Labelling.of(name, self._label_columns[name]) for name in names}
        if self.by_population:
            labellings[self.by_population.title] = self.by_population
        return labellings

    @cached_property
    def by_population(self) -> Labelling | None:
        """Each observation's population, if there are several."""
        if not self.populations or not self.populations.root.children:
            return None
        # The input may have a column called "population" already.
        title = numbered([*self._label_columns, POPULATION])[-1]
        names = [leaf.name for leaf in self.populations.root.leaves]
        colours = style.population_colours(len(names))
        # Saved gates may leave some observations out.
        return Labelling(title, self.populations.codes, names, colours).with_remainder("none")

    @cached_property
    def best_labelling(self) -> Labelling | None:
        """The label column that matches the populations best, if any does."""
        column = self.populations.tree_labels if self.populations else None
        return None if column is None else self.labellings[str(column.name)]

    def labelling(self, color: Any) -> Labelling:
        """Return the labelling for `plot`'s `color`: a column's name, or the labels themselves."""
        if isinstance(color, str):
            if color not in self._label_columns:
                raise unknown_name(color, self._label_columns, "label column")
            return Labelling.of(color, self._label_columns[color])
        column = as_vector(color, pd.DataFrame(index=self.result.indexes["obs"]), "color")
        title = str(getattr(color, "name", None) or "label")
        if title == POPULATION:  # `Gating.labels` keeps the colours that it has in other views.
            return Labelling.of(title, column, style.population_colours(len(style.LABELS)))
        return Labelling.of(title, column)

    def profiles(self) -> Iterator[Profile]:
        """Yield each population's profile; nothing unless there are several."""
        if self.populations and self.by_population:
            leaves = self.populations.root.leaves
            for leaf, colour in zip(leaves, self.by_population.colours, strict=False):
                shares = self.best_labelling.make_up(leaf.rows) if self.best_labelling else []
                yield Profile(leaf, colour, shares, higher_and_lower(self.shifts(leaf.rows), 3))

    @cached_property
    def embedding(self) -> Map | None:
        """The input's UMAP or t-SNE, if it has one."""
        if "embedding" not in self.result.variables:
            return None
        values = self.result.variables["embedding"].values.astype(float)
        return Map(self.result.indexes["axis"].tolist(), values, has_units=False)

    @cached_property
    def map(self) -> Map | None:
        """The embedding; or else the plane of the markers that split the largest populations."""
        if self.embedding or not self.populations or not self.by_population:
            return self.embedding
        root = self.populations.root
        parents = sorted(root.parents, key=lambda parent: -len(parent.rows))
        markers = [parent.split.marker.name for parent in parents if parent.split]
        return self._plane(markers, self.shifts(root.children[0].rows))

    def plane_of(self, population: Branch) -> Map:
        """Return the plane that shows a population's last cut. Only its parent's rows are in it."""
        assert self.populations
        parent = self.populations.root.parent_of(population)
        shifts = self.shifts(population.rows, parent.rows)
        plane = self._plane([population.steps[-1].marker.name], shifts)
        values = np.full(plane.values.shape, np.nan)
        values[parent.rows] = plane.values[parent.rows]
        return plane._replace(values=values, cut=parent.split and parent.split.cut)

    def _plane(self, markers: Iterable[str], shifts: pd.Series) -> Map:
        """Return the plane of the first two markers. Short of two, take what is shifted most."""
        assert self.populations
        inputs = self.populations.inputs
        most_shifted = shifts.abs().sort_values(ascending=False).index
        # A very large table has no shifts, so any variable may have to do.
        names = list(dict.fromkeys([*markers, *most_shifted, *inputs.indexes["column"]]))[:2]
        values = np.column_stack([marker_values(inputs, name) for name in names])
        return Map(names, values, has_units=True)

    def shifts(self, rows: Array, among: Array | slice = slice(None)) -> pd.Series:
        """Return each variable's standardised mean difference between `rows` and the others.

        Only observations in `among` count. The unit is the variable's standard deviation in the
        whole table. The highest shift comes first, and undefined ones are left out.
        """
        if self._z_scores is None:
            return pd.Series(dtype=float)
        z_scores, is_present = self._z_scores
        # Row 0 weighs the chosen observations and row 1 the others, so that one matrix product
        # gives both sums without a copy of the table.
        weights = np.zeros((2, len(z_scores)), np.float32)
        weights[1, among] = 1
        weights[0, rows] = weights[1, rows]
        weights[1, rows] = 0
        with np.errstate(all="ignore"):
            inside, outside = weights @ z_scores / (weights @ is_present)
            shifts = pd.Series(inside - outside, self.result.indexes["column"], float)
        return shifts[np.isfinite(shifts)].sort_values(ascending=False)

    def mask_of(self, rows: Array) -> Array:
        """Return, for each observation, whether it is among some rows."""
        return np.bincount(rows, minlength=self.result.sizes["obs"]) > 0

    def table(self, rows: Array, sort: str) -> pd.DataFrame:
        """Return some rows of the input, with the columns of `mcax.subpopulation`'s table."""
        return replace(subpopulation(self.result, sort), mask=self.mask_of(rows)).table

    @cached_property
    def _label_columns(self) -> dict[str, pd.Series]:
        return {INDEX: pd.Series(self.result.indexes["obs"]), **labels_of(self.result)}

    @cached_property
    def _z_scores(self) -> tuple[Array, Array] | None:
        """Two (observation, variable) arrays: z-scores with 0 in the gaps, and 1 where present."""
        if self.result.variables["table"].size > _MOST_VALUES:
            return None
        table = pd.DataFrame(self.result.variables["table"].values)
        # Rounding can leave a constant column with a standard deviation just above zero.
        varies = table.max() > table.min()
        z_scores = ((table - table.mean()) / table.std().where(varies)).to_numpy(np.float32)
        return np.nan_to_num(z_scores), (~np.isnan(z_scores)).astype(np.float32)


def higher_and_lower(shifts: pd.Series, most: int) -> list[tuple[str, str]]:
    """Return "higher" and "lower", each with the variables that are clearly shifted that way.

    >>> higher_and_lower(pd.Series({"CD4": 1.5, "CD3": 0.7, "CD8": -2.0}), most=1)
    [('higher', 'CD4'), ('lower', 'CD8')]
    """
    higher = shifts[shifts >= _LEAST_SHIFT].nlargest(most)
    lower = shifts[shifts <= -_LEAST_SHIFT].nsmallest(most)
    sides = {"higher": higher, "lower": lower}
    return [(word, ", ".join(side.index)) for word, side in sides.items() if len(side)]
