"""One split of a gating: as a small panel of the tree's figure, and as a figure of its own."""

import textwrap
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mcax.correlation.one_triple import marker_values
from mcax.errors import InputError
from mcax.gates.populations import Populations
from mcax.gates.tree import UNSTABLE, Branch, Split
from mcax.view import style
from mcax.view.model import tree_summary
from mcax.view.model.annotations import Annotations, Share
from mcax.view.static.figures import Sheet, literal, set_xticks
from mcax.view.static.plots import triple_figure
from mcax.view.static.triangle import DASHED, draw_triangle

SIDE_COLOURS = style.COMPARTMENTS[:2]  # Below the cut, and above it.
# In inches. Two panels fill the width of the tree's figure.
PANEL_WIDTH, PANEL_HEIGHT = 3.5, 1.45
_PLOT_WIDTH, _PLOT_HEIGHT, _BAR_WIDTH = 1.1, 0.62, 0.85
_BINS = 30


def split_figure(populations: Populations, parent: Branch) -> Figure:
    """Draw the MCA plot and the scatter behind one split, with its two sides marked."""
    assert parent.split
    pair = tree_summary.pair_behind(populations, parent)
    if pair is None:
        raise InputError(
            f"No pair has a correlation on both sides of the split of {parent.name!r}."
        )
    triple = tree_summary.triple_behind(populations, parent, pair.x, pair.y)
    figure = triple_figure(triple, tree_summary.sides(triple, parent), style.LEVEL, titled=False)
    title = f"{triple.title}, where {parent.gate}" if parent.steps else triple.title
    notes = " ".join([f"Split: {tree_summary.evidence(parent.split)}.", *triple.cautions()])
    lines = textwrap.wrap(title, 100) + textwrap.wrap(notes, 105)
    literal(figure.suptitle("\n".join(lines), fontsize=10))
    return figure


def draw_split(sheet: Sheet, annotations: Annotations, parent: Branch, x: float, y: float) -> None:
    """Draw a split's panel, with its top left corner at (x, y)."""
    populations, split = annotations.populations, parent.split
    assert populations
    assert split
    draw_number(sheet, populations.root, parent, x + 0.07, y + 0.06)
    title = f"{style.shortened(parent.name, 18)}, by {style.shortened(split.marker.name, 22)}"
    sheet.write(x + 0.2, y, title, 8, weight="bold")
    sheet.write(x + 0.2, y + 0.14, tree_summary.evidence(split), 7, color=style.MUTED)
    top = y + 0.43

    # 1. On the left, the marker's histogram.
    values = marker_values(populations.inputs, split.marker.name)[parent.rows]
    values = values[~np.isnan(values)]
    _draw_histogram(sheet.axes(x, top, _PLOT_WIDTH, _PLOT_HEIGHT), values, split)
    middle = x + _PLOT_WIDTH / 2
    if not split.marker.categories:
        sheet.write(middle, top - 0.12, f"cut at {split.cut:.5g}", 7, ha="center")
    unit = tree_summary.unit_of(populations, split.marker.name)
    sheet.write(middle, top + _PLOT_HEIGHT + 0.17, unit, 6.5, ha="center", color=style.MUTED)

    # 2. In the middle, the MCA plot of the pair that differs most.
    _draw_pair(sheet, populations, parent, x + 1.22, top, float(np.mean(values <= split.cut)))

    # 3. On the right, each side's make-up by the label that the split matches.
    label, _ = populations.label_of_split(parent)
    if label:
        sheet.write(x + 2.45, top - 0.12, style.shortened(label, 16), 7)
        for side, child in enumerate(parent.children):
            shares = annotations.labellings[label].make_up(child.rows)
            draw_make_up(sheet, shares, x + 2.45, top + 0.05 + 0.33 * side, SIDE_COLOURS[side])


def line_style(parent: Branch) -> Any:
    """Return the style of a split's lines: dashed if it is unstable."""
    return (0, (2, 1.5)) if parent.split and parent.split.stability < UNSTABLE else "-"


def draw_number(sheet: Sheet, root: Branch, parent: Branch, x: float, y: float) -> None:
    """Draw a split's number in a ring. It links the split's node in the tree to its panel."""
    line = line_style(parent)
    sheet.canvas.scatter(x, y, 125, "white", edgecolors=style.INK, lw=0.7, ls=line, zorder=3)
    number = str(root.parents.index(parent) + 1)
    sheet.write(x, y + 0.005, number, 6.5, ha="center", va="center", zorder=4)


