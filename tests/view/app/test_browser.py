"""`mcax browse`, in a real browser."""

import re
import socket
from urllib.parse import urlencode, urlsplit

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect

import mcax
from tests.servers import served
from tests.view.conftest import AWKWARD
from tests.view.test_interactive import on_screen

pytestmark = pytest.mark.slow

expect.set_options(timeout=30_000)


@pytest.fixture(scope="module")
def address(awkward, chromium):
    with served(awkward, "--no-gates") as address:
        yield address


@pytest.fixture(scope="module")
def gated(labelled, chromium):
    with served(labelled) as address:
        yield address


@pytest.fixture(scope="module")
def gating(labelled):
    return mcax.discover(mcax.open_archive(labelled))


def opened(visit, address):
    page = visit(address)
    expect(page.locator(".window b")).to_contain_text("observations")
    page.wait_for_function("Bokeh.documents[0].is_idle")
    return page


def on_triangle(page, alpha, beta):
    plot = page.evaluate(
        "[...Bokeh.documents[0].all_models].find(m => m.subscribed_events?.has('tap')).id"
    )
    return on_screen(page, plot, alpha, beta)


def download(page, label):
    with page.expect_download() as waiting:
        page.get_by_text(label, exact=True).click()
    return waiting.value


@pytest.mark.parametrize("size", [(1440, 900), (1280, 720)], ids=str)
def test_from_the_populations_to_exported_cells(visit, gated, gating, size):
    page = visit(gated, *size)
    expect(page.locator(".summary b")).to_contain_text("2 populations")
    page.locator(".gates .tabulator-row").first.click()
    expect(page.locator(".summary b")).to_have_text(f"P1: {len(gating['P1'])} observations")
    page.locator(".pairs .tabulator-row").first.click()
    expect(page.locator(".heading b")).to_contain_text("a and b, sorted by")
    expect(page.locator(".description")).to_contain_text("<b>low</b>: 100%")
    cells = pd.read_csv(download(page, "Observations (CSV)").path(), index_col="observation")
    assert cells.index.tolist() == gating["P1"].observations.tolist()

    corner = page.locator(".map:visible").bounding_box()
    reach = corner["x"] + corner["width"], corner["y"] + corner["height"]
    assert reach == pytest.approx(size, abs=30)
    whole = page.evaluate("[document.body.scrollWidth, document.body.scrollHeight]")
    assert np.all(np.array(whole) <= size)


def test_the_list_is_narrowed_sorted_stepped_through_and_exported(visit, address, awkward):
    page = opened(visit, address)
    page.get_by_text("Sorting variables", exact=True).click()
    page.locator(".overview").get_by_text(AWKWARD[0], exact=True).click()
    expect(page.locator(".count span")).to_contain_text("21 of 168 triples")
    page.get_by_label("Show only").select_option("opposing")
    expect(page.locator(".triples .tabulator-row")).to_have_count(1)

    page.get_by_label("Sorting variable").select_option(label="(any)")
    page.get_by_label("Show only").select_option(label="(any)")
    expect(page.locator(".count span")).to_have_text("168 triples, best first.")
    page.get_by_label("Sorting variable").select_option("007")
    expect(page.locator(".count span")).to_contain_text("21 of 168")
    page.locator(".triples").get_by_text("r overall", exact=True).click()
    expect(page.locator(".count span")).to_contain_text("by r overall")
    expected = mcax.query(awkward, sort="007").sort_values("r_all")
    titles = [f"{row.x} and {row.y}, sorted by 007" for row in expected.itertuples()]
    page.locator(".triples .tabulator-row").nth(1).click()
    expect(page.locator(".heading b")).to_have_text(titles[1])
    for key, row in (("ArrowDown", 2), ("ArrowDown", 3), ("ArrowUp", 2)):
        page.keyboard.press(key)
        expect(page.locator(".heading b")).to_have_text(titles[row])
    exported = pd.read_csv(download(page, "Export list (CSV)").path())
    np.testing.assert_allclose(exported.r_all, expected.r_all)

    page.get_by_text("How to read this").click()
    expect(page.get_by_text("A flag is a hypothesis")).to_be_visible()


