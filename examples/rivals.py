"""One artefact for each rival of `explain`. In none of them does any relation change.

python examples/rivals.py [rivals.png]
"""

import sys
import warnings

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.signal import lfilter

import mcax


def simulated(size: int = 3000, genes: int = 12) -> dict[str, pd.DataFrame]:
    """Return tables, by the rival that should explain their flags."""
    random = np.random.default_rng(0)

    def noise(columns: int = genes) -> pd.DataFrame:
        return pd.DataFrame(random.normal(size=(size, columns))).add_prefix("g")

    kind = random.integers(3, size=size)
    mixture = noise() + 2 * random.normal(size=(3, genes))[kind]
    cell_size = np.exp(0.4 * random.normal(size=size))
    few = noise()
    wild = random.normal(4.2, 0.1, (19, 2)) * (-1) ** np.arange(19)[:, None]
    few.loc[few.g0.nlargest(300).index[::16], ["g1", "g2"]] = wild
    return {
        "floor": noise()
        .add(1.5 * noise(1).g0, axis=0)
        .sub(np.linspace(-4, 2, genes))
        .clip(lower=0),
        "size": (5 + noise()).mul(cell_size, axis=0),
        "types": mixture,
        "dependence": noise().apply(lambda gene: lfilter([0.2], [1, -0.98], gene)),
        "few cells": few,
        "plate": (noise() + 1.5 * random.normal(size=(2, genes))[kind % 2]).assign(
            plate=np.array(["A", "B"])[kind % 2]
        ),
    }


def main(path: str = "rivals.png") -> pd.DataFrame:
    figure, rows = Figure(figsize=(14, 10), layout="constrained"), []
    panels = figure.subfigures(3, 2, wspace=0.04).ravel()
    for panel, (rival, cells) in zip(panels, simulated().items(), strict=True):
        with warnings.catch_warnings(action="ignore", category=mcax.Notice):
            verdicts = mcax.explain(result := mcax.correlate(cells, sort="g0"))
        causes = verdicts.explained_by
        usual = verdicts[causes == causes[causes != "weak"].mode()[0]]
        rows.append(best := usual.loc[usual.z.idxmax()])
        axes = panel.subplots(1, 2)
        mcax.plot(
            result,
            best["sort"],
            best.x,
            best.y,
            ax=axes,
            compartments=[],
            color="plate" if "plate" in cells else None,
        )
        axes[0].set_title("")
        left = best.get(f"left_by_{rival.replace(' ', '_')}", best.left_by_label)
        panel.suptitle(
            f"explained by {best.explained_by}: z falls from {best.z:.1f} to {left * best.z:.1f}"
        )
    figure.savefig(path, dpi=90)
    return pd.DataFrame(rows)


if __name__ == "__main__":
    main(*sys.argv[1:])
