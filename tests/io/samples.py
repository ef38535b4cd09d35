"""Small files of each kind, made from scratch."""

import warnings

import numpy as np
import pandas as pd

from mcax.errors import Notice
from mcax.io import read


def read_quietly(source, **options):
    with warnings.catch_warnings(action="ignore", category=Notice):
        return read(source, **options)


def clean_table(rows=24):
    values = np.random.default_rng(0).normal([0, 40, 3000, 0], [1, 9, 900, 2], size=(rows, 4))
    values[3, 1] = np.nan
    index = pd.Index([f"e{row // 8}-{row % 8}" for row in range(rows)], name="cell")
    return pd.DataFrame(values.round(4), index, ["Nanog", "Sox2", "p44/42", "µ"])


BIOMARK_TITLES = "Chip Run Info,run.bml,1,3.3 (1x),GE,ROX,FAM-MGB\nExport Type,Results\n\n"
SAMPLES, ASSAYS = ["A1", "A2", "A1"], ["Actb", "Sox2", "Actb"]
CTS = [["10.5", "999", "11"], ["12.25", "30.5", "13"], ["14", "20", "15"]]
CALLS = [["Pass", "Fail", "Pass"], ["Pass", "Fail", "Pass"], ["Pass", "Flag", "Pass"]]
BIOMARK_VALUES = [[10.5, np.nan, 11], [12.25, np.nan, 13], [14, 20, 15]]


def biomark_table():
    lines = [
        "Experiment Information,Experiment Information,Experiment Information,FAM,FAM,FAM",
        "Chamber,Sample,FAM,Ct,Ct,Ct",
        "ID,Name,Name,Value,Call,Threshold",
    ] + [
        f"S{9 - s:02}-A{a + 1:02},{SAMPLES[s]},{ASSAYS[a]},{CTS[s][a]},{CALLS[s][a]},0.01"
        for s in range(3)
        for a in range(3)
    ]
    return BIOMARK_TITLES + "\n".join(lines) + "\n"


def biomark_heat_map():
    def block(title, cells):
        body = [f"{6 * s + 1},{SAMPLES[s]},{','.join(cells[s])}" for s in range(3)]
        return "\n".join([title, ",,1,2,3", ",," + ",".join(ASSAYS), *body]) + "\n"

    return BIOMARK_TITLES + block("FAM-MGB Ct", CTS) + "\n" + block("Quality Results", CALLS)


def read_noting(source, **options):
    """Return the table, and all that was said while reading it."""
    with warnings.catch_warnings(record=True, action="always", category=Notice) as notices:
        return read(source, **options), " ".join(str(notice.message) for notice in notices)


def fcs_bytes(data, channels, *, events, slack=0, header=None, version="3.0", **keywords):
    """An FCS file whose events begin at 2048, which its `header` or `keywords` may deny.

    `channels` holds each one's keywords, by the letter that ends them. None leaves one out.
    """
    end = 2047 + len(data) + slack
    text = {"MODE": "L", "DATATYPE": "F", "BYTEORD": "1,2,3,4", "NEXTDATA": 0}
    text |= {"TOT": events, "PAR": len(channels), "BEGINDATA": 2048, "ENDDATA": end} | keywords
    for number, channel in enumerate(channels, start=1):
        with_defaults = {"B": 32, "E": "0,0", "R": 1024} | channel
        text |= {f"P{number}{letter}": value for letter, value in with_defaults.items()}
    pairs = (f"${key}|{value}|" for key, value in text.items() if value is not None)
    segment = ("|" + "".join(pairs)).encode()
    offsets = (64, 63 + len(segment), *(header or (2048, end)), 0, 0)
    start = (f"FCS{version}    " + "".join(f"{offset:>8}" for offset in offsets)).ljust(64).encode()
    return (start + segment).ljust(2048) + data


def counts_anndata():
    import anndata
    from scipy import sparse

    rng = np.random.default_rng(1)
    counts = rng.poisson(np.linspace(0.2, 4, 12), size=(30, 12)).astype(np.float32)
    obs = pd.DataFrame(
        {"pseudotime": rng.random(30), "leiden": pd.Categorical(rng.integers(0, 2, 30))},
        index=pd.Index([f"cell{i}" for i in range(30)], dtype=object),
    )
    var = pd.DataFrame(index=pd.Index([f"gene{i}" for i in range(12)], dtype=object))
    adata = anndata.AnnData(sparse.csr_matrix(counts), obs, var, layers={"double": 2 * counts})
    adata.raw = anndata.AnnData(sparse.csc_matrix(3 * counts), obs, var)
    return adata, counts


def write_10x(folder, shape, entries, prefix=""):
    """A 10x folder of (cells, genes) whose counts are the (cell, gene, count) `entries`."""
    cells, genes = shape
    folder.mkdir(exist_ok=True, parents=True)
    lines = [f"{gene + 1} {cell + 1} {count}\n" for cell, gene, count in entries]
    banner = f"%%MatrixMarket matrix coordinate integer general\n{genes} {cells} {len(lines)}\n"
    (folder / f"{prefix}matrix.mtx").write_text(banner + "".join(lines))
    (folder / f"{prefix}genes.tsv").write_text("".join(f"E{g}\tgene{g}\n" for g in range(genes)))
    (folder / f"{prefix}barcodes.tsv").write_text("".join(f"bc{c}\n" for c in range(cells)))
    return folder
