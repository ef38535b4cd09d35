"""The app in a live JupyterLab on loopback, in a real browser that reaches nothing else."""

import json
import os
import secrets
import subprocess
import sys
import time
from urllib.parse import urlsplit

import pandas as pd
import pytest
from playwright.sync_api import expect

import mcax
from tests.view.app.test_browser import download

pytestmark = pytest.mark.ecosystem
CODE = "import mcax\nmcax.browse(mcax.correlate(mcax.simulate('mixture')))"


@pytest.fixture
def notebook(tmp_path):
    """The address of a notebook whose one cell has not been run."""
    cell = {"cell_type": "code", "id": "a", "source": CODE, "metadata": {}, "outputs": []}
    kernel = {"kernelspec": {"name": "python3", "display_name": "Python 3"}}
    content = {"nbformat": 4, "nbformat_minor": 5, "metadata": kernel}
    (tmp_path / "app.ipynb").write_text(
        json.dumps(content | {"cells": [cell | {"execution_count": None}]})
    )
    token, home = secrets.token_hex(), tmp_path / "jupyter"
    settings = {
        "ServerApp.ip": "127.0.0.1",
        "ServerApp.port": 0,
        "ServerApp.root_dir": tmp_path,
        "ServerApp.allow_root": True,
        "IdentityProvider.token": token,
        # These three would ask the internet.
        "LabApp.news_url": None,
        "LabApp.check_for_updates_class": "jupyterlab.NeverCheckForUpdate",
        "LabApp.extension_manager": "readonly",
    }
    command = [sys.executable, "-m", "jupyterlab", "--no-browser"]
    command += [f"--{name}={value}" for name, value in settings.items()]
    own = dict.fromkeys(("JUPYTER_RUNTIME_DIR", "JUPYTER_CONFIG_DIR", "IPYTHONDIR"), str(home))
    with subprocess.Popen(command, env=os.environ | own) as server:
        try:
            while not (found := [p for p in home.glob("jpserver-*.json") if p.stat().st_size]):
                assert server.poll() is None
                time.sleep(0.2)
            port = json.loads(found[0].read_text())["port"]
            yield f"http://127.0.0.1:{port}/doc/tree/app.ipynb?token={token}"
        finally:
            server.terminate()


def test_from_a_cell_of_code_to_the_cells_of_a_population(notebook, chromium, tmp_path):
    page, elsewhere = chromium.new_page(viewport={"width": 1440, "height": 900}), []

    def refuse(route):
        elsewhere.append(route.request.url)
        route.abort()

    page.route(lambda url: urlsplit(url).hostname != "127.0.0.1", refuse)
    page.goto(notebook)
    expect(page.get_by_text("(ipykernel) | Idle")).to_be_visible()
    page.locator(".jp-Cell .cm-content").click()
    page.keyboard.press("Control+Enter")
    page.locator(".gates .tabulator-row").nth(1).click(timeout=240_000)  # It may have to compile.
    page.locator(".pairs .tabulator-row").first.click()
    expect(page.locator(".heading b")).to_have_text("X and Y, sorted by Z")
    page.keyboard.press("ArrowDown")
    expect(page.locator(".heading b")).not_to_have_text("X and Y, sorted by Z")

    cells = pd.read_csv(download(page, "Observations (CSV)").path(), index_col="observation")
    gating = mcax.discover(mcax.correlate(mcax.simulate("mixture")))
    assert cells.index.tolist() == gating["P2"].observations.tolist()
    assert not elsewhere
