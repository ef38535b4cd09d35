import shutil

import numpy as np
import pandas as pd
import pytest

import mcax

AWKWARD = ["<b>x</b>", "</script>", "@x{0}", "$$a_$$", "_a", "007", "=A1", "p44/42 & β"]
QUIET = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--no-first-run",
]


def flipping(names, rows=240, seed=0):
    """Noise, but the second and third columns agree below the first's median and differ above."""
    values = np.random.default_rng(seed).normal(size=(rows, len(names)))
    values[:, 2] = 0.6 * values[:, 2] - np.sign(values[:, 0]) * values[:, 1]
    return pd.DataFrame(values, columns=list(names))


def covariance(x, y):
    return 50 * np.cov(x, y)[0, 1]


@pytest.fixture(scope="session")
def mixture():
    return mcax.correlate(mcax.simulate("mixture", size=300))


@pytest.fixture(scope="session")
def awkward_table():
    table = np.exp(flipping(AWKWARD) / 4)
    return table.set_axis([f"<i>cell</i> {row // 2}" for row in range(len(table))])


@pytest.fixture(scope="session")
def awkward(awkward_table, tmp_path_factory):
    """The path of an archive whose names could pass for markup, and whose labels repeat."""
    path = tmp_path_factory.mktemp("view") / "awkward.zarr"
    mcax.save_archive(mcax.correlate(awkward_table), path, progress=False)
    return path


@pytest.fixture(scope="session")
def with_outlier():
    table = pd.DataFrame(np.random.default_rng(3).normal(size=(80, 3)), columns=list("sab"))
    table = table.set_axis([f"cell {row}" for row in range(80)])
    table.loc["cell 17"] = 4, 15, 14
    return mcax.correlate(table)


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


@pytest.fixture
def visit(chromium):
    """Open an address at laptop size. A console error, or a request elsewhere, fails the test."""
    context, faults = chromium.new_context(viewport={"width": 1366, "height": 768}), []

    def refuse(route):
        faults.append(route.request.url)
        route.abort()

    def open_page(address):
        page, home = context.new_page(), address.split("?")[0]
        page.route(lambda url: not url.startswith(home), refuse)
        page.on("console", lambda line: line.type == "error" and faults.append(line.text))
        page.on("pageerror", faults.append)
        page.goto(address)
        return page

    yield open_page
    context.close()
    assert not faults
