"""The figure of a gating: a row of plots for each split beside the tree, then the populations."""

import textwrap
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from mcax.analysis.subpopulations import EDGE_LEVEL
from mcax.discovery.inputs import marker_values
from mcax.discovery.populations import Populations
from mcax.discovery.tree import Bounds, Branch, number_text
from mcax.errors import InputError
from mcax.view import style
from mcax.view.model import trees
from mcax.view.model.cells import Cells, Labelling, Share
from mcax.view.model.networks import LEAST_R, among, arranged, strongest
from mcax.view.static.figures import legend, literal, new_figure
from mcax.view.static.networks import draw_network
from mcax.view.static.plots import triple_figure
from mcax.view.static.scatter import label_keys
from mcax.view.static.triangle import draw_triangle

# In inches: a population's column, a split's row, the populations' row, and the margins.
_COLUMN, _ROW, _LEAVES, _TOP, _BOTTOM, _LEAST_WIDTH = 1.75, 1.95, 2.35, 0.45, 0.95, 6.6
_SPLIT_WIDTH, _PLOT_HEIGHT = 2.9, 0.9
_NODES, _EDGES = 10, 12
_SIDES = style.COMPARTMENTS[:2]


def tree_figure(populations: Populations) -> Figure:
    """Draw a tree from the top down. Each split stands above the border between its two sides."""
    root = populations.root
    leaves, depth = root.leaves, max(len(leaf.steps) for leaf in root.leaves)
    labels = Cells(populations.inputs, populations).best_labelling
    bars = 0.4 if labels else 0.0
    width, height = (
        max(_COLUMN * len(leaves) + 0.6, _LEAST_WIDTH),
        _TOP + _ROW * depth + _LEAVES + bars + _BOTTOM,
    )
    figure = new_figure(width, height, "none")
    canvas = _axes(figure, 0, 0, width, height)
    canvas.set(xlim=(0, width), ylim=(height, 0))
    canvas.set_axis_off()
    left, floor = (width - _COLUMN * len(leaves)) / 2, _TOP + _ROW * depth

    def place(branch: Branch) -> tuple[float, float]:
        if not branch.children:
            return left + _COLUMN * (leaves.index(branch) + 0.5), floor
        return left + _COLUMN * leaves.index(branch.children[1].leaves[0]), _TOP + _ROW * len(
            branch.steps
        )

    _write(canvas, width / 2, 0.12, trees.verdict(populations), 10)
    for parent in root.parents:
        x, y = place(parent)
        _draw_split(figure, canvas, populations, parent, x, y)
        for child, colour, side in zip(parent.children, _SIDES, (-1, 1), strict=True):
            (to_x, to_y), fork = place(child), y + _ROW - 0.22
            canvas.plot(
                [x, x, to_x, to_x], [fork - 0.1, fork, fork, to_y - 0.03], color=colour, lw=1.3
            )
            words = _side(child.steps[-1])
            _write(
                canvas,
                x + side * 0.06,
                fork - 0.14,
                words,
                7.5,
                ha="right" if side < 0 else "left",
                color=colour,
            )

    names, graphs = _networks(populations)
    scale = ScalarMappable(Normalize(-1, 1), style.colour_map(style.CMAP))
    for leaf, graph in zip(leaves, graphs, strict=True):
        x, y = place(leaf)
        _write(canvas, x, y, leaf.name, 10, weight="bold")
        _write(
            canvas, x, y + 0.19, f"{len(leaf.rows):,} ({len(leaf.rows) / len(root.rows):.0%})", 8
        )
        if labels:
            _draw_make_up(canvas, labels.make_up(leaf.rows), x, y + 0.42)
        draw_network(
            _axes(figure, x - _COLUMN / 2, y + 0.45 + bars, _COLUMN, _COLUMN),
            graph,
            names,
            scale,
            6,
            9,
        )
    _draw_keys(figure, canvas, scale, labels, populations.notes)
    return figure


def split_figure(populations: Populations, parent: Branch) -> Figure:
    """Draw the MCA plot and the scatter behind one split, with its two sides marked."""
    assert parent.split
    if (triple := trees.triple_behind(populations, parent)) is None:
        raise InputError(
            f"No pair has a correlation on both sides of the split of {parent.name!r}."
        )
    gates = trees.sides(triple, parent)
    figure = triple_figure(triple, gates, 0.05, style.colour_map(style.CMAP), titled=False)
    where = f", where {parent.gate}" if parent.steps else ""
    lines = textwrap.wrap(f"{triple.title}{where}", 100) + textwrap.wrap(
        " ".join([f"Split: {trees.evidence(parent.split)}.", *triple.cautions()]), 105
    )
    literal(figure.suptitle("\n".join(lines), fontsize=10))
    return figure


def _side(bounds: Bounds) -> str:
    """Write one side of a cut, under the histogram that names its marker."""
    if names := bounds.marker.categories:
        inside = [name for value, name in names.items() if bounds.low < value <= bounds.high]
        words = " to ".join(
            style.shortened(name, 11) for name in dict.fromkeys(inside[:1] + inside[-1:])
        )
    else:
        words = (
            f"≤ {number_text(bounds.high)}"
            if np.isinf(bounds.low)
            else f"> {number_text(bounds.low)}"
        )
    return words + ", or missing" * bounds.missing


