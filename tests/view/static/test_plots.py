import re
import subprocess
import sys
import warnings
import xml.etree.ElementTree as ET

import numpy as np
import pytest
from matplotlib.collections import PathCollection
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from scipy import stats

import mcax
from benchmarks.calibration import rare_marker
from mcax.view import style
from mcax.view.static.figures import rendered, save_figure
from tests.view.conftest import covariance, flipping


def words(figure):
    """Every piece of text that a figure draws."""
    svg = ET.fromstring(rendered(figure, "svg", dpi=30))
    return "\n".join("".join(text.itertext()) for text in svg.findall(".//{*}text"))


def pixel(figure, alpha, beta):
    """The red, green and blue that a point of the MCA plot is drawn in."""
    figure.canvas.draw()
    across, up = figure.axes[0].transData.transform((alpha, beta))
    return np.asarray(figure.canvas.buffer_rgba())[-int(up), int(across), :3].astype(int)


def shown(figure):
    return figure.axes[0].collections[0].get_array().filled(np.nan).T


def points(figure):
    """The scatter's points, by their colour."""
    drawn = (c for c in figure.axes[1].collections if isinstance(c, PathCollection))
    return {to_hex(c.get_facecolor()[0]): c.get_offsets().data for c in drawn}


def test_the_mixture_is_blue_at_low_z_and_red_overall(mixture):
    figure = mcax.plot(mixture, "Z", "X", "Y")
    low, whole = pixel(figure, 0.2, 0.2), pixel(figure, 0.5, 0.8)
    assert low[2] > low[0] + 50
    assert whole[0] > whole[2] + 50
    assert figure.axes[0].collections[0].get_clim() == (-1, 1)


@pytest.mark.parametrize("level", [0.05, 1e-6, None])
def test_only_windows_that_pass_the_cut_off_are_coloured(mixture, level):
    triple = mcax.select(mixture, "Z", "X", "Y")
    expected = triple.r if level is None else triple.r.where(triple.p < level)
    figure = mcax.plot(mixture, "Z", "Y", "X", level=level, cmap="PuOr")
    np.testing.assert_array_equal(shown(figure), expected)
    assert figure.axes[0].collections[0].get_cmap().name == "PuOr"


def test_undefined_windows_are_grey_and_insignificant_ones_white():
    table = flipping("sab")
    table.loc[table.s < table.s.median(), "a"] = 0.0
    figure = mcax.plot(mcax.correlate(table), "s", "a", "b", level=1e-200)
    assert to_hex(pixel(figure, 0.2, 0.2) / 255) == style.UNDEFINED
    assert to_hex(pixel(figure, 0.7, 0.2) / 255) == style.INSIGNIFICANT
    assert "undefined" in words(figure)


def test_ticks_give_the_sorting_variables_values(mixture):
    ax = mcax.plot(mixture, "Z", "X", "Y").axes[0]
    values = [float(label.get_text().split()[0]) for label in ax.get_xticklabels()]
    expected = np.quantile(mixture.table.sel(column="Z"), ax.get_xticks())
    np.testing.assert_allclose(values, expected, rtol=0.005)


@pytest.mark.filterwarnings("ignore::mcax.Notice")
def test_without_a_rewiring_test_the_scatter_marks_both_peaks():
    result = mcax.correlate(flipping("sab"), sort="s", method=stats.pearsonr, resolution=10)
    best, drawn = mcax.score(result).iloc[0], points(mcax.plot(result, "s", "a", "b"))
    for sign, colour in (("pos", style.POSITIVE), ("neg", style.NEGATIVE)):
        peak = mcax.subpopulation(result, "s", best[f"{sign}_lower"], best[f"{sign}_upper"])
        np.testing.assert_allclose(drawn[colour], peak.table[["a", "b"]])


