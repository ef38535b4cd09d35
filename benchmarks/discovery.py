"""What `discover` finds beside k-means and a Gaussian mixture, what it leaves whole, its time."""

import tempfile
import warnings
from collections.abc import Callable
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from sklearn.cluster import KMeans
from sklearn.metrics import adjusted_rand_score
from sklearn.mixture import GaussianMixture
from sklearn.preprocessing import scale

import mcax
from benchmarks import artefacts
from benchmarks.measure import DATA, in_fresh_process, sections, table
from mcax import preparation
from mcax.gates.rules import Rules
from mcax.gates.search import search
from mcax.io.provenance import measured_columns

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


NULLS: dict[str, Callable[[int, int], pd.DataFrame]] = {
    **{name: lambda n, seed, name=name: single(name, n, seed) for name in SINGLE},
    "skewed continuum": lambda n, seed: skewed_continuum(n, seed),  # noqa: PLW0108
    **{
        name: lambda n, seed, name=name: artefacts.case(name, seed, n).table
        for name in ("qPCR", "CyTOF", "flow", "size")
    },
    "spillover spreading": lambda n, seed: artefacts.spread(seed, n),
}
OTHER_RULES = {
    "depth": (0.15, 0.4),
    "cloud_depth": (0.3, 0.5),
    "agreement": (0.6, 0.8),
    "step": (0.5, 0.8),
    "wiring": (0.2, 0.3),
    "stability": (0.1, 0.4),
    "noise": (0.1, 0.4),
}
FLOW_MARKERS = ["GFP", "CD8", "Qdot 605-A", "TCRyd", "CD45", "TCRb", "NK1/1", "CD4", "CD19", "CD3"]
HELD_OUT = ("Zheng", "penguins", "Spectre", "T cells, Miami", "T cells, UCLA")


def gates(data: pd.DataFrame, **options: Any) -> mcax.Gating:
    with warnings.catch_warnings(action="ignore", category=mcax.Notice):
        return mcax.Gating(search(mcax.correlate(data), progress=False, **options))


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


def skewed_continuum(size: int, seed: int) -> pd.DataFrame:
    """Return one population along an exponential factor, which bends every pair's relation."""
    random = np.random.default_rng(seed)
    factor = random.exponential(size=(size, 1))
    return pd.DataFrame(0.8 * factor + 0.6 * random.normal(size=(size, 8))).add_prefix("g")


def poisson_types(seed: int, size: int = 600) -> Labelled:
    """Return the counts of two types that vary by nothing but sampling."""
    truth = np.arange(size) % 2
    rates = np.where(truth[:, None], np.geomspace(1, 60, 40), np.geomspace(60, 1, 40))
    return pd.DataFrame(np.random.default_rng(seed).poisson(rates)).add_prefix("g"), truth


def log_normalised(counts: pd.DataFrame) -> pd.DataFrame:
    return np.log1p(10_000 * counts.div(counts.sum(axis=1), axis=0))


def t_cell_tables(folder: Path = DATA) -> dict[str, Labelled]:
    """Return HIPC's T cells from three sites, if they are there. Their scale is FlowJo's."""
    paths = sorted(folder.glob("hipc/hipc-tcell-?.csv"))
    sites = zip(("Stanford", "Miami", "UCLA"), map(pd.read_csv, paths), strict=False)
    return {f"T cells, {site}": (cells.drop(columns="label"), cells.label) for site, cells in sites}


def mixture(seed: int, size: int = 1000) -> Labelled:
    cells = mcax.simulate(size=size, seed=seed)
    return cells.drop(columns="model"), cells.model.to_numpy()


def flow_tables(folder: Path = DATA) -> dict[str, Labelled]:
    """Return the mouse spleen in two preparations. Events outside the manual gates have None."""
    path, labels = folder / "flow/68983.fcs", pd.read_csv(folder / "flow/labels.csv").label
    truth = labels.where(labels != "Unlabeled").to_numpy(object, na_value=None)
    with warnings.catch_warnings(action="ignore", category=mcax.Notice):
        usual = mcax.read(path, assay="flow")
        plain = np.arcsinh(mcax.read(path, compensate=True)[FLOW_MARKERS].to_numpy(float) / 150)
    return {
        "flow: --assay flow": (usual[FLOW_MARKERS], truth[usual.index]),
        "flow: arcsinh(x / 150)": (pd.DataFrame(plain, columns=FLOW_MARKERS), truth),
    }


def real_tables(folder: Path = DATA) -> dict[str, Labelled]:
    guo = mcax.read(folder / "guo2010/guo_qpcr.csv")
    kang = preparation.log1p(preparation.library_size(mcax.read(folder / "kang2018/kang.h5ad")))
    kang = preparation.most_variable(kang, count=50)
    sachs = np.log(mcax.read(folder / "sachs2005/cyto_full_data.csv"))
    pbmc = mcax.read(folder / "scrna/10x_pbmc68k_reduced.h5ad", raw=True)
    blood = mcax.read(folder / "moignard2015/nbt.3154-S3.csv")
    penguins = mcax.read(folder / "penguins/penguins.csv").dropna()
    adt = pd.read_csv(folder / "citeseq/pbmc10k_labelled.csv").query("label != 'undefined'")
    oils = pd.read_csv(folder / "olive/olive.csv")
    marrow = mcax.read(folder / "flow/spectre_clustered.csv", markers_only=True)
    return {
        "CITE-seq: five types": (np.log1p(adt.drop(columns="label")), adt.label),
        "olive oils: nine areas": (oils.iloc[:, 2:], oils.label),
        "Guo: stage and lineage": (guo, guo.index),
        "Kang: type and treatment": (kang.iloc[:, :50], kang.cluster_id + kang.group_id),
        "Sachs: nine conditions": (sachs, np.repeat(range(9), SACHS_CONDITIONS)),
        "Zheng: ten sorted types": (
            preparation.most_variable(pbmc, count=50).iloc[:, :50],
            pbmc.bulk_labels,
        ),
        "Moignard: five stages": (blood, blood.index.str.extract("(4SFG|4SG|HF|NP|PS)")[0]),
        "penguins: three species": (penguins.filter(regex="_mm|_g"), penguins.species),
        "Spectre: FlowSOM's clusters": (
            marrow[measured_columns(marrow)],
            marrow.FlowSOM_metacluster,
        ),
    }


