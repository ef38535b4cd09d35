"""The one function that takes steps of preparation, be they planned or replayed.

A replayed step names the ``columns`` that were the variables when it was first taken.
"""

import difflib
from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from mcax import preparation
from mcax.data import count_table
from mcax.data.plan import CHOOSING, KEEP, NARROW, Step
from mcax.errors import InputError, listed, notify
from mcax.io.matrix import Matrix
from mcax.io.provenance import VARIABLE
from mcax.io.sources import Loaded, as_matrix, with_variables
from mcax.preparation.evidence import NORMALISED
from mcax.preparation.observations import DEPTH
from mcax.preparation.selection import complete_rows
from mcax.preparation.step import recorded


def take_steps(table: Loaded, steps: Sequence[Step], also: Collection[str] = ()) -> Loaded:
    """Return a table after some steps. A matrix that is sparse or on disk stays so.

    `also` are names that an analysis may need. Those that exist survive any choice of variables.
    """
    if not steps:
        return table
    if not isinstance(table, Matrix) and all(step["step"] in (KEEP, NARROW) for step in steps):
        # To choose columns takes no copy, and leaves whole numbers whole.
        needed = _with_near_misses([*also, *steps[-1].get("also", ())], as_matrix(table))
        return with_variables(table, [*steps[-1]["columns"], *(needed & set(table.columns))])
    matrix = as_matrix(table).split()
    for step in steps:
        matrix = _take_step(matrix, step, also)
    return matrix


def _take_step(matrix: Matrix, step: Step, also: Collection[str]) -> Matrix:
    """Take one step. Most are the function of that name in `mcax.preparation`."""
    name, columns = step["step"], step.get("columns")
    options = {key: value for key, value in step.items() if key not in ("step", "columns")}
    if name == NARROW:
        return matrix.keep_variables({*step["columns"], *_with_near_misses(also, matrix)})
    if name == KEEP:
        chosen = with_variables(matrix, step["columns"]).variables
        return _keep_only(matrix, chosen, [*also, *step.get("also", ())])
    if name in CHOOSING:
        best = getattr(preparation, name)(matrix, **options)
        return _keep_only(replace(matrix, record=best.record), best.variables, also)
    if name == "drop_incomplete" and columns is not None:
        # The other variables stay, since an analysis after saved gates may want them.
        complete = complete_rows(matrix.as_variables(columns).keep_variables(columns))
        return recorded(matrix.keep_observations(complete), name, dropped=int((~complete).sum()))
    if columns is not None:
        matrix = _with_recorded_columns(matrix, step, also)
    if name == NORMALISED:
        return _log_normalised(matrix, step["depth"], columns)
    return getattr(preparation, name)(matrix, **options)


def _keep_only(matrix: Matrix, variables: Collection[str], also: Collection[str]) -> Matrix:
    """Keep some variables. Of the others, those that are `also` needed become bookkeeping."""
    needed = _with_near_misses(also, matrix) - set(variables)
    return matrix.keep_variables({*variables, *needed}).set_aside(needed)


def _with_recorded_columns(matrix: Matrix, step: Step, also: Collection[str]) -> Matrix:
    """Return a matrix whose variables are those that a step was first taken on.

    A sum needs them all, and no others. Any other step also takes the variables that are new.
    """
    columns = step["columns"]
    matrix = matrix.as_variables(columns)
    if not sums_variables(step, matrix):
        roles, known = matrix.record.get("roles", {}), set(columns)
        # A column that an earlier step needed as a variable goes back to its recorded role.
        others = [name for name in roles if name not in known and roles[name][0] != VARIABLE]
        return matrix.set_aside(others)
    lacking = [name for name in columns if name not in matrix.places]
    if lacking:
        raise InputError(
            f"The recipe's step {step['step']} sums {len(columns):,} variables, and this table "
            f"lacks {len(lacking):,} of them: {listed(lacking, 3)}. Its totals would not compare. "
            "Give a table with all of them, or start anew from the variables that both have."
        )
    extra = sorted(set(matrix.variables) - set(columns) - set(also))
    if extra:
        notify(f"{listed(extra, 3)}: not in the recipe's totals, and so left out.")
    return _keep_only(matrix, columns, also)


def sums_variables(step: Step, matrix: Matrix) -> bool:
    """Tell whether a step adds up each observation's variables."""
    if step["step"] == NORMALISED:
        return step["depth"] == count_table.OWN_TOTAL and DEPTH not in matrix.columns
    return step["step"] in ("library_size", DEPTH)


def _log_normalised(matrix: Matrix, depth: str, genes: list[str] | None) -> Matrix:
    """Do what the method ``counts`` did, and keep the depths, by which it can undo that."""
    if depth == count_table.VECTOR:
        raise InputError(
            "The counts were divided by depths that were given as a vector, which no other table "
            "has. Put them in a column, and give its name as depth."
        )
    given = None if depth == count_table.OWN_TOTAL else count_table.depth_column(matrix, depth)
    genes = [name for name in genes or matrix.variables if name in matrix.places and name != depth]
    matrix, depths = count_table.normalised(matrix, genes, given, ())
    bookkeeping = list(dict.fromkeys([*matrix.record["bookkeeping"], DEPTH]))
    return replace(
        matrix,
        annotations=matrix.annotations.assign(**{DEPTH: np.log(depths)}),
        record=matrix.record | {"bookkeeping": bookkeeping},
        order=list(dict.fromkeys([*matrix.order, DEPTH])),
    )


def _with_near_misses(names: Collection[str], matrix: Matrix) -> set[str]:
    """Add the variables that an unknown name may be a slip for, for its error to offer."""
    unknown = [name for name in set(names) - set(matrix.order) if "," not in name]
    by_lower_case = {name.casefold(): name for name in matrix.measured} if unknown else {}
    similar = (difflib.get_close_matches(name.casefold(), by_lower_case) for name in unknown)
    return {*names, *(by_lower_case[match] for matches in similar for match in matches)}
