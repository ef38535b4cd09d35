"""The identity of a run: the parameters and input digests that two runs share if they are one.

Archives store it, so the digest of a given input must never change.
"""

import hashlib
import json
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr

from mcax.correlation.lazy import table_in
from mcax.correlation.lazy_graph import recomputed, same_cubes
from mcax.correlation.methods import method_of
from mcax.correlation.origins import proven_origins
from mcax.correlation.pairs.coordinates import has_all_pairs
from mcax.correlation.schema import FUNCTION, OPTIONAL_PARAMETERS, PARAMETERS
from mcax.kernels import Array
from mcax.scoring.score_options import ScoreOptions

_EDITED = "edited"
# 8 MB of float64, so that hashing never holds a large table in memory.
_VALUES_AT_ONCE = 2**20
# Past this many, the names of all pairs would take long to make, and the variables imply them.
_MOST_HASHED = 2**24
# Each digest: the result's variables that it covers, and what to call a difference in it.
# Causes come before their effects.
_DIGESTS = {
    "variables": (("column",), "other variables"),
    "input": (("table", "obs", "depth"), "another input table"),
    "sort": (("sort", "sort_values", "built_from"), "other sorting variables"),
    "pairs": (("pair",), "other pairs"),
    "covariates": (("covariates", "is_label", "group"), "other covariates or groups"),
    "labels": (("label", "labels"), "other labels"),
}


def identity_of(result: xr.Dataset, options: ScoreOptions, scores_only: bool) -> dict[str, Any]:
    """Return the parameters of a run, and digests of its input."""
    run: dict[str, Any] = {name: result.attrs.get(name) for name in (*PARAMETERS, FUNCTION)}
    run |= {name: result.attrs[name] for name in OPTIONAL_PARAMETERS if name in result.attrs}
    run |= options.recorded() | {"scores_only": bool(scores_only)}
    del run["seed"]  # It has no effect. Older archives record it, and `differences` passes over it.
    run["digests"] = {name: _digest(result, parts) for name, (parts, _) in _DIGESTS.items()}
    if "labels" not in result.variables:  # Format 1 has none, and is the same run without them.
        del run["digests"]["labels"]
    if is_reproducible(run) and is_edited(result):
        run[_EDITED] = True
    return json.loads(json.dumps(run))  # As it will be read back, with lists for tuples.


def is_reproducible(identity: Mapping[str, Any]) -> bool:
    """Tell whether two runs with this identity must hold the same numbers.

    They need not after an edit, or with the user's own function: what that does can hang on a
    global, a closure or a file, so no digest of its code would prove anything.
    """
    return not method_of(identity).has_own_p and _EDITED not in identity


def why_not_reproducible(identity: Mapping[str, Any]) -> tuple[str, str]:
    """Say why a run is not reproducible: in words for this run, and for one that differs."""
    if _EDITED in identity:
        return "your changes to r", "other edits of r"
    return "your function", "another function, or other values of it"


def differences(stored: Mapping[str, Any], asked: Mapping[str, Any]) -> list[str]:
    """Say what a stored run has that the one asked for has not."""
    parameters = [
        f"{name} {stored.get(name)!r}, not {asked.get(name)!r}"
        for name in {**asked, **stored}
        if name not in ("digests", "seed", _EDITED) and stored.get(name) != asked.get(name)
    ]
    changed = [
        words
        for name, (_, words) in _DIGESTS.items()
        if name in stored["digests"] and stored["digests"][name] != asked["digests"].get(name)
    ]
    if stored.get(_EDITED) != asked.get(_EDITED):
        changed.append("edited correlations" if _EDITED in stored else "unedited correlations")
    # Another table brings other sorting values with it; the first cause is the one to name.
    return parameters + changed[:1]


def is_edited(result: xr.Dataset) -> bool:
    """Tell whether `r` differs from what the result's input gives. Without a proof, compare."""
    origins = proven_origins(result)
    if origins and not any(origin.archive and _EDITED in origin.archive.run for origin in origins):
        return False
    return not same_cubes(result, recomputed(result))


def _digest(result: xr.Dataset, names: tuple[str, ...]) -> str:
    """Return the SHA-256 of those of the named variables that a result has."""
    digest = hashlib.sha256()
    for name in (name for name in names if name in result.variables):
        variable = result.variables[name]
        if name == "pair" and variable.size > _MOST_HASHED and has_all_pairs(result):
            digest.update(b"all")
        elif variable.dtype.kind in "OUT":  # As one JSON list.
            for index, part in enumerate(_row_blocks(variable)):
                entries = json.dumps(part.tolist())[1:-1]
                digest.update(f"{', ' if index else '['}{entries}".encode())
            digest.update(b"]")
        else:
            for part in _row_blocks(variable):
                gaps = part != part
                # NaN has many bit patterns, which must all give one digest.
                plain = np.where(gaps, np.nan, part) if gaps.any() else part
                digest.update(np.ascontiguousarray(plain, "<f8"))
    return digest.hexdigest()


def _row_blocks(variable: xr.Variable) -> Iterator[Array]:
    """Yield a variable a few rows at a time, or an empty one once."""
    if variable.dims == ("obs", "column"):
        return table_in(variable).dense_rows()
    rows = max(1, _VALUES_AT_ONCE * len(variable) // max(variable.size, 1))
    # An array along the observations is stored by columns, so slices of rows would reread it.
    whole = variable.values if variable.ndim > 1 and variable.dims[0] == "obs" else variable
    return (np.asarray(whole[low : low + rows]) for low in range(0, max(len(variable), 1), rows))
