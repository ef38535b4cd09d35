"""A result, new or opened, as the data of another analysis."""

import json

import numpy as np
import pandas as pd
import xarray as xr

from mcax.correlation.checking import checked
from mcax.correlation.lazy import table_in
from mcax.correlation.one_triple import labels_of, marker_values
from mcax.io.matrix import Matrix
from mcax.preparation.observations import DEPTH


def matrix_in(result: xr.Dataset) -> Matrix:
    """Return a result's table and labels, so that it can be analysed again.

    Its other sorting variables, covariates and coordinates become bookkeeping columns, which an
    option can name.
    """
    result = checked(result)
    arrays = result.variables
    variables = result.indexes["column"].tolist()
    other_sorts = result.indexes["sort"].difference(variables, sort=False)
    numbers = {name: marker_values(result, name) for name in other_sorts}
    for place, name in enumerate(result.indexes.get("covariate", ())):
        if not arrays["is_label"].values[place]:  # Batches come back as text, among the labels.
            numbers[name] = arrays["covariates"][:, place].values
    if "depth" in arrays:
        numbers[DEPTH] = np.log(arrays["depth"].values)
    for place, name in enumerate(result.indexes.get("axis", ())):
        numbers[name] = arrays["embedding"][:, place].values
    if "position" in arrays:
        numbers |= {f"spatial[{axis}]": arrays["position"][:, axis].values for axis in (0, 1)}

    # A name stands for one column: a variable before other numbers, and those before a label.
    labels = labels_of(result).drop(columns=[*variables, *numbers], errors="ignore")
    numbers = {name: values for name, values in numbers.items() if name not in variables}
    others = pd.concat([labels, pd.DataFrame(numbers)], axis=1).set_axis(result.indexes["obs"])
    record = json.loads(result.attrs["provenance"]) | {"bookkeeping": list(numbers)}
    return Matrix(table_in(arrays["table"]), variables, others, record, [*variables, *others])
