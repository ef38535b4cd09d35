"""The one set of colours, words and axes that the figures, the app and the report share."""

import math
import re
from collections.abc import Mapping
from itertools import cycle, islice
from typing import Any

import matplotlib as mpl
import numpy as np
import xarray as xr
from matplotlib.colors import Colormap

from mcax.correlation.digits import Ruler, within_text
from mcax.correlation.methods import method_of
from mcax.errors import unknown_name
from mcax.limits import check_probability
from mcax.view.model.ties import ties_of

CMAP = "RdBu"
POSITIVE, NEGATIVE = "#2166ac", "#b2182b"
INSIGNIFICANT, UNDEFINED = "#ffffff", "#bdbdbd"
INK, MUTED, OTHERS = "#1a1a1a", "#5f6368", "#c4c7cb"
COMPARTMENTS = ("#e08214", "#1b7837", "#762a83", "#17a5b8", "#8c510a", "#de77ae")
"""Neither blue nor red, which stand for a sign."""

_POPULATIONS = (  # The orange and green of marked windows come last.
    *("#762a83", "#17a5b8", "#8c510a", "#de77ae", "#b5b52a", "#3d4a8f", "#b79ad1", "#555555"),
    *("#8fd8e3", "#d8b365", "#e08214", "#1b7837"),
)
LABELS = (
    *("#4e79a7", "#f28e2b", "#59a14f", "#e15759", "#b07aa1", "#76b7b2", "#edc948", "#9c755f"),
    *("#ff9da7", "#2f4b6e", "#a0cbe8", "#8cd17d"),
)
"""For the commonest labels of a column. Any further ones share `OTHERS`."""

SCALES = ("auto", "linear", "log")
FRACTION = "fraction of the observations"
_TICKS = (0.1, 0.3, 0.5, 0.7, 0.9)
_NAMED_TIE = 0.15  # The share of the axis from which on a tie has room for a label.
_LETTER = 0.023  # Of the axis's width.


def check_level(level: float | None) -> None:
    """Refuse a p cut-off that is neither a probability nor None."""
    if level is not None:
        check_probability("level", level)


def colour_map(cmap: str | Colormap) -> Colormap:
    """Return a matplotlib colour map, by name or as it is."""
    if isinstance(cmap, Colormap):
        return cmap
    if not isinstance(cmap, str) or cmap not in mpl.colormaps:
        raise unknown_name(cmap, mpl.colormaps, "colour map")
    return mpl.colormaps[cmap]


def population_colours(count: int) -> list[str]:
    """Return a colour for each of a tree's populations."""
    return list(islice(cycle(_POPULATIONS), count))


def colour_limit(r: Any) -> float:
    """Return the end of the colour scale: 1, unless a user's statistic goes beyond it.

    >>> colour_limit([0.2, np.nan]), colour_limit([-7.5, np.inf])
    (1.0, 7.5)
    """
    sizes = np.abs(np.asarray(r, float))
    return float(sizes[np.isfinite(sizes)].max(initial=1.0))


def statistic(attrs: Mapping[Any, Any]) -> str:
    """Name what the colours show, from a result's attributes."""
    return method_of(attrs).title


def removed(attrs: Mapping[Any, Any], sort: str) -> str:
    """Name what was regressed out of the variables; empty if nothing was."""
    parts = [str(name) for name in np.atleast_1d(attrs.get("adjust", []))]
    parts += ["each group's mean"] * bool(within_text(attrs))
    return " and ".join(parts + [f"the trend along {sort}"] * bool(attrs.get("detrend")))


def across(sort: str, ruler: Ruler) -> str:
    """Return the label of the horizontal axis."""
    gap = "\n" if len(sort) > 12 or len(ruler.within) > 12 else " "
    if ruler.within:
        return f"quantile of {shortened(sort)}{gap}within each {shortened(ruler.within)}"
    if ruler.names:
        return f"{shortened(sort)}{gap}at the window's centre"
    return f"median {shortened(sort)}{gap}in the window (quantile)"


