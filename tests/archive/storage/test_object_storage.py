import json
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
import xarray as xr
from distributed import Client

import mcax
from benchmarks.faults import contents
from mcax.archive.storage import layout, locking
from mcax.archive.storage.location import Location
from mcax.cli import main
from tests.archive.storage.test_addresses import assert_reads_like
from tests.archive.test_writing import interrupted
from tests.servers import dask_cluster, faulty_proxy, free_port, serving
from tests.tables import noise

pytestmark = pytest.mark.slow

SECRET = "dummy-secret-of-the-tests"


@pytest.fixture(scope="module")
def s3():
    """The storage options of moto's server, which has a bucket named `lab`."""
    import s3fs

    port = free_port()
    options = {"endpoint_url": f"http://127.0.0.1:{port}", "key": "dummy-key", "secret": SECRET}
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("AWS_EC2_METADATA_DISABLED", "true")
        with serving("moto.server", "-H", "127.0.0.1", "-p", str(port), port=port):
            s3fs.S3FileSystem(**options).mkdir("lab")
            yield options


@pytest.fixture(scope="module")
def uploaded(s3, whole):
    """The address of a copy of `whole`. A test leaves it as it was."""
    location = Location.of("s3://lab/uploaded.zarr", s3)
    for key, content in contents(whole).items():
        (location / key).write(content)
    return location.url


def stored(address, options):
    location = Location.of(address, options)
    return {key: (location / key).read() for key in location.files()}


def test_write_resume_replace_and_query(s3, result, whole):
    address = "s3://lab/runs/a.zarr"
    interrupted(result, address, storage_options=s3)
    with pytest.raises(mcax.ArchiveError, match="unfinished"):
        mcax.open_archive(address, storage_options=s3)
    mcax.save_archive(result, address, storage_options=s3)
    assert stored(address, s3) == contents(whole)
    opened = mcax.open_archive(address, storage_options=s3)
    xr.testing.assert_equal(opened, result)
    pd.testing.assert_frame_equal(mcax.query(address, storage_options=s3), mcax.query(whole))
    assert SECRET not in repr(opened) + repr(opened.encoding) + repr(opened.r.encoding)

    other = mcax.correlate(noise(30, 3))
    with pytest.raises(mcax.ArchiveError, match="another run"):
        mcax.save_archive(other, address, storage_options=s3)
    (mine := Location.of(address, s3) / "scores/top.csv").write(b"mine")
    mcax.save_archive(other, address, storage_options=s3, overwrite=True, scores_only=True)
    assert mine.read() == b"mine"
    assert not any(key.startswith(("r/", layout.WORK)) for key in stored(address, s3))
    xr.testing.assert_equal(mcax.open_archive(address, storage_options=s3), other)


def test_workers_write_their_own_shards(s3, result, whole):
    with dask_cluster(workers=1) as (address, _), Client(address) as client:
        client.wait_for_workers(1, timeout=120)
        mcax.save_archive(result, "s3://lab/b.zarr", storage_options=s3)
    assert stored("s3://lab/b.zarr", s3) == contents(whole)
    (Location.of("s3://lab/b.zarr", s3) / "r/c/0/0/0/0").remove()
    with pytest.raises(mcax.ArchiveError, match="missing"):
        mcax.open_archive("s3://lab/b.zarr", storage_options=s3).r.compute()


def test_a_live_run_keeps_its_path_and_a_dead_one_does_not(s3, monkeypatch):
    monkeypatch.setattr(locking, "_BEAT", 0.1)
    location = Location.of("s3://lab/c.zarr", s3)
    result = mcax.correlate(noise(30, 3))
    with locking.locked(location), pytest.raises(mcax.ArchiveError, match="Another run"):
        mcax.save_archive(result, location.url, storage_options=s3)
    monkeypatch.undo()  # Quick beats would slow the run that follows.
    monkeypatch.setattr(locking, "_PATIENCE", 0.5)
    (location / layout.LOCK).write(b"left by a run that was killed")
    assert len(mcax.save_archive(result, location.url, storage_options=s3)) == 3


def test_the_command_line_prints_no_credential(s3, tmp_path, capsys):
    noise(30, 3).to_csv(table := tmp_path / "cells.csv", index=False)
    options = ["--storage-options", json.dumps(s3)]
    assert main(["run", str(table), "-o", "s3://lab/d.zarr", *options]) == 0
    assert main(["info", "s3://lab/d.zarr", *options]) == 0
    assert main(["query", "s3://lab/d.zarr", *options]) == 0
    assert main(["run", str(table), "-o", "s3://no-such-bucket/d.zarr", *options]) == 1
    assert main(["query", "s3://lab/d.zarr", options[0], options[1][:-1]]) == 1
    printed = "".join(capsys.readouterr())
    assert "Cannot write 's3://no-such-bucket/d.zarr'" in printed
    assert SECRET not in printed


