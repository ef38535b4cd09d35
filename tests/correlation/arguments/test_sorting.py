import numpy as np
import pandas as pd
import pytest

import mcax
from tests.tables import noise, planted

NAMES = ["Nanog", "Sox2", "p44/42", "HLA-DR", "CD 4"]
TABLE = (noise(60, 5) + 5).set_axis(NAMES, axis=1).rename(index="cell{}".format)


def built_from(result):
    return set(result.column.values[result.built_from.values[0]])


@pytest.mark.parametrize(
    ("text", "expected", "uses"),
    [
        ("Nanog*Sox2", TABLE.Nanog * TABLE.Sox2, {"Nanog", "Sox2"}),
        ("-log1p(Nanog) + 2^3 / 4.5", 8 / 4.5 - np.log1p(TABLE.Nanog), {"Nanog"}),
        ("p44/42-HLA-DR", TABLE["p44/42"] - TABLE["HLA-DR"], {"p44/42", "HLA-DR"}),
        ("mean(`CD 4`, Sox2)", (TABLE["CD 4"] + TABLE.Sox2) / 2, {"CD 4", "Sox2"}),
    ],
)
def test_expressions(text, expected, uses):
    result = mcax.correlate(TABLE, sort=text)
    np.testing.assert_allclose(result.sort_values.sel(sort=text), expected)
    assert built_from(result) == uses


@pytest.mark.parametrize("name", ["Nanog*Sox2", "PC1"])
def test_a_columns_own_name_wins(name):
    result = mcax.correlate(TABLE.assign(**{name: np.arange(60.0)}), sort=name)
    np.testing.assert_array_equal(result.sort_values[0], np.arange(60))


def test_principal_components_have_a_fixed_sign_and_keep_their_loadings():
    result = mcax.correlate(TABLE, sort=["PC1", "Sox2", "PC2"])
    z = ((TABLE - TABLE.mean()) / TABLE.std()).to_numpy()
    for name, expected in zip(("PC1", "PC2"), np.linalg.svd(z)[2], strict=False):
        expected = expected * np.sign(expected[abs(expected).argmax()])  # noqa: PLW2901
        np.testing.assert_allclose(result.loadings.sel(sort=name, feature=NAMES), expected)
        np.testing.assert_allclose(result.sort_values.sel(sort=name), z @ expected)
    assert result.loadings.sel(sort="Sox2").isnull().all()
    assert built_from(mcax.correlate(TABLE, sort="PC1(Nanog, CD 4)")) == {"Nanog", "CD 4"}


def test_functions_and_vectors():
    def ratio(table):
        return table.Nanog.to_numpy() / table["CD 4"]

    result = mcax.correlate(TABLE, sort=ratio)
    assert (result["sort"].item(), built_from(result)) == ("ratio", {"Nanog", "CD 4"})
    time = pd.Series(np.arange(60.0), TABLE.index, name="time")
    for given in (time, time[::-1], {"time": time.to_numpy()}, {"time": list(time)}, [time]):
        result = mcax.correlate(TABLE, sort=given)
        np.testing.assert_array_equal(result.sort_values.sel(sort="time"), time)
        assert not built_from(result)
    assert built_from(mcax.correlate(TABLE, sort=TABLE.Sox2.to_numpy())) == {"Sox2"}


def test_undefined_values_of_an_expression_are_left_out_with_a_notice():
    with pytest.warns(mcax.Notice, match=f"undefined for {(TABLE.Nanog < 5).sum()} obs"):
        result = mcax.correlate(TABLE, sort="log(Nanog - 5)")
    assert result.window_size.max() == (TABLE.Nanog > 5).sum()


@pytest.mark.parametrize("sort", ["g1*g2", "g1+g2", "PC1", lambda table: table.g1 - table.g2**2])
def test_noise_is_not_flagged_by_sorting_on_the_pair_itself(sort):
    result = mcax.correlate(noise(2000, 3), sort=["g0", sort])
    scores = mcax.score(result)
    circular_row = scores[(scores["sort"] != "g0") & (scores.x == "g1")].iloc[0]
    assert circular_row.circular
    assert np.isnan(circular_row.q_opposing)
    assert not scores.pattern.isin(["opposing", "subpopulation"]).any()
    if sort == "g1*g2":  # Unmarked, it would be the best triple by far.
        assert circular_row.p_opposing < 1e-50
    assert scores["sort"][0] == "g0"


def test_a_derived_variable_still_flags_other_pairs():
    scores = mcax.score(mcax.correlate(planted(), sort="2*g0 + 0.01*g5"))
    assert scores[scores.opposing][["x", "y"]].values.tolist() == [["g1", "g2"]]
    with pytest.warns(mcax.Notice, match=r"PC1\(A, B, C\)"):
        mcax.score(mcax.correlate(planted(), sort="PC1"))


@pytest.mark.parametrize(
    ("sort", "message"),
    [
        ("Nanog*Sox", "'Sox'. Did you mean 'Sox2'"),
        ("Nanog*", "complete expression"),
        ("open('made.txt', 'w')", "not allowed"),
        ("(Nanog).real", "not allowed"),
        ("Nanog if Sox2 else 1", "'Nanog if Sox2 else 1' is not allowed"),
        ("exp(9**9**9)", "names no column"),
        ("+".join(["Nanog"] * 5000), "Cannot use"),
        ("PC6", "5 components"),
        ("PC1(Nanog + 1)", "takes column names"),
        (np.arange(59.0), r"shape \(59,\), but the table has 60"),
        (pd.Series(np.arange(60.0)), "index: it lacks 'cell0'"),
        (lambda table: 1.0, r"shape \(\)"),
        ({"Sox2": np.arange(60.0)}, "name of a variable"),
        ({"stage": ["early"] * 60}, "without an order"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_mistakes(sort, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(mcax.McaxError, match=message):
        mcax.correlate(TABLE, sort=sort)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("size", [1e-9, 0.3, 30])
@pytest.mark.parametrize(
    ("function", "read"),
    [
        (lambda table: table.g1, ["g1"]),
        (lambda table: table.g0.rank() / 100 - table.g4, ["g0", "g4"]),
        (lambda table: np.zeros(len(table)), []),
    ],
)
def test_random_jitter_does_not_make_every_triple_circular(function, read, size):
    random = np.random.default_rng(0)
    result = mcax.correlate(
        noise(200, 6), sort=lambda table: function(table) + random.normal(0, size, len(table))
    )
    assert result.column[result.built_from[0]].values.tolist() == read
