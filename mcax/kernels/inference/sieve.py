"""Which pairs cannot reach a level in the rewiring test? No other is lost.

Without its second term, the z of `drift` can only be larger, and is then linear in the sums of u
over segments. For ``u = x y - a x^2 - b y^2`` those come from the Gram matrices of the segments,
which BLAS gives for a block of pairs at once. A lower bound on the variance of u needs one more::

    |u| >= |x y| - |a x^2 + b y^2|,    where |.| is the root of the sum of squares

That is loose where r is large. If a block keeps many pairs, two further products give the variance
itself. In a tall table the same bound for each segment brings the second term back, which sparse
genes need. Gaps and counts have a size of their own in each segment, which may be a Gram matrix
too. The variance of counts is at least that size. `screen.tail_bound` bounds the rest.
"""

from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr

from mcax.kernels import Array
from mcax.kernels.compile import kernel
from mcax.kernels.counts.contributions import Parts
from mcax.kernels.inference.contributions import Columns
from mcax.kernels.inference.drift import corrections, z_of
from mcax.kernels.inference.prepared import Margins, Prepared
from mcax.kernels.inference.ranges import Ranges
from mcax.kernels.inference.screen import least_sum, tail_bound

_F = np.float32
_ROUNDING = _F(1e-3)  # Far more than float32 loses, as a share of a sum's terms.
_TINY = _F(1e-20)
_WORTH_IT = 32  # A block costs about as much as testing one in so many of its pairs.
_STRIP = 256
_TALL = 10_000  # From so many rows on, testing a pair costs more than bounding its second term.


class _Products(NamedTuple):
    """Some Gram matrices of two blocks of variables."""

    factors: Callable[[Any], Sequence[Array]]
    """Returns some (variable, row) arrays of a block."""
    pairs: tuple[tuple[int, int], ...]
    """For each matrix, its factor from the first block and that from the second."""


def _with_mask(own: Columns) -> list[Array]:
    mask = own.present if len(own.present) else np.ones_like(own.values)
    return [own.values, own.values * own.values, mask]


_PLAIN = _Products(lambda own: [own.values], ((0, 0),))
_SQUARES = _Products(lambda own: [own.values * own.values], ((0, 0),))
_CUBES = _Products(lambda own: [own.values, own.values * own.values * own.values], ((1, 0), (0, 1)))
_MASKED = _Products(_with_mask, ((0, 0), (1, 2), (2, 1), (2, 2)))
_COUNTS = _Products(lambda own: own[:3], ((0, 0), (1, 1), (2, 1), (1, 2)))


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
    if isinstance(parts := prepared.block(x, slice(0)), Parts):
        (grams,) = _grams(prepared, x, y, (_COUNTS, parts.stretches))
        yield _uneven_bounds(*_sums_of_counts(grams, parts), contrasts)
        return
    left, right = prepared.margins(x, cuts), prepared.margins(y, cuts)
    whole, is_tall = cuts[[0, -1]], cuts[-1] >= _TALL
    u, sizes, a, b, mixed = _contributions(prepared, x, y, cuts, left, right, cuts if is_tall else whole)
    x4, y4, in_all = left.fourths.sum(axis=0)[:, None], right.fourths.sum(axis=0), mixed.sum(axis=0)
    squares = _lower_squares(in_all, others := _margin_squares(a, b, x4, in_all, y4))
    if len(sizes):
        bounds = _uneven_bounds(u, sizes, squares, contrasts)
    else:
        bounds = _even_bounds(u, squares, cuts, contrasts)
    if is_tall:
        i, j = np.nonzero(bounds >= least)
        counts = sizes[:, i, j] if len(sizes) else np.diff(cuts)[:, None].repeat(len(i), axis=1)
        own = mixed[:, i, j]
        margins = _margin_squares(a[i, j], b[i, j], left.fourths[:, i], own, right.fourths[:, j])
        sums = np.stack([counts, u[:, i, j], _lower_squares(own, margins)])
        with np.errstate(all="ignore"):
            bounds[i, j] = ranges.weight @ (1 / ndtr(-np.sqrt(factor) * z_of(sums, ranges)))
    yield bounds
    if not len(sizes):
        (((x3y,), (xy3,)),) = _grams(prepared, x, y, (_CUBES, whole))
        squares = (in_all + others) * (1 - _ROUNDING) - _F(2) * (a * x3y + b * xy3)
        yield _even_bounds(u, squares, cuts, contrasts)


