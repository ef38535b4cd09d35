import io
import json

import pandas as pd
import pytest

import mcax
from mcax.files import replacing, write_table

TABLE = pd.DataFrame(
    {
        "=name": ["=A1", "+B", "@c", "-x", "-1", None, "a\x1b[2J"],
        "p": [1e-300, -1, 0, 1, 2, None, 3],
    }
)


def written(kind):
    buffer = io.BytesIO()
    write_table(TABLE, buffer, kind)
    return buffer.getvalue()


def test_formulas_stay_text_in_csv_and_numbers_stay_numbers():
    lines = written("csv").decode().splitlines()
    assert lines[:7] == ["'=name,p", "'=A1,1e-300", "'+B,-1.0", "'@c,0.0", "'-x,1.0", "-1,2.0", ","]


def test_json_and_parquet_keep_every_value():
    records = json.loads(written("json"))
    assert (records[0], records[5]) == ({"=name": "=A1", "p": 1e-300}, {"=name": None, "p": None})
    pd.testing.assert_frame_equal(pd.read_parquet(io.BytesIO(written("parquet"))), TABLE)


def test_a_name_cannot_steer_a_terminal():
    assert b"a\\x1b[2J" in written("table")


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path):
    (target := tmp_path / "out.csv").write_text("old")

    def fail():
        with replacing(target) as temporary:
            temporary.write_text("half")
            raise OSError(28, "No space left on device")

    with pytest.raises(mcax.FileError, match=r"out\.csv.*No space"):
        fail()
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_a_missing_folder_is_named(tmp_path):
    with pytest.raises(mcax.FileError, match="no folder"):
        write_table(TABLE, tmp_path / "nowhere" / "out.csv")


def test_a_read_only_file_is_kept_and_another_keeps_its_permissions(tmp_path):
    (target := tmp_path / "out.csv").write_text("old")
    target.chmod(0o444)
    with pytest.raises(mcax.FileError, match="read-only"):
        write_table(TABLE, target)
    assert target.read_text() == "old"
    target.chmod(0o600)
    write_table(TABLE, target)
    assert target.stat().st_mode & 0o777 == 0o600
