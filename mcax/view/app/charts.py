"""The app's MCA plot, scatter and histogram.

Each is one bokeh figure whose data are replaced, which is ten times quicker than drawing anew.
"""

from collections.abc import Callable, Iterable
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
from mcax.view.model.annotations import Labelling, Map
from mcax.view.model.marked_ranges import MarkedRange
from mcax.view.model.points import Points, opacity, points_of
from mcax.view.model.ties import corners_of
from mcax.view.model.triples import Triple
from mcax.view.static.triangle import beta_limits, outline
from mcax.view.tooltips import CORNERS, TIE_LOOK, as_typed, palette, tooltips, window_columns

MOST_POINTS = 10_000  # Fewer than in a figure, since each click sends them to the browser again.
_BINS = 50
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


def chart_pane(css_class: str, chart: Any = None) -> pn.Column:
    """Return the place of a figure on the page."""
    look: dict[str, Any] = STRETCH | {"margin": (0, 3)}
    return pn.Column(pn.pane.Bokeh(chart, **look), css_classes=[css_class], **look)


def empty_source(columns: Iterable[str]) -> models.ColumnDataSource:
    """Return a data source with no rows yet."""
    return models.ColumnDataSource({name: [] for name in columns})


class TriangleChart:
    """The MCA plot. A click calls ``on_tap(alpha, beta)``."""

    def __init__(self, attrs: Any, on_tap: Callable[[float, float], None]) -> None:
        self._chart = chart = new_chart(x_range=(0, 1), y_range=beta_limits(attrs["resolution"]))
        self.layout = chart_pane("mca", chart)
        chart.on_event("tap", lambda event: on_tap(event.x, event.y))

        # 1. From the back: white and grey, the colours (clear where NaN), ties, outline and mark.
        self._windows = empty_source([*CORNERS, "ground", "shown"])
        self._colours = models.LinearColorMapper(
            palette=palette(style.colour_map(style.CMAP)), low=-1, high=1, nan_color="#00000000"
        )
        boxes = {name: name for name in CORNERS} | {"source": self._windows}
        ground = chart.quad(color="ground", **boxes)
        chart.quad(color={"field": "shown", "transform": self._colours}, **boxes)
        self._ties = chart.patches([], [], hatch_pattern="/", hatch_color=style.MUTED, **TIE_LOOK)
        chart.line(*outline(attrs["resolution"]), color=style.MUTED, line_width=0.7)
        self._legs = chart.line([], [], color=style.INK, line_dash="dashed")
        self._apex = chart.scatter([], [], size=11, fill_color=style.CHOSEN, line_color=style.INK)
        chart.add_tools(models.HoverTool(renderers=[ground], limit=1))

        # 2. The colour bar, the axes, and a note in each upper corner.
        title = as_typed(style.statistic(attrs))
        bar = ColorBar(color_mapper=self._colours, width=10, padding=4, title=title)
        bar.update(title_text_font_style="normal", title_text_font_size="12px")
        chart.add_layout(bar, "right")
        chart.xaxis.ticker = models.FixedTicker()
        chart.yaxis.formatter = models.NumeralTickFormatter(format="0%")
        chart.yaxis.axis_label = style.SIZE_LABEL
        corner: Any = {"y": 1.02, "text_baseline": "top", "text_font_size": "11px"}
        self._key = Label(x=0.02, **corner)
        self._hint = Label(x=0.98, text_align="right", **corner)
        chart.add_layout(self._key)
        chart.add_layout(self._hint)

    def show(self, triple: Triple, level: float | None) -> None:
        """Draw a triple's windows."""
        self._windows.data = columns = window_columns(triple, level)
        limit = style.colour_limit(triple.windows["r"])
        self._colours.update(low=-limit, high=limit)
        corners = [tie.corners for tie in triple.ties]
        self._ties.data_source.data = {"xs": [x for x, _ in corners], "ys": [y for _, y in corners]}
        key = [] if triple.cut_off(level) is None else [f"white: p≥{level:g}"]
        if style.UNDEFINED in columns["ground"]:
            key.append("grey: undefined")
        self._key.text = "\n".join(key)
        self._hint.text = "click a window\nhatched: ties" if triple.ties else "click a window"
        self._chart.hover[0].tooltips = tooltips(triple.sort)
        ticks = style.ticks(triple.windows, triple.ruler)
        axis = self._chart.xaxis[0]
        axis.ticker.ticks = list(ticks)
        axis.major_label_overrides = {tick: as_typed(text) for tick, text in ticks.items()}
        axis.axis_label = as_typed(style.sort_label(triple.sort, triple.ruler))

    def mark(self, marked: MarkedRange) -> None:
        """Put a dot on a range's window, with dashed legs around the windows inside it."""
        alphas, betas = corners_of(*marked.quantiles[0])
        self._legs.data_source.data = {"x": alphas, "y": betas}
        self._apex.data_source.data = {"x": [alphas[1]], "y": [betas[1]]}


