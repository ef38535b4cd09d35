"""`discover` and its answer. They stand above the views, since a gating draws itself."""

import json
import os
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from mcax.analysis.inputs import matrix_of
from mcax.analysis.subpopulations import Subpopulation
from mcax.discovery import gatingml
from mcax.discovery.populations import Populations
from mcax.discovery.search import LEVEL, MOST_POPULATIONS, search
from mcax.discovery.tree import Branch
from mcax.errors import InputError, UnknownNameError, notify, unknown_name
from mcax.files import printable, replacing
from mcax.io.formats.h5ad import is_anndata
from mcax.io.labels import column_of
from mcax.preparation.conditions import Condition

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_TRANSFORMS = ("ct_to_expression", "delta_ct", "housekeeping", "library_size", "log1p", "arcsinh")
_SPLITS = [
    "parent",
    "variable",
    "cut",
    "p",
    "kind",
    "stability",
    "label",
    "label_match",
    "below",
    "above",
]
_DIFFERENCES = ["parent", "x", "y", "r_below", "r_above", "n_below", "n_above"]


def discover(
    result: xr.Dataset,
    *,
    max_populations: int = MOST_POPULATIONS,
    min_size: int | None = None,
    level: float = LEVEL,
    seed: int = 0,
    progress: bool = True,
) -> "Gating":
    """Find a few populations that differ in their levels or their wiring, and the gates to them.

    Parameters
    ----------
    result
        From `correlate` or `open_archive`; none of its windows is computed. Gates cut its sorting
        variables, and compare its variables given its ``adjust`` and ``within``.
    max_populations
        The most populations to find.
    min_size
        The fewest observations in a population; by default 1% of all, and at least 15.
    level
        The chance of splitting what is one population, anywhere in the tree.
    seed
        For the draws. The same seed gives the same gates, for any row order and scheduler.
    progress
        Show a progress bar on stderr.

    Returns
    -------
    Gating
        It has one population if nothing shows that there are more.

    Examples
    --------
    >>> import mcax
    >>> gating = mcax.discover(mcax.correlate(mcax.simulate("mixture")))
    >>> gating.populations.n.tolist(), gating.splits.label.tolist()
    ([1000, 1000], ['model'])
    """
    populations = search(result, max_populations, min_size, level, seed, progress)
    if result.attrs["detrend"]:
        notify(
            "detrend (--detrend) has no part in finding gates, since a trend along a marker is a "
            "difference between its sides. Only the MCA plots behind the gates are detrended."
        )
    return Gating(populations)


