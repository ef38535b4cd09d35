"""Figures, the browser app and the report. Each is imported when first asked for."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from mcax.view.app.page import browse
    from mcax.view.grids import plot_grid
    from mcax.view.interactive import hvplot
    from mcax.view.networks import plot_networks
    from mcax.view.plots import plot
    from mcax.view.reports import report

__all__ = ["browse", "hvplot", "plot", "plot_grid", "plot_networks", "report"]

_MODULES = {
    "browse": "app.page",
    "hvplot": "interactive",
    "plot": "plots",
    "plot_grid": "grids",
    "plot_networks": "networks",
    "report": "reports",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'mcax.view' has no attribute {name!r}")
    return getattr(import_module(f"mcax.view.{_MODULES[name]}"), name)
