import re
import shutil
import sys
import warnings

import numpy as np
import pytest
import xarray as xr

import mcax
from benchmarks.faults import contents
from mcax.archive.storage import layout
from mcax.cli import main
from tests.archive.test_writing import interrupted
from tests.tables import forbid_compute, noise


def put(folder, *keys):
    for key in keys:
        (folder / key).parent.mkdir(parents=True, exist_ok=True)
        (folder / key).write_text(f"my {key}")
    return {key: f"my {key}".encode() for key in keys}


@pytest.mark.parametrize(
    "key", ["scores/2025.csv", "r/analysis.R", "table/t1.tex", "x", "zarr.json", "obs/c/0"]
)
def test_a_file_in_the_way_is_named_before_any_work(result, tmp_path, key):
    mine = put(tmp_path, key)
    with forbid_compute(), pytest.raises(mcax.ArchiveError, match=re.escape(key)):
        mcax.save_archive(result, tmp_path, overwrite=True)
    assert contents(tmp_path) == mine
    assert not (tmp_path / layout.LOCK).exists()


def test_nobody_is_advised_to_overwrite_a_folder_of_their_own(tmp_path, capsys):
    put(tmp_path, "scores/2025.csv")
    assert main(["run", "never read.csv", "-o", str(tmp_path)]) == 1
    message = capsys.readouterr().err
    assert ("overwrite" in message.replace(str(tmp_path), ""), "run.zarr" in message) == (
        False,
        True,
    )


@pytest.mark.parametrize("state", ["finished", "unfinished", "half replaced"])
def test_a_replacement_deletes_the_old_archive_and_nothing_else(result, whole, tmp_path, state):
    old = mcax.correlate(noise(50, 8), sort=[*noise(50, 8), "PC1(g0)"], adjust=np.arange(50.0))
    (interrupted if state == "unfinished" else mcax.save_archive)(old, tmp_path)
    if state == "half replaced":
        interrupted(mcax.correlate(noise(50, 7)), tmp_path, overwrite=True)
    keys = ["scores/top.csv", "r/analysis.R", "loadings/notes.txt", "p/plot.png", "n", "a.partial"]
    mine = put(tmp_path, *keys, "r/draft.partial", ".mcax/mine.txt", "zarr.json.partial")
    mcax.save_archive(result, tmp_path, overwrite=True)
    assert contents(tmp_path) == contents(whole) | mine
    assert len(mcax.save_archive(result, tmp_path)) == 60
    assert contents(tmp_path) == contents(whole) | mine


def test_a_file_where_the_new_archive_has_an_array_is_a_clash(copy):
    before = contents(copy) | put(copy, "loadings")
    with pytest.raises(mcax.ArchiveError, match=r"run\.zarr/loadings'"):
        mcax.save_archive(mcax.correlate(noise(50, 4), sort="PC1(g0)"), copy, overwrite=True)
    assert contents(copy) == before


def test_a_kill_in_the_swap_does_not_lose_track_of_the_old_files(result, whole, tmp_path):
    class Killed(BaseException):
        pass

    def kill_at_a_chunk(event, arguments):
        if armed and event == "os.remove" and f"{tmp_path}/r/c/" in str(arguments[0]):
            armed.clear()
            raise Killed

    mcax.save_archive(mcax.correlate(noise(50, 9)), tmp_path)
    armed = [True]
    sys.addaudithook(kill_at_a_chunk)
    with pytest.raises(Killed):
        mcax.save_archive(result, tmp_path, overwrite=True)
    assert not (tmp_path / layout.ROOT).exists()
    mcax.save_archive(result, tmp_path, overwrite=True)
    assert contents(tmp_path) == contents(whole)


@pytest.mark.parametrize("overwrite", [False, True])
@pytest.mark.parametrize("of_archive", [False, True])
def test_a_copy_by_to_zarr_is_no_archive(result, whole, tmp_path, overwrite, of_archive):
    with warnings.catch_warnings(action="ignore"):
        (xr.open_zarr(whole) if of_archive else result).to_zarr(tmp_path, mode="w")
    before = contents(tmp_path)
    with pytest.raises(mcax.ArchiveError, match=r"not an mcax archive|which no archive wrote"):
        mcax.save_archive(result, tmp_path, overwrite=overwrite)
    with pytest.raises(mcax.ArchiveError, match="to_zarr"):
        mcax.open_archive(tmp_path)
    assert contents(tmp_path) == before


@pytest.fixture(scope="module")
def table_and_archive(tmp_path_factory):
    folder = tmp_path_factory.mktemp("ownership")
    noise(30, 3).to_csv(folder / "cells.csv", index=False)
    assert main(["run", str(folder / "cells.csv"), "-o", str(folder / "run.zarr")]) == 0
    return folder


@pytest.mark.parametrize(
    "line",
    [
        "query run.zarr -o cells.csv",
        "query run.zarr --observations g0 0 0.5 -o ./cells.csv",
        "query run.zarr -o run.zarr/zarr.json",
        "query run.zarr -o run.zarr/r/c/0/0/0/0 --format csv",
        "simulate -o run.zarr/scores/zarr.json",
    ],
)
def test_no_output_replaces_the_input_or_a_part_of_an_archive(
    line, table_and_archive, tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(shutil.copytree(table_and_archive, tmp_path, dirs_exist_ok=True))
    before = contents(tmp_path)
    assert main(line.split()) == 1
    assert re.search("is the input of this run|is part of the archive", capsys.readouterr().err)
    assert contents(tmp_path) == before
    for _ in range(2):
        assert main(["query", "run.zarr", "-o", "run.zarr/scores/cells.csv"]) == 0


def test_the_demo_replaces_only_an_earlier_demo(whole, tmp_path, capsys):
    mine = put(tmp_path, "demo.png")
    shutil.copytree(whole, tmp_path / "demo.zarr")
    assert main(["demo", "-o", str(tmp_path)]) == 1
    assert "demo.zarr' holds a run that is not the demo" in capsys.readouterr().err
    assert contents(tmp_path / "demo.zarr") == contents(whole)
    shutil.rmtree(tmp_path / "demo.zarr")
    for _ in range(2):
        assert main(["demo", "-o", str(tmp_path)]) == 0
    assert sorted(file.name for file in tmp_path.glob("*.png")) == [
        "demo-2.png",
        "demo.png",
        "gates.png",
    ]
    assert (tmp_path / "demo.png").read_bytes() == mine["demo.png"]
