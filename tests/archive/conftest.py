import shutil

import pytest

import mcax
from tests.tables import tangled


@pytest.fixture(scope="package")
def result():
    return mcax.correlate(tangled(120, 6, gaps=0.02).rename(index="cell {}".format))


@pytest.fixture(scope="package")
def whole(result, tmp_path_factory):
    """The archive of `result`, from one undisturbed run on threads. Tests only read it."""
    path = tmp_path_factory.mktemp("whole") / "run.zarr"
    mcax.save_archive(result, path)
    return path


@pytest.fixture
def copy(whole, tmp_path):
    return shutil.copytree(whole, tmp_path / "run.zarr")
