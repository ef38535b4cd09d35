"""The variables of a result, declared once. Their attributes and the manual come from here."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from mcax.errors import InputError
from mcax.kernels.grid import grid_of

CUBE = ("sort", "pair", "alpha", "beta")
WINDOW = ("sort", "alpha", "beta")
METHODS = ("pearson", "spearman", "partial", "shrinkage")
FUNCTION = "function"
"""The `method` attribute of a result whose statistic is the user's own."""
FORMAT_VERSION = 1
"""Of a result's variables, and of an archive's layout."""
DEFAULT_RESOLUTION, MOST_RESOLUTION = 40, 1000
CHUNK_BYTES = 128e6
PAIRS_PER_READ = 64
"""The pairs in an archive's inner chunk. A dask chunk is a whole number of them."""


class Field(NamedTuple):
    """One variable or coordinate of a result."""

    dims: tuple[str, ...]
    meaning: str


COORDINATES = {
    "sort": Field(("sort",), "sorting variable"),
    "pair": Field(("pair",), "pair of variables"),
    "x": Field(("pair",), "first variable of the pair"),
    "y": Field(("pair",), "second variable of the pair"),
    "alpha": Field(("alpha",), "quantile at the window's centre"),
    "beta": Field(("beta",), "fraction of the observations"),
    "obs": Field(("obs",), "observation"),
    "column": Field(("column",), "variable"),
    "covariate": Field(("covariate",), "what was adjusted for"),
    "feature": Field(("feature",), "variable that enters a principal component"),
}
VARIABLES = {
    "r": Field(CUBE, "correlation"),
    "p": Field(CUBE, "the window's own two-sided p-value"),
    "n": Field(CUBE, "observations used"),
    "window_size": Field(WINDOW, "observations in the window"),
    "lower": Field(WINDOW, "least value of the sorting variable in the window"),
    "median": Field(WINDOW, "median of the sorting variable in the window"),
    "upper": Field(WINDOW, "greatest value of the sorting variable in the window"),
    "table": Field(("obs", "column"), "the input, before any adjustment"),
    "sort_values": Field(("sort", "obs"), "values of the sorting variable"),
    "built_from": Field(("sort", "column"), "whether a derived sorting variable uses the variable"),
    "shrinkage_lambda": Field(WINDOW, "shrinkage intensity"),
    "loadings": Field(("sort", "feature"), "principal component loading"),
    "covariates": Field(("obs", "covariate"), "values adjusted for; labels are numbered"),
    "is_label": Field(("covariate",), "whether the covariate is a label"),
}
FIELDS = COORDINATES | VARIABLES
_ALWAYS = ("r", "table", "sort_values", "built_from", "sort", "pair", "x", "y", "alpha", "beta")


def labelled(arrays: Mapping[str, Any], attrs: Mapping[str, Any]) -> xr.Dataset:
    """Return arrays as a Dataset with the declared dims and meanings, in the declared order."""
    variables, coordinates = (
        {
            name: (field.dims, arrays[name], {"long_name": field.meaning})
            for name, field in group.items()
            if name in arrays
        }
        for group in (VARIABLES, COORDINATES)
    )
    return xr.Dataset(variables, coordinates, dict(attrs))


def checked(result: object) -> xr.Dataset:
    """Return a result with its declared dims, also where a selection made one a scalar."""
    if not isinstance(result, xr.Dataset):
        raise InputError(
            f"Expected a result of correlate or open_archive, not {type(result).__name__}."
        )
    absent = [name for name in _ALWAYS if name not in result.variables]
    absent += [name for name in ("method", "resolution", "min_size") if name not in result.attrs]
    if absent:
        raise InputError(
            f"This Dataset lacks {absent[0]!r}. Pass a result of mcax.correlate or "
            "mcax.open_archive, whole or cut along 'sort' and 'pair' only."
        )
    grid = grid_of(result.attrs["resolution"])
    intact = {
        "alpha": np.array_equal(result.variables["alpha"], grid.alpha),
        "beta": np.array_equal(result.variables["beta"], grid.beta),
        "obs": result.sizes.get("obs") == result.attrs["observation_count"],
        "column": result.sizes.get("column") == result.attrs["variable_count"],
    }
    if cut := [name for name, whole in intact.items() if not whole]:
        raise InputError(f"The result was cut along {cut[0]!r}. Select on 'sort' and 'pair' only.")
    for name in ("sort", "pair"):
        if not result.variables[name].size:
            raise InputError(f"The selection along {name!r} is empty.")
    if result.variables["r"].dims == CUBE:
        return result
    arrays = {
        name: result.variables[name].set_dims(field.dims).data
        for name, field in FIELDS.items()
        if name in result.variables
    }
    restored = labelled(arrays, result.attrs)
    restored.encoding = result.encoding
    restored.variables["r"].encoding = result.variables["r"].encoding
    return restored


def pair_label(x: str, y: str) -> str:
    """Return a pair's unique label.

    >>> pair_label("Nanog", "Sox2"), pair_label("a~b", "c")
    ('Nanog~Sox2', '"a~b"~c')
    """
    return f"{quoted(x)}~{quoted(y)}"


def quoted(name: str) -> str:
    """Return a name as it stands in a pair's label."""
    return '"' + name.replace('"', '""') + '"' if "~" in name or '"' in name else name


def bytes_per_triple(resolution: int) -> int:
    """Return the size of one triple's `r`."""
    alphas, betas = grid_of(resolution).shape
    return 4 * alphas * betas


def pairs_per_chunk(resolution: int) -> int:
    """Return the most pairs that one chunk of `r` holds."""
    most = int(CHUNK_BYTES // bytes_per_triple(resolution))
    return most // PAIRS_PER_READ * PAIRS_PER_READ or most
