"""A finding's verdict does not depend on which others are judged."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest

import mcax
from benchmarks import artefacts
from benchmarks.count_tables import flips
from mcax.sensitivity import check_sample
from mcax.sensitivity.triple_verdicts import explained
from mcax.sensitivity.verdict_columns import VERDICT
from tests.tables import noise

pytestmark = pytest.mark.filterwarnings("ignore::mcax.Notice")


def censored(rows, columns):
    """Genes that share a factor, and are undetected in half of the cells. Later ones vary less."""
    latent = noise(rows, columns) + 1.5 * noise(rows, 1, 1).to_numpy()
    return latent.clip(lower=0) * np.linspace(2, 1, columns)


def assert_same_verdicts(some, whole):
    columns = list(VERDICT)
    pd.testing.assert_frame_equal(some[columns], whole.loc[some.index, columns], atol=1e-4)


def assert_independent(result):
    """Judge triples among all, among the best 5 and alone. Return the verdicts of all."""
    scores = mcax.score(result, progress=False).sort_values("p_rewiring").head(30)
    whole = explained(result, scores)
    assert len(whole) > 5
    assert_same_verdicts(explained(result, scores.head(5)), whole)
    for triple in whole.groupby("sort").tail(1).index:
        assert_same_verdicts(explained(result, scores.loc[[triple]]), whole)
    return whole


@pytest.mark.parametrize(
    "options", [{}, {"method": "spearman"}, {"method": "partial"}, {"adjust": "donor"}], ids=str
)
def test_a_narrow_table_with_detection_limits_and_gaps(options):
    table = censored(1500, 6)
    table["g2"] = table.g2.mask(noise(1500, 1, 2).g0 > 2)
    table["donor"] = np.tile(list("abc"), 500)
    result = mcax.correlate(table, sort=["g0", "g1", "g2"], resolution=2, **options)
    assert assert_independent(result).left_by_floor.notna().all()


@pytest.mark.parametrize("columns", [8, 130])
def test_outside_orders_in_a_narrow_and_a_wide_table(columns):
    table = censored(800, columns)
    genes = list(table)
    table = table.assign(t=table.g0 + noise(800, 1, 2).g0, u=table.g1 + noise(800, 1, 3).g0)
    pairs = [(x, y) for x in genes[2:5] for y in (*genes[5:7], genes[-1])]
    sorts = ["t", "u", "g0", genes[-2]]
    result = mcax.correlate(table, sort=sorts, variables=genes, pairs=pairs, resolution=2)
    assert set(assert_independent(result)["sort"]) == set(sorts)


def test_a_wide_table_with_more_rows_than_are_sampled(monkeypatch):
    monkeypatch.setattr(check_sample, "_MOST_VALUES", 80_000)
    monkeypatch.setattr(check_sample, "_LEAST_ROWS", 100)
    table = censored(1000, 130)
    result = mcax.correlate(table, sort=["g0", "g128"], against="g129", resolution=2)
    assert assert_independent(result).attrs["explained"]["observations"] == 80_000 // 130


def test_counts():
    assert_independent(mcax.correlate(flips(0, 2), sort="t", method="counts", resolution=2))


@pytest.mark.parametrize("columns", [10, 130])
def test_the_pairs_of_compare(columns):
    group = np.arange(1000) % 2
    latent = noise(1000, columns) + 1.5 * noise(1000, 1, 1).to_numpy()
    table = latent.mul(1 - group, axis=0) + noise(1000, columns, 2)
    table = table.clip(lower=0)
    whole = mcax.compare(table, group, explain=40)
    assert whole.left_by_floor.count() > 5
    for top in (1, 5):
        assert_same_verdicts(mcax.compare(table, group, explain=top).head(top), whole)


def test_a_pair_outside_the_context_is_imputed_with_its_own_correlation():
    genes = artefacts.case("qPCR", 0).table
    table = genes.join(100 * noise(len(genes), 100).add_prefix("context_"))
    pairs = list(combinations(genes.columns[1:], 2))
    causes = mcax.explain(mcax.correlate(table, sort="g0", pairs=pairs, resolution=2)).explained_by
    assert (causes == "floor").sum() > 10
    assert (causes == "").mean() < 0.05
