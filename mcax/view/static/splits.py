"""One split of a gating: as a small panel of the tree's figure, and as a figure of its own."""

import textwrap

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mcax.correlation.one_triple import marker_values
from mcax.errors import InputError
from mcax.gates.populations import Populations
from mcax.gates.tree import UNSTABLE, Branch
from mcax.view import style
from mcax.view.model import tree_summary
from mcax.view.model.labellings import ObservationViews, Share
from mcax.view.static.figures import literal
from mcax.view.static.plots import triple_figure
from mcax.view.static.sheet import Sheet
from mcax.view.static.triangle import draw_triangle

PANEL_WIDTH, PANEL_HEIGHT = 3.5, 1.45
SIDES = style.COMPARTMENTS[:2]
_PLOT_WIDTH, _PLOT_HEIGHT, _BAR_WIDTH = 1.1, 0.62, 0.85


def split_figure(populations: Populations, parent: Branch) -> Figure:
    """Draw the MCA plot and the scatter behind one split, with its two sides marked."""
    assert parent.split
    if (triple := tree_summary.triple_behind(populations, parent)) is None:
        raise InputError(
            f"No pair has a correlation on both sides of the split of {parent.name!r}."
        )
    gates = tree_summary.sides(triple, parent)
    figure = triple_figure(triple, gates, 0.05, style.colour_map(style.CMAP), titled=False)
    where = f", where {parent.gate}" if parent.steps else ""
    lines = textwrap.wrap(f"{triple.title}{where}", 100) + textwrap.wrap(
        " ".join([f"Split: {tree_summary.evidence(parent.split)}.", *triple.cautions()]), 105
    )
    literal(figure.suptitle("\n".join(lines), fontsize=10))
    return figure


def draw_split(sheet: Sheet, cells: ObservationViews, parent: Branch, x: float, y: float) -> None:
    """Draw a split's histogram, the MCA plot of its pair, and the label that it matches."""
    populations, split = cells.populations, parent.split
    assert populations
    assert split
    draw_number(sheet, populations, parent, x + 0.07, y + 0.06)
    title = f"{style.shortened(parent.name, 18)}, by {style.shortened(split.marker.name, 22)}"
    sheet.write(x + 0.2, y, title, 8, weight="bold")
    sheet.write(x + 0.2, y + 0.14, tree_summary.evidence(split), 7, color=style.MUTED)
    values = marker_values(populations.inputs, split.marker.name)[parent.rows]
    values, top = values[~np.isnan(values)], y + 0.43
    _draw_histogram(sheet.axes(x, top, _PLOT_WIDTH, _PLOT_HEIGHT), values, parent)
    middle, unit = x + _PLOT_WIDTH / 2, tree_summary.unit_of(populations, split.marker.name)
    if not split.marker.categories:
        sheet.write(middle, top - 0.12, f"cut at {split.cut:.5g}", 7, ha="center")
    sheet.write(middle, top + _PLOT_HEIGHT + 0.17, unit, 6.5, ha="center", color=style.MUTED)
    _draw_pair(sheet, populations, parent, x + 1.22, top, float(np.mean(values <= split.cut)))
    if label := populations.label_of_split(parent)[0]:
        left = x + 2.45
        sheet.write(left, top - 0.12, style.shortened(label, 16), 7)
        for row, (child, colour) in enumerate(zip(parent.children, SIDES, strict=True)):
            shares = cells.labellings[label].make_up(child.rows)
            draw_make_up(sheet, shares, left, top + 0.05 + 0.33 * row, color=colour)


def draw_number(sheet: Sheet, populations: Populations, parent: Branch, x: float, y: float) -> None:
    """Draw a split's number in a ring, which is dashed if the split is unstable."""
    assert parent.split
    line = (0, (2, 1.5)) if parent.split.stability < UNSTABLE else "-"
    sheet.canvas.scatter(x, y, 125, "white", edgecolors=style.INK, lw=0.7, ls=line, zorder=3)
    number = str(populations.root.parents.index(parent) + 1)
    sheet.write(x, y + 0.005, number, 6.5, ha="center", va="center", zorder=4)


