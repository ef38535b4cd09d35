"""Read the HDF5 count matrix of 10x Genomics' Cell Ranger."""

from typing import Any

import numpy as np
import pandas as pd

from mcax.io.content import Content, Format
from mcax.io.formats import hdf5
from mcax.io.formats.cells_by_genes import to_matrix
from mcax.io.matrix import Matrix
from mcax.io.source import Source

# What each column of the genes is called here, and in a file from version 3 on and before it.
_GENE_COLUMNS = {
    "gene_name": ("features/name", "gene_names"),
    "gene_id": ("features/id", "genes"),
    "feature_type": ("features/feature_type",),
}


def read_h5(content: Content, source: Source) -> Matrix:
    """Read a Cell Ranger file. Before version 3, each genome had a group of its own."""
    from scipy import sparse

    source.facts["format"] = "10x HDF5"
    groups = _count_groups(content.hdf5)
    blocks = [hdf5.sparse_matrix(group, source) for group in groups]
    columns = {}
    for name, keys in _GENE_COLUMNS.items():
        parts = [hdf5.array(group[key], source) for group in groups for key in keys if key in group]
        if parts:
            columns[name] = np.concatenate(parts)
    genes = hdf5.frame(columns, "gene_name")
    barcodes = pd.Index(hdf5.array(groups[0]["barcodes"], source), name="barcode")
    counts = sparse.vstack(blocks) if len(blocks) > 1 else blocks[0]
    return to_matrix(counts.T, genes, pd.DataFrame(index=barcodes), source)


def _count_groups(file: Any) -> list[Any]:
    return [file[name] for name in file if f"{name}/barcodes" in file and f"{name}/indptr" in file]


def _is_tenx(content: Content) -> bool:
    return content.is_hdf5 and bool(_count_groups(content.hdf5))


FORMAT = Format("10x HDF5", recognises=_is_tenx, read=read_h5, options=("gene_names",))
