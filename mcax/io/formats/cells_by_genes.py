"""What the readers of matrices share: joining the values with the names of cells and genes."""

from typing import Any

import numpy as np
import pandas as pd

from mcax.errors import listed, unknown_name
from mcax.io.features import stated_kinds
from mcax.io.genes import chosen_names, dates_with_notice, totals_with_notice
from mcax.io.labels import LONG_ID, is_ordered, label_texts
from mcax.io.matrix import Matrix
from mcax.io.names import numbered_with_notice
from mcax.io.provenance import numeric_columns
from mcax.io.source import Source, option
from mcax.io.tables.table import Table


def to_matrix(values: Any, genes: pd.DataFrame, cells: pd.DataFrame, source: Source) -> Matrix:
    """Join cells x genes with what is known of both, under unique names.

    `values` is a store, or an array or sparse matrix that is nobody else's. The indexes of `genes`
    and `cells` hold their names.
    """
    check_shape(values.shape, (len(cells), len(genes)), source)
    if values.dtype.kind not in "biuf":
        raise source.error("its matrix does not hold real numbers.")
    table = Table.of(values)
    if values.dtype.kind == "b":
        table = table.mapped(np.positive)  # As numbers.

    labels = [str(name) for name in cells.columns]
    # Any column of text or whole numbers, such as Entrez IDs, may hold other names for the genes.
    texts = genes.loc[:, [kind.kind not in "fb" for kind in genes.dtypes]]
    others = {str(name): label_texts(column).tolist() for name, column in texts.items()}
    variables = chosen_names([str(gene) for gene in genes.index], others, source, labels)
    dates_with_notice(variables, source)
    names = numbered_with_notice([*variables, *labels], source)
    columns = [annotation(column.reset_index(drop=True)) for _, column in cells.items()]
    by_name = dict(zip(names[len(variables) :], columns, strict=True))
    annotations = pd.DataFrame(by_name, index=pd.RangeIndex(len(cells)))
    annotations.index = pd.Index(np.asarray(cells.index, dtype=object), name=cells.index.name)
    record = {"source": {}, "bookkeeping": numeric_columns(annotations), "preparation": []}
    matrix = Matrix(table, names[: len(variables)], annotations, record, names)
    source.kinds = stated_kinds(genes, matrix.variables)
    totals = totals_with_notice(matrix.variables, source)
    return matrix.set_aside(totals) if totals else matrix


def check_shape(shape: tuple[int, ...], named: tuple[int, int], source: Source) -> None:
    """Refuse a matrix that is empty, or has not the numbers of cells and genes that are named."""
    if shape != named:
        raise source.error(
            f"its parts do not belong together: its matrix is {' x '.join(map(str, shape))}, but "
            f"{named[0]:,} cells and {named[1]:,} genes are named."
        )
    if 0 in shape:
        raise source.error("its matrix is empty.")


def check_choice(layers: list[str], has_raw: bool, has_x: bool, source: Source) -> None:
    """Refuse options that name a matrix which is not there, and note the one that is read."""
    layer, raw = source.options.layer, source.options.raw
    if layer is not None and layer not in layers:
        raise unknown_name(layer, layers, f"layer in {source.name} called")
    if raw and not has_raw:
        raise source.error(f"it has no raw matrix. Leave out {option('raw')}.")
    if not (has_x or raw or layer is not None):
        remedy = f"Choose another with {option('raw')}." if has_raw else ""
        if layers:
            remedy = f"Choose another with {option('layer')}: {listed(layers)}."
        raise source.error(f"it has no main matrix, X. {remedy}".strip())
    on_offer = [name for name, is_there in {"X": has_x, "raw": has_raw}.items() if is_there]
    on_offer += [f"layer {name}" for name in layers]
    chosen = "raw" if raw else "X" if layer is None else f"layer {layer}"
    source.facts |= {"matrix": chosen, "other_matrices": [m for m in on_offer if m != chosen]}


def annotation(column: pd.Series) -> pd.Series:
    """Return an obs column as plain numbers or plain text. Only ordered categories stay such."""
    if is_ordered(column):
        return column.cat.rename_categories(str)
    if column.dtype.kind in "iuf" and isinstance(column.dtype, np.dtype):
        return column
    # pandas' nullable numbers become floats, unless they are IDs that a float would round.
    if column.dtype.kind == "f" or (column.dtype.kind in "iu" and not (column > LONG_ID).any()):
        return column.astype(float)
    text = column.astype(str).to_numpy(dtype=object, copy=True)
    text[column.isna().to_numpy()] = np.nan
    return pd.Series(text)
