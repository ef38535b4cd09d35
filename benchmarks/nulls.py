"""Seeded tables in which a test has nothing to find. Every pair of a table is such a case."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy.special import expit, ndtr, ndtri

Random = np.random.Generator


def latent(random: Random, rho: np.ndarray, genes: int) -> np.ndarray:
    """Return (observation, gene) normals that all correlate at each observation's `rho`."""
    shared, own = random.normal(size=(len(rho), 1)), random.normal(size=(len(rho), genes))
    return np.sqrt(rho)[:, None] * shared + np.sqrt(1 - rho)[:, None] * own


def counts(random: Random, z: np.ndarray, means: np.ndarray) -> np.ndarray:
    """Return overdispersed UMI counts with these means, whose rates follow z."""
    return random.poisson(means * np.exp(0.8 * z - 0.32)).astype(float)


def with_wild_row(random: Random, z: np.ndarray) -> np.ndarray:
    z[random.integers(len(z))] = 15 * (-1) ** np.arange(z.shape[1])
    return z


SHAPES: dict[str, Callable[[Random, np.ndarray], np.ndarray]] = {
    "normal": lambda _, z: z,
    "log-normal": lambda _, z: np.exp(z),
    "t(3)": lambda random, z: z / np.sqrt(random.chisquare(3, (len(z), 1)) / 3),
    "79% zeros": lambda _, z: np.maximum(z - ndtri(0.79), 0),
    "binary": lambda _, z: (z > 0.5).astype(float),
    "binary, 3% ones": lambda _, z: (z > ndtri(0.97)).astype(float),
    "UMI counts, means 0.03 to 1": lambda random, z: counts(
        random, z, np.geomspace(0.03, 1, z.shape[1])
    ),
    "one wild row": with_wild_row,
    "10% gaps": lambda random, z: np.where(random.random(z.shape) < 0.1, np.nan, z),
}
"""How values are distributed, the same way all along the sorting variable."""

SORTINGS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "11 tied levels": lambda s: np.floor(ndtr(s) * 11),
    "a marker in 4%": lambda s: np.maximum(s - ndtri(0.96), 0),
}
"""Normal values, under a sorting variable with ties."""


def sides(z: np.ndarray) -> np.ndarray:
    return (-1) ** np.arange(z.shape[1])


TRENDS: dict[str, Callable[[Random, np.ndarray, np.ndarray], np.ndarray]] = {
    "both follow the sorting variable": lambda _, z, s: z + np.linspace(0.5, 3, z.shape[1]) * s,
    "both follow it in a curve": lambda _, z, s: z + 3 * np.sin(2 * s) + sides(z) * s * s / 2,
    "counts that both switch on": lambda random, z, s: counts(
        random, random.normal(size=z.shape), 0.05 + 5 * expit(4 * s)
    ),
    "their spreads diverge": lambda _, z, s: z * np.exp(sides(z) * s / 2),
    "both means step by 3 SD": lambda random, z, s: z + 3 * (s > random.uniform(-1, 1)),
}
"""Means and spreads that move along the sorting variable, while the relation stays."""


def null_table(family: str, rho: Callable, size: int, genes: int, seed: int) -> pd.DataFrame:
    """Return genes and the sorting variable `s`. `rho` takes its quantile, and is not negative."""
    random = np.random.default_rng([seed, size, *family.encode()])
    s = random.normal(size=size)
    z = latent(random, rho(ndtr(s)), genes)
    if family in SHAPES:
        z = SHAPES[family](random, z)
    elif family in TRENDS:
        z = TRENDS[family](random, z, s[:, None])
    else:
        s = SORTINGS[family](s)
    return pd.DataFrame(z, columns=[f"g{k}" for k in range(genes)]).assign(s=s)
