"""The MCA plot itself: one cell for each window, on a matplotlib Axes."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Colormap, ListedColormap
from matplotlib.patches import Patch
from matplotlib.ticker import PercentFormatter

from mcax.kernels import Array
from mcax.kernels.windows import grid_of
from mcax.view import style
from mcax.view.model.marked_ranges import Gate
from mcax.view.model.triples import Triple
from mcax.view.static.figures import literal

_MOST_VECTOR_CELLS = 5000
_TIED: dict[str, Any] = {"fc": (1, 1, 1, 0.7), "ec": style.MUTED, "lw": 0.4, "hatch": "///"}


def layers(windows: xr.Dataset, level: float | None) -> tuple[Array, Array]:
    """Return, over (alpha, beta), `r` where it is to be coloured, and which are undefined."""
    grid, r, p = grid_of(windows.attrs["resolution"]), windows["r"].values, windows["p"].values
    inside = np.zeros(grid.shape, bool)
    inside.flat[grid.cell] = True
    passes = True if level is None else p < level
    return np.where(passes, r, np.nan), inside & np.isnan(r)


def outline(resolution: int) -> tuple[Array, Array]:
    """Return the staircase that encloses the windows, closed."""
    beta, step = grid_of(resolution).beta, 1 / resolution
    left = np.repeat(beta / 2 - step / 2, 2)
    up = np.stack([beta - step, beta + step], axis=1).ravel()
    return np.r_[left, 1 - left[::-1], left[0]], np.r_[up, up[::-1], up[0]]


def height(resolution: int) -> tuple[float, float]:
    """Return the limits of the vertical axis."""
    return grid_of(resolution).beta[0] - 1 / resolution, 1.03 + 1 / resolution


def draw_triangle(
    ax: Axes, triple: Triple, level: float | None, cmap: Colormap, limit: float
) -> ScalarMappable:
    """Draw the windows of one triple, and return what a colour bar needs."""
    windows = triple.windows
    resolution = windows.attrs["resolution"]
    grid, step = grid_of(resolution), 1 / resolution
    edges = np.r_[grid.alpha - step / 2, grid.alpha[-1] + step / 2]
    floors = np.r_[grid.beta - step, 1 + step]
    shown, undefined = layers(windows, level)
    cells: dict[str, Any] = {"rasterized": shown.size > _MOST_VECTOR_CELLS, "antialiased": False}
    ax.fill(*outline(resolution), color=style.INSIGNIFICANT, linewidth=0, zorder=0.5)
    # Edges in the cells' own colour close the seams that PDF and SVG viewers show.
    cells |= {"edgecolors": "face", "linewidth": 0.3}
    mesh = ax.pcolormesh(
        edges,
        floors,
        np.clip(shown, -limit, limit).T,
        cmap=cmap.with_extremes(bad=(0, 0, 0, 0)),
        vmin=-limit,
        vmax=limit,
        **cells,
    )
    if undefined.any():
        grey = ListedColormap([style.UNDEFINED])
        ax.pcolormesh(edges, floors, np.where(undefined, 1.0, np.nan).T, cmap=grey, **cells)
    for tie in triple.ties:
        ax.fill(*tie.corners, **_TIED)
    ax.plot(*outline(resolution), color=style.MUTED, linewidth=0.5)
    ax.set(xlim=(0, 1), ylim=height(resolution))
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(visible=False)
    return mesh


def label_triangle(ax: Axes, triple: Triple) -> None:
    """Label both axes of a full-size MCA plot."""
    ticks = style.ticks(triple.windows, triple.ruler)
    ax.set_xticks(list(ticks), list(ticks.values()))
    for label in ax.get_xticklabels():
        literal(label)
    ax.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    ax.tick_params(labelsize=8)
    literal(ax.set_xlabel(style.across(triple.sort, triple.ruler), fontsize=9))
    ax.set_ylabel(style.FRACTION, fontsize=9)


def blanks(triples: Sequence[Triple], level: float | None) -> list[tuple[Patch, str]]:
    """Return the legend's entries for the windows that have no colour, or a veiled one."""
    kinds = [(style.INSIGNIFICANT, f"p ≥ {level:g}")] if level is not None else []
    kinds += [(style.UNDEFINED, "undefined")] * any(
        layers(t.windows, level)[1].any() for t in triples
    )
    entries = [(Patch(fc=colour, ec=style.MUTED, lw=0.5), words) for colour, words in kinds]
    return entries + [(Patch(**_TIED), "one tie")] * any(triple.ties for triple in triples)


def mark_gates(ax: Axes, gates: Sequence[Gate]) -> None:
    """Mark each gate's place, with legs down to its range: they enclose the windows inside it."""
    for gate in gates:
        for lower, upper in gate.quantiles:
            apex = (lower + upper) / 2, upper - lower
            legs = [lower, apex[0], upper], [0, apex[1], 0]
            ax.plot(*legs, color=style.INK, linewidth=0.7, linestyle=(0, (3, 2)))
            shape = "circle,pad=0.2" if len(gate.mark) < 4 else "round,pad=0.25"
            badge = {"boxstyle": shape, "fc": gate.colour, "ec": "white", "lw": 0.9}
            words = {"ha": "center", "va": "center", "color": "white", "weight": "bold"}
            if len(gate.mark) >= 4:  # A long name leans inward, clear of the axis and the scale.
                words["ha"] = "left" if apex[0] < 0.25 else "right" if apex[0] > 0.75 else "center"
            literal(ax.text(*apex, gate.mark, words, fontsize=8, bbox=badge, in_layout=False))
