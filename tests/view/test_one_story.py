"""The words, the figure and the export of a finding name the same cells."""

import re

import numpy as np
import pandas as pd
import pytest

import mcax
from mcax.cli import main
from mcax.correlation.rows import reverses
from mcax.view.app.downloads import as_csv
from mcax.view.model.annotations import Annotations
from mcax.view.model.tree_summary import populations_for
from mcax.view.model.triples import triple_of
from tests.view.conftest import flipping

pytestmark = pytest.mark.filterwarnings("ignore::mcax.Notice")


@pytest.fixture(scope="module")
def cells():
    table = flipping("sabcd", rows=400)
    table["d"] += 2 * table.s  # Triples that change, and are not rewired.
    return table.assign(c=table.c + 2 * table.s).round({"s": 1})


@pytest.fixture(scope="module")
def archive(cells, tmp_path_factory):
    path = tmp_path_factory.mktemp("story") / "run.zarr"
    mcax.save_archive(mcax.correlate(cells), path, progress=False)
    return path


def legend_of(figure):
    return [text.get_text() for legend in figure.legends for text in legend.get_texts()]


def test_words_figure_app_and_export_agree(cells, archive):
    result, scores = mcax.open_archive(archive), mcax.query(archive)
    flagged = scores[scores.rewired | scores.pattern.isin(["opposing", "subpopulation"])]
    assert set(flagged.rewired) == {True, False}
    detail = mcax.browse(result, gating=False).detail
    for _, row in flagged.iterrows():
        names = row[["sort", "x", "y"]].tolist()
        sentence = triple_of(result, *names).range_sentences()
        inside, least, most, outside = re.match(
            r"r is (\S+) where \S+ is (\S+) to (\S+), and (\S+) elsewhere", sentence
        ).groups()
        named = cells[row["sort"]].between(float(least), float(most))
        sides = cells[named], cells[~named]
        plain = [f"{side[row.x].corr(side[row.y]):+.2f}" for side in sides]
        assert [inside, outside] == plain
        for figure in (mcax.plot(result, *names), mcax.plot(result, row)):
            first, rest = legend_of(figure)[:2]
            assert f"{least} to {most}: r = {inside}," in first
            assert first.endswith(f"n = {named.sum()}")
            assert f"r = {outside}," in rest
        assert mcax.subpopulation(result, row).table.index.tolist() == cells.index[named].tolist()
        detail.choose(*names)
        assert (detail.marked.mask == named).all()


def test_any_kind_of_row_will_do(archive):
    result = mcax.open_archive(archive)
    verdicts = mcax.explain(result)
    read_back = pd.read_csv(as_csv(verdicts))
    first = verdicts.iloc[0]
    rows = [verdicts.head(1), next(verdicts.itertuples()), first.to_dict(), read_back.iloc[0]]
    for row in rows:
        assert len(mcax.subpopulation(result, row)) == first.n_inside
        assert legend_of(mcax.plot(result, row))[0].endswith(f"n = {first.n_inside}")
        assert mcax.hvplot(result, row) is not None
    bare = {"sort": "s", "x": "a", "y": "b"}
    assert legend_of(mcax.plot(result, bare)) == legend_of(mcax.plot(result, "s", "a", "b"))
    for wrong, cause in [(verdicts, "one row"), ({"x": "a"}, "no 'sort'"), ("s", "three names")]:
        with pytest.raises(mcax.InputError, match=cause):
            mcax.plot(result, wrong)
    with pytest.raises(mcax.InputError, match="no range"):
        mcax.subpopulation(result, bare)


def test_reverses_is_only_sentence_beside_two_signs():
    assert reverses({"reversal": True, "r_inside": 0.57, "r_outside": -0.22})
    assert not reverses({"reversal": True, "r_inside": 0.57, "r_outside": 0.22})


def test_the_tested_difference_is_that_without_trends():
    table = flipping("sab", rows=6000)
    low = table.s < 0
    plain = table[low].a.corr(table[low].b) - table[~low].a.corr(table[~low].b)
    trending = table.assign(a=table.a + 30 * table.s, b=table.b + 30 * table.s)
    row = mcax.score(mcax.correlate(trending, sort="s"), progress=False).iloc[0]
    assert abs(row.r_inside - row.r_outside) < 0.05
    sign = 1 if row.rewiring_min < -1 else -1
    assert row["difference"] == pytest.approx(sign * plain, abs=0.15)


def test_query_prints_the_rows_of_run(cells, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    cells.to_csv("cells.csv", index=False)

    def listed(*words):
        assert main(words) == 0
        lines = [line.split() for line in capsys.readouterr().out.splitlines()]
        return lines[next(at for at, line in enumerate(lines) if line[:2] == ["sort", "x"]) :][:4]

    assert listed("run", "cells.csv", "-o", "run.zarr") == listed("query", "run.zarr")
    assert main(["report", "cells.csv", "-o", "page.html", "--top", "1", "--no-gates"]) == 0
    assert "<h1>cells.csv</h1>" in (tmp_path / "page.html").read_text("utf-8")


def test_a_notebook_shows_the_main_columns_first(archive):
    for table in (mcax.query(archive), mcax.explain(mcax.open_archive(archive))):
        stored = list(table.columns)
        shown = re.findall(r"<th>(\w+)</th>", table.head()._repr_html_())
        assert shown[:4] == ["sort", "x", "y", "q_rewiring"]
        assert list(table.columns) == stored
        assert stored[3] != "q_rewiring"


def test_the_app_compares_a_window_with_the_grey_cells(cells):
    gaps = cells.assign(a=cells.a.where(np.arange(400) >= 200), c=50.0 * (np.arange(400) < 200))
    gaps["c"] += np.random.default_rng(0).normal(size=400)
    detail = mcax.browse(mcax.correlate(gaps), gating=False).detail
    detail.choose("s", "a", "b")
    assert "than in the rest:" in detail.description.object
    # c is only high in cells that are not drawn.
    assert not re.search(r"\bc\b", detail.description.object)


def test_another_sorting_variable_lets_go_of_the_population(labelled):
    page = mcax.browse(mcax.open_archive(labelled))
    page.gates.gates.selection = [0]
    page.gates.pairs.selection = [0]
    assert page.detail.population is page.gates.population is not None
    page.detail.choices["sort"].value = "d"
    assert page.detail.population is None
    assert page.gates.gates.selection == []


def test_a_gate_is_drawn_on_its_own_marker(labelled):
    result = mcax.open_archive(labelled)
    populations, _ = populations_for(result, gating := mcax.discover(result))
    plane = Annotations(result, populations).plane_of(populations.root.children[0])
    assert (plane.names[0], plane.cut) == tuple(gating.splits.iloc[0][["variable", "cut"]])
