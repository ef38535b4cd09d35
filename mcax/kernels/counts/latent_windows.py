"""Each pair's latent correlation in every window, and its z against no correlation.

These are moment estimates from the scores a and information b of `mcax.kernels.counts.scores`. With
sums over the window, and V a gene's latent variance ``sum(signal) / sum(b^2)``::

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

_F32 = np.float32
# These trade windows that are left blank against estimates that are mostly noise.
_LEAST_VARIANCE_Z = 2.0  # A latent variance must lie so many standard errors above zero.
_MOST_ERROR = 0.25  # The largest standard error of an r that is given.
_NEAR_ONE = 1.2  # An estimate from 1 up to here is given as 1, if it is precise:
_PRECISE = 0.1  # that is, if its standard error is at most this.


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
        a, b, signal, layout = scores
        if not np.array_equal(order, layout.rows):
            places = np.zeros(layout.rows.max(initial=0) + 1, np.intp)
            places[layout.rows] = np.arange(len(layout.rows))
            a, b, signal = (values.take(places[order], axis=1) for values in (a, b, signal))
        cuts = np.unique(np.concatenate([[0, len(order)], start, stop]))
        low, high = cuts.searchsorted(start), cuts.searchsorted(stop)

        def window_sums(values: Array) -> Array:
            below = np.zeros((len(cuts), len(values)))
            below[1:] = np.add.reduceat(values, cuts[:-1], axis=1).T.cumsum(axis=0, dtype=float)
            return below[high] - below[low]

        total = window_sums(signal)
        is_defined = total > _LEAST_VARIANCE_Z * np.sqrt(window_sums(signal * signal).clip(0))
        is_defined &= (stop - start >= min_size)[:, None]
        with np.errstate(all="ignore"):
            scale = np.where(is_defined, np.sqrt(window_sums(b * b) / total), np.nan).astype(_F32)
        return cls(a, b, scale, cuts, low, high)

    def statistics(self, first: Array, second: Array) -> Array:
        """Return the pairs' r and z, as float32 (2, window + 1, pair). The last row is spare."""
        out = aligned((2, len(self.low) + 1, len(first)), _F32)
        below = np.zeros((3, len(self.cuts), STRIP))
        _statistics(self, first, second, below, np.empty(STRIP, _F32), out)
        return out


@kernel
def _statistics(
    scores: WindowScores, first: Array, second: Array, below: Array, scales: Array, out: Array
) -> None:
    """Fill `out`, which is (r | z, window, pair), a strip of pairs at a time.

    `below`, (3, cut, pair of the strip), and `scales`, (pair of the strip,), are scratch.
    """
    r, z = out[0], out[1]
    a, b, scale, cuts, low, high = scores
    for start in range(0, len(first), STRIP):
        offset, pair_count = np.uintp(start), np.uintp(min(STRIP, len(first) - start))
        for pair in range(pair_count):
            x, y = first[offset + pair], second[offset + pair]
            _sums_below(a[x], a[y], b[x], b[y], cuts, below, pair)
        for window in range(len(low)):
            i, j = low[window], high[window]
            for pair in range(pair_count):
                x, y = np.uintp(first[offset + pair]), np.uintp(second[offset + pair])
                scales[pair] = scale[window, x] * scale[window, y]
            for pair in range(pair_count):
                product = _F32(below[0, j, pair] - below[0, i, pair])
                size = _F32(below[1, j, pair] - below[1, i, pair])
                squares = _F32(below[2, j, pair] - below[2, i, pair])
                # The variance is that of the estimate for independent genes.
                estimate, variance = product / size * scales[pair], scales[pair] ** 2 / size
                limit = _F32(_NEAR_ONE) if variance <= _F32(_PRECISE**2) else _F32(1)
                is_defined = (variance <= _F32(_MOST_ERROR**2)) & (abs(estimate) <= limit)
                clipped = _F32(1) if estimate > 1 else _F32(-1) if estimate < -1 else estimate
                r[window, offset + pair] = clipped if is_defined else _F32(np.nan)
                evidence = product / np.sqrt(size if size > squares else squares)
                z[window, offset + pair] = evidence if is_defined else _F32(np.nan)


@summing_kernel
def _sums_below(
    ax: Array, ay: Array, bx: Array, by: Array, cuts: Array, out: Array, pair: int
) -> None:
    """Sum ax ay, bx by and (ax ay)^2 below each cut, into the (3, cut, pair) `out`.

    The scores and their information are (sorted row,).
    """
    for s in range(len(cuts) - 1):
        product = size = squares = _F32(0)
        for row in range(np.uintp(cuts[s]), np.uintp(cuts[s + 1])):
            row_product = ax[row] * ay[row]
            product += row_product
            size += bx[row] * by[row]
            squares += row_product * row_product
        out[0, s + 1, pair] = out[0, s, pair] + product
        out[1, s + 1, pair] = out[1, s, pair] + size
        out[2, s + 1, pair] = out[2, s, pair] + squares
