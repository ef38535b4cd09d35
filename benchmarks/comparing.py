"""`compare`: false flags, power beside Fisher's test, and speed beside `np.corrcoef`."""

import warnings

import numpy as np
import pandas as pd
from scipy.stats import chi2

import mcax
from benchmarks import nulls
from benchmarks.calibration import Tail, tail
from benchmarks.measure import best_times, in_fresh_process, sections, table

SIZES = {
    "2 of 250": [250] * 2,
    "30 and 1,000": [30, 1000],
    "11 of 45": [45] * 11,
    "100 of 30": [30] * 100,
}
OWN_RATES = "counts, each group at its own level"
FAMILIES = (*nulls.SHAPES, OWN_RATES)


def compared(data: pd.DataFrame, **options: object) -> pd.DataFrame:
    with warnings.catch_warnings(action="ignore", category=mcax.Notice):
        return mcax.compare(data, "group", **options)


def summed_up(runs: list[pd.DataFrame]) -> Tail:
    return tail([run.dropna(subset="p").add_suffix("_all") for run in runs], "all")


def null_groups(family: str, sizes: list[int], seed: int, genes: int = 50) -> pd.DataFrame:
    """Return groups that share their correlations: none for an even seed, and else 0.6."""
    random = np.random.default_rng([seed, *sizes[:2], *family.encode()])
    group = np.repeat(np.arange(len(sizes)), sizes)
    z = nulls.latent(random, np.full(len(group), 0.6 * (seed % 2 and family != OWN_RATES)), genes)
    if family == OWN_RATES:
        values = nulls.counts(random, z, random.lognormal(-1.5, 1.5, (len(sizes), genes))[group])
    else:
        values = nulls.SHAPES[family](random, z)
    return pd.DataFrame(values).add_prefix("g").assign(group=group)


def drawn_pairs(r: np.ndarray, unit: np.ndarray, seed: int) -> tuple[pd.DataFrame, list]:
    """Return normal pairs with the (unit, pair) correlations `r`, and their names."""
    x, noise = np.random.default_rng(seed).normal(size=(2, len(unit), r.shape[1]))
    data = pd.DataFrame(np.hstack([x, r[unit] * x + np.sqrt(1 - r[unit] ** 2) * noise]))
    return data.add_prefix("g"), [(f"g{k}", f"g{k + r.shape[1]}") for k in range(r.shape[1])]


def powers(sizes: list[int], spread: float, pairs: int) -> tuple[float, float]:
    """Return the share of pairs with p < 0.05, by `compare` and by Fisher's test."""
    group = np.repeat(np.arange(len(sizes)), sizes)
    r = np.tile(0.2 + spread * (-1.0) ** np.arange(len(sizes))[:, None], pairs)
    data, names = drawn_pairs(r, group, seed=1)
    found = compared(data.assign(group=group), pairs=names)
    z, weight = np.arctanh(found.filter(regex="^r_").to_numpy()), np.array(sizes) - 3
    q = (weight * (z - np.average(z, axis=1, weights=weight)[:, None]) ** 2).sum(axis=1)
    return (found.p < 0.05).mean(), (chi2.sf(q, len(sizes) - 1) < 0.05).mean()


def replicated(
    paired: bool, seed: int, pairs: int, difference: float = 0
) -> tuple[pd.DataFrame, list]:
    """Return 2 x 5 samples of 50 to 300 cells. Donors (SD 0.3) and samples (0.1) differ in r."""
    random = np.random.default_rng(seed)
    donor, group = np.arange(10) % (5 if paired else 10), np.arange(10) // 5
    z = random.normal(0, 0.3, (10, pairs))[donor] + random.normal(0, 0.1, (10, pairs))
    unit = np.repeat(np.arange(10), random.integers(50, 300, 10))
    data, names = drawn_pairs(np.tanh(z + difference * group[:, None]), unit, seed + 1000)
    return data.assign(group=group[unit], donor=donor[unit]), names


