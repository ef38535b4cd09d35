"""How often the scorer flags what is not there, and how often it finds what is."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri
from scipy.stats import false_discovery_control, rankdata

import mcax
from benchmarks import draws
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


def scored(data: pd.DataFrame, **options: object) -> pd.DataFrame:
    with warnings.catch_warnings(action="ignore", category=mcax.Notice):
        return mcax.score(mcax.correlate(data, **options), progress=False)


def shares(data: pd.DataFrame, **options: object) -> tuple[float, float]:
    """Return the shares of pairs with p_opposing and p_change below 0.05."""
    pairs, parts = draws.pairs_of(data), []
    for low in range(0, len(pairs), 32):  # Narrow tables waste no work on pairs across the draws.
        some = pairs[low : low + 32]
        narrow = data[["s", *(name for pair in some for name in pair)]]
        parts.append(scored(narrow, sort="s", pairs=some, **options))
    scores = pd.concat(parts)
    return (scores.p_opposing < 0.05).mean(), (scores.p_change < 0.05).mean()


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


def false_flags(sizes: list[int], pairs: int) -> str:
    rows = []
    for family in draws.FAMILIES:
        for size in sizes:
            data = {
                name: draws.draw(family, profile, size, pairs, seed)
                for seed, (name, profile) in enumerate(NULLS.items())
            }
            found = {name: shares(one) for name, one in data.items()}
            figures = [found["independent"][0], found["half"][0], found["independent"][1]]
            figures += [found["constant"][1], *rivals(data["constant"])]
            rows.append([family, f"{size:,}", *(f"{share:.3f}" for share in figures)])
    header = ["opposing: independent", "opposing: half", "change: independent", "change: constant"]
    return table(["family", "n", *header, "liquid association: constant", "thirds: constant"], rows)


def power(size: int, pairs: int) -> str:
    rows = []
    for family in ("normal", "log-normal"):
        for seed, (name, profile) in enumerate(EFFECTS.items(), 10):
            data = draws.draw(family, profile, size, pairs, seed)
            found = (*shares(data), shares(data, method="spearman")[1], *rivals(data))
            rows.append([name, family, *(f"{share:.2f}" for share in found)])
    ours = ["opposing", "change", "change, Spearman"]
    return table(["correlation", "family", *ours, "liquid association", "thirds"], rows)


def methods(size: int, tables: int) -> str:
    """Sort twelve variables, in six pairs of constant correlation, by four unrelated ones."""
    choices = {name: {"method": name} for name in ("pearson", "spearman", "partial", "shrinkage")}
    choices |= {"pearson, adjust": {"adjust": "batch"}, "pearson, detrend": {"detrend": True}}
    rows = []
    for name, options in choices.items():
        cells = []
        for family in ("normal", "log-normal", "t(3)", "79% zeros", "one wild row"):
            parts = []
            for seed in range(tables):
                data = draws.draw(family, NULLS["constant"], size, 6, seed).drop(columns="s")
                sorts = draws.noise(size, 4, seed)
                data = data.assign(**sorts, batch=(np.arange(size) % 10).astype(str))
                parts.append(scored(data, sort=list(sorts), variables=data.columns[:12], **options))
            low = pd.concat(parts)[["p_opposing", "p_change"]] < 0.05
            cells.append(" / ".join(f"{share:.3f}" for share in low.mean()))
        rows.append([name, *cells])
    return table(["method", "normal", "log-normal", "t(3)", "79% zeros", "one wild row"], rows)


def shuffled(data: pd.DataFrame, seed: int = 0) -> pd.DataFrame:
    """Score a table under shuffled copies of each of its variables."""
    random = np.random.default_rng(seed)
    numbers = data.select_dtypes("number")
    return scored(data, sort={f"~{k}": random.permutation(v) for k, v in numbers.items()})


def real_tables() -> str:
    rows = []
    for name, path in REAL.items():
        data = mcax.read(DATA / path)
        counts = [scores.attrs for scores in (scored(data), shuffled(data))]
        keys = ("triples", "opposing", "changing")
        rows.append([name, *(f"{attrs[key]:,}" for attrs in counts for key in keys)])
    header = ["triples", "opposing", "changing"]
    return table(["table", *header, *(f"shuffled: {name}" for name in header)], rows)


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
    sizes, pairs, tables = ([80], 20, 1) if quick else ([80, 500, 5000], 2000, 10)
    parts = {
        "False flags": false_flags(sizes, pairs),
        "Power": power(80 if quick else 500, pairs),
        "Methods": methods(80 if quick else 500, tables),
    }
    if DATA.is_dir() and not quick:
        found = sim102()
        figures = [f"{found['triples']:,}", *(f"{v:.2f}" for v in list(found.values())[1:])]
        parts |= {"Real tables": real_tables(), "sim102": table(list(found), [figures])}
    return sections(parts)
