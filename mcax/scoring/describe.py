"""The columns that describe a triple's plot: its regions, a robust sign, and an outlier."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from mcax.errors import InputError
from mcax.kernels import Array
from mcax.kernels.inference.harmonic_mean import NEGATIVE, POSITIVE
from mcax.kernels.inference.regions import largest_regions
from mcax.kernels.inference.t_test import critical_r, p_value
from mcax.kernels.windows import Windows, members_of
from mcax.scoring.hypotheses.task_pairs import TaskPairs, WindowStatistics
from mcax.scoring.score_options import ScoreOptions

# Both are conventions of the patterns in docs/scores.md, and no p-value depends on them.
_OUTLIER_SHARE = 0.5  # An outlier carries at least this share of its window's jackknife variance.
_ROBUST_AREA = 0.5  # A robust sign covers at least this share of the triangle.


def describe(task: TaskPairs, stats: WindowStatistics, options: ScoreOptions) -> dict[str, Array]:
    """Return, as (pair,) arrays, the columns that belong to no one test."""
    windows, critical = task.windows, _critical_r(stats, options.level)
    signs = (stats.tested > critical).view(np.int8) - (stats.tested < -critical).view(np.int8)
    # The grid's first cell is the whole population.
    areas, whole = largest_regions(signs, windows), windows.of_cell[0]
    sign = signs[whole]
    widespread = np.where(sign > 0, areas[POSITIVE], areas[NEGATIVE]) >= _ROBUST_AREA
    return {
        "r_all": stats.r[whole],
        "area_pos": areas[POSITIVE],
        "area_neg": areas[NEGATIVE],
        "robust": _holds_in_both_halves(task, stats, sign * widespread, options.level),
        "outlier": _outliers(task, stats, sign, critical, options.level),
    }


def groups_agreeing(task: TaskPairs, pairs: Array, columns: Mapping[str, Array]) -> Array:
    """Return the share of all groups whose own r differs as the pooled r does, for some pairs.

    The difference is between a pair's rewiring range and the rest or, if its `columns` have no
    such range, between the two sides of its cut.
    """
    groups = task.variables.groups
    assert groups is not None
    located = ~np.isnan(columns["rewiring_min"])
    pooled = np.where(
        located, columns["r_inside"] - columns["r_outside"], columns["r_below"] - columns["r_above"]
    )
    known = np.flatnonzero(~np.isnan(pooled))
    shares = np.where(np.isnan(pooled), np.nan, 0.0)
    if len(known):
        low = np.where(located, columns["rewiring_min"], -np.inf)[known]
        high = np.where(located, columns["rewiring_max"], columns["split_value"])[known]
        start, stop = task.ascending.searchsorted(low), task.ascending.searchsorted(high, "right")
        for rows in filter(len, members_of(groups[task.correlator.whole.order])):
            (inside, outside), _ = task.range_and_rest(pairs[known], start, stop, rows)
            shares[known] += (inside - outside) * pooled[known] > 0  # An undefined r disagrees.
    return shares / (groups.max() + 1)


def rank_values(function: Callable[..., Any], stats: WindowStatistics, windows: Windows) -> Array:
    """Return the user's function of each triple's (alpha, beta) arrays r, p and n."""
    p = p_value(stats.tested, stats.dof) if stats.p is None else stats.p
    n = np.broadcast_to(stats.n, stats.r.shape)
    r, p = windows.laid_out(stats.r.T, np.nan), windows.laid_out(p.T, np.nan)
    n = windows.laid_out(n.T, 0)
    values = np.empty(len(stats.pairs))
    for pair in range(len(values)):
        value = function(r[pair], p[pair], n[pair])
        if np.ndim(value) or np.asarray(value).dtype.kind not in "biuf":
            raise InputError(f"rank_by must return one number, not {str(value)[:60]!r}.")
        values[pair] = value
    return values


def _critical_r(stats: WindowStatistics, level: float) -> Array:
    """Return the size of `stats.tested` beyond which a window is significant, as (window, pair)."""
    if stats.p is not None:
        return np.where(stats.p < level, 0.0, np.inf)
    # Student's quantile is slow, and few degrees of freedom are distinct.
    codes, distinct = pd.factorize(stats.dof.ravel(), use_na_sentinel=False)
    return critical_r(distinct, level)[codes].reshape(stats.dof.shape)


def _holds_in_both_halves(
    task: TaskPairs, stats: WindowStatistics, sign: Array, level: float
) -> Array:
    """Tell whether each pair's `sign`, unless 0, is significant on both sides of the middle cut.

    With ties that cut can be far from the middle. The two sides never share an observation.
    """
    holds, rows = np.zeros(len(sign), bool), len(task.ascending)
    if not (len(task.cuts) and sign.any()):
        return holds
    middle = np.abs(2 * task.cuts - rows).argmin()
    cut, windows = task.cuts[middle], task.windows
    sides = task.sides(stats)
    if sides is None:  # A function's p-values are known for windows only: take the nearest two.
        below = np.flatnonzero((windows.start == 0) & (windows.stop <= cut + 1))[-1:]
        above = np.flatnonzero((windows.stop == rows) & (windows.start >= cut - 1))[:1]
        both = np.concatenate([below, above])
        passes = stats.tested[both] * sign > _critical_r(stats, level)[both]
        return passes.all(axis=0) & (len(both) == 2)
    passes = sides.tested[:, middle] * sign > critical_r(sides.dof[:, middle], level)
    holds = passes.all(axis=0) & (sign != 0)
    if not task.correlator.method.is_checked:
        return holds

    # On each side, more than a few observations must carry the correlation.
    pairs, least_z = stats.pairs[holds], -ndtri(level / 2)
    carried = np.empty((2, len(pairs)), bool)
    for side, ends in enumerate([(0, cut), (cut, rows)]):
        start, stop = (np.full((1, len(pairs)), end) for end in ends)
        carried[side] = task.sparse_z(pairs, start, stop) >= least_z
        # One wild observation can hide the many that carry it, so try again without that one. Not
        # after an adjustment: residuals would agree by batch, whatever is left out.
        if task.correlator.values.raw is None:
            failed = ~carried[side]
            z = task.sparse_z(pairs[failed], start[:, failed], stop[:, failed], drop_largest=True)
            carried[side, failed] = z >= least_z
    holds[np.flatnonzero(holds)] = carried.all(axis=0)
    return holds


def _outliers(
    task: TaskPairs, stats: WindowStatistics, whole_sign: Array, critical: Array, level: float
) -> Array:
    """Return the row whose removal ends a triple's significance, or -1.

    The window in question is the whole population if that is significant, or else the peak.
    """
    rows = np.full(len(stats.pairs), -1)
    if not task.correlator.method.is_checked:
        return rows
    stronger = stats.signs.log_p.argmin(axis=0)
    chosen = np.flatnonzero((whole_sign != 0) | (stats.signs.log_p.min(axis=0) < np.log(level)))
    if not len(chosen):
        return rows
    peak = stats.signs.peak[stronger[chosen], chosen]
    window = np.where(whole_sign[chosen], task.windows.of_cell[0], peak)
    influence = task.influence(stats.pairs[chosen], window, ranks=False)
    r_without = influence.without * np.sign(stats.tested[window, chosen])
    is_lost = r_without <= np.broadcast_to(critical, stats.r.shape)[window, chosen]
    rows[chosen] = np.where(is_lost & (influence.share >= _OUTLIER_SHARE), influence.row, -1)
    return rows
