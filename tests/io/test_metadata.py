import numpy as np
import pandas as pd
import pytest

import mcax
from mcax.cli import main
from mcax.io.provenance import measured_columns
from tests.io.samples import read_noting

CELLS = "cell,CD3,CD4\nAAC-1,1.5,2\nAAG-1,2.5,1\nAAT-1,0.5,7\n"


@pytest.fixture
def files(write):
    return [write(CELLS, "day 0.csv"), write(CELLS, "day 2.csv")]


@pytest.mark.parametrize(
    "sheet",
    [
        "file,donor,dose\nday 2.csv,007,1.5\nday 0.csv,012,0\n",
        "donor;dose;name\n012;0;day 0\n007;1,5;DAY 2\n",
        "Study 7\nDate,2020,\n\nfile,donor,dose\nday 0.csv,012,0\n\nday 2.csv,007,1.5\n",
        "path\tdonor\tdose\nC:\\data\\day 0.csv\t012\t0\nC:\\data\\day 2.csv\t007\t1.5\n",
        '"donor" "dose"\n"day 0.csv" "012" 0\n"day 2.csv" "007" 1.5\n',
        pd.DataFrame({"donor": ["012", "007"], "dose": [0, 1.5]}, ["day 0.csv", "day 2.csv"]),
    ],
    ids=["plain", "stems and commas", "titles", "paths", "write.table", "DataFrame"],
)
def test_a_sample_sheet_is_joined_by_file_name(sheet, files, write):
    table = mcax.read(files, metadata=write(sheet, "s.csv") if isinstance(sheet, str) else sheet)
    assert table.donor.tolist() == ["012"] * 3 + ["007"] * 3
    assert table.dose.tolist() == [0] * 3 + [1.5] * 3
    assert measured_columns(table) == ["CD3", "CD4"]


def test_what_does_not_match_is_named(files, write):
    table, notice_text = read_noting(
        files, metadata=write("file,donor\nday 9.csv,a\nday 2.csv,b\n")
    )
    assert table.donor.fillna("").tolist() == [""] * 3 + ["b"] * 3
    assert "no row for 'day 0.csv', so 3 of 6 observations" in notice_text
    assert "its rows for 'day 9.csv'" in notice_text


def test_a_table_of_cells_is_joined_by_their_names_as_r_spells_them_too(files, write):
    table, notice_text = read_noting(
        files[0], metadata=write(",type,CD4\nAAT.1,B,lo\nAAC.1,T,hi\n")
    )
    assert table["type"].fillna("").tolist() == ["T", "", "B"]
    assert (table.CD4.tolist(), table["CD4#2"].iloc[0]) == ([2, 1, 7], "hi")
    assert "no row for" in notice_text


def test_barcodes_that_repeat_between_files_need_the_files_name(files, write):
    sheet = "file,barcode,type\nday 2,AAC-1,B\nday 0,AAC-1,T\nday 0,AAG-1,NK\n"
    table = read_noting(files, metadata=write(sheet))[0]
    assert table["type"].fillna("").tolist() == ["T", "NK", "", "B", "", ""]
    with pytest.raises(mcax.InputError, match="several rows for 'AAC-1'"):
        mcax.read(files, metadata=write("barcode,type\nAAC-1,B\nAAC-1,T\n"))
    assert "in several files" in read_noting(files, metadata=write("cell,type\nAAC-1,B\n"))[1]


def test_numbered_cells_are_joined_by_all_their_numbers(write):
    cells = write("fov,cell_ID,CD3,CD4\n1,1,5,6\n1,2,7,8\n2,1,9,1\n", "cells.csv")
    table = mcax.read(cells, metadata=write("cell_ID,fov,type\n1,2,c\n2,1,b\n1,1,a\n"))
    assert table["type"].tolist() == ["a", "b", "c"]


def test_a_sheet_is_joined_by_a_label_that_the_table_has(write):
    cells = write("CD3,CD4,sample\n1.5,2,s2\n2.5,1,s1\n0.5,7,s2\n", "cells.csv")
    assert mcax.read(cells, metadata=write("sample,sex\ns1,f\ns2,m\n")).sex.tolist() == list("mfm")


