"""`correlate`: check the options, and label the lazy result."""

import json
import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mcax import __version__
from mcax.correlation import methods, schema
from mcax.correlation.arguments import sorting, vectors
from mcax.correlation.arguments.groups import label_arrays
from mcax.correlation.arguments.pairing import PairChoice
from mcax.correlation.checking import record_checksums
from mcax.correlation.depth_advice import SORTS_LOOKED_AT, advise_on_depth, quarters
from mcax.correlation.lazy import as_data
from mcax.correlation.lazy_graph import result_of
from mcax.correlation.origins import Origin
from mcax.correlation.pairs.coordinates import pair_arrays
from mcax.correlation.pairs.index import BYTES_PER_PAIR
from mcax.correlation.shared_options import Inputs, matrix_of, words_in
from mcax.correlation.sort_values import sort_arrays, window_arrays
from mcax.data.cells import FOR_ALL_PAIRS, FOR_ALL_TRIPLES, PEARSON, method_for
from mcax.errors import InputError, listed, notify, size_text
from mcax.io.embeddings import map_columns
from mcax.io.matrix import Matrix
from mcax.io.provenance import numeric_columns
from mcax.kernels import Array
from mcax.kernels.windows import grid_of
from mcax.limits import check_integer, check_memory

_BYTES_PER_CHUNK = 2000  # Roughly what dask holds for one task.


