"""Cuts between populations whose variables are related differently, at the same levels.

All correlations are *given* the marker, so no pair holds it, and narrowing its range changes none.
A cut counts only if some pair differs by enough, and stands against the rivals of `mcax.explain`.
"""

import numpy as np
import pandas as pd

from mcax.correlation.adjustment import Adjustment
from mcax.gates.population_sample import PopulationSample, edges_of, grid_of_cuts
from mcax.io.tables.table import Table
from mcax.kernels import Array
from mcax.kernels.cuts import FIT, cut_statistics
from mcax.kernels.estimators import METHODS
from mcax.sensitivity.check_sample import CheckSample
from mcax.sensitivity.checks import SensitivityChecks
from mcax.sensitivity.range_statistics import Order
from mcax.sensitivity.verdict_columns import share_of
from mcax.sensitivity.verdicts import RANGES, verdicts_of

_FINE_CUTS, _PAIRS_TRIED = 120, 10


def first_marker(sample: PopulationSample, found: Array, excess: Array) -> int:
    """Return the place of the marker to cut, given a scan and one statistic's excess over its null.

    Of two nested gates the inner may look best. Cut first, it would halve a population. So the best
    two markers are tried in either order, if the second is half as good.
    """
    best = int(excess.argmax())
    second = int(np.where(sample.places == sample.places[best], -np.inf, excess).argmax())
    if sample.places[second] == sample.places[best] or excess[second] < excess[best] / 2:
        return int(sample.places[best])
    gains = [
        found[FIT, a] + _next_gain(sample, a, sample.places[b])
        for a, b in ((best, second), (second, best))
    ]
    return int(sample.places[second if gains[1] > gains[0] else best])


def wiring_cut(sample: PopulationSample, place: int, statistic: int) -> float | None:
    """Return the greatest value of a marker below its best cut; None if it cannot be cut."""
    order, ascending = sample.ordered(place)
    if not len(grid := grid_of_cuts(ascending, sample.least)):
        return None

    def found(cuts: Array) -> Array:
        columns, given = sample.columns(place), sample.covariates + 1
        return cut_statistics(sample.scores, order, columns, given, cuts)[statistic]

    low, _, high = np.r_[0, grid, len(order)][found(grid).argmax() :][:3]
    cuts = edges_of(ascending, sample.least)
    cuts = cuts[(low <= cuts) & (cuts <= high)]
    squares = found(cuts := cuts[:: -(-len(cuts) // _FINE_CUTS)].copy())
    # Take the likelihood-weighted median cut: it varies less than the maximum.
    weights = np.cumsum(np.exp((squares - squares.max()) / 2))
    return float(ascending[cuts[weights.searchsorted(weights[-1] / 2)] - 1])


def standing_pair(
    sample: PopulationSample, place: int, most: float, seed: int
) -> tuple[int, int] | None:
    """Return the columns of the pair that differs most across a cut, of those that stand."""
    if sample.is_in_noise(place, most):
        return None
    columns, given = sample.columns(place), sample.covariates + 1
    below = sample.values[:, sample.markers[place]] <= most
    r_below, r_above = (
        _correlations_given(sample.scores[side][:, columns], given) for side in (below, ~below)
    )
    first, second = np.triu_indices(len(columns) - given, 1)
    change = np.abs(r_below - r_above)[first, second]
    tried = np.argsort(-change, kind="stable")[:_PAIRS_TRIED]
    if not len(tried := tried[change[tried] >= sample.rules.wiring]):
        return None
    pairs = columns[given:][[first[tried], second[tried]]]
    stands = change[tried] * _left(sample, place, pairs, seed) >= sample.rules.wiring
    return tuple(pairs[:, stands.argmax()].tolist()) if stands.any() else None


def _left(sample: PopulationSample, place: int, pairs: Array, seed: int) -> Array:
    """Return the least share of evidence that a rival leaves to some (2, pair) columns.

    It is 0 for a pair that does not stand along the marker. The rivals see normal scores.
    """
    marker, start = sample.markers[place], sample.covariates
    scores = sample.censored_scores[:, start:]
    terms = np.column_stack([sample.scores[:, :start], sample.groups][: 1 + sample.is_adjusted])
    names = pd.Index(map(str, range(scores.shape[1])))
    rivals = CheckSample.of(
        Table.of(scores),
        names,
        names[[marker - start, *pairs.ravel() - start]].tolist(),
        METHODS["pearson"],
        Adjustment(terms, np.arange(terms.shape[1]) == start, None, 0),
        labels={},
        position=sample.position,
        floor=None,
        seed=seed,
    )
    own = pd.Index(rivals.study.names).get_indexer
    order = Order(sample.scores[rivals.rows, marker], column=int(own(names[[marker - start]])[0]))
    first, second = (own(names[columns - start]) for columns in pairs)
    trials = SensitivityChecks(
        rivals, [order], np.zeros(len(first), np.intp), first, second, apart=True
    )
    verdicts = verdicts_of(trials, RANGES, pd.RangeIndex(len(first)))
    shares = verdicts[list(map(share_of, ("floor", "size", "types")))].min(axis=1)
    return shares.fillna(1).clip(upper=1).to_numpy() * verdicts.stands.to_numpy(bool)


def _correlations_given(scores: Array, given: int) -> Array:
    """Return the correlations of the later columns, with the first ones regressed out."""
    centred = scores - scores.mean(axis=0)
    left = centred[:, given:]
    left = left - centred[:, :given] @ np.linalg.lstsq(centred[:, :given], left)[0]
    lengths = np.linalg.norm(left, axis=0)
    unit = left / np.where(lengths > 1e-9, lengths, np.inf)
    return unit.T @ unit


def _next_gain(sample: PopulationSample, cut: int, place: int) -> float:
    """Return the most fit that one more cut, of a certain marker, gains on either side of a cut."""
    gains, below = [0.0], sample.below(cut)
    for rows in map(np.flatnonzero, (below, ~below)):
        along = sample.scores[rows, sample.markers[place]]
        if len(cuts := grid_of_cuts(np.sort(along), sample.least)):
            order, columns = rows[np.argsort(along)], sample.columns(place)
            found = cut_statistics(sample.scores, order, columns, sample.covariates + 1, cuts)
            gains.append(found[FIT].max())
    return max(gains)
