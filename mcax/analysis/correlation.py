"""`correlate`: check the options, and label the lazy result."""

import json
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mcax import __version__
from mcax.analysis import methods, schema
from mcax.analysis.arguments import columns, sorting
from mcax.analysis.arguments.covariates import covariates_of, named_covariates
from mcax.analysis.bounds import window_arrays
from mcax.analysis.checking import record_checksums
from mcax.analysis.graph import result_of
from mcax.analysis.origins import Origin
from mcax.errors import InputError, listed, notify, size_text, unknown_name
from mcax.io.hints import hint_at_skew
from mcax.io.provenance import measured_columns, provenance
from mcax.kernels import Array
from mcax.kernels.windows import grid_of
from mcax.limits import as_names, check_integer, check_memory

_BYTES_PER_PAIR, _BYTES_PER_CHUNK = 300, 2000  # Labels and indices; tasks and their bookkeeping.


def correlate(
    data: Any,
    *,
    sort: Any = None,
    variables: Iterable[str] | None = None,
    pairs: Iterable[tuple[str, str]] | None = None,
    method: str | Callable[..., Any] = "pearson",
    resolution: int | None = None,
    min_size: int = 5,
    adjust: Any = None,
    detrend: bool = False,
) -> xr.Dataset:
    """Correlate pairs of variables in every window of each sorting variable, lazily.

    Parameters
    ----------
    data
        Observations x variables: a DataFrame, a 2-D array or DataArray, or an AnnData object.
        NaN marks a gap.
    sort
        One sorting variable or a list; by default, `variables`. Each is a column's name, an
        expression (``"Nanog*Sox2"``, ``"PC1"``), a function of the table, or a vector with a
        value for each observation. A dict gives them names.
    variables
        The columns to correlate; by default, every numeric one that is not bookkeeping.
    pairs
        The pairs to correlate, as ``(x, y)`` names; by default, all.
    method
        ``"pearson"``, ``"spearman"``, ``"partial"``, ``"shrinkage"``, or a function. A function
        takes a window's ``x, y`` and returns a number, or takes its rows as a DataFrame and
        returns a matrix. To give p-values too, it returns ``(statistic, p)``.
    resolution
        Window edges lie at multiples of ``1 / resolution``; by default 40, or the number of
        observations if that is less.
    min_size
        A window with fewer usable observations has no correlation.
    adjust
        Columns or vectors to regress out of every variable first. Text and categories are
        batches or donors; numbers are covariates.
    detrend
        Also take out each variable's smooth trend along the sorting variable.

    Returns
    -------
    xarray.Dataset
        ``r``, ``p`` and ``n`` over (sort, pair, alpha, beta), with one dask chunk for each sorting
        variable; each window's size and range; and the input. Attributes hold the parameters.

    Examples
    --------
    >>> import mcax
    >>> result = mcax.correlate(mcax.simulate("mixture"))
    >>> result.r.shape
    (3, 3, 39, 20)
    >>> lowest = result.r.sel(sort="Z", pair="X~Y", alpha=0.15, beta=0.3)
    >>> bool(lowest > 0.3)
    True
    """
    recorded = methods.method_attributes(method)
    kind = methods.method_of(recorded)
    min_size = check_integer("min_size", min_size, 3)
    names = None if variables is None else as_names(variables)
    frame = _frame(data, names, sort, adjust)
    if len(frame) < min_size:
        raise InputError(
            f"The table has {len(frame)} observations (rows), and a window needs {min_size} "
            "(min_size). Are the variables in its rows?"
        )
    if resolution is None:
        resolution = min(schema.DEFAULT_RESOLUTION, len(frame))
    resolution = check_integer("resolution", resolution, 2, min(len(frame), schema.MOST_RESOLUTION))

    arrays = covariates_of(adjust, frame)
    chosen_pairs = None if pairs is None else columns.named_pairs(pairs)
    if names is None:
        names = _default_variables(frame, chosen_pairs or [], arrays.get("covariate", []), sort)
    columns.check_unique(names, "The variables")
    if len(names) < 2:
        raise InputError(f"A correlation needs two variables, not {len(names)}. Name more.")
    sorts = sorting.requested(names if sort is None else sort, len(frame))
    pair_count = len(chosen_pairs or []) or len(names) * (len(names) - 1) // 2
    _check_size(len(sorts), pair_count, resolution)

    table = columns.numbers(frame, names)
    arrays |= _pair_arrays(chosen_pairs, names) | _sort_arrays(sorts, frame, names, table)
    if "covariates" in arrays:
        arrays["sort_values"][:, np.isnan(arrays["covariates"]).any(axis=1)] = np.nan
    columns.notify_of_flat(table, names)
    if not (kind.rank_based or kind.has_own_p):
        hint_at_skew(table, provenance(frame)["preparation"])
    if kind.complete_rows and not kind.shrinkage and len(names) >= len(frame):
        notify(
            f"Partial correlation of {len(names):,} variables needs more than {len(frame):,} "
            "observations, so most windows are undefined. The method 'shrinkage' has no such limit."
        )
    grid = grid_of(resolution)
    arrays |= window_arrays(arrays["sort_values"], grid.resolution)
    arrays |= {"alpha": grid.alpha, "beta": grid.beta}
    arrays |= {"table": table, "obs": columns.observation_labels(frame.index)}
    attrs = {
        **recorded,
        "resolution": resolution,
        "min_size": min_size,
        "adjust": list(arrays.get("covariate", [])),
        "detrend": int(bool(detrend)),
        "observation_count": len(frame),
        "variable_count": len(names),
        "provenance": json.dumps(provenance(frame), default=str),
        "mcax_version": __version__,
        "format_version": schema.FORMAT_VERSION,
    }
    inputs = schema.labelled(arrays, attrs)
    if callable(method):
        inputs.encoding[schema.FUNCTION] = method
    record_checksums(origin := Origin(inputs))
    return result_of(origin)


