"""Cuts between populations at different levels: in a valley, between clouds, or at a step.

A cut's *merit* is the log likelihood that it gains if each side has its own means::

    merit = -n / 2 * sum(log(1 - between / (total + n * noise)))

Here `between` and `total` are a variable's sums of squares, on the `Scale` of the whole table.

A marker without a valley can still part two types, as one noisy gene does in scRNA-seq. Then the
*other* variables must show them. Starting from the cut's sides, Fisher's discriminant is fitted and
the observations are reassigned a few times. If its values have a valley, they form two *clouds*,
and the gate is the cut that parts these best. One population, however correlated, has no such
valley.

Where there is neither, another variable's normal scores may still *step* at a cut, beyond their
smooth trend along the marker. So CD127 sets regulatory T cells off from the tail of CD25.
"""

from typing import Any, NamedTuple

import numpy as np

from mcax.gates.population_sample import PopulationSample, edges_of, grid_of_cuts
from mcax.gates.valleys import Axis, valleys_of
from mcax.kernels import Array
from mcax.kernels.cuts import PEAK, cut_statistics

_ROUNDS = 6
_ALIKE = 0.97  # The correlation from which on two cuts are interchangeable.
_ERRORS = 3  # Standard errors that are taken off a step, since it is the largest of many.


VALLEY, CLOUDS, STEP = "valley", "clouds", "step"


class LevelCut(NamedTuple):
    """A cut that a sample's levels suggest."""

    merit: float
    """For each observation."""
    place: int
    """The marker's place in `PopulationSample.markers`."""
    most: float
    """The marker's greatest value below the cut."""
    way: str
    p: float = 1.0
    """That of its valley, allowing for the other markers."""


def level_cuts(sample: PopulationSample, level: float) -> list[LevelCut]:
    """Return the best cut in a valley with p up to `level`, after any other cut of more merit."""
    places = range(len(sample.markers))
    valleys = [cut for place in places for cut in in_valleys(sample, place) if cut.p <= level]
    found = [_best_of(sample, valleys)] if valleys else []
    starts = [cut for place in places for cut in best_on_grid(sample, place)]
    for start in sorted(starts, reverse=True):
        merit_to_beat = found[0].merit if found else -np.inf
        if start.merit <= merit_to_beat:  # No cut of this marker, or of a later one, has more.
            break
        for cut in between_clouds(sample, start) or at_step(sample, start.place):
            if cut.merit > merit_to_beat:
                found.insert(0, cut)
    return found


def _best_of(sample: PopulationSample, cuts: list[LevelCut]) -> LevelCut:
    """Return the cut of most merit. Of those that part alike, take the one with most rewiring."""

    def below(cut: LevelCut) -> Array:
        return sample.marker(cut.place) <= cut.most

    def rewiring(cut: LevelCut) -> float:
        order, columns = np.argsort(~below(cut), kind="stable"), sample.columns(cut.place)
        count = np.array([below(cut).sum()])
        return cut_statistics(sample.scores, order, columns, sample.covariates + 1, count)[PEAK, 0]

    best = max(cuts, key=lambda cut: cut.merit)
    alike = [cut for cut in cuts if abs(agreement(below(cut), below(best))) >= _ALIKE]
    return max(alike, key=rewiring) if len(alike) > 1 else best


def in_valleys(sample: PopulationSample, place: int) -> list[LevelCut]:
    """Return a cut for each valley of a marker. It must be there after any adjustment too."""
    if sample.is_category[place]:
        return []
    marker, rules = sample.marker(place), sample.rules
    column = sample.markers[place]
    count = sample.count if sample.compared[:, column].any() else 0.0  # A pseudotime has none.
    has_floor = sample.has_floor or count > 0
    axis = Axis.of(marker, has_floor=has_floor, noise=sample.noise[column], count=count)
    rows = np.flatnonzero(~np.isnan(axis.values))
    values = axis.values[rows]
    valleys = valleys_of(values, sample.least, rules.depth, axis.finest)
    if valleys and sample.is_adjusted:
        left = sample.residuals(values[:, None], rows)[:, 0]
        again = valleys_of(left, sample.least, rules.depth, axis.finest)
        valleys = [
            valley._replace(p=max(valley.p, other.p))
            for valley in valleys
            for other in again
            if agreement(values <= valley.at, left <= other.at) >= rules.agreement
        ]
    cuts = []
    for valley in valleys:
        most = float(marker[rows][values <= valley.at].max())
        if (marker > most).any():
            # A clear gap counts for twice its merit, and a shallow dip for less than its own.
            merit = 2 * valley.depth * _merit(sample, marker <= most)
            p = min(1.0, valley.p * len(sample.markers))
            cuts.append(LevelCut(merit, place, most, VALLEY, p))
    return cuts


