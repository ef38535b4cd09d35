"""What every report shares: its templates, its tables and the size of its pictures."""

import base64
import hashlib
import os
from collections.abc import Callable
from importlib.resources import files
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd
from matplotlib.contour import ContourSet
from matplotlib.figure import Figure

from mcax import __version__
from mcax.errors import InputError
from mcax.files import check_writable, replacing
from mcax.view import style
from mcax.view.static.figures import rendered

# A report has 14 pictures by default. With these bytes for them, it stays under 5 MB for an email.
_USUAL_PICTURES = 14
_PICTURE_BYTES = 4_500_000
# How a column's numbers are written. Any other is a correlation, or else a count.
_NUMBER_FORMATS: dict[str, Callable[[float], str]] = {
    "q": style.bare_probability,
    "tested difference": style.signed,
    "detected": style.percent,
    "missing": style.percent,
    "skew": "{:.1f}".format,
}


def check_name(path: str | os.PathLike[str]) -> None:
    """Refuse, before any work, a path that no report can be written to."""
    if Path(path).suffix.lower() not in (".html", ".htm"):
        raise InputError(f"A report's name must end in .html, not {str(path)!r}.")
    check_writable(path)


def write_page(path: str | os.PathLike[str], template: str, **parts: Any) -> None:
    """Fill a template, and write it whole or not at all."""
    script = files(__package__).joinpath("sorting.js").read_text(encoding="utf-8")
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, ""),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    # The page's Content-Security-Policy lets only the script with this digest run.
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    templates.globals.update(style=style, script=script, digest=digest, version=__version__)
    page = templates.get_template(f"{template}.html.jinja").render(parts)
    with replacing(path) as temporary:
        temporary.write_text(page, encoding="utf-8")


class PictureBudget:
    """Keeps a page small: each picture gets an equal share of the bytes that are left."""

    def __init__(self, count: int) -> None:
        self._pictures_left = max(count, _USUAL_PICTURES)
        self._bytes_left = _PICTURE_BYTES * self._pictures_left // _USUAL_PICTURES

    def encode(self, figure: Figure) -> str:
        """Return an SVG in base 64. Its text stays text; its boxes and points become pixels."""
        for ax in figure.axes:
            for marks in ax.collections:
                if not isinstance(marks, ContourSet):  # Matplotlib 3.10 cannot, and would warn.
                    marks.set_rasterized(True)
        for dpi in (180, 120, 80, 50):  # The sharpest that fits, or else the last.
            picture = base64.b64encode(rendered(figure, "svg", dpi)).decode()
            if len(picture) <= self._bytes_left / self._pictures_left:
                break
        self._pictures_left -= 1
        self._bytes_left -= len(picture)
        return picture


def table_of(frame: pd.DataFrame) -> dict[str, Any]:
    """Return a table for the macro ``sortable``: each column's name and whether it is numeric."""
    columns = [(name, dtype.kind in "if") for name, dtype in frame.dtypes.items()]
    rows = [list(map(_entry, frame.columns, row)) for row in frame.itertuples(index=False)]
    return {"columns": columns, "rows": rows}


def _entry(column: str, value: Any) -> tuple[str, float | None]:
    """Return a table entry's text, and the number to sort it by, if any."""
    if isinstance(value, str):
        return value, None
    if pd.isna(value):
        return "", None
    write = _NUMBER_FORMATS.get(column, style.signed if column.startswith("r ") else "{:,}".format)
    return write(value), value
