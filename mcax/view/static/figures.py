"""Matplotlib figures that need no display, keep names as typed, and are saved whole."""

import io
import os
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.font_manager import fontManager
from matplotlib.legend import Legend
from matplotlib.text import Text

from mcax.errors import InputError, notify
from mcax.files import replacing

FORMATS = ("png", "svg", "pdf")
DPI = 300
# Journals ask for text that can be edited; the salt and blank dates make files repeatable.
_SAVING: Any = {"svg.fonttype": "none", "pdf.fonttype": 42, "svg.hashsalt": "mcax"}
_UNDATED: Any = {"png": {}, "svg": {"Date": None}, "pdf": {"CreationDate": None}}
_WIDE_FONTS = (
    *("Noto Sans CJK JP", "Noto Sans CJK SC", "WenQuanYi Zen Hei", "Droid Sans Fallback"),
    *("Arial Unicode MS", "Hiragino Sans", "Microsoft YaHei", "Yu Gothic", "Malgun Gothic"),
)


class _NotebookFigure(Figure):
    """Shows itself in a notebook, which a figure made without pyplot otherwise does not."""

    def _repr_png_(self) -> bytes:
        return rendered(self, "png", dpi=110)


def new_figure(width: float, height: float, layout: Any = "constrained") -> Figure:
    """Return a figure of so many inches, which pyplot neither tracks nor shows."""
    figure = _NotebookFigure((width, height), layout=layout)
    FigureCanvasAgg(figure)
    return figure


def given_axes(ax: Any, counts: tuple[int, ...], wanted: str) -> tuple[Figure, list[Axes]]:
    """Return the user's Axes as a list, and the figure that they belong to."""
    axes = list(np.ravel(ax))
    if len(axes) not in counts or not all(isinstance(one, Axes) for one in axes):
        raise InputError(f"ax must be {wanted}, not {str(ax)[:60]}.")
    return axes[0].figure.figure, axes


def literal(text: Text) -> Text:
    """Have a text drawn as typed: no mathematics, and any installed font that has its letters."""
    text.set(parse_math=False, usetex=False)
    if not text.get_text().isascii():
        text.set_fontfamily([*text.get_fontfamily(), *_wide_fonts()])
    return text


def legend(owner: Axes | Figure, entries: list[tuple[Any, str]], **options: Any) -> Legend:
    """Add a legend of handles and labels. Matplotlib's own drops a label such as ``_a``."""
    handles, labels = zip(*entries, strict=True)
    drawn = owner.legend(handles, ["-"] * len(handles), frameon=False, fontsize=8, **options)
    for text, label in zip(drawn.get_texts(), labels, strict=True):
        text.set_text(label)
        literal(text)
    return drawn


def format_of(path: str | os.PathLike[str]) -> str:
    """Return the format that a path's extension asks for.

    >>> format_of("best.PDF")
    'pdf'
    """
    if (kind := Path(path).suffix.lower().lstrip(".")) not in FORMATS:
        raise InputError(f"A figure's name must end in .png, .svg or .pdf, not {str(path)!r}.")
    return kind


def rendered(figure: Figure, kind: str, dpi: int = DPI) -> bytes:
    """Return a figure as the content of a PNG, SVG or PDF file."""
    content = io.BytesIO()
    with _saving(kind):
        figure.savefig(content, format=kind, dpi=dpi, metadata=_UNDATED[kind])
    return content.getvalue()


@contextmanager
def _saving(kind: str) -> Iterator[None]:
    """Save with mcax's settings, and turn warnings of lacking letters into one notice."""
    with mpl.rc_context(_SAVING), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield
    others = [w for w in caught if not str(w.message).startswith(("Glyph ", "Matplotlib curr"))]
    for other in others:
        warnings.warn_explicit(other.message, other.category, other.filename, other.lineno)
    # An SVG holds the letters themselves, and its viewer finds the font.
    if len(others) < len(caught) and kind != "svg":
        notify(
            "No installed font has every letter of these names, so some are drawn as boxes. "
            "Save the figure as SVG, or install a font such as Noto Sans CJK."
        )


def save_figure(figure: Figure, path: str | os.PathLike[str]) -> None:
    """Write a figure as PNG, SVG or PDF, by the path's extension: whole, or not at all."""
    kind = format_of(path)
    with replacing(path) as temporary:
        Path(temporary).write_bytes(rendered(figure, kind))


def save_pages(figures: Iterable[Figure], path: str | os.PathLike[str]) -> None:
    """Write figures as the pages of one PDF: whole, or not at all."""
    from matplotlib.backends.backend_pdf import PdfPages

    with (
        replacing(path) as temporary,
        _saving("pdf"),
        PdfPages(temporary, metadata=_UNDATED["pdf"]) as pages,
    ):
        for figure in figures:
            pages.savefig(figure, dpi=150)


@cache
def _wide_fonts() -> list[str]:
    installed = {font.name for font in fontManager.ttflist}
    return [name for name in _WIDE_FONTS if name in installed]
