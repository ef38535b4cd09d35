"""Read a loom file: a dense matrix of genes x cells, with attributes of its rows and columns."""

import html
from typing import Any

import numpy as np
import pandas as pd

from mcax.io.content import Content, Format
from mcax.io.formats import hdf5
from mcax.io.formats.cells_by_genes import check_choice, to_matrix
from mcax.io.genes import holds_ids, holds_symbols
from mcax.io.matrix import Matrix
from mcax.io.names import squashed
from mcax.io.source import Source
from mcax.limits import check_memory

_CELL_NAMES = ("cellid", "obsnames", "cellnames", "cellname", "barcode", "barcodes", "cell")
_BLOCK_VALUES = 2**23  # How many values are dense at once.


def read_loom(content: Content, source: Source) -> Matrix:
    """Return cells x genes. The matrix is mostly zeros, so it is made sparse as it is read."""
    source.facts["format"] = "loom"
    file = content.hdf5
    check_choice(list(file.get("layers", ())), has_raw=False, has_x=True, source=source)
    stored = file["matrix" if source.options.layer is None else f"layers/{source.options.layer}"]
    n_genes, n_cells = stored.shape
    genes = _attributes(file["row_attrs"], n_genes, source)
    cells = _attributes(file["col_attrs"], n_cells, source)
    naming = [*filter(holds_symbols, genes), *filter(holds_ids, genes), *genes]
    if not naming or (len(file["col_attrs"]) and not cells):
        raise source.error("its attributes do not name the rows and columns of its matrix.")
    label = next((name for name in cells if squashed(name) in _CELL_NAMES), None)
    if label:
        obs = hdf5.frame(cells, label).drop(columns=label)
    else:
        obs = pd.DataFrame(cells, index=pd.RangeIndex(n_cells))
    return to_matrix(_read_as_sparse(stored, source), hdf5.frame(genes, naming[0]), obs, source)


def _attributes(group: Any, length: int, source: Source) -> dict[str, Any]:
    """Read one side's attributes. Before version 3, other letters than ASCII were XML entities."""
    columns = hdf5.columns(group, length, source)
    for column in columns.values():
        if column.dtype == object:
            column[:] = [html.unescape(cell) if "&#" in cell else cell for cell in column]
    return columns


def _read_as_sparse(stored: Any, source: Source) -> Any:
    """Return a dense genes x cells dataset as sparse cells x genes, a few cells at a time."""
    from scipy import sparse

    genes, cells = stored.shape
    if not genes or not cells or stored.dtype.kind not in "biuf":
        return np.empty((cells, genes), stored.dtype)  # For `to_matrix` to refuse.
    # Whole chunks at a time, so that HDF5 unpacks none twice.
    chunk = stored.chunks[1] if stored.chunks else 1
    step = chunk * max(1, _BLOCK_VALUES // (genes * chunk))
    kind = np.result_type(stored.dtype.newbyteorder("="), np.float32)
    blocks, size = [], 0
    for start in range(0, cells, step):
        working = 4 * genes * min(step, cells) * kind.itemsize  # A block and its copies.
        check_memory(size + working, f"Reading {source.name}", hdf5.MORE_MEMORY)
        blocks.append(sparse.csr_array(stored[:, start : start + step].astype(kind).T))
        size += blocks[-1].data.nbytes + blocks[-1].indices.nbytes
    return sparse.vstack(blocks, format="csr")


def _is_loom(content: Content) -> bool:
    return content.is_hdf5 and {"matrix", "row_attrs", "col_attrs"} <= set(content.hdf5)


FORMAT = Format("loom", recognises=_is_loom, read=read_loom, options=("layer", "gene_names"))
