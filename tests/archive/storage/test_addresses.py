"""Archives on a web server, and behind zip:// and file:// addresses."""

import json
import shutil

import pandas as pd
import pytest
import xarray as xr

import mcax
from mcax.cli import main
from tests.servers import web_server
from tests.tables import noise


def assert_reads_like(address, path, capsys, options=None):
    opened, expected = mcax.open_archive(address, storage_options=options), mcax.open_archive(path)
    xr.testing.assert_equal(opened, expected)
    triple = ("g0", "g1", "g2")  # A part of a shard.
    xr.testing.assert_equal(mcax.select(opened, *triple), mcax.select(expected, *triple))
    pd.testing.assert_frame_equal(mcax.query(address, storage_options=options), mcax.query(path))
    capsys.readouterr()
    assert main(["info", str(path), "--verify"]) == 0
    described = capsys.readouterr().out.replace(str(path), "")
    assert main(["info", address, "--verify", "--storage-options", json.dumps(options or {})]) == 0
    assert (
        capsys.readouterr().out.partition(": finished")[2] == described.partition(": finished")[2]
    )


@pytest.mark.slow
@pytest.mark.parametrize("absent", [None, 403])
def test_on_a_web_server(copy, absent, capsys):
    with web_server(copy.parent, lambda file: None if file.is_file() else absent) as server:
        assert_reads_like(f"{server}/run.zarr", copy, capsys)
        shard = copy / "r/c/0/0/0/0"
        shard.write_bytes(shard.read_bytes()[:-9])
        assert main(["info", f"{server}/run.zarr"]) == 1
        assert "r/c/0/0/0/0 is cut short" in capsys.readouterr().err


@pytest.mark.slow
def test_a_few_pairs_of_a_shard_from_a_server_that_ignores_ranges(tmp_path):
    result = mcax.correlate(noise(30, 14), sort="g0", resolution=5)
    mcax.save_archive(result, tmp_path / "run.zarr", progress=False)
    with web_server(tmp_path) as server:
        found = mcax.select(mcax.open_archive(f"{server}/run.zarr"), "g0", "g12", "g13")
        xr.testing.assert_allclose(found.r, mcax.select(result, "g0", "g12", "g13").r)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("status", "words"), [(403, "access is denied"), (500, "500"), (404, "is missing")]
)
def test_only_an_absent_file_on_a_web_server_is_damage(whole, status, words, capsys):
    with web_server(whole, lambda file: status if "r/c/1" in file.as_posix() else None) as server:
        assert main(["info", server]) == 1
    complaint = capsys.readouterr().err
    assert words in complaint
    assert ("damaged" in complaint) == (status == 404)


@pytest.mark.slow
def test_a_chained_zip_address(whole, tmp_path, monkeypatch, capsys):
    shutil.make_archive(tmp_path / "run", "zip", whole.parent, whole.name)
    monkeypatch.chdir(tmp_path)
    assert_reads_like("zip://run.zarr::run.zip", whole, capsys)
    with pytest.raises(mcax.FileError, match="no archive"):
        mcax.open_archive("zip://other.zarr::run.zip")
    with pytest.raises(mcax.FileError, match="No such file"):
        mcax.open_archive("zip://run.zarr::other.zip")
    with pytest.raises(mcax.FileError, match="Write the archive to a disk"):
        mcax.save_archive(mcax.open_archive(whole), "zip://new.zarr::run.zip")


@pytest.mark.parametrize("name", ["my run.zarr", "Müller #1.zarr", "50%20.zarr"])
def test_a_file_address(whole, tmp_path, name):
    path = shutil.copytree(whole, tmp_path / name)
    with_host = path.as_uri().replace("file://", "file://localhost")
    for address in (path.as_uri(), with_host, f"file://{path}"):
        assert mcax.open_archive(address).sizes == mcax.open_archive(whole).sizes
    assert len(mcax.query(path.as_uri())) == len(mcax.query(whole))
    assert main(["info", path.as_uri()]) == 0
