"""The guesses about a table, and the options that override them."""

import json

import numpy as np
import pandas as pd
import pytest

from mcax.errors import InputError, Notice, UnknownNameError
from mcax.io import read
from mcax.io.provenance import measured_columns, provenance


def test_names_survive_as_typed(write):
    names = ["p44/42", "a~b", "$x$", "T", "NA", "=A1", "007", "nan"]
    table = pd.DataFrame(np.arange(24).reshape(3, 8) / 4, columns=names)
    assert list(read(write(table.to_csv(index=False)))) == names
    assert list(read(write(table.T.to_csv(index_label="gene")))) == names


@pytest.mark.parametrize(
    ("text", "index", "columns"),
    [
        ("a,b\n1,2\n3,5\n", [0, 1], ["a", "b"]),
        (",a,b\n0,1,2\n1,3,5\n", [0, 1], ["a", "b"]),
        (",a,b\n16,1,2\n16,3,5\n", ["16", "16"], ["a", "b"]),
        ("id,a,b\nNA1,1,2\nx,3,5\n", ["NA1", "x"], ["a", "b"]),
        ("line,a,b\nR1,1,2\nR1,3,5\n", [0, 1], ["line", "a", "b"]),
        ("0,1,2\n1.5,2,3\n3,5,4\n", [0, 1], ["0", "1", "2"]),
        ("a,b,note\n1,2\n3,5,odd\n4,4\n", [0, 1, 2], ["a", "b", "note"]),
        ("# a b\n1 2\n3 5\n", [0, 1], ["a", "b"]),
        ("id,a,b\n# 1,1,2\n# a remark\n# 2,3,5\n", ["# 1", "# 2"], ["a", "b"]),
        ("# a,b\n1,2\n3,5\n", [0, 1], ["a", "b"]),
        ("Plate 3, run 2, Monday\n\n,a,b\nx,1,2\ny,3,5\n", ["x", "y"], ["a", "b"]),
        ("a,b\n1,2,\n3,5,\n", [0, 1], ["a", "b"]),
        ("a,b,c\n1,,3\n4,,5\n", [0, 1], ["a", "b", "c"]),
        ("a,b\nNA,NA\n1,2\n3,5\n", [0, 1, 2], ["a", "b"]),
        ('a,b,note\n1,2,"two\nlines"\n3,5,"5"" dish"\n', [0, 1], ["a", "b", "note"]),
    ],
)
def test_index_and_columns(text, index, columns, write):
    table = read(write(text))
    assert (list(table.index), list(table)) == (index, columns)


def test_index_and_labels_can_be_named(write):
    table = read(write("well,a,plate\n01,1.5,7\n02,2.5,8\n"), index="well", labels="plate")
    assert table.to_dict("index") == {
        "01": {"a": 1.5, "plate": "7"},
        "02": {"a": 2.5, "plate": "8"},
    }
    with pytest.raises(UnknownNameError, match="Did you mean 'plate'"):
        read(write("a,plate\n1,2\n"), labels=["Plate"])


def test_labels_keep_words_that_are_missing_among_numbers(write):
    table = read(write("a,donor\n1,ND\n2,RA\n3,NA\n4,none\n"))
    assert table["donor"].fillna("?").tolist() == ["ND", "RA", "?", "none"]


def test_infinite_values_are_kept(write):
    assert read(write("a,b\nInf,1\n-inf,2\n3,4\n"))["a"].tolist() == [np.inf, -np.inf, 3]


@pytest.mark.parametrize("row", [0, 1, 23])
@pytest.mark.parametrize("column", ["Nanog", "µ"])
def test_a_stray_word_is_missing_and_is_named(row, column, clean, write):
    dirty = clean.reset_index(drop=True).astype(object)
    dirty.loc[row, column] = "bubble"
    path = write(dirty.to_csv(index=False))
    with pytest.warns(Notice, match=f"'bubble' in '{column}', first at line {row + 2}"):
        table = read(path)
    np.testing.assert_array_equal(table[column], clean[column].mask(np.arange(24) == row))
    pd.testing.assert_frame_equal(read(path, missing="Bubble"), table)


def test_many_words_among_measurements_are_refused(write):
    path = write("a,b\n1.5,1\n(2.5),2\n(3.5),3\n4.5,5\n5.5,4\n")
    with pytest.raises(InputError, match=r"'\(2.5\)'.*'a', first at line 3.*--labels"):
        read(path)
    assert measured_columns(read(path, labels="a")) == ["b"]


def test_labels_that_are_partly_numbers_are_noticed(write):
    with pytest.warns(Notice, match="read as labels"):
        table = read(write("a,chromosome\n1.5,1\n2.5,2\n3.5,X\n4.5,Y\n5,3\n"))
    assert table["chromosome"].tolist() == ["1", "2", "X", "Y", "3"]


