"""What the app and `hvplot` share: an MCA plot's windows and their tooltips, for bokeh."""

from typing import Any

import numpy as np
from bokeh.models import PlainText
from matplotlib.colors import Colormap, to_hex

from mcax.kernels.windows import grid_of
from mcax.view import style
from mcax.view.model.triples import Triple
from mcax.view.static.triangle import layers

CORNERS = ["left", "bottom", "right", "top"]
TIE_LOOK: dict[str, Any] = {"fill_color": "white", "fill_alpha": 0.7, "line_color": style.MUTED}


def window_columns(triple: Triple, level: float | None) -> dict[str, Any]:
    """Return a bokeh data source's columns, with a row for each window.

    ``shown`` is the r to colour by. Where it is NaN, the white or grey of ``ground`` shows.
    """
    grid = grid_of(triple.windows.attrs["resolution"])
    step = 1 / grid.resolution
    lower, upper = grid.low * step, grid.high * step
    # `grid.cell` picks the windows out of the (alpha, beta) square.
    r, p, n, least, most = (
        triple.windows[name].values.flat[grid.cell] for name in ("r", "p", "n", "lower", "upper")
    )
    shown, undefined = (layer.flat[grid.cell] for layer in layers(triple, triple.cut_off(level)))
    limit = style.colour_limit(r)
    return {
        "left": (lower + upper - step) / 2,
        "bottom": upper - lower - step,
        "right": (lower + upper + step) / 2,
        "top": upper - lower + step,
        "shown": np.clip(shown, -limit, limit),
        "ground": np.where(undefined, style.UNDEFINED, style.INSIGNIFICANT).tolist(),
        "r": ["undefined" if np.isnan(value) else f"{value:+.3f}" for value in r],
        "p": [style.bare_probability(value) for value in p],
        "n": [f"{value:,}" for value in n],
        "quantiles": list(map(style.quantile_range, lower, upper)),
        "range": triple.ruler.ranges(least, most),
    }


def tooltips(sort: str) -> list[tuple[str, str]]:
    """Return bokeh's tooltips for `window_columns`. The name is a label, and never a template.

    >>> tooltips("@x{0}")[-1]
    ('@x{0}', '@range')
    """
    return [("r", "@r"), ("p", "@p"), ("n", "@n"), ("quantiles", "@quantiles"), (sort, "@range")]


def as_typed(text: str) -> str | PlainText:
    """Return a label that bokeh will not take for mathematics.

    >>> as_typed("Nanog"), as_typed("$$x$$").text
    ('Nanog', '$$x$$')
    """
    # Only where needed: each new model makes bokeh walk the whole document.
    return PlainText(text=text) if "$" in text or "\\" in text else text


def palette(cmap: Colormap) -> list[str]:
    """Return a colour map as bokeh takes it."""
    return [to_hex(colour) for colour in cmap(np.linspace(0, 1, 256))]
