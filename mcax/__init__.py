"""Multiresolution Correlation Analysis: find where two variables are related differently."""

# Nothing is imported here: until `mcax.__main__` runs, Ctrl-C would end in a traceback.
TYPE_CHECKING = False  # Type checkers take this name for true, without an import of `typing`.
if TYPE_CHECKING:
    from typing import Any

    from mcax import preparation
    from mcax.annotation import annotate
    from mcax.archive.opening import open_archive
    from mcax.archive.queries import query
    from mcax.archive.writing import save_archive
    from mcax.comparison.compare import compare
    from mcax.correlation.correlate import correlate
    from mcax.correlation.one_triple import select
    from mcax.correlation.subpopulations import Subpopulation, subpopulation
    from mcax.data.cells import Cells
    from mcax.data.frames import read
    from mcax.data.loading import load
    from mcax.data.recipe import Recipe
    from mcax.errors import ArchiveError, FileError, InputError, McaxError, Notice, UnknownNameError
    from mcax.findings.explain import explain
    from mcax.gates.gating import Gates, Gating, discover, load_gates
    from mcax.scoring.score import score
    from mcax.scoring.summary import summarise
    from mcax.simulation import simulate
    from mcax.view.app.browse import browse
    from mcax.view.interactive import hvplot
    from mcax.view.report.run_report import report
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
_EXPORTS = {
    "annotation": ["annotate"],
    "archive.opening": ["open_archive"],
    "archive.queries": ["query"],
    "archive.writing": ["save_archive"],
    "comparison.compare": ["compare"],
    "correlation.correlate": ["correlate"],
    "correlation.one_triple": ["select"],
    "correlation.subpopulations": ["subpopulation", "Subpopulation"],
    "data.cells": ["Cells"],
    "data.frames": ["read"],
    "data.loading": ["load"],
    "data.recipe": ["Recipe"],
    "errors": [
        "ArchiveError",
        "FileError",
        "InputError",
        "McaxError",
        "Notice",
        "UnknownNameError",
    ],
    "findings.explain": ["explain"],
    "gates.gating": ["discover", "Gating", "Gates", "load_gates"],
    "scoring.score": ["score"],
    "scoring.summary": ["summarise"],
    "simulation": ["simulate"],
    "view.app.browse": ["browse"],
    "view.interactive": ["hvplot"],
    "view.report.run_report": ["report"],
    "view.static.grids": ["plot_grid"],
    "view.static.networks": ["plot_networks"],
    "view.static.plots": ["plot"],
}


def __getattr__(name: str) -> "Any":
    from importlib import import_module

    if name in ("errors", "preparation"):  # These modules are public themselves.
        return import_module(f"mcax.{name}")
    for module, names in _EXPORTS.items():
        if name in names:
            return getattr(import_module(f"mcax.{module}"), name)
    raise AttributeError(f"module 'mcax' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
