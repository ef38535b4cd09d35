"""Each observation's contribution to a pair's latent correlation, summed over parts of the table.

The scores a and their information b are those of `mcax.kernels.counts.scores`. With c the pair's
latent covariance in a class, an observation's contribution (its empirical influence value) is::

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

_F32 = np.float32
_TINY = 1e-6  # Keeps a gene without information from dividing by zero.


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
        size += _F32(_TINY)
        variance = np.maximum(signal / size, size**-0.5)  # At least about its own error.
        h = scores.signal / (2 * variance.repeat(np.diff(classes), axis=1) * b.clip(_TINY))
        deviation = np.sqrt((variance * size).sum(axis=1) / size.sum(axis=1))
        bounds = stretches.searchsorted(classes)
        return cls(scores.score, b, h, deviation, stretches, part[stretches[:-1]], bounds)

    def sums(self, first: Array, second: Array, count: int) -> Array:
        """Return the sums of bx by, u and u^2 in each of `count` parts, as (3, part, pair).

        The first is each part's *size*. The sum of u over it, and over both genes' `deviation`, is
        how far the part's correlation lies from the common one.
        """
        out, order = np.zeros((len(first), 3, count)), in_cache_order(second)
        _add_part_sums(self, first, second, order, np.empty((3, count)), out)
        return out.transpose(1, 2, 0)


@kernel
def _add_part_sums(
    parts: Parts, first: Array, second: Array, order: Array, in_class: Array, out: Array
) -> None:
    """Add each pair's sums to `out`, which is (pair, size | u | u^2, part).

    Pairs are taken in the `order` that suits the cache. `in_class` is (3, part) scratch.
    """
    a, b, h, _, stretches, part, _ = parts
    for pair in order:
        x, y = first[pair], second[pair]
        for k in range(len(parts.classes) - 1):
            low, high = parts.classes[k], parts.classes[k + 1]
            rows = slice(stretches[low], stretches[high])
            product, size = _product_sums(a[x, rows], a[y, rows], b[x, rows], b[y, rows])
            if not size > 0:
                continue
            for p in range(in_class.shape[1]):
                in_class[0, p] = in_class[1, p] = in_class[2, p] = 0.0
            total = 0.0
            for stretch in range(low, high):
                rows = slice(stretches[stretch], stretches[stretch + 1])
                weight, u, squares = _contribution_sums(
                    a[x, rows], a[y, rows], b[x, rows], b[y, rows], h[x, rows], h[y, rows],
                    _F32(product / size),
                )  # fmt: skip
                in_class[0, part[stretch]] += weight
                in_class[1, part[stretch]] += u
                in_class[2, part[stretch]] += squares
                total += u
            for p in range(in_class.shape[1]):
                out[pair, 0, p] += in_class[0, p]
                # Less the part's share of the class's total, so that u sums to 0 in each class.
                out[pair, 1, p] += in_class[1, p] - in_class[0, p] * total / size
                out[pair, 2, p] += in_class[2, p]


@summing_kernel
def _product_sums(ax: Array, ay: Array, bx: Array, by: Array) -> tuple[float, float]:
    """Return the sums of ax ay and of bx by. All arrays are (row,)."""
    product = size = _F32(0)
    for row in range(len(ax)):
        product += ax[row] * ay[row]
        size += bx[row] * by[row]
    return np.float64(product), np.float64(size)


@summing_kernel
def _contribution_sums(
    ax: Array, ay: Array, bx: Array, by: Array, hx: Array, hy: Array, c: np.float32
) -> tuple[float, float, float]:
    """Return the sums of bx by, u and u^2. All arrays are (row,)."""
    size = total = squares = _F32(0)
    for row in range(len(ax)):
        u = ax[row] * ay[row] - c * (hx[row] * by[row] + bx[row] * hy[row])
        size += bx[row] * by[row]
        total += u
        squares += u * u
    return np.float64(size), np.float64(total), np.float64(squares)
