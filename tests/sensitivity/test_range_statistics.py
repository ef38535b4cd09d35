"""The checks' numbers: against the reference, and on nulls."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.signal import lfilter

import mcax
from mcax.kernels.inference.ranges import ranges_of
from mcax.sensitivity import detection_limit
from mcax.sensitivity.triple_verdicts import explained
from tests.scoring.hypotheses.reference_rewiring import even_spread, local_residuals
from tests.sensitivity import reference
from tests.tables import noise, planted

PAIR = ["g0", "g1"]


@pytest.fixture(scope="module")
def table():
    """Three groups in stretches of a time series. g0 and g1 go together in the first alone."""
    table = pd.DataFrame(lfilter([0.6], [1, -0.8], noise(1500, 7), axis=0)).add_prefix("g")
    group, kind = np.arange(1500) // 100 % 3, np.random.default_rng(0).integers(2, size=1500)
    table["g1"] += 1.2 * table.g0 * (group == 0)
    table = table.add(0.5 * kind * (1 + group), axis=0)
    return table.assign(group=group.astype(str), kind=kind.astype(str))


def test_the_shares_of_a_compared_pair_are_the_references(table):
    row = mcax.compare(table, "group", explain=1).iloc[0]
    ranges, u = [table.group.eq(k).to_numpy() for k in "012"], reference.in_groups(table, PAIR)
    centred = table[PAIR] - table.groupby(["group", "kind"])[PAIR].transform("mean")

    genes = table.filter(regex=r"g\d").pipe(lambda v: v - v.groupby(table.group).transform("mean"))
    others = genes.drop(columns=PAIR).apply(lambda v: v.clip(*v.quantile([0.005, 0.995])))
    terms = np.column_stack([*ranges, stats.zscore(others.to_numpy()).mean(axis=1)])
    sized = table[PAIR] - terms @ np.linalg.lstsq(terms, table[PAIR])[0]

    def z_after(values):
        return reference.strongest(reference.in_groups(values.join(table.group), PAIR), ranges)[0]

    expected = {
        "left_by_few_cells": reference.without_three(u, ranges),
        "left_by_dependence": reference.with_blocks(u, ranges, np.arange(1500) // 30),
        "left_by_label": z_after(centred),
        "left_by_size": z_after(sized),
    }
    assert [row.x, row.y, row.label] == [*PAIR, "kind"]
    assert row.z == pytest.approx(reference.corrected(z_after(table[PAIR]), 3), rel=1e-4)
    for column, z in expected.items():
        assert row[column] * row.z == pytest.approx(reference.corrected(z, 3), rel=1e-4), column
    assert row.left_by_dependence < 0.9
    assert np.isnan(row.left_by_floor)


def test_the_z_of_a_triple_is_the_references():
    table = planted(600, 4).sort_values("g0")
    row = mcax.explain(mcax.correlate(table, sort="g0")).iloc[0]
    ranges, rows = ranges_of(table.g0.to_numpy()), np.arange(600)
    x, y = (
        even_spread(
            local_residuals(*table[["g0", name]].to_numpy().T, ranges.runs),
            ranges.cuts,
            ranges.trends[1],
        )
        for name in (row.x, row.y)
    )
    ends = zip(ranges.cuts[ranges.low], ranges.cuts[ranges.high], strict=True)
    z, _ = reference.strongest(
        reference.contributions(x, y), [(rows >= a) & (rows < b) for a, b in ends]
    )
    assert row.z == pytest.approx(reference.corrected(z, 40), rel=1e-4)


def test_z_is_calibrated_on_noise():
    result = mcax.correlate(noise(1000, 60), sort=[f"g{k}" for k in range(20)], resolution=2)
    z = explained(result, mcax.score(result, progress=False)).z
    for least in (2, 3, 3.5):
        assert 0.3 < (z >= least).mean() / (2 * stats.norm.sf(least)) < 2.5


def test_draws_below_a_detection_limit_have_the_latent_correlation():
    random = np.random.default_rng(0)
    latent = random.multivariate_normal([0, 0], [[1, 0.7], [0.7, 1]], 4000)
    seen = np.maximum(latent, [0.3, 0])
    seen[:50, 0] = np.nan
    draws = detection_limit.imputations(seen, np.zeros(4000, int), seed=1)
    assert np.corrcoef(seen[50:].T)[0, 1] < 0.65
    for draw in draws:
        assert np.isnan(draw[:50, 0]).all()
        assert np.corrcoef(draw[50:].T)[0, 1] == pytest.approx(0.7, abs=0.03)
        assert draw[seen[:, 1] == 0, 1].max() <= draw[seen[:, 1] > 0, 1].min()
