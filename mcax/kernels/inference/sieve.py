"""Which pairs cannot reach a level in the rewiring test? No other is lost.

Without its second term, the z of `drift` can only be larger, and is then linear in the sums of u
over segments, which `block_sums` gives for many pairs at once. For ``u = x y - a x^2 - b y^2``, a
lower bound on the variance needs only one more matrix product::

    |u| >= |x y| - |a x^2 + b y^2|,    where |.| is the root of the sum of squares

That is loose where r is large. If a block keeps many pairs, two further products give the variance
itself. In a tall table the same bound for each segment brings the second term back, which sparse
genes need. Gaps and counts have a size of their own in each segment, and the variance of counts is
at least that size. `screen.tail_bound` bounds the rest.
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
from mcax.kernels.inference.screen import least_sum, tail_bound

_F = np.float32
_ROUNDING = _F(1e-3)  # Far more than float32 loses, as a share of a sum's terms.
_TINY = _F(1e-20)
_WORTH_IT = 32  # A block costs about as much as testing one in so many of its pairs.
_STRIP, _AT_ONCE = 256, 2**13
_TALL = 10_000  # From so many rows on, testing a pair costs more than bounding its second term.


class _Contrasts(NamedTuple):
    """The fields of `Ranges` that kernels need, and the factor on every z^2."""

    trends: Array
    low: Array
    high: Array
    weight: Array
    factor: np.float32


def may_drift(
    prepared: Prepared, ranges: Ranges, runs: Array, first: Array, second: Array, level: float
) -> Array:
    """Return a mask of the pairs whose p-value may be at most `level`.

    The values were centred in the `runs`. Pairs that are too scattered for blocks are all kept.
    """
    if not len(first):
        return np.ones(0, bool)
    side, left, right = prepared.side, int(first.min()), int(second.min())
    shape = int(first.max()) + 1 - left, int(second.max()) + 1 - right
    if shape[0] * shape[1] > _WORTH_IT * len(first):
        return np.ones(len(first), bool)
    kept, at = np.zeros(shape, bool), first * shape[1] + (second - (left * shape[1] + right))
    kept.ravel()[at] = True
    independent, bend = corrections(runs)
    factor, least = _F(independent * (1 + 10 * _ROUNDING)), least_sum(level, bend)
    for x in _blocks(left, shape[0], side):
        for y in _blocks(right, shape[1], side):
            own = kept[x.start - left : x.stop - left, y.start - right : y.stop - right]
            for bounds in _bounds(prepared, x, y, ranges, factor, least) if _is_full(own) else ():
                own &= ~(bounds < least)
                if not _is_full(own):
                    break
    return kept.ravel()[at]


def _blocks(start: int, count: int, side: int) -> list[slice]:
    edges = [start, *range(start - start % side + side, start + count, side), start + count]
    return [slice(*ends) for ends in pairwise(edges)]


def _is_full(block: Array) -> bool:
    return bool(_WORTH_IT * np.count_nonzero(block) >= block.size)


def _bounds(
    prepared: Prepared, x: slice, y: slice, ranges: Ranges, factor: np.float32, least: float
) -> Iterator[Array]:
    """Yield ever tighter (x, y) bounds on the weighted sums of 1 / p, which must reach `least`."""
    cuts, contrasts = ranges.cuts, _Contrasts(ranges.trends.astype(_F), *ranges[3:], factor)
    if isinstance(prepared.block(x, slice(0)), Parts):
        u, sizes = sums_of_counts(prepared, x, y)
        yield _uneven_bounds(u, sizes, sizes.sum(axis=0), contrasts)
        return
    sums = sums_of(prepared, x, y, cuts, by_segment=(is_tall := cuts[-1] >= _TALL))
    x4, y4, mixed = (own.sum(axis=0) for own in (sums.x4, sums.y4, sums.mixed))
    margins = _margin_squares(sums.a, sums.b, x4[:, None], mixed, y4)
    if sums.sizes is None:
        bounds = _even_bounds(sums.u, _lower_squares(mixed, margins), cuts, contrasts)
    else:
        bounds = _uneven_bounds(sums.u, sums.sizes, _lower_squares(mixed, margins), contrasts)
    left = np.flatnonzero(bounds >= least) if is_tall else np.empty(0, np.intp)
    for low in range(0, len(left), _AT_ONCE):
        i, j = np.divmod(left[low : low + _AT_ONCE], bounds.shape[1])
        bounds[i, j] = _with_second_term(sums, i, j, ranges, factor)
    yield bounds
    if sums.sizes is None:
        x3y, xy3 = sums_of_cubes(prepared, x, y, cuts[-1])
        squares = (mixed + margins) * (1 - _ROUNDING) - _F(2) * (sums.a * x3y + sums.b * xy3)
        yield _even_bounds(sums.u, squares, cuts, contrasts)


def _with_second_term(sums: Sums, x: Array, y: Array, ranges: Ranges, factor: np.float32) -> Array:
    """Return the bounds of some pairs of a block, from a bound on each segment's sum of u^2."""
    u, mixed = sums.u[:, x, y], sums.mixed[:, x, y]
    margins = _margin_squares(sums.a[x, y], sums.b[x, y], sums.x4[:, x], mixed, sums.y4[:, y])
    sizes = np.diff(ranges.cuts)[:, None] if sums.sizes is None else sums.sizes[:, x, y]
    with np.errstate(all="ignore"):
        z = z_of(np.stack(np.broadcast_arrays(sizes, u, _lower_squares(mixed, margins))), ranges)
        return ranges.weight @ (1 / ndtr(-np.sqrt(factor) * z))


