import io
import json
import shutil
import time
import tracemalloc
import zipfile
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from fsspec.implementations.memory import MemoryFileSystem
from fsspec.implementations.zip import ZipFileSystem

import mcax
from mcax.archive.reading import Archive
from mcax.archive.storage import arrays
from mcax.archive.storage.location import Location
from mcax.cli import main
from tests import reference
from tests.archive.harms import HARMS
from tests.tables import noise, planted


@pytest.mark.parametrize("harm", HARMS)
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
    HARMS[harm](copy / key)
    with pytest.raises(mcax.ArchiveError, match=r"run\.zarr' is damaged: .*c/\d"):
        read(copy)


def test_a_chunk_that_is_truly_all_nan_is_no_damage(tmp_path):
    with pytest.warns(mcax.Notice):
        mcax.save_archive(mcax.correlate(noise(30, 3).assign(void=np.nan)), tmp_path)
    assert mcax.open_archive(tmp_path).r.sel(sort="void").isnull().all()


def test_a_newer_format_is_refused(copy):
    root = json.loads((copy / "zarr.json").read_text())
    root["attributes"] = {"format_version": 4, "mcax_version": "9.0"}
    (copy / "zarr.json").write_text(json.dumps(root))
    with pytest.raises(mcax.ArchiveError, match=r"format version 4.*Upgrade"):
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


READS = {
    "r": lambda opened: opened.r.compute(),
    "table": lambda opened: opened.table.values,
    "score": mcax.score,
    "select": lambda opened: mcax.select(opened, "g0", "g1", "g2"),
    "query": mcax.query,
    "subpopulation": lambda opened: mcax.subpopulation(opened, "g0", 0, 0.5).correlations,
}


@pytest.fixture(scope="module", params=[False, True], ids=["full", "scores only"])
def opened_before_replacement(request, tmp_path_factory):
    """An opened archive for each of `READS`, so that none is served by what another has read."""
    path = tmp_path_factory.mktemp("replaced")
    table = planted(100, 4)
    mcax.save_archive(mcax.correlate(table), path, scores_only=request.param)
    opened = {read: mcax.open_archive(path) for read in READS}
    for result in opened.values():
        mcax.query(result)  # The scores are now in memory.
    other = mcax.correlate(table.iloc[:, ::-1])
    mcax.save_archive(other, path, scores_only=request.param, overwrite=True)
    return opened


@pytest.mark.parametrize("read", READS)
@pytest.mark.slow
def test_a_replaced_archive_is_not_read_under_its_old_labels(opened_before_replacement, read):
    with pytest.raises(mcax.ArchiveError, match=r"replaced.*Open it again"):
        READS[read](opened_before_replacement[read])


def test_new_thresholds_leave_an_opened_archive_its_correlations(result, copy):
    opened = mcax.open_archive(copy)
    mcax.save_archive(opened, copy, overwrite=True, fdr=0.01)
    xr.testing.assert_equal(opened, result)
    with pytest.raises(mcax.ArchiveError, match="replaced"):
        mcax.query(opened)


def test_a_loaded_result_outlives_its_archive(copy, whole):
    loaded = mcax.open_archive(copy).load()
    shutil.rmtree(copy)
    pd.testing.assert_frame_equal(mcax.score(loaded), mcax.query(whole))
    assert mcax.plot(loaded, "g0", "g1", "g2").axes


@pytest.mark.parametrize(
    ("folder", "compression"),
    [
        ("", zipfile.ZIP_DEFLATED),
        ("run.zarr/", zipfile.ZIP_STORED),
        ("results/my run [1].zarr/", zipfile.ZIP_DEFLATED),
    ],
)
@pytest.mark.slow
def test_a_zipped_archive_opens(result, whole, tmp_path, folder, compression, capsys):
    with zipfile.ZipFile(path := tmp_path / "run [2].zip", "w", compression) as packed:
        for file in whole.rglob("*"):
            packed.write(file, f"{folder}{file.relative_to(whole)}")
        packed.writestr(f"__MACOSX/{folder}._zarr.json", "what the Finder adds")
    xr.testing.assert_equal(mcax.open_archive(path), result)
    pd.testing.assert_frame_equal(mcax.query(path), mcax.query(whole))
    assert main(["info", str(path), "--verify"]) == 0
    assert "all correct" in capsys.readouterr().out


def test_a_zip_file_is_read_by_one_thread_at_a_time(monkeypatch):
    opened = mcax.open_archive(Path(__file__).with_name("format-3.zip"))
    readers, crowds, plain = Counter(), [], ZipFileSystem.cat_file

    def slowly(system, *args, **options):
        readers[id(system)] += 1
        time.sleep(0.02)
        crowds.append(readers[id(system)])
        content = plain(system, *args, **options)
        readers[id(system)] -= 1
        return content

    monkeypatch.setattr(ZipFileSystem, "cat_file", slowly)
    assert opened.table.notnull().all()
    assert len(crowds) > 1
    assert max(crowds) == 1


@pytest.mark.parametrize("system", [ZipFileSystem, MemoryFileSystem])
def test_a_chunk_that_is_listed_but_not_delivered_is_never_nan(system, result, monkeypatch):
    path = Path(__file__).with_name("format-3.zip")
    if system is MemoryFileSystem:
        mcax.save_archive(result, path := "memory://undelivered.zarr")
    opened, plain = mcax.open_archive(path), system.cat_file

    def forgetful(system, name, *args, **options):
        if "table/c/" in name:
            raise FileNotFoundError(name)
        return plain(system, name, *args, **options)

    monkeypatch.setattr(system, "cat_file", forgetful)
    with pytest.raises(mcax.ArchiveError, match="table/c/"):
        opened.table.load()


