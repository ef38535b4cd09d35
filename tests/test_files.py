import io
import json
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import mcax
from mcax.files import clear_leftovers, expand_patterns, replacing, write_table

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
    target = tmp_path / "out.csv"
    target.write_text("old")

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
    target = tmp_path / "out.csv"
    target.write_text("old")
    target.chmod(0o444)
    with pytest.raises(mcax.FileError, match="read-only"):
        write_table(TABLE, target)
    assert target.read_text() == "old"
    target.chmod(0o600)
    write_table(TABLE, target)
    assert target.stat().st_mode & 0o777 == 0o600


KILLED = """
import os, pathlib, sys
from mcax.files import move_all, workspace
folder, left = pathlib.Path(sys.argv[1]), int(sys.argv[2])
def die_in_time(event, _):
    global left
    if event in ("open", "os.rename", "os.remove", "os.mkdir", "os.rmdir"):
        left -= 1
        if left == 0:
            os.kill(os.getpid(), 9)
sys.addaudithook(die_in_time)
with workspace(folder, folder) as work:
    for name in "ab":
        (work / name).write_text("new")
    leaving = [(folder / name, work / "old" / name) for name in "ab"]
    move_all(work, leaving + [(work / name, folder / name) for name in "ab"])
"""


def killed_at(step, folder):
    """Replace the files a and b, die at a step, and tell whether it came to that step."""
    folder.mkdir()
    for name in "ab":
        (folder / name).write_text("old")
    command = [sys.executable, "-c", KILLED, str(folder), str(step)]
    status = subprocess.run(command, check=False).returncode
    assert status in (0, -9)
    return status == -9


@pytest.mark.slow
@pytest.mark.parametrize("edits", [False, True])
def test_a_kill_at_any_step_leaves_one_whole_set_and_the_users_edit(edits, tmp_path):
    step, outcomes = 1, set()
    while killed_at(step, folder := tmp_path / str(step)):
        if edits:
            (folder / "a").write_text("mine")
        clear_leftovers(folder)
        assert sorted(path.name for path in folder.iterdir()) == ["a", "b"]
        outcomes.add(((folder / "a").read_text(), (folder / "b").read_text()))
        step += 1
    assert outcomes == {("mine" if edits else age, age) for age in ("old", "new")}


def test_only_what_a_dead_command_left_is_cleared(tmp_path):
    mine = [".mcax-notes.lock", f".{'0' * 32}.csv", f".mcax-{'1' * 16}"]
    with replacing(tmp_path / "slow.csv") as temporary:
        temporary.write_text("running")
        for name in (*mine, f".mcax-{'0' * 16}.lock"):
            (tmp_path / name).touch()
        (tmp_path / f".mcax-{'0' * 16}").mkdir()
        write_table(TABLE, tmp_path / "quick.csv")
    assert {path.name for path in tmp_path.iterdir()} == {*mine, "slow.csv", "quick.csv"}


def test_patterns(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("b.csv", "a.csv", "[a] 1.csv", "._a.csv", "x?", "xy"):
        Path(name).write_text("u,v\n1,2\n3,5\n")
    assert expand_patterns(["*.csv"]) == ["[a] 1.csv", "a.csv", "b.csv"]
    assert expand_patterns(["[a]*"]) == ["[a] 1.csv"]
    literal = ["x?", "[ab].csv", "s3://bucket/run.zarr?version=1"]
    assert expand_patterns(literal) == literal
    assert len(mcax.read("?.csv")) == 4
    with pytest.raises(mcax.FileError, match=r"No file matches '\*.fcs'"):
        expand_patterns(["*.fcs"])
