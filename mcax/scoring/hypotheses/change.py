"""The change test: a pair's correlation differs somewhere along the sorting variable.

1. Each window at an end of the order is compared with every window of its width that holds other
   observations: ``z = (atanh(r1) - atanh(r2)) / sqrt(s / (n1 - 3) + s / (n2 - 3))``.
   The *spread* s is 1 for normal data, and more for a pair that is skewed or sparse. It comes from
   the observations' contributions (`mcax.kernels.inference.contributions`).
2. The two-sided p-values of these contrasts are combined by their harmonic mean.
3. A triple that could be a discovery is checked against the observations of its strongest
   contrast. If a z that assumes less is smaller there, every z shrinks by the same factor.

Step 1 is Fisher's test of two correlations, and step 2 is Wilson's (2019). Step 3 is mcax's own.

The windows of counts are already free of the genes' own means and spreads. For them this is the
same question as the rewiring test's, and it gets that test's p-value.
"""

import numpy as np

from mcax.kernels import Array
from mcax.kernels.inference.fisher import likelihood_discount
from mcax.kernels.inference.harmonic_mean import Evidence, change_evidence
from mcax.kernels.windows import Windows
from mcax.scoring.hypotheses.task_pairs import TaskPairs, WindowStatistics
from mcax.scoring.hypotheses.triple_test import Outcome, TripleTest, candidates
from mcax.scoring.score_options import ScoreOptions

_SPLIT_COLUMNS = ("split", "split_value", "r_below", "r_above")
# The least observations in the windows that give a local correlation. Wider ones would be less
# noisy, but would mix the two sides of a cut.
_NARROW = 10


def _run(task: TaskPairs, stats: WindowStatistics, options: ScoreOptions) -> Outcome:
    large = np.ones(len(stats.pairs), bool)  # This flag asks for no least effect.
    if task.correlator.method.has_own_p:  # They say nothing of how windows differ from each other.
        return Outcome(np.full(len(stats.pairs), np.nan), large)
    if task.correlator.method.from_counts:
        has_test = task.variables.ranges is not None
        log_p = task.latent_drift.log_p[stats.pairs] if has_test else np.zeros(len(stats.pairs))
        return Outcome(log_p, large)
    spread = task.spreads(stats.pairs)
    evidence = change_evidence(stats.transformed, stats.dof, task.contrasts, 1 / np.sqrt(spread))
    chosen = candidates(evidence.log_p, options)
    if len(chosen):
        part = stats.part(chosen)
        discount = _discounts(task, stats, evidence, chosen, spread[chosen])
        checked = change_evidence(part.transformed, part.dof, task.contrasts, discount)
        evidence.log_p[chosen] = checked.log_p
    return Outcome(evidence.log_p, large)


def _discounts(
    task: TaskPairs, stats: WindowStatistics, evidence: Evidence, chosen: Array, spread: Array
) -> Array:
    """Return the factor, at most 1, by which each chosen pair's z-scores shrink.

    It is the smallest of three z at the strongest contrast, divided by Fisher's z there: the
    likelihood ratio's with the spread, the jackknife's and, where few observations carry it, the
    contributions'.
    """
    pairs, peak = stats.pairs[chosen], evidence.peak[chosen]
    windows = np.stack([task.contrasts.lower[peak], task.contrasts.upper[peak]])
    error = task.influence(pairs, windows, ranks=False).error
    (lower, upper), errors = stats.fisher(windows, chosen, error)
    sparse_z = task.sparse_z(pairs, task.windows.start[windows], task.windows.stop[windows])
    with np.errstate(divide="ignore", invalid="ignore"):
        robust_z = np.minimum(np.abs(lower - upper) / np.hypot(*errors), sparse_z)
        by_likelihood = likelihood_discount((lower - upper) / 2) / np.sqrt(spread)
        return np.nan_to_num(np.minimum(robust_z / evidence.z[chosen], by_likelihood)).clip(0, 1)


def _best_split(task: TaskPairs, stats: WindowStatistics, _: object) -> dict[str, Array]:
    """Return the cut in two at which each pair's correlation differs most, and r on each side.

    It is the window edge with the largest Fisher's z between the observations up to it and all
    those above. Counts take the cut that their own test finds best.
    """
    from_counts = task.correlator.method.from_counts
    sides = None if from_counts else task.sides(stats)
    if from_counts and task.variables.ranges:
        best = task.latent_drift.cut[stats.pairs]
        cut, exists = task.variables.ranges.cuts[best.clip(1)], best > 0
        r = task.range_and_rest(stats.pairs, np.zeros_like(cut), cut)[0]
    elif sides is not None:
        # Two groups that differ in their means correlate when pooled, which would pull the cut into
        # one of them. So a difference counts only as far as the narrow windows on each side show it
        # too, though always for a quarter, since those are noisy.
        with np.errstate(divide="ignore", invalid="ignore"):
            pooled = _finite_atanh(sides.tested[0]) - _finite_atanh(sides.tested[1])
            local = _local_difference(stats, task.windows, task.cuts) * np.sign(pooled)
            error = np.sqrt((1 / (sides.dof - 1)).sum(axis=0))
            z = np.fmin(np.abs(pooled), np.maximum(local, np.abs(pooled) / 4)) / error
        best, pairs = np.nan_to_num(z, nan=-1).argmax(axis=0), np.arange(len(stats.pairs))
        cut, exists = task.cuts[best], ~np.isnan(z[best, pairs])
        r = sides.r[:, best, pairs]
    else:
        return {name: np.full(len(stats.pairs), np.nan) for name in _SPLIT_COLUMNS}
    values = (cut / len(task.ascending), task.ascending[cut - 1], r[0], r[1])
    return {k: np.where(exists, v, np.nan) for k, v in zip(_SPLIT_COLUMNS, values, strict=True)}


def _local_difference(stats: WindowStatistics, windows: Windows, cuts: Array) -> Array:
    """Return, as (cut, pair), the mean atanh(r) of the narrow windows below, less those above."""
    grid = windows.grid
    width = grid.high - grid.low
    enough = width * windows.stop.max() >= _NARROW * grid.resolution
    narrow = np.unique(windows.of_cell[width == width[enough].min(initial=grid.resolution)])
    r = stats.tested[narrow]
    # Inverse variances, so that each side's mean is the weighted sum over the sum of weights.
    weight = np.where(np.isnan(r), 0, np.fmax(stats.dof[narrow] - 1, 0))
    terms = np.stack([np.nan_to_num(_finite_atanh(r)) * weight, weight])
    # Windows are closed at both ends, so the first one above a cut may hold the last row below it.
    sums = np.zeros((2, len(narrow) + 1, r.shape[1]))
    sums[:, 1:] = np.cumsum(terms, axis=1)
    below = sums[:, windows.stop[narrow].searchsorted(cuts, "right")]
    above = sums[:, -1:] - sums[:, windows.start[narrow].searchsorted(cuts - 1)]
    return below[0] / below[1] - above[0] / above[1]


def _finite_atanh(r: Array) -> Array:
    return np.arctanh(r.clip(-0.999, 0.999))


TEST = TripleTest("change", "changing", _best_split, on_windows=_run)
