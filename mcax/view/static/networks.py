"""`plot_networks`: the correlation networks of subpopulations, side by side in one layout."""

import math
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import Colormap, Normalize
from matplotlib.figure import Figure

from mcax.correlation.subpopulations import Subpopulation
from mcax.errors import InputError, unknown_name
from mcax.limits import as_names, check_integer, check_number
from mcax.view import style
from mcax.view.model import network_layout as layout
from mcax.view.model.network_layout import LEAST_R, MOST_EDGES, pairs_among, strongest_edges
from mcax.view.static.figures import given_axes, literal, new_figure

_MOST_COLUMNS = 4  # Of networks side by side.
_MOST_UPRIGHT = 8  # With more variables than this, their names point outward to fit.
_SPARE_VARIABLES = 3  # At most so many more variables than edges, or the circle would look empty.
_DIFFERENCE_CMAP = "PuOr"  # Not red and blue, which stand for a sign.


def plot_networks(
    subpopulations: Subpopulation | Iterable[Subpopulation] | Mapping[str, Subpopulation],
    *,
    variables: Iterable[str] | None = None,
    top: int = 30,
    cmap: str | Colormap = style.CMAP,
    ax: Axes | Sequence[Axes] | None = None,
    min_r: float = LEAST_R,
    edges: int = MOST_EDGES,
    difference: bool = False,
) -> Figure:
    """Draw the strongest edges of some subpopulations, each variable in the same place in all.

    Parameters
    ----------
    subpopulations
        From `subpopulation`, whose ``level`` an edge must pass. A dict gives them titles.
    variables
        The variables to draw, clockwise from the top. By default they are those of the
        strongest edges, with the joined ones together.
    top
        Without `variables`, the most to draw: those with the strongest edges are kept.
    cmap
        A matplotlib colour map for the edges, which also thicken with the correlation.
    ax
        One Axes for each network.
    min_r
        The least size of a correlation, or of a difference, that is drawn.
    edges
        The most edges in a network.
    difference
        For two subpopulations, add a network of the first one's r minus the second one's. It has
        the pairs that pass the level in either, and is no test: `compare` is.

    Returns
    -------
    matplotlib.figure.Figure
        Save it with its own ``savefig``, and not with pyplot's.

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
    check_integer("edges", edges, 1)
    check_number("min_r", min_r, 0)
    titles, groups = _titles_and_groups(subpopulations)

    # 1. For each network: its significant pairs, its title and its colour scale.
    tables = [_significant_pairs(group) for group in groups]
    titles = [
        f"{textwrap.fill(title, 36)}\nn = {len(group):,}, p < {group.level:g}"
        for title, group in zip(titles, groups, strict=True)
    ]
    scales = [_colour_scale(pd.concat(tables), cmap)] * len(tables)
    if difference:
        tables.append(_differences(groups))
        titles.append("Difference\nfirst minus second")
        scales.append(_colour_scale(tables[-1], _DIFFERENCE_CMAP))

    # 2. Choose the variables, and the edges among them. The tables have passed their level.
    known = list(dict.fromkeys(name for group in groups for name in group.network))
    if variables is not None:
        names = _checked_variables(variables, known)
    elif len(known) <= min(top, _MOST_UPRIGHT):
        names = known
    else:  # By their edges, so that no variable stands there without one.
        candidates = [strongest_edges(table, np.inf, min_r, edges) for table in tables]
        names = layout.connected_variables(candidates, min(top, edges + _SPARE_VARIABLES))
        names = names or known[: min(top, _MOST_UPRIGHT)]
    networks = [
        strongest_edges(pairs_among(pairs, names), np.inf, min_r, edges) for pairs in tables
    ]
    if variables is None:
        names = layout.clustered_order(networks, names)

    # 3. Draw.
    if ax is None:
        figure, axes = _figure_with_colour_bars(scales, len(names))
        note = f"Up to {edges} edges in each, with |r| of {min_r:g} or more."
        if variables is None and len(names) < len(known):
            note = f"The {len(names)} of {len(known):,} variables with the strongest edges\n{note}"
        figure.supxlabel(note, fontsize=8, color=style.MUTED)
    else:
        figure, axes = given_axes(ax, (len(tables),), f"{len(tables)} Axes, one for each network")
    for panel, title, network, scale in zip(axes, titles, networks, scales, strict=True):
        draw_network(panel, network, names, scale)
        literal(panel.set_title(title, fontsize=9))
    return figure


def _titles_and_groups(given: Any) -> tuple[list[str], list[Subpopulation]]:
    """Check `plot_networks`' first argument, and return its titles and its subpopulations."""
    if isinstance(given, str) or not isinstance(given, Iterable):
        given = [given]
    groups = list(given.values() if isinstance(given, Mapping) else given)
    if not groups or not all(isinstance(group, Subpopulation) for group in groups):
        raise InputError(
            "plot_networks takes a list of what mcax.subpopulation returns, such as "
            "[mcax.subpopulation(result, 'Z', 0, 0.3), mcax.subpopulation(result, 'Z', 0.7, 1)]."
        )
    titles = map(str, given) if isinstance(given, Mapping) else (group.name for group in groups)
    return list(titles), groups


