"""How often donors alone make a flag, with `adjust` and with `within`; and what depth does."""

import warnings

import numpy as np
import pandas as pd

import mcax
from benchmarks import nulls
from benchmarks.calibration import TESTS, scored, tail
from benchmarks.measure import sections, table

KINDS = ("normal", "unequal sizes", "sparse sorting variable", "own trends", "UMI counts")


def donors(kind: str, seed: int, pairs: int = 16, size: int = 300, step: float = 0) -> pd.DataFrame:
    """Return 8 donors, each with its own r of every pair (SD 0.3) and its own mean of everything.

    In every donor, r is `step` higher in the upper half of the sorting variable `s`.
    """
    random = np.random.default_rng([seed, *kind.encode()])
    sizes = np.geomspace(size / 10, size * 3, 8).astype(int) if kind == "unequal sizes" else size
    donor = np.repeat(np.arange(8), sizes)
    own, x, noise = (random.normal(size=(len(donor), width)) for width in (1, pairs, pairs))
    r = random.normal(0, 0.3, (8, pairs)).clip(-0.8, 0.8)[donor] + step * ((own > 0) - 0.5)
    z = np.hstack([x, r * x + np.sqrt(1 - r * r) * noise])
    s, means = own[:, 0] + random.normal(size=8)[donor], random.normal(size=(8, 2 * pairs))[donor]
    if kind == "own trends":
        z += own * random.normal(size=(8, 2 * pairs))[donor]
    values = (
        np.log1p(nulls.counts(random, z, np.exp(means - 1))) if kind == "UMI counts" else z + means
    )
    s = np.maximum(s - 0.5, 0) if kind in ("sparse sorting variable", "UMI counts") else s
    names = [f"{side}{k}" for side in "xy" for k in range(pairs)]
    return pd.DataFrame(values, columns=names).assign(s=s, donor=[f"d{k}" for k in donor])


def along_s(data: pd.DataFrame, **options: object) -> pd.DataFrame:
    pairs = [(x, f"y{x[1:]}") for x in data.columns if x.startswith("x")]
    return scored(data, sort="s", pairs=pairs, variables=data.columns[:-2], **options)


def false_flags(runs: int, pairs: int) -> str:
    choices = {
        "adjust": {"adjust": "donor"},
        "within": {"within": "donor"},
        "within, Spearman": {"within": "donor", "method": "spearman"},
    }
    rows = []
    for kind in KINDS:
        tables = [donors(kind, seed, pairs) for seed in range(runs)]
        for name, options in choices.items():
            found = [along_s(data, **options) for data in tables]
            rows.append([kind, name, *(tail(found, test) for test in TESTS)])
    return table(["donors", "option", *TESTS], rows)


def power(runs: int, pairs: int) -> str:
    rows = []
    for kind in KINDS[:4]:
        found = pd.concat(
            along_s(donors(kind, seed, pairs, step=0.2), within="donor") for seed in range(runs)
        )
        shares = [(found[f"p_{test}"] < 0.05).mean() for test in TESTS[:2]]
        rows.append([kind, *(f"{v:.2f}" for v in (*shares, found.groups_agreeing.mean()))])
    return table(["donors", *TESTS[:2], "mean groups_agreeing"], rows)


def two_depths(size: int, genes: int, seed: int = 0) -> pd.DataFrame:
    """Return counts of independent genes, in two batches whose depths are five-fold apart."""
    random = np.random.default_rng(seed)
    depth = np.where(np.arange(size) % 2, 5, 1) * random.lognormal(0, 0.2, size)
    rates = random.gamma(4, 1 / 4, (size, genes)) * np.geomspace(0.2, 2, genes)
    return pd.DataFrame(random.poisson(rates * depth[:, None])).add_prefix("g")


def robust_share(counts: pd.DataFrame, **options: object) -> float:
    """Return the share of triples that are `robust`, among 20 of the genes."""
    steps = mcax.preparation
    prepared = steps.log1p(steps.library_size(steps.log_depth(counts)))
    genes = counts.columns[:: len(counts.columns) // 20]
    return (scored(prepared, variables=genes, **options).pattern == "robust").mean()


def run(quick: bool) -> str:
    runs, pairs = (1, 2) if quick else (100, 100)
    with warnings.catch_warnings(action="ignore", category=mcax.Notice):
        counts = two_depths(*((100, 20) if quick else (4000, 1000)))
        shares = (robust_share(counts, adjust=name) for name in (None, "log_depth"))
        depth = table(["library size and log1p", "and log depth"], [map("{:.1%}".format, shares)])
    parts = {"Donors": false_flags(runs, pairs), "Power within donors": power(-(-runs // 5), pairs)}
    return sections(parts | {"Depth": depth})
