"""Does the relation of x and y change, beyond what their own means and spreads do?

Two genes that both follow the sorting variable correlate more in a wide window than in a narrow
one. That changes the plot, and can even oppose the signs, with no change in how the genes are tied.

1. Take each variable's local mean and spread out (`mcax.kernels.inference.local`).
2. Work out each observation's contribution to the correlation, ``u = x y - r (x^2 + y^2) / 2``.
3. Test whether u differs along the order: by smooth trends, and in each of some two hundred ranges
   against the rest (`mcax.kernels.inference.rewiring_statistic`).

The trends extend liquid association, and the ranges are a fluctuation test.
The flag also needs the correlation in the best range to differ by `min_r`.
Counts have their own steps 1 and 2, in `mcax.kernels.counts`.
"""

from collections.abc import Iterator, Mapping

import numpy as np

from mcax.kernels import Array
from mcax.kernels.inference.contributions import Columns
from mcax.kernels.inference.ranges import Ranges
from mcax.kernels.inference.rewiring_statistic import Drift, drift_of
from mcax.scoring.hypotheses.task_pairs import TaskPairs, WindowStatistics
from mcax.scoring.hypotheses.triple_test import Outcome, TripleTest
from mcax.scoring.score_options import ScoreOptions

_NOTES = dict.fromkeys(["rewiring_min", "rewiring_max", "difference"], np.nan)


def _run(task: TaskPairs, options: ScoreOptions) -> Iterator[tuple[Array, Outcome]]:
    count, correlator = len(task.first), task.correlator
    if correlator.method.has_own_p:  # A function has no contributions.
        yield np.arange(count), Outcome(np.full(count, np.nan), np.zeros(count, bool))
        return
    if (ranges := task.variables.ranges) is None:
        return
    ascending = task.variables.along[correlator.sample.order]
    least, most = ascending[ranges.cuts[ranges.low]], ascending[ranges.cuts[ranges.high] - 1]
    for pairs, found in _drifts(task, ranges, options.candidate_level):
        located = found.peak >= 0
        own = least[found.peak], most[found.peak], found.difference
        notes = (np.where(located, values, np.nan) for values in own)
        large = located & (np.abs(found.difference) >= options.min_r)
        yield pairs, Outcome(found.log_p, large, dict(zip(_NOTES, notes, strict=True)))


def _drifts(task: TaskPairs, ranges: Ranges, level: float) -> Iterator[tuple[Array, Drift]]:
    """Yield some pairs with their tests. Those up to `level` have the range that differs most."""
    if task.correlator.method.from_counts:
        pairs = np.flatnonzero(task.latent_drift.log_p)
        log_p, peak, difference, _ = (own[pairs] for own in task.latent_drift)
        yield pairs, Drift(log_p, np.where(log_p <= np.log(level), peak, -1), difference)
        return
    for pairs, columns, *places in task.sieved(task.defined_pairs(), task.levels.get("rewiring")):
        assert isinstance(columns, Columns)
        yield pairs, drift_of(columns, ranges, places[0], places[1], level)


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


TEST = TripleTest("rewiring", "rewired", _describe, on_observations=_run, notes=_NOTES)
