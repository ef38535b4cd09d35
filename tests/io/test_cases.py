"""Small files, each with one trait of real exports. `cases/expected.json` has the right results."""

import json
import warnings
from pathlib import Path

import numpy as np
import pytest

from mcax import correlate, preparation
from mcax.errors import InputError
from mcax.io import read
from mcax.io.provenance import measured_columns

FOLDER = Path(__file__).with_name("cases")
CASES = json.loads((FOLDER / "expected.json").read_text())
REFUSED = [name for name, case in CASES.items() if "refusal_naming" in case]


@pytest.mark.parametrize("name", [name for name in CASES if name not in REFUSED])
def test_it_is_read_right(name, monkeypatch):
    case = CASES[name]
    monkeypatch.chdir(FOLDER)
    with warnings.catch_warnings(record=True, action="always") as notices:
        prepared = table = read(name, **case["options"])
        for step in case.get("prepare", ()):
            prepared = getattr(preparation, step)(prepared)
        if "must_notice" in case and len(case["variables"]) > 2:
            correlate(prepared)
    assert (len(table), measured_columns(table)) == (case["observations"], case["variables"])
    for found, key in ((table, "values"), (prepared, "prepared_values")):
        for row, variable, value in case.get(key, ()):
            np.testing.assert_allclose(
                found[variable].iloc[row], np.array(value, float), case.get("tolerance", 1e-7)
            )
    for row, column, text in case.get("identifiers", ()):
        assert table[column].iloc[row] == text
    assert case.get("must_notice", "") in " ".join(str(notice.message) for notice in notices)


@pytest.mark.parametrize("name", REFUSED)
def test_it_is_refused_with_its_cause(name):
    with pytest.raises(InputError, match=rf"{name}: .*{CASES[name]['refusal_naming']}") as refusal:
        read(FOLDER / name)
    assert "damaged" not in str(refusal.value)
    assert "cut short" not in str(refusal.value)