def _draw_split(
    figure: Figure, canvas: Axes, populations: Populations, parent: Branch, x: float, y: float
) -> None:
    split = parent.split
    assert split
    _write(canvas, x, y, trees.evidence(split), 7.5, color=style.MUTED)
    wide, top = _SPLIT_WIDTH / 2 - 0.15, y + 0.33
    ax = _axes(figure, x - _SPLIT_WIDTH / 2, top, wide, _PLOT_HEIGHT)
    values = marker_values(populations.inputs, split.marker.name)[parent.rows]
    _draw_histogram(ax, values[~np.isnan(values)], parent)
    literal(ax.set_title(style.shortened(split.marker.name, 16), fontsize=8, pad=2, weight="bold"))
    pair, triple = trees.pair_behind(populations, parent), trees.triple_behind(populations, parent)
    if pair is None or triple is None:
        return
    ax = _axes(figure, x + 0.15, top, wide, _PLOT_HEIGHT)
    draw_triangle(ax, triple, 0.05, style.colour_map(style.CMAP), 1.0)
    share = float(np.mean(values[~np.isnan(values)] <= split.cut))
    ax.plot(
        [share / 2, share, (1 + share) / 2],
        [share, 0, 1 - share],
        color=style.INK,
        lw=0.7,
        ls=(0, (3, 2)),
    )
    names = (style.shortened(name, 10) for name in (triple.x, triple.y))
    literal(ax.set_title(", ".join(names), fontsize=8, pad=2))
    ax.set_xticks([0.15, 0.85], [f"r = {pair.r_below:+.2f}", f"r = {pair.r_above:+.2f}"])
    for label, colour in zip(ax.get_xticklabels(), _SIDES, strict=True):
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
    for colour, side in zip(_SIDES, (places <= 0, places > 0), strict=True):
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


def _networks(populations: Populations) -> tuple[list[str], list[pd.DataFrame]]:
    """Return the variables that tell the leaves apart best, and each leaf's edges among them."""
    root = populations.root
    tables = [populations.correlations(leaf) for leaf in root.leaves]
    r = np.nan_to_num([table.r for table in tables])
    # What each leaf has and the others lack; a lone leaf has no others.
    own = np.abs(r) - (np.abs(r).sum(axis=0) - np.abs(r)) / max(len(r) - 1, 1)
    turns = np.argsort(-own, axis=1, kind="stable")[
        :, :_NODES
    ].T.ravel()  # Each leaf's first, then second.
    behind = [
        pair
        for parent in root.parents
        if (pair := trees.pair_behind(populations, parent)) is not None
    ]
    pairs = [*((pair.x, pair.y) for pair in behind), *tables[0][["x", "y"]].to_numpy()[turns]]
    names = list(dict.fromkeys(name for pair in pairs for name in pair))[:_NODES]
    edges = [strongest(among(table, names), EDGE_LEVEL, most=_EDGES) for table in tables]
    return arranged(edges, names), edges


def _draw_make_up(canvas: Axes, shares: list[Share], x: float, y: float) -> None:
    widths = (_COLUMN - 0.3) * np.array([one.share for one in shares])
    starts = x - widths.sum() / 2 + np.cumsum(widths) - widths
    canvas.barh(y + 0.07, widths, 0.14, starts, color=[one.colour for one in shares])
    _write(canvas, x, y + 0.19, f"{style.shortened(shares[0].label, 22)}: {shares[0].share:.0%}", 7)


def _draw_keys(
    figure: Figure,
    canvas: Axes,
    scale: ScalarMappable,
    labels: Labelling | None,
    notes: list[str],
) -> None:
    width, height = figure.get_size_inches()
    top = height - _BOTTOM
    bar = figure.colorbar(
        scale,
        _axes(figure, 0.35, top + 0.08, 1.1, 0.09),
        orientation="horizontal",
        ticks=[-1, 0, 1],
    )
    bar.ax.tick_params(labelsize=7, length=2, pad=1)
    bar.ax.set_title("correlation", fontsize=7, pad=2)
    if labels:
        entries = label_keys(labels)
        longest = max(len(words) for _, words in entries)
        columns = max(1, int((width - 2) / (0.5 + 0.075 * longest)))
        corner = (1.7 / width, (_BOTTOM + 0.1) / height)
        legend(
            figure,
            entries,
            loc="upper left",
            bbox_to_anchor=corner,
            ncols=columns,
            handlelength=1,
            columnspacing=1.2,
            labelspacing=0.2,
        )
    words = [f"Networks: up to {_EDGES} edges with |r| of {LEAST_R} or more.", *notes]
    words += [f"Bars: {labels.title}."] if labels else []
    _write(
        canvas,
        0.3,
        height - 0.33,
        textwrap.fill(" ".join(words), int(width * 18)),
        7,
        ha="left",
        color=style.MUTED,
    )


def _axes(figure: Figure, left: float, top: float, width: float, height: float) -> Axes:
    """Add Axes at a place given in inches from the top left."""
    whole_width, whole_height = figure.get_size_inches()
    bottom = 1 - (top + height) / whole_height
    return figure.add_axes((left / whole_width, bottom, width / whole_width, height / whole_height))


def _write(canvas: Axes, x: float, y: float, words: str, size: float, **look: Any) -> None:
    literal(canvas.text(x, y, words, {"ha": "center", "va": "top", "fontsize": size} | look))
