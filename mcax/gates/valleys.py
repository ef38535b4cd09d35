"""Kernel density valleys: test whether a variable has two modes, and find the dip between them.

The values are counted under a Gaussian kernel, scaled so that a count has a Poisson variance. The
*flank* of a place is the lower of the highest counts on its two sides. With one mode, no place has
a lower expected count than its flank, so::

    depth = 1 - (count + 1) / (flank + 1)
    p = n_tests * P(Binomial(flank + count, 1/2) <= count)

That is the conditional binomial test of two Poisson counts, with Bonferroni's correction for the
places and bandwidths that were tried. Its use on a density is mcax's own.

An instrument also makes modes, which `without_instrument_modes` takes out first: the steps between
counts, the pile at a detection limit, and the two halves into which arcsinh parts wide noise.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.special import betainc

from mcax.kernels import Array
from mcax.preparation.evidence import LARGEST_LOGARITHM

_BINS = 256  # The density is smoothed on a histogram, so that its cost does not grow with n.
# In units of Scott's rule, SD / n^(1/5). Wide kernels give power, and narrow ones find thin gaps.
_BANDWIDTHS = (2.0, 1.0, 0.5)
_TAIL = 0.05  # This quantile stands for an end of some values, since the extreme one is erratic.
# The 99% quantile of |noise| over its median is 3.8 if it is normal, and 9 for sinh of z-scores.
_MAX_NOISE_TAIL = 7.0
_MAX_COUNT_RATIO = 5  # Beyond this ratio of two counts, rounding would hide that they are whole.


class Valley(NamedTuple):
    """A dip between two modes."""

    position: float
    depth: float
    """0 for no dip, and near 1 for an empty gap."""
    p: float


def valleys_of(
    values: Array, min_side: int, min_depth: float, min_bandwidth: float = 0.0
) -> list[Valley]:
    """Return the valleys that are deep enough and leave enough values on each side, by their p.

    A valley has the least p that any bandwidth gives it, and lies where the narrowest is lowest.

    >>> random = np.random.default_rng(0)
    >>> (valley,) = valleys_of(random.normal([0, 6], size=(500, 2)).ravel(), 15, 0.4)
    >>> round(valley.position), round(valley.depth, 1), valley.p < 1e-6
    (3, 0.9, True)
    """
    if len(values) < 2 * min_side:
        return []
    # 1. Bin the values, but for a few at each end: outliers would stretch the bins.
    ascending = np.sort(values)
    low, high = ascending[[min_side // 4, -1 - min_side // 4]]
    if low == high:
        return []
    scaled = (ascending - low) / (high - low)
    histogram, edges = np.histogram(scaled, _BINS, (0, 1))
    centres = (edges[1:] + edges[:-1]) / 2
    n_below = scaled.searchsorted(centres)
    is_allowed = (n_below >= min_side) & (n_below <= len(values) - min_side)

    # 2. Smooth at each bandwidth. The factor 2 sqrt(pi) h makes the variance equal the mean.
    scott = scaled.clip(0, 1).std() * len(values) ** -0.2
    narrowest = max(min_bandwidth / (high - low), 1 / _BINS)
    bandwidths = np.unique(np.maximum(scott * np.array(_BANDWIDTHS), narrowest))
    densities = [
        2 * np.sqrt(np.pi) * h * gaussian_filter1d(histogram.astype(float), h, mode="constant")
        for h in bandwidths * _BINS
    ]

    # 3. Test the dips. A bandwidth h has room for about 1 / h independent tests.
    n_tests = float(np.sum(1 / bandwidths))
    dips = [dip for counts in densities for dip in _dips(counts, is_allowed, min_depth, n_tests)]

    # 4. Dips that overlap are one valley, which the most significant stands for.
    valleys, taken_bins = [], set[int]()
    for p, negative_depth, bins in sorted(dips):
        if taken_bins.isdisjoint(bins):
            taken_bins.update(bins)
            counts = densities[0][bins]
            bottom = centres[bins][counts <= counts.min() + 1]
            middle = _widest_gap(scaled, bottom[0] - bandwidths[0], bottom[-1] + bandwidths[0])
            valleys.append(Valley(float(low + middle * (high - low)), -negative_depth, p))
    return valleys


def _dips(
    counts: Array, is_allowed: Array, min_depth: float, n_tests: float
) -> Iterator[tuple[float, float, list[int]]]:
    """Yield the p, the negated depth and the bins of each deep stretch, so the best sort first."""
    flanks = np.minimum(np.maximum.accumulate(counts), np.maximum.accumulate(counts[::-1])[::-1])
    depths = 1 - (counts + 1) / (flanks + 1)
    deep_bins = np.flatnonzero(is_allowed & (depths >= min_depth))
    for bins in np.split(deep_bins, np.flatnonzero(np.diff(deep_bins) > 1) + 1):
        if len(bins):
            lowest = bins[counts[bins].argmin()]
            # The incomplete beta function is the binomial tail, also for counts that are not whole.
            p = min(1.0, n_tests * betainc(flanks[lowest], counts[lowest] + 1, 0.5))
            yield float(p), -float(depths[lowest]), bins.tolist()


def _widest_gap(ascending: Array, low: float, high: float) -> float:
    """Return the middle of the widest gap between two values, of those that touch a range."""
    start, stop = ascending.searchsorted([low, high])
    nearby = ascending[max(start - 1, 0) : stop + 1]
    widest = np.diff(nearby).argmax()
    return float(nearby[widest : widest + 2].mean())


def without_instrument_modes(
    values: Array, *, is_censored: bool, noise: float, count_size: float
) -> tuple[Array, float]:
    """Return a marker's values with the instrument's modes smoothed out, and the least bandwidth.

    The order is kept, and values that are left out become NaN. `noise` is the marker's entry in
    `noise_widths`, and `count_size` the table's `size_of_a_count`.
    """
    smoothed = np.full(len(values), np.nan)
    rows = np.flatnonzero(~np.isnan(values))
    rows = rows[np.argsort(values[rows], kind="stable")]
    ascending = values[rows]

    # 1. Redo arcsinh with a cofactor as wide as the noise, which leaves the noise one peak.
    if np.sinh(noise) > 1:
        ascending = np.arcsinh(np.sinh(ascending) / np.sinh(noise))
    distinct, starts, n_tied = np.unique(ascending, return_index=True, return_counts=True)
    if len(distinct) < 3:
        return smoothed, 0.0

    # 2. Spread each tie evenly, up to half way to its neighbours.
    edges = np.r_[distinct[0], (distinct[1:] + distinct[:-1]) / 2, distinct[-1]]
    spread = np.interp(np.arange(len(rows)) + 0.5, np.r_[starts, len(rows)], edges)
    smoothed[rows] = np.where(np.repeat(n_tied > 1, n_tied), spread, ascending)

    # 3. Leave out a tie at either end, as a censored tail. It is a mode only if a gap parts it from
    # the rest, and the instrument leaves no such piles elsewhere.
    inner = ascending[n_tied[0] : starts[-1]]
    for end, tied_rows in ((0, rows[: n_tied[0]]), (-1, rows[starts[-1] :])):
        is_apart = abs(distinct[end] - inner[end]) > inner.std() and len(distinct) > 1 / _TAIL
        if n_tied[end] > 1:
            smoothed[tied_rows] = distinct[end] if is_apart and not is_censored else np.nan

    # 4. Scaled to a library size, equal counts are no ties. So the kernel must bridge the step
    # between counts, of which the lowest is the widest on a log scale.
    step = 0.0
    if is_censored and n_tied[0] > 1:
        step = inner[int(_TAIL * min(n_tied[0], len(inner)))] - distinct[0]
    if count_size:
        lowest = max(np.expm1(distinct[1]), count_size)
        step = max(step, np.log1p(lowest + count_size) - np.log1p(lowest))
    return smoothed, float(step) / 2


def size_of_a_count(values: Array) -> float:
    """Return the typical size factor c, if (observation, gene) values are log(1 + c * count).

    Each observation has its own c, so its values are simple multiples of its smallest one. For
    values that are not, return 0.

    >>> counts = np.random.default_rng(0).poisson(3, (50, 20))
    >>> round(size_of_a_count(np.log1p(7.5 * counts)), 6), size_of_a_count(np.sqrt(counts) / 9)
    (7.5, 0.0)
    """
    if not np.all(np.abs(values[~np.isnan(values)]) <= LARGEST_LOGARITHM):
        return 0.0
    linear = np.where(values > 0, np.expm1(values), np.nan)
    smallest = np.fmin.reduce(linear, axis=1, keepdims=True)
    ratios = linear / smallest
    # These are whole, if the smallest count is 1, 2, 3, 4 or 6. By chance, a tenth would seem so.
    twelfths = 12 * ratios[(ratios > 1) & (ratios < _MAX_COUNT_RATIO)]
    is_whole = np.abs(twelfths - np.rint(twelfths)) < 0.05
    return float(np.nanmedian(smallest)) if 2 * is_whole.sum() > len(twelfths) else 0.0


def noise_widths(values: Array, is_arcsinh: bool) -> tuple[Array, bool]:
    """Return how far from zero each column's noise reaches, or 0; and whether that is sure.

    It is known only on the scale of arcsinh, where negative values are noise. Without a record of
    that scale, a column may be on it if sinh makes its negative values look normal. That is sure
    if most columns look so, and some column is bright.
    """
    median, width, extreme = np.transpose([_noise_quantiles(column) for column in values.T])
    width[np.abs(values).max(axis=0) > LARGEST_LOGARITHM] = 0
    if not is_arcsinh:  # Noise reaches as far up as down. Delta Ct and log ratios need not.
        width[values.max(axis=0) < width] = 0
    has_noise = width > 0
    if not has_noise.any():
        return width, False
    # The mask keeps sinh from overflowing in columns on a linear scale.
    looks_normal = np.sinh(extreme * has_noise) < _MAX_NOISE_TAIL * np.sinh(median * has_noise)
    any_bright = (np.median(values, axis=0) > np.maximum(width, 1)).any()
    is_sure = is_arcsinh or bool(any_bright and looks_normal[has_noise].mean() > 0.5)
    return np.where(looks_normal | is_sure, width, 0.0), is_sure


def _noise_quantiles(column: Array) -> Array:
    """Return the 50%, 95% and 99% quantiles of the negative values' sizes; zeros if too few."""
    sizes = -column[column < 0]
    return np.quantile(sizes, (0.5, 1 - _TAIL, 0.99)) if len(sizes) * _TAIL >= 1 else np.zeros(3)
