"""What the views show of a tree of gates: its description, and the triple behind each split."""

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
from mcax.kernels import Array
from mcax.view.model.marked_ranges import MarkedRange, compartment_ranges
from mcax.view.model.triples import Triple, triple_of

# The variables that are correlated behind a split: as many as the app's networks show.
_MOST_VARIABLES = 10
MEANINGS = {
    LEVEL: "the marker has a valley here, or the two sides differ in other variables.",
    WIRING: "a pair of other variables is correlated differently on the two sides.",
    "stability": "the share of random halves of the observations that have the same cut.",
}
# How each step of a recipe changes a variable's unit, {}. The other fields are the step's settings.
_UNITS = {
    "log1p": "log(1 + {})",
    "library_size": "{} per {total:,g}",
    "ct_to_expression": "{detection_limit:g} - Ct",
    "delta_ct": "reference Ct - Ct",
    "housekeeping": "{} / {reference}",
}


def populations_for(result: xr.Dataset, gating: Any) -> tuple[Populations | None, str]:
    """Return the populations that a view's `gating` argument asks for, and their `headline`."""
    populations: Any
    if gating is False or gating is None:
        return None, ""
    if gating is True:
        try:
            # The views show these notices as the populations' notes.
            with warnings.catch_warnings(action="ignore", category=Notice):
                populations = search(result)
        except InputError as error:
            return None, f"No gates were looked for. {error}"
    elif hasattr(gating, "_tree") and not hasattr(gating, "_populations"):  # From `load_gates`.
        populations = gating._tree.populations_in(result)
    else:
        populations = getattr(gating, "_populations", None)
        if not populations or not populations.inputs.indexes["obs"].equals(result.indexes["obs"]):
            raise InputError(
                "gating must be True, False, what mcax.discover made of this result, or what "
                "mcax.load_gates read."
            )
    return populations, headline(populations)


def headline(populations: Populations) -> str:
    """Say how many populations there are, or why there is only one."""
    root = populations.root
    # Saved gates may leave some observations out.
    total = populations.inputs.sizes["obs"]
    are_all_gated = len(root.rows) == total
    gated = f"{total:,}" if are_all_gated else f"{len(root.rows):,} of {total:,}"
    if root.children:
        return f"{len(root.leaves)} populations in {gated} observations."
    if populations.is_given:
        return f"{'All ' if are_all_gated else ''}{gated} observations are in {root.name}."
    these = f"these {len(root.rows):,} observations"
    if np.isnan(populations.p):
        return f"No cut of {these} was tested: see max_populations and min_size."
    return f"One population ({_p_text(populations.p)}): no gate splits {these} clearly enough."


def first_gate(populations: Populations) -> str:
    """Say where the first cut lies, and which label it matches; or nothing if there is no cut."""
    if not populations.root.children:
        return ""
    label, _ = populations.label_of_split(populations.root)
    matching = f", which matches {label}" if label else ""
    return f"The first gate is {populations.root.children[1].gate}{matching}."


def _p_text(p: float) -> str:
    """Write a split's p-value. The test cannot resolve one below `LEAST_P`."""
    text = f"p < {LEAST_P:.0e}" if p <= LEAST_P else f"p = {p:.2g}"
    return text.replace("e-0", "e-")


def evidence(split: Split) -> str:
    """Write a split's kind, p-value and stability."""
    if split.kind == GIVEN:
        return "a given gate"
    warning = " (unstable)" if split.stability < UNSTABLE else ""
    return f"{split.kind}, {_p_text(split.p)}, stability {split.stability:.0%}{warning}"


def glossary(populations: Populations) -> list[str]:
    """Explain the words in `evidence`. Given gates have no evidence, and so need none."""
    if any(parent.split and parent.split.kind != GIVEN for parent in populations.root.parents):
        return [f"{word}: {meaning}" for word, meaning in MEANINGS.items()]
    return []


def size_text(populations: Populations, branch: Branch) -> str:
    """Write a branch's number of observations, and its share of all that are gated."""
    return f"{len(branch.rows):,} ({len(branch.rows) / len(populations.root.rows):.0%})"


def record_of(result: xr.Dataset) -> dict[str, Any]:
    """Return the record of how a result's table was read and prepared."""
    return json.loads(result.attrs.get("provenance", "{}"))


def unit_of(populations: Populations, name: str) -> str:
    """Return a variable's transformation, such as ``arcsinh(x / 150)``; or nothing."""
    record = record_of(populations.inputs)
    if name not in populations.inputs.indexes["column"] or name in record.get("untransformed", ()):
        return ""
    unit = "x"
    for step in record.get("preparation", ()):
        cofactor = cofactor_of(step, name)
        if cofactor:
            unit = f"arcsinh({unit} / {cofactor:g})"
        elif step["step"] in _UNITS:
            unit = _UNITS[step["step"]].format(unit, **step)
    return "" if unit == "x" else unit


def tree_lines(populations: Populations) -> Iterator[str]:
    """Yield the lines that a `Gating` prints: the headline, the tree, and notes."""
    yield headline(populations)
    if populations.root.children:
        yield from ["", *_branch_lines(populations, populations.root, "", ""), ""]
    yield from [*glossary(populations), *populations.notes]


