import numpy as np
import pytest

import mcax
from tests.view.conftest import AWKWARD, covariance, flipping
from tests.view.static.test_plots import words


def titles(figure):
    return [ax.get_title() for ax in figure.axes if ax.get_title()]


def edges(ax):
    """The drawn edges' colours, by the labels nearest to their ends."""
    names, places = zip(*((t.get_text(), t.get_position()) for t in ax.texts), strict=True)
    lines = ax.collections[1]
    return {
        frozenset(names[np.hypot(*(places - end).T).argmin()] for end in ends[[0, -1]]): colour
        for ends, colour in zip(lines.get_segments(), lines.get_colors(), strict=True)
    }


@pytest.fixture(scope="module")
def result():
    return mcax.correlate(flipping("sabcd"), resolution=10)


def test_a_grid_has_every_other_pair_under_one_sorting_variable(result):
    figure = mcax.plot_grid(result, "s", level=None)
    assert titles(figure) == ["a, b", "a, c", "a, d", "b, c", "b, d", "c, d"]
    drawn = figure.axes[3].collections[0].get_array().filled(np.nan).T
    np.testing.assert_array_equal(drawn, mcax.select(result, "s", "b", "c").r)


@pytest.mark.parametrize("pair", [("b", "a"), "a~b"])
def test_a_grid_has_one_pair_under_every_other_variable(result, pair):
    assert titles(mcax.plot_grid(result, pair=pair)) == ["s", "c", "d"]


def test_a_grid_too_large_shows_the_best_and_says_so(result, awkward):
    figure = mcax.plot_grid(result, pair=("a", "b"), top=2)
    assert titles(figure)[0] == "s"
    assert "The best 2 of 3." in figure.get_suptitle()
    stored = mcax.plot_grid(mcax.open_archive(awkward), AWKWARD[0], top=3)
    assert "</script>, @x{0}" in words(stored)


def test_a_grid_shares_one_scale():
    result = mcax.correlate(flipping("sabc"), sort="s", method=covariance, resolution=4)
    figure = mcax.plot_grid(result, "s", top=2)
    (limits,) = {ax.collections[0].get_clim() for ax in figure.axes[:2]}
    assert limits[1] > 10
    assert "The first 2 of 3." in figure.get_suptitle()


@pytest.mark.parametrize(
    "options", [{}, {"sort": "s", "pair": ("a", "b")}, {"pair": "ab"}, {"sort": "t"}]
)
def test_a_grid_needs_one_sorting_variable_or_one_pair(result, options):
    with pytest.raises(mcax.McaxError, match=r"pair|no sorting variable 't'"):
        mcax.plot_grid(result, **options)


def test_networks_share_a_layout_and_show_each_ones_edges(result):
    halves = [mcax.subpopulation(result, "s", *span, level=0.01) for span in [(0, 0.5), (0.5, 1)]]
    low, high = mcax.plot_networks(halves).axes[:2]
    layouts = [{t.get_text(): t.get_position() for t in ax.texts} for ax in (low, high)]
    assert layouts[0] == layouts[1]
    assert set(layouts[0]) == set("sabcd")
    for ax, half, bluer in ((low, halves[0], True), (high, halves[1], False)):
        assert set(edges(ax)) == set(map(frozenset, half.network.edges))
        red, _, blue, _ = edges(ax)[frozenset("ab")]
        assert (blue > red) == bluer


def test_networks_keep_the_strongest_or_the_named_variables(result):
    low = mcax.subpopulation(result, "s", 0, 0.5)
    figure = mcax.plot_networks({"$low$": low}, top=2)
    assert [text.get_text() for text in figure.axes[0].texts] == ["a", "b"]
    assert {"$low$", "The 2 of 5 variables with the strongest edges"} <= set(
        words(figure).split("\n")
    )
    named = mcax.plot_networks(low, variables=["d", "a", "c"])
    assert [text.get_text() for text in named.axes[0].texts] == ["d", "a", "c"]


def test_a_network_without_edges_is_drawn(result):
    figure = mcax.plot_networks(mcax.subpopulation(result, "s", level=1e-200))
    assert not edges(figure.axes[0])
    assert "n = 240" in words(figure)


def test_networks_refuse_what_they_cannot_draw(result):
    with pytest.raises(mcax.InputError, match=r"mcax\.subpopulation returns"):
        mcax.plot_networks(result)
    with pytest.raises(mcax.UnknownNameError, match="no variable 'z'"):
        mcax.plot_networks(mcax.subpopulation(result, "s"), variables=["a", "z"])


def halves(table):
    result = mcax.correlate(table, sort="s", resolution=4)
    return [mcax.subpopulation(result, "s", *span) for span in ((0, 0.5), (0.5, 1))]


def test_a_dense_network_keeps_its_strongest_edges_with_related_variables_together():
    table = flipping(["s", *(f"g{at}" for at in range(12))], rows=600)
    factors = np.random.default_rng(1).normal(size=(600, 3))
    table.iloc[:, 1:] += 2 * factors[:, [0, 1] * 6] + factors[:, [2]]
    low = halves(table)[0]
    best = low.correlations.loc[low.correlations.r.abs().nlargest(15).index]
    (ax, _) = mcax.plot_networks(low).axes
    assert set(edges(ax)) == set(map(frozenset, best[["x", "y"]].to_numpy()))
    modules = [int(text.get_text()[1:]) % 2 for text in ax.texts]
    assert np.count_nonzero(np.diff(modules)) == 1
    least = best.r.abs().iloc[3]
    assert len(edges(mcax.plot_networks(low, min_r=least).axes[0])) == 4


def test_a_network_of_differences_has_only_what_differs():
    table = flipping("sabcd", rows=2000)
    low, high = halves(table.assign(d=table.d + table.c))
    first, _, difference, *_ = mcax.plot_networks([low, high], difference=True).axes
    assert frozenset("cd") in edges(first)
    assert set(edges(difference)) == {frozenset("ab")}
    with pytest.raises(mcax.InputError, match="of two subpopulations"):
        mcax.plot_networks([low], difference=True)
