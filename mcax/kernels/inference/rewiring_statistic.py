"""Do the contributions to a correlation differ along the sorting order?

With the contributions u standardised, and a contrast's weights w centred and of unit length::

    z = sum(w u) / sqrt(max(1, sum(w^2 u^2)))

The second term keeps the tails right: a few large contributions cannot give much more than the root
of their number. For a range it takes u about the mean of each side, as Welch's test does, or a true
difference would count against itself. The contrasts are those of `ranges`, and `harmonic_mean`
combines their two-sided p-values.
"""

from typing import NamedTuple

import numpy as np

from mcax.kernels import Array
from mcax.kernels.compile import kernel
from mcax.kernels.inference.contributions import (
    Columns,
    in_cache_order,
    products_between,
    segment_sums,
)
from mcax.kernels.inference.fisher import STRIP
from mcax.kernels.inference.harmonic_mean import combine_two_sided
from mcax.kernels.inference.ranges import Ranges
from mcax.kernels.moments import sum_of

BEND, _BENT_FROM = 4.0, 500
"""As `harmonic_mean.BEND`. With few observations z has short tails, and needs less of it."""
_F = np.float32
_CAUTION = _F(10)  # Pseudo-observations at zero, which shrink each side's mean of u.


class Drift(NamedTuple):
    """Each field is (pair,). The last two are only worked out for small p-values."""

    log_p: Array
    peak: Array
    """The range that gives the most evidence; else -1."""
    difference: Array
    """The correlation inside that range, less the one outside it; else 0."""


def drift_of(columns: Columns, ranges: Ranges, first: Array, second: Array, level: float) -> Drift:
    """Test each pair of the columns, and find where those with ``p <= level`` differ."""
    out = Drift(np.zeros(len(first)), np.full(len(first), -1), np.zeros(len(first)))
    independent, bend = corrections(ranges.runs)
    order, cuts, weight = in_cache_order(second), ranges.cuts, ranges.weight
    bonus = 2 * np.log(weight[len(ranges.trends) :])  # A heavier range needs a smaller z.
    _test(
        columns, cuts, *ranges[2:], bonus, first[order], second[order],
        np.full(STRIP, np.sqrt(independent), _F), bend, np.log(level),
        np.empty((3, len(cuts) - 1)), np.zeros((3, len(cuts), STRIP), _F), np.empty((4, STRIP)),
        np.empty((len(weight), STRIP), _F), np.empty((4, STRIP), _F), *out,
    )  # fmt: skip
    for field in out:
        field[order] = field.copy()
    return out


def z_of(sums: Array, ranges: Ranges) -> Array:
    """Return (contrast, pair) sizes of z from the (3, segment, pair) counts and sums of u and u^2.

    The sums of u add up to 0. Smaller sums of u^2 can only give a larger z.
    """
    pair_count, scale = np.uintp(sums.shape[2]), np.sqrt(sums[0].sum(axis=0) / sums[2].sum(axis=0))
    below = np.zeros((3, len(ranges.cuts), pair_count), _F)
    below[:, 1:] = np.cumsum([sums[0], sums[1] * scale, sums[2] * scale**2], axis=1, dtype=float)
    z = np.empty((len(ranges.weight), pair_count), _F)
    trend_z(below, ranges.trends, pair_count, np.empty((4, pair_count)), z)
    range_z(below, ranges.low, ranges.high, _CAUTION, pair_count, z[len(ranges.trends) :])
    return z


def corrections(runs: Array) -> tuple[float, float]:
    """Return the factor on each z^2, and the bend of their combined p-value."""
    # Centring a run of m rows leaves m - 1 independent ones.
    rows = runs[-1]
    return 1 - (len(runs) - 1) / rows, BEND * max(0.0, 1 - _BENT_FROM / rows)


