"""A sample of one population's observations, on each scale that the search uses.

- `raw` values are in the table's units. Cuts and valleys are placed on them.
- `levels` are winsorised values, in standard deviations of the whole table. They keep the gap
  between two modes, so they measure how far apart the sides of a cut lie.
- `scores` are normal scores within the population. They close that gap, and suit tests.

A cut is given either by its `value`, the marker's greatest below it, or by `n_below`, the number
of observations below it.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.special import ndtri

from mcax.gates.normal_scores import (
    centre_groups,
    members_present,
    regress_out,
    scores_for_adjustment,
)
from mcax.gates.rules import Rules
from mcax.gates.search_columns import Panel
from mcax.gates.valleys import size_of_a_count
from mcax.kernels import Array
from mcax.kernels.cuts import cut_statistics

MIN_SIDE = 5  # Fewer observations than this on a side give no usable correlation.
# Judgements, each with what it trades off.
_GRID_STEPS = 20  # A finer grid finds narrower ranges, but every bootstrap draw must scan it.
_MAX_NOISE = 0.25  # Noise's share of what is above a cut. Lower loses dim types; higher cuts noise.
_WINSORISED = 0.01  # The share clipped at each end. More would flatten the rarest populations.
_LONG_TAIL = 4  # The upper half's reach over the lower's. Past it, a few values rule the variance.
_FEW_VALUES = 20  # So few distinct values show no shape, and are never taken for a long tail.


class Cut(NamedTuple):
    """A proposed cut of a sample."""

    marker: int
    value: float
    """The marker's greatest value below the cut."""
    reason: str
    """A valley, clouds or a step, as `level_cuts` names them; or `tree.WIRING`."""
    merit: float = 0.0
    """For a cut by level: its gain in log likelihood for each observation."""
    p: float = 1.0
    statistic: int = 0
    """For a cut by wiring: the statistic of `kernels.cuts` that placed it."""
    pair: tuple[int, int] | None = None
    """For a cut by wiring: the columns of the pair on which it rests."""


class Scale:
    """Robust standardisation, fitted to the whole table. Arrays are (observation, column).

    A column is winsorised, or if its tail is very long, replaced by its normal scores.
    """

    def __init__(self, values: Array, members: list[Array]) -> None:
        """Fit values without gaps. Differences between the groups do not count as spread."""
        self._ascending = np.sort(values.T)
        self._limits = [_winsorising_limits(column) for column in self._ascending]
        centred = centre_groups(self._bounded(values), members)
        # Dividing by infinity makes a constant column 0.
        self._spread = np.where(np.ptp(centred, axis=0) > 1e-9, centred.std(axis=0), np.inf)

    def standardise(self, values: Array) -> Array:
        """Return values in standard deviations of the whole table."""
        return self._bounded(values) / self._spread

    def _bounded(self, values: Array) -> Array:
        bounded = np.empty(values.shape)
        for index, (column, known) in enumerate(zip(values.T, self._ascending, strict=True)):
            if self._limits[index]:
                low, high = self._limits[index]
                bounded[:, index] = (column.clip(low, high) - low) / (high - low or 1.0)
            else:
                twice_rank = known.searchsorted(column) + known.searchsorted(column, "right") + 1
                bounded[:, index] = ndtri(twice_rank / (2 * len(known) + 2))
        return bounded


def _winsorising_limits(ascending: Array) -> tuple[float, ...]:
    """Return where to clip a column; nothing if its tail is so long that only ranks are of use."""
    low, high = np.quantile(ascending, [_WINSORISED, 1 - _WINSORISED])
    detected = ascending[ascending > low]  # A pile of zeros would make any tail look long.
    if len(np.unique(detected)) > _FEW_VALUES:
        bottom, median, top = np.quantile(detected, [_WINSORISED, 0.5, 1 - _WINSORISED])
        if top - median > _LONG_TAIL * (median - bottom):
            return ()
    return low, high


