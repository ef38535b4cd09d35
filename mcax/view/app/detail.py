"""The right of the page: one triple's plots, and the observations in one range of it."""

import io
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import panel as pn

from mcax.errors import InputError, McaxError
from mcax.gates.tree import Branch
from mcax.view import style
from mcax.view.app import charts, downloads, markup
from mcax.view.app.catalogue import Catalogue
from mcax.view.app.charts import STRETCH
from mcax.view.app.neighbours import MOST_NODES, Networks
from mcax.view.model import tree_summary
from mcax.view.model.annotations import Labelling
from mcax.view.model.marked_ranges import MarkedRange, default_ranges, nearest_window
from mcax.view.model.network_layout import LEAST_R, MOST_EDGES
from mcax.view.model.triples import Triple
from mcax.view.static.figures import rendered
from mcax.view.static.plots import triple_figure

_LEVELS = ["0.1", "0.05", "0.01", "0.001", "0.0001", "1e-06", "1e-10", "none"]
_BY_WINDOW = "(window)"  # The choice of "Colour by" that is no label.
_DOWNLOADS = {"csv": "Observations (CSV)", "png": "Figure (PNG)", "svg": "SVG", "pdf": "PDF"}
_WIDE: dict[str, Any] = {"sizing_mode": "stretch_width"}