def with_replicates(runs: int, pairs: int) -> str:
    rows = []
    for design, paired in (("nested", False), ("paired", True)):
        null = [replicated(paired, seed, pairs) for seed in range(runs)]
        tails = [
            summed_up([compared(data, pairs=names, replicates=unit) for data, names in null])
            for unit in (None, "donor")
        ]
        data, names = replicated(paired, 0, 4 * pairs, difference=0.4)
        found = compared(data, pairs=names, replicates="donor")
        rows.append([design, *tails, f"{(found.p < 0.05).mean():.2f}"])
    return table(["design", "cells as units", "replicates", "power with replicates"], rows)


def mixed(share: float, seed: int, pairs: int, difference: float = 0) -> tuple[pd.DataFrame, list]:
    """Return two groups of 500, in which one kind of cell has a `share`, and 1 - `share`.

    That kind has higher means, and correlations of 0.6 where the other has -0.3.
    """
    group, place = np.divmod(np.arange(1000), 500)
    kind = (place < 500 * np.where(group, 1 - share, share)).astype(int)
    r = np.array([-0.3, 0.6, -0.3 + difference, 0.6 + difference])
    data, names = drawn_pairs(np.tile(r[:, None], pairs), 2 * group + kind, seed)
    return data.add(2 * kind, axis=0).assign(group=group, kind=kind), names


def within_kinds(runs: int, pairs: int) -> str:
    rows = []
    for share in (0.5, 0.7, 0.9):
        null = [mixed(share, seed, pairs) for seed in range(runs)]
        tails = [
            summed_up([compared(data, pairs=names, **option) for data, names in null])
            for option in ({"adjust": "kind"}, {"within": "kind"})
        ]
        data, names = mixed(share, 0, 4 * pairs, difference=0.2)
        power = (compared(data, pairs=names, within="kind").p < 0.05).mean()
        rows.append([f"{share:.0%} and {1 - share:.0%}", *tails, f"{power:.2f}"])
    return table(["one type's share of the groups", "adjust", "within", "power within"], rows)


def counts_table(cells: int, genes: int, groups: int) -> pd.DataFrame:
    values = np.log1p(np.random.default_rng(0).poisson(np.geomspace(0.1, 5, genes), (cells, genes)))
    return pd.DataFrame(values, copy=False).add_prefix("g").assign(group=np.arange(cells) % groups)


def speed(cells: int, genes: int, groups: int, repeat: int) -> list[str]:
    data = counts_table(cells, genes, groups)
    parts = [part.drop(columns="group").to_numpy() for _, part in data.groupby("group")]

    def plain() -> None:
        for part in parts:
            with np.errstate(all="ignore"):
                np.corrcoef(part, rowvar=False)

    ours, theirs = best_times(lambda: compared(data), plain, repeat=repeat)
    _, peak = in_fresh_process(
        f"from benchmarks.comparing import *; compared(counts_table({cells}, {genes}, {groups}))"
    )
    return [f"{groups}", f"{ours:.1f} s", f"{ours / theirs:.1f}", f"{peak / 1000:.2f} GB"]


def run(quick: bool) -> str:
    runs, pairs, shape = (2, 4, (60, 8)) if quick else (100, 250, (10_000, 2000))
    false_flags = [
        [
            family,
            *(
                summed_up(
                    [
                        compared(null_groups(family, sizes, seed, 4 if quick else 50))
                        for seed in range(runs)
                    ]
                )
                for sizes in SIZES.values()
            ),
        ]
        for family in (FAMILIES[:1] if quick else FAMILIES)
    ]
    found = [
        [name, *(f"{share:.2f}" for share in powers(sizes, spread, 8 * pairs))]
        for (name, sizes), spread in zip(SIZES.items(), (0.12, 0.26, 0.18, 0.115), strict=True)
    ]
    times = [
        speed(*shape, groups, 1 if quick else 3) for groups in ([2] if quick else [2, 10, 100])
    ]
    return sections({
        "False flags": table(["family", *SIZES], false_flags),
        "Power": table(["groups", "compare", "Fisher's test"], found),
        "Replicates": with_replicates(runs, pairs),
        "Cell types": within_kinds(runs, pairs),
        "Speed": table(["groups", "time", "over np.corrcoef's", "peak memory"], times),
    })  # fmt: skip
