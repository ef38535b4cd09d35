"""Redraw Figure 1 of Feigelman, Theis and Marr (2014) from the simulator.

Run it as ``python examples/figure1.py [FILE]``; the default is figure1.png.
"""

import sys

import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import mcax

COMPARTMENTS = {"I": (0.0, 1.0), "II": (0.0, 0.3), "III": (0.7, 1.0)}
COLOURS = {"activation": "#1b7837", "inhibition": "#762a83"}


def analysed(model: str) -> tuple[pd.DataFrame, xr.Dataset]:
    """Return a model's cells, and their correlations along Z."""
    cells = mcax.simulate(model)
    return cells, mcax.correlate(cells, sort="Z")


def compartments(mixture: xr.Dataset) -> dict[str, mcax.Subpopulation]:
    """Return all the cells, and the lowest and highest 30% of Z."""
    return {name: mcax.subpopulation(mixture, "Z", *span) for name, span in COMPARTMENTS.items()}


def draw_motif(ax: Axes, model: str) -> None:
    """Draw Z activating X, which activates Y (an arrow) or inhibits it (a bar)."""
    node = {"ha": "center", "va": "center", "bbox": {"boxstyle": "circle,pad=0.5", "fc": "white"}}
    for name, height in zip("ZXY", (0.85, 0.5, 0.15), strict=True):
        ax.text(0.5, height, name, node)
    last = "-|>" if model == "activation" else "|-|,widthA=0,widthB=0.5"
    for start, head in ((0.85, "-|>"), (0.5, last)):
        arrow = {"arrowstyle": head, "color": "black", "shrinkA": 14, "shrinkB": 16}
        ax.annotate("", (0.5, start - 0.35), (0.5, start), arrowprops=arrow)
    ax.set_axis_off()


def draw_cells(ax: Axes, cells: pd.DataFrame) -> None:
    """Draw the steady state, coloured by the model that each cell came from."""
    for model, some in cells.groupby("model"):
        ax.scatter(some.X, some.Y, s=4, color=COLOURS[model], linewidths=0, label=model)
    ax.set(xlabel="X", ylabel="Y")
    ax.tick_params(labelsize=8)
    ax.spines[["top", "right"]].set_visible(False)


def figure1() -> Figure:
    """Return the panels A to D."""
    figure = Figure((11, 9.6), layout="constrained")
    top, middle, bottom = figure.subfigures(3, height_ratios=(1, 1, 1.7))
    for panel, letter, model in zip(top.subfigures(1, 2), "AB", COLOURS, strict=True):
        cells, result = analysed(model)
        motif, scatter, network = panel.subplots(1, 3, width_ratios=(0.4, 1.2, 1))
        panel.suptitle(f"{letter}  {model}", x=0.01, ha="left", weight="bold")
        draw_motif(motif, model)
        draw_cells(scatter, cells)
        mcax.plot_networks({"all cells": mcax.subpopulation(result, "Z")}, min_r=0, ax=network)

    cells, mixture = analysed("mixture")
    groups = compartments(mixture)
    scatter, *networks = middle.subplots(1, 4)
    middle.suptitle("C  their mixture", x=0.005, ha="left", weight="bold")
    draw_cells(scatter, cells)
    scatter.legend(frameon=False, fontsize=8, markerscale=2, loc="upper right", borderaxespad=-1)
    mcax.plot_networks(
        {f"{name}: {one.name}": one for name, one in groups.items()}, min_r=0, ax=networks
    )

    bottom.suptitle("D  the MCA plot", x=0.005, ha="left", weight="bold")
    mcax.plot(mixture, "Z", "X", "Y", compartments=groups, ax=bottom.subplots(1, 2))
    return figure


if __name__ == "__main__":
    path = sys.argv[1] if len(sys.argv) > 1 else "figure1.png"
    figure1().savefig(path, dpi=150)
    print(f"Wrote {path}")
