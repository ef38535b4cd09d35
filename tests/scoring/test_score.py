from dataclasses import replace

import dask
import numpy as np
import pandas as pd
import pytest
from scipy.stats import false_discovery_control

import mcax
from benchmarks import draws
from mcax.scoring import task_graph
from mcax.scoring.job import Job
from mcax.scoring.score import finished
from mcax.scoring.score_columns import COLUMNS
from mcax.scoring.score_options import ScoreOptions
from mcax.scoring.tasks import score_chunk
from tests import reference
from tests.tables import ON_VALUES, forbid_compute, noise, plant, planted, tangled


@pytest.mark.parametrize("gaps", [0, 0.05])
def test_equals_the_slow_reference(gaps):
    table = tangled(120, 5, seed=2, gaps=gaps)
    plant(table, "g0", "g1", "g2", rho=0.9)
    scores = mcax.score(mcax.correlate(table, sort=["g0", "g3"], resolution=9))
    assert 0 < scores.opposing.sum() < len(scores) == 12
    for row in scores.itertuples():
        s, rows = table[row.sort].to_numpy(), table[[row.x, row.y]].to_numpy()
        assert row.p_opposing == pytest.approx(reference.p_opposing(s, rows, 9), rel=1e-3)
        r, p, _ = reference.triangle(s, rows, 9)
        assert row.r_all == pytest.approx(r[4, -1], abs=1e-6)
        assert row.area_pos == reference.largest_area((p < 0.05) & (r > 0), 25)
        assert row.area_neg == reference.largest_area((p < 0.05) & (r < 0), 25)


@pytest.mark.parametrize("family", ["normal", "log-normal", "79% zeros", "10% gaps"])
@pytest.mark.filterwarnings("ignore:These look like raw")
def test_p_change_equals_the_slow_reference(family):
    table = draws.draw(family, lambda q: 0.8 * (q < 0.4), 300, 3, seed=0)
    scores = mcax.score(mcax.correlate(table, sort="s", resolution=10))
    assert 0 < (scores.p_change < 0.05).sum() < len(scores)
    for row in scores.itertuples():
        s, rows = table.s.to_numpy(), table[[row.x, row.y]].to_numpy()
        assert row.p_change == pytest.approx(reference.p_change(s, rows, 10), rel=2e-3)
        assert row.p_opposing == pytest.approx(reference.p_opposing(s, rows, 10), rel=2e-3)


def test_the_table():
    scores = mcax.score(mcax.correlate(tangled(600)), min_r=0.3)
    assert list(scores.columns) == [name for name in COLUMNS if name != "groups_agreeing"]
    assert len(scores) == scores.attrs["triples"] == 10 * 9 * 8 // 2
    for test in ("opposing", "change", "rewiring"):
        np.testing.assert_allclose(
            scores[f"q_{test}"], false_discovery_control(scores[f"p_{test}"])
        )
    strong = (scores.pos_r >= 0.3) & (scores.neg_r <= -0.3)
    assert scores.opposing.equals((scores.q_opposing <= 0.05) & strong)
    assert 0 < scores.opposing.sum() == scores.attrs["opposing"] < (scores.q_opposing <= 0.05).sum()
    assert scores.opposing.is_monotonic_decreasing
    assert scores.p_opposing[scores.opposing].is_monotonic_increasing
    assert np.fmin(scores.p_opposing, scores.p_change)[~scores.opposing].is_monotonic_increasing


def test_gates_give_back_the_peak_windows():
    table = tangled(gaps=0.02).round()
    result = mcax.correlate(table)
    for row in mcax.score(result, top=8).to_dict("records"):
        for sign in ("pos", "neg"):
            inside = table[row["sort"]].between(row[f"{sign}_min"], row[f"{sign}_max"])
            gate = mcax.subpopulation(
                result, row["sort"], row[f"{sign}_lower"], row[f"{sign}_upper"]
            )
            np.testing.assert_array_equal(gate.mask, inside)
            r, _, n = reference.correlation(table.loc[inside, [row["x"], row["y"]]].to_numpy())
            assert (row[f"{sign}_r"], row[f"{sign}_n"]) == (pytest.approx(r, abs=1e-6), n)


