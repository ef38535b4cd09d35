"""How many standard errors lie between a window's correlation and zero, or another window's?

For normal data atanh(r) has variance 1 / (n - 3), whatever the true correlation (Fisher 1921). So::

    one window:    z = atanh(r) sqrt(n - 3)
    a contrast:    z = (atanh(r1) - atanh(r2)) / sqrt(1 / (n1 - 3) + 1 / (n2 - 3))

Kernels work on a *strip* of a tile: `pair_count` pairs, from its column `at` on.
"""

import numpy as np

from mcax.kernels import Array
from mcax.kernels.compile import kernel
from mcax.kernels.inference.elementary import atanh

_F = np.float32
STRIP = 128
"""Pairs taken at a time, so that the working arrays stay in cache."""
PERFECT = _F(1 - 1e-6)


def roots(dof: Array) -> Array:
    """Return what turns atanh(r) into z: sqrt(n - 3), less any given variables."""
    return np.sqrt(np.fmax(dof - 1, 0)).astype(np.float32)


def scratch(windows: int, contrasts: int) -> tuple[Array, Array, Array, Array]:
    """Return a strip's buffers: three (window, pair) and one (contrast, pair)."""
    # The odd rows between the arrays keep them from sharing sets of the cache.
    buffer, step = np.empty((3 * (windows + 3) + contrasts, STRIP), _F), windows + 3
    return (
        buffer[:windows],
        buffer[step : step + windows],
        buffer[2 * step :][:windows],
        buffer[3 * step :],
    )


@kernel
def transform(
    r: Array, root: Array, at: int, pair_count: int, fisher: Array, variance: Array, z: Array
) -> None:
    """Write each window's atanh(r), its variance and its z; if undefined, 0, infinity and 0.

    `r` is (window, pair of the tile), and so is `root` unless all pairs share its one column. The
    three outputs are (window, pair of the strip).
    """
    for window in range(len(r)):
        if root.shape[1] > 1:
            for pair in range(pair_count):
                z[window, pair] = root[window, at + pair]
        else:
            for pair in range(pair_count):
                z[window, pair] = root[window, 0]
        for pair in range(pair_count):
            value = r[window, at + pair]
            weight = z[window, pair]
            weight = weight if value == value else _F(0)
            variance[window, pair] = inverse = _F(1) / (weight * weight)
            # A few tied values often agree perfectly by chance, so that counts as 1 - 1/(n-3).
            most = _F(abs(value) >= PERFECT)
            doubt, value = inverse if inverse < most else most, value if value == value else _F(0)
            fisher[window, pair] = value = atanh(value - value * doubt)
            z[window, pair] = value * weight


@kernel
def contrast(
    fisher: Array, variance: Array, lower: Array, upper: Array, pair_count: int, out: Array
) -> None:
    """Write the size of each contrast's z to `out` (contrast, pair); 0 if a window is undefined."""
    for k in range(len(lower)):
        a, b = lower[k], upper[k]
        for pair in range(pair_count):
            error = np.sqrt(variance[a, pair] + variance[b, pair])
            out[k, pair] = abs(fisher[a, pair] - fisher[b, pair]) / error


def likelihood_discount(distance: Array) -> Array:
    """Return the likelihood ratio's z over Fisher's, for an atanh(r) this far from its null.

    Fisher's z has longer tails than a normal, so five points on a line would pass for a discovery.
    """
    return np.sqrt(2 * np.log(np.cosh(distance))) / np.abs(distance)
