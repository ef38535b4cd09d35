"""The right of the page: one triple, and one window of it."""

from collections.abc import Callable, Mapping
from typing import Any

import panel as pn

from mcax.errors import McaxError
from mcax.view import style
from mcax.view.app import charts, downloads, markup
from mcax.view.app.catalogue import Catalogue
from mcax.view.app.neighbours import NODES, Networks
from mcax.view.model.gates import Gate, peak_gates, window_gate
from mcax.view.model.triples import Triple
from mcax.view.static.figures import FORMATS

_LEVELS = ("0.1", "0.05", "0.01", "0.001", "0.0001", "1e-06", "1e-10", "none")
_PROMPT_NETWORK = 2_000_000  # A table of more values is read for a network only when asked.
_WIDE: dict[str, Any] = {"sizing_mode": "stretch_width"}


class Detail:
    """The plots of one page. After each change it calls `changed`."""

    triple: Triple
    gate: Gate

    def __init__(self, catalogue: Catalogue, changed: Callable[[], None]) -> None:
        self._catalogue, self._changed, self._setting = catalogue, changed, False
        sort, x, y = catalogue.first
        self.choices = {
            "sort": _select("Sort by", catalogue.sorts, sort),
            "x": _select("x", catalogue.variables, x),
            "y": _select("y", catalogue.variables, y),
        }
        self.level = _select("p cut-off", list(_LEVELS), "0.05", width=90)
        self.scale = _select("Axes", list(style.SCALES), "auto", width=90)
        self.ask = pn.widgets.Button(label="Draw this window's network", visible=False)
        self.heading, self.window, self.note = map(markup.text_pane, ("heading", "window", "note"))
        self._triangle = charts.TriangleChart(catalogue.result.attrs, self.tap)
        self._scatter, self._histogram = charts.Scatter(), charts.Histogram()
        self._networks = Networks()
        self.downloads = {kind: self._download(kind) for kind in ("csv", *FORMATS)}
        networks = pn.Column(self._networks.layout, self.ask, self.note, width=490)
        self._plots = pn.Column(
            pn.Row(self._triangle.layout, self._scatter.layout, **_WIDE),
            pn.Row(self.window, *self.downloads.values(), **_WIDE),
            pn.Row(self._histogram.layout, networks, **_WIDE),
            **_WIDE,
        )
        controls = pn.Row(*self.choices.values(), self.level, self.scale, margin=(0, 6))
        self.layout = pn.Column(controls, self.heading, self._plots, **_WIDE)
        for widget in self.choices.values():
            widget.param.watch(self._names_chosen, "value")
        for option in (self.level, self.scale):
            option.param.watch(self._option_chosen, "value")
        self.ask.on_click(self._draw_networks)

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
        return view | {"level": self.level.value, "scale": self.scale.value}

    def restore(self, view: Mapping[str, str]) -> None:
        """Show what a link names; for whatever it leaves out, the best triple."""
        self._set({self.level: view.get("level"), self.scale: view.get("scale")})
        try:
            lower, upper = (min(max(0.0, float(view[end])), 1.0) for end in ("lower", "upper"))
            quantiles = lower, upper
        except (KeyError, ValueError):
            quantiles = None
        names = (view.get(key, name) for key, name in zip(self.choices, self.names, strict=True))
        self._show(tuple(names), quantiles)

    def choose(self, sort: str, x: str, y: str) -> None:
        """Show a triple, with its smaller peak window chosen."""
        if self.names not in ((sort, x, y), (sort, y, x)) or not self._plots.visible:
            self._show((sort, x, y))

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
            self._show(self.names)

    def _option_chosen(self, _: Any) -> None:
        if not self._setting and self._plots.visible:
            self._draw(self.gate, whole=True)

    def _show(self, names: tuple[str, ...], quantiles: tuple[float, float] | None = None) -> None:
        with pn.io.hold():
            self._set(dict(zip(self.choices.values(), names, strict=True)))
            try:
                self.triple = triple = self._catalogue.triple(*names)
                smaller = min(peak_gates(triple, 0.05), key=lambda gate: gate.n, default=None)
                lower, upper = quantiles or (smaller.quantiles[0] if smaller else (0.0, 0.5))
                gate = self._gate_at((lower + upper) / 2, upper - lower)
                notes = [triple.verdict(), triple.change(), *triple.cautions()]
            except McaxError as error:
                self.heading.object = markup.aside(str(error), style.NEGATIVE)
                self._plots.visible = False
                self._changed()
                return
            remarks = markup.aside(" ".join(filter(None, notes)))
            self.heading.object = f"{markup.strong(triple.title, 16)}<br>{remarks}&nbsp;"
            self._draw(gate, whole=True)

    def _gate_at(self, alpha: float, beta: float) -> Gate:
        return window_gate(self.triple, alpha, beta, "I", style.COMPARTMENTS[0])

    def _draw(self, gate: Gate, *, whole: bool) -> None:
        self.gate, triple = gate, self.triple
        quantiles, count = style.share(*gate.quantiles[0]), int(gate.mask.sum())
        with pn.io.hold():
            if whole:
                self._triangle.show(triple, self._cut_off)
            self._triangle.mark(gate)
            self._scatter.show(triple, gate, self.scale.value)
            self._histogram.show(triple, gate, self.scale.value)
            self._plots.visible = True
            chosen = markup.strong(f"{count:,} observations: {gate.where}", 13)
            self.window.object = f"{chosen}<br>{markup.aside(f'{quantiles}; {gate.finding}')}"
            self.downloads["csv"].disabled = not count
            for kind, button in self.downloads.items():
                parts = (triple.sort, quantiles) if kind == "csv" else self.names
                button.filename = downloads.file_name(*parts, kind=kind)
            if triple.result.variables["table"].size <= _PROMPT_NETWORK:
                self._draw_networks()
            else:
                self._say_of_networks("It reads every variable of this large table.", ask=True)
            self._changed()
        pn.io.push_notebook(self.layout)

    def _draw_networks(self, *_: Any) -> None:
        try:
            self._networks.show(self.triple, self.gate, self._cut_off)
        except McaxError as error:
            self._say_of_networks(f"No network. {error}")
            return
        cut = len(self._catalogue.variables) > NODES
        words = f"The pair, and the {NODES - 2} variables most correlated with it in the window."
        self._say_of_networks(words * cut, drawn=True)

    def _say_of_networks(self, words: str, *, drawn: bool = False, ask: bool = False) -> None:
        self._networks.layout.visible, self.ask.visible = drawn, ask
        self.note.object = markup.aside(words)

    def _download(self, kind: str) -> pn.widgets.FileDownload:
        def content() -> Any:
            if kind == "csv":
                return downloads.observations(self.triple, self.gate)
            return downloads.figure(self.triple, self.gate, self._cut_off, self.scale.value, kind)

        label = {"csv": "Observations (CSV)", "png": "Figure (PNG)"}.get(kind, kind.upper())
        return pn.widgets.FileDownload(label=label, callback=content, filename=kind, margin=(6, 2))


def _select(label: str, names: list[str], value: str, width: int = 150) -> pn.widgets.Select:
    return pn.widgets.Select(label=label, options=names, value=value, width=width, margin=4)
