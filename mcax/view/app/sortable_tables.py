"""The app's lists: tables whose columns sort, and through which the arrow keys move."""

from typing import Any, ClassVar

import pandas as pd
import panel as pn
import param
from bokeh.models.widgets.tables import NumberFormatter, ScientificFormatter

# Only the column that is sorted by has an arrow, or the headings would not fit.
_COMPACT = """
.tabulator .tabulator-row .tabulator-cell, .tabulator .tabulator-col-title { font-size: 12px; }
.tabulator .tabulator-row .tabulator-cell { white-space: pre; text-overflow: ellipsis; }
.tabulator .tabulator-col .tabulator-col-title { padding-right: 0 !important; }
.tabulator .tabulator-col .tabulator-col-title { white-space: normal !important; }
.tabulator .tabulator-col .tabulator-col-sorter { right: 0 !important; scale: 0.7; }
.tabulator .tabulator-col[aria-sort="none"]:not(:hover) .tabulator-col-sorter { opacity: 0; }
"""
# The last click decides whose keys they are, since JupyterLab moves the focus to its own cell.
_LISTEN = """
state.listeners = new AbortController()
const options = {capture: true, signal: state.listeners.signal}
window.addEventListener("pointerdown", (event) => {
  state.inside = event.composedPath().some((part) => part.classList?.contains(data.scope))
}, options)
window.addEventListener("keydown", (event) => {
  const step = {ArrowDown: 1, ArrowUp: -1}[event.key], target = event.composedPath()[0]
  const typing = target.isContentEditable || target.matches?.("select, input, textarea")
  if (step && !typing && (data.everywhere || state.inside)) {
    event.preventDefault()
    event.stopPropagation()
    data.steps += step
  }
}, options)
"""


class ArrowKeys(pn.reactive.ReactiveHTML):
    """Counts the down key as 1, and the up key as -1.

    In a notebook it takes them only after a click inside an element that has the class `scope`.
    """

    steps = param.Integer(default=0)
    scope = param.String()
    everywhere = param.Boolean()

    _template = "<span></span>"
    _scripts: ClassVar[dict[str, Any]] = {
        "render": _LISTEN,
        "remove": "state.listeners.abort()",
    }


def new_table(
    frame: pd.DataFrame, meanings: dict[str, str], css_class: str, **options: Any
) -> pn.widgets.Tabulator:
    """Return a table that fills its place. `meanings` are its headings' tooltips."""
    # Any column of floats is a q-value or a correlation.
    floats = [name for name, dtype in frame.dtypes.items() if dtype.kind == "f"]
    q_format = ScientificFormatter(precision=1, power_limit_low=0, nan_format="", null_format="")
    r_format = NumberFormatter(format="+0.00", nan_format="", null_format="")
    look = {
        "formatters": {name: q_format if name == "q" else r_format for name in floats},
        "text_align": {name: "right" for name, dtype in frame.dtypes.items() if dtype.kind in "if"},
        "sizing_mode": "stretch_both",
    }
    return pn.widgets.Tabulator(
        frame,
        disabled=True,
        show_index=False,
        selectable=1,
        pagination=None,
        layout="fit_columns",
        header_tooltips=meanings,
        margin=(4, 8),
        stylesheets=[_COMPACT],
        configuration={"columnDefaults": {"resizable": "header"}},  # A handle swallows clicks.
        css_classes=[css_class],
        **look | options,
    )


def move_selection(table: pn.widgets.Tabulator, by: int) -> None:
    """Move a table's selection down or up, in the order on show."""
    shown = table.value.index.get_indexer(table.current_view.index).tolist()
    if shown:
        position = shown.index(table.selection[0]) if table.selection else -1
        table.selection = [shown[min(max(position + by, 0), len(shown) - 1)]]
