"""How a table that is already in memory stands to the one that some gates were found in.

It may be raw, and is then prepared alike. It may be on their scale, or on one that their cuts can
be moved to. Anything else is refused; gates of version 1 know too little to be sure, and only warn.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mcax.data import replay
from mcax.data.assays import ASSAYS, scale_of
from mcax.data.count_table import OWN_TOTAL, TOTAL
from mcax.data.plan import Step
from mcax.data.recipe import Recipe
from mcax.errors import InputError, UnknownNameError, notify
from mcax.io import spillover
from mcax.io.labels import column_of
from mcax.io.matrix import Matrix
from mcax.preparation.conditions import Condition
from mcax.preparation.evidence import LINEAR, LOGARITHMIC, NORMALISED, TRANSFORMED, Evidence
from mcax.preparation.observations import DEPTH
from mcax.preparation.step import TRANSFORMS

GATED = "not missing(population)"
"""The condition that leaves the observations which saved gates have labelled."""
_REVERSIBLE = ("log1p", "arcsinh")


@dataclass(frozen=True, eq=False)
class Fit:
    """The recipe of some gates, beside a table and its own."""

    gates: Recipe
    table: Matrix
    other: Recipe
    is_raw: bool
    """Whether the table has yet to go through the gates' transformations."""

    @classmethod
    def of(cls, gates: Recipe, table: Matrix) -> Self:
        """Compare the two, and refuse a table that lacks their compensation or their scale."""
        other, evidence = Recipe.of(table.record), Evidence.of(table)
        if gates.version == 1:  # It has no such step, whatever the method was.
            other = replace(other, steps=[s for s in other.steps if s["step"] != NORMALISED])
        scale = scale_of(evidence, ASSAYS.get(gates.assay or ""))
        files = table.record["source"].get("files", [])
        if other.transforms or not gates.transforms:
            is_raw = False
        elif files:  # mcax read it, and did nothing to it.
            is_raw = scale != TRANSFORMED or gates.scale == TRANSFORMED
        else:  # Of a bare DataFrame only the values tell.
            is_logged = any(step["step"] in LOGARITHMIC for step in gates.transforms)
            is_raw = scale == LINEAR and (is_logged or evidence.are_counts)

        if not other.transforms and not gates.transforms:
            replay.check_scale(gates, evidence, "this table")
        is_linear = not other.transforms and scale == LINEAR
        for file in files or ([{}] if is_linear else []):
            replay.check_compensated(gates, table, file, is_raw=is_linear)
        is_applied = any(file.get("spillover") == spillover.APPLIED for file in files)
        if is_applied and not gates.is_compensated:
            notify("Spillover was compensated in this table, and not in the gates' own.")
        return cls(gates, table, other, is_raw)

    def for_raw_table(self) -> Recipe:
        """Return the gates' steps that a raw table can take."""
        lacking = set(self.gates.conditions) - set(self._conditions_to_check())
        steps = [step for step in self.gates.spelled_out() if step.get("condition") not in lacking]
        if DEPTH in self.table.columns:
            steps = [step for step in steps if step["step"] != DEPTH]
        return replace(self.gates, steps=steps)

    def steps_between(self) -> tuple[list[Step], list[Step]]:
        """Return the steps to undo, and to take, to bring a cut to the table's scale."""
        ours, theirs = _transforms(self.gates.steps), self._scale()
        said = (
            f"The gates were found after {_in_words(ours)}, and this table had "
            f"{_in_words(_transforms(self.other.steps))}"
        )
        undo, take = _after_common_steps(ours, theirs)
        sums = [_summed(recipe) for recipe in (self.gates, self.other)]
        if all(sums) and sums[0] != sums[1]:
            raise InputError(
                f"The gates' library sizes are sums over {len(sums[0]):,} variables, and this "
                f"table's over {len(sums[1]):,} that are not the same. Give the file itself."
            )
        if ours and not self.other.transforms and not self.is_raw and self.table.record["source"]:
            notify(f"{said}. It looks transformed, and is taken to be on their scale.")
        if _are_reversible([*undo, *take]):
            if undo or take:
                notify(f"{said}, so each cut is moved to its scale.")
            return undo, take
        if self.gates.version > 1:
            raise InputError(
                f"{said}, and no cut can be moved between those. Give the file itself, or load it "
                "with recipe=gates.recipe."
            )
        notify(f"{said}.")
        return [], []

    def meets_conditions(self) -> NDArray[np.bool_]:
        """Tell which observations meet the conditions that the gates' own had to."""
        meets, measured = np.ones(len(self.table), bool), set(self.table.measured)
        to_check = self._conditions_to_check()
        for place, step in enumerate(self.gates.steps):
            if step.get("condition") not in to_check:
                continue
            # The condition is in the units that the values had when it was asked.
            undo, take = _after_common_steps(self._scale(), _transforms(self.gates.steps[:place]))

            def series(name: str, undo: list[Step] = undo, take: list[Step] = take) -> pd.Series:
                column = column_of(self.table, name)
                if name not in measured:
                    return column
                if not _are_reversible([*undo, *take]):
                    raise InputError(
                        f"The gates were found where {name!r} met a condition, on a scale that "
                        "this table no longer has. Give the file itself."
                    )
                return pd.Series(done(take, name, undone(undo, name, column.to_numpy(float))))

            meets &= Condition(step["condition"], self.table.columns, series).holds(len(meets))
        return meets

    def _scale(self) -> list[Step]:
        """Return the transformations behind the table's values. An export is taken at its word."""
        is_export = not self.other.transforms and not self.is_raw
        return _transforms(self.gates.steps if is_export else self.other.steps)

    def _conditions_to_check(self) -> list[str]:
        """Return the conditions that the table has not met yet. Say so of any that it cannot."""
        if GATED in self.other.conditions:
            return []
        lacking = [one for one in self.gates.conditions if one not in self.other.conditions]
        unchecked = [one for one in lacking if self.gates.version == 1 or not self._can_read(one)]
        if unchecked:
            notify(
                f"The gates were found where {' and '.join(unchecked)}, but all rows are labelled."
            )
        return [one for one in lacking if one not in unchecked]

    def _can_read(self, condition: str) -> bool:
        try:
            parsed = Condition(condition, self.table.columns, partial(column_of, self.table))
            parsed.holds(len(self.table))
        except UnknownNameError:
            return self.is_raw and DEPTH in condition  # The steps will make that column.
        return True


