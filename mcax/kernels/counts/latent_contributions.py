"""How far does each part of the observations depart from a pair's one latent correlation?

With c the pair's latent covariance in a class, an observation's contribution is::

    u = ax ay - c (hx by + bx hy),    h = signal / (2 V b)

where V is the gene's latent variance in that class. h has the mean b / 2, and follows the local
variance, so a gene that merely spreads more does not move u. Under one correlation u has the mean
0, and a variance that is about proportional to ``bx by``.
"""

from typing import NamedTuple, Self

import numpy as np

from mcax.kernels import Array
from mcax.kernels.compile import kernel, summing_kernel
from mcax.kernels.counts.scores import Scores
from mcax.kernels.inference.contributions import in_cache_order

_F = np.float32
_TINY = 1e-6


class Parts(NamedTuple):
    """Scores, with their rows divided among the parts that are compared: segments, or groups."""

    score: Array
    information: Array
    half: Array
    """h. Like the two before it, it is (gene, row)."""
    deviation: Array
    """(gene,): the root of the latent variance, averaged over the classes."""
    stretches: Array
    """Bounds of neighbouring rows that have one part and one class."""
    part: Array
    """(stretch,)."""
    classes: Array
    """Bounds of the classes, in stretches."""

    @classmethod
    def of(cls, scores: Scores, part: Array) -> Self:
        """Return the scores with the `part` that each observation of the table lies in."""
        classes, part = scores.layout.classes, part[scores.layout.rows]
        stretches = np.union1d(np.flatnonzero(np.diff(part)) + 1, classes)
        b = scores.information
        size, signal = (np.add.reduceat(v, classes[:-1], axis=1) for v in (b * b, scores.signal))
        size += _F(_TINY)
        variance = np.maximum(signal / size, size**-0.5)  # At least about its own error.
        half = scores.signal / (2 * variance.repeat(np.diff(classes), axis=1) * b.clip(_TINY))
        deviation = np.sqrt((variance * size).sum(axis=1) / size.sum(axis=1))
        ends = stretches.searchsorted(classes)
        return cls(scores.score, b, half, deviation, stretches, part[stretches[:-1]], ends)

    def sums(self, first: Array, second: Array, count: int) -> Array:
        """Return the sums of bx by, u and u^2 in each of `count` parts, as (3, part, pair).

        The first is each part's *size*. The sum of u over it, and over both genes' `deviation`, is
        how far the part's correlation lies from the common one.
        """
        out, order = np.zeros((len(first), 3, count)), in_cache_order(second)
        _sums(self, first, second, order, np.empty((3, count)), out)
        return out.transpose(1, 2, 0)


@kernel
def _sums(parts: Parts, first: Array, second: Array, order: Array, own: Array, out: Array) -> None:
    """Add to `out`, which is (pair, 3, part). `own` (3, part) is scratch, for one class."""
    a, b, h, _, stretches, part, _ = parts
    for pair in order:
        x, y = first[pair], second[pair]
        for k in range(len(parts.classes) - 1):
            low, high = parts.classes[k], parts.classes[k + 1]
            rows = slice(stretches[low], stretches[high])
            product, size = _products(a[x, rows], a[y, rows], b[x, rows], b[y, rows])
            if not size > 0:
                continue
            for p in range(own.shape[1]):
                own[0, p] = own[1, p] = own[2, p] = 0.0
            total = 0.0
            for s in range(low, high):
                rows = slice(stretches[s], stretches[s + 1])
                weight, u, squares = _contributions(
                    a[x, rows], a[y, rows], b[x, rows], b[y, rows], h[x, rows], h[y, rows],
                    _F(product / size),
                )  # fmt: skip
                own[0, part[s]] += weight
                own[1, part[s]] += u
                own[2, part[s]] += squares
                total += u
            for p in range(own.shape[1]):
                out[pair, 0, p] += own[0, p]
                out[pair, 1, p] += own[1, p] - own[0, p] * total / size
                out[pair, 2, p] += own[2, p]


@summing_kernel
def _products(ax: Array, ay: Array, bx: Array, by: Array) -> tuple[float, float]:
    """Return the sums of ax ay and of bx by."""
    product = size = _F(0)
    for row in range(len(ax)):
        product += ax[row] * ay[row]
        size += bx[row] * by[row]
    return np.float64(product), np.float64(size)


@summing_kernel
def _contributions(
    ax: Array, ay: Array, bx: Array, by: Array, hx: Array, hy: Array, c: np.float32
) -> tuple[float, float, float]:
    """Return the sums of bx by, u and u^2."""
    size = total = squares = _F(0)
    for row in range(len(ax)):
        u = ax[row] * ay[row] - c * (hx[row] * by[row] + bx[row] * hy[row])
        size += bx[row] * by[row]
        total += u
        squares += u * u
    return np.float64(size), np.float64(total), np.float64(squares)