@dataclass(frozen=True, eq=False)
class PopulationSample:
    """Some observations of one population. Arrays are (observation, column), unless they say."""

    panel: Panel
    rules: Rules
    min_side: int
    """The fewest observations on a side of a cut."""
    raw: Array
    """The values in their own units, with gaps."""
    imputed: Array
    """The same with the gaps filled."""
    scaled: Array
    """Those on the `Scale` of the whole table."""
    groups: Array
    """(observation,)"""
    position: Array | None
    """(observation, 2)"""
    noise: Array
    """(column,): how far its noise reaches from zero, by `valleys.noise_widths`."""
    is_noise_sure: bool

    def subsample(self, rows: Array) -> Self:
        """Return some of the observations, with a `min_side` that is smaller in proportion."""
        names = ("raw", "imputed", "scaled", "groups")
        arrays = {name: getattr(self, name)[rows] for name in names}
        position = None if self.position is None else self.position[rows]
        min_side = scaled_side(self.min_side * len(rows) / len(self.raw))
        return replace(self, **arrays, position=position, min_side=min_side)

    @cached_property
    def count_size(self) -> float:
        """What one count became in normalising, or 0 if the variables are no log counts."""
        return size_of_a_count(self.raw[:500, self.panel.is_variable])  # Enough for a median.

    @cached_property
    def members(self) -> list[Array]:
        """The rows of each group."""
        return members_present(self.groups)

    @property
    def is_adjusted(self) -> bool:
        """Whether there are groups or covariates."""
        return len(self.members) > 1 or self.panel.n_covariates > 0

    def ordered(self, marker: int) -> tuple[Array, Array]:
        """Return the observations that have a marker, in its order; and their values of it."""
        values = self.raw[:, marker]
        order = np.argsort(values, kind="stable")[: np.count_nonzero(~np.isnan(values))]
        return order, values[order]

    def is_in_noise(self, marker: int, cut_values: Any) -> Any:
        """Tell, for one cut or an array of them, whether much of what lies above is noise."""
        if not (self.is_noise_sure and self.noise[marker]):
            return np.zeros(np.shape(cut_values), bool)
        _, ascending = self.ordered(marker)
        n_above = len(ascending) - ascending.searchsorted(cut_values, "right")
        # Noise is symmetric about zero: there is as much above a cut as below its negative.
        return ascending.searchsorted(-np.asarray(cut_values)) > _MAX_NOISE * n_above

    def residuals(self, values: Array, rows: Array) -> Array:
        """Return some rows' (row, any) values, less the groups' means and the covariates' fit."""
        n_covariates = self.panel.n_covariates
        stacked = np.column_stack([self.scaled[rows, :n_covariates], values])
        centre_groups(stacked, members_present(self.groups[rows]))
        covariates, centred = np.hsplit(stacked, [n_covariates])
        return regress_out(centred, covariates) if n_covariates else centred

    @cached_property
    def levels(self) -> Array:
        """The `residuals` of `scaled`."""
        return self.residuals(self.scaled, np.arange(len(self.raw)))

    @cached_property
    def covariance(self) -> Array:
        """(column, column): that of the `levels`."""
        return self.levels.T @ self.levels / len(self.raw)

    @cached_property
    def scores(self) -> Array:
        """The normal scores, within each group."""
        return scores_for_adjustment(self.imputed, self.members, self.panel.n_covariates)

    @cached_property
    def censored_scores(self) -> Array:
        """The `scores` once all that is below a detection limit, or in the noise, is one tie."""
        limits = self.panel.detection_limits
        if self.is_noise_sure:
            limits = np.where(self.noise > 0, np.maximum(self.noise, limits), limits)
        censored = np.maximum(self.imputed, limits)
        return scores_for_adjustment(censored, self.members, self.panel.n_covariates)

    def regressors(self, marker: int) -> Array:
        """Return the columns that a test of a marker's cut holds fixed: the covariates and it."""
        return np.append(np.arange(self.panel.n_covariates), marker)

    def responses(self, marker: int) -> Array:
        """Return the columns that are compared across a marker's cuts, and that vary here."""
        return np.flatnonzero(self.panel.compared[marker] & self._varies)

    def statistics(self, scores: Array, marker: int, order: Array, n_below: Array) -> Array:
        """Return the (statistic, cut) array of `kernels.cuts` for some cuts along an `order`."""
        regressors = self.regressors(marker)
        columns = np.append(regressors, self.responses(marker))
        return cut_statistics(scores, order, columns, len(regressors), n_below)

    @cached_property
    def grid(self) -> dict[int, Array]:
        """The cuts that `scan` tries, as `n_below`, for each marker that has any."""
        grid = {}
        for marker in self.panel.markers:
            n_below = grid_of_cuts(np.sort(self.scores[:, marker]), self.min_side)
            if len(n_below) and len(self.responses(marker)):
                grid[marker] = n_below
        return grid

    def scan(self, scores: Array) -> Array:
        """Return the `statistics` of the whole `grid`, for its own scores or a bootstrap draw."""
        by_column = np.ascontiguousarray(scores.T)  # Contiguous values sort faster.
        by_marker = [
            self.statistics(scores, marker, np.argsort(by_column[marker]), n_below)
            for marker, n_below in self.grid.items()
        ]
        return np.concatenate(by_marker, axis=1)

    @cached_property
    def _varies(self) -> Array:
        return np.asarray(self.scores.any(axis=0))


def scaled_side(size: float) -> int:
    """Return the `min_side` of a subsample, given the population's scaled down in proportion."""
    return max(math.ceil(size), MIN_SIDE)


def all_cuts(ascending: Array, min_side: int) -> Array:
    """Return the `n_below` of every cut that splits no tie, and leaves `min_side` on each side."""
    n_below = np.flatnonzero(np.diff(ascending)) + 1
    return n_below[(n_below >= min_side) & (n_below <= len(ascending) - min_side)]


def grid_of_cuts(ascending: Array, min_side: int) -> Array:
    """Return about twenty of `all_cuts`, at even quantiles, and two more near each end."""
    n_below = all_cuts(ascending, min_side)
    if not len(n_below):
        return n_below
    tails = 1 / _GRID_STEPS / np.array([2, 4])  # For populations smaller than one step.
    targets = len(ascending) * np.r_[np.arange(1, _GRID_STEPS) / _GRID_STEPS, tails, 1 - tails]
    return np.unique(n_below[np.abs(n_below[:, None] - targets).argmin(axis=0)])
