"""Small simulated files, under the names that the manual's commands use."""

import anndata
import h5py
import numpy as np
import pandas as pd
from scipy import sparse

import mcax
from tests.data.assays import samples
from tests.io.samples import fcs_bytes

GENES = ["Gata1", "Spi1", "Klf1", "Fli1", "Actb", "Gapdh", *(f"Hox{k}" for k in range(6))]


def write_10x(path, names, kind):
    """Write Cell Ranger's matrix of some features of one kind, and genes. Return the former."""
    counts = np.random.default_rng(0).poisson(20, (120, len(names) + len(GENES)))
    matrix, kinds = (
        sparse.csr_matrix(counts),
        [kind] * len(names) + ["Gene Expression"] * len(GENES),
    )
    with h5py.File(path, "w") as file:
        for name in ("data", "indices", "indptr"):
            file[f"matrix/{name}"] = getattr(matrix, name)
        file["matrix/shape"] = counts.T.shape
        file["matrix/barcodes"] = np.array([f"cell{row}" for row in range(len(counts))], "S")
        file["matrix/features/feature_type"] = np.array(kinds, "S")
        for name in ("id", "name"):
            file[f"matrix/features/{name}"] = np.array([*names, *GENES], "S")
    return counts[:, : len(names)]


def write_tube(path, seed):
    values = samples.dyes(600, seed) @ samples.SHARES
    events = np.column_stack([values, np.linspace(0, 2500, len(values))]).astype("<f4")
    channels = [{"N": n, "S": s} for n, s in zip(samples.DETECTORS, samples.MARKERS, strict=True)]
    spillover = ",".join(["4", *samples.DETECTORS, *map(str, samples.SHARES.ravel())])
    channels.append({"N": "Viability"})
    path.write_bytes(fcs_bytes(events.tobytes(), channels, events=len(events), SPILLOVER=spillover))


def write(folder):
    random, cells = np.random.default_rng(0), mcax.simulate(size=200)
    cells.to_csv(folder / "cells.csv", index=False)
    for day in (0, 2, 4):
        mcax.simulate(size=50, seed=day).to_csv(folder / f"day{day}.txt", sep="\t", index=False)
    stages = random.choice(["zygote", "morula", "blastocyst"], len(cells))
    cells.assign(stage=stages).to_csv(folder / "embryos.csv", index=False)

    plate = samples.cts().rename(columns={"Klf1": "Gapdh"}).iloc[:, :10]
    plate.to_csv(folder / "plate.csv")
    for name in ("plate1.xlsx", "embryos.xlsx"):
        plate.to_excel(folder / name)
    samples.stains().to_csv(folder / "tissue.csv", index=False)
    for name, size in (("control", 300), ("treated", 200)):
        samples.ions(size).to_csv(folder / f"{name}.csv", index=False)

    tubes = [f"{name}.fcs" for name in ("control", "treated", "tube", "a", "b", "c")]
    for seed, name in enumerate(tubes):
        write_tube(folder / name, seed)
    sheet = {"file": tubes, "treatment": ["none", "drug"] * 3, "donor": list("aabbcc")}
    pd.DataFrame(sheet).to_csv(folder / "samples.csv", index=False)

    obs = pd.DataFrame({"pseudotime": random.random(600)}).rename(index=str)
    for name, labels in {"cell_type": "BT", "donor": "abc", "condition": "uv"}.items():
        obs[name] = pd.Categorical(random.choice(list(labels), len(obs)))
    counts = random.poisson(random.lognormal(1, 0.8, (len(obs), len(GENES))))
    var = pd.DataFrame(index=GENES)
    anndata.AnnData(sparse.csr_matrix(counts), obs, var).write_h5ad(folder / "cells.h5ad")
    (folder / "pairs.csv").write_text("x,y\nGata1,Spi1\nKlf1,Fli1\n")
    write_10x(folder / "cite.h5", [f"CD{k}_TotalSeqB" for k in (3, 4, 8)], "Antibody Capture")
    write_10x(folder / "multiome.h5", [f"chr1:{k}00-{k}50" for k in range(1, 7)], "Peaks")