def test_a_bare_column_of_labels_is_taken_in_order(files, write):
    table, notice_text = read_noting(files[0], metadata=write("label\nT cells\nB cells\nT cells\n"))
    assert table.label.tolist() == ["T cells", "B cells", "T cells"]
    assert "in their order" in notice_text


@pytest.mark.parametrize(
    ("sheet", "cause"),
    [
        ("cell,type\nx,T\ny,B\nz,T\n", r"none of its columns.*'day 0\.csv'.*'AAC-1'"),
        ("AAC-1,T\nAAG-1,B\n", "no line of column names"),
        ("cell,type\nAAC-1,T\nAAG-1,B, naive\nAAT-1,T\n", "line 3 has 3 cells"),
        ("cell\nAAC-1\n", "no column of labels"),
    ],
)
def test_a_sheet_that_cannot_be_joined_is_refused(sheet, cause, files, write):
    with pytest.raises(mcax.InputError, match=cause):
        mcax.read(files[0], metadata=write(sheet))


def test_labels_are_cut_from_names(write):
    path = write("cell,CD3,CD4\n32C 6.8,1.5,2\n64C 1.10,2.5,1\nNTC,0.5,7\n")
    table, notice_text = read_noting(path, from_names="{stage} *.{place}")
    assert table[["stage", "place"]].fillna("").to_numpy().tolist() == [
        ["32C", "8"],
        ["64C", "10"],
        ["", ""],
    ]
    assert "'NTC'" in notice_text
    for pattern, cause in (
        ("{a}_{b}", "No observation's name fits"),
        ("{a}{b}", "It cannot be"),
    ):
        with pytest.raises(mcax.InputError, match=cause):
            mcax.read(path, from_names=pattern)


def test_long_file_names_become_short_and_can_still_be_named_whole(write):
    paths = [write(CELLS, f"2015-01-08 {hours}H sample Ct values.txt") for hours in (0, 48)]
    table = mcax.read(paths, metadata=write(f"file,day\n{paths[0].name},a\n48H,b\n"))
    assert table[["source", "day"]].drop_duplicates().to_numpy().tolist() == [
        ["0H", "a"],
        ["48H", "b"],
    ]
    assert len(mcax.preparation.where(table, f"source == '{paths[1].name}'")) == 3
    order = [paths[1].name, "0H"]
    table = mcax.preparation.ordered(table, column="source", labels=order)
    assert table.source.cat.categories.tolist() == ["48H", "0H"]


@pytest.mark.parametrize("first", [1001, 123_456_700_230_100_001])
@pytest.mark.parametrize("ending", ["csv", "parquet"])
def test_exports_have_the_cells_own_ids(first, ending, tmp_path):
    cells = mcax.simulate(size=100).drop(columns="model").assign(CellID=first + np.arange(200))
    path = tmp_path / f"cells.{ending}"
    getattr(cells, f"to_{ending}")(path, index=False)
    assert main(["discover", str(path), "--max-populations", "1", "-o", str(tmp_path)]) == 0
    assert pd.read_csv(tmp_path / "populations.csv").CellID.equals(cells.CellID)
    table = mcax.subpopulation(mcax.correlate(mcax.read(path)), "Z").table
    assert table.CellID.tolist() == cells.CellID.astype(str).tolist()


def test_long_ids_stay_exact_in_a_large_file(write):
    ids = 123_456_700_230_100_001 + np.arange(100_000)
    text = pd.DataFrame({"cell": ids, "CD3": 1.5, "CD4": 2.5}).to_csv(index=False)
    assert mcax.read(write(text)).cell.tolist() == list(map(str, ids))


def test_a_sheet_is_not_written_over(files, write, capsys):
    sheet = write("file,day\nday 0,a\nday 2,b\n")
    words = ["compare", *map(str, files), "--by", "day", "--metadata", str(sheet), "-o", str(sheet)]
    assert main(words) == 1
    assert "it is the input" in capsys.readouterr().err


