"""A small share of the calibration study, whose whole is `python -m benchmarks calibration`."""

import numpy as np
import pytest

import mcax
from benchmarks import calibration, draws, nulls


@pytest.mark.parametrize("family", draws.FAMILIES)
def test_false_flags_stay_within_their_rate(family):
    pairs = 192
    most = 0.05 + 2.5 * np.sqrt(0.05 * 0.95 / pairs)
    for size in (80, 500):
        half = draws.draw(family, calibration.NULLS["half"], size, pairs, seed=0)
        constant = draws.draw(family, calibration.NULLS["constant"], size, pairs, seed=1)
        assert calibration.shares(half).opposing <= most
        assert calibration.shares(constant).max() <= most


@pytest.mark.parametrize("family", [*nulls.SHAPES, *nulls.SORTINGS, *nulls.TRENDS])
def test_whole_null_runs_seldom_give_a_discovery(family):
    """Twelve runs cannot show 5%, but a wrong tail gives a discovery in most of them.

    The pairs of a run share one factor, so their rare p-values come in clumps: runs are counted.
    """
    tails = calibration.null_runs(family, 500, runs=12, genes=30)
    for test in ["rewiring"] if family in nulls.TRENDS else tails:
        assert tails[test].runs <= 0.25
        assert tails[test].below_005 <= 0.08


@pytest.mark.parametrize("path", ["sachs2005/cyto_full_data.csv", "fcs/G11.fcs"])
def test_raw_intensities_along_random_orders(shared, path):
    """Their wild values must not pass for spreads that differ along the order."""
    table = mcax.read(shared / "data" / path)
    runs = [calibration.shuffled(table, seed) for seed in range(8)]
    assert calibration.tail(runs, "rewiring").runs <= 0.125


def test_real_sparse_genes_along_a_random_order(shared):
    for tail in calibration.sparse_genes(10, shared / "data").values():
        assert tail.runs <= 0.1
        assert tail.over_1e3 <= 1


def test_one_normal_population_opposes_but_is_not_rewired(shared):
    scores = calibration.one_population(4000, folder=shared / "data")
    assert scores.opposing.sum() > 50
    assert not scores.rewired.any()


@pytest.mark.filterwarnings("ignore:These look like raw")
@pytest.mark.parametrize("method", ["pearson", "spearman", "partial", "shrinkage"])
@pytest.mark.parametrize("kind", ["plain", "skewed", "wild row"])
def test_noise_has_no_flags_though_the_papers_rule_fires(kind, method):
    table = draws.noise(300, 8)
    if kind == "skewed":
        table = np.exp(table)
    elif kind == "wild row":
        table.iloc[5] = 25 * (-1) ** np.arange(8)
    scores = mcax.score(mcax.correlate(table, method=method))
    assert not scores.opposing.any()
    assert (scores.p_change < 0.05).mean() < 0.1
    if method == "pearson":
        assert ((scores.area_pos > 0) & (scores.area_neg > 0)).mean() > 0.1


@pytest.mark.parametrize("path", calibration.REAL.values())
def test_shuffled_real_tables_give_no_discoveries(shared, path):
    found = calibration.shuffled(mcax.read(shared / "data" / path).iloc[:, :24]).attrs
    assert (found["opposing"], found["changing"], found["rewired"]) == (0, 0, 0)


def test_sim102(shared):
    found = calibration.sim102(shared / "data/sim102")
    assert found["triples"] == 17_354
    assert found["F1"] >= 0.58
