"""`correlate`: check the options, and label the lazy result."""

import json
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mcax import __version__
from mcax.analysis import methods, schema
from mcax.analysis.arguments import columns, pairing, sorting
from mcax.analysis.arguments.covariates import covariates_of
from mcax.analysis.arguments.frames import default_variables, embedding_arrays, frame_of
from mcax.analysis.arguments.groups import label_arrays, within_groups
from mcax.analysis.arguments.positions import positions_within
from mcax.analysis.arguments.sizes import check_size
from mcax.analysis.bounds import window_arrays
from mcax.analysis.checking import record_checksums
from mcax.analysis.graph import result_of
from mcax.analysis.origins import Origin
from mcax.analysis.pairs.labels import pair_arrays
from mcax.errors import InputError, listed, notify
from mcax.io.hints import hint_at_skew
from mcax.io.other_tables import familiar
from mcax.io.provenance import provenance
from mcax.io.reading import variable_names
from mcax.kernels import Array
from mcax.kernels.windows import grid_of
from mcax.limits import check_integer


def correlate(
    data: Any,
    *,
    sort: Any = None,
    variables: Iterable[str] | None = None,
    pairs: Iterable[tuple[str, str]] | pd.DataFrame | None = None,
    method: str | Callable[..., Any] = "pearson",
    resolution: int | None = None,
    min_size: int = 5,
    adjust: Any = None,
    detrend: bool = False,
    within: Any = None,
    layer: str | None = None,
    raw: bool = False,
    against: str | Iterable[str] | None = None,
) -> xr.Dataset:
    """Correlate pairs of variables in every window of each sorting variable, lazily.

    Parameters
    ----------
    data
        Observations x variables: a DataFrame of pandas, polars or dask, an Arrow table, a 2-D
        array or DataArray, an xarray Dataset of columns, or an AnnData object. NaN marks a gap.
    sort
        One sorting variable or a list; by default, `variables`. Each is a column's name, an
        expression (``"Nanog*Sox2"``, ``"PC1"``), a column of an AnnData's ``obsm``
        (``"X_pca[0]"``), a function of the table, or a vector with a value for each observation.
        Ordered categories count from 0. A dict gives them names.
    variables
        The columns to correlate, as names or as a mask such as ``adata.var.highly_variable``; by
        default, every numeric one that is not bookkeeping.
    pairs
        The pairs to correlate, as ``(x, y)`` names; by default, all. Of a DataFrame, the columns
        ``x`` and ``y`` are taken, or else its only two.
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
        Columns, expressions or vectors to regress out of every variable first. Text, categories
        and whole-number codes are batches; other numbers are covariates.
    detrend
        Also take out each variable's smooth trend along the sorting variable.
    within
        Label columns or vectors, such as donors or cell types, to look inside. Variables are
        centred in each group, and the sorting variable becomes a quantile within the group.
    layer, raw
        Of an AnnData, take this layer or the ``raw`` matrix in place of ``X``.
    against
        In place of `pairs`: a variable, or several, to pair with every other.

    Returns
    -------
    xarray.Dataset
        ``r``, ``p`` and ``n`` over (sort, pair, alpha, beta), with one dask chunk for each sorting
        variable; each window's size and range; and the input with its ``labels``. Attributes
        hold the parameters.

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
    data = familiar(data)
    names = variable_names(variables, data, raw=raw)
    chosen_pairs = None if pairs is None else pairing.named_pairs(pairs)
    targets = [] if against is None else pairing.named_targets(against, pairs)

    def check(observations: int, variable_count: int) -> None:
        sort_count = None if sort is None else len(sorting.requested(sort, observations))
        pair_count = len(chosen_pairs or ()) + len(targets) * variable_count
        check_size(variable_count, sort_count, pair_count, resolution)

    paired = {name: name for pair in [*(chosen_pairs or ()), targets] for name in pair}
    frame = frame_of(data, names, sort, adjust, within, paired, layer=layer, raw=raw, check=check)
    if len(frame) < min_size:
        raise InputError(
            f"The table has {len(frame)} observations (rows), and a window needs {min_size} "
            "(min_size). Are the variables in its rows?"
        )
    if resolution is None:
        resolution = min(schema.DEFAULT_RESOLUTION, len(frame))
    resolution = check_integer("resolution", resolution, 2, min(len(frame), schema.MOST_RESOLUTION))

    arrays = covariates_of(adjust, frame)
    grouped = bool(columns.named_columns(within, len(frame), "within"))
    groups = within_groups(within, frame) if grouped else None
    labels = dict(groups.columns) if groups else {}
    if names is None:
        names = default_variables(frame, set(paired), [*arrays.get("covariate", []), *labels])
        _check_enough(frame, names, sort)
    names = [*names, *(name for name in targets if name not in names)]
    columns.check_unique(names, "The variables")
    if len(names) < 2:
        raise InputError(f"A correlation needs two variables, not {len(names)}. Name more.")
    sorts = sorting.requested(names if sort is None else sort, len(frame))
    check(len(frame), len(names))

    table = columns.numbers(frame, names)
    arrays |= pair_arrays(pairing.positions(chosen_pairs, names, targets), names)
    arrays |= {"column": np.array(names, object)} | _sort_arrays(sorts, frame, names, table, labels)
    if groups or np.isnan(arrays.get("covariates", 0.0)).any():
        arrays["sort_input"] = arrays["sort_values"].copy()
    if "covariates" in arrays:
        arrays["sort_values"][:, np.isnan(arrays["covariates"]).any(axis=1)] = np.nan
        batches = arrays["covariate"][arrays["is_label"]]
        labels |= {name: frame[name] for name in batches if name in frame.columns}
    if groups:
        arrays |= _within_arrays(arrays, groups.codes, table)
        recorded["within"] = list(groups.columns)
    if kind.rank_based and (groups or detrend or "covariates" in arrays):
        only_labels = np.all(arrays.get("is_label", True))
        recorded["ranked_first"] = methods.ON_LINES if only_labels else methods.ON_CURVES
    arrays |= label_arrays(frame, names, labels) | embedding_arrays(frame)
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


def _check_enough(frame: pd.DataFrame, names: list[str], sort: Any) -> None:
    if len(names) < (3 if sort is None else 2):
        others = frame.columns.drop(names)
        raise InputError(
            "MCA needs three variables, a pair and one to sort by, and the table has "
            f"{len(names)} numeric columns" + (f" beside {listed(others)}." if len(others) else ".")
        )


def _within_arrays(arrays: dict[str, Any], groups: Array, table: Array) -> dict[str, Array]:
    """Return the groups, and positions within them in place of the sorting values."""
    is_variable = np.isin(arrays["sort"], arrays["column"])
    described = np.column_stack([table, arrays["covariates"]]) if "covariates" in arrays else table
    positions = positions_within(arrays["sort_values"], groups, described, is_variable)
    values = arrays["sort_values"]
    varies = np.fmin.reduce(values, axis=1) < np.fmax.reduce(values, axis=1)
    lost = varies & np.isnan(positions).all(axis=1)
    if lost.any():
        notify(
            f"Constant within every group, and so without windows: {listed(arrays['sort'][lost])}."
        )
    return {"sort_values": positions, "group": groups.astype(np.int32)}


def _sort_arrays(
    sorts: dict[str, Any],
    frame: pd.DataFrame,
    variables: list[str],
    table: Array,
    labels: dict[str, pd.Series],
) -> dict[str, Array]:
    """Return the arrays along `sort`. Ordered categories join the `labels`, to be named."""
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
        if found.categories is not None:
            labels[name] = found.categories
        if found.loadings is not None:
            loadings[name] = found.loadings
    names = np.array(list(sorts), object)
    arrays = {"sort": names, "sort_values": values, "built_from": built_from}
    if loadings:
        matrix = pd.concat(loadings, axis=1).reindex(columns=list(sorts))
        arrays |= {"loadings": matrix.to_numpy().T, "feature": matrix.index.to_numpy(object)}
    return arrays
