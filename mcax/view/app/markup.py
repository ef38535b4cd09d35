"""The app's pieces of text. Whatever holds a user's names is escaped here."""

from collections.abc import Iterable
from html import escape
from typing import Any

import panel as pn

from mcax.view import style


def text_pane(css_class: str, **options: Any) -> pn.pane.HTML:
    """Return an empty pane for text, in which ``$$`` is not mathematics."""
    defaults: dict[str, Any] = {"margin": (2, 10), "sizing_mode": "stretch_width"}
    return pn.pane.HTML("", disable_math=True, css_classes=[css_class], **defaults | options)


def strong(text: str, size: int = 14) -> str:
    """Return a heading.

    >>> strong("<b>x</b>")
    '<b style="font-size: 14px">&lt;b&gt;x&lt;/b&gt;</b>'
    """
    return f'<b style="font-size: {size}px">{escape(text)}</b>'


def aside(text: str, colour: str = style.MUTED) -> str:
    """Return a remark."""
    return f'<span style="color: {colour}">{escape(text)}</span>'


def points(heading: str, items: Iterable[str]) -> str:
    """Return a heading and a list."""
    listed = "".join(f'<li style="margin-bottom: 4px">{escape(item)}</li>' for item in items)
    return f'{strong(heading)}<ul style="margin: 4px 0 12px; padding-left: 18px">{listed}</ul>'
