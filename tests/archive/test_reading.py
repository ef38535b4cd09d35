import json
import shutil
import tracemalloc
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import mcax
from tests import reference
from tests.tables import noise


@pytest.fixture
def copy(whole, tmp_path):
    return Path(shutil.copytree(whole, tmp_path / "run.zarr"))


def flip_a_bit(file):
    content = bytearray(file.read_bytes())
    content[len(content) // 2] ^= 1
    file.write_bytes(content)


@pytest.mark.parametrize(
    "harm",
    [
        Path.unlink,
        flip_a_bit,
        lambda f: f.write_bytes(b""),
        lambda f: f.write_bytes(f.read_bytes()[:9]),
    ],
    ids=["missing", "flipped", "empty", "cut"],
)
@pytest.mark.parametrize(
    ("key", "read"),
    [
        ("r/c/2/0/0/0", lambda path: mcax.open_archive(path).r.compute()),
        ("r/c/2/0/0/0", lambda path: mcax.select(mcax.open_archive(path), "g2", "g0", "g1")),
        ("r/c/2/0/0/0", lambda path: mcax.score(mcax.open_archive(path))),
        ("table/c/0/0", lambda path: mcax.open_archive(path).table.values),
        ("pair/c/0", mcax.open_archive),
        ("scores/q_change/c/0", mcax.query),
    ],
)
def test_damage_is_reported_and_never_read_as_nan(copy, harm, key, read):
    harm(copy / key)
    with pytest.raises(mcax.ArchiveError, match=r"run\.zarr' is damaged: .*c/\d"):
        read(copy)


def test_a_chunk_that_is_truly_all_nan_is_no_damage(tmp_path):
    with pytest.warns(mcax.Notice):
        mcax.save_archive(mcax.correlate(noise(30, 3).assign(void=np.nan)), tmp_path)
    assert mcax.open_archive(tmp_path).r.sel(sort="void").isnull().all()


def test_a_newer_format_is_refused(copy):
    root = json.loads((copy / "zarr.json").read_text())
    root["attributes"] = {"format_version": 2, "mcax_version": "9.0"}
    (copy / "zarr.json").write_text(json.dumps(root))
    with pytest.raises(mcax.ArchiveError, match=r"format version 2.*Upgrade"):
        mcax.open_archive(copy)


def test_what_is_no_archive(tmp_path):
    with pytest.raises(OSError, match=r"no archive.*nothing\.zarr"):
        mcax.open_archive(tmp_path / "nothing.zarr")
    (tmp_path / "cells.csv").write_text("a,b")
    for path in (tmp_path, tmp_path / "cells.csv"):
        with pytest.raises(mcax.ArchiveError, match="not an mcax archive"):
            mcax.open_archive(path)


def test_one_triple_is_read_without_its_chunk(tmp_path):
    mcax.save_archive(mcax.correlate(noise(50, 100), sort="g0"), tmp_path, top=1)
    opened = mcax.open_archive(tmp_path)
    mcax.select(opened, "g0", "g1", "g2")
    tracemalloc.start()
    mcax.select(opened, "g0", "g50", "g60")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < opened.r.nbytes / 10


@pytest.mark.parametrize("kind", ["full", "scores-only"])
def test_archives_of_format_1_open_whole(kind, tmp_path):
    """The files were written once, by the first release. They are never to be made again."""
    with zipfile.ZipFile(Path(__file__).with_name("format-1.zip")) as kept:
        kept.extractall(tmp_path)
    opened = mcax.open_archive(tmp_path / f"{kind}.zarr").compute()
    table = pd.read_csv(tmp_path / "input.csv", index_col=0)
    np.testing.assert_allclose(opened.table, table, rtol=1e-15)
    assert opened.obs.values.tolist() == table.index.tolist()
    expected = reference.triangle(table.Z.to_numpy(), table[["X", "Y"]].to_numpy(), 6)
    triple = opened.sel(sort="Z", pair="X~Y")
    np.testing.assert_allclose([triple.r, triple.p, triple.n], expected, rtol=1e-4, atol=1e-7)
    xr.testing.assert_allclose(opened, mcax.correlate(table, sort=["Z", "PC1"], resolution=6))
    stored = pd.read_csv(tmp_path / "scores.csv")
    scores = mcax.query(tmp_path / f"{kind}.zarr")[stored.columns]
    pd.testing.assert_frame_equal(
        scores.drop(columns="outlier"), stored.drop(columns="outlier"), check_dtype=False
    )
