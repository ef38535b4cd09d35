"""The app's networks: the chosen window's beside the rest's, around the chosen pair."""

from functools import partial

import numpy as np
import pandas as pd
from bokeh import models
from matplotlib.colors import to_hex

from mcax.correlation.one_triple import sort_position
from mcax.correlation.pairs.coordinates import pairs_with
from mcax.correlation.subpopulations import Subpopulation, subpopulation
from mcax.errors import InputError
from mcax.view import style
from mcax.view.app.charts import chart_pane, empty_source, new_chart
from mcax.view.model.marked_ranges import MarkedRange, value_range
from mcax.view.model.network_layout import chord, circle, edge_widths, strongest_edges
from mcax.view.model.triples import Triple

MOST_NODES = 10  # More names than this would overlap in the pane.
_SPACING = 4.3  # Between the two circles' centres, in radii.
# The columns of the three data sources.
_EDGES = ("xs", "ys", "colour", "width", "pair", "r", "p")
_NODES = ("x", "y", "label", "align", "shift", "rise", "weight")
_TITLES = ("x", "text")


class Networks:
    """Two networks in one layout, in one bokeh figure whose data are replaced."""

    def __init__(self) -> None:
        # Ranges that follow the data keep the circles round; two unseen points set their reach.
        ranges = {"x_range": models.DataRange1d(), "y_range": models.DataRange1d()}
        chart = new_chart(match_aspect=True, min_border=0, **ranges)
        chart.scatter([-1.8, _SPACING + 1.8], [-1.3, 1.9], color=None)
        chart.axis.visible = False
        self._edges, self._nodes, self._titles = map(empty_source, (_EDGES, _NODES, _TITLES))
        edges = chart.multi_line("xs", "ys", color="colour", line_width="width", source=self._edges)
        chart.scatter("x", "y", size=6, color=style.INK, source=self._nodes)
        ink = {"text_color": style.INK, "text_baseline": "middle"}
        placing = {"text_align": "align", "x_offset": "shift", "y_offset": "rise"}
        font = {"text_font_style": "weight", "text_font_size": "11px"}
        chart.text("x", "y", "label", source=self._nodes, **ink, **placing, **font)
        font = {"text_align": "center", "text_font_size": "12px"}
        chart.text("x", 1.7, "text", source=self._titles, **ink, **font)
        tips = [("pair", "@pair"), ("r", "@r"), ("p", "@p")]
        hover = models.HoverTool(renderers=[edges], tooltips=tips, limit=2, line_policy="interp")
        chart.add_tools(hover)
        self.layout = chart_pane("networks", chart)

    def show(self, triple: Triple, marked: MarkedRange, level: float | None) -> None:
        """Draw the networks of a marked range and of the rest."""
        names, groups = _neighbourhood(triple, marked, level)
        if not triple.has_p:
            raise InputError("A network needs p-values, and this result's function gives none.")
        networks = [strongest_edges(group.correlations, group.level) for group in groups.values()]
        limit = style.colour_limit(pd.concat(networks).r)
        cmap = style.colour_map(style.CMAP)
        point_of = dict(zip(names, circle(len(names)), strict=True))
        edges, nodes, titles = [], [], []
        for index, (title, group) in enumerate(groups.items()):
            centre = np.array([index * _SPACING, 0])
            titles.append((centre[0], f"{title}, n = {len(group):,}"))
            for x, y, r, p in networks[index][["x", "y", "r", "p"]].itertuples(index=False):
                xs, ys = (chord(point_of[x], point_of[y]) + centre).T
                colour = to_hex(cmap(0.5 + r / limit / 2))
                tips = f"{x} and {y}", f"{r:+.2f}", style.bare_probability(p)
                edges.append((xs, ys, colour, 1.3 * edge_widths(r, limit), *tips))
            for name, point in point_of.items():
                # Each name is moved outward from its dot, by some pixels.
                across, up = point.round(2)
                align = {-1: "right", 0: "center", 1: "left"}[np.sign(across)]
                weight = "bold" if name in (triple.x, triple.y) else "normal"
                label = style.shortened(name, 11)
                nodes.append((*(point + centre), label, align, 7 * across, -11 * up, weight))
        for source, rows in ((self._edges, edges), (self._nodes, nodes), (self._titles, titles)):
            source.data = {
                str(name): [row[i] for row in rows] for i, name in enumerate(source.data)
            }


def _neighbourhood(
    triple: Triple, marked: MarkedRange, level: float | None
) -> tuple[list[str], dict[str, Subpopulation]]:
    """Return the variables to draw, in order, and the range and the rest with only their pairs."""
    position = sort_position(triple.result, triple.sort)
    result = triple.result.isel(sort=slice(position, position + 1))
    ends = value_range(triple, marked.mask)

    # 1. Find the variables most correlated with x or y in the range.
    with_x_or_y = result.isel(pair=pairs_with(result, [triple.x, triple.y], both=False))
    pairs = subpopulation(with_x_or_y, triple.sort, *ends, by="value").correlations
    strongest = pairs[["x", "y"]].to_numpy()[np.argsort(-pairs.r.abs().to_numpy(), kind="stable")]
    nearest = list(dict.fromkeys([triple.x, triple.y, *strongest.ravel()]))[:MOST_NODES]
    # x and y stand opposite each other, so that their edge crosses the middle.
    others = sorted(nearest[2:], key=str.casefold)
    names = [triple.x, *others[: len(others) // 2], triple.y, *others[len(others) // 2 :]]

    # 2. Correlate them all, inside the range and outside it.
    result = result.isel(pair=pairs_with(result, names, both=True))
    side = partial(subpopulation, result, triple.sort, *ends, level=level or 1.0, by="value")
    groups = {"this window": side()}
    if marked.mask.sum() < triple.values["sort"].count():
        groups["the rest"] = side(complement=True)
    return names, groups
