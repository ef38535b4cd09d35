"""The opposing test: a pair's correlation is positive in one window and negative in another.

1. Each window has Fisher's ``z = atanh(r) sqrt(n - 3)``.
2. For each sign, the one-sided p-values of all windows are combined by their harmonic mean
   (Wilson 2019). The window with the largest z is that sign's *peak*.
3. `p_opposing` is the greater of the two, since both signs must be there (intersection-union).
4. Fisher's z assumes normal data. So a triple that could be a discovery is checked against the
   observations of each peak. If a z that assumes less is smaller there, every z of that sign
   shrinks by the same factor, and step 2 is repeated. The z of counts needs no such check.

The flag also needs both peaks to reach `min_r`. The question is that of Feigelman, Theis and Marr
2014, who look for a significant region of each sign.
"""

import numpy as np
from scipy.special import ndtr

from mcax.kernels import Array
from mcax.kernels.inference.fisher import PERFECT, likelihood_discount
from mcax.kernels.inference.harmonic_mean import NEGATIVE, POSITIVE, sign_evidence
from mcax.kernels.windows import window_bounds
from mcax.scoring.hypotheses.task_pairs import TaskPairs, WindowStatistics
from mcax.scoring.hypotheses.triple_test import Outcome, TripleTest, candidates
from mcax.scoring.score_options import ScoreOptions


def _run(task: TaskPairs, stats: WindowStatistics, options: ScoreOptions) -> Outcome:
    method = task.correlator.method
    log_p = stats.signs.log_p.max(axis=0)  # Steps 1 to 3.
    chosen = candidates(log_p, options)
    large, apart = np.zeros((2, len(stats.pairs)), bool)
    peaks = stats.r[stats.signs.peak[:, chosen], chosen]
    large[chosen] = (np.abs(peaks) >= options.min_r).all(axis=0)
    if len(chosen) and not method.has_own_p:  # Step 4.
        part = stats.part(chosen)
        discount = _discounts(task, stats, chosen) if method.is_checked else np.ones(peaks.shape)
        checked = sign_evidence(part.transformed, part.dof, part.share, discount)
        log_p[chosen] = checked.log_p.max(axis=0)
        passed = candidates(log_p[chosen], options)
        apart[chosen[passed]] = _signs_apart(task, part.part(passed), discount[:, passed], options)
    return Outcome(log_p, large, {"signs_apart": apart})


def _signs_apart(
    task: TaskPairs, stats: WindowStatistics, discount: Array, options: ScoreOptions
) -> Array:
    """Tell whether some cut has one sign significant below it, and the other above: a reversal."""
    windows, pairs = task.windows, np.arange(len(stats.pairs))
    # 1. Each window's term, weight / p, in the harmonic mean of its sign.
    dof = np.broadcast_to(stats.dof, stats.r.shape)
    r = np.where(np.abs(stats.tested) >= PERFECT, 1 - 1 / np.fmax(dof - 1, 1), np.abs(stats.tested))
    sign = np.where(stats.r < 0, NEGATIVE, POSITIVE)
    z = np.arctanh(r) * np.sqrt(np.fmax(dof - 1, 0)) * discount[sign, pairs]
    weighed = stats.share[:, None] / ndtr(-np.minimum(z, 10))  # Enough for any level, and finite.
    terms = np.where([stats.r >= options.min_r, stats.r <= -options.min_r], weighed, 0.0)
    # 2. Their sums over the windows that lie wholly below, or wholly above, each cut.
    cuts = np.unique(windows.stop)[:, None]
    sums = np.stack([windows.stop <= cuts, windows.start >= cuts])[:, None] @ np.nan_to_num(terms)
    below, above = sums >= 1 / options.candidate_level  # Each is (sign, cut, pair).
    return (below & above[::-1]).any(axis=(0, 1))


def _discounts(task: TaskPairs, stats: WindowStatistics, chosen: Array) -> Array:
    """Return the factor, at most 1, by which each sign's z-scores shrink, as (sign, chosen pair).

    It is the smallest of four z at the peak window, divided by Fisher's z there: the jackknife's,
    Spearman's, the likelihood ratio's and, where few observations carry it, the contributions'.
    """
    peaks = stats.signs.peak[:, chosen]
    influence = task.influence(stats.pairs[chosen], peaks, ranks=True)
    value, error = stats.fisher(peaks, chosen, influence.error)
    start, stop = task.windows.start[peaks], task.windows.stop[peaks]
    few = [task.sparse_z(stats.pairs[chosen], start[[s]], stop[[s]]) for s in (POSITIVE, NEGATIVE)]
    with np.errstate(divide="ignore", invalid="ignore"):
        by_jackknife = np.abs(value) / error / stats.signs.z[:, chosen]
        by_contributions = np.stack(few) / stats.signs.z[:, chosen]
        ratios = [by_jackknife, influence.by_rank, likelihood_discount(value), by_contributions]
    return np.nan_to_num(np.min(ratios, axis=0)).clip(0, 1)


def _describe(task: TaskPairs, stats: WindowStatistics, _: object) -> dict[str, Array]:
    """Return the columns of each sign's peak window."""
    grid, pairs = task.windows.grid, np.arange(len(stats.pairs))
    least, _, greatest = window_bounds(task.ascending, task.windows)
    columns: dict[str, Array] = {}
    for prefix, sign in (("pos", POSITIVE), ("neg", NEGATIVE)):
        peak, exists = stats.signs.peak[sign], stats.signs.z[sign] > 0
        cell = task.windows.widest[peak]
        peak_columns = {
            "lower": grid.low[cell] / grid.resolution,
            "upper": grid.high[cell] / grid.resolution,
            "r": stats.r[peak, pairs],
            "min": least[peak],
            "max": greatest[peak],
        }
        columns |= {f"{prefix}_{k}": np.where(exists, v, np.nan) for k, v in peak_columns.items()}
        n = np.broadcast_to(stats.n, stats.r.shape)[peak, pairs]
        columns[f"{prefix}_n"] = np.where(exists, n, 0)
    return columns


TEST = TripleTest("opposing", "opposing", _describe, on_windows=_run, notes={"signs_apart": False})
