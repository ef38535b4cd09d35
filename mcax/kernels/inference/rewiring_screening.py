"""Screening for the rewiring test: drop the pairs that cannot reach a threshold.

The exact test (`rewiring_statistic`) goes through the n rows of each pair. The bounds here need
only sums over segments, which matrix products give for a whole block of pairs (`block_sums`).
They are mcax's own, and lose no pair that reaches the threshold.

With contributions ``u = x y - a x^2 - b y^2``, which add up to 0, and a contrast's centred
weights w, the exact statistic is::

    z^2 = sum(w u)^2 / max(sum(w^2) sum(u^2) / n, sum(w^2 u^2))

Leaving out the second term of the maximum can only raise it. So for any ``S <= sum(u^2)``::

    z^2 <= n sum(w u)^2 / (sum(w^2) S)

`window_screening.tail_bound` turns these into a bound on ``T = sum(weight / Phi(-z))``, and a pair
is dropped if that is below `window_screening.least_sum`. There are three bounds, cheapest first:

1. The triangle inequality gives an S for one more matrix product::

       sqrt(S) = max(0, sqrt(sum(x^2 y^2)) - sqrt(sum((a x^2 + b y^2)^2)))

2. In a tall table, the same S in each segment bounds the second term of the maximum from below.
   Sparse genes need that term, since a few rows carry all of their u.
3. Bound 1 is loose where r is large. If a block still has many pairs, two more products give::

       sum(u^2) = sum(x^2 y^2) + sum((a x^2 + b y^2)^2) - 2 (a sum(x^3 y) + b sum(x y^3))

With gaps, each pair has its own number of rows in each segment, and bound 3 is not used. For
counts, a segment's size is its information (`Parts`), and S is the sum of the sizes.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from mcax.kernels import Array
from mcax.kernels.compile import kernel
from mcax.kernels.counts.latent_contributions import Parts
from mcax.kernels.inference.block_sums import Sums, sums_of, sums_of_counts, sums_of_cubes
from mcax.kernels.inference.prepared import Prepared
from mcax.kernels.inference.ranges import Ranges
from mcax.kernels.inference.rewiring_statistic import corrections, z_of
from mcax.kernels.inference.window_screening import least_sum, tail_bound

_F = np.float32
# Every bound is loosened by this share of its terms, which is far more than float32 loses.
_ROUNDING = _F(1e-3)
_TINY = _F(1e-20)  # Stands in for a divisor of 0.
# The rest affect speed only. Bounding a block costs about as much as testing one in so many pairs.
_BLOCK_SPEEDUP = 32
_STRIP = 256  # Pairs that a kernel takes at a time, so that its working arrays stay in the cache.
_TALL = 10_000  # From so many rows on, testing a pair costs more than bound 2 does.
_PAIRS_AT_ONCE = 2**13  # For bound 2, which holds every contrast's z for each of them.


class _Contrasts(NamedTuple):
    """The fields of `Ranges` that kernels need, and the factor on every z^2."""

    trends: Array
    low: Array
    high: Array
    weight: Array
    factor: np.float32


def may_be_rewired(
    prepared: Prepared, ranges: Ranges, runs: Array, first: Array, second: Array, threshold: float
) -> Array:
    """Return a (pair,) mask of those whose p-value may be at most the threshold.

    `first` and `second` are the pairs' variables in `prepared`, which were centred in the `runs`.
    """
    if not len(first):
        return np.ones(0, bool)
    # 1. Mark the pairs in the smallest (x, y) rectangle that holds them all.
    x_start, x_stop = int(first.min()), int(first.max()) + 1
    y_start, y_stop = int(second.min()), int(second.max()) + 1
    height, width = x_stop - x_start, y_stop - y_start
    if height * width > _BLOCK_SPEEDUP * len(first):  # Scattered pairs are quicker to test.
        return np.ones(len(first), bool)
    kept = np.zeros((height, width), bool)
    cells = first * width + (second - (x_start * width + y_start))
    kept.ravel()[cells] = True

    # 2. In each block, unmark pairs by ever tighter bounds, until the rest are quicker to test.
    independent, bend = corrections(runs)
    factor = _F(independent * (1 + 10 * _ROUNDING))
    least = least_sum(threshold, bend)
    for x in _blocks(x_start, x_stop, prepared.side):
        for y in _blocks(y_start, y_stop, prepared.side):
            block = kept[x.start - x_start : x.stop - x_start, y.start - y_start : y.stop - y_start]
            if not _is_worth_bounding(block):
                continue
            for bounds in _tightening_bounds(prepared, x, y, ranges, factor, least):
                block &= ~(bounds < least)  # Not `>=`: a bound of NaN must keep its pair.
                if not _is_worth_bounding(block):
                    break
    return kept.ravel()[cells]


def _blocks(start: int, stop: int, side: int) -> list[slice]:
    """Cut a range of variables at the multiples of `side`, as `Prepared` cuts its chunks."""
    edges = [start, *range(start - start % side + side, stop, side), stop]
    return [slice(*ends) for ends in pairwise(edges)]


def _is_worth_bounding(block: Array) -> bool:
    """Tell whether testing a block's marked pairs would cost more than one more bound."""
    return bool(_BLOCK_SPEEDUP * np.count_nonzero(block) >= block.size)


