"""Read AnnData: objects in memory, and h5ad files."""

import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from mcax.errors import unknown_name
from mcax.io.content import Content, Format
from mcax.io.labels import is_ordered
from mcax.io.matrix import Matrix
from mcax.io.names import numbered_with_notice
from mcax.io.provenance import numeric_columns
from mcax.io.source import Source, option


def is_anndata(candidate: object) -> bool:
    """Tell an AnnData object without importing anndata, which takes seconds."""
    return all(hasattr(candidate, name) for name in ("obs", "var_names", "layers"))


def read_anndata(adata: Any, source: Source) -> Matrix:
    """Return the matrix of an AnnData object that the options choose."""
    layers = [name for name in adata.layers if name is not None]
    _check_choice(layers, adata.raw is not None, adata.X is not None, source)
    holder = adata.raw if source.options.raw else adata
    values = holder.X if source.options.layer is None else adata.layers[source.options.layer]
    if hasattr(values, "to_memory"):  # Sparse, and backed by a file.
        values = values.to_memory()
    return to_matrix(values, holder.var_names, adata.obs, source)


def read_h5ad(content: Content, source: Source) -> Matrix:
    """Read from an open h5ad file only what is needed. A dense matrix is left on disk."""
    import anndata

    file, source.facts["format"] = content.hdf5, "h5ad"
    if "encoding-type" not in file.attrs:
        with warnings.catch_warnings(action="ignore"):  # They are all about the file's age.
            adata = anndata.read_h5ad(source.path)
        return read_anndata(adata, source)

    _check_choice(list(file.get("layers", ())), "raw/X" in file, "X" in file, source)
    holder = file["raw"] if source.options.raw else file
    values = holder["X"] if source.options.layer is None else file["layers"][source.options.layer]
    if not hasattr(values, "dtype"):
        values = anndata.io.read_elem(values)
    genes = anndata.io.read_elem(holder["var"]).index
    return to_matrix(values, genes, anndata.io.read_elem(file["obs"]), source)


def to_matrix(values: Any, genes: Iterable[object], obs: pd.DataFrame, source: Source) -> Matrix:
    """Join cells x genes with what is known of the cells, under unique names."""
    from scipy import sparse

    variables = [str(gene) for gene in genes]
    if values.shape != (len(obs), len(variables)):
        raise source.error(
            f"its matrix has {values.shape[0]:,} cells x {values.shape[1]:,} genes, but "
            f"{len(obs):,} cells and {len(variables):,} genes are named. It is cut short, or its "
            "parts do not belong together."
        )
    if 0 in values.shape:
        raise source.error("its matrix is empty.")
    if hasattr(values, "tocsr"):
        values = sparse.csr_array(values)
    elif isinstance(values, np.ndarray):
        values = np.asarray(values)  # Not a view that writes back to its AnnData.
    if values.dtype.kind == "b":
        values = values.astype(np.uint8)

    names = numbered_with_notice([*variables, *map(str, obs.columns)], source)
    columns = [_annotation(column.reset_index(drop=True)) for _, column in obs.items()]
    annotations = pd.DataFrame(
        dict(zip(names[len(variables) :], columns, strict=True)), index=pd.RangeIndex(len(obs))
    )
    annotations.index = pd.Index(np.asarray(obs.index, dtype=object), name=obs.index.name)
    record = {"source": {}, "bookkeeping": numeric_columns(annotations), "preparation": []}
    return Matrix(values, names[: len(variables)], annotations, record, names)


def _annotation(column: pd.Series) -> pd.Series:
    """Return an obs column as plain numbers or plain text. Only ordered categories stay such."""
    if is_ordered(column):
        return column.cat.rename_categories(str)
    if column.dtype.kind in "iuf":
        return column if isinstance(column.dtype, np.dtype) else column.astype(float)
    text = column.astype(str).to_numpy(dtype=object, copy=True)
    text[column.isna().to_numpy()] = np.nan
    return pd.Series(text)


def _check_choice(layers: list[str], has_raw: bool, has_x: bool, source: Source) -> None:
    layer, raw = source.options.layer, source.options.raw
    if layer is not None and layer not in layers:
        raise unknown_name(layer, layers, f"layer in {source.name} called")
    if raw and not has_raw:
        raise source.error(f"it has no raw matrix. Leave out {option('raw')}.")
    if not (has_x or raw or layer is not None):
        raise source.error(f"it has no main matrix, X. Choose another with {option('layer')}.")
    on_offer = ["X"] * has_x + ["raw"] * has_raw + [f"layer {name}" for name in layers]
    chosen = "raw" if raw else "X" if layer is None else f"layer {layer}"
    source.facts |= {"matrix": chosen, "other_matrices": [m for m in on_offer if m != chosen]}


FORMAT = Format(
    "h5ad",
    recognises=lambda content: content.is_hdf5 and {"obs", "var"} <= set(content.hdf5),
    read=read_h5ad,
    options=("layer", "raw"),
)
