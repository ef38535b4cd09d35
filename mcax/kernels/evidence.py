"""The three harmonic-mean tests of a triple: positive somewhere, negative somewhere, changing."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from mcax.kernels.contrasts import Contrasts
from mcax.kernels.elementary import atanh, decay, tail_ratio
from mcax.kernels.jit import kernel, scalar_kernel
from mcax.kernels.sample import Array

POSITIVE, NEGATIVE, CHANGE = range(3)
_STRIP = 128  # Pairs taken at a time, so that the working arrays stay in cache.
_F = np.float32
PERFECT = _F(1 - 1e-6)
# A harmonic mean is exact in the far tail, and near 0.05 about a fifth too small for contrasts.
# The change test reports p * (1 + _BEND * p), set on independent normals.
_BEND = 8.0


class Evidence(NamedTuple):
    """Three (test, pair) arrays."""

    log_p: Array
    peak: Array
    """The strongest window; for `CHANGE`, the strongest contrast."""
    z: Array
    """Its z, before any discount; 0 where there is none."""


def evidence_of(
    r: Array, dof: Array, contrasts: Contrasts, spread: Array, discount: Array
) -> Evidence:
    """Test (window, pair) correlations.

    `dof` has one column, or one for each pair. `spread` is (level, pair): how many times the
    normal variance the pair shows when shuffled. `discount` is (test, pair), and multiplies z.
    """
    root = np.sqrt(np.fmax(dof - 1, 0), dtype=np.float32)
    spread, discount = (np.ascontiguousarray(a, np.float32) for a in (spread, discount))
    out = Evidence(*(np.zeros(discount.shape, kind) for kind in (np.float64, np.int32, np.float32)))
    _test(r, root, *contrasts, spread, discount, *out)
    return out


def contrast_squares(r: Array, pairs: int, dof: Array, contrasts: Contrasts, levels: int) -> Array:
    """Return the sum of the contrasts' squared z, and their number, as (2, level, pair)."""
    out = np.zeros((2, levels, pairs), np.float32)
    root = np.sqrt(np.fmax(dof - 1, 0), dtype=np.float32)
    _squares(r, root, contrasts.level, contrasts.lower, contrasts.upper, out)
    return out


def is_compiled() -> bool:
    """Tell whether an earlier run left machine code on disk, so that none will be waited for."""
    folder = _test.stats.cache_path  # type: ignore[attr-defined]
    return folder is not None and any(Path(folder).glob("evidence._test-*.nbi"))


@scalar_kernel
def _fisher(r: np.float32, root: np.float32) -> np.float32:
    """Return atanh(r) for a window of ``n = root**2 + 3`` observations.

    A few tied values often agree perfectly by chance, so a perfect r counts as ``1 - 1/n``.
    """
    return atanh(r * (_F(1) - _F(1) / (root * root + _F(3))) if abs(r) >= PERFECT else r)


@kernel
def _transform(r: Array, root: Array, at: int, lanes: int, work: Array) -> None:
    """Fill `work` with each window's atanh(r), its variance (infinite if undefined) and its z."""
    per_pair = np.uintp(root.shape[1] > 1)
    for window in range(len(r)):
        if per_pair:
            for lane in range(lanes):
                work[2, window, lane] = root[window, at + lane]
        else:
            for lane in range(lanes):
                work[2, window, lane] = root[window, 0]
        for lane in range(lanes):
            weight = _F(0) if np.isnan(r[window, at + lane]) else work[2, window, lane]
            work[1, window, lane] = _F(1) / (weight * weight)
        for lane in range(lanes):
            work[0, window, lane] = _fisher(r[window, at + lane], work[2, window, lane])
        for lane in range(lanes):
            work[2, window, lane] *= work[0, window, lane]


@kernel
def _contrast(work: Array, lower: Array, upper: Array, lanes: int, out: Array) -> None:
    for k in range(len(lower)):
        a, b = lower[k], upper[k]
        for lane in range(lanes):
            error = np.sqrt(work[1, a, lane] + work[1, b, lane])
            out[k, lane] = abs(work[0, a, lane] - work[0, b, lane]) / error


@kernel
def _harmonic(
    z: Array, weight: Array, sign: float, discount: Array, log_p: Array, peak: Array, top: Array
) -> None:
    """Combine the upper tails of ``sign * discount * z``. A z of 0 is undefined, and adds nothing.

    Terms are summed relative to the largest, so that no p-value is too small to rank.
    """
    lanes = len(discount)
    for k in range(len(weight)):
        for lane in range(lanes):
            value, best = sign * z[k, lane], top[lane]
            peak[lane] = np.int32(k) if value > best else peak[lane]
            top[lane] = value if value > best else best
    largest, unit, total = np.empty(lanes, _F), np.empty(lanes, _F), np.zeros(lanes, _F)
    for lane in range(lanes):
        largest[lane] = top[lane] * discount[lane]
        unit[lane] = decay(_F(0.5) * largest[lane] * largest[lane])
    for k in range(len(weight)):
        share = weight[k]
        for lane in range(lanes):
            value = sign * z[k, lane]
            size, most = abs(value) * discount[lane], largest[lane]
            above, below = tail_ratio(size)
            fall = decay(_F(0.5) * ((most - size) * (most + size) if value > 0 else size * size))
            numerator = above * (fall if value > 0 else unit[lane])
            term = numerator / (below if value > 0 else above - fall * below)
            total[lane] += share * term if value != 0 else _F(0)
    for lane in range(lanes):
        log_p[lane] = -0.5 * np.float64(largest[lane]) ** 2 - np.log(np.float64(total[lane]))


@kernel
def _test(
    r: Array, root: Array, share: Array, level: Array, lower: Array, upper: Array, weight: Array,
    spread: Array, discount: Array, log_p: Array, peak: Array, top: Array,
) -> None:  # fmt: skip
    work, differences = np.empty((3, len(r), _STRIP), _F), np.empty((len(lower), _STRIP), _F)
    for low in range(0, discount.shape[1], _STRIP):
        high = min(low + _STRIP, discount.shape[1])
        at, lanes = np.uintp(low), np.uintp(high - low)
        _transform(r, root, at, lanes, work)
        for window in range(len(r)):
            row = level[window]
            for lane in range(lanes):
                work[1, window, lane] *= spread[row, at + lane]
        _contrast(work, lower, upper, lanes, differences)
        for test in range(3):
            z, weights = (differences, weight) if test == CHANGE else (work[2], share)
            _harmonic(
                z, weights, _F(-1 if test == NEGATIVE else 1), discount[test, low:high],
                log_p[test, low:high], peak[test, low:high], top[test, low:high],
            )  # fmt: skip
            for pair in range(low, high):
                value = min(log_p[test, pair], 0.0)
                if test == CHANGE:
                    value = min(value + np.log(2 + 4 * _BEND * np.exp(value)), 0.0)
                log_p[test, pair] = value


@kernel
def _squares(r: Array, root: Array, level: Array, lower: Array, upper: Array, out: Array) -> None:
    work, differences = np.empty((3, len(r), _STRIP), _F), np.empty((len(lower), _STRIP), _F)
    for low in range(0, out.shape[2], _STRIP):
        at, lanes = np.uintp(low), np.uintp(min(_STRIP, out.shape[2] - low))
        _transform(r, root, at, lanes, work)
        _contrast(work, lower, upper, lanes, differences)
        for k in range(len(lower)):
            row = level[lower[k]]
            for lane in range(lanes):
                z = differences[k, lane]
                out[0, row, at + lane] += z * z
                out[1, row, at + lane] += _F(z != 0)
