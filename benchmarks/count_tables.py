"""Seeded tables of UMI counts whose latent correlations are constant, or change in known pairs.

Each has the genes ``g0``, ``g1``, ..., the column ``rest`` for all other genes together, and the
column ``t`` to sort by.
"""

import numpy as np
import pandas as pd

SPREAD = 0.7  # The standard deviation of log latent expression.
_REST = 2500


def genes_of(table: pd.DataFrame) -> list[str]:
    return [name for name in table if name.startswith("g")]


def sequenced(random: np.random.Generator, rates: np.ndarray, depth: np.ndarray) -> pd.DataFrame:
    """Draw counts for (cell, gene) rates at each cell's relative depth."""
    table = pd.DataFrame(random.poisson(rates * depth[:, None])).add_prefix("g")
    return table.assign(rest=random.poisson(_REST * depth))


def latent(normal: np.ndarray, spread: float | np.ndarray = SPREAD) -> np.ndarray:
    """Return log-normal expression with a mean of 1."""
    return np.exp(spread * normal - spread**2 / 2)


def depths(random: np.random.Generator, size: int) -> np.ndarray:
    return random.lognormal(0, 0.5, size)


def flipping(random: np.random.Generator, r: np.ndarray, pairs: int) -> np.ndarray:
    """Return normal values in which columns 2k and 2k + 1 have each cell's correlation `r`."""
    normal = random.normal(size=(len(r), 2 * pairs))
    normal[:, 1::2] = r[:, None] * normal[:, ::2] + np.sqrt(1 - r[:, None] ** 2) * normal[:, 1::2]
    return normal


def flips(seed: int, mean: float, size: int = 3000, ends: tuple = (-0.5, 0.5)) -> pd.DataFrame:
    """Twenty pairs whose latent correlation steps from one end to the other, half way along."""
    random = np.random.default_rng(seed)
    t = random.random(size)
    rates = mean * latent(flipping(random, np.where(t < 0.5, *ends), 20))
    return sequenced(random, rates, depths(random, size)).assign(t=t)


def modules(
    seed: int, size: int = 3000, change: str = "", *, planted: int = 0, kinds: bool = False
) -> pd.DataFrame:
    """Forty genes of 0.05 to 5 UMIs, in four modules that correlate at 0.6 throughout.

    Along `t`, the `change` is in "depth" (which `t` then is), a thirtyfold "trend" or "step" in the
    means, a step "off the grid", or a twofold "spread". For two halves it is "fourfold depth" or
    "fourfold mean". The `planted` pairs follow, at 0.5 UMIs, and flip from -0.5 to +0.5. With
    `kinds`, two donors and three cell types have their own means, depths and correlations, and
    their shares change along `t`.
    """
    random = np.random.default_rng(seed)
    t, depth = random.permutation(size) / size, depths(random, size)
    kind = (2 * random.random(size) + t).astype(int) * kinds
    donor = random.integers(2, size=size) * kinds
    depth *= np.array([1, 2, 0.7])[kind] * 1.3**donor
    if change == "depth":
        t = depth.argsort().argsort() / size
    course = {"trend": t, "step": t >= 0.5, "off the grid": t >= 0.43}.get(change, 0.5 + 0 * t)
    means = random.permutation(np.geomspace(0.05, 5, 40)) * np.ones((size, 1))
    means *= 30.0 ** np.outer(course - 0.5, random.choice([-1, 1], 40, p=[0.25, 0.75]))
    if kinds:
        means *= random.lognormal(0, 1, (3, 40))[kind] * random.lognormal(0, 0.3, (2, 40))[donor]
    depth *= np.where(t < 0.5, 0.5, 2) ** (change == "fourfold depth")
    means *= np.where(t < 0.5, 0.5, 2)[:, None] ** (change == "fourfold mean")

    shared = np.array([0.6, 0.2, 0.7])[kind, None]
    normal = np.sqrt(shared) * random.normal(size=(size, 4)).repeat(10, axis=1)
    normal += np.sqrt(1 - shared) * random.normal(size=(size, 40))
    rates = means * latent(normal, SPREAD * 2 ** ((t[:, None] - 0.5) * (change == "spread")))
    more = 0.5 * latent(flipping(random, np.where(t < 0.5, -0.5, 0.5), planted))
    table = sequenced(random, np.hstack([rates, more]), depth)
    table["t"] = table.sum(axis=1) + random.random(size) if change == "depth" else t
    return table.assign(kind=kind.astype(str), donor=donor.astype(str)) if kinds else table


def thinned(seed: int, cells: pd.DataFrame, size: int | None = None) -> pd.DataFrame:
    """Real counts along a random order, on which the capture rate rises fourfold.

    The forty most variable genes are kept. With a `size`, the cells are first drawn with repeats.
    """
    random = np.random.default_rng(seed)
    if size:
        cells = cells.iloc[random.integers(len(cells), size=size)].reset_index(drop=True)
    counts = cells.select_dtypes("number").to_numpy(int)
    totals = counts.sum(axis=1, keepdims=True)
    chosen = np.argsort(-np.log1p(1e4 * counts / totals).var(axis=0))[:40]
    counts = np.hstack([counts[:, chosen], totals - counts[:, chosen].sum(axis=1, keepdims=True)])
    t = random.random(len(counts))
    names = [*(f"g{k}" for k in range(40)), "rest"]
    table = pd.DataFrame(random.binomial(counts, 0.25 ** (1 - t[:, None])), columns=names)
    return table.assign(t=t, kind=cells.cluster_id.to_numpy(), donor=cells.sample_id.to_numpy())
