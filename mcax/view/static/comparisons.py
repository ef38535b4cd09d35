"""The figure of a comparison: for each pair, its r in every group, and the groups' scatters."""

import textwrap

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure

from mcax.comparison.pair_details import Comparison, InGroup
from mcax.errors import InputError
from mcax.sensitivity import messages
from mcax.view import style
from mcax.view.model import comparison_text
from mcax.view.model.points import points_of
from mcax.view.static.figures import LINE_HEIGHT, literal, new_figure, set_xticks
from mcax.view.static.scatter import draw_all

_WIDTH, _ROW_HEIGHT = 7.2, 1.9  # Inches. The width is that of a page's text.
# What fits in a row: the most groups with a scatter, and with a name; the most points in a scatter.
_MOST_SCATTERS = 3
_MOST_NAMED = 12
_MOST_POINTS = 4000


def comparison_figure(
    comparison: Comparison, pairs: pd.DataFrame, *, titled: bool = True
) -> Figure:
    """Draw some rows of a comparison's table, one below the other."""
    if pairs.empty:
        raise InputError("No pair has a correlation in two groups, so there is nothing to draw.")
    small_dots = ", and small ones the replicates'" if comparison.design else ""
    title = (
        f"{comparison_text.headline(comparison.found)} Large dots are the groups' r{small_dots}."
    )
    lines = textwrap.wrap(title, 105) if titled else []
    figure = new_figure(_WIDTH, _ROW_HEIGHT * len(pairs) + LINE_HEIGHT * len(lines))
    if titled:
        literal(figure.suptitle("\n".join(lines), fontsize=9))
    strips = figure.subfigures(len(pairs), 1, squeeze=False)[:, 0]
    for index, verdict in enumerate(messages.short(pairs)):
        _draw_pair(strips[index], comparison, pairs.iloc[index], verdict)
    return figure


def _draw_pair(strip: SubFigure, comparison: Comparison, row: pd.Series, verdict: str) -> None:
    """Draw one pair: its correlations on the left, and then a few groups' scatters."""
    groups = comparison.in_groups(row)
    names = [style.shortened(row[name], 22) for name in "xy"]
    heading = f"{' and '.join(names)}: q {style.probability(row['q'])}"
    heading += f"; {verdict}" if verdict else ""
    literal(strip.suptitle(heading, fontsize=9, weight="bold", x=0.01, ha="left"))
    scattered = _groups_to_scatter(groups)
    overview, *axes = strip.subplots(1, 1 + len(scattered))
    colours = np.resize(style.LABELS, len(groups)).tolist()
    _draw_correlations(overview, groups, colours, joined=_is_fully_paired(comparison))

    if comparison.is_adjusted:
        names = [f"{name} (residual)" for name in names]
    scale = "linear" if comparison.is_adjusted else _common_scale([groups[i] for i in scattered])
    for ax, index in zip(axes, scattered, strict=True):
        group = groups[index]
        if ax is not axes[0]:
            ax.sharex(axes[0])
            ax.sharey(axes[0])
        draw_all(ax, points_of(group.values, scale, most=_MOST_POINTS), colours[index], names)
        statistics = f"r = {style.signed(group.r) or 'none'}, n = {group.n:,}"
        title = f"{style.shortened(group.name, 20)}\n{statistics}"
        literal(ax.set_title(title, fontsize=8, color=style.INK))


def _is_fully_paired(comparison: Comparison) -> bool:
    """Tell whether every replicate is in every group, so that the k-th of each is the same one."""
    design = comparison.design
    is_paired = comparison.found.attrs["design"] == "paired"
    return is_paired and design is not None and bool((design.groups @ design.blocks.T).all())


def _groups_to_scatter(groups: list[InGroup]) -> list[int]:
    """Return the indices of all groups if they are few, or else of the least, median and most r."""
    if len(groups) <= _MOST_SCATTERS:
        return list(range(len(groups)))
    order = pd.Series([group.r for group in groups]).dropna().sort_values().index
    return sorted({order[0], order[len(order) // 2], order[-1]})


def _common_scale(groups: list[InGroup]) -> str:
    """Return ``"log"`` if that suits both axes in these groups together, or else ``"linear"``."""
    values = np.vstack([group.values for group in groups])
    columns = values[np.isfinite(values).all(axis=1)].T
    return "log" if all(style.axis_scale(column) == "log" for column in columns) else "linear"


def _draw_correlations(ax: Axes, groups: list[InGroup], colours: list[str], joined: bool) -> None:
    """Draw each group's r and its replicates'. If `joined`, a line follows each replicate."""
    ax.axhline(0, color=style.OTHERS, lw=0.8)
    if joined:
        ax.plot([group.replicates for group in groups], color=style.OTHERS, lw=0.6)
    for x, group in enumerate(groups):
        ax.scatter(np.full(len(group.replicates), x), group.replicates, 7, style.MUTED, zorder=4)
        ax.scatter(x, group.r, 60, colours[x], zorder=3)
    named = groups if len(groups) <= _MOST_NAMED else []
    names = [style.shortened(group.name, 12) for group in named]
    set_xticks(ax, range(len(names)), names, rotation=90 if len(names) > 2 else 0)
    ax.set(xlim=(-0.5, len(groups) - 0.5), ylim=(-1.05, 1.05), yticks=[-1, 0, 1])
    ax.set_ylabel("r", fontsize=9)
    ax.tick_params(labelsize=8)
    ax.spines[["top", "right"]].set_visible(False)
