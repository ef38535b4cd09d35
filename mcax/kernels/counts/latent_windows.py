"""What is a pair's latent correlation in each window, and could it be zero?

With sums over the window, and V a gene's latent variance ``sum(signal) / sum(b^2)``::

    r = sum(ax ay) / sum(bx by) / sqrt(Vx Vy)
    z = sum(ax ay) / sqrt(max(sum(bx by), sum((ax ay)^2)))

The second term under the root keeps a few cells from passing for strong evidence. Scores are
bounded, so running sums lose nothing.

r is a ratio of noisy estimates. It is NaN where the counts cannot tell it: if a gene's variance is
not clearly above that of Poisson noise, if its own standard error is large, or if it lies beyond 1.
"""

from typing import NamedTuple, Self

import numpy as np

from mcax.kernels import Array
from mcax.kernels.buffers import aligned
from mcax.kernels.compile import kernel, summing_kernel
from mcax.kernels.counts.scores import Scores
from mcax.kernels.inference.fisher import STRIP

_F = np.float32
LEAST_VARIANCE_Z, MOST_ERROR = 2.0, 0.25
PRECISE, NEAR_ONE = 0.1, 1.2
"""An estimate from 1 to `NEAR_ONE` is given as 1, if its standard error is at most `PRECISE`."""


class WindowScores(NamedTuple):
    """Scores in the order of some windows, which are made of the segments between `cuts`."""

    score: Array
    information: Array
    """Like `score`, it is (gene, sorted row)."""
    scale: Array
    """(window, gene): ``1 / sqrt(V)``, or NaN where V cannot be told."""
    cuts: Array
    low: Array
    high: Array
    """Window `w` is the sorted rows ``cuts[low[w]]:cuts[high[w]]``."""

    @classmethod
    def of(cls, scores: Scores, order: Array, start: Array, stop: Array, min_size: int) -> Self:
        """Return the scores of the observations in `order`, which must be among their layout's."""
        rows, (a, b, signal) = scores.layout.rows, scores[:3]
        if not np.array_equal(order, rows):
            places = np.zeros(rows.max(initial=0) + 1, np.intp)
            places[rows] = np.arange(len(rows))
            a, b, signal = (values.take(places[order], axis=1) for values in (a, b, signal))
        cuts = np.unique(np.concatenate([[0, len(order)], start, stop]))
        low, high = cuts.searchsorted(start), cuts.searchsorted(stop)

        def sums(values: Array) -> Array:
            below = np.zeros((len(cuts), len(values)))
            below[1:] = np.add.reduceat(values, cuts[:-1], axis=1).T.cumsum(axis=0, dtype=float)
            return below[high] - below[low]

        total = sums(signal)
        is_told = total > LEAST_VARIANCE_Z * np.sqrt(sums(signal * signal).clip(0))
        is_told &= (stop - start >= min_size)[:, None]
        with np.errstate(all="ignore"):
            scale = np.where(is_told, np.sqrt(sums(b * b) / total), np.nan).astype(_F)
        return cls(a, b, scale, cuts, low, high)

    def statistics(self, first: Array, second: Array) -> Array:
        """Return the pairs' r and z, as float32 (2, window + 1, pair). The last row is spare."""
        out = aligned((2, len(self.low) + 1, len(first)), _F)
        below = np.zeros((3, len(self.cuts), STRIP))
        _statistics(self, first, second, below, np.empty(STRIP, _F), out[0], out[1])
        return out


@kernel
def _statistics(
    scores: WindowScores,
    first: Array,
    second: Array,
    below: Array,
    scales: Array,
    r: Array,
    z: Array,
) -> None:
    """Fill (window, pair) `r` and `z`. `below` (3, cut, pair) and `scales` are scratch."""
    a, b, scale, cuts, low, high = scores
    for start in range(0, len(first), STRIP):
        at, pair_count = np.uintp(start), np.uintp(min(STRIP, len(first) - start))
        for pair in range(pair_count):
            x, y = first[at + pair], second[at + pair]
            _sums_below(a[x], a[y], b[x], b[y], cuts, below, pair)
        for window in range(len(low)):
            i, j = low[window], high[window]
            for pair in range(pair_count):
                x, y = np.uintp(first[at + pair]), np.uintp(second[at + pair])
                scales[pair] = scale[window, x] * scale[window, y]
            for pair in range(pair_count):
                product = _F(below[0, j, pair] - below[0, i, pair])
                size = _F(below[1, j, pair] - below[1, i, pair])
                squares = _F(below[2, j, pair] - below[2, i, pair])
                estimate, variance = product / size * scales[pair], scales[pair] ** 2 / size
                most = _F(NEAR_ONE) if variance <= _F(PRECISE**2) else _F(1)
                is_told = (variance <= _F(MOST_ERROR**2)) & (abs(estimate) <= most)
                clipped = _F(1) if estimate > 1 else _F(-1) if estimate < -1 else estimate
                r[window, at + pair] = clipped if is_told else _F(np.nan)
                own = product / np.sqrt(size if size > squares else squares)
                z[window, at + pair] = own if is_told else _F(np.nan)


@summing_kernel
def _sums_below(
    ax: Array, ay: Array, bx: Array, by: Array, cuts: Array, out: Array, pair: int
) -> None:
    """Sum ax ay, bx by and (ax ay)^2 below each cut, into the (3, cut, pair) `out`."""
    for s in range(len(cuts) - 1):
        product = size = squares = _F(0)
        for row in range(np.uintp(cuts[s]), np.uintp(cuts[s + 1])):
            both = ax[row] * ay[row]
            product += both
            size += bx[row] * by[row]
            squares += both * both
        out[0, s + 1, pair] = out[0, s, pair] + product
        out[1, s + 1, pair] = out[1, s, pair] + size
        out[2, s + 1, pair] = out[2, s, pair] + squares