def best_on_grid(sample: PopulationSample, place: int) -> list[LevelCut]:
    """Return a marker's cut of greatest merit, if it can be cut at all."""
    order, ascending = sample.ordered(place)
    if not len(cuts := grid_of_cuts(ascending, sample.least)):
        return []
    sums = np.add.reduceat(sample.levels[order], np.r_[0, cuts]).cumsum(axis=0)[:-1]
    merits = _merits(sample, sums, cuts[:, None])
    return [LevelCut(merits.max(), place, float(ascending[cuts[merits.argmax()] - 1]), CLOUDS)]


def between_clouds(sample: PopulationSample, start: LevelCut) -> list[LevelCut]:
    """Return the cut of the same marker that parts two clouds of the other variables, if any."""
    rules, columns = sample.rules, np.flatnonzero(sample.compared[start.place])
    levels, covariance = sample.levels[:, columns], sample.covariance[np.ix_(columns, columns)]
    if not (variance := covariance.diagonal().mean() if len(columns) else 0):
        return []
    # The covariance is shrunk, the more so the fewer observations there are for each variable.
    ridge = (rules.noise / 2 + 2 * len(columns) / len(levels)) * variance
    precision = np.linalg.inv(covariance + ridge * np.eye(len(columns)))
    sides = low = sample.marker(start.place) <= start.most
    for _ in range(_ROUNDS):
        along = levels @ (precision @ (~low @ levels))
        low = along <= (along[low].mean() + along[~low].mean()) / 2
        if low.all() or not low.any():
            return []
    smaller = int(min(low.sum(), (~low).sum()))
    valleys = valleys_of(along, max(sample.least, smaller) // 2, rules.cloud_depth)
    if not valleys or agreement(low, sides) < rules.agreement:
        return []
    order, ascending = sample.ordered(start.place)
    cuts, low = edges_of(ascending, sample.least), along[order] <= valleys[0].at
    matches = np.cumsum(low - low.mean())[cuts - 1] / np.sqrt(cuts * (len(order) - cuts))
    most = float(ascending[cuts[matches.argmax()] - 1])
    return [] if sample.is_in_noise(start.place, most) else [start._replace(most=most)]


def at_step(sample: PopulationSample, place: int) -> list[LevelCut]:
    """Return a marker's cut at which the others step most, if one steps enough.

    Each variable is regressed on the side of the cut, and on the marker's scores and their square.
    Without the square a bend would pass for a step, as along a skewed factor.
    """
    order, ascending = sample.ordered(place)
    cuts = grid_of_cuts(ascending, sample.least)
    cuts = cuts[~sample.is_in_noise(place, ascending[cuts - 1])]
    if not len(cuts) or not sample.compared[place].any():
        return []
    terms = sample.scores[order][:, sample.given(place)]
    given = np.column_stack([np.ones(len(order)), terms, terms[:, -1] ** 2])
    basis, others = np.linalg.qr(given)[0], sample.censored_scores[order][:, sample.compared[place]]
    sums, fitted = (
        np.add.reduceat(values, np.r_[0, cuts]).cumsum(axis=0)[:-1]
        for values in (others - basis @ (basis.T @ others), basis)
    )
    squares = (cuts - np.square(fitted).sum(axis=1)).clip(1)  # Of each side's indicator's residual.
    # A step counts for less in a variable that is far narrower here than in the whole table.
    variance, added = sample.covariance.diagonal()[sample.compared[place]], sample.rules.noise
    weights = np.sqrt((1 + added) * variance / (variance + added)).clip(max=1)
    steps = np.abs(sums * weights).max(axis=1) / squares
    is_large = steps - _ERRORS / np.sqrt(squares) >= sample.rules.step
    gains = is_large * np.square(sums).sum(axis=1) / squares
    most = float(ascending[cuts[gains.argmax()] - 1])
    cut = LevelCut(_merit(sample, sample.marker(place) <= most), place, most, STEP)
    return [cut] if is_large.any() else []


def agreement(one: Array, other: Array) -> float:
    """Return the correlation between two divisions of observations; 0 if one divides nothing."""
    spread = one.std() * other.std()
    return float(((one & other).mean() - one.mean() * other.mean()) / spread) if spread else 0.0


def _merit(sample: PopulationSample, below: Array) -> float:
    return float(_merits(sample, below @ sample.levels, below.sum()))


def _merits(sample: PopulationSample, sums: Array, counts: Any) -> Array:
    """Return the merit per observation, given the sums of the levels below cuts, and the counts."""
    between = sums**2 / (counts * (len(sample.levels) - counts))
    shares = between / (sample.covariance.diagonal() + sample.rules.noise)
    return -np.log1p(-shares[..., sample.compared.any(axis=0)]).sum(axis=-1) / 2
