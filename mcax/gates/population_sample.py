"""A sample of one population's observations, and the cuts that it allows."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from mcax.gates.normal_scores import filled, scores_given
from mcax.gates.rules import Rules
from mcax.gates.search_columns import SearchColumns
from mcax.gates.standardising import Scale
from mcax.gates.valleys import noise_widths, size_of_a_count
from mcax.kernels import Array
from mcax.kernels.cuts import cut_statistics
from mcax.kernels.windows import members_of

LEAST_SIDE = 5
_GRID, _ROWS_FOR_COUNTS = 20, 500
_MOST_NOISE = 0.25  # As a share of the observations above a cut.


@dataclass(frozen=True, eq=False)
class PopulationSample:
    """Arrays are (observation, column). Fields that `SearchColumns` has too mean the same."""

    raw: Array
    """The values in their own units, with gaps."""
    values: Array
    """The same without gaps. A column that is mostly gaps is constant."""
    scaled: Array
    """Those on the `Scale` of the whole table."""
    groups: Array
    position: Array | None
    least: int
    """The fewest observations on a side."""
    rules: Rules
    covariates: int
    markers: Array
    compared: Array
    is_category: Array
    floors: Array
    has_floor: bool
    noise: Array
    """(column,): its `noise_widths` in this population."""
    is_noise_sure: bool

    @classmethod
    def of(
        cls,
        inputs: SearchColumns,
        scale: Scale,
        rows: Array,
        least: float,
        rules: Rules,
        seed: list[int],
    ) -> Self:
        """Return the sample of some rows of the input."""
        raw, groups = inputs.take(rows), inputs.groups[rows]
        values = filled(raw, members_present(groups), np.random.default_rng(seed))
        return cls(
            raw, values, scale.levels(values), groups,
            None if inputs.position is None else inputs.position[rows],
            max(math.ceil(least), LEAST_SIDE), rules, inputs.covariates, inputs.markers,
            inputs.compared, inputs.is_category, inputs.floors, inputs.has_floor,
            *noise_widths(values, inputs.is_arcsinh),
        )  # fmt: skip

    def part(self, rows: Array) -> Self:
        """Return some of the observations, with as much smaller a least side."""
        names = ("raw", "values", "scaled", "groups", "position")
        arrays = {name: own[rows] for name in names if (own := getattr(self, name)) is not None}
        least = max(math.ceil(self.least * len(rows) / len(self.raw)), LEAST_SIDE)
        return replace(self, **arrays, least=least)

    @cached_property
    def count(self) -> float:
        """The `size_of_a_count` in its variables."""
        return size_of_a_count(self.raw[:_ROWS_FOR_COUNTS, self.compared.any(axis=0)])

    @cached_property
    def members(self) -> list[Array]:
        """The rows of each group."""
        return members_present(self.groups)

    @property
    def is_adjusted(self) -> bool:
        """Whether there are groups or covariates."""
        return len(self.members) > 1 or self.covariates > 0

    def marker(self, place: int) -> Array:
        """Return a marker's own values, with gaps."""
        return self.raw[:, self.markers[place]]

    def ordered(self, place: int) -> tuple[Array, Array]:
        """Return the observations that have a marker, in its order; and their values of it."""
        marker = self.marker(place)
        order = np.argsort(marker, kind="stable")[: np.count_nonzero(~np.isnan(marker))]
        return order, marker[order]

    def is_in_noise(self, place: int, cuts: Any) -> Any:
        """Tell which cuts of a marker have much noise above them, as their mirror images show."""
        if not (self.is_noise_sure and self.noise[self.markers[place]]):
            return np.zeros(np.shape(cuts), bool)
        _, ascending = self.ordered(place)
        above = len(ascending) - ascending.searchsorted(cuts, "right")
        return ascending.searchsorted(-np.asarray(cuts)) > _MOST_NOISE * above

    def residuals(self, values: Array, rows: Array) -> Array:
        """Return some rows' (row, any) values, less the groups' means and the covariates' fit."""
        both = np.column_stack([self.scaled[rows, : self.covariates], values])
        for some in members_present(self.groups[rows]):
            both[some] -= both[some].mean(axis=0)
        given, left = np.hsplit(both, [self.covariates])
        return left - given @ np.linalg.lstsq(given, left)[0] if self.covariates else left

    @cached_property
    def levels(self) -> Array:
        """The residuals of `scaled`."""
        return self.residuals(self.scaled, np.arange(len(self.raw)))

    @cached_property
    def covariance(self) -> Array:
        """That of the `levels`."""
        return self.levels.T @ self.levels / len(self.raw)

    @cached_property
    def scores(self) -> Array:
        """The normal scores, within each group."""
        return scores_given(self.values, self.members, self.covariates)

    @cached_property
    def censored_scores(self) -> Array:
        """The `scores` once all that lies in the assay's noise is one tie."""
        floors = self.floors
        if self.is_noise_sure:
            floors = np.where(self.noise > 0, np.maximum(self.noise, floors), floors)
        return scores_given(np.maximum(self.values, floors), self.members, self.covariates)

    @cached_property
    def candidates(self) -> list[tuple[int, Array, Array]]:
        """For each marker that `scan` cuts: its place in `markers`, its `columns`, and its cuts."""
        found = []
        for place, marker in enumerate(self.markers):
            cuts = grid_of_cuts(np.sort(self.scores[:, marker]), self.least)
            if len(cuts) and len(columns := self.columns(place)) > self.covariates + 1:
                found.append((place, columns, cuts))
        return found

    def given(self, place: int) -> Array:
        """Return the columns of the covariates and of a marker."""
        return np.append(np.arange(self.covariates), self.markers[place])

    def columns(self, place: int) -> Array:
        """Return the covariates, a marker, and those of its variables that vary here."""
        compared = np.flatnonzero(self.compared[place] & self._varies)
        return np.append(self.given(place), compared)

    def scan(self, scores: Array) -> Array:
        """Return the (statistic, candidate cut) array of its own scores, or of a draw like them."""
        given, by_column = self.covariates + 1, np.ascontiguousarray(scores.T)
        parts = [
            cut_statistics(scores, np.argsort(by_column[self.markers[place]]), columns, given, cuts)
            for place, columns, cuts in self.candidates
        ]
        return np.concatenate(parts, axis=1)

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


def edges_of(ascending: Array, least: int) -> Array:
    """Return every cut between two distinct values that leaves `least` on each side."""
    edges = np.flatnonzero(np.diff(ascending)) + 1
    return edges[(edges >= least) & (edges <= len(ascending) - least)]


def grid_of_cuts(ascending: Array, least: int) -> Array:
    """Return about twenty of the `edges_of`, evenly spread, and some more near each end."""
    n, edges = len(ascending), edges_of(ascending, least)
    if not len(edges):
        return edges
    ends = 1 / _GRID / np.array([2, 4])
    wanted = n * np.r_[np.arange(1, _GRID) / _GRID, ends, 1 - ends]
    return np.unique(edges[np.abs(edges[:, None] - wanted).argmin(axis=0)])
