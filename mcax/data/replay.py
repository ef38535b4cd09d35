"""Whether another table is fit for a recipe. If it is not, the same steps would mislead.

A recipe of version 1 has too little to tell by. It is followed, and a notice says what it lacks.
"""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from mcax.data.assays import ASSAYS, scale_of
from mcax.data.plan import KEEP, NARROW, Step
from mcax.data.recipe import Recipe
from mcax.data.steps import sums_variables
from mcax.errors import InputError, Notice, listed, notify
from mcax.io import spillover
from mcax.io.matrix import Matrix
from mcax.preparation.evidence import LINEAR, TRANSFORMED, Evidence

_REDISCOVER = "To record it, run discover again."


class FitNotice(Notice):
    """A reason why a recipe may not fit a table."""


def _warn_of_fit(message: str) -> None:
    notify(message, FitNotice)


def names_in(recipe: Recipe) -> list[str]:
    """Return the columns that a recipe names, by which a reader knows what to call its genes."""
    names = [*recipe.roles, *recipe.reading.get("rename", ())]
    for step in recipe.steps:
        names += [*step.get("columns", ()), *step.get("also", ()), *step.get("references", ())]
        names += [step[key] for key in ("reference", "condition", "depth") if key in step]
    return names


def check_scale(recipe: Recipe, evidence: Evidence, name: str) -> None:
    """Refuse raw values for a recipe that was made on transformed ones, and the reverse."""
    assay = ASSAYS.get(recipe.assay or "")
    # An assay transforms only what is raw.
    expected = recipe.scale or (LINEAR if assay and recipe.transforms else "")
    actual = scale_of(evidence, assay)
    if expected and actual and actual != expected:
        appearance = (assay.transformation(evidence) if assay else evidence.transformation) or "raw"
        wanted = "already transformed" if expected == TRANSFORMED else "raw"
        raise InputError(
            f"The values of {name} look {appearance}, and the recipe is for values that are "
            f"{wanted}, so it would not bring them to the same scale. Give values of that kind "
            '(in an AnnData, see --layer and --raw). If they are, delete "scale" from the saved '
            "recipe or gates."
        )
    if recipe.version == 1 and not recipe.transforms and evidence.are_counts:
        _warn_of_fit(
            "Gates of version 1 do not record whether the method counts had normalised their "
            f"table, so they cut these counts as they are. {_REDISCOVER}"
        )


def check_compensated(recipe: Recipe, table: Any, file: Mapping[str, Any], *, is_raw: bool) -> None:
    """Refuse one `file`'s table that was not compensated, if the recipe's was and this needs it."""
    name, state = file.get("name", "This table"), file.get("spillover", "none")
    if not recipe.is_compensated or state == spillover.APPLIED:
        return
    # The file itself shows that compensation is needless or impossible.
    if state != spillover.UNUSED and state not in spillover.UNKNOWN:
        _warn_of_fit(f"{name}: {spillover.WHY_NOT[state]}, so mcax does not compensate.")
        return
    matrix = recipe.file_spillover or recipe.spillover
    # Too little is known to refuse it: there is no matrix, or the values are no longer linear.
    if recipe.version == 1 or (state in spillover.UNKNOWN and not is_raw):
        lacks = " Gates of version 1 lack the matrix to tell by." if recipe.version == 1 else ""
        _warn_of_fit(
            f"Spillover was compensated for the recipe, and mcax has not compensated {name}. "
            f"Unless that was done before, gates will not fit it.{lacks}"
        )
        return
    assert matrix
    columns = matrix.get("columns", matrix["channels"])
    if state in spillover.UNKNOWN and spillover.lacks_spill(table, columns, matrix["shares"]):
        _warn_of_fit(f"{name}: the values seem already compensated, so mcax does not compensate.")
        return
    raise InputError(
        f"Spillover was compensated for the recipe, and {name} does not seem to be. Give the FCS "
        "file itself, or its matrix with --spillover FILE (compensate=FILE in Python). If it is "
        "compensated, say so with --without compensate (without='compensate' in Python)."
    )


def steps_for(recipe: Recipe, table: Matrix) -> list[Step]:
    """Return a recipe's steps as they apply to another table."""
    files = [file["name"] for file in table.record["source"].get("files", [])]
    steps: list[Step] = []
    for step in recipe.spelled_out():
        if step["step"] == "drop_observations":
            steps += _drop_by_name(step, table, is_same_file=files == recipe.files)
        elif step["step"] != "ordered" or step["column"] in table.columns:
            steps.append(_with_known_cofactors(step, table))
    if any("columns" not in step and sums_variables(step, table) for step in steps):
        _warn_of_fit(
            "Gates of version 1 do not record which genes their library sizes were summed over. "
            f"Here they are summed over {len(table.measured):,}, and fit only if those are the "
            f"same. {_REDISCOVER}"
        )
    return _with_early_narrowing(steps, table)


def _with_early_narrowing(steps: list[Step], table: Matrix) -> list[Step]:
    """Drop early the variables that a recipe never transformed, and will not keep."""
    choices = [step for step in steps if step["step"] == KEEP]
    if not choices or any(sums_variables(step, table) for step in steps):
        return steps
    place = next(place for place, step in enumerate(steps) if "columns" in step)
    needed = [*steps[place]["columns"], *choices[-1].get("also", ())]
    return [*steps[:place], {"step": NARROW, "columns": needed}, *steps[place:]]


def _drop_by_name(step: Step, table: Matrix, *, is_same_file: bool) -> list[Step]:
    """Return the step ``drop_observations`` for those of its names that a table has, if any."""
    if not is_same_file and isinstance(table.index, pd.RangeIndex):
        return []  # A row's number names it in one file only.
    present = set(map(str, table.index))
    names = [name for name in step["names"] if name in present]
    if names and not is_same_file:
        _warn_of_fit(f"Left out by name, as the recipe has it: {listed(names, 4)}.")
    return [step | {"names": names}] if names else []


def _with_known_cofactors(step: Step, table: Matrix) -> Step:
    """Return a step without the cofactors of channels that it will not meet in this table."""
    cofactors = step.get("cofactor")
    if not isinstance(cofactors, Mapping):
        return step
    known = {*table.measured, *table.record.get("other_features", ()), *step.get("columns", ())}
    known &= set(table.columns)
    return step | {"cofactor": {name: cofactors[name] for name in cofactors if name in known}}