def draw_make_up(sheet: Sheet, shares: list[Share], x: float, y: float, color: str) -> None:
    """Draw the shares of some labels as one bar, and name the largest below it."""
    widths = _BAR_WIDTH * np.array([one.share for one in shares])
    colours = [one.colour for one in shares]
    sheet.canvas.barh(y + 0.045, widths, 0.09, x + np.cumsum(widths) - widths, color=colours)
    words = f"{style.shortened(shares[0].label, 13)}: {shares[0].share:.0%}"
    sheet.write(x, y + 0.11, words, 6.5, color=color)


def _draw_pair(
    sheet: Sheet, populations: Populations, parent: Branch, x: float, y: float, share: float
) -> None:
    pair, triple = (
        tree_summary.pair_behind(populations, parent),
        tree_summary.triple_behind(populations, parent),
    )
    if pair is None or triple is None:
        return
    ax = sheet.axes(x, y, _PLOT_WIDTH, _PLOT_HEIGHT)
    draw_triangle(ax, triple, 0.05, style.colour_map(style.CMAP), 1.0)
    sides = [share / 2, share, (1 + share) / 2], [share, 0, 1 - share]
    ax.plot(*sides, color=style.INK, lw=0.7, ls=(0, (3, 2)))
    names = ", ".join(style.shortened(name, 10) for name in (triple.x, triple.y))
    sheet.write(x + _PLOT_WIDTH / 2, y - 0.12, names, 7, ha="center")
    ax.set_xticks([0.22, 0.78], [f"r = {pair.r_below:+.2f}", f"r = {pair.r_above:+.2f}"])
    for label, colour in zip(ax.get_xticklabels(), SIDES, strict=True):
        label.set_color(colour)
    ax.set_yticks([])
    ax.tick_params(labelsize=7, length=0, pad=3)
    ax.spines[["left", "bottom"]].set_visible(False)


def _draw_histogram(ax: Axes, values: np.ndarray, parent: Branch) -> None:
    """Draw a marker's values in bins that meet at the cut. A tie does not dwarf the others."""
    split = parent.split
    assert split
    logarithmic = not split.marker.categories and style.axis_scale(values) == "log"
    to, back = (np.log, np.exp) if logarithmic else (np.positive, np.positive)
    cut, scaled = to(max(split.cut, split.gap[0])), to(values)
    low, high = np.quantile(scaled, [0.002, 0.998])
    step = (max(high, to(split.gap[1])) - min(low, cut)) / 30
    bins = np.ceil((scaled.clip(min(low, cut), max(high, to(split.gap[1]))) - cut) / step).astype(
        int
    )
    counts, places = np.bincount(bins - bins.min()), np.arange(bins.min(), bins.max() + 1)
    for colour, side in zip(SIDES, (places <= 0, places > 0), strict=True):
        edges = cut + step * np.r_[places[side] - 1, places[side][-1:]]
        ax.stairs(counts[side], back(edges), fill=True, color=colour)
    ax.axvline(back(cut), color=style.INK, lw=0.7, ls=(0, (3, 2)))
    second, first = np.sort(counts)[-2:]
    if first > 4 * second and not split.marker.categories and np.count_nonzero(counts) > 5:
        ax.set_ylim(0, 1.5 * second)
        ax.annotate(
            f" {first:,}",
            (back(cut + step * places[counts.argmax()]), 1.5 * second),
            fontsize=6,
            va="top",
        )
    if logarithmic:
        ax.set_xscale("log")
        ax.minorticks_off()
    elif names := split.marker.categories:
        ends = np.unique([values.min(), values.max()])
        ax.set_xticks(ends, [style.shortened(names[end], 10) for end in ends])
        list(map(literal, ax.get_xticklabels()))
    else:
        ax.locator_params(nbins=3)
    ax.set_yticks([])
    ax.tick_params(labelsize=7, length=2, pad=1)
    ax.xaxis.get_offset_text().set_fontsize(6)
    ax.spines[["top", "right", "left"]].set_visible(False)
