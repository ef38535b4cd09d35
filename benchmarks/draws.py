"""Seeded pairs of known correlation, in the shapes that real measurements take."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import ndtr, ndtri

Profile = Callable[[np.ndarray], np.ndarray]
"""The correlation, as a function of the sorting variable's quantile."""

FAMILIES = (
    "normal",
    "log-normal",
    "t(3)",
    "79% zeros",
    "binary",
    "11 tied levels",
    "one wild row",
    "10% gaps",
)


def draw(family: str, profile: Profile, size: int, pairs: int, seed: int) -> pd.DataFrame:
    """Return the sorting variable `s` and independent pairs (x0, y0), (x1, y1) ..."""
    random = np.random.default_rng([seed, size, FAMILIES.index(family)])
    s = random.normal(size=size)
    rho = profile(ndtr(s))[:, None]
    x, noise = random.normal(size=(2, size, pairs))
    both = np.stack([x, rho * x + np.sqrt(1 - rho**2) * noise])
    match family:
        case "log-normal":
            both = np.exp(both)
        case "t(3)":
            both /= np.sqrt(random.chisquare(3, (size, pairs)) / 3)
        case "79% zeros":
            both = np.maximum(both - ndtri(0.79), 0)
        case "binary":
            both = (both > 0.5).astype(float)
        case "11 tied levels":
            s = np.floor(ndtr(s) * 11)
        case "one wild row":  # Against the pair's own sign, where it can do most harm.
            both[:, random.integers(size, size=pairs), np.arange(pairs)] = [[15], [-15]]
        case "10% gaps":
            both[random.random(both.shape) < 0.1] = np.nan
    names = [f"{side}{k}" for side in "xy" for k in range(pairs)]
    return pd.DataFrame(np.hstack(list(both)), columns=names).assign(s=s)


def pairs_of(table: pd.DataFrame) -> list[tuple[str, str]]:
    return [(f"x{k}", f"y{k}") for k in range(table.shape[1] // 2)]


def noise(size: int, variables: int, seed: int = 0) -> pd.DataFrame:
    values = np.random.default_rng(seed).normal(size=(size, variables))
    return pd.DataFrame(values, columns=[f"g{k}" for k in range(variables)])


def plant(table: pd.DataFrame, sort: str, x: str, y: str, rho: float = 0.6) -> None:
    """Make x and y correlate at +rho in the lower half of `sort`, and at -rho in the upper."""
    sign = np.where(table[sort] < table[sort].median(), 1, -1)
    table[y] = sign * rho * table[x] + np.sqrt(1 - rho**2) * table[y]


def sparse_counts(size: int, genes: int, seed: int = 0) -> sparse.csr_matrix:
    """Return unrelated counts, about nine tenths of them zero, as in droplet scRNA-seq."""
    random = np.random.default_rng(seed)
    means = np.exp(random.normal(-2.8, 1.4, genes)).clip(0.01)
    blocks = np.array_split(np.arange(size), -(-size // 500))
    counts = (random.negative_binomial(2, 2 / (2 + means), (len(rows), genes)) for rows in blocks)
    return sparse.vstack([sparse.csr_matrix(block, dtype=np.float32) for block in counts], "csr")
