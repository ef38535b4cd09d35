"""The app's MCA plot, scatter and histogram.

Each is one bokeh figure whose data are replaced, which is ten times quicker than drawing anew.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import panel as pn
from bokeh import models
from bokeh.models.annotations.geometry import Span
from bokeh.models.annotations.labels import Label
from bokeh.models.annotations.legends import ColorBar
from bokeh.plotting import figure

from mcax.kernels import Array
from mcax.view import style
from mcax.view.model.labellings import Labelling, Map
from mcax.view.model.marked_ranges import Gate
from mcax.view.model.points import Points, opacity, points_of
from mcax.view.model.triples import Triple
from mcax.view.static.triangle import height, outline
from mcax.view.tooltips import CORNERS, VEIL, as_typed, cells, palette, tooltips

MOST_POINTS, _BINS = 10_000, 50
STRETCH: dict[str, Any] = {"sizing_mode": "stretch_both"}


def new_chart(**options: Any) -> Any:
    """Return an empty figure that fills its pane, with ranges that are set by hand."""
    defaults: Any = {"tools": "", "toolbar_location": None, "x_range": (1, 2), "y_range": (1, 2)}
    chart: Any = figure(min_height=120, min_width=120, **{**STRETCH, **defaults, **options})
    chart.grid.visible = False
    chart.toolbar.logo = chart.outline_line_color = chart.axis.minor_tick_line_color = None
    chart.axis.axis_label_text_font_style = "normal"
    chart.axis.axis_label_text_font_size = "12px"
    return chart


def chart_pane(css_class: str, chart: Any = None, **options: Any) -> pn.Column:
    """Return the place of a figure on the page."""
    look: dict[str, Any] = STRETCH | {"margin": (0, 3)}
    return pn.Column(pn.pane.Bokeh(chart, **look), css_classes=[css_class], **look | options)


class TriangleChart:
    """The MCA plot. A click calls ``tap(alpha, beta)``."""

    def __init__(self, attrs: Any, tap: Callable[[float, float], None]) -> None:
        resolution = attrs["resolution"]
        chart = new_chart(x_range=(0, 1), y_range=height(resolution))
        self._cells = models.ColumnDataSource({name: [] for name in [*CORNERS, "ground", "shown"]})
        self._scale = models.LinearColorMapper(
            palette=palette(style.colour_map(style.CMAP)), low=-1, high=1, nan_color="#00000000"
        )
        quads = {name: name for name in CORNERS} | {"source": self._cells}
        ground = chart.quad(color="ground", **quads)
        chart.quad(color={"field": "shown", "transform": self._scale}, **quads)
        self._ties = chart.patches(
            [], [], hatch_pattern="/", hatch_color=style.MUTED, **VEIL
        ).data_source
        chart.line(*outline(resolution), color=style.MUTED, line_width=0.7)
        self._legs = chart.line([], [], color=style.INK, line_dash="dashed").data_source
        look = {"size": 11, "fill_color": style.COMPARTMENTS[0], "line_color": style.INK}
        self._apex = chart.scatter([], [], **look).data_source
        self._hover = models.HoverTool(renderers=[ground], limit=1)
        chart.add_tools(self._hover)
        title = as_typed(style.statistic(attrs))
        bar = ColorBar(color_mapper=self._scale, width=10, padding=4, title=title)
        bar.update(title_text_font_style="normal", title_text_font_size="12px")
        chart.add_layout(bar, "right")
        chart.xaxis.ticker = models.FixedTicker()
        chart.yaxis.formatter = models.NumeralTickFormatter(format="0%")
        chart.yaxis.axis_label = style.FRACTION
        corner: Any = {"y": 1.02, "text_baseline": "top", "text_font_size": "11px"}
        self._key = Label(x=0.02, **corner)
        chart.add_layout(self._key)
        self._hint = Label(x=0.98, text_align="right", **corner)
        chart.add_layout(self._hint)
        chart.on_event("tap", lambda event: tap(event.x, event.y))
        self._chart, self.layout = chart, chart_pane("mca", chart)

    def show(self, triple: Triple, level: float | None) -> None:
        """Draw a triple's windows."""
        ticks, limit = (
            style.ticks(triple.windows, triple.ruler),
            style.colour_limit(triple.windows["r"]),
        )
        self._cells.data = table = cells(triple, level)
        blanks = [f"white: p≥{level:g}"] if level is not None and triple.has_p else []
        self._key.text = "\n".join(
            blanks + ["grey: undefined"] * (style.UNDEFINED in table["ground"])
        )
        self._hint.text = "click a window" + "\nhatched: a tie" * bool(triple.ties)
        self._ties.data = {
            name: [tie.corners[at] for tie in triple.ties] for at, name in enumerate(("xs", "ys"))
        }
        self._scale.update(low=-limit, high=limit)
        self._hover.tooltips = tooltips(triple.sort)
        axis = self._chart.xaxis[0]
        axis.ticker.ticks = list(ticks)
        axis.major_label_overrides = {at: as_typed(text) for at, text in ticks.items()}
        axis.axis_label = as_typed(style.across(triple.sort, triple.ruler))

    def mark(self, gate: Gate) -> None:
        """Mark the chosen window."""
        ((lower, upper),) = gate.quantiles
        centre, width = (lower + upper) / 2, upper - lower
        self._legs.data = {"x": [lower, centre, upper], "y": [0, width, 0]}
        self._apex.data = {"x": [centre], "y": [width]}


