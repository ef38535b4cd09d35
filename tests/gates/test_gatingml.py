"""Another program finds the same events in Gating-ML, wherever the spillover matrix came from."""

import warnings

import numpy as np
import pytest

import mcax
from mcax import preparation
from tests.gates.test_gates import flowkit  # noqa: F401
from tests.io.samples import fcs_bytes, read_quietly

SHARES = "1,0.4,0.1,1"
NAMED = f"2,FL1-H,FL2-H,{SHARES}"


def four_types(path, **keywords):
    """Write 250 events of each of four types, with so much spill that raw values mix them."""
    random = np.random.default_rng(0)
    means = np.repeat([[100, 100], [100, 5000], [20000, 100], [20000, 5000]], 250, axis=0)
    seen = random.normal(means, 0.1 * means) @ [[1, 0.4], [0.1, 1]]
    events = np.column_stack([random.normal(500, 20, 1000), seen]).astype("<f4")
    channels = [{"N": "FSC-H"}, {"N": "FL1-H", "S": "CD4"}, {"N": "FL2-H", "S": "CD8"}]
    channels = [channel | {"R": 262144} for channel in channels]
    path.write_bytes(fcs_bytes(events.tobytes(), channels, events=1000, **keywords))
    return path


def gating_of(files):
    table = preparation.arcsinh(read_quietly(files, compensate=True), cofactor=150)
    return mcax.discover(mcax.correlate(table, variables=["CD4", "CD8"]), max_populations=4)


@pytest.mark.parametrize(
    ("keywords", "reference"),
    [
        ({"COMP": f"2,{SHARES}"}, "spillover"),
        ({"COMP": "2,100,40,10,100"}, "spillover"),
        ({"COMP": "3,1,0,0,0,1,0.4,0,0.1,1"}, "spillover"),
        ({"SPILLOVER": f"2,2,3,{SHARES}"}, "spillover"),
        ({"SPILL": f"2,{SHARES}"}, "spillover"),
        ({"COMP": NAMED}, "spillover"),
        ({"SPILLOVER": NAMED}, "FCS"),
        ({"SPILL": NAMED}, "FCS"),
    ],
    ids=str,
)
def test_flowkit_compensates_as_mcax_did(flowkit, keywords, reference, tmp_path):  # noqa: F811
    path = four_types(tmp_path / "a.fcs", **keywords)
    gating = gating_of(path)
    document = gating.to_gatingml(tmp_path / "gates.xml")
    with warnings.catch_warnings(action="ignore"):
        # FlowKit's reader of files refuses a keyword without names, so it gets none.
        is_unnamed = "SPILL" in keywords and reference != "FCS"
        sample = flowkit.Sample(str(four_types(tmp_path / "b.fcs") if is_unnamed else path))
        theirs = flowkit.parse_gating_xml(str(document)).gate_sample(sample)
    members = {name: np.flatnonzero(theirs.get_gate_membership(name)) for name in gating}
    assert [len(rows) for rows in members.values()] == [250] * 4
    for name, rows in members.items():
        assert rows.tolist() == gating[name].observations.tolist()
    assert f'compensation-ref="{reference}"' in document.read_text("utf-8")


def test_files_with_different_matrices_are_named(tmp_path):
    first = four_types(tmp_path / "a.fcs", COMP=f"2,{SHARES}")
    second = four_types(tmp_path / "b.fcs", COMP="2,1,0.399,0.1,1")
    gating = gating_of([first, second])
    with pytest.warns(mcax.Notice, match=r"one spillover matrix, which was not applied to 'b\.fcs"):
        gating.to_gatingml(tmp_path / "gates.xml")


@pytest.mark.parametrize(("condition", "gates"), [("True", 1), ("True and X > -900", 2)])
def test_true_needs_no_gate_and_no_notice(condition, gates, tmp_path):
    table = preparation.where(mcax.simulate(size=50), condition)
    gating = mcax.discover(mcax.correlate(table), max_populations=1)
    document = gating.to_gatingml(tmp_path / "gates.xml").read_text("utf-8")
    assert document.count("<gating:RectangleGate") == gates
