"""Multiresolution Correlation Analysis: find where two variables are related differently."""

# Nothing is imported here: until `mcax.__main__` runs, Ctrl-C would end in a traceback.
TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from mcax import preparation
    from mcax.analysis.correlation import correlate
    from mcax.analysis.selection import select
    from mcax.analysis.subpopulations import Subpopulation, subpopulation
    from mcax.annotation import annotate
    from mcax.archive.opening import open_archive
    from mcax.archive.queries import query
    from mcax.archive.verdicts import explain
    from mcax.archive.writing import save_archive
    from mcax.comparison.api import compare
    from mcax.data.cells import Cells
    from mcax.data.loading import load
    from mcax.data.reading import read
    from mcax.data.recipe import Recipe
    from mcax.errors import ArchiveError, FileError, InputError, McaxError, Notice, UnknownNameError
    from mcax.gating import Gates, Gating, discover, load_gates
    from mcax.scoring.api import score
    from mcax.scoring.summary import summarise
    from mcax.simulation import simulate
    from mcax.view.app.page import browse
    from mcax.view.interactive import hvplot
    from mcax.view.report.page import report
    from mcax.view.static.grids import plot_grid
    from mcax.view.static.networks import plot_networks
    from mcax.view.static.plots import plot

__version__ = "0.4.0"

__all__ = [
    "ArchiveError",
    "Cells",
    "FileError",
    "Gates",
    "Gating",
    "InputError",
    "McaxError",
    "Notice",
    "Recipe",
    "Subpopulation",
    "UnknownNameError",
    "annotate",
    "browse",
    "compare",
    "correlate",
    "discover",
    "explain",
    "hvplot",
    "load",
    "load_gates",
    "open_archive",
    "plot",
    "plot_grid",
    "plot_networks",
    "preparation",
    "query",
    "read",
    "report",
    "save_archive",
    "score",
    "select",
    "simulate",
    "subpopulation",
    "summarise",
]

# Each name is imported on first use, so that `mcax --help` waits for no numerical library.
_HOMES = {
    "ArchiveError": "errors",
    "FileError": "errors",
    "InputError": "errors",
    "McaxError": "errors",
    "Notice": "errors",
    "UnknownNameError": "errors",
    "load": "data.loading",
    "Cells": "data.cells",
    "Recipe": "data.recipe",
    "read": "data.reading",
    "simulate": "simulation",
    "correlate": "analysis.correlation",
    "select": "analysis.selection",
    "subpopulation": "analysis.subpopulations",
    "Subpopulation": "analysis.subpopulations",
    "compare": "comparison.api",
    "discover": "gating",
    "Gating": "gating",
    "Gates": "gating",
    "load_gates": "gating",
    "annotate": "annotation",
    "score": "scoring.api",
    "explain": "archive.verdicts",
    "summarise": "scoring.summary",
    "save_archive": "archive.writing",
    "open_archive": "archive.opening",
    "query": "archive.queries",
    "plot": "view.static.plots",
    "plot_grid": "view.static.grids",
    "plot_networks": "view.static.networks",
    "hvplot": "view.interactive",
    "browse": "view.app.page",
    "report": "view.report.page",
}


def __getattr__(name: str) -> "Any":
    from importlib import import_module

    if name in ("errors", "preparation"):
        return import_module(f"mcax.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'mcax' has no attribute {name!r}")
    return getattr(import_module(f"mcax.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
