"""The table of the method ``counts``: log-normalised values, with each observation's depth.

Those suit the scatters, the sorting variables and `discover`, and the counts can be had back from
them exactly. So a result holds one table, whether it was given raw counts or mcax's recipe.
"""

from collections.abc import Collection
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mcax.data.assays import umi
from mcax.errors import InputError, listed, notify, unknown_name
from mcax.io.labels import holds_codes
from mcax.io.matrix import Matrix
from mcax.io.provenance import TECHNICAL, Role, with_roles
from mcax.io.tables.table import Table, stored, sums, with_stored
from mcax.preparation.evidence import LINEAR, NORMALISED, Evidence
from mcax.preparation.observations import DEPTH
from mcax.preparation.step import recorded

Array = NDArray[Any]
TOTAL = 10_000
"""What each observation's counts are scaled to, before their logarithm is taken."""
OWN_TOTAL, VECTOR = "the total", "a vector"
"""What the record calls a depth that is no column."""
_LASTING = ("arcsinh", "ct_to_expression", "delta_ct", "housekeeping")
_WHOLE = 1e-3  # How far from a whole number rounding may leave a count.
_FEW_GENES = 30  # Their total follows each of them, and so is a poor measure of depth.
_REMEDY = (
    "Give raw UMI counts: an AnnData may have them under --layer or --raw (layer=, raw= in "
    "Python). For other values, use the method pearson or spearman."
)


class Depth(NamedTuple):
    """Each observation's total count or size factor, as the user gave it."""

    name: str
    values: Array


def normalised(
    matrix: Matrix, variables: list[str] | None, depth: Depth | None, named: Collection[str]
) -> tuple[Matrix, Array]:
    """Return counts, or what the recipe made of them, as the method's table; and their depths.

    `named` are the words in the other options, which may be columns that are no genes. The depth is
    NaN where it is unknown or zero.
    """
    steps = {step["step"]: step for step in matrix.record["preparation"]}
    if lasting := [name for name in steps if name in _LASTING]:
        raise InputError(f"The method counts cannot undo {listed(lasting)}. {_REMEDY}")
    if depth and ((depth.values < 0).any() or depth.name == DEPTH):
        raise InputError(
            "The depth is each observation's total count or size factor, and no logarithm."
        )
    has_depths = DEPTH in matrix.columns and {DEPTH, NORMALISED} & set(steps)
    known = np.exp(matrix[DEPTH].to_numpy(float)) if has_depths else None

    # 1. Get the counts back, and set aside the columns that are no genes.
    whole = _with_genes(matrix, variables)
    undone = replace(whole, values=_undone(whole.values, steps, known))
    aside = _not_genes(undone, set(variables or ()), named, depth and depth.name)
    if not set(whole.variables) - set(aside):
        raise InputError("No column is left that holds a gene's counts. Name them in `variables`.")
    matrix = whole.set_aside(aside) if aside else whole
    record = with_roles(matrix.record, dict.fromkeys(aside, Role(TECHNICAL, "no gene's counts")))
    counts = undone.keep_variables(matrix.variables).values
    totals = _checked_totals(counts, matrix.variables)
    if "assay" not in record and not {"most_variable", "most_detected"} & set(steps):
        raw = replace(matrix, values=counts)
        for remark in filter(None, [*umi.remarks(Evidence.of(raw)), umi.corrected_by_sct(raw)]):
            notify(remark)

    # 2. Choose the depths: those that are given, or recorded, or else the totals.
    if depth is None and known is None:
        _notify_of_few_genes(matrix)
    depths = depth.values if depth else totals if known is None else known
    depths = np.where(np.isclose(depths, np.rint(depths), 1e-12, 0), np.rint(depths), depths)
    if not (has := depths > 0).any():
        raise InputError("No observation has any count.")
    if not has.all():
        notify(f"{(~has).sum():,} observations have no count or no depth, and are left out.")

    # 3. Normalise, and record that unless the usual steps have done just the same.
    factors = np.where(has, TOTAL / np.where(has, depths, 1), 0)
    values = counts.mapped(np.rint).mapped(factors).mapped(np.log1p)
    matrix = replace(matrix, values=values, record={"scale": LINEAR} | record)
    usual = {"step": "library_size", "total": TOTAL}
    if depth or steps.get("library_size") != usual or "log1p" not in steps:
        matrix = recorded(matrix, NORMALISED, depth=depth.name if depth else OWN_TOTAL)
    return matrix, np.where(has, depths, np.nan)