def _contributions(
    prepared: Prepared, x: slice, y: slice, cuts: Array, left: Margins, right: Margins, stretches: Array
) -> tuple[Array, Array, Array, Array, Array]:
    """Return the (segment, x, y) sums of u and numbers of rows, a, b, and sums of x^2 y^2.

    The last are for `stretches`. Without gaps, the numbers of rows have no segment.
    """
    sizes = np.hstack([left.sizes, right.sizes])
    lacks = sizes < np.diff(cuts)[:, None]
    # A sparse gene has a gap in each segment in which it is constant, and needs no mask for that.
    is_masked = bool(sizes[lacks].any())
    (xy, *masked), (mixed,) = _grams(
        prepared, x, y, (_MASKED if is_masked else _PLAIN, cuts), (_SQUARES, stretches)
    )
    half = xy.sum(axis=0) / _F(2)
    if is_masked:
        xx, yy, sizes = masked
        a, b = (half / own.sum(axis=0).clip(_TINY) for own in (xx, yy))
        return xy - a * xx - b * yy, sizes, a, b, mixed
    a = half / (left.squares.T @ np.sign(right.sizes)).clip(_TINY)
    b = half / (np.sign(left.sizes).T @ right.squares).clip(_TINY)
    _less_margins(xy, a, b, left, right, sizes := np.empty_like(xy) if lacks.any() else xy[:0])
    return xy, sizes, a, b, mixed


def _margin_squares(a: Array, b: Array, x4: Array, mixed: Array, y4: Array) -> Array:
    """Return the sum of ``(a x^2 + b y^2)^2``, from those of x^4, x^2 y^2 and y^4."""
    return a * (a * x4 + _F(2) * b * mixed) + b * b * y4


def _lower_squares(mixed: Array, margins: Array) -> Array:
    """Return at most the sum of u^2, from that of x^2 y^2 and the `_margin_squares`."""
    return np.square((np.sqrt(mixed) * (1 - _ROUNDING) - np.sqrt(margins)).clip(0))


def _grams(prepared: Prepared, x: slice, y: slice, *wanted: tuple[_Products, Array]) -> list[Array]:
    """Return (product, stretch, x, y) sums for some products, each with the bounds of its stretches.

    The rows are read once, a few at a time.
    """
    shape, step = (x.stop - x.start, y.stop - y.start), prepared.rows_at_once
    out = [np.empty((len(own.pairs), len(bounds) - 1, *shape), _F) for own, bounds in wanted]
    gaps = any(own is _MASKED for own, _ in wanted)
    for start in range(0, wanted[0][1][-1], step):
        rows = slice(start, start + step)
        blocks = [prepared.block(own, rows, gaps=gaps) for own in ([x] if x == y else [x, y])]
        for (products, bounds), grams in zip(wanted, out, strict=True):
            # NumPy does half of the work if both factors are one array.
            factors = [products.factors(block) for block in blocks]
            for stretch, (low, high) in enumerate(pairwise((bounds - start).tolist())):
                if high <= 0 or low >= step:
                    continue
                for (i, j), total in zip(products.pairs, grams[:, stretch], strict=True):
                    a, b = factors[0][i][:, max(low, 0) : high], factors[-1][j][:, max(low, 0) : high]
                    if low < 0:
                        np.add(total, a @ b.T, out=total)
                    else:
                        np.matmul(a, b.T, out=total)
    return out


@kernel
def _less_margins(
    xy: Array, a: Array, b: Array, left: Margins, right: Margins, sizes: Array
) -> None:
    """Turn the (segment, x, y) sums of x y into those of u, and fill `sizes` unless it is empty.

    Each variable has all of a segment's rows, or none.
    """
    for s in range(len(xy)):
        for x in range(xy.shape[1]):
            xx, size = left.squares[s, x], left.sizes[s, x]
            for y in range(np.uintp(xy.shape[2])):
                u = xy[s, x, y] - a[x, y] * xx - b[x, y] * right.squares[s, y]
                xy[s, x, y] = u if size * right.sizes[s, y] > 0 else _F(0)
            for y in range(np.uintp(xy.shape[2] if len(sizes) else 0)):
                sizes[s, x, y] = min(size, right.sizes[s, y])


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
