"""Which pairs cannot reach the level in the opposing or the change test? No candidate is lost.

Both tests sum 1 / p over windows. For z >= 0, ``1 / Phi(-z) <= 2**(slope * z*z + height)``, and
below 0 it is less than 2. A power of two is in turn bounded by writing its exponent straight into a
float's bits, which draws straight lines between whole powers. So an upper bound on each sum needs
no logarithm or error function.
"""

import math

import numpy as np
from scipy.special import log_ndtr

from mcax.kernels import Array
from mcax.kernels.compile import kernel, scalar_kernel
from mcax.kernels.inference.contrasts import Contrasts
from mcax.kernels.inference.fisher import STRIP, roots, scratch, transform
from mcax.kernels.inference.harmonic_mean import BEND
from mcax.kernels.tiles import Tile

_F = np.float32
_SLOPE = 0.565 / np.log(2)  # The bound touches at z = 2.5, where the sums that matter are made.
_Z = np.linspace(0, 12, 1201)
_HEIGHT = np.max(-log_ndtr(-_Z) / np.log(2) - _SLOPE * _Z**2) + 0.01  # With buffer for rounding.
_BITS_PER_SQUARE, _BITS = _F(_SLOPE * 2**23), _F((_HEIGHT + 127) * 2**23)


def screened(
    tile: Tile, tested: Array, dof: Array, contrasts: Contrasts, spread: Array, level: float
) -> Tile:
    """Return the pairs of a tile whose p_opposing or p_change may be at most `level`.

    `spread` is the change test's, for all the pairs that `tile.pairs` counts among.
    """
    # The least sums that give such a p; for the change test, solving p * (1 + BEND * p).
    least = 1 / level, 4 * BEND / (math.sqrt(1 + 4 * BEND * level) - 1)
    # One call, since every trip through Python is a moment in which threads wait for each other.
    return Tile(*_screen(*tile, tested, roots(dof), *contrasts, spread, *least))


@scalar_kernel
def _bound(square: np.float32) -> np.float32:
    """Return at least ``1 / Phi(-z)``, given the square of z."""
    # Past z = 10 one term alone is more than any level asks for.
    square = square if square < _F(100) else _F(100)
    return np.int32(square * _BITS_PER_SQUARE + _BITS).view(np.float32)


@kernel
def _bounds(
    r: Array, root: Array, share: Array, lower: Array, upper: Array, weights: Array,
    narrowing: Array, sums: Array,
) -> None:  # fmt: skip
    """Add up the bounds of (window, pair) `r` in `sums`: (positive | negative | change, pair)."""
    fisher, variance, z, _ = scratch(len(r), 0)
    for low in range(0, sums.shape[1], STRIP):
        at, pair_count = np.uintp(low), np.uintp(min(STRIP, sums.shape[1] - low))
        positive, negative, change = sums[0, low:], sums[1, low:], sums[2, low:]
        transform(r, root, at, pair_count, fisher, variance, z)
        for window in range(len(r)):
            weight = share[window]
            for pair in range(pair_count):
                value = z[window, pair]
                tail = _bound(value * value)
                positive[pair] += weight * (tail if value > 0 else _F(2))
                negative[pair] += weight * (_F(2) if value > 0 else tail)
        for k in range(len(weights)):
            a, b, weight = lower[k], upper[k], weights[k]
            for pair in range(pair_count):
                difference = fisher[a, pair] - fisher[b, pair]
                square = difference * difference / (variance[a, pair] + variance[b, pair])
                change[pair] += weight * _bound(square * narrowing[at + pair])


@kernel
def _screen(
    pairs: Array, buffer: Array, r: Array, root: Array, share: Array,
    lower: Array, upper: Array, weights: Array, spreads: Array,
    least_sign: float, least_change: float,
) -> tuple[Array, Array]:  # fmt: skip
    """Return the `pairs` whose bounds reach the least sums, and their columns of `buffer`."""
    sums = np.zeros((3, len(pairs)), _F)
    _bounds(r, root, share, lower, upper, weights, _F(1) / spreads[pairs], sums)
    kept_at, count = np.empty(len(pairs), np.uintp), 0
    for pair in range(len(pairs)):
        kept_at[count] = pair
        count += min(sums[0, pair], sums[1, pair]) >= least_sign or sums[2, pair] >= least_change
    kept_pairs, kept = np.empty(count, np.intp), np.empty((len(buffer), count), _F)
    for k in range(count):
        kept_pairs[k] = pairs[kept_at[k]]
    for row in range(len(buffer)):
        for k in range(count):
            kept[row, k] = buffer[row, kept_at[k]]
    return kept_pairs, kept
