import struct
from pathlib import Path

import flowio
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mcax.errors import InputError, Notice
from mcax.io import read
from mcax.io.formats.fcs.datasets import parse_keywords
from mcax.io.provenance import measured_columns
from tests.io.samples import fcs_bytes, read_noting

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
        {"N": "log", "B": 24, "E": "4,0", "G": 4},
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
        ({"SPILLOVER": "2,FL1,FL2,1,0,0"}, "lacks channels or coefficients"),
        ({"COMP": "3,1,0,0,0,1,0,0,0,1"}, "3 rows for 2 channels"),
    ],
)
def test_compensation_needs_a_sound_matrix(keywords, message, write):
    with pytest.raises(InputError, match=message):
        read(write(fcs_bytes(floats(1, 2), TWO, events=1, **keywords)), compensate=True)


@pytest.mark.parametrize(
    "comp",
    [
        "2,1,0.25,0.125,1",
        "2,100,25,12.5,100",
        "3,1,0,0,0,1,0.25,0,0.125,1",
        "2,FL1,FL2,1,.25,.125,1",
    ],
)
def test_a_spillover_matrix_in_comp(comp, write):
    true = np.array([[7, 100, 0], [9, 8, 64.0]])
    seen = true @ [[1, 0, 0], [0, 1, 0.25], [0, 0.125, 1]]
    path = write(fcs_bytes(floats(*seen.ravel()), [{"N": "FSC-H"}, *TWO], events=2, COMP=comp))
    table, notice_text = read_noting(path, compensate=True)
    np.testing.assert_allclose(table, true, atol=1e-12)
    assert ("taken for the spillover of" in notice_text) == ("FL1" not in comp)


@pytest.mark.parametrize("comp", ["2,0.0,-0.1,-40.0,0.0", "2,1,-0.25,-0.125,1"])
def test_the_standards_comp_has_been_applied_by_the_instrument(comp, write):
    path = write(fcs_bytes(floats(1, 2), TWO, events=1, COMP=comp))
    with pytest.warns(Notice, match="already made"):
        assert read(path, compensate=True).iloc[0].tolist() == [1, 2]
    assert read(path).attrs["mcax"]["source"]["files"][0]["spillover"].endswith("instrument")


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("markers_only", "CD4"),
        ("markers_only", 0.5),
        ("compensate", np.eye(2)),
        ("compensate", 0.5),
    ],
)
def test_nothing_else_passes_for_true(name, value, write):
    with pytest.raises(InputError, match=f"{name} must be True or False"):
        read(write(fcs_bytes(floats(1, 2), TWO, events=1)), **{name: value})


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


VALUES = np.random.default_rng(0).integers(1, 1000, size=(50, 2))
FLOATS, WORDS = VALUES.astype("<f4").tobytes(), VALUES.astype("<u2").tobytes()
IN_WORDS = [channel | {"B": 16} for channel in TWO]


def segment(shift, data):
    return 2048 + shift, 2047 + shift + len(data)


@pytest.mark.parametrize("wrong", ["header", "keywords"])
@pytest.mark.parametrize("shift", [-1900, -434, -8, -4, -1, 1, 4, 8, 16])
@pytest.mark.parametrize("after", [b"", b"00000000", bytes(64), b" " * 64], ids=len)
@pytest.mark.parametrize("kind", "FI")
def test_of_two_offsets_the_one_that_fits_is_taken(wrong, shift, after, kind, write):
    data, channels = (FLOATS, TWO) if kind == "F" else (WORDS, IN_WORDS)
    start, end = segment(shift, data)
    slip = {"header": (start, end)} if wrong == "header" else {"BEGINDATA": start, "ENDDATA": end}
    content = fcs_bytes(data, channels, events=50, DATATYPE=kind, **slip) + after
    try:
        np.testing.assert_array_equal(read(write(content)), VALUES)
    except InputError as error:  # A byte or two may look like padding by chance.
        assert kind == "I" and abs(shift) <= 4 and "Both fit" in str(error)  # noqa: PT017, PT018


def test_a_true_tie_of_offsets_is_refused(write):
    start, end = segment(80, FLOATS)
    content = fcs_bytes(FLOATS, TWO, events=50, BEGINDATA=start, ENDDATA=end) + FLOATS[:80]
    with pytest.raises(InputError, match=r"byte 2,048.*byte 2,128\. Both fit"):
        read(write(content))


