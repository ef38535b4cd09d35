"""What a triple's plot looks like: its regions, whether one sign holds throughout, its outlier."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from mcax.errors import InputError
from mcax.kernels import Array
from mcax.kernels.inference.harmonic_mean import NEGATIVE, POSITIVE
from mcax.kernels.inference.regions import largest_regions
from mcax.kernels.inference.t_test import critical_r, p_value
from mcax.kernels.windows import Windows
from mcax.scoring.hypotheses.correlations import Batch, TaskCorrelations
from mcax.scoring.options import ScoreOptions

_DOMINANT = 0.5  # An outlier carries at least this share of its window's jackknife variance.
_THROUGHOUT = 0.5  # A robust sign covers at least this share of the triangle.


def describe(task: TaskCorrelations, batch: Batch, options: ScoreOptions) -> dict[str, Array]:
    """Return, as (pair,) arrays, the columns that belong to no one test."""
    windows, critical = task.windows, _critical(batch, options.level)
    signs = (batch.tested > critical).view(np.int8) - (batch.tested < -critical).view(np.int8)
    areas, whole = largest_regions(signs, windows), windows.of_cell[0]
    sign = signs[whole]
    robust = (
        (sign != 0)
        & (np.where(sign > 0, *areas) >= _THROUGHOUT)
        & (signs[_halves(windows)] == sign).all(axis=0)
    )
    return {
        "r_all": batch.r[whole],
        "area_pos": areas[POSITIVE],
        "area_neg": areas[NEGATIVE],
        "robust": robust,
        "outlier": _outliers(task, batch, sign, critical, options.level),
    }


def rank_values(function: Callable[..., Any], batch: Batch, windows: Windows) -> Array:
    """Return the user's function of each triple's (alpha, beta) arrays r, p and n."""
    p = p_value(batch.tested, batch.dof) if batch.p is None else batch.p
    n = np.broadcast_to(batch.n, batch.r.shape)
    laid_out = (
        windows.laid_out(batch.r.T, np.nan),
        windows.laid_out(p.T, np.nan),
        windows.laid_out(n.T, 0),
    )
    values = np.empty(len(batch.pairs))
    for pair, arrays in enumerate(zip(*laid_out, strict=True)):
        value = function(*arrays)
        if np.ndim(value) or np.asarray(value).dtype.kind not in "biuf":
            raise InputError(f"rank_by must return one number, not {str(value)[:60]!r}.")
        values[pair] = value
    return values


def _critical(batch: Batch, level: float) -> Array:
    """Return the size of `batch.tested` beyond which a window is significant, as (window, pair)."""
    if batch.p is not None:
        return np.where(batch.p < level, 0.0, np.inf)
    codes, distinct = pd.factorize(batch.dof.ravel(), use_na_sentinel=False)
    return critical_r(distinct, level)[codes].reshape(batch.dof.shape)


def _halves(windows: Windows) -> Array:
    """Return the lowest and the highest window of the least width that is half of all."""
    grid = windows.grid
    width = grid.high - grid.low
    return windows.of_cell[width == width[2 * width >= grid.resolution].min()][[0, -1]]


def _outliers(
    task: TaskCorrelations, batch: Batch, whole_sign: Array, critical: Array, level: float
) -> Array:
    """Return the row whose removal ends a triple's significance, or -1.

    The window in question is the whole population if that is significant, or else the peak.
    """
    rows = np.full(len(batch.pairs), -1)
    if task.estimator.method.has_own_p:
        return rows
    stronger = batch.signs.log_p.argmin(axis=0)
    chosen = np.flatnonzero((whole_sign != 0) | (batch.signs.log_p.min(axis=0) < np.log(level)))
    window = np.where(
        whole_sign[chosen], task.windows.of_cell[0], batch.signs.peak[stronger[chosen], chosen]
    )
    found = task.influence(batch.pairs[chosen], window, ranks=False)
    left = found.without * np.sign(batch.tested[window, chosen])
    ends = left <= np.broadcast_to(critical, batch.r.shape)[window, chosen]
    rows[chosen] = np.where(ends & (found.share >= _DOMINANT), found.row, -1)
    return rows