def test_one_of_several_zipped_archives_is_named():
    kept = Path(__file__).with_name("format-1.zip")
    with pytest.raises(mcax.ArchiveError, match=r"several archives.*format-1\.zip/full\.zarr"):
        mcax.open_archive(kept)
    assert len(mcax.query(kept / "full.zarr")) == len(mcax.query(kept / "scores-only.zarr")) > 0


def test_an_archive_with_the_rewiring_test_opens_whole():
    """The file was written once, by release 0.2. It is never to be made again."""
    kept = Path(__file__).with_name("format-1-rewiring.zip")
    with zipfile.ZipFile(kept) as packed, packed.open("scores.csv") as file:
        stored = pd.read_csv(file).drop(columns="outlier")
    assert stored.rewired.any()
    pd.testing.assert_frame_equal(mcax.query(kept)[stored.columns], stored, check_dtype=False)
    opened = mcax.open_archive(kept)
    xr.testing.assert_allclose(opened, mcax.correlate(opened.table.to_pandas(), resolution=6))


def test_an_archive_of_format_2_opens_whole():
    """The file was written once, by release 0.2. It is never to be made again."""
    kept = Path(__file__).with_name("format-2.zip")
    with zipfile.ZipFile(kept) as packed:
        table, stored = (
            pd.read_csv(io.BytesIO(packed.read(name))) for name in ("input.csv", "scores.csv")
        )
    stored = stored.drop(columns="outlier")
    assert stored.groups_agreeing.notna().any()
    pd.testing.assert_frame_equal(mcax.query(kept)[stored.columns], stored, check_dtype=False)
    again = mcax.correlate(table, resolution=6, within="donor", method="spearman")
    xr.testing.assert_allclose(
        mcax.open_archive(kept).drop_vars("labels"), again.drop_vars("labels")
    )
    everyone = mcax.subpopulation(mcax.open_archive(kept), "Z").table
    assert (
        everyone[["model", "donor"]].to_numpy().tolist()
        == table[["model", "donor"]].to_numpy().tolist()
    )


def test_an_archive_of_format_3_opens_whole():
    """The file was written once, by release 0.3, with its table in tiles."""
    kept = Path(__file__).with_name("format-3.zip")
    with zipfile.ZipFile(kept) as packed:
        table = pd.read_csv(io.BytesIO(packed.read("input.csv")), index_col=0)
        stored = pd.read_csv(io.BytesIO(packed.read("scores.csv"))).drop(columns="outlier")
    pd.testing.assert_frame_equal(mcax.query(kept)[stored.columns], stored, check_dtype=False)
    counts = table.filter(regex=r"g\d")
    depth = counts.sum(axis=1).replace(0, np.nan)
    values = np.log1p(counts.mul(10_000 / depth, axis=0).fillna(0))
    opened = mcax.open_archive(kept)
    np.testing.assert_allclose(opened.table.sel(column=list(counts)), values)
    assert mcax.subpopulation(opened, "t").table.donor.equals(table.donor[depth > 0])
    again = mcax.score(opened).assign(difference=np.nan)  # The file lacks that column.
    pd.testing.assert_frame_equal(again, mcax.query(kept), rtol=1e-4)


def test_an_archive_of_ranks_on_a_line_opens_as_it_was_stored_and_says_so():
    """The file was written once, by release 0.2. It is never to be made again."""
    kept = Path(__file__).with_name("format-2-spearman.zip")
    with pytest.warns(mcax.Notice, match=r"mcax 0\.2\.0 fitted ranks to a line.*--overwrite"):
        opened = mcax.open_archive(kept)
    pd.testing.assert_frame_equal(mcax.score(opened), mcax.query(kept), rtol=1e-4)


def test_the_same_call_with_labels_finds_its_archive_of_format_1(tmp_path):
    with zipfile.ZipFile(Path(__file__).with_name("format-1-rewiring.zip")) as kept:
        kept.extractall(tmp_path)
    (path,) = tmp_path.glob("*.zarr")
    table = mcax.open_archive(path).table.to_pandas().assign(kind="T")
    scores = mcax.save_archive(
        mcax.correlate(table, resolution=6), path, rank_by=mcax.query(path).attrs.get("rank_by")
    )
    pd.testing.assert_frame_equal(scores, mcax.query(path))


@pytest.mark.parametrize("columns", [[1, 2, 3], [0, 3, 4, 11], [7, 2, 2, -1], [5]], ids=str)
def test_listed_columns_of_a_tall_table(columns, tmp_path, monkeypatch):
    table = noise(60, 12)
    monkeypatch.setattr(arrays, "_CHUNK_VALUES", 60 * 3)
    monkeypatch.setattr(arrays, "_TALL", 60)
    mcax.save_archive(mcax.correlate(table, sort="g0", resolution=2), tmp_path)
    found = Archive.at(Location.of(tmp_path)).read("table", slice(5, 50), np.array(columns))
    np.testing.assert_array_equal(found, table.to_numpy()[5:50, columns])
