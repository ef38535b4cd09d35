"""Fisher's z of every window and contrast, for a strip of pairs at a time."""

import numpy as np

from mcax.kernels.contrasts import Contrasts
from mcax.kernels.elementary import atanh
from mcax.kernels.jit import kernel
from mcax.kernels.sample import Array

_F = np.float32
STRIP = 128
"""Pairs taken at a time, so that the working arrays stay in cache."""
PERFECT = _F(1 - 1e-6)


def roots(dof: Array) -> Array:
    """Return what turns atanh(r) into z: sqrt(n - 3), less any given variables."""
    return np.sqrt(np.fmax(dof - 1, 0)).astype(np.float32)


def contrast_squares(r: Array, pairs: int, dof: Array, contrasts: Contrasts, levels: int) -> Array:
    """Return the sum of the contrasts' squared z, and their number, as (2, level, pair)."""
    out = np.zeros((2, levels, pairs), np.float32)
    root = roots(dof)
    _squares(r, root, contrasts.level, contrasts.lower, contrasts.upper, out)
    return out


@kernel
def scratch(windows: int, contrasts: int) -> tuple[Array, Array, Array, Array]:
    """Return room for a strip's atanh(r), variances, z and contrasts."""
    # The odd rows between the arrays keep them from sharing sets of the cache.
    room, step = np.empty((3 * (windows + 3) + contrasts, STRIP), _F), windows + 3
    return room[:windows], room[step : step + windows], room[2 * step :][:windows], room[3 * step :]


@kernel
def transform(
    r: Array, root: Array, at: int, lanes: int, fisher: Array, variance: Array, z: Array
) -> None:
    """Write each window's atanh(r), its variance and its z. Undefined: 0, infinite and 0."""
    for window in range(len(r)):
        if root.shape[1] > 1:
            for lane in range(lanes):
                z[window, lane] = root[window, at + lane]
        else:
            for lane in range(lanes):
                z[window, lane] = root[window, 0]
        for lane in range(lanes):
            value = r[window, at + lane]
            weight = z[window, lane]
            weight = weight if value == value else _F(0)
            variance[window, lane] = inverse = _F(1) / (weight * weight)
            # A few tied values often agree perfectly by chance, so that counts as 1 - 1/(n-3).
            most = _F(abs(value) >= PERFECT)
            doubt, value = inverse if inverse < most else most, value if value == value else _F(0)
            fisher[window, lane] = value = atanh(value - value * doubt)
            z[window, lane] = value * weight


@kernel
def contrast(
    fisher: Array, variance: Array, lower: Array, upper: Array, lanes: int, out: Array
) -> None:
    """Write the size of each contrast's z; 0 if a window is undefined."""
    for k in range(len(lower)):
        a, b = lower[k], upper[k]
        for lane in range(lanes):
            error = np.sqrt(variance[a, lane] + variance[b, lane])
            out[k, lane] = abs(fisher[a, lane] - fisher[b, lane]) / error


@kernel
def widen(variance: Array, level: Array, spread: Array, at: int, lanes: int) -> None:
    """Multiply each window's variance by the pair's shuffled spread at that size."""
    for window in range(len(variance)):
        row = level[window]
        for lane in range(lanes):
            variance[window, lane] *= spread[row, at + lane]


@kernel
def _squares(r: Array, root: Array, level: Array, lower: Array, upper: Array, out: Array) -> None:
    fisher, variance, z, differences = scratch(len(r), len(lower))
    for low in range(0, out.shape[2], STRIP):
        at, lanes = np.uintp(low), np.uintp(min(STRIP, out.shape[2] - low))
        transform(r, root, at, lanes, fisher, variance, z)
        contrast(fisher, variance, lower, upper, lanes, differences)
        for k in range(len(lower)):
            row = level[lower[k]]
            for lane in range(lanes):
                value = differences[k, lane]
                out[0, row, at + lane] += value * value
                out[1, row, at + lane] += _F(value != 0)
