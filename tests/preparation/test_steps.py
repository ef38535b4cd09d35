import json

import numpy as np
import pandas as pd
import pytest

from mcax import preparation
from mcax.errors import InputError, Notice, UnknownNameError
from mcax.io.matrix import Matrix
from mcax.io.provenance import measured_columns, provenance
from mcax.preparation import selection
from tests.io.samples import read_quietly

STEPS = {
    "arcsinh": {"cofactor": 150},
    "ct_to_expression": {"detection_limit": 28},
    "delta_ct": {"references": ["a", "b"]},
    "drop_incomplete": {},
    "drop_observations": {"names": []},
    "housekeeping": {"reference": "a"},
    "library_size": {},
    "log1p": {},
    "log_depth": {},
    "most_detected": {"count": np.int64(2)},
    "most_variable": {"count": 2},
    "ordered": {"column": "c", "labels": ["27", "20"]},
    "where": {"condition": "a > 0"},
}


def table_of(**columns):
    return pd.DataFrame(columns)


def test_every_step_is_tested():
    assert sorted(STEPS) == preparation.__all__


@pytest.mark.parametrize("step", STEPS)
def test_a_step_records_itself_and_touches_only_measurements(step):
    table = table_of(Time=[1, 900], a=[10.0, 12], line=["R1", None], b=[11.0, 15], c=[20.0, 27])
    table.index = pd.Index(["x", "x"], name="cell")
    table.attrs = {"mine": 1, "mcax": {"bookkeeping": ["Time"], "preparation": [{"step": "old"}]}}
    before = table.copy()
    result = getattr(preparation, step)(table, **STEPS[step])

    pd.testing.assert_frame_equal(result[["Time", "line"]], table[["Time", "line"]])
    assert list(result) == [name for name in (*table, "log_depth") if name in result]
    old, new = json.loads(json.dumps(provenance(result)))["preparation"]
    assert (old, result.attrs["mine"]) == ({"step": "old"}, 1)
    assert new.items() >= {"step": step, **STEPS[step]}.items()
    result[measured_columns(result)] *= 0
    pd.testing.assert_frame_equal(table, before)
    assert table.attrs == before.attrs


def test_moignard_normalised_equals_the_published_table(shared):
    raw = read_quietly(shared / "data/moignard2015/nbt.3154-S3-raw.csv")
    published = read_quietly(shared / "data/moignard2015/nbt.3154-S3.csv")
    references = ["Eif2b1", "Mrpl19", "Polr2a", "Ubc"]
    ours = preparation.delta_ct(raw, references=references, detection_limit=25, undetected=-14)
    pd.testing.assert_frame_equal(ours, published, rtol=0, atol=1e-6)


def test_a_missing_ct_is_undetected_unless_kept():
    cts = table_of(a=[20, np.nan, 999, 29])
    with pytest.warns(Notice, match="1 missing Ct.*--keep-missing"):
        assert preparation.ct_to_expression(cts, detection_limit=28)["a"].tolist() == [8, 0, 0, 0]
    kept = preparation.ct_to_expression(cts, detection_limit=28, keep_missing=True)
    np.testing.assert_array_equal(kept["a"], [8, np.nan, 0, 0])
    with pytest.raises(InputError, match="no longer holds Ct"):
        preparation.delta_ct(kept, references="a")


def test_delta_ct_never_computes_with_999():
    cts = table_of(ref=[10, 999, 12], a=[15, 20, 999])
    with pytest.warns(Notice, match="1 of 3 observations lack a reference"):
        result = preparation.delta_ct(cts, references="ref")
    np.testing.assert_array_equal(result["a"], [-5, np.nan, np.nan])
    assert measured_columns(result) == ["a"]
    with pytest.warns(Notice):
        filled = preparation.delta_ct(cts, references="ref", undetected=-20)
    np.testing.assert_array_equal(filled["a"], [-5, np.nan, -20])


def test_housekeeping_adds_the_minimum_and_divides():
    table = table_of(Gapdh=[2, 4, 1], Fgf5=[0.0217, 0, np.nan])
    result = preparation.housekeeping(table, reference="Gapdh")
    np.testing.assert_allclose(result["Fgf5"], [0.0434 / 2.0217, 0.0217 / 4.0217, np.nan])
    assert measured_columns(result) == ["Fgf5"]
    assert provenance(result)["preparation"][0]["offset"] == 0.0217
    assert preparation.housekeeping(table, reference="Gapdh", offset=0)["Fgf5"][0] == 0.0217 / 2


def test_library_size_with_gaps_and_empty_observations():
    with pytest.warns(Notice, match="No counts in '1'"):
        result = preparation.library_size(table_of(a=[1, 0, 2], b=[3, 0, np.nan]), total=8)
    np.testing.assert_array_equal(result, [[2, 6], [0, 0], [8, np.nan]])


def test_library_size_after_a_choice_of_genes_is_noticed(tmp_path):
    (tmp_path / "counts.csv").write_text("a,b,c\n1,2,5\n")
    with pytest.warns(Notice, match="sums over 2 variables"):
        preparation.library_size(read_quietly(tmp_path / "counts.csv", variables=["a", "b"]))


