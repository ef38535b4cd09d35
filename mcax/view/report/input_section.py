"""What the report says of the input: a check of its values, and what was done to them."""

from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd
import xarray as xr

from mcax import __version__
from mcax.correlation.digits import within_text
from mcax.correlation.methods import method_of
from mcax.errors import listed
from mcax.view import style
from mcax.view.model.tree_summary import record_of

_MOST_NAMED = 60  # Of any list of names on the page.
# Two rules of thumb, which only decide what the page warns of.
_RARE = 0.1  # A variable that is detected in a smaller share of the observations is rare.
_SKEWED = 2  # The skewness of an exponential distribution.
_BLOCK_VALUES = 2**23  # The table may be large and on disk, so it is read 64 MB at a time.


def variable_statistics(result: xr.Dataset) -> pd.DataFrame:
    """Return each variable's shares ``detected`` (above its least value) and ``missing``.

    The third column is its ``skew``.
    """
    step = 1 + _BLOCK_VALUES // result.sizes["obs"]
    blocks = []
    for start in range(0, result.sizes["column"], step):
        values = pd.DataFrame(result.variables["table"][:, start : start + step].values)
        detected = (values > values.min()).sum() / values.count()
        columns = {"detected": detected, "missing": values.isna().mean(), "skew": values.skew()}
        blocks.append(pd.DataFrame(columns))
    return pd.concat(blocks).set_axis(result.indexes["column"])


def quality_facts(result: xr.Dataset, statistics: pd.DataFrame) -> Iterator[tuple[str, str]]:
    """Yield a heading and a line each on detection, missing values, skew and preparation."""
    median = style.percent(statistics.detected.fillna(0).median())
    typical = f"A typical variable is detected (above its least value) in {median} of observations."
    advice = "Their correlations rest on few observations."
    rare = _variables_that_are(
        statistics.detected < _RARE, f"detected in under {_RARE:.0%}", advice
    )
    yield "Detection", f"{typical} {rare}"

    worst = listed([statistics.missing.idxmax()])
    missing = f"{style.percent(statistics.missing.mean())} of the values are missing"
    yield "Missing", f"{missing}, most of all in {worst}." if statistics.missing.any() else "None."

    advice = "A few values can then decide a correlation: transform them, or use Spearman's."
    if method_of(result.attrs).rank_based:
        advice = "That does not affect a rank correlation."
    is_skewed = statistics["skew"].abs() > _SKEWED
    yield "Skew", _variables_that_are(is_skewed, f"skewed by more than {_SKEWED}", advice)

    steps = [step["step"] for step in record_of(result).get("preparation", [])]
    yield "Preparation", f"{', then '.join(steps) or 'None by mcax'}."


def _variables_that_are(mask: pd.Series, state: str, advice: str) -> str:
    names = mask.index[mask]
    if names.empty:
        return f"No variable is {state}."
    counted = "1 variable is" if len(names) == 1 else f"{len(names):,} variables are"
    return f"{counted} {state}: {listed(names, 5)}. {advice}"


def file_names(record: Mapping[str, Any], most: int = 2) -> str:
    """Name the first input files; nothing if the table came from none."""
    return _first_names([file["name"] for file in record.get("source", {}).get("files", [])], most)


def subject(result: xr.Dataset) -> str:
    """Say in a line which observations were analysed."""
    record = record_of(result)
    text = f"{result.sizes['obs']:,} observations x {result.sizes['column']:,} variables"
    if file_names(record):
        text += f" of {file_names(record)}"
    filters = [step["condition"] for step in record.get("preparation", ()) if "condition" in step]
    if filters:
        text += f", where {' and '.join(filters)}"
    if within_text(result.attrs):
        text += f", within each {within_text(result.attrs)}"
    return f"{text}."


def recipe_facts(record: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    """Yield how a table was read and prepared, as headings and their lines."""
    if file_names(record):
        yield "Files", file_names(record, _MOST_NAMED)
    if record.get("source", {}).get("options"):
        yield "Read with", _settings(record["source"]["options"])
    if record.get("assay"):
        yield "Assay", f"{record['assay']['name']}: {record['assay']['flags']}".removesuffix(": ")
    for number, step in enumerate(record.get("preparation", []), 1):
        settings = _settings({key: value for key, value in step.items() if key != "step"})
        yield f"Preparation {number}", f"{step['step']}: {settings}".removesuffix(": ")


def run_facts(result: xr.Dataset, score_attrs: Mapping[Any, Any]) -> Iterator[tuple[str, str]]:
    """Yield what was analysed and how, as headings and their lines."""
    attrs = result.attrs
    yield from recipe_facts(record_of(result))
    yield "Observations", f"{attrs['observation_count']:,}"
    variables, sorts = result.indexes["column"], result.indexes["sort"]
    yield "Variables", f"{len(variables):,}: {_first_names(variables)}"
    sort_names = "the same" if sorts.equals(variables) else f"{len(sorts):,}: {_first_names(sorts)}"
    yield "Sorting variables", sort_names
    yield "Pairs", f"{result.sizes['pair']:,}"
    yield "Method", style.statistic(attrs)
    if within_text(attrs):
        yield "Within", f"each {within_text(attrs)}: ranges and cuts are quantiles within the group"
    yield "Adjusted for", style.removed(attrs) or "nothing"
    yield "Windows", f"resolution {attrs['resolution']}, at least {attrs['min_size']} observations"
    thresholds = {key: score_attrs[key] for key in ("level", "fdr", "min_r") if key in score_attrs}
    if thresholds:
        yield "Scoring", _settings(thresholds)
    yield "Computed by", f"mcax {attrs.get('mcax_version', __version__)}"


def _first_names(names: Any, most: int = _MOST_NAMED) -> str:
    rest = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(map(str, names[:most])) + rest


def _settings(options: Mapping[str, Any]) -> str:
    return "; ".join(
        f"{key} = {_setting(value)}" for key, value in options.items() if value is not None
    )


def _setting(value: Any) -> str:
    if isinstance(value, dict):  # Such as each channel's cofactor.
        value = [f"{name} {number:g}" for name, number in value.items()]
    return _first_names(value) if isinstance(value, list) else str(value)
