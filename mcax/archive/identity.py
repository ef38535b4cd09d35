"""What makes two runs the same, and how to say where they differ."""

import hashlib
import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from mcax.analysis.schema import FUNCTION
from mcax.scoring.options import Options

_DIGESTS = {
    "variables": ("column",),
    "input": ("table", "obs"),
    "sort": ("sort", "sort_values", "built_from"),
    "pairs": ("pair",),
    "covariates": ("covariates", "is_label"),
}
_IN_WORDS = {
    "variables": "other variables",
    "input": "another input table",
    "sort": "other sorting variables",
    "pairs": "other pairs",
    "covariates": "other covariates",
    "code": "another function",
}


def identity_of(result: xr.Dataset, options: Options, scores_only: bool) -> dict[str, Any]:
    """Return the parameters of a run, and digests of its input."""
    names = ("method", FUNCTION, "resolution", "min_size", "adjust", "detrend")
    run: dict[str, Any] = {name: result.attrs.get(name) for name in names}
    run |= options.recorded() | {"scores_only": bool(scores_only)}
    run["digests"] = {name: _digest(result, parts) for name, parts in _DIGESTS.items()}
    if function := result.encoding.get(FUNCTION):
        run["digests"]["code"] = _code_digest(function)
    return json.loads(json.dumps(run))


def differences(stored: Mapping[str, Any], asked: Mapping[str, Any]) -> list[str]:
    """Say what a stored run has that the one asked for has not."""
    found = [
        f"{name} {stored.get(name)!r}, not {value!r}"
        for name, value in asked.items()
        if name != "digests" and stored.get(name) != value
    ]
    changed = [
        name for name in _IN_WORDS if stored["digests"].get(name) != asked["digests"].get(name)
    ]
    # Another table brings other sorting values with it; the first cause is the one to name.
    return found + [_IN_WORDS[name] for name in changed[:1]]


def _digest(result: xr.Dataset, names: tuple[str, ...]) -> str:
    digest = hashlib.sha256()
    for name in (name for name in names if name in result.variables):
        values = result.variables[name].values
        if values.dtype.kind in "OUT":
            digest.update(json.dumps(values.tolist()).encode())
        else:  # NaN has many bit patterns.
            digest.update(np.ascontiguousarray(np.where(values == values, values, np.nan), "<f8"))
    return digest.hexdigest()


def _code_digest(function: Any) -> str:
    """Digest what a function does, leaving out where it was written and where it lies in memory."""

    def facts(thing: Any) -> Any:
        if hasattr(thing, "co_code"):
            return [thing.co_code.hex(), thing.co_names, [facts(c) for c in thing.co_consts]]
        return thing if isinstance(thing, str | int | float | None) else type(thing).__name__

    cells = [cell.cell_contents for cell in getattr(function, "__closure__", None) or ()]
    bound = [*(getattr(function, "__defaults__", None) or ()), *getattr(function, "args", ())]
    keywords = getattr(function, "keywords", {}).values()
    code = getattr(getattr(function, "func", function), "__code__", None)
    described = [facts(thing) for thing in (code, *cells, *bound, *keywords)]
    return hashlib.sha256(json.dumps(described).encode()).hexdigest()