def depth_column(matrix: Matrix, name: str) -> Depth:
    """Return the depths in a column."""
    if name not in matrix.columns:
        raise unknown_name(name, matrix.columns, "column")
    column = matrix[name].infer_objects()
    if column.dtype.kind not in "iuf" or np.isinf(column).any():
        raise InputError(f"The depth must be finite numbers, and the column {name!r} has others.")
    return Depth(name, column.to_numpy(float, na_value=np.nan))


def _with_genes(matrix: Matrix, variables: list[str] | None) -> Matrix:
    """Return the matrix with all of its measurements as its values."""
    measured = matrix.measured
    if others := [name for name in set(variables or ()) - set(measured) if name in matrix.columns]:
        raise InputError(
            f"The method counts correlates genes, and {listed(sorted(others))} are labels or "
            "bookkeeping. They can be sorted by. To correlate antibodies, give --features all."
        )
    if matrix.variables:
        return replace(matrix, values=matrix.values.private())
    frame = matrix.annotations
    values = Table.of(np.array(frame[measured].to_numpy(float, na_value=np.nan), order="C"))
    return replace(
        matrix, values=values, variables=measured, annotations=frame.drop(columns=measured)
    )


def _not_genes(
    counts: Matrix, chosen: set[str], named: Collection[str], depth: str | None
) -> list[str]:
    """Return the columns of a plain table that hold a time, a batch or a total, and no gene.

    Only one that is not among the `chosen` variables can be such. Where none is chosen, only one
    that another option has `named`.
    """
    found = [depth] if depth and depth in counts.places else []
    doubtful = [
        name for name in counts.variables if name not in chosen and (chosen or name in named)
    ]
    if counts.values.is_sparse or counts.values.stays_lazy or not doubtful:
        return found
    values = counts.values.dense()
    is_count = _are_counts(values).all(axis=0)
    total = values[:, is_count & ~pd.Index(counts.variables).isin(named)].sum(axis=1)
    for name in doubtful:
        column = pd.Series(values[:, counts.places[name]].round(), name=name)
        is_other = name in named and (
            holds_codes(column) or column.is_unique or (column >= total).all()
        )
        found += [name] * bool(is_other or not is_count[counts.places[name]])
    return found


def _are_counts(values: Array) -> Array:
    with np.errstate(invalid="ignore"):
        return (values >= 0) & (np.abs(values - np.rint(values)) <= _WHOLE)


def _undone(values: Table, steps: dict[str, Any], depths: Array | None) -> Table:
    """Return the counts from which mcax's own steps made some values."""
    if NORMALISED in steps:
        steps = {"log1p": {}, "library_size": {"total": TOTAL}}
    if "log1p" in steps:
        with np.errstate(over="ignore"):  # In a column that is no gene.
            values = values.mapped(np.expm1)
    if "library_size" not in steps:
        return values
    if depths is None:
        raise InputError(
            "The method counts needs the depths that library_size has divided by. Take the step "
            "log_depth first (--adjust-depth), or give it the raw counts."
        )
    return values.mapped(np.nan_to_num(depths) / steps["library_size"]["total"])


def _checked_totals(counts: Table, names: list[str]) -> Array:
    """Return each observation's total, having checked that all values are counts."""
    totals = []
    for _, block in counts.row_blocks():
        if not (is_count := _are_counts(values := stored(block))).all():
            wrong = sums(with_stored(block, ~is_count), axis=0)
            culprits = np.array(names, object)[wrong > 0]
            raise InputError(
                f"The method counts needs whole numbers from 0 on, and {listed(culprits, 3)} "
                f"{'has' if len(culprits) == 1 else 'have'} others, such as "
                f"{values[~is_count].flat[0]:.4g}. If only these are no genes, name the genes "
                f"with --variables. {_REMEDY}"
            )
        totals.append(np.rint(sums(block, axis=1)))
    return np.concatenate(totals)


def _notify_of_few_genes(matrix: Matrix) -> None:
    genes, read = len(matrix.variables), matrix.record["source"].get("variables", 0)
    if genes < _FEW_GENES or 2 * genes < read:
        notify(
            f"Depth is taken as the total of only {genes:,} genes, which bends their correlations. "
            "Give all genes and choose with `variables`, or name the cells' totals as `depth`."
        )