def test_repeated_names_are_refused_or_numbered(write):
    path = write("a,b,a,a#2\n1,2,3,5\n")
    with pytest.raises(InputError, match=r"called 'a'.*--number-repeats"):
        read(path)
    assert list(read(path, number_repeats=True)) == ["a", "b", "a#3", "a#2"]


def test_a_mark_that_could_be_either_is_not_guessed(write):
    path = write("a\tb\n1,234\t2,500\n3,100\t7\n")
    with pytest.raises(InputError, match=r"'1,234'.*--decimal"):
        read(path)
    assert read(path, decimal=",")["a"].tolist() == [1.234, 3.1]
    assert read(path, decimal=".")["a"].tolist() == [1234, 3100]


def test_other_cells_settle_the_mark(write):
    assert read(write("a;b\n1.234;0,5\n12;2,5\n"))["a"].tolist() == [1234, 12]
    assert read(write("a;b\n1,234;2,500\n3,100;7\n"))["a"].tolist() == [1.234, 3.1]
    assert read(write("a\tb\n1,234\t0.5\n12\t2.5\n"))["a"].tolist() == [1234, 12]


@pytest.mark.parametrize(
    ("change", "notice"),
    [
        (lambda text: text.replace("\n", "\n,AU,AU,ng/ml,%\n", 1), "left out line 2"),
        (lambda text: text.replace("\n", "\n,,-,ng/ml,\n", 1), "left out line 2"),
        (lambda text: text.replace("e1-0", text.split()[0] + "\ne1-0"), "left out line 10"),
        (lambda text: text + "Mean,1,2,3,4\nSD,1,1,1,1\n", "'Mean', 'SD' from line 26"),
        (lambda text: text + "\nMeasured on Monday\nby A. B.\n", "totals or notes"),
    ],
)
def test_rows_that_are_not_observations_are_left_out_aloud(change, notice, clean, write):
    with pytest.warns(Notice, match=notice):
        pd.testing.assert_frame_equal(read(write(change(clean.to_csv()))), clean)


def test_header_and_footer_can_be_given(write):
    path = write("cell,x,y\ncell,a,b\nA,1,2\nB,2,4\nTotal,3,6\n")
    assert read(path, header=2, footer=0)["a"].tolist() == [1, 2, 3]
    assert read(path, header=2, footer=2)["a"].tolist() == [1]


@pytest.mark.parametrize(
    "text", ["1.5,2\n3,4\n5,7\n", "1.5,2\n3,\n,7\n", "Title\n1.5,2\n3,4\n5,7\n"]
)
def test_a_table_without_names_loses_no_row(text, write):
    with pytest.warns(Notice, match="no row of names"):
        table = read(write(text))
    assert (list(table), len(table), table["V1"][0]) == (["V1", "V2"], 3, 1.5)
    pd.testing.assert_frame_equal(read(write(text), header=0), table)


def grid(down, across, corner=""):
    values = np.random.default_rng(0).normal(size=(len(down), len(across)))
    return pd.DataFrame(values, down, across).to_csv(index_label=corner)


def serial(stem, count):
    return [f"{stem}{number}" for number in range(count)]


SYMBOLS = ["Zfp42", "Dppa3", "Esrrb", "Utf1", "Tbx3", "Lin28a"]
MARKERS = ["CD3", "CD4", "CD8", "CD14", "CD19", "CD45"]


@pytest.mark.parametrize(
    ("down", "across", "corner", "first"),
    [
        (serial("c", 8), serial("g", 200), "", "g0"),
        (serial("x", 8), serial("y", 200), "", "y0"),
        (["liver", "brain", "heart"], serial("ENSG0", 50), "", "ENSG00"),
        (serial("A", 5), SYMBOLS, "", "Zfp42"),
        (["HeLa", "MCF7", "HCT116", "HEK293"], MARKERS, "", "CD3"),
        (["Sox2", "Nanog"] * 4, serial("PC", 8), "knockout", "knockout"),
        (SYMBOLS, serial("cell_", 3), "", "Zfp42"),
        (SYMBOLS, ["AAACCTGAGAAGGC-1", "AAACCTGTCAAGGC-1"], "", "Zfp42"),
        (serial("ENSG0", 50), ["liver", "brain"], "", "ENSG00"),
        (["x", "y", "z"], ["1", "2", "3", "4"], "Genes", "x"),
        ([7157, 60, 2597], serial("cell", 4), "GeneID", "7157"),
        ([12, 60, 25], ["fat", "sugar"], "protein", "protein"),
        (["Actb", "S6", "C3"], list(range(1, 30)), "", "Actb"),
    ],
)
def test_orientation(down, across, corner, first, write):
    assert read(write(grid(down, across, corner))).columns[0] == first