@pytest.mark.parametrize("wrong", ["header", "keywords"])
@pytest.mark.parametrize("words", [1, 2, 4])
def test_of_two_offsets_the_one_whose_clock_rises_is_taken(wrong, words, write):
    random = np.random.default_rng(0)
    events = np.column_stack([np.arange(50) * 9, random.integers(2**16, size=(50, 2))])
    data, channels = events.astype("<u2").tobytes(), [{"N": "TIME", "B": 16}, *IN_WORDS]
    start, end = segment(2 * words, data)
    slip = {"header": (start, end)} if wrong == "header" else {"BEGINDATA": start, "ENDDATA": end}
    channels = [channel | {"R": 2**16} for channel in channels]
    content = fcs_bytes(data, channels, events=50, DATATYPE="I", **slip) + random.bytes(64)
    np.testing.assert_array_equal(read(write(content)), events)


@pytest.mark.parametrize("clocks", [True, False])
def test_summits_late_begindata(clocks, write):
    content = (Path(__file__).parents[1] / "cases/fcs_summit_late_begindata.fcs").read_bytes()
    if not clocks:
        content = content.replace(b"TIME", b"FL 8").replace(b"Event Count", b"FL 9 Linear")
    table = read(write(content))
    assert table.shape == (150, 6)
    assert (table["FS Lin"][0], table["FL 2 Lin"][1], table["FL 1 Lin"][149]) == (
        37001,
        47363,
        41071,
    )


def test_events_are_never_read_from_among_the_keywords(write):
    with pytest.raises(InputError, match="would overlap its keywords"):
        read(write(fcs_bytes(FLOATS, TWO, events=50, header=(0, 0), BEGINDATA=100, ENDDATA=499)))


@pytest.mark.parametrize(
    "slip",
    [
        {"header": (0, 0)},
        {"header": ("", "")},
        {"header": (2048, 99999999)},
        {"header": (2048, 0), "ENDDATA": 0},
        {"slack": -1},
        *(
            {keyword: value}
            for keyword in ("TOT", "PAR", "MODE", "NEXTDATA", "BEGINDATA", "ENDDATA", "BEGINSTEXT")
            for value in (None, "", " ", "NA")
        ),
        {"TOT": " 50.0 ", "BYTEORD": "1, 2, 3, 4", "DATATYPE": "f "},
        {"DATE": "1|2|2020", "COM": "a||b", "SRC": ""},
    ],
    ids=str,
)
def test_keywords_that_do_not_matter(slip, write):
    np.testing.assert_array_equal(read(write(fcs_bytes(FLOATS, TWO, events=50, **slip))), VALUES)


@pytest.mark.parametrize("value", [None, "", "NA", "0"])
@pytest.mark.parametrize("letter", "BRG")
@pytest.mark.parametrize("kind", "FI")
def test_a_channel_without_a_width_range_or_gain(kind, letter, value, write):
    data, channels = (FLOATS, TWO) if kind == "F" else (WORDS, IN_WORDS)
    content = fcs_bytes(data, [c | {letter: value} for c in channels], events=50, DATATYPE=kind)
    np.testing.assert_array_equal(read(write(content)), VALUES)


@pytest.mark.parametrize(
    ("data", "keywords", "message"),
    [
        (WORDS[:125], {"B": 10}, "packed bits"),
        (VALUES.astype("<u4").tobytes(), {"B": 16}, "do not fit the 50 events"),
        (WORDS, {"B": 16, "E": "4,1", "R": "NA"}, "logarithmic"),
    ],
    ids=["packed", "wider than said", "no range"],
)
def test_keywords_that_do_matter(data, keywords, message, write):
    with pytest.raises(InputError, match=message):
        read(
            write(fcs_bytes(data, [channel | keywords for channel in TWO], events=50, DATATYPE="I"))
        )


def test_each_channel_may_have_a_type_of_its_own(write):
    channels = [
        {"N": "FL1", "E": "4,1"},
        {"N": "FL2", "DATATYPE": "D", "B": 64},
        {"N": "FL3", "DATATYPE": "I", "B": 16, "E": "2,0,10,0"},
        {"N": "Drop", "DATATYPE": "I", "TYPE": "Index"},
    ]
    data = struct.pack("<fdHI", 512, 0.1, 512, 7)
    table = read(write(fcs_bytes(data, channels, events=1, version="3.2", MODE=None)))
    assert table.iloc[0].tolist() == [512, 0.1, 100, 7]
    assert measured_columns(table) == ["FL1", "FL2", "FL3"]


