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
from mcax.view.model.triples import Triple, asked_for
from mcax.view.static.triangle import height, layers, outline
from mcax.view.tooltips import CORNERS, VEIL, as_typed, cells, palette, tooltips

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
    colours, (triple, _) = style.colour_map(cmap), asked_for(result, sort, x, y)
    windows, resolution = triple.windows, triple.result.attrs["resolution"]
    table = pd.DataFrame(cells(triple, level)).drop(columns="shown")
    ground = hv.Rectangles(table, CORNERS, list(table.columns.drop(CORNERS))).opts(
        fill_color="ground", line_alpha=0, tools=[HoverTool(tooltips=tooltips(triple.sort))]
    )
    image = _image(windows, level if triple.has_p else None, colours)
    edge = hv.Path([outline(resolution)]).opts(color=style.MUTED, line_width=0.7)
    ties = hv.Polygons([tie.corners for tie in triple.ties]).opts(**VEIL)
    return (ground * image * ties * edge).opts(
        xlim=(0, 1),
        ylim=height(resolution),
        xticks=list(style.ticks(windows, triple.ruler).items()),
        yformatter=NumeralTickFormatter(format="0%"),
        frame_width=420,
        frame_height=380,
        show_legend=False,
        active_tools=[],
        hooks=[partial(_write, triple)],
    )


def _image(windows: xr.Dataset, level: float | None, cmap: Colormap) -> hv.Image:
    limit, step = style.colour_limit(windows["r"]), 1 / windows.attrs["resolution"]
    # An empty border, since an image of one row or column could not tell its cells' size.
    padded = np.pad(np.clip(layers(windows, level)[0], -limit, limit), 1, constant_values=np.nan)
    alpha, beta = windows["alpha"].values, windows["beta"].values
    coordinates = {
        "alpha": np.r_[alpha[0] - step, alpha, alpha[-1] + step],
        "beta": np.r_[beta[0] - 2 * step, beta, beta[-1] + 2 * step],
    }
    return xr.DataArray(padded, coordinates, name="r").hvplot.image(
        x="alpha", y="beta", cmap=palette(cmap), clim=(-limit, limit), hover=False
    )


def _write(triple: Triple, plot: Any, element: hv.Overlay) -> None:
    """Set the plot's words as typed, unless the user set others. Options would read {} and $$."""
    figure, own = plot.state, element.opts.get("plot", backend="bokeh").kwargs
    if "title" not in own:
        figure.title.text = as_typed("\n".join([triple.title, *triple.cautions()]))
        figure.title.text_font_size = "10pt"
    if "xlabel" not in own:
        figure.xaxis.axis_label = as_typed(style.across(triple.sort, triple.ruler))
    axis = figure.xaxis[0]
    axis.major_label_overrides = {
        at: as_typed(text) if isinstance(text, str) else text
        for at, text in axis.major_label_overrides.items()
    }
    if "ylabel" not in own:
        figure.yaxis.axis_label = style.FRACTION
    figure.axis.axis_label_text_font_style = "normal"
    for bar in figure.right:
        statistic = as_typed(style.statistic(triple.result.attrs))
        bar.update(title=statistic, title_text_font_style="normal", width=12)
