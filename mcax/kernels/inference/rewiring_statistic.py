"""The rewiring statistic: a test that a pair's contributions have one mean along the order.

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

BEND = 4.0
"""The harmonic mean p is reported as up to p (1 + BEND p), for the reason in `harmonic_mean`."""
_BENT_FROM = 500  # Observations. With fewer, z has short tails and needs no bend.
_F = np.float32
# Pseudo-observations at zero, which shrink each side's mean of u. Without them a small range could
# pass its few large contributions off as a mean, and so escape the second term.
_PRIOR_ROWS = _F(10)


class Rewiring(NamedTuple):
    """Each field is (pair,). The last two are only worked out for small p-values."""

    log_p: Array
    peak: Array
    """The range that gives the most evidence; else -1."""
    difference: Array
    """The correlation inside that range, less the one outside it; else 0."""


def rewiring_of(
    columns: Columns, ranges: Ranges, first: Array, second: Array, level: float
) -> Rewiring:
    """Test each pair of the columns, and locate the difference in those with ``p <= level``."""
    out = Rewiring(np.zeros(len(first)), np.full(len(first), -1), np.zeros(len(first)))
    independent, bend = corrections(ranges.runs)
    order = in_cache_order(second)
    cuts, weight = ranges.cuts, ranges.weight
    # The best range has the largest weight / p, and 2 log(weight / p) is about 2 log(weight) + z^2.
    log_prior = 2 * np.log(weight[len(ranges.trends) :])
    _test_pairs(
        columns, cuts, *ranges[2:], log_prior, first[order], second[order],
        np.full(STRIP, np.sqrt(independent), _F), bend, np.log(level),
        np.empty((3, len(cuts) - 1)), np.zeros((3, len(cuts), STRIP), _F), np.empty((4, STRIP)),
        np.empty((len(weight), STRIP), _F), np.empty((4, STRIP), _F), *out,
    )  # fmt: skip
    for field in out:  # Back from the cache's order to the caller's.
        field[order] = field.copy()
    return out


def z_of(sums: Array, ranges: Ranges) -> Array:
    """Return (contrast, pair) sizes of z from the (3, segment, pair) counts and sums of u and u^2.

    The sums of u add up to 0. Smaller sums of u^2 can only give a larger z.
    """
    pair_count = np.uintp(sums.shape[2])
    scale = np.sqrt(sums[0].sum(axis=0) / sums[2].sum(axis=0))  # Gives u a variance of 1.
    below = np.zeros((3, len(ranges.cuts), pair_count), _F)
    below[:, 1:] = np.cumsum([sums[0], sums[1] * scale, sums[2] * scale**2], axis=1, dtype=float)
    z = np.empty((len(ranges.weight), pair_count), _F)
    trend_z(below, ranges.trends, pair_count, np.empty((4, pair_count)), z)
    range_z(below, ranges.low, ranges.high, _PRIOR_ROWS, pair_count, z[len(ranges.trends) :])
    return z


def corrections(runs: Array) -> tuple[float, float]:
    """Return the factor on each z^2, and the bend of their combined p-value."""
    # Centring a run of m rows leaves m - 1 independent ones.
    rows = runs[-1]
    return 1 - (len(runs) - 1) / rows, BEND * max(0.0, 1 - _BENT_FROM / rows)


@kernel
def _test_pairs(
    columns: Columns, cuts: Array, trends: Array, low: Array, high: Array, weight: Array,
    log_prior: Array, first: Array, second: Array, discount: Array, bend: float, log_level: float,
    sums: Array, below: Array, trend_sums: Array, z: Array, work: Array,
    log_p: Array, peaks: Array, differences: Array,
) -> None:  # fmt: skip
    """Fill the last three arrays, the (pair,) fields of `Rewiring`, strip by strip.

    `cuts` to `weight` are as in `Ranges`, and `log_prior` is (range,). The scratch is `sums`
    (3, segment), `below` (3, cut, strip), `z` (contrast, strip), and two arrays of (4, strip).
    """
    by_range, peak, peak_z = z[len(trends) :], work[0].view(np.int32), work[1]
    for strip in range(0, len(first), STRIP):
        pair_count = np.uintp(min(STRIP, len(first) - strip))
        xs, ys = first[strip:], second[strip:]
        # 1. Each pair's sums over its rows, from which every z follows.
        for pair in range(pair_count):
            _, variance = segment_sums(columns, xs[pair], ys[pair], cuts, sums)
            _accumulate(sums, variance, below, pair)
        # 2. Each contrast's z, and their one p-value.
        trend_z(below, trends, pair_count, trend_sums, z)
        range_z(below, low, high, _PRIOR_ROWS, pair_count, by_range)
        combine_two_sided(
            z, weight, pair_count, discount, bend, work[2:], log_p[strip:], peak, peak_z
        )
        # 3. Where p is small, the best range and the difference in r there.
        for pair in range(pair_count):
            place = strip + np.intp(pair)
            if log_p[place] <= log_level and peak_z[pair] > 0:
                best, strongest = 0, -np.inf
                for k in range(len(log_prior)):
                    evidence = by_range[k, pair] * by_range[k, pair] + log_prior[k]
                    if evidence > strongest:
                        best, strongest = k, evidence
                start, stop, peaks[place] = cuts[low[best]], cuts[high[best]], best
                differences[place] = _difference(columns, xs[pair], ys[pair], cuts, start, stop)


@kernel
def _accumulate(sums: Array, variance: float, below: Array, pair: int) -> None:
    """Turn `segment_sums` into those of standardised u, below each cut: (3, cut, pair) `below`."""
    mean, scale = sum_of(sums[1]) / sum_of(sums[0]), 1 / np.sqrt(variance)
    count = total = squares = 0.0
    for s in range(sums.shape[1]):
        if variance > 0:
            centred = sums[1, s] - mean * sums[0, s]
            count += sums[0, s]
            total += centred * scale
            squares += (sums[2, s] - mean * (sums[1, s] + centred)) * scale * scale
        below[0, s + 1, pair], below[1, s + 1, pair], below[2, s + 1, pair] = count, total, squares


@kernel
def trend_z(below: Array, trends: Array, pair_count: int, sums: Array, out: Array) -> None:
    """Write the size of each trend's z to the first rows of `out`, which is (contrast, pair).

    `below` is (count | sum of u | sum of u^2, cut, pair), over the rows below each cut. `trends` is
    (trend, segment), and `sums` is (4, pair) scratch.
    """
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
    below: Array, low: Array, high: Array, prior_rows: float, pair_count: int, out: Array
) -> None:
    """Write the size of z for each range against the rest to `out`, which is (range, pair).

    `below` is as in `trend_z`. With infinite `prior_rows`, u is taken about zero and not about the
    mean of each side.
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
            within = squares - total * total / (inside + prior_rows)
            beyond = below[2, last, pair] - squares - total * total / (outside + prior_rows)
            observed = within * outside * outside + beyond * inside * inside
            z = abs(total) * n / np.sqrt(length if length > observed else observed)
            out[k, pair] = z if length > 0 else _F(0)


@kernel
def _difference(columns: Columns, x: int, y: int, cuts: Array, start: int, stop: int) -> float:
    """Return r in some sorted rows less r in the rest. An undefined r counts as 0."""
    xx, yy, xy = products_between(columns, x, y, start, stop)
    before = products_between(columns, x, y, cuts[0], start)
    after = products_between(columns, x, y, stop, cuts[-1])
    rest = (before[0] + after[0]) * (before[1] + after[1])
    inside = xy / np.sqrt(xx * yy) if xx * yy > 0 else 0.0
    return inside - ((before[2] + after[2]) / np.sqrt(rest) if rest > 0 else 0.0)
