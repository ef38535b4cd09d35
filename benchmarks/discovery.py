"""What `discover` finds beside k-means and a Gaussian mixture, what it leaves whole, its time."""

import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.cluster import KMeans
from sklearn.metrics import adjusted_rand_score
from sklearn.mixture import GaussianMixture
from sklearn.preprocessing import scale

import mcax
from benchmarks.measure import DATA, in_fresh_process, sections, table
from mcax import preparation

Labelled = tuple[pd.DataFrame, np.ndarray]
WIRED = [[(2, 3), (4, 5), (6, 7)], [(8, 9), (10, 11), (12, 13)], [(2, 8), (4, 10), (14, 15)]]
SINGLE: dict[str, Callable[[np.random.Generator, np.ndarray], np.ndarray]] = {
    "normal": lambda _, z: z,
    "censored": lambda random, z: np.maximum(z, random.uniform(-1, 1, z.shape[1])),
    "counts": lambda random, z: random.poisson(np.geomspace(0.2, 10, z.shape[1]) * np.exp(0.8 * z)),
    "t(5)": lambda random, z: z / np.sqrt(random.chisquare(5, (len(z), 1)) / 5),
    "counts of varying depth": lambda random, z: random.poisson(
        np.geomspace(0.2, 10, z.shape[1]) * np.exp(0.8 * z + random.normal(0, 0.5, (len(z), 1)))
    ),
}
SACHS_CONDITIONS = [853, 902, 911, 723, 810, 799, 848, 913, 707]


def gates(data: pd.DataFrame, **options: int) -> mcax.Gating:
    with warnings.catch_warnings(action="ignore", category=mcax.Notice):
        return mcax.discover(mcax.correlate(data), progress=False, **options)


def planted(r: float, seed: int, size: int = 1500, width: int = 16) -> Labelled:
    """Return three populations with equal means, gated by g0 and g1. Each has three pairs at r."""
    values = np.random.default_rng(seed).normal(size=(size, width))
    truth = np.where(values[:, 0] < -0.43, 0, np.where(values[:, 1] < 0, 1, 2))
    for population, pairs in enumerate(WIRED):
        for x, y in pairs:
            rows = truth == population
            values[rows, y] = r * values[rows, x] + np.sqrt(1 - r * r) * values[rows, y]
    return pd.DataFrame(values, copy=False).add_prefix("g"), truth


def single(family: str, size: int, seed: int, width: int = 12) -> pd.DataFrame:
    """Return one population whose variables share three factors."""
    random = np.random.default_rng([seed, size, *family.encode()])
    loadings = random.normal(0, 0.6, (3, width))
    z = random.normal(size=(size, 3)) @ loadings + random.normal(size=(size, width))
    return pd.DataFrame(SINGLE[family](random, z / np.sqrt(1 + (loadings**2).sum(axis=0))))


def mixture(seed: int) -> Labelled:
    cells = mcax.simulate(seed=seed)
    return cells.drop(columns="model"), cells.model.to_numpy()


def real_tables(folder: Path = DATA) -> dict[str, Labelled]:
    guo = mcax.read(folder / "guo2010/guo_qpcr.csv")
    kang = preparation.log1p(preparation.library_size(mcax.read(folder / "kang2018/kang.h5ad")))
    kang = preparation.most_variable(kang, count=50)
    sachs = np.log(mcax.read(folder / "sachs2005/cyto_full_data.csv"))
    pbmc = mcax.read(folder / "scrna/10x_pbmc68k_reduced.h5ad", raw=True)
    blood = mcax.read(folder / "moignard2015/nbt.3154-S3.csv")
    penguins = mcax.read(folder / "penguins/penguins.csv").dropna()
    return {
        "Guo: stage and lineage": (guo, guo.index),
        "Kang: type and treatment": (kang.iloc[:, :50], kang.cluster_id + kang.group_id),
        "Sachs: nine conditions": (sachs, np.repeat(range(9), SACHS_CONDITIONS)),
        "Zheng: ten sorted types": (
            preparation.most_variable(pbmc, count=50).iloc[:, :50],
            pbmc.bulk_labels,
        ),
        "Moignard: five stages": (blood, blood.index.str.extract("(4SFG|4SG|HF|NP|PS)")[0]),
        "penguins: three species": (penguins.filter(regex="_mm|_g"), penguins.species),
    }


def agreement(name: str, cases: list[Labelled]) -> list[str]:
    """Return each method's mean adjusted Rand index. The rivals are told how many there are."""
    found, counts = [], []
    for seed, (data, truth) in enumerate(cases):
        count, values, gating = len(set(truth)), scale(data), gates(data, seed=seed)
        rivals = (
            KMeans(count, n_init=4, random_state=seed),
            GaussianMixture(count, n_init=2, reg_covar=1e-3, random_state=seed),
        )
        labels = gating.labels, *(rival.fit_predict(values) for rival in rivals)
        found.append([adjusted_rand_score(truth, some) for some in labels])
        counts.append(len(gating))
    ours, *others = np.array(found).T
    span = " to ".join(map(str, sorted({min(counts), max(counts)})))
    return [
        name,
        span,
        f"{ours.mean():.2f}",
        f"{ours.min():.2f}",
        *(f"{v.mean():.2f}" for v in others),
    ]


def false_splits(sizes: list[int], runs: int) -> str:
    rows = []
    for family in SINGLE:
        p = np.array(
            [[gates(single(family, n, k), max_populations=2).p for k in range(runs)] for n in sizes]
        )
        rows.append(
            [family, *(f"{v:.0%}" for v in (p <= 0.05).mean(axis=1)), f"{(p <= 0.005).mean():.1%}"]
        )
    return table(["one population", *(f"{size:,}" for size in sizes), "p ≤ 0.005"], rows)


def times(name: str, path: Path) -> list[str]:
    with tempfile.TemporaryDirectory() as folder:
        (run_time, _), (own_time, peak) = (
            in_fresh_process(
                "from mcax.cli import main\n"
                f"assert not main({[command, str(path), '--quiet', '-o', f'{folder}/{command}']!r})"
            )
            for command in ("run", "discover")
        )
    return [name, f"{own_time:.0f} s", f"{own_time / run_time:.1f}", f"{peak / 1000:.1f} GB"]


def run(quick: bool) -> str:
    seeds, size = (range(1), 200) if quick else (range(20), 1500)
    cases = {
        "planted wiring, r = 0.6": [planted(0.6, seed, size) for seed in seeds],
        "the same, log-normal": [(np.exp(x), y) for x, y in (planted(0.6, k, size) for k in seeds)],
        "the same, r = 0.3": [planted(0.3, seed, size) for seed in seeds],
        "the paper's mixture": [mixture(seed) for seed in seeds],
    }
    timed = []
    if DATA.is_dir() and not quick:
        cases |= {name: [case] * 5 for name, case in real_tables().items()}
        timed.append(times("Guo", DATA / "guo2010/guo_qpcr.csv"))
    if not quick:  # `mcax run` and `mcax discover` have tests of their own.
        with tempfile.TemporaryDirectory() as folder:
            planted(0.6, 0, 1_000_000, 30)[0].to_parquet(path := Path(folder, "cells.parquet"))
            timed.append(times("1,000,000 x 30", path))
    header = ["table", "populations", "discover", "its least", "k-means", "Gaussian mixture"]
    return sections({
        "Agreement with the truth": table(header, [agreement(*case) for case in cases.items()]),
        "False splits": false_splits(*(([60], 1) if quick else ([300, 2000, 20_000], 100))),
        "Time": table(["table", "mcax discover", "over mcax run's", "peak memory"], timed),
    })  # fmt: skip
