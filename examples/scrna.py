"""scRNA-seq: what the clusters explain, what remains inside them, and what a treatment changes.

    python examples/scrna.py [COUNTS.h5ad] [--type NAME] [--condition NAME] [--donor NAME]

The default columns are those of the PBMCs of Kang et al. 2018. Without a file, it runs on simulated
cells.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

import mcax
from mcax import preparation

SHOWN = ["sort", "x", "y", "q_rewiring", "r_inside", "r_outside"]


def simulated() -> pd.DataFrame:
    """Return two cell types' counts. Stimulation ties ISG15 to IFIT1; JUN ties FOS to EGR1."""
    random, size = np.random.default_rng(0), 3200
    labels = pd.DataFrame({
        "cluster_id": random.choice(["T cells", "Monocytes"], size),
        "group_id": random.choice(["ctrl", "stim"], size),
        "donor": random.choice(["d1", "d2", "d3", "d4"], size),
    })  # fmt: skip
    genes = ["ISG15", "IFIT1", "JUN", "FOS", "EGR1", "LYZ", "CD14", "S100A8", "S100A9", "TYROBP"]
    level = pd.DataFrame(random.normal(size=(size, len(genes))), columns=genes)
    for x, y, r in [
        ("ISG15", "IFIT1", 0.8 * (labels.group_id == "stim")),
        ("FOS", "EGR1", 0.5 * (level.JUN > 0)),
        *(("LYZ", y, 0.8 * (labels.cluster_id == "Monocytes")) for y in genes[6:]),
    ]:
        level[y] = r * level[x] + np.sqrt(1 - r * r) * level[y]
    level.loc[labels.cluster_id == "T cells", genes[5:]] -= 5
    rates = (10 * np.exp(0.7 * level)).join(
        pd.DataFrame(50, level.index, range(40)).add_prefix("RP")
    )
    counts = random.poisson(rates * random.lognormal(0, 0.4, (size, 1)))
    return pd.DataFrame(counts, columns=rates.columns).join(labels)


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", nargs="?", help="raw counts, with the three label columns")
    parser.add_argument("--type", default="cluster_id", help="the column of cell types")
    parser.add_argument("--condition", default="group_id", help="the column of treatments")
    parser.add_argument("--donor", default="donor", help="the column of donors")
    parser.add_argument("--genes", type=int, help="how many of the most variable (50)")
    parser.add_argument("--output", type=Path, default="scrna")
    args = parser.parse_args(arguments)
    args.output.mkdir(exist_ok=True)

    cells = mcax.read(args.file or simulated(), assay="umi", without="most_variable")
    cells = preparation.most_variable(cells, count=args.genes or (50 if args.file else 10))

    print("1. What the clusters explain")
    pooled = mcax.score(mcax.correlate(cells, method="counts"), rank_by="rewiring")
    by_type = mcax.compare(cells, args.type, method="counts")
    print(f"Among all cells, {pooled.rewired.sum():,} of {len(pooled):,} triples are rewired.")
    print(f"{(by_type.q <= 0.05).sum():,} of {len(by_type):,} pairs differ between cell types.")

    print("\n2. What remains inside them")
    groups = [args.type, args.condition, args.donor]
    result = mcax.correlate(cells, within=groups, method="counts")
    inside = mcax.save_archive(
        result, args.output / "within.zarr", rank_by="rewiring", overwrite=True
    )
    print(f"Within each type, treatment and donor, {inside.rewired.sum():,} are rewired.")
    print(inside[[*SHOWN, "groups_agreeing"]].head(5).to_string(index=False, float_format="%.2g"))
    best = inside.iloc[0]
    mcax.plot(result, best["sort"], best.x, best.y).savefig(args.output / "within.png")

    print("\n3. What the treatment changes, in each cell type")
    enough = (cells.groupby(args.condition)[args.donor].nunique() >= 3).all()
    if not enough:
        print("With under three donors, this holds for these samples only.")
    unit = {"replicates" if enough else "adjust": args.donor}
    found = {
        name: mcax.compare(some, args.condition, method="counts", **unit)
        for name, some in cells.groupby(args.type)
    }
    for name, pairs in found.items():
        best = pairs.iloc[0]
        r = ", ".join(f"{best[f'r_{group}']:+.2f} in {group}" for group in pairs.attrs["groups"])
        print(f"{name}: {(pairs.q <= 0.05).sum()} pairs. First are {best.x} and {best.y}: {r}.")
    pd.concat(found, names=[args.type]).droplevel(1).to_csv(args.output / "treatment.csv")


if __name__ == "__main__":
    main()
