"""What is a measurement: kinds of feature, controls, bookkeeping, and markers."""

import warnings
from contextlib import ExitStack
from pathlib import Path

import anndata
import h5py
import numpy as np
import pandas as pd
import pytest
import zarr
from scipy import sparse

import mcax
from mcax.io.channels import not_markers
from mcax.io.provenance import measured_columns
from tests.io.samples import read_quietly

CASES = Path(__file__).with_name("cases")
pytestmark = pytest.mark.filterwarnings("ignore::mcax.Notice")


def table_of(*names):
    values = np.random.default_rng(0).poisson(5, (30, len(names) + 1))
    return pd.DataFrame(values, columns=["ACTB", *names])


ASIDE = """X_centroid,Centroid Y µm,centroid-0,CenterX_global_px,x_slide_mm,min_x,XMax,array_row
Cell X Position,AreaShape_Center_X,Location_MaxIntensity_X_DNA,bbox-2,ImageNumber,Parent_Nuclei,fov
EntityID,Group_Num,leiden_0.5,seurat_clusters,RNA_snn_res.0.8,Phenograph,UMAP_1,tSNE2,opt-SNE_X
nCount_RNA,percent.mt,NegPrb3,Blank-12,NegControlProbe_00042,SystemControl7,ERCC-00002,unmapped
IgG1_control_TotalSeqB,CD3_TotalSeqB,adt_CD4,HTO_2,chr1:100-600"""
MEASURED = """BBOX1,MAX,Id2,Clusterin,SOM,PC5,PC7,Ribose 5-phosphate 1,Proliferation index,XPO1,POS5
Area,NEGR1,ADTRP,HTR2A,x,ROIM1,Copy number"""


def test_what_describes_the_cells_is_set_aside_and_nothing_else():
    aside, measured = (text.replace("\n", ",").split(",") for text in (ASIDE, MEASURED))
    table = read_quietly(table_of(*aside, *measured))
    assert measured_columns(table) == ["ACTB", *measured]
    assert set(aside) <= set(table)


def test_plain_names_are_axes_only_beside_known_genes():
    assert measured_columns(read_quietly(table_of("x", "y", "PC1", "PC2"))) == ["ACTB"]
    for names in (["X", "Y", "Z"], ["PC1", "PC2", "PC3"], ["UMAP1", "UMAP2"], ["prot_a", "age"]):
        assert measured_columns(read_quietly(table_of(*names)[names])) == names


def test_dyes_background_and_shapes_are_no_markers():
    others = ["7-AAD-A", "AF-A", "PI-A", "DAPI", "Hoechst1", "FVS780", "LiveDead.Blue", "DNA_6"]
    others += ["Ghost Dye 780", "Dump", "BCKG190Di", "Area", "Nucleus: Area µm^2", "FITC-A :: CD3"]
    markers = ["Comp-FITC-A :: CD3", "AF700-A", "H2-Ld", "PI3K", "DNA-PK", "Ki67", "LDHA"]
    assert list(not_markers([*others, *markers], [])) == others


def test_the_length_of_an_event_is_no_label():
    table = table_of("CD3", "CD4").assign(Cell_length=[20, 21, 22] * 10, Batch=[1, 2] * 15)
    assert mcax.correlate(read_quietly(table)).label.values.tolist() == ["Batch"]


@pytest.mark.parametrize("name", ["cite_seq.h5", "cite_seq.h5ad", "cite.h5mu"])
def test_genes_are_sorted_by_an_antibody_or_the_antibodies_are_analysed(name):
    raw = read_quietly(CASES / name, features="antibodies")
    antibodies = measured_columns(raw)
    assert len(antibodies) >= 2
    assert "ACTB" not in antibodies
    assert measured_columns(read_quietly(CASES / name, assay="adt")) == antibodies
    table = read_quietly(CASES / name, assay="auto")
    result = mcax.correlate(table, sort=antibodies[0])
    assert result.sizes["column"] == 6
    np.testing.assert_allclose(result.sort_values[0], np.log1p(raw[antibodies[0]]), rtol=1e-6)
    np.testing.assert_allclose(np.expm1(result.table).sum("column"), 10_000)


def test_all_kinds_can_be_analysed_and_an_absent_one_is_named():
    assert len(measured_columns(read_quietly(CASES / "cite_seq.h5", features="all"))) == 8
    with pytest.raises(
        mcax.InputError, match=r"'peaks'\. Choose from 'genes', 'antibodies', 'all'"
    ):
        read_quietly(CASES / "cite_seq.h5", features="peaks")


