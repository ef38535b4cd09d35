"""Where should a population be cut, once it is known not to be one?

If a step in the means gains anything, there are populations at different *levels*, and those are
parted first. That cut weighs the fit, the marker's own two modes, and how cleanly it parts k-means
clusters of the whole table: the fit alone would peel off small odd groups before the main types.
Otherwise the cut is where the statistic that beat its null is greatest.
"""

from typing import NamedTuple

import numpy as np

from mcax.discovery.sample import PopulationSample, edges_of, grid_of_cuts
from mcax.kernels import Array
from mcax.kernels.cuts import FIT, GAP, NOISE, PEAK, STEP, cut_statistics

BY_LEVEL = -1
"""The criterion for different levels. The others are statistics of `kernels.cuts`."""
_CLUSTER_WEIGHT = 4.0  # From 2 to 10, real tables are gated about equally well.
_RIVAL = 0.4  # A second marker whose statistic is this share of the best may be cut first.
_CUTS_AT_ONCE = 120
# The correlations from which on two cuts are interchangeable, and one counts as found again.
_ALIKE, _SAME = 0.99, 0.7
_LEVEL_DIFFERENCE = 0.5


class Survey(NamedTuple):
    """A first look at a sample, before any test. Cuts are columns of `PopulationSample.scan`."""

    found: Array
    """(statistic, cut) of the normal scores."""
    step: float
    """The most that a step in the means, and the marker's own two modes, gain at any cut."""
    by_level: int
    """The best cut for populations at different levels."""
    gain: float
    """Its merit, for each observation."""


def survey(sample: PopulationSample) -> Survey:
    """Try every cut of a sample."""
    found, levels = (
        sample.scan(sample.scores, sample.scores),
        sample.scan(sample.levels, sample.scores),
    )
    merit, step = _level_merit(sample, levels), (levels[STEP] + levels[GAP]).max()
    # Of markers that part the observations alike, take the one that shows most rewiring.
    best = sample.below(int(merit.argmax()))
    own_best = (
        np.where(sample.places == place, merit, -np.inf).argmax() for place in set(sample.places)
    )
    alike = [cut for cut in map(int, own_best) if _agreement(sample.below(cut), best) >= _ALIKE]
    return Survey(
        found, step, max(alike, key=found[PEAK].__getitem__), merit.max() / len(sample.raw)
    )


def chosen(
    sample: PopulationSample, seen: Survey, statistic: int, excess: Array
) -> tuple[int, int]:
    """Return the criterion and the cut to take, given a statistic's `excess` over its null."""
    cut, has_step = int(excess.argmax()), seen.step > np.log(len(sample.raw))
    equal_means = kind_of(sample, sample.places[cut], sample.below(cut)) == "wiring"
    if has_step and not (equal_means and seen.found[FIT, cut] > 2 * seen.step):
        return BY_LEVEL, seen.by_level
    if statistic == FIT and not equal_means:
        return BY_LEVEL, seen.by_level
    # Of two nested gates the inner may look best. Cut first, it would halve a population.
    others = np.where(sample.places == sample.places[cut], -np.inf, excess)
    if others[rival := int(others.argmax())] > _RIVAL * excess[cut]:
        gains = [
            seen.found[FIT, a] + _next_gain(sample, a, sample.places[b])
            for a, b in ((cut, rival), (rival, cut))
        ]
        cut = rival if gains[1] > gains[0] else cut
    return statistic, cut


