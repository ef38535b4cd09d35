"""Compare the scale of a table in memory with that of the table which some gates were found in.

- A raw table is prepared with the gates' recipe.
- A table on their scale is gated as it is.
- If the scales differ only by log1p and arcsinh, the cuts are converted.
- Anything else is refused. Gates of version 1 record too little to be sure, and only get a notice.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd

from mcax.data import replay
from mcax.data.assays import ASSAYS, scale_of
from mcax.data.count_table import OWN_TOTAL, TOTAL
from mcax.data.plan import Step
from mcax.data.recipe import Recipe
from mcax.errors import InputError, UnknownNameError, notify
from mcax.io import spillover
from mcax.io.labels import column_of
from mcax.io.matrix import Matrix
from mcax.kernels import Array
from mcax.preparation.conditions import Condition
from mcax.preparation.evidence import LINEAR, LOGARITHMIC, NORMALISED, TRANSFORMED, Evidence
from mcax.preparation.observations import DEPTH
from mcax.preparation.step import TRANSFORMS

GATED = "not missing(population)"
"""The condition that keeps the observations which saved gates have labelled."""


@dataclass(frozen=True, eq=False)
class TableFit:
    """The recipe of some gates, beside a table and its recipe."""

    gates: Recipe
    table: Matrix
    recipe: Recipe
    is_raw: bool
    """Whether the table has yet to go through the gates' transformations."""

    @classmethod
    def of(cls, gates: Recipe, table: Matrix) -> Self:
        """Compare the two, and refuse a table that lacks the gates' compensation or their scale."""
        recipe, evidence = Recipe.of(table.record), Evidence.of(table)
        if gates.version == 1:  # It records no such step, whatever the method was.
            steps = [step for step in recipe.steps if step["step"] != NORMALISED]
            recipe = replace(recipe, steps=steps)
        scale = scale_of(evidence, ASSAYS.get(gates.assay or ""))
        files = table.record["source"].get("files", [])
        if recipe.transforms or not gates.transforms:
            is_raw = False
        elif files:  # mcax read it, and did nothing to it.
            is_raw = scale != TRANSFORMED or gates.scale == TRANSFORMED
        else:  # A bare DataFrame has no record, so only its values can tell.
            is_logged = any(step["step"] in LOGARITHMIC for step in gates.transforms)
            is_raw = scale == LINEAR and (is_logged or evidence.are_counts)

        if not recipe.transforms and not gates.transforms:
            replay.check_scale(gates, evidence, "this table")
        is_linear = not recipe.transforms and scale == LINEAR
        # A linear table from no file is checked too, as a file of which nothing is known.
        for file in files or ([{}] if is_linear else []):
            replay.check_compensated(gates, table, file, is_raw=is_linear)
        is_compensated = any(file.get("spillover") == spillover.APPLIED for file in files)
        if is_compensated and not gates.is_compensated:
            notify("Spillover was compensated in this table, and not in the gates' own.")
        return cls(gates, table, recipe, is_raw)

    def for_raw_table(self) -> Recipe:
        """Return the gates' recipe, less the steps that the table has had or cannot take."""
        skipped = set(self.gates.conditions) - set(self._conditions_to_check())
        steps = [step for step in self.gates.spelled_out() if step.get("condition") not in skipped]
        if DEPTH in self.table.columns:
            steps = [step for step in steps if step["step"] != DEPTH]
        return replace(self.gates, steps=steps)

    def cut_conversion(self) -> tuple[list[Step], list[Step]]:
        """Return the steps to undo, and then to take, to bring a cut to the table's scale."""
        gate_steps = _transforms(self.gates.steps)
        comparison = (
            f"The gates were found after {_in_words(gate_steps)}, and this table had "
            f"{_in_words(_transforms(self.recipe.steps))}"
        )
        gate_genes, table_genes = _summed_genes(self.gates), _summed_genes(self.recipe)
        if gate_genes and table_genes and gate_genes != table_genes:
            raise InputError(
                f"The gates' library sizes are sums over {len(gate_genes):,} variables, and this "
                f"table's over {len(table_genes):,} that are not the same. Give the file itself."
            )
        if gate_steps and self._is_export and self.table.record["source"]:
            notify(f"{comparison}. It looks transformed, and is taken to be on their scale.")
        conversion = _conversion(gate_steps, self._table_steps)
        if conversion is None and self.gates.version > 1:
            raise InputError(
                f"{comparison}, and a cut cannot be converted between those scales. Give the file "
                "itself, or load it with recipe=gates.recipe."
            )
        if conversion is None:
            notify(f"{comparison}.")
        elif any(conversion):
            notify(f"{comparison}, so each cut is moved to its scale.")
        return conversion or ([], [])

    def meets_conditions(self) -> Array:
        """Tell which observations meet the `where` conditions of the gates' recipe."""
        meets = np.ones(len(self.table), bool)
        to_check = self._conditions_to_check()
        for index, step in enumerate(self.gates.steps):
            if step.get("condition") in to_check:
                # A condition is in the units that the values had at its place in the recipe.
                column = partial(self._column_after, self.gates.steps[:index])
                meets &= Condition(step["condition"], self.table.columns, column).holds(len(meets))
        return meets

    def _column_after(self, steps: Sequence[Step], name: str) -> pd.Series:
        """Return one of the table's columns as it would be after some other steps."""
        column = column_of(self.table, name)
        if name not in self.table.measured:
            return column
        conversion = _conversion(self._table_steps, _transforms(steps))
        if conversion is None:
            raise InputError(
                f"The gates were found where {name!r} met a condition, on a scale that this table "
                "no longer has. Give the file itself."
            )
        return pd.Series(convert(column.to_numpy(float), name, *conversion))

    @property
    def _is_export(self) -> bool:
        """Whether it records no transformation and needs none, as when it was saved as a CSV."""
        return not self.recipe.transforms and not self.is_raw

    @property
    def _table_steps(self) -> list[Step]:
        """The transformations behind its values. An export is assumed to have had the gates'."""
        return _transforms(self.gates.steps if self._is_export else self.recipe.steps)

    def _conditions_to_check(self) -> list[str]:
        """Return the conditions that the table has not met yet, with a notice of any it cannot."""
        if GATED in self.recipe.conditions:
            return []
        unmet = [text for text in self.gates.conditions if text not in self.recipe.conditions]
        skipped = [text for text in unmet if self.gates.version == 1 or not self._can_check(text)]
        if skipped:
            joined = " and ".join(skipped)
            notify(f"The gates were found where {joined}, but all rows are labelled.")
        return [text for text in unmet if text not in skipped]

    def _can_check(self, condition: str) -> bool:
        try:
            parsed = Condition(condition, self.table.columns, partial(column_of, self.table))
            parsed.holds(len(self.table))
        except UnknownNameError:
            return self.is_raw and DEPTH in condition  # The steps will make that column.
        return True