def _frame(data: Any, variables: list[str] | None, sort: Any, adjust: Any) -> pd.DataFrame:
    """Return the data as a frame. Of an AnnData, only the genes that some option needs are read."""
    if not (hasattr(data, "var_names") and hasattr(data, "obs")):
        return columns.as_frame(data)
    from mcax.io import from_anndata

    if variables is None:
        return columns.as_frame(from_anndata(data))
    sorts = [] if sort is None else list(sorting.requested(sort, data.n_obs).values())
    wanted = [*sorts, *named_covariates(adjust, data.n_obs).values()]
    texts = "\n".join(what for what in wanted if isinstance(what, str))
    genes = list(dict.fromkeys([*variables, *(gene for gene in data.var_names if gene in texts)]))
    frame = columns.as_frame(from_anndata(data, variables=genes))
    try:
        for function in filter(callable, sorts):
            function(frame.copy())
    except (KeyError, AttributeError):  # It reads other genes, and there is no telling which.
        return columns.as_frame(from_anndata(data))
    return frame


def _default_variables(
    frame: pd.DataFrame, pairs: list[tuple[str, str]], covariates: Iterable[str], sort: Any
) -> list[str]:
    paired = {name for pair in pairs for name in pair}
    if unknown := sorted(paired - set(frame.columns)):
        raise unknown_name(unknown[0], frame.columns, "variable")
    wanted = set(measured_columns(frame)) - set(covariates) | paired
    names = [name for name in frame.columns if name in wanted]
    if len(names) < (3 if sort is None else 2):
        others = [name for name in frame.columns if name not in wanted]
        raise InputError(
            "MCA needs three variables, a pair and one to sort by, and the table has "
            f"{len(names)} numeric columns" + (f" beside {listed(others)}." if others else ".")
        )
    return names


def _check_size(sorts: int, pairs: int, resolution: int) -> None:
    cube = sorts * pairs * schema.bytes_per_triple(resolution)
    chunks = sorts * -(-pairs // schema.pairs_per_chunk(resolution))
    check_memory(
        _BYTES_PER_PAIR * pairs + _BYTES_PER_CHUNK * chunks,
        f"{pairs:,} pairs under {sorts:,} sorting variables make {size_text(cube)} of "
        "correlations. Their labels and tasks alone",
        "Choose fewer with variables, pairs or sort (--variables, --pairs, --sort), or keep the "
        "most variable genes (--most-variable).",
    )


def _pair_arrays(pairs: list[tuple[str, str]] | None, variables: list[str]) -> dict[str, Array]:
    first, second = columns.pair_positions(pairs, variables)
    names = np.array(variables, object)
    parts = np.array([schema.quoted(name) for name in variables], object)
    labels = (parts + "~")[first] + parts[second]
    return {"pair": labels, "x": names[first], "y": names[second], "column": names}


def _sort_arrays(
    sorts: dict[str, Any], frame: pd.DataFrame, variables: list[str], table: Array
) -> dict[str, Array]:
    position = {name: index for index, name in enumerate(variables)}
    values = table.T[[position.get(name, 0) for name in sorts]]
    built_from = np.zeros((len(sorts), len(variables)), bool)
    loadings = {}
    for index, (name, what) in enumerate(sorts.items()):
        if isinstance(what, str) and what == name and name in position:
            continue
        found = sorting.resolve(name, what, frame, variables)
        values[index] = found.values
        if name not in position:
            columns.notify_of_flat(found.values[:, None], [name])
            built_from[index] = [variable in found.built_from for variable in variables]
        if found.loadings is not None:
            loadings[name] = found.loadings
    names = np.array(list(sorts), object)
    arrays = {"sort": names, "sort_values": values, "built_from": built_from}
    if loadings:
        matrix = pd.concat(loadings, axis=1).reindex(columns=list(sorts))
        arrays |= {"loadings": matrix.to_numpy().T, "feature": matrix.index.to_numpy(object)}
    return arrays
