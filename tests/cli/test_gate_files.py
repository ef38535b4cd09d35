"""`mcax discover -o` replaces its own files as a set, and nothing else."""

import os
import resource
import shutil
import signal
from pathlib import Path

import pytest

import mcax
from mcax.cli import main
from mcax.cli.gate_files import FILES
from mcax.view.static.figures import save_figure


def contents(folder):
    return {file.name: file.read_bytes() for file in Path(folder).iterdir()}


@pytest.fixture(scope="module")
def earlier(tmp_path_factory):
    folder = tmp_path_factory.mktemp("earlier")
    mcax.simulate(size=150).to_csv(folder / "cells.csv", index=False)
    assert main(["discover", str(folder / "cells.csv"), "-o", str(folder / "out")]) == 0
    return folder


@pytest.fixture
def again(earlier, tmp_path, monkeypatch):
    """Return a command that finds other gates than those in the folder `out`."""
    monkeypatch.chdir(shutil.copytree(earlier, tmp_path / "copy"))
    return ["discover", "cells.csv", "-o", "out", "--max-populations", "1"]


@pytest.fixture(scope="module")
def figure():
    return mcax.discover(mcax.correlate(mcax.simulate(size=20))).plot()


USERS = {
    "gates.json": '{"gates": []}',
    "populations.csv": "observation,population\n0,T cells\n",
    "gates.csv": "name,gate\nP1,CD4 > 2\n",
    "splits.csv": "",
    "differences.csv": "\udcff\udcfe",
    "gates.xml": '<Gating-ML xmlns="g"><PolygonGate id="P1"/></Gating-ML>',
}


@pytest.mark.parametrize("alone", [True, False])
@pytest.mark.parametrize("name", FILES)
def test_a_users_own_file_is_refused_before_the_search(name, alone, again, figure, capsys):
    for other in FILES if alone else ():
        Path("out", other).unlink()
    if name in USERS:
        Path("out", name).write_text(USERS[name], errors="surrogateescape")
    else:
        figure.savefig(Path("out", name), dpi=20)
    before = contents("out")
    assert main(again) == 1
    printed = capsys.readouterr()
    assert f"'out/{name}', which mcax discover did not write" in printed.err
    assert not printed.out
    assert contents("out") == before


def test_the_unsigned_figures_of_an_older_release_are_replaced(again, figure):
    for name in ("gates.png", "splits.pdf"):
        save_figure(figure, Path("out", name))
        os.utime(Path("out", name), (Path("out/gates.csv").stat().st_mtime + 30,) * 2)
    before = contents("out")
    assert main(again) == 0
    assert all(content != before[name] for name, content in contents("out").items())


def test_a_file_that_does_not_fit_the_new_gates_goes(again, capsys):
    assert main([*again[:4], "--sort", "2*Z"]) == 0
    assert "gates.xml is not written" in capsys.readouterr().err
    assert set(contents("out")) == set(FILES) - {"gates.xml"}


@pytest.fixture
def ctrl_c():
    """A shell starts a background job with SIGINT ignored, and Python then leaves it so."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.mark.usefixtures("ctrl_c")
def test_ctrl_c_while_drawing_leaves_the_old_set(again, monkeypatch):
    before = contents("out")
    monkeypatch.setattr(
        "matplotlib.backends.backend_pdf.PdfPages.savefig",
        lambda *_, **__: signal.raise_signal(signal.SIGINT),
    )
    assert main(again) == 130
    assert contents("out") == before


@pytest.mark.usefixtures("ctrl_c")
def test_ctrl_c_while_moving_leaves_the_new_set(again, monkeypatch):
    before, replace = contents("out"), Path.replace

    def interrupted(path, target):
        replace(path, target)
        if target.name in FILES:
            signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(Path, "replace", interrupted)
    assert main(again) == 130
    assert set(after := contents("out")) == set(FILES)
    assert all(after[name] != before[name] for name in FILES)


def test_a_full_disk_leaves_the_old_set_and_prints_the_gates(again, capsys):
    before, limits = contents("out"), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, limits[1]))
    try:
        assert main(again[:4]) == 1
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    printed = capsys.readouterr()
    assert "+-- Z <= " in printed.out
    assert "Cannot write 'out': File too large" in printed.err
    assert contents("out") == before
