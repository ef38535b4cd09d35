"""How often the scorer flags what is not there, and how often it finds what is."""

import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri
from scipy.stats import false_discovery_control, rankdata

import mcax
from benchmarks import draws, nulls
from benchmarks.measure import DATA, sections, table

NULLS: dict[str, draws.Profile] = {
    "independent": lambda q: 0 * q,
    "constant": lambda q: 0.6 + 0 * q,
    "half": lambda q: 0.7 * (q < 0.5),
}
EFFECTS: dict[str, draws.Profile] = {
    "monotone, -0.25 to +0.25": lambda q: 0.5 * q - 0.25,
    "step, +0.15 then -0.15": lambda q: np.where(q < 0.5, 0.15, -0.15),
    "step, +0.4 then -0.4": lambda q: np.where(q < 0.5, 0.4, -0.4),
    "flip, +0.3 in the middle 40%": lambda q: np.where(abs(q - 0.5) < 0.2, 0.3, -0.3),
    "0.6 in the lowest 10%": lambda q: 0.6 * (q < 0.1),
    "0.6 in the middle 10%": lambda q: 0.6 * (abs(q - 0.5) < 0.05),
}
REAL = {
    "Guo": "guo2010/guo_qpcr.csv",
    "Sachs": "sachs2005/cyto_full_data.csv",
    "Moignard": "moignard2015/nbt.3154-S3.csv",
}
COUNTS = ["triples", "rewired", "changing", "opposing"]
TESTS = ["rewiring", "change", "opposing"]


class Tail(NamedTuple):
    """How often a test is wrong."""

    below_005: float
    over_1e3: float
    over_1e4: float
    """The share of p below that level, over the level: at most 1 if it holds."""
    runs: float
    """The share of whole runs with any q of at most 0.05."""

    def __str__(self) -> str:
        return f"{self.below_005:.3f} / {self.over_1e3:.1f} / {self.over_1e4:.1f} / {self.runs:.0%}"


def scored(data: pd.DataFrame, **options: object) -> pd.DataFrame:
    with warnings.catch_warnings(action="ignore", category=mcax.Notice):
        return mcax.score(mcax.correlate(data, **options), progress=False)


def shares(data: pd.DataFrame, **options: object) -> pd.Series:
    """Return each test's share of the drawn pairs with p below 0.05."""
    pairs, parts = draws.pairs_of(data), []
    for low in range(0, len(pairs), 32):  # Narrow tables waste no work on pairs across the draws.
        some = pairs[low : low + 32]
        narrow = data[["s", *(name for pair in some for name in pair)]]
        parts.append(scored(narrow, sort="s", pairs=some, **options))
    return (pd.concat(parts)[[f"p_{test}" for test in TESTS]] < 0.05).mean().set_axis(TESTS)


def along_s(data: pd.DataFrame, **options: object) -> pd.DataFrame:
    variables = data.columns.drop(["s", "batch"], errors="ignore")
    return scored(data, sort="s", variables=variables, **options)


def tail(runs: list[pd.DataFrame], test: str) -> Tail:
    """Sum up one test over the score tables of null runs."""
    p = np.concatenate([scores[f"p_{test}"] for scores in runs])
    discovered = np.mean([(scores[f"q_{test}"] <= 0.05).any() for scores in runs])
    return Tail(np.mean(p < 0.05), np.mean(p < 1e-3) / 1e-3, np.mean(p < 1e-4) / 1e-4, discovered)


