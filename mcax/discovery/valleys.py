"""Does a variable have two modes, and where is the valley between them?

The values are counted under a Gaussian kernel, scaled so that a count has a Poisson variance. A
valley's *flank* is the lower of the highest counts on its two sides. With one mode, no place has a
lower expected count than its flank. So a binomial test of the two counts gives a p-value, which is
multiplied by the number of places that were tried (Bonferroni's correction).

An instrument also makes modes, which `Axis` takes out first: the steps between counts, the pile at
a detection limit, and the two halves into which arcsinh parts wide noise.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.special import betainc

from mcax.kernels import Array
from mcax.preparation.evidence import LARGEST_LOGARITHM

_BINS = 256
_WIDTHS = (2.0, 1.0, 0.5)  # Of the kernel, in units of SD / n^(1/5), Scott's rule.
_TAIL = 0.05  # The quantile that stands for the low end of some values.
_SIZES = (0.5, 1 - _TAIL, 0.99)
# The last of those quantiles over the first is 3.8 for normal noise, and 9 for sinh of z-scores.
_NOISE_TAIL = 7.0


class Valley(NamedTuple):
    """A low place between two modes."""

    at: float
    depth: float
    """One less the count there over that of the flank: 0 for no valley, and near 1 for a gap."""
    p: float


def valleys_of(values: Array, least: int, depth: float, finest: float = 0.0) -> list[Valley]:
    """Return the valleys of at least some `depth` that leave `least` values on each side.

    No kernel is narrower than `finest`. A valley that several kernels show is taken from the one
    that gives it the least p.

    >>> random = np.random.default_rng(0)
    >>> (valley,) = valleys_of(random.normal([0, 6], size=(500, 2)).ravel(), 15, 0.4)
    >>> round(valley.at), round(valley.depth, 1), valley.p < 1e-6
    (3, 0.9, True)
    """
    if len(values) < 2 * least:
        return []
    ascending = np.sort(values)
    low, high = (
        ascending[least // 4],
        ascending[-1 - least // 4],
    )  # Outliers would stretch the bins.
    if low == high:
        return []
    scaled = (ascending - low) / (high - low)
    counts, edges = np.histogram(scaled, _BINS, (0, 1))
    below = scaled.searchsorted(middles := (edges[1:] + edges[:-1]) / 2)
    allowed = (below >= least) & (below <= len(values) - least)
    rule = scaled.clip(0, 1).std() * len(values) ** -0.2
    widths = np.unique(np.maximum(rule * np.array(_WIDTHS), max(finest / (high - low), 1 / _BINS)))
    places = float(np.sum(1 / widths))
    found = []
    for width in widths:
        smooth = gaussian_filter1d(counts.astype(float), width * _BINS, mode="constant")
        smooth *= 2 * np.sqrt(np.pi) * width * _BINS
        flank = np.minimum(np.maximum.accumulate(smooth), np.maximum.accumulate(smooth[::-1])[::-1])
        dips = 1 - (smooth + 1) / (flank + 1)
        deep = np.flatnonzero(allowed & (dips >= depth))
        for run in np.split(deep, np.flatnonzero(np.diff(deep) > 1) + 1) if len(deep) else ():
            lowest = run[smooth[run] == smooth[run].min()]
            at = lowest[len(lowest) // 2]
            p = min(1.0, places * betainc(flank[at], smooth[at] + 1, 0.5))
            found.append((p, -dips[at], at, set(run.tolist())))
    valleys, taken = [], set[int]()
    for p, dip, at, bins in sorted(found):
        if not bins & taken:
            valleys.append(Valley(float(low + middles[at] * (high - low)), float(-dip), float(p)))
            taken |= bins
    return valleys


class Axis(NamedTuple):
    """A marker's values, without the modes that the instrument made. Their order is kept."""

    values: Array
    """(observation,): NaN in a gap, and for those that are left out."""
    finest: float
    """Detail below this width is the instrument's."""

    @classmethod
    def of(cls, values: Array, *, has_floor: bool, noise: float) -> "Axis":
        """Return the axis of some values, given their `noise_widths`.

        A tie at either end is a tail that was cut off, and is left out. It is a mode only if a gap
        parts it from the rest, in a table whose instrument leaves no such piles (`has_floor`).
        """
        out, rows = np.full(len(values), np.nan), np.flatnonzero(~np.isnan(values))
        rows = rows[np.argsort(values[rows], kind="stable")]
        ascending = values[rows]
        if (cofactor := np.sinh(noise)) > 1:  # One that is as wide as the noise leaves it one peak.
            ascending = np.arcsinh(np.sinh(ascending) / cofactor)
        distinct, first, counts = np.unique(ascending, return_index=True, return_counts=True)
        if len(distinct) < 3:
            return cls(out, 0.0)
        # A tie is spread up to half way to its neighbours.
        edges = np.r_[distinct[0], (distinct[1:] + distinct[:-1]) / 2, distinct[-1]]
        spread = np.interp(np.arange(len(rows)) + 0.5, np.r_[first, len(rows)], edges)
        out[rows] = np.where(np.repeat(counts > 1, counts), spread, ascending)
        inner = ascending[counts[0] : first[-1]]
        for end, tied in ((0, rows[: counts[0]]), (-1, rows[first[-1] :])):
            is_apart = abs(distinct[end] - inner[end]) > inner.std()
            if counts[end] > 1:
                out[tied] = distinct[end] if is_apart and not has_floor else np.nan
        # From no count to one is the widest step. Scaled to a library size, the others are no ties.
        is_piled = has_floor and counts[0] > _TAIL * len(rows)
        return cls(out, float(np.quantile(inner, _TAIL) - distinct[0]) / 2 if is_piled else 0.0)


def noise_widths(values: Array, is_arcsinh: bool) -> Array:
    """Return how far each of (observation, variable) has noise around zero; 0 if it has none.

    That is only known on the scale of arcsinh, where negative values are noise. Without a record
    of it, that scale is assumed if some variable is bright, and if sinh would make the negative
    values look like noise.
    """
    negative = [-column[column < 0] for column in values.T]
    middle, width, most = np.transpose(
        [np.quantile(own, _SIZES) if len(own) * _TAIL >= 1 else [0, 0, 0] for own in negative]
    )
    if not is_arcsinh and width.any():
        is_bright = 2 * width.max() < np.quantile(values, 1 - _TAIL, axis=0).max()
        if is_bright and np.abs(values).max() < LARGEST_LOGARITHM:
            tails = np.sinh(most[width > 0]) / np.sinh(middle[width > 0])
            is_arcsinh = bool(np.median(tails) < _NOISE_TAIL)
    return np.where(is_arcsinh & (np.abs(values).max(axis=0) < LARGEST_LOGARITHM), width, 0.0)