@pytest.mark.parametrize(
    "sheet",
    [
        "barcode,type\npbmc_AAT-1,B\npbmc_AAG-1,NK\npbmc_AAC-1,T\n",
        "type,score,barcode\nB,3,AAT-1\nNK,1,AAG-1\nT,2,AAC-1\n",
        "barcode,type\nAAT,B\nAAG,NK\nAAC,T\n",
    ],
    ids=["a prefix", "not the first column", "no suffix"],
)
def test_barcodes_are_the_key_wherever_they_stand(sheet, files, write):
    with pytest.warns(mcax.Notice, match="3 of 3 observations matched, by 'barcode'"):
        cells = mcax.load(files[0], None, metadata=write(sheet, "s.csv"))
    assert cells["type"].tolist() == ["T", "NK", "B"]


def test_cell_numbers_are_the_key_where_the_table_has_them(write):
    cells = write("CellID,CD3,CD4\n7,1.5,2\n8,2.5,1\n9,0.5,7\n")
    table = mcax.read(cells, metadata=write("cell,type\n9,B\n8,NK\n7,T\n", "s.csv"))
    assert table["type"].tolist() == ["T", "NK", "B"]


@pytest.mark.parametrize(
    ("sheet", "cause"),
    [
        ("cell,type\n3,B\n2,NK\n1,T\n", "none of its columns.*'cell' has '3'"),
        ("barcode,type\nGGC,B\nGGG,NK\nGGT,T\n", "none of its columns.*'barcode' has 'GGC'"),
        ("observation,type\n1,T\n2,NK\n3,B\n", "has no 0, so it may count from another number"),
    ],
)
def test_row_order_is_never_a_guess(sheet, cause, write):
    with pytest.raises(mcax.McaxError, match=cause):
        mcax.read(write("CD3,CD4\n1.5,2\n2.5,1\n0.5,7\n"), metadata=write(sheet, "s.csv"))


def test_two_columns_of_file_names_need_one_to_be_the_key(files, write):
    rows = "day 2.csv,day 0.csv,untreated\nday 0.csv,day 2.csv,treated\n"
    with pytest.raises(mcax.McaxError, match="'paired' and 'tube' could each say"):
        mcax.read(files, metadata=write(f"paired,tube,state\n{rows}", "s.csv"))
    table = mcax.read(files, metadata=write(f"paired,file,state\n{rows}", "s.csv"))
    assert table.state.tolist() == ["untreated"] * 3 + ["treated"] * 3


def test_labels_are_cut_from_the_names_of_files(write):
    paths = [write(CELLS, "d1_ctrl.csv"), write(CELLS, "d2_IL-2.5.csv")]
    table = mcax.read(paths, from_file_names="{donor}_{treatment}")
    assert table.donor.tolist() == ["d1"] * 3 + ["d2"] * 3
    assert table.treatment.tolist() == ["ctrl"] * 3 + ["IL-2.5"] * 3


def test_a_channel_is_renamed_in_the_files_that_have_it(write):
    paths = [write(CELLS, "a.csv"), write(CELLS.replace("CD4", "FL2-A"), "b.csv")]
    assert mcax.read(paths, rename={"FL2-A": "CD4"}).CD4.tolist() == [2, 1, 7] * 2
    with pytest.raises(mcax.InputError, match="no column to rename called 'FL3-A'"):
        mcax.read(paths, rename={"FL3-A": "CD4"})
    with pytest.raises(mcax.McaxError, match="two columns would be called 'CD3'"):
        mcax.read(paths, rename={"FL2-A": "CD3"})


@pytest.mark.parametrize("kinds", [["T", "NK", "B"], ["T", "T", "B"]])
def test_a_label_that_is_a_files_name_by_chance_is_no_key(kinds, write):
    sheet = pd.DataFrame({"type": kinds, "barcode": ["AAC-1", "AAG-1", "AAT-1"]})
    assert mcax.read(write(CELLS, "t.csv"), metadata=sheet)["type"].tolist() == kinds
