"""One triple of a result, at the cost of that triple alone."""

import numpy as np
import pandas as pd
import xarray as xr

from mcax.analysis import blocks, schema
from mcax.analysis.graph import is_uncomputed, stored_cubes
from mcax.analysis.study import Study
from mcax.errors import InputError, UnknownNameError, unknown_name

_FIRST = (slice(0, 1), slice(0, 1))
_LAZY = ["r", "p", "n", "shrinkage_lambda"]


def select(result: xr.Dataset, sort: str, x: str, y: str) -> xr.Dataset:
    """Return the windows of one triple. Only that triple is computed or read.

    Parameters
    ----------
    result
        From `correlate` or `open_archive`.
    sort, x, y
        The sorting variable and the pair, in either order.

    Returns
    -------
    xarray.Dataset
        ``r``, ``p``, ``n``, ``window_size``, ``lower``, ``median`` and ``upper`` over
        (alpha, beta), in memory.

    Examples
    --------
    >>> import mcax
    >>> triple = mcax.select(mcax.correlate(mcax.simulate()), "Z", "Y", "X")
    >>> triple.n.sel(alpha=0.5, beta=1.0).item()
    2000
    """
    result = schema.checked(result)
    at = {"sort": [sort_position(result, sort)], "pair": [_pair_position(result, x, y)]}
    inputs = without_cubes(result).isel(at)
    study, values = Study.of(inputs), {}
    own_p = study.method == schema.FUNCTION
    if stored := stored_cubes(result):
        there = stored.sorts.get_loc(str(sort)), stored.pairs.get_loc(inputs.indexes["pair"][0])
        values = {name: cube[there].values[None, None] for name, cube in stored.cubes.items()}
    elif not is_uncomputed(result):
        values = {name: result.variables[name].isel(at).values for name in ["r", "p"][: 1 + own_p]}
    elif own_p:
        both = blocks.statistics(study, _FIRST)
        values = {"r": both[..., 0].astype(np.float32), "p": both[..., 1]}
    else:
        values = {"r": blocks.correlations(study, _FIRST)}
    if not own_p:
        values["p"] = blocks.p_values(study, _FIRST, values["r"])
    values["n"] = blocks.sizes(study, _FIRST).copy()
    if study.method == "shrinkage":
        values["shrinkage_lambda"] = blocks.shrinkage(study, _FIRST)
    for name, field in schema.FIELDS.items():
        if name in inputs.variables and set(field.dims) <= set(schema.CUBE):
            values[name] = inputs.variables[name].values
    return schema.labelled(values, result.attrs).isel(sort=0, pair=0)


def triple_values(result: xr.Dataset, sort: str, x: str, y: str) -> pd.DataFrame:
    """Return the columns ``sort``, ``x`` and ``y`` for every observation, as they are correlated.

    With `adjust` or `detrend`, x and y are residuals. A row that has no sorting value is all NaN.
    """
    result = schema.checked(result)
    at = {"sort": [sort_position(result, sort)], "pair": [_pair_position(result, x, y)]}
    study = Study.of(without_cubes(result).isel(at))
    along = study.sort_values(0)
    columns = [study.names.index(str(name)) for name in (x, y)]
    if study.detrend or len(study.is_label):
        values = study.in_units(study.estimator(0)[0], np.arange(len(along)))[:, columns]
    else:
        values = study.table[:, study.used[columns]].values
    values[np.isnan(along)] = np.nan
    return pd.DataFrame(
        {"sort": along, "x": values[:, 0], "y": values[:, 1]}, result.variables["obs"].values
    )


def without_cubes(result: xr.Dataset) -> xr.Dataset:
    """Return a result's input, labels and window variables."""
    return result.drop_vars(_LAZY, errors="ignore")


def sort_position(result: xr.Dataset, sort: str) -> int:
    """Return a sorting variable's position in a result."""
    sorts = result.indexes["sort"]
    if str(sort) not in sorts:
        raise unknown_name(sort, sorts, "sorting variable")
    return int(sorts.get_indexer_for([str(sort)])[0])


def _pair_position(result: xr.Dataset, x: str, y: str) -> int:
    names, pairs, x, y = result.indexes["column"], result.indexes["pair"], str(x), str(y)
    for name in (x, y):
        if name not in names:
            raise unknown_name(name, names, "variable")
    if x == y:
        raise InputError(f"A pair is two different variables, not {x!r} twice.")
    label = schema.pair_label(*sorted((x, y), key=names.get_loc))
    if label not in pairs:
        raise UnknownNameError(
            f"The pair of {x!r} and {y!r} is not in this result. Add it to `pairs`."
        )
    return int(pairs.get_indexer_for([label])[0])