class Detail:
    """The plots of one triple, with one range marked. Each change calls ``on_change()``."""

    triple: Triple
    marked: MarkedRange
    population: Branch | None = None
    """The population whose last cut the triple lies behind. None for a triple of the whole run."""

    def __init__(self, catalogue: Catalogue, on_change: Callable[[], None]) -> None:
        self._catalogue, self._annotations = catalogue, catalogue.annotations
        self._on_change = on_change
        self._is_setting = False

        # 1. The menus.
        sort, x, y = catalogue.first_triple
        self.choices = {
            "sort": _menu("Sort by", catalogue.sorts, sort),
            "x": _menu("x", catalogue.variables, x),
            "y": _menu("y", catalogue.variables, y),
        }
        self.level = _menu("p cut-off", _LEVELS, "0.05")
        self.scale = _menu("Axes", list(style.SCALES), "auto")
        self.colour = _menu("Colour by", [_BY_WINDOW, *self._annotations.labellings], _BY_WINDOW)
        self.colour.visible = bool(self._annotations.labellings)
        options = self.colour, self.level, self.scale
        menus = pn.Row(*self.choices.values(), *options, margin=(0, 6), **_WIDE)

        # 2. The plots, and the tabs below them. A map takes the histogram's place in the first.
        self.heading, self.window, self.note = map(markup.text_pane, ("heading", "window", "note"))
        self.description = markup.text_pane("description", styles={"overflow-y": "auto"}, **STRETCH)
        self._triangle = charts.TriangleChart(catalogue.result.attrs, self.tap)
        self._scatter, self._map = charts.Scatter("scatter"), charts.Scatter("map")
        self._histogram, self._networks = charts.Histogram(), Networks()
        self.downloads = {
            kind: pn.widgets.FileDownload(
                label=label, callback=partial(self._file, kind), filename=kind, margin=(6, 2)
            )
            for kind, label in _DOWNLOADS.items()
        }
        beside = self._map if self._annotations.embedding else self._histogram
        self.below = pn.Tabs(
            ("These observations", pn.Row(self.description, beside.layout, **STRETCH)),
            ("Networks", pn.Column(self._networks.layout, self.note, **STRETCH)),
            **STRETCH,
        )
        if self._annotations.embedding:
            self.below.insert(1, ("Histogram", self._histogram.layout))
        plots = pn.Row(self._triangle.layout, self._scatter.layout, **STRETCH)
        caption = pn.Row(self.window, *self.downloads.values(), **_WIDE)
        self._plots = pn.Column(plots, caption, self.below, **STRETCH)  # Hidden after an error.
        self.layout = pn.Column(menus, self.heading, self._plots, **STRETCH)

        # 3. What each choice does.
        for menu in self.choices.values():
            menu.param.watch(self._names_chosen, "value")
        for menu in options:
            menu.param.watch(self._option_chosen, "value")
        self.below.param.watch(self._draw_networks, "active")

    @property
    def names(self) -> tuple[str, ...]:
        """The chosen sorting variable, x and y."""
        return tuple(menu.value for menu in self.choices.values())

    @property
    def view(self) -> dict[str, str]:
        """All that `restore` needs to show the same again."""
        view = {key: menu.value for key, menu in self.choices.items()}
        if self._plots.visible:
            lower, upper = self.marked.quantiles[0]
            view |= {"lower": f"{lower:.6g}", "upper": f"{upper:.6g}"}
        if self.colour.value != _BY_WINDOW:
            view["colour"] = self.colour.value
        return view | {"level": self.level.value, "scale": self.scale.value}

    def restore(self, view: Mapping[str, str], population: Branch | None = None) -> None:
        """Show what a link names. Whatever it leaves out, or has wrong, stays as it is."""
        options = {"level": self.level, "scale": self.scale, "colour": self.colour}
        self._set_menus({menu: view.get(key) for key, menu in options.items()})
        try:
            quantiles = [min(max(0.0, float(view[end])), 1.0) for end in ("lower", "upper")]
        except (KeyError, ValueError):
            quantiles = None
        names = tuple(view.get(key, menu.value) for key, menu in self.choices.items())
        self._show(names, population, quantiles)

    def choose(self, sort: str, x: str, y: str, population: Branch | None = None) -> None:
        """Show a triple with the range of its finding marked, or with a `population` marked."""
        # Highlighting a row of a list calls this too, and must not undo the user's window.
        is_shown = self.names in ((sort, x, y), (sort, y, x)) and population is self.population
        if not is_shown or not self._plots.visible:
            self._show((sort, x, y), population)

    def tap(self, alpha: float, beta: float) -> None:
        """Mark the window at a point of the MCA plot, or the nearest."""
        self._draw(nearest_window(self.triple, alpha, beta), with_triangle=False)

    @property
    def _cut_off(self) -> float | None:
        return None if self.level.value == "none" else float(self.level.value)

    def _set_menus(self, values: Mapping[Any, Any]) -> None:
        """Set menus without taking that for the user's choice."""
        self._is_setting = True
        for menu, value in values.items():
            if value in menu.values:
                menu.value = value
        self._is_setting = False

    def _names_chosen(self, _: Any) -> None:
        if not self._is_setting:
            # A population stays chosen as long as its last marker is the sorting variable.
            stays = self.population and self.population.steps[-1].marker.name == self.names[0]
            self._show(self.names, self.population if stays else None)

    def _option_chosen(self, _: Any) -> None:
        if not self._is_setting and self._plots.visible:
            self._draw(self.marked, with_triangle=True)

    def _show(
        self,
        names: tuple[str, ...],
        population: Branch | None,
        quantiles: list[float] | None = None,
    ) -> None:
        """Load and draw a triple, or say why that fails. `quantiles` choose the range to mark."""
        with pn.io.hold():  # The browser gets all changes at once.
            self.population = population
            self._set_menus(dict(zip(self.choices.values(), names, strict=True)))
            try:
                if population:
                    marked, notes = self._load_behind_gate(population, *names[1:])
                else:
                    marked, notes = self._load_from_run(*names)
                # A finding's range may be no window, so keep it if the link names just that.
                if quantiles and not np.allclose(quantiles, marked.quantiles[0], atol=1e-5):
                    lower, upper = quantiles
                    marked = nearest_window(self.triple, (lower + upper) / 2, upper - lower)
            except McaxError as error:
                self.heading.object = markup.aside(str(error), style.NEGATIVE)
                self._plots.visible = False
                self._on_change()
                return
            remarks = " ".join(filter(None, [*notes, *self.triple.cautions()]))
            # The space keeps the line's height without remarks, so that the plots do not jump.
            self.heading.object = f"{markup.titled(self.triple.title, remarks, 16)}&nbsp;"
            self._draw(marked._replace(colour=style.CHOSEN), with_triangle=True)

    def _load_from_run(self, *names: str) -> tuple[MarkedRange, list[str]]:
        """Set `triple` to one of the whole run. Return the range to mark first, and some notes."""
        self.triple = triple = self._catalogue.triple(*names)
        notes = [triple.test_sentences(), triple.range_sentences()]
        ranges = default_ranges(triple, style.LEVEL)
        if not ranges:  # The lower half.
            return nearest_window(triple, 0.25, 0.5), notes
        # The finding's range, or else the narrower peak.
        narrowest = min(ranges, key=lambda marked: (marked.mark == "rest", marked.n))
        return (ranges[0] if triple.finding else narrowest)._replace(mark="I"), notes

    def _load_behind_gate(
        self, population: Branch, x: str, y: str
    ) -> tuple[MarkedRange, list[str]]:
        """Set `triple` to a pair along a population's last marker. Return its side, and a note."""
        if x == y:
            raise InputError("Choose two different variables for x and y.")
        assert self._annotations.populations
        parent = self._annotations.populations.root.parent_of(population)
        assert parent.split
        self.triple = tree_summary.triple_behind(self._annotations.populations, parent, x, y)
        where = f" where {parent.gate}" if parent.steps else ""
        gate = f"The gate to {population.name}, among the {len(parent.rows):,} observations{where}"
        side = tree_summary.sides(self.triple, parent)[parent.children.index(population)]
        return side, [f"{gate}: {tree_summary.evidence(parent.split)}."]

    def _draw(self, marked: MarkedRange, *, with_triangle: bool) -> None:
        """Mark a range in every plot. The MCA plot itself need only be sent when it changes."""
        self.marked = marked
        quantiles = style.quantile_range(*marked.quantiles[0])
        count = int(marked.mask.sum())
        with pn.io.hold():
            if with_triangle:
                self._triangle.show(self.triple, self._cut_off)
            self._triangle.mark(marked)
            self._draw_observations()
            self._histogram.show(self.triple, marked, self.scale.value)
            self._plots.visible = True
            title = f"{count:,} observations: {marked.where}"
            self.window.object = markup.titled(title, f"{quantiles}; {marked.statistics}", 13)
            self.downloads["csv"].disabled = not count
            for kind, button in self.downloads.items():
                parts = (self.triple.sort, quantiles) if kind == "csv" else self.names
                button.filename = downloads.file_name(*parts, kind=kind)
            self._draw_networks()
            self._on_change()
        pn.io.push_notebook(self.layout)

    @property
    def _labels(self) -> Labelling | None:
        """What the scatter is coloured by, with a code for each of the triple's observations."""
        labels = self._annotations.labellings.get(self.colour.value)
        return labels and replace(labels, codes=labels.codes[self.triple.in_run(slice(None))])

    def _draw_observations(self) -> None:
        """Pick out the marked observations in the scatter and on the map, and describe them."""
        triple, annotations = self.triple, self._annotations
        points = triple.points(self.scale.value, most=charts.MOST_POINTS)
        tips = triple.values[["x", "y", "sort"]].set_axis([triple.x, triple.y, triple.sort], axis=1)
        names = [triple.axis(triple.x), triple.axis(triple.y)]
        self._scatter.show(points, names, self.marked.mask, self._labels, tips, triple.outlier)
        rows = triple.in_run(self.marked.mask)
        if annotations.embedding:
            labels = annotations.labellings.get(self.colour.value)
            index = annotations.result.indexes["obs"]
            self._map.show_map(annotations.embedding, annotations.mask_of(rows), labels, index)
        # "The rest" are the scatter's grey points, and not observations that it cannot draw.
        drawn = triple.in_run(triple.complete_rows)
        self.description.object = markup.description(annotations, rows, drawn, self.colour.value)

    def _draw_networks(self, *_: Any) -> None:
        """Draw the networks, but only if their tab (the last) is open: they read every variable."""
        if self.below.active != len(self.below) - 1 or not self._plots.visible:
            return
        note = f"Up to {MOST_EDGES} edges in each, with |r| of {LEAST_R} or more"
        note += f" and p < {self._cut_off:g}." if self._cut_off else "."
        if len(self._catalogue.variables) > MOST_NODES:
            note = f"The pair, and the variables most correlated with it in the window. {note}"
        try:
            self._networks.show(self.triple, self.marked, self._cut_off)
            self._networks.layout.visible = True
        except McaxError as error:
            self._networks.layout.visible = False
            note = f"No network. {error}"
        self.note.object = markup.aside(note)

    def _file(self, kind: str) -> io.BytesIO:
        """Return the marked observations as a table, or `plot`'s figure with that range marked."""
        if kind == "csv":
            rows = self.triple.in_run(self.marked.mask)
            return downloads.as_csv(self._annotations.table(rows, self.triple.sort))
        look: dict[str, Any] = {"scale": self.scale.value, "labels": self._labels}
        figure = triple_figure(self.triple, [self.marked], self._cut_off, **look)
        return io.BytesIO(rendered(figure, kind))


def _menu(label: str, names: list[str], value: str) -> pn.widgets.Select:
    return pn.widgets.Select(label=label, options=names, value=value, margin=4, **_WIDE)
