"""A cheap upper bound on each test's sum of reciprocal p-values. It cannot lose a candidate.

For z >= 0, ``1 / Phi(-z) <= 2**(slope * z*z + height)``, and below 0 it is less than 2. A power of
two is in turn bounded by writing its exponent straight into a float's bits, which draws straight
lines between whole powers. No logarithm or error function is needed.
"""

import numpy as np
from scipy.special import log_ndtr

from mcax.kernels.contrasts import Contrasts
from mcax.kernels.evidence import BEND
from mcax.kernels.fisher import STRIP, roots, scratch, transform, widen
from mcax.kernels.jit import kernel, scalar_kernel
from mcax.kernels.sample import Array

_F = np.float32
_SLOPE = 0.565 / np.log(2)  # The bound touches at z = 2.5, where the sums that matter are made.
_Z = np.linspace(0, 12, 1201)
_HEIGHT = np.max(-log_ndtr(-_Z) / np.log(2) - _SLOPE * _Z**2) + 0.01  # With room for rounding.
_BITS_PER_SQUARE, _BITS = _F(_SLOPE * 2**23), _F((_HEIGHT + 127) * 2**23)


def may_reach(r: Array, dof: Array, contrasts: Contrasts, spread: Array, level: float) -> Array:
    """Tell for each pair whether p_opposing or p_change may be at most `level`.

    The arguments are those of `evidence_of`.
    """
    sums = np.zeros((3, len(spread)), np.float32)
    _bounds(r, roots(dof), *contrasts, np.ascontiguousarray(spread.T), sums)
    if level >= 1:
        return np.ones(len(spread), bool)
    least_change = 4 * BEND / (np.sqrt(1 + 4 * BEND * level) - 1)  # Solves p * (1 + BEND * p).
    return (np.minimum(sums[0], sums[1]) >= 1 / level) | (sums[2] >= least_change)


@scalar_kernel
def _bound(square: np.float32) -> np.float32:
    # Past z = 10 one term alone is more than any level asks for.
    square = square if square < _F(100) else _F(100)
    return np.int32(square * _BITS_PER_SQUARE + _BITS).view(np.float32)


@kernel
def _bounds(
    r: Array, root: Array, share: Array, level: Array, lower: Array, upper: Array, weights: Array,
    spread: Array, sums: Array,
) -> None:  # fmt: skip
    fisher, variance, z, _ = scratch(len(r), 0)
    for low in range(0, sums.shape[1], STRIP):
        at, lanes = np.uintp(low), np.uintp(min(STRIP, sums.shape[1] - low))
        positive, negative, change = sums[0, low:], sums[1, low:], sums[2, low:]
        transform(r, root, at, lanes, fisher, variance, z)
        widen(variance, level, spread, at, lanes)
        for window in range(len(r)):
            weight = share[window]
            for lane in range(lanes):
                value = z[window, lane]
                tail = _bound(value * value)
                positive[lane] += weight * (tail if value > 0 else _F(2))
                negative[lane] += weight * (_F(2) if value > 0 else tail)
        for k in range(len(weights)):
            a, b, weight = lower[k], upper[k], weights[k]
            for lane in range(lanes):
                difference = fisher[a, lane] - fisher[b, lane]
                square = difference * difference / (variance[a, lane] + variance[b, lane])
                change[lane] += weight * _bound(square)