def draw_make_up(sheet: Sheet, shares: list[Share], x: float, y: float, text_colour: str) -> None:
    """Draw the shares of some labels as one bar, and name the largest below it."""
    widths = _BAR_WIDTH * np.array([part.share for part in shares])
    colours = [part.colour for part in shares]
    sheet.canvas.barh(y + 0.045, widths, 0.09, x + np.cumsum(widths) - widths, color=colours)
    largest = f"{style.shortened(shares[0].label, 13)}: {shares[0].share:.0%}"
    sheet.write(x, y + 0.11, largest, 6.5, color=text_colour)


def _draw_pair(
    sheet: Sheet, populations: Populations, parent: Branch, x: float, y: float, below: float
) -> None:
    """Draw the MCA plot behind a split, if there is one. `below` is the cut's quantile."""
    pair = tree_summary.pair_behind(populations, parent)
    if pair is None:
        return
    triple = tree_summary.triple_behind(populations, parent, pair.x, pair.y)
    ax = sheet.axes(x, y, _PLOT_WIDTH, _PLOT_HEIGHT)
    draw_triangle(ax, triple, style.LEVEL, style.CMAP, 1.0)
    # A V from the cut up to the window of each side.
    ax.plot([below / 2, below, (1 + below) / 2], [below, 0, 1 - below], **DASHED)
    names = ", ".join(style.shortened(name, 10) for name in (triple.x, triple.y))
    sheet.write(x + _PLOT_WIDTH / 2, y - 0.12, names, 7, ha="center")
    ax.set_xticks([0.22, 0.78], [f"r = {pair.r_below:+.2f}", f"r = {pair.r_above:+.2f}"])
    for label, colour in zip(ax.get_xticklabels(), SIDE_COLOURS, strict=True):
        label.set_color(colour)
    ax.set_yticks([])
    ax.tick_params(labelsize=7, length=0, pad=3)
    ax.spines[["left", "bottom"]].set_visible(False)


def _draw_histogram(ax: Axes, values: np.ndarray, split: Split) -> None:
    """Draw a marker's histogram, in bins that meet at the cut."""
    categories = split.marker.categories
    scale = "linear" if categories else style.axis_scale(values)
    to_axis, from_axis = style.transforms(scale)
    cut = to_axis(max(split.cut, split.gap[0]))
    # Wild values go into the end bins, but each side keeps at least one bin.
    low, high = np.quantile(to_axis(values), [0.002, 0.998])
    low, high = min(low, cut), max(high, to_axis(split.gap[1]))
    step = (high - low) / _BINS
    # Bin 0 ends at the cut, so the positive bins lie above it.
    value_bins = np.ceil((to_axis(values).clip(low, high) - cut) / step).astype(int)
    counts = np.bincount(value_bins - value_bins.min())
    bins = np.arange(value_bins.min(), value_bins.max() + 1)
    for colour, side in zip(SIDE_COLOURS, (bins <= 0, bins > 0), strict=True):
        edges = cut + step * np.r_[bins[side] - 1, bins[side][-1:]]
        ax.stairs(counts[side], from_axis(edges), fill=True, color=colour)
    ax.axvline(from_axis(cut), **DASHED)

    # A tie, such as the zeros, would dwarf the other bins. Cut it short, and write its count.
    second, tallest = np.sort(counts)[-2:]
    if tallest > 4 * second and not categories and np.count_nonzero(counts) > 5:
        ax.set_ylim(0, 1.5 * second)
        tie = from_axis(cut + step * bins[counts.argmax()])
        ax.annotate(f" {tallest:,}", (tie, 1.5 * second), fontsize=6, va="top")

    if scale == "log":
        ax.set_xscale("log")
        ax.minorticks_off()
    elif categories:
        ends = np.unique([values.min(), values.max()])
        set_xticks(ax, ends, [style.shortened(categories[end], 10) for end in ends])
    else:
        ax.locator_params(nbins=3)
    ax.set_yticks([])
    ax.tick_params(labelsize=7, length=2, pad=1)
    ax.xaxis.get_offset_text().set_fontsize(6)
    ax.spines[["top", "right", "left"]].set_visible(False)
