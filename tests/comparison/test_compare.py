import numpy as np
import pandas as pd
import pytest
from scipy import stats

import mcax
from benchmarks import comparing
from mcax.cli import main
from tests import reference
from tests.comparison.reference import in_the_same_mix, p_equal, p_equal_with_gaps
from tests.tables import noise, tangled

pytestmark = pytest.mark.filterwarnings("ignore:These look like raw")


def parts_of(table, row, by="group"):
    return [part[[row.x, row.y]].dropna().to_numpy() for _, part in table.groupby(by)]


@pytest.mark.parametrize("family", ["normal", "log-normal", "79% zeros", "t(3)"])
@pytest.mark.parametrize("sizes", [[60, 200], [50, 80, 70, 120]])
def test_p_and_q_are_the_references(family, sizes):
    table = comparing.null_groups(family, sizes, seed=1, genes=6)
    table.loc[table.group == 0, "g0"] *= -1
    found = mcax.compare(table, "group")
    expected = [p_equal(parts_of(table, row)) for row in found.itertuples()]
    np.testing.assert_allclose(found.p, expected, rtol=2e-3)
    np.testing.assert_allclose(found.q, stats.false_discovery_control(found.p))
    assert found.p.is_monotonic_increasing


@pytest.mark.parametrize("gaps", [0, 0.05])
@pytest.mark.parametrize("method", ["pearson", "spearman", "partial", "shrinkage"])
def test_r_and_n_are_those_of_each_groups_rows(method, gaps):
    table = tangled(240, 5, gaps=gaps)
    found = mcax.compare(table, np.arange(240) // 80, method=method)
    assert found.q[0] < 1e-3
    for row in found.itertuples():
        for group in range(3):
            rows = table[[row.x, row.y, *table.columns.drop([row.x, row.y])]][80 * group :][:80]
            r, _, n = reference.correlation(rows.to_numpy(), method)
            assert getattr(row, f"r_{group}") == pytest.approx(r, abs=1e-6)
            assert getattr(row, f"n_{group}") == n


def test_the_order_of_rows_and_groups_and_the_choice_of_pairs_do_not_matter():
    table = tangled(300, 12).assign(group=np.arange(300) // 50)
    whole = mcax.compare(table, "group").set_index(["x", "y"])
    renamed = table.assign(group=table.group.map(dict(enumerate("fcadbe")))).sample(
        frac=1, random_state=0
    )
    some = mcax.compare(renamed, "group", pairs=[("g11", "g0"), ("g3", "g7")]).set_index(["x", "y"])
    np.testing.assert_allclose(some[["p", "r_f"]], whole.loc[some.index, ["p", "r_0"]], rtol=1e-3)


def test_each_group_is_adjusted_on_its_own():
    table = noise(400, 3).assign(group=np.arange(400) % 2)
    table[["g1", "g2"]] = table[["g1", "g2"]].add(table.g0 * table.group * 2, axis=0)
    assert mcax.compare(table, "group", pairs=[("g1", "g2")]).p[0] < 1e-6
    (row,) = mcax.compare(table, "group", adjust="g0").itertuples()
    assert row.p > 0.05
    rows = table.loc[table.group == 1, ["g1", "g2", "g0"]].to_numpy()
    assert row.r_1 == pytest.approx(reference.correlation(rows, "partial")[0], abs=1e-6)


@pytest.mark.parametrize("family", ["normal", "log-normal"])
@pytest.mark.parametrize("shares", [[0.3, 0.3, 0.4], [0.1, 0.2, 0.7]])
def test_within_is_the_references(family, shares):
    table = comparing.null_groups(family, [60, 200, 90], seed=1, genes=4)
    random = np.random.default_rng(0)
    table["kind"] = [random.choice(3, p=np.roll(shares, group)) for group in table.group]
    table.loc[table.group == 0, "g0"] *= -1
    table[["g0", "g1"]] = table[["g0", "g1"]].add(table.kind * (1 + table.group), axis=0)
    found = mcax.compare(table, "group", within="kind")
    assert found.attrs["within"] == ["kind"]
    assert len(found) == 6
    centred = table - table.groupby(["group", "kind"]).transform("mean")
    for row in found.itertuples():
        expected = p_equal(*in_the_same_mix(table, [row.x, row.y]), means=3)
        assert row.p == pytest.approx(expected, rel=2e-3, abs=0)
        cells = centred[table.group == 1]
        assert (row.r_1, row.n_1) == pytest.approx((cells[row.x].corr(cells[row.y]), 200), abs=1e-6)


@pytest.mark.parametrize("share", [0.5, 0.9])
def test_within_another_mix_of_cell_types_is_no_difference(share):
    runs = [comparing.mixed(share, seed, 500) for seed in range(6)]
    found = [comparing.compared(data, pairs=names, within="kind") for data, names in runs]
    assert 0.02 < comparing.summed_up(found).below_005 < 0.06
    assert min(run.p.min() for run in found) > 1e-5
    data, names = runs[0]
    assert (comparing.compared(data, pairs=names, adjust="kind").q < 0.05).all() == (share > 0.5)


def test_within_a_cell_type_that_one_group_lacks_is_named():
    table = noise(120, 3).assign(
        group=np.arange(120) // 60, kind=list("abc") * 20 + list("ab") * 30
    )
    with pytest.warns(mcax.Notice, match="Not in every group that is compared: 'c'"):
        assert mcax.compare(table, "group", within="kind").n_0[0] == 60


def test_within_from_the_command_line(tmp_path):
    data = comparing.mixed(0.8, 0, 2)[0]
    data.to_csv(path := tmp_path / "cells.csv", index=False)
    words = ["compare", str(path), "--by", "group", "--within", "kind"]
    assert main([*words, "-o", str(tmp_path / "pairs.csv")]) == 0
    expected = mcax.compare(data, "group", within="kind")
    np.testing.assert_allclose(pd.read_csv(tmp_path / "pairs.csv").p, expected.p, rtol=1e-4)


def test_adjusting_costs_degrees_of_freedom():
    table = noise(60, 10, seed=3).assign(group=np.arange(60) % 2)
    table.loc[table.group == 1, "g1"] += table.g0
    (row,) = mcax.compare(table, "group", adjust=[f"g{k}" for k in range(2, 10)]).itertuples()
    half = (np.arctanh(row.r_0) - np.arctanh(row.r_1)) / 2
    fishers = 2 * (30 - 8 - 2.5) * half**2 / (1 + half**2 / 6)
    assert row.p == pytest.approx(stats.chi2.sf(fishers, 1), rel=1e-3)


def test_with_gaps_a_pair_is_tested_on_the_rows_that_have_both():
    table = np.exp(tangled(400, 4) / 4)
    table = table.mask(noise(400, 4, seed=1) > 0.7).assign(group=np.arange(400) // 200)
    table.loc[table.g1 > table.g1.quantile(0.7), "g0"] = np.nan  # Those left spread less.
    found = mcax.compare(table, "group")
    centred = table - table.groupby("group").transform("mean").assign(group=0)
    expected = [p_equal_with_gaps(parts_of(centred, row)) for row in found.itertuples()]
    np.testing.assert_allclose(found.p, expected, rtol=2e-3)


def test_a_gene_that_one_group_lacks_is_compared_in_the_others():
    table = noise(90, 3).assign(group=list("abc") * 30)
    table.loc[table.group == "a", "g0"] = 0
    table.loc[table.group != "c", "g1"] = 0
    found = mcax.compare(table, "group").set_index(["x", "y"])
    assert found.p.notna().tolist() == [True, False, False]
    assert np.isnan(found.r_a["g0", "g2"])
    assert found.q["g0", "g2"] == pytest.approx(found.p["g0", "g2"])  # It alone was tested.
    parts = [part[["g0", "g2"]].to_numpy() for _, part in table.groupby("group")][1:]
    assert found.p["g0", "g2"] == pytest.approx(p_equal(parts), rel=0.2)


@pytest.mark.parametrize("family", ["normal", "binary, 3% ones", "log-normal", comparing.OWN_RATES])
@pytest.mark.parametrize("sizes", [[30, 1000], [45] * 11])
def test_the_tail_holds(family, sizes):
    runs = [
        comparing.compared(comparing.null_groups(family, sizes, seed, 100)) for seed in (0, 2, 4, 6)
    ]
    tail = comparing.summed_up(runs)
    assert tail.below_005 < 0.06
    assert tail.over_1e3 < 1.6
    assert min(run.p.min() for run in runs) > 1e-6


@pytest.mark.parametrize(("sizes", "spread"), [([250] * 2, 0.12), ([45] * 11, 0.18)])
def test_power_is_level_with_fishers(sizes, spread):
    ours, fishers = comparing.powers(sizes, spread, 400)
    assert ours > fishers - 0.02 > 0.7


@pytest.mark.parametrize("paired", [False, True])
def test_replicates_get_a_t_test(paired):
    table, pairs = comparing.replicated(paired, seed=0, pairs=20, difference=0.4)
    found = mcax.compare(table, "group", pairs=pairs, replicates="donor")
    assert found.attrs["design"] == ("paired" if paired else "nested")
    expected = []
    for row in found.itertuples():
        z = np.arctanh(
            [np.corrcoef(part.T)[0, 1] for part in parts_of(table, row, ["group", "donor"])]
        )
        expected.append((stats.ttest_rel if paired else stats.ttest_ind)(z[:5], z[5:]).pvalue)
        assert row.r_1 == pytest.approx(np.tanh(z[5:].mean()), abs=1e-5)
        assert row.n_1 == (table.group == 1).sum()
    assert (found.p >= np.multiply(expected, 0.999)).all()
    assert np.isclose(found.p, expected, rtol=1e-3).mean() >= 0.75


def test_an_incomplete_pairing_is_an_analysis_of_variance():
    random = np.random.default_rng(0)
    group, donor = np.divmod(np.delete(np.arange(18), [0, 7]), 6)
    r = np.tanh(random.normal(0.3 * group, 0.3))[:, None]
    unit = np.repeat(np.arange(16), 400)
    table, _ = comparing.drawn_pairs(r, unit, 1)
    found = mcax.compare(table, group[unit], replicates=donor[unit])
    z = np.arctanh([part.g0.corr(part.g1) for _, part in table.groupby(unit)])
    blocks = np.eye(6)[donor]
    null, full = (
        ((z - d @ np.linalg.lstsq(d, z)[0]) ** 2).sum()
        for d in (blocks, np.c_[blocks, np.eye(3)[group]])
    )
    assert found.p[0] == pytest.approx(stats.f.sf((null - full) / 2 / (full / 8), 2, 8), rel=1e-3)


def test_replicates_that_agree_by_accident_are_no_finding():
    """Two rare genes that never meet have the same slightly negative r in every donor."""
    table = pd.DataFrame({"group": np.arange(2400) // 1200, "donor": np.arange(2400) // 200})
    place, count = np.arange(2400) % 200, 2 + 3 * table.group
    table = table.assign(x=1.0 * (place < count), y=1.0 * (199 - place < count))
    assert mcax.compare(table, "group", replicates="donor").p[0] > 0.5


def test_mistakes_and_notices():
    table = noise(120, 3).assign(group=list("ab") * 60, donor=list("ccdd") * 30, one="x")
    for options, message in [
        ({"by": "group", "replicates": "donor"}, "fewer than 3 replicates.*too few"),
        ({"by": "one"}, "2 to 100 groups"),
        ({"by": "g0"}, "makes 120.*correlate"),
        ({"by": "Group"}, "Did you mean 'group'"),
        ({"by": "group", "method": stats.pearsonr}, "function"),
    ]:
        with pytest.raises(mcax.InputError, match=message):
            mcax.compare(table, **options)
    table.loc[:2, "group"] = "rare"
    with pytest.warns(mcax.Notice, match="fewer than 5 observations: 'rare'"):
        assert mcax.compare(table, "group").attrs["groups"] == ["a", "b"]


def test_the_command(tmp_path, capsys):
    table, _ = comparing.replicated(True, 0, 2, difference=0.9)
    (table + 10).to_csv(path := tmp_path / "cells.csv", index=False)
    words = ["compare", str(path), "--by", "group", "--replicates", "donor", "--log1p"]
    assert main([*words, "-o", str(tmp_path / "pairs.csv")]) == 0
    said = capsys.readouterr().out
    assert "2 of 6 pairs differ" in said
    assert "5 in each group, paired" in said
    assert list(pd.read_csv(tmp_path / "pairs.csv")) == [
        "x",
        "y",
        "p",
        "q",
        "r_10",
        "r_11",
        "n_10",
        "n_11",
    ]
    assert main([*words[:2], "--by", "group", "donor", "--format", "csv"]) == 0
    assert capsys.readouterr().out.startswith('x,y,p,q,"r_10, 10"')
    assert main([*words[:2], "--by", "group", "donor"]) == 0
    assert "highest r" in capsys.readouterr().out
    assert main([*words, "-o", str(path)]) == 1
    assert "it is the input" in capsys.readouterr().err


@pytest.mark.filterwarnings("ignore::mcax.Notice")
def test_a_group_without_a_complete_row_has_no_partial_correlation():
    table = comparing.null_groups("normal", [40, 40, 40], seed=0, genes=4)
    table.loc[table.group == 0, "g3"] = np.nan
    found = mcax.compare(table, "group", method="partial")
    assert found.r_0.isna().all()
    assert found.p.notna().all()