def _branch_lines(
    populations: Populations, branch: Branch, prefix: str, indent: str
) -> Iterator[str]:
    """Yield a branch's line after `prefix`, and then its split and children after `indent`."""
    last_cut = f"{branch.steps[-1]}: " if branch.steps else ""
    title = f"{prefix}{last_cut}{branch.name}, {size_text(populations, branch)}"
    if not branch.split:
        yield f"{title}, {branch.phenotype}{_commonest_label(populations, branch)}"
        return
    yield title
    label, _ = populations.label_of_split(branch)
    matching = f"; matches {label}" if label else ""
    yield f"{indent}| by {branch.split.marker.name}: {evidence(branch.split)}{matching}"
    pair = pair_behind(populations, branch)
    if pair is not None:
        sides = f"{pair.r_below:+.2f} below, {pair.r_above:+.2f} above"
        yield f"{indent}| r of {pair.x} and {pair.y}: {sides}"
    below, above = branch.children
    yield from _branch_lines(populations, below, f"{indent}+-- ", f"{indent}|   ")
    yield from _branch_lines(populations, above, f"{indent}+-- ", f"{indent}    ")


def _commonest_label(populations: Populations, branch: Branch) -> str:
    """Return a clause on a branch's commonest label, in the column that matches the tree best."""
    if populations.tree_labels is None:
        return ""
    # Sorted, so that the first label in order wins a tie.
    counts = populations.tree_labels.iloc[branch.rows].value_counts().sort_index()
    if counts.empty:
        return ""
    return f", of which {counts.max() / len(branch.rows):.0%} are {counts.idxmax()!r}"


def marker_means(populations: Populations, most: int) -> pd.DataFrame:
    """Return a heat map's (population, marker) means: of the cut markers, then the most varied.

    Each marker is winsorised, and scaled from 0 at its 1st percentile to 1 at its 99th.
    """
    cut_markers = [parent.split.marker.name for parent in populations.root.parents if parent.split]
    means = {}
    for name in dict.fromkeys([*cut_markers, *populations.variables]):
        values = pd.Series(marker_values(populations.inputs, name), dtype=float)
        low, high = values.quantile([0.01, 0.99])
        scaled = (values.clip(low, high) - low) / (high - low or 1.0)
        # Code -1 is for the observations in no population.
        means[name] = scaled.groupby(populations.codes).mean().loc[0:]
    table = pd.DataFrame(means)
    spread = (table.max() - table.min()).mask(table.columns.isin(cut_markers), np.inf)
    return table[spread.sort_values(ascending=False, kind="stable").index[:most]]


def pair_behind(populations: Populations, parent: Branch) -> pd.Series | None:
    """Return the pair whose correlation differs most across a split, as a row of differences."""
    pairs = populations.differences(parent)
    return pairs.iloc[0] if len(pairs) else None


def sides(triple: Triple, parent: Branch) -> list[MarkedRange]:
    """Return the two sides of a split, as marked ranges of the `triple_behind` it."""
    assert parent.split
    below, above = parent.children
    by_name = {
        below.name: subpopulation(triple.alone, triple.sort, None, parent.split.cut, by="value"),
        above.name: subpopulation(triple.alone, triple.sort, parent.split.gap[1], None, by="value"),
    }
    # The cut was chosen on these same observations, so the sides' p-values would be too small.
    return [side._replace(p=np.nan) for side in compartment_ranges(triple, by_name)]


def triple_behind(populations: Populations, parent: Branch, x: str, y: str) -> Triple:
    """Return a pair sorted by a split's marker, among the observations that are split.

    The run's result covers all observations, so this is a new one, with the run's method and
    adjustment. For the app's networks, it also has the variables that differ most across the split.
    """
    assert parent.split
    inputs, rows, marker = populations.inputs, parent.rows, parent.split.marker

    # 1. Read the variables. Partial correlation needs them all.
    differing = populations.differences(parent)[["x", "y"]].to_numpy().ravel()
    paired = pd.Index([x, y, *differing]).unique()[:_MOST_VARIABLES]
    columns = inputs.indexes["column"]
    names = columns if method_of(inputs.attrs).reads_all_variables else paired
    values = inputs.variables["table"][:, columns.get_indexer(names)].values[rows]
    options = {name: inputs.attrs[name] for name in ("method", "min_size")}
    adjustment = Adjustment.of(inputs).of_rows(rows)
    if adjustment.depth is not None:  # The table is log-normalised, but `counts` takes raw counts.
        values = adjustment.counts(values).T
        options["depth"] = adjustment.depth

    # 2. Read the marker, with the names of its categories if it has any.
    sort_values = marker_values(inputs, marker.name)[rows]
    if marker.categories:
        codes = pd.Index(list(marker.categories)).get_indexer(sort_values)
        categories = list(marker.categories.values())
        sort_values = pd.Categorical.from_codes(codes, categories, ordered=True)

    # 3. Correlate. Any notice was given already, for the whole table.
    with warnings.catch_warnings(action="ignore", category=Notice):
        result = correlate(
            pd.DataFrame(values, inputs.indexes["obs"][rows], names),
            sort=marker.name if marker.name in names else {marker.name: sort_values},
            pairs=list(combinations(paired, 2)),
            adjust=_covariates(inputs, rows),
            resolution=min(inputs.attrs["resolution"], len(rows)),
            **options,
        )
    return triple_of(result, marker.name, x, y, use_stored=False, run_rows=rows)


def _covariates(inputs: xr.Dataset, rows: Array) -> dict[str, Any]:
    """Return what a run adjusted for, in some of its rows, as `correlate` takes it."""
    covariates = {}
    for index, name in enumerate(inputs.indexes.get("covariate", ())):
        column = inputs.variables["covariates"].values[rows, index]
        is_label = inputs.variables["is_label"].values[index]
        covariates[name] = pd.Categorical(column) if is_label else column
    # The groups of `within` become batches, so that the axis keeps the marker's units.
    if "group" in inputs:
        groups = inputs.variables["group"].values[rows]
        covariates["each group's mean"] = pd.Categorical(np.where(groups < 0, np.nan, groups))
    return covariates
