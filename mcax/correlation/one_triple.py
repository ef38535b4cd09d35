"""Read parts of a result without computing the rest: one triple, a variable, or the labels."""

import numpy as np
import pandas as pd
import xarray as xr

from mcax.correlation import blocks, schema
from mcax.correlation.checking import checked
from mcax.correlation.digits import Ruler, ruler_for, within_text
from mcax.correlation.lazy_graph import without_cubes
from mcax.correlation.origins import proven_origins
from mcax.correlation.study import Study
from mcax.errors import InputError, UnknownNameError, unknown_name
from mcax.io.labels import INDEX
from mcax.kernels import Array

_ONLY_BLOCK = (slice(0, 1), slice(0, 1))  # The only block of a result that is cut to one triple.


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
    result = one_triple(checked(result), sort, x, y)
    study = Study.of(result)
    values = _primary_values(result)
    if "p" not in values:
        blocks.check_range(values["r"])
        p = blocks.p_values(study, _ONLY_BLOCK, values["r"])
        # A window that the user has masked in r has no p either.
        values["p"] = np.where(np.isnan(values["r"]), np.nan, p)
    values["n"] = blocks.sizes(study, _ONLY_BLOCK).copy()
    if study.method.shrinkage:
        values["shrinkage_lambda"] = blocks.shrinkage(study, _ONLY_BLOCK)
    for name, field in schema.FIELDS.items():
        if name in result.variables and set(field.dims) <= set(schema.CUBE) and name not in values:
            values[name] = result.variables[name].values
    return schema.labelled(values, result.attrs).isel(sort=0, pair=0)


def triple_values(result: xr.Dataset, sort: str, x: str, y: str) -> pd.DataFrame:
    """Return the columns ``sort``, ``x`` and ``y`` for every observation, as they are correlated.

    With `adjust`, `within` or `detrend`, x and y are residuals, unless they are counts.
    A row that has no sorting value is all NaN.
    """
    study = Study.of(one_triple(without_cubes(result), sort, x, y))
    along = study.sort_values(0)
    columns = [study.names.index(str(name)) for name in (x, y)]
    if (study.detrend or study.adjustment) and not study.method.from_counts:
        values = study.correlator(0)[0].in_units(np.arange(len(along)))[:, columns]
    else:
        values = study.table[:, study.used[columns]].values
    values[np.isnan(along)] = np.nan
    return pd.DataFrame(
        {"sort": along, "x": values[:, 0], "y": values[:, 1]}, result.variables["obs"].values
    )


def one_triple(result: xr.Dataset, sort: str, x: str, y: str) -> xr.Dataset:
    """Return a checked result, cut to one sorting variable and one pair."""
    row = sort_position(result, sort)
    pair = _pair_position(result, x, y)
    return result.isel(sort=slice(row, row + 1), pair=slice(pair, pair + 1))


def _primary_values(triple: xr.Dataset) -> dict[str, Array]:
    """Return one triple's `r`, and a function's `p`: if possible, without their whole chunk."""
    origins = proven_origins(triple)
    if not origins:  # The values may be edited, and only the result itself has them.
        return {name: triple.variables[name].values for name in schema.cubes_of(triple.attrs)}
    inputs, stored = origins[0].inputs, origins[0].stored
    if stored:
        place = tuple(inputs.indexes[dim].get_loc(triple[dim].item()) for dim in ("sort", "pair"))
        return {name: cube[place].values[None, None] for name, cube in stored.items()}
    triple.encoding = inputs.encoding  # In a join, each run has its own function.
    study = Study.of(triple)
    if not study.method.has_own_p:
        return {"r": blocks.correlations(study, _ONLY_BLOCK)}
    r_and_p = blocks.statistics(study, _ONLY_BLOCK)
    return {"r": r_and_p[..., 0].astype(np.float32), "p": r_and_p[..., 1]}


def sort_values(result: xr.Dataset, sort: str) -> Array:
    """Return a sorting variable's value for each observation."""
    return result.variables["sort_values"][sort_position(result, sort)].values


def marker_values(result: xr.Dataset, name: str) -> Array:
    """Return a variable or a sorting variable in its own units, wherever it has a value."""
    if name in result.indexes["column"]:
        return result.variables["table"][:, result.indexes["column"].get_loc(name)].values
    stored = result.variables["sort_input" if "sort_input" in result.variables else "sort_values"]
    return stored[result.indexes["sort"].get_loc(name)].values


def ruler_of(result: xr.Dataset, sort: str) -> Ruler:
    """Return how a sorting variable's values are written."""
    texts = None
    if str(sort) in result.indexes.get("label", ()):  # Ordered categories keep their names there.
        texts = result.variables["labels"][:, result.indexes["label"].get_loc(str(sort))].values
    return ruler_for(sort_values(result, sort), within_text(result.attrs), texts)


def labels_of(result: xr.Dataset) -> pd.DataFrame:
    """Return a result's label columns as text, with NaN in their gaps. Rows count from 0."""
    if "labels" not in result.variables:
        return pd.DataFrame(index=pd.RangeIndex(result.sizes["obs"]))
    texts = result.variables["labels"].values.astype(object)
    texts[texts == ""] = np.nan
    return pd.DataFrame(texts, columns=result.variables["label"].values)


def label_codes(result: xr.Dataset) -> dict[str, Array]:
    """Return a number for each observation's label, in each column. A gap is a label of its own.

    The observations' names count too.
    """
    columns = {INDEX: result.indexes["obs"], **labels_of(result)}
    return {name: pd.factorize(texts, use_na_sentinel=False)[0] for name, texts in columns.items()}


def sort_position(result: xr.Dataset, sort: str) -> int:
    """Return a sorting variable's position in a result."""
    sorts = result.indexes["sort"]
    if str(sort) not in sorts:
        raise unknown_name(sort, sorts, "sorting variable")
    return int(sorts.get_indexer_for([str(sort)])[0])


def _pair_position(result: xr.Dataset, x: str, y: str) -> int:
    names, pairs = result.indexes["column"], result.indexes["pair"]
    x, y = str(x), str(y)
    for name in (x, y):
        if name not in names:
            raise unknown_name(name, names, "variable")
    if x == y:
        raise InputError(f"A pair is two different variables, not {x!r} twice.")
    # A pair is labelled in the order of the table's columns.
    label = schema.pair_label(*sorted((x, y), key=names.get_loc))
    if label not in pairs:
        raise UnknownNameError(
            f"The pair of {x!r} and {y!r} is not in this result. Add it to `pairs`."
        )
    return int(pairs.get_indexer_for([label])[0])
