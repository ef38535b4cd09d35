"""The app's pieces of text. Whatever holds a user's names is escaped here."""

from collections.abc import Iterable
from html import escape
from typing import Any

import panel as pn

from mcax.kernels import Array
from mcax.view import style
from mcax.view.model.annotations import Annotations, Share, higher_and_lower


def text_pane(css_class: str, html: str = "", **options: Any) -> pn.pane.HTML:
    """Return a pane for text, in which ``$$`` is not mathematics."""
    defaults: dict[str, Any] = {"margin": (2, 10), "sizing_mode": "stretch_width"}
    return pn.pane.HTML(html, disable_math=True, css_classes=[css_class], **defaults | options)


def strong(text: str, size: int = 14) -> str:
    """Return a heading.

    >>> strong("<b>x</b>")
    '<b style="font-size: 14px">&lt;b&gt;x&lt;/b&gt;</b>'
    """
    return f'<b style="font-size: {size}px">{escape(text)}</b>'


def aside(text: str, colour: str = style.MUTED) -> str:
    """Return a remark, in grey by default."""
    return f'<span style="color: {colour}">{escape(text)}</span>'


def titled(title: str, remark: str, size: int) -> str:
    """Return a heading above a remark."""
    return f"{strong(title, size)}<br>{aside(remark)}"


def bullets(heading: str, items: Iterable[str]) -> str:
    """Return a heading and a list."""
    listed = "".join(f'<li style="margin-bottom: 4px">{escape(item)}</li>' for item in items)
    return f'{strong(heading)}<ul style="margin: 4px 0 12px; padding-left: 18px">{listed}</ul>'


def key(colour: str, label: str, after: str = "") -> str:
    """Return a label behind a dot of its colour."""
    dot = f'<span style="color: {colour}">\N{BLACK CIRCLE}</span>'
    text = escape(style.shortened(label, 26) + after)
    return f'<span style="white-space: nowrap">{dot} {text}</span>'


def bar(shares: Iterable[Share]) -> str:
    """Return a bar with a part for each label, which names it on hover."""
    parts = "".join(
        f'<span title="{escape(part.label)}: {part.n:,}" '
        f'style="flex: {part.n}; background: {part.colour}"></span>'
        for part in shares
    )
    return f'<div style="display: flex; height: 12px; margin: 3px 0; min-width: 80px">{parts}</div>'


def keys(shares: Iterable[Share]) -> str:
    """Return each label with its colour and its share."""
    return " ".join(
        key(part.colour, part.label, f": {style.percent(part.share)}") for part in shares
    )


def description(annotations: Annotations, rows: Array, among: Array, first_label: str) -> str:
    """Return some observations' make-up by each label, and how they differ from others `among`."""
    if not len(rows):
        return ""
    parts = []
    for title in sorted(annotations.labellings, key=lambda title: title != first_label):
        shares = annotations.labellings[title].make_up(rows)
        parts.append(f"{strong(title, 12)}{bar(shares)}{keys(shares)}")
    shifted = "<br>".join(
        f"{strong(f'{word.capitalize()} than in the rest:', 12)} {escape(names)}"
        for word, names in higher_and_lower(annotations.shifts(rows, among), most=6)
    )
    # After the first label, so that further ones do not push it out of sight.
    parts.insert(1, shifted or aside("No variable is clearly higher or lower than in the rest."))
    css = "margin: 6px 0 8px; font-size: 12px"
    return "".join(f'<div style="{css}">{part}</div>' for part in parts)
