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

_Q = ("0.1", "0.05", "0.01", "0.001", "1e-06")
_MEANINGS = ranking.MEANINGS | {
    "rewired": "; ".join(map(ranking.MEANINGS.__getitem__, ("rewired", "verdict")))
}
_OF_REWIRING: dict[str, dict[str, Any]] = {
    "stands": {"standing": True},
    "explained": {"standing": False},
    "rewired": {"rewired": True},
}


class Listing:
    """The two lists. A triple calls ``choose(sort, x, y)``, and a sorting variable `narrowed`."""

    def __init__(
        self,
        catalogue: Catalogue,
        choose: Callable[[str, str, str], None],
        narrowed: Callable[[], None],
    ) -> None:
        self._catalogue, self._choose, self._narrowed = catalogue, choose, narrowed
        self._tested, self._shown = has_rewiring(catalogue.scores), ("", "", "")
        kinds = dict.fromkeys([*_OF_REWIRING, *FLAGS, *ranking.PATTERN_MEANINGS])
        self.filters = {
            "variable": _filter("Gene (x or y)", catalogue.variables),
            "under": _filter("Sorting variable", catalogue.sorts),
            "pattern": _filter(
                "Pattern", [k for k in kinds if self._tested or k not in _OF_REWIRING]
            ),
            "max_q": _filter("q at most", list(_Q)),
        }
        self._rows = catalogue.scores.index
        self._count = markup.text_pane("count", align="center")
        self.export = pn.widgets.FileDownload(
            label="Export list (CSV)",
            callback=lambda: downloads.as_csv(catalogue.scores.iloc[self._rows]),
            filename="triples.csv",
            margin=(2, 8),
        )
        widths = dict(
            zip(catalogue.readable.columns[3:], (64, 64, 54, 44, 44, 46, 58), strict=True)
        )
        self.table = new_table(catalogue.readable.head(0), _MEANINGS, "triples", widths=widths)
        self.table.param.watch(self._row_chosen, "selection")
        self.table.param.watch(self._filter, "sorters")
        for widget in self.filters.values():
            widget.param.watch(self._filter, "value")
        self._filter()
        verdicts = markup.text_pane("verdicts")
        verdicts.object = markup.aside(
            " ".join(ranking.verdict_sentences(catalogue.result, catalogue.scores))
        )
        self.triples = pn.Column(
            verdicts,
            pn.Row(*self.filters.values(), margin=(0, 4), sizing_mode="stretch_width"),
            pn.Row(self._count, self.export, sizing_mode="stretch_width"),
            self.table,
            sizing_mode="stretch_both",
        )
        self.sorts = self._sorting_variables()

    def restore(self, view: Mapping[str, str]) -> None:
        """Set the filters that a link names."""
        for name, widget in self.filters.items():
            if view.get(name) in widget.values:
                widget.value = view[name]

    def follow(self, sort: str, x: str, y: str) -> None:
        """Highlight the row of the triple on show, if it is listed."""
        self._shown, rows = (sort, x, y), self.table.value.iloc[:, :3].itertuples(index=False)
        same = [at for at, row in enumerate(rows) if row[0] == sort and {*row[1:]} == {x, y}]
        self.table.selection = same

    def _filter(self, *_: Any) -> None:
        """List the first triples that pass, in the order of all that do, and not just of those."""
        variable, under, pattern, max_q = (w.value or None for w in self.filters.values())
        scores = found = self._catalogue.scores
        if variable or under or pattern or max_q:
            kind = _OF_REWIRING.get(str(pattern), {"pattern": pattern})
            found = query(
                scores, variable=variable, sort=under, max_q=max_q and float(max_q), **kind
            )
        listed, order = self._catalogue.readable.iloc[found.index], "best first"
        for sorter in self.table.sorters[-1:]:
            column, order = sorter["field"], f"by {sorter['field']}"
            listed = listed.sort_values(column, ascending=sorter["dir"] == "asc", kind="stable")
        self._rows = listed.index
        self.table.param.update(selection=[], value=listed.head(MOST_ROWS).reset_index(drop=True))
        self.follow(*self._shown)
        said = _counted(len(found), scores, order)
        if not (self._tested or scores.empty):
            said += f" {why_not_tested(self._catalogue.scores, self._catalogue.result.attrs)}"
        self._count.object = markup.aside(said)

    def _row_chosen(self, event: Any) -> None:
        if event.new:
            self._choose(*self.table.value.iloc[event.new[0], :3])

    def _sorting_variables(self) -> pn.Column:
        sorts = self._catalogue.ranked_sorts.drop(columns="pairs")
        note = markup.text_pane("note")
        if sorts.empty:
            note.object = markup.aside("No triple is flagged, so no sorting variable stands out.")
            return pn.Column(note, sizing_mode="stretch_both")
        note.object = markup.aside(
            "How many triples have each flag along each sorting variable, and where most of them "
            "change. Click one to list its triples."
        )
        table = new_table(sorts, ranking.SORT_MEANINGS, "overview", widths=dict.fromkeys(FLAGS, 80))

        def narrow(event: Any) -> None:
            self.filters["under"].value = sorts["sort"].iloc[event.row]
            self._narrowed()

        table.on_click(narrow)
        return pn.Column(note, table, sizing_mode="stretch_both")


def _filter(label: str, names: list[str]) -> pn.widgets.Select:
    options = {"(any)": ""} | {name: name for name in names}
    return pn.widgets.Select(
        label=label, options=options, sizing_mode="stretch_width", margin=(6, 4)
    )


def _counted(found: int, scores: pd.DataFrame, order: str) -> str:
    if scores.empty:
        return "No triple is scored. Choose any three names on the right."
    every = scores.attrs.get("triples", len(scores))
    said = f"{found:,} of {len(scores):,} triples" if found < len(scores) else f"{found:,} triples"
    said += f", kept from {every:,}" if every > len(scores) else ""
    if not found:
        return f"{said}. Loosen a filter."
    return f"{said}, {order}" + (f"; {MOST_ROWS} are listed." if found > MOST_ROWS else ".")
