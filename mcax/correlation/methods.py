"""The record of a result's method: one of the estimators, or the user's own function."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from mcax.correlation.schema import FUNCTION
from mcax.errors import InputError, unknown_name
from mcax.kernels import Array
from mcax.kernels.estimators import METHODS
from mcax.kernels.estimators.counting import varying
from mcax.kernels.estimators.method_record import Correlator, Method

RANKED_FIRST = replace(METHODS["pearson"], title="Spearman correlation of adjusted ranks")
"""Spearman's correlation of values that `mcax.correlation.adjustment` has ranked and adjusted."""
ON_LINES, ON_CURVES = 1, 2
"""The values of the attribute ``ranked_first``: how ranks are fitted to numeric covariates.

A rank is no straight function of a covariate, even where the value is. So new runs that have such a
covariate fit curves, and lines remain for runs without one, and for the archives of mcax 0.2.
"""


def method_attributes(method: str | Callable[..., Any]) -> dict[str, Any]:
    """Check the `method` option, and return the attributes by which a result records it."""
    if callable(method):
        _takes_pair(method)  # Refuse a wrong signature now, and not inside a task.
        return {"method": FUNCTION, FUNCTION: _name_of(method)}
    if not isinstance(method, str) or method not in METHODS:
        raise unknown_name(method, METHODS, "method")
    return {"method": method}


def method_of(
    attrs: Mapping[Any, Any], function: Callable[..., Any] | None = None, names: Sequence[str] = ()
) -> Method:
    """Return the record of the method that a result's attributes name.

    Only to compute with a user's own method does it need the `function`, and the variables'
    `names`.
    """
    if attrs.get("ranked_first"):
        return RANKED_FIRST
    if attrs["method"] != FUNCTION:
        # The name is checked again, since it may come from an archive or be edited.
        return METHODS[method_attributes(attrs["method"])["method"]]
    statistics = partial(_function_statistics, function, list(names))
    return Method(str(attrs[FUNCTION]), statistics=statistics, reads_all_variables=True)


def _name_of(function: Callable[..., Any]) -> str:
    """Return what to call a function in attributes and messages."""
    return getattr(function, "__name__", type(function).__name__)


def _takes_pair(function: Callable[..., Any]) -> bool:
    """Tell ``function(x, y)`` from ``function(rows)`` by the arguments that it requires."""
    required = [
        parameter
        for parameter in inspect.signature(function).parameters.values()
        if parameter.default is parameter.empty
        and parameter.kind <= parameter.POSITIONAL_OR_KEYWORD
    ]
    if len(required) not in (1, 2):
        raise InputError(
            f"The method {_name_of(function)!r} requires {len(required)} arguments. "
            "It must take a window's rows, or its x and y."
        )
    return len(required) == 2


def _function_statistics(
    function: Callable | None, names: list[str], correlator: Correlator, first: Array, second: Array
) -> Array:
    """Return the function's statistic and p (or NaN) for every window, as (2, window, pair)."""
    if function is None:
        raise InputError(
            "This result was made with a function of your own, which an archive cannot hold, so "
            "only its stored windows can be read. For others, call mcax.correlate with it again."
        )
    by_pair = _takes_pair(function)
    sample = correlator.sample
    # The function only sees windows in which a correlation could exist.
    varies = varying(sample)
    defined = varies[:, first] & varies[:, second]
    defined &= correlator.sizes(first, second) >= sample.min_size
    out = np.full((2, *defined.shape), np.nan)
    for window in np.flatnonzero(defined.any(axis=1)):
        rows = np.sort(sample.order[sample.start[window] : sample.stop[window]])
        values = correlator.in_units(rows)
        pairs = np.flatnonzero(defined[window])
        if by_pair:
            for pair in pairs:
                xy = values[:, [first[pair], second[pair]]]
                x, y = xy[~np.isnan(xy).any(axis=1)].T
                if x.min() < x.max() and y.min() < y.max():  # Gaps may have left a constant.
                    out[:, window, pair] = _checked_answer(function, function(x, y), ())
        else:
            with np.errstate(divide="ignore", invalid="ignore"):
                returned = function(pd.DataFrame(values, columns=names))
            matrices = _checked_answer(function, returned, (len(names),) * 2)
            out[:, window, pairs] = matrices[:, first[pairs], second[pairs]]
    return out


def _checked_answer(function: Callable[..., Any], returned: Any, shape: tuple[int, ...]) -> Array:
    """Return what a user's function gave as (2, *shape): its statistic, and its p or NaN."""
    parts = returned if isinstance(returned, tuple) else (returned, None)
    try:
        statistic, p = (np.asarray(part, np.float64) for part in parts)
        if statistic.shape == shape and parts[0] is not None:  # None would pass for NaN.
            return np.stack([statistic, np.broadcast_to(p, shape)])
    except (TypeError, ValueError):
        pass
    wanted = f"a {shape[0]} x {shape[1]} matrix" if shape else "a number"
    raise InputError(
        f"The method {_name_of(function)!r} must return {wanted}, or a tuple of that and its "
        f"p-value, not {str(returned)[:60]!r}."
    )