@pytest.mark.parametrize("method", ON_VALUES)
@pytest.mark.parametrize("adjust", [None, "g4"])
def test_every_correlation_is_that_of_the_cells_it_names(method, adjust):
    table = tangled(400, 5, gaps=0.02).clip(-1, 4).round() / 2
    table["g4"] = table.g4.fillna(0)
    result = mcax.correlate(table, method=method, adjust=adjust, variables=table.columns[:4])
    scores = mcax.score(result)
    assert scores.r_inside.notna().any()

    def of(row, *ends, **options):
        cells = mcax.subpopulation(result, row.sort, *ends, by="value", **options)
        return cells.correlations.loc[f"{row.x}~{row.y}"]

    for row in scores.itertuples():
        named = {"r_below": of(row, None, row.split_value)}
        named["r_above"] = of(row, None, row.split_value, complement=True)
        if not np.isnan(row.rewiring_min):
            named["r_inside"] = of(row, row.rewiring_min, row.rewiring_max)
            named["r_outside"] = of(row, row.rewiring_min, row.rewiring_max, complement=True)
            assert row.n_inside == named["r_inside"].n
        for column, cells in named.items():
            assert getattr(row, column) == pytest.approx(cells.r, abs=1e-5, nan_ok=True)


def test_guos_cuts_give_back_their_correlations(shared):
    with pytest.warns(mcax.Notice, match="raw Ct"):
        ct = mcax.read(shared / "data/guo2010/mmc4.xls")
    table = mcax.preparation.ct_to_expression(ct, detection_limit=28)
    for row in mcax.score(mcax.correlate(table, sort=["Gata4", "Dab2"]), top=300).itertuples():
        low = table[row.sort] <= row.split_value
        sides = [side[row.x].corr(side[row.y]) for side in (table[low], table[~low])]
        assert [row.r_below, row.r_above] == pytest.approx(sides, abs=1e-5)


@pytest.mark.parametrize("method", ON_VALUES)
def test_the_same_table_for_any_chunking_scheduler_or_row_order(method):
    table = tangled(100, 5, gaps=0.02)
    result = mcax.correlate(table, method=method, resolution=12)
    expected = mcax.score(result)
    for other in (result.chunk(sort=2, pair=3), result.compute()):
        pd.testing.assert_frame_equal(mcax.score(other), expected, check_exact=True)
    for setting in ({"scheduler": "sync"}, {"num_workers": 5}):
        with dask.config.set(setting):
            pd.testing.assert_frame_equal(mcax.score(result), expected, check_exact=True)
    shuffled = mcax.correlate(table.sample(frac=1, random_state=0), method=method, resolution=12)
    tests = ["p_change", "p_rewiring"]
    pd.testing.assert_frame_equal(mcax.score(shuffled)[tests], expected[tests], rtol=1e-4)
    pd.testing.assert_frame_equal(mcax.score(result, seed=1), expected)


@pytest.mark.parametrize("top", [1, 7, 90, 1000])
@pytest.mark.parametrize("gaps", [0, 0.05])
@pytest.mark.parametrize("rank_by", [None, "rewiring"])
def test_the_best_k_are_the_head_of_the_full_table(top, gaps, rank_by):
    result = mcax.correlate(tangled(600, gaps=gaps), sort=[f"g{k}" for k in range(9)] + ["g1*g2"])
    full, best = (mcax.score(result, min_r=0.3, top=k, rank_by=rank_by) for k in (None, top))
    assert not rank_by or full.p_rewiring[~full.circular].is_monotonic_increasing
    pd.testing.assert_frame_equal(best, full.head(top), check_exact=True)
    assert best.attrs == full.attrs | {"top": top}


