import numpy as np
import pandas as pd
import pytest

import mcax
from benchmarks import donors
from mcax.cli import main
from mcax.preparation import library_size, log_depth, ordered, where

TABLE = pd.DataFrame(
    {
        "CD3": [1, 3, 5, np.nan],
        "HLA-DR": [0, 1, 2, 3],
        "2": [9, 9, 0, 0],
        "T": [1, 0, 1, 0],
        "a`b": [0, 0, 0, 1],
        "type": ["T", "CD3 and B^2", "it's", None],
        "live": [True, False, True, True],
        "flag": ["TRUE", "FALSE", None, "TRUE"],
        "code": ["1", "2", "1", "10"],
        "day": pd.Categorical(["d2", "d10", "d0", "d2"], ["d0", "d2", "d5", "d10"], ordered=True),
    },
    index=pd.Index(list("wxyz"), name="cell"),
)


@pytest.mark.parametrize(
    ("condition", "kept"),
    [
        ("CD3 > 2", "xy"),
        ("True", "wxyz"),
        (" (True) and\n(not False)", "wxyz"),
        ("True and CD3 > 2", "xy"),
        ("False or CD3 > 2", "xy"),
        ("CD3 > 2 or True", "wxyz"),
        ("not CD3 > 2", "w"),
        ("CD3 != 3", "wy"),
        ("1 < CD3 <= 3", "x"),
        ("CD3 > 2 or HLA-DR == 3", "xyz"),
        ("not (CD3 > 2 and HLA-DR < 3)", "wz"),
        ("CD3 < 2 or missing(CD3)", "wz"),
        ("log2(CD3) / HLA-DR^2 > -1e-3 and\n`2` > 2", "x"),
        ("`a``b` == 1", "z"),
        ("type == 'T' and T == 1", "w"),
        ("type == 'CD3 and B^2'", "x"),
        ("""type in ("it's", 'T')""", "wy"),
        (r"type == 'it\'s'", "y"),
        ("type not in ['T']", "xy"),
        ("type in ('T')", "w"),
        ("missing(type)", "z"),
        ("live and not flag == False", "wz"),
        ("not flag", "x"),
        ("code in (1, 10)", "wyz"),
        ("HLA-DR in ('1', 2)", "xy"),
        ("day >= 'd5'", "x"),
        ("'d2' >= day", "wyz"),
        ("cell != 'w' and observation != 'z'", "xy"),
    ],
)
def test_conditions(condition, kept):
    found = where(TABLE, condition=condition)
    assert "".join(found.index) == kept
    assert found.attrs["mcax"]["preparation"][0]["condition"] == condition


@pytest.mark.parametrize(
    ("condition", "message"),
    [
        ("CD3 > 9", "None of the 4 observations.*CD3 runs from 1 to 5"),
        ("type == 't'", "None of.*Did you mean 'T'"),
        ("cd3 > 2", "Did you mean 'CD3'"),
        ("type == Bcell", "put 'Bcell' in quotes"),
        ("type > 'T'", "no order"),
        ("day > 'd7'", "no day called 'd7'"),
        ("CD3", "neither true nor false"),
        ("CD3 = 3", "complete expression"),
        ("(CD3 > 1) & live", "not allowed"),
        ("CD3 == 'high'", "column of labels"),
        ("type + 1 > 2", "labels, not numbers"),
        ("__import__('os').getcwd() == 1", "not allowed"),
        ("False", "None of the 4 observations meets 'False'"),
        ("CD3 > 2 and False", "None of the 4 observations"),
        ("True and", "complete expression"),
        ("Truth", "no variable 'Truth'"),
        ("1 < 2", "names no column"),
        ("", "A condition is text"),
    ],
)
def test_bad_conditions(condition, message):
    with pytest.raises(mcax.InputError, match=message):
        where(TABLE, condition=condition)


@pytest.mark.parametrize("quote", ["'", '"'])
def test_an_unclosed_quote_is_scanned_once(quote):
    """Scanning again from each later quote would take hours here."""
    with pytest.raises(mcax.InputError, match="nor a complete expression"):
        where(pd.DataFrame({"x": [1]}), f"x == {quote}" + f"\\{quote}" * 1_000_000)


def test_a_column_called_true_needs_backticks():
    table = pd.DataFrame({"True": [1, 0, 1], "False": [1, 2, 3]})
    assert where(table, "True").index.tolist() == [0, 1, 2]
    assert where(table, "`True`").index.tolist() == [0, 2]
    assert where(table, "True and `False` > 1").index.tolist() == [1, 2]


def test_a_misspelt_label_gets_a_notice():
    with pytest.warns(mcax.Notice, match="no type called 't'"):
        assert len(where(TABLE, condition="type != 't'")) == 3


def test_the_flags_see_transformed_values_and_genes_that_are_not_analysed(tmp_path):
    table = mcax.simulate(size=100).assign(W=np.arange(200), donor=np.arange(200) % 4)
    table.to_csv(path := tmp_path / "cells.csv", index=False)
    words = ["--log1p", "--where", "W > 4", "--where", "donor != 3", "--variables", "X,Y"]
    words += ["--ordered", "model", "inhibition,activation", "--sort", "model", "--adjust", "donor"]
    assert main(["run", str(path), *words, "-o", str(tmp_path / "run.zarr")]) == 0
    result = mcax.open_archive(tmp_path / "run.zarr")
    kept = table[(np.log1p(table.W) > 4) & (table.donor != 3)]
    assert result.obs.values.tolist() == kept.index.tolist()
    assert result.is_label.all()
    np.testing.assert_array_equal(result.sort_values[0], kept.model == "activation")


def test_an_order_names_every_label():
    for labels, message in ((["1", "2"], "lacks '10'"), (["1", "2", "100"], "Did you mean '10'")):
        with pytest.raises(mcax.InputError, match=message):
            ordered(TABLE, column="code", labels=labels)


def test_depth_makes_pairs_robust_unless_it_is_adjusted_for(tmp_path):
    counts = donors.two_depths(2000, 400)
    assert donors.robust_share(counts) > 0.3
    assert donors.robust_share(counts, adjust="log_depth") < 0.03
    counts.to_parquet(path := tmp_path / "counts.parquet")
    words = ["--library-size", "--log1p", "--adjust-depth", "--variables", "g0,g1,g2"]
    assert main(["run", str(path), *words, "-o", str(tmp_path / "run.zarr")]) == 0
    depth = mcax.open_archive(tmp_path / "run.zarr").covariates.sel(covariate="log_depth")
    np.testing.assert_allclose(depth, np.log(counts.sum(axis=1)))
    with pytest.raises(mcax.InputError, match="already normalised"):
        log_depth(library_size(counts))


def test_labels_that_look_the_same_are_one():
    kinds = ["naïve T", "nai\u0308ve T", "naïve\u00a0T", "B"] * 10
    table = mcax.simulate(size=20).assign(kind=kinds)
    assert len(where(table, condition="kind == 'naïve T'")) == 30
    assert mcax.compare(table, "kind").attrs["groups"] == ["B", "naïve T"]
    assert ordered(table, column="kind", labels=["naïve T", "B"]).kind.cat.codes.sum() == 10
