"""The page's first view: the tree of gates, the pairs behind each, and who the populations are."""

from collections.abc import Callable
from html import escape
from typing import Any

import numpy as np
import pandas as pd
import panel as pn

from mcax.gates.tree import LEVEL, WIRING, Branch
from mcax.view.app import downloads, markup
from mcax.view.app.catalogue import Catalogue
from mcax.view.app.charts import STRETCH, Scatter
from mcax.view.app.sortable_tables import new_table
from mcax.view.model import tree_summary
from mcax.view.model.annotations import Labelling

# The columns of the two tables, with their tooltips.
_GATE_COLUMNS = {
    "population": "a population, or several that a further gate splits",
    "gate": "its last cut; the cuts of the rows that it is indented under apply too",
    "n": "the number of its observations",
    "kind": " ".join(f"{kind}: {tree_summary.MEANINGS[kind]}" for kind in (LEVEL, WIRING)),
}
_PAIR_COLUMNS = {
    "x": "the first variable of the pair",
    "y": "the second variable of the pair",
    "r in this population": "the pair's correlation in the chosen population",
    "r across the cut": "its correlation on the other side of that population's last cut",
}
_PROMPT = markup.aside("Click a gate to see the pairs whose correlation differs most across it.")
_CELL_CSS = "padding: 3px 10px 3px 0; border-top: 1px solid #e8eaed; vertical-align: top"


class GateList:
    """The table of `gates`, and that of the chosen one's `pairs`.

    A click on a gate calls ``on_gate()``, and one on a pair ``on_pair(sort, x, y, population)``.
    """

    def __init__(
        self, catalogue: Catalogue, on_gate: Callable[[], None], on_pair: Callable[..., None]
    ) -> None:
        assert catalogue.annotations.populations
        self._populations = catalogue.annotations.populations
        self._on_gate, self._on_pair = on_gate, on_pair
        self._is_clearing = False
        root = self._populations.root
        self._branches = list(root.walk())[1:]  # The root has no gate.
        rows = []
        for branch in self._branches:
            split = root.parent_of(branch).split
            name = "   " * (len(branch.steps) - 1) + branch.name
            rows.append((name, str(branch.steps[-1]), len(branch.rows), split and split.kind))
        widths = {"population": 140, "n": 75, "kind": 65}
        frame = pd.DataFrame(rows, columns=list(_GATE_COLUMNS))
        self.gates = new_table(frame, _GATE_COLUMNS, "gates", widths=widths, sortable=False)
        self.pairs = new_table(_pair_table([]), _PAIR_COLUMNS, "pairs")
        self._note = markup.text_pane("prompt", _PROMPT, margin=(6, 10))
        self.gates.param.watch(self._gate_chosen, "selection")
        self.pairs.param.watch(self._pair_chosen, "selection")
        self.layout = pn.Column(self.gates, self._note, self.pairs, **STRETCH)

    @property
    def population(self) -> Branch | None:
        """The chosen population."""
        return self._branches[self.gates.selection[0]] if self.gates.selection else None

    def restore(self, name: str) -> None:
        """Choose the population that a link names."""
        self.gates.selection = [i for i, branch in enumerate(self._branches) if branch.name == name]

    def clear(self) -> None:
        """Choose no population, without calling ``on_gate``."""
        self._is_clearing = True
        self.gates.selection = []
        self._is_clearing = False

    def highlight(self, x: str | None, y: str | None) -> bool:
        """Highlight a pair, and tell whether it is listed."""
        is_pair = (self.pairs.value.x == x) & (self.pairs.value.y == y)
        self.pairs.selection = np.flatnonzero(is_pair).tolist()
        return bool(is_pair.any())

    def _gate_chosen(self, _: Any) -> None:
        population, pairs, note = self.population, [], _PROMPT
        if population:
            parent = self._populations.root.parent_of(population)
            below, above = parent.children
            other = above if population is below else below
            sides = ["r_below", "r_above"] if population is below else ["r_above", "r_below"]
            pairs = self._populations.differences(parent)[["x", "y", *sides]].to_numpy()
            title = f"Pairs that differ most between {population.name} and {other.name}."
            note = f"{markup.strong(title, 13)} {markup.aside('Click one for its plots.')}"
        self.pairs.param.update(selection=[], value=_pair_table(pairs))
        self._note.object = note
        if not self._is_clearing:
            self._on_gate()

    def _pair_chosen(self, event: Any) -> None:
        if event.new and self.population:
            x, y = self.pairs.value.iloc[event.new[0], :2]
            self._on_pair(self.population.steps[-1].marker.name, x, y, self.population)


