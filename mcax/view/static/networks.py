"""`plot_networks`: the correlation networks of subpopulations, side by side in one layout."""

import math
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import networkx as nx
import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import Colormap, Normalize
from matplotlib.figure import Figure
from scipy.cluster.hierarchy import leaves_list, linkage

from mcax.analysis.subpopulations import Subpopulation
from mcax.errors import InputError, unknown_name
from mcax.kernels import Array
from mcax.limits import check_integer
from mcax.view import style
from mcax.view.static.figures import given_axes, literal, new_figure

_MOST_COLUMNS, _MOST_UPRIGHT = 4, 8


def plot_networks(
    subpopulations: Subpopulation | Iterable[Subpopulation] | Mapping[str, Subpopulation],
    *,
    variables: Iterable[str] | None = None,
    top: int = 30,
    cmap: str | Colormap = style.CMAP,
    ax: Axes | Sequence[Axes] | None = None,
) -> Figure:
    """Draw the networks of some subpopulations, each variable in the same place in all.

    Parameters
    ----------
    subpopulations
        From `subpopulation`, whose ``level`` decides the edges. A dict gives them titles.
    variables
        The variables to draw, clockwise from the top. By default they are ordered so that
        those with like correlations are neighbours.
    top
        Without `variables`, the most to draw: those with the strongest edges are kept.
    cmap
        A matplotlib colour map for the edges, which also thicken with the correlation.
    ax
        One Axes for each subpopulation.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import mcax
    >>> result = mcax.correlate(mcax.simulate())
    >>> ends = [mcax.subpopulation(result, "Z", *span) for span in [(0, 0.3), (0.7, 1)]]
    >>> print(mcax.plot_networks(ends).axes[0].get_title())
    Z 0% to 30%
    n = 600, p < 0.05
    """
    check_integer("top", top, 2)
    colours, titled = style.colour_map(cmap), _titled(subpopulations)
    graphs = [one.network for _, one in titled]
    known = list(dict.fromkeys(name for graph in graphs for name in graph))
    if variables is None:
        names = arranged(graphs, known, top)
    else:
        given = [variables] if isinstance(variables, str) else variables
        names = list(dict.fromkeys(map(str, given)))
        if absent := [name for name in names if name not in known]:
            raise unknown_name(absent[0], known, "variable")
        if len(names) < 2:
            raise InputError(f"A network needs at least two variables, not {len(names)}.")
    limit = style.colour_limit([r for graph in graphs for *_, r in graph.edges(data="r")])
    scale = ScalarMappable(Normalize(-limit, limit), colours)
    if ax is None:
        figure, axes = _figure(len(titled), len(names), scale)
        if variables is None and len(names) < len(known):
            words = f"The {len(names)} of {len(known):,} variables with the strongest edges"
            figure.supxlabel(words, fontsize=8, color=style.MUTED)
    else:
        figure, axes = given_axes(ax, (len(titled),), f"{len(titled)} Axes, one for each network")
    for place, (title, one), graph in zip(axes, titled, graphs, strict=True):
        draw_network(place, graph, names, scale)
        facts = f"n = {len(one):,}, p < {one.level:g}"
        literal(place.set_title(f"{textwrap.fill(title, 36)}\n{facts}", fontsize=9))
    return figure


def _titled(given: Any) -> list[tuple[str, Subpopulation]]:
    several = isinstance(given, Iterable) and not isinstance(given, str)
    ones = list(given.values() if isinstance(given, Mapping) else given if several else [given])
    if not ones or not all(isinstance(one, Subpopulation) for one in ones):
        raise InputError(
            "plot_networks takes a list of what mcax.subpopulation returns, such as "
            "[mcax.subpopulation(result, 'Z', 0, 0.3), mcax.subpopulation(result, 'Z', 0.7, 1)]."
        )
    titles = map(str, given) if isinstance(given, Mapping) else (one.name for one in ones)
    return list(zip(titles, ones, strict=True))


