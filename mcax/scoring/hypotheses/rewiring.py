"""Does the relation of x and y change, beyond what their own means and spreads do?

Two genes that both follow the sorting variable correlate more in a wide window than in a narrow
one. That changes the plot, and can even oppose the signs, with no change in how the genes are tied.

1. Take each variable's local mean and spread out (`mcax.kernels.inference.local`).
2. Work out each observation's contribution to the correlation, ``u = x y - r (x^2 + y^2) / 2``.
3. Test whether u differs along the order: by smooth trends, and in each of some two hundred ranges
   against the rest (`mcax.kernels.inference.drift`).

The trends extend liquid association (Li 2002), and the ranges are a fluctuation test (Zeileis and
Hornik 2007). The flag also needs the correlation in the best range to differ by `min_r`.
Counts have their own steps 1 and 2, in `mcax.kernels.counts`.
"""

from collections.abc import Mapping

import numpy as np

from mcax.kernels import Array
from mcax.kernels.inference.drift import Drift, drift_of
from mcax.kernels.inference.drift_screen import may_drift
from mcax.scoring.hypotheses.interface import Outcome, TripleTest
from mcax.scoring.hypotheses.task import TaskPairs, WindowStatistics
from mcax.scoring.options import ScoreOptions

_BOUNDS = {"rewiring_min": float, "rewiring_max": float}


def _run(task: TaskPairs, options: ScoreOptions, screened: bool) -> Outcome:
    count, correlator = len(task.first), task.correlator
    log_p, large = np.zeros(count), np.zeros(count, bool)
    bounds = {name: np.full(count, np.nan) for name in _BOUNDS}
    if correlator.method.has_own_p:  # A function has no contributions.
        return Outcome(log_p + np.nan, large, bounds)
    if (ranges := task.variables.ranges) is None:
        return Outcome(log_p, large, bounds)
    ascending, level = task.variables.along[correlator.sample.order], options.candidate_level
    if correlator.method.from_counts:
        pairs, latent = np.arange(count), task.latent_drift
        is_candidate = latent.log_p <= np.log(level)
        found = Drift(latent.log_p, np.where(is_candidate, latent.peak, -1), latent.difference)
    else:
        pairs, columns = task.defined_pairs(), task.variables.local
        if screened:
            pairs = pairs[may_drift(columns, ranges, task.first[pairs], task.second[pairs], level)]
        found = drift_of(columns, ranges, task.first[pairs], task.second[pairs], level)
    log_p[pairs], large[pairs] = found.log_p, np.abs(found.difference) >= options.min_r
    located, peak = pairs[found.peak >= 0], found.peak[found.peak >= 0]
    bounds["rewiring_min"][located] = ascending[ranges.cuts[ranges.low[peak]]]
    bounds["rewiring_max"][located] = ascending[ranges.cuts[ranges.high[peak]] - 1]
    return Outcome(log_p, large & ~np.isnan(bounds["rewiring_min"]), bounds)


def _describe(
    task: TaskPairs, stats: WindowStatistics, notes: Mapping[str, Array], _: ScoreOptions
) -> dict[str, Array]:
    """Return the plain correlations inside and outside each pair's range, as a user would find."""
    columns = {name: np.full(len(stats.pairs), np.nan) for name in ("r_inside", "r_outside")}
    columns["n_inside"] = np.zeros(len(stats.pairs), np.int64)
    if not len(located := np.flatnonzero(~np.isnan(notes["rewiring_min"]))):
        return columns
    start = task.ascending.searchsorted(notes["rewiring_min"][located])
    stop = task.ascending.searchsorted(notes["rewiring_max"][located], "right")
    r, n = task.range_and_rest(stats.pairs[located], start, stop)
    columns["r_inside"][located], columns["r_outside"][located] = r
    columns["n_inside"][located] = n[0]
    return columns


TEST = TripleTest("rewiring", "rewired", _describe, on_observations=_run, notes=_BOUNDS)
