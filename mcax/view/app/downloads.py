"""The files that the app hands out."""

import io
import re

import pandas as pd

from mcax.files import write_table


def as_csv(table: pd.DataFrame) -> io.BytesIO:
    """Return a table as a CSV file."""
    content = io.BytesIO()
    write_table(table, content, "csv")
    content.seek(0)
    return content


def file_name(*parts: str, kind: str) -> str:
    """Return a name that is a plain file's on every system.

    >>> file_name("p44/42", "../x", "β-cat", kind="csv")
    'p44_42_x_β-cat.csv'
    """
    stem = re.sub(r"[^\w-]+|_+", "_", " ".join(part[:24] for part in parts)).strip("_-")
    return f"{stem or 'mcax'}.{kind}"
