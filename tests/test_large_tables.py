"""A table gives the same results wherever it lies, and a large one is never held whole."""

import pickle
import shutil

import cloudpickle
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

import mcax
from benchmarks.faults import contents
from mcax import preparation
from mcax.archive import large_inputs
from mcax.cli import main
from mcax.correlation.lazy import is_lazy
from mcax.io.tables.table import Table
from tests.storing import FORMS, as_if_large, cells

pytestmark = pytest.mark.filterwarnings("ignore::mcax.Notice")
RECIPE = ["--adjust-depth", "--library-size", "--log1p"]
TRIPLE = ["sort", "x", "y"]


def logged(data):
    return preparation.log1p(preparation.library_size(preparation.log_depth(data)))


def assert_same_rows(found, expected, key):
    found, expected = (table.sort_values(key, ignore_index=True) for table in (found, expected))
    pd.testing.assert_frame_equal(found, expected, rtol=2e-3, atol=1e-5)


OPTIONS = st.fixed_dictionaries(
    {"method": st.sampled_from(["pearson", "spearman", "partial"])},
    optional={
        "adjust": st.sampled_from(["log_depth", ["donor", "log_depth"]]),
        "within": st.just("donor"),
        "variables": st.just(["g6", "g1", "g3", "g0", "g2", "g5"]),
    },
)


@settings(max_examples=24)
@given(
    form=st.sampled_from(list(FORMS)),
    seed=st.integers(0, 99),
    options=OPTIONS,
    condition=st.sampled_from([None, "g2 < 8 and t > 0.1"]),
    sort=st.sampled_from(["t", "g3", "g2 + g3"]),
)
def test_dense_sparse_and_backed_are_equal(tmp_path_factory, form, seed, options, condition, sort):
    def analysed(data):
        data = logged(data)
        data = preparation.where(data, condition=condition) if condition else data
        result = mcax.correlate(data, sort=sort, resolution=6, **options)
        return result.compute(), mcax.score(result), mcax.compare(data, "late", **options)

    adata = cells(seed=seed, gaps=0.02 * (seed % 4 == 1))
    dense = analysed(mcax.read(adata))
    with as_if_large():
        other = analysed(FORMS[form](adata, tmp_path_factory.mktemp("form")))
    xr.testing.assert_allclose(other[0], dense[0], rtol=1e-4, atol=1e-6)
    assert_same_rows(other[1], dense[1], TRIPLE)
    assert_same_rows(other[2], dense[2], TRIPLE[1:])


@pytest.mark.parametrize("layout", [sparse.csr_array, sparse.csc_matrix, sparse.coo_array])
def test_a_bare_sparse_matrix_is_a_table_and_later_changes_to_it_do_not_count(layout):
    values = layout(cells().X)
    expected = mcax.correlate(values.toarray(), resolution=4).compute()
    with as_if_large():
        result = mcax.correlate(values, resolution=4)
        values.data[:] = 1
        xr.testing.assert_allclose(result.compute(), expected)


def test_discover_finds_the_same_gates_in_a_file(tmp_path):
    adata = cells(1200, 5)
    expected = mcax.discover(mcax.correlate(logged(mcax.read(adata)), sort="t"))
    with as_if_large(2000):
        found = mcax.discover(mcax.correlate(logged(FORMS["h5ad, csr"](adata, tmp_path)), sort="t"))
    assert len(expected.populations) > 1
    pd.testing.assert_frame_equal(found.populations, expected.populations)


