"""AnnData and 10x."""

import anndata
import h5py
import numpy as np
import pandas as pd
import pytest

from mcax.errors import InputError, Notice, UnknownNameError
from mcax.io import from_anndata, read
from mcax.io.provenance import measured_columns, provenance
from tests.io.samples import counts_anndata, write_10x

ENTRIES = [(0, 0, 5), (1, 2, 7), (1, 0, 1)]
COUNTS = [[5, 0, 0], [1, 0, 7]]


@pytest.fixture(params=["object", "view", "file", "backed"])
def annotated(request, tmp_path):
    adata, counts = counts_anndata()
    path = tmp_path / "cells.h5ad"
    adata.write_h5ad(path)
    backed = anndata.read_h5ad(path, backed="r")
    yield {"object": adata, "view": adata[:], "file": path, "backed": backed}[request.param], counts
    backed.file.close()


@pytest.mark.parametrize(
    ("options", "factor"), [({}, 1), ({"layer": "double"}, 2), ({"raw": True}, 3)]
)
def test_the_chosen_matrix_and_genes(options, factor, annotated):
    source, counts = annotated
    table = read(source, variables=["gene7", "pseudotime", "gene2"], **options)
    assert list(table) == ["gene2", "gene7", "pseudotime", "leiden"]
    assert measured_columns(table) == ["gene2", "gene7"]
    assert set(table["leiden"]) == {"0", "1"}
    assert table.index[1] == "cell1"
    np.testing.assert_array_equal(table.iloc[:, :2], factor * counts[:, [2, 7]])
    np.testing.assert_array_equal(read(source, **options).iloc[:, :12], factor * counts)


def test_unknown_names_are_refused():
    adata, _ = counts_anndata()
    with pytest.raises(UnknownNameError, match="Did you mean 'gene1'"):
        from_anndata(adata, variables=["Gene1"])
    with pytest.raises(UnknownNameError, match="Did you mean 'double'"):
        from_anndata(adata, layer="doubled")
    del adata.raw
    with pytest.raises(InputError, match="no raw matrix"):
        from_anndata(adata, raw=True)


def test_the_object_is_left_alone():
    adata, counts = counts_anndata()
    table = from_anndata(adata, layer="double")
    table.iloc[:, :13] = -1
    np.testing.assert_array_equal(adata.layers["double"], 2 * counts)
    assert adata.obs["pseudotime"].min() >= 0


def test_an_obs_column_named_like_a_gene_and_nullable_columns():
    adata, counts = counts_anndata()
    adata.obs["gene0"] = pd.array([1, None] * 15, dtype="Int64")
    adata.obs["doublet"] = [True, False] * 15
    with pytest.warns(Notice, match="gene0#2"):
        table = from_anndata(adata)
    np.testing.assert_array_equal(table["gene0"], counts[:, 0])
    np.testing.assert_array_equal(table["gene0#2"], [1, np.nan] * 15)
    assert provenance(table)["bookkeeping"] == ["pseudotime", "gene0#2"]


def test_a_huge_matrix_is_made_dense_only_after_genes_are_chosen(tmp_path):
    folder = write_10x(tmp_path, (200_000, 200_000), ENTRIES)
    assert read(folder, variables=["gene0", "gene2"]).sum().tolist() == [6, 7]
    with pytest.raises(InputError, match=r"200,000 variables need 320 GB.*--most-variable"):
        read(folder)


def test_10x_files_as_geo_names_them(tmp_path):
    write_10x(tmp_path, (2, 3), ENTRIES, prefix="GSM1_")
    assert read(tmp_path).to_numpy().tolist() == COUNTS
    write_10x(tmp_path, (1, 1), ENTRIES[:1], prefix="GSM2_")
    with pytest.raises(InputError, match="several matrices"):
        read(tmp_path)
    assert read(tmp_path / "GSM1_matrix.mtx").to_numpy().tolist() == COUNTS


@pytest.mark.parametrize("name", ["matrix.mtx", "genes.tsv", "barcodes.tsv"])
def test_a_10x_folder_with_a_file_cut_short_or_absent(name, tmp_path):
    path = write_10x(tmp_path, (2, 3), ENTRIES) / name
    path.write_text("".join(path.read_text().splitlines(keepends=True)[:-1]))
    with pytest.raises(InputError, match="cut short"):
        read(tmp_path)
    path.unlink()
    with pytest.raises(InputError, match=name):
        read(tmp_path)


def test_10x_hdf5_before_version_3_with_a_repeated_symbol(tmp_path):
    with h5py.File(tmp_path / "counts.h5", "w") as file:
        file["mm10/barcodes"] = np.array([b"AA-1", b"AC-1"])
        file["mm10/gene_names"] = np.array([b"Xkr4", b"Rp1", b"Rp1"])
        parts = {"data": [5, 1, 7], "indices": [0, 0, 2], "indptr": [0, 1, 3], "shape": [3, 2]}
        for name, values in parts.items():
            file[f"mm10/{name}"] = values
    with pytest.warns(Notice, match="Rp1#2"):
        assert read(tmp_path / "counts.h5").to_numpy().tolist() == COUNTS


def test_other_hdf5_files_are_refused(tmp_path):
    with h5py.File(tmp_path / "model.h5", "w") as file:
        file["weights"] = [1, 2]
    with pytest.raises(InputError, match="neither h5ad nor a 10x"):
        read(tmp_path / "model.h5")