@kernel
def _test(
    columns: Columns, cuts: Array, trends: Array, low: Array, high: Array, weight: Array,
    bonus: Array, first: Array, second: Array, discount: Array, bend: float, log_level: float,
    sums: Array, below: Array, trend_sums: Array, z: Array, work: Array,
    log_p: Array, peaks: Array, differences: Array,
) -> None:  # fmt: skip
    """Fill the fields of `Drift`, for a strip of pairs at a time. `sums` to `work` are scratch."""
    by_range, peak, top = z[len(trends) :], work[0].view(np.int32), work[1]
    for at in range(0, len(first), STRIP):
        pair_count = np.uintp(min(STRIP, len(first) - at))
        xs, ys = first[at:], second[at:]
        for pair in range(pair_count):
            _, variance = segment_sums(columns, xs[pair], ys[pair], cuts, sums)
            _accumulate(sums, variance, below, pair)
        trend_z(below, trends, pair_count, trend_sums, z)
        range_z(below, low, high, _CAUTION, pair_count, by_range)
        combine_two_sided(z, weight, pair_count, discount, bend, work[2:], log_p[at:], peak, top)
        for pair in range(pair_count):
            place = at + np.intp(pair)
            if log_p[place] <= log_level and top[pair] > 0:
                best, most = 0, -np.inf
                for k in range(len(bonus)):
                    evidence = by_range[k, pair] * by_range[k, pair] + bonus[k]
                    if evidence > most:
                        best, most = k, evidence
                start, stop, peaks[place] = cuts[low[best]], cuts[high[best]], best
                differences[place] = _difference(columns, xs[pair], ys[pair], cuts, start, stop)


@kernel
def _accumulate(sums: Array, variance: float, below: Array, pair: int) -> None:
    """Turn `segment_sums` into those of standardised u, below each cut: (3, cut, pair) `below`."""
    mean, scale = sum_of(sums[1]) / sum_of(sums[0]), 1 / np.sqrt(variance)
    count = total = squares = 0.0
    for s in range(sums.shape[1]):
        if variance > 0:
            own = sums[1, s] - mean * sums[0, s]
            count += sums[0, s]
            total += own * scale
            squares += (sums[2, s] - mean * (sums[1, s] + own)) * scale * scale
        below[0, s + 1, pair], below[1, s + 1, pair], below[2, s + 1, pair] = count, total, squares


@kernel
def trend_z(below: Array, trends: Array, pair_count: int, sums: Array, out: Array) -> None:
    """Write the size of each trend's z to the first rows of `out`, which is (contrast, pair)."""
    mean, total, length, squares = sums[0], sums[1], sums[2], sums[3]
    for k in range(len(trends)):
        for pair in range(pair_count):
            mean[pair] = total[pair] = length[pair] = squares[pair] = 0.0
        for s in range(trends.shape[1]):
            w = trends[k, s]
            for pair in range(pair_count):
                mean[pair] += w * (below[0, s + 1, pair] - below[0, s, pair])
        for pair in range(pair_count):
            mean[pair] /= below[0, -1, pair]
        for s in range(trends.shape[1]):
            w = trends[k, s]
            for pair in range(pair_count):
                centred = w - mean[pair]
                length[pair] += centred * centred * (below[0, s + 1, pair] - below[0, s, pair])
                total[pair] += centred * (below[1, s + 1, pair] - below[1, s, pair])
                squares[pair] += centred * centred * (below[2, s + 1, pair] - below[2, s, pair])
        for pair in range(pair_count):
            z = abs(total[pair]) / np.sqrt(max(length[pair], squares[pair]))
            out[k, pair] = z if length[pair] > 1e-9 else 0.0


@kernel
def range_z(
    below: Array, low: Array, high: Array, caution: float, pair_count: int, out: Array
) -> None:
    """Write the size of z for each range against the rest to `out`, which is (range, pair).

    With an infinite `caution`, u is taken about zero and not about the mean of each side.
    """
    last = below.shape[1] - 1
    for k in range(len(low)):
        a, b = low[k], high[k]
        for pair in range(pair_count):
            n, inside = below[0, last, pair], below[0, b, pair] - below[0, a, pair]
            total = below[1, b, pair] - below[1, a, pair]
            squares, outside = below[2, b, pair] - below[2, a, pair], n - inside
            # With the weights `outside` in the range and `-inside` beyond it.
            length = inside * outside * n
            within = squares - total * total / (inside + caution)
            beyond = below[2, last, pair] - squares - total * total / (outside + caution)
            observed = within * outside * outside + beyond * inside * inside
            z = abs(total) * n / np.sqrt(length if length > observed else observed)
            out[k, pair] = z if length > 0 else _F(0)


@kernel
def _difference(columns: Columns, x: int, y: int, cuts: Array, start: int, stop: int) -> float:
    """Return the correlation in some sorted rows less that in the rest; without one, it is 0."""
    xx, yy, xy = products_between(columns, x, y, start, stop)
    before = products_between(columns, x, y, cuts[0], start)
    after = products_between(columns, x, y, stop, cuts[-1])
    rest = (before[0] + after[0]) * (before[1] + after[1])
    inside = xy / np.sqrt(xx * yy) if xx * yy > 0 else 0.0
    return inside - ((before[2] + after[2]) / np.sqrt(rest) if rest > 0 else 0.0)
