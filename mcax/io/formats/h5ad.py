"""Read AnnData: objects in memory, and h5ad files."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from mcax.io.content import Content, Format
from mcax.io.embeddings import obsm_columns
from mcax.io.formats import hdf5
from mcax.io.formats.cells_by_genes import check_choice, to_matrix
from mcax.io.matrix import Matrix
from mcax.io.source import Source


def is_anndata(candidate: object) -> bool:
    """Tell an AnnData object without importing anndata, which takes seconds."""
    return all(hasattr(candidate, name) for name in ("obs", "var_names", "layers"))


def read_anndata(adata: Any, source: Source) -> Matrix:
    """Return the matrix of an AnnData object that the options choose."""
    layers = [name for name in adata.layers if name is not None]
    check_choice(layers, adata.raw is not None, adata.X is not None, source)
    holder = adata.raw if source.options.raw else adata
    values = holder.X if source.options.layer is None else adata.layers[source.options.layer]
    if hasattr(values, "to_memory"):  # Sparse, and backed by a file.
        values = values.to_memory()
    cells = _beside(adata.obs, obsm_columns(list(adata.obsm), adata.obsm.__getitem__, source))
    return to_matrix(values, holder.var, cells, source)


def read_h5ad(content: Content, source: Source) -> Matrix:
    """Read from an open h5ad file only what is needed. A dense matrix is left on disk."""
    file, source.facts["format"] = content.hdf5, "h5ad"
    if hasattr(file["obs"], "dtype"):  # Before anndata 0.7, tables were arrays of records.
        import anndata

        with warnings.catch_warnings(action="ignore"):  # They are all about the file's age.
            adata = anndata.read_h5ad(source.path)
        return read_anndata(adata, source)

    check_choice(list(file.get("layers", ())), "raw/X" in file, "X" in file, source)
    holder = file["raw"] if source.options.raw else file
    values = holder["X"] if source.options.layer is None else file["layers"][source.options.layer]
    genes, cells = _table(holder["var"], source), _table(file["obs"], source)
    if not hasattr(values, "dtype"):
        facts = values.attrs
        layout = hdf5.text(facts.get("encoding-type", facts.get("h5sparse_format", "csr")))
        shape = facts.get("shape", facts.get("h5sparse_shape", (len(cells), len(genes))))
        values = hdf5.sparse_matrix(values, shape, source, by_row=not layout.startswith("csc"))

    def fetch(key: str) -> Any:
        import anndata

        part = file["obsm"][key]
        return hdf5.array(part, source) if hasattr(part, "dtype") else anndata.io.read_elem(part)

    cells = _beside(cells, obsm_columns(list(file.get("obsm", ())), fetch, source))
    return to_matrix(values, genes, cells, source)


def _beside(obs: pd.DataFrame, more: pd.DataFrame) -> pd.DataFrame:
    return obs.assign(**{name: more[name].to_numpy() for name in more if name not in obs})


def _table(group: Any, source: Source) -> pd.DataFrame:
    """Read obs or var. Converters from R leave out, or bend, the attributes that anndata needs."""
    if hdf5.text(group.attrs.get("encoding-version", "0.1.0")) != "0.1.0":
        import anndata

        return anndata.io.read_elem(group)
    index = hdf5.text(group.attrs.get("_index", "_index"))
    found = hdf5.columns(group, len(group[index]), source)
    order = [hdf5.text(name) for name in np.atleast_1d(group.attrs.get("column-order", []))]
    table = hdf5.frame(found, index).rename_axis(None if index == "_index" else index)
    for name, stored in group.get("__categories", {}).items():
        if name in found:
            ordered = bool(np.any(stored.attrs.get("ordered", False)))
            table[name] = pd.Categorical.from_codes(
                found[name], hdf5.array(stored, source), ordered
            )
    return table[
        [name for name in dict.fromkeys([*order, *found]) if name in found.keys() - {index}]
    ]


def _is_h5ad(content: Content) -> bool:
    return content.is_hdf5 and {"obs", "var"} <= set(content.hdf5) and "mod" not in content.hdf5


FORMAT = Format("h5ad", recognises=_is_h5ad, read=read_h5ad, options=("layer", "raw", "gene_names"))
