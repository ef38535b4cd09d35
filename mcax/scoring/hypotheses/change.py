"""Does the correlation differ anywhere along the sorting variable?

1. Each window at an end of the order is compared with every window of its width that holds other
   observations: ``z = (atanh(r1) - atanh(r2)) / sqrt(s / (n1 - 3) + s / (n2 - 3))``.
   The *spread* s is 1 for normal data, and more for a pair that is skewed or sparse. It comes from
   the observations' contributions (`mcax.kernels.inference.contributions`).
2. The two-sided p-values of these contrasts are combined by their harmonic mean.
3. A triple that could be a discovery is checked against the observations of its strongest
   contrast. If a more careful z is smaller there, every z shrinks by the same factor.

The windows of counts are already free of the genes' own means and spreads. For them this is the
same question as the rewiring test's, and it gets that test's p-value.
"""

import numpy as np

from mcax.kernels import Array
from mcax.kernels.inference.fisher import likelihood_discount
from mcax.kernels.inference.harmonic_mean import (
    Evidence,
    change_evidence,
)
from mcax.scoring.hypotheses.best_split import split_columns
from mcax.scoring.hypotheses.task_pairs import TaskPairs, WindowStatistics
from mcax.scoring.hypotheses.triple_test import Outcome, TripleTest, candidates
from mcax.scoring.score_options import ScoreOptions


def _run(task: TaskPairs, stats: WindowStatistics, options: ScoreOptions) -> Outcome:
    everywhere = np.ones(len(stats.pairs), bool)
    if task.correlator.method.has_own_p:  # They say nothing of how windows differ from each other.
        return Outcome(np.full(len(stats.pairs), np.nan), everywhere)
    if task.correlator.method.from_counts:
        has_test = task.variables.ranges is not None
        log_p = task.latent_drift.log_p[stats.pairs] if has_test else np.zeros(len(stats.pairs))
        return Outcome(log_p, everywhere)
    spread = task.spreads(stats.pairs)
    found = change_evidence(stats.transformed, stats.dof, task.contrasts, 1 / np.sqrt(spread))
    if len(chosen := candidates(found.log_p, options)):
        part, discount = stats.part(chosen), _discounts(task, stats, found, chosen, spread[chosen])
        found.log_p[chosen] = change_evidence(
            part.transformed, part.dof, task.contrasts, discount
        ).log_p
    return Outcome(found.log_p, everywhere)


def _discounts(
    task: TaskPairs, stats: WindowStatistics, found: Evidence, chosen: Array, spread: Array
) -> Array:
    """Return the factor, at most 1, by which each chosen pair's z-scores shrink.

    It is the smallest of three z at the strongest contrast, divided by Fisher's z there: the
    likelihood ratio's with the spread, the jackknife's and, where few observations carry it, the
    contributions'.
    """
    pairs, peak = stats.pairs[chosen], found.peak[chosen]
    windows = np.stack([task.contrasts.lower[peak], task.contrasts.upper[peak]])
    error = task.influence(pairs, windows, ranks=False).error
    (lower, upper), errors = stats.fisher(windows, chosen, error)
    few = task.sparse_z(pairs, task.windows.start[windows], task.windows.stop[windows])
    with np.errstate(divide="ignore", invalid="ignore"):
        careful = np.minimum(np.abs(lower - upper) / np.hypot(*errors), few)
        by_likelihood = likelihood_discount((lower - upper) / 2) / np.sqrt(spread)
        return np.nan_to_num(np.minimum(careful / found.z[chosen], by_likelihood)).clip(0, 1)


def _describe(task: TaskPairs, stats: WindowStatistics, *_: object) -> dict[str, Array]:
    return split_columns(task, stats)


TEST = TripleTest("change", "changing", _describe, on_windows=_run)