def test_an_outlier_is_ringed_and_named(with_outlier):
    figure = mcax.plot(with_outlier, "s", "a", "b")
    assert "outlier: observation cell 17" in words(figure)
    assert figure.axes[1].lines[-1].get_xydata().tolist() == [[15, 14]]


def test_compartments_are_marked_with_their_own_correlation(mixture):
    rest = mcax.subpopulation(mixture, "Z", 0.2, 0.9, complement=True)
    figure = mcax.plot(mixture, "Z", "X", "Y", compartments=[(0, 0.33), rest])
    marks = [(text.get_text(), *text.get_position()) for text in figure.axes[0].texts]
    assert [mark[0] for mark in marks] == ["I", "II", "II"]
    np.testing.assert_allclose([m[1:] for m in marks], [(0.165, 0.33), (0.1, 0.2), (0.95, 0.1)])
    np.testing.assert_allclose(points(figure)[style.COMPARTMENTS[1]], rest.table[["X", "Y"]])
    assert f"r = {rest.table.X.corr(rest.table.Y):+.2f}" in words(figure)
    assert "_low  Z" in words(mcax.plot(mixture, "Z", "X", "Y", compartments={"_low": (0, 0.3)}))


def test_only_a_whole_runs_pattern_is_stated(mixture, tmp_path):
    unscored = mcax.plot(mixture, "X", "Y", "Z")
    assert "Pattern" not in unscored.get_suptitle()
    for scores_only in (False, True):
        path = tmp_path / f"{scores_only}.zarr"
        scores = mcax.save_archive(mixture, path, scores_only=scores_only, progress=False)
        q = scores.set_index("sort").q_change["X"]
        figure = mcax.plot(mcax.open_archive(path).sel(sort="X"), "X", "Z", "Y")
        assert f"(q {style.probability(q)})" in figure.get_suptitle()
        np.testing.assert_array_equal(shown(figure), shown(unscored))


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"method": "spearman", "resolution": 7}, "Spearman correlation"),
        ({"method": "partial", "resolution": 2}, "partial correlation"),
        ({"method": "shrinkage", "resolution": 9}, "shrinkage partial correlation"),
        ({"detrend": True}, "after removing the trend along s"),
        ({"sort": {"s": "a*b"}, "variables": ["a", "b"]}, "Circular"),
    ],
)
def test_each_kind_of_result_says_what_it_is(options, said):
    table = flipping("sab").round(1)
    table.iloc[::9, 0] = table.iloc[::7, 1] = np.nan
    result = mcax.correlate(table, **options)
    figure = mcax.plot(result, "s", "a", "b", level=None)
    assert said in words(figure)
    np.testing.assert_array_equal(shown(figure), mcax.select(result, "s", "a", "b").r)


def test_an_adjusted_scatter_shows_residuals():
    table = flipping("sab").assign(batch=["p", "q"] * 120)
    table["a"] += 100 * (table.batch == "q")
    figure = mcax.plot(mcax.correlate(table, adjust="batch"), "s", "a", "b")
    assert figure.axes[1].get_xlabel() == "a (residual)"
    assert np.ptp(figure.axes[1].get_xlim()) < 20


def test_sorting_by_one_of_the_pair_is_drawn_but_not_scored(mixture):
    assert "Not scored" in mcax.plot(mixture, "X", "X", "Y").get_suptitle()


def test_a_function_widens_the_scale_and_needs_no_p_values(tmp_path):
    result = mcax.correlate(flipping("sab"), sort="s", method=covariance, resolution=6)
    r = mcax.select(result, "s", "a", "b").r
    with warnings.catch_warnings(action="ignore", category=mcax.Notice):
        mcax.save_archive(result, tmp_path / "run.zarr", progress=False)
    for source in (result, mcax.open_archive(tmp_path / "run.zarr")):
        figure = mcax.plot(source, "s", "a", "b", compartments=[(0, 0.5)])
        np.testing.assert_array_equal(shown(figure), r)
        assert figure.axes[0].collections[0].get_clim()[1] == pytest.approx(abs(r).max().item())
        assert "no p-values" in figure.get_suptitle()


