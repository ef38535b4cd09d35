import gzip

import pytest

import mcax
from mcax.io.pair_lists import read_pair_list

KNOWN = ["A", "B", "NA", "CD3 e", "HLA-DR", "1", "=A1"]


def read(tmp_path, content):
    path = tmp_path / "pairs.txt"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_pair_list(str(path)).among(KNOWN)


@pytest.mark.parametrize(
    "content",
    [
        "A,B\nNA,1\n",
        "A\tB\r\nNA\t1",
        "A;B\rNA;1\r",
        "A~B\nNA~1\n",
        " A   B \n\nNA 1\n",
        '"A","B"\n"NA", "1"\n',
        "sep=;\nA;B;;\nNA;1;;\n;;;\n",
        "# ligands\nA,B\nNA,1\n",
        "A,B,Wnt signalling\nNA,1,\n",
        '"7","A","B",0.5\n"8","NA","1",2\n',
        "x,y\nA,B\nNA,1\n",
        ",sort,x,y,q\n0,Z,A,B,0.1\n1,Z,NA,1,\n",
        "\ufeffA,B\nNA,1\n",
        "A\tB\r\nNA\t1\r\n".encode("utf-16"),
        gzip.compress(b"A,B\nNA,1\n", mtime=0),
    ],
    ids=repr,
)
def test_the_ways_to_write_two_pairs(tmp_path, content):
    assert read(tmp_path, content) == [("A", "B"), ("NA", "1")]


def test_a_name_may_hold_a_space_or_be_guarded_for_spreadsheets(tmp_path):
    assert read(tmp_path, "'=A1,B\n") == [("=A1", "B")]
    assert read(tmp_path, "CD3 e,HLA-DR\n") == [("CD3 e", "HLA-DR")]


def test_a_header_and_pairs_that_cannot_be_used_get_notices(tmp_path):
    with pytest.warns(mcax.Notice) as told:
        assert read(tmp_path, "ligand,receptor\nA,B\nA,Q\nB,B\n") == [("A", "B")]
    assert "start at line 2, after 'ligand', 'receptor'" in str(told[0].message)
    assert "2 of 3 pairs are left out: no variable is called 'Q', and" in str(told[1].message)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "holds no pairs"),
        ("A,B\nA\n", "line 2 lacks one of"),
        ("A,B,NA\n", "named in 3 of its columns"),
        ("Q,R\n", "names no variable, only 'Q', 'R'"),
        ("A,R\n", "none of its pairs can be used: no variable is called 'R'"),
        (b"PK\3\4\0", "must be text"),
    ],
)
def test_mistakes_are_named(tmp_path, content, cause):
    with pytest.raises(mcax.InputError, match=cause):
        read(tmp_path, content)


def test_a_missing_file(tmp_path):
    with pytest.raises(mcax.FileError, match="No such file"):
        read_pair_list(str(tmp_path / "absent.csv"))
