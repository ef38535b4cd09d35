import inspect
import json
import os
import shutil

import anndata
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from dask.callbacks import Callback

import mcax
from benchmarks.count_tables import flips
from benchmarks.faults import contents
from mcax.archive.storage import layout
from mcax.archive.storage.location import Location
from mcax.archive.storage.locking import locked
from tests.tables import ON_VALUES, forbid_compute, noise, tangled


def interrupted(result, path, after=2, **options):
    """Stop a run as Ctrl-C does, once some of its units are done."""
    done = []

    def count(key, *_):
        if key[0].startswith("score"):
            done.append(key)
        if len(done) == after:
            raise KeyboardInterrupt

    with Callback(posttask=count), pytest.raises(KeyboardInterrupt):
        mcax.save_archive(result, path, **options)


@pytest.mark.parametrize("scores_only", [False, True])
@pytest.mark.parametrize("method", ON_VALUES)
def test_an_archive_opens_as_the_same_dataset(method, scores_only, tmp_path):
    table = tangled(80, 4, gaps=0.02).rename(columns={"g0": "p44/42", "g1": "β~$x$"})
    result = mcax.correlate(
        table.assign(batch=list("ab") * 40).set_axis(["twin"] * 80),
        sort=["p44/42", "PC1(g2, g3)"],
        method=method,
        adjust="batch",
        resolution=9,
    )
    path = tmp_path / "a [1]*#.zarr"
    scores = mcax.save_archive(result, path, scores_only=scores_only)
    with forbid_compute():
        opened = mcax.open_archive(path)
        triple = mcax.select(opened, "p44/42", "g2", "β~$x$")
    xr.testing.assert_identical(triple, mcax.select(result, "p44/42", "g2", "β~$x$"))
    xr.testing.assert_identical(opened.compute(), result.compute())
    assert opened.r.chunks == result.r.chunks
    assert (path / "r").exists() != scores_only
    for other in (mcax.query(path), mcax.score(opened), mcax.score(result)):
        pd.testing.assert_frame_equal(other, scores, check_exact=True)
        assert other.attrs == scores.attrs


def test_plain_xarray_reads_it_without_a_warning(result, whole):
    plain = xr.open_zarr(whole)
    xr.testing.assert_equal(plain.r, result.r)
    assert (plain.attrs["format_version"], len(plain.attrs["fingerprint"])) == (3, 64)
    table = xr.open_zarr(whole, group="scores").to_dataframe()
    np.testing.assert_array_equal(table.p_change, mcax.query(whole).p_change)


def test_pairs_split_over_several_shards(tmp_path):
    wide = mcax.correlate(noise(40, 290), sort=["g0"])
    mcax.save_archive(wide, tmp_path / "wide.zarr", top=5)
    assert len(list((tmp_path / "wide.zarr/r/c/0").iterdir())) == 2
    edge = {"pair": slice(40_900, None)}
    xr.testing.assert_equal(mcax.open_archive(tmp_path / "wide.zarr").r[edge], wide.r[edge])


@pytest.mark.parametrize("scores_only", [False, True])
def test_resuming_rewrites_nothing_and_gives_the_same_archive(result, tmp_path, scores_only):
    path, clean = tmp_path / "run.zarr", tmp_path / "clean.zarr"
    interrupted(result, path, scores_only=scores_only)
    with pytest.raises(mcax.ArchiveError, match=r"unfinished: \d of 6 chunks.*same `mcax run`"):
        mcax.open_archive(path)
    with pytest.raises(FileNotFoundError):
        xr.open_zarr(path)
    before = {file: file.stat().st_mtime_ns for file in path.glob("r/c/*/0/0/0")}
    assert len(before) >= 2 or scores_only
    mcax.save_archive(result, path, scores_only=scores_only)
    assert before == {file: file.stat().st_mtime_ns for file in before}
    mcax.save_archive(result, clean, scores_only=scores_only)
    assert contents(path) == contents(clean)
    with forbid_compute():
        assert len(mcax.save_archive(result, path, scores_only=scores_only)) == 60


def test_resuming_mends_what_a_power_cut_damaged(result, whole, tmp_path):
    interrupted(result, path := tmp_path / "run.zarr", after=4)
    shards, records = sorted(path.glob("r/c/*/0/0/0")), sorted(path.glob(f"{layout.PARTS}/*"))
    shards[0].write_bytes(bytes(shards[0].stat().st_size))
    shards[1].unlink()
    records[2].write_bytes(records[2].read_bytes()[:100])
    mcax.save_archive(result, path)
    assert contents(path) == contents(whole)


