"""A tree's populations in a result: their observations, their correlations and their labels."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from mcax.correlation.count_options import as_pearson
from mcax.correlation.lazy import table_in
from mcax.correlation.methods import method_of
from mcax.correlation.one_triple import labels_of, marker_values
from mcax.correlation.pairs.coordinates import paired_variables, pairs_with
from mcax.correlation.study import Study
from mcax.correlation.subpopulations import EDGE_LEVEL, Subpopulation, correlations_of
from mcax.files import printable
from mcax.gates.tree import Branch
from mcax.io.labels import INDEX
from mcax.io.names import numbered
from mcax.kernels import Array
from mcax.scoring.known_labels import explained, grouping_labels

POPULATION = "population"
_PAIRS_FOR_EACH_SPLIT, _CARRIERS = 10, 15
_MATCHING = 0.1  # A label column that explains less of a split is no match.


@dataclass(frozen=True, eq=False)
class Populations:
    """A result without its cubes, and the tree that was found in it."""

    inputs: xr.Dataset = field(repr=False)
    root: Branch
    variables: list[str]
    """Those that the search compared or cut. Splits and figures are described by their pairs."""
    p: float
    """The p-value of all observations against one population."""
    notes: list[str]
    is_given: bool = False
    """Whether the tree was read from a file, and not found in this result."""
    _correlations: dict[Branch, pd.DataFrame] = field(default_factory=dict, repr=False)
    _differences: dict[Branch, pd.DataFrame] = field(default_factory=dict, repr=False)

    def subpopulation(self, branch: Branch) -> Subpopulation:
        """Return a branch as the object that `mcax.subpopulation` makes of a range."""
        mask = np.zeros(self.inputs.sizes["obs"], bool)
        mask[branch.rows] = True
        return _Gated("", branch.name, 0.0, 1.0, False, EDGE_LEVEL, mask, self.inputs, branch)

    @cached_property
    def codes(self) -> Array:
        """Each observation's leaf, counted from 0; or -1, if given gates leave it out."""
        codes = np.full(self.inputs.sizes["obs"], -1, np.int16)
        for code, leaf in enumerate(self.root.leaves):
            codes[leaf.rows] = code
        return codes

    @property
    def labelled(self) -> pd.DataFrame:
        """Each observation's ``population``, beside the label columns of the input."""
        table = labels_of(self.inputs).set_axis(self.inputs.indexes["obs"].rename(INDEX))
        table.columns = pd.Index(numbered([POPULATION, *table.columns])[1:])
        names = [leaf.name for leaf in self.root.leaves]
        table.insert(0, POPULATION, pd.Categorical.from_codes(self.codes.copy(), names))
        return table

    def correlations(self, branch: Branch) -> pd.DataFrame:
        """Return r, p and n of the pairs among `variables` in a branch, by the result's method."""
        if branch not in self._correlations:
            self._correlations[branch] = _correlations_in(*self._described, branch)
        return self._correlations[branch]

    def differences(self, parent: Branch) -> pd.DataFrame:
        """Return the pairs whose correlation differs most between a parent's children."""
        if parent not in self._differences:
            self._differences[parent] = self._most_different(parent)
        return self._differences[parent]

    def _most_different(self, parent: Branch) -> pd.DataFrame:
        below, above = map(self.correlations, parent.children)
        found = below[["x", "y"]].assign(
            r_below=below.r, r_above=above.r, n_below=below.n, n_above=above.n
        )
        z = _difference(below, above)
        if method_of(self.inputs.attrs).from_counts:  # The latent r of rare genes is mostly noise.
            z = np.minimum(z, _difference(*map(self._observed.correlations, parent.children)))
        z = z.dropna()
        scarce = self._scarce(parent.children[0]) | self._scarce(parent.children[1])
        assert parent.split
        pairs, own = found.loc[z.index, ["x", "y"]], parent.split.pair or ()
        # A cut narrows its marker's range, which alone changes the marker's correlations.
        keys = [pairs.isin([parent.split.marker.name]), pairs.isin(scarce), ~pairs.isin(own)]
        order = np.lexsort([-z, *(key.any(axis=1) for key in reversed(keys))])
        return found.loc[z.index[order[:_PAIRS_FOR_EACH_SPLIT]]]

    def label_of_split(self, parent: Branch) -> tuple[str | None, float]:
        """Return the label column that matches a split best, and how much of it that explains."""
        return self._best_label(parent.rows, [np.isin(parent.rows, parent.children[0].rows)])

    @cached_property
    def tree_labels(self) -> pd.Series | None:
        """The label column that matches the leaves best, or else the first, if there is any."""
        if not self._codes:
            return None
        sides = [np.isin(self.root.rows, leaf.rows) for leaf in self.root.leaves]
        name = self._best_label(self.root.rows, sides)[0] or next(iter(self._codes))
        labels = labels_of(self.inputs)
        values = (
            labels[name].fillna("none")
            if name in labels
            else pd.Series(self.inputs.indexes["obs"]).astype(str)
        )
        return values.rename(name)

    def _scarce(self, branch: Branch) -> set[str]:
        """Return the variables that so few in a branch have that any r is a fluke."""
        names = paired_variables(inputs := self._described[0])
        table = table_in(inputs.variables["table"]).keep_rows(branch.rows)
        off_limit = np.empty(len(names))
        for some, values in table.keep_columns(
            inputs.indexes["column"].get_indexer(names)
        ).column_blocks():
            above, below = values > np.fmin.reduce(values), values < np.fmax.reduce(values)
            off_limit[some] = np.minimum(above.sum(axis=0), below.sum(axis=0))
        return set(names[off_limit < min(_CARRIERS, len(branch.rows) / 2)])

    def _best_label(self, rows: Array, sides: list[Array]) -> tuple[str | None, float]:
        """Return the label column that best tells on which of the `sides` some `rows` lie."""
        scores = {
            name: np.average(
                [explained(side, codes[rows]) for side in sides], weights=list(map(np.sum, sides))
            )
            for name, codes in self._codes.items()
        }
        best = max(scores.values(), default=0.0)
        if best < _MATCHING:
            return None, np.nan
        # Of columns that do nearly as well, the one with the fewest labels is the plainest answer.
        name = min(
            (n for n in scores if scores[n] >= 0.95 * best), key=lambda n: self._codes[n].max()
        )
        return name, float(scores[name])

    @cached_property
    def _observed(self) -> "Populations":
        return Populations(as_pearson(self.inputs), self.root, self.variables, self.p, self.notes)

    @cached_property
    def _described(self) -> tuple[xr.Dataset, Study]:
        among = pairs_with(self.inputs, self.variables, both=True)
        among = among if len(among) else pairs_with(self.inputs, self.variables, both=False)
        inputs = self.inputs.isel(pair=among) if len(among) else self.inputs
        return inputs, Study.of(inputs)

    @cached_property
    def _codes(self) -> dict[str, Array]:
        labels = grouping_labels(self.inputs)
        if POPULATION in labels and self.is_given:  # Given gates have made that label.
            del labels[POPULATION]
        return labels