def convert(values: Any, name: str, undo: Sequence[Step], take: Sequence[Step] = ()) -> Any:
    """Return a variable's values with some steps undone, and others taken.

    Only log1p and arcsinh count. Any other step is passed over.
    """
    with np.errstate(over="ignore", divide="ignore"):  # A cut beyond a scale becomes infinite.
        for step in reversed(undo):
            if step["step"] == "log1p":
                values = np.expm1(values)
            elif cofactor := cofactor_of(step, name):
                values = cofactor * np.sinh(values)
        for step in take:
            if step["step"] == "log1p":
                values = np.log1p(np.maximum(values, -1))
            elif cofactor := cofactor_of(step, name):
                values = np.arcsinh(values / cofactor)
    return values


def cofactor_of(step: Step, name: str) -> float | None:
    """Return a variable's cofactor; None if the step is no arcsinh, or did not know it."""
    cofactor = step.get("cofactor", 5) if step["step"] == "arcsinh" else None
    return cofactor.get(name) if isinstance(cofactor, dict) else cofactor


def _conversion(source: list[Step], target: list[Step]) -> tuple[list[Step], list[Step]] | None:
    """Return the steps to undo and to take from one scale to another; None if `convert` cannot."""
    while source and target and source[0] == target[0]:
        source, target = source[1:], target[1:]
    is_possible = all(step["step"] in ("log1p", "arcsinh") for step in source + target)
    return (source, target) if is_possible else None


def _transforms(steps: Sequence[Step]) -> list[Step]:
    """Return the steps that change values, in a form in which equivalent ones compare equal."""
    transforms: list[Step] = []
    for step in steps:
        if step["step"] == NORMALISED:  # It first undoes whatever came before.
            depth = {} if step["depth"] == OWN_TOTAL else {"depth": step["depth"]}
            transforms = [{"step": "library_size", "total": TOTAL, **depth}, {"step": "log1p"}]
        elif step["step"] in TRANSFORMS:
            transforms.append({key: value for key, value in step.items() if key != "columns"})
    return transforms


def _summed_genes(recipe: Recipe) -> set[str]:
    """Return the variables of a recipe's library size; none if it has none, or they are unknown."""
    if any(step["step"] == "library_size" for step in _transforms(recipe.steps)):
        for step in recipe.spelled_out():
            if step["step"] in (DEPTH, "library_size") or step.get("depth") == OWN_TOTAL:
                return set(step.get("columns", ()))
    return set()


def _in_words(steps: Sequence[Step]) -> str:
    """Return steps for a message, as in ``library_size 10000, log1p``."""

    def word(value: Any) -> str:
        return "with its own cofactors" if isinstance(value, dict) else str(value)

    return ", ".join(" ".join(map(word, step.values())) for step in steps) or "nothing"