def best_cut(sample: PopulationSample, place: int, criterion: int, near: float) -> float | None:
    """Return the greatest value of a marker below its best cut; None if it has none.

    The cut is in the marker's own units. It is looked for `near` a quantile, unless the sample is
    adjusted.
    """
    marker = sample.raw[:, sample.markers[place]]
    order = np.flatnonzero(~np.isnan(marker))
    order = order[np.argsort(marker[order], kind="stable")]
    ascending, values = marker[order], sample.levels if criterion == BY_LEVEL else sample.scores
    if not len(edges := edges_of(ascending, sample.least)):
        return None

    def statistics(cuts: Array, noise: float = NOISE) -> Array:
        return cut_statistics(
            values, order, sample.columns(place), sample.covariates + 1, cuts, noise
        )

    def zoomed(best: float, reach: float, noise: float) -> float:
        distance = np.abs(edges - best)
        cuts = edges[distance <= max(reach, distance.min())]
        step = -(-len(cuts) // _CUTS_AT_ONCE)
        found = statistics(cuts := cuts[::step].copy(), noise)
        # Without the clusters, whose borders lie midway between centres and not in the valley.
        merit = found[FIT] + found[GAP] if criterion == BY_LEVEL else found[criterion] / 4
        if step > 1:
            return zoomed(cuts[merit.argmax()], reach / 4, noise)
        # The weights' median strays less than their peak.
        weights = np.cumsum(np.exp(merit - merit.max()))
        return cuts[weights.searchsorted(weights[-1] / 2)]

    best = near * len(order)
    if sample.is_adjusted:
        grid = grid_of_cuts(ascending, sample.least)
        found = statistics(grid)
        by_level = _merit(found, sample.information(order, grid))
        best = grid[(by_level if criterion == BY_LEVEL else found[criterion]).argmax()]
    best = zoomed(best, len(order) / 12, NOISE)
    if criterion == BY_LEVEL:  # The last few observations are told by the sides' true spreads.
        best = zoomed(best, len(order) / 100, NOISE / 100)
    return float(ascending[int(best) - 1])


def gaps_go_below(sample: PopulationSample, place: int, most: float) -> bool:
    """Tell on which side of a cut most of the observations that lack the marker seem to belong."""
    column = sample.markers[place]
    gaps = np.isnan(sample.raw[:, column])
    return bool((sample.values[gaps if gaps.any() else slice(None), column] <= most).mean() >= 0.5)


def kind_of(sample: PopulationSample, place: int, below: Array) -> str:
    """Return level if another variable's mean clearly differs by half an SD, and else wiring."""
    scores = sample.scores[:, sample.columns(place)[sample.covariates + 1 :]]
    difference = np.abs(scores[below].mean(axis=0) - scores[~below].mean(axis=0))
    error = np.sqrt(1 / below.sum() + 1 / (~below).sum())
    return "level" if difference.max() > max(_LEVEL_DIFFERENCE, 4 * error) else "wiring"


def is_found_again(sample: PopulationSample, criterion: int, below: Array, seed: list[int]) -> bool:
    """Tell whether the search, on a random half of the observations, parts them the same way."""
    rows = np.random.default_rng(seed).permutation(len(below))[: len(below) // 2]
    if not (half := sample.part(rows)).candidates:
        return False
    found = half.scan(half.levels if criterion == BY_LEVEL else half.scores, half.scores)
    merit = _level_merit(half, found) if criterion == BY_LEVEL else found[criterion]
    again = half.below(cut := int(merit.argmax()))
    if half.is_adjusted:
        if (most := best_cut(half, half.places[cut], criterion, 0.5)) is None:
            return False
        again = half.values[:, half.markers[half.places[cut]]] <= most
    return _agreement(again, below[rows]) >= _SAME


def _agreement(one: Array, other: Array) -> float:
    """Return the size of the correlation between two divisions; NaN if one divides nothing."""
    with np.errstate(invalid="ignore"):
        return abs(float(np.corrcoef(one, other)[0, 1]))


def _next_gain(sample: PopulationSample, cut: int, place: int) -> float:
    """Return the most fit that one more cut, of a certain marker, gains on either side of a cut."""
    gains, below = [0.0], sample.below(cut)
    for rows in map(np.flatnonzero, (below, ~below)):
        along = sample.scores[rows, sample.markers[place]]
        if len(cuts := grid_of_cuts(np.sort(along), sample.least)):
            order, columns = rows[np.argsort(along)], sample.columns(place)
            gains.append(
                cut_statistics(sample.scores, order, columns, sample.covariates + 1, cuts)[
                    FIT
                ].max()
            )
    return max(gains)


def _level_merit(sample: PopulationSample, found: Array) -> Array:
    """Return each candidate cut's merit for different levels, given its statistics."""
    information = [
        sample.information(np.argsort(sample.scores[:, sample.markers[place]]), cuts)
        for place, _, cuts in sample.candidates
    ]
    return _merit(found, np.concatenate(information))


def _merit(found: Array, information: Array) -> Array:
    """Weigh cuts' fit and their marker's two modes with how cleanly they part the clusters."""
    return found[FIT] + found[GAP] + _CLUSTER_WEIGHT * information
