import numpy as np
import pandas as pd
import pytest

import mcax

AWKWARD = ["<b>x</b>", "</script>", "@x{0}", "$$a_$$", "_a", "007", "=A1", "p44/42 & β"]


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
def labelled(tmp_path_factory):
    """The path of an archive of two populations, with labels that match them and a UMAP."""
    table = flipping("sabcd").rename(index="cell {}".format)
    table["kind"] = np.where(table.s < 0, "<b>low</b>", "high")
    table["c"] += 5 * (table.s > 0)
    table["s"] += 5 * (table.s > 0)
    table = table.assign(UMAP1=table.s + table.a, UMAP2=table.d)
    path = tmp_path_factory.mktemp("view") / "labelled.zarr"
    mcax.save_archive(mcax.correlate(table, variables=list("sabcd")), path, progress=False)
    return path


@pytest.fixture(scope="session")
def with_outlier():
    table = pd.DataFrame(np.random.default_rng(3).normal(size=(80, 3)), columns=list("sab"))
    table = table.set_axis([f"cell {row}" for row in range(80)])
    table.loc["cell 17"] = 4, 15, 14
    return mcax.correlate(table)


@pytest.fixture
def visit(chromium):
    """Open an address at laptop size. A console error, or a request elsewhere, fails the test."""
    context, faults = chromium.new_context(), []

    def refuse(route):
        faults.append(route.request.url)
        route.abort()

    def open_page(address, width=1440, height=900):
        page, home = context.new_page(), address.split("?")[0]
        page.set_viewport_size({"width": width, "height": height})
        page.route(lambda url: not url.startswith(home), refuse)
        page.on("console", lambda line: line.type == "error" and faults.append(line.text))
        page.on("pageerror", faults.append)
        page.goto(address)
        return page

    yield open_page
    context.close()
    assert not faults