def test_the_supplemental_text_is_read(write):
    more = b"$P2S|CD19|"
    channels = [TWO[0], {"N": "FL2"}]
    start = 2048 + len(FLOATS)
    end = start + len(more) - 1
    content = fcs_bytes(FLOATS, channels, events=50, BEGINSTEXT=start, ENDSTEXT=end)
    assert list(read(write(content + more))) == ["CD4", "CD19"]


def test_the_second_data_set_of_an_lmd_takes_the_stains_of_the_first(write):
    coarse = [{"N": "FL1 INT LOG", "S": "CD4", "B": 16}, {"N": "FS INT LIN", "B": 16}]
    first = fcs_bytes(WORDS, coarse, events=50, version="2.0", DATATYPE="I", NEXTDATA=3000)
    second = fcs_bytes(
        (VALUES + 0.5).astype("<f4").tobytes(), [{"N": "FL1-A"}, {"N": "FS-A"}], events=50
    )
    path = write(first.ljust(3000) + second)
    with pytest.warns(Notice, match="--dataset 2"):
        np.testing.assert_array_equal(read(path), VALUES)
    table = read(path, dataset=2)
    assert list(table) == ["CD4", "FS-A"]
    np.testing.assert_array_equal(table, VALUES + 0.5)
    with pytest.raises(InputError, match="no data set 3: it holds 2"):
        read(path, dataset=3)


@pytest.mark.parametrize(
    ("channels", "markers"),
    [
        ("FSC-A SSC-B-A VSSC-H FL1-A=CD4 FL1-H=CD4 FL1-W FL2-H FL3-A=Live/Dead", "FL1-A FL2-H"),
        ("FL2-A FL2-H=CD8 TIME_MSW TLSW P9=Time_LSW Sort_Result_Bits FL4=DNAM-1", "CD8 DNAM-1"),
        (
            "Pd102Di=BC1 Pd105Di=105Pd La139Di=CD45 Xe131Di Ir191Di=191Ir_DNA1 Cd110Di=CD11",
            "CD45 CD11",
        ),
        ("La139Di Ce140Di Event_length", "La139Di Ce140Di"),
    ],
)
def test_markers_only(channels, markers, write):
    named = [dict(zip("NS", channel.split("="), strict=False)) for channel in channels.split()]
    table, _ = read_noting(
        write(fcs_bytes(bytes(4 * len(named)), named, events=1)), markers_only=True
    )
    assert measured_columns(table) == markers.split()
    assert table.shape == (1, len(named))


@settings(max_examples=150)
@given(
    values=st.lists(st.text("aZ5 |/\\\x0cµ", min_size=1).filter(str.strip), min_size=1, max_size=6),
    mark=st.sampled_from("|/\\\x0c"),
)
def test_keywords_come_back_whatever_they_hold(values, mark):
    pairs = [(f"$P{place}S", value.replace(mark, 2 * mark)) for place, value in enumerate(values)]
    text = mark + "".join(f"{key}{mark}{value}{mark}X{mark}{value}{mark}" for key, value in pairs)
    assert parse_keywords(text.encode()) == {
        f"P{place}S": v.strip() for place, v in enumerate(values)
    }


@pytest.mark.parametrize("seed", range(20))
def test_sound_files_are_read_as_flowio_reads_them(seed, write):
    rng = np.random.default_rng(seed)
    kind, order = rng.choice(["u2", "u4", "f4", "f8"]), rng.choice(["<", ">"])
    is_whole, names = kind[0] == "u", ["Time", "FL1", "FL2", "FL3"]
    channels = [
        {"N": name, "B": 8 * int(kind[1]), "R": rng.choice([256, 1024]), "G": rng.choice([1, 2.5])}
        | ({"E": rng.choice(["0,0", "4,0", "4.5,0.1"])} if is_whole and name != "Time" else {})
        for name in names
    ]
    for channel in channels:  # FlowIO divides those by their gain too, unlike flowCore.
        channel["G"] = channel["G"] if channel.get("E", "0,0") == "0,0" else 1
    keywords = {
        "DATATYPE": {"f4": "F", "f8": "D"}.get(kind, "I"),
        "BYTEORD": "1,2,3,4" if order == "<" else "4,3,2,1",
        "TIMESTEP": 0.01,
    }
    data = rng.uniform(0, 2000, (30, 4)).astype(order + kind).tobytes()
    path = write(fcs_bytes(data, channels, events=30, **keywords))
    np.testing.assert_array_equal(read(path), flowio.FlowData(str(path)).as_array())