def arranged(graphs: Sequence["nx.Graph[str]"], names: list[str], top: int) -> list[str]:
    """Return the most strongly connected variables, with like ones next to each other."""
    strength = dict.fromkeys(names, 0.0)
    for graph in graphs:
        for x, y, r in graph.edges(data="r"):
            strength[x] += r * r
            strength[y] += r * r
    kept = set(sorted(names, key=strength.__getitem__, reverse=True)[:top])
    names = [name for name in names if name in kept]
    if len(names) <= 3:
        return names
    profiles = np.array(
        [[g.get_edge_data(x, y, {"r": x == y})["r"] for g in graphs for y in names] for x in names],
        float,
    )
    tree = linkage(np.clip(profiles, -1, 1), "average", optimal_ordering=True)
    return [names[index] for index in leaves_list(tree)]


def _figure(count: int, nodes: int, scale: ScalarMappable) -> tuple[Figure, list[Axes]]:
    columns, side = min(count, _MOST_COLUMNS), float(np.clip(2.5 + nodes / 20, 2.7, 8.0))
    rows = math.ceil(count / columns)
    figure = new_figure(side * columns + 0.9, (side + 0.4) * rows)
    axes = [figure.add_subplot(rows, columns, index + 1) for index in range(count)]
    bar = figure.colorbar(scale, ax=axes, shrink=0.6 / rows, aspect=15, pad=0.02)
    bar.set_label("correlation", fontsize=9)
    bar.ax.tick_params(labelsize=8)
    bar.ax.locator_params(nbins=4)
    return figure, axes


def circle(count: int) -> Array:
    """Return the places of a network's variables: on the unit circle, clockwise from the top.

    >>> circle(2).round().tolist()
    [[0.0, 1.0], [0.0, -1.0]]
    """
    angles = np.pi / 2 - 2 * np.pi * np.arange(count) / count
    return np.column_stack([np.cos(angles), np.sin(angles)])


def edge_widths(r: Array, limit: float, nodes: int) -> Array:
    """Return the widths of edges, in points: thinner where there can be many."""
    return (0.3 + np.minimum(np.abs(r) / limit, 1)) * min(3.5, 30 / nodes)


def draw_network(
    ax: Axes,
    graph: "nx.Graph[str]",
    names: list[str],
    scale: ScalarMappable,
    size: float = 8,
    letters: int = 14,
) -> None:
    """Draw some variables on a circle. Labels have a font `size`, and at most some `letters`."""
    points = circle(len(names))
    angles = np.arctan2(points[:, 1], points[:, 0])
    place = dict(zip(names, points, strict=True))
    edges = sorted(graph.subgraph(names).edges(data="r"), key=lambda edge: abs(edge[2]))
    r = np.array([edge[2] for edge in edges])
    widths = edge_widths(r, scale.get_clim()[1], len(names)) * (size / 8) ** 2
    segments = [(place[x], place[y]) for x, y, _ in edges]
    # A hairline under each edge keeps a weak one, which is nearly white, in sight.
    ax.add_collection(LineCollection(segments, colors=style.OTHERS, linewidths=widths + 0.3))
    ax.add_collection(LineCollection(segments, colors=scale.to_rgba(r), linewidths=widths))
    ax.scatter(points[:, 0], points[:, 1], s=22 * (size / 8) ** 3, color=style.INK, zorder=3)
    labels = [style.shortened(name, letters) for name in names]
    for label, angle, point in zip(labels, np.degrees(angles), points, strict=True):
        look: dict[str, Any] = {"ha": "left" if point[0] > -0.01 else "right", "va": "center"}
        if len(names) > _MOST_UPRIGHT:
            look |= {"rotation": angle + 180 * (point[0] <= -0.01), "rotation_mode": "anchor"}
        elif abs(point[0]) < 0.01:
            look = {"ha": "center", "va": "bottom" if point[1] > 0 else "top"}
        literal(
            ax.text(1.09 * point[0], 1.09 * point[1], label, fontsize=size, in_layout=False, **look)
        )
    reach = 1.3 + 0.065 * (8 / size) ** 2 * max(map(len, labels))
    ax.set(xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal")
    ax.set_axis_off()
