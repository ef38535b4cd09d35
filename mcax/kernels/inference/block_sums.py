"""What do the contributions of every pair in a block add up to, in each segment?

For ``u = x y - a x^2 - b y^2`` the sums come from the Gram matrices of the segments, which BLAS
gives for two ranges of `Prepared` variables at once. They are float32.
"""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from mcax.kernels import Array
from mcax.kernels.compile import kernel
from mcax.kernels.counts.latent_contributions import Parts
from mcax.kernels.inference.contributions import Columns
from mcax.kernels.inference.prepared import Margins, Prepared

_F = np.float32
_TINY = _F(1e-20)


class Sums(NamedTuple):
    """The sums of one block of pairs."""

    u: Array
    sizes: Array | None
    """The numbers of rows, if some pair has a gap. Like `u`, it is (segment, x, y)."""
    a: Array
    b: Array
    """Like `a`, it is (x, y)."""
    mixed: Array
    """(segment, x, y): the sums of x^2 y^2. All rows may count as one segment."""
    x4: Array
    y4: Array
    """The (segment, y) sums of y^4, and before it those of x^4."""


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


def sums_of(prepared: Prepared, x: slice, y: slice, cuts: Array, *, by_segment: bool) -> Sums:
    """Return the sums of a block of `Columns`; the mixed ones `by_segment`, or for all rows."""
    left, right = prepared.margins(x, cuts), prepared.margins(y, cuts)
    sizes = np.hstack([left.sizes, right.sizes])
    lacks = sizes < np.diff(cuts)[:, None]
    # A sparse gene has a gap in each segment in which it is constant, and needs no mask for that.
    products = _MASKED if sizes[lacks].any() else _PLAIN
    wanted = (products, cuts), (_SQUARES, cuts if by_segment else cuts[[0, -1]])
    (xy, *masked), (mixed,) = _grams(prepared, x, y, *wanted)
    half, powers = xy.sum(axis=0) / _F(2), (mixed, left.fourths, right.fourths)
    if masked:
        xx, yy, sizes = masked
        a, b = (half / own.sum(axis=0).clip(_TINY) for own in (xx, yy))
        return Sums(xy - a * xx - b * yy, sizes, a, b, *powers)
    a = half / (left.squares.T @ np.sign(right.sizes)).clip(_TINY)
    b = half / (np.sign(left.sizes).T @ right.squares).clip(_TINY)
    _less_margins(xy, a, b, left, right, sizes := np.empty_like(xy) if lacks.any() else xy[:0])
    return Sums(xy, sizes if len(sizes) else None, a, b, *powers)


def sums_of_cubes(prepared: Prepared, x: slice, y: slice, rows: int) -> Array:
    """Return the sums of x^3 y and of x y^3 over all rows, as (2, x, y)."""
    return _grams(prepared, x, y, (_CUBES, np.array([0, rows])))[0][:, 0]


def sums_of_counts(prepared: Prepared, x: slice, y: slice) -> tuple[Array, Array]:
    """Return the (segment, x, y) sums of u and sizes of a block of `Parts`, as they define them."""
    parts = prepared.block(x, slice(0))
    assert isinstance(parts, Parts)
    (grams,) = _grams(prepared, x, y, (_COUNTS, parts.stretches))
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
    return u, sizes


def _grams(prepared: Prepared, x: slice, y: slice, *wanted: tuple[_Products, Array]) -> list[Array]:
    """Return (product, stretch, x, y) sums for some products, given the bounds of their stretches.

    The rows are read once, a few at a time.
    """
    shape, step = (x.stop - x.start, y.stop - y.start), prepared.rows_at_once
    out = [np.empty((len(own.pairs), len(bounds) - 1, *shape), _F) for own, bounds in wanted]
    gaps = any(own is _MASKED for own, _ in wanted)
    for start in range(0, wanted[0][1][-1], step):
        rows = slice(start, start + step)
        # On the diagonal both factors are one array, for which NumPy does half of the work.
        blocks = [prepared.block(own, rows, gaps=gaps) for own in ([x] if x == y else [x, y])]
        for (products, bounds), grams in zip(wanted, out, strict=True):
            factors = [products.factors(block) for block in blocks]
            for (i, j), own in zip(products.pairs, grams, strict=True):
                _add_products(factors[0][i], factors[-1][j], bounds - start, own)
    return out


def _add_products(a: Array, b: Array, bounds: Array, out: Array) -> None:
    """Fill (stretch, x, y) `out`, or add to the stretch that began before these rows."""
    for (low, high), total in zip(pairwise(bounds.tolist()), out, strict=True):
        if low < 0 < high:
            np.add(total, a[:, :high] @ b[:, :high].T, out=total)
        elif 0 <= low < a.shape[1]:
            np.matmul(a[:, low:high], b[:, low:high].T, out=total)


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
