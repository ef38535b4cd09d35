"""A small share of the calibration study, whose whole is `python -m benchmarks calibration`."""

import numpy as np
import pytest

import mcax
from benchmarks import calibration, draws


@pytest.mark.parametrize("family", draws.FAMILIES)
def test_false_flags_stay_within_their_rate(family):
    pairs = 192
    most = 0.05 + 2.5 * np.sqrt(0.05 * 0.95 / pairs)
    for size in (80, 500):
        half = draws.draw(family, calibration.NULLS["half"], size, pairs, seed=0)
        constant = draws.draw(family, calibration.NULLS["constant"], size, pairs, seed=1)
        assert calibration.shares(half)[0] <= most
        assert calibration.shares(constant)[1] <= most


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
    assert (found["opposing"], found["changing"]) == (0, 0)


def test_sim102(shared):
    found = calibration.sim102(shared / "data/sim102")
    assert found["triples"] == 17_354
    assert found["F1"] >= 0.58