def test_from_a_row_to_a_window_to_its_observations(visit, address, awkward):
    result, page = mcax.open_archive(awkward), opened(visit, address)
    sort, x, y = mcax.query(awkward).iloc[3][["sort", "x", "y"]]
    page.locator(".triples .tabulator-row").nth(3).click()
    expect(page.locator(".heading b")).to_have_text(f"{x} and {y}, sorted by {sort}")

    page.mouse.click(*on_triangle(page, 0.625, 0.45))
    expected = mcax.subpopulation(result, sort, 0.4, 0.85)
    expect(page.locator(".window span")).to_contain_text("40% to 85%")
    expect(page.locator(".window b")).to_contain_text(f"{len(expected)} observations")

    table = pd.read_csv(download(page, "Observations (CSV)").path(), index_col="observation")
    assert table.index.tolist() == expected.observations.tolist()
    assert table.columns.tolist() == ["'" * (name[0] in "=@") + name for name in AWKWARD]
    np.testing.assert_allclose(table, expected.table)
    figure = download(page, "PDF")
    assert figure.path().read_bytes().startswith(b"%PDF")
    assert not set(figure.suggested_filename) & set("<>/$")

    page.get_by_label("Axes").select_option("log")
    page.get_by_label("p cut-off").select_option("0.001")
    link = page.get_by_text("Link to this view")
    page.wait_for_url(lambda url: "level=0.001&scale=log" in url)
    assert page.url == address + link.get_attribute("href")
    again = opened(visit, page.url)
    for part in (".heading b", ".window b", ".window span"):
        expect(again.locator(part)).to_have_text(page.locator(part).inner_text())
    expect(again.get_by_label("p cut-off")).to_have_value("0.001")


def test_from_a_raw_file_to_a_standing_triple_and_its_cells(visit, shared):
    path = shared / "data/citeseq/pbmc10k_proteins.csv"
    gate = "CD3 > 5.4 and CD4 > 4.9 and CD8a < 5 and CD14 < 5"
    with served(path, "--assay", "adt", "--where", gate, "--no-gates", notes=True) as address:
        page = opened(visit, address)
        rows = page.locator(".triples .tabulator-row")
        row = rows.filter(has_text=re.compile(r"TIGIT\s*CD25\s*CD127"))
        expect(row).to_contain_text("stands")
        row.click()
        expect(page.locator(".heading b")).to_have_text("CD25 and CD127, sorted by TIGIT")
        cells = pd.read_csv(download(page, "Observations (CSV)").path(), index_col="observation")
        t_cells = np.log1p(pd.read_csv(path)).query(gate)
        high = t_cells[cells.TIGIT.min() - 1e-9 <= t_cells.TIGIT]
        np.testing.assert_allclose(cells[high.columns], high)
        r = high.CD25.corr(high.CD127)
        assert r < -0.2
        expect(page.locator(".heading")).to_contain_text(f"r is {r:+.2f} where TIGIT")
        expect(page.locator(".window b")).to_contain_text(f"{len(high)} observations")
        page.close()


def test_names_appear_as_typed(visit, address):
    page = opened(visit, f"{address}?{urlencode({'sort': '007', 'x': '=A1', 'y': '$$a_$$'})}")
    expect(page.locator(".heading b")).to_have_text("=A1 and $$a_$$, sorted by 007")
    for sort in AWKWARD[:3]:
        page.get_by_label("Sort by").select_option(sort)
        expect(page.locator(".heading b")).to_have_text(f"=A1 and $$a_$$, sorted by {sort}")
        expect(page.locator(".triples .tabulator-selected")).to_contain_text(f"{sort}$$a_$$=A1")
        page.mouse.move(*on_triangle(page, 0.5, 0.5), steps=3)
        expect(page.locator(".bk-tooltip-content")).to_contain_text(f"{sort}:")


def test_it_listens_on_loopback_only(address):
    import psutil

    port = urlsplit(address).port
    listening = [
        connection.laddr.ip
        for child in psutil.Process().children()
        for connection in child.net_connections()
        if connection.status == psutil.CONN_LISTEN and connection.laddr.port == port
    ]
    assert listening == [socket.gethostbyname("localhost")]
