"""Cuts between populations at different levels. There are three reasons for one.

1. A *valley* in the marker's kernel density: see `valleys`.
2. Two *clouds* of the other variables, for a marker that parts two types without a valley, as one
   noisy gene does in scRNA-seq. Starting from the cut's sides, Fisher's linear discriminant is
   fitted and the observations are reassigned, a few times. The discriminant must have a valley,
   which one population has not, however correlated it is.
3. A *step* in another variable's mean, beyond its smooth trend along the marker: a regression
   discontinuity. So CD127 sets regulatory T cells off from the tail of CD25.

They compete by *merit*: the normal log likelihood that each observation gains if the sides have
their own means. With each variable's variance `between` the sides and in `total`, on the `Scale`
of the whole table::

    merit = -1/2 * sum(log(1 - between / (total + Rules.noise)))

The parts are standard methods. Their combination is mcax's own.
"""

from typing import Any

import numpy as np

from mcax.gates.population_sample import Cut, PopulationSample, all_cuts, grid_of_cuts
from mcax.gates.valleys import valleys_of, without_instrument_modes
from mcax.kernels import Array
from mcax.kernels.cuts import PEAK

VALLEY, CLOUDS, STEP = "valley", "clouds", "step"

_DISCRIMINANT_ROUNDS = 6  # A judgement: more cost time, and may drift from the marker's sides.
_INTERCHANGEABLE = 0.97  # The phi of two cuts that disagree on 1.5% of two equal populations.
_STEP_MARGIN = 3  # Standard errors that are taken off a step, since it is the largest of many.


def level_cuts(sample: PopulationSample, level: float) -> list[Cut]:
    """Return the cuts to try, best first. Only the last can be a valley, with p up to `level`.

    The others have more merit, but have yet to pass the copula test.
    """
    markers = sample.panel.markers
    valleys = [cut for marker in markers for cut in valley_cuts(sample, marker) if cut.p <= level]
    cuts = [_best_valley(sample, valleys)] if valleys else []
    starts = [cut for marker in markers for cut in best_grid_cut(sample, marker)]
    for start in sorted(starts, key=lambda cut: cut.merit)[::-1]:  # Of equals, the later first.
        merit_to_beat = cuts[0].merit if cuts else -np.inf
        if start.merit <= merit_to_beat:  # No cut of this marker, or of a later one, has more.
            break
        for cut in cloud_cut(sample, start) or step_cut(sample, start.marker, sample.rules.step):
            if cut.merit > merit_to_beat:
                cuts.insert(0, cut)
    return cuts


def _best_valley(sample: PopulationSample, cuts: list[Cut]) -> Cut:
    """Return the cut of most merit. Among interchangeable ones, the strongest rewiring decides."""

    def is_below(cut: Cut) -> Array:
        return sample.raw[:, cut.marker] <= cut.value

    def rewiring(cut: Cut) -> float:
        order = np.argsort(~is_below(cut), kind="stable")
        n_below = np.array([is_below(cut).sum()])
        return sample.statistics(sample.scores, cut.marker, order, n_below)[PEAK, 0]

    best = max(cuts, key=lambda cut: cut.merit)
    alike = [cut for cut in cuts if abs(phi(is_below(cut), is_below(best))) >= _INTERCHANGEABLE]
    return max(alike, key=rewiring) if len(alike) > 1 else best


def valley_cuts(sample: PopulationSample, marker: int) -> list[Cut]:
    """Return a cut for each valley of a marker, with p corrected for the number of markers."""
    panel, rules, raw = sample.panel, sample.rules, sample.raw[:, marker]
    if panel.markers[marker].categories:
        return []
    count_size = sample.count_size if panel.is_variable[marker] else 0.0  # A pseudotime has none.
    is_censored = panel.is_censored or count_size > 0
    smoothed, min_bandwidth = without_instrument_modes(
        raw, is_censored=is_censored, noise=sample.noise[marker], count_size=count_size
    )
    rows = np.flatnonzero(~np.isnan(smoothed))
    values = smoothed[rows]
    valleys = valleys_of(values, sample.min_side, rules.depth, min_bandwidth)
    if valleys and sample.is_adjusted:
        # Batches make modes too, so the residuals must have a valley between the same cells.
        residuals = sample.residuals(values[:, None], rows)[:, 0]
        adjusted_valleys = valleys_of(residuals, sample.min_side, rules.depth, min_bandwidth)
        valleys = [
            valley._replace(p=max(valley.p, adjusted.p))
            for valley in valleys
            for adjusted in adjusted_valleys
            if phi(values <= valley.position, residuals <= adjusted.position) >= rules.agreement
        ]
    cuts = []
    for valley in valleys:
        value = float(raw[rows][values <= valley.position].max())
        if (raw > value).any():
            # A clear gap counts for twice its merit, and a shallow dip for less than its own.
            merit = 2 * valley.depth * _merit(sample, raw <= value)
            cuts.append(Cut(marker, value, VALLEY, merit, min(1.0, valley.p * len(panel.markers))))
    return cuts


