"""Sums of contributions over each segment, for every pair of a block: the input of screening.

A *block* is the pairs of two ranges of `Prepared` variables, x and y. Their contributions are::

    u = x y - a x^2 - b y^2,    a = sum(x y) / (2 sum(x^2)),    b = sum(x y) / (2 sum(y^2))

as in `contributions`, with sums over the rows that have both. Each sum over rows is an entry of a
Gram matrix, so BLAS gives it for the whole block at once. All are float32.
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
_TINY = _F(1e-20)  # Stands in for a divisor of 0.


class Sums(NamedTuple):
    """The sums of one block of pairs."""

    u: Array
    """(segment, x, y)."""
    sizes: Array | None
    """(segment, x, y): the numbers of rows; None if no pair has a gap."""
    a: Array
    b: Array
    """Like `a`, it is (x, y)."""
    x2y2: Array
    """(segment, x, y): the sums of x^2 y^2. All rows may count as one segment."""
    x4: Array
    """(segment, x): the sums of x^4."""
    y4: Array
    """(segment, y): the sums of y^4."""


class _Products(NamedTuple):
    """Which Gram matrices to compute between the x and the y variables."""

    factors: Callable[[Any], Sequence[Array]]
    """Makes some (variable, row) arrays from `Columns` or `Parts`."""
    pairs: tuple[tuple[int, int], ...]
    """For each matrix, which of x's factors is multiplied by which of y's."""


def _with_mask(columns: Columns) -> list[Array]:
    """Return the values, their squares, and 1 where there is a value."""
    mask = columns.present if len(columns.present) else np.ones_like(columns.values)
    return [columns.values, columns.values * columns.values, mask]


_XY = _Products(lambda columns: [columns.values], ((0, 0),))
_X2Y2 = _Products(lambda columns: [columns.values * columns.values], ((0, 0),))
# x^3 y and x y^3. NumPy multiplies much faster than it raises to the third power.
_CUBES = _Products(lambda c: [c.values, c.values * c.values * c.values], ((1, 0), (0, 1)))
# x y; x^2 where there is a y; y^2 where there is an x; and the number of rows that have both.
_MASKED = _Products(_with_mask, ((0, 0), (1, 2), (2, 1), (2, 2)))
# In the letters of `latent_contributions`: ax ay, bx by, hx by and bx hy.
_COUNTS = _Products(lambda parts: parts[:3], ((0, 0), (1, 1), (2, 1), (1, 2)))


def sums_of(prepared: Prepared, x: slice, y: slice, cuts: Array, *, by_segment: bool) -> Sums:
    """Return the sums of a block of `Columns`; those of x^2 y^2 `by_segment`, or over all rows."""
    of_x, of_y = prepared.margins(x, cuts), prepared.margins(y, cuts)
    counts = np.hstack([of_x.sizes, of_y.sizes])
    has_gap = counts < np.diff(cuts)[:, None]
    # A mask costs three more products. Gaps that fill whole segments need none, and a sparse gene
    # has such a gap in each segment in which it is constant.
    products = _MASKED if counts[has_gap].any() else _XY
    x2y2_cuts = cuts if by_segment else cuts[[0, -1]]
    (xy, *masked), (x2y2,) = _grams(prepared, x, y, (products, cuts), (_X2Y2, x2y2_cuts))
    half_xy = xy.sum(axis=0) / _F(2)
    if masked:
        xx, yy, sizes = masked
        a, b = (half_xy / squares.sum(axis=0).clip(_TINY) for squares in (xx, yy))
        return Sums(xy - a * xx - b * yy, sizes, a, b, x2y2, of_x.fourths, of_y.fourths)
    # A variable's squares count in the segments that its partner has.
    a = half_xy / (of_x.squares.T @ np.sign(of_y.sizes)).clip(_TINY)
    b = half_xy / (np.sign(of_x.sizes).T @ of_y.squares).clip(_TINY)
    sizes = np.empty_like(xy) if has_gap.any() else xy[:0]
    _subtract_margins(xy, a, b, of_x, of_y, sizes)
    return Sums(xy, sizes if len(sizes) else None, a, b, x2y2, of_x.fourths, of_y.fourths)


def sums_of_cubes(prepared: Prepared, x: slice, y: slice, rows: int) -> Array:
    """Return the sums of x^3 y and of x y^3 over all rows, as (2, x, y)."""
    return _grams(prepared, x, y, (_CUBES, np.array([0, rows])))[0][:, 0]


def sums_of_counts(prepared: Prepared, x: slice, y: slice) -> tuple[Array, Array]:
    """Return the (segment, x, y) sums of u and sizes of a block of `Parts`, as they define them."""
    parts = prepared.block(x, slice(0))
    assert isinstance(parts, Parts)
    (grams,) = _grams(prepared, x, y, (_COUNTS, parts.stretches))
    u, sizes = np.zeros((2, parts.part.max() + 1, *grams.shape[2:]), _F)
    for low, high in pairwise(parts.classes):  # Each class has a latent covariance c of its own.
        products, size, crossed, crossed_back = grams[:, low:high]
        class_size = size.sum(axis=0).clip(_TINY)
        # u = ax ay - c (hx by + bx hy), in place since these arrays are large.
        crossed += crossed_back
        crossed *= products.sum(axis=0) / class_size
        products -= crossed
        # The bounds need u to add up to 0.
        products -= size * (products.sum(axis=0) / class_size)
        for stretch, part in enumerate(parts.part[low:high]):
            u[part] += products[stretch]
            sizes[part] += size[stretch]
    return u, sizes


def _grams(prepared: Prepared, x: slice, y: slice, *wanted: tuple[_Products, Array]) -> list[Array]:
    """Return (product, stretch, x, y) sums for each of some products and cuts of the rows.

    A *stretch* is the rows between two cuts. All are asked for in one call so that the rows, which
    may lie on disk, are read once.
    """
    shape = (x.stop - x.start, y.stop - y.start)
    out = [np.empty((len(products.pairs), len(cuts) - 1, *shape), _F) for products, cuts in wanted]
    needs_mask = any(products is _MASKED for products, _ in wanted)
    # On the diagonal both factors are one array, for which NumPy does half of the work.
    sides = [x] if x == y else [x, y]
    n_rows = max(cuts[-1] for _, cuts in wanted)
    for start in range(0, n_rows, prepared.rows_at_once):
        rows = slice(start, start + prepared.rows_at_once)
        blocks = [prepared.block(variables, rows, gaps=needs_mask) for variables in sides]
        for (products, cuts), grams in zip(wanted, out, strict=True):
            factors = [products.factors(block) for block in blocks]
            for (i, j), gram in zip(products.pairs, grams, strict=True):
                _add_products(factors[0][i], factors[-1][j], cuts - start, gram)
    return out


def _add_products(a: Array, b: Array, cuts: Array, out: Array) -> None:
    """Sum the products of two (variable, row) factors into `out`, which is (stretch, x, y).

    The factors may hold only some of the rows, and `cuts` count from the first of those.
    """
    for (low, high), total in zip(pairwise(cuts.tolist()), out, strict=True):
        if low < 0 < high:  # The stretch began in rows that were read earlier.
            np.add(total, a[:, :high] @ b[:, :high].T, out=total)
        elif 0 <= low < a.shape[1]:
            np.matmul(a[:, low:high], b[:, low:high].T, out=total)


@kernel
def _subtract_margins(
    xy: Array, a: Array, b: Array, of_x: Margins, of_y: Margins, sizes: Array
) -> None:
    """Turn the (segment, x, y) sums of x y into those of u, and fill `sizes` unless it is empty.

    `a` and `b` are (x, y), and `sizes` is like `xy`. Each variable must have all of a segment's
    rows, or none.
    """
    for s in range(len(xy)):
        for x in range(xy.shape[1]):
            xx, size = of_x.squares[s, x], of_x.sizes[s, x]
            for y in range(np.uintp(xy.shape[2])):
                u = xy[s, x, y] - a[x, y] * xx - b[x, y] * of_y.squares[s, y]
                xy[s, x, y] = u if size * of_y.sizes[s, y] > 0 else _F(0)
            for y in range(np.uintp(xy.shape[2] if len(sizes) else 0)):
                sizes[s, x, y] = min(size, of_y.sizes[s, y])
