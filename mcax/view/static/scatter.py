"""Scatters: of a pair, with the observations of marked ranges picked out, and of a map."""

from collections.abc import Sequence
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.lines import Line2D
from scipy.ndimage import gaussian_filter

from mcax.kernels import Array
from mcax.view import style
from mcax.view.model.annotations import Labelling
from mcax.view.model.marked_ranges import MarkedRange
from mcax.view.model.points import Points, opacity
from mcax.view.model.triples import Triple
from mcax.view.static.figures import literal

_SHAPES = "o^sDvP"  # So that ranges can be told apart in grey print too.
_MOST_VECTOR_POINTS = 1000  # More are saved as pixels, to keep an SVG or PDF small.
_CROWD = 5000  # More points than this hide each other, so density contours are added.
_LEAST_FOR_CONTOURS = 300  # With fewer points in a range, its contours would be mostly noise.
_BINS = 64  # Along each axis of the density's grid.
_ENCLOSED = np.array([0.9, 0.5])  # The share of the points inside each contour.


def draw_scatter(
    ax: Axes,
    triple: Triple,
    ranges: Sequence[MarkedRange],
    points: Points,
    labels: Labelling | None,
) -> list[tuple[Line2D, str]]:
    """Draw x against y, and return a legend's entries: each range's ends and correlation.

    With `labels`, colours stand for those, and only shapes for the ranges.
    """
    points = points.shuffled() if labels else points
    rows = points.rows
    is_unmarked = np.ones(len(rows), bool)
    for marked in ranges:
        is_unmarked &= ~marked.mask[rows]
    grey = style.OTHERS if ranges else style.MUTED
    _draw_points(ax, points, is_unmarked, labels or grey, faint=bool(labels and ranges))
    entries = []
    for marked, shape in zip(ranges, cycle(_SHAPES)):
        zorder = 2 - marked.mask.mean()  # Where ranges overlap, the smaller lies on top.
        colour = labels or marked.colour
        _draw_points(ax, points, marked.mask[rows], colour, marker=shape, zorder=zorder)
        key = _key(shape, style.MUTED if labels else marked.colour)
        entries.append((key, f"{marked.mark}  {marked.where}: {marked.statistics}"))
    if ranges and is_unmarked.any():
        entries.append((_key("o", grey), f"other observations{', faint' if labels else ''}"))

    notes = [points.note if len(rows) else "no observation has all three values"]
    if len(rows) > _CROWD and not labels:
        parts = [(marked.mask[rows], marked.colour) for marked in ranges] or [(is_unmarked, grey)]
        for inside, contour_colour in parts:
            if inside.sum() >= _LEAST_FOR_CONTOURS:
                _draw_contours(ax, points, inside, contour_colour)
                notes[1:] = ["lines enclose 50% and 90%"]
    if triple.outlier is not None:
        x, y = triple.values[["x", "y"]].iloc[triple.outlier]
        ax.plot(x, y, marker=".", color=style.INK, zorder=3)
        (ring,) = ax.plot(x, y, "o", markersize=10, zorder=3, mfc="none", mec=style.INK)
        name = style.shortened(str(triple.values.index[triple.outlier]))
        entries.append((ring, f"outlier: observation {name}"))
    _label_axes(ax, points, [triple.axis(triple.x), triple.axis(triple.y)], notes)
    return entries


def draw_all(
    ax: Axes, points: Points, colour: Labelling | str, names: list[str], note: str = ""
) -> None:
    """Draw all points, in one colour or in those of their labels."""
    _draw_points(ax, points, np.ones(len(points.rows), bool), colour)
    _label_axes(ax, points, names, [note])


def label_keys(labels: Labelling) -> list[tuple[Line2D, str]]:
    """Return a legend's entries for the colours of some labels."""
    named = zip(labels.colours, labels.names, strict=True)
    return [(_key("o", colour), style.shortened(name, 22)) for colour, name in named]


def _draw_points(
    ax: Axes, points: Points, mask: Array, colour: Labelling | str, faint: bool = False, **look: Any
) -> None:
    if isinstance(colour, Labelling):
        look["color"] = np.array(colour.colours, object)[colour.codes[points.rows[mask]]]
    else:
        look["color"] = colour
    look["alpha"] = opacity(mask.sum()) / (3 if faint else 1)
    look["rasterized"] = len(points.rows) > _MOST_VECTOR_POINTS
    ax.scatter(points.x[mask], points.y[mask], s=points.size**2, linewidths=0, **look)


def _label_axes(ax: Axes, points: Points, names: list[str], notes: list[str]) -> None:
    if any(notes):
        ax.set_title("\n".join(filter(None, notes)), fontsize=7.5, color=style.MUTED)
    literal(ax.set_xlabel(names[0], fontsize=9))
    literal(ax.set_ylabel(names[1], fontsize=9))
    ax.tick_params(labelsize=8)
    for axis in (ax.xaxis, ax.yaxis):
        axis.get_offset_text().set_fontsize(8)
    ax.locator_params(nbins=5)
    # Setting a linear scale would undo the choice of ticks above.
    for scale, set_scale in zip(points.scales, (ax.set_xscale, ax.set_yscale), strict=True):
        if scale == "log":
            set_scale("log")
    ax.spines[["top", "right"]].set_visible(False)


def _draw_contours(ax: Axes, points: Points, inside: Array, colour: str) -> None:
    """Outline the highest-density regions of some points, from a binned kernel density estimate."""
    (to_x, from_x), (to_y, from_y) = map(style.transforms, points.scales)
    x, y = to_x(points.x[inside]), to_y(points.y[inside])
    # The grid leaves out wild values, and has a margin in which the contours can close.
    ends = np.quantile([x, y], [0.005, 0.995], axis=1).T
    ends += 0.2 * np.diff(ends) * [-1, 1]
    counts, x_edges, y_edges = np.histogram2d(x, y, _BINS, ends)
    # The bandwidth, in bins, shrinks as in Scott's rule for two dimensions.
    density = gaussian_filter(counts, 8 / len(x) ** (1 / 6))
    ascending = np.sort(density, axis=None)
    levels = ascending[np.searchsorted(ascending.cumsum(), (1 - _ENCLOSED) * density.sum())]
    across = from_x((x_edges[1:] + x_edges[:-1]) / 2)
    up = from_y((y_edges[1:] + y_edges[:-1]) / 2)
    darker = [tuple(0.6 * np.array(to_rgb(colour)))]
    limits = ax.dataLim.frozen()
    ax.contour(across, up, density.T, np.unique(levels), colors=darker, linewidths=0.9, zorder=3)
    ax.dataLim.set(limits)  # The points alone decide the axes' limits.
    ax.use_sticky_edges = False
    ax.autoscale()


def _key(shape: str, colour: str) -> Line2D:
    return Line2D([], [], marker=shape, color=colour, linestyle="", markersize=5)
