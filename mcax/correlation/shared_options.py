"""What `correlate` and `compare` share: their data, variables, adjust, within and depth."""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from mcax.correlation.adjustment import Adjustment
from mcax.correlation.arguments import vectors
from mcax.correlation.arguments.covariates import covariates_of
from mcax.correlation.arguments.groups import Groups, within_groups
from mcax.correlation.arguments.pairing import PairChoice
from mcax.correlation.lazy import table_in
from mcax.correlation.methods import ON_CURVES, ON_LINES
from mcax.correlation.results import matrix_in
from mcax.data.assays.advice import advise
from mcax.data.cells import with_usual_genes
from mcax.data.count_table import VECTOR, Depth, depth_column, normalised
from mcax.data.roles import tissue_axes
from mcax.errors import InputError, unknown_name
from mcax.io.formats.h5ad import is_anndata, is_anndata_path, store_of
from mcax.io.matrix import Matrix
from mcax.io.other_tables import as_known_type
from mcax.io.provenance import numeric_columns, provenance
from mcax.io.source import ReadOptions
from mcax.io.sources import read_as_it_is, variable_names
from mcax.io.tables.table import Table
from mcax.kernels import Array
from mcax.kernels.estimators.method_record import Method


def matrix_of(
    data: Any, variables: Any, *options: Any, layer: str | None = None, raw: bool = False
) -> tuple[Matrix, list[str] | None]:
    """Return the data, and the option `variables` as names. No sparse or stored value is read.

    `options` are those that may name columns: a gene by its identifier, say, or a column of an
    AnnData's ``obsm``.
    """
    is_result = isinstance(data, xr.Dataset) and "mcax_version" in data.attrs
    data = matrix_in(data) if is_result else as_known_type(data)
    names = variable_names(variables, data, raw=raw)
    if is_anndata(data) or is_anndata_path(data):
        asked = [*(names or ()), *words_in(*options)]
        data = read_as_it_is(data, ReadOptions(layer=layer, raw=raw, embedding=True), asked)
    elif layer is not None or raw:
        raise InputError(
            "layer and raw choose a matrix of an AnnData, and this is a table. To choose one of a "
            "file, give them to mcax.read."
        )
    return _as_matrix(data), names


def words_in(*options: Any) -> set[str]:
    """Return the texts in some options, and the words of those: any may name a column."""
    texts = {text for option in options for text in _texts_in(option)}
    words = {word.strip("`") for text in texts for word in re.findall(r"`[^`]+`|[\w.]+", text)}
    return texts | words


def _texts_in(option: Any) -> set[str]:
    """Return the texts that an option is or holds."""
    if isinstance(option, Mapping):
        option = list(option.values())
    elif isinstance(option, np.ndarray | pd.Index | pd.Series | xr.DataArray):
        option = np.ravel(option).tolist() if option.dtype.kind in "OU" else ()
    several = option if isinstance(option, list | tuple | set) else [option]
    return {text for text in several if isinstance(text, str)}


def _as_matrix(data: Any) -> Matrix:
    """Return a DataFrame, or a dense, sparse or lazy 2-D array, as a matrix."""
    if isinstance(data, Matrix):
        return data
    if isinstance(data, pd.DataFrame):
        frame = data.copy(deep=False)
        frame.columns = pd.Index(_text_names(data.columns), dtype=object)
        has_objects = (frame.dtypes == np.dtype(object)).any()  # They may be numbers.
        return Matrix.around(frame.infer_objects() if has_objects else frame)
    shape = getattr(data, "shape", None) or np.shape(data)
    if len(shape) != 2:
        raise InputError(
            "The data must be a DataFrame, an AnnData or its path, or a 2-D array of observations "
            f"x variables, not a {len(shape)}-D {type(data).__name__}. To load a file, use "
            "mcax.load."
        )
    if isinstance(data, np.ndarray) or not hasattr(data, "shape"):
        return _as_matrix(pd.DataFrame(data))
    if isinstance(data, xr.DataArray):
        values = table_in(data.variable)
        index, names = map(data.get_index, data.dims)
    else:  # Sparse or on disk, and it stays so.
        values = Table.of(store_of(data))
        index, names = map(pd.RangeIndex, shape)
    if values.dtype.kind not in "iuf":  # Only a DataFrame tells labels from numbers by column.
        return _as_matrix(pd.DataFrame(values.dense(values.dtype), index, names))
    labels = pd.DataFrame(index=index)
    variables = _text_names(names)
    return Matrix(values, variables, labels, provenance(labels), variables)


