"""The figure of a gating, at the width of a page: the tree with a heat map, then each split."""

import textwrap

import numpy as np
import pandas as pd
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from mcax.correlation.subpopulations import EDGE_LEVEL
from mcax.gates.populations import Populations
from mcax.gates.tree import UNSTABLE, Branch
from mcax.view import style
from mcax.view.model import tree_summary
from mcax.view.model.labellings import ObservationViews
from mcax.view.model.network_layout import LEAST_R, among, arranged, strongest
from mcax.view.static import splits
from mcax.view.static.figures import literal
from mcax.view.static.networks import draw_network
from mcax.view.static.sheet import Sheet

# In inches. Eight populations fit on A4 or US letter.
_WIDTH, _MARGIN, _ROW, _LINE, _NETWORK, _KEYS = 7.2, 0.15, 0.28, 0.125, 1.72, 0.4
_NAMES, _HEAT_MAP, _BARS = 1.3, 3.55, 6.15  # Where each starts, from the left.
_LETTERS = 135  # In a line of notes.
_MARKERS, _NODES, _EDGES, _NETWORKS = 16, 10, 12, 4


def tree_figure(populations: Populations) -> Figure:
    """Draw a row for each population, a panel for each split, and for a few, their networks."""
    root, cells = populations.root, ObservationViews(populations.inputs, populations)
    means = tree_summary.marker_means(populations, _MARKERS)
    has_networks = len(root.leaves) <= _NETWORKS
    notes = _lines(populations.notes)
    legend = tree_summary.glossary(populations)
    legend += [f"Networks: up to {_EDGES} edges with |r| of {LEAST_R} or more."] * has_networks
    legend = _lines(legend)

    names = [style.shortened(name, 14) for name in means.columns]
    rows = 0.42 + _LINE * len(notes) + 0.055 * max(map(len, names))
    panels = rows + _ROW * len(root.leaves) + 0.2
    networks = panels + splits.PANEL_HEIGHT * -(-len(root.parents) // 2)
    keys = networks + (_NETWORK + 0.15) * has_networks + 0.15
    sheet = Sheet(_WIDTH, keys + _KEYS + _LINE * len(legend))
    sheet.write(_MARGIN, 0.1, tree_summary.verdict(populations), 10, weight="bold")
    sheet.write(_MARGIN, 0.3, "\n".join(notes), 7)
    _draw_branch(sheet, populations, root, rows)
    _draw_populations(sheet, cells, rows)
    heat = _draw_heat_map(sheet, means.to_numpy(), names, rows)
    for place, parent in enumerate(root.parents):
        x, y = splits.PANEL_WIDTH * (place % 2), splits.PANEL_HEIGHT * (place // 2)
        splits.draw_split(sheet, cells, parent, _MARGIN + x, panels + y)
    scale = ScalarMappable(Normalize(-1, 1), style.colour_map(style.CMAP))
    if has_networks:
        nodes, graphs = _networks(populations)
        for place, (leaf, graph) in enumerate(zip(root.leaves, graphs, strict=True)):
            x = _MARGIN + _NETWORK * place
            name = style.shortened(leaf.name, 22)
            sheet.write(x + _NETWORK / 2, networks, name, 8, ha="center", weight="bold")
            draw_network(
                sheet.axes(x, networks + 0.12, _NETWORK, _NETWORK), graph, nodes, scale, 6, 9
            )
    _draw_key(sheet, scale, "correlation", ["-1", "0", "1"], 0.3, keys)
    _draw_key(sheet, heat, "mean, between a marker's percentiles", ["1st", "99th"], 2.2, keys)
    sheet.write(_MARGIN, keys + _KEYS - 0.08, "\n".join(legend), 7, color=style.MUTED)
    return sheet.figure


def _lines(sentences: list[str]) -> list[str]:
    return [line for sentence in sentences for line in textwrap.wrap(sentence, _LETTERS)]


def _draw_branch(
    sheet: Sheet, populations: Populations, branch: Branch, top: float
) -> tuple[float, float]:
    """Draw a branch from left to right, up to its populations' rows. Return where it starts."""
    leaves = populations.root.leaves
    if not branch.split:
        return _NAMES - 0.05, top + _ROW * (leaves.index(branch) + 0.5)
    depth = max(len(leaf.steps) for leaf in leaves)
    ends = [_draw_branch(sheet, populations, child, top) for child in branch.children]
    x = _MARGIN + 0.07 + (_NAMES - _MARGIN - 0.12) * len(branch.steps) / depth
    y = (ends[0][1] + ends[1][1]) / 2
    line = (0, (2, 1.5)) if branch.split.stability < UNSTABLE else "-"
    for (to_x, to_y), colour in zip(ends, splits.SIDES, strict=True):
        sheet.canvas.plot([x, x, to_x], [y, to_y, to_y], color=colour, lw=1.2, ls=line)
    splits.draw_number(sheet, populations, branch, x, y)
    return x, y


def _draw_populations(sheet: Sheet, cells: ObservationViews, top: float) -> None:
    assert cells.populations
    root, labels = cells.populations.root, cells.best_labelling
    if labels:
        sheet.write(_BARS, top - 0.02, style.shortened(labels.title, 16), 7, va="bottom")
    for row, leaf in enumerate(root.leaves):
        y = top + _ROW * row + 0.03
        sheet.write(_NAMES, y, style.shortened(leaf.name, 18), 8, weight="bold")
        size = f"{len(leaf.rows):,} ({len(leaf.rows) / len(root.rows):.0%})"
        sheet.write(_HEAT_MAP - 0.08, y, size, 7, ha="right", color=style.MUTED)
        signs = " ".join(style.shortened(bounds.sign, 14) for bounds in leaf.bounds.values())
        sheet.write(_NAMES, y + 0.12, style.shortened(signs, 42), 6.5)
        if labels:
            splits.draw_make_up(sheet, labels.make_up(leaf.rows), _BARS, y, color=style.INK)


def _draw_heat_map(sheet: Sheet, means: np.ndarray, names: list[str], top: float) -> ScalarMappable:
    width = min(_BARS - _HEAT_MAP - 0.1, _ROW * len(names))
    ax = sheet.axes(_HEAT_MAP, top, width, _ROW * len(means))
    mesh = ax.pcolormesh(means, cmap="viridis", vmin=0, vmax=1, edgecolors="white", lw=0.5)
    ax.set(ylim=(len(means), 0), yticks=[], frame_on=False)
    ax.set_xticks(np.arange(len(names)) + 0.5, names, rotation=90)
    ax.tick_params(labelsize=7, length=0, pad=2, labeltop=True, labelbottom=False)
    list(map(literal, ax.get_xticklabels()))
    return mesh


def _draw_key(
    sheet: Sheet, scale: ScalarMappable, title: str, ticks: list[str], x: float, y: float
) -> None:
    bar = sheet.figure.colorbar(scale, sheet.axes(x, y, 1.2, 0.08), orientation="horizontal")
    bar.set_ticks(np.linspace(*bar.ax.get_xlim(), len(ticks)).tolist(), labels=ticks)
    bar.ax.tick_params(labelsize=7, length=2, pad=1)
    bar.ax.set_title(title, fontsize=7, pad=2)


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
        if (pair := tree_summary.pair_behind(populations, parent)) is not None
    ]
    pairs = [*((pair.x, pair.y) for pair in behind), *tables[0][["x", "y"]].to_numpy()[turns]]
    names = list(dict.fromkeys(name for pair in pairs for name in pair))[:_NODES]
    edges = [strongest(among(table, names), EDGE_LEVEL, most=_EDGES) for table in tables]
    return arranged(edges, names), edges