def null_runs(
    family: str, size: int, runs: int, genes: int = 50, **options: object
) -> dict[str, Tail]:
    """Return each test's tail. Half of its runs have independent genes, half correlated ones."""
    found = {
        name: [
            along_s(nulls.null_table(family, rho, size, genes, seed).assign(**extra), **options)
            for seed in range(k * runs, k * runs + runs // 2)
        ]
        for k, (name, rho) in enumerate(NULLS.items())
        for extra in [{"batch": (np.arange(size) % 10).astype(str)} if "adjust" in options else {}]
        if name != "half" or family not in nulls.TRENDS
    }
    hardest = dict.fromkeys(TESTS, "constant") | {
        "opposing": "half" if "half" in found else "constant"
    }
    return {test: tail(found["independent"] + found[hardest[test]], test) for test in TESTS}


def liquid_association(data: pd.DataFrame) -> np.ndarray:
    """Li's mean of x * y * s on normal scores, tested by its own standard error."""
    ranks = rankdata(data, axis=0, nan_policy="omit")
    z = ndtri(ranks / (data.count().to_numpy() + 1))
    z = (z - np.nanmean(z, axis=0)) / np.nanstd(z, axis=0)
    x, y = np.split(z[:, :-1], 2, axis=1)
    products = pd.DataFrame(x * y)
    terms = (products - products.mean()).mul(z[:, -1], axis=0)
    return 2 * ndtr(-abs(terms.mean() / terms.sem()).to_numpy())


def thirds(data: pd.DataFrame) -> np.ndarray:
    """Fisher's test of the lowest third of s against the highest."""
    half, z, variance = data.shape[1] // 2, [], 0
    for part in (data[data.s <= data.s.quantile(1 / 3)], data[data.s >= data.s.quantile(2 / 3)]):
        x, y = (pd.DataFrame(part.to_numpy()[:, at : at + half]) for at in (0, half))
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            z.append(np.arctanh(x.corrwith(y).to_numpy()))
        variance += 1 / ((x * y).count().to_numpy() - 3)
    return 2 * ndtr(-abs(z[0] - z[1]) / np.sqrt(variance))


def rivals(data: pd.DataFrame) -> list[float]:
    return [np.mean(test(data) < 0.05) for test in (liquid_association, thirds)]


def false_flags(families: list[str], sizes: list[int], runs: int) -> str:
    rows = [
        [family, f"{size:,}", *null_runs(family, size, runs).values()]
        for family in families
        for size in sizes
    ]
    return table(["family", "n", *TESTS], rows)


def power(size: int, pairs: int) -> str:
    rows = []
    for family in ("normal", "log-normal"):
        for seed, (name, profile) in enumerate(
            (EFFECTS | {"none: 0.6": NULLS["constant"]}).items(), 10
        ):
            data = draws.draw(family, profile, size, pairs, seed)
            found = (*shares(data), *shares(data, method="spearman")[:2], *rivals(data))
            rows.append([name, family, *(f"{share:.2f}" for share in found)])
    ours = [*TESTS, "rewiring, Spearman", "change, Spearman"]
    return table(["correlation", "family", *ours, "liquid association", "thirds"], rows)


def rare_marker(size: int, marked: int, pairs: int, seed: int = 0) -> pd.DataFrame:
    """Return pairs at +0.3, but at -0.6 in the few observations that have the marker `s`."""
    edge = np.sort(draws.draw("normal", NULLS["independent"], size, 1, seed).s)[-marked - 1]
    data = draws.draw("normal", lambda q: np.where(q > ndtr(edge), -0.6, 0.3), size, pairs, seed)
    return data.assign(s=np.maximum(data.s - edge, 0))


def rare_markers(size: int, counts: list[int], pairs: int) -> str:
    rows = [
        [f"{count:,}", *(f"{share:.2f}" for share in shares(rare_marker(size, count, pairs)))]
        for count in counts
    ]
    return table([f"marked, of {size:,}", *TESTS], rows)


def methods(size: int, runs: int) -> str:
    choices = {name: {"method": name} for name in ("spearman", "partial", "shrinkage")}
    choices |= {"pearson, adjust": {"adjust": "batch"}, "pearson, detrend": {"detrend": True}}
    families = ("normal", "log-normal", "UMI counts, means 0.03 to 1")
    rows = [
        [name, family, *null_runs(family, size, runs, 16, **options).values()]
        for name, options in choices.items()
        for family in families
    ]
    return table(["method", "family", *TESTS], rows)


def sparse_genes(runs: int, folder: Path = DATA) -> dict[str, Tail]:
    """Sort the real genes that are detected in 2 to 10% of 1,000 cells by random numbers."""
    cells = mcax.read(folder / "kang2018/kang.h5ad").select_dtypes("number").iloc[:1000]
    rare = cells.loc[:, (cells > 0).mean().between(0.02, 0.1)]
    orders = (np.random.default_rng(seed).random(len(rare)) for seed in range(runs))
    found = [along_s(rare.assign(s=order)) for order in orders]
    return {test: tail(found, test) for test in TESTS}


def one_population(size: int, seed: int = 0, folder: Path = DATA) -> pd.DataFrame:
    """Score draws from one normal distribution, with the covariance of Guo's genes."""
    covariance = mcax.read(folder / REAL["Guo"]).select_dtypes("number").cov()
    values = np.random.default_rng(seed).multivariate_normal(
        0 * covariance.iloc[0], covariance, size
    )
    return scored(pd.DataFrame(values, columns=covariance.columns))


def shuffled(data: pd.DataFrame, seed: int = 0) -> pd.DataFrame:
    """Score a table under shuffled copies of each of its variables."""
    random = np.random.default_rng(seed)
    numbers = data.select_dtypes("number")
    return scored(data, sort={f"~{k}": random.permutation(v) for k, v in numbers.items()})


def real_tables(runs: int) -> str:
    tables = {name: mcax.read(DATA / path) for name, path in REAL.items()}
    found = {name: scored(data) for name, data in tables.items()}
    found |= {f"{name}, shuffled": shuffled(data) for name, data in tables.items()}
    found["one normal population like Guo's, 4,000"] = one_population(4000)
    rows = [
        [name, *(f"{s.attrs[key]:,}" for key in COUNTS), f"{s.reversal.sum():,}"]
        for name, s in found.items()
    ]
    sparse = table(["genes", *TESTS], [["Kang's sparse genes", *sparse_genes(runs).values()]])
    return f"{table(['table', *COUNTS, 'reversal'], rows)}\n\n{sparse}"


def sim102(folder: Path = DATA / "sim102") -> dict[str, float]:
    """Return how well q_change < 0.1 recovers dcanr's simulated knock-downs."""
    data = mcax.read(f"{folder}/sim102_expression.csv")
    coexpressed = pd.read_csv(f"{folder}/sim102_condcoex.csv", index_col=0)
    known = pd.read_csv(f"{folder}/sim102_triplets.csv")
    truth = {(s, frozenset(pair)) for s, *pair in known[["cond", "TF", "Target"]].to_numpy()}
    scores = pd.concat(
        scored(data, sort=sort, variables=column.index[column == 0])
        for sort, column in coexpressed.items()
    )
    hits = scores[false_discovery_control(scores.p_change) < 0.1]
    calls = {(s, frozenset(pair)) for s, *pair in hits[["sort", "x", "y"]].to_numpy()}
    right = len(calls & truth)
    return {
        "triples": len(scores),
        "precision": right / len(calls),
        "recall": right / len(truth),
        "F1": 2 * right / (len(calls) + len(truth)),
    }


def run(quick: bool) -> str:
    sizes, pairs, runs = ([80], 20, 2) if quick else ([80, 500, 3000], 2000, 100)
    families = [*nulls.SHAPES, *nulls.SORTINGS]
    parts = {
        "False flags": false_flags(families[:1] if quick else families, sizes, runs),
        "Trends": false_flags(list(nulls.TRENDS), sizes[-2:], runs),
        "Methods": methods(80 if quick else 500, runs),
        "Power": power(80 if quick else 500, pairs),
        "Rare markers": rare_markers(*((500, [30], 4) if quick else (50_000, [30, 60, 2000], 128))),
    }
    if DATA.is_dir() and not quick:
        found = sim102()
        figures = [f"{found['triples']:,}", *(f"{v:.3f}" for v in list(found.values())[1:])]
        parts |= {"Real tables": real_tables(runs), "sim102": table(list(found), [figures])}
    return sections(parts)
