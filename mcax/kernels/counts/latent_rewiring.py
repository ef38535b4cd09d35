"""The rewiring test for counts: whether a pair's latent correlation differs along the order.

The contrasts and their combination are those of `mcax.kernels.inference.rewiring_statistic`, with
each segment weighing as much as its size. The variance of a contrast is the largest of three: that
of the contributions in it, that of all contributions, and that of independent genes.
"""

from typing import NamedTuple

import numpy as np

from mcax.kernels import Array
from mcax.kernels.compile import kernel
from mcax.kernels.counts.latent_contributions import Parts
from mcax.kernels.inference.fisher import STRIP
from mcax.kernels.inference.harmonic_mean import combine_two_sided
from mcax.kernels.inference.ranges import Ranges
from mcax.kernels.inference.rewiring_statistic import corrections, range_z, trend_z

_F32 = np.float32
_PAIRS_AT_ONCE = 4096  # Bounds the memory of their sums, which have three for each segment.
_LEAST_SIZE = 1e-4  # Below it, the two genes are hardly ever expected in the same cells.


class LatentDrift(NamedTuple):
    """Each field is (pair,)."""

    log_p: Array
    peak: Array
    """The range that gives the most evidence; -1 if none gives any."""
    difference: Array
    """The latent correlation inside that range, less the one outside it, to first order."""
    cut: Array
    """Of the cuts in two, the one that gives the most evidence, as a place in ``ranges.cuts``."""


def drift_of(parts: Parts, runs: Array, ranges: Ranges, first: Array, second: Array) -> LatentDrift:
    """Test each pair. The `parts` are the segments, and scores were centred in the `runs`."""
    count, segments = len(first), len(ranges.cuts) - 1
    out = LatentDrift(np.zeros(count), np.full(count, -1), np.zeros(count), np.full(count, -1))
    independent_share, bend = corrections(runs)
    discount = np.full(STRIP, np.sqrt(independent_share), _F32)
    # A range's evidence is z^2 plus this, so that it is weighted as in the combined p-value.
    bonus = (2 * np.log(ranges.weight[len(ranges.trends) :])).astype(_F32)
    for low in range(0, count, _PAIRS_AT_ONCE):
        pairs = slice(low, low + _PAIRS_AT_ONCE)
        sums = parts.sums(first[pairs], second[pairs], segments).transpose(2, 0, 1)
        _test_pairs(
            sums, float(runs[-1]), ranges.trends, ranges.low, ranges.high, ranges.weight,
            bonus, discount, bend,
            np.zeros((3, segments + 1, STRIP), _F32), np.empty((4, STRIP)),
            np.empty((len(ranges.weight), STRIP), _F32), np.empty((4, STRIP), _F32),
            *(field[pairs] for field in out),
        )  # fmt: skip
    out.difference[:] /= parts.deviation[first] * parts.deviation[second]
    return out


@kernel
def _test_pairs(
    sums: Array, rows: float, trends: Array, low: Array, high: Array, weight: Array, bonus: Array,
    discount: Array, bend: float, below: Array, trend_sums: Array, z: Array, work: Array,
    log_p: Array, peaks: Array, differences: Array, cuts: Array,
) -> None:  # fmt: skip
    """Fill the four (pair,) fields of `LatentDrift`, from `log_p` on, a strip of pairs at a time.

    `sums` is (pair, size | u | u^2, segment), and `trends` to `weight` are those of `Ranges`.
    `bonus` is (range,), and `discount` (pair of the strip,). `below` to `work` are scratch.
    """
    by_range, segments = z[len(trends) :], sums.shape[2]
    peak, top = work[0].view(np.int32), work[1]  # Unweighted, so the peak is sought again below.
    for start in range(0, len(sums), STRIP):
        pair_count = np.uintp(min(STRIP, len(sums) - start))
        for pair in range(pair_count):
            _running_sums(sums[start + np.intp(pair)], rows, below, pair)
        trend_z(below, trends, pair_count, trend_sums, z)
        range_z(below, low, high, _F32(np.inf), pair_count, by_range)
        combine_two_sided(z, weight, pair_count, discount, bend, work[2:], log_p[start:], peak, top)
        for pair in range(pair_count):
            place, best = start + np.intp(pair), _F32(-np.inf)
            for k in range(len(bonus)):
                evidence = by_range[k, pair] * by_range[k, pair] + bonus[k]
                if by_range[k, pair] > 0 and evidence > best:
                    peaks[place], best = k, evidence
                    if k < segments - 1:  # The cuts in two come first among the ranges.
                        cuts[place] = k + 1
            if peaks[place] >= 0:
                differences[place] = _difference(sums[place], low[peaks[place]], high[peaks[place]])


@kernel
def _running_sums(sums: Array, rows: float, below: Array, pair: int) -> None:
    """Add (size | u | u^2, segment) `sums` up into `below`, which is (3, cut, pair).

    They are scaled as if they were of `rows` values of unit variance, as the contrasts expect.
    """
    size = squares = 0.0
    for s in range(sums.shape[1]):
        size, squares = size + sums[0, s], squares + sums[2, s]
    per_size = rows / size if size > _LEAST_SIZE else 0.0
    per_square = rows / max(size, squares) if size > _LEAST_SIZE else 0.0
    size = total = squares = 0.0
    for s in range(sums.shape[1]):
        size, total, squares = size + sums[0, s], total + sums[1, s], squares + sums[2, s]
        below[0, s + 1, pair] = size * per_size
        below[1, s + 1, pair] = total * np.sqrt(per_square)
        below[2, s + 1, pair] = squares * per_square


@kernel
def _difference(sums: Array, low: int, high: int) -> float:
    """Return the latent covariance in the segments ``low:high``, less that in the rest."""
    inside = outside = total = 0.0
    for s in range(sums.shape[1]):
        if low <= s < high:
            inside, total = inside + sums[0, s], total + sums[1, s]
        else:
            outside += sums[0, s]
    # u sums to 0, so the total outside is minus that inside.
    return total / inside + total / outside
