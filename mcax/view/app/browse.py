"""`browse`: the page that joins the lists to the plots, and keeps its link."""

from collections.abc import Iterable, Mapping
from functools import partial
from html import escape
from typing import Any
from urllib.parse import urlencode

import pandas as pd
import panel as pn
import xarray as xr

from mcax.scoring.summary import FLAGS
from mcax.view import style
from mcax.view.app import markup
from mcax.view.app.catalogue import Catalogue, catalogue_of
from mcax.view.app.charts import STRETCH
from mcax.view.app.detail import Detail
from mcax.view.app.listing import Listing
from mcax.view.app.server import serve
from mcax.view.app.sortable_tables import ArrowKeys, move_selection
from mcax.view.app.tree_view import GateList, Overview
from mcax.view.model import guide, ranking

_POPULATIONS, _TRIPLES = "Populations", "Ranked triples"


def browse(result: xr.Dataset, *, scores: pd.DataFrame | None = None, gating: Any = True) -> pn.Row:
    """Return an app that leads from the populations, or the ranked triples, to their cells.

    Parameters
    ----------
    result
        From `correlate` or `open_archive`. Only the windows on screen are read or computed.
    scores
        The triples to list, as from `score` or `query`. By default they are the archive's, or
        the result is scored.
    gating
        The populations to open on, from `discover`. True searches for them with its defaults, and
        False shows triples only.

    Returns
    -------
    panel.Row
        It shows itself in a notebook. Its ``show()`` serves it to this machine's web browser.

    Examples
    --------
    >>> import mcax, panel
    >>> isinstance(mcax.browse(mcax.correlate(mcax.simulate())), panel.viewable.Viewable)
    True
    """
    pn.extension("tabulator", inline=True)
    return Page(catalogue_of(result, scores, gating))