@dataclass(frozen=True, eq=False, repr=False)
class _Gated(Subpopulation):
    """A population of a tree. It is no range of one sorting variable, so its `sort` is empty."""

    _branch: Branch

    def __repr__(self) -> str:
        title = " ".join(filter(None, [self.name, self.phenotype]))
        share = f"{len(self):,} of {len(self.mask):,} observations ({self.mask.mean():.0%})"
        return printable(f"{title}: {share}, where {self.gate}")

    @property
    def gate(self) -> str:
        """The condition that selects it."""
        return self._branch.gate

    @property
    def phenotype(self) -> str:
        """Its side of each marker."""
        return self._branch.phenotype

    @cached_property
    def correlations(self) -> pd.DataFrame:
        return _correlations_in(self._inputs, Study.of(self._inputs), self._branch)

    def _sorting_columns(self) -> dict[str, Array]:
        markers = (step.marker for step in self._branch.steps if not step.marker.categories)
        return {marker.name: marker_values(self._inputs, marker.name) for marker in markers}


def _difference(below: pd.DataFrame, above: pd.DataFrame) -> pd.Series:
    # Not on Fisher's scale, where a near-perfect r of a few observations would beat all others.
    return (below.r - above.r).abs() / np.sqrt(1 / below.n + 1 / above.n)


def _correlations_in(inputs: xr.Dataset, study: Study, branch: Branch) -> pd.DataFrame:
    rows = np.intersect1d(branch.rows, study.adjustment.usable, assume_unique=True)
    return correlations_of(inputs, study, lambda own: own.correlator_of(rows))
