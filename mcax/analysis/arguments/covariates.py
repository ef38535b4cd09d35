"""The `adjust` option: batch or donor labels and numeric covariates, as numbers."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from mcax.analysis.arguments.columns import as_vector, check_unique, numbers
from mcax.errors import InputError, notify, unknown_name

_FEW_LEVELS = 20


def covariates_of(adjust: Any, frame: pd.DataFrame) -> dict[str, Any]:
    """Return the result's `covariate`, `covariates` and `is_label` arrays."""
    series = _requested(adjust, frame)
    if not series:
        return {}
    is_label = [column.dtype.kind not in "iuf" for column in series.values()]
    columns = []
    for (name, column), label in zip(series.items(), is_label, strict=True):
        if label:
            codes, levels = pd.factorize(column.astype(str).where(column.notna()), sort=True)
            if len(levels) > len(frame) / 2:
                raise InputError(
                    f"Cannot adjust for {name!r}: its {len(levels):,} labels among {len(frame):,} "
                    "observations would leave nothing to correlate. Name a batch or donor column."
                )
            columns.append(np.where(codes < 0, np.nan, codes))
            continue
        columns.append(numbers(column.to_frame(name), [name])[:, 0])
        if 2 < column.nunique() <= _FEW_LEVELS and (column.dropna() % 1 == 0).all():
            notify(
                f"{name!r} holds numbers, so a straight line in it is taken out. If they stand "
                "for batches, make them text or a category."
            )
    values = np.column_stack(columns)
    lacking = int(np.isnan(values).any(axis=1).sum())
    if lacking == len(frame):
        raise InputError("No observation has a value for everything in `adjust`.")
    if lacking:
        notify(f"{lacking:,} observations lack a value to adjust for, and are left out.")
    names = np.array(list(series), object)
    return {"covariate": names, "covariates": values, "is_label": np.array(is_label)}


def named_covariates(adjust: Any, observations: int) -> dict[str, Any]:
    """Return the `adjust` option as names and what each stands for: a column's name or a vector."""
    if adjust is None:
        return {}
    if isinstance(adjust, Mapping | pd.DataFrame):
        named = [(str(name), what) for name, what in adjust.items()]
    else:
        one = not isinstance(adjust, list | tuple | pd.Index) or len(adjust) == observations
        named = [
            (str(what if np.isscalar(what) else getattr(what, "name", None) or f"adjust{k}"), what)
            for k, what in enumerate([adjust] if one else adjust, 1)
        ]
    check_unique([name for name, _ in named], "The covariates")
    return dict(named)


def _requested(adjust: Any, frame: pd.DataFrame) -> dict[str, pd.Series]:
    series = {}
    for name, what in named_covariates(adjust, len(frame)).items():
        if not np.isscalar(what):
            series[name] = as_vector(what, frame, f"The covariate {name!r}").infer_objects()
        elif str(what) in frame.columns:
            series[name] = frame[str(what)]
        else:
            raise unknown_name(what, frame.columns, "column")
    return series