def _significant_pairs(group: Subpopulation) -> pd.DataFrame:
    return group.correlations[group.correlations.p < group.level]


def _differences(groups: list[Subpopulation]) -> pd.DataFrame:
    """Return the pairs that are significant in either group, with the first r minus the second."""
    if len(groups) != 2:
        raise InputError(f"A difference is of two subpopulations, not of {len(groups)}.")
    first, second = groups
    significant = _significant_pairs(first).index.union(_significant_pairs(second).index, False)
    # A difference has no p-value, and 0 lets it pass any level.
    pairs = first.correlations.assign(r=first.correlations.r - second.correlations.r, p=0.0)
    return pairs[pairs.index.isin(significant)].dropna(subset="r")


def _colour_scale(pairs: pd.DataFrame, cmap: str | Colormap) -> ScalarMappable:
    limit = style.colour_limit(pairs.r)
    return ScalarMappable(Normalize(-limit, limit), style.colour_map(cmap))


def _checked_variables(variables: Iterable[str], known: list[str]) -> list[str]:
    names = list(dict.fromkeys(as_names(variables)))
    for name in names:
        if name not in known:
            raise unknown_name(name, known, "variable")
    if len(names) < 2:
        raise InputError(f"A network needs at least two variables, not {len(names)}.")
    return names


def _figure_with_colour_bars(scales: list[ScalarMappable], nodes: int) -> tuple[Figure, list[Axes]]:
    """Return a figure with Axes for each network, and a colour bar for each distinct scale."""
    distinct = dict.fromkeys(scales)
    columns = min(len(scales), _MOST_COLUMNS)
    rows = math.ceil(len(scales) / columns)
    side = float(np.clip(2.5 + nodes / 20, 2.7, 8.0))  # Inches.
    figure = new_figure(side * columns + 0.9 * len(distinct), (side + 0.6) * rows)
    axes = [figure.add_subplot(rows, columns, index + 1) for index in range(len(scales))]
    for scale, label in zip(distinct, ("correlation", "difference in correlation"), strict=False):
        sharing = [ax for ax, used in zip(axes, scales, strict=True) if used is scale]
        bar = figure.colorbar(scale, ax=sharing, shrink=0.6 / rows, aspect=15, pad=0.02)
        bar.set_label(label, fontsize=9)
        bar.ax.tick_params(labelsize=8)
        bar.ax.locator_params(nbins=4)
    return figure, axes


def draw_network(
    ax: Axes, edges: pd.DataFrame, names: list[str], scale: ScalarMappable, *, small: bool = False
) -> None:
    """Draw some variables on a circle, and the edges between them. `small` suits a thumbnail."""
    font_size, most_letters = (6, 9) if small else (8, 14)
    zoom = font_size / 8
    points = layout.circle(len(names))
    point_of = dict(zip(names, points, strict=True))
    r = edges.r.to_numpy()
    widths = layout.edge_widths(r, scale.get_clim()[1]) * zoom**2
    lines = [layout.chord(point_of[x], point_of[y]) for x, y in edges[["x", "y"]].to_numpy()]
    # A hairline under each edge keeps a weak one, which is nearly white, in sight.
    ax.add_collection(LineCollection(lines, colors=style.OTHERS, linewidths=widths + 0.3))
    ax.add_collection(LineCollection(lines, colors=scale.to_rgba(r), linewidths=widths))
    ax.scatter(points[:, 0], points[:, 1], s=22 * zoom**3, color=style.INK, zorder=3)
    labels = [style.shortened(name, most_letters) for name in names]
    for label, (x, y) in zip(labels, points, strict=True):
        is_right = x > -0.01
        look: dict[str, Any] = {"ha": "left" if is_right else "right", "va": "center"}
        if len(names) > _MOST_UPRIGHT:
            # Names on the left are turned round, so that none is upside down.
            angle = np.degrees(np.arctan2(y, x)) + (0 if is_right else 180)
            look |= {"rotation": angle, "rotation_mode": "anchor"}
        elif abs(x) < 0.01:
            look = {"ha": "center", "va": "bottom" if y > 0 else "top"}
        literal(ax.text(1.09 * x, 1.09 * y, label, fontsize=font_size, in_layout=False, **look))
    reach = 1.3 + 0.065 / zoom**2 * max(map(len, labels))  # Room for the longest name.
    ax.set(xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal")
    ax.set_axis_off()
