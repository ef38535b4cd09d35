"""The app's pieces of text. Whatever holds a user's names is escaped here."""

from collections.abc import Iterable
from html import escape
from typing import Any

import panel as pn

from mcax.kernels import Array
from mcax.view import style
from mcax.view.model.labellings import ObservationViews, Share, marker_words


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


def key(colour: str, label: str, after: str = "") -> str:
    """Return a label behind a dot of its colour."""
    dot = f'<span style="color: {colour}">\N{BLACK CIRCLE}</span>'
    words = escape(style.shortened(label, 26) + after)
    return f'<span style="white-space: nowrap">{dot} {words}</span>'


def bar(shares: Iterable[Share]) -> str:
    """Return a bar with a part for each label, which names it on hover."""
    parts = "".join(
        f'<span title="{escape(one.label)}: {one.n:,}" '
        f'style="flex: {one.n}; background: {one.colour}"></span>'
        for one in shares
    )
    return f'<div style="display: flex; height: 12px; margin: 3px 0; min-width: 80px">{parts}</div>'


def keys(shares: Iterable[Share]) -> str:
    """Return each label with its colour and its share."""
    return " ".join(key(one.colour, one.label, f": {style.percent(one.share)}") for one in shares)


def who(cells: ObservationViews, rows: Array, among: Array, first: str) -> str:
    """Return some observations' make-up by each label, and what marks them `among` others."""
    if not len(rows):
        return ""
    parts = []
    for title in sorted(cells.labellings, key=lambda title: title != first):
        shares = cells.labellings[title].make_up(rows)
        parts.append(f"{strong(title, 12)}{bar(shares)}{keys(shares)}")
    shifts = marker_words(cells.markers(rows, among), most=6)
    lines = [
        f"{strong(f'{word.capitalize()} than in the rest:', 12)} {escape(names)}"
        for word, names in shifts
    ]
    parts.insert(
        min(len(parts), 1), "<br>".join(lines) or aside("No variable's mean sets them apart.")
    )
    return "".join(
        f'<div style="margin: 6px 0 8px; font-size: 12px">{part}</div>' for part in parts
    )
