"""Which pairs cannot reach the level in the rewiring test? No candidate is lost.

Without its second term, the z of `drift` can only be larger, and is then linear in the sums of u
over segments. For standardised x and y, and h = r / 2::

    sum(u)   = sum(x y) - h (sum(x^2) + sum(y^2))
    sum(u^2) = (1 + 2 h^2) sum(x^2 y^2) - 2 h sum(x^3 y + x y^3) + h^2 (sum(x^4) + sum(y^4))

BLAS gives these for a block of pairs at once, and `screen` bounds the rest. A pair with a gap is
always kept.
"""

import numpy as np

from mcax.kernels import Array
from mcax.kernels.blas import cross_products
from mcax.kernels.compile import allocating_kernel, kernel
from mcax.kernels.inference.contributions import Columns
from mcax.kernels.inference.drift import corrections
from mcax.kernels.inference.ranges import Ranges
from mcax.kernels.inference.screen import least_sum, tail_bound
from mcax.kernels.tiles import BLOCK

_F = np.float32
_ROUNDING = _F(1e-3)  # Far more than float32 loses, as a share of a sum's terms.
_WORTH_IT = BLOCK * BLOCK // 8  # With fewer pairs in a block, testing them all is quicker.


def may_drift(columns: Columns, ranges: Ranges, first: Array, second: Array, level: float) -> Array:
    """Return a mask of the pairs whose p-value in `drift_of` may be at most `level`."""
    side = -(-len(columns.values) // BLOCK)
    block, whole = first // BLOCK * side + second // BLOCK, ~columns.gappy
    screened = whole[first] & whole[second]
    is_full = np.bincount(block[screened], minlength=side * side) >= _WORTH_IT
    screened &= is_full[block]
    if not screened.any():
        return ~screened
    independent, bend = corrections(ranges.runs)
    trends, low, high, factors = _linear_contrasts(ranges)
    values = np.ascontiguousarray(columns.values.T)
    squares = values * values
    sums = np.empty((is_full.sum(), BLOCK * BLOCK), _F)
    _bound_blocks(
        values, squares, squares * values, np.add.reduceat(squares, ranges.cuts[:-1]),
        np.einsum("rv,rv->v", squares, squares), ranges.cuts, trends, low, high,
        factors * independent * (1 + 10 * _ROUNDING), ranges.weight,
        np.column_stack(np.divmod(np.flatnonzero(is_full), side)) * BLOCK, sums,
    )  # fmt: skip
    bounds = sums[is_full.cumsum()[block] - 1, first % BLOCK * BLOCK + second % BLOCK]
    return ~screened | (bounds >= least_sum(level, bend))


def _linear_contrasts(ranges: Ranges) -> tuple[Array, Array, Array, Array]:
    """Return every contrast as a difference of two rows of sums, and what makes its square a z^2.

    The rows are the sum of u below each cut, and then its sum with each of the returned trends.
    """
    sizes, n = np.diff(ranges.cuts), ranges.cuts[-1]
    trends = ranges.trends - (ranges.trends @ sizes)[:, None] / n
    inside = ranges.cuts[ranges.high] - ranges.cuts[ranges.low]
    lengths = np.concatenate([trends**2 @ sizes, inside * (1 - inside / n)])
    low = np.concatenate([np.zeros(len(trends), np.intp), ranges.low])
    high = np.concatenate([len(ranges.cuts) + np.arange(len(trends)), ranges.high])
    return trends.astype(_F), low, high, 1 / np.fmax(lengths, 1e-9)


@allocating_kernel
def _bound_blocks(
    values: Array, squares: Array, cubes: Array, segment_squares: Array, fourths: Array,
    cuts: Array, trends: Array, low: Array, high: Array, factors: Array, weight: Array,
    blocks: Array, out: Array,
) -> None:  # fmt: skip
    """Fill `out`, (block, pair of the block), with bounds on the weighted sums of 1 / p.

    The three powers are (sorted row, variable), and `blocks` has each one's first x and y.
    """
    segments, n = len(cuts) - 1, _F(cuts[-1])
    grams = np.zeros((segments + 2, BLOCK, BLOCK), _F)
    rows = np.zeros((len(cuts) + len(trends), BLOCK * BLOCK + 16), _F)  # Padded for the cache.
    scales = np.zeros((2, BLOCK * BLOCK), _F)
    for block in range(len(blocks)):
        x, y = (
            slice(blocks[block, 0], blocks[block, 0] + BLOCK),
            slice(blocks[block, 1], blocks[block, 1] + BLOCK),
        )
        for s in range(segments):
            segment = values[cuts[s] : cuts[s + 1]]
            cross_products(segment[:, x], segment[:, y], grams[s], 0.0)
        cross_products(squares[:, x], squares[:, y], grams[segments], 0.0)
        cross_products(cubes[:, x], values[:, y], grams[segments + 1], 0.0)
        cross_products(values[:, x], cubes[:, y], grams[segments + 1], 1.0)
        _sums_of_u(
            grams, segment_squares, fourths, blocks[block, 0], blocks[block, 1], n, rows, scales
        )
        filled = min(BLOCK, len(fourths) - blocks[block, 0]) * BLOCK
        _add_bounds(rows, scales[1], trends, low, high, factors, weight, out[block, :filled])


@kernel
def _sums_of_u(
    grams: Array, squares: Array, fourths: Array, left: int, right: int, n: float,
    below: Array, scales: Array,
) -> None:  # fmt: skip
    """Write the sums of u `below` each cut, and to `scales` each h and at least 1 / var(u).

    Both have the block's pairs along their last axis.
    """
    segments, width, y = len(squares), np.uintp(min(BLOCK, len(fourths) - right)), np.uintp(right)
    half, inverse = scales[0], scales[1]
    for x in range(min(BLOCK, len(fourths) - left)):
        at = np.uintp(x * BLOCK)
        for k in range(width):
            half[at + k] = 0
        for s in range(segments):
            for k in range(width):
                half[at + k] += grams[s, x, k] * (_F(0.5) / n)
        for s in range(segments):
            own = squares[s, left + x]
            for k in range(width):
                total = grams[s, x, k] - half[at + k] * (own + squares[s, y + k])
                below[s + 1, at + k] = below[s, at + k] + total
        own = fourths[left + x]
        for k in range(width):
            h, mixed = half[at + k], grams[segments, x, k]
            even = mixed + h * h * (_F(2) * mixed + own + fourths[y + k])
            least = even * (_F(1) - _ROUNDING) - _F(2) * h * grams[segments + 1, x, k]
            inverse[at + k] = n / (least if least > _F(1e-20) else _F(1e-20))


@kernel
def _add_bounds(
    rows: Array, inverse: Array, trends: Array, low: Array, high: Array, factors: Array,
    weight: Array, out: Array,
) -> None:  # fmt: skip
    """Complete the `rows` of `_linear_contrasts`, and sum the bounds for each pair in `out`."""
    for start in range(0, len(out), 256):
        at, pair_count = np.uintp(start), np.uintp(min(256, len(out) - start))
        for k in range(len(trends)):
            trend = rows[high[k]]
            for pair in range(pair_count):
                trend[at + pair] = out[at + pair] = 0
            for s in range(trends.shape[1]):
                w = trends[k, s]
                for pair in range(pair_count):
                    trend[at + pair] += w * (rows[s + 1, at + pair] - rows[s, at + pair])
        for k in range(len(weight)):
            a, b, factor, share = low[k], high[k], _F(factors[k]), weight[k]
            for pair in range(pair_count):
                total = rows[b, at + pair] - rows[a, at + pair]
                out[at + pair] += share * tail_bound(total * total * inverse[at + pair], factor)
