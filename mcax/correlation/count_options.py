"""What the method ``counts`` adds to an analysis: the option `depth`, and a way back to Pearson."""

from typing import Any

import numpy as np
import xarray as xr

from mcax.correlation import schema
from mcax.correlation.adjustment import Adjustment
from mcax.correlation.arguments.vectors import as_vector, numbers
from mcax.data.count_table import VECTOR, Depth, depth_column
from mcax.io.matrix import Matrix
from mcax.preparation.observations import DEPTH


def given_depth(depth: Any, matrix: Matrix) -> Depth | None:
    """Return the option `depth`, which is a column's name or a vector."""
    if depth is None:
        return None
    if isinstance(depth, str):
        return depth_column(matrix, depth)
    return Depth(VECTOR, numbers(as_vector(depth, matrix, "The depth").infer_objects(), "depth"))


def as_pearson(inputs: xr.Dataset) -> xr.Dataset:
    """Return the inputs of a result of counts as those of Pearson's method, adjusted for depth."""
    names = [*inputs.indexes.get("covariate", ()), DEPTH]
    adjustment = Adjustment.of(inputs)
    arrays = {
        "covariate": np.array(names, object),
        "covariates": np.column_stack([adjustment.covariates, np.log(inputs["depth"].values)]),
        "is_label": np.append(adjustment.is_label, False),
    }
    changed = inputs.drop_vars(arrays, errors="ignore").merge(schema.labelled(arrays, {}))
    return changed.drop_vars("depth").assign_attrs(method="pearson", adjust=names)