@pytest.mark.parametrize("value", [1.0, np.nan])
def test_a_constant_or_empty_column_gives_a_plot(value):
    with pytest.warns(mcax.Notice):
        result = mcax.correlate(flipping("sab").assign(c=value))
    for names in ("sac", "cab"):
        figure = mcax.plot(result, *names)
        assert ("undefined" in words(figure)) == (names == "sac" or np.isnan(value))


def test_a_large_scatter_is_a_stated_sample():
    result = mcax.correlate(flipping("sab", rows=30_000), sort="s")
    figure = mcax.plot(result, "s", "a", "b", compartments=[])
    assert len(points(figure)[style.MUTED]) == 20_000
    notes = ["a random 20,000 of 30,000 observations", "lines enclose 50% and 90%"]
    assert figure.axes[1].get_title().splitlines() == notes
    lines = figure.axes[1].collections[-1].get_paths()
    shares = [line.contains_points(points(figure)[style.MUTED]).mean() for line in lines]
    assert shares == pytest.approx([0.9, 0.5], abs=0.06)


def test_a_scatter_is_coloured_by_a_label_column_or_by_given_labels():
    table = flipping("sab")
    table["kind"] = np.where(table.a > 0, "$high$", "low")
    result = mcax.correlate(table)
    for color in ("kind", table.kind.iloc[::-1], table.kind.tolist()):
        figure = mcax.plot(result, "s", "a", "b", color=color, compartments=[])
        (drawn,), key = figure.axes[1].collections, figure.axes[1].get_legend()
        names = [text.get_text() for text in key.get_texts()]
        high = to_hex(key.legend_handles[names.index("$high$")].get_color())
        is_high = [to_hex(colour) == high for colour in drawn.get_facecolors()]
        assert is_high == (drawn.get_offsets()[:, 0] > 0).tolist()
    with pytest.raises(mcax.InputError, match="Did you mean 'kind'"):
        mcax.plot(result, "s", "a", "b", color="kinds")


def test_dropout_zeros_are_hatched_counted_and_jittered():
    table = flipping("sab").clip(lower=0)
    figure = mcax.plot(mcax.correlate(table), "s", "a", "b", compartments=[])
    zeros = int((table.s == 0).sum())
    ticks = [label.get_text() for label in figure.axes[0].get_xticklabels()]
    assert [tick for tick in ticks if tick.startswith("0\n")] == [f"0\n({zeros} tied)"]
    (hatched,) = (patch for patch in figure.axes[0].patches if patch.get_hatch())
    assert hatched.get_xy().max(axis=0) == pytest.approx([zeros / 240] * 2)
    across, tied = points(figure)[style.MUTED][:, 0], table.a == 0
    assert len(set(across[tied])) == tied.sum()
    assert across[tied].max() < table.a[~tied].min()
    assert across[~tied].tolist() == table.a[~tied].tolist()
    assert "jittered" in figure.axes[1].get_title()


def test_long_tails_get_log_axes_unless_told():
    table = flipping("sab")
    result = mcax.correlate(table.assign(a=np.exp(2 * table.a)))
    scatter = mcax.plot(result, "s", "a", "b").axes[1]
    assert (scatter.get_xscale(), scatter.get_yscale()) == ("log", "linear")
    assert mcax.plot(result, "s", "a", "b", scale="linear").axes[1].get_xscale() == "linear"


def test_existing_axes_are_drawn_on(mixture):
    figure = Figure()
    one, *two = figure.subplots(1, 3)
    assert mcax.plot(mixture, "Z", "X", "Y", ax=one) is figure
    mcax.plot(mixture, "Z", "X", "Y", ax=two)
    assert [ax.get_xlabel()[:8] for ax in figure.axes] == ["median Z", "median Z", "X"]