def _tightening_bounds(
    prepared: Prepared, x: slice, y: slice, ranges: Ranges, factor: np.float32, least: float
) -> Iterator[Array]:
    """Yield ever tighter (x, y) bounds on T, each only when it is asked for."""
    cuts = ranges.cuts
    contrasts = _Contrasts(ranges.trends.astype(_F), ranges.low, ranges.high, ranges.weight, factor)
    if isinstance(prepared.block(x, slice(0)), Parts):  # A block of no rows tells the form.
        u, sizes = sums_of_counts(prepared, x, y)
        yield _bounds_by_pair_sizes(u, sizes, sizes.sum(axis=0), contrasts)
        return

    # Bound 1.
    is_tall = cuts[-1] >= _TALL
    sums = sums_of(prepared, x, y, cuts, by_segment=is_tall)
    x4, x2y2, y4 = (by_segment.sum(axis=0) for by_segment in (sums.x4, sums.x2y2, sums.y4))
    marginal = _margin_squares(sums.a, sums.b, x4[:, None], x2y2, y4)
    squares = _lower_squares(x2y2, marginal)
    if sums.sizes is None:
        bounds = _bounds_by_shared_sizes(sums.u, squares, cuts, contrasts)
    else:
        bounds = _bounds_by_pair_sizes(sums.u, sums.sizes, squares, contrasts)

    # Bound 2 goes pair by pair, so only the survivors of bound 1 get it.
    if is_tall:
        survivors = np.flatnonzero(bounds >= least)
        for start in range(0, len(survivors), _PAIRS_AT_ONCE):
            i, j = np.divmod(survivors[start : start + _PAIRS_AT_ONCE], bounds.shape[1])
            bounds[i, j] = _bounds_with_second_term(sums, i, j, ranges, factor)
    yield bounds

    # Bound 3.
    if sums.sizes is None:
        x3y, xy3 = sums_of_cubes(prepared, x, y, cuts[-1])
        squares = (x2y2 + marginal) * (1 - _ROUNDING) - _F(2) * (sums.a * x3y + sums.b * xy3)
        yield _bounds_by_shared_sizes(sums.u, squares, cuts, contrasts)


def _bounds_with_second_term(
    sums: Sums, x: Array, y: Array, ranges: Ranges, factor: np.float32
) -> Array:
    """Return bound 2 for the pairs at the (pair,) places `x` and `y` of a block."""
    x2y2 = sums.x2y2[:, x, y]
    marginal = _margin_squares(sums.a[x, y], sums.b[x, y], sums.x4[:, x], x2y2, sums.y4[:, y])
    sizes = np.diff(ranges.cuts)[:, None] if sums.sizes is None else sums.sizes[:, x, y]
    with np.errstate(all="ignore"):
        by_segment = np.broadcast_arrays(sizes, sums.u[:, x, y], _lower_squares(x2y2, marginal))
        z = z_of(np.stack(by_segment), ranges)
        return ranges.weight @ (1 / ndtr(-np.sqrt(factor) * z))


def _margin_squares(a: Array, b: Array, x4: Array, x2y2: Array, y4: Array) -> Array:
    """Return the sum of ``(a x^2 + b y^2)^2``, from those of x^4, x^2 y^2 and y^4."""
    return a * (a * x4 + _F(2) * b * x2y2) + b * b * y4


def _lower_squares(x2y2: Array, marginal: Array) -> Array:
    """Return the S of bound 1, from the sum of x^2 y^2 and the `_margin_squares`."""
    return np.square((np.sqrt(x2y2) * (1 - _ROUNDING) - np.sqrt(marginal)).clip(0))


def _bounds_by_shared_sizes(u: Array, squares: Array, cuts: Array, contrasts: _Contrasts) -> Array:
    """Return (x, y) bounds on T where no pair has a gap, so that all have the same sum(w^2).

    `u` is (segment, x, y), and `squares` is the (x, y) S.
    """
    trends, low, high, weight, factor = contrasts
    sizes, n = np.diff(cuts), cuts[-1]
    trends = (trends - (trends @ sizes)[:, None] / n).astype(_F)
    inside = cuts[high] - cuts[low]
    # sum(w^2), of the trends and then the ranges. A range of m rows has w = 1 - m / n, or -m / n.
    lengths = np.concatenate([trends**2 @ sizes, inside * (1 - inside / n)])
    factors = (factor * n / np.fmax(lengths, 1e-9)).astype(_F)
    out = np.zeros(squares.shape, _F)
    _add_by_shared_sizes(
        u.reshape(len(u), -1), (1 / squares.clip(_TINY)).ravel(), trends, low, high, factors,
        weight, np.zeros((len(cuts) + 1, _STRIP + 16), _F), out.ravel(),
    )  # fmt: skip
    return out


