import shutil
import subprocess
import sys
import tempfile
import zipfile
from itertools import product
from pathlib import Path

import pandas as pd
import pytest

import mcax
from benchmarks.faults import contents
from mcax.cli import main
from tests.archive.harms import HARMS
from tests.tables import noise


@pytest.mark.parametrize(
    ("key", "harm"),
    [
        *product(["r/c/2/0/0/0", "table/c/0/0"], HARMS),
        ("pair/c/0", "cut"),
        ("scores/q_change/c/0", "flipped"),
    ],
)
def test_info_finds_damage_and_the_same_run_mends_it(result, whole, copy, key, harm, capsys):
    HARMS[harm](copy / key)
    assert main(["info", str(copy), "--verify"]) == 1
    assert f"is damaged: {key} " in capsys.readouterr().err
    if harm != "flipped":
        assert main(["info", str(copy)]) == 1
    before = {file: file.stat().st_mtime_ns for file in copy.glob("r/c/[013-5]/0/0/0")}
    with pytest.warns(mcax.Notice, match=f"damaged \\({key}"):
        scores = mcax.save_archive(result, copy)
    pd.testing.assert_frame_equal(scores, mcax.query(whole))
    assert contents(copy) == contents(whole)
    assert "scores" in key or before == {file: file.stat().st_mtime_ns for file in before}
    assert main(["info", str(copy), "--verify"]) == 0


@pytest.mark.parametrize("folder", ["r", "table", "scores/zarr.json", "obs/zarr.json"])
def test_lost_descriptions_are_mended_too(result, whole, copy, folder):
    (Path.unlink if "." in folder else shutil.rmtree)(copy / folder)
    with pytest.warns(mcax.Notice, match="now mended"):
        mcax.save_archive(result, copy)
    assert contents(copy) == contents(whole)


def test_the_last_short_chunk_of_an_array_is_mended(tmp_path):
    result = mcax.correlate(noise(50_000, 3), sort="g0", resolution=4)
    mcax.save_archive(result, tmp_path)
    expected = contents(tmp_path)
    (tmp_path / "table/c/0/1").unlink()
    with pytest.warns(mcax.Notice, match="now mended"):
        mcax.save_archive(result, tmp_path)
    assert contents(tmp_path) == expected


@pytest.mark.parametrize("harm", ["missing", "cut"])
def test_without_its_root_an_archive_is_only_replaced_when_asked(result, whole, copy, harm):
    HARMS[harm](copy / "zarr.json")
    with pytest.raises(mcax.ArchiveError, match=r"damaged: zarr\.json.*--overwrite"):
        mcax.save_archive(result, copy)
    mcax.save_archive(result, copy, overwrite=True)
    assert contents(copy) == contents(whole)


@pytest.mark.filterwarnings("ignore:Rewiring was not tested")
def test_an_archive_of_format_1_is_verified_mended_and_replaced(tmp_path):
    with zipfile.ZipFile(Path(__file__).with_name("format-1.zip")) as kept:
        kept.extractall(tmp_path)
    path = tmp_path / "full.zarr"
    loaded, before = mcax.open_archive(path).load(), contents(path)
    HARMS["flipped"](path / "r/c/1/0/0/0")
    with pytest.warns(mcax.Notice, match="now mended"):
        mcax.save_archive(loaded, path)
    assert contents(path) == before
    for place in (path, tmp_path / "new.zarr"):
        mcax.save_archive(mcax.correlate(noise(30, 3)), place, overwrite=True)
    assert contents(path) == contents(tmp_path / "new.zarr")


def test_a_read_only_archive_prints_its_scores(capsys):
    # Root may write anywhere, so the second run gives up its rights once it has imported all.
    code = (
        "import os, sys; from mcax.cli import main; main([*sys.argv[1:-1], sys.argv[-1] + '2']); "
        "os.geteuid() or os.seteuid(65534); sys.exit(main())"
    )
    with tempfile.TemporaryDirectory() as name:
        (folder := Path(name)).chmod(0o755)
        noise(30, 3).to_csv(folder / "cells.csv", index=False)
        words = ["run", str(folder / "cells.csv"), "-o", str(folder / "run.zarr")]
        assert main(words) == 0
        for path in (folder / "run.zarr", *(folder / "run.zarr").rglob("*")):
            path.chmod(0o555 if path.is_dir() else 0o444)
        command = [sys.executable, "-c", code, *words]
        done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert done.returncode == 0
    assert all(line.startswith("roles: ") for line in done.stderr.splitlines())
    assert done.stdout.endswith(capsys.readouterr().out)
