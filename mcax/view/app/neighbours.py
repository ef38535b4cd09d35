"""The app's networks: the chosen window's beside the rest's, around the chosen pair."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from bokeh import models
from matplotlib.colors import to_hex

from mcax.correlation.one_triple import sort_position
from mcax.correlation.pairs.coordinates import pairs_with
from mcax.correlation.subpopulations import Subpopulation, subpopulation
from mcax.errors import InputError
from mcax.view import style
from mcax.view.app.charts import chart_pane, new_chart
from mcax.view.model.marked_ranges import Gate
from mcax.view.model.network_layout import chord, circle, edge_widths, strongest
from mcax.view.model.triples import Triple

NODES = 10
_APART = 4.3  # Between the two circles' centres, in radii.
_EDGES = ("xs", "ys", "colour", "width", "pair", "r", "p")
_NODES = ("x", "y", "label", "align", "shift", "rise", "weight")


class Networks:
    """Two networks in one layout, in one bokeh figure whose data are replaced."""

    def __init__(self) -> None:
        # Ranges that follow the data keep the circles round; two unseen points set their reach.
        ranges = {"x_range": models.DataRange1d(), "y_range": models.DataRange1d()}
        chart = new_chart(match_aspect=True, min_border=0, **ranges)
        chart.scatter([-1.8, _APART + 1.8], [-1.3, 1.9], color=None)
        chart.axis.visible = False
        self._edges, self._nodes, self._titles = (
            models.ColumnDataSource({name: [] for name in names})
            for names in (_EDGES, _NODES, ("x", "text"))
        )
        edges = chart.multi_line(
            *_EDGES[:2], color="colour", line_width="width", source=self._edges
        )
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
        chart.text("x", 1.7, "text", source=self._titles, **words)
        tips = [(name, f"@{name}") for name in _EDGES[-3:]]
        chart.add_tools(
            models.HoverTool(renderers=[edges], tooltips=tips, limit=2, line_policy="interp")
        )
        self.layout = chart_pane("networks", chart)

    def show(self, triple: Triple, gate: Gate, level: float | None) -> None:
        """Draw the networks of a window and of the rest."""
        names, groups = around(triple, gate, level)
        if not triple.has_p:
            raise InputError("A network needs p-values, and this result's function gives none.")
        graphs = [strongest(group.correlations, group.level) for group in groups.values()]
        limit = style.colour_limit(pd.concat(graphs).r)
        edges, nodes, cmap = [], [], style.colour_map(style.CMAP)
        for index, graph in enumerate(graphs):
            spots = circle(len(names))
            shift, place = np.array([index * _APART, 0]), dict(zip(names, spots, strict=True))
            for x, y, r, p in graph[["x", "y", "r", "p"]].itertuples(index=False):
                line = (chord(place[x], place[y]) + shift).T
                look = to_hex(cmap(0.5 + r / limit / 2)), 1.3 * edge_widths(r, limit)
                said = f"{x} and {y}", f"{r:+.2f}", style.probability(p).removeprefix("= ")
                edges.append((*line, *look, *said))
            for name, (across, up) in zip(names, spots.round(2), strict=True):
                align = "center" if across == 0 else "left" if across > 0 else "right"
                weight = "bold" if name in (triple.x, triple.y) else "normal"
                label = style.shortened(name, 11)
                nodes.append((*place[name] + shift, label, align, 7 * across, -11 * up, weight))
        titles = [
            (index * _APART, f"{title}, n = {len(group):,}")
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
    result = result.isel(pair=pairs_with(result, names, both=True))
    sides = {"this window": False}
    if gate.mask.sum() < triple.values["sort"].count():
        sides["the rest"] = True
    options: dict[str, Any] = {"level": level or 1.0, "by": "value"}
    return names, {
        title: subpopulation(
            result, triple.sort, *_ends(triple, gate), complement=outside, **options
        )
        for title, outside in sides.items()
    }


def _nearest(result: xr.Dataset, triple: Triple, gate: Gate) -> list[str]:
    """Return x, y and the variables most correlated with either in the window."""
    pair = [triple.x, triple.y]
    touching = result.isel(pair=pairs_with(result, pair, both=False))
    found = subpopulation(touching, triple.sort, *_ends(triple, gate), by="value").correlations
    closest = found.iloc[np.argsort(-found.r.abs().to_numpy(), kind="stable")]
    names = list(dict.fromkeys([*pair, *closest[["x", "y"]].to_numpy().ravel()]))[:NODES]
    others = sorted(names[2:], key=str.casefold)
    # Opposite each other, so that their edge crosses the middle.
    return [triple.x, *others[: len(others) // 2], triple.y, *others[len(others) // 2 :]]


def _ends(triple: Triple, gate: Gate) -> tuple[float, float]:
    along = triple.values["sort"][gate.mask]
    return along.min(), along.max()
