"""No command writes over an input of its own, or of its archive."""

import shutil
from pathlib import Path

import pytest

import mcax
from mcax.cli import main


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    """Return a folder with an archive, and its inputs under names that outputs could have."""
    folder = tmp_path_factory.mktemp("outputs")
    mcax.simulate(size=30).to_csv(folder / "cells.svg", index=False)
    (folder / "pairs.html").write_text("X~Y\n")
    (folder / "tenx").mkdir()
    for name in ("matrix.mtx", "barcodes.tsv", "genes.tsv"):
        (folder / "tenx" / name).touch()
    files = [str(folder / "cells.svg"), "--pairs-file", str(folder / "pairs.html")]
    assert main(["run", *files, "--explain", "0", "-o", str(folder / "run.zarr")]) == 0
    return folder


@pytest.mark.parametrize(
    "line",
    [
        "plot run.zarr Z X Y -o cells.svg",
        "compare run.zarr --by model --plot cells.svg",
        "report run.zarr -o pairs.html",
        "report cells.svg --pairs-file pairs.html -o pairs.html",
        "compare cell?.svg --by model --plot cells.svg",
        "compare tenx --by model -o tenx/barcodes.tsv",
    ],
)
def test_an_input_is_refused(line, made, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(shutil.copytree(made, tmp_path / "copy"))
    target = Path(line.split()[-1])
    before = target.read_bytes()
    assert main(line.split()) == 1
    assert "it is the input" in capsys.readouterr().err
    assert target.read_bytes() == before
