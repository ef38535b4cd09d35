"""Screening for the opposing and change tests: drop the pairs that cannot reach a threshold t.

Both tests report a weighted harmonic mean of p-values (`harmonic_mean`), which is small only if::

    T = sum(weight / Phi(-z))

is large. A pair is dropped if an upper bound on T is below what t needs, so none with p <= t is
lost. The bounds are mcax's own, and need no logarithm, exponential or normal tail.

1. What t needs::

       opposing:  T >= 1 / t, for each of the two signs
       change:    T >= (1 + sqrt(1 + 4 BEND t)) / t

2. An upper bound on z. In place of atanh(r) = r + r^3 / 3 + r^5 / 5 + ... it takes::

       g(r) = r + r^3 / (3 (1 - r^2)) = r + r^3 / 3 + r^5 / 3 + ...

   No coefficient of g is smaller, so ``|g(r1) - g(r2)| >= |atanh(r1) - atanh(r2)|``. That covers a
   contrast of two windows and, with r2 = 0, one window.

3. An upper bound on each term::

       z >= 0:  1 / Phi(-z) <= 2^(slope z^2 + height)
       z < 0:   1 / Phi(-z) < 2

4. An upper bound on that power. For a whole k and 0 <= f < 1::

       2^(k + f) <= 2^k (1 + f)

   and the right side is the float32 whose bits are the integer ``(k + f + 127) 2^23``.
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
# Bound 3. With this slope it touches at z = 2.5, where the sums that matter are made.
_SLOPE = 0.565 / np.log(2)
_Z = np.linspace(0, 12, 1201)
# The least height at which it holds for all of `_Z`, and 0.01 more for rounding.
_HEIGHT = np.max(-log_ndtr(-_Z) / np.log(2) - _SLOPE * _Z**2) + 0.01
# Bound 4. A float32 has 23 bits of fraction, and 127 is added to its exponent.
_BITS_PER_SQUARE = _F(_SLOPE * 2**23)
_BITS_AT_ZERO = _F((_HEIGHT + 127) * 2**23)
# The bound levels off at z = 10, before it overflows. One term there is more than any t needs.
_MOST_BITS = _BITS_AT_ZERO + 100 * _BITS_PER_SQUARE
_STRIP = 256  # Pairs taken at a time, so that the working arrays stay in the cache.
# A pair with this r^2 in any window is kept: rounding counts there, and g(r) has its pole at 1.
_NEAR_ONE = _F(0.99)
# Where the opposing test needs T above this, few pairs have one term so large for each sign. The
# looser and quicker `_bound_signs_by_peaks` then drops enough. It affects speed only.
_PEAKS_SUFFICE = 300


def least_sum(threshold: float, bend: float) -> float:
    """Return the least T at which a two-sided test reaches a threshold.

    Its harmonic mean is p = 2 / T, and this solves ``p (1 + bend p) = threshold``.
    """
    return (1 + math.sqrt(1 + 4 * bend * threshold)) / threshold


def screened(
    tile: Tile,
    tested: Array,
    dof: Array,
    contrasts: Contrasts,
    opposing: float | None,
    change: float | None,
) -> Tile:
    """Return the pairs of a tile that may reach the threshold of the `opposing` or `change` test.

    `tested` and `dof` are (window, pair). A test without a threshold keeps no pair. The change
    test's spread is taken as 1, its least value, which can only overstate z.
    """
    # Where gaps give pairs different sizes, the largest overstates every z too.
    sizes = np.fmax(np.fmax.reduce(dof, axis=1) - 1, 1e-9, dtype=_F)
    least_sign = 1 / opposing if opposing else np.inf
    least_change = least_sum(change, BEND) if change else np.inf
    # One call, since every trip through Python is a moment in which threads wait for each other.
    return Tile(*_screen(*tile, tested, sizes, *contrasts, least_sign, least_change))


@scalar_kernel
def tail_bound(square: np.float32, factor: np.float32) -> np.float32:
    """Return at least ``1 / Phi(-z)`` for ``z^2 = square * factor``. NaN counts as z = 0."""
    bits = square * (factor * _BITS_PER_SQUARE) + _BITS_AT_ZERO
    bits = bits if bits > _BITS_AT_ZERO else _BITS_AT_ZERO
    return np.int32(bits if bits < _MOST_BITS else _MOST_BITS).view(np.float32)


@allocating_kernel
def _screen(
    pairs: Array, buffer: Array, r: Array, sizes: Array, share: Array,
    lower: Array, upper: Array, weights: Array,
    least_sign: float, least_change: float,
) -> tuple[Array, Array]:  # fmt: skip
    """Return the `pairs` whose bounds reach the least sums, and their columns of `buffer`.

    `buffer` and `r` are (window, pair of the tile). `sizes`, which is n - 3, and `share` are
    (window,). `lower`, `upper` and `weights` are (contrast,), as in `Contrasts`.
    """
    kept_columns, count = np.empty(len(pairs), np.uintp), 0
    # The padding keeps rows from starting a power of two apart, where they compete for the cache.
    g, sums = np.empty((len(r), _STRIP + 16), _F), np.empty((4, _STRIP), _F)
    positive, negative, change, max_r2 = sums[0], sums[1], sums[2], sums[3]
    for low in range(0, len(pairs), _STRIP):
        offset, pair_count = np.uintp(low), np.uintp(min(_STRIP, len(pairs) - low))
        for pair in range(pair_count):
            positive[pair] = negative[pair] = change[pair] = max_r2[pair] = 0
        # 1. Bound T for each sign. This also fills g.
        if least_sign < _PEAKS_SUFFICE:
            _bound_signs_by_sums(r, offset, pair_count, sizes, share, g, sums)
        else:
            _bound_signs_by_peaks(r, offset, pair_count, sizes, g, sums)
        # 2. Bound T for the contrasts, whose z^2 is (g1 - g2)^2 / (1 / size1 + 1 / size2).
        for k in range(len(weights) if least_change < np.inf else 0):
            a, b, weight = lower[k], upper[k], weights[k]
            size = sizes[a] * sizes[b] / (sizes[a] + sizes[b])
            for pair in range(pair_count):
                difference = g[a, pair] - g[b, pair]
                change[pair] += weight * tail_bound(difference * difference, size)
        # 3. Keep a pair by counting past it, which needs no branch. The windows of the other sign
        # add less than 2 to a sign's T, since the weights add up to 1.
        for pair in range(pair_count):
            kept_columns[count] = offset + pair
            count += (
                min(positive[pair], negative[pair]) + 2 >= least_sign
                or change[pair] >= least_change
                or max_r2[pair] >= _NEAR_ONE
            )
    kept_pairs, kept = np.empty(count, np.intp), np.empty((len(buffer), count), _F)
    for k in range(count):
        kept_pairs[k] = pairs[kept_columns[k]]
    for row in range(len(buffer)):
        for k in range(count):
            kept[row, k] = buffer[row, kept_columns[k]]
    return kept_pairs, kept


@kernel
def _bound_signs_by_sums(
    r: Array, offset: int, pair_count: int, sizes: Array, share: Array, g: Array, sums: Array
) -> None:
    """Fill the (window, pair) `g` of a strip, and bound each sign's T over its windows.

    `sums` is (positive | negative | change | largest r^2, pair).
    """
    # A maximum of floats compiles to a slow masked store. Positive floats order as their bits do.
    positive, negative, max_r2 = sums[0], sums[1], sums[3].view(np.int32)
    for window in range(len(r)):
        weight, size = share[window], sizes[window]
        for pair in range(pair_count):
            value = r[window, offset + pair]
            square = value * value
            max_r2[pair] = max(max_r2[pair], _F(square if square > 0 else _F(0)).view(np.int32))
            value += value * square / (_F(3) - _F(3) * square)
            g[window, pair] = value
            tail = weight * tail_bound(value * value, size)
            positive[pair] += tail if value > 0 else _F(0)
            negative[pair] += _F(0) if value > 0 else tail


@kernel
def _bound_signs_by_peaks(
    r: Array, offset: int, pair_count: int, sizes: Array, g: Array, sums: Array
) -> None:
    """Do as `_bound_signs_by_sums`, but by ``T <= max(1 / Phi(-z))``: quicker, and looser."""
    positive, negative = sums[0].view(np.int32), sums[1].view(np.uint32)
    max_r2 = sums[3].view(np.int32)
    for window in range(len(r)):
        root = np.sqrt(sizes[window])
        for pair in range(pair_count):
            value = r[window, offset + pair]
            square = value * value
            g[window, pair] = z = value + value * square / (_F(3) - _F(3) * square)
            z = z * root if square > 0 else _F(0)
            max_r2[pair] = max(max_r2[pair], _F(square if square > 0 else _F(0)).view(np.int32))
            # Signed, the greatest bits are the greatest z. Unsigned, they are the most negative.
            positive[pair] = max(positive[pair], _F(z).view(np.int32))
            negative[pair] = max(negative[pair], _F(z).view(np.uint32))
    for pair in range(pair_count):
        above, below = sums[0, pair], min(sums[1, pair], _F(0))
        sums[0, pair] = tail_bound(above * above, _F(1))
        sums[1, pair] = tail_bound(below * below, _F(1))
