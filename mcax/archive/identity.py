"""What makes two runs the same, and how to say where they differ."""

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
_VALUES_AT_ONCE, _MOST_HASHED = 2**20, 2**24
_DIGESTS = {
    "variables": ("column",),
    "input": ("table", "obs", "depth"),
    "sort": ("sort", "sort_values", "built_from"),
    "pairs": ("pair",),
    "covariates": ("covariates", "is_label", "group"),
}
_IN_WORDS = {
    "variables": "other variables",
    "input": "another input table",
    "sort": "other sorting variables",
    "pairs": "other pairs",
    "covariates": "other covariates or groups",
    "labels": "other labels",
}


def identity_of(result: xr.Dataset, options: ScoreOptions, scores_only: bool) -> dict[str, Any]:
    """Return the parameters of a run, and digests of its input."""
    run: dict[str, Any] = {name: result.attrs.get(name) for name in (*PARAMETERS, FUNCTION)}
    run |= {name: result.attrs[name] for name in OPTIONAL_PARAMETERS if name in result.attrs}
    run |= options.recorded() | {"scores_only": bool(scores_only)}
    del run["seed"]  # It has no effect. Older archives record it, and `differences` passes over it.
    run["digests"] = {name: _digest(result, parts) for name, parts in _DIGESTS.items()}
    if "labels" in result.variables:  # Format 1 has none, and is the same run without them.
        run["digests"]["labels"] = _digest(result, ("label", "labels"))
    if fixes_the_values(run) and is_edited(result):
        run[_EDITED] = True
    return json.loads(json.dumps(run))


def fixes_the_values(identity: Mapping[str, Any]) -> bool:
    """Tell whether two runs with this identity must hold the same numbers.

    They need not after an edit, or with the user's own function: what that does can hang on a
    global, a closure or a file, so no digest of its code would prove anything.
    """
    return not method_of(identity).has_own_p and _EDITED not in identity


def beyond_identity(identity: Mapping[str, Any]) -> tuple[str, str]:
    """Name what decides the values where the identity does not: this run's, and another's."""
    if _EDITED in identity:
        return "your changes to r", "other edits of r"
    return "your function", "another function, or other values of it"


def differences(stored: Mapping[str, Any], asked: Mapping[str, Any]) -> list[str]:
    """Say what a stored run has that the one asked for has not."""
    found = [
        f"{name} {stored.get(name)!r}, not {asked.get(name)!r}"
        for name in {**asked, **stored}
        if name not in ("digests", "seed", _EDITED) and stored.get(name) != asked.get(name)
    ]
    changed = [
        words
        for name, words in _IN_WORDS.items()
        if name in stored["digests"] and stored["digests"][name] != asked["digests"].get(name)
    ]
    if stored.get(_EDITED) != asked.get(_EDITED):
        changed.append("edited correlations" if _EDITED in stored else "unedited correlations")
    # Another table brings other sorting values with it; the first cause is the one to name.
    return found + changed[:1]


def is_edited(result: xr.Dataset) -> bool:
    """Tell whether `r` differs from what the result's input gives. Without a proof, compare."""
    origins = proven_origins(result)
    if origins and not any(origin.archive and _EDITED in origin.archive.run for origin in origins):
        return False
    return not same_cubes(result, recomputed(result))


def _digest(result: xr.Dataset, names: tuple[str, ...]) -> str:
    digest = hashlib.sha256()
    for name in (name for name in names if name in result.variables):
        variable = result.variables[name]
        if name == "pair" and variable.size > _MOST_HASHED and has_all_pairs(result):
            digest.update(b"all")
        elif variable.dtype.kind in "OUT":  # As one JSON list.
            for index, part in enumerate(_parts(variable)):
                digest.update(
                    (", " if index else "[").encode() + json.dumps(part.tolist())[1:-1].encode()
                )
            digest.update(b"]")
        else:
            for part in _parts(variable):  # NaN has many bit patterns.
                plain = np.where(gaps, np.nan, part) if (gaps := part != part).any() else part
                digest.update(np.ascontiguousarray(plain, "<f8"))
    return digest.hexdigest()


def _parts(variable: xr.Variable) -> Iterator[Array]:
    """Yield a variable a few rows at a time, or an empty one once."""
    if variable.dims == ("obs", "column"):
        return table_in(variable).dense_rows()
    rows = max(1, _VALUES_AT_ONCE * len(variable) // max(variable.size, 1))
    # A stored array along the observations lies by columns.
    whole = variable.values if variable.ndim > 1 and variable.dims[0] == "obs" else variable
    return (np.asarray(whole[low : low + rows]) for low in range(0, max(len(variable), 1), rows))