class Scatter:
    """Any scatter, with some observations picked out, in one colour or by their labels.

    It has three layers: the other observations, those picked out, and a ring around an outlier.
    """

    def __init__(self, css_class: str) -> None:
        self.layout = chart_pane(css_class)
        self._scales: list[str] = []

    def show(
        self,
        points: Points,
        names: list[str],
        inside: Array,
        labels: Labelling | None,
        tips: pd.DataFrame,
        outlier: int | None = None,
    ) -> None:
        """Draw points. The mask `inside`, `labels` and `tips` have a row for each observation."""
        if points.scales != self._scales:  # Bokeh cannot change an axis's scale in place.
            self._build(points.scales)
        chart = self._chart
        points = points.shuffled() if labels else points
        is_picked = inside[points.rows]
        masks = ~is_picked, is_picked, points.rows == outlier
        # The tooltips' columns are numbered, since bokeh would take a name for a template.
        fields = [f"tip{index}" for index in range(tips.shape[1])]
        for layer, mask in zip(chart.renderers, masks, strict=True):
            rows = points.rows[mask]
            layer.data_source.data = {
                **{field: tips.iloc[rows, i].to_numpy() for i, field in enumerate(fields)},
                "x": points.x[mask],
                "y": points.y[mask],
                "code": labels.codes[rows] if labels else np.zeros(len(rows), int),
                "label": list(map(str, tips.index[rows])),
            }
        named = [(str(name), f"@{field}") for name, field in zip(tips, fields, strict=True)]
        chart.hover[0].tooltips = [("observation", "@label"), *named]

        # Where colours stand for labels, only faintness can tell the other observations.
        others, picked, _ = chart.renderers
        faint = opacity((~is_picked).sum()) / (5 if labels else 1)
        _paint(others, labels.colours if labels else [style.OTHERS], faint, points.size)
        strong = opacity(is_picked.sum())
        _paint(picked, labels.colours if labels else [style.CHOSEN], strong, points.size)
        chart.xaxis.axis_label, chart.yaxis.axis_label = map(as_typed, names)
        _fit_range(chart.x_range, points.x, points.scales[0])
        _fit_range(chart.y_range, points.y, points.scales[1])
        chart.title.text = points.note

    def show_map(self, plane: Map, inside: Array, labels: Labelling | None, obs: pd.Index) -> None:
        """Draw every observation of a run on a map. `obs` has their names."""
        points = points_of(plane.values, plane.scale, most=MOST_POINTS)
        tips = {labels.title: np.array(labels.names, object)[labels.codes]} if labels else {}
        self.show(points, plane.names, inside, labels, pd.DataFrame(tips, obs, dtype=object))
        self._chart.axis.major_tick_line_color = "black" if plane.has_units else None
        self._chart.axis.major_label_text_font_size = "11px" if plane.has_units else "0px"
        self._cut.update(visible=plane.cut is not None, location=plane.cut or 0.0)

    def _build(self, scales: list[str]) -> None:
        tools = {"tools": "box_zoom,reset", "toolbar_location": "right", "title": ""}
        chart = new_chart(x_axis_type=scales[0], y_axis_type=scales[1], toolbar_inner=True, **tools)
        chart.toolbar.autohide = True
        chart.title.update(text_font_style="normal", text_font_size="11px", text_color=style.MUTED)
        for _ in ("others", "picked"):
            # A code for each point is less to send than a colour.
            fill = {"field": "code", "transform": models.LinearColorMapper(palette=[style.OTHERS])}
            source = empty_source(["x", "y", "code"])
            chart.scatter("x", "y", fill_color=fill, line_color=None, source=source)
        chart.scatter([], [], size=16, fill_color=None, line_color=style.INK, line_width=1.5)
        chart.add_tools(models.HoverTool(limit=1, visible=False))
        self._cut = Span(dimension="height", location=0, line_dash="dashed", visible=False)
        chart.add_layout(self._cut)
        self._scales = scales
        self._chart = self.layout.objects[0].object = chart


