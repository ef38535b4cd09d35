"""Read a Parquet file."""

import pandas as pd
import pyarrow as pa

from mcax.io.content import Content, Format
from mcax.io.matrix import Matrix
from mcax.io.source import Source
from mcax.io.tabular.grid import Grid
from mcax.io.tabular.to_frame import TABLE_OPTIONS, to_table


def read_parquet(file: Content, source: Source) -> pd.DataFrame | Matrix:
    """Read a Parquet table. Categories, dates and truth values become labels."""
    import pyarrow.parquet

    source.facts["format"] = "Parquet"
    try:
        stored = pyarrow.parquet.ParquetFile(pa.BufferReader(file.data)).read()
        saved_index = (stored.schema.pandas_metadata or {}).get("index_columns", [])
    except (pa.ArrowException, OSError, ValueError) as error:
        raise source.damaged("Parquet file", error) from error
    if not stored.num_rows or not stored.num_columns:
        raise source.error("it has no rows of values.")

    header, columns, labels = [], [], []
    # pandas stores its index last.
    fields = zip(stored.column_names, stored.columns, strict=True)
    for name, column in sorted(fields, key=lambda field: field[0] not in saved_index):
        header.append("" if name == "__index_level_0__" else name)
        columns.append(column if _is_numeric(column.type) else _as_text(column))
        is_text = pa.types.is_string(column.type) or pa.types.is_large_string(column.type)
        if name in saved_index or not (is_text or _is_numeric(column.type)):
            labels.append(header[-1])
    table = to_table(Grid(header, columns, range(1, stored.num_rows + 1), labels), source)
    if isinstance(table, Matrix):
        return table
    # Ordered categories, such as stages, get their order back, so that they can be sorted by.
    for name, column in zip(stored.column_names, stored.columns, strict=True):
        if pa.types.is_dictionary(column.type) and column.type.ordered and name in table.columns:
            order = column.combine_chunks().dictionary.cast(pa.string()).to_pylist()
            codes = pd.Index(order).get_indexer(table[name])
            table[name] = pd.Categorical.from_codes(codes, order, ordered=True)
    return table


def _is_numeric(kind: pa.DataType) -> bool:
    return pa.types.is_floating(kind) or pa.types.is_integer(kind) or pa.types.is_decimal(kind)


def _as_text(column: pa.ChunkedArray) -> pa.Array:
    try:
        return column.cast(pa.string())
    except pa.ArrowException:  # Lists, records and bytes.
        return pa.array([None if cell is None else str(cell) for cell in column.to_pylist()], "str")


def _is_parquet(content: Content) -> bool:
    # A control byte follows the mark, which tells it from a text table whose first gene is PAR1.
    return content.starts_with(rb"PAR1[\x00-\x1f]")


FORMAT = Format("Parquet", recognises=_is_parquet, read=read_parquet, options=TABLE_OPTIONS)
