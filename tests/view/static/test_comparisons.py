"""The figure and the report of `compare`."""

import numpy as np
import pytest

from mcax.cli import main
from mcax.comparison.compare import comparison_of
from mcax.view.static.comparisons import comparison_figure
from tests.view.conftest import flipping

pytestmark = pytest.mark.filterwarnings("ignore::mcax.Notice")


@pytest.fixture
def cells():
    table = flipping(["s", "<i>a</i>", "$$b_$$", "c"], rows=480)
    return table.assign(kind=np.where(table.pop("s") < 0, "low", "high"), donor=list("uvwx") * 120)


def test_it_draws_each_replicate_and_each_group(cells):
    comparison = comparison_of(cells, "kind", replicates="donor", progress=False)
    row = comparison.best(1).iloc[0]
    summary, *scatters = comparison_figure(comparison, comparison.best(1)).axes
    for at, name in enumerate(comparison.found.attrs["groups"]):
        in_group = cells[cells.kind == name]
        plain = [part[row.x].corr(part[row.y]) for _, part in in_group.groupby("donor")]
        replicates, group = (dots.get_offsets()[:, 1] for dots in summary.collections[2 * at :][:2])
        np.testing.assert_allclose(replicates, plain, atol=1e-6)
        np.testing.assert_allclose(group, np.tanh(np.arctanh(plain).mean()), atol=1e-6)
        points = scatters[at].collections[0].get_offsets()
        np.testing.assert_allclose(
            np.sort(points, axis=0), np.sort(in_group[[row.x, row.y]], axis=0)
        )


@pytest.mark.parametrize(
    "flags",
    [
        "--by kind --replicates donor",
        "--by kind donor --method spearman",
        "--by kind --within donor",
        "--by kind --replicates donor --method counts",
    ],
)
def test_the_command_writes_both(cells, tmp_path, monkeypatch, flags):
    monkeypatch.chdir(tmp_path)
    if "counts" in flags:
        names = cells.columns[:3]
        cells[names] = np.random.default_rng(0).poisson(5 * np.exp(cells[names] / 2))
        cells["rest"] = 500
    cells.to_csv("cells.csv", index=False)
    assert main(f"compare cells.csv {flags} --plot pairs.svg --report pairs.html".split()) == 0
    assert "&lt;i&gt;a&lt;/i&gt; and $$b_$$" in (tmp_path / "pairs.svg").read_text("utf-8")
    page = (tmp_path / "pairs.html").read_text("utf-8")
    assert "<h1>cells.csv, by kind" in page
    assert "&lt;i&gt;a" in page
    assert "<i>a" not in page


def test_a_wrong_name_is_refused_before_any_work(tmp_path, capsys):
    assert main(["compare", str(tmp_path / "none.csv"), "--by", "kind", "--report", "a.txt"]) != 0
    assert "must end in .html" in capsys.readouterr().err
