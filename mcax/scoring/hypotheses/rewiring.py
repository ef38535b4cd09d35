"""The rewiring test: the relation of x and y changes, beyond what their means and spreads do.

Two genes that both follow the sorting variable correlate more in a wide window than in a narrow
one. That changes the plot, and can even oppose the signs, with no change in how the genes are tied.

1. Take each variable's local mean and spread out (`mcax.kernels.inference.local`).
2. Work out each observation's contribution to the correlation, ``u = x y - r (x^2 + y^2) / 2``.
3. Test whether u differs along the order: by smooth trends, and in each of some two hundred ranges
   against the rest (`mcax.kernels.inference.rewiring_statistic`).

The trends extend liquid association, and the ranges are a fluctuation test.
The combination is mcax's own. In a huge run, `mcax.kernels.inference.rewiring_screening` first
drops the pairs that cannot reach the screening threshold.

The flag also needs the correlation in the best range to differ by `min_r`.
Counts have their own steps 1 and 2, in `mcax.kernels.counts`.
"""

from collections.abc import Iterator, Mapping

import numpy as np

from mcax.kernels import Array
from mcax.kernels.inference.contributions import Columns
from mcax.kernels.inference.ranges import Ranges
from mcax.kernels.inference.rewiring_statistic import Rewiring, rewiring_of
from mcax.scoring.hypotheses.task_pairs import TaskPairs, WindowStatistics
from mcax.scoring.hypotheses.triple_test import Outcome, Outcomes, TripleTest
from mcax.scoring.score_options import ScoreOptions

_NOTES = dict.fromkeys(["rewiring_min", "rewiring_max", "difference"], np.nan)


def _run(task: TaskPairs, options: ScoreOptions) -> Outcomes:
    count, correlator = len(task.first), task.correlator
    if correlator.method.has_own_p:  # A function has no contributions.
        yield np.arange(count), Outcome(np.full(count, np.nan), np.zeros(count, bool))
        return
    ranges = task.variables.ranges
    if ranges is None:  # Too few distinct sorting values: every pair keeps p = 1.
        return
    # Each range in the sorting variable's units.
    ascending = task.variables.along[correlator.sample.order]
    low, high = ascending[ranges.cuts[ranges.low]], ascending[ranges.cuts[ranges.high] - 1]
    for pairs, (log_p, peak, difference) in _test_pairs(task, ranges, options.candidate_level):
        located = peak >= 0
        notes = {"rewiring_min": low[peak], "rewiring_max": high[peak], "difference": difference}
        notes = {name: np.where(located, values, np.nan) for name, values in notes.items()}
        yield pairs, Outcome(log_p, located & (np.abs(difference) >= options.min_r), notes)


def _test_pairs(task: TaskPairs, ranges: Ranges, level: float) -> Iterator[tuple[Array, Rewiring]]:
    """Yield some pairs with their tests. Those with p up to `level` get their best range."""
    if task.correlator.method.from_counts:
        latent = task.latent_drift
        pairs = np.flatnonzero(latent.log_p)
        peak = np.where(latent.log_p <= np.log(level), latent.peak, -1)
        yield pairs, Rewiring(latent.log_p[pairs], peak[pairs], latent.difference[pairs])
        return
    threshold = task.thresholds.get("rewiring")
    for pairs, columns, first, second in task.rewiring_survivors(task.defined_pairs(), threshold):
        assert isinstance(columns, Columns)
        yield pairs, rewiring_of(columns, ranges, first, second, level)


def _describe(
    task: TaskPairs, stats: WindowStatistics, rows: Mapping[str, Array]
) -> dict[str, Array]:
    """Return the plain correlations inside and outside each pair's range, as a user would find."""
    columns = {name: np.full(len(stats.pairs), np.nan) for name in ("r_inside", "r_outside")}
    columns["n_inside"] = np.zeros(len(stats.pairs), np.int64)
    located = np.flatnonzero(~np.isnan(rows["rewiring_min"]))
    if len(located):
        start = task.ascending.searchsorted(rows["rewiring_min"][located])
        stop = task.ascending.searchsorted(rows["rewiring_max"][located], "right")
        r, n = task.range_and_rest(stats.pairs[located], start, stop)
        columns["r_inside"][located], columns["r_outside"][located] = r
        columns["n_inside"][located] = n[0]
    return columns


TEST = TripleTest("rewiring", "rewired", _describe, on_observations=_run, notes=_NOTES)
