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
_MOST_RATIO = 5  # Of two counts. Beyond it, rounding would hide that they are whole.


class Valley(NamedTuple):
    """A low place between two modes."""

    at: float
    depth: float
    """One less the count there over that of the flank: 0 for no valley, and near 1 for a gap."""
    p: float


def valleys_of(values: Array, least: int, depth: float, finest: float = 0.0) -> list[Valley]:
    """Return the valleys of at least some `depth` that leave `least` values on each side.

    No kernel is narrower than `finest`. A valley has the least p that any kernel gives it, and lies
    where the narrowest is lowest.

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
    smooths = [
        2 * np.sqrt(np.pi) * width * gaussian_filter1d(counts.astype(float), width, mode="constant")
        for width in widths * _BINS
    ]
    found = []
    for smooth in smooths:
        flank = np.minimum(np.maximum.accumulate(smooth), np.maximum.accumulate(smooth[::-1])[::-1])
        dips = 1 - (smooth + 1) / (flank + 1)
        deep = np.flatnonzero(allowed & (dips >= depth))
        for run in np.split(deep, np.flatnonzero(np.diff(deep) > 1) + 1) if len(deep) else ():
            at = run[smooth[run].argmin()]
            p = min(1.0, places * betainc(flank[at], smooth[at] + 1, 0.5))
            found.append((float(p), -float(dips[at]), run.tolist()))
    valleys, taken = [], set[int]()
    for p, dip, bins in sorted(found):
        if taken.isdisjoint(bins):
            taken.update(bins)
            bottom = middles[bins][smooths[0][bins] <= smooths[0][bins].min() + 1]
            at = _in_widest_gap(scaled, bottom[0] - widths[0], bottom[-1] + widths[0])
            valleys.append(Valley(float(low + at * (high - low)), -dip, p))
    return valleys


def _in_widest_gap(ascending: Array, low: float, high: float) -> float:
    """Return the middle of the widest gap between two values, of those that touch a range."""
    start, stop = ascending.searchsorted([low, high])
    some = ascending[max(start - 1, 0) : stop + 1]
    at = np.diff(some).argmax()
    return float(some[at : at + 2].mean())


class Axis(NamedTuple):
    """A marker's values, without the modes that the instrument made. Their order is kept."""

    values: Array
    """(observation,): NaN in a gap, and for those that are left out."""
    finest: float
    """Detail below this width is the instrument's."""

    @classmethod
    def of(cls, values: Array, *, has_floor: bool, noise: float, count: float = 0.0) -> "Axis":
        """Return the axis of some values, given their `noise_widths` and `size_of_a_count`.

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
            is_apart = abs(distinct[end] - inner[end]) > inner.std() and len(distinct) > 1 / _TAIL
            if counts[end] > 1:
                out[tied] = distinct[end] if is_apart and not has_floor else np.nan
        # Scaled to a library size, equal counts are no ties. The lowest step is the widest.
        step = 0.0
        if has_floor and counts[0] > 1:
            step = inner[int(_TAIL * min(counts[0], len(inner)))] - distinct[0]
        if count:
            lowest = max(np.expm1(distinct[1]), count)
            step = max(step, np.log1p(lowest + count) - np.log1p(lowest))
        return cls(out, float(step) / 2)


def size_of_a_count(values: Array) -> float:
    """Return what one count typically became, if (observation, gene) values are log(1 + c count).

    Each observation has its own factor c. Its values are then small multiples of its least one,
    over that one's count. For any other values, return 0.

    >>> counts = np.random.default_rng(0).poisson(3, (50, 20))
    >>> round(size_of_a_count(np.log1p(7.5 * counts)), 6), size_of_a_count(np.sqrt(counts) / 9)
    (7.5, 0.0)
    """
    if not np.all(np.abs(values[~np.isnan(values)]) <= LARGEST_LOGARITHM):
        return 0.0
    linear = np.where(values > 0, np.expm1(values), np.nan)
    least = np.fmin.reduce(linear, axis=1, keepdims=True)
    ratios = linear / least
    ratios = ratios[(ratios > 1) & (ratios < _MOST_RATIO)]
    twelfths = 12 * ratios  # Whole, if the least count is 1, 2, 3, 4 or 6.
    is_whole = np.abs(twelfths - np.rint(twelfths)) < 0.05
    return float(np.nanmedian(least)) if 2 * is_whole.sum() > len(ratios) else 0.0


def noise_widths(values: Array, is_arcsinh: bool) -> tuple[Array, bool]:
    """Return how far each of (observation, variable) may be noise around zero; or 0.

    That is only known on the scale of arcsinh, where negative values are noise. Without a record of
    that scale, a variable may be on it if sinh makes its negative values look like noise. The
    second answer is whether that is sure: most variables look so, and some other is bright.
    """
    negative = [-column[column < 0] for column in values.T]
    middle, width, most = np.transpose(
        [np.quantile(own, _SIZES) if len(own) * _TAIL >= 1 else [0, 0, 0] for own in negative]
    )
    width[np.abs(values).max(axis=0) > LARGEST_LOGARITHM] = 0
    if not is_arcsinh:  # Noise reaches as far up as down. Delta Ct and log ratios need not.
        width[values.max(axis=0) < width] = 0
    if not (has := width > 0).any():
        return width, False
    is_like = np.sinh(most * has) < _NOISE_TAIL * np.sinh(middle * has)
    is_bright = bool((np.median(values, axis=0) > np.maximum(width, 1)).any())
    is_sure = is_arcsinh or (is_bright and bool(is_like[has].mean() > 0.5))
    return width * (is_like | is_sure), is_sure