def _text_names(columns: pd.Index) -> list[str]:
    """Return a table's column names as text, which must not repeat."""
    names = [str(name) for name in columns]
    vectors.check_unique(names, "The table's columns", "Give each column a name of its own.")
    return names


@dataclass(frozen=True, eq=False)
class Inputs:
    """What `correlate` and `compare` make of the options that they share."""

    matrix: Matrix
    method: Method
    variables: list[str]
    adjustment: Adjustment
    covariates: list[str]
    """The names of the adjustment's covariates."""
    within: Groups | None

    @classmethod
    def of(
        cls,
        matrix: Matrix,
        method: Method,
        variables: list[str] | None,
        pairs: PairChoice,
        *,
        adjust: Any,
        within: Any,
        depth: Any,
        named: Collection[str],
        most_genes: int,
        detrend: bool = False,
        set_aside: Iterable[str] = (),
    ) -> Self:
        """Check the options. The columns `set_aside` are no variables unless they are named.

        `named` are the `words_in` the options that divide or sort the observations. Of `Cells`
        with more than `most_genes`, the most variable are taken unless some are named.
        """
        if variables is None and not pairs.names:
            matrix, less_variable = with_usual_genes(matrix, most_genes)
            set_aside = [*set_aside, *less_variable]
        # Counts are normalised first, while the genes that make up the depth are all there.
        depths = None
        if method.from_counts:
            genes = None if variables is None else [*variables, *pairs.targets]
            others = {*named, *words_in(adjust, within)} - set(pairs.names)
            matrix, depths = normalised(matrix, genes, _given_depth(depth, matrix), others)
        elif depth is not None:
            raise InputError(
                "depth goes with the method counts. Leave it out, or choose that method."
            )
        covariates, values, is_label = covariates_of(adjust, matrix, has_depth=method.from_counts)
        groups = within_groups(within, matrix)
        ranking = 0  # With nothing to take out, Spearman's method ranks in each window instead.
        if method.rank_based and (covariates or groups or detrend):
            ranking = ON_LINES if is_label.all() else ON_CURVES
        adjustment = Adjustment(values, is_label, groups.codes if groups else None, ranking, depths)
        # What is adjusted for, or grouped by, would have nothing left to correlate.
        if variables is None:
            used = [*set_aside, *covariates, *(groups.columns if groups else ())]
            variables = _default_variables(matrix, pairs.names, used)
        variables = [*variables, *(name for name in pairs.targets if name not in variables)]
        vectors.check_unique(variables, "The variables")
        return cls(matrix, method, variables, adjustment, covariates, groups)

    def position(self) -> Array | None:
        """Return the (observation, 2) coordinates in a tissue, if other columns hold them."""
        numeric = pd.Index(numeric_columns(self.matrix.annotations))
        others = numeric.difference(self.variables, sort=False)
        axes = [self.matrix[name] for name in tissue_axes(self.matrix, others)]
        return pd.concat(axes, axis=1).to_numpy(np.float32, na_value=np.nan) if axes else None

    def table(self) -> Table:
        """Return the variables' values, with a notice of whatever would mislead.

        It is dense and in memory unless it `stays_lazy`, and never the user's own memory.
        """
        names = self.variables
        if len(names) < 2:
            raise InputError(f"A correlation needs two variables, not {len(names)}. Name more.")
        table = vectors.table_of(self.matrix, names)
        vectors.notify_of_flat(table, names)
        # Outliers cannot mislead ranks, and nothing is known about a user's function.
        minds_tails = not (self.method.rank_based or self.method.has_own_p)
        advise(self.matrix, table, names, minds_tails=minds_tails)
        return table


def _default_variables(matrix: Matrix, paired: Sequence[str], used: Iterable[str]) -> list[str]:
    """Return the measured columns that are not otherwise used, and any that a pair names."""
    unknown = set(paired) - set(matrix.columns)
    if unknown:
        raise unknown_name(min(unknown), matrix.columns, "variable")
    wanted = set(matrix.measured) - set(used) | set(paired)
    return [name for name in matrix.columns if name in wanted]


def _given_depth(depth: Any, matrix: Matrix) -> Depth | None:
    """Return the option `depth`, which is a column's name or a vector."""
    if depth is None:
        return None
    if isinstance(depth, str):
        return depth_column(matrix, depth)
    column = vectors.as_vector(depth, matrix, "The depth").infer_objects()
    return Depth(VECTOR, vectors.numbers(column, "depth"))