@kernel
def _add_by_shared_sizes(
    u: Array, inverse: Array, trends: Array, low: Array, high: Array, factors: Array,
    weight: Array, scratch: Array, out: Array,
) -> None:  # fmt: skip
    """Add each contrast's term of the bound on T to `out`.

    `u` is (segment, pair). `inverse`, which is 1 / S, and `out` are (pair,). `trends` is (trend,
    segment) and centred. `factors` and `weight` are (contrast,), and `scratch` is (cut + 1, strip).
    In the loops, s is a segment and p a pair of the strip, which begins at `first`.
    """
    segments, n_trends, below, total = len(u), len(trends), scratch[:-1], scratch[-1]
    for start in range(0, len(out), _STRIP):
        # Unsigned indices cannot count from the end, so numba adds no test that stops vectorising.
        first, count = np.uintp(start), np.uintp(min(_STRIP, len(out) - start))
        # With sums below each cut, a range costs one subtraction.
        for s in range(segments):
            for p in range(count):
                below[s + 1, p] = below[s, p] + u[s, first + p]
        for trend in range(n_trends):
            for p in range(count):
                total[p] = 0
            for s in range(segments):
                w = trends[trend, s]
                for p in range(count):
                    total[p] += w * u[s, first + p]
            factor, share = factors[trend], weight[trend]
            for p in range(count):
                out[first + p] += share * tail_bound(
                    total[p] * total[p] * inverse[first + p], factor
                )
        # Since u adds up to 0, a range's sum(w u) is the sum of u inside it.
        for k in range(len(low)):
            a, b, factor, share = low[k], high[k], factors[n_trends + k], weight[n_trends + k]
            for p in range(count):
                inside = below[b, p] - below[a, p]
                out[first + p] += share * tail_bound(inside * inside * inverse[first + p], factor)


def _bounds_by_pair_sizes(u: Array, sizes: Array, squares: Array, contrasts: _Contrasts) -> Array:
    """Return (x, y) bounds on T where each pair has its own (segment, x, y) `sizes`."""
    out, segments = np.zeros(squares.shape, _F), len(u)
    scratch = np.zeros((2, segments + 1, _STRIP + 16), _F), np.zeros((5, _STRIP + 16), _F)
    u, sizes = u.reshape(segments, -1), sizes.reshape(segments, -1)
    _add_by_pair_sizes(u, sizes, squares.clip(_TINY).ravel(), *contrasts, *scratch, out.ravel())
    return out


@kernel
def _add_by_pair_sizes(
    u: Array, sizes: Array, squares: Array, trends: Array, low: Array, high: Array, weight: Array,
    factor: np.float32, below: Array, work: Array, out: Array,
) -> None:  # fmt: skip
    """Do as `_add_by_shared_sizes`, but centre the weights and find sum(w^2) / n for each pair.

    `u` and `sizes` are (segment, pair), and `squares` and `out` (pair,). `below` (2, cut, strip)
    and `work` (5, strip) are scratch.
    """
    segments, totals, shares = len(u), below[0], below[1]
    per_size, inverse, mean, total, length = work[0], work[1], work[2], work[3], work[4]
    for start in range(0, len(out), _STRIP):
        first, count = np.uintp(start), np.uintp(min(_STRIP, len(out) - start))
        # 1. Find 1 / n and 1 / S, and below each cut the sum of u and the share of n.
        for p in range(count):
            per_size[p], inverse[p] = _TINY, _F(1) / squares[first + p]
        for s in range(segments):
            for p in range(count):
                per_size[p] += sizes[s, first + p]
        for p in range(count):
            per_size[p] = _F(1) / per_size[p]
        for s in range(segments):
            for p in range(count):
                totals[s + 1, p] = totals[s, p] + u[s, first + p]
                shares[s + 1, p] = shares[s, p] + sizes[s, first + p] * per_size[p]
        # 2. The trends, each less its mean over the pair's rows.
        for trend in range(len(trends)):
            for p in range(count):
                mean[p] = total[p] = 0
                length[p] = _TINY
            for s in range(segments):
                w = trends[trend, s]
                for p in range(count):
                    mean[p] += w * sizes[s, first + p] * per_size[p]
            for s in range(segments):
                w = trends[trend, s]
                for p in range(count):
                    centred = w - mean[p]
                    total[p] += centred * u[s, first + p]
                    length[p] += centred * centred * sizes[s, first + p] * per_size[p]
            for p in range(count):
                square = total[p] * total[p] * inverse[p] / length[p]
                out[first + p] += weight[trend] * tail_bound(square, factor)
        # 3. The ranges. One with the share f of n has sum(w^2) / n = f (1 - f).
        for k in range(len(low)):
            a, b, share = low[k], high[k], weight[len(trends) + k]
            for p in range(count):
                inside, f = totals[b, p] - totals[a, p], shares[b, p] - shares[a, p]
                # Near 0 or 1, f (1 - f) is mostly rounding. Taking it for less keeps the bound.
                spread = max(f * (_F(1) - f) - _F(1e-6), _F(1e-9))
                out[first + p] += share * tail_bound(inside * inside * inverse[p] / spread, factor)
