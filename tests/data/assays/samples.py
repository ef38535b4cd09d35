"""Small raw tables of each assay. The first `POOR` observations of each are poor."""

import numpy as np
import pandas as pd

from tests.io.samples import fcs_bytes

POOR = 4
MARKERS = ["CD3", "CD4", "CD8", "CD19"]
DETECTORS = ["FITC-A", "PE-A", "APC-A", "BV421-A"]
SHARES = np.array([[1, 0.3, 0, 0], [0.02, 1, 0.2, 0], [0, 0, 1, 0], [0, 0.1, 0, 1]])
NOISE = np.array([30, 100, 400, 60])


def dyes(size=2000, seed=0):
    """Independent markers, each bright in a third of the events, with noise around zero."""
    random = np.random.default_rng(seed)
    bright = (random.random((size, 4)) < 1 / 3) * random.lognormal(9, 0.4, (size, 4))
    return bright + random.normal(0, NOISE, (size, 4))


def flow_file(path, values=None, shares=SHARES, detectors=DETECTORS):
    if values is None:
        values = dyes() @ SHARES
        values[:POOR, 1] = 262143
    channels = [{"N": name, "S": stain} for name, stain in zip(detectors, MARKERS, strict=True)]
    events = np.column_stack([values, np.linspace(4e4, 9e4, len(values))]).astype("<f4")
    words = ["4", *DETECTORS, *map(str, np.ravel(shares))]
    spillover = None if shares is None else ",".join(words)
    channels.append({"N": "FSC-A"})
    path.write_bytes(fcs_bytes(events.tobytes(), channels, events=len(events), SPILLOVER=spillover))
    return path


def cts(size=60):
    random = np.random.default_rng(0)
    values = random.uniform(12, 25.5, (size, 30)).round(2)
    values[random.random(values.shape) < 0.25] = 999
    values[:POOR, 3:] = 999
    names = ["Actb", *(f"Klf{k}" for k in range(1, 30))]
    return pd.DataFrame(values, [f"{2 ** (k % 3)}C {k}" for k in range(size)], names)


def ions(size=300):
    random = np.random.default_rng(0)
    counts = random.poisson((random.random((size, 4)) < 0.2) * random.lognormal(4, 1, (size, 4)))
    counts[POOR:, 0] += 2
    counts[:POOR] = 0
    return pd.DataFrame(counts - random.random(counts.shape), columns=MARKERS)


def umis(size=200, genes=80):
    random = np.random.default_rng(0)
    depth = random.lognormal(0, 0.3, (size, 1))
    depth[:POOR] = 0.005
    counts = random.poisson(depth * random.lognormal(0, 1.5, genes))
    return pd.DataFrame(counts, columns=["ACTB", *(f"gene{k}" for k in range(1, genes))])


def antibodies(size=300):
    random = np.random.default_rng(0)
    counts = random.poisson(np.where(random.random((size, 4)) < 0.2, 900, 12))
    counts[:POOR] = [0, 0, 1, 0]
    return pd.DataFrame(counts, columns=MARKERS)


def stains(size=300):
    random = np.random.default_rng(0)
    values = random.lognormal(6, 1, (size, 8))
    values[:POOR] = 0
    return pd.DataFrame(values, columns=[*MARKERS, "DAPI", "Area", "X_centroid", "Y_centroid"])


TABLES = {"qpcr": cts, "cytof": ions, "umi": umis, "adt": antibodies, "imaging": stains}


def raw_file(assay, folder):
    if assay == "flow":
        return flow_file(folder / "tube.fcs")
    path = folder / f"{assay}.csv"
    TABLES[assay]().to_csv(path, index=assay == "qpcr")
    return path
