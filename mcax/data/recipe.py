"""How the table behind some gates was read and prepared, so that another can be treated alike."""

import inspect
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
import pandas as pd

from mcax import preparation
from mcax.data.assays import ASSAYS
from mcax.data.assays.applying import read_as_before
from mcax.errors import notify, unknown_name
from mcax.io import spillover
from mcax.io.matrix import Matrix
from mcax.io.source import ReadOptions
from mcax.preparation.evidence import Evidence

Step = dict[str, Any]
_REVERSIBLE = ("log1p", "arcsinh")
_TRANSFORMS = ("ct_to_expression", "delta_ct", "housekeeping", "library_size", *_REVERSIBLE)
_REPEATED = ("log_depth", *_TRANSFORMS, "where")  # The others choose rows or columns of one file.


@dataclass(frozen=True)
class Recipe:
    """The part of a table's provenance that can be repeated on another file. It is fit for JSON."""

    assay: str | None = None
    drop_poor: bool = False
    reading: dict[str, Any] = field(default_factory=dict)
    """Options of `mcax.read`. With ``compensate``, each file takes its own matrix."""
    spillover: dict[str, Any] | None = None
    """The ``channels`` and ``shares`` of a matrix that was given for all files."""
    steps: list[Step] = field(default_factory=list)
    """Functions of `mcax.preparation`, with their options."""

    @classmethod
    def of(cls, record: Mapping[str, Any]) -> Self:
        """Return the recipe in a provenance."""
        source, assay = record.get("source", {}), record.get("assay", {})
        files, steps = source.get("files", []), record.get("preparation", [])
        reading = dict(source.get("options", {}))
        for name in ("metadata", "compensate"):  # They name files that are not at hand.
            reading.pop(name, None)
        given = next((file["given_spillover"] for file in files if "given_spillover" in file), None)
        if not given and any(file.get("spillover") == spillover.APPLIED for file in files):
            reading["compensate"] = True
        repeated = [
            {name: value for name, value in step.items() if name not in ("kept", "of")}
            for step in steps
            if step["step"] in _REPEATED
        ]
        drops = bool(assay) and not assay.get("keep_poor")
        return cls(assay.get("name"), drops, reading, given, repeated)

    def check(self) -> None:
        """Refuse a recipe that cannot be followed."""
        if self.assay not in (None, *ASSAYS):
            raise unknown_name(self.assay, ASSAYS, "assay")
        for step in self.steps:
            if (name := step.get("step")) not in _REPEATED:
                raise unknown_name(name, _REPEATED, "step")
            inspect.signature(getattr(preparation, name)).bind(None, **_options(step))
        self.options({})

    @property
    def transforms(self) -> list[Step]:
        """The steps that change values."""
        return [step for step in self.steps if step["step"] in _TRANSFORMS]

    @property
    def conditions(self) -> list[str]:
        """Those that an observation had to meet before any gate."""
        return [step["condition"] for step in self.steps if step["step"] == "where"]

    @property
    def is_compensated(self) -> bool:
        """Whether any spillover was taken out."""
        return bool(self.spillover or self.reading.get("compensate"))

    def options(self, given: Mapping[str, Any]) -> dict[str, Any]:
        """Return the options of `mcax.read` that repeat the reading, but for those `given`."""
        own = dict(self.reading)
        if self.spillover:
            names = self.spillover["channels"]
            own["compensate"] = pd.DataFrame(self.spillover["shares"], names, names)
        ReadOptions(**(own := own | dict(given)))
        return own

    def prepared(self, source: Any, given: Mapping[str, Any]) -> tuple[Matrix, pd.Series]:
        """Read and prepare files. Return the table, and whether each row of the files is in it."""
        options = ReadOptions(**self.options(given))
        table, is_poor = read_as_before(source, options, self.assay, self.drop_poor)
        matrix = table if isinstance(table, Matrix) else Matrix.from_table(table)
        index, row = matrix.index, "\0row"  # No file has a column of this name.
        matrix = matrix.with_labels(pd.DataFrame({row: np.arange(len(matrix))}))
        matrix = matrix.keep_observations(~is_poor) if is_poor.any() else matrix
        for step in self.steps:
            own = _options(step)
            if isinstance(cofactors := own.get("cofactor"), Mapping):
                own["cofactor"] = {n: c for n, c in cofactors.items() if n in matrix.variables}
            matrix = getattr(preparation, step["step"])(matrix, **own)
        return matrix, pd.Series(np.isin(np.arange(len(index)), matrix[row]), index)

    def steps_between(self, matrix: Matrix) -> tuple[list[Step], list[Step]]:
        """Return the steps to undo, and to take, to bring a cut to the scale of a table.

        Both are empty if it is on that scale, or if there is no way. Any difference gets a notice.
        """
        other = Recipe.of(matrix.record)
        own, theirs = self.transforms, other.transforms
        if not (matrix.record["source"] or theirs):  # Nothing is known of it.
            return [], []
        if self.is_compensated != other.is_compensated:
            has = ("the gates' table", "this one")[:: 1 if self.is_compensated else -1]
            notify(
                "Spillover was compensated in {}, and not in {}, so the gates may not fit.".format(
                    *has
                )
            )
        if lacking := [one for one in self.conditions if one not in other.conditions]:
            notify(
                f"The gates were found where {' and '.join(lacking)}, but all rows are labelled."
            )
        if own == theirs:
            return [], []
        said = (
            f"The gates were found after {_in_words(own)}, and this table had {_in_words(theirs)}"
        )
        while own and theirs and own[0] == theirs[0]:
            own, theirs = own[1:], theirs[1:]
        values = matrix if matrix.variables else matrix.annotations  # It may wrap a DataFrame.
        is_export = not other.transforms and Evidence.of(values).transformation
        if is_export or any(step["step"] not in _REVERSIBLE for step in own + theirs):
            notify(f"{said}.")
            return [], []
        notify(f"{said}, so each cut is moved to its scale.")
        return own, theirs


def undone(steps: Sequence[Step], name: str, value: float) -> float:
    """Return what a variable's value was before any log1p and arcsinh among some steps."""
    with np.errstate(over="ignore"):
        for step in reversed(steps):
            if step["step"] == "log1p":
                value = np.expm1(value)
            elif cofactor := cofactor_of(step, name):
                value = cofactor * np.sinh(value)
    return float(value)


def done(steps: Sequence[Step], name: str, value: float) -> float:
    """Return a variable's value after those steps."""
    for step in steps:
        if step["step"] == "log1p":
            value = np.log1p(value) if value > -1 else -math.inf
        elif cofactor := cofactor_of(step, name):
            value = np.arcsinh(value / cofactor)
    return float(value)


def cofactor_of(step: Step, name: str) -> float | None:
    """Return a variable's cofactor; None if the step is no arcsinh, or did not know it."""
    cofactor = step.get("cofactor", 5) if step["step"] == "arcsinh" else None
    return cofactor.get(name) if isinstance(cofactor, Mapping) else cofactor


def _options(step: Step) -> dict[str, Any]:
    return {name: value for name, value in step.items() if name != "step"}


def _in_words(steps: Sequence[Step]) -> str:
    def word(value: Any) -> str:
        return "with its own cofactors" if isinstance(value, Mapping) else str(value)

    return ", ".join(" ".join(map(word, step.values())) for step in steps) or "nothing"
