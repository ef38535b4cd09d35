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
_IRREVERSIBLE = ("arcsinh", "ct_to_expression", "delta_ct", "housekeeping")
_ROUNDING = 1e-3  # How far from a whole number rounding may leave a count.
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
    irreversible = [name for name in steps if name in _IRREVERSIBLE]
    if irreversible:
        raise InputError(f"The method counts cannot undo {listed(irreversible)}. {_REMEDY}")
    if depth and ((depth.values < 0).any() or depth.name == DEPTH):
        raise InputError(
            "The depth is each observation's total count or size factor, and no logarithm."
        )
    is_recorded = DEPTH in matrix.columns and {DEPTH, NORMALISED} & set(steps)
    recorded_depths = np.exp(matrix[DEPTH].to_numpy(float)) if is_recorded else None

    # 1. Get the counts back, and set aside the columns that are no genes.
    genes = _genes_as_values(matrix, variables)
    recovered = replace(genes, values=_original_counts(genes.values, steps, recorded_depths))
    aside = _not_genes(recovered, set(variables or ()), named, depth and depth.name)
    if not set(genes.variables) - set(aside):
        raise InputError("No column is left that holds a gene's counts. Name them in `variables`.")
    matrix = genes.set_aside(aside) if aside else genes
    record = with_roles(matrix.record, dict.fromkeys(aside, Role(TECHNICAL, "no gene's counts")))
    counts = recovered.keep_variables(matrix.variables).values
    totals = _checked_totals(counts, matrix.variables)
    if "assay" not in record and not {"most_variable", "most_detected"} & set(steps):
        raw = replace(matrix, values=counts)  # No assay has looked at these counts yet.
        for remark in filter(None, [umi.lacks_umis(Evidence.of(raw)), umi.corrected_by_sct(raw)]):
            notify(remark)

    # 2. Choose the depths: those that are given, or recorded, or else the totals.
    depths = depth.values if depth else recorded_depths
    if depths is None:
        _notify_of_few_genes(matrix)
        depths = totals
    # A total that has been through log and exp is no longer quite whole.
    depths = np.where(np.isclose(depths, np.rint(depths), 1e-12, 0), np.rint(depths), depths)
    has_depth = depths > 0
    if not has_depth.any():
        raise InputError("No observation has any count.")
    if not has_depth.all():
        notify(f"{(~has_depth).sum():,} observations have no count or no depth, and are left out.")

    # 3. Normalise, and record that unless the usual steps have done just the same.
    factors = np.where(has_depth, TOTAL / np.where(has_depth, depths, 1), 0)
    values = counts.mapped(np.rint).mapped(factors).mapped(np.log1p)
    matrix = replace(matrix, values=values, record={"scale": LINEAR} | record)
    usual = {"step": "library_size", "total": TOTAL}
    if depth or steps.get("library_size") != usual or "log1p" not in steps:
        matrix = recorded(matrix, NORMALISED, depth=depth.name if depth else OWN_TOTAL)
    return matrix, np.where(has_depth, depths, np.nan)


def depth_column(matrix: Matrix, name: str) -> Depth:
    """Return the depths in a column."""
    if name not in matrix.columns:
        raise unknown_name(name, matrix.columns, "column")
    column = matrix[name].infer_objects()
    if column.dtype.kind not in "iuf" or np.isinf(column).any():
        raise InputError(f"The depth must be finite numbers, and the column {name!r} has others.")
    return Depth(name, column.to_numpy(float, na_value=np.nan))


def _genes_as_values(matrix: Matrix, variables: list[str] | None) -> Matrix:
    """Return the matrix with all of its measurements as its values."""
    measured = matrix.measured
    others = [name for name in set(variables or ()) - set(measured) if name in matrix.columns]
    if others:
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
    not_genes = [depth] if depth and depth in counts.places else []
    candidates = [
        name for name in counts.variables if name not in chosen and (chosen or name in named)
    ]
    if counts.values.is_sparse or counts.values.stays_lazy or not candidates:
        return not_genes
    values = counts.values.dense()
    is_count = _are_counts(values).all(axis=0)
    total = values[:, is_count & ~pd.Index(counts.variables).isin(named)].sum(axis=1)
    for name in candidates:
        column = pd.Series(values[:, counts.places[name]].round(), name=name)
        # Whole numbers may still be a batch's code, a rank in time, or the total count.
        is_other = name in named and (
            holds_codes(column) or column.is_unique or (column >= total).all()
        )
        if is_other or not is_count[counts.places[name]]:
            not_genes.append(name)
    return not_genes


def _are_counts(values: Array) -> Array:
    with np.errstate(invalid="ignore"):
        return (values >= 0) & (np.abs(values - np.rint(values)) <= _ROUNDING)


def _original_counts(values: Table, steps: dict[str, Any], depths: Array | None) -> Table:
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
        values = stored(block)
        is_count = _are_counts(values)
        if not is_count.all():
            culprits = np.array(names, object)[sums(with_stored(block, ~is_count), axis=0) > 0]
            raise InputError(
                f"The method counts needs whole numbers from 0 on, and {listed(culprits, 3)} "
                f"{'has' if len(culprits) == 1 else 'have'} others, such as "
                f"{values[~is_count].flat[0]:.4g}. If only these are no genes, name the genes "
                f"with --variables. {_REMEDY}"
            )
        totals.append(np.rint(sums(block, axis=1)))
    return np.concatenate(totals)


def _notify_of_few_genes(matrix: Matrix) -> None:
    """Warn if the totals are of a small panel, or of under half of the file's genes."""
    genes, genes_in_file = len(matrix.variables), matrix.record["source"].get("variables", 0)
    if genes < _FEW_GENES or 2 * genes < genes_in_file:
        notify(
            f"Depth is taken as the total of only {genes:,} genes, which distorts their "
            "correlations. Give all genes and choose with `variables`, or name the cells' totals "
            "as `depth`."
        )
