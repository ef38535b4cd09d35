"""What a triple's plot looks like: its regions, its peaks, its split and its outlier."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from mcax.errors import InputError
from mcax.kernels.evidence import CHANGE, NEGATIVE, POSITIVE, Evidence
from mcax.kernels.grid import Windows
from mcax.kernels.regions import largest_regions
from mcax.kernels.sample import Array
from mcax.kernels.significance import critical_r, p_value
from mcax.scoring.batches import Batch, Source
from mcax.scoring.splits import split_columns

_DOMINANT = 0.5  # An outlier carries at least this share of its window's jackknife variance.
_THROUGHOUT = 0.5  # A robust sign covers at least this share of the triangle.


def describe(source: Source, batch: Batch, bounds: Array, level: float) -> dict[str, Array]:
    """Return the columns that need no other triple. `bounds` is (lower, median, upper)."""
    windows, lanes = source.windows, np.arange(len(batch.pairs))
    raw, critical = source.evidence(batch), _critical(batch, level)
    signs = (batch.tested > critical).view(np.int8) - (batch.tested < -critical).view(np.int8)
    areas, whole = largest_regions(signs, windows), windows.of_window[0]
    columns = {"r_all": batch.r[whole], "area_pos": areas[POSITIVE], "area_neg": areas[NEGATIVE]}
    for name, test in (("pos", POSITIVE), ("neg", NEGATIVE)):
        peak, exists = raw.peak[test], raw.z[test] > 0
        gate = {
            "lower": windows.grid.low[windows.widest[peak]] / windows.grid.resolution,
            "upper": windows.grid.high[windows.widest[peak]] / windows.grid.resolution,
            "r": batch.r[peak, lanes],
            "min": bounds[0][peak],
            "max": bounds[2][peak],
        }
        columns |= {f"{name}_{key}": np.where(exists, value, np.nan) for key, value in gate.items()}
        n = np.broadcast_to(batch.n, batch.r.shape)[peak, lanes]
        columns[f"{name}_n"] = np.where(exists, n, 0)
    sign = signs[whole]
    columns["robust"] = (
        (sign != 0)
        & (np.where(sign > 0, *areas) >= _THROUGHOUT)
        & (signs[_halves(windows)] == sign).all(axis=0)
    )
    columns["outlier"] = _outliers(source, batch, raw, sign, critical, level)
    return columns | split_columns(batch, windows, bounds[2])


def rank_values(function: Callable[..., Any], batch: Batch, windows: Windows) -> Array:
    """Return the user's function of each triple's (alpha, beta) arrays r, p and n."""
    p = p_value(batch.tested, batch.dof) if batch.p is None else batch.p
    n = np.broadcast_to(batch.n, batch.r.shape)
    laid_out = (
        windows.spread(batch.r.T, np.nan),
        windows.spread(p.T, np.nan),
        windows.spread(n.T, 0),
    )
    values = np.empty(len(batch.pairs))
    for lane, arrays in enumerate(zip(*laid_out, strict=True)):
        value = function(*arrays)
        if np.ndim(value) or np.asarray(value).dtype.kind not in "biuf":
            raise InputError(f"rank_by must return one number, not {str(value)[:60]!r}.")
        values[lane] = value
    return values


def _critical(batch: Batch, level: float) -> Array:
    if batch.p is not None:
        return np.where(batch.p < level, 0.0, np.inf)
    codes, distinct = pd.factorize(batch.dof.ravel(), use_na_sentinel=False)
    return critical_r(distinct, level)[codes].reshape(batch.dof.shape)


def _halves(windows: Windows) -> Array:
    """Return the lowest and the highest window of the least width that is half of all."""
    grid = windows.grid
    width = grid.high - grid.low
    return windows.of_window[width == width[2 * width >= grid.resolution].min()][[0, -1]]


def _outliers(
    source: Source, batch: Batch, raw: Evidence, whole_sign: Array, critical: Array, level: float
) -> Array:
    """Return the row whose removal ends a triple's significance, or -1.

    The window in question is the whole population if that is significant, or else the peak.
    """
    rows = np.full(len(batch.pairs), -1)
    if batch.p is not None:
        return rows
    test = raw.log_p[:CHANGE].argmin(axis=0)
    lanes = np.flatnonzero((whole_sign != 0) | (raw.log_p[:CHANGE].min(axis=0) < np.log(level)))
    window = np.where(whole_sign[lanes], source.windows.of_window[0], raw.peak[test[lanes], lanes])
    found = source.influence(batch.pairs[lanes], window, ranks=False)
    left = found.without * np.sign(batch.tested[window, lanes])
    ends = left <= np.broadcast_to(critical, batch.r.shape)[window, lanes]
    rows[lanes] = np.where(ends & (found.share >= _DOMINANT), found.row, -1)
    return rows
