"""The three harmonic-mean tests of a triple: positive somewhere, negative somewhere, changing."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from mcax.kernels.contrasts import Contrasts
from mcax.kernels.elementary import bell, bulk_ratio, tail_ratio
from mcax.kernels.fisher import STRIP, contrast, roots, scratch, transform, widen
from mcax.kernels.jit import kernel, scalar_kernel
from mcax.kernels.sample import Array

POSITIVE, NEGATIVE, CHANGE = range(3)
_F = np.float32
# A harmonic mean is exact in the far tail, and near 0.05 about a fifth too small for contrasts.
# The change test reports p * (1 + BEND * p), set on independent normals.
BEND = 8.0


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

    `dof` has one column, or one for each pair. `spread` is (pair, level): how many times the
    normal variance the pair shows when shuffled. `discount` is (test, pair), and multiplies z.
    """
    root = roots(dof)
    spread, discount = (np.ascontiguousarray(a, np.float32) for a in (spread.T, discount))
    out = Evidence(*(np.zeros(discount.shape, kind) for kind in (np.float64, np.int32, np.float32)))
    _test(r, root, *contrasts, spread, discount, *out)
    return out


def is_compiled() -> bool:
    """Tell whether an earlier run left machine code on disk, so that none will be waited for."""
    folder = _test.stats.cache_path  # type: ignore[attr-defined]
    return folder is not None and any(Path(folder).glob("evidence._test-*.nbi"))


@kernel
def _peaks(z: Array, sign: float, lanes: int, peak: Array, top: Array) -> None:
    for k in range(len(z)):
        for lane in range(lanes):
            value, best = sign * z[k, lane], top[lane]
            peak[lane] += np.int32(value > best) * (np.int32(k) - peak[lane])
            top[lane] = value if value > best else best


@scalar_kernel
def _tail(z: np.float32, largest: np.float32) -> np.float32:
    """Return ``1 / Phi(-z)`` over ``exp(largest**2 / 2)``, so that no p is too small to rank."""
    above, below = tail_ratio(z)
    return bell((largest - z) * (largest + z)) * above / below


@kernel
def _sign_sums(
    z: Array, share: Array, lanes: int, discount: Array, largest: Array, total: Array
) -> None:
    """Sum the reciprocal one-sided p-values of both signs. A z of 0 is undefined, and adds nothing.

    Each window lies in the tail of one sign's test, and in the bulk of the other's.
    """
    unit = np.empty((2, STRIP), _F)
    for test in range(2):
        for lane in range(lanes):
            unit[test, lane] = bell(largest[test, lane] * largest[test, lane])
    positive, negative = total[POSITIVE], total[NEGATIVE]
    for k in range(len(share)):
        weight = share[k]
        for lane in range(lanes):
            value = z[k, lane]
            up, down = value * discount[POSITIVE, lane], -value * discount[NEGATIVE, lane]
            most, least = largest[POSITIVE, lane], largest[NEGATIVE, lane]
            tail = _tail(up if up > down else down, most if value > 0 else least)
            bulk = bulk_ratio(-(down if up > down else up))
            counted = weight if value != 0 else _F(0)
            under, over = bulk * unit[POSITIVE, lane], bulk * unit[NEGATIVE, lane]
            positive[lane] += counted * (tail if value > 0 else under)
            negative[lane] += counted * (over if value > 0 else tail)


@kernel
def _change_sum(
    z: Array, weights: Array, lanes: int, discount: Array, largest: Array, total: Array
) -> None:
    for k in range(len(weights)):
        weight = weights[k]
        for lane in range(lanes):
            term = _tail(z[k, lane] * discount[lane], largest[lane])
            total[lane] += (weight if z[k, lane] > 0 else _F(0)) * term


@kernel
def _test(
    r: Array, root: Array, share: Array, level: Array, lower: Array, upper: Array, weight: Array,
    spread: Array, discounts: Array, log_p: Array, peaks: Array, tops: Array,
) -> None:  # fmt: skip
    fisher, variance, z, differences = scratch(len(r), len(lower))
    for low in range(0, discounts.shape[1], STRIP):
        at, lanes = np.uintp(low), np.uintp(min(STRIP, discounts.shape[1] - low))
        transform(r, root, at, lanes, fisher, variance, z)
        widen(variance, level, spread, at, lanes)
        contrast(fisher, variance, lower, upper, lanes, differences)
        top, discount = np.zeros((3, STRIP), _F), np.zeros((3, STRIP), _F)
        largest, total = np.zeros((3, STRIP), _F), np.zeros((3, STRIP), _F)
        peak = np.zeros((3, STRIP), np.int32)
        for test in range(3):
            sign = _F(-1 if test == NEGATIVE else 1)
            _peaks(differences if test == CHANGE else z, sign, lanes, peak[test], top[test])
            for lane in range(lanes):
                discount[test, lane] = discounts[test, at + lane]
                largest[test, lane] = top[test, lane] * discount[test, lane]
        _sign_sums(z, share, lanes, discount, largest, total)
        _change_sum(differences, weight, lanes, discount[CHANGE], largest[CHANGE], total[CHANGE])
        for test in range(3):
            for lane in range(lanes):
                shift, summed = np.float64(largest[test, lane]), np.float64(total[test, lane])
                value = min(-0.5 * shift * shift - np.log(summed), 0.0)
                if test == CHANGE:
                    value = min(value + np.log(2 + 4 * BEND * np.exp(value)), 0.0)
                log_p[test, at + lane] = value
                peaks[test, at + lane], tops[test, at + lane] = peak[test, lane], top[test, lane]
