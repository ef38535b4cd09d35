"""Public files as their users saved them, checked against other readers and published figures."""

import csv
import io
import warnings

import flowio
import h5py
import numpy as np
import pandas as pd
import pytest
import xlrd

from mcax.errors import InputError
from mcax.io.provenance import measured_columns
from tests.io.samples import read_quietly

STUMPF = "stumpf2017/2015-01-08 {}H sample Ct values.txt"
FCS = {
    "fcs/data1.fcs": (13_367, 8),
    "fcs/G11.fcs": (5_785, 12),
    "fcs/FCS_3.0_Fortessa_PBS_Specimen_001_A1_A01.fcs": (11_585, 11),
    "fcs/SG_2014-09-26_Duplicate_Names.fcs": (8_129, 9),
    "fcs/130515_C2_stim_CD19-.fcs": (15_942, 53),
}
# Each file's shape, and how pandas must be told to read it.
TEXT = {
    "guo2010/guo_qpcr.csv": ((437, 48), {"index_col": 0}),
    "moignard2015/nbt.3154-S3-raw.csv": ((3_934, 46), {"index_col": 0}),
    "moignard2015/nbt.3154-S3.csv": ((3_934, 46), {"index_col": 0}),
    "sachs2005/cyto_full_data.csv": ((7_466, 11), {}),
    "sim102/sim102_expression.csv": ((406, 150), {"index_col": 0}),
    "sim102/sim102_condcoex.csv": ((150, 2), {"index_col": 0}),
    "penguins/penguins.csv": ((344, 8), {}),
    "penguins/penguins-raw.csv": ((344, 17), {}),
}


@pytest.fixture
def data(shared):
    return shared / "data"


@pytest.mark.parametrize("name", TEXT)
def test_text_equals_pandas(name, data):
    shape, options = TEXT[name]
    table = read_quietly(data / name)
    assert table.shape == shape
    expected = pd.read_csv(data / name, **options)
    pd.testing.assert_frame_equal(table, expected, check_dtype=False, rtol=1e-12, atol=1e-14)


def test_a_table_of_mostly_labels(data):
    assert read_quietly(data / "sim102/sim102_triplets.csv").shape == (409, 8)


@pytest.mark.parametrize(
    ("name", "shape"),
    [("guo2010/guo2010Data.txt", (438, 48))] + [(STUMPF.format(h), (96, 96)) for h in (0, 48, 96)],
)
def test_genes_in_rows_equal_pandas_transposed(name, shape, data):
    table = read_quietly(data / name)
    assert table[measured_columns(table)].shape == shape
    stored = pd.read_csv(data / name, sep="\t", index_col=0)
    expected = stored.dropna(how="all").dropna(how="all", axis=1).T
    expected.index = (data / name).read_text().splitlines()[0].strip().split("\t")[1:]
    pd.testing.assert_frame_equal(table, expected, check_names=False, rtol=1e-12)


@pytest.mark.parametrize(
    ("name", "shape"),
    [
        ("guo2010/mmc4.xls", (442, 48)),
        ("sachs2005/1. cd3cd28.xls", (853, 11)),
        ("sachs2005/8. pma.xls", (913, 11)),
    ],
)
def test_workbooks_equal_xlrd(name, shape, data):
    table = read_quietly(data / name)
    sheet = xlrd.open_workbook(data / name).sheet_by_index(0)
    header, *rows = (sheet.row_values(row)[-shape[1] :] for row in range(sheet.nrows))
    assert (table.shape, list(table)) == (shape, header)
    np.testing.assert_array_equal(table, rows)


def test_workbooks_that_spell_names_differently(data):
    table = read_quietly(sorted(data.glob("sachs2005/*.xls")))
    assert table.shape == (853 + 913, 12)
    assert table["PIP2"].iloc[853] == 372


