"""Read the count matrices of 10x Genomics' Cell Ranger: a folder, or one HDF5 file."""

import io
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from mcax.errors import listed
from mcax.io.content import Content, Format, unpacked
from mcax.io.formats.h5ad import to_matrix
from mcax.io.matrix import Matrix
from mcax.io.source import Source


def read_folder(source: Source) -> Matrix:
    """Read a matrix.mtx with the features and barcodes beside it, given it or its folder."""
    from scipy.io import mmread

    source.facts["format"] = "10x folder"
    path = _matrix_file(source) if source.path.is_dir() else source.path
    features = [line.split("\t") for line in _lines(path, ("features", "genes"), source)]
    barcodes = [line.split("\t")[0] for line in _lines(path, ("barcodes",), source)]
    content = unpacked(path, source)
    try:
        counts = mmread(io.BytesIO(content + b"\n"), spmatrix=False)
    except (ValueError, OverflowError) as error:
        raise source.damaged(f"matrix {path.name}", error) from error
    # A feature is its identifier, its symbol and its kind; older files stop sooner.
    genes = [feature[:2][-1] for feature in features]
    kinds = [feature[2] for feature in features if len(feature) > 2]
    return _cells_by_genes(counts, genes, kinds, barcodes, source)


def count_groups(file: Any) -> list[str]:
    """Return the groups of an open HDF5 file that hold a 10x matrix."""
    return [name for name in file if f"{name}/barcodes" in file and f"{name}/indptr" in file]


def read_h5(file: Any, source: Source) -> Matrix:
    """Read an open Cell Ranger file. Before version 3, each genome had a group of its own."""
    from scipy import sparse

    source.facts["format"] = "10x HDF5"
    groups = [file[name] for name in count_groups(file)]
    blocks, genes, kinds = [], [], []
    for group in groups:
        parts = tuple(group[name][:] for name in ("data", "indices", "indptr"))
        blocks.append(sparse.csc_array(parts, shape=tuple(group["shape"][:])))
        blocks[-1].check_format(full_check=True)
        genes += _strings(group["features/name" if "features" in group else "gene_names"])
        kinds += _strings(group["features/feature_type"]) if "features" in group else []
    counts = sparse.vstack(blocks) if len(blocks) > 1 else blocks[0]
    return _cells_by_genes(counts, genes, kinds, _strings(groups[0]["barcodes"]), source)


def _cells_by_genes(
    counts: Any, genes: Sequence[str], kinds: Sequence[str], barcodes: Sequence[str], source: Source
) -> Matrix:
    if len(counted := Counter(kinds)) > 1:
        found = ", ".join(f"{count:,} {kind}" for kind, count in counted.items())
        source.notify(f"it has several kinds of feature ({found}), and all are read as variables.")
    obs = pd.DataFrame(index=pd.Index(barcodes, name="barcode"))
    return to_matrix(counts.T, genes, obs, source)


def _strings(dataset: Any) -> list[str]:
    return list(dataset.asstr("utf-8")[:])


def _matrix_file(source: Source) -> Path:
    found = sorted(source.path.glob("*.mtx")) or sorted(source.path.glob("*.mtx.gz"))
    if not found:
        raise source.error(
            "it is a folder without a 10x matrix.mtx or matrix.mtx.gz. "
            "Name the folder that holds one, or the files to read."
        )
    if len(found) > 1:
        names = listed(path.name for path in found)
        raise source.error(f"it holds several matrices, {names}. Name those to read.")
    return found[0]


def _lines(matrix: Path, stems: Sequence[str], source: Source) -> list[str]:
    """Read the list that goes with a matrix. GEO puts the sample's name before all three files."""
    prefix = matrix.name.rpartition(".mtx")[0].removesuffix("matrix")
    names = [f"{prefix}{stem}.tsv{ending}" for stem in stems for ending in ("", ".gz")]
    for path in map(matrix.with_name, names):
        if path.is_file():
            text = unpacked(path, source).decode("utf-8-sig", errors="replace")
            return [line.strip() for line in text.splitlines() if line.strip()]
    raise source.error(f"its matrix needs one of {listed(names)} beside it.")


def _is_tenx(content: Content) -> bool:
    if content.is_hdf5:
        return bool(count_groups(content.hdf5))
    return content.source.path.is_dir() or content.starts_with(rb"%%MatrixMarket")


def _read_tenx(content: Content, source: Source) -> Matrix:
    return read_h5(content.hdf5, source) if content.is_hdf5 else read_folder(source)


FORMAT = Format("10x matrices", recognises=_is_tenx, read=_read_tenx)