class Page(pn.Row):
    """One reader's view of a run: lists on the left, and on the right what is chosen in them.

    The right shows either the `overview` of the populations or the `detail` of a triple. A *view*
    is the dict of strings, in a link, that names all of that.
    """

    def __init__(self, catalogue: Catalogue) -> None:
        # In a notebook there is no session, and so no address bar and no window to fill.
        served = pn.state.curdoc is not None and pn.state.curdoc.session_context is not None
        scope = f"mcax-{id(self)}"
        super().__init__(css_classes=[scope], styles={"flex-wrap": "wrap"}, **STRETCH)
        self._catalogue = catalogue
        self._location = pn.state.location if served else None

        # 1. Make the parts.
        size: dict[str, Any] = {"sizing_mode": "fixed", "width": 110, "height": 20}
        self._link = markup.text_pane("link", align="center", **size)
        self.detail = Detail(catalogue, self._synchronise)
        self.listing = Listing(catalogue, self._show_triple, partial(self._open_tab, _TRIPLES))
        self._tabs = {
            _TRIPLES: self.listing.triples,
            "Sorting variables": self.listing.sorts,
            "How to read this": _help(),
        }
        self.gates = self.overview = None
        if catalogue.annotations.by_population:
            self.gates = GateList(catalogue, self._show_overview, self._show_triple)
            self.overview = Overview(catalogue)
            self._tabs = {_POPULATIONS: self.gates.layout} | self._tabs
        self.tabs = pn.Tabs(*self._tabs.items(), **STRETCH)
        self.keys = ArrowKeys(scope=scope, everywhere=served, width=0, height=0, margin=0)

        # 2. Show what the address names, and only then listen for changes. Panel's own syncing of
        # the address would turn a name such as 007 into a number.
        query = pn.state.session_args if served else {}
        self.restore({key: values[-1].decode(errors="replace") for key, values in query.items()})
        for widget in self.listing.filters.values():
            widget.param.watch(self._synchronise, "value")
        self.tabs.param.watch(self._tab_chosen, "active")
        self.keys.param.watch(self._key_pressed, "steps")

        # 3. Lay them out. In a narrow window or a notebook, the plots go beneath the lists.
        css = {"height": "max(100vh, 640px)" if served else "680px", "padding": "4px"}
        top = pn.Row(_masthead(catalogue), self._link, self.keys, sizing_mode="stretch_width")
        plots = [part.layout for part in (self.overview, self.detail) if part]
        self.objects = [
            pn.Column(top, self.tabs, styles=css | {"flex": "1 1 560px"}, **STRETCH),
            pn.Column(*plots, styles=css | {"flex": "3 1 690px", "overflow": "clip"}, **STRETCH),
        ]

    def restore(self, view: Mapping[str, str]) -> None:
        """Show what a link names; without one, the populations."""
        self.listing.restore(view)
        self.detail.restore({} if "population" in view else view)
        if not self.gates or ("population" not in view and "sort" in view):
            self._open_tab(_TRIPLES)
            self._switch(to_detail=True)
            return
        self.gates.restore(view.get("population", ""))
        self._show_overview()
        if self.gates.highlight(view.get("x"), view.get("y")):
            self.detail.restore(view, self.gates.population)

    def show(self, title: str | None = None, port: int = 0, **options: Any) -> Any:  # type: ignore[override]
        """Serve the app until interrupted: to this machine only, unless given an ``address``."""
        return serve(partial(Page, self._catalogue), title=title, port=port, **options)

    def _open_tab(self, title: str) -> None:
        self.tabs.active = list(self._tabs).index(title)

    def _show_triple(self, *names_and_population: Any) -> None:
        self.detail.choose(*names_and_population)
        self._switch(to_detail=True)

    def _show_overview(self) -> None:
        assert self.gates
        assert self.overview
        self.gates.highlight(None, None)
        self.overview.show(self.gates.population)
        self._switch(to_detail=False)

    def _switch(self, *, to_detail: bool) -> None:
        self.detail.layout.visible = to_detail
        if self.overview:
            self.overview.layout.visible = not to_detail
        self._synchronise()

    def _tab_chosen(self, event: Any) -> None:
        tab = list(self._tabs)[event.new]
        if tab == _POPULATIONS:
            self._show_overview()
        elif tab == _TRIPLES:  # A triple behind a gate is not in that list.
            names = self._catalogue.first_triple if self.detail.population else self.detail.names
            self._show_triple(*names)

    def _key_pressed(self, event: Any) -> None:
        tab = list(self._tabs)[self.tabs.active]
        if tab == _TRIPLES:
            move_selection(self.listing.table, event.new - event.old)
        elif self.gates and tab == _POPULATIONS:
            table = self.gates.pairs if self.gates.pairs.selection else self.gates.gates
            move_selection(table, event.new - event.old)

    def _synchronise(self, *_: Any) -> None:
        """Keep the highlighted rows, the link and the address bar true to what is on show."""
        shows_detail = self.detail.layout.visible
        population = self.detail.population
        self.listing.highlight(*(self.detail.names if shows_detail and not population else ()))
        if self.gates and not shows_detail:
            population = self.gates.population
        elif self.gates and population:
            self.gates.highlight(*self.detail.names[1:])
        elif self.gates:
            self.gates.clear()
        if self._location is not None:
            view = {"population": population.name} if population else {}
            view |= self.detail.view if shows_detail else {}
            view |= {name: menu.value for name, menu in self.listing.filters.items() if menu.value}
            self._location.search = search = link(view)
            self._link.object = f'<a href="{escape(search)}" target="_blank">Link to this view</a>'


def link(view: Mapping[str, str]) -> str:
    """Return the query of the address that reopens a view.

    >>> link({"sort": "p44/42", "x": "a&b"})
    '?sort=p44%2F42&x=a%26b'
    """
    return f"?{urlencode(view)}"


def _masthead(catalogue: Catalogue) -> pn.pane.HTML:
    result = catalogue.result
    counts = f"{result.sizes['obs']:,} observations, {result.sizes['column']:,} variables"
    facts = f"{counts}; {style.statistic(result.attrs)}."
    if not catalogue.annotations.by_population:  # Several populations have a tab of their own.
        facts += f" {catalogue.headline}"
    return markup.text_pane("masthead", markup.titled("mcax", facts, 18), margin=(8, 10))


def _help() -> pn.pane.HTML:
    sections: dict[str, Iterable[str]] = {
        "The MCA plot": guide.READING,
        "Flags": map(": ".join, FLAGS.items()),
        "Patterns": map(": ".join, ranking.PATTERN_MEANINGS.items()),
        "Columns": map(": ".join, ranking.MEANINGS.items()),
        "Limits of the flags": guide.LIMITS,
    }
    html = "".join(markup.bullets(heading, items) for heading, items in sections.items())
    return markup.text_pane("guide", html, margin=10, styles={"overflow-y": "auto"}, **STRETCH)
