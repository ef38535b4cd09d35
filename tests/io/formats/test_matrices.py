"""AnnData, loom and 10x."""

import tracemalloc

import anndata
import h5py
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import mcax
from mcax.cli import main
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
    folder = write_10x(tmp_path, (1_000_000, 40_000), ENTRIES)
    assert read(folder, variables=["gene0", "gene2"]).sum().tolist() == [6, 7]
    with pytest.raises(InputError, match=r"40,000 variables need 320 GB.*--most-variable"):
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


def test_genes_by_symbol_where_the_index_holds_identifiers(tmp_path, capsys):
    adata, counts = counts_anndata()
    adata.var["feature_name"] = [f"Sym{number}" for number in range(12)]
    assert list(read(adata, gene_names="feature_name"))[:2] == ["Sym0", "Sym1"]
    result = mcax.correlate(adata, variables=["Sym7", "gene8"], sort="Sym9 + Sym10")
    np.testing.assert_array_equal(result.table, counts[:, [7, 8]])
    np.testing.assert_array_equal(result.sort_values[0], counts[:, 9] + counts[:, 10])
    adata.write_h5ad(tmp_path / "cells.h5ad")
    flags = ["--variables", "Sym7,Sym8", "--sort", "Sym9", "--where", "Sym11>0"]
    main(["run", str(tmp_path / "cells.h5ad"), "-o", str(tmp_path / "run.zarr"), *flags])
    assert mcax.open_archive(tmp_path / "run.zarr").sizes["obs"] == (counts[:, 11] > 0).sum()


def test_too_many_genes_are_refused_before_they_are_made_dense(tmp_path, capsys):
    adata = anndata.AnnData(sparse.eye(5_000, 40_000, format="csr", dtype="f4"))
    adata.obs["type"] = pd.Categorical(["a", "b"] * 2_500)
    path = tmp_path / "wide.h5ad"
    adata.write_h5ad(path)
    tracemalloc.start()
    with pytest.raises(InputError, match="--most-variable"):
        mcax.correlate(adata)
    for command in (
        ["run", "-o", str(tmp_path / "run.zarr")],
        ["discover"],
        ["compare", "--by", "type"],
    ):
        assert main([command[0], str(path), *command[1:], "--log1p"])
        assert "--most-variable" in capsys.readouterr().err
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 5_000 * 40_000 * 4 / 4


def test_loom_with_layers_labels_and_entities(tmp_path):
    path = tmp_path / "cells.loom"
    with h5py.File(path, "w") as file:
        file.create_dataset("matrix", data=np.transpose(COUNTS), chunks=(2, 1))
        file["layers/spliced"] = 2 * np.transpose(COUNTS)
        file["row_attrs/Accession"] = [b"E1", b"E2", b"E3"]
        file["row_attrs/Gene"] = [b"Actb", b"IFN&#947;", b"T"]
        file["col_attrs/CellID"], file["col_attrs/Class"] = [b"a", b"b"], [b"glia", b"neuron"]
        file["col_attrs/UMAP"] = np.ones((2, 2))
    assert read(path).loc["b"].to_dict() == {"Actb": 1, "IFN\u03b3": 0, "T": 7, "Class": "neuron"}
    assert read(path, layer="spliced", variables="E3")["E3"].tolist() == [0, 14]


def test_an_h5ad_from_r_with_factors(tmp_path):
    path = tmp_path / "seurat.h5ad"
    with h5py.File(path, "w") as file:
        file["X"], file["var/_index"] = COUNTS, ["a", "b", "c"]
        file["obs/_index"], file["obs/ident"] = ["x", "y"], [1, 0]
        file["obs/__categories/ident"] = ["B", "T"]
        file["obs"].attrs["column-order"] = "ident"
    assert read(path).loc["x"].tolist() == [5, 0, 0, "T"]
    with h5py.File(path, "a") as file:
        del file["var/_index"]
    with pytest.raises(InputError, match="lacks a part") as refusal:
        read(path)
    assert "damaged" not in str(refusal.value)
