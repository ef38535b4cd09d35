"""`browse`: the page that joins the lists to the plots, and keeps its link."""

from collections.abc import Mapping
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
from mcax.view.app.sortable_tables import ArrowKeys, step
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
    """One reader's view of a run."""

    def __init__(self, catalogue: Catalogue) -> None:
        served = pn.state.curdoc is not None and pn.state.curdoc.session_context is not None
        scope = f"mcax-{id(self)}"
        super().__init__(
            sizing_mode="stretch_both", css_classes=[scope], styles={"flex-wrap": "wrap"}
        )
        self._catalogue, self._location = catalogue, pn.state.location if served else None
        self._link = markup.text_pane(
            "link", sizing_mode="fixed", width=110, height=20, align="center"
        )
        self.detail = Detail(catalogue, self._follow)
        self.listing = Listing(catalogue, self._choose, partial(self._open, _TRIPLES))
        self._lists = {
            _TRIPLES: self.listing.triples,
            "Sorting variables": self.listing.sorts,
            "How to read this": _help(),
        }
        self.gates = self.overview = None
        if catalogue.cells.by_population:
            self.gates, self.overview = (
                GateList(catalogue, self._show_overview, self._choose),
                Overview(catalogue),
            )
            self._lists = {_POPULATIONS: self.gates.layout} | self._lists
        self.tabs = pn.Tabs(*self._lists.items(), **STRETCH)
        self.keys = ArrowKeys(scope=scope, everywhere=served, width=0, height=0, margin=0)
        # Not panel's own syncing, which would turn a name such as 007 into a number.
        asked = pn.state.session_args if served else {}
        self.restore({key: values[-1].decode(errors="replace") for key, values in asked.items()})
        for widget in self.listing.filters.values():
            widget.param.watch(self._follow, "value")
        self.tabs.param.watch(self._tab_chosen, "active")
        self.keys.param.watch(self._key_pressed, "steps")

        # In a narrow window or a notebook, the plots go beneath the lists.
        height = {"height": "max(100vh, 640px)" if served else "680px", "padding": "4px"}
        top = pn.Row(_masthead(catalogue), self._link, self.keys, sizing_mode="stretch_width")
        stage = [part.layout for part in (self.overview, self.detail) if part]
        self.objects = [
            pn.Column(
                top, self.tabs, sizing_mode="stretch_both", styles=height | {"flex": "1 1 560px"}
            ),
            pn.Column(
                *stage,
                sizing_mode="stretch_both",
                styles=height | {"flex": "3 1 690px", "overflow": "clip"},
            ),
        ]

    def restore(self, view: Mapping[str, str]) -> None:
        """Show what a link names; without one, the populations."""
        self.listing.restore(view)
        self.detail.restore({} if "population" in view else view)
        if not self.gates or ("population" not in view and "sort" in view):
            self._open(_TRIPLES)
            self._show_detail()
            return
        self.gates.restore(view.get("population", ""))
        self._show_overview()
        if self.gates.follow(view.get("x"), view.get("y")):
            self.detail.restore(view, self.gates.population)

    def show(self, title: str | None = None, port: int = 0, **options: Any) -> Any:  # type: ignore[override]
        """Serve the app until interrupted: to this machine only, unless given an ``address``."""
        return serve(partial(Page, self._catalogue), title=title, port=port, **options)

    def _open(self, tab: str) -> None:
        self.tabs.active = list(self._lists).index(tab)

    def _choose(self, *triple: Any) -> None:
        self.detail.choose(*triple)
        self._show_detail()

    def _show_detail(self, shown: bool = True) -> None:
        self.detail.layout.visible = shown
        if self.overview:
            self.overview.layout.visible = not shown
        self._follow()

    def _show_overview(self) -> None:
        assert self.gates
        assert self.overview
        self.gates.follow(None, None)
        self.overview.show(self.gates.population)
        self._show_detail(False)

    def _tab_chosen(self, event: Any) -> None:
        if (tab := list(self._lists)[event.new]) == _POPULATIONS:
            self._show_overview()
        elif tab == _TRIPLES:
            self._choose(*(self._catalogue.first if self.detail.population else self.detail.names))

    def _key_pressed(self, event: Any) -> None:
        table, tab = self.listing.table, list(self._lists)[self.tabs.active]
        if self.gates and tab == _POPULATIONS:
            table = self.gates.pairs if self.gates.pairs.selection else self.gates.gates
        if tab in (_POPULATIONS, _TRIPLES):
            step(table, event.new - event.old)

    def _follow(self, *_: Any) -> None:
        """Keep the highlighted row, the link and the address bar true to what is on show."""
        detail, population = self.detail, self.detail.population
        on_show = detail.layout.visible
        self.listing.follow(*(detail.names if on_show and not population else ("", "", "")))
        if self.gates and not on_show:
            population = self.gates.population
        elif self.gates and population:
            self.gates.follow(*detail.names[1:])
        elif self.gates:
            self.gates.clear()
        if self._location is not None:
            view = ({"population": population.name} if population else {}) | (
                detail.view if on_show else {}
            )
            filters = {name: w.value for name, w in self.listing.filters.items() if w.value}
            self._location.search = search = link(view | filters)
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
    pane = markup.text_pane("masthead", margin=(8, 10))
    facts = f"{counts}; {style.statistic(result.attrs)}."
    # Several populations have a tab of their own.
    facts += "" if catalogue.cells.by_population else f" {catalogue.verdict}"
    pane.object = f"{markup.strong('mcax', 18)}<br>{markup.aside(facts)}"
    return pane


def _help() -> pn.pane.HTML:
    pane = markup.text_pane("guide", margin=10, styles={"overflow-y": "auto"}, **STRETCH)
    pane.object = "".join(
        [
            markup.points("The MCA plot", guide.READING),
            markup.points("Flags", map(": ".join, FLAGS.items())),
            markup.points("Patterns", map(": ".join, ranking.PATTERN_MEANINGS.items())),
            markup.points("Columns", map(": ".join, ranking.MEANINGS.items())),
            markup.points("Limits of the flags", guide.LIMITS),
        ]
    )
    return pane