class Histogram:
    """The sorting variable's values, with the marked range in colour."""

    def __init__(self) -> None:
        self.layout = chart_pane("histogram")
        self._scale = ""

    def show(self, triple: Triple, marked: MarkedRange, wanted_scale: str) -> None:
        """Draw every value of a triple's sorting variable."""
        values = triple.sort_values[~np.isnan(triple.sort_values)]
        inside = triple.sort_values[marked.mask]
        scale = style.axis_scale(values, wanted_scale)
        if scale != self._scale:
            self._build(scale)
        to_axis, from_axis = style.transforms(scale)
        counts, edges = np.histogram(to_axis(values), _BINS)
        in_range, _ = np.histogram(to_axis(inside), _BINS, (edges[0], edges[-1]))
        edges = from_axis(edges)
        self._bars.data = {
            "left": edges[:-1],
            "right": edges[1:],
            "all": counts,
            "marked": in_range,
        }
        self._ends.data = {"x": [inside.min(), inside.max()] if len(inside) else []}
        _fit_range(self._chart.x_range, edges, scale)
        self._chart.y_range.update(start=0, end=1.05 * max(int(counts.max()), 1))
        axis, ruler = self._chart.xaxis[0], triple.ruler
        # Ordered categories are whole numbers, shown by their names.
        axis.major_label_overrides = {code: as_typed(name) for code, name in ruler.names.items()}
        axis.ticker.min_interval = 1 if ruler.names else 0
        name = (
            style.sort_label(triple.sort, ruler) if ruler.within else style.shortened(triple.sort)
        )
        axis.axis_label = as_typed(name)

    def _build(self, scale: str) -> None:
        chart = new_chart(x_axis_type=scale, y_axis_label="observations")
        chart.xaxis.ticker.desired_num_ticks = 4 if scale == "linear" else 6
        self._bars = empty_source(["left", "right", "all", "marked"])
        for top, colour in (("all", style.OTHERS), ("marked", style.CHOSEN)):
            chart.quad("left", "right", top, 0, color=colour, line_color=None, source=self._bars)
        self._ends = chart.vspan([], color=style.INK, line_dash="dashed").data_source
        self._scale = scale
        self._chart = self.layout.objects[0].object = chart


def _paint(layer: Any, colours: list[str], alpha: float, size: float) -> None:
    """Give a scatter's layer a colour for each code. `size` is in points, and bokeh's in pixels."""
    layer.glyph.update(size=1.5 * size, fill_alpha=alpha)
    layer.glyph.fill_color.transform.update(palette=colours, low=-0.5, high=len(colours) - 0.5)


def _fit_range(axis_range: Any, values: Array, scale: str) -> None:
    """Set an axis's range, and what its reset tool returns to, to some values with a margin."""
    to_axis, from_axis = style.transforms(scale)
    low, high = to_axis([values.min(), values.max()] if len(values) else [0.0, 1.0])
    margin = 0.05 * (high - low) or 0.5
    start, end = from_axis([low - margin, high + margin]).tolist()
    axis_range.update(start=start, end=end, reset_start=start, reset_end=end)
