"""One table, saved in every way that people save tables, is read as the same table."""

import bz2
import gzip
import lzma

import numpy as np
import pandas as pd
import pytest

from mcax.errors import InputError, Notice, UnknownNameError
from mcax.io import read
from mcax.io.provenance import provenance
from tests.io.samples import clean_table


def each_line(change):
    return lambda table: "\n".join(map(change, table.to_csv().splitlines())) + "\n"


def german(table):
    text = table.map(lambda value: f"{value:,.4f}".translate({44: ".", 46: ","}))
    return text.to_csv(sep=";")


TEXT_FORMS = {
    "clean": lambda t: t.to_csv(),
    "mark": lambda t: t.to_csv().encode("utf-8-sig"),
    "utf-16": lambda t: t.to_csv(sep="\t").encode("utf-16"),
    "utf-16 unmarked": lambda t: t.to_csv().encode("utf-16-be"),
    "utf-32": lambda t: t.to_csv().encode("utf-32"),
    "gzip": lambda t: gzip.compress(t.to_csv().encode()),
    "bzip2": lambda t: bz2.compress(t.to_csv().encode()),
    "xz": lambda t: lzma.compress(t.to_csv().encode()),
    "tabs": lambda t: t.to_csv(sep="\t"),
    "semicolons": lambda t: t.to_csv(sep=";"),
    "spaces": lambda t: t.to_csv(sep=" ", na_rep="NA"),
    "aligned": lambda t: t.reset_index().to_string(index=False),
    "decimal commas": lambda t: t.to_csv(sep=";", decimal=","),
    "decimal commas and tabs": lambda t: t.to_csv(sep="\t", decimal=","),
    "quoted decimal commas": lambda t: t.to_csv(decimal=","),
    "thousands points": german,
    "thousands commas": lambda t: t.map("{:,.4f}".format).to_csv(),
    "exponents": lambda t: t.to_csv(float_format="%.12E"),
    "minus signs": lambda t: t.to_csv().replace(",-", ",\N{MINUS SIGN}"),
    "CR": lambda t: t.to_csv(lineterminator="\r"),
    "CRLF": lambda t: t.to_csv(lineterminator="\r\n"),
    "no last line end": lambda t: t.to_csv().rstrip(),
    "all quoted": lambda t: t.to_csv(quoting=1),
    "declared separator": lambda t: "sep=;\n" + t.to_csv(sep=";"),
    "titles": lambda t: "Plate 3, run 2; by A. B.\nVersion,4.1\n\n" + t.to_csv(),
    "padded titles": lambda t: "Plate 3,,,,\nCycles,40,,,\n,,,,\n" + t.to_csv(),
    "comments": lambda t: "# one, two, three\n# 1 2 3\n" + t.to_csv(sep="\t"),
    "a rule": lambda t: t.to_csv().replace("\n", "\n,-,-,--,---\n", 1),
    "group names": lambda t: ",Core,Core,Other,Other\n" + t.to_csv(),
    "empty rows": lambda t: ",,,,\n" * 3000 + t.to_csv().replace("\n", "\n\n") + ",,,,\n" * 3000,
    "empty columns": each_line(lambda line: "," * 2000 + line.replace(",", ",,") + "," * 2000),
    "stray spaces": each_line(lambda line: " " + line.replace(",", " ,\N{NO-BREAK SPACE} ") + " "),
    "unnamed labels": lambda t: t.rename_axis(None).to_csv(),
    "R's row names": lambda t: t.to_csv(sep="\t", index_label=False),
    "genes in rows": lambda t: t.T.to_csv(),
    "genes in rows, named so": lambda t: t.T.to_csv(sep=";", decimal=",", index_label="Gene"),
    "genes in rows, cells in the corner": lambda t: t.T.to_csv(index_label="Cell ID"),
} | {
    f"missing as {word}": lambda t, word=word: t.to_csv(na_rep=word)
    for word in ("NA", "n.d.", "Undetermined", "#N/A", "NaN", "-", "#DIV/0!", " n/a ")
}


