"""Why counts need a method of their own: one steady relation, sequenced ever deeper.

python examples/counts.py [counts.png]
"""

import sys
import warnings

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import mcax


def simulated(size: int = 8000) -> pd.DataFrame:
    """Return counts in which X and Y correlate at 0.5 throughout, while depth rises eightfold."""
    random = np.random.default_rng(0)
    time = random.random(size)
    levels = random.multivariate_normal([0, 0], [[1, 0.5], [0.5, 1]], size)
    rates = pd.DataFrame(np.exp(0.7 * levels), columns=["X", "Y"])
    rates = rates.join(pd.DataFrame(50, rates.index, range(50)).add_prefix("RP"))
    depth = 8 ** (time - 0.5) * random.lognormal(0, 0.3, size)
    counts = pd.DataFrame(random.poisson(rates.mul(depth, axis=0)), columns=rates.columns)
    return counts.assign(pseudotime=time)


def main(path: str = "counts.png") -> None:
    figure = Figure(figsize=(10, 4), layout="constrained")
    with warnings.catch_warnings(action="ignore", category=mcax.Notice):  # They warn of just this.
        cells = mcax.read(simulated(), assay="umi", variables=["X", "Y"])
        for axes, method in zip(figure.subplots(1, 2), ("pearson", "counts"), strict=True):
            result = mcax.correlate(cells, sort="pseudotime", method=method)
            p = mcax.score(result).p_rewiring.iloc[0]
            mcax.plot(result, "pseudotime", "X", "Y", ax=axes)
            axes.set_title(f'method="{method}": p of rewiring is {p:.1g}')
    figure.savefig(path, dpi=130)


if __name__ == "__main__":
    main(*sys.argv[1:])
