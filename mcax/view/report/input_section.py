"""What the report says of the input: a check of its values, and what was done to them."""

import json
from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd
import xarray as xr

from mcax import __version__
from mcax.correlation.digits import within_text
from mcax.correlation.methods import method_of
from mcax.errors import listed
from mcax.view import style

_NAMED = 60
_RARE, _SKEWED = 0.1, 2
_BLOCK_VALUES = 2**23


def variable_checks(result: xr.Dataset) -> pd.DataFrame:
    """Return each variable's ``detected`` (above its least value), ``gaps`` and ``skew``."""
    table, step = result.variables["table"], 1 + _BLOCK_VALUES // result.sizes["obs"]
    parts = []
    for start in range(0, result.sizes["column"], step):  # The table may be large, and on disk.
        values = pd.DataFrame(table[:, start : start + step].values)
        detected = (values > values.min()).sum() / values.count()
        found = {"detected": detected, "gaps": values.isna().mean(), "skew": values.skew()}
        parts.append(pd.DataFrame(found))
    return pd.concat(parts).set_axis(result.indexes["column"])


def check_lines(result: xr.Dataset, checks: pd.DataFrame) -> Iterator[tuple[str, str]]:
    """Yield a line each on detection, gaps, skew and preparation."""

    def some(which: pd.Series, state: str, so: str) -> str:
        count = int(which.sum())
        if not count:
            return f"No variable is {state}."
        subject = "1 variable is" if count == 1 else f"{count:,} variables are"
        return f"{subject} {state}: {listed(checks.index[which], 5)}. {so}"

    typical = style.percent(checks.detected.fillna(0).median())
    rare = some(
        checks.detected < _RARE,
        f"detected in under {_RARE:.0%}",
        "Their correlations rest on few observations.",
    )
    median = f"The median variable is detected (above its least value) in {typical}"
    yield "Detection", f"{median} of the observations. {rare}"
    most = listed([checks.gaps.idxmax()])
    gaps = f"{style.percent(checks.gaps.mean())} of the values are missing, most of all in {most}."
    yield "Gaps", gaps if checks.gaps.any() else "None."
    harm = (
        "Ranks do not mind that."
        if method_of(result.attrs).rank_based
        else ("A few values can then decide a correlation: transform them, or use Spearman's.")
    )
    yield "Skew", some(checks["skew"].abs() > _SKEWED, f"skewed by more than {_SKEWED}", harm)
    steps = record_of(result).get("preparation", [])
    yield (
        "Preparation",
        ", then ".join(step["step"] for step in steps) + "." if steps else "None by mcax.",
    )


def record_of(result: xr.Dataset) -> dict[str, Any]:
    """Return the provenance of a result's table."""
    return json.loads(result.attrs.get("provenance", "{}"))


def called(record: Mapping[str, Any]) -> str:
    """Return the first names of the input files; nothing if it came from none."""
    names = [file["name"] for file in record.get("source", {}).get("files", [])]
    return ", ".join(names[:2]) + f" and {len(names) - 2:,} more" * (len(names) > 2)


def subject(result: xr.Dataset) -> str:
    """Say in a line which observations were analysed."""
    record = record_of(result)
    said = f"{result.sizes['obs']:,} observations x {result.sizes['column']:,} variables"
    said += f" of {called(record)}" * bool(called(record))
    conditions = [
        step["condition"] for step in record.get("preparation", ()) if "condition" in step
    ]
    said += f", where {' and '.join(conditions)}" * bool(conditions)
    return (
        said + f", within each {within_text(result.attrs)}" * bool(within_text(result.attrs)) + "."
    )


def origin(record: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    """Yield how a table was read and prepared, as labels and their facts."""
    source = record.get("source", {})
    if names := [file["name"] for file in source.get("files", [])]:
        yield "Files", _names(names)
    if source.get("options"):
        yield "Read with", _settings(source["options"])
    if assay := record.get("assay"):
        yield "Assay", f"{assay['name']}: {assay['flags']}".removesuffix(": ")
    for number, step in enumerate(record.get("preparation", []), 1):
        settings = _settings({key: value for key, value in step.items() if key != "step"})
        yield f"Preparation {number}", f"{step['step']}: {settings}".removesuffix(": ")


def facts(result: xr.Dataset, options: Mapping[Any, Any]) -> Iterator[tuple[str, str]]:
    """Yield what was analysed and how, as `origin` does. `options` are the scores'."""
    attrs = result.attrs
    yield from origin(record_of(result))
    yield "Observations", f"{attrs['observation_count']:,}"
    variables, sorts = result.indexes["column"], result.indexes["sort"]
    yield "Variables", f"{len(variables):,}: {_names(variables)}"
    yield (
        "Sorting variables",
        "the same" if sorts.equals(variables) else f"{len(sorts):,}: {_names(sorts)}",
    )
    yield "Pairs", f"{result.sizes['pair']:,}"
    yield "Method", style.statistic(attrs)
    if within := within_text(attrs):
        yield "Within", f"each {within}: ranges and cuts are quantiles within the group"
    yield "Removed first", style.removed(attrs, "the sorting variable") or "nothing"
    yield "Windows", f"resolution {attrs['resolution']}, at least {attrs['min_size']} observations"
    if used := {key: options[key] for key in ("level", "fdr", "min_r") if key in options}:
        yield "Scoring", _settings(used)
    yield "Computed by", f"mcax {attrs.get('mcax_version', __version__)}"


def _names(names: Any) -> str:
    rest = f" and {len(names) - _NAMED:,} more" if len(names) > _NAMED else ""
    return ", ".join(map(str, names[:_NAMED])) + rest


def _settings(options: Mapping[str, Any]) -> str:
    return "; ".join(
        f"{key} = {_setting(value)}" for key, value in options.items() if value is not None
    )


def _setting(value: Any) -> str:
    if isinstance(value, dict):
        value = [f"{name} {own:g}" for name, own in value.items()]
    return _names(value) if isinstance(value, list) else str(value)
