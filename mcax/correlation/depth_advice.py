"""Advise the method counts where a change in sequencing depth could pass for a finding.

Sampling noise weakens correlations more in shallow cells. The rule is mcax's own: compare the mean
log depth of the deepest and the shallowest part, and give a notice if they differ by more than
``max(log(1.25), 4 standard errors)``.
"""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from mcax.correlation.shared_options import Inputs
from mcax.data.assays import recognised
from mcax.data.assays.quality import detected_in
from mcax.errors import notify
from mcax.io.matrix import Matrix
from mcax.kernels import Array
from mcax.preparation.evidence import NORMALISED, Evidence
from mcax.preparation.observations import DEPTH
from mcax.preparation.step import totals

# These are judgements, which trade a missed notice against a needless one.
_LEAST_FOLD = 1.25  # A smaller change in depth is not worth a notice, however certain.
_LEAST_Z = 4  # Standard errors. High, since the extremes of several parts are compared.
_LEAST_PART = 20  # Observations. The standard error of fewer is itself unsure.
_LEAST_GENES = 30  # The sum of fewer is no measure of depth.
SORTS_LOOKED_AT = 8  # Notices read only the first few sorting variables, to stay cheap.


def quarters(values: Array) -> Array:
    """Return each observation's quarter of a sorting variable, or -1. Ties stay together."""
    ranks = pd.Series(values).rank(method="min", pct=True).to_numpy()
    return np.nan_to_num(np.ceil(4 * ranks) - 1, nan=-1).astype(np.intp)


def advise_on_depth(inputs: Inputs, divisions: Iterable[tuple[str, Array]]) -> None:
    """Name the method counts, if depth differs between the parts of any division.

    A division is some words such as "along 'time'", and each observation's part or -1.
    """
    depth = None if inputs.method.from_counts else _log_depth(inputs.matrix)
    if depth is None:
        return
    for where, parts in divisions:
        by_part = pd.Series(depth)[parts >= 0].groupby(parts[parts >= 0])
        summary = by_part.agg(["mean", "sem", "count"])
        summary = summary[summary["count"] >= _LEAST_PART].sort_values("mean")
        if len(summary) < 2:
            continue
        rise = np.ptp(summary["mean"])
        error = np.hypot(*summary["sem"].iloc[[0, -1]])
        if rise > max(np.log(_LEAST_FOLD), _LEAST_Z * error):
            notify(
                f"Depth changes {np.exp(rise):.1f}-fold {where}. Deeper cells show more of any "
                "correlation, and no adjustment undoes that, so it will pass for a finding. Use "
                "--method counts (method='counts'), on the raw counts."
            )
            return


def _log_depth(matrix: Matrix) -> Array | None:
    """Return the logarithm of each depth, if the table holds counts or was made from them.

    Where the totals are lost, the number of genes that are detected stands in.
    """
    steps = {step["step"] for step in matrix.record["preparation"]}
    if DEPTH in matrix.columns and steps & {DEPTH, NORMALISED}:
        return matrix[DEPTH].to_numpy(float)
    table = matrix if matrix.variables else matrix.annotations[matrix.measured]
    if len(matrix.variables or matrix.measured) < _LEAST_GENES:
        return None
    is_raw = False
    if "library_size" not in steps:
        evidence = Evidence.of(table, matrix.record["source"].get("files", []))
        is_raw = evidence.are_counts
        # Counts that were normalised elsewhere still show by their zeros.
        is_sparse = (evidence.present >= 0).all() and (evidence.present == 0).mean() > 0.5
        if getattr(recognised(evidence)[0], "name", "") != "umi" or not (is_raw or is_sparse):
            return None
    genes = table if isinstance(table, Matrix) else Matrix.from_table(table)
    depth = totals(genes) if is_raw else detected_in(genes)
    return np.log(np.where(depth > 0, depth, np.nan))