@pytest.mark.parametrize(
    ("down", "taken", "other"), [(SYMBOLS, "rows", "columns"), (list("XYZ"), "columns", "rows")]
)
def test_a_weak_guess_at_orientation_is_said_aloud(down, taken, other, write):
    path = write(grid(down, serial("E", 20)))
    with pytest.warns(Notice, match=f"The {taken} are taken.*--variables-in {other}"):
        guessed = read(path)
    pd.testing.assert_frame_equal(read(path, variables_in=other), guessed.T)


def test_conflicting_signs_of_orientation_are_refused(write):
    with pytest.raises(InputError, match=r"either could be the variables.*--variables-in"):
        read(write(grid(serial("cell", 5), serial("sample", 5))))


def test_genes_in_rows_with_rows_and_columns_of_text(write):
    text = "Gene,Biotype,A,B,C\nline,,R1,R1,E14\nActb,coding,1,2,3\nXist,lnc,4,5,6\n"
    with pytest.warns(Notice, match="left out 'Biotype'"):
        table = read(write(text))
    assert table.loc["C"].to_dict() == {"line": "E14", "Actb": 3, "Xist": 6}


@pytest.mark.parametrize("last", ["3,4,,", "NA,n.d.,,redo"])
def test_a_remark_beside_the_table_does_not_move_the_header(last, write):
    with pytest.warns(Notice, match="no name, and are called 'V3'"):
        table = read(write(f"a,b,,\n5,6,,\n1,2,,odd\n{last}\n"))
    assert (list(table), len(table)) == (["a", "b", "V3"], 3)


@pytest.mark.parametrize(
    "text",
    [
        "#1.2\n2\t2\nName\tDescription\ts1\ts2\nActb\tna\t1\t2\nXist\tna\t3\t4\n",
        (
            "!Series_title\tx\n!Sample_title\ta\tb\n!Sample_channel_count\t1\t1\n"
            "!series_matrix_table_begin\nID_REF\ts1\ts2\nActb\t1\t2\nXist\t3\t4\n"
            "!series_matrix_table_end\n"
        ),
    ],
    ids=["GCT", "GEO series matrix"],
)
def test_tables_from_repositories(text, write):
    with pytest.warns(Notice, match="left out"):
        table = read(write(text))
    assert table.to_dict("index") == {"s1": {"Actb": 1, "Xist": 3}, "s2": {"Actb": 2, "Xist": 4}}


@pytest.mark.parametrize("text", [",gene,c1,c2\n1,x,1,2\n2,y,3,5\n", "c1,c2,gene\n1,2,x\n3,5,y\n"])
def test_genes_in_rows_whose_names_are_not_in_the_first_column(text, write):
    assert read(write(text)).to_dict("index") == {"c1": {"x": 1, "y": 3}, "c2": {"x": 2, "y": 5}}


def test_genes_that_became_dates_are_noticed(write):
    with pytest.warns(Notice, match="'4-Oct'"):
        read(write("Nanog,4-Oct,Sox2\n1,2,4\n"))


def test_bookkeeping_is_recognised_and_can_be_named(write):
    path = write("Time,Id2,depth\n1,2,4\n")
    assert measured_columns(read(path)) == ["Id2", "depth"]
    assert measured_columns(read(path, bookkeeping="depth")) == ["Time", "Id2"]
    assert list(read(path, variables="Id2")) == ["Time", "Id2"]


def test_the_record_is_json_without_folders(clean, write, tmp_path):
    record = provenance(read(write(clean.to_csv(sep=";")), missing=[999], header=np.int64(1)))
    assert record["source"]["files"][0]["separator"] == ";"
    assert tmp_path.name not in json.dumps(record)


def test_ct_values_and_sentinels_are_noticed(write):
    cts = pd.DataFrame(np.random.default_rng(0).uniform(10, 26, (40, 3)), columns=list("abc"))
    assert read(write(cts.to_csv(index=False))).shape == (40, 3)
    with pytest.warns(Notice, match="raw Ct.*--ct-to-expression --detection-limit 24"):
        read(write(cts.clip(upper=24).to_csv(index=False)))
    path = write((cts - 20).mask(cts > 25, 999).to_csv(index=False))
    with pytest.warns(Notice, match="--missing 999"):
        assert read(path).max().max() == 999
    assert read(path, missing=999).isna().equals(cts > 25)
    assert 999 in read(write((cts * 50).round().mask(cts > 25.9, 999).to_csv(index=False))).values


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sheet": "Ct"}, "--sheet .* does not apply"),
        ({"compensate": True}, "--compensate .* does not apply"),
        ({"header": -1}, "at least 0"),
        ({"header": 99}, "past the end"),
        ({"footer": 99}, "leaves none"),
        ({"decimal": ";"}, "must be one of"),
        ({"separator": "::"}, "one character"),
        ({"separator": "tab"}, "no column of numbers"),
        ({"encoding": "klingon"}, "no encoding"),
        ({"encoding": "ascii"}, "not ascii text"),
    ],
)
def test_wrong_options(options, message, clean, write):
    with pytest.raises(InputError, match=message):
        read(write(clean.to_csv()), **options)
