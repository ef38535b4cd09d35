"""The page's first view: the tree of gates, the pairs behind each, and who the populations are."""

from collections.abc import Callable
from html import escape
from typing import Any

import numpy as np
import pandas as pd
import panel as pn

from mcax.gates.tree import LEVEL, WIRING, Branch
from mcax.view.app import charts, downloads, markup
from mcax.view.app.catalogue import Catalogue
from mcax.view.app.sortable_tables import new_table
from mcax.view.model import tree_summary
from mcax.view.model.labellings import marker_words

_GATES = {
    "population": "a population, or several that a further gate parts",
    "gate": "its last cut; the cuts of the rows that it stands under hold too",
    "n": "its observations",
    "kind": " ".join(f"{kind}: {tree_summary.MEANINGS[kind]}" for kind in (LEVEL, WIRING)),
}
_PAIRS = {
    "x": "the first variable of the pair",
    "y": "the second variable of the pair",
    "r here": "their correlation in this population",
    "r beside": "their correlation on the other side of its gate",
}
_PROMPT = markup.aside("Click a gate for the pairs that differ most across it.")
_ROW = "padding: 3px 10px 3px 0; border-top: 1px solid #e8eaed; vertical-align: top"


class GateList:
    """The gates, and the pairs of the chosen one.

    A gate calls ``chosen()``, and a pair ``choose(sort, x, y, population)``.
    """

    def __init__(
        self, catalogue: Catalogue, chosen: Callable[[], None], choose: Callable[..., None]
    ) -> None:
        assert catalogue.cells.populations
        self._populations, self._chosen, self._choose = catalogue.cells.populations, chosen, choose
        root = self._populations.root
        self._branches = list(root.walk())[1:]
        rows = [
            ("   " * (len(one.steps) - 1) + one.name, str(one.steps[-1]), len(one.rows), split.kind)
            for one in self._branches
            if (split := root.parent_of(one).split)
        ]
        widths = {"population": 140, "n": 75, "kind": 65}
        frame = pd.DataFrame(rows, columns=list(_GATES))
        self.gates = new_table(frame, _GATES, "gates", widths=widths, sortable=False)
        empty = pd.DataFrame({"x": [], "y": [], "r here": [], "r beside": []})
        self.pairs = new_table(empty.astype({"x": object, "y": object}), _PAIRS, "pairs")
        self._note = markup.text_pane("prompt", margin=(6, 10))
        self._note.object = _PROMPT
        self.gates.param.watch(self._gate_chosen, "selection")
        self.pairs.param.watch(self._pair_chosen, "selection")
        self.layout = pn.Column(self.gates, self._note, self.pairs, **charts.STRETCH)

    @property
    def population(self) -> Branch | None:
        """The chosen population."""
        return self._branches[self.gates.selection[0]] if self.gates.selection else None

    def restore(self, name: str) -> None:
        """Choose the population that a link names."""
        self.gates.selection = [at for at, one in enumerate(self._branches) if one.name == name]

    def clear(self) -> None:
        """Choose no population, and tell no one."""
        chosen, self._chosen = self._chosen, lambda: None
        self.gates.selection, self._chosen = [], chosen

    def follow(self, x: str | None, y: str | None) -> bool:
        """Highlight a pair, and tell whether it is listed."""
        same = (self.pairs.value.x == x) & (self.pairs.value.y == y)
        self.pairs.selection = np.flatnonzero(same).tolist()
        return bool(same.any())

    def _gate_chosen(self, _: Any) -> None:
        if population := self.population:
            parent = self._populations.root.parent_of(population)
            below, above = parent.children
            other = above if population is below else below
            sides = ["r_below", "r_above"][:: 1 if population is below else -1]
            pairs = self._populations.differences(parent)[["x", "y", *sides]]
            listed = pairs.set_axis(list(_PAIRS), axis=1).reset_index(drop=True)
            self.pairs.param.update(selection=[], value=listed.astype({"x": object, "y": object}))
            title = markup.strong(
                f"Pairs that differ most between {population.name} and {other.name}.", 13
            )
            self._note.object = f"{title} {markup.aside('Click one for its MCA plot and cells.')}"
        else:
            self.pairs.param.update(selection=[], value=self.pairs.value.iloc[:0])
            self._note.object = _PROMPT
        self._chosen()

    def _pair_chosen(self, event: Any) -> None:
        if event.new and (population := self.population):
            x, y = self.pairs.value.iloc[event.new[0], :2]
            self._choose(population.steps[-1].marker.name, x, y, population)