def matches(truth: Any, labels: Any) -> tuple[float, float]:
    """Return the adjusted Rand index, and the mean F1 of each type's best population."""
    truth, labels = (np.asarray(own)[np.asarray(pd.notna(truth))] for own in (truth, labels))
    both = pd.crosstab(truth, labels).to_numpy()
    f1 = 2 * both / (both.sum(axis=0) + both.sum(axis=1, keepdims=True))
    return adjusted_rand_score(truth, labels), f1.max(axis=1).mean()


def agreement(name: str, cases: list[Labelled], **options: int) -> list[str]:
    """Return each method's mean adjusted Rand index. The rivals are told how many there are."""
    found, counts = [], []
    for seed, (data, truth) in enumerate(cases):
        count, values = pd.Series(truth).nunique(), scale(data)
        gating = gates(data, seed=seed, **options)
        rivals = (
            KMeans(count, n_init=4, random_state=seed),
            GaussianMixture(count, n_init=2, reg_covar=1e-3, random_state=seed),
        )
        others = (matches(truth, rival.fit_predict(values))[0] for rival in rivals)
        found.append([*matches(truth, gating.labels), *others])
        counts.append(len(gating))
    span = " to ".join(map(str, sorted({min(counts), max(counts)})))
    mark = " (held out)" * name.startswith(HELD_OUT)
    return [name + mark, span, *(f"{mean:.2f}" for mean in np.mean(found, axis=0))]


def is_split(data: pd.DataFrame, **options: Any) -> bool:
    return len(gates(data, max_populations=2, **options)) > 1


def false_splits(runs: dict[int, int]) -> str:
    rows = [
        [name, *(f"{np.mean([is_split(null(n, k)) for k in range(runs[n])]):.0%}" for n in runs)]
        for name, null in NULLS.items()
    ]
    return table(["one population", *(f"{size:,}" for size in runs)], rows)


def sensitivity(cases: dict[str, Labelled], size: int, seeds: range) -> str:
    """Return the agreement, and the false splits, with one rule changed at a time."""
    changes = [{}, *({name: one} for name, some in OTHER_RULES.items() for one in some)]
    nulls, rows = [null(size, k) for null in list(NULLS.values())[-4:] for k in seeds], []
    for change in changes if len(seeds) > 1 else changes[:2]:
        rules = Rules(**change)
        found = (matches(truth, gates(data, rules=rules).labels) for data, truth in cases.values())
        name = "".join(f"{k} {getattr(Rules(), k):g} to {v:g}" for k, v in change.items())
        split = sum(is_split(null, rules=rules) for null in nulls)
        rows.append([name or "none", *(f"{one[0]:.2f}" for one in found), str(split)])
    names = (name.partition(":")[0] for name in cases)
    return table(["change", *names, f"false splits of {len(nulls)}"], rows)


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
    cases["the same, 180 cells"] = [mixture(seed, 90) for seed in seeds]
    cases["two types of Poisson counts, log-normalised"] = [
        (log_normalised(counts), truth) for counts, truth in map(poisson_types, seeds)
    ]
    rows, timed = [agreement(*case) for case in cases.items()], []
    swept = {"wiring": planted(0.4, 0, size)}
    if DATA.is_dir() and not quick:
        flow, real = flow_tables(), real_tables()
        for (name, case), most in product(flow.items(), (8, 16)):
            rows.append(agreement(f"{name}, cap {most}", [case] * 3, max_populations=most))
        t_cells = t_cell_tables()
        rows += [agreement(name, [case] * 3) for name, case in (t_cells | real).items()]
        for tables, count in ((flow, 1), (t_cells, 1), (real, 5)):
            swept |= dict(list(tables.items())[:count])
        timed.append(times("Guo", DATA / "guo2010/guo_qpcr.csv"))
    if not quick:  # `mcax run` and `mcax discover` have tests of their own.
        with tempfile.TemporaryDirectory() as folder:
            planted(0.6, 0, 1_000_000, 30)[0].to_parquet(path := Path(folder, "cells.parquet"))
            timed.append(times("1,000,000 x 30", path))
    header = ["table", "populations", "discover", "its mean F1", "k-means", "Gaussian mixture"]
    return sections({
        "Agreement with the truth": table(header, rows),
        "False splits": false_splits({60: 1} if quick else {300: 60, 2000: 40, 20_000: 20}),
        "Sensitivity to the rules": sensitivity(swept, 2 * size, range(1 if quick else 3)),
        "Time": table(["table", "mcax discover", "over mcax run's", "peak memory"], timed),
    })  # fmt: skip
