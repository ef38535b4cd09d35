import holoviews as hv
import numpy as np
import pytest
from bokeh.embed import json_item
from bokeh.util.paths import static_path

import mcax
from tests.view.conftest import AWKWARD, covariance, flipping


def test_the_colours_are_the_significant_correlations(mixture):
    triple, plot = mcax.select(mixture, "Z", "X", "Y"), mcax.hvplot(mixture, "Z", "X", "Y")
    image = plot.Image.I.dimension_values("r", flat=False)[1:-1, 1:-1].T
    np.testing.assert_array_equal(image, triple.r.where(triple.p < 0.05))


@pytest.mark.parametrize("options", [{"resolution": 2}, {"resolution": 5, "method": covariance}])
def test_small_and_odd_grids_are_drawn(options):
    result = mcax.correlate(flipping("sab"), **options)
    plot = mcax.hvplot(result, "s", "a", "b")
    assert len(plot.Rectangles.I) == mcax.select(result, "s", "a", "b").r.count()
    assert hv.render(plot).title.text.startswith("a and b, sorted by s")


def test_a_users_own_labels_win(mixture):
    figure = hv.render(mcax.hvplot(mixture, "Z", "X", "Y").opts(title="Mine", xlabel="across"))
    assert (figure.title.text, figure.xaxis.axis_label) == ("Mine", "across")


def test_xarrays_own_hvplot_works_on_a_selection(mixture, awkward):
    import hvplot.xarray  # noqa: F401

    for result in (mixture, mcax.open_archive(awkward)):
        one = result.r.sel(sort=result.sort[2].item(), pair=result.pair[0].item())
        image = one.hvplot(x="alpha", y="beta")
        np.testing.assert_array_equal(image.dimension_values("r", flat=False).T, one)
    assert hv.render(mixture.r.sel(sort="Z", pair="X~Y").hvplot()).renderers
    each = mixture.r.sel(sort="Z").hvplot.image(x="alpha", y="beta", groupby="pair")
    drawn = each["X~Z"].dimension_values("r", flat=False).T
    np.testing.assert_array_equal(drawn, mixture.r.sel(sort="Z", pair="X~Z"))


def test_hover_gives_r_p_n_and_the_range(awkward, visit, tmp_path):
    result = mcax.open_archive(awkward)
    path = tmp_path / "plot.html"
    path.write_text('<!doctype html><div id="plot"></div>')
    page = visit(path.as_uri(), height=1400)  # Room for two plots, which share the scripts.
    for script in ("bokeh.min.js", "bokeh-gl.min.js"):
        page.add_script_tag(path=static_path() / "js" / script)
    for index, sort in enumerate(["@x{0}", "<b>x</b>"]):
        names = sort, AWKWARD[1], AWKWARD[3]
        figure = hv.render(mcax.hvplot(result, *names))
        assert figure.title.text.text == f"</script> and $$a_$$, sorted by {sort}"
        page.evaluate("item => { Bokeh.embed.embed_item(item) }", json_item(figure, "plot"))
        page.locator(".bk-events").nth(index).wait_for()
        page.wait_for_function(f"Bokeh.documents[{index}].is_idle")
        page.mouse.move(*on_screen(page, figure.id, 0.25, 0.3))
        tip = page.locator(".bk-tooltip-content", has_text=f"{sort}:").inner_text()
        window = mcax.select(result, *names).sel(alpha=0.25, beta=0.3)
        for text in (f"{window.r:+.3f}", f"{window.p:.2g}", f"{window.n:d}", f"{sort}:"):
            assert text in tip
        lower, upper = map(float, tip.split()[-3::2])
        values = result.sort_values.sel(sort=sort)
        assert ((values >= lower) & (values <= upper)).sum() == window.n


def on_screen(page, plot_id, alpha, beta):
    """Where a point of a bokeh plot is in the browser's window."""
    return page.evaluate(
        """([id, x, y]) => {
            const view = Bokeh.index.find_one_by_id(id), box = view.el.getBoundingClientRect()
            return [box.x + view.frame.x_scale.compute(x), box.y + view.frame.y_scale.compute(y)]
        }""",
        [plot_id, alpha, beta],
    )