def _margin_squares(a: Array, b: Array, x4: Array, mixed: Array, y4: Array) -> Array:
    """Return the sum of ``(a x^2 + b y^2)^2``, from those of x^4, x^2 y^2 and y^4."""
    return a * (a * x4 + _F(2) * b * mixed) + b * b * y4


def _lower_squares(mixed: Array, margins: Array) -> Array:
    """Return at most the sum of u^2, from that of x^2 y^2 and the `_margin_squares`."""
    return np.square((np.sqrt(mixed) * (1 - _ROUNDING) - np.sqrt(margins)).clip(0))


def _even_bounds(u: Array, squares: Array, cuts: Array, contrasts: _Contrasts) -> Array:
    """Return the bounds of pairs that all have every row. `squares` is at most the sum of u^2."""
    trends, low, high, weight, factor = contrasts
    sizes, n = np.diff(cuts), cuts[-1]
    trends = (trends - (trends @ sizes)[:, None] / n).astype(_F)
    inside = cuts[high] - cuts[low]
    lengths = np.concatenate([trends**2 @ sizes, inside * (1 - inside / n)])
    factors = (factor * n / np.fmax(lengths, 1e-9)).astype(_F)
    out, scratch = np.zeros(squares.shape, _F), np.zeros((len(cuts) + 1, _STRIP + 16), _F)
    flat = u.reshape(len(u), -1), (1 / squares.clip(_TINY)).ravel()
    _add_even(*flat, trends, low, high, factors, weight, scratch, out.ravel())
    return out


@kernel
def _add_even(
    u: Array, inverse: Array, trends: Array, low: Array, high: Array, factors: Array,
    weight: Array, scratch: Array, out: Array,
) -> None:  # fmt: skip
    """Add the bounds to `out`, which is (pair,). `u` is (segment, pair)."""
    segments, smooth, below, total = len(u), len(trends), scratch[:-1], scratch[-1]
    for start in range(0, len(out), _STRIP):
        at, count = np.uintp(start), np.uintp(min(_STRIP, len(out) - start))
        for s in range(segments):
            for k in range(count):
                below[s + 1, k] = below[s, k] + u[s, at + k]
        for t in range(smooth):
            for k in range(count):
                total[k] = 0
            for s in range(segments):
                w = trends[t, s]
                for k in range(count):
                    total[k] += w * u[s, at + k]
            factor, share = factors[t], weight[t]
            for k in range(count):
                out[at + k] += share * tail_bound(total[k] * total[k] * inverse[at + k], factor)
        for r in range(len(low)):
            a, b, factor, share = low[r], high[r], factors[smooth + r], weight[smooth + r]
            for k in range(count):
                own = below[b, k] - below[a, k]
                out[at + k] += share * tail_bound(own * own * inverse[at + k], factor)


def _uneven_bounds(u: Array, sizes: Array, squares: Array, contrasts: _Contrasts) -> Array:
    """Return the bounds of pairs that each have their own (segment, x, y) `sizes`."""
    out, segments = np.zeros(squares.shape, _F), len(u)
    scratch = np.zeros((2, segments + 1, _STRIP + 16), _F), np.zeros((5, _STRIP + 16), _F)
    flat = u.reshape(segments, -1), sizes.reshape(segments, -1), squares.clip(_TINY).ravel()
    _add_uneven(*flat, *contrasts, *scratch, out.ravel())
    return out


@kernel
def _add_uneven(
    u: Array, sizes: Array, squares: Array, trends: Array, low: Array, high: Array, weight: Array,
    factor: np.float32, below: Array, work: Array, out: Array,
) -> None:  # fmt: skip
    """Add the bounds to `out`, which is (pair,). `u` and `sizes` are (segment, pair)."""
    segments, totals, shares = len(u), below[0], below[1]
    per_size, inverse, mean, total, length = work[0], work[1], work[2], work[3], work[4]
    for start in range(0, len(out), _STRIP):
        at, count = np.uintp(start), np.uintp(min(_STRIP, len(out) - start))
        for k in range(count):
            per_size[k], inverse[k] = _TINY, _F(1) / squares[at + k]
        for s in range(segments):
            for k in range(count):
                per_size[k] += sizes[s, at + k]
        for k in range(count):
            per_size[k] = _F(1) / per_size[k]
        for s in range(segments):
            for k in range(count):
                totals[s + 1, k] = totals[s, k] + u[s, at + k]
                shares[s + 1, k] = shares[s, k] + sizes[s, at + k] * per_size[k]
        for t in range(len(trends)):
            for k in range(count):
                mean[k] = total[k] = 0
                length[k] = _TINY
            for s in range(segments):
                w = trends[t, s]
                for k in range(count):
                    mean[k] += w * sizes[s, at + k] * per_size[k]
            for s in range(segments):
                w = trends[t, s]
                for k in range(count):
                    centred = w - mean[k]
                    total[k] += centred * u[s, at + k]
                    length[k] += centred * centred * sizes[s, at + k] * per_size[k]
            for k in range(count):
                square = total[k] * total[k] * inverse[k] / length[k]
                out[at + k] += weight[t] * tail_bound(square, factor)
        for r in range(len(low)):
            a, b, share = low[r], high[r], weight[len(trends) + r]
            for k in range(count):
                own, inside = totals[b, k] - totals[a, k], shares[b, k] - shares[a, k]
                # Next to none or all of the size, a share is mostly rounding: take it for less.
                spread = max(inside * (_F(1) - inside) - _F(1e-6), _F(1e-9))
                out[at + k] += share * tail_bound(own * own * inverse[k] / spread, factor)
