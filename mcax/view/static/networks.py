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
from mcax.view.model.network_layout import (
    LEAST_R,
    MOST_EDGES,
    among,
    arranged,
    chord,
    circle,
    connected,
    edge_widths,
    strongest,
)
from mcax.view.static.figures import given_axes, literal, new_figure

_MOST_COLUMNS, _MOST_UPRIGHT = 4, 8
_SPARE = 3  # So many more variables than edges are drawn at most.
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
    titled = _titled(subpopulations)
    tables = [_significant(one) for _, one in titled]
    titles = [
        f"{textwrap.fill(title, 36)}\nn = {len(one):,}, p < {one.level:g}" for title, one in titled
    ]
    known = list(dict.fromkeys(name for _, one in titled for name in one.network))
    limit = style.colour_limit(pd.concat(tables).r)
    scales = [ScalarMappable(Normalize(-limit, limit), style.colour_map(cmap))] * len(tables)
    if difference:
        tables.append(_difference([one for _, one in titled]))
        titles.append("Difference\nfirst minus second")
        limit = style.colour_limit(tables[-1].r)
        scales.append(ScalarMappable(Normalize(-limit, limit), _DIFFERENCE_CMAP))

    if variables is not None:
        names = _named(variables, known)
    elif len(known) <= min(top, _MOST_UPRIGHT):
        names = known
    else:  # Edges are chosen first, so that no variable stands there without one.
        names = connected(
            [strongest(t, np.inf, min_r, edges) for t in tables], min(top, edges + _SPARE)
        )
        names = names or known[: min(top, _MOST_UPRIGHT)]
    networks = [strongest(among(table, names), np.inf, min_r, edges) for table in tables]
    names = names if variables is not None else arranged(networks, names)
    if ax is None:
        figure, axes = _figure(scales, len(names))
        words = f"Up to {edges} edges in each, with |r| of {min_r:g} or more."
        if variables is None and len(names) < len(known):
            words = (
                f"The {len(names)} of {len(known):,} variables with the strongest edges\n{words}"
            )
        figure.supxlabel(words, fontsize=8, color=style.MUTED)
    else:
        figure, axes = given_axes(ax, (len(tables),), f"{len(tables)} Axes, one for each network")
    for place, title, network, scale in zip(axes, titles, networks, scales, strict=True):
        draw_network(place, network, names, scale)
        literal(place.set_title(title, fontsize=9))
    return figure


def _significant(one: Subpopulation) -> pd.DataFrame:
    return one.correlations[one.correlations.p < one.level]


def _difference(ones: list[Subpopulation]) -> pd.DataFrame:
    if len(ones) != 2:
        raise InputError(f"A difference is of two subpopulations, not of {len(ones)}.")
    first, second = (one.correlations for one in ones)
    passing = _significant(ones[0]).index.union(_significant(ones[1]).index, sort=False)
    return first.assign(r=first.r - second.r, p=0.0)[first.index.isin(passing)].dropna(subset="r")


def _named(variables: Iterable[str], known: list[str]) -> list[str]:
    names = list(dict.fromkeys(as_names(variables)))
    if absent := [name for name in names if name not in known]:
        raise unknown_name(absent[0], known, "variable")
    if len(names) < 2:
        raise InputError(f"A network needs at least two variables, not {len(names)}.")
    return names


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


def _figure(scales: list[ScalarMappable], nodes: int) -> tuple[Figure, list[Axes]]:
    """Return a figure with Axes for each network, and a colour bar for each distinct scale."""
    count, bars = len(scales), dict.fromkeys(scales)
    columns, side = min(count, _MOST_COLUMNS), float(np.clip(2.5 + nodes / 20, 2.7, 8.0))
    rows = math.ceil(count / columns)
    figure = new_figure(side * columns + 0.9 * len(bars), (side + 0.6) * rows)
    axes = [figure.add_subplot(rows, columns, index + 1) for index in range(count)]
    for scale, label in zip(bars, ("correlation", "difference in correlation"), strict=False):
        own = [ax for ax, used in zip(axes, scales, strict=True) if used is scale]
        bar = figure.colorbar(scale, ax=own, shrink=0.6 / rows, aspect=15, pad=0.02)
        bar.set_label(label, fontsize=9)
        bar.ax.tick_params(labelsize=8)
        bar.ax.locator_params(nbins=4)
    return figure, axes


def draw_network(
    ax: Axes,
    edges: pd.DataFrame,
    names: list[str],
    scale: ScalarMappable,
    size: float = 8,
    letters: int = 14,
) -> None:
    """Draw some variables on a circle. Labels have a font `size`, and at most some `letters`."""
    points = circle(len(names))
    angles = np.arctan2(points[:, 1], points[:, 0])
    place = dict(zip(names, points, strict=True))
    r = edges.r.to_numpy()
    widths = edge_widths(r, scale.get_clim()[1]) * (size / 8) ** 2
    segments = [chord(place[x], place[y]) for x, y in zip(edges.x, edges.y, strict=True)]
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
