"""`explain`: which false and planted flags stand, which confounder is named, and its time."""

import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import mcax
from benchmarks import artefacts
from benchmarks.measure import DATA, sections, table

_FIRST_SEED = 1000  # The checks' thresholds were chosen on seeds below this.
_FLIP = 0.5  # A planted pair's r goes from minus this to plus this.
_FILES = (
    "guo2010/mmc4.xls",
    "stumpf2017/*.txt",
    "moignard2015/nbt.3154-S3-raw.csv",
    "kang2018/kang.h5ad",
    "citeseq/pbmc10k_proteins.csv",
    "citeseq/pbmc10k_labelled.csv",
    "flow/68983.fcs",
    "flow/spectre_clustered.csv",
    "fcs/130515_C2_stim_CD19-.fcs",
    "bcrxl/bcrxl.csv",
)


def verdicts(cells: pd.DataFrame, sort: list[str], **options: object) -> pd.DataFrame:
    """Return the verdicts on all rewired triples of a simulated table."""
    genes = [name for name in cells if name.startswith("g")]
    result = mcax.correlate(cells, sort=sort, variables=genes, resolution=2, **options)
    return mcax.explain(result, mcax.score(result, progress=False))


def of_planted(judged: pd.DataFrame) -> pd.DataFrame:
    return judged[pd.MultiIndex.from_frame(judged[["sort", "x", "y"]]).isin(artefacts.PLANTED)]


def families(quick: bool) -> str:
    size, seeds = (400, [0]) if quick else (3000, range(_FIRST_SEED, _FIRST_SEED + 20))
    rows, triples = [], len(artefacts.SORTS) * (artefacts.GENES - 1) * (artefacts.GENES - 2) / 2
    for family, confounder in list(artefacts.FAMILIES.items())[:: 4 if quick else 1]:
        null = [artefacts.case(family, seed, size).table for seed in seeds]
        causes = pd.concat([verdicts(cells, artefacts.SORTS).explained_by for cells in null])
        flips = (artefacts.case(family, seed, size, _FLIP).table for seed in seeds)
        planted = pd.concat([of_planted(verdicts(cells, ["g0"])).stands for cells in flips])
        named = causes[~causes.isin(["", "weak"])]
        shares = [(causes == "").mean(), (causes == "weak").mean(), (named == confounder).mean()]
        rows.append([
            family,
            f"{len(causes) / triples / len(seeds):.0%}",
            f"{shares[0]:.1%}",
            *(f"{share:.0%}" for share in shares[1:]),
            f"{len(planted) / len(seeds) / len(artefacts.PLANTED):.0%}",
            f"{planted.mean():.0%}",
        ])  # fmt: skip
    false = ["null triples flagged", "of those: stand", "weak", "rest: right confounder"]
    return table(["family", *false, "planted flagged", "of those: stand"], rows)


def real_files() -> str:
    rows = []
    for pattern in _FILES:
        if not (paths := sorted(DATA.glob(pattern))):
            continue
        cells = mcax.read(paths, assay="auto")
        method = "counts" if cells.attrs["mcax"]["assay"]["name"] == "umi" else "pearson"
        start = time.perf_counter()
        result = mcax.correlate(cells, method=method)
        scores = mcax.score(result, progress=False)
        middle = time.perf_counter()
        judged = mcax.explain(result, scores)
        seconds = f"{middle - start:.1f}", f"{time.perf_counter() - middle:.1f}"
        causes = judged.explained_by[~judged.stands].value_counts().head(2)
        rows.append([
            Path(pattern).parent.name if "*" in pattern else Path(pattern).name,
            f"{scores.attrs['rewired']:,}",
            f"{np.sum(judged.stands):,}",
            ", ".join(f"{name} {count}" for name, count in causes.items()),
            *seconds,
        ])  # fmt: skip
    header = ["file", "rewired", "stand", "most often explained by", "seconds to score"]
    return table([*header, "to explain"], rows)


def run(quick: bool) -> str:
    with warnings.catch_warnings(action="ignore", category=mcax.Notice):
        parts = {"Simulations": families(quick)}
        return sections(parts if quick else parts | {"Real files": real_files()})
