"""Damaged files get a message with their name: never a traceback, and never part of a table."""

import gzip
import io
import re
import subprocess
import sys
import warnings
import zipfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mcax.errors import FileError, InputError, McaxError
from mcax.io import read
from mcax.io.provenance import numeric_columns
from tests.io import samples
from tests.io.samples import clean_table, read_quietly


def saved(method):
    buffer = io.BytesIO()
    getattr(clean_table(), method)(buffer)
    return buffer.getvalue()


def zipped():
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.writestr("notes.txt", "a,b\n1,2\n")
    return buffer.getvalue()


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (b"\xef\xbb\xbf \n,,\n", "empty"),
        (gzip.compress(b""), "empty"),
        (b"a,b,c\n", "no rows of values"),
        (b"Dear colleague,\nhere is the table.\nYours, A.\n", "not a table|no column of numbers"),
        (b"a,b\nx,y\nz,w\n", "no column of numbers"),
        (b"a,b,c\n1,2,3\n4,5", "line 3 has 2 cells.*cut short"),
        (b"cell,a,b\nA1,2,3\nA2,2,3\nA", "line 4 has 1 cell.*cut short"),
        (b"a,b,line\n1,2,R1\n4,5", "line 3 has 2 cells.*cut short"),
        (b'a,b\n1,2\n3,"4', "cut short"),
        (b"a,b,c\n1,2,3\n4,5\n6,7,8\n", "line 3 has 2 cells"),
        (b"a,b,c\n1,2,3\n4,5,5,6\n6,7,8\n", "line 3 has 4 cells"),
        (b'a,b,c\n1,2,"x\n3,4,y\n5,6,z\n', "line 2 opens a quote"),
        (b"Cell ID a b\nA1 1 2\nA2 3 4\n", "line 2 has 3 cells"),
        (b"a,b\n1,2\n\0\0\0\0", "binary"),
        ("a,b\n1,2\n".encode("utf-16")[:-1], "cut short"),
        (gzip.compress(saved("to_csv"))[:-30], "cut short"),
        (saved("to_excel")[:-500], "cut short"),
        (saved("to_parquet")[:-500], "cut short"),
        (b"\x89HDF\r\n\x1a\n" + bytes(50), "cut short"),
        (zipped(), "zip"),
        (b"%PDF-1.7\n1 0 obj", "PDF"),
        (b"<!DOCTYPE html><p>404", "HTML"),
        (b'{"a": [1, 2]}', "JSON"),
        (np.random.default_rng(0).bytes(500), "binary"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_the_message_has_the_name_and_the_cause(content, cause, write):
    with pytest.raises(InputError, match=rf"plate 1\.csv: .*({cause})"):
        read(write(content, "plate 1.csv"))


def test_absent_files_and_wrong_arguments(tmp_path):
    with pytest.raises(FileError, match=r"absent\.csv: there is no such file"):
        read(tmp_path / "absent.csv")
    with pytest.raises(InputError, match="folder without a 10x"):
        read(tmp_path)
    for wrong in ([], 3, [clean_table()], io.StringIO("a,b")):
        with pytest.raises(InputError, match="path"):
            read(wrong)


SOUND = {
    "csv": clean_table(8).to_csv().encode(),
    "turned": ("Title\n\n" + clean_table(8).T.to_csv(sep=";", decimal=",", quoting=1)).encode(),
    "tiny": b"a\tb\n1\t2\n",
    "biomark table": samples.biomark_table().encode(),
    "biomark heat map": samples.biomark_heat_map().encode(),
}
PIECES = [*(bytes([byte]) for byte in b'\n\r\t,;" .-#09eA\0\xff'), b"", b"NA", b"Total", b"\n\n"]
EDITS = st.lists(
    st.tuples(st.integers(0, 999), st.sampled_from([0, 1, 3, 40, 999]), st.sampled_from(PIECES)),
    min_size=1,
    max_size=5,
)


@pytest.mark.parametrize("kind", SOUND)
@settings(max_examples=120)
@given(edits=EDITS)
def test_any_damage_gives_a_sound_table_or_a_message(kind, edits, tmp_path):
    content = SOUND[kind]
    for where, length, piece in edits:
        start = where % (len(content) + 1)
        content = content[:start] + piece + content[start + length :]
    path = tmp_path / "damaged.txt"
    path.write_bytes(content)
    try:
        table = read_quietly(path)
    except McaxError as error:
        message = str(error)
    else:
        assert len(table)
        assert numeric_columns(table)
        assert table.columns.is_unique
        assert all(isinstance(name, str) and name for name in table)
        return
    assert "damaged.txt" in message


@pytest.mark.parametrize("kind", ["biomark table", "biomark heat map"])
def test_a_biomark_export_cut_anywhere_never_passes_for_whole(kind, write, recwarn):
    warnings.simplefilter("always")
    for end in range(len(SOUND[kind])):
        recwarn.clear()
        try:
            table = read(write(SOUND[kind][:end]))
        except InputError:
            continue
        whole = np.array_equal(table, samples.BIOMARK_VALUES, equal_nan=True)
        assert whole or any("cut short" in str(notice.message) for notice in recwarn), end


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux holds a process to its cap")
def test_damaged_fcs_files_and_matrices_give_a_table_or_a_message_under_a_memory_cap():
    command = [sys.executable, "-m", "tests.io.fuzz", "0", "800"]
    ended = subprocess.run(
        command, cwd=Path(__file__).parents[2], capture_output=True, text=True, check=False
    )
    assert ended.returncode == 0, ended.stdout + ended.stderr
    assert re.search(r"\d{3} tables and \d{3} errors", ended.stdout)