def test_most_variable_passes_over_gaps_and_offsets():
    table = table_of(
        empty=[np.nan] * 4, far=1e12 + np.array([0, 1, 0, 1]), gaps=[0, 3, np.nan, np.nan]
    ).assign(wide=[0, 3, 0, 3])
    assert list(preparation.most_variable(table, count=1)) == ["gaps"]
    assert list(preparation.most_variable(table, count=3)) == ["far", "gaps", "wide"]
    with pytest.warns(Notice, match="all are kept"):
        assert preparation.most_variable(table, count=9).shape == table.shape


def test_most_detected_on_delta_ct():
    table = table_of(rare=[2, -14, -14], low=[-5, -6, -7], gaps=[1, np.nan, np.nan])
    assert list(preparation.most_detected(table, count=1)) == ["low"]


def test_observations_are_dropped_by_label_or_number():
    table = table_of(a=[1, 2, 3])
    assert preparation.drop_observations(table, names=["0", 2])["a"].tolist() == [2]
    with pytest.raises(UnknownNameError, match=r"observation 'ntc'\. Did you mean 'NTC'"):
        preparation.drop_observations(table.set_axis(["NTC", "A", "B"]), names="ntc")


@pytest.mark.parametrize(
    ("step", "values", "options", "message"),
    [
        ("log1p", [-1, 2], {}, "down to -1"),
        ("log1p", [np.inf, 2], {}, "infinite values in 'a'"),
        ("log1p", ["x", "y"], {}, "no numeric"),
        ("library_size", [-0.5, 2], {}, "needs counts"),
        ("library_size", [1, 2], {"total": 0}, "above 0"),
        ("arcsinh", [1, 2], {"cofactor": np.nan}, "above 0"),
        ("housekeeping", [-1, 2], {"reference": "a"}, "already normalised"),
        ("housekeeping", [1, 2], {"reference": "A"}, "Did you mean 'a'"),
        ("ct_to_expression", [-1, 2], {"detection_limit": 28}, "cannot be negative"),
        ("ct_to_expression", [1, 2], {"detection_limit": 999}, "below 999"),
        ("delta_ct", [999, 999], {"references": "a"}, "No observation has"),
        ("delta_ct", [1, 2], {"references": []}, "at least one"),
        ("drop_incomplete", [np.nan, np.nan], {}, "'a' alone is missing in 2 of 2"),
        ("drop_observations", [1, 2], {"names": [0, 1]}, "leave none"),
        ("most_variable", [1, 2], {"count": 0}, "at least 1"),
        ("most_detected", [1, 2], {"count": 1.5}, "whole number"),
    ],
)
def test_mistakes(step, values, options, message):
    with pytest.raises((InputError, UnknownNameError), match=message):
        getattr(preparation, step)(table_of(a=values), **options)


def plain_dispersions(logged):
    """Seurat's normalised dispersion, one gene at a time."""
    counts = np.expm1(logged)
    level = {gene: np.log1p(counts[gene].mean()) for gene in counts}
    raw = {gene: np.log(counts[gene].var() / counts[gene].mean()) for gene in counts}
    least, width = min(level.values()), (max(level.values()) - min(level.values())) / 20
    place = {gene: np.clip(np.ceil((level[gene] - least) / width), 1, 20) for gene in counts}
    found = []
    for gene in counts:
        peers = [raw[other] for other in counts if place[other] == place[gene]]
        is_alone = len(peers) == 1
        found.append(1 if is_alone else (raw[gene] - np.mean(peers)) / np.std(peers, ddof=1))
    return pd.Series(found, list(counts))


def test_dispersion_compares_a_gene_with_those_of_its_mean():
    random = np.random.default_rng(0)
    spreads = random.uniform(0, 1, 150)
    means = random.lognormal(0, 1.3, 150) * random.lognormal(0, spreads, (400, 150))
    logged = np.log1p(pd.DataFrame(random.poisson(means)).add_prefix("g"))
    plain, matrix = plain_dispersions(logged), Matrix.from_table(logged)
    np.testing.assert_allclose(selection.dispersions(matrix), plain, atol=1e-9)
    assert (plain == 1).any()
    chosen = preparation.most_variable(logged, count=20, variability="dispersion")
    assert set(chosen) == set(plain.nlargest(20).index)


@pytest.mark.parametrize("negatives", [625, 534, 98])
def test_the_cofactor_is_the_width_of_the_noise_however_few_cells_are_negative(negatives):
    random = np.random.default_rng(0)
    bright = random.lognormal(9, 0.4, 10_000 - 2 * negatives)
    table = pd.DataFrame({"CD45": np.r_[random.normal(0, 100, 2 * negatives), bright]})
    with pytest.warns(Notice, match="cofactors"):
        prepared = preparation.arcsinh(table, cofactor="auto")
    assert table.CD45[0] / np.sinh(prepared.CD45[0]) == pytest.approx(196, rel=0.15)
