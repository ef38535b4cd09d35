"""`browse`: the page that joins the ranked list to the plots, and keeps its link."""

from collections.abc import Mapping
from functools import partial
from html import escape
from typing import Any
from urllib.parse import urlencode

import pandas as pd
import panel as pn
import xarray as xr

from mcax.view import style
from mcax.view.app import markup
from mcax.view.app.catalogue import Catalogue, catalogue_of
from mcax.view.app.detail import Detail
from mcax.view.app.listing import WIDTH, Listing
from mcax.view.app.server import serve


def browse(result: xr.Dataset, *, scores: pd.DataFrame | None = None) -> pn.Row:
    """Return an app that leads from the ranked triples to the observations behind each.

    Parameters
    ----------
    result
        From `correlate` or `open_archive`. Only what is on screen is read or computed.
    scores
        The triples to list, as from `score` or `query`. By default they are the archive's, or
        the result is scored.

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
    pn.extension("tabulator")
    return Page(catalogue_of(result, scores))


class Page(pn.Row):
    """One reader's view of a run."""

    def __init__(self, catalogue: Catalogue) -> None:
        super().__init__(sizing_mode="stretch_width", margin=4, styles={"flex-wrap": "wrap"})
        served = pn.state.curdoc is not None and pn.state.curdoc.session_context is not None
        self._catalogue, self._location = catalogue, pn.state.location if served else None
        self._link = markup.text_pane(
            "link", sizing_mode="fixed", width=110, height=20, align="center"
        )
        self.detail = Detail(catalogue, self._follow)
        self.listing = Listing(catalogue, self.detail.choose)
        # Not panel's own syncing, which would turn a name such as 007 into a number.
        asked = pn.state.session_args if served else {}
        view = {key: values[-1].decode(errors="replace") for key, values in asked.items()}
        self.listing.restore(view)
        self.detail.restore(view)
        for widget in self.listing.filters.values():
            widget.param.watch(self._follow, "value")
        left = pn.Column(pn.Row(_masthead(catalogue.result), self._link), self.listing.layout)
        left.width = WIDTH
        # In a narrow window or a notebook, the plots go beneath the list.
        self.detail.layout.styles = {"flex": "1 1 690px"}
        self.objects = [left, self.detail.layout]

    def show(self, title: str | None = None, port: int = 0, **options: Any) -> Any:  # type: ignore[override]
        """Serve the app until interrupted: to this machine only, unless given an ``address``."""
        return serve(partial(Page, self._catalogue), title=title, port=port, **options)

    def _follow(self, *_: Any) -> None:
        """Keep the highlighted row, the link and the address bar true to what is on show."""
        self.listing.follow(*self.detail.names)
        if self._location is not None:
            filters = {name: w.value for name, w in self.listing.filters.items() if w.value}
            self._location.search = search = link(self.detail.view | filters)
            self._link.object = f'<a href="{escape(search)}" target="_blank">Link to this view</a>'


def link(view: Mapping[str, str]) -> str:
    """Return the query of the address that reopens a view.

    >>> link({"sort": "p44/42", "x": "a&b"})
    '?sort=p44%2F42&x=a%26b'
    """
    return f"?{urlencode(view)}"


def _masthead(result: xr.Dataset) -> pn.pane.HTML:
    counts = f"{result.sizes['obs']:,} observations, {result.sizes['column']:,} variables"
    pane = markup.text_pane("masthead", margin=(8, 10))
    facts = markup.aside(f"{counts}; {style.statistic(result.attrs)}")
    pane.object = f"{markup.strong('mcax', 18)}<br>{facts}"
    return pane
