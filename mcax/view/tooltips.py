"""The windows of an interactive MCA plot as a table: corners, colours and what hover says."""

from typing import Any

import numpy as np
from bokeh.models import PlainText
from matplotlib.colors import Colormap, to_hex

from mcax.kernels.windows import grid_of
from mcax.view import style
from mcax.view.model.triples import Triple
from mcax.view.static.triangle import layers

CORNERS = ["left", "bottom", "right", "top"]
VEIL: dict[str, Any] = {"fill_color": "white", "fill_alpha": 0.7, "line_color": style.MUTED}
"""The look of a tie's triangle."""


def cells(triple: Triple, level: float | None) -> dict[str, Any]:
    """Return columns with a row for each window. ``shown`` is r, or NaN to let ``ground`` show."""
    windows = triple.windows
    grid = grid_of(windows.attrs["resolution"])
    step = 1 / grid.resolution
    lower, upper = grid.low * step, grid.high * step
    arrays = [windows[name].values for name in ("r", "p", "n", "lower", "upper")]
    r, p, n, least, most, shown, undefined = (
        array.ravel()[grid.cell]
        for array in (*arrays, *layers(windows, level if triple.has_p else None))
    )
    limit = style.colour_limit(r)
    return {
        "left": (lower + upper - step) / 2,
        "bottom": upper - lower - step,
        "right": (lower + upper + step) / 2,
        "top": upper - lower + step,
        "shown": np.clip(shown, -limit, limit),
        "ground": np.where(undefined, style.UNDEFINED, style.INSIGNIFICANT).tolist(),
        "r": ["undefined" if np.isnan(value) else f"{value:+.3f}" for value in r],
        "p": ["none" if np.isnan(v) else style.probability(v).removeprefix("= ") for v in p],
        "n": [f"{value:,}" for value in n],
        "quantiles": list(map(style.share, lower, upper)),
        "range": triple.ruler.ranges(least, most),
    }


def tooltips(sort: str) -> list[tuple[str, str]]:
    """Return bokeh's tooltips for `cells`. The name is a label, which is never a template.

    >>> tooltips("@x{0}")[-1]
    ('@x{0}', '@range')
    """
    return [*((name, f"@{name}") for name in ("r", "p", "n", "quantiles")), (sort, "@range")]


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
