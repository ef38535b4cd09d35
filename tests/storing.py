"""One matrix of counts in every form that mcax reads, and limits under which it counts as large."""

import warnings
from contextlib import contextmanager

import anndata
import dask.array
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from mcax.archive import large_inputs
from mcax.comparison import units
from mcax.correlation import study
from mcax.io.tables import stores, table
from mcax.preparation import evidence


@contextmanager
def as_if_large(block=200):
    """Let a few thousand values be read, written and scored in many parts, as an atlas is."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(table, "SMALL", 10)
        patch.setattr(evidence, "_ROWS", 20)
        patch.setattr(stores, "BLOCK_VALUES", block)
        patch.setattr(large_inputs, "_TILE_VALUES", block // 2)
        patch.setattr(units, "_HELD_WHOLE", 10)
        patch.setattr(units, "_MOST_PAIRS", 9)
        for name in ("_SCATTERED_VALUES", "_SQUARE_VALUES", "_LEAST_VARIABLES"):
            patch.setattr(study, name, 4)
        yield


def cells(size=150, genes=7, seed=0, gaps=0.0):
    """Dense counts, half of them zero. g1 follows g0 early in `t`, and opposes it later."""
    random = np.random.default_rng(seed)
    t, levels = random.random(size), random.normal(size=(size, genes))
    levels[:, 1] = np.where(t < 0.5, 1, -1) * levels[:, 0]
    counts = random.poisson(np.exp(levels + random.normal(0, 0.3, (size, 1)) - 0.3)).astype("f4")
    counts[random.random(counts.shape) < gaps] = np.nan
    obs = pd.DataFrame({"t": t, "late": np.where(t < 0.5, "no", "yes")})
    obs = obs.assign(donor=random.choice(list("abc"), size)).rename(index="c{}".format)
    obs = obs.astype({"late": "category", "donor": "category"})
    return anndata.AnnData(counts, obs, pd.DataFrame(index=[f"g{k}" for k in range(genes)]))


def _holding(adata, values):
    return anndata.AnnData(values, adata.obs.copy(), adata.var.copy())


def _written(adata, path, layout=np.asarray, **options):
    with warnings.catch_warnings(action="ignore"):  # Of zarr formats and defaults to come.
        held = _holding(adata, layout(adata.X))
        (held.write_zarr if path.suffix == ".zarr" else held.write_h5ad)(path, **options)
    return path


def _in_chunks(adata, layout, chunks):
    return _holding(adata, dask.array.from_array(layout(adata.X), chunks, asarray=False))


def _lazily(path):
    with warnings.catch_warnings(action="ignore"):
        return anndata.experimental.read_lazy(path)


CSR, CSC = sparse.csr_matrix, sparse.csc_matrix
FORMS = {
    "csr": lambda adata, _: _holding(adata, CSR(adata.X)),
    "csc": lambda adata, _: _holding(adata, CSC(adata.X)),
    "h5ad, dense": lambda adata, folder: _written(adata, folder / "a.h5ad"),
    "h5ad, csr": lambda adata, folder: _written(adata, folder / "a.h5ad", CSR),
    "h5ad, csc": lambda adata, folder: _written(adata, folder / "a.h5ad", CSC),
    "h5ad, gzip": lambda adata, folder: _written(adata, folder / "a.h5ad", CSR, compression="gzip"),
    "zarr, dense": lambda adata, folder: _written(adata, folder / "a.zarr"),
    "zarr, csr": lambda adata, folder: _written(adata, folder / "a.zarr", CSR),
    "backed, dense": lambda adata, folder: anndata.read_h5ad(
        _written(adata, folder / "a.h5ad"), "r"
    ),
    "backed, csr": lambda adata, folder: anndata.read_h5ad(
        _written(adata, folder / "a.h5ad", CSR), "r"
    ),
    "backed, csc": lambda adata, folder: anndata.read_h5ad(
        _written(adata, folder / "a.h5ad", CSC), "r"
    ),
    "dask, dense": lambda adata, _: _in_chunks(adata, np.asarray, (60, 4)),
    "dask, csr": lambda adata, _: _in_chunks(adata, CSR, (60, -1)),
    "read_lazy, csr": lambda adata, folder: _lazily(_written(adata, folder / "a.h5ad", CSR)),
    "read_lazy, csc": lambda adata, folder: _lazily(_written(adata, folder / "a.h5ad", CSC)),
}
"""Each makes another form of a dense AnnData, given a folder."""
