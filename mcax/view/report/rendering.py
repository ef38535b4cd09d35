"""What every report shares: its templates, its tables and the size of its pictures."""

import base64
import hashlib
import os
from collections.abc import Callable
from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path
from typing import Any, Self

import jinja2
import pandas as pd
from matplotlib.contour import ContourSet
from matplotlib.figure import Figure

from mcax import __version__
from mcax.errors import InputError
from mcax.files import check_writable, replacing
from mcax.view import style
from mcax.view.static.figures import rendered

_PAGE_BYTES, _USUAL = 4_500_000, 14  # What so many pictures may take, in base 64.
_WRITTEN: dict[str, Callable[[float], str]] = {
    "q": lambda q: style.probability(q).removeprefix("= "),
    "skew": "{:.1f}".format,
}
_WRITTEN["tested"] = style.signed
_WRITTEN |= dict.fromkeys(("detected", "gaps"), style.percent)


def check_name(path: str | os.PathLike[str]) -> None:
    """Refuse, before any work, a path that no report can be written to."""
    if Path(path).suffix.lower() not in (".html", ".htm"):
        raise InputError(f"A report's name must end in .html, not {str(path)!r}.")
    check_writable(path)


def write_page(path: str | os.PathLike[str], template: str, **parts: Any) -> None:
    """Fill a template, and write it whole or not at all."""
    script = files(__package__).joinpath("sorting.js").read_text(encoding="utf-8")
    pages = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, ""),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    pages.globals.update(style=style, script=script, digest=digest, version=__version__)
    page = pages.get_template(f"{template}.html.jinja").render(parts)
    with replacing(path) as temporary:
        temporary.write_text(page, encoding="utf-8")


@dataclass
class Pictures:
    """Shares out the bytes that are left among the pictures that are left."""

    count: int
    size: int

    @classmethod
    def for_a_page(cls, count: int) -> Self:
        """Return the share of so many pictures. The usual number keep a page under 5 MB."""
        return cls(count := max(count, _USUAL), _PAGE_BYTES * count // _USUAL)

    def add(self, figure: Figure) -> str:
        """Return an SVG in base 64. Its words stay text; its cells and points are pixels."""
        for ax in figure.axes:
            for marks in ax.collections:
                if not isinstance(marks, ContourSet):  # Matplotlib 3.10 cannot, and would warn.
                    marks.set_rasterized(True)
        for dpi in (180, 120, 80, 50):
            picture = base64.b64encode(rendered(figure, "svg", dpi)).decode()
            if len(picture) <= self.size / self.count:
                break
        self.count, self.size = self.count - 1, self.size - len(picture)
        return picture


def table_of(frame: pd.DataFrame) -> dict[str, Any]:
    """Return a table for the template. A cell is its text, and its number if it has one."""

    def cell(name: str, value: Any) -> tuple[str, float | None]:
        if isinstance(value, str) or pd.isna(value):
            return (value if isinstance(value, str) else ""), None
        return _WRITTEN.get(name, style.signed if name.startswith("r ") else "{:,}".format)(
            value
        ), value

    rows = [list(map(cell, frame.columns, row)) for row in frame.itertuples(index=False)]
    return {
        "columns": [(name, kind.kind in "if") for name, kind in frame.dtypes.items()],
        "rows": rows,
    }
