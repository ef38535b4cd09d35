"""Read AnnData: objects, h5ad files and zarr folders."""

import os
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mcax.errors import McaxError
from mcax.io.content import Content, Format
from mcax.io.embeddings import obsm_columns
from mcax.io.formats import hdf5
from mcax.io.formats.cells_by_genes import check_choice, check_shape, to_matrix
from mcax.io.matrix import Matrix
from mcax.io.source import Source
from mcax.io.tables.on_disk import InFile
from mcax.io.tables.stores import InMemory, Sliceable, Store


def is_anndata(candidate: object) -> bool:
    """Tell whether this is an AnnData, without importing anndata, which takes seconds."""
    return all(hasattr(candidate, name) for name in ("obs", "var_names", "layers"))


def is_anndata_path(candidate: object) -> bool:
    """Tell whether this is the path of an h5ad file or of a zarr folder, by its ending."""
    is_path = isinstance(candidate, str | os.PathLike)
    return is_path and Path(candidate).suffix.lower() in (".h5ad", ".zarr")  # type: ignore[arg-type]


def read_anndata(adata: Any, source: Source) -> Matrix:
    """Return the matrix that the options choose of an AnnData: in memory, backed or lazy."""
    layers = [name for name in adata.layers if name is not None]
    check_choice(layers, adata.raw is not None, adata.X is not None, source)
    _note_if_logged(getattr(adata, "uns", ()), source)
    holder = adata.raw if source.options.raw else adata
    values = holder.X if source.options.layer is None else adata.layers[source.options.layer]
    genes, cells = (_in_memory(table) for table in (holder.var, adata.obs))
    more = obsm_columns(list(adata.obsm), lambda key: _in_memory(adata.obsm[key]), source)
    return to_matrix(store_of(values), genes, _with_columns(cells, more), source)


def store_of(values: Any) -> Store:
    """Return the store of a user's matrix. One that is backed by a file is left there."""
    part = getattr(values, "group", values)  # Anndata's wrapper of a sparse matrix has the group.
    if hasattr(part, "file") and Path(part.file.filename).is_file():
        path, key = Path(part.file.filename), part.name
    elif getattr(getattr(part, "store", None), "root", None):  # A zarr on disk.
        path, key = Path(part.store.root), part.path
    elif hasattr(values, "to_memory"):
        return InMemory(values.to_memory(), owned=True)
    elif hasattr(values, "tocsr"):
        return InMemory(values)
    else:
        # Not an AnnData's view, which would write back to it.
        return InMemory(np.asarray(values)) if isinstance(values, np.ndarray) else Sliceable(values)
    return InFile(path, key, values.shape, by_row=getattr(values, "format", "csr") == "csr")


def _in_memory(table: Any) -> Any:
    return table.to_memory() if hasattr(table, "to_memory") else table


def read_h5ad(content: Content, source: Source) -> Matrix:
    """Read an h5ad file's names and labels. Its matrix is left on disk."""
    source.facts["format"] = "h5ad"
    if hasattr(content.hdf5["obs"], "dtype"):  # Before anndata 0.7, tables were arrays of records.
        import anndata

        with warnings.catch_warnings(action="ignore"):  # They are all about the file's age.
            adata = anndata.read_h5ad(source.path)
        return read_anndata(adata, source)
    return read_group(content.hdf5, source)


def read_zarr(source: Source, kind: str, read: Callable[[Any, Source], Matrix]) -> Matrix:
    """Open the zarr folder of an AnnData or a MuData, and `read` its root group."""
    import zarr

    source.facts["format"] = f"{kind} zarr"
    try:
        return read(zarr.open_group(source.path, mode="r"), source)
    except (McaxError, MemoryError):
        raise
    except Exception as error:  # Zarr and anndata raise all sorts, with no common base.
        raise source.damaged(f"{kind} zarr folder", error) from error