def assert_same(table, expected):
    pd.testing.assert_frame_equal(table, expected, check_exact=True, check_names=False)


@pytest.mark.parametrize("form", TEXT_FORMS)
def test_text(form, clean, write):
    assert_same(read(write(TEXT_FORMS[form](clean))), clean)


@pytest.fixture(scope="module")
def large():
    return clean_table(rows=56_000)


@pytest.mark.parametrize(
    "form", ["clean", "decimal commas", "all quoted", "titles", "R's row names", "missing as n.d."]
)
def test_text_large_enough_for_the_compiled_parser(form, large, write):
    path = write(TEXT_FORMS[form](large))
    assert path.stat().st_size > 2e6
    assert_same(read(path), large)


def test_large_file_keeps_the_checks_of_a_small_one(large, write):
    text = large.to_csv()
    with pytest.raises(InputError, match=r"line 56001 has .* cut short"):
        read(write(text[:-20]))
    with pytest.raises(InputError, match="opens a quote"):
        read(write(text.replace("e900-1", '"e900-1').replace("e900-5", 'e900-5"')))
    with pytest.warns(Notice, match="Total"):
        assert_same(read(write(text + "Total,1,2,3,4\n")), large)
    with pytest.warns(Notice, match="'oops' in 'µ', first at line 56003"):
        assert len(read(write(text + "\nlast,1,2,3,oops\n"))) == len(large) + 1


def test_large_file_tells_blank_rows_from_missing_ones_and_keeps_labels(large, write):
    text = large.reset_index(drop=True).assign(plate="007").to_csv(index=False)
    table = read(write(text + ",,,,\nNA,NA,NA,NA,NA\n"), labels="plate")
    assert (len(table), table["plate"][0]) == (len(large) + 1, "007")


def test_code_page_is_guessed_aloud_and_can_be_named(clean, write):
    with pytest.warns(Notice, match="cp1252.*'µ'.*--encoding"):
        assert_same(read(write(clean.to_csv().encode("cp1252"))), clean)
    russian = clean.rename(columns={"µ": "ген"})
    assert_same(read(write(russian.to_csv().encode("cp1251")), encoding="cp1251"), russian)


def test_workbook(clean, tmp_path):
    clean.iloc[0, 0] = 1.234
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        pd.DataFrame({"Notes": ["Plate 3", "See the next sheet"]}).to_excel(
            book, sheet_name="Notes"
        )
        clean.to_excel(book, sheet_name="Ct", startrow=3, startcol=2, na_rep="Undetermined")
        book.sheets["Ct"]["A1"] = "A title"
    table = read((tmp_path / "book.xlsx").rename(tmp_path / "no extension"))
    assert_same(table, clean)
    assert provenance(table)["source"]["files"][0]["header"] == 4


def test_several_sheets_need_a_choice(clean, tmp_path):
    path = tmp_path / "book.xlsx"
    with pd.ExcelWriter(path) as book:
        clean.to_excel(book, sheet_name="Day 1")
        (-clean).T.to_excel(book, sheet_name="Day 2")
    with pytest.raises(InputError, match=r"'Day 1', 'Day 2'.*--sheet"):
        read(path)
    assert_same(read(path, sheet="Day 2"), -clean)
    assert_same(read(path, sheet=1), clean)
    with pytest.raises(UnknownNameError, match="Did you mean 'Day"):
        read(path, sheet="Day 3")


def test_parquet(clean, tmp_path):
    stored = clean.assign(leiden=pd.Categorical(["0", "1"] * 12), count=pd.array([1, None] * 12))
    stored.to_parquet(tmp_path / "table")
    table = read(tmp_path / "table")
    assert_same(table[clean.columns], clean)
    assert table["leiden"].tolist() == ["0", "1"] * 12
    np.testing.assert_array_equal(table["count"], [1, np.nan] * 12)


def test_parquet_with_genes_in_rows(clean, tmp_path):
    clean.T.to_parquet(tmp_path / "table")
    assert_same(read(tmp_path / "table"), clean)
