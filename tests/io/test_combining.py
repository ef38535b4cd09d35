import numpy as np
import pytest

from mcax.errors import InputError, Notice
from mcax.io import read
from mcax.io.provenance import measured_columns
from tests.io.samples import write_10x


def test_files_are_stacked_by_name(write):
    table = read([write("a,b,Time\n1,2,0\n", "1.csv"), write("b\tTime\ta\n4\t0\t3\n", "2.tsv")])
    assert table.to_dict("list") == {
        "a": [1, 3],
        "b": [2, 4],
        "Time": [0, 0],
        "source": ["1.csv", "2.tsv"],
    }
    assert (list(table.index), measured_columns(table)) == ([0, 1], ["a", "b"])


def test_case_and_spacing_are_matched_aloud(write):
    with pytest.warns(Notice, match="2.csv: 'pip 2' taken to be 'PIP2'"):
        table = read([write("PIP2,b\n1,5\n", "1.csv"), write("pip 2,b\n3,5\n", "2.csv")])
    assert table["PIP2"].tolist() == [1, 3]


def test_names_that_a_file_tells_apart_stay_apart(write):
    table = read([write("T,t\n1,5\n", "1.csv"), write("t,T\n6,2\n", "2.csv")])
    assert (table["T"].tolist(), table["t"].tolist()) == ([1, 2], [5, 6])


def test_a_variable_that_one_file_lacks_is_missing_there(write):
    with pytest.warns(Notice, match="'b', 'c': not in every file"):
        table = read([write("a,b\n1,5\n", "1.csv"), write("a,c\n3,6\n", "2.csv")])
    np.testing.assert_array_equal(table[["a", "b", "c"]], [[1, 5, np.nan], [3, np.nan, 6]])


def test_labels_that_one_file_leaves_empty(write):
    table = read([write("a,note\n1,\n2,\n", "1.csv"), write("a,note\n3,odd\n", "2.csv")])
    assert table["note"].fillna("").tolist() == ["", "", "odd"]


def test_a_column_called_source_is_not_overwritten(write):
    with pytest.warns(Notice, match="source#2"):
        table = read([write("a,source\n1,gut\n", "1.csv"), write("a,source\n2,skin\n", "2.csv")])
    assert table["source#2"].tolist() == ["gut", "skin"]


@pytest.mark.parametrize(
    ("second", "message"),
    [("c,d\n1,5\n", "no variable in common"), ("a,b\n1,x\n", r"'b': text in 2\.csv")],
)
@pytest.mark.filterwarnings("ignore::mcax.errors.Notice")
def test_files_that_do_not_belong_together(second, message, write):
    with pytest.raises(InputError, match=message):
        read([write("a,b\n1,5\n", "1.csv"), write(second, "2.csv")])


def test_a_file_given_twice(write):
    path = write("a,b\n1,5\n")
    with pytest.raises(InputError, match="given twice"):
        read([path, str(path)])


def test_matrices_keep_the_genes_that_all_have(tmp_path):
    first = write_10x(tmp_path / "day1" / "outs", (1, 3), [(0, 1, 4), (0, 2, 9)])
    second = write_10x(tmp_path / "day2" / "outs", (1, 2), [(0, 0, 6)])
    with pytest.warns(Notice, match="'gene2': not in every file, and so left out"):
        table = read([first, second])
    expected = {"gene0": [0, 6], "gene1": [4, 0], "source": ["day1/outs", "day2/outs"]}
    assert table.to_dict("list") == expected
