"""The files that the app hands out."""

import io
import re
from typing import Any

import pandas as pd

from mcax.files import write_table
from mcax.view import style
from mcax.view.model.marked_ranges import Gate
from mcax.view.model.triples import Triple
from mcax.view.static.figures import rendered
from mcax.view.static.plots import triple_figure


def as_csv(table: pd.DataFrame) -> io.BytesIO:
    """Return a table as a CSV file."""
    content = io.BytesIO()
    write_table(table, content, "csv")
    content.seek(0)
    return content


def figure(triple: Triple, gate: Gate, level: float | None, kind: str, **look: Any) -> io.BytesIO:
    """Return the figure that `plot` draws, with the gate marked."""
    drawn = triple_figure(triple, [gate], level, style.colour_map(style.CMAP), **look)
    return io.BytesIO(rendered(drawn, kind))


def file_name(*parts: str, kind: str) -> str:
    """Return a name that is a plain file's on every system.

    >>> file_name("p44/42", "../x", "β-cat", kind="csv")
    'p44_42_x_β-cat.csv'
    """
    stem = re.sub(r"[^\w-]+|_+", "_", " ".join(part[:24] for part in parts)).strip("_-")
    return f"{stem or 'mcax'}.{kind}"