def test_names_are_drawn_as_typed():
    names = ["$s_$", "_a", "$x$ 遺伝子"]
    figure = mcax.plot(mcax.correlate(flipping(names)), *names)
    assert {"_a", "$x$ 遺伝子", "_a and $x$ 遺伝子, sorted by $s_$"} <= set(
        words(figure).split("\n")
    )


def test_long_names_neither_squeeze_nor_leave_the_figure():
    names = [f"FJComp-Alexa Fluor 700-A :: CD45RA memory {kind}" for kind in "abc"]
    figure = mcax.plot(mcax.correlate(flipping(names) * 1e7, detrend=True), *names)
    figure.canvas.draw()
    assert min(ax.get_position().width for ax in figure.axes) > 0.3
    drawn = figure.get_tightbbox()
    assert 0 <= drawn.x0 < drawn.x1 <= figure.get_figwidth()


def test_letters_that_no_font_has_get_one_notice(tmp_path):
    names = ["s", "a", "\U00013000\U00013001"]
    with pytest.warns(mcax.Notice, match="Save the figure as SVG") as caught:
        save_figure(mcax.plot(mcax.correlate(flipping(names)), *names), tmp_path / "plot.png")
    assert len(caught) == 1


def test_a_notebook_gets_a_picture(mixture):
    assert mcax.plot(mixture, "Z", "X", "Y")._repr_png_().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"level": 5}, "level must be"),
        ({"cmap": "rdbu"}, "Did you mean 'RdBu'"),
        ({"scale": "logs"}, "Did you mean 'log'"),
        ({"ax": "left"}, "ax must be"),
        ({"compartments": ["low"]}, "range of quantiles"),
        ({"compartments": [(0.6, 0.2)]}, "lower end first"),
    ],
)
def test_bad_options_are_named(mixture, options, message):
    with pytest.raises(mcax.McaxError, match=message):
        mcax.plot(mixture, "Z", "X", "Y", **options)


def test_a_compartment_of_another_variable_is_refused(mixture):
    with pytest.raises(mcax.InputError, match="not a range of 'Z'"):
        mcax.plot(mixture, "Z", "X", "Y", compartments=mcax.subpopulation(mixture, "X", 0, 0.5))


def test_plot_imports_no_browser_library_and_no_pyplot():
    code = "import sys, mcax; mcax.plot; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "matplotlib" in loaded
    assert not {"panel", "hvplot", "bokeh", "matplotlib.pyplot"} & set(loaded)


def marked_ranges_of(result, *names):
    """Read the legend as a user would: each range's cells, and the r and n that it claims."""
    table = result.table.to_pandas()
    for text in mcax.plot(result, *names).legends[0].get_texts():
        entry = re.search(r"(outside )?(\S+) to (\S+): r = (\S+),.* n = (\S+)", text.get_text())
        if entry:
            inside = table[names[0]].between(float(entry[2]), float(entry[3])) ^ bool(entry[1])
            assert inside.sum() == int(entry[5].replace(",", ""))
            r = table[inside][names[1]].corr(table[inside][names[2]])
            assert float(entry[4]) == pytest.approx(r, abs=0.005)
            yield inside, r


def test_marked_ranges_share_no_observation_and_are_those_of_their_cells(mixture):
    (low, positive), (high, negative) = marked_ranges_of(mixture, "Z", "X", "Y")
    row = mcax.score(mixture.sel(sort=["Z"])).iloc[0]
    assert (positive, negative) == pytest.approx((row.r_inside, row.r_outside), abs=1e-6)
    assert positive > 0 > negative
    assert not (low & high).any()


def test_a_rare_marker_is_drawn_against_the_rest():
    result = mcax.correlate(rare_marker(5000, 100, 1))
    (marked, there), (rest, elsewhere) = marked_ranges_of(result, "s", "x0", "y0")
    assert (marked.sum(), rest.sum(), there < 0 < elsewhere) == (100, 4900, True)
