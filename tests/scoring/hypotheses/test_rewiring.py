import numpy as np
import pandas as pd
import pytest
from scipy import stats

import mcax
from benchmarks import calibration, draws, nulls
from mcax.kernels.inference.ranges import ranges_of
from tests.scoring.hypotheses.reference_rewiring import p_rewiring
from tests.tables import ON_VALUES, noise, planted


@pytest.mark.parametrize(
    ("family", "method"),
    [
        *((family, "pearson") for family in [*nulls.TRENDS, *nulls.SORTINGS]),
        ("10% gaps", "pearson"),
        ("log-normal", "spearman"),
        ("both follow the sorting variable", "partial"),
    ],
)
def test_equals_the_slow_reference(family, method):
    table = nulls.null_table(family, lambda q: 0.7 * (q > 0.8), 700, 4, seed=0)
    for row in calibration.along_s(table, method=method).itertuples():
        rows, places = table.to_numpy()[:, :4], (int(row.x[1]), int(row.y[1]))
        expected = p_rewiring(table.s.to_numpy(), rows, *places, method)
        assert row.p_rewiring == pytest.approx(expected, rel=2e-3)


@pytest.mark.parametrize("decimals", [0, 1, 9])
@pytest.mark.parametrize("size", [25, 437, 20_000])
@pytest.mark.parametrize("floor", [-9, 1])
def test_no_cut_parts_a_tie_or_leaves_a_sliver(size, decimals, floor):
    values = np.sort(noise(size, 1).g0.round(decimals).clip(floor).to_numpy())
    ranges = ranges_of(values)
    if ranges is None:
        assert size == 25
        return
    assert (values[ranges.runs[1:-1]] > values[ranges.runs[1:-1] - 1]).all()
    assert set(ranges.cuts) <= set(ranges.runs)
    assert (np.diff(ranges.cuts).min() >= 10, ranges.weight.sum()) == (True, pytest.approx(1))
    assert floor < 0 or (values == floor).sum() in ranges.cuts


@pytest.mark.parametrize("method", ON_VALUES)
@pytest.mark.parametrize("options", [{}, {"adjust": "batch"}, {"detrend": True}])
def test_a_reversal_is_found_beneath_trends_and_gaps(method, options):
    table = planted(800, 5)
    table[["g1", "g2"]] = table[["g1", "g2"]].add(0.3 * table.g0, axis=0)
    table = table.mask(noise(800, 5, seed=1) > 2).assign(batch=list("ab") * 400)
    scores = mcax.score(mcax.correlate(table, sort="g0", method=method, **options))
    (found,) = mcax.query(scores, rewired=True).itertuples()
    assert (found.x, found.y, found.reversal) == ("g1", "g2", True)
    assert found.r_inside * found.r_outside < -0.1
    assert len(mcax.query(scores, rewired=False)) == 5


@pytest.mark.parametrize(("marked", "least_power"), [(2000, 1), (500, 1), (30, 0.85)])
def test_a_rare_marker_is_found(marked, least_power):
    table = calibration.rare_marker(50_000, marked, 20)
    scores = mcax.score(mcax.correlate(table, sort="s", pairs=draws.pairs_of(table)))
    assert scores.rewired.mean() >= least_power
    assert (scores.pattern != "robust").all()
    assert scores.n_inside.median() == marked
    assert (scores.split_value == 0).all()


def test_a_rare_marker_without_a_change_leaves_a_pair_robust():
    table = draws.draw("normal", lambda q: 0.5 + 0 * q, 5000, 1, seed=0)
    row = mcax.score(mcax.correlate(table.assign(s=table.s.clip(1.75)), sort="s")).iloc[0]
    assert (row.pattern, row.rewired) == ("robust", False)


def test_a_slight_difference_is_significant_but_not_flagged():
    table = draws.draw("normal", lambda q: 0.06 * (q < 0.5), 100_000, 1, seed=0)
    result = mcax.correlate(table, sort="s")
    assert mcax.score(result).q_rewiring[0] < 1e-6
    assert [mcax.score(result, min_r=r).rewired[0] for r in (0.1, 0.03)] == [False, True]


def test_signs_in_nested_windows_are_no_reversal():
    """Negative in each group, though less so in the upper, and positive only when pooled."""
    table = draws.draw("normal", lambda q: np.where(q < 0.5, -0.8, -0.5), 3000, 1, seed=0)
    table[["x0", "y0"]] = table[["x0", "y0"]].add(2.5 * (table.s > 0), axis=0)
    row = mcax.score(mcax.correlate(table.assign(s=(table.s > 0) * 1.0), sort="s")).iloc[0]
    assert (row.opposing, row.rewired, row.reversal) == (True, True, False)


def test_a_function_is_not_tested_and_not_said_to_be(tmp_path):
    result = mcax.correlate(planted(60, 3), method=stats.pearsonr, resolution=4)
    with pytest.warns(mcax.Notice, match="or rewiring test"):
        scores = mcax.save_archive(result, tmp_path)
    assert scores[["p_rewiring", "rewired", "reversal"]].isna().all(axis=None)
    pd.testing.assert_frame_equal(mcax.query(tmp_path), scores)
    with pytest.raises(mcax.InputError, match="not tested"):
        mcax.query(scores, rewired=True)
    with pytest.raises(mcax.InputError, match="no rewiring test"):
        mcax.score(result, rank_by="rewiring")


@pytest.mark.parametrize("wild", [500, -1e12, 1e300])
def test_a_wild_sorting_value_hides_nothing(wild):
    table = planted(500, 3)
    table[["g1", "g2"]] = table[["g1", "g2"]].add(table.g0, axis=0)
    table.loc[table.g0.idxmax() if wild > 0 else table.g0.idxmin(), "g0"] = wild
    assert mcax.score(mcax.correlate(table, sort="g0")).p_rewiring[0] < 1e-10
