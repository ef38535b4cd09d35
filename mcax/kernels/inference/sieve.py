"""Which pairs cannot reach a level in the rewiring test? No other is lost.

Without its second term, the z of `drift` can only be larger, and is then linear in the sums of u
over segments. For ``u = x y - a x^2 - b y^2`` those come from the Gram matrices of the segments,
which BLAS gives for a block of pairs at once. A lower bound on the variance of u needs one more::

    |u| >= |x y| - |a x^2 + b y^2|,    where |.| is the root of the sum of squares

That is loose where r is large. If a block keeps many pairs, two further products give the variance
itself. Gaps and counts have a size of their own in each segment, which is a Gram matrix too. The
variance of counts is at least that size. `screen.tail_bound` bounds the rest.
"""

from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from mcax.kernels import Array
from mcax.kernels.compile import kernel
from mcax.kernels.counts.contributions import Parts
from mcax.kernels.inference.contributions import Columns
from mcax.kernels.inference.drift import corrections
from mcax.kernels.inference.prepared import Prepared
from mcax.kernels.inference.ranges import Ranges
from mcax.kernels.inference.screen import least_sum, tail_bound

_F = np.float32
_ROUNDING = _F(1e-3)  # Far more than float32 loses, as a share of a sum's terms.
_TINY = _F(1e-20)
_WORTH_IT = 32  # A block costs about as much as testing one in so many of its pairs.
_STRIP = 256
Factors = Callable[[Columns | Parts, Columns | Parts], Sequence[tuple[Array, Array]]]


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
    contrasts = _Contrasts(ranges.trends.astype(_F), *ranges[3:], factor)
    for x in _blocks(left, shape[0], side):
        for y in _blocks(right, shape[1], side):
            own = kept[x.start - left : x.stop - left, y.start - right : y.stop - right]
            for bounds in _bounds(prepared, x, y, ranges.cuts, contrasts) if _is_full(own) else ():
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
    prepared: Prepared, x: slice, y: slice, cuts: Array, contrasts: _Contrasts
) -> Iterator[Array]:
    """Yield ever tighter (x, y) bounds on the weighted sums of 1 / p."""

    def grams(factors: Factors, bounds: Array) -> Array:
        return _grams(prepared, x, y, factors, bounds)

    left, right = (prepared.block(own, slice(0)) for own in (x, y))
    if isinstance(left, Parts):
        yield _uneven_bounds(*_sums_of_counts(grams(_of_counts, left.stretches), left), contrasts)
        return
    assert isinstance(right, Columns)
    whole, gaps = cuts[[0, -1]], left.gappy.any() or right.gappy.any()
    (xx, x4), (yy, y4) = (prepared.powers(own, cuts) for own in (x, y))
    x4, xx, yy = x4[:, None], xx[:, :, None], yy[:, None]
    if gaps:
        xy, xx, yy, sizes = grams(_of_gaps, cuts)
    else:
        (xy,) = grams(lambda a, b: [(a[0], b[0])], cuts)
    half = xy.sum(axis=0) / _F(2)
    a, b = (half / own.sum(axis=0).clip(_TINY) for own in (xx, yy))
    ((mixed,),) = grams(lambda a, b: [(a[0] * a[0], b[0] * b[0])], whole)
    others = a * (a * x4 + _F(2) * b * mixed) + b * b * y4
    squares = np.square((np.sqrt(mixed) * (1 - _ROUNDING) - np.sqrt(others)).clip(0))
    if gaps:
        yield _uneven_bounds(xy - a * xx - b * yy, sizes, squares, contrasts)
        return
    yield _even_bounds(xy, a, b, xx, yy, squares, cuts, contrasts)
    (x3y,), (xy3,) = grams(_of_cubes, whole)
    squares = (mixed + others) * (1 - _ROUNDING) - _F(2) * (a * x3y + b * xy3)
    yield _even_bounds(xy, a, b, xx, yy, squares, cuts, contrasts)


def _of_cubes(a: Columns | Parts, b: Columns | Parts) -> list[tuple[Array, Array]]:
    return [(a[0] * a[0] * a[0], b[0]), (a[0], b[0] * b[0] * b[0])]


def _of_gaps(a: Columns | Parts, b: Columns | Parts) -> list[tuple[Array, Array]]:
    (x, has_x), (y, has_y) = ((v[0], v[1] if len(v[1]) else np.ones_like(v[0])) for v in (a, b))
    return [(x, y), (x * x, has_y), (has_x, y * y), (has_x, has_y)]