class TestAFile:
    @pytest.fixture(autouse=True)
    def large(self):
        with as_if_large():
            yield

    @pytest.fixture
    def path(self, tmp_path):
        return FORMS["h5ad, csr"](cells(200, 16), tmp_path)

    @staticmethod
    def run(path, archive, *flags):
        return main(["run", str(path), *RECIPE, "--sort", "t", "-o", str(archive), *flags])

    def archive_of(self, path):
        assert self.run(path, path.with_name("run.zarr"), "--against", "g0") == 0
        return path.with_name("run.zarr")

    def test_read_gives_a_dataframe_and_the_results_table_is_lazy(self, path):
        frame, result = logged(mcax.read(path)), mcax.correlate(logged(path), sort="t")
        pd.testing.assert_frame_equal(mcax.read(logged(path)), frame)
        assert isinstance(result.table, xr.DataArray)
        assert is_lazy(result.table.variable)
        np.testing.assert_allclose(result.table.sel(column="g3")[::-7], frame.g3[::-7])

    @pytest.mark.parametrize("flags", [["--against", "g0"], ["--pairs", "g0~g1"]])
    def test_no_more_than_a_tasks_variables_are_made_dense(self, path, flags, monkeypatch):
        sizes, dense = [], Table.dense

        def noted(table, *dtype):
            sizes.append(np.prod(table.shape))
            return dense(table, *dtype)

        monkeypatch.setattr(Table, "dense", noted)
        for bound in ("_LEAST_ROWS", "_MOST_ROWS"):  # The checks' sample shrinks with the tasks.
            monkeypatch.setattr(f"mcax.sensitivity.check_sample.{bound}", 40)
        assert self.run(path, path.with_name("run.zarr"), *flags) == 0
        assert 0 < max(sizes) <= 200 * 4

    def test_the_graph_holds_the_way_to_the_values(self, tmp_path):
        def size(genes):
            folder = tmp_path / str(genes)
            folder.mkdir()
            path = FORMS["h5ad, csr"](cells(2000, genes), folder)
            with as_if_large(10**5):
                result = mcax.correlate(logged(path), sort="t", against="g0")
            return len(cloudpickle.dumps(result.r.data))

        assert size(110) - size(10) < 2000 * 100 / 10  # A tenth of a byte for each further value.

    def test_a_pickled_result_reads_for_itself(self, path):
        result = mcax.correlate(logged(path), sort="t", against="g0")
        xr.testing.assert_equal(pickle.loads(cloudpickle.dumps(result)).r, result.r)

    def test_its_archive_stands_alone_and_opens_in_plain_xarray(self, path):
        frame = logged(mcax.read(path))
        archive = self.archive_of(path)
        path.unlink()
        genes = frame.filter(regex="^g")
        np.testing.assert_allclose(xr.open_zarr(archive).table, genes)
        again = mcax.correlate(frame, sort="t", against="g0", adjust="log_depth")
        assert_same_rows(mcax.query(archive), mcax.score(again), TRIPLE)
        assert main(["info", str(archive), "--verify"]) == 0

    def test_an_archive_is_the_input_of_another_run(self, path):
        frame = logged(mcax.read(path))
        archive = self.archive_of(path)
        opened, options = mcax.open_archive(archive), {"pairs": [("g2", "g5"), ("g0", "g1")]}
        found, expected = (mcax.correlate(d, sort="t", **options) for d in (opened, frame))
        np.testing.assert_array_equal(found.r, expected.r)
        found, expected = (mcax.compare(d, "late", **options) for d in (opened, frame))
        pd.testing.assert_frame_equal(found, expected)

    def test_a_run_that_stops_while_it_writes_the_table_goes_on(self, path, monkeypatch):
        whole, stopped, written = path.with_name("whole.zarr"), path.with_name("stopped.zarr"), []
        encoded = large_inputs.arrays.encoded

        def until_the_tenth(*arguments):
            if len(written) >= 10:
                raise KeyboardInterrupt
            written.append(None)
            return encoded(*arguments)

        assert self.run(path, whole, "--against", "g0") == 0
        with monkeypatch.context() as patch:
            patch.setattr(large_inputs.arrays, "encoded", until_the_tenth)
            assert self.run(path, stopped, "--against", "g0") == 130
        first, second, *_ = sorted(tile for tile in stopped.glob("table/c/**/*") if tile.is_file())
        first.write_bytes(first.read_bytes()[:-1])
        kept = second.stat().st_mtime_ns
        assert self.run(path, stopped, "--against", "g0") == 0
        assert contents(stopped) == contents(whole)
        assert second.stat().st_mtime_ns == kept

    def test_the_same_values_in_another_form_find_their_archive(self, path, tmp_path):
        before = contents(self.archive_of(path))
        shutil.move(FORMS["h5ad, csc"](cells(200, 16), tmp_path), path)
        assert contents(self.archive_of(path)) == before


def test_many_sorting_variables_are_read_a_few_at_a_time(tmp_path):
    data, options = cells(60, 40), {"pairs": [("g0", "g1")], "resolution": 4}
    expected = mcax.score(mcax.correlate(data, **options))
    with as_if_large():
        data.X = sparse.csr_matrix(data.X)
        result = mcax.correlate(data, **options)
        assert is_lazy(result.variables["table"])
        found = mcax.save_archive(result, tmp_path / "run", scores_only=True)
    assert len(found) >= 38
    assert_same_rows(found, expected, TRIPLE)
