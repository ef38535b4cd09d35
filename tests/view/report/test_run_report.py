import html
import re

import numpy as np
import pandas as pd
import pytest

import mcax
from mcax.cli import main
from tests.tables import tangled
from tests.view.conftest import AWKWARD, covariance, flipping


def written(result, folder, **options):
    path = mcax.report(result, folder / "report.html", **{"gating": False} | options)
    return path.read_text(encoding="utf-8")


def test_the_page_stands_alone_and_keeps_names_as_typed(awkward, visit, tmp_path):
    result, title = mcax.open_archive(awkward), "</title><b>Mine</b>"
    page = visit(mcax.report(result, tmp_path / "report.html", top=2, title=title).as_uri())
    assert page.title() == page.locator("h1").inner_text() == title
    best = page.locator("#triple-1")
    row = mcax.query(awkward, rewired=True).iloc[0]
    assert {row["sort"], row.x, row.y} == {"</script>", "@x{0}", "<b>x</b>"}
    assert best.locator("h3").inner_text() == f"1. {row.x} and {row.y}, sorted by {row['sort']}"
    assert "Rewired, and the sign reverses" in best.inner_text()
    assert f"r is {row.r_inside:+.2f} where" in best.inner_text()
    assert f"n = {row.n_inside}" in best.inner_text()
    assert page.evaluate("[...document.images].map(i => i.naturalWidth > 0)") == [True] * 4
    assert page.locator("script").count() == 1
    text = page.locator("body").inner_text()
    for said in (", ".join(AWKWARD), "168 triples: ", "How to read", "is a hypothesis"):
        assert said in text


def test_the_finding_comes_first_the_links_stay_and_the_tables_sort(labelled, visit, tmp_path):
    page = visit(mcax.report(mcax.open_archive(labelled), tmp_path / "a.html", top=2).as_uri())
    lead, picture = page.locator(".lead").inner_text(), page.locator("#finding img").bounding_box()
    best = mcax.query(labelled, standing=True).iloc[0]
    surest = f"The surest pair that stands is {best.x} and {best.y}"
    assert re.fullmatch(
        rf"Of the 6 rewired.*stand.*\n2 populations.*matches kind\. {surest}.*", lead
    )
    assert picture["y"] + picture["height"] < 720
    assert "<b>low</b>: 100%" in page.locator("#populations + table").inner_text()
    page.locator("nav").get_by_text("Ranked triples").click()
    assert page.locator("nav").bounding_box()["y"] == 0 < page.evaluate("scrollY")
    table = page.locator("#ranked + table")
    for sign in (1, -1):
        table.get_by_text("r overall").click()
        r = [sign * float(text) for text in table.locator("td:nth-child(9)").all_inner_texts()]
        assert r == sorted(r) != []


def test_the_report_the_app_and_the_command_line_rank_alike(tmp_path, capsys):
    tangled(600).to_csv(tmp_path / "cells.csv", index=False)
    assert not main(["run", str(tmp_path / "cells.csv"), "-o", str(tmp_path / "run.zarr")])
    printed, result = capsys.readouterr().out, mcax.open_archive(tmp_path / "run.zarr")
    listing, text = mcax.browse(result, gating=False).listing, written(result, tmp_path, top=1)
    for table, rows, width in ((listing.table, 10, 3), (listing.sorts[1], 6, 4)):
        first = table.value.iloc[:rows, :width].astype(str).to_numpy()
        for view in (printed, re.sub(r"<[^>]*>", " ", text.partition("<h2")[2])):
            in_order = r"\b.*\b".join(r"\s+".join(row) for row in first)
            assert re.search(in_order, view, re.DOTALL)
    assert printed.splitlines()[0] in text


def test_the_input_is_checked(tmp_path):
    table = flipping("sabcd").assign(c=[0] * 230 + [*range(1, 11)])
    table.loc[:23, "d"] = np.nan
    text = html.unescape(written(mcax.correlate(table), tmp_path, top=1))
    for said in ("under 10%: 'c'", "2% of the values are missing, most of all in 'd'", "2: 'c'"):
        assert said in text


def test_it_tells_the_source_and_the_preparation(tmp_path):
    (100 * flipping("sab").abs()).to_csv(tmp_path / "cells.csv", index=False)
    table = mcax.preparation.log1p(mcax.read(tmp_path / "cells.csv"))
    text = written(mcax.correlate(table, method="spearman", detrend=True), tmp_path, top=1)
    for said in ("cells.csv", "log1p", "Spearman correlation", "the trend along"):
        assert said in text
    assert str(tmp_path) not in text


def test_a_run_with_no_flags_shows_the_nearest(tmp_path):
    noise = pd.DataFrame(np.random.default_rng(0).normal(size=(100, 4)), columns=list("abcd"))
    text = written(mcax.correlate(noise), tmp_path, top=2)
    assert "No triple here is flagged" in text
    assert text.count("<article") == 2


def test_a_function_without_p_values_gets_plots(tmp_path):
    result = mcax.correlate(flipping("sab"), sort="s", method=covariance, resolution=4)
    text = written(result, tmp_path)
    assert "No triple was scored: the function gives no p-values" in text
    assert "1. a and b, sorted by s" in text


def test_chosen_scores_choose_the_triples(mixture, tmp_path):
    text = written(mixture, tmp_path, scores=mcax.query(mcax.score(mixture), sort="Y"))
    assert "1. X and Z, sorted by Y" in text
    assert "This page covers 1 of the triples" in text


@pytest.mark.slow
def test_dense_scatters_stay_under_five_megabytes(tmp_path):
    table = pd.DataFrame(np.random.default_rng(0).random((20_000, 4)), columns=list("abcd"))
    text = written(mcax.correlate(table), tmp_path, level=None)
    assert text.count("<article") == 12
    assert len(text.encode()) < 5e6


@pytest.mark.parametrize("name", ["report.pdf", "absent/report.html"])
def test_a_bad_path_is_refused_and_leaves_nothing(mixture, tmp_path, name):
    with pytest.raises(mcax.McaxError, match=r"must end in \.html|no folder"):
        mcax.report(mixture, tmp_path / name)
    assert not list(tmp_path.iterdir())
