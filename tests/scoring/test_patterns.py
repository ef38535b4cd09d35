import re

import numpy as np
import pandas as pd
import pytest

import mcax
from benchmarks import draws
from tests.tables import ON_VALUES, noise, plant, tangled


def row_of(table, **options):
    result = mcax.correlate(table, sort="s", variables=table.columns.drop("s"), **options)
    return mcax.score(result.sel(pair="x0~y0")).iloc[0]


@pytest.mark.parametrize("method", ON_VALUES)
@pytest.mark.parametrize(
    ("pattern", "profile"),
    [
        ("opposing", lambda q: np.where(q < 0.5, 0.6, -0.6)),
        ("opposing", lambda q: np.where(abs(q - 0.5) < 0.2, 0.6, -0.6)),
        ("subpopulation", lambda q: 0.7 * (q < 0.4)),
        ("robust", lambda q: 0.6 + 0 * q),
        ("robust", lambda q: -0.6 + 0 * q),
        ("none", lambda q: 0 * q),
    ],
)
def test_each_pattern_is_found_where_it_is_planted(pattern, profile, method):
    row = row_of(draws.draw("normal", profile, 600, 2, seed=1), method=method)
    assert (row.pattern, row.outlier, row.outlier_row) == (pattern, None, -1)
    if pattern == "subpopulation":
        assert row.split == pytest.approx(0.4, abs=0.06)


@pytest.mark.parametrize("method", ["pearson", "partial"])
@pytest.mark.parametrize(("size", "wild"), [(83, (6, 6)), (83, (1e4, -1e4)), (2000, (7, 7))])
def test_the_outlier_is_named(size, wild, method):
    table = noise(size, 4).set_axis(["s", "x0", "y0", "z"], axis=1).rename(index="cell {}".format)
    table.loc["cell 41", ["s", "x0", "y0"]] = 5, *wild
    table.loc["cell 3", "x0"] = np.nan
    row = row_of(table, method=method)
    assert (row.pattern, row.outlier, row.outlier_row) == ("outlier", "cell 41", 41)


def test_a_wild_row_does_not_explain_away_a_true_correlation():
    table = draws.draw("normal", lambda q: 0.6 + 0 * q, 300, 1, seed=0)
    table.loc[7, ["x0", "y0"]] = 12
    assert row_of(table).pattern == "robust"


@pytest.mark.parametrize("method", ["pearson", "spearman"])
@pytest.mark.parametrize("shared_cells", [1, 2, 3, 5, 12])
def test_sparse_genes_that_share_their_few_cells_are_not_flagged(shared_cells, method):
    table = noise(400, 22)
    random = np.random.default_rng(shared_cells)
    table[["g0", "g1"]] = 0.0
    table.loc[: shared_cells - 1, ["g0", "g1"]] = random.integers(1, 6, (shared_cells, 2))
    scores = mcax.score(mcax.correlate(table, pairs=[("g0", "g1")], method=method))
    assert not scores.pattern.isin(["opposing", "subpopulation"]).any()


@pytest.mark.parametrize("method", ON_VALUES)
@pytest.mark.parametrize("lone", [0, 3, 28])
@pytest.mark.parametrize("rows", [[50, 150], [50, 950]])
def test_two_shared_cells_prove_nothing(rows, lone, method):
    table = pd.DataFrame({"s": np.arange(1000.0), "x0": 0.0, "y0": 0.0})
    table.loc[rows, ["x0", "y0"]] = 1
    others = np.random.default_rng(0).choice(np.arange(200, 900), (2, lone), replace=False)
    table.loc[others[0], "x0"] = table.loc[others[1], "y0"] = 1
    row = row_of(table, method=method)
    assert min(row.p_change, row.p_opposing, row.p_rewiring) > 0.05
    assert row.pattern in ("none", "outlier")


def test_two_shared_cells_are_no_opposing_sign():
    table = draws.draw("binary", lambda q: -0.8 + 0 * q, 1000, 1, seed=0).assign(s=range(1000))
    table.loc[:199, ["x0", "y0"]] = 0
    table.loc[[50, 150], ["x0", "y0"]] = 1
    row = row_of(table)
    assert (row.pos_r, row.opposing) == (1, False)


def test_the_summary_gives_the_correlations_at_its_own_cut():
    table = tangled(600)
    summary = mcax.summarise(mcax.score(mcax.correlate(table)), pairs=20)
    assert summary.triples.max() > 10
    for cut in summary.itertuples():
        low = table[cut.sort] <= cut.split_value
        for x, y, *printed in re.findall(r"(g\d)~(g\d) (\S+) to ([^;]+)", cut.pairs):
            sides = [side[x].corr(side[y]) for side in (table[low], table[~low])]
            assert list(map(float, printed)) == pytest.approx(sides, abs=0.0051)


def test_five_points_on_a_line_are_no_opposing_sign():
    table = draws.draw("normal", lambda q: 0.6 + 0 * q, 96, 1, seed=0).assign(s=range(96))
    table.loc[55:59, "x0"] = line = np.linspace(-0.5, 0.5, 5)
    table.loc[55:59, "y0"] = np.array([1, -1, 0, 1, -1]) * 0.012 - line
    row = row_of(table)
    assert (row.neg_n, row.neg_r) == (5, pytest.approx(-1, abs=1e-3))
    assert row.p_opposing > 1e-3


def test_the_summary_names_the_cut_that_many_pairs_share():
    table = noise(600, 10)
    low = table.g0 < table.g0.quantile(0.3)
    shared_cause = np.random.default_rng(1).normal(size=600) * low * 1.5
    table[["g1", "g2", "g3", "g4"]] = table[["g1", "g2", "g3", "g4"]].add(shared_cause, axis=0)
    plant(table, "g7", "g8", "g9")
    summary = mcax.summarise(mcax.score(mcax.correlate(table, sort=["g7", "g0", "g5"])))
    assert summary[["sort", "triples", "opposing"]].values.tolist()[:2] == [
        ["g0", 6, 0],
        ["g7", 1, 1],
    ]
    assert summary.split[0] == pytest.approx(0.3, abs=0.01)
    assert summary.split_value[0] == table.g0[low].max()
    assert summary.pairs[1].startswith("g8~g9 +0.")
