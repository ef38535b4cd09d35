"""Where should a population be cut, once it is known not to be one?

If a step in the means gains anything, there are populations at different *levels*, and those are
parted first. That cut weighs the fit, the marker's own two modes, and how cleanly it parts k-means
clusters of the whole table: the fit alone would peel off small odd groups before the main types.
Otherwise the cut is where the statistic that beat its null is greatest.
"""

from typing import NamedTuple

import numpy as np

from mcax.discovery.node import Node, edges_of, grid_of_cuts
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
    """A first look at a node, before any test. Cuts are columns of `Node.scan`."""

    found: Array
    """(statistic, cut) of the normal scores."""
    step: float
    """The most that a step in the means, and the marker's own two modes, gain at any cut."""
    by_level: int
    """The best cut for populations at different levels."""
    gain: float
    """Its merit, for each observation."""


def survey(node: Node) -> Survey:
    """Try every cut of a node."""
    found, levels = node.scan(node.scores, node.scores), node.scan(node.levels, node.scores)
    merit, step = _level_merit(node, levels), (levels[STEP] + levels[GAP]).max()
    # Of markers that part the observations alike, take the one that shows most rewiring.
    best = node.below(int(merit.argmax()))
    own_best = (
        np.where(node.places == place, merit, -np.inf).argmax() for place in set(node.places)
    )
    alike = [cut for cut in map(int, own_best) if _agreement(node.below(cut), best) >= _ALIKE]
    return Survey(found, step, max(alike, key=found[PEAK].__getitem__), merit.max() / len(node.raw))


def chosen(node: Node, seen: Survey, statistic: int, excess: Array) -> tuple[int, int]:
    """Return the criterion and the cut to take, given a statistic's `excess` over its null."""
    cut, has_step = int(excess.argmax()), seen.step > np.log(len(node.raw))
    equal_means = kind_of(node, node.places[cut], node.below(cut)) == "wiring"
    if has_step and not (equal_means and seen.found[FIT, cut] > 2 * seen.step):
        return BY_LEVEL, seen.by_level
    if statistic == FIT and not equal_means:
        return BY_LEVEL, seen.by_level
    # Of two nested gates the inner may look best. Cut first, it would halve a population.
    others = np.where(node.places == node.places[cut], -np.inf, excess)
    if others[rival := int(others.argmax())] > _RIVAL * excess[cut]:
        gains = [
            seen.found[FIT, a] + _next_gain(node, a, node.places[b])
            for a, b in ((cut, rival), (rival, cut))
        ]
        cut = rival if gains[1] > gains[0] else cut
    return statistic, cut


def best_cut(node: Node, place: int, criterion: int, near: float) -> float | None:
    """Return the greatest value of a marker below its best cut; None if it has none.

    The cut is in the marker's own units. It is looked for `near` a quantile, unless the node is
    adjusted.
    """
    marker = node.raw[:, node.markers[place]]
    order = np.flatnonzero(~np.isnan(marker))
    order = order[np.argsort(marker[order], kind="stable")]
    ascending, values = marker[order], node.levels if criterion == BY_LEVEL else node.scores
    if not len(edges := edges_of(ascending, node.least)):
        return None

    def statistics(cuts: Array, noise: float = NOISE) -> Array:
        return cut_statistics(values, order, node.columns(place), node.covariates + 1, cuts, noise)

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
    if node.is_adjusted:
        grid = grid_of_cuts(ascending, node.least)
        found = statistics(grid)
        by_level = _merit(found, node.information(order, grid))
        best = grid[(by_level if criterion == BY_LEVEL else found[criterion]).argmax()]
    best = zoomed(best, len(order) / 12, NOISE)
    if criterion == BY_LEVEL:  # The last few observations are told by the sides' true spreads.
        best = zoomed(best, len(order) / 100, NOISE / 100)
    return float(ascending[int(best) - 1])


def gaps_go_below(node: Node, place: int, most: float) -> bool:
    """Tell on which side of a cut most of the observations that lack the marker seem to belong."""
    column = node.markers[place]
    gaps = np.isnan(node.raw[:, column])
    return bool((node.values[gaps if gaps.any() else slice(None), column] <= most).mean() >= 0.5)


def kind_of(node: Node, place: int, below: Array) -> str:
    """Return level if another variable's mean clearly differs by half an SD, and else wiring."""
    scores = node.scores[:, node.columns(place)[node.covariates + 1 :]]
    difference = np.abs(scores[below].mean(axis=0) - scores[~below].mean(axis=0))
    error = np.sqrt(1 / below.sum() + 1 / (~below).sum())
    return "level" if difference.max() > max(_LEVEL_DIFFERENCE, 4 * error) else "wiring"


def is_found_again(node: Node, criterion: int, below: Array, seed: list[int]) -> bool:
    """Tell whether the search, on a random half of the observations, parts them the same way."""
    rows = np.random.default_rng(seed).permutation(len(below))[: len(below) // 2]
    if not (half := node.part(rows)).candidates:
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


def _next_gain(node: Node, cut: int, place: int) -> float:
    """Return the most fit that one more cut, of a certain marker, gains on either side of a cut."""
    gains, below = [0.0], node.below(cut)
    for rows in map(np.flatnonzero, (below, ~below)):
        along = node.scores[rows, node.markers[place]]
        if len(cuts := grid_of_cuts(np.sort(along), node.least)):
            order, columns = rows[np.argsort(along)], node.columns(place)
            gains.append(
                cut_statistics(node.scores, order, columns, node.covariates + 1, cuts)[FIT].max()
            )
    return max(gains)


def _level_merit(node: Node, found: Array) -> Array:
    """Return each candidate cut's merit for different levels, given its statistics."""
    information = [
        node.information(np.argsort(node.scores[:, node.markers[place]]), cuts)
        for place, _, cuts in node.candidates
    ]
    return _merit(found, np.concatenate(information))


def _merit(found: Array, information: Array) -> Array:
    """Weigh cuts' fit and their marker's two modes with how cleanly they part the clusters."""
    return found[FIT] + found[GAP] + _CLUSTER_WEIGHT * information
