"""The scatter of a pair, with the observations of some gates picked out."""

from collections.abc import Sequence
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from mcax.view import style
from mcax.view.model.gates import Gate
from mcax.view.model.triples import Triple
from mcax.view.static.figures import literal

_SHAPES = "o^sDvP"  # So that gates can be told apart in grey print too.
_MOST_VECTOR_POINTS = 1000


def point_size(count: int) -> float:
    """Return a marker's width in points, for a scatter of so many."""
    return float(np.clip(14 / max(count, 1) ** 0.22, 1.8, 5.0))


def draw_scatter(
    ax: Axes, triple: Triple, gates: Sequence[Gate], seed: int, scale: str
) -> list[tuple[Line2D, str]]:
    """Draw x against y, and return a legend's entries: each gate's range and correlation."""
    rows, sample = triple.drawn(seed)
    x, y = triple.values["x"].to_numpy(), triple.values["y"].to_numpy()
    look: dict[str, Any] = {"s": point_size(len(rows)) ** 2, "linewidths": 0, "alpha": 0.75}
    look["rasterized"] = len(rows) > _MOST_VECTOR_POINTS
    rest = rows[~np.any([np.zeros(len(rows), bool), *(g.mask[rows] for g in gates)], axis=0)]
    others = style.OTHERS if gates else style.MUTED
    ax.scatter(x[rest], y[rest], color=others, **look)
    entries = []
    for gate, shape in zip(gates, cycle(_SHAPES)):
        inside = rows[gate.mask[rows]]
        # Where gates overlap, the smaller lies on top.
        order = 2 - gate.mask.mean()
        ax.scatter(x[inside], y[inside], color=gate.colour, marker=shape, zorder=order, **look)
        entries.append((_key(shape, gate.colour), f"{gate.mark}  {gate.where}: {gate.finding}"))
    if gates and len(rest):
        entries.append((_key("o", others), "other observations"))
    if (row := triple.outlier) is not None:
        ring: dict[str, Any] = {"marker": "o", "ls": "", "mfc": "none", "mec": style.INK}
        ax.plot(x[row], y[row], marker=".", color=style.INK, zorder=3)
        (handle,) = ax.plot(x[row], y[row], markersize=10, zorder=3, **ring)
        label = style.shortened(str(triple.values.index[row]))
        entries.append((handle, f"outlier: observation {label}"))
    if sample or not len(rows):
        ax.set_title(sample or "no observation has all three values", fontsize=8, color=style.MUTED)
    literal(ax.set_xlabel(triple.axis(triple.x), fontsize=9))
    literal(ax.set_ylabel(triple.axis(triple.y), fontsize=9))
    ax.tick_params(labelsize=8)
    for axis in (ax.xaxis, ax.yaxis):
        axis.get_offset_text().set_fontsize(8)
    ax.locator_params(nbins=5)
    for values, set_scale in ((x, ax.set_xscale), (y, ax.set_yscale)):
        if style.axis_scale(values[triple.usable], scale) == "log":
            set_scale("log")
    ax.spines[["top", "right"]].set_visible(False)
    return entries


def _key(shape: str, colour: str) -> Line2D:
    return Line2D([], [], marker=shape, color=colour, linestyle="", markersize=5)
