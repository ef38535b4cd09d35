"""The right of the page: one triple, and one window of it."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import panel as pn

from mcax.errors import InputError, McaxError
from mcax.gates.tree import Branch
from mcax.view import style
from mcax.view.app import charts, downloads, markup
from mcax.view.app.catalogue import Catalogue
from mcax.view.app.neighbours import NODES, Networks
from mcax.view.model import tree_summary
from mcax.view.model.labellings import Labelling
from mcax.view.model.marked_ranges import Gate, marked_gates, window_gate
from mcax.view.model.network_layout import LEAST_R, MOST_EDGES
from mcax.view.model.triples import Triple
from mcax.view.static.figures import FORMATS

_LEVELS = ("0.1", "0.05", "0.01", "0.001", "0.0001", "1e-06", "1e-10", "none")
_WINDOW = "(window)"
_WIDE: dict[str, Any] = {"sizing_mode": "stretch_width"}


class Detail:
    """The plots of one page. After each change it calls `changed`."""

    triple: Triple
    gate: Gate
    population: Branch | None = None
    """The population whose gate the triple lies behind, if it is no triple of the whole run."""

    def __init__(self, catalogue: Catalogue, changed: Callable[[], None]) -> None:
        self._catalogue, self._changed, self._setting = catalogue, changed, False
        sort, x, y = catalogue.first
        self.choices = {
            "sort": _select("Sort by", catalogue.sorts, sort),
            "x": _select("x", catalogue.variables, x),
            "y": _select("y", catalogue.variables, y),
        }
        self.level = _select("p cut-off", list(_LEVELS), "0.05")
        self.scale = _select("Axes", list(style.SCALES), "auto")
        self.colour = _select("Colour by", [_WINDOW, *catalogue.cells.labellings], _WINDOW)
        self.colour.visible = bool(catalogue.cells.labellings)
        self.heading, self.window, self.note = map(markup.text_pane, ("heading", "window", "note"))
        self.who = markup.text_pane("who", styles={"overflow-y": "auto"}, **charts.STRETCH)
        self._triangle = charts.TriangleChart(catalogue.result.attrs, self.tap)
        self._scatter, self._map = charts.Scatter("scatter"), charts.Scatter("map")
        self._histogram, self._networks = charts.Histogram(), Networks()
        self.downloads = {kind: self._download(kind) for kind in ("csv", *FORMATS)}
        last = self._map if catalogue.cells.embedding else self._histogram
        self.below = pn.Tabs(
            ("Who they are", pn.Row(self.who, last.layout, **charts.STRETCH)),
            ("Networks", pn.Column(self._networks.layout, self.note, **charts.STRETCH)),
            **charts.STRETCH,
        )
        if catalogue.cells.embedding:
            self.below.insert(1, ("Histogram", self._histogram.layout))
        self._plots = pn.Column(
            pn.Row(self._triangle.layout, self._scatter.layout, **charts.STRETCH),
            pn.Row(self.window, *self.downloads.values(), **_WIDE),
            self.below,
            **charts.STRETCH,
        )
        widgets = *self.choices.values(), self.colour, self.level, self.scale
        controls = pn.Row(*widgets, margin=(0, 6), **_WIDE)
        self.layout = pn.Column(controls, self.heading, self._plots, **charts.STRETCH)
        for widget in self.choices.values():
            widget.param.watch(self._names_chosen, "value")
        for option in (self.level, self.scale, self.colour):
            option.param.watch(self._option_chosen, "value")
        self.below.param.watch(self._draw_networks, "active")

    @property
    def names(self) -> tuple[str, ...]:
        """The chosen sorting variable, x and y."""
        return tuple(widget.value for widget in self.choices.values())

    @property
    def view(self) -> dict[str, str]:
        """All that `restore` needs to show the same again."""
        view = dict(zip(self.choices, self.names, strict=True))
        if self._plots.visible:
            lower, upper = self.gate.quantiles[0]
            view |= {"lower": f"{lower:.6g}", "upper": f"{upper:.6g}"}
        view |= {"colour": self.colour.value} if self.colour.value != _WINDOW else {}
        return view | {"level": self.level.value, "scale": self.scale.value}

    def restore(self, view: Mapping[str, str], population: Branch | None = None) -> None:
        """Show what a link names; for whatever it leaves out, the best triple."""
        options = {"level": self.level, "scale": self.scale, "colour": self.colour}
        self._set({widget: view.get(name) for name, widget in options.items()})
        try:
            lower, upper = (min(max(0.0, float(view[end])), 1.0) for end in ("lower", "upper"))
            quantiles = lower, upper
        except (KeyError, ValueError):
            quantiles = None
        names = (view.get(key, name) for key, name in zip(self.choices, self.names, strict=True))
        self._show(tuple(names), quantiles, population)

    def choose(self, sort: str, x: str, y: str, population: Branch | None = None) -> None:
        """Show a triple with the range of its finding chosen, or behind a population's gate."""
        same = self.names in ((sort, x, y), (sort, y, x)) and population is self.population
        if not same or not self._plots.visible:
            self._show((sort, x, y), population=population)

    def tap(self, alpha: float, beta: float) -> None:
        """Choose the window at a point of the MCA plot, or the nearest."""
        self._draw(self._gate_at(alpha, beta), whole=False)

    @property
    def _cut_off(self) -> float | None:
        return None if self.level.value == "none" else float(self.level.value)

    def _set(self, values: Mapping[Any, Any]) -> None:
        """Set widgets without taking it for the user's choice."""
        self._setting = True
        for widget, value in values.items():
            if value in widget.values:
                widget.value = value
        self._setting = False

    def _names_chosen(self, _: Any) -> None:
        if not self._setting:
            inside = self.population  # It stays as long as its gate's marker sorts.
            stays = inside and inside.steps[-1].marker.name == self.names[0]
            self._show(self.names, population=inside if stays else None)

    def _option_chosen(self, _: Any) -> None:
        if not self._setting and self._plots.visible:
            self._draw(self.gate, whole=True)

    def _show(
        self,
        names: tuple[str, ...],
        quantiles: tuple[float, float] | None = None,
        population: Branch | None = None,
    ) -> None:
        with pn.io.hold():
            self.population = population
            self._set(dict(zip(self.choices.values(), names, strict=True)))
            try:
                gate, notes = (
                    self._behind(population, *names[1:]) if population else self._of_run(*names)
                )
                if quantiles and not np.allclose(quantiles, gate.quantiles[0], atol=1e-5):
                    gate = self._gate_at(sum(quantiles) / 2, quantiles[1] - quantiles[0])
            except McaxError as error:
                self.heading.object = markup.aside(str(error), style.NEGATIVE)
                self._plots.visible = False
                self._changed()
                return
            remarks = markup.aside(" ".join(filter(None, [*notes, *self.triple.cautions()])))
            self.heading.object = f"{markup.strong(self.triple.title, 16)}<br>{remarks}&nbsp;"
            self._draw(gate, whole=True)

    def _of_run(self, *names: str) -> tuple[Gate, list[str]]:
        """Take a triple of the whole run, and return its first window and what to say of it."""
        self.triple = triple = self._catalogue.triple(*names)
        gates = marked_gates(triple, 0.05)[: 1 if triple.finding else None]
        gate = min(gates, key=lambda gate: (gate.mark == "rest", gate.n), default=None)
        gate = gate._replace(mark="I", colour=style.COMPARTMENTS[0]) if gate else None
        return gate or self._gate_at(0.25, 0.5), [triple.verdict(), triple.change()]

    def _behind(self, population: Branch, x: str, y: str) -> tuple[Gate, list[str]]:
        """Take a pair along a population's last gate, and return that and what to say of it."""
        populations = self._catalogue.cells.populations
        assert populations
        parent = populations.root.parent_of(population)
        if x == y:
            raise InputError("Choose two different variables for x and y.")
        triple = tree_summary.triple_behind(populations, parent, pd.Series({"x": x, "y": y}))
        assert triple
        assert parent.split
        self.triple, side = triple, parent.children.index(population)
        among = f"the {len(parent.rows):,} observations" + f" where {parent.gate}" * bool(
            parent.steps
        )
        gate = tree_summary.sides(triple, parent)[side]._replace(colour=style.COMPARTMENTS[0])
        return gate, [
            f"The gate to {population.name}, among {among}: {tree_summary.evidence(parent.split)}."
        ]

    def _gate_at(self, alpha: float, beta: float) -> Gate:
        return window_gate(self.triple, alpha, beta, "I", style.COMPARTMENTS[0])

    def _draw(self, gate: Gate, *, whole: bool) -> None:
        self.gate, triple = gate, self.triple
        quantiles, count = style.share(*gate.quantiles[0]), int(gate.mask.sum())
        with pn.io.hold():
            if whole:
                self._triangle.show(triple, self._cut_off)
            self._triangle.mark(gate)
            self._draw_cells()
            self._histogram.show(triple, gate, self.scale.value)
            self._plots.visible = True
            chosen = markup.strong(f"{count:,} observations: {gate.where}", 13)
            self.window.object = f"{chosen}<br>{markup.aside(f'{quantiles}; {gate.finding}')}"
            self.downloads["csv"].disabled = not count
            for kind, button in self.downloads.items():
                parts = (triple.sort, quantiles) if kind == "csv" else self.names
                button.filename = downloads.file_name(*parts, kind=kind)
            self._draw_networks()
            self._changed()
        pn.io.push_notebook(self.layout)

    @property
    def _labels(self) -> Labelling | None:
        """What the scatter is coloured by, with a code for each of the triple's own rows."""
        labels = self._catalogue.cells.labellings.get(self.colour.value)
        return labels and replace(labels, codes=labels.codes[self.triple.in_run(slice(None))])

    def _draw_cells(self) -> None:
        """Draw the window's observations, and say who they are."""
        triple, cells, rows = self.triple, self._catalogue.cells, self.triple.in_run(self.gate.mask)
        points = triple.points(self.scale.value, most=charts.MOST_POINTS)
        hover = triple.values[["x", "y", "sort"]].set_axis(
            [triple.x, triple.y, triple.sort], axis=1
        )
        names = [triple.axis(triple.x), triple.axis(triple.y)]
        self._scatter.show(points, names, self.gate.mask, self._labels, hover, triple.outlier)
        if cells.embedding:
            index = cells.result.indexes["obs"]
            inside = np.bincount(rows, minlength=len(index)) > 0
            self._map.show_map(
                cells.embedding, inside, cells.labellings.get(self.colour.value), index
            )
        self.who.object = markup.who(
            cells, rows, triple.in_run(triple.usable), first=self.colour.value
        )

    def _draw_networks(self, *_: Any) -> None:
        """Draw the networks if their tab, the last, is open: they read every variable."""
        if self.below.active != len(self.below) - 1 or not self._plots.visible:
            return
        words = f"Up to {MOST_EDGES} edges in each, with |r| of {LEAST_R} or more"
        words += f" and p < {self._cut_off:g}." if self._cut_off else "."
        if len(self._catalogue.variables) > NODES:
            words = f"The pair, and the variables most correlated with it in the window. {words}"
        try:
            self._networks.show(self.triple, self.gate, self._cut_off)
            self._networks.layout.visible = True
        except McaxError as error:
            self._networks.layout.visible, words = False, f"No network. {error}"
        self.note.object = markup.aside(words)

    def _download(self, kind: str) -> pn.widgets.FileDownload:
        def content() -> Any:
            if kind == "csv":
                rows = self.triple.in_run(self.gate.mask)
                return downloads.as_csv(self._catalogue.cells.table(rows, self.triple.sort))
            look = {"scale": self.scale.value, "labels": self._labels}
            return downloads.figure(self.triple, self.gate, self._cut_off, kind, **look)

        label = {"csv": "Observations (CSV)", "png": "Figure (PNG)"}.get(kind, kind.upper())
        return pn.widgets.FileDownload(label=label, callback=content, filename=kind, margin=(6, 2))


def _select(label: str, names: list[str], value: str) -> pn.widgets.Select:
    return pn.widgets.Select(label=label, options=names, value=value, margin=4, **_WIDE)