@pytest.fixture(scope="module", params=["unfinished", "finished"])
def taken_path(request, tmp_path_factory):
    path = tmp_path_factory.mktemp("taken") / "run.zarr"
    start = mcax.save_archive if request.param == "finished" else interrupted
    start(mcax.correlate(noise(50, 4)), path)
    return path


@pytest.mark.parametrize(
    ("seed", "correlating", "saving", "difference"),
    [
        (1, {}, {}, "another input table"),
        (0, {"resolution": 20}, {}, "resolution 40, not 20"),
        (0, {"method": "spearman"}, {}, "method 'pearson', not 'spearman'"),
        (0, {"sort": "g0"}, {}, "other sorting variables"),
        (0, {"pairs": [("g0", "g1")]}, {}, "other pairs"),
        (0, {}, {"fdr": 0.1}, "fdr 0.05, not 0.1"),
        (0, {}, {"scores_only": True}, "scores_only False, not True"),
    ],
)
def test_another_run_is_refused_by_its_difference(
    seed, correlating, saving, difference, taken_path
):
    before = contents(taken_path)
    with pytest.raises(mcax.ArchiveError, match=f"{difference}.*--overwrite"):
        mcax.save_archive(mcax.correlate(noise(50, 4, seed), **correlating), taken_path, **saving)
    assert contents(taken_path) == before


OTHER_OPTIONS = {
    "against": "g0",
    "data": noise(50, 4, seed=1).assign(batch=list("ab") * 25),
    "sort": ["g0"],
    "variables": ["g0", "g1", "g2"],
    "pairs": [("g0", "g1")],
    "method": "spearman",
    "resolution": 20,
    "min_size": 6,
    "adjust": "batch",
    "detrend": True,
    "within": "batch",
    "layer": "counts",
    "raw": True,
    "depth": "reads",
}


@pytest.mark.parametrize("option", inspect.signature(mcax.correlate).parameters)
def test_every_option_of_correlate_makes_another_run(option, tmp_path):
    """A new option fails here until it has an entry above, and is part of the identity."""
    options = {"data": noise(50, 4).assign(batch=list("ab") * 25)}
    if option in ("layer", "raw"):
        options["data"] = adata = anndata.AnnData(noise(50, 4).rename(index=str))
        adata.layers["counts"], adata.raw = adata.X**2, anndata.AnnData(adata.to_df() ** 3)
    if option == "depth":
        counts = flips(0, 2, size=300).assign(reads=lambda table: 2 * table.rest + 99)
        options = {"data": counts, "sort": "t", "variables": ["g0", "g1"], "method": "counts"}
    mcax.save_archive(mcax.correlate(**options), tmp_path)
    with pytest.raises(mcax.ArchiveError, match="holds another run"):
        mcax.save_archive(mcax.correlate(**options | {option: OTHER_OPTIONS[option]}), tmp_path)


def test_every_file_is_on_the_disk_before_the_root_is(result, tmp_path, monkeypatch):
    path, flushed, fsync = tmp_path / "run.zarr", {}, os.fsync

    def record(descriptor):
        fsync(descriptor)
        flushed.setdefault(os.fstat(descriptor).st_ino, (path / layout.ROOT).exists())

    monkeypatch.setattr(os, "fsync", record)
    mcax.save_archive(result, path)
    written = [file for file in path.rglob("*") if file.name != layout.LOCK]
    assert [file for file in written if flushed.get(file.stat().st_ino, True)] == []


def test_numpy_attributes_are_stored(tmp_path):
    result = mcax.correlate(noise(30, 3)).assign_attrs(dose=np.float32(0.5), wells=np.arange(2))
    result.r.attrs["plate"] = np.int64(3)
    mcax.save_archive(result, tmp_path)
    opened = mcax.open_archive(tmp_path)
    assert (opened.attrs["dose"], opened.attrs["wells"], opened.r.attrs["plate"]) == (
        0.5,
        [0, 1],
        3,
    )


