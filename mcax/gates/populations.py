"""Describe a tree's populations in a result: their observations, correlations and labels.

The pairs of a split are ranked by how far their correlations differ between its sides::

    |r_below - r_above| / sqrt(1 / n_below + 1 / n_above)

That is not on Fisher's scale, where a near-perfect r of a few observations would beat all others.
It is no test, since the cut was chosen on the same observations.
"""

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
_PAIRS_FOR_EACH_SPLIT = 10  # As many as a reader takes in.
_MIN_DETECTED = 15  # A judgement: the r of a gene in fewer observations is mostly chance.
_MIN_MATCH = 0.1  # A label that explains less of a split would mislead more than it tells.


@dataclass(frozen=True, eq=False)
class Populations:
    """A result without its windows' correlations, and a tree of its observations."""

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
        return _GatedCells("", branch.name, 0.0, 1.0, False, EDGE_LEVEL, mask, self.inputs, branch)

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
        # An older label of that name becomes `population#2`.
        table.columns = pd.Index(numbered([POPULATION, *table.columns])[1:])
        names = [leaf.name for leaf in self.root.leaves]
        table.insert(0, POPULATION, pd.Categorical.from_codes(self.codes.copy(), names))
        return table

    def correlations(self, branch: Branch) -> pd.DataFrame:
        """Return r, p and n of the pairs among `variables` in a branch, by the result's method."""
        if branch not in self._correlations:
            self._correlations[branch] = _correlations_in(self._pairs, self._study, branch)
        return self._correlations[branch]

    def differences(self, parent: Branch) -> pd.DataFrame:
        """Return the pairs whose correlation differs most between a parent's children."""
        if parent in self._differences:
            return self._differences[parent]
        assert parent.split
        below, above = map(self.correlations, parent.children)
        z = _difference(below, above)
        if method_of(self.inputs.attrs).from_counts:  # The latent r of rare genes is mostly noise.
            z = np.minimum(z, _difference(*map(self._as_pearson.correlations, parent.children)))
        z = z.dropna()
        pairs = below.loc[z.index, ["x", "y"]]
        # Pairs with the marker come last: the cut narrows its range, which alone changes their r.
        # Before them are those with a rare variable, and first is that of a wiring cut.
        has_marker = pairs.isin([parent.split.marker.name]).any(axis=1)
        rare = {name for child in parent.children for name in self._rare_variables(child)}
        is_wired = pairs.isin(parent.split.pair or ()).all(axis=1)
        order = np.lexsort([-z, ~is_wired, pairs.isin(rare).any(axis=1), has_marker])
        table = below[["x", "y"]].assign(
            r_below=below.r, r_above=above.r, n_below=below.n, n_above=above.n
        )
        self._differences[parent] = table.loc[z.index[order[:_PAIRS_FOR_EACH_SPLIT]]]
        return self._differences[parent]

    def label_of_split(self, parent: Branch) -> tuple[str | None, float]:
        """Return the label column that matches a split best, and how much of it that explains."""
        return self._best_label(parent.rows, [np.isin(parent.rows, parent.children[0].rows)])

    @cached_property
    def tree_labels(self) -> pd.Series | None:
        """The label column that matches the leaves best, or else the first, if there is any."""
        if not self._label_codes:
            return None
        sides = [np.isin(self.root.rows, leaf.rows) for leaf in self.root.leaves]
        name = self._best_label(self.root.rows, sides)[0] or next(iter(self._label_codes))
        labels = labels_of(self.inputs)
        if name in labels:
            return labels[name].fillna("none")
        return pd.Series(self.inputs.indexes["obs"], name=name).astype(str)  # The rows' own names.

    def _rare_variables(self, branch: Branch) -> pd.Index:
        """Return the variables of which few in a branch lie off the lowest or the highest value."""
        names = paired_variables(self._pairs)
        columns = self.inputs.indexes["column"].get_indexer(names)
        table = table_in(self.inputs.variables["table"]).keep_rows(branch.rows)
        n_detected = np.empty(len(names))
        for block, values in table.keep_columns(columns).column_blocks():
            above, below = values > np.fmin.reduce(values), values < np.fmax.reduce(values)
            n_detected[block] = np.minimum(above.sum(axis=0), below.sum(axis=0))
        return names[n_detected < min(_MIN_DETECTED, len(branch.rows) / 2)]

    def _best_label(self, rows: Array, sides: list[Array]) -> tuple[str | None, float]:
        """Return the label that best tells on which side some `rows` lie, and how well."""
        sizes = [side.sum() for side in sides]
        matches = {
            name: np.average([explained(side, codes[rows]) for side in sides], weights=sizes)
            for name, codes in self._label_codes.items()
        }
        best = max(matches.values(), default=0.0)
        if best < _MIN_MATCH:
            return None, np.nan
        # Of columns that do nearly as well, the one with the fewest labels is the plainest answer.
        nearly_best = [name for name, match in matches.items() if match >= 0.95 * best]
        plainest = min(nearly_best, key=lambda name: self._label_codes[name].max())
        return plainest, float(matches[plainest])

    @cached_property
    def _as_pearson(self) -> "Populations":
        return Populations(as_pearson(self.inputs), self.root, self.variables, self.p, self.notes)

    @cached_property
    def _pairs(self) -> xr.Dataset:
        """The inputs with only the pairs of two `variables`; failing any, of one; or else all."""
        for both in (True, False):
            pairs = pairs_with(self.inputs, self.variables, both=both)
            if len(pairs):
                return self.inputs.isel(pair=pairs)
        return self.inputs

    @cached_property
    def _study(self) -> Study:
        return Study.of(self._pairs)

    @cached_property
    def _label_codes(self) -> dict[str, Array]:
        labels = grouping_labels(self.inputs)
        if self.is_given:  # Given gates have made this label, so it would always match.
            labels.pop(POPULATION, None)
        return labels


@dataclass(frozen=True, eq=False, repr=False)
class _GatedCells(Subpopulation):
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
    return (below.r - above.r).abs() / np.sqrt(1 / below.n + 1 / above.n)


def _correlations_in(inputs: xr.Dataset, study: Study, branch: Branch) -> pd.DataFrame:
    rows = np.intersect1d(branch.rows, study.adjustment.usable, assume_unique=True)
    return correlations_of(inputs, study, lambda piece: piece.correlator_of(rows))