def test_a_refused_chunk_is_not_called_damaged(s3, result, uploaded):
    def refuse_chunks(request, _):
        if request.command == "GET" and "/r/c/" in request.path:
            return 403, "AccessDenied"
        return None

    with faulty_proxy(s3["endpoint_url"], refuse_chunks) as endpoint:
        options = s3 | {"endpoint_url": endpoint}
        for attempt in (
            mcax.open_archive(uploaded, storage_options=options).r.compute,
            lambda: mcax.save_archive(result, uploaded, storage_options=options),
        ):
            with pytest.raises(mcax.FileError, match=r"Cannot read.*(Denied|Forbidden)") as caught:
                attempt()
            assert "damaged" not in str(caught.value)


def test_a_lock_whose_answer_was_lost_is_still_ours(s3):
    lost = []

    def lose_the_first_answer(request, forward):
        if request.command == "PUT" and request.path.endswith(layout.LOCK) and not lost:
            lost.append(forward()[0])
            return 500, "InternalError"
        return None

    with faulty_proxy(s3["endpoint_url"], lose_the_first_answer) as endpoint:
        options = s3 | {"endpoint_url": endpoint}
        result = mcax.correlate(noise(30, 3))
        assert len(mcax.save_archive(result, "s3://lab/f.zarr", storage_options=options)) == 3
    assert lost == [200]


@pytest.mark.parametrize("answer", [None, (501, "NotImplemented")], ids=["ignores", "refuses"])
def test_a_store_without_conditional_writes_is_refused(s3, answer):
    def know_no_conditions(request, _):
        if "If-None-Match" not in request.headers:
            return None
        del request.headers["If-None-Match"]
        return answer

    with faulty_proxy(s3["endpoint_url"], know_no_conditions) as endpoint:
        options = s3 | {"endpoint_url": endpoint}
        with pytest.raises(mcax.ArchiveError, match="no conditional writes"):
            mcax.save_archive(mcax.correlate(noise(30, 3)), "s3://lab/g", storage_options=options)
    assert stored("s3://lab/g", s3) == {}


def test_an_archive_is_read_without_the_right_to_list(s3, uploaded, whole, capsys):
    def may_only_get(request, forward):
        is_listing = "list-type" in request.path
        return (403, "AccessDenied") if is_listing or forward()[0] == 404 else None

    with faulty_proxy(s3["endpoint_url"], may_only_get) as endpoint:
        options = s3 | {"endpoint_url": endpoint}
        assert_reads_like(uploaded, whole, capsys, options)
        shard = Location.of(uploaded, s3) / "r/c/0/0/0/0"
        content = shard.read()
        shard.remove()
        try:
            with pytest.raises(mcax.FileError, match=r"denied.*a missing file is denied too"):
                mcax.open_archive(uploaded, storage_options=options).r.compute()
        finally:
            shard.write(content)


def test_a_real_denial_is_named(s3):
    with faulty_proxy(s3["endpoint_url"], lambda *_: (403, "AccessDenied")) as endpoint:
        options = s3 | {"endpoint_url": endpoint}
        with pytest.raises(mcax.FileError, match="access is denied"):
            mcax.open_archive("s3://lab/any.zarr", storage_options=options)


def test_a_zipped_archive_is_read_from_a_bucket(s3, whole, tmp_path):
    packed = shutil.make_archive(tmp_path / "run", "zip", whole.parent, whole.name)
    Location.of("s3://lab/run.zip", s3).write(Path(packed).read_bytes())
    opened = mcax.open_archive("zip://run.zarr::s3://lab/run.zip", storage_options={"s3": s3})
    xr.testing.assert_equal(opened.table, mcax.open_archive(whole).table)


def test_a_password_in_an_address_is_not_shown():
    assert "hunter2" not in repr(Location.of("ftp://me:hunter2@127.0.0.1/run.zarr?sig=hunter2"))


def test_an_absent_driver_is_named():
    code = "import sys, mcax; sys.modules['s3fs'] = None; mcax.open_archive('s3://lab/a.zarr')"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=False)
    assert "FileError: There is no driver for s3:// addresses. Install s3fs" in done.stderr
