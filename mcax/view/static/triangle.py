"""The MCA plot itself: one box for each window, on a matplotlib Axes.

A window's box is centred on (alpha, beta). It is one step of the grid wide, and two steps high.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Colormap, ListedColormap
from matplotlib.patches import Patch
from matplotlib.ticker import PercentFormatter

from mcax.kernels import Array
from mcax.kernels.windows import grid_of
from mcax.view import style
from mcax.view.model.marked_ranges import MarkedRange
from mcax.view.model.ties import corners_of
from mcax.view.model.triples import Triple
from mcax.view.static.figures import legend, literal, set_xticks

# More boxes than this are saved as pixels, since they would make an SVG or PDF slow to open.
_MOST_VECTOR_BOXES = 5000
_TIE_LOOK: dict[str, Any] = {"fc": (1, 1, 1, 0.7), "ec": style.MUTED, "lw": 0.4, "hatch": "///"}
DASHED: dict[str, Any] = {"color": style.INK, "linewidth": 0.7, "linestyle": (0, (3, 2))}


def layers(triple: Triple, level: float | None) -> tuple[Array, Array]:
    """Return two (alpha, beta) arrays: r where p is below `level`, and where r is undefined."""
    r, p = triple.windows["r"].values, triple.windows["p"].values
    grid = grid_of(triple.windows.attrs["resolution"])
    # r is also NaN outside the triangle, where there is no window to paint grey.
    is_window = np.zeros(grid.shape, bool)
    is_window.flat[grid.cell] = True
    passes = True if level is None else p < level
    return np.where(passes, r, np.nan), is_window & np.isnan(r)


def outline(resolution: int) -> tuple[Array, Array]:
    """Return the alphas and betas of the closed staircase around all windows."""
    beta = grid_of(resolution).beta
    step = 1 / resolution
    left = np.repeat(beta / 2 - step / 2, 2)
    up = np.stack([beta - step, beta + step], axis=1).ravel()
    return np.r_[left, 1 - left[::-1], left[0]], np.r_[up, up[::-1], up[0]]


def beta_limits(resolution: int) -> tuple[float, float]:
    """Return the limits of the vertical axis."""
    return grid_of(resolution).beta[0] - 1 / resolution, 1.03 + 1 / resolution


def draw_triangle(
    ax: Axes, triple: Triple, level: float | None, cmap: str | Colormap, limit: float
) -> ScalarMappable:
    """Draw a triple's windows, coloured from -`limit` to `limit`. Return the colour scale."""
    resolution = triple.windows.attrs["resolution"]
    grid = grid_of(resolution)
    step = 1 / resolution
    across = np.r_[grid.alpha - step / 2, grid.alpha[-1] + step / 2]
    up = np.r_[grid.beta - step, 1 + step]
    shown, undefined = layers(triple, level)
    # Edges in the boxes' own colour close the seams that PDF and SVG viewers show.
    look: dict[str, Any] = {"edgecolors": "face", "linewidth": 0.3, "antialiased": False}
    look["rasterized"] = shown.size > _MOST_VECTOR_BOXES

    # From the back: white, the colours (clear where NaN), grey, the ties and the outline.
    ax.fill(*outline(resolution), color=style.INSIGNIFICANT, linewidth=0, zorder=0.5)
    colours = style.colour_map(cmap).with_extremes(bad=(0, 0, 0, 0))
    clipped = np.clip(shown, -limit, limit)
    mesh = ax.pcolormesh(across, up, clipped.T, cmap=colours, vmin=-limit, vmax=limit, **look)
    if undefined.any():
        grey = ListedColormap([style.UNDEFINED])
        ax.pcolormesh(across, up, np.where(undefined, 1.0, np.nan).T, cmap=grey, **look)
    for tie in triple.ties:
        ax.fill(*tie.corners, **_TIE_LOOK)
    ax.plot(*outline(resolution), color=style.MUTED, linewidth=0.5)

    ax.set(xlim=(0, 1), ylim=beta_limits(resolution))
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_formatter(PercentFormatter(1, decimals=0))
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(visible=False)
    return mesh


def draw_labelled_triangle(
    ax: Axes, triple: Triple, marked: Sequence[MarkedRange], level: float | None, cmap: Any
) -> None:
    """Draw a full-size MCA plot, with its axes' labels, marked ranges, legend and colour bar."""
    mesh = draw_triangle(ax, triple, level, cmap, style.colour_limit(triple.windows["r"]))
    ticks = style.ticks(triple.windows, triple.ruler)
    set_xticks(ax, list(ticks), list(ticks.values()))
    ax.tick_params(labelsize=8)
    literal(ax.set_xlabel(style.sort_label(triple.sort, triple.ruler), fontsize=9))
    ax.set_ylabel(style.SIZE_LABEL, fontsize=9)
    for marked_range in marked:
        _draw_mark(ax, marked_range)
    keys = blank_keys([triple], level)
    if keys:
        legend(ax, keys, loc="upper left", handlelength=1, handleheight=1, borderaxespad=0.2)
    bar = ax.figure.colorbar(mesh, cax=ax.inset_axes((1.02, 0.0, 0.04, 1.0)))
    bar.ax.tick_params(labelsize=8)
    bar.ax.locator_params(nbins=4)
    literal(bar.ax.set_ylabel(style.statistic(triple.windows.attrs), fontsize=9))


def blank_keys(triples: Sequence[Triple], level: float | None) -> list[tuple[Patch, str]]:
    """Return a legend's entries for white, grey and hatched windows, as far as they occur."""
    keys = []
    if level is not None:
        keys.append((Patch(fc=style.INSIGNIFICANT, ec=style.MUTED, lw=0.5), f"p ≥ {level:g}"))
    if any(layers(triple, level)[1].any() for triple in triples):
        keys.append((Patch(fc=style.UNDEFINED, ec=style.MUTED, lw=0.5), "undefined"))
    if any(triple.ties for triple in triples):
        keys.append((Patch(**_TIE_LOOK), "tied values"))
    return keys


def _draw_mark(ax: Axes, marked: MarkedRange) -> None:
    """Put a badge on a range's window, with dashed legs around the windows inside it."""
    is_long = len(marked.mark) >= 4
    shape = "round,pad=0.25" if is_long else "circle,pad=0.2"
    badge = {"boxstyle": shape, "fc": marked.colour, "ec": "white", "lw": 0.9}
    for lower, upper in marked.quantiles:
        alphas, betas = corners_of(lower, upper)
        ax.plot(alphas, betas, **DASHED)
        alpha, beta = alphas[1], betas[1]
        look = {"ha": "center", "va": "center", "color": "white", "weight": "bold"}
        # A long name leans inward, clear of the axis and the colour bar.
        if is_long and not 0.25 <= alpha <= 0.75:
            look["ha"] = "left" if alpha < 0.25 else "right"
        literal(ax.text(alpha, beta, marked.mark, look, fontsize=8, bbox=badge, in_layout=False))
