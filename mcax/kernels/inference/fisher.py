"""Fisher's z-test of a window's correlation, against zero or against another window's.

For normal data atanh(r) has variance 1 / (n - 3), whatever the true correlation (Fisher's z). So::

    one window:    z = atanh(r) sqrt(n - 3)
    a contrast:    z = (atanh(r1) - atanh(r2)) / sqrt(1 / (n1 - 3) + 1 / (n2 - 3))

Kernels work on a *strip* of a tile: `pair_count` pairs, from its column `offset` on. Their
`fisher` is the (window, pair) atanh(r), and `root` the sqrt(n - 3), with one column if all agree.
"""

import numpy as np

from mcax.kernels import Array
from mcax.kernels.compile import kernel
from mcax.kernels.inference.elementary import atanh

_F = np.float32
STRIP = 128
"""Pairs taken at a time, so that the working arrays stay in cache."""
PERFECT = _F(1 - 1e-6)
"""From this size on, r is 1 but for a few steps of float32 rounding."""


def roots(dof: Array) -> Array:
    """Return what turns atanh(r) into z: sqrt(n - 3), less any given variables."""
    return np.sqrt(np.fmax(dof - 1, 0)).astype(np.float32)


def transformed(r: Array, root: Array) -> Array:
    """Return atanh of (window, pair) correlations. `root` has one column if all pairs agree."""
    out = np.empty(r.shape, _F)
    _transform(r, root, out)
    return out


@kernel
def _transform(r: Array, root: Array, out: Array) -> None:
    """Write atanh of the (window, pair) `r` to `out`, which has the same dims."""
    for window in range(len(r)):
        perfect = False
        for pair in range(r.shape[1]):
            out[window, pair] = atanh(r[window, pair])
            perfect |= abs(r[window, pair]) >= PERFECT
        # A few tied values often agree perfectly by chance, so that counts as 1 - 1/(n-3).
        for pair in range(r.shape[1] if perfect else 0):
            value, weight = r[window, pair], root[window, min(pair, root.shape[1] - 1)]
            if abs(value) >= PERFECT:
                out[window, pair] = atanh(value - value * min(_F(1) / (weight * weight), _F(1)))


@kernel
def window_z(fisher: Array, root: Array, offset: int, pair_count: int, out: Array) -> None:
    """Write each window's z to `out`, which is (window, pair of the strip); 0 if undefined."""
    for window in range(len(fisher)):
        _copy_roots(root, window, offset, pair_count, out)
        for pair in range(pair_count):
            z = fisher[window, offset + pair] * out[window, pair]
            out[window, pair] = z if z == z else _F(0)  # Only NaN differs from itself.


@kernel
def variances(root: Array, offset: int, pair_count: int, out: Array) -> None:
    """Write the variance of each window's atanh(r) to `out`, as `window_z` does."""
    for window in range(len(root)):
        _copy_roots(root, window, offset, pair_count, out)
        for pair in range(pair_count):
            out[window, pair] = _F(1) / (out[window, pair] * out[window, pair])


@kernel
def _copy_roots(root: Array, window: int, offset: int, pair_count: int, out: Array) -> None:
    """Copy one window's roots for a strip to its row of `out`."""
    if root.shape[1] > 1:
        for pair in range(pair_count):
            out[window, pair] = root[window, offset + pair]
    else:
        for pair in range(pair_count):
            out[window, pair] = root[window, 0]


@kernel
def contrast(
    fisher: Array,
    variance: Array,
    lower: Array,
    upper: Array,
    offset: int,
    pair_count: int,
    out: Array,
) -> None:
    """Write the size of each contrast's z to `out` (contrast, pair); 0 if a window is undefined."""
    for k in range(len(lower)):
        a, b = lower[k], upper[k]
        for pair in range(pair_count):
            error = np.sqrt(variance[a, pair] + variance[b, pair])
            z = abs(fisher[a, offset + pair] - fisher[b, offset + pair]) / error
            out[k, pair] = z if z == z else _F(0)


def likelihood_discount(distance: Array) -> Array:
    """Return the likelihood ratio's z over Fisher's, for an atanh(r) this far from its null.

    The likelihood ratio statistic of a normal correlation is ``2 n log(cosh(distance))``.
    Fisher's z has longer tails than a normal, so five points on a line would pass for a discovery.
    """
    return np.sqrt(2 * np.log(np.cosh(distance))) / np.abs(distance)
