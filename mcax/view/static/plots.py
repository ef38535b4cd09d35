"""`plot`: the paper's MCA plot, beside the scatter of its pair."""

import textwrap
from collections.abc import Sequence
from typing import Any

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import Colormap
from matplotlib.figure import Figure

from mcax.correlation.rows import range_in
from mcax.errors import unknown_name
from mcax.limits import check_integer
from mcax.view import style
from mcax.view.model.annotations import Annotations, Labelling
from mcax.view.model.marked_ranges import MarkedRange, compartment_ranges, default_ranges
from mcax.view.model.triples import Triple, requested_triple
from mcax.view.static.figures import LINE_HEIGHT, given_axes, legend, literal, new_figure
from mcax.view.static.scatter import draw_scatter, label_keys
from mcax.view.static.triangle import draw_labelled_triangle

# In inches: the two plots without their title and legend, and the room for a key of labels.
_WIDTH, _HEIGHT, _KEY_WIDTH = 8.0, 3.7, 1.5


def plot(
    result: xr.Dataset,
    sort: Any,
    x: str | None = None,
    y: str | None = None,
    *,
    level: float | None = 0.05,
    cmap: str | Colormap = style.CMAP,
    compartments: Any = None,
    scale: str = "auto",
    ax: Axes | Sequence[Axes] | None = None,
    seed: int = 0,
    color: Any = None,
) -> Figure:
    """Draw the MCA plot of one triple, and beside it the scatter of x and y.

    Both mark the range that its scores name, and the rest. A triple without a clear one has the
    most significant window of each sign marked, and any outlier that alone makes it significant.

    Parameters
    ----------
    result
        From `correlate` or `open_archive`.
    sort, x, y
        The sorting variable and the pair, in either order. Or, as `sort`, a row of any table of
        triples, such as ``scores.iloc[0]``.
    level
        Windows whose p-value is not below it are white. None colours them all.
    cmap
        A matplotlib colour map. It spans -1 to 1, or more if a function's values do.
    compartments
        What to mark in place of those: a list of quantile ranges such as ``(0, 0.3)``
        and of `subpopulation` results, or a dict that names them. An empty list marks nothing.
    scale
        The scatter's axes: ``"linear"``, ``"log"``, or ``"auto"`` for log where values have a long
        tail. An axis with a value at or below zero stays linear. Correlations are not affected.
    ax
        An Axes for the MCA plot alone, or two for the MCA plot and the scatter.
    seed
        Chooses the 20,000 observations that the scatter draws, if there are more, and the jitter.
    color
        A label column to colour the scatter by, or a label for each observation, such as
        ``gating.labels``. Marked windows then differ by their points' shapes.

    Returns
    -------
    matplotlib.figure.Figure
        It needs no display, and shows itself in a notebook. Save it with its own ``savefig``.
        ``plt.savefig`` would write an empty picture, unless `ax` is one of pyplot's.

    Examples
    --------
    >>> import mcax
    >>> figure = mcax.plot(mcax.correlate(mcax.simulate()), "Z", "X", "Y")
    >>> figure.axes[0].get_xlabel()
    'median Z in the window (quantile)'
    """
    style.check_level(level)
    check_integer("seed", seed, 0)
    if scale not in style.SCALES:
        raise unknown_name(scale, style.SCALES, "scale")
    colours = style.colour_map(cmap)
    triple, row = requested_triple(result, sort, x, y)
    if compartments is None:
        ranges = default_ranges(triple, level, range_in(row) if row else None)
    else:
        ranges = compartment_ranges(triple, compartments)
    labels = None if color is None else Annotations(triple.result).labelling(color)
    return triple_figure(triple, ranges, level, colours, scale, ax, seed, labels)


def triple_figure(
    triple: Triple,
    ranges: Sequence[MarkedRange],
    level: float | None,
    cmap: str | Colormap = style.CMAP,
    scale: str = "auto",
    ax: Any = None,
    seed: int = 0,
    labels: Labelling | None = None,
    *,
    titled: bool = True,
) -> Figure:
    """Draw a triple with some ranges marked, in a new figure or on the user's Axes."""
    if ax is not None:
        figure, axes = given_axes(ax, (1, 2), "one matplotlib Axes, or two")
        notes = textwrap.wrap(" ".join(triple.cautions()), 50)
        literal(axes[0].set_title("\n".join([triple.title, *notes]), fontsize=9))
    else:
        notes = textwrap.wrap(" ".join([triple.test_sentences(), *triple.cautions()]).strip(), 105)
        lines = [*textwrap.wrap(triple.title, 90, break_on_hyphens=False), *notes] if titled else []
        width = _WIDTH + _KEY_WIDTH if labels else _WIDTH
        figure = new_figure(width, _HEIGHT + LINE_HEIGHT * (len(ranges) + len(lines)))
        axes = list(figure.subplots(1, 2, width_ratios=(1.15, 1), gridspec_kw={"wspace": 0.05}))
        if titled:
            literal(figure.suptitle("\n".join(lines), fontsize=10))
    draw_labelled_triangle(axes[0], triple, ranges, triple.cut_off(level), cmap)
    if len(axes) == 1:
        return figure

    entries = draw_scatter(axes[1], triple, ranges, triple.points(scale, seed), labels)
    if labels:
        beside = {"loc": "upper left", "bbox_to_anchor": (1, 1), "handletextpad": 0.1}
        key = legend(axes[1], label_keys(labels), title=style.shortened(labels.title, 22), **beside)
        literal(key.get_title()).set_fontsize(8)
        if ax is not None and entries:
            axes[1].add_artist(key)  # Or the next legend would replace it.
    if entries and ax is None:  # Across the whole figure, so that long names squeeze no plot.
        legend(figure, entries, loc="outside lower right", handletextpad=0.1)
    elif entries:
        wrapped = [(handle, textwrap.fill(text, 64)) for handle, text in entries]
        legend(axes[1], wrapped, loc="upper center", bbox_to_anchor=(0.5, -0.17))
    return figure
