"""What the views show of a tree of gates: its words, and the triple behind each split."""

import json
import warnings
from collections.abc import Iterator
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mcax.correlation.adjustment import Adjustment
from mcax.correlation.correlate import correlate
from mcax.correlation.methods import method_of
from mcax.correlation.one_triple import marker_values
from mcax.correlation.subpopulations import subpopulation
from mcax.errors import InputError, Notice
from mcax.gates.copula_test import LEAST_P
from mcax.gates.populations import Populations
from mcax.gates.search import search
from mcax.gates.table_fit import cofactor_of
from mcax.gates.tree import GIVEN, LEVEL, UNSTABLE, WIRING, Branch, Split
from mcax.view.model.marked_ranges import Gate, compartment_gates
from mcax.view.model.triples import Triple, triple_of

_NEAR = 10
MEANINGS = {
    LEVEL: "the marker has a valley here, or the two sides differ in other variables.",
    WIRING: "a pair of other variables is correlated differently on the two sides.",
    "stability": "the share of random halves of the observations that have the same cut.",
}
_UNITS = {
    "log1p": "log(1 + {})",
    "library_size": "{} per {total:,g}",
    "ct_to_expression": "{detection_limit:g} - Ct",
    "delta_ct": "reference Ct - Ct",
    "housekeeping": "{} / {reference}",
}


def verdict(populations: Populations) -> str:
    """Say how many populations there are."""
    count, total = len(populations.root.leaves), len(populations.root.rows)
    p = populations.p
    everyone = populations.inputs.sizes["obs"]  # Given gates may leave some out.
    gated = f"{total:,}" if total == everyone else f"{total:,} of {everyone:,}"
    if count > 1:
        return f"{count} populations in {gated} observations."
    if populations.is_given:
        share = f"All {gated}" if total == everyone else gated
        return f"{share} observations are in {populations.root.name}."
    if np.isnan(p):
        return (
            f"No cut of these {total:,} observations was tested: see max_populations and min_size."
        )
    return f"One population ({p_text(p)}): no gate parts these {total:,} observations by enough."


def first_gate(populations: Populations) -> str:
    """Say where the first cut lies, and which label it matches; or nothing if there is none."""
    if not (root := populations.root).children:
        return ""
    label, _ = populations.label_of_split(root)
    return f"The first gate is {root.children[1].gate}" + (
        f", which matches {label}." if label else "."
    )


def p_text(p: float) -> str:
    """Write a split's p-value, which the draws cannot tell below a millionth."""
    return (
        f"p < {LEAST_P:.0e}".replace("e-0", "e-")
        if p <= LEAST_P
        else f"p = {p:.2g}".replace("e-0", "e-")
    )


def evidence(split: Split) -> str:
    """Write a split's kind, p-value and stability."""
    if split.kind == GIVEN:
        return "a given gate"
    mark = " (unstable)" * (split.stability < UNSTABLE)
    return f"{split.kind}, {p_text(split.p)}, stability {split.stability:.0%}{mark}"


def glossary(populations: Populations) -> list[str]:
    """Say what the words of a tree's evidence mean."""
    kinds = {parent.split.kind for parent in populations.root.parents if parent.split} - {GIVEN}
    return [f"{word}: {text}" for word, text in MEANINGS.items() if kinds]


def unit_of(populations: Populations, name: str) -> str:
    """Return the scale of a variable, as in ``arcsinh(x / 150)``; nothing if it is as read."""
    record, unit = json.loads(populations.inputs.attrs.get("provenance", "{}")), "x"
    if name not in populations.inputs.indexes["column"] or name in record.get("untransformed", ()):
        return ""
    for step in record.get("preparation", ()):
        if cofactor := cofactor_of(step, name):
            unit = f"arcsinh({unit} / {cofactor:g})"
        elif form := _UNITS.get(step["step"]):
            unit = form.format(unit, **step)
    return unit * (unit != "x")


def tree_lines(populations: Populations) -> Iterator[str]:
    """Yield the tree as text, one population a line."""
    yield verdict(populations)
    if populations.root.children:
        yield ""
        yield from _lines(populations, populations.root, "", "")
        yield ""
    yield from [*glossary(populations), *populations.notes]


def _lines(populations: Populations, branch: Branch, first: str, later: str) -> Iterator[str]:
    size = f"{len(branch.rows):,} ({len(branch.rows) / len(populations.root.rows):.0%})"
    gate = f"{branch.steps[-1]}: " if branch.steps else ""
    if not branch.split:
        shares = make_up(populations, branch)
        mostly = f", of which {shares.iloc[0]:.0%} are {shares.index[0]!r}" if len(shares) else ""
        yield f"{first}{gate}{branch.name}, {size}, {branch.phenotype}{mostly}"
        return
    label, _ = populations.label_of_split(branch)
    yield f"{first}{gate}{branch.name}, {size}"
    matching = f"; matches {label}" if label else ""
    yield f"{later}| by {branch.split.marker.name}: {evidence(branch.split)}{matching}"
    if (pair := pair_behind(populations, branch)) is not None:
        sides = f"{pair.r_below:+.2f} below, {pair.r_above:+.2f} above"
        yield f"{later}| r of {pair.x} and {pair.y}: {sides}"
    for child, indent in zip(branch.children, ("|   ", "    "), strict=True):
        yield from _lines(populations, child, f"{later}+-- ", later + indent)


