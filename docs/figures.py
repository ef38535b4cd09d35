"""Draw the manual's figures: ``python -m docs.figures [pbmc.csv]``, from the root of a clone.

The tutorial's are drawn only if its table is given. The others come from `examples/`.
"""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import mcax
from benchmarks import calibration, nulls
from mcax.view.style import COMPARTMENTS

IMAGES = Path(__file__).with_name("images")
WINDOWS = {"a": (0.05, 0.3), "b": (0.3, 0.8), "c": (0.7, 0.95)}
CD4_T_CELLS = "CD3 > 5.4 and CD4 > 4.9 and CD8a < 5 and CD14 < 5"


def windows() -> Figure:
    """Draw three windows of the sorted cells, their scatters, and their places in the triangle."""
    cells = mcax.simulate(size=250).sort_values("Z")
    figure = Figure(figsize=(9, 4), layout="constrained")
    axes = figure.subplot_mosaic("sssT;abcT", width_ratios=[1, 1, 1, 3.4])
    order, quantiles = axes["s"], np.linspace(0, 1, len(cells))
    order.scatter(quantiles, cells.Z, 3, "0.5")
    order.set(xlabel="quantile", ylabel="Z", title="1. Sort the cells by Z")
    for (name, (lower, upper)), colour in zip(WINDOWS.items(), COMPARTMENTS, strict=False):
        order.axvspan(lower, upper, color=colour, alpha=0.2, lw=0)
        order.text((lower + upper) / 2, 0.85, name, transform=order.get_xaxis_transform())
        own = cells[cells.Z.between(*cells.Z.quantile([lower, upper]))]
        axes[name].scatter(own.X, own.Y, 4, colour)
        axes[name].set(xticks=[], yticks=[], xlabel="X", ylabel="Y")
        axes[name].set_title(f"{name}: r = {own.X.corr(own.Y):+.2f}", fontsize=10)
    axes["b"].set_title(
        f"2. Correlate X and Y in each window\n{axes['b'].get_title()}", fontsize=10
    )
    mcax.plot(mcax.correlate(cells), "Z", "X", "Y", compartments=WINDOWS, ax=axes["T"])
    axes["T"].set_title("3. Place r by the window's centre and size", fontsize=10)
    order.title.set_fontsize(10)
    return figure


def null_p_values(runs: int = 20) -> Figure:
    """Draw each test's p-values on tables without any change, against uniform ones."""
    figure = Figure(figsize=(9, 3.2), layout="constrained")
    axes = figure.subplots(1, 3, sharex=True, sharey=True)
    for family in ("normal", "log-normal", "79% zeros", "binary"):
        profiles = [calibration.NULLS["independent"], calibration.NULLS["constant"]] * (runs // 2)
        tables = [
            calibration.along_s(nulls.null_table(family, rho, 500, 50, seed))
            for seed, rho in enumerate(profiles)
        ]
        for ax, test in zip(axes, calibration.TESTS, strict=True):
            p = np.sort(np.concatenate([table[f"p_{test}"] for table in tables]))
            ax.loglog(p, np.arange(1, len(p) + 1) / len(p), label=family)
    for ax, test in zip(axes, calibration.TESTS, strict=True):
        ax.fill_between([1e-4, 1], [1e-4, 1], 1, color="0.93")
        ax.text(2e-4, 0.3, "too many\nfalse flags", color="0.4", va="center")
        ax.set(title=test, xlabel="p", xlim=(1e-4, 1), ylim=(1e-4, 1))
    axes[0].set_ylabel("share of null triples below p")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside right center", frameon=False)
    return figure


def tutorial(path: str) -> dict[str, Figure]:
    """Draw the gates of all cells, and the finding in the CD4 T cells."""
    cells = mcax.read(path, assay="adt")
    result = mcax.correlate(mcax.preparation.where(cells, condition=CD4_T_CELLS))
    verdicts = mcax.explain(result)
    row = mcax.query(verdicts, sort="TIGIT", variable="CD127", standing=True).iloc[0]
    return {"pbmc-gates": mcax.discover(cells).plot(), "pbmc-finding": mcax.plot(result, row)}


if __name__ == "__main__":
    figures = {"windows": windows(), "calibration": null_p_values()}
    figures["mixture"] = mcax.plot(mcax.correlate(mcax.simulate()), "Z", "X", "Y")
    for name, figure in (figures | (tutorial(sys.argv[1]) if sys.argv[1:] else {})).items():
        figure.savefig(IMAGES / f"{name}.png", dpi=120)