def ticks(windows: xr.Dataset, ruler: Ruler) -> dict[float, str]:
    """Return the horizontal axis's quantiles, each labelled with its narrowest window's median.

    A large tie has one label, with its count. Ordered categories are named in their middles
    instead, as far as there is room.
    """
    if ruler.within:
        return {quantile: f"{quantile:.0%}" for quantile in _TICKS}
    if ruler.names:
        return _category_ticks(ruler)
    alpha, medians = windows["alpha"].values, windows["median"].values
    places = np.unique([np.abs(alpha - quantile).argmin() for quantile in _TICKS])
    values = medians[places, np.isnan(medians[places]).argmin(axis=1)]
    ties = [tie for tie in ties_of(ruler.values) if tie.upper - tie.lower > _NAMED_TIE]
    texts = numbers(*values, *(tie.value for tie in ties))
    labels = {
        float(quantile): f"{text}\n({quantile:.0%})"
        for quantile, text, value in zip(alpha[places], texts, values, strict=False)
        if all(value != tie.value and abs(quantile - tie.middle) > _NAMED_TIE for tie in ties)
    }
    for tie, text in zip(ties, texts[len(values) :], strict=True):
        labels[tie.middle] = f"{text}\n({tie.count:,}{' tied' * (len(ties) < 4)})"
    return dict(sorted(labels.items()))


def _category_ticks(ruler: Ruler) -> dict[float, str]:
    values, counts = np.unique(ruler.values[~np.isnan(ruler.values)], return_counts=True)
    middles, named = (counts.cumsum() - counts / 2) / counts.sum(), dict[float, str]()
    for place in np.argsort(-counts, kind="stable"):
        middle, name = float(middles[place]), shortened(ruler.names[values[place]], 14)
        if all(
            abs(middle - at) > _LETTER * (len(name) + len(other) + 2) / 2
            for at, other in named.items()
        ):
            named[middle] = name
    return dict(sorted(named.items()))


def axis_scale(values: Any, wanted: str = "auto") -> str:
    """Return ``"log"`` or ``"linear"``. By itself it takes log for a long tail over decades.

    >>> axis_scale(np.logspace(0, 4)), axis_scale(np.linspace(1, 1e4)), axis_scale([0, 9], "log")
    ('log', 'linear', 'linear')
    """
    if not len(values) or np.min(values) <= 0:
        return "linear"
    if wanted != "auto":
        return wanted
    # Quantiles, so that one wild value stays on a linear axis, where its leverage shows.
    low, middle, high = np.quantile(values, [0.02, 0.5, 0.98], method="nearest")
    return "log" if high > 20 * low and high - middle > 3 * (middle - low) else "linear"


def numbers(*values: float) -> list[str]:
    """Write values briefly, but with enough digits to tell them apart.

    >>> numbers(0.123456, 1234.6, 1.5e7), numbers(20.001, 20.002)
    (['0.123', '1235', '1.5e7'], ['20.001', '20.002'])
    """
    for digits in range(3, 13):
        texts = [_number(value, digits) for value in values]
        if len(set(texts)) >= len({f"{value:.12g}" for value in values}):
            break
    return texts


def _number(value: float, digits: int) -> str:
    if math.isnan(value):
        return "none"
    whole = 999.5 <= abs(value) < 1e6 and len(f"{abs(value):.0f}") >= digits
    return f"{value:.0f}" if whole else re.sub(r"e\+?(-?)0?", r"e\1", f"{value + 0.0:.{digits}g}")


def share(lower: float, upper: float) -> str:
    """Write a range of quantiles.

    >>> share(0.0, 0.325)
    '0% to 32.5%'
    """
    return f"{100 * lower:.3g}% to {100 * upper:.3g}%"


def percent(part: float) -> str:
    """Write a share, which is 0% or 100% only if it is exactly so.

    >>> percent(0.004), percent(0.5), percent(0.999)
    ('<1%', '50%', '>99%')
    """
    return "<1%" if 0 < part <= 0.005 else ">99%" if 0.995 <= part < 1 else f"{part:.0%}"


def probability(p: float) -> str:
    """Write a p- or q-value, with its relation.

    >>> probability(0.0312), probability(1e-320)
    ('= 0.031', '< 1e-99')
    """
    return "< 1e-99" if p < 1e-99 else f"= {p:.2g}"


def shortened(name: str, most: int = 32) -> str:
    """Cut the middle out of a name that would not fit on an axis.

    >>> shortened("ENSMUSG00000012396", 9)
    'ENSM…2396'
    """
    half = (most - 1) // 2
    return name if len(name) <= most else f"{name[:half]}…{name[-half:]}"


def signed(r: float) -> str:
    """Write a correlation for a table.

    >>> signed(0.5), signed(float("nan"))
    ('+0.50', '')
    """
    return "" if np.isnan(r) else f"{r:+.2f}"
