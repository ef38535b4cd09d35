import warnings

import anndata
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr

import mcax
from mcax import preparation
from tests.tables import planted

TABLE = planted(120, 4).assign(donor=list("abc") * 40)
GENES = ["g0", "g1", "g2", "g3"]


def matrix_with_labels(table):
    values = xr.DataArray(table[GENES].to_numpy(), {"gene": GENES}, ("cell", "gene"))
    return xr.Dataset({"X": values}, {"donor": ("cell", table.donor.to_numpy(object))})


FORMS = {
    "polars": pl.from_pandas,
    "lazy polars": lambda table: pl.from_pandas(table).lazy(),
    "dask": lambda table: dd.from_pandas(table, npartitions=3),
    "arrow": pa.Table.from_pandas,
    "arrow stream": lambda table: pa.Table.from_pandas(table).to_reader(),
    "records": lambda table: table.to_records(index=False),
    "xarray columns": lambda table: table.astype({"donor": object}).to_xarray(),
    "xarray matrix": matrix_with_labels,
}


@pytest.mark.parametrize("form", FORMS.values(), ids=list(FORMS))
@pytest.mark.filterwarnings("ignore:The values look already")
def test_a_labelled_table_keeps_its_names(form):
    found, expected = (mcax.correlate(t, sort="g0", within="donor") for t in (form(TABLE), TABLE))
    xr.testing.assert_equal(found, expected)
    pd.testing.assert_frame_equal(mcax.compare(form(TABLE), "donor"), mcax.compare(TABLE, "donor"))
    np.testing.assert_array_equal(
        preparation.arcsinh(form(TABLE))[GENES], np.arcsinh(TABLE[GENES] / 5)
    )


def test_options_may_be_tables_and_columns_of_other_libraries():
    table, other = TABLE.rename(index="c{}".format), pl.from_pandas(TABLE)
    expected = mcax.correlate(
        table, sort="g0", variables=GENES[1:3], adjust=["g3"], within="donor", pairs=[("g1", "g2")]
    )
    lazy = dd.from_pandas(table, npartitions=2, sort=False)
    for source in (other, lazy):
        found = mcax.correlate(
            table[GENES[1:3]],
            sort=source["g0"],
            variables=pl.Series([True, True]),
            adjust=source[["g3"]],
            within=source["donor"],
            pairs=pl.DataFrame({"x": ["g1"], "y": ["g2"]}),
        )
        xr.testing.assert_equal(found.r, expected.r)
        assert (found.attrs["adjust"], found.attrs["within"]) == (["g3"], ["donor"])


def test_numeric_coordinates_are_not_analysed():
    cells = TABLE[GENES].to_xarray().assign_coords(time=("index", np.arange(120) / 7))
    assert mcax.correlate(cells, sort="time").column.values.tolist() == GENES


@pytest.mark.parametrize(
    "call",
    [mcax.correlate, mcax.read, preparation.log1p, lambda data: mcax.compare(data, "donor")],
)
def test_what_is_no_single_table_is_refused(call):
    class Foreign:
        columns = GENES

    with warnings.catch_warnings(action="ignore"):
        import mudata

        genes = anndata.AnnData(TABLE[GENES].rename(index=str))
        both = mudata.MuData({"rna": genes[:, :2].copy(), "adt": genes[:, 2:].copy()})
    two = matrix_with_labels(TABLE).assign(Y=lambda dataset: dataset.X)
    for data, message in [
        (both, r"MuData.*'rna', 'adt'.*mdata\['rna'\]"),
        (two, "no single table: 'X', 'Y'"),
        (Foreign(), "cannot take the names"),
    ]:
        with pytest.raises(mcax.InputError, match=message):
            call(data)
