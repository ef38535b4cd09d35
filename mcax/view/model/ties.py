"""Tied values, such as dropout zeros: where they lie in an MCA plot, and how a scatter parts them.

A window takes all of a tie or none of it. So every window inside a tie holds the same observations,
and their triangle is one correlation, however large it looks.
"""

from typing import NamedTuple

import numpy as np

from mcax.kernels import Array

_MARKED, _JITTERED, _LEAST_COUNT = 0.075, 0.01, 5  # Shares of the observations; their number.
_BAND = 0.07  # The widest that a tie is spread, as a share of its axis.


class Tie(NamedTuple):
    """A value that many observations share, and the quantiles that they span."""

    value: float
    count: int  # type: ignore[assignment]
    lower: float
    upper: float

    @property
    def middle(self) -> float:
        """The quantile at its centre."""
        return (self.lower + self.upper) / 2

    @property
    def corners(self) -> tuple[list[float], list[float]]:
        """The alphas and the betas of the triangle that its windows fill."""
        return [self.lower, self.middle, self.upper], [0.0, self.upper - self.lower, 0.0]


def ties_of(values: Array) -> list[Tie]:
    """Return the ties of a sorting variable that are large enough to show in its plot.

    >>> ties_of(np.r_[np.zeros(6), 1, 2, 3, 4, np.nan])
    [Tie(value=0.0, count=6, lower=0.0, upper=0.6)]
    """
    distinct, counts = np.unique(values[~np.isnan(values)], return_counts=True)
    total, ends = counts.sum(), counts.cumsum()
    return [
        Tie(
            float(distinct[at]),
            int(counts[at]),
            *(float(end / total) for end in (ends[at] - counts[at], ends[at])),
        )
        for at in np.flatnonzero(counts >= max(_MARKED * total, _LEAST_COUNT))
    ]


def jittered(values: Array, scale: str, random: np.random.Generator) -> Array:
    """Return values with each large tie spread over a band, in which no other tie lies.

    A tie at either end, such as the zeros, is spread outward, so that it stands clear of the rest.
    Values without such a tie are returned themselves.
    """
    scaled = np.log(values) if scale == "log" else values
    distinct, which, counts = np.unique(scaled, return_inverse=True, return_counts=True)
    tied = counts >= max(_JITTERED * len(values), _LEAST_COUNT)
    if not tied.any():
        return values
    band = _BAND * (np.ptp(distinct) or 1.0)
    gaps = np.diff(distinct, prepend=-np.inf, append=np.inf)
    below, above = (np.minimum(0.3 * gap, band / 2) for gap in (gaps[:-1], gaps[1:]))
    below[0], above[-1] = band - above[0], band - below[-1]
    moved = scaled + random.uniform(-below[which], above[which])
    return np.where(tied[which], np.exp(moved) if scale == "log" else moved, values)
