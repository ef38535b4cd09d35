"""A sample of one population's observations, and the statistics of all the cuts that it allows."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.special import xlogy

from mcax.discovery.inputs import SearchColumns
from mcax.discovery.levels import CLUSTERS, Levels
from mcax.discovery.scores import filled, scores_given
from mcax.kernels import Array
from mcax.kernels.cuts import cut_statistics
from mcax.kernels.windows import members_of

_GRID, _LEAST_SIDE = 20, 5


@dataclass(frozen=True, eq=False)
class PopulationSample:
    """Arrays are (observation, column), over the columns of `SearchColumns`."""

    raw: Array
    """The values in their own units, with gaps."""
    values: Array
    """The same without gaps. A column that is mostly gaps is constant."""
    levels: Array
    clusters: Array
    """(observation, clustering)."""
    groups: Array
    """(observation,)."""
    covariates: int
    markers: Array
    compared: Array
    least: int
    """The fewest observations on a side."""

    @classmethod
    def of(
        cls, inputs: SearchColumns, scale: Levels, rows: Array, least: float, seed: list[int]
    ) -> Self:
        """Return the sample of some rows of the input."""
        raw, groups = inputs.take(rows), inputs.groups[rows]
        members = members_present(groups)
        values = filled(raw, members, np.random.default_rng(seed))
        levels = scale.of(values, groups)
        clusters = scale.clusters(levels)
        for some in members:
            levels[some] -= levels[some].mean(axis=0)
        roles = inputs.covariates, inputs.markers, inputs.compared
        side = max(math.ceil(least), _LEAST_SIDE)
        return cls(raw, values, levels, clusters, groups, *roles, side)

    def part(self, rows: Array) -> "PopulationSample":
        """Return some of the observations, with as much smaller a least side."""
        arrays = {
            name: getattr(self, name)[rows]
            for name in ("raw", "values", "levels", "clusters", "groups")
        }
        return replace(self, **arrays, least=max(round(self.least * len(rows) / len(self.raw)), 4))

    @cached_property
    def members(self) -> list[Array]:
        """The rows of each group."""
        return members_present(self.groups)

    @property
    def is_adjusted(self) -> bool:
        """Whether `scores` may order the observations otherwise than a marker's own values do."""
        return len(self.members) > 1 or self.covariates > 0

    @cached_property
    def scores(self) -> Array:
        """The normal scores, within each group."""
        return scores_given(self.values, self.members, self.covariates)

    @cached_property
    def candidates(self) -> list[tuple[int, Array, Array]]:
        """For each marker that can be cut: its place in `markers`, its `columns`, and its cuts."""
        found = []
        for place, marker in enumerate(self.markers):
            cuts = grid_of_cuts(np.sort(self.scores[:, marker]), self.least)
            if len(cuts) and len(columns := self.columns(place)) > self.covariates + 1:
                found.append((place, columns, cuts))
        return found

    def columns(self, place: int) -> Array:
        """Return the covariates, a marker, and those of its variables that vary here."""
        compared = np.flatnonzero(self.compared[place] & self._varies)
        return np.concatenate([np.arange(self.covariates), self.markers[[place]], compared])

    def scan(self, values: Array, scores: Array) -> Array:
        """Return the (statistic, candidate cut) array of `values`, cut in the order of `scores`."""
        given, by_column = self.covariates + 1, np.ascontiguousarray(scores.T)
        parts = [
            cut_statistics(values, np.argsort(by_column[self.markers[place]]), columns, given, cuts)
            for place, columns, cuts in self.candidates
        ]
        return np.concatenate(parts, axis=1)

    def information(self, order: Array, cuts: Array) -> Array:
        """Return how much some cuts of an order tell of the clusters, in nats in all."""
        shape = len(cuts) + 1, self.clusters.shape[1], CLUSTERS
        segment = cuts.searchsorted(np.arange(len(order)), "right")
        clusterings = segment[:, None] * shape[1] + np.arange(shape[1])
        cells = clusterings * CLUSTERS + self.clusters[order]
        below = np.bincount(cells.ravel(), minlength=math.prod(shape)).reshape(shape).cumsum(axis=0)
        gain = _entropy(below[-1]) - _entropy(below[:-1]) - _entropy(below[-1] - below[:-1])
        return gain.mean(axis=1)

    @cached_property
    def places(self) -> Array:
        """For each column of `scan`, its marker's place in `markers`."""
        return np.concatenate([np.full(len(cuts), place) for place, _, cuts in self.candidates])

    def below(self, cut: int) -> Array:
        """Return which observations lie below the cut of a column of `scan`."""
        count = np.concatenate([cuts for *_, cuts in self.candidates])[cut]
        along = self.scores[:, self.markers[self.places[cut]]]
        return along <= np.sort(along)[count - 1]

    @cached_property
    def _varies(self) -> Array:
        return self.scores.any(axis=0)


def members_present(groups: Array) -> list[Array]:
    """Return the rows of each group that has any."""
    return [rows for rows in members_of(groups) if len(rows)]


def _entropy(counts: Array) -> Array:
    total = counts.sum(axis=-1)
    return xlogy(total, total) - xlogy(counts, counts).sum(axis=-1)


def edges_of(ascending: Array, least: int) -> Array:
    """Return every cut between two distinct values that leaves `least` on each side."""
    edges = np.flatnonzero(np.diff(ascending)) + 1
    return edges[(edges >= least) & (edges <= len(ascending) - least)]


def grid_of_cuts(ascending: Array, least: int) -> Array:
    """Return about twenty of the `edges_of`, evenly spread, and some more near each end."""
    n, edges = len(ascending), edges_of(ascending, least)
    if not len(edges):
        return edges
    steps = int(np.clip(n // 15, 4, _GRID))
    ends = n / steps / 2.0 ** np.arange(1, 5)
    ends = ends[ends >= max(least, 25)]
    wanted = np.concatenate([n * np.arange(1, steps) / steps, ends, n - ends])
    return np.unique(edges[np.abs(edges[:, None] - wanted).argmin(axis=0)])