def make_up(populations: Populations, branch: Branch) -> pd.Series:
    """Return a branch's shares of the labels that match the tree best, the largest first."""
    if (values := populations.tree_labels) is None:
        return pd.Series(dtype=float)
    counts = values.iloc[branch.rows].value_counts().sort_index()
    return (counts / len(branch.rows)).sort_values(ascending=False, kind="stable")


def marker_means(populations: Populations, most: int) -> pd.DataFrame:
    """Return each population's mean of the markers that are cut, and of others that differ most.

    A marker is winsorised, and runs from 0 at its 1st percentile to 1 at its 99th.
    """
    root, means = populations.root, {}
    cut = [parent.split.marker.name for parent in root.parents if parent.split]
    for name in dict.fromkeys([*cut, *populations.variables]):
        values = pd.Series(marker_values(populations.inputs, name), dtype=float)
        low, high = values.quantile([0.01, 0.99])
        scaled = (values.clip(low, high) - low) / (high - low or 1.0)
        means[name] = scaled.groupby(populations.codes).mean().loc[0:]
    table = pd.DataFrame(means)
    spread = (table.max() - table.min()).mask(table.columns.isin(cut), np.inf)
    return table[spread.sort_values(ascending=False, kind="stable").index[:most]]


def populations_for(result: xr.Dataset, gating: Any) -> tuple[Populations | None, str]:
    """Return the populations of a `Gating`, or search for them if it is True; and their verdict."""
    if gating is False or gating is None:
        return None, ""
    if gating is True:
        try:
            with warnings.catch_warnings(action="ignore", category=Notice):  # Its notes have them.
                populations = search(result)
        except InputError as error:
            return None, f"No gates were looked for. {error}"
    elif hasattr(gating, "_tree") and not hasattr(gating, "_populations"):
        populations = gating._tree.populations_in(result)
    else:
        populations = getattr(gating, "_populations", None)  # type: ignore[assignment]
        if not populations or not populations.inputs.indexes["obs"].equals(result.indexes["obs"]):
            raise InputError(
                "gating must be True, False, what mcax.discover made of this result, or what "
                "mcax.load_gates read."
            )
    return populations, verdict(populations)


def pair_behind(populations: Populations, parent: Branch) -> pd.Series | None:
    """Return the first pair of a split's differences, which every view shows."""
    return pairs.iloc[0] if len(pairs := populations.differences(parent)) else None


def sides(triple: Triple, parent: Branch) -> list[Gate]:
    """Return the two sides of a split, as gates of a triple behind it."""
    assert parent.split
    ranges = [(None, parent.split.cut), (parent.split.gap[1], None)]
    named = {
        child.name: subpopulation(triple.alone, triple.sort, *ends, by="value")
        for child, ends in zip(parent.children, ranges, strict=True)
    }
    # The sides were chosen on these observations, so their own p-values would flatter.
    return [gate._replace(p=np.nan) for gate in compartment_gates(triple, named)]


def triple_behind(
    populations: Populations, parent: Branch, pair: pd.Series | None = None
) -> Triple | None:
    """Return a pair, or else the `pair_behind` a split, along its marker in the parent's rows.

    Its result also has the other variables that differ most there.
    """
    assert parent.split
    if (pair := pair_behind(populations, parent) if pair is None else pair) is None:
        return None
    inputs, rows, marker = populations.inputs, parent.rows, parent.split.marker
    x, y = pair.x, pair.y
    columns = inputs.indexes["column"]
    near = pd.Index(
        [x, y, *populations.differences(parent)[["x", "y"]].to_numpy().ravel()]
    ).unique()
    names = columns if method_of(inputs.attrs).reads_all_variables else near[:_NEAR]
    values = inputs.variables["table"][:, columns.get_indexer(names)].values[rows]
    options = {name: inputs.attrs[name] for name in ("method", "min_size")}
    if (adjustment := Adjustment.of(inputs).of_rows(rows)).depth is not None:
        values, options["depth"] = adjustment.counts(values).T, adjustment.depth
    table = pd.DataFrame(values, inputs.indexes["obs"][rows], names)
    along = marker_values(inputs, marker.name)[rows]
    if marker.categories:
        codes = pd.Index(list(marker.categories)).get_indexer(along)
        along = pd.Categorical.from_codes(codes, list(marker.categories.values()), ordered=True)
    adjust = {}
    for place, name in enumerate(inputs.indexes.get("covariate", ())):
        column = inputs.variables["covariates"].values[rows, place]
        adjust[name] = (
            pd.Categorical(column) if inputs.variables["is_label"].values[place] else column
        )
    if "group" in inputs:  # As batches, so that the axis keeps the marker's own units.
        groups = inputs.variables["group"].values[rows]
        adjust["each group's mean"] = pd.Categorical(np.where(groups < 0, np.nan, groups))
    resolution = min(inputs.attrs["resolution"], len(rows))
    with warnings.catch_warnings(action="ignore", category=Notice):  # The whole table has had them.
        result = correlate(
            table,
            sort=marker.name if marker.name in names else {marker.name: along},
            pairs=list(combinations(near[:_NEAR], 2)),
            adjust=adjust,
            resolution=resolution,
            **options,
        )
    return triple_of(result, marker.name, x, y, stored=False, rows=rows)
