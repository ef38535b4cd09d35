"""Tied values, such as dropout zeros: where they lie in an MCA plot, and their jitter in a scatter.

A window takes all of a tie or none of it. So every window inside a tie holds the same observations,
and their triangle is one correlation, however large it looks.
"""

from typing import NamedTuple

import numpy as np

from mcax.kernels import Array

# These are judgements of what the eye needs: lower values clutter a plot with chance ties.
_HATCHED_SHARE = 0.075  # A tie with this share of the observations is hatched in the MCA plot.
_JITTERED_SHARE = 0.01  # One with this share is jittered in a scatter.
_LEAST_COUNT = 5  # Either needs so many observations, which matters in a small table.
_BAND = 0.07  # The widest jitter, as a share of the axis.


class Tie(NamedTuple):
    """A value that `n` observations share, and the quantiles that they span."""

    value: float
    n: int
    lower: float
    upper: float

    @property
    def middle(self) -> float:
        """The quantile at its centre."""
        return (self.lower + self.upper) / 2

    @property
    def corners(self) -> tuple[list[float], list[float]]:
        """The triangle that its windows fill."""
        return corners_of(self.lower, self.upper)


def corners_of(lower: float, upper: float) -> tuple[list[float], list[float]]:
    """Return the alphas and betas of the triangle of all windows between two quantiles.

    >>> corners_of(0.5, 1.0)
    ([0.5, 0.75, 1.0], [0.0, 0.5, 0.0])
    """
    return [lower, (lower + upper) / 2, upper], [0.0, upper - lower, 0.0]


def ties_of(values: Array) -> list[Tie]:
    """Return the ties of a sorting variable that are large enough to hatch.

    >>> ties_of(np.r_[np.zeros(6), 1, 2, 3, 4, np.nan])
    [Tie(value=0.0, n=6, lower=0.0, upper=0.6)]
    """
    distinct, counts = np.unique(values[~np.isnan(values)], return_counts=True)
    total = int(counts.sum())
    is_large = counts >= max(_HATCHED_SHARE * total, _LEAST_COUNT)
    columns = (column[is_large].tolist() for column in (distinct, counts, counts.cumsum()))
    return [
        Tie(float(value), n, (end - n) / total, end / total)
        for value, n, end in zip(*columns, strict=True)
    ]


def jittered(values: Array, scale: str, random: np.random.Generator) -> Array:
    """Return values with each large tie spread over a band in which no other value lies."""
    scaled = np.log(values) if scale == "log" else values
    distinct, codes, counts = np.unique(scaled, return_inverse=True, return_counts=True)
    is_large = counts >= max(_JITTERED_SHARE * len(values), _LEAST_COUNT)
    if not is_large.any():
        return values
    band = _BAND * (np.ptp(distinct) or 1.0)
    # Under half of each gap, so that the bands of two neighbouring ties stay apart.
    reach = np.minimum(0.3 * np.diff(distinct, prepend=-np.inf, append=np.inf), band / 2)
    below, above = reach[:-1].copy(), reach[1:].copy()
    # A tie at either end, such as the zeros, has room outward for the rest of its band.
    below[0], above[-1] = band - above[0], band - below[-1]
    moved = scaled + random.uniform(-below[codes], above[codes])
    return np.where(is_large[codes], np.exp(moved) if scale == "log" else moved, values)
