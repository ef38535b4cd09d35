"""The variables of a result, declared once. Their attributes and the manual come from here."""

import re
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

from mcax.kernels.windows import grid_of

if TYPE_CHECKING:
    import xarray as xr

CUBE = ("sort", "pair", "alpha", "beta")
WINDOW = ("sort", "alpha", "beta")
FUNCTION = "function"
"""The `method` attribute of a result whose statistic is the user's own."""
FORMAT_VERSION = 3
"""Of a result's variables, and of an archive's layout."""
DEFAULT_RESOLUTION = 40  # Windows have their edges at every 2.5% of the observations.
MOST_RESOLUTION = 1000  # Windows grow as its square: one triple then takes 2 MB.
CHUNK_BYTES = 128e6  # Of r. About the size of dask's own default chunks.
PAIRS_PER_READ = 64
"""The pairs in an archive's inner chunk. A dask chunk is a whole number of them."""
# Two names around a tilde. Each is in double quotes, or else has neither a tilde nor a quote.
_LABEL = re.compile("~".join(['((?:"[^"]*")+|[^~"]*)'] * 2))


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
    "label": Field(("label",), "label column of the input"),
    "axis": Field(("axis",), "axis of the embedding"),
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
    "sort_values": Field(
        ("sort", "obs"), "the sorting variable; with `within`, its quantile in the group"
    ),
    "sort_input": Field(
        ("sort", "obs"), "the sorting variable as given, where `sort_values` is not"
    ),
    "labels": Field(("obs", "label"), "the input's labels as text, empty in a gap"),
    "embedding": Field(("obs", "axis"), "the input's UMAP or t-SNE"),
    "position": Field(("obs", "xy"), "the input's coordinates in the tissue"),
    "group": Field(("obs",), "number of the group for `within`; -1 if left out"),
    "built_from": Field(("sort", "column"), "whether a derived sorting variable uses the variable"),
    "shrinkage_lambda": Field(WINDOW, "shrinkage intensity"),
    "loadings": Field(("sort", "feature"), "principal component loading"),
    "covariates": Field(("obs", "covariate"), "values adjusted for; labels are numbered"),
    "depth": Field(("obs",), "with the method counts, the total that `table` is relative to"),
    "is_label": Field(("covariate",), "whether the covariate is a label"),
}
FIELDS = COORDINATES | VARIABLES
ALWAYS = ("r", "table", "sort_values", "built_from", *CUBE, "x", "y", "obs", "column")
"""What no result can do without."""
LAZY = ("r", "p", "n", "shrinkage_lambda")
"""The variables that are dask arrays."""
PARAMETERS = ("method", "resolution", "min_size", "adjust", "detrend")
"""The options of `correlate` that are kept as attributes. The others become labels and inputs."""
OPTIONAL_PARAMETERS = (FUNCTION, "within", "ranked_first")
"""Attributes that decide the values too, and are absent where they do not apply."""


def labelled(arrays: Mapping[str, Any], attrs: Mapping[str, Any]) -> "xr.Dataset":
    """Return arrays as a Dataset with the declared dims and meanings, in the declared order."""
    import xarray as xr  # `mcax query` needs the rest of this module, and would wait for it.

    variables: dict[str, Any] = {}
    coordinates: dict[str, Any] = {}
    for name, field in FIELDS.items():
        if name in arrays:
            group = coordinates if name in COORDINATES else variables
            group[name] = (field.dims, arrays[name], {"long_name": field.meaning})
    return xr.Dataset(variables, coordinates, dict(attrs))


def cubes_of(attrs: Mapping[Any, Any]) -> list[str]:
    """Return the variables that a result's method computes. The others are derived from these."""
    return ["r", "p"] if attrs["method"] == FUNCTION else ["r"]


def pair_label(x: str, y: str) -> str:
    """Return a pair's unique label.

    >>> pair_label("Nanog", "Sox2"), pair_label("a~b", "c")
    ('Nanog~Sox2', '"a~b"~c')
    """
    return f"{quoted(x)}~{quoted(y)}"


def parts_of(label: object) -> tuple[str | None, str | None]:
    """Return the two `quoted` names in a pair's label; None if it is no such label."""
    match = _LABEL.fullmatch(label) if isinstance(label, str) else None
    return (match[1], match[2]) if match else (None, None)


def quoted(name: str) -> str:
    """Return a name as it stands in a pair's label."""
    return '"' + name.replace('"', '""') + '"' if "~" in name or '"' in name else name


def bytes_per_triple(resolution: int) -> int:
    """Return the size of one triple's `r`."""
    alphas, betas = grid_of(resolution).shape
    return 4 * alphas * betas  # float32


def pairs_per_chunk(resolution: int) -> int:
    """Return the most pairs that one chunk of `r` holds."""
    most = int(CHUNK_BYTES // bytes_per_triple(resolution))
    # Whole inner chunks, unless triples are so large that not even one fits.
    return most // PAIRS_PER_READ * PAIRS_PER_READ or most
