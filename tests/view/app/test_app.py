"""The app's logic, without a browser."""

import logging
import warnings

import numpy as np
import pandas as pd
import pytest
from bokeh.document import Document
from bokeh.models import ColumnDataSource
from scipy import stats

import mcax
from mcax.view.app.server import is_worth_logging
from tests.view.conftest import covariance, flipping


def data(page, column):
    """The columns of each of the page's data sources that has some column."""
    sources = page.get_root(Document()).select({"type": ColumnDataSource})
    return [source.data for source in sources if column in source.data]


def browse(result, **options):
    """The app on triples alone, with its networks open."""
    page = mcax.browse(result, gating=False, **options)
    page.detail.below.active = len(page.detail.below) - 1
    return page


@pytest.fixture(scope="module")
def result():
    return mcax.correlate(flipping("sabcd"))


@pytest.fixture(scope="module")
def scores(result):
    return mcax.score(result)


def test_filters_give_what_query_gives(result, scores):
    listing = browse(result, scores=scores).listing
    for view, options in [
        ({"variable": "c"}, {"variable": "c"}),
        ({"variable": "", "under": "s"}, {"sort": "s"}),
        ({"under": "", "max_q": "0.01"}, {"max_q": 0.01}),
        ({"max_q": "", "pattern": "none"}, {"pattern": "none"}),
    ]:
        listing.restore(view)
        expected = mcax.query(scores, **options)[["sort", "x", "y"]].to_numpy().tolist()
        assert listing.table.value.iloc[:, :3].to_numpy().tolist() == expected != []


def test_a_window_shows_its_observations_histogram_and_networks(result, scores):
    page = browse(result, scores=scores)
    page.detail.tap(0.16, 0.29)
    low, rest = (mcax.subpopulation(result, "s", 0, 0.3, complement=c) for c in (False, True))
    scattered = {len(source["x"]): source for source in data(page, "tip0")}
    np.testing.assert_allclose(scattered[len(low)]["x"], low.table.a)
    (bars,), (edges,) = data(page, "marked"), data(page, "pair")
    assert (sum(bars["marked"]), sum(bars["all"])) == (len(low), 240)
    strong = [r for side in (low, rest) for *_, r in side.network.edges(data="r") if abs(r) >= 0.2]
    assert len(edges["r"]) == len(strong)
    assert f"{low.network.edges['a', 'b']['r']:+.2f}" in edges["r"]


def test_the_whole_population_has_no_rest(result, scores):
    page = browse(result, scores=scores)
    page.detail.tap(0.0, 5.0)
    assert "240 observations" in page.detail.window.object
    assert len(data(page, "text")[0]["text"]) == 1


def test_the_cut_off_whitens_windows(result, scores):
    page, triple = browse(result, scores=scores), mcax.select(result, "s", "a", "b")
    for level, count in (("1e-10", (triple.p < 1e-10).sum()), ("none", 400)):
        page.detail.level.value = level
        assert np.isfinite(data(page, "shown")[0]["shown"]).sum() == count


def test_any_three_names_and_a_way_back_from_two_alike(result, scores):
    page = browse(result, scores=scores.head(1))
    assert "Pattern: opposing" in page.detail.heading.object
    page.detail.choices["x"].value = "b"
    assert "two different variables" in page.detail.heading.object
    page.detail.choices["y"].value = "d"
    assert "b and d, sorted by s" in page.detail.heading.object
    assert "Pattern" not in page.detail.heading.object
    assert page.listing.table.selection == []


def test_a_damaged_link_still_opens(result, scores):
    detail = browse(result, scores=scores).detail
    detail.restore({"lower": "nan", "upper": "inf", "level": "high", "scale": "?"})
    assert (detail.view["lower"], detail.view["upper"], detail.view["level"]) == ("0", "1", "0.05")
    detail.restore({"sort": "<gone>"})
    assert "no sorting variable &#x27;&lt;gone&gt;" in detail.heading.object


def test_an_outlier_is_ringed(with_outlier):
    page = browse(with_outlier.sel(sort="s"))
    assert "Without observation cell 17" in page.detail.heading.object
    assert ["cell 17"] in [source["label"] for source in data(page, "label")]