def best_grid_cut(sample: PopulationSample, marker: int) -> list[Cut]:
    """Return a marker's cut of most merit, where `cloud_cut` starts; none if it cannot be cut."""
    order, ascending = sample.ordered(marker)
    n_below = grid_of_cuts(ascending, sample.min_side)
    if not len(n_below):
        return []
    merits = _merits(sample, _sums_below(sample.levels[order], n_below), n_below[:, None])
    return [Cut(marker, float(ascending[n_below[merits.argmax()] - 1]), CLOUDS, merits.max())]


def cloud_cut(sample: PopulationSample, start: Cut) -> list[Cut]:
    """Return the cut of the same marker that best parts two clouds of the others, or none."""
    rules, columns = sample.rules, np.flatnonzero(sample.panel.compared[start.marker])
    levels, covariance = sample.levels[:, columns], sample.covariance[np.ix_(columns, columns)]
    if not covariance.diagonal().any():
        return []

    # 1. Fit Fisher's discriminant. The ridge grows as the observations for each variable get fewer.
    ridge = (rules.noise / 2 + 2 * len(columns) / len(levels)) * covariance.diagonal().mean()
    precision = np.linalg.inv(covariance + ridge * np.eye(len(columns)))
    is_low = is_below = sample.raw[:, start.marker] <= start.value
    for _ in range(_DISCRIMINANT_ROUNDS):
        # The levels are centred, so one side's sum points along the difference of the means.
        discriminant = levels @ (precision @ (~is_low @ levels))
        is_low = discriminant <= (discriminant[is_low].mean() + discriminant[~is_low].mean()) / 2
        if is_low.all() or not is_low.any():
            return []

    # 2. It needs a valley, and clouds that are still the marker's sides.
    n_smaller = int(min(is_low.sum(), (~is_low).sum()))
    valleys = valleys_of(discriminant, max(sample.min_side, n_smaller) // 2, rules.cloud_depth)
    if not valleys or phi(is_low, is_below) < rules.agreement:
        return []

    # 3. Move the cut to where its phi with the clouds is greatest. Constant factors are left out.
    order, ascending = sample.ordered(start.marker)
    n_below = all_cuts(ascending, sample.min_side)
    is_low = discriminant[order] <= valleys[0].position
    covariances = np.cumsum(is_low - is_low.mean())[n_below - 1]
    phis = covariances / np.sqrt(n_below * (len(order) - n_below))
    value = float(ascending[n_below[phis.argmax()] - 1])
    return [] if sample.is_in_noise(start.marker, value) else [start._replace(value=value)]


def step_cut(sample: PopulationSample, marker: int, min_step: float) -> list[Cut]:
    """Return a marker's cut with the greatest regression discontinuity; none if all are small.

    Each variable is regressed on the side of the cut, the covariates, and the marker's scores and
    their square. Without the square a bend would pass for a step, as along a skewed factor.
    """
    order, ascending = sample.ordered(marker)
    is_compared = sample.panel.compared[marker]
    n_below = grid_of_cuts(ascending, sample.min_side)
    n_below = n_below[~sample.is_in_noise(marker, ascending[n_below - 1])]
    if not len(n_below) or not is_compared.any():
        return []

    # Take the trend out of the variables and of each cut's indicator (Frisch-Waugh-Lovell). A step
    # is then the product of the two residuals, over the indicator's sum of squares.
    terms = sample.scores[order][:, sample.regressors(marker)]
    trend, _ = np.linalg.qr(np.column_stack([np.ones(len(order)), terms, terms[:, -1] ** 2]))
    responses = sample.censored_scores[order][:, is_compared]
    products = _sums_below(responses - trend @ (trend.T @ responses), n_below)
    squares = (n_below - np.square(_sums_below(trend, n_below)).sum(axis=1)).clip(1)

    # A step counts for less in a variable that is far narrower here than in the whole table.
    variance, noise = sample.covariance.diagonal()[is_compared], sample.rules.noise
    weights = np.sqrt((1 + noise) * variance / (variance + noise)).clip(max=1)
    steps = np.abs(products * weights).max(axis=1) / squares
    is_large = steps - _STEP_MARGIN / np.sqrt(squares) >= min_step
    if not is_large.any():
        return []
    explained = np.where(is_large, np.square(products).sum(axis=1) / squares, 0)
    value = float(ascending[n_below[explained.argmax()] - 1])
    return [Cut(marker, value, STEP, _merit(sample, sample.raw[:, marker] <= value))]


def phi(first: Array, second: Array) -> float:
    """Return the phi coefficient: the correlation of two boolean arrays. 0 if one is constant."""
    covariance = (first & second).mean() - first.mean() * second.mean()
    spread = first.std() * second.std()
    return float(covariance / spread) if spread else 0.0


def _sums_below(values: Array, n_below: Array) -> Array:
    """Return the (cut, column) sums of sorted (observation, column) values below each cut."""
    return np.add.reduceat(values, np.r_[0, n_below]).cumsum(axis=0)[:-1]


def _merit(sample: PopulationSample, is_below: Array) -> float:
    return float(_merits(sample, is_below @ sample.levels, is_below.sum()))


def _merits(sample: PopulationSample, sums_below: Array, n_below: Any) -> Array:
    """Return the merit of one cut or of several, given the sums of the levels below each."""
    between = sums_below**2 / (n_below * (len(sample.levels) - n_below))
    shares = between / (sample.covariance.diagonal() + sample.rules.noise)
    return -np.log1p(-shares[..., sample.panel.is_variable]).sum(axis=-1) / 2
