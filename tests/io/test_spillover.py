import numpy as np
import pandas as pd
import pytest

import mcax
from mcax.io.provenance import measured_columns, provenance
from tests.data.assays.samples import DETECTORS, MARKERS, SHARES, dyes, flow_file
from tests.io.samples import read_noting

MATRIX = pd.DataFrame(SHARES, DETECTORS, DETECTORS)
FLOWJO = [f"{name} :: {stain}" for name, stain in zip(DETECTORS, MARKERS, strict=True)]
DOTTED = MATRIX.rename(columns=lambda name: name.replace("-", "."))
FORMS = {
    "pandas": MATRIX.to_csv(),
    "FlowJo": pd.DataFrame(SHARES, FLOWJO, FLOWJO).to_csv(),
    "write.csv": DOTTED.set_axis([1, 2, 3, 4]).to_csv(quoting=2),
    "write.csv2": DOTTED.to_csv(sep=";", decimal=","),
    "write.table": DOTTED.to_csv(sep=" ", quoting=2, index_label=False),
    "no row names": "# " + MATRIX.to_csv(index=False),
    "percent": (100 * MATRIX).to_csv(float_format="%.1f%%"),
    "names last, and a remark": MATRIX.assign(dye=DETECTORS, note="ok")[::-1].to_csv(index=False),
    "rows in another order": MATRIX[::-1].to_csv(),
    "stains, under a title": "Panel 1\n\n"
    + pd.DataFrame(SHARES, MARKERS, MARKERS).to_csv(sep="\t"),
}


@pytest.fixture
def tube(tmp_path):
    """Its own matrix is the wrong one."""
    return flow_file(tmp_path / "tube.fcs", dyes() @ SHARES, SHARES.T)


@pytest.mark.parametrize("form", [*FORMS, "DataFrame"])
def test_a_given_matrix_gives_the_dyes_back(form, tube, write):
    given = write(FORMS[form], "matrix.csv") if form in FORMS else MATRIX
    np.testing.assert_allclose(mcax.read(tube, compensate=given)[MARKERS], dyes(), atol=0.01)


def test_a_table_of_events_is_compensated_too(write):
    path = write(pd.DataFrame(dyes() @ SHARES, columns=DETECTORS).to_csv(index=False))
    table = mcax.read(path, compensate=write(FORMS["FlowJo"], "matrix.csv"))
    np.testing.assert_allclose(table, dyes(), atol=1e-6)
    assert provenance(table)["source"]["options"] == {"compensate": "matrix.csv"}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (MATRIX[:3].to_csv(), "must be square"),
        (MATRIX[:3].to_csv(index=False), "must be square"),
        (MATRIX.to_csv(header=False), "no spillover matrix"),
        (MATRIX.to_csv().replace("0.3", ""), "row 1 has '' under 'PE-A'"),
        (pd.DataFrame(np.linalg.inv(SHARES), DETECTORS, DETECTORS).to_csv(), "not its inverse"),
        (MATRIX.to_csv().replace("APC", "Cy5"), "unknown channels, 'Cy5-A'; the file has 'FITC-A'"),
        (MATRIX.to_csv().replace("APC-A", "CD3"), "one of its channels twice"),
    ],
)
def test_a_bad_matrix_is_refused_with_its_cause(text, cause, tube, write):
    with pytest.raises(mcax.InputError, match=cause):
        mcax.read(tube, compensate=write(text, "matrix.csv"))


def test_values_that_lack_their_spill_are_not_compensated_in_silence(tmp_path):
    path = flow_file(tmp_path / "tube.fcs", dyes())
    assert "already compensated" in read_noting(path, compensate=True)[1]
    table, notice_text = read_noting(path, assay="flow", without="arcsinh")
    assert "already compensated" in notice_text
    np.testing.assert_allclose(table[MARKERS], dyes(), atol=0.01)


@pytest.mark.parametrize("seed", range(5))
def test_raw_values_and_mere_noise_are_not_taken_for_compensated(seed, tmp_path):
    noise = np.random.default_rng(seed).normal(0, 50, (2000, 4))
    for values in (dyes(seed=seed) @ SHARES, noise):
        assert not read_noting(flow_file(tmp_path / "tube.fcs", values), compensate=True)[1]


def test_channels_that_flowjo_has_compensated_are_not_again(tmp_path):
    path = flow_file(tmp_path / "tube.fcs", dyes(), detectors=[f"Comp-{d}" for d in DETECTORS])
    with pytest.raises(mcax.InputError, match="already compensated"):
        mcax.read(path, compensate=True)
    table = read_noting(path, assay="flow", without="arcsinh")[0]
    np.testing.assert_allclose(table[measured_columns(table)], dyes(), atol=0.01)


def test_each_file_has_its_own_matrix_or_none(tmp_path):
    paths = [
        flow_file(tmp_path / "a.fcs", dyes() @ SHARES),
        flow_file(tmp_path / "b.fcs", dyes() @ SHARES.T, SHARES.T),
        flow_file(tmp_path / "c.fcs", dyes(), None),
    ]
    table, notice_text = read_noting(paths, assay="flow", without="arcsinh")
    np.testing.assert_allclose(table[MARKERS], np.tile(dyes(), (3, 1)), atol=0.01)
    assert "'c.fcs': there is no spillover matrix" in notice_text