class Scatter:
    """Any scatter, with some observations picked out, in one colour or by their labels."""

    def __init__(self, css_class: str) -> None:
        self.layout = chart_pane(css_class)
        self._scales: list[str] = []

    def show(
        self,
        points: Points,
        names: list[str],
        inside: Array,
        labels: Labelling | None,
        hover: pd.DataFrame,
        ringed: int | None = None,
    ) -> None:
        """Draw points. `inside`, `labels` and `hover` have a row for each of their table's."""
        if points.scales != self._scales:  # Bokeh cannot change an axis's scale in place.
            self._build(points.scales)
        points = points.shuffled() if labels else points
        chosen = inside[points.rows]
        parts = ~chosen, chosen, points.rows == ringed
        for renderer, part in zip(self._chart.renderers, parts, strict=True):
            rows = points.rows[part]
            said = {
                f"tip{at}": own.to_numpy() for at, (_, own) in enumerate(hover.iloc[rows].items())
            }
            renderer.data_source.data = said | {
                "x": points.x[part],
                "y": points.y[part],
                "code": labels.codes[rows] if labels else np.zeros(len(rows), int),
                "label": list(map(str, hover.index[rows])),
            }
        palettes = [labels.colours] * 2 if labels else [[style.OTHERS], [style.COMPARTMENTS[0]]]
        opacities = opacity(parts[0].sum()) / (5 if labels else 1), opacity(chosen.sum())
        for renderer, colours, alpha in zip(
            self._chart.renderers, palettes, opacities, strict=False
        ):
            renderer.glyph.update(size=1.5 * points.size, fill_alpha=alpha)
            renderer.glyph.fill_color.transform.update(
                palette=colours, low=-0.5, high=len(colours) - 0.5
            )
        tips = [(str(name), f"@tip{at}") for at, name in enumerate(hover.columns)]
        self._chart.hover[0].tooltips = [("observation", "@label"), *tips]
        for axis, name, scale in zip("xy", names, points.scales, strict=True):
            getattr(self._chart, f"{axis}axis").axis_label = as_typed(name)
            _fit(getattr(self._chart, f"{axis}_range"), getattr(points, axis), scale)
        self._chart.title.text = points.note

    def show_map(
        self, places: Map, inside: Array, labels: Labelling | None, index: pd.Index
    ) -> None:
        """Draw every observation of a run on a map."""
        points = points_of(
            places.values, "auto" if places.has_units else "linear", most=MOST_POINTS
        )
        said = {labels.title: np.array(labels.names, object)[labels.codes]} if labels else {}
        self.show(points, places.names, inside, labels, pd.DataFrame(said, index, dtype=object))
        self._chart.axis.major_tick_line_color = "black" if places.has_units else None
        self._chart.axis.major_label_text_font_size = "11px" if places.has_units else "0px"
        self._cut.update(visible=places.cut is not None, location=places.cut or 0.0)

    def _build(self, scales: list[str]) -> None:
        tools = {"tools": "box_zoom,reset", "toolbar_location": "right", "title": ""}
        chart = new_chart(x_axis_type=scales[0], y_axis_type=scales[1], toolbar_inner=True, **tools)
        chart.toolbar.autohide = True
        chart.title.update(text_font_style="normal", text_font_size="11px", text_color=style.MUTED)
        for _ in range(2):
            colours = {
                "field": "code",
                "transform": models.LinearColorMapper(palette=[style.OTHERS]),
            }
            empty = models.ColumnDataSource({name: [] for name in ("x", "y", "code")})
            chart.scatter("x", "y", fill_color=colours, line_color=None, source=empty)
        chart.scatter([], [], size=16, fill_color=None, line_color=style.INK, line_width=1.5)
        chart.add_tools(models.HoverTool(limit=1, visible=False))
        self._cut = Span(dimension="height", location=0, line_dash="dashed", visible=False)
        chart.add_layout(self._cut)
        self._chart, self._scales, self.layout.objects[0].object = chart, scales, chart


