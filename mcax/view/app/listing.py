"""The lists of the ranked triples, with their filters, and of the sorting variables."""

from collections.abc import Callable, Mapping
from typing import Any

import pandas as pd
import panel as pn

from mcax.archive.queries import query, why_not_tested
from mcax.scoring.score_columns import has_rewiring
from mcax.scoring.summary import FLAGS
from mcax.view.app import downloads, markup
from mcax.view.app.catalogue import MOST_ROWS, Catalogue
from mcax.view.app.sortable_tables import new_table
from mcax.view.model import ranking

_Q_CHOICES = ["0.1", "0.05", "0.01", "0.001", "1e-06"]
# The column `rewired` also holds the verdicts.
_MEANINGS = ranking.MEANINGS | {"rewired": "{rewired}; {verdict}".format(**ranking.MEANINGS)}
# The list is narrow, so the names take what these pixels leave, and the headings are short.
_WIDTHS = {"rewired": 64, "pattern": 64, "q": 54, "r overall": 52, "r inside the range": 48}
_WIDTHS |= {"r outside": 56, "tested difference": 50}
_SHORT_TITLES = {"r inside the range": "r inside", "tested difference": "tested diff."}
# The choices of the filter "Show only" that need the rewiring test, as `query`'s arguments.
_REWIRING_FILTERS: dict[str, dict[str, Any]] = {
    "stands": {"standing": True},
    "explained": {"standing": False},
    "rewired": {"rewired": True},
}


class Listing:
    """The two lists: `triples` and `sorts`.

    A click on a triple calls ``on_triple(sort, x, y)``. One on a sorting variable filters the
    triples, and calls ``on_sort()``.
    """

    def __init__(
        self, catalogue: Catalogue, on_triple: Callable[..., None], on_sort: Callable[[], None]
    ) -> None:
        self._catalogue, self._on_triple, self._on_sort = catalogue, on_triple, on_sort
        self._highlighted = ("", "", "")
        self._passing = catalogue.scores.index  # The rows that pass the filters, in order.
        kinds = list(dict.fromkeys([*_REWIRING_FILTERS, *FLAGS, *ranking.PATTERN_MEANINGS]))
        if not has_rewiring(catalogue.scores):
            kinds = [kind for kind in kinds if kind not in _REWIRING_FILTERS]
        # The keys appear in links.
        self.filters = {
            "variable": _filter_menu("Variable (x or y)", catalogue.variables),
            "under": _filter_menu("Sorting variable", catalogue.sorts),
            "pattern": _filter_menu("Show only", kinds),
            "max_q": _filter_menu("q at most", _Q_CHOICES),
        }
        self._count = markup.text_pane("count", align="center")
        export = pn.widgets.FileDownload(
            label="Export list (CSV)",
            callback=lambda: downloads.as_csv(catalogue.scores.iloc[self._passing]),
            filename="triples.csv",
            margin=(2, 8),
        )
        self.table = new_table(
            catalogue.readable.head(0), _MEANINGS, "triples", widths=_WIDTHS, titles=_SHORT_TITLES
        )
        self.table.param.watch(self._row_chosen, "selection")
        self.table.param.watch(self._refresh, "sorters")
        for widget in self.filters.values():
            widget.param.watch(self._refresh, "value")
        self._refresh()
        verdicts = " ".join(ranking.verdict_sentences(catalogue.result, catalogue.scores))
        self.triples = pn.Column(
            markup.text_pane("verdicts", markup.aside(verdicts)),
            pn.Row(*self.filters.values(), margin=(0, 4), sizing_mode="stretch_width"),
            pn.Row(self._count, export, sizing_mode="stretch_width"),
            self.table,
            sizing_mode="stretch_both",
        )
        self.sorts = pn.Column(*self._sorting_variables(), sizing_mode="stretch_both")

    def restore(self, view: Mapping[str, str]) -> None:
        """Set the filters that a link names."""
        for name, widget in self.filters.items():
            if view.get(name) in widget.values:
                widget.value = view[name]

    def highlight(self, sort: str = "", x: str = "", y: str = "") -> None:
        """Highlight a triple's row if it is listed, and otherwise none."""
        self._highlighted = (sort, x, y)
        rows = enumerate(self.table.value[["sorted by", "x", "y"]].to_numpy())
        self.table.selection = [i for i, (by, *pair) in rows if by == sort and {*pair} == {x, y}]

    def _refresh(self, *_: Any) -> None:
        """List the first triples that pass the filters."""
        variable, sort, kind, max_q = (widget.value or None for widget in self.filters.values())
        scores = passing = self._catalogue.scores
        if variable or sort or kind or max_q:
            options = _REWIRING_FILTERS.get(str(kind), {"pattern": kind})
            max_q = max_q and float(max_q)
            passing = query(scores, variable=variable, sort=sort, max_q=max_q, **options)
        listed = self._catalogue.readable.iloc[passing.index]
        order = "best first"
        # The browser could sort only the rows that it has, so sort all of them here.
        if self.table.sorters:
            column, direction = (self.table.sorters[-1][key] for key in ("field", "dir"))
            listed = listed.sort_values(column, ascending=direction == "asc", kind="stable")
            order = f"ordered by {column}"
        self._passing = listed.index
        self.table.param.update(selection=[], value=listed.head(MOST_ROWS).reset_index(drop=True))
        self.highlight(*self._highlighted)
        text = _count_text(len(passing), scores, order)
        if not (has_rewiring(scores) or scores.empty):
            text += f" {why_not_tested(scores, self._catalogue.result.attrs)}"
        self._count.object = markup.aside(text)

    def _row_chosen(self, event: Any) -> None:
        if event.new:
            self._on_triple(*self.table.value.iloc[event.new[0], :3])

    def _sorting_variables(self) -> list[Any]:
        """Return a note, and the table of sorting variables if any has a flagged triple."""
        sorts = self._catalogue.ranked_sorts.drop(columns="pairs")
        if sorts.empty:
            note = "No triple is flagged, so no sorting variable stands out."
            return [markup.text_pane("note", markup.aside(note))]

        def narrow(event: Any) -> None:
            self.filters["under"].value = sorts["sorted by"].iloc[event.row]
            self._on_sort()

        table = new_table(sorts, ranking.SORT_MEANINGS, "overview", widths=dict.fromkeys(FLAGS, 80))
        table.on_click(narrow)
        note = "The number of flagged triples for each sorting variable. Click one to list them."
        return [markup.text_pane("note", markup.aside(note)), table]


def _filter_menu(label: str, names: list[str]) -> pn.widgets.Select:
    options = {"(any)": ""} | {name: name for name in names}
    return pn.widgets.Select(
        label=label, options=options, sizing_mode="stretch_width", margin=(6, 4)
    )


def _count_text(passing: int, scores: pd.DataFrame, order: str) -> str:
    if scores.empty:
        return "No triple is scored. Choose any three names on the right."
    of_all = f" of {len(scores):,}" if passing < len(scores) else ""
    text = f"{passing:,}{of_all} triples"
    if scores.attrs.get("triples", 0) > len(scores):
        text += f", kept from {scores.attrs['triples']:,}"
    if not passing:
        return f"{text}. Loosen a filter."
    cut_short = f"; the first {MOST_ROWS} are listed" if passing > MOST_ROWS else ""
    return f"{text}, {order}{cut_short}."