def test_an_attribute_that_cannot_be_stored_is_refused_before_any_work(result, tmp_path):
    with forbid_compute(), pytest.raises(mcax.InputError, match="attribute 'model'"):
        mcax.save_archive(result.assign_attrs(model=object()), tmp_path / "run.zarr")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("add", "name"),
    [
        (lambda r: r.assign(z=np.arctanh(r.r)), "'z'"),
        (lambda r: r.assign_coords(donor=("obs", np.arange(120))), "'donor'"),
        (lambda r: r.assign_attrs(run=7), "'run'"),
    ],
)
def test_what_an_archive_leaves_out_is_named(result, whole, tmp_path, add, name):
    with pytest.warns(mcax.Notice, match=name):
        mcax.save_archive(add(result), tmp_path)
    assert contents(tmp_path) == contents(whole)


def test_a_folder_of_other_things_is_refused_and_never_emptied(result, tmp_path):
    (thesis := tmp_path / "thesis.txt").write_text("three years")
    with pytest.raises(mcax.ArchiveError, match=r"not an mcax archive: it holds 'thesis\.txt'"):
        mcax.save_archive(result, tmp_path)
    assert list(tmp_path.iterdir()) == [thesis]
    with pytest.raises(mcax.ArchiveError, match="is a file"):
        mcax.save_archive(result, thesis, overwrite=True)
    mcax.save_archive(result, tmp_path, overwrite=True)
    assert (thesis.read_text(), len(mcax.query(tmp_path))) == ("three years", 60)


def test_the_old_archive_stays_whole_until_the_new_one_is(result, whole, tmp_path):
    old = mcax.correlate(noise(50, 3), sort="PC1(g0)")
    mcax.save_archive(old, path := tmp_path / "run.zarr")
    interrupted(result, path, overwrite=True)
    xr.testing.assert_equal(mcax.open_archive(path), old)
    mcax.save_archive(result, path, overwrite=True)
    assert contents(path) == contents(whole)


def test_a_kill_during_the_swap_leaves_the_new_archive(result, whole, tmp_path):
    mcax.save_archive(mcax.correlate(noise(50, 3)), path := tmp_path / "run.zarr")
    shutil.copytree(whole, path / layout.NEXT)
    (path / layout.ROOT).unlink()
    shutil.rmtree(path / "table")
    xr.testing.assert_equal(mcax.open_archive(path), result)
    mcax.save_archive(result, path, overwrite=True)
    assert contents(path) == contents(whole)


def test_an_archive_can_replace_itself(whole, tmp_path):
    shutil.copytree(whole, path := tmp_path / "run.zarr")
    mcax.save_archive(mcax.open_archive(path), path, overwrite=True, top=3)
    pd.testing.assert_frame_equal(mcax.query(path), mcax.query(whole, top=3))


def test_a_second_run_on_one_path_is_refused(result, tmp_path):
    with locked(Location.of(tmp_path)), pytest.raises(mcax.ArchiveError, match="Another run"):
        mcax.save_archive(result, tmp_path, overwrite=True)
    assert len(mcax.save_archive(result, tmp_path)) == 60


def test_a_cube_too_big_for_the_disk_is_refused_before_any_work(tmp_path):
    result = mcax.correlate(noise(40, 2500), resolution=30)
    with (
        forbid_compute(),
        pytest.warns(mcax.Notice, match="--tests rewiring"),
        pytest.warns(mcax.Notice, match="best 1,000"),
        pytest.raises(mcax.ArchiveError, match=r"TB on disk.*--scores-only"),
    ):
        mcax.save_archive(result, tmp_path / "run.zarr")
    assert not list(tmp_path.iterdir())


def test_the_provenance_is_recorded(tmp_path):
    mcax.simulate(size=30).to_csv(tmp_path / "cells.csv", index=False)
    table = mcax.preparation.arcsinh(mcax.read(tmp_path / "cells.csv"), cofactor=150)
    mcax.save_archive(mcax.correlate(table), tmp_path / "run.zarr")
    record = json.loads(mcax.open_archive(tmp_path / "run.zarr").attrs["provenance"])
    assert record["preparation"] == [{"step": "arcsinh", "cofactor": 150}]
    assert record["source"]["files"][0]["name"] == "cells.csv"


def test_a_run_of_the_best_may_be_finished_from_computed_values(result, tmp_path):
    interrupted(result, path := tmp_path / "run.zarr", top=5)
    finished = mcax.save_archive(result.compute(), path, top=5)
    pd.testing.assert_frame_equal(finished, mcax.score(result, top=5))
