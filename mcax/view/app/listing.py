"""The left of the page: the ranked triples, their filters, and the overview."""

from collections.abc import Callable, Mapping
from typing import Any

import pandas as pd
import panel as pn

from mcax.archive.queries import query, why_not_tested
from mcax.scoring.table import PATTERNS, has_rewiring
from mcax.view import style
from mcax.view.app import markup
from mcax.view.app.catalogue import Catalogue
from mcax.view.model import guide, ranking

WIDTH, MOST_ROWS = 550, 500
_HEIGHT = 500
_Q = ("0.1", "0.05", "0.01", "0.001", "1e-06")
_OVERVIEW = {
    "sort": "the sorting variable",
    "share": "triples that change, against the most under any sorting variable",
    "triples": "triples whose correlation changes along it",
    "opposing": "those of them in which the sign changes",
    "cut at": "where most of them change: its value, and the quantile",
}
_COMPACT = """
.tabulator .tabulator-row .tabulator-cell, .tabulator .tabulator-col-title { font-size: 12px; }
"""


class Listing:
    """The tables of one page. Choosing a row calls ``choose(sort, x, y)``."""

    def __init__(self, catalogue: Catalogue, choose: Callable[[str, str, str], None]) -> None:
        self._catalogue, self._choose = catalogue, choose
        self._tested = has_rewiring(catalogue.scores)
        self.filters = {
            "variable": _filter("Gene (x or y)", catalogue.variables),
            "under": _filter("Sorting variable", catalogue.sorts),
            "pattern": _filter("Pattern", ["rewired"] * self._tested + list(PATTERNS)),
            "max_q": _filter("q at most", list(_Q)),
        }
        self._count = markup.text_pane("count")
        self.table = _table(ranking.readable(catalogue.scores.head(0)), ranking.MEANINGS, "triples")
        self.table.param.update(
            widths=dict(zip(list(ranking.MEANINGS)[3:], (66, 92, 58, 46, 46, 46), strict=True)),
            text_align=dict.fromkeys(list(ranking.MEANINGS)[-4:], "right"),
        )
        self.table.param.watch(self._row_chosen, "selection")
        for widget in self.filters.values():
            widget.param.watch(self._filter, "value")
        self._filter()
        ranked = pn.Column(pn.Row(*self.filters.values(), margin=(0, 6)), self._count, self.table)
        self.layout = pn.Tabs(
            ("Ranked triples", ranked),
            ("Sorting variables", self._overview()),
            ("How to read this", _help()),
            width=WIDTH,
        )

    def restore(self, view: Mapping[str, str]) -> None:
        """Set the filters that a link names."""
        for name, widget in self.filters.items():
            if view.get(name) in widget.values:
                widget.value = view[name]

    def follow(self, sort: str, x: str, y: str) -> None:
        """Highlight the row of the triple on show, if it is listed."""
        rows = self.table.value.iloc[:, :3].itertuples(index=False)
        same = [at for at, row in enumerate(rows) if row[0] == sort and {*row[1:]} == {x, y}]
        self.table.selection = same

    def _filter(self, *_: Any) -> None:
        variable, under, pattern, max_q = (w.value or None for w in self.filters.values())
        scores = found = self._catalogue.scores
        if variable or under or pattern or max_q:
            kind: Any = {"rewired": True} if pattern == "rewired" else {"pattern": pattern}
            found = query(
                scores, variable=variable, sort=under, max_q=max_q and float(max_q), **kind
            )
        self.table.param.update(selection=[], value=ranking.readable(found.head(MOST_ROWS)))
        said = _counted(len(found), scores)
        if not (self._tested or scores.empty):
            said += f" {why_not_tested(self._catalogue.result.attrs)}"
        self._count.object = markup.aside(said)

    def _row_chosen(self, event: Any) -> None:
        if event.new:
            self._choose(*self.table.value.iloc[event.new[0], :3])

    def _overview(self) -> pn.Column:
        totals = self._catalogue.overview.head(MOST_ROWS)
        note = markup.text_pane("note")
        if totals.empty:
            note.object = markup.aside("No triple is flagged, so no sorting variable stands out.")
            return pn.Column(note)
        note.object = markup.aside(
            "How many triples change along each sorting variable, how many of them change sign, "
            "and where most do. Click one to list its triples."
        )
        frame = totals[["sort", "triples", "triples", "opposing", "cut"]]
        table = _table(frame.set_axis(list(_OVERVIEW), axis=1), _OVERVIEW, "overview")
        bar = {"type": "progress", "max": int(totals.triples.max()), "color": style.MUTED}
        table.param.update(formatters={"share": bar}, titles={"share": " "}, text_align="left")

        def narrow(event: Any) -> None:
            self.filters["under"].value = totals["sort"].iloc[event.row]
            self.layout.active = 0

        table.on_click(narrow)
        return pn.Column(note, table)


def _filter(label: str, names: list[str]) -> pn.widgets.Select:
    options = {"(any)": ""} | {name: name for name in names}
    return pn.widgets.Select(label=label, options=options, width=126, margin=(6, 4))


def _table(frame: pd.DataFrame, meanings: dict[str, str], css_class: str) -> pn.widgets.Tabulator:
    return pn.widgets.Tabulator(
        frame,
        disabled=True,
        show_index=False,
        sortable=False,
        selectable=1,
        pagination=None,
        layout="fit_columns",
        header_tooltips=meanings,
        width=WIDTH - 16,
        height=_HEIGHT,
        margin=(4, 8),
        stylesheets=[_COMPACT],
        css_classes=[css_class],
    )


def _counted(found: int, scores: pd.DataFrame) -> str:
    if scores.empty:
        return "No triple is scored. Choose any three names on the right."
    every = scores.attrs.get("triples", len(scores))
    said = f"{found:,} of {len(scores):,} triples" if found < len(scores) else f"{found:,} triples"
    said += f", kept from {every:,}" if every > len(scores) else ""
    if not found:
        return f"{said}. Loosen a filter."
    return f"{said}, best first" + (f"; {MOST_ROWS} are listed." if found > MOST_ROWS else ".")


def _help() -> pn.Column:
    pane = markup.text_pane("guide", margin=10)
    pane.object = "".join(
        [
            markup.points("The MCA plot", guide.READING),
            markup.points("Patterns", map(": ".join, PATTERNS.items())),
            markup.points("Columns", map(": ".join, ranking.MEANINGS.items())),
            markup.points("Limits of the flags", guide.LIMITS),
        ]
    )
    return pn.Column(pane, height=_HEIGHT + 90, width=WIDTH - 10, scroll=True)
