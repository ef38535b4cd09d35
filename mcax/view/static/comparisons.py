"""The figure of a comparison: for each pair, its r in every group, and the groups' scatters."""

import textwrap

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mcax.comparison.pair_details import Comparison, InGroup
from mcax.errors import InputError
from mcax.sensitivity import messages
from mcax.view import style
from mcax.view.model import comparison_text
from mcax.view.model.points import points_of
from mcax.view.static.figures import literal, new_figure
from mcax.view.static.scatter import draw_plain

_SCATTERS, _NAMED, _POINTS = 3, 12, 4000  # The most groups with a scatter, and with a name.
_WIDTH, _ROW = 7.2, 1.9  # Inches.


def comparison_figure(
    comparison: Comparison, pairs: pd.DataFrame, *, titled: bool = True
) -> Figure:
    """Draw some rows of a comparison, one below the other."""
    if pairs.empty:
        raise InputError("No pair has a correlation in two groups, so there is nothing to draw.")
    found = comparison.found
    note = "Large dots are the groups' r" + ", and small ones the replicates'" * bool(
        comparison.design
    )
    title = textwrap.wrap(f"{comparison_text.headline(found)} {note}.", 105) if titled else []
    figure = new_figure(_WIDTH, _ROW * len(pairs) + 0.17 * len(title))
    if titled:
        literal(figure.suptitle("\n".join(title), fontsize=9))
    parts = figure.subfigures(len(pairs), 1, squeeze=False)[:, 0]
    for part, (_, row), verdict in zip(parts, pairs.iterrows(), messages.short(pairs), strict=True):
        groups = comparison.in_groups(row)
        x, y = (style.shortened(row[name], 22) for name in "xy")
        heading = f"{x} and {y}: q {style.probability(row['q'])}" + f"; {verdict}" * bool(verdict)
        literal(part.suptitle(heading, fontsize=9, weight="bold", x=0.01, ha="left"))
        drawn = _extremes(groups)
        summary, *axes = part.subplots(1, 1 + len(drawn))
        colours = np.resize(style.LABELS, len(groups)).tolist()
        _draw_correlations(
            summary,
            groups,
            colours,
            is_paired=found.attrs["design"] == "paired" and _is_complete(comparison),
        )
        scale = "linear" if comparison.is_adjusted else _common_scale([groups[at] for at in drawn])
        names = [name + " (residual)" * comparison.is_adjusted for name in (x, y)]
        for ax, at in zip(axes, drawn, strict=True):
            group = groups[at]
            if ax is not axes[0]:
                ax.sharex(axes[0])
                ax.sharey(axes[0])
            draw_plain(ax, points_of(group.values, scale, most=_POINTS), colours[at], names)
            r = style.signed(group.r) or "none"
            said = f"{style.shortened(group.name, 20)}\nr = {r}, n = {group.n:,}"
            literal(ax.set_title(said, fontsize=8, color=style.INK))
    return figure


def _is_complete(comparison: Comparison) -> bool:
    """Tell whether every replicate is in every group, so that the k-th of each is the same one."""
    design = comparison.design
    return design is not None and bool((design.groups @ design.blocks.T).all())


def _extremes(groups: list[InGroup]) -> list[int]:
    """Return all groups if they are few, and else those of the least, middle and greatest r."""
    if len(groups) <= _SCATTERS:
        return list(range(len(groups)))
    order = pd.Series([group.r for group in groups]).dropna().sort_values().index
    return sorted({order[0], order[len(order) // 2], order[-1]})


def _common_scale(groups: list[InGroup]) -> str:
    values = np.vstack([group.values for group in groups])
    columns = values[np.isfinite(values).all(axis=1)].T
    return "log" if all(style.axis_scale(own) == "log" for own in columns) else "linear"


def _draw_correlations(
    ax: Axes, groups: list[InGroup], colours: list[str], *, is_paired: bool
) -> None:
    """Draw each group's r and its replicates'. Lines join those of one replicate."""
    ax.axhline(0, color=style.OTHERS, lw=0.8)
    if is_paired:
        ax.plot([group.replicates for group in groups], color=style.OTHERS, lw=0.6)
    for at, (group, colour) in enumerate(zip(groups, colours, strict=True)):
        ax.scatter(np.full(len(group.replicates), at), group.replicates, 7, style.MUTED, zorder=4)
        ax.scatter(at, group.r, 60, colour, zorder=3)
    names = [style.shortened(group.name, 12) for group in groups] if len(groups) <= _NAMED else []
    ax.set_xticks(range(len(names)), names, rotation=90 * (len(names) > 2))
    list(map(literal, ax.get_xticklabels()))
    ax.set(xlim=(-0.5, len(groups) - 0.5), ylim=(-1.05, 1.05), yticks=[-1, 0, 1])
    ax.set_ylabel("r", fontsize=9)
    ax.tick_params(labelsize=8)
    ax.spines[["top", "right"]].set_visible(False)