def _pair_table(rows: Any) -> pd.DataFrame:
    # Even an empty table needs its types, which decide how its columns are written.
    dtypes = dict(zip(_PAIR_COLUMNS, (object, object, float, float), strict=True))
    return pd.DataFrame(rows, columns=list(dtypes)).astype(dtypes)


class Overview:
    """The populations on a map, beside the labels that match them, and a line on each."""

    def __init__(self, catalogue: Catalogue) -> None:
        assert catalogue.annotations.populations
        self._annotations = catalogue.annotations
        self._populations = catalogue.annotations.populations
        self._headline = catalogue.headline
        self._chosen = self._populations.root
        labellings = self._annotations.by_population, self._annotations.best_labelling
        self._maps = {labels: Scatter("map") for labels in labellings if labels}
        self.heading = markup.text_pane("summary", margin=(8, 10))
        css = {"overflow-y": "auto", "max-height": "45%"}
        self._table = markup.text_pane("populations", styles=css)
        self._download = pn.widgets.FileDownload(
            label="CSV", filename="csv", callback=self._csv, margin=(10, 8)
        )
        maps = [
            pn.Column(_key(labels), plot.layout, **STRETCH) for labels, plot in self._maps.items()
        ]
        top = pn.Row(self.heading, self._download, sizing_mode="stretch_width")
        self.layout = pn.Column(top, pn.Row(*maps, **STRETCH), self._table, **STRETCH)

    def show(self, population: Branch | None) -> None:
        """Pick out a population, or none."""
        annotations, root = self._annotations, self._populations.root
        assert annotations.map
        self._chosen = population or root
        split = root.parent_of(population).split if population else None
        if population and split:
            title = f"{population.name}: {len(population.rows):,} observations"
            note = f"{population.gate}. The last cut: {tree_summary.evidence(split)}."
            label, stem = f"{population.name}'s observations (CSV)", population.name
        else:
            title = self._headline
            note = " ".join([tree_summary.first_gate(self._populations), *self._populations.notes])
            label, stem = "Labels (CSV)", "populations"
        inside = annotations.mask_of(self._chosen.rows)
        with pn.io.hold():
            self.heading.object = markup.titled(title, note, 16)
            for labels, scatter in self._maps.items():
                # The labels keep an embedding, to show where the population lies on it.
                keeps_map = annotations.embedding and labels is not annotations.by_population
                shows_cut = population and not keeps_map
                plane = annotations.plane_of(self._chosen) if shows_cut else annotations.map
                scatter.show_map(plane, inside, labels, annotations.result.indexes["obs"])
            self._table.object = self._table_html()
            self._download.param.update(filename=f"{stem}.csv", label=label)

    def _table_html(self) -> str:
        """Return a row for each population. Those outside the chosen one are faint."""
        rows = []
        for leaf, colour, shares, shifted in self._annotations.profiles():
            entries = [markup.key(colour, leaf.name), escape(leaf.phenotype), f"{len(leaf.rows):,}"]
            if self._annotations.best_labelling:
                entries += [markup.bar(shares), markup.keys(shares[:1])]
            entries.append(
                "; ".join(f"{markup.aside(way)} {escape(names)}" for way, names in shifted)
            )
            opacity = 1 if leaf in self._chosen.leaves else 0.35
            html = "".join(f'<td style="{_CELL_CSS}">{entry}</td>' for entry in entries)
            rows.append(f'<tr style="opacity: {opacity}">{html}</tr>')
        css = "border-collapse: collapse; width: 100%; font-size: 12px"
        return f'<table style="{css}">{"".join(rows)}</table>'

    def _csv(self) -> Any:
        if self._chosen.steps:
            return downloads.as_csv(self._populations.subpopulation(self._chosen).table)
        return downloads.as_csv(self._populations.labelled)


def _key(labels: Labelling) -> pn.pane.HTML:
    html = " ".join(
        [markup.strong(labels.title, 12), *map(markup.key, labels.colours, labels.names)]
    )
    return markup.text_pane("key", html, styles={"font-size": "12px"}, min_height=36)
