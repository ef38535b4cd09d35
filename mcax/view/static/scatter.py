"""Scatters: of a pair, with the observations of some gates picked out, and of a map."""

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
from mcax.view.model.labellings import Labelling, Map
from mcax.view.model.marked_ranges import Gate
from mcax.view.model.points import Points, opacity, points_of
from mcax.view.model.triples import Triple
from mcax.view.static.figures import literal

_SHAPES = "o^sDvP"  # So that gates can be told apart in grey print too.
_MOST_VECTOR_POINTS = 1000
_CROWD, _LEAST_FOR_CONTOURS, _BINS = 5000, 300, 64
_ENCLOSED = (0.9, 0.5)


def draw_scatter(
    ax: Axes, triple: Triple, gates: Sequence[Gate], points: Points, labels: Labelling | None
) -> list[tuple[Line2D, str]]:
    """Draw x against y, and return a legend's entries: each gate's range and correlation.

    With `labels`, colours stand for those, and only shapes for the gates.
    """
    points = points.shuffled() if labels else points
    rows = points.rows
    rest = ~np.any([np.zeros(len(rows), bool), *(gate.mask[rows] for gate in gates)], axis=0)
    others = style.OTHERS if gates else style.MUTED
    _draw_points(ax, points, rest, labels or others, faint=bool(labels and gates))
    entries = []
    for gate, shape in zip(gates, cycle(_SHAPES)):
        order = 2 - gate.mask.mean()  # Where gates overlap, the smaller lies on top.
        _draw_points(ax, points, gate.mask[rows], labels or gate.colour, marker=shape, zorder=order)
        key = _key(shape, style.MUTED if labels else gate.colour)
        entries.append((key, f"{gate.mark}  {gate.where}: {gate.finding}"))
    if gates and rest.any():
        entries.append((_key("o", others), "other observations" + ", faint" * bool(labels)))
    notes = [points.note if len(rows) else "no observation has all three values"]
    if len(rows) > _CROWD and not labels:
        parts = [(gate.mask[rows], gate.colour) for gate in gates] or [(rest, style.MUTED)]
        if sum(_draw_contours(ax, points, *part) for part in parts):
            notes.append("lines enclose 50% and 90%")
    if (row := triple.outlier) is not None:
        place, ring = triple.values[["x", "y"]].iloc[row], {"mfc": "none", "mec": style.INK}
        ax.plot(*place, marker=".", color=style.INK, zorder=3)
        (handle,) = ax.plot(*place, "o", markersize=10, zorder=3, **ring)  # type: ignore[arg-type]
        label = style.shortened(str(triple.values.index[row]))
        entries.append((handle, f"outlier: observation {label}"))
    _label(ax, points, [triple.axis(triple.x), triple.axis(triple.y)], notes)
    return entries


def draw_map(ax: Axes, places: Map, labels: Labelling) -> None:
    """Draw every observation on a map, in its label's colour."""
    points = points_of(places.values, "auto" if places.has_units else "linear").shuffled()
    _draw_points(ax, points, np.ones(len(points.rows), bool), labels)
    _label(ax, points, [style.shortened(name) for name in places.names], [points.note])
    if not places.has_units:
        ax.set(xticks=[], yticks=[])


def draw_plain(ax: Axes, points: Points, colour: str, names: list[str]) -> None:
    """Draw all points in one colour."""
    _draw_points(ax, points, np.ones(len(points.rows), bool), colour)
    _label(ax, points, names, [])


def label_keys(labels: Labelling) -> list[tuple[Line2D, str]]:
    """Return a legend's entries for the colours of some labels."""
    named = zip(labels.colours, labels.names, strict=True)
    return [(_key("o", colour), style.shortened(name, 22)) for colour, name in named]


def _draw_points(
    ax: Axes, points: Points, part: Array, colour: Labelling | str, faint: bool = False, **look: Any
) -> None:
    ax.scatter(
        points.x[part],
        points.y[part],
        color=colour if isinstance(colour, str) else colour.colours_of(points.rows[part]),
        s=points.size**2,
        linewidths=0,
        alpha=opacity(part.sum()) / (3 if faint else 1),
        rasterized=len(points.rows) > _MOST_VECTOR_POINTS,
        **look,
    )


def _label(ax: Axes, points: Points, names: list[str], notes: list[str]) -> None:
    if any(notes):
        ax.set_title("\n".join(filter(None, notes)), fontsize=7.5, color=style.MUTED)
    literal(ax.set_xlabel(names[0], fontsize=9))
    literal(ax.set_ylabel(names[1], fontsize=9))
    ax.tick_params(labelsize=8)
    for axis in (ax.xaxis, ax.yaxis):
        axis.get_offset_text().set_fontsize(8)
    ax.locator_params(nbins=5)
    for scale, set_scale in zip(points.scales, (ax.set_xscale, ax.set_yscale), strict=True):
        if scale == "log":
            set_scale("log")
    ax.spines[["top", "right"]].set_visible(False)


def _draw_contours(ax: Axes, points: Points, inside: Array, colour: str) -> bool:
    """Outline where some points are densest, if they are enough. A crowd hides its shape."""
    if inside.sum() < _LEAST_FOR_CONTOURS:
        return False
    logs = [scale == "log" for scale in points.scales]
    x, y = (
        np.log(own[inside]) if log else own[inside]
        for own, log in zip((points.x, points.y), logs, strict=True)
    )
    ends = np.quantile([x, y], [0.005, 0.995], axis=1).T
    ends += 0.2 * np.diff(ends) * [-1, 1]
    counts, *edges = np.histogram2d(x, y, _BINS, ends)
    density = gaussian_filter(counts, 8 / len(x) ** (1 / 6))
    ascending = np.sort(density, axis=None)
    levels = ascending[
        np.searchsorted(ascending.cumsum(), (1 - np.array(_ENCLOSED)) * density.sum())
    ]
    middles = ((own[1:] + own[:-1]) / 2 for own in edges)
    across, up = (np.exp(own) if log else own for own, log in zip(middles, logs, strict=True))
    darker = [tuple(0.6 * np.array(to_rgb(colour)))]
    limits = ax.dataLim.frozen()
    ax.contour(across, up, density.T, np.unique(levels), colors=darker, linewidths=0.9, zorder=3)
    ax.dataLim.set(limits)  # The points alone decide the axes' limits.
    ax.use_sticky_edges = False
    ax.autoscale()
    return True


def _key(shape: str, colour: str) -> Line2D:
    return Line2D([], [], marker=shape, color=colour, linestyle="", markersize=5)
