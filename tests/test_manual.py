"""The README and the manual: their Python runs, and their commands exist."""

import re
import shlex
from pathlib import Path

import pytest

import mcax
from mcax.cli import parser

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
SCANPY = ROOT / "docs/scanpy.md"  # It is run by tests/ecosystem.


def blocks(page, *languages):
    fence = rf"^```(?:{'|'.join(languages)})\n(.*?)^```"
    return re.findall(fence, page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize(
    "page", [p for p in PAGES if blocks(p, "python") and p != SCANPY], ids=lambda p: p.stem
)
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
    text = "\n".join(block for page in PAGES for block in blocks(page, "sh", "console"))
    lines = re.findall(r"^(?:\$ )?mcax (.*)", text.replace("\\\n", " "), re.MULTILINE)
    assert len(lines) > 20
    for line in lines:
        assert parser().parse_args(shlex.split(line, comments=True)).handler


def test_links_lead_somewhere():
    for page in PAGES:
        for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text(encoding="utf-8")):
            assert (page.parent / target).exists(), f"{page.name} links to {target}"
