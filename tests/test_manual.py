"""The README and the manual: their Python and their commands run."""

import re
import shlex
import shutil
from pathlib import Path

import pytest

import mcax
from mcax.cli import main, parser
from tests import manual_files
from tests.servers import served

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
SCANPY = ROOT / "docs/scanpy.md"  # It is run by tests/ecosystem.
TUTORIAL = ROOT / "docs/tutorial.md"
NEED_A_SERVER = {"--scheduler", "--storage-options"}  # tests/archive runs these flags.


def blocks(page, *languages):
    fence = rf"^```(?:{'|'.join(languages)})\n(.*?)^```"
    return re.findall(fence, page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)


def pages_with(*languages):
    pages = [page for page in PAGES if blocks(page, *languages) and page not in (SCANPY, TUTORIAL)]
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.stem)


def commands(page):
    text = "\n".join(blocks(page, "sh", "console")).replace("\\\n", " ")
    lines = re.findall(r"(?:^|^\$ |&& )mcax (.*)", text, re.MULTILINE)
    return [shlex.split(line, comments=True) for line in lines]


def run(words):
    """Run a command as a shell would."""
    words = [
        own
        for word in words
        for own in (sorted(map(str, Path().glob(word))) if word.startswith("*") else [word])
    ]
    if words[0] == "browse":
        with served(*words[1:]) as address:
            assert address.startswith("http://127.0.0.1:")
    else:
        assert main(words) == 0, words


@pages_with("python")
def test_python_runs(page, tmp_path, monkeypatch):
    """Code that needs a cluster or a bucket is fenced as `py`, and is only compiled."""
    monkeypatch.chdir(tmp_path)
    mcax.simulate().to_csv("cells.csv", index=False)
    names = {}
    exec(compile("\n".join(blocks(page, "python")), page.name, "exec"), names)
    assert names["mcax"] is mcax
    for block in blocks(page, "py"):
        compile(block, page.name, "exec")


def test_commands_parse():
    lines = [words for page in PAGES for words in commands(page)]
    assert len(lines) > 20
    assert all(parser().parse_args(words).handler for words in lines)


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    manual_files.write(folder := tmp_path_factory.mktemp("manual"))
    return folder


@pytest.mark.slow
@pages_with("sh", "console")
def test_commands_run(page, files, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(files, tmp_path / "work"))
    if not any(words[0] == "run" and "run.zarr" in words for words in commands(page)):
        run(["run", "cells.csv", "-o", "run.zarr"])
    for words in commands(page):
        if not NEED_A_SERVER & set(words):
            run(words)


@pytest.mark.slow
def test_the_tutorial_prints_what_it_shows(shared, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    shutil.copy(shared / "data/citeseq/pbmc10k_proteins.csv", "pbmc.csv")
    for words in commands(TUTORIAL):
        run(words)
    exec("\n".join(blocks(TUTORIAL, "python")), {})
    printed = [line.split() for line in capsys.readouterr().out.splitlines()]
    for line in "".join(blocks(TUTORIAL, "text")).splitlines():
        assert line == "..." or line.split() in printed


@pytest.mark.filterwarnings("ignore::mcax.Notice")
def test_the_tutorial_makes_its_table(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = ["CD3", "PD-1", "IgG2a_control", "TIGIT"]
    path = "pbmc_10k_protein_v3_filtered_feature_bc_matrix.h5"
    counts = manual_files.write_10x(path, [f"{n}_TotalSeqB" for n in names], "Antibody Capture")
    exec(blocks(TUTORIAL, "py")[0], {})
    table = mcax.read("pbmc.csv")
    assert table.columns.tolist() == ["CD3", "PD1", "TIGIT"]
    assert (table.to_numpy() == counts[:, [0, 1, 3]]).all()


def test_links_lead_somewhere():
    for page in PAGES:
        for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text(encoding="utf-8")):
            assert (page.parent / target).exists(), f"{page.name} links to {target}"