def read_group(file: Any, source: Source) -> Matrix:
    """Read the root group of an h5ad file or of a zarr folder, which are laid out alike."""
    has_raw = "X" in _members(file.get("raw"))
    check_choice(list(file.get("layers", ())), has_raw, "X" in file, source)
    _note_if_logged(_members(file.get("uns")), source)
    holder = file["raw"] if source.options.raw else file
    values = holder["X"] if source.options.layer is None else file["layers"][source.options.layer]
    genes, cells = read_table(holder["var"], source), read_table(file["obs"], source)
    attrs = values.attrs  # Under the names of anndata, or of h5sparse before it.
    named = len(cells), len(genes)
    layout = hdf5.text(attrs.get("encoding-type", attrs.get("h5sparse_format", "csr")))
    shape = getattr(values, "shape", attrs.get("shape", attrs.get("h5sparse_shape", named)))
    check_shape(tuple(map(int, shape)), named, source)
    store = InFile(source.path, values.name, shape, by_row=not layout.startswith("csc"))

    def fetch(key: str) -> Any:
        import anndata

        part = file["obsm"][key]
        return hdf5.array(part, source) if hasattr(part, "dtype") else anndata.io.read_elem(part)

    cells = _with_columns(cells, obsm_columns(list(file.get("obsm", ())), fetch, source))
    return to_matrix(store, genes, cells, source)


def _note_if_logged(notes: Any, source: Source) -> None:
    """Record that scanpy's ``log1p`` has left its mark in ``uns``. That speaks of X alone."""
    if "log1p" in notes and source.facts["matrix"] == "X":
        source.facts["logged"] = True


def _members(group: Any) -> list[str]:
    """Return the names in a group. Where there is no ``raw``, zarr has an empty array for it."""
    return list(group.keys()) if hasattr(group, "keys") else []


def _with_columns(obs: pd.DataFrame, more: pd.DataFrame) -> pd.DataFrame:
    return obs.assign(**{name: more[name].to_numpy() for name in more if name not in obs})


def read_table(group: Any, source: Source) -> pd.DataFrame:
    """Read obs or var. Converters from R leave out, or bend, the attributes that anndata needs."""
    if hdf5.text(group.attrs.get("encoding-version", "0.1.0")) != "0.1.0":
        import anndata

        return anndata.io.read_elem(group)
    # The layout of anndata 0.7, whose categories lie in a group of their own.
    index = hdf5.text(group.attrs.get("_index", "_index"))
    columns = hdf5.columns(group, len(group[index]), source)
    order = [hdf5.text(name) for name in np.atleast_1d(group.attrs.get("column-order", []))]
    table = hdf5.frame(columns, index).rename_axis(None if index == "_index" else index)
    for name, stored in group.get("__categories", {}).items():
        if name in columns:
            ordered = bool(np.any(stored.attrs.get("ordered", False)))
            categories = hdf5.array(stored, source)
            table[name] = pd.Categorical.from_codes(columns[name], categories, ordered)
    names = dict.fromkeys([*order, *columns])
    return table[[name for name in names if name in columns and name != index]]


def _is_h5ad(content: Content) -> bool:
    return content.is_hdf5 and {"obs", "var"} <= set(content.hdf5) and "mod" not in content.hdf5


def is_zarr_with(content: Content, *members: str) -> bool:
    """Tell whether the content is a zarr group that holds these groups."""
    path = content.source.path
    is_group = (path / "zarr.json").is_file() or (path / ".zgroup").is_file()
    return is_group and all((path / member).is_dir() for member in members)


def _read_zarr(_: Content, source: Source) -> Matrix:
    return read_zarr(source, "AnnData", read_group)


def _is_zarr(content: Content) -> bool:
    return is_zarr_with(content, "obs", "var")


_OPTIONS = ("layer", "raw", "gene_names")
FORMAT = Format("h5ad", recognises=_is_h5ad, read=read_h5ad, options=_OPTIONS)
ZARR = Format("AnnData's zarr", recognises=_is_zarr, read=_read_zarr, options=_OPTIONS)