def undone(steps: Sequence[Step], name: str, values: Any) -> Any:
    """Return what a variable's values were before any log1p and arcsinh among some steps."""
    with np.errstate(over="ignore"):
        for step in reversed(steps):
            if step["step"] == "log1p":
                values = np.expm1(values)
            elif cofactor := cofactor_of(step, name):
                values = cofactor * np.sinh(values)
    return values


def done(steps: Sequence[Step], name: str, values: Any) -> Any:
    """Return a variable's values after those steps."""
    with np.errstate(divide="ignore"):
        for step in steps:
            if step["step"] == "log1p":
                values = np.log1p(np.maximum(values, -1))
            elif cofactor := cofactor_of(step, name):
                values = np.arcsinh(values / cofactor)
    return values


def cofactor_of(step: Step, name: str) -> float | None:
    """Return a variable's cofactor; None if the step is no arcsinh, or did not know it."""
    cofactor = step.get("cofactor", 5) if step["step"] == "arcsinh" else None
    return cofactor.get(name) if isinstance(cofactor, dict) else cofactor


def _transforms(steps: Sequence[Step]) -> list[Step]:
    """Return the steps that change values, in a form in which equal ones compare equal."""
    found: list[Step] = []
    for step in (step for step in steps if step["step"] in TRANSFORMS):
        if step["step"] == NORMALISED:  # It first undoes whatever came before.
            by = {} if step["depth"] == OWN_TOTAL else {"depth": step["depth"]}
            found = [{"step": "library_size", "total": TOTAL, **by}, {"step": "log1p"}]
        else:
            found.append({key: value for key, value in step.items() if key != "columns"})
    return found


def _summed(recipe: Recipe) -> set[str]:
    """Return the variables of a recipe's library size; none if it has none, or they are unknown."""
    has_sizes = any(step["step"] == "library_size" for step in _transforms(recipe.steps))
    for step in recipe.spelled_out() if has_sizes else ():
        if step["step"] in (DEPTH, "library_size") or step.get("depth") == OWN_TOTAL:
            return set(step.get("columns", ()))
    return set()


def _after_common_steps(first: list[Step], second: list[Step]) -> tuple[list[Step], list[Step]]:
    while first and second and first[0] == second[0]:
        first, second = first[1:], second[1:]
    return first, second


def _are_reversible(steps: Sequence[Step]) -> bool:
    return all(step["step"] in _REVERSIBLE for step in steps)


def _in_words(steps: Sequence[Step]) -> str:
    def word(value: Any) -> str:
        return "with its own cofactors" if isinstance(value, dict) else str(value)

    return ", ".join(" ".join(map(word, step.values())) for step in steps) or "nothing"