class Histogram:
    """The sorting variable's values, with the gate's ends and its share in colour."""

    def __init__(self) -> None:
        self.layout = chart_pane("histogram")
        self._scale = ""

    def show(self, triple: Triple, gate: Gate, wanted: str) -> None:
        """Draw every value of a triple's sorting variable."""
        along = triple.values["sort"].to_numpy()
        known, inside = along[~np.isnan(along)], along[gate.mask]
        if (scale := style.axis_scale(known, wanted)) != self._scale:
            self._build(scale)
        to, back = (np.log, np.exp) if scale == "log" else (np.positive, np.positive)
        counts, edges = np.histogram(to(known), _BINS)
        gated = np.histogram(to(inside), _BINS, (edges[0], edges[-1]))[0]
        edges = back(edges)
        self._bars.data = {"left": edges[:-1], "right": edges[1:], "all": counts, "gated": gated}
        self._ends.data = {"x": [inside.min(), inside.max()] if len(inside) else []}
        _fit(self._chart.x_range, edges, scale)
        self._chart.y_range.update(start=0, end=1.05 * max(int(counts.max()), 1))
        axis, ruler = self._chart.xaxis[0], triple.ruler
        axis.major_label_overrides = {at: as_typed(name) for at, name in ruler.names.items()}
        axis.ticker.min_interval = 1 if ruler.names else 0
        unit = style.across(triple.sort, ruler) if ruler.within else style.shortened(triple.sort)
        axis.axis_label = as_typed(unit)

    def _build(self, scale: str) -> None:
        chart = new_chart(x_axis_type=scale, y_axis_label="observations")
        chart.xaxis.ticker.desired_num_ticks = 4 if scale == "linear" else 6
        self._bars = models.ColumnDataSource(
            {name: [] for name in ("left", "right", "all", "gated")}
        )
        for top, colour in (("all", style.OTHERS), ("gated", style.COMPARTMENTS[0])):
            chart.quad("left", "right", top, 0, color=colour, line_color=None, source=self._bars)
        self._ends = chart.vspan([], color=style.INK, line_dash="dashed").data_source
        self._chart, self._scale, self.layout.objects[0].object = chart, scale, chart


def _fit(limits: Any, values: Array, scale: str) -> None:
    ends = np.array([values.min(), values.max()] if len(values) else [0.0, 1.0])
    ends = np.log(ends) if scale == "log" else ends
    ends = ends + np.array([-1, 1]) * (0.05 * (ends[1] - ends[0]) or 0.5)
    start, end = (np.exp(ends) if scale == "log" else ends).tolist()
    limits.update(start=start, end=end, reset_start=start, reset_end=end)
