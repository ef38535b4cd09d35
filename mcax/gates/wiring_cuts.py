"""Cuts between populations at the same levels, whose variables are correlated differently.

Correlations are partial, given the marker, so that narrowing its range changes none. The cut is a
change point in a statistic of `kernels.cuts`. It counts only if some pair passes the sensitivity
analysis of `mcax.explain`, and::

    |r_below - r_above| * (the least share of evidence that a confounder leaves) >= Rules.wiring

The rule is mcax's own.
"""

import math

import numpy as np
import pandas as pd

from mcax.correlation.adjustment import Adjustment
from mcax.gates.normal_scores import correlation_matrix, regress_out
from mcax.gates.population_sample import PopulationSample, all_cuts, grid_of_cuts
from mcax.io.tables.table import Table
from mcax.kernels import Array
from mcax.kernels.cuts import FIT
from mcax.kernels.estimators import METHODS
from mcax.sensitivity.check_sample import CheckSample
from mcax.sensitivity.checks import SensitivityChecks
from mcax.sensitivity.range_statistics import Order
from mcax.sensitivity.verdict_columns import share_column
from mcax.sensitivity.verdicts import RANGES, verdicts_of

_FINE_CUTS = 120  # Tried around the best cut of the grid. More add time, and little precision.
_PAIRS_CHECKED = 10  # The sensitivity analysis is slow, so only the most changed pairs get it.


def marker_to_cut(sample: PopulationSample, observed: Array, excess: Array) -> int:
    """Return the marker to cut, given the sample's `scan` and a statistic's excess over its null.

    Of two nested gates the inner may look best. Cut first, it would halve a population. So the best
    two markers are tried in either order, if the second is at least half as good.
    """
    markers = np.concatenate([np.full(len(cuts), marker) for marker, cuts in sample.grid.items()])
    n_below = np.concatenate(list(sample.grid.values()))
    best = excess.argmax()
    second = np.where(markers == markers[best], -np.inf, excess).argmax()
    if markers[second] == markers[best] or excess[second] < excess[best] / 2:
        return int(markers[best])

    def fit_of_both(outer: np.intp, inner: np.intp) -> float:
        scores = sample.scores[:, markers[outer]]
        is_below = scores <= np.sort(scores)[n_below[outer] - 1]
        gains = [_best_fit(sample, side, markers[inner]) for side in (is_below, ~is_below)]
        return observed[FIT, outer] + max(0.0, *gains)

    return int(markers[second if fit_of_both(second, best) > fit_of_both(best, second) else best])


def _best_fit(sample: PopulationSample, is_inside: Array, marker: int) -> float:
    """Return the greatest log Bayes factor of a marker's cuts in some observations; 0 if none."""
    rows = np.flatnonzero(is_inside)
    order = rows[np.argsort(sample.scores[rows, marker])]
    n_below = grid_of_cuts(sample.scores[order, marker], sample.min_side)
    if not len(n_below):
        return 0.0
    return sample.statistics(sample.scores, marker, order, n_below)[FIT].max()


def change_point(sample: PopulationSample, marker: int, statistic: int) -> float | None:
    """Return a marker's greatest value below its best cut; None if it cannot be cut."""
    order, ascending = sample.ordered(marker)
    grid = grid_of_cuts(ascending, sample.min_side)
    if not len(grid):
        return None
    # Search coarsely, and then finely between the two neighbours of the best cut.
    best = sample.statistics(sample.scores, marker, order, grid)[statistic].argmax()
    low, high = np.r_[0, grid, len(order)][[best, best + 2]]
    n_below = all_cuts(ascending, sample.min_side)
    n_below = n_below[(low <= n_below) & (n_below <= high)]
    n_below = n_below[:: math.ceil(len(n_below) / _FINE_CUTS)].copy()  # Kernels need it contiguous.
    chi_squares = sample.statistics(sample.scores, marker, order, n_below)[statistic]
    # Take the likelihood-weighted median cut: it varies less than the maximum.
    weights = np.cumsum(np.exp((chi_squares - chi_squares.max()) / 2))
    return float(ascending[n_below[weights.searchsorted(weights[-1] / 2)] - 1])


def standing_pair(
    sample: PopulationSample, marker: int, value: float, seed: int
) -> tuple[int, int] | None:
    """Return the columns of the most changed pair at a cut, of those that pass the checks."""
    if sample.is_in_noise(marker, value):
        return None
    is_below = sample.imputed[:, marker] <= value
    r_below = _partial_correlations(sample, marker, is_below)
    r_above = _partial_correlations(sample, marker, ~is_below)
    first, second = np.triu_indices(len(r_below), 1)
    changes = np.abs(r_below - r_above)[first, second]
    largest = np.argsort(-changes, kind="stable")[:_PAIRS_CHECKED]
    largest = largest[changes[largest] >= sample.rules.wiring]
    if not len(largest):
        return None
    pairs = sample.responses(marker)[[first[largest], second[largest]]]
    stands = changes[largest] * _share_left(sample, marker, pairs, seed) >= sample.rules.wiring
    return tuple(pairs[:, stands.argmax()].tolist()) if stands.any() else None


def _partial_correlations(sample: PopulationSample, marker: int, is_inside: Array) -> Array:
    """Return the correlations of a marker's responses on one side, given its regressors."""
    scores = sample.scores[is_inside]
    centred = scores - scores.mean(axis=0)
    regressors = centred[:, sample.regressors(marker)]
    return correlation_matrix(regress_out(centred[:, sample.responses(marker)], regressors))


def _share_left(sample: PopulationSample, marker: int, pairs: Array, seed: int) -> Array:
    """Sensitivity analysis of (2, pair) columns along a marker, on their normal scores.

    Returns the least share of each pair's evidence that a confounder leaves, or 0 if it fails any
    check.
    """
    n_covariates = sample.panel.n_covariates
    terms = sample.scores[:, :n_covariates]
    if sample.is_adjusted:
        terms = np.column_stack([terms, sample.groups])
    is_label = np.arange(terms.shape[1]) == n_covariates
    # The checks know variables by name, so each is named for its column here.
    names = pd.Index(map(str, range(n_covariates, sample.scores.shape[1])))
    check_sample = CheckSample.of(
        Table.of(sample.censored_scores[:, n_covariates:]),
        names,
        [str(column) for column in (marker, *pairs.ravel())],
        METHODS["pearson"],
        Adjustment(terms, is_label, None, 0),
        labels={},
        position=sample.position,
        floor=None,
        seed=seed,
    )
    kept = np.array(check_sample.study.names).astype(int)  # Ascending, as `names` are.
    order = Order(sample.scores[check_sample.rows, marker], column=int(kept.searchsorted(marker)))
    first, second = kept.searchsorted(pairs)
    order_of_pair = np.zeros_like(first)  # All are checked along the one marker.
    checks = SensitivityChecks(check_sample, [order], order_of_pair, first, second, apart=True)
    verdicts = verdicts_of(checks, RANGES, pd.RangeIndex(len(first)))
    shares = verdicts[[share_column(check) for check in ("floor", "size", "types")]].min(axis=1)
    return np.where(verdicts.stands.to_numpy(bool), shares.fillna(1).clip(upper=1), 0.0)
