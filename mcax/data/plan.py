"""A plan of preparation: which steps to take, in the one order in which they make sense."""

import difflib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from mcax import preparation
from mcax.errors import InputError
from mcax.io.labels import holds_codes
from mcax.io.matrix import Matrix

# Each step, in order: the option that its own value goes to, and its other options.
_Steps = dict[str, tuple[str | None, tuple[str, ...]]]
_ON_ALL_VARIABLES: _Steps = {
    "drop_observations": ("names", ()),
    "log_depth": (None, ()),
    "ct_to_expression": (None, ("detection_limit", "keep_missing")),
    "delta_ct": ("references", ("detection_limit", "undetected", "keep_missing")),
    "housekeeping": ("reference", ("offset",)),
    "library_size": (None, ("total",)),
    "log1p": (None, ()),
    "arcsinh": (None, ("cofactor",)),
    "ordered": (None, ()),
    "where": (None, ()),
}
_CHOOSING: _Steps = {"most_detected": ("count", ()), "most_variable": ("count", ())}
_ON_CHOSEN_VARIABLES: _Steps = {"drop_incomplete": (None, ())}
_STEPS = _ON_ALL_VARIABLES | _CHOOSING | _ON_CHOSEN_VARIABLES
_ONE_VARIABLE_AT_A_TIME = {"log1p", "arcsinh", "drop_incomplete"}
SETTINGS = (*_STEPS, *dict.fromkeys(name for _, own in _STEPS.values() for name in own))
"""All that a plan may be given: the steps, and their options."""


@dataclass(frozen=True)
class Plan:
    """Steps to take, checked before any file is read.

    Attributes
    ----------
    settings
        Those of `SETTINGS` that are given. A step's value is True or that of its main option. For
        ``where`` it is a list of conditions, and for ``ordered`` a list of (column, labels).
    variables
        The variables to analyse, or None for all. Unknown names are left for the caller to report.
    """

    settings: Mapping[str, Any]
    variables: list[str] | None = None

    def __post_init__(self) -> None:
        asked, used = self._asked(_STEPS), without_orphans(self.settings)
        for name in (name for name in self.settings if name not in used):
            owners = [step for step, (_, own) in _STEPS.items() if name in own]
            raise InputError(f"{flag(name)} goes with {' or '.join(map(flag, owners))}.")
        if {"ct_to_expression", "delta_ct"} <= asked:
            raise InputError("Give --ct-to-expression or --delta-ct, not both: each converts Ct.")
        if "ct_to_expression" in asked and "detection_limit" not in self.settings:
            raise InputError(
                "--ct-to-expression needs --detection-limit, the Ct from which on a gene counts as "
                "not detected. 24 to 28 is usual on a Biomark, and --assay qpcr finds it."
            )
        if self.variables is not None and (choosing := self._asked(_CHOOSING)):
            raise InputError(
                f"Give --variables or {flag(min(choosing))}, not both: each chooses the variables."
            )

    def prepared(
        self,
        table: pd.DataFrame | Matrix,
        *,
        also: Sequence[str] = (),
        labels: Sequence[str] = (),
        batches: Sequence[str] = (),
    ) -> Matrix:
        """Take the steps. A matrix that is sparse or on disk stays so.

        Parameters
        ----------
        table
            As it was read.
        also
            Other names that the analysis may need. Those that exist survive any choice of
            variables, as bookkeeping.
        labels, batches
            Columns that no step may take for a variable: the first always, the others if they hold
            codes.
        """
        if isinstance(table, pd.DataFrame):
            if not self.settings:
                return Matrix.around(table)
            codes = [name for name in batches if name in table and table[name].dtype.kind in "iuf"]
            labels = [*labels, *(name for name in codes if holds_codes(table[name]))]
            table = Matrix.from_table(table)
        labels = [*labels, *(column for column, _ in self.settings.get("ordered", ()))]
        if aside := set(labels) & set(table.variables):
            table = table.set_aside(aside)

        needed = _with_near_misses([*(self.variables or ()), *also], table)
        is_by_name = isinstance(self.settings.get("cofactor"), Mapping)
        if self.variables and self._asked(_STEPS) <= _ONE_VARIABLE_AT_A_TIME and not is_by_name:
            table = table.keep_variables(needed)
        whole = self._after(_ON_ALL_VARIABLES, table)
        chosen = self._after(_CHOOSING, whole)
        analysed = set(chosen.variables if self.variables is None else self.variables)
        chosen = replace(whole.keep_variables(analysed | needed), record=chosen.record)
        return self._after(_ON_CHOSEN_VARIABLES, chosen.set_aside(needed - analysed))

    def _asked(self, steps: _Steps) -> set[str]:
        return set(steps) & set(self.settings)

    def _after(self, steps: _Steps, matrix: Matrix) -> Matrix:
        for step in (step for step in steps if step in self.settings):
            (own, others), value = steps[step], self.settings[step]
            options = {name: self.settings[name] for name in others if name in self.settings}
            calls = [options | ({own: value} if own else {})]
            if step == "where":
                calls = [{"condition": condition} for condition in value]
            elif step == "ordered":
                calls = [{"column": column, "labels": labels} for column, labels in value]
            for choices in calls:
                matrix = getattr(preparation, step)(matrix, **choices)
        return matrix


def flag(name: str) -> str:
    """Return a step or an option as the command line spells it."""
    return "--adjust-depth" if name == "log_depth" else "--" + name.replace("_", "-")


def settings_of(steps: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    """Return the settings that repeat some recorded steps which change values."""
    settings = {}
    for step in steps:
        own, others = _STEPS[step["step"]]
        settings[step["step"]] = step[own] if own else True
        settings |= {name: step[name] for name in others if step.get(name) is not None}
    return settings


def without_orphans(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Return settings without the options of steps that are not among them."""
    used = {name for step, (_, own) in _STEPS.items() if step in settings for name in (step, *own)}
    return {name: value for name, value in settings.items() if name in used}


def _with_near_misses(names: Sequence[str], matrix: Matrix) -> set[str]:
    """Add the variables that an unknown name may be a slip for, for its error to offer."""
    unknown = [name for name in set(names) - set(matrix.order) if "," not in name]
    folded = {name.casefold(): name for name in matrix.variables}
    near = (difflib.get_close_matches(name.casefold(), folded) for name in unknown)
    return {*names, *(folded[match] for matches in near for match in matches)}
