"""A recipe gives the same values again, or refuses."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, reject
from hypothesis import strategies as st

import mcax
from tests.data.assays import samples
from tests.data.samples import load, variables_of
from tests.storing import FORMS, as_if_large
from tests.storing import cells as counted_cells

KEPT = Path(__file__).with_name("recipe-2.json")
_TRANSFORMS = {
    "umi": [
        {"log1p": True},
        {"library_size": True, "total": 500, "log1p": True},
        {"log_depth": True, "library_size": True},
        {"housekeeping": "gene2", "log1p": True},
        {"method": "counts"},
    ],
    "flow": [
        {"arcsinh": True, "cofactor": "auto"},
        {"arcsinh": True, "cofactor": {"CD3": 90}},
        {"compensate": True, "arcsinh": True, "cofactor": 150},
    ],
    "qpcr": [
        {"ct_to_expression": True, "detection_limit": 24},
        {"delta_ct": ["Actb"], "detection_limit": 26, "undetected": -20},
    ],
    "cytof": [{"arcsinh": True}],
    "adt": [{"log1p": True}],
    "imaging": [{"arcsinh": True, "cofactor": "auto", "markers_only": True}],
}


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("raw")
    return {assay: samples.raw_file(assay, folder) for assay in _TRANSFORMS}


@st.composite
def requests(draw):
    """Return a kind of file, and any options of `load` for it."""
    kind = draw(st.sampled_from(list(_TRANSFORMS)))
    names = {"umi": ["ACTB", "gene1", "gene5"], "qpcr": ["Klf1", "Klf2", "Klf9"]}
    first, second, third = names.get(kind, ["CD4", "CD8", "CD19"])
    choices = [
        [{"assay": None}, {"assay": kind}, {"assay": kind, "keep_poor": True}],
        [{}, *_TRANSFORMS[kind]],
        [{}, {"where": f"not {first} > 3"}, {"where": [f"not {first} > 9", f"{third} > -99"]}],
        [{}, {"roles": {second: "order"}}, {"rename": {second: "other name"}}],
        [{}, {"variables": [first, third]}, {"most_variable": 2}, {"most_detected": 2}],
        [{}, {"drop_incomplete": True}],
    ]
    options = {"variability": "variance"}
    for some in choices:
        options |= draw(st.sampled_from(some))
    return kind, options


@given(requests())
def test_any_recipe_saved_and_replayed_gives_the_same_values(files, asked):
    kind, options = asked
    try:
        cells = load(files[kind], **options)
    except mcax.InputError:
        reject()
    saved = cells.recipe.save(files[kind].with_name("recipe.json"))
    again = load(files[kind], recipe=saved)
    pd.testing.assert_frame_equal(again.to_pandas(), cells.to_pandas(), check_exact=True)
    assert again.roles.role.equals(cells.roles.role)
    assert again.recipe.transforms == cells.recipe.transforms
    assert again.recipe.method == cells.recipe.method


def test_another_file_gets_the_values_that_were_fitted_to_the_first(tmp_path):
    first = load(samples.flow_file(tmp_path / "a.fcs"))
    dyes = 3 * samples.dyes(seed=1)
    second = load(samples.flow_file(tmp_path / "b.fcs", dyes @ samples.SHARES), recipe=first.recipe)
    (step,) = first.recipe.transforms
    plain = np.arcsinh(dyes / [step["cofactor"][name] for name in samples.MARKERS])
    np.testing.assert_allclose(second.to_pandas()[samples.MARKERS], plain, atol=1e-3)


def test_the_genes_are_those_that_were_chosen_in_the_first_file():
    first = load(samples.umis(), most_variable=5)
    other = samples.umis().iloc[:, ::-1].set_axis(samples.umis().columns, axis=1)
    assert variables_of(load(other, recipe=first.recipe)) == variables_of(first)
    assert variables_of(load(other, most_variable=5)) != variables_of(first)


def test_a_kept_recipe_of_version_2():
    counts = samples.umis(genes=6).assign(t=np.linspace(0, 1, 200))
    table = load(counts, recipe=KEPT).to_pandas()
    genes = counts.drop(columns="t")[counts.t > 0.5]
    genes = genes[genes.sum(axis=1) > 0]  # An empty cell is poor.
    plain = np.log1p(10_000 * genes.div(genes.sum(axis=1), axis=0))[["gene1", "gene2", "gene3"]]
    np.testing.assert_allclose(table[list(plain)], plain)
    assert list(table) == [*plain, "t", "log_depth"]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda counts: counts.drop(columns="gene7"), "sums 80 variables.* lacks 1 of them"),
        (np.log1p, "look already transformed.*for values that are raw"),
    ],
)
def test_a_table_that_does_not_fit_is_refused(change, cause):
    recipe = load(samples.umis()).recipe
    with pytest.raises(mcax.InputError, match=cause):
        load(change(samples.umis()), recipe=recipe)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"version": 3}, "version is 3.*Upgrade"),
        ({"format": "other"}, 'lacks "format"'),
        ({"steps": [{"step": "exp"}]}, "no step 'exp'"),
        ({"steps": [{"step": "log1p", "base": 2}]}, "cannot be followed.*base"),
        ({"steps": ["log1p"]}, "cannot be followed"),
        ({"roles": {"t": "time"}}, "no role 'time'"),
        ({"reading": 3}, "reading must be in braces"),
    ],
)
def test_a_bad_edit_is_named(change, cause, tmp_path):
    path = tmp_path / "recipe.json"
    path.write_text(json.dumps(json.loads(KEPT.read_text()) | change))
    with pytest.raises(mcax.InputError, match=cause):
        load(samples.umis(), recipe=path)


def test_a_recipe_takes_no_second_transformation():
    with pytest.raises(mcax.InputError, match="Leave out 'log1p'"):
        mcax.load(samples.umis(), recipe=KEPT, log1p=True)


@pytest.mark.parametrize("form", ["h5ad, csr", "zarr, dense", "backed, csc", "dask, csr"])
def test_a_lazy_table_stays_lazy(form, tmp_path):
    adata = counted_cells()
    whole = load(adata, "umi", where="t > 0.2")
    with as_if_large():
        source = FORMS[form](adata, tmp_path)
        for cells in (load(source, "umi", where="t > 0.2"), load(source, recipe=whole.recipe)):
            assert cells.values.stays_lazy
            pd.testing.assert_frame_equal(cells.to_pandas(), whole.to_pandas(), rtol=1e-6)