def correlate(
    data: Any,
    *,
    sort: Any = None,
    variables: Iterable[str] | None = None,
    pairs: Iterable[tuple[str, str]] | pd.DataFrame | None = None,
    method: str | Callable[..., Any] = PEARSON,
    resolution: int | None = None,
    min_size: int = 5,
    adjust: Any = None,
    detrend: bool = False,
    within: Any = None,
    layer: str | None = None,
    raw: bool = False,
    against: str | Iterable[str] | None = None,
    depth: Any = None,
) -> xr.Dataset:
    """Correlate pairs of variables in every window of each sorting variable, lazily.

    Parameters
    ----------
    data
        Observations x variables: what `load` returns, a DataFrame of pandas, polars or dask, an
        Arrow table, a 2-D array, sparse matrix or DataArray, an xarray Dataset of columns, an
        AnnData object or the path of one (.h5ad, .zarr), or another result. NaN marks a gap. A
        large table that is sparse or on disk stays so, and its file must then stay as it is.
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
        ``"pearson"``, ``"spearman"``, ``"partial"``, ``"shrinkage"``, ``"counts"`` or a function.
        ``"counts"`` takes UMI counts, and gives the correlation of their latent expression. A
        function takes a window's ``x, y`` and returns a number, or takes its rows as a DataFrame
        and returns a matrix. To give p-values too, it returns ``(statistic, p)``. `Cells` may
        bring a default of their own: ``"counts"``, for UMIs.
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
    depth
        For ``"counts"``: a column or a vector with each observation's total count or size factor.
        By default it is the total of all genes, also of those that are not among the `variables`.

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
    # 1. Check the options, and refuse a run that is too large before any value is read.
    method = method_for(data, method)
    method_attrs = methods.method_attributes(method)
    min_size = check_integer("min_size", min_size, 3)
    pair_choice = PairChoice.of(pairs, against)
    matrix, names = matrix_of(
        data, variables, sort, adjust, within, depth, pair_choice.names, layer=layer, raw=raw
    )
    count = len(matrix)
    if count < min_size:
        raise InputError(
            f"The table has {count} observations (rows), and a window needs {min_size} "
            "(min_size). Are the variables in its rows?"
        )
    resolution = min(schema.DEFAULT_RESOLUTION, count) if resolution is None else resolution
    resolution = check_integer("resolution", resolution, 2, min(count, schema.MOST_RESOLUTION))
    estimator = methods.method_of(method_attrs)
    inputs = Inputs.of(
        matrix,
        estimator,
        names,
        pair_choice,
        adjust=adjust,
        within=within,
        depth=depth,
        named=words_in(sort),
        most_genes=FOR_ALL_TRIPLES if sort is None else FOR_ALL_PAIRS,
        detrend=detrend,
    )
    if names is None:
        _check_enough(inputs.matrix, inputs.variables, sort)
    names = inputs.variables
    sorts = sorting.requested(names if sort is None else sort, count) if names else {}
    _check_size(len(names), len(sorts), pair_choice.most(len(names)), resolution)

    # 2. Read the variables and the sorting variables, with a notice of whatever would mislead.
    table = inputs.table()
    if estimator.complete_rows and not estimator.shrinkage and len(names) >= count:
        notify(
            f"Partial correlation of {len(names):,} variables needs more than {count:,} "
            "observations, so most windows are undefined. The method 'shrinkage' has no such limit."
        )
    arrays, categories = sort_arrays(sorts, inputs, table)
    along = xr.Variable(("sort", "obs"), arrays["sort_values"])
    if sort is not None:
        _notify_of_unsorted(list(sorts), arrays)
    first_sorts = enumerate(list(sorts)[:SORTS_LOOKED_AT])
    divisions = ((f"along {name!r}", quarters(along[row].values)) for row, name in first_sorts)
    advise_on_depth(inputs, divisions)

    # 3. Label the arrays and record the parameters. The correlations are left to dask.
    grid = grid_of(resolution)
    arrays |= window_arrays(along, resolution)
    arrays |= pair_arrays(pair_choice.among(names), names) | {
        "alpha": grid.alpha,
        "beta": grid.beta,
    }
    arrays |= {"table": as_data(table), "column": np.array(names, object)}
    arrays |= _observation_arrays(inputs, categories)
    if inputs.within:
        method_attrs["within"] = list(inputs.within.columns)
    if inputs.adjustment.ranked_first:
        method_attrs["ranked_first"] = inputs.adjustment.ranked_first
    record, columns = dict(inputs.matrix.record), inputs.matrix.columns
    record["bookkeeping"] = [name for name in record["bookkeeping"] if name in columns]
    if "method" in record:  # The recipe must name the method that ran, not the table's default.
        record["method"] = method if isinstance(method, str) else None
    attrs = {
        **method_attrs,
        "resolution": resolution,
        "min_size": min_size,
        "adjust": inputs.covariates,
        "detrend": int(bool(detrend) and not estimator.from_counts),  # Counts always are.
        "observation_count": count,
        "variable_count": len(names),
        "provenance": json.dumps(record, default=str),
        "mcax_version": __version__,
        "format_version": schema.FORMAT_VERSION,
    }
    labelled = schema.labelled(arrays, attrs)
    if callable(method):  # Attributes must be storable, and a function is not.
        labelled.encoding[schema.FUNCTION] = method
    origin = Origin(labelled)
    record_checksums(origin)
    return result_of(origin)


def _check_enough(matrix: Matrix, names: list[str], sort: Any) -> None:
    """Refuse a table that has too few variables to make a triple."""
    if len(names) < (3 if sort is None else 2):
        others = matrix.columns.drop(names)
        beside = f" beside {listed(others)}" if len(others) else ""
        raise InputError(
            "MCA needs three variables, a pair and one to sort by, and the table has "
            f"{len(names)} numeric columns{beside}."
        )


def _check_size(n_variables: int, n_sorts: int, n_listed: int, resolution: int) -> None:
    """Refuse a run whose labels and tasks do not fit in memory. `n_listed` is 0 for all pairs."""
    n_pairs = n_listed or math.comb(n_variables, 2)
    n_chunks = n_sorts * math.ceil(n_pairs / schema.pairs_per_chunk(resolution))
    cube_bytes = n_sorts * n_pairs * schema.bytes_per_triple(resolution)
    check_memory(
        # The labels of all pairs are only made on demand, so they do not count.
        BYTES_PER_PAIR * n_listed + _BYTES_PER_CHUNK * n_chunks,
        f"{n_pairs:,} pairs under {n_sorts:,} sorting variables make {size_text(cube_bytes)} of "
        "correlations. Their labels and tasks alone",
        "Choose fewer with variables, pairs or sort (--variables, --pairs, --sort), or keep the "
        "most variable genes (--most-variable).",
    )


def _notify_of_unsorted(names: list[str], arrays: dict[str, Any]) -> None:
    """Say how many observations lack a sorting variable, as those off a lineage do."""
    values = xr.Variable(("sort", "obs"), arrays.get("sort_input", arrays["sort_values"]))
    count = values.sizes["obs"]
    gaps = np.isnan(values[:SORTS_LOOKED_AT].values).sum(axis=1)
    # One that is wholly missing has had its own notice.
    gappy = [f"{n:,} lack {name!r}" for name, n in zip(names, gaps, strict=False) if 0 < n < count]
    if gappy:
        notify(f"Of {count:,} observations, {', '.join(gappy)}. They are in none of its windows.")


def _observation_arrays(inputs: Inputs, categories: dict[str, pd.Series]) -> dict[str, Array]:
    """Return what a result keeps of the observations: names, labels, map, covariates and groups."""
    matrix, adjustment = inputs.matrix, inputs.adjustment
    arrays = {"obs": vectors.observation_labels(matrix.index)}
    labels = (inputs.within.columns if inputs.within else {}) | categories
    if adjustment.depth is not None:
        arrays["depth"] = adjustment.depth
    if inputs.within:
        arrays["group"] = inputs.within.codes.astype(np.int32)
    if inputs.covariates:
        names = np.array(inputs.covariates, object)
        arrays["covariate"] = names
        arrays["covariates"] = adjustment.covariates
        arrays["is_label"] = adjustment.is_label
        batches = names[adjustment.is_label]
        labels |= {name: matrix[name] for name in batches if name in matrix.columns}
    axes = map_columns([*matrix.variables, *numeric_columns(matrix.annotations)])
    if axes:
        values = [matrix[name].to_numpy(np.float32, na_value=np.nan) for name in axes]
        arrays |= {"axis": np.array(axes, object), "embedding": np.column_stack(values)}
    position = inputs.position()
    if position is not None:
        arrays["position"] = position
    return arrays | label_arrays(matrix, inputs.variables, labels)
