import struct

import numpy as np
import pytest

from mcax.errors import InputError, Notice
from mcax.io import read
from mcax.io.provenance import measured_columns
from tests.io.samples import fcs_bytes

TWO = [{"N": "FL1", "S": "CD4"}, {"N": "FL2", "S": "CD8"}]


def floats(*values):
    return struct.pack(f"<{len(values)}f", *values)


def test_names_and_bookkeeping(write):
    stains = {"Time": "Time (1 s)", "FL1": "CD4", "FL2": " ", "FL3": "CD8", "FL4": "CD8"}
    channels = [{"N": name, "S": stain} for name, stain in stains.items()] + [{"N": "Event_length"}]
    table = read(write(fcs_bytes(floats(*range(6)), channels, events=1), "A01"))
    assert list(table) == ["Time", "CD4", "FL2", "FL3", "FL4", "Event_length"]
    assert measured_columns(table) == ["CD4", "FL2", "FL3", "FL4"]


@pytest.mark.parametrize(("order", "keyword"), [("big", "4,3,2,1"), ("little", "1,2,3,4")])
def test_integers_of_mixed_widths_and_amplifiers(order, keyword, write):
    channels = [
        {"N": "log", "B": 24, "E": "4,0"},
        {"N": "gain", "B": 16, "G": 8},
        {"N": "masked", "B": 8, "R": 16},
    ]
    data = (512).to_bytes(3, order) + (1000).to_bytes(2, order) + bytes([0xF3])
    table = read(write(fcs_bytes(data, channels, events=1, DATATYPE="I", BYTEORD=keyword)))
    assert table.iloc[0].tolist() == [100, 125, 3]


def test_an_end_that_is_one_byte_late(write):
    table = read(write(fcs_bytes(floats(1, 2, 3, 4), TWO, events=2, slack=1)))
    assert table.to_numpy().tolist() == [[1, 2], [3, 4]]


def test_compensation_recovers_what_was_spilled(write):
    true = np.array([[100, 0], [8, 64.0]])
    seen = true @ [[1, 0.25], [0.125, 1]]
    spillover = "2,FL2,FL1,1,0.125,0.25,1"
    path = write(fcs_bytes(floats(*seen.ravel()), TWO, events=2, SPILLOVER=spillover))
    np.testing.assert_array_equal(read(path), seen)
    np.testing.assert_allclose(read(path, compensate=True), true, atol=1e-12)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({}, "no spillover"),
        ({"SPILLOVER": "2,FL1,FL2,1,1,1,1"}, "singular"),
        ({"SPILLOVER": "2,FL1,FL9,1,0,0,1"}, "'FL9'"),
    ],
)
def test_compensation_needs_a_sound_matrix(keywords, message, write):
    with pytest.raises(InputError, match=message):
        read(write(fcs_bytes(floats(1, 2), TWO, events=1, **keywords)), compensate=True)


def test_further_data_sets_are_noticed(write):
    with pytest.warns(Notice, match="only the first"):
        read(write(fcs_bytes(floats(1, 2), TWO, events=1, NEXTDATA=4096)))


def test_histograms_are_refused(write):
    with pytest.raises(InputError, match="obsolete"):
        read(write(fcs_bytes(floats(1, 2), TWO, events=1, MODE="U")))


@pytest.mark.parametrize("end", [12, 60, 100, 1000, -8, -1])
def test_a_file_cut_short_is_refused(end, write):
    with pytest.raises(InputError, match=r"A01\.fcs: .*cut short"):
        read(write(fcs_bytes(floats(1, 2, 3, 4), TWO, events=2)[:end], "A01.fcs"))