def test_streaming_loses_no_flag_across_blocks_and_chunks():
    table = noise(150, 300)
    for x, y in (("g1", "g2"), ("g70", "g200"), ("g298", "g299")):
        plant(table, "g0", x, y, rho=0.8)
    result = mcax.correlate(table, sort="g0")
    best = mcax.score(result, top=50)
    assert best.opposing.sum() == 3
    pd.testing.assert_frame_equal(best, mcax.score(result).head(50), rtol=1e-5)


@pytest.mark.parametrize("fdr", [0.05, 0.3])
@pytest.mark.parametrize(
    "table",
    [
        planted(500, 40),
        np.exp(planted(30, 25)),
        tangled(600, 12, gaps=0.1),
        planted(90, 25).round(),
    ],
    ids=["noise", "small and skewed", "gaps", "ties"],
)
@pytest.mark.filterwarnings("ignore:These look like raw")
def test_the_path_of_huge_runs_loses_no_candidate_and_rounds_q_up(table, fdr):
    result = mcax.correlate(table)
    job = replace(
        Job.of(result, ScoreOptions(0.05, fdr, 0.1, 10**6, 0), keeps_blocks=False), exact=False
    )
    quick = finished(task_graph.run(result, job, score_chunk, False), result, job)
    plain = mcax.score(result, fdr=fdr).set_index(["sort", "x", "y"])
    quick = quick.set_index(["sort", "x", "y"]).loc[plain.index]
    for test in ("opposing", "change", "rewiring"):
        p, q = f"p_{test}", f"q_{test}"
        assert quick[p].equals(plain[p])
        assert (quick[q] >= plain[q] * (1 - 1e-9)).all()
        assert (quick[q] <= plain[q] * 1.008)[plain[q] <= fdr].all()


def test_too_large_a_table_is_refused_before_any_work():
    result = mcax.correlate(noise(20, 200))
    with forbid_compute(), pytest.raises(mcax.InputError, match=r"3,940,200 triples.*top"):
        mcax.score(result)


def test_the_users_own_ranking():
    def swing(r, p, n):
        assert r.shape == p.shape == n.shape == (39, 20)
        return np.ptp(r[n >= 50]) - np.nanmin(p)

    result = mcax.correlate(planted())
    scores = mcax.score(result, rank_by=swing)
    assert scores.rank_value.is_monotonic_decreasing
    for row in scores.iloc[[0, -1]].itertuples():
        triple = mcax.select(result, row.sort, row.x, row.y)
        assert row.rank_value == pytest.approx(swing(*(triple[k].values for k in "rpn")))
    pd.testing.assert_frame_equal(mcax.score(result, rank_by=swing, top=5), scores.head(5))


def test_the_loosest_thresholds_on_undefined_windows():
    table = noise(30, 4).assign(flat=1.0, void=np.nan, rare=[1.0] + [0.0] * 29)
    with pytest.warns(mcax.Notice):
        result = mcax.correlate(table, min_size=3)
    scores = mcax.score(result, level=1, fdr=1, min_r=0)
    assert not scores.opposing[(scores.y == "flat") | (scores["sort"] == "void")].any()
    assert scores.opposing.any()


def test_a_result_without_triples_gives_an_empty_table():
    scores = mcax.score(mcax.correlate(noise(30, 3), variables=["g0", "g1"]))
    assert scores.empty
    assert mcax.summarise(scores).empty


@pytest.mark.parametrize("resolution", [2, 3, 4, 5, 12])
def test_the_smallest_tables_and_grids(resolution):
    scores = mcax.score(mcax.correlate(noise(12, 3), resolution=resolution))
    assert scores.opposing.tolist() == [False] * 3
    assert scores[["p_opposing", "p_change"]].stack().between(0.05, 1).all()


@pytest.mark.parametrize(
    "options",
    [
        {"level": 0},
        {"fdr": 2},
        {"min_r": -1},
        {"top": 0},
        {"seed": -1},
        {"rank_by": "area"},
        {"rank_by": lambda r, p, n: r},
    ],
)
def test_mistakes(options):
    with pytest.raises(mcax.InputError, match=next(iter(options))):
        mcax.score(mcax.correlate(noise(30, 3)), **options)
