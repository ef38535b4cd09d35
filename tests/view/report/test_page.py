import numpy as np
import pandas as pd
import pytest

import mcax
from tests.view.conftest import AWKWARD, covariance, flipping


def written(result, folder, **options):
    return mcax.report(result, folder / "report.html", **options).read_text(encoding="utf-8")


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
    assert f"n = {min(row.pos_n, row.neg_n)}" in best.inner_text()
    assert page.evaluate("[...document.images].map(i => i.naturalWidth > 0)") == [True, True]
    assert page.locator("script").count() == 0
    text = page.locator("body").inner_text()
    for said in (", ".join(AWKWARD), "Of 168 triples tested", "How to read", "is a hypothesis"):
        assert said in text


def test_it_tells_the_source_and_the_preparation(tmp_path):
    flipping("sab").abs().to_csv(tmp_path / "cells.csv", index=False)
    table = mcax.preparation.log1p(mcax.read(tmp_path / "cells.csv"))
    text = written(mcax.correlate(table, method="spearman", detrend=True), tmp_path, top=1)
    for said in ("cells.csv", "log1p", "Spearman correlation", "the trend along"):
        assert said in text
    assert str(tmp_path) not in text


def test_a_run_with_no_flags_shows_the_nearest(tmp_path):
    noise = pd.DataFrame(np.random.default_rng(0).normal(size=(100, 4)), columns=list("abcd"))
    text = written(mcax.correlate(noise), tmp_path, top=2)
    assert "No triple here is flagged" in text
    assert text.count("<img") == 2


def test_a_function_without_p_values_gets_plots(tmp_path):
    result = mcax.correlate(flipping("sab"), sort="s", method=covariance, resolution=4)
    text = written(result, tmp_path)
    assert "No triple was scored: the function gives no p-values" in text
    assert "1. a and b, sorted by s" in text


def test_chosen_scores_choose_the_triples(mixture, tmp_path):
    text = written(mixture, tmp_path, scores=mcax.query(mcax.score(mixture), sort="Y"))
    assert "1. X and Z, sorted by Y" in text
    assert "This page covers 1 of the triples" in text


def test_dense_scatters_stay_under_five_megabytes(tmp_path):
    table = pd.DataFrame(np.random.default_rng(0).random((20_000, 4)), columns=list("abcd"))
    text = written(mcax.correlate(table), tmp_path, level=None)
    assert text.count("<img") == 12
    assert len(text.encode()) < 5e6


@pytest.mark.parametrize("name", ["report.pdf", "absent/report.html"])
def test_a_bad_path_is_refused_and_leaves_nothing(mixture, tmp_path, name):
    with pytest.raises(mcax.McaxError, match=r"must end in \.html|no folder"):
        mcax.report(mixture, tmp_path / name)
    assert not list(tmp_path.iterdir())
