import subprocess
import sys

import pytest

import mcax
from benchmarks import faults
from tests.tables import noise

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("kind", faults.KINDS)
def test_killed_runs_resume_to_an_identical_archive(kind, tmp_path):
    outcomes = faults.trials(kind, 1, tmp_path, variables=12)
    assert outcomes["identical"] == 1
    assert not (kind == "replacing" and outcomes["unfinished"])


def test_a_full_disk_gets_a_message_and_the_run_resumes(tmp_path):
    noise(200, 12).to_csv(source := tmp_path / "cells.csv", index=False)
    mcax.save_archive(result := mcax.correlate(mcax.read(source)), tmp_path / "clean.zarr")
    code = (
        "import resource, sys; from mcax.cli import main; "
        "resource.setrlimit(resource.RLIMIT_FSIZE, (50_000, 50_000)); sys.exit(main())"
    )
    command = [sys.executable, "-B", "-c", code, "run", source, "-o", tmp_path / "run.zarr"]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert done.returncode == 1
    assert done.stderr.splitlines()[1].startswith("mcax: error: There is no room to finish")
    mcax.save_archive(result, tmp_path / "run.zarr")
    assert faults.contents(tmp_path / "run.zarr") == faults.contents(tmp_path / "clean.zarr")
