"""`mcax discover -o` replaces its own files as a set, and nothing else."""

import hashlib
import resource
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest

import mcax
from mcax.cli import main
from mcax.cli.discovering import GATE_FILES

LIST = "mcax.sha256"
APPLY = ["apply", "out/gates.json", "cells.csv", "-o", "out"]


def contents(folder):
    return {file.name: file.read_bytes() for file in Path(folder).iterdir() if file.is_file()}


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
@pytest.mark.parametrize("name", GATE_FILES)
def test_a_users_own_file_is_refused_before_the_search(name, alone, again, figure, capsys):
    for other in GATE_FILES if alone else ():
        Path("out", other).unlink()
    if name in USERS:
        Path("out", name).write_text(USERS[name], errors="surrogateescape")
    else:
        figure.savefig(Path("out", name), dpi=20)
    before = contents("out")
    assert main(again) == 1
    printed = capsys.readouterr()
    assert f"'out/{name}', which mcax did not write" in printed.err
    assert not printed.out
    assert contents("out") == before


def test_an_edited_preparation_is_kept(again, capsys):
    gates = Path("out/gates.json")
    gates.write_text(gates.read_text().replace('"cells.csv"', '"other.csv"'))
    before = contents("out")
    assert main(again) == 1
    assert "'out/gates.json', which" in capsys.readouterr().err
    assert contents("out") == before


@pytest.mark.slow
def test_discover_and_apply_share_one_list_of_checksums(again):
    for command in (APPLY, again, APPLY):
        assert main(command) == 0
    files = contents("out")
    lines = files.pop(LIST).decode().splitlines()
    assert len(lines) == len(GATE_FILES) + 2
    assert lines == [f"{hashlib.sha256(files[n]).hexdigest()}  {n}" for n in sorted(files)]


def test_a_row_added_to_the_counts_is_kept_unless_that_file_is_named(again):
    assert main(APPLY) == 0
    counts = Path("out/counts.csv")
    counts.write_text(mine := counts.read_text() + "total,,,300,1\n")
    assert main(APPLY) == 1
    assert counts.read_text() == mine
    assert main([*APPLY[:-1], str(counts)]) == 0
    assert counts.read_text() != mine


@pytest.mark.slow
@pytest.mark.parametrize("after_apply", [False, True])
def test_the_set_of_an_older_release_is_moved_aside(after_apply, again, capsys):
    Path("out", LIST).unlink()
    Path("out/earlier").write_text("mine")
    before = {name: Path("out", name).read_bytes() for name in GATE_FILES}
    if after_apply:
        assert main(APPLY) == 0
    assert main(again) == 0
    assert "moved to 'out/earlier-2'" in capsys.readouterr().err
    assert contents("out/earlier-2") == before
    assert main(APPLY) == 0
    assert not Path("out/earlier-3").exists()


def test_a_users_own_file_is_not_taken_for_the_list(again):
    Path("out", LIST).write_text("my notes")
    assert main(APPLY) == 1
    assert Path("out", LIST).read_text() == "my notes"


@pytest.mark.parametrize("is_old_release", [False, True])
@pytest.mark.parametrize("name", ["labelled.csv", "counts.csv"])
def test_a_file_that_is_open_is_named_and_the_set_stays(
    name, is_old_release, again, monkeypatch, capsys
):
    assert main(APPLY) == 0
    if is_old_release:
        Path("out", LIST).unlink()
    shutil.copy("cells.csv", "more.csv")
    before, replace = contents("out"), Path.replace

    def as_on_windows(source, goal):
        if Path("out", name).resolve() in (source.resolve(), goal.resolve()):
            raise PermissionError(13, "Access is denied")
        return replace(source, goal)

    monkeypatch.setattr(Path, "replace", as_on_windows)
    assert main([*APPLY[:2], "more.csv", "-o", "out"]) == 1
    assert f"'out/{name}': Access is denied. If it is open" in capsys.readouterr().err
    assert contents("out") == before
    assert len(list(Path("out").iterdir())) == len(before)


@pytest.mark.slow
def test_the_next_command_mends_a_kill_between_the_renames(again):
    code = f"""
import os, pathlib
from mcax.cli import main
replace = pathlib.Path.replace
def dying(source, goal):
    replace(source, goal)
    if goal == pathlib.Path("out/gates.png"):
        os.kill(os.getpid(), 9)
pathlib.Path.replace = dying
main({again})
"""
    before = contents("out")
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == -9
    assert main(APPLY[:3]) == 0
    assert contents("out") == before
    assert len(list(Path("out").iterdir())) == len(before)


def test_a_file_that_does_not_fit_the_new_gates_goes(again, capsys):
    assert main([*again[:4], "--sort", "2*Z"]) == 0
    assert "gates.xml is not written" in capsys.readouterr().err
    assert set(contents("out")) == {*GATE_FILES, LIST} - {"gates.xml"}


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
        if target.parent == Path("out"):
            signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(Path, "replace", interrupted)
    assert main(again) == 130
    assert set(after := contents("out")) == {*GATE_FILES, LIST}
    assert all(after[name] != before[name] for name in GATE_FILES)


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
