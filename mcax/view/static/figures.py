"""Matplotlib figures that need no display, keep names as typed, and are saved whole."""

import io
import os
import warnings
from collections.abc import Iterable, Iterator, Sequence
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
DPI = 300  # What journals ask for.
LINE_HEIGHT = 0.17  # Of a line of a title or a legend, in inches.
# Journals ask for text that can be edited; the salt and blank dates make files repeatable.
_SAVING: Any = {"svg.fonttype": "none", "pdf.fonttype": 42, "svg.hashsalt": "mcax"}
_UNDATED: Any = {"png": {}, "svg": {"Date": None}, "pdf": {"CreationDate": None}}
# Fonts with Chinese, Japanese and Korean letters, which matplotlib's default lacks.
_FALLBACK_FONTS = (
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


class Sheet:
    """A figure on which text and Axes are placed by hand, in inches from the top left."""

    def __init__(self, width: float, height: float) -> None:
        self.figure = new_figure(width, height, "none")
        self.canvas = self.axes(0, 0, width, height)
        self.canvas.set(xlim=(0, width), ylim=(height, 0))
        self.canvas.set_axis_off()

    def axes(self, left: float, top: float, width: float, height: float) -> Axes:
        """Add Axes."""
        across, down = self.figure.get_size_inches()
        box = left / across, 1 - (top + height) / down, width / across, height / down
        return self.figure.add_axes(box)

    def write(self, x: float, y: float, text: str, size: float, **look: Any) -> None:
        """Write some text as typed, by default from its top left corner."""
        literal(self.canvas.text(x, y, text, {"ha": "left", "va": "top", "fontsize": size} | look))


def given_axes(ax: Any, counts: tuple[int, ...], wanted: str) -> tuple[Figure, list[Axes]]:
    """Return the figure of the user's Axes, and those as a list. Refuse any other count of them."""
    axes = list(np.ravel(ax))
    if len(axes) not in counts or not all(isinstance(given, Axes) for given in axes):
        raise InputError(f"ax must be {wanted}, not {str(ax)[:60]}.")
    return axes[0].figure.figure, axes  # Twice, in case they are in a subfigure.


def literal(text: Text) -> Text:
    """Have a text drawn as typed: no mathematics, and any installed font that has its letters."""
    text.set(parse_math=False, usetex=False)
    if not text.get_text().isascii():
        text.set_fontfamily([*text.get_fontfamily(), *_installed_fallback_fonts()])
    return text


def set_xticks(ax: Axes, positions: Any, labels: Sequence[str], **look: Any) -> None:
    """Label the horizontal axis with names, as typed."""
    ax.set_xticks(positions, labels, **look)
    for label in ax.get_xticklabels():
        literal(label)


def legend(owner: Axes | Figure, entries: list[tuple[Any, str]], **options: Any) -> Legend:
    """Add a legend of handles and labels. Matplotlib alone would drop a label such as ``_a``."""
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
    kind = Path(path).suffix.lower().lstrip(".")
    if kind not in FORMATS:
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
    about_letters = "Glyph ", "Matplotlib curr"
    others = [warning for warning in caught if not str(warning.message).startswith(about_letters)]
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
def _installed_fallback_fonts() -> list[str]:
    installed = {font.name for font in fontManager.ttflist}
    return [name for name in _FALLBACK_FONTS if name in installed]
