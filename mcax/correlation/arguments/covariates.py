"""The `adjust` option: batch or donor labels and numeric covariates, as numbers."""

from typing import Any

import numpy as np
import pandas as pd

from mcax.correlation.arguments.vectors import as_vector, named_columns, numbers
from mcax.errors import InputError, notify
from mcax.expressions import Expression, backticked
from mcax.io.labels import holds_codes
from mcax.io.matrix import Matrix
from mcax.kernels import Array
from mcax.limits import check_memory
from mcax.preparation.observations import DEPTH

_BYTES_PER_PAIR_OF_TERMS = 48  # The normal equations, and the copies that solving them makes.


def covariates_of(
    adjust: Any, matrix: Matrix, *, has_depth: bool
) -> tuple[list[str], Array, Array]:
    """Return the covariates' names, their (observation, covariate) values, and which are labels.

    Those that the table's assay calls for are added, unless `adjust` is empty. A method that
    `has_depth` in its model does not adjust for it again.
    """
    named = named_columns(adjust, len(matrix), "adjust")
    if named or adjust is None:
        usual = matrix.record.get("assay", {}).get("adjust", ())
        named |= {name: name for name in usual if name in matrix.columns and name not in named}
    if has_depth:
        named.pop(DEPTH, None)
    if not named:
        return [], np.empty((len(matrix), 0)), np.empty(0, bool)
    covariates = [_covariate(name, source, matrix) for name, source in named.items()]
    values = np.column_stack([column for column, _ in covariates])
    is_label = np.array([is_batch for _, is_batch in covariates])
    lacking = int(np.isnan(values).any(axis=1).sum())
    if lacking == len(matrix):
        raise InputError("No observation has a value for everything in `adjust`.")
    if lacking:
        notify(f"{lacking:,} observations lack a value to adjust for, and are left out.")
    # The label column with the most batches adds no terms to the normal equations.
    batches = np.sort(np.nanmax(values[:, is_label], axis=0) + 1)
    terms = int(batches[:-1].sum())
    job = f"Adjusting for {terms:,} batches beside those of the largest label column"
    remedy = "Adjust for one column that combines them, or for fewer."
    check_memory(_BYTES_PER_PAIR_OF_TERMS * terms**2, job, remedy)
    return list(named), values, is_label


def _covariate(name: str, source: Any, matrix: Matrix) -> tuple[Array, bool]:
    """Return one covariate's values, and whether they number labels."""
    if not np.isscalar(source):
        column = as_vector(source, matrix, f"The covariate {name!r}").infer_objects().rename(name)
    elif str(source) in matrix.columns:
        column = matrix[str(source)]
    else:
        values = Expression(
            str(source), "a covariate", matrix.columns, lambda used: numbers(matrix[used], used)
        ).values()
        return np.where(np.isfinite(values), values, np.nan), False
    if column.dtype.kind in "iuf":
        if column.nunique() <= 2 or not holds_codes(column):  # A line fits two batches exactly.
            return numbers(column, name), False
        notify(
            f"The {column.nunique()} whole numbers in {name!r} are taken for batches. To take out "
            f"a straight line in them instead, adjust for the expression '1*{backticked(name)}'."
        )
    codes, levels = pd.factorize(column.astype(str).where(column.notna()), sort=True)
    # With under two observations to a batch, taking out its mean leaves mostly zeros.
    if len(levels) > len(matrix) / 2:
        raise InputError(
            f"Cannot adjust for {name!r}: its {len(levels):,} labels among {len(matrix):,} "
            "observations would leave nothing to correlate. Name a batch or donor column."
        )
    return np.where(codes < 0, np.nan, codes), True
