"""The figure of a gating, at the width of a page: the tree with a heat map, then each split."""

import math
import textwrap

import numpy as np
import pandas as pd
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from mcax.correlation.subpopulations import EDGE_LEVEL
from mcax.gates.populations import Populations
from mcax.gates.tree import Branch
from mcax.view import style
from mcax.view.model import tree_summary
from mcax.view.model.annotations import Annotations, Labelling
from mcax.view.model.network_layout import LEAST_R, clustered_order, pairs_among, strongest_edges
from mcax.view.static import splits
from mcax.view.static.figures import Sheet, set_xticks
from mcax.view.static.networks import draw_network

# All lengths are in inches, chosen so that eight populations fit on A4 or US letter.
_WIDTH, _MARGIN = 7.2, 0.15
_ROW_HEIGHT, _LINE_HEIGHT, _NETWORK_SIDE, _KEYS_HEIGHT = 0.28, 0.125, 1.72, 0.4
_NAMES_LEFT, _HEAT_MAP_LEFT, _BARS_LEFT = 1.3, 3.55, 6.15
# What fits across that width.
_LETTERS_IN_A_LINE = 135
_MOST_MARKERS = 16
_MOST_NETWORKS = 4
# What can be read in one such network.
_MOST_NODES = 10
_MOST_EDGES = 12


def tree_figure(populations: Populations) -> Figure:
    """Draw a row for each population, a panel for each split, and for a few, their networks."""
    root = populations.root
    annotations = Annotations(populations.inputs, populations)
    means = tree_summary.marker_means(populations, _MOST_MARKERS)
    markers = [style.shortened(name, 14) for name in means.columns]
    has_networks = len(root.leaves) <= _MOST_NETWORKS
    notes = _wrapped(populations.notes)
    footnotes = _wrapped(tree_summary.glossary(populations))
    if has_networks:
        footnotes.append(f"Networks: up to {_MOST_EDGES} edges with |r| of {LEAST_R} or more.")

    # Where each part starts, from the top. The markers' names stand upright above the rows.
    rows_top = 0.42 + _LINE_HEIGHT * len(notes) + 0.055 * max(map(len, markers))
    panels_top = rows_top + _ROW_HEIGHT * len(root.leaves) + 0.2
    networks_top = panels_top + splits.PANEL_HEIGHT * math.ceil(len(root.parents) / 2)
    keys_top = networks_top + (_NETWORK_SIDE + 0.15 if has_networks else 0) + 0.15
    sheet = Sheet(_WIDTH, keys_top + _KEYS_HEIGHT + _LINE_HEIGHT * len(footnotes))

    sheet.write(_MARGIN, 0.1, tree_summary.headline(populations), 10, weight="bold")
    sheet.write(_MARGIN, 0.3, "\n".join(notes), 7)
    _draw_branch(sheet, root, root, rows_top)
    _draw_rows(sheet, populations, annotations.best_labelling, rows_top)
    mean_scale = _draw_heat_map(sheet, means.to_numpy(), markers, rows_top)
    for index, parent in enumerate(root.parents):
        row, column = divmod(index, 2)
        x, y = _MARGIN + splits.PANEL_WIDTH * column, panels_top + splits.PANEL_HEIGHT * row
        splits.draw_split(sheet, annotations, parent, x, y)
    r_scale = ScalarMappable(Normalize(-1, 1), style.CMAP)
    if has_networks:
        _draw_networks(sheet, populations, r_scale, networks_top)
    _draw_key(sheet, r_scale, "correlation", ["-1", "0", "1"], 0.3, keys_top)
    title = "mean, between a marker's percentiles"
    _draw_key(sheet, mean_scale, title, ["1st", "99th"], 2.2, keys_top)
    sheet.write(_MARGIN, keys_top + _KEYS_HEIGHT - 0.08, "\n".join(footnotes), 7, color=style.MUTED)
    return sheet.figure


def _wrapped(sentences: list[str]) -> list[str]:
    return [line for sentence in sentences for line in textwrap.wrap(sentence, _LETTERS_IN_A_LINE)]


def _draw_branch(sheet: Sheet, root: Branch, branch: Branch, top: float) -> tuple[float, float]:
    """Draw a branch as a dendrogram that ends at its populations' rows. Return its node's place."""
    if not branch.split:
        return _NAMES_LEFT - 0.05, top + _ROW_HEIGHT * (root.leaves.index(branch) + 0.5)
    depth = max(len(leaf.steps) for leaf in root.leaves)
    ends = [_draw_branch(sheet, root, child, top) for child in branch.children]
    x = _MARGIN + 0.07 + (_NAMES_LEFT - _MARGIN - 0.12) * len(branch.steps) / depth
    y = (ends[0][1] + ends[1][1]) / 2
    line = splits.line_style(branch)
    for (end_x, end_y), colour in zip(ends, splits.SIDE_COLOURS, strict=True):
        sheet.canvas.plot([x, x, end_x], [y, end_y, end_y], color=colour, lw=1.2, ls=line)
    splits.draw_number(sheet, root, branch, x, y)
    return x, y


