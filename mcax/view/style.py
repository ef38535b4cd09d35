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
# For marked ranges. None is blue or red, which stand for a correlation's sign.
COMPARTMENTS = ("#e08214", "#1b7837", "#762a83", "#17a5b8", "#8c510a", "#de77ae")
CHOSEN = COMPARTMENTS[0]
# The orange and green of the first two marked ranges come last, to be seldom mistaken for them.
_POPULATIONS = (
    *("#762a83", "#17a5b8", "#8c510a", "#de77ae", "#b5b52a", "#3d4a8f", "#b79ad1", "#555555"),
    *("#8fd8e3", "#d8b365", "#e08214", "#1b7837"),
)
# For the commonest labels of a column. Any further ones share `OTHERS`.
LABELS = (
    *("#4e79a7", "#f28e2b", "#59a14f", "#e15759", "#b07aa1", "#76b7b2", "#edc948", "#9c755f"),
    *("#ff9da7", "#2f4b6e", "#a0cbe8", "#8cd17d"),
)

LEVEL = 0.05  # The conventional p cut-off, where the user chooses none.
SCALES = ("auto", "linear", "log")
SIZE_LABEL = "fraction of the observations"  # Of an MCA plot's vertical axis.
_TICKS = (0.1, 0.3, 0.5, 0.7, 0.9)
# As shares of the horizontal axis: the room that a tick's label takes, and that one letter takes.
_LABEL_WIDTH = 0.15
_LETTER_WIDTH = 0.023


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


def removed(attrs: Mapping[Any, Any], sort: str = "the sorting variable") -> str:
    """Name what was regressed out of the variables; empty if nothing was."""
    parts = [str(name) for name in np.atleast_1d(attrs.get("adjust", []))]
    if within_text(attrs):
        parts.append("each group's mean")
    if attrs.get("detrend"):
        parts.append(f"the trend along {sort}")
    return " and ".join(parts)


def sort_label(sort: str, ruler: Ruler) -> str:
    """Return the label of an MCA plot's horizontal axis."""
    gap = "\n" if len(sort) > 12 or len(ruler.within) > 12 else " "
    if ruler.within:
        return f"quantile of {shortened(sort)}{gap}within each {shortened(ruler.within)}"
    if ruler.names:
        return f"{shortened(sort)}{gap}at the window's centre"
    return f"median {shortened(sort)}{gap}in the window (quantile)"


def ticks(windows: xr.Dataset, ruler: Ruler) -> dict[float, str]:
    """Return the labels of an MCA plot's horizontal axis, by their quantiles.

    A label gives the median of the narrowest window there. A large tie has one label, with its
    count. Ordered categories have their names.
    """
    if ruler.within:  # Each group has other values at a quantile.
        return {quantile: f"{quantile:.0%}" for quantile in _TICKS}
    if ruler.names:
        return _category_ticks(ruler)
    alpha, medians = windows["alpha"].values, windows["median"].values
    nearest = np.unique([np.abs(alpha - quantile).argmin() for quantile in _TICKS])
    narrowest = np.isnan(medians[nearest]).argmin(axis=1)
    values = medians[nearest, narrowest]
    ties = [tie for tie in ties_of(ruler.values) if tie.upper - tie.lower > _LABEL_WIDTH]
    texts = _distinct_numbers(*values, *(tie.value for tie in ties))
    labels = {
        float(quantile): f"{text}\n({quantile:.0%})"
        for quantile, text, value in zip(alpha[nearest], texts, values, strict=False)
        if all(value != tie.value and abs(quantile - tie.middle) > _LABEL_WIDTH for tie in ties)
    }
    word = " tied" if len(ties) < 4 else ""  # Four such labels would overlap.
    for tie, text in zip(ties, texts[len(values) :], strict=True):
        labels[tie.middle] = f"{text}\n({tie.n:,}{word})"
    return dict(sorted(labels.items()))


def _category_ticks(ruler: Ruler) -> dict[float, str]:
    """Name each category at its middle, the largest first, unless its name would touch another."""
    values, counts = np.unique(ruler.values[~np.isnan(ruler.values)], return_counts=True)
    middles = ((counts.cumsum() - counts / 2) / counts.sum()).tolist()
    labels: dict[float, str] = {}
    for index in np.argsort(-counts, kind="stable"):
        name = shortened(ruler.names[values[index]], 14)
        if all(
            abs(middles[index] - middle) > _LETTER_WIDTH * (len(name) + len(other) + 2) / 2
            for middle, other in labels.items()
        ):
            labels[middles[index]] = name
    return dict(sorted(labels.items()))


def axis_scale(values: Any, wanted: str = "auto") -> str:
    """Return ``"log"`` or ``"linear"``. ``"auto"`` takes log for a long tail over decades.

    >>> axis_scale(np.logspace(0, 4)), axis_scale(np.linspace(1, 1e4)), axis_scale([0, 9], "log")
    ('log', 'linear', 'linear')
    """
    if not len(values) or np.min(values) <= 0:
        return "linear"
    if wanted != "auto":
        return wanted
    # Quantiles, so that one wild value stays on a linear axis, where its leverage shows.
    low, middle, high = np.quantile(values, [0.02, 0.5, 0.98], method="nearest")
    # A judgement: the values span over a factor of 20, and mostly lie near the low end.
    return "log" if high > 20 * low and high - middle > 3 * (middle - low) else "linear"


def transforms(scale: str) -> tuple[np.ufunc, np.ufunc]:
    """Return the functions from values to positions on an axis of some scale, and back."""
    return (np.log, np.exp) if scale == "log" else (np.positive, np.positive)


def _distinct_numbers(*values: float) -> list[str]:
    """Write values briefly, but with enough digits to tell them apart.

    >>> _distinct_numbers(0.123456, 1234.6, 1.5e7), _distinct_numbers(20.001, 20.002)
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
    if 999.5 <= abs(value) < 1e6 and len(f"{abs(value):.0f}") >= digits:
        return f"{value:.0f}"  # 1235 reads better than 1.23e3.
    # Adding 0.0 turns -0 into 0, and the pattern turns 1e+07 into 1e7.
    return re.sub(r"e\+?(-?)0?", r"e\1", f"{value + 0.0:.{digits}g}")


def quantile_range(lower: float, upper: float) -> str:
    """Write a range of quantiles.

    >>> quantile_range(0.0, 0.325)
    '0% to 32.5%'
    """
    return f"{100 * lower:.3g}% to {100 * upper:.3g}%"


def percent(part: float) -> str:
    """Write a share, which is 0% or 100% only if it is exactly so.

    >>> percent(0.004), percent(0.5), percent(0.999)
    ('<1%', '50%', '>99%')
    """
    if 0 < part <= 0.005:
        return "<1%"
    return ">99%" if 0.995 <= part < 1 else f"{part:.0%}"


def probability(p: float) -> str:
    """Write a p- or q-value, with its relation.

    >>> probability(0.0312), probability(1e-320)
    ('= 0.031', '< 1e-99')
    """
    return "< 1e-99" if p < 1e-99 else f"= {p:.2g}"


def bare_probability(p: float) -> str:
    """Write a p- or q-value for a table or a tooltip, which needs no equals sign."""
    return "none" if np.isnan(p) else probability(p).removeprefix("= ")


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
