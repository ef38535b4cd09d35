"""Which pairs cannot reach the level in the opposing or the change test? No candidate is lost.

Both tests sum 1 / p over windows, and an upper bound on each sum needs no logarithm:

- ``r + r^3 / (3 (1 - r^2))`` rises at least as steeply as atanh(r) everywhere, since no term of its
  series is smaller. So it overstates every z, and every difference between two windows.
- For z >= 0, ``1 / Phi(-z) <= 2**(slope * z*z + height)``, and below 0 it is less than 2.
- A power of two is bounded by writing its exponent straight into a float's bits, which draws
  straight lines between whole powers.
"""

import math

import numpy as np
from scipy.special import log_ndtr

from mcax.kernels import Array
from mcax.kernels.compile import allocating_kernel, kernel, scalar_kernel
from mcax.kernels.inference.contrasts import Contrasts
from mcax.kernels.inference.harmonic_mean import BEND
from mcax.kernels.tiles import Tile

_F = np.float32
_SLOPE = 0.565 / np.log(2)  # The bound touches at z = 2.5, where the sums that matter are made.
_Z = np.linspace(0, 12, 1201)
_HEIGHT = np.max(-log_ndtr(-_Z) / np.log(2) - _SLOPE * _Z**2) + 0.01  # With buffer for rounding.
_BITS_PER_SQUARE, _BITS = _F(_SLOPE * 2**23), _F((_HEIGHT + 127) * 2**23)
_MOST_BITS = _BITS + 100 * _BITS_PER_SQUARE  # At z = 10 one term is more than any level asks for.
_STRIP = 256
_NEAR_ONE = _F(0.99)  # Of r^2. Beyond it rounding counts, and a perfect r has a rule of its own.
_RARE = 300  # From this sum on, few pairs have a term so large for each sign.


def least_sum(level: float, bend: float) -> float:
    """Return the least weighted sum of 1 / one-sided p at which two-sided tests reach a level.

    It solves ``p (1 + bend p) = level`` for their harmonic mean p.
    """
    return (1 + math.sqrt(1 + 4 * bend * level)) / level


def screened(
    tile: Tile,
    tested: Array,
    dof: Array,
    contrasts: Contrasts,
    opposing: float | None,
    change: float | None,
) -> Tile:
    """Return the pairs of a tile whose p_opposing or p_change may reach the level of its test.

    A test without a level keeps none. The change test's spread is taken as 1, which is its least.
    """
    # Where gaps give pairs different sizes, the largest overstates every z too.
    sizes = np.fmax(np.fmax.reduce(dof, axis=1) - 1, 1e-9, dtype=_F)
    least = 1 / opposing if opposing else np.inf, least_sum(change, BEND) if change else np.inf
    # One call, since every trip through Python is a moment in which threads wait for each other.
    return Tile(*_screen(*tile, tested, sizes, *contrasts, *least))


@scalar_kernel
def tail_bound(square: np.float32, factor: np.float32) -> np.float32:
    """Return at least ``1 / Phi(-z)``, where z^2 is the product of the two. NaN counts as 0."""
    bits = square * (factor * _BITS_PER_SQUARE) + _BITS
    bits = bits if bits > _BITS else _BITS
    return np.int32(bits if bits < _MOST_BITS else _MOST_BITS).view(np.float32)


@allocating_kernel
def _screen(
    pairs: Array, buffer: Array, r: Array, sizes: Array, share: Array,
    lower: Array, upper: Array, weights: Array,
    least_sign: float, least_change: float,
) -> tuple[Array, Array]:  # fmt: skip
    """Return the `pairs` whose bounds reach the least sums, and their columns of `buffer`.

    `r` is (window, pair of the tile), and `sizes` is each window's n - 3.
    """
    kept_at, count = np.empty(len(pairs), np.uintp), 0
    steep, sums = np.empty((len(r), _STRIP + 16), _F), np.empty((4, _STRIP), _F)
    positive, negative, change, largest = sums[0], sums[1], sums[2], sums[3]
    for low in range(0, len(pairs), _STRIP):
        at, pair_count = np.uintp(low), np.uintp(min(_STRIP, len(pairs) - low))
        for pair in range(pair_count):
            positive[pair] = negative[pair] = change[pair] = largest[pair] = 0
        if least_sign < _RARE:
            _sign_sums(r, at, pair_count, sizes, share, steep, sums)
        else:
            _sign_peaks(r, at, pair_count, sizes, steep, sums)
        for k in range(len(weights) if least_change < np.inf else 0):
            a, b, weight = lower[k], upper[k], weights[k]
            size = sizes[a] * sizes[b] / (sizes[a] + sizes[b])
            for pair in range(pair_count):
                difference = steep[a, pair] - steep[b, pair]
                change[pair] += weight * tail_bound(difference * difference, size)
        for pair in range(pair_count):
            kept_at[count] = at + pair
            count += (
                min(positive[pair], negative[pair]) + 2 >= least_sign
                or change[pair] >= least_change
                or largest[pair] >= _NEAR_ONE
            )
    kept_pairs, kept = np.empty(count, np.intp), np.empty((len(buffer), count), _F)
    for k in range(count):
        kept_pairs[k] = pairs[kept_at[k]]
    for row in range(len(buffer)):
        for k in range(count):
            kept[row, k] = buffer[row, kept_at[k]]
    return kept_pairs, kept


@kernel
def _sign_sums(
    r: Array, at: int, pair_count: int, sizes: Array, share: Array, steep: Array, sums: Array
) -> None:
    """Fill `steep` for a strip, and bound each sign's sum over its own windows.

    The rows of `sums` are as in `_screen`. Its last gets the largest r^2, as a maximum of integers:
    one of floats compiles to a masked store, which is slow.
    """
    positive, negative, largest = sums[0], sums[1], sums[3].view(np.int32)
    for window in range(len(r)):
        weight, size = share[window], sizes[window]
        for pair in range(pair_count):
            value = r[window, at + pair]
            square = value * value
            largest[pair] = max(largest[pair], _F(square if square > 0 else _F(0)).view(np.int32))
            value += value * square / (_F(3) - _F(3) * square)
            steep[window, pair] = value
            tail = weight * tail_bound(value * value, size)
            positive[pair] += tail if value > 0 else _F(0)
            negative[pair] += _F(0) if value > 0 else tail


@kernel
def _sign_peaks(
    r: Array, at: int, pair_count: int, sizes: Array, steep: Array, sums: Array
) -> None:
    """Do as `_sign_sums`, but bound each sum by its largest term. That is quicker, and looser."""
    positive, negative = sums[0].view(np.int32), sums[1].view(np.uint32)
    largest = sums[3].view(np.int32)
    for window in range(len(r)):
        root = np.sqrt(sizes[window])
        for pair in range(pair_count):
            value = r[window, at + pair]
            square = value * value
            steep[window, pair] = z = value + value * square / (_F(3) - _F(3) * square)
            z = z * root if square > 0 else _F(0)
            largest[pair] = max(largest[pair], _F(square if square > 0 else _F(0)).view(np.int32))
            # Signed, the greatest bits are the greatest z. Unsigned, they are the most negative.
            positive[pair] = max(positive[pair], _F(z).view(np.int32))
            negative[pair] = max(negative[pair], _F(z).view(np.uint32))
    for pair in range(pair_count):
        above, below = sums[0, pair], min(sums[1, pair], _F(0))
        sums[0, pair], sums[1, pair] = (
            tail_bound(above * above, _F(1)),
            tail_bound(below * below, _F(1)),
        )
