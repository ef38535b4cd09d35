"""Read a Parquet file."""

import pandas as pd
import pyarrow as pa

from mcax.io.layout import Grid
from mcax.io.options import Source
from mcax.io.tables import to_table


def read_parquet(content: bytes, source: Source) -> pd.DataFrame:
    """Read a Parquet table. Categories, dates and truth values become labels."""
    import pyarrow.parquet

    try:
        stored = pyarrow.parquet.ParquetFile(pa.BufferReader(content)).read()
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
        if _is_numeric(column.type):
            columns.append(column)
        else:
            columns.append(_as_text(column))
        is_text = pa.types.is_string(column.type) or pa.types.is_large_string(column.type)
        if name in saved_index or not (is_text or _is_numeric(column.type)):
            labels.append(header[-1])
    return to_table(Grid(header, columns, range(1, stored.num_rows + 1), labels), source)


def _is_numeric(kind: pa.DataType) -> bool:
    return pa.types.is_floating(kind) or pa.types.is_integer(kind) or pa.types.is_decimal(kind)


def _as_text(column: pa.ChunkedArray) -> pa.Array:
    try:
        return column.cast(pa.string())
    except pa.ArrowException:  # Lists, records and bytes.
        return pa.array([None if cell is None else str(cell) for cell in column.to_pylist()], "str")
