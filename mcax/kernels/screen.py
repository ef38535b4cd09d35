"""A cheap upper bound on each test's sum of reciprocal p-values. It cannot lose a candidate.

For z >= 0, ``1 / Phi(-z) <= 2**(slope * z*z + height)``, and below 0 it is less than 2. A power of
two is in turn bounded by writing its exponent straight into a float's bits, which draws straight
lines between whole powers. No logarithm or error function is needed.
"""

import math

import numpy as np
from scipy.special import log_ndtr

from mcax.kernels.contrasts import Contrasts
from mcax.kernels.evidence import BEND
from mcax.kernels.fisher import STRIP, roots, scratch, transform, widen
from mcax.kernels.jit import kernel, scalar_kernel
from mcax.kernels.sample import Array, Tile

_F = np.float32
_SLOPE = 0.565 / np.log(2)  # The bound touches at z = 2.5, where the sums that matter are made.
_Z = np.linspace(0, 12, 1201)
_HEIGHT = np.max(-log_ndtr(-_Z) / np.log(2) - _SLOPE * _Z**2) + 0.01  # With room for rounding.
_BITS_PER_SQUARE, _BITS = _F(_SLOPE * 2**23), _F((_HEIGHT + 127) * 2**23)


def screened(
    tile: Tile, tested: Array, dof: Array, contrasts: Contrasts, spread: Array, level: float
) -> Tile:
    """Return the pairs of a tile whose p_opposing or p_change may be at most `level`.

    `spread` is (pair, level) for all the pairs that `tile.pairs` counts among.
    """
    # The least sums that give such a p; for the change test, solving p * (1 + BEND * p).
    least = 1 / level, 4 * BEND / (math.sqrt(1 + 4 * BEND * level) - 1)
    # One call, since every trip through Python is a moment in which threads wait for each other.
    return Tile(*_screen(*tile, tested, roots(dof), *contrasts, spread, *least))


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


@kernel
def _screen(
    pairs: Array, room: Array, r: Array, root: Array, share: Array, level: Array, lower: Array,
    upper: Array, weights: Array, spreads: Array, least_sign: float, least_change: float,
) -> tuple[Array, Array]:  # fmt: skip
    spread, sums = np.empty((spreads.shape[1], len(pairs)), _F), np.zeros((3, len(pairs)), _F)
    for lane in range(len(pairs)):
        for row in range(len(spread)):
            spread[row, lane] = spreads[pairs[lane], row]
    _bounds(r, root, share, level, lower, upper, weights, spread, sums)
    lanes, count = np.empty(len(pairs), np.uintp), 0
    for lane in range(len(pairs)):
        lanes[count] = lane
        count += min(sums[0, lane], sums[1, lane]) >= least_sign or sums[2, lane] >= least_change
    kept_pairs, kept = np.empty(count, np.intp), np.empty((len(room), count), _F)
    for k in range(count):
        kept_pairs[k] = pairs[lanes[k]]
    for row in range(len(room)):
        for k in range(count):
            kept[row, k] = room[row, lanes[k]]
    return kept_pairs, kept
