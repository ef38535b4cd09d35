"""Turn a run of the method ``counts`` into one of Pearson's, for analyses that need values."""

import numpy as np
import xarray as xr

from mcax.correlation import schema
from mcax.correlation.adjustment import Adjustment
from mcax.preparation.observations import DEPTH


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
