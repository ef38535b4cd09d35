"""The app's networks: the chosen window's beside the rest's, around the chosen pair."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from bokeh import models
from matplotlib.colors import to_hex

from mcax.analysis.selection import sort_position
from mcax.analysis.subpopulations import Subpopulation, subpopulation
from mcax.kernels import Array
from mcax.view import style
from mcax.view.app.charts import LOWER, chart_pane, new_chart
from mcax.view.model.gates import Gate
from mcax.view.model.triples import Triple
from mcax.view.static.networks import circle, edge_widths

NODES = 10
_APART = 4.3  # Between the two circles' centres, in radii.
_EDGES = ("x0", "y0", "x1", "y1", "colour", "width", "pair", "r", "p")
_NODES = ("x", "y", "label", "align", "shift", "rise", "weight")


class Networks:
    """Two networks in one layout, in one bokeh figure whose data are replaced."""

    def __init__(self) -> None:
        # Fixed in size, so that the circles stay round.
        chart = new_chart(LOWER, x_range=(-2.1, _APART + 2.1), y_range=(-1.65, 2.55), min_border=0)
        chart.update(sizing_mode="fixed", width=480)
        chart.axis.visible = False
        self._edges, self._nodes, self._titles = (
            models.ColumnDataSource({name: [] for name in names})
            for names in (_EDGES, _NODES, ("x", "text"))
        )
        edges = chart.segment(*_EDGES[:4], color="colour", line_width="width", source=self._edges)
        chart.scatter("x", "y", size=6, color=style.INK, source=self._nodes)
        words = {"text_color": style.INK, "text_baseline": "middle"}
        chart.text(
            *_NODES[:3],
            text_align="align",
            x_offset="shift",
            y_offset="rise",
            text_font_style="weight",
            text_font_size="11px",
            source=self._nodes,
            **words,
        )
        words |= {"text_align": "center", "text_font_size": "12px"}
        chart.text("x", 2.0, "text", source=self._titles, **words)
        tips = [(name, f"@{name}") for name in _EDGES[-3:]]
        chart.add_tools(
            models.HoverTool(renderers=[edges], tooltips=tips, limit=2, line_policy="interp")
        )
        self.layout = chart_pane("networks", chart)

    def show(self, triple: Triple, gate: Gate, level: float | None) -> None:
        """Draw the networks of a window and of the rest."""
        names, groups = around(triple, gate, level)
        graphs = [group.network for group in groups.values()]
        limit = style.colour_limit([r for graph in graphs for *_, r in graph.edges(data="r")])
        edges, nodes, cmap = [], [], style.colour_map(style.CMAP)
        for index, graph in enumerate(graphs):
            spots = circle(len(names))
            place = dict(zip(names, spots + np.array([index * _APART, 0]), strict=True))
            for x, y, found in sorted(graph.edges(data=True), key=lambda edge: abs(edge[2]["r"])):
                r, p = found["r"], style.probability(found["p"]).removeprefix("= ")
                look = to_hex(cmap(0.5 + r / limit / 2)), edge_widths(r, limit, len(names))
                edges.append((*place[x], *place[y], *look, f"{x} and {y}", f"{r:+.2f}", p))
            for name, (across, up) in zip(names, spots.round(2), strict=True):
                align = "center" if across == 0 else "left" if across > 0 else "right"
                weight = "bold" if name in (triple.x, triple.y) else "normal"
                label = style.shortened(name, 11)
                nodes.append((*place[name], label, align, 7 * across, -11 * up, weight))
        cut = "every edge" if level is None else f"edges at p < {level:g}"
        titles = [
            (index * _APART, f"{title}\nn = {len(group):,}, {cut}")
            for index, (title, group) in enumerate(groups.items())
        ]
        for source, rows in ((self._edges, edges), (self._nodes, nodes), (self._titles, titles)):
            source.data = {
                str(name): [row[at] for row in rows] for at, name in enumerate(source.data)
            }


def around(
    triple: Triple, gate: Gate, level: float | None
) -> tuple[list[str], dict[str, Subpopulation]]:
    """Return the variables nearest to the pair, and the window and the rest among their pairs."""
    sort = sort_position(triple.result, triple.sort)
    result = triple.result.isel(sort=slice(sort, sort + 1))
    names = _nearest(result, triple, gate)
    result = result.isel(pair=np.flatnonzero(_among(result, names).all(axis=0)))
    sides = {"this window": False}
    if gate.mask.sum() < triple.values["sort"].count():
        sides["the rest"] = True
    options: dict[str, Any] = {"level": level or 1.0}
    return names, {
        title: subpopulation(result, triple.sort, *gate.quantiles[0], complement=outside, **options)
        for title, outside in sides.items()
    }


def _nearest(result: xr.Dataset, triple: Triple, gate: Gate) -> list[str]:
    """Return x, y and the variables most correlated with either in the window."""
    pair = [triple.x, triple.y]
    touching = result.isel(pair=np.flatnonzero(_among(result, pair).any(axis=0)))
    found = subpopulation(touching, triple.sort, *gate.quantiles[0]).correlations
    strongest = found.iloc[np.argsort(-found.r.abs().to_numpy(), kind="stable")]
    names = list(dict.fromkeys([*pair, *strongest[["x", "y"]].to_numpy().ravel()]))[:NODES]
    others = sorted(names[2:], key=str.casefold)
    # Opposite each other, so that their edge crosses the middle.
    return [triple.x, *others[: len(others) // 2], triple.y, *others[len(others) // 2 :]]


def _among(result: xr.Dataset, names: list[str]) -> Array:
    """Return, as (2, pair), whether each pair's x and y are among some names."""
    return np.array([pd.Index(result.variables[v].values, dtype=object).isin(names) for v in "xy"])