def test_an_archived_function_has_plots_and_says_why_it_has_no_network(tmp_path):
    result = mcax.correlate(flipping("sab"), sort="s", method=covariance, resolution=4)
    assert "needs p-values" in browse(result).detail.note.object
    with warnings.catch_warnings(action="ignore", category=mcax.Notice):
        mcax.save_archive(result, tmp_path / "run.zarr", progress=False)
    detail = browse(mcax.open_archive(tmp_path / "run.zarr")).detail
    assert "an archive cannot hold" in detail.note.object
    assert len(pd.read_csv(detail.downloads["csv"].callback())) == 120


def test_ties_gaps_and_empty_columns_can_be_browsed():
    table = flipping("sab").round(0).assign(empty=np.nan, flat=1.0)
    table.iloc[::9, 0] = table.iloc[::7, 1] = np.nan
    with pytest.warns(mcax.Notice):
        result = mcax.correlate(table, resolution=7, method="spearman")
    detail = browse(result).detail
    for names in (("s", "a", "b"), ("flat", "a", "b"), ("s", "a", "empty"), ("empty", "a", "b")):
        detail.choose(*names)
        detail.tap(3 / 14, 3 / 7)
        size = mcax.select(result, *names).window_size.sel(alpha=3 / 14, beta=3 / 7).item()
        assert f">{size} observations" in detail.window.object


def test_a_large_table_is_sampled():
    result = mcax.correlate(flipping("sabcdefghij", rows=19_000), sort="s", pairs=[("a", "b")])
    page = browse(result)
    assert sum(len(source["x"]) for source in data(page, "tip0")) == 10_000
    assert data(page, "pair")[0]["pair"] == ["a and b"] * 2


def test_scores_of_another_run_are_refused(mixture, scores):
    with pytest.raises(mcax.InputError, match="None of the triples"):
        browse(mixture, scores=scores)


def test_the_overview_counts_flags_that_have_no_cut():
    result = mcax.correlate(flipping("sab"), sort="s", method=stats.pearsonr, resolution=4)
    with pytest.warns(mcax.Notice, match="no change test"):
        page = browse(result)
    overview = page.listing.sorts[1].value
    assert overview[["sorted by", "changing", "opposing", "cut at"]].values.tolist() == [
        ["s", 0, 1, ""]
    ]


def test_a_window_shows_its_labels_and_its_place_on_the_umap(labelled):
    result = mcax.open_archive(labelled)
    page = browse(result)
    page.detail.choose("d", "a", "b")
    page.detail.tap(0.15, 0.3)
    window = mcax.subpopulation(result, "d", 0, 0.3)
    share = (window.table.s < 2).mean()
    assert f"&lt;b&gt;low&lt;/b&gt;: {share:.0%}" in page.detail.description.object
    inside = [
        source for source in data(page, "code") if source.get("label") == list(window.observations)
    ]
    (on_map,) = (source for source in inside if "tip2" not in source)  # The other is the scatter.
    np.testing.assert_allclose(on_map["x"], window.table.s + window.table.a, rtol=1e-6)


def test_a_population_can_be_linked_to(labelled):
    page = mcax.browse(mcax.open_archive(labelled))
    assert "2 populations" in page.overview.heading.object
    page.restore({"population": "P2", "x": "a", "y": "b"})
    assert page.detail.layout.visible
    assert "The gate to P2" in page.detail.heading.object


def test_one_population_opens_on_the_triples():
    page = mcax.browse(mcax.correlate(flipping("sabcd")[["a", "c", "d"]]))
    assert (page.gates, page.detail.layout.visible) == (None, True)


def test_only_a_closed_pages_lost_session_goes_unlogged():
    from bokeh.server.connection import ServerConnection

    def record(error):
        return logging.makeLogRecord({"exc_info": (error.type, error.value, error.tb)})

    closed = ServerConnection.__new__(ServerConnection)
    closed._session = None
    with pytest.raises(AssertionError) as lost:
        _ = closed.session
    with pytest.raises(AssertionError) as other:
        raise AssertionError
    assert not is_worth_logging(record(lost))
    assert is_worth_logging(record(other))
