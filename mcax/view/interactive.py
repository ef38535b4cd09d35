"""`hvplot`: the MCA plot with a tooltip on every window."""

from functools import partial
from importlib import import_module
from typing import Any

import holoviews as hv
import numpy as np
import pandas as pd
import xarray as xr
from bokeh.models import HoverTool, NumeralTickFormatter
from matplotlib.colors import Colormap

from mcax.view import style
from mcax.view.model.triples import Triple, requested_triple
from mcax.view.static.triangle import beta_limits, layers, outline
from mcax.view.tooltips import CORNERS, TIE_LOOK, as_typed, palette, tooltips, window_columns

import_module("hvplot.xarray")  # Adds `.hvplot` to xarray, and loads bokeh into a notebook.


def hvplot(
    result: xr.Dataset,
    sort: Any,
    x: str | None = None,
    y: str | None = None,
    *,
    level: float | None = 0.05,
    cmap: str | Colormap = style.CMAP,
) -> hv.Overlay:
    """Return the MCA plot of one triple for a notebook. Hover gives r, p, n and the range.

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

    Returns
    -------
    holoviews.Overlay
        Restyle it with ``.opts``, and lay several out with ``+``.

    Examples
    --------
    >>> import mcax
    >>> plot = mcax.hvplot(mcax.correlate(mcax.simulate()), "Z", "X", "Y")
    >>> len(plot.Rectangles.I)
    400
    """
    style.check_level(level)
    colours = style.colour_map(cmap)
    triple, _ = requested_triple(result, sort, x, y)
    resolution = triple.result.attrs["resolution"]
    # White and grey boxes carry the tooltips, and the colours lie over them as one image.
    table = pd.DataFrame(window_columns(triple, level)).drop(columns="shown")
    ground = hv.Rectangles(table, CORNERS, list(table.columns.drop(CORNERS))).opts(
        fill_color="ground", line_alpha=0, tools=[HoverTool(tooltips=tooltips(triple.sort))]
    )
    edge = hv.Path([outline(resolution)]).opts(color=style.MUTED, line_width=0.7)
    ties = hv.Polygons([tie.corners for tie in triple.ties]).opts(**TIE_LOOK)
    return (ground * _image(triple, triple.cut_off(level), colours) * ties * edge).opts(
        xlim=(0, 1),
        ylim=beta_limits(resolution),
        xticks=list(style.ticks(triple.windows, triple.ruler).items()),
        yformatter=NumeralTickFormatter(format="0%"),
        frame_width=420,
        frame_height=380,
        show_legend=False,
        active_tools=[],
        hooks=[partial(_set_labels, triple)],
    )


def _image(triple: Triple, level: float | None, cmap: Colormap) -> hv.Image:
    limit = style.colour_limit(triple.windows["r"])
    step = 1 / triple.windows.attrs["resolution"]
    # An empty border, since an image of one row or column could not tell its boxes' size.
    padded = np.pad(np.clip(layers(triple, level)[0], -limit, limit), 1, constant_values=np.nan)
    alpha, beta = triple.windows["alpha"].values, triple.windows["beta"].values
    coordinates = {
        "alpha": np.r_[alpha[0] - step, alpha, alpha[-1] + step],
        "beta": np.r_[beta[0] - 2 * step, beta, beta[-1] + 2 * step],
    }
    return xr.DataArray(padded, coordinates, name="r").hvplot.image(
        x="alpha", y="beta", cmap=palette(cmap), clim=(-limit, limit), hover=False
    )


def _set_labels(triple: Triple, plot: Any, element: hv.Overlay) -> None:
    """Label the bokeh figure, except where the user has.

    This is a hook, since HoloViews' options would take {} and $$ in a name for markup.
    """
    figure = plot.state
    user_options = element.opts.get("plot", backend="bokeh").kwargs
    if "title" not in user_options:
        figure.title.text = as_typed("\n".join([triple.title, *triple.cautions()]))
        figure.title.text_font_size = "10pt"
    if "xlabel" not in user_options:
        figure.xaxis.axis_label = as_typed(style.sort_label(triple.sort, triple.ruler))
    if "ylabel" not in user_options:
        figure.yaxis.axis_label = style.SIZE_LABEL
    figure.xaxis[0].major_label_overrides = {
        tick: as_typed(text) if isinstance(text, str) else text
        for tick, text in figure.xaxis[0].major_label_overrides.items()
    }
    figure.axis.axis_label_text_font_style = "normal"
    for colour_bar in figure.right:
        statistic = as_typed(style.statistic(triple.result.attrs))
        colour_bar.update(title=statistic, title_text_font_style="normal", width=12)