def _of_counts(a: Columns | Parts, b: Columns | Parts) -> list[tuple[Array, Array]]:
    return [(a[0], b[0]), (a[1], b[1]), (a[2], b[1]), (a[1], b[2])]


def _grams(prepared: Prepared, x: slice, y: slice, factors: Factors, bounds: Array) -> Array:
    """Return (product, stretch, x, y) sums over the rows between `bounds`, read a few at a time."""
    out, step = None, prepared.rows_at_once
    for start in range(0, bounds[-1], step):
        products = factors(*(prepared.block(own, slice(start, start + step)) for own in (x, y)))
        if out is None:
            out = np.empty((len(products), len(bounds) - 1, x.stop - x.start, y.stop - y.start), _F)
        for stretch, (low, high) in enumerate(pairwise((bounds - start).tolist())):
            if high > 0 and low < step:
                for (a, b), total in zip(products, out[:, stretch], strict=True):
                    if low < 0:
                        np.add(total, a[:, :high] @ b[:, :high].T, out=total)
                    else:
                        np.matmul(a[:, low:high], b[:, low:high].T, out=total)
    assert out is not None
    return out


def _sums_of_counts(grams: Array, parts: Parts) -> tuple[Array, Array, Array]:
    """Return the (segment, x, y) sums of u and sizes, and the whole size, as `Parts.sums` does."""
    u, sizes = np.zeros((2, parts.part.max() + 1, *grams.shape[2:]), _F)
    for low, high in pairwise(parts.classes):
        products, size, crossed, more = grams[:, low:high]
        crossed += more
        whole = size.sum(axis=0).clip(_TINY)
        crossed *= products.sum(axis=0) / whole
        products -= crossed
        products -= size * (products.sum(axis=0) / whole)
        for stretch, part in enumerate(parts.part[low:high]):
            u[part] += products[stretch]
            sizes[part] += size[stretch]
    return u, sizes, sizes.sum(axis=0)


def _even_bounds(
    xy: Array, a: Array, b: Array, xx: Array, yy: Array, squares: Array, cuts: Array,
    contrasts: _Contrasts,
) -> Array:  # fmt: skip
    """Return the bounds of pairs that all have every row. `squares` is at most the sum of u^2."""
    trends, low, high, weight, factor = contrasts
    sizes, n = np.diff(cuts), cuts[-1]
    trends = (trends - (trends @ sizes)[:, None] / n).astype(_F)
    inside = cuts[high] - cuts[low]
    lengths = np.concatenate([trends**2 @ sizes, inside * (1 - inside / n)])
    factors = (factor * n / np.fmax(lengths, 1e-9)).astype(_F)
    out, scratch = np.zeros(a.shape, _F), np.zeros((len(cuts) + len(trends), a.shape[1] + 16), _F)
    margins = np.ascontiguousarray(xx[:, :, 0]), np.ascontiguousarray(yy[:, 0])
    inverse = 1 / squares.clip(_TINY)
    _add_even(xy, a, b, *margins, inverse, trends, low, high, factors, weight, scratch, out)
    return out


@kernel
def _add_even(
    xy: Array, a: Array, b: Array, xx: Array, yy: Array, inverse: Array, trends: Array,
    low: Array, high: Array, factors: Array, weight: Array, scratch: Array, out: Array,
) -> None:  # fmt: skip
    """Add the bounds to `out`. `xy` is (segment, x, y), and `xx` and `yy` (segment, x or y)."""
    segments, width, count = len(xy), np.uintp(xy.shape[2]), len(trends)
    below, sums = scratch[: segments + 1], scratch[segments + 1 :]
    for x in range(xy.shape[1]):
        for s in range(segments):
            own = xx[s, x]
            for y in range(width):
                below[s + 1, y] = below[s, y] + (xy[s, x, y] - a[x, y] * own - b[x, y] * yy[s, y])
        for k in range(count):
            for y in range(width):
                sums[k, y] = 0
            for s in range(segments):
                w = trends[k, s]
                for y in range(width):
                    sums[k, y] += w * (below[s + 1, y] - below[s, y])
            factor, share = factors[k], weight[k]
            for y in range(width):
                out[x, y] += share * tail_bound(sums[k, y] * sums[k, y] * inverse[x, y], factor)
        for k in range(len(low)):
            start, stop, factor, share = low[k], high[k], factors[count + k], weight[count + k]
            for y in range(width):
                total = below[stop, y] - below[start, y]
                out[x, y] += share * tail_bound(total * total * inverse[x, y], factor)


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
