import numpy as np
import openpyxl
import pytest

from mcax.errors import InputError, Notice
from mcax.io import read
from tests.io import samples
from tests.io.samples import read_noting, read_quietly

each_export = pytest.mark.parametrize(
    "text", [samples.biomark_table(), samples.biomark_heat_map()], ids=["table", "heat map"]
)


@each_export
def test_999_and_failed_calls_are_missing_and_repeats_are_kept(text, write):
    with pytest.warns(Notice) as notices:
        table = read(write(text, "export"))
    np.testing.assert_array_equal(table, samples.BIOMARK_VALUES)
    assert list(table.index) == ["A1", "A2", "A1"]
    assert list(table) == ["Actb", "Sox2", "Actb#2"]
    notice_text = " ".join(str(notice.message) for notice in notices)
    assert all(word in notice_text for word in ("Actb#2", "--keep-failed", "--ct-to-expression"))


@each_export
def test_failed_calls_can_be_kept(text, write):
    table = read_quietly(write(text), keep_failed=True)
    np.testing.assert_array_equal(table["Sox2"], [np.nan, 30.5, 20])


@each_export
def test_after_a_trip_through_a_spreadsheet(text, write, tmp_path):
    german = text.replace(",", ";").replace(".5", ",5").replace(".25", ",25")
    np.testing.assert_array_equal(read_quietly(write(german)), samples.BIOMARK_VALUES)
    path = tmp_path / "export.xlsx"
    book = openpyxl.Workbook()
    for line in text.splitlines():
        book.active.append(line.split(","))
    book.save(path)
    np.testing.assert_array_equal(read_quietly(path), samples.BIOMARK_VALUES)


@each_export
def test_without_its_titles(text, write):
    table = read_quietly(write(text.removeprefix(samples.BIOMARK_TITLES)))
    np.testing.assert_array_equal(table, samples.BIOMARK_VALUES)


@each_export
def test_a_word_for_a_ct_is_refused(text, write):
    with pytest.raises(InputError, match=r"line \d+ has the Ct 'x12'"):
        read(write(text.replace("12.25", "x12")))


def test_a_chamber_given_twice_is_refused(write):
    text = samples.biomark_table()
    with pytest.raises(InputError, match="10 chambers do not make 3 samples x 3 assays"):
        read(write(text + text.splitlines()[-1]))


TABLE, HEAT_MAP = (
    text.removeprefix(samples.BIOMARK_TITLES)
    for text in (samples.biomark_table(), samples.biomark_heat_map())
)
ADDED = "1,A1,1,2,3\n7,A2,4,5,6\n13,A1,7,8,9\n"


@pytest.mark.parametrize(
    ("text", "notice"),
    [
        (TABLE.split("\n", 2)[2], ""),
        (TABLE.split("\n", 2)[2].replace("Name,Name", "Name,Name.1"), ""),
        (TABLE + "\nMean,,,14.2\n", "no chambers"),
        (HEAT_MAP.replace("FAM-MGB Ct\n", "").replace("Quality Results\n", ""), ""),
        (HEAT_MAP + ADDED, "left out the block"),
        (HEAT_MAP + "\n,,Actb,Sox2,Actb\n" + ADDED, "left out the block"),
        (HEAT_MAP + "\nCleaned Ct\n,,1,2,3\n,,Actb,Sox2,Actb\n" + ADDED, "left out the block"),
        (HEAT_MAP.replace("Quality", ADDED + "Quality"), "left out the block"),
        (HEAT_MAP.replace("Actb\n", "Actb,,mean\n", 1).replace(",11\n", ",11,,10.7\n"), ""),
    ],
    ids=range(9),
)
def test_exports_that_a_user_has_edited(text, notice, write):
    table, notice_text = read_noting(write(text))
    np.testing.assert_array_equal(table, samples.BIOMARK_VALUES)
    assert notice in notice_text


@each_export
def test_decimal_commas_between_commas_are_named(text, write):
    with pytest.raises(InputError, match="decimal commas"):
        read(write(text.replace(".5", ",5").replace(".25", ",25").replace("0.01", "0,01")))


def test_chambers_without_any_header_are_refused(write):
    with pytest.raises(InputError, match=r"Biomark.*keep their headers"):
        read(write(TABLE.split("\n", 3)[3]))
