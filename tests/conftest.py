import os
import shutil

import pytest
from hypothesis import HealthCheck, settings

from benchmarks.measure import SHARED

QUIET = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--no-first-run",
]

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


@pytest.fixture(scope="module")
def chromium(unavailable):
    # For a module only: while Playwright runs, its thread can start no other event loop.
    if not (program := shutil.which("chromium") or shutil.which("chromium-browser")):
        unavailable("chromium is not on PATH")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program, args=QUIET)
        yield browser
        browser.close()
