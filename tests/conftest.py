import os

import pytest
from hypothesis import HealthCheck, settings

from benchmarks.measure import SHARED

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=40,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def unavailable():
    """Skip for want of something outside the project; with MCAX_NO_SKIPS, fail instead."""
    return pytest.fail if os.environ.get("MCAX_NO_SKIPS") else pytest.skip


@pytest.fixture(scope="session")
def shared(unavailable):
    """The folder of real files (`data/`) and known answers (`cases/`)."""
    if not SHARED.is_dir():
        unavailable(f"the real files are not in {SHARED}; MCAX_TEST_FILES names their folder")
    return SHARED
