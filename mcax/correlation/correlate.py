"""`correlate`: check the options, and label the lazy result."""

import json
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
from mcax.correlation.arguments.sizes import check_size
from mcax.correlation.bounds import window_arrays
from mcax.correlation.checking import record_checksums
from mcax.correlation.depth_advice import SORTS_LOOKED_AT, advise_on_depth, quarters
from mcax.correlation.lazy import as_data
from mcax.correlation.lazy_graph import result_of
from mcax.correlation.origins import Origin
from mcax.correlation.pairs.coordinates import pair_arrays
from mcax.correlation.shared_options import Inputs, matrix_of, words_in
from mcax.correlation.sort_values import sort_arrays
from mcax.data.cells import FOR_ALL_PAIRS, FOR_ALL_TRIPLES, PEARSON, method_for
from mcax.errors import InputError, listed, notify
from mcax.io.embeddings import map_columns
from mcax.io.matrix import Matrix
from mcax.io.provenance import numeric_columns
from mcax.kernels import Array
from mcax.kernels.windows import grid_of
from mcax.limits import check_integer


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
    method = method_for(data, method)
    recorded = methods.method_attributes(method)
    min_size = check_integer("min_size", min_size, 3)
    chosen = PairChoice.of(pairs, against)
    matrix, names = matrix_of(
        data, variables, sort, adjust, within, depth, chosen.names, layer=layer, raw=raw
    )
    if (count := len(matrix)) < min_size:
        raise InputError(
            f"The table has {count} observations (rows), and a window needs {min_size} "
            "(min_size). Are the variables in its rows?"
        )
    resolution = min(schema.DEFAULT_RESOLUTION, count) if resolution is None else resolution
    resolution = check_integer("resolution", resolution, 2, min(count, schema.MOST_RESOLUTION))
    kind = methods.method_of(recorded)
    inputs = Inputs.of(
        matrix,
        kind,
        names,
        chosen,
        adjust=adjust,
        within=within,
        depth=depth,
        named=words_in(sort),
        most_genes=FOR_ALL_TRIPLES if sort is None else FOR_ALL_PAIRS,
        detrend=detrend,
    )
    matrix = inputs.matrix
    if names is None:
        _check_enough(matrix, inputs.variables, sort)
    names = inputs.variables
    sorts = sorting.requested(names if sort is None else sort, count) if names else {}
    check_size(len(names), len(sorts), chosen.most(len(names)), resolution)

    table = inputs.table()
    if kind.complete_rows and not kind.shrinkage and len(names) >= count:
        notify(
            f"Partial correlation of {len(names):,} variables needs more than {count:,} "
            "observations, so most windows are undefined. The method 'shrinkage' has no such limit."
        )
    arrays, categories = sort_arrays(sorts, inputs, table)
    along = xr.Variable(("sort", "obs"), arrays["sort_values"])
    if sort is not None:
        _notify_of_unsorted(list(sorts), arrays)
    some = enumerate(list(sorts)[:SORTS_LOOKED_AT])
    advise_on_depth(inputs, ((f"along {name!r}", quarters(along[at].values)) for at, name in some))
    grid = grid_of(resolution)
    arrays |= window_arrays(arrays["sort_values"], grid.resolution)
    arrays |= pair_arrays(chosen.among(names), names) | {"alpha": grid.alpha, "beta": grid.beta}
    arrays |= {"table": as_data(table), "column": np.array(names, object)}
    arrays |= _observation_arrays(inputs, categories)
    if inputs.within:
        recorded["within"] = list(inputs.within.columns)
    if inputs.adjustment.ranked_first:
        recorded["ranked_first"] = inputs.adjustment.ranked_first
    record = matrix.record | {
        "bookkeeping": [name for name in matrix.record["bookkeeping"] if name in matrix.columns]
    }
    if "method" in record:  # The recipe has the one that was taken.
        record["method"] = method if isinstance(method, str) else None
    attrs = {
        **recorded,
        "resolution": resolution,
        "min_size": min_size,
        "adjust": inputs.covariates,
        "detrend": int(bool(detrend) and not kind.from_counts),  # Counts always are.
        "observation_count": count,
        "variable_count": len(names),
        "provenance": json.dumps(record, default=str),
        "mcax_version": __version__,
        "format_version": schema.FORMAT_VERSION,
    }
    labelled = schema.labelled(arrays, attrs)
    if callable(method):
        labelled.encoding[schema.FUNCTION] = method
    record_checksums(origin := Origin(labelled))
    return result_of(origin)


def _check_enough(matrix: Matrix, names: list[str], sort: Any) -> None:
    if len(names) < (3 if sort is None else 2):
        others = matrix.columns.drop(names)
        raise InputError(
            "MCA needs three variables, a pair and one to sort by, and the table has "
            f"{len(names)} numeric columns" + (f" beside {listed(others)}." if len(others) else ".")
        )


def _notify_of_unsorted(names: list[str], arrays: dict[str, Any]) -> None:
    """Say how many observations lack a sorting variable, as those off a lineage do."""
    values = xr.Variable(("sort", "obs"), arrays.get("sort_input", arrays["sort_values"]))
    count = values.sizes["obs"]
    gaps = np.isnan(values[:SORTS_LOOKED_AT].values).sum(axis=1)
    # One that is wholly missing has had its own notice.
    said = [f"{n:,} lack {name!r}" for name, n in zip(names, gaps, strict=False) if 0 < n < count]
    if said:
        notify(f"Of {count:,} observations, {', '.join(said)}. They are in none of its windows.")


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
        arrays |= {
            "covariate": names,
            "covariates": adjustment.covariates,
            "is_label": adjustment.is_label,
        }
        labels |= {
            name: matrix[name] for name in names[adjustment.is_label] if name in matrix.columns
        }
    if axes := map_columns([*matrix.variables, *numeric_columns(matrix.annotations)]):
        values = [matrix[name].to_numpy(np.float32, na_value=np.nan) for name in axes]
        arrays |= {"axis": np.array(axes, object), "embedding": np.column_stack(values)}
    if (position := inputs.position()) is not None:
        arrays["position"] = position
    return arrays | label_arrays(matrix, inputs.variables, labels)