class Overview:
    """The populations on a map, beside the labels that match them, and a line on each."""

    def __init__(self, catalogue: Catalogue) -> None:
        assert catalogue.cells.populations
        self._catalogue, self._populations = catalogue, catalogue.cells.populations
        self._chosen = self._populations.root
        cells = catalogue.cells
        self._maps = {
            labels: charts.Scatter("map")
            for labels in (cells.by_population, cells.best_labelling)
            if labels
        }
        self.heading = markup.text_pane("summary", margin=(8, 10))
        self.table = markup.text_pane(
            "populations", styles={"overflow-y": "auto", "max-height": "45%"}
        )
        self.download = pn.widgets.FileDownload(
            label="CSV", filename="csv", callback=self._file, margin=(10, 8)
        )
        maps = [
            pn.Column(
                _key(labels.title, labels.names, labels.colours), scatter.layout, **charts.STRETCH
            )
            for labels, scatter in self._maps.items()
        ]
        self.layout = pn.Column(
            pn.Row(self.heading, self.download, sizing_mode="stretch_width"),
            pn.Row(*maps, **charts.STRETCH),
            self.table,
            **charts.STRETCH,
        )

    def show(self, population: Branch | None) -> None:
        """Pick out a population, or none."""
        cells, root = self._catalogue.cells, self._populations.root
        self._chosen = chosen = population or root
        title, note = (
            self._catalogue.verdict,
            " ".join([tree_summary.first_gate(self._populations), *self._populations.notes]),
        )
        if population and (split := root.parent_of(population).split):
            title = f"{population.name}: {len(population.rows):,} observations"
            note = f"{population.gate}. The last cut: {tree_summary.evidence(split)}."
        assert cells.map
        assert cells.populations
        inside = np.bincount(chosen.rows, minlength=len(cells.populations.codes)) > 0
        with pn.io.hold():
            self.heading.object = f"{markup.strong(title, 16)}<br>{markup.aside(note)}"
            for labels, scatter in self._maps.items():
                # The labels keep an embedding, to show where the population lies on it.
                keeps_map = not population or (
                    cells.embedding and labels is not cells.by_population
                )
                scatter.show_map(
                    cells.map if keeps_map else cells.plane_of(chosen),
                    inside,
                    labels,
                    cells.result.indexes["obs"],
                )
            self.table.object = self._lines()
            self.download.filename = f"{chosen.name if population else 'populations'}.csv"
            self.download.label = (
                f"{chosen.name}'s observations (CSV)" if population else "Labels (CSV)"
            )

    def _lines(self) -> str:
        cells, lines = self._catalogue.cells, []
        assert cells.by_population
        leaves = self._populations.root.leaves
        for leaf, colour in zip(leaves, cells.by_population.colours[: len(leaves)], strict=True):
            marks = marker_words(cells.markers(leaf.rows), most=3)
            parts = [
                markup.key(colour, leaf.name),
                escape(leaf.phenotype),
                f"{len(leaf.rows):,}",
                "; ".join(f"{markup.aside(word)} {escape(names)}" for word, names in marks),
            ]
            if labels := cells.best_labelling:
                shares = labels.make_up(leaf.rows)
                parts[3:3] = [markup.bar(shares), markup.keys(shares[:1])]
            look = f"opacity: {1 if leaf in self._chosen.leaves else 0.35}"
            own = "".join(f'<td style="{_ROW}">{part}</td>' for part in parts)
            lines.append(f'<tr style="{look}">{own}</tr>')
        look = "border-collapse: collapse; width: 100%; font-size: 12px"
        return f'<table style="{look}">{"".join(lines)}</table>'

    def _file(self) -> Any:
        if self._chosen.steps:
            return downloads.as_csv(self._populations.subpopulation(self._chosen).table)
        return downloads.as_csv(self._populations.labelled)


def _key(title: str, names: list[str], colours: list[str]) -> pn.pane.HTML:
    pane = markup.text_pane("key", styles={"font-size": "12px"}, min_height=36)
    keys = (markup.key(colour, name) for name, colour in zip(names, colours, strict=True))
    pane.object = f"{markup.strong(title, 12)} {' '.join(keys)}"
    return pane