class Gating:
    """A tree of gates, and the populations that they select. Made by `discover`.

    ``print(gating)`` shows the tree. ``gating[name]`` is a population, or a parent such as
    ``"all"``, as a `Subpopulation`.
    """

    p: float
    """The p-value of all observations against one population; NaN if they could not be cut."""
    notes: list[str]
    """Where it used a subset to stay fast, and whether it stopped at `max_populations`."""

    def __init__(self, populations: Populations) -> None:
        self._populations, self._root = populations, populations.root
        self.p, self.notes = populations.p, populations.notes

    def __len__(self) -> int:
        return len(self._root.leaves)

    def __iter__(self) -> Iterator[str]:
        return (leaf.name for leaf in self._root.leaves)

    def __getitem__(self, name: str) -> Subpopulation:
        return self._populations.subpopulation(self._branch(name))

    def __repr__(self) -> str:
        from mcax.view.model.trees import tree_lines

        return "\n".join(map(printable, [*tree_lines(self._populations), *self.notes]))

    @cached_property
    def populations(self) -> pd.DataFrame:
        """Their ``name``, ``gate`` (as `preparation.where` takes it), ``n`` and ``share``."""
        rows = [(leaf.name, leaf.gate, len(leaf.rows)) for leaf in self._root.leaves]
        table = pd.DataFrame(rows, columns=["name", "gate", "n"])
        return table.assign(share=table.n / len(self._root.rows))

    @cached_property
    def splits(self) -> pd.DataFrame:
        """Each ``parent``, its ``variable`` and ``cut``, and its children ``below`` and ``above``.

        ``p`` is against one population, and allows for the search. ``kind`` is ``level`` or
        ``wiring``. ``stability`` is the share of half-samples that find it again. ``label`` is the
        column that matches it best, if any does, and ``label_match`` how well, from 0 to 1.
        """
        rows = [
            (
                *(parent.name, split.marker.name, split.cut, split.p, split.kind, split.stability),
                *self._populations.label_of_split(parent),
                *(child.name for child in parent.children),
            )
            for parent in self._root.parents
            if (split := parent.split)
        ]
        return pd.DataFrame(rows, columns=_SPLITS)

    @cached_property
    def differences(self) -> pd.DataFrame:
        """For each ``parent``, the ten pairs that differ most, with r and n on each side.

        They have no p-value, since the cut was chosen on the same observations.
        """
        parts = [self._populations.differences(p).assign(parent=p.name) for p in self._root.parents]
        return (
            pd.concat(parts, ignore_index=True)[_DIFFERENCES]
            if parts
            else pd.DataFrame(columns=_DIFFERENCES)
        )

    @cached_property
    def labels(self) -> pd.Series:
        """Each observation's population, in the input's order."""
        return self._populations.labelled["population"]

    @property
    def labelled(self) -> pd.DataFrame:
        """Each observation's ``population``, beside the label columns of the input."""
        return self._populations.labelled

    def apply(self, table: Any) -> pd.Series:
        """Return each observation's population in another table, prepared the same way.

        It needs the gates' variables only. An observation that lacks one has no population, unless
        that gate says where gaps go.
        """
        names = sorted({parent.split.marker.name for parent in self._root.parents if parent.split})
        # Of an AnnData, the same matrix as the gates were found in.
        read = self._record.get("source", {}).get("options", {}) if is_anndata(table) else {}
        matrix = {name: read[name] for name in ("layer", "raw") if name in read}
        frame, _ = matrix_of(table, None, names, **matrix)
        self._check_preparation(frame.record)
        codes = np.full(len(frame), -1, np.int8)
        for code, leaf in enumerate(self._root.leaves):
            try:
                inside = Condition(leaf.gate, frame.columns, lambda n: column_of(frame, n)).holds(
                    len(frame)
                )
            except UnknownNameError as error:
                raise UnknownNameError(f"Cannot apply the gate {leaf.gate!r}. {error}") from None
            codes[inside] = code
        if lacking := int((codes < 0).sum()):
            notify(
                f"{lacking:,} observations lack a value that a gate needs, and have no population."
            )
        return pd.Series(
            pd.Categorical.from_codes(codes, list(self)), frame.index, name="population"
        )

    def plot(self, parent: str | None = None) -> "Figure":
        """Draw the tree, with each split's marker and MCA plot, and each population's network.

        With the name of a `parent`, such as ``"all"``, draw the MCA plot and the scatter behind its
        split instead, at full size.
        """
        from mcax.view.static.trees import split_figure, tree_figure

        if parent is None:
            return tree_figure(self._populations)
        if not (branch := self._branch(parent)).children:
            raise InputError(f"{parent!r} is not split. Name a parent from gating.splits.")
        return split_figure(self._populations, branch)

    def to_gatingml(self, path: str | os.PathLike[str]) -> Path:
        """Write the gates as Gating-ML 2.0: for an FCS file, in its own channels and units."""
        inputs = self._populations.inputs
        content = gatingml.document(self._root, self._record, inputs.indexes["column"].tolist())
        with replacing(path) as temporary:
            temporary.write_bytes(content)
        return Path(path).expanduser()

    @property
    def _record(self) -> dict[str, Any]:
        return json.loads(self._populations.inputs.attrs.get("provenance", "{}"))

    def _check_preparation(self, record: dict[str, Any]) -> None:
        own, other = (
            [step for step in some.get("preparation", ()) if step["step"] in _TRANSFORMS]
            for some in (self._record, record)
        )
        if own != other and (record["source"] or other):
            named = [
                ", ".join(" ".join(map(str, step.values())) for step in steps) or "nothing"
                for steps in (own, other)
            ]
            notify(f"The gates were found after {named[0]}, and this table had {named[1]}.")

    def _branch(self, name: str) -> Branch:
        branches = {"all": self._root} | {branch.name: branch for branch in self._root.walk()}
        if name not in branches:
            raise unknown_name(name, branches, "population")
        return branches[name]