def test_of_many_peaks_only_a_named_one_is_made_dense():
    names = ["ACTB", "CD3E", "LYZ", *(f"chr1:{k}-{k + 1}" for k in range(2000))]
    var = pd.DataFrame({"feature_types": ["Gene Expression"] * 3 + ["Peaks"] * 2000}, names)
    adata = anndata.AnnData(sparse.random(40, 2003, 0.5, "csr", random_state=0), var=var)
    assert list(read_quietly(adata)) == names[:3]
    result = mcax.correlate(adata, sort="chr1:7-8")
    np.testing.assert_array_equal(result.sort_values[0], adata[:, "chr1:7-8"].X.toarray()[:, 0])


def test_biotypes_are_not_kinds_of_feature():
    var = pd.DataFrame({"feature_type": ["protein_coding", "lncRNA"]}, ["ACTB", "XIST"])
    assert list(read_quietly(anndata.AnnData(np.ones((3, 2)), var=var))) == ["ACTB", "XIST"]


def test_an_h5mus_modalities_are_matched_by_cell_name(tmp_path):
    def modality(values, cells, names):
        return anndata.AnnData(
            np.array(values, float), *(pd.DataFrame(index=n) for n in (cells, names))
        )

    path = tmp_path / "cite.h5mu"
    with h5py.File(path, "w", userblock_size=512) as file:
        anndata.io.write_elem(file, "obs", pd.DataFrame({"type": list("CBA")}, list("cba")))
        parts = file.create_group("mod")
        anndata.io.write_elem(parts, "prot", modality([[30], [10]], ["c", "a"], ["CD4"]))
        anndata.io.write_elem(parts, "rna", modality([[1], [2], [3]], list("abc"), ["CD4"]))
    assert read_quietly(path).fillna(0).to_dict("list") == {
        "CD4": [1, 2, 3],
        "type": ["A", "B", "C"],
        "prot:CD4": [10, 0, 30],
    }
    assert read_quietly(path, features="prot")["rna:CD4"].tolist() == [3, 1]


def write_mudata(path, modalities, obs, obsmap, axis=0):
    """Lay out some AnnData as MuData does, in an h5mu file or a zarr folder."""
    with warnings.catch_warnings(action="ignore"), ExitStack() as stack:  # Of defaults to come.
        if path.suffix == ".zarr":
            file = zarr.open_group(path, mode="w")
        else:
            file = stack.enter_context(h5py.File(path, "w", userblock_size=512))
        file.attrs["axis"] = axis
        anndata.io.write_elem(file, "obs", obs)
        anndata.io.write_elem(file, "obsmap", {k: np.array(v) for k, v in obsmap.items()})
        anndata.io.write_elem(file, "mod", modalities)
    return path


def modality_of(values, cells, names):
    with warnings.catch_warnings(action="ignore"):  # Names may repeat.
        tables = (pd.DataFrame(index=pd.Index(index, dtype=object)) for index in (cells, names))
        return anndata.AnnData(None if values is None else np.array(values, float), *tables)


@pytest.mark.parametrize("name", ["cite.h5mu", "cite.zarr"])
def test_obsmap_matches_cells_whose_names_repeat(name, tmp_path):
    modalities = {
        "rna": modality_of([[1], [2], [3]], list("aba"), ["LYZ"]),
        "prot": modality_of([[30], [10]], list("aa"), ["CD4"]),
        "airr": modality_of(None, list("ab"), []),
    }
    obs = pd.DataFrame({"donor": list("xxy")}, pd.Index(list("aba"), dtype=object))
    obsmap = {"rna": [1, 2, 3], "prot": [2, 0, 1], "airr": [1, 2, 0]}
    table = read_quietly(write_mudata(tmp_path / name, modalities, obs, obsmap))
    assert table.fillna(0).to_dict("list") == {
        "LYZ": [1, 2, 3],
        "donor": ["x", "x", "y"],
        "CD4": [10, 0, 30],
    }


def test_the_modalities_of_axis_1_are_other_cells(tmp_path):
    modalities = {
        "cells": modality_of([[1, 2], [3, 4]], list("ab"), ["LYZ", "CD4"]),
        "nuclei": modality_of([[6, 5]], ["c"], ["CD4", "LYZ"]),
    }
    obs = pd.DataFrame({"donor": list("xyz")}, pd.Index(list("abc"), dtype=object))
    obsmap = {"cells": [1, 2, 0], "nuclei": [0, 0, 1]}
    table = read_quietly(write_mudata(tmp_path / "both.h5mu", modalities, obs, obsmap, axis=1))
    assert table.to_dict("list") == {
        "LYZ": [1, 3, 5],
        "CD4": [2, 4, 6],
        "modality": ["cells", "cells", "nuclei"],
        "donor": ["x", "y", "z"],
    }