def _draw_rows(
    sheet: Sheet, populations: Populations, labels: Labelling | None, top: float
) -> None:
    """Write each population's name, size and phenotype, and draw its make-up by `labels`."""
    if labels:
        sheet.write(_BARS_LEFT, top - 0.02, style.shortened(labels.title, 16), 7, va="bottom")
    for row, leaf in enumerate(populations.root.leaves):
        y = top + _ROW_HEIGHT * row + 0.03
        sheet.write(_NAMES_LEFT, y, style.shortened(leaf.name, 18), 8, weight="bold")
        size = tree_summary.size_text(populations, leaf)
        sheet.write(_HEAT_MAP_LEFT - 0.08, y, size, 7, ha="right", color=style.MUTED)
        signs = " ".join(style.shortened(bounds.sign, 14) for bounds in leaf.bounds.values())
        sheet.write(_NAMES_LEFT, y + 0.12, style.shortened(signs, 42), 6.5)
        if labels:
            splits.draw_make_up(sheet, labels.make_up(leaf.rows), _BARS_LEFT, y, style.INK)


def _draw_heat_map(sheet: Sheet, means: np.ndarray, names: list[str], top: float) -> ScalarMappable:
    width = min(_BARS_LEFT - _HEAT_MAP_LEFT - 0.1, _ROW_HEIGHT * len(names))
    ax = sheet.axes(_HEAT_MAP_LEFT, top, width, _ROW_HEIGHT * len(means))
    mesh = ax.pcolormesh(means, cmap="viridis", vmin=0, vmax=1, edgecolors="white", lw=0.5)
    ax.set(ylim=(len(means), 0), yticks=[], frame_on=False)
    ax.tick_params(labelsize=7, length=0, pad=2, labeltop=True, labelbottom=False)
    set_xticks(ax, np.arange(len(names)) + 0.5, names, rotation=90)
    return mesh


def _draw_key(
    sheet: Sheet, scale: ScalarMappable, title: str, ticks: list[str], x: float, y: float
) -> None:
    bar = sheet.figure.colorbar(scale, sheet.axes(x, y, 1.2, 0.08), orientation="horizontal")
    bar.set_ticks(np.linspace(*bar.ax.get_xlim(), len(ticks)).tolist(), labels=ticks)
    bar.ax.tick_params(labelsize=7, length=2, pad=1)
    bar.ax.set_title(title, fontsize=7, pad=2)


def _draw_networks(sheet: Sheet, populations: Populations, scale: ScalarMappable, y: float) -> None:
    """Draw each population's network, all on the same variables."""
    leaves = populations.root.leaves
    tables = [populations.correlations(leaf) for leaf in leaves]
    names = _distinctive_variables(populations, tables)
    networks = [
        strongest_edges(pairs_among(table, names), EDGE_LEVEL, most=_MOST_EDGES) for table in tables
    ]
    names = clustered_order(networks, names)
    for index, (leaf, edges) in enumerate(zip(leaves, networks, strict=True)):
        x = _MARGIN + _NETWORK_SIDE * index
        title = style.shortened(leaf.name, 22)
        sheet.write(x + _NETWORK_SIDE / 2, y, title, 8, ha="center", weight="bold")
        ax = sheet.axes(x, y + 0.12, _NETWORK_SIDE, _NETWORK_SIDE)
        draw_network(ax, edges, names, scale, small=True)


def _distinctive_variables(populations: Populations, tables: list[pd.DataFrame]) -> list[str]:
    """Return the variables of the pairs behind the splits, then of those peculiar to a population.

    `tables` has each population's correlations, with the pairs in one order.
    """
    behind = (tree_summary.pair_behind(populations, parent) for parent in populations.root.parents)
    names = [name for pair in behind if pair is not None for name in (pair.x, pair.y)]
    strength = np.abs(np.nan_to_num([table.r for table in tables]))  # (population, pair)
    mean_of_others = (strength.sum(axis=0) - strength) / max(len(tables) - 1, 1)
    ranked = np.argsort(mean_of_others - strength, axis=1, kind="stable")[:, :_MOST_NODES]
    # The populations take turns: each one's most peculiar pair, then each one's second.
    names.extend(tables[0][["x", "y"]].to_numpy()[ranked.T].ravel())
    return list(dict.fromkeys(names))[:_MOST_NODES]