@pytest.mark.parametrize(("name", "call"), [("PCR Array1.csv", 8), ("taq_data.csv", 9)])
def test_biomark_tables(name, call, data):
    table = read_quietly(data / "biomark" / name)
    assert table.shape == (96, 96)
    lines = (data / "biomark" / name).read_text().splitlines()
    chambers = [row for row in csv.reader(lines) if row and row[0][:1] + row[0][3:5] == "S-A"]
    expected = [float(r[6].replace(",", ".")) if r[call] == "Pass" else np.nan for r in chambers]
    np.testing.assert_array_equal(table.to_numpy().ravel(), expected)
    assert list(table.index) == [row[1].strip() for row in chambers[::96]]


def test_biomark_heat_map(data):
    path = data / "biomark/Fluidigm_Heatmap.csv"
    blocks = (io.StringIO("\n".join(path.read_text().splitlines()[top:])) for top in (11, 63))
    cts, calls = (pd.read_csv(block, nrows=48).iloc[:, 2:] for block in blocks)
    table = read_quietly(path)
    assert (table.shape, list(table)) == ((48, 48), list(cts))
    np.testing.assert_allclose(table, cts.where((calls == "Pass") & (cts != 999)), rtol=1e-12)


@pytest.mark.parametrize("name", FCS)
def test_fcs_equals_flowio(name, data):
    table = read_quietly(data / name)
    with warnings.catch_warnings(action="ignore"):
        expected = flowio.FlowData(data / name, ignore_offset_error=True).as_array()
    assert table.shape == FCS[name]
    np.testing.assert_array_equal(table, expected)


def test_fcs_with_24_bit_integers(data):
    path = data / "fcs/Cytek_xP5.fcs"
    table = read_quietly(path)
    last = path.read_bytes()[559_120 - 24 : 559_120]
    channels = [int.from_bytes(last[start : start + 3], "big") for start in range(0, 24, 3)]
    assert table.shape == (23_126, 8)
    assert table["FSC"].iloc[-1] == channels[1]
    assert table["FL1"].iloc[-1] == pytest.approx(10 ** (4 * channels[3] / 1024))


def test_fcs_names(data):
    assert "Alexa Fluor™ 405-A" in read_quietly(data / "fcs/G11.fcs")
    cytof = measured_columns(read_quietly(data / "fcs/130515_C2_stim_CD19-.fcs"))
    assert len(cytof) == 51
    assert {"CD45", "(Cd112)Di", "(Cd114)Di"} < set(cytof)


def test_h5ad(data):
    path = data / "scrna/10x_pbmc68k_reduced.h5ad"
    table, raw = read_quietly(path), read_quietly(path, raw=True)
    genes = measured_columns(table)
    assert table[genes].shape == (700, 765)
    with h5py.File(path) as file:
        np.testing.assert_array_equal(table[genes], file["X"])
        assert raw.iloc[0, file["raw/X/indices"][0]] == file["raw/X/data"][0]


def test_10x_folder_equals_its_hdf5(data):
    folder = read_quietly(data / "scrna/filtered_feature_bc_matrix")
    assert (folder.shape, (folder.sum() == 0).sum(), folder.iloc[0, 457]) == ((1_107, 507), 306, 3)
    stored = read_quietly(data / "scrna/filtered_feature_bc_matrix.h5")
    pd.testing.assert_frame_equal(folder, stored, check_dtype=False)


@pytest.mark.parametrize(
    "name",
    [
        "guo2010/mmc4.xls",
        "guo2010/guo2010Data.txt",
        "biomark/taq_data.csv",
        "biomark/Fluidigm_Heatmap.csv",
        "fcs/G11.fcs",
        "scrna/10x_pbmc68k_reduced.h5ad",
        "scrna/filtered_feature_bc_matrix.h5",
    ],
)
def test_half_a_file_is_refused(name, data, write):
    content = (data / name).read_bytes()
    with pytest.raises(InputError, match=r"half: .*cut short"):
        read_quietly(write(content[: len(content) // 2], "half"))
