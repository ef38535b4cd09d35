"""Small files, each with one trait of real exports. `cases/expected.json` has the right results."""

import json
import warnings
from pathlib import Path

import numpy as np
import pytest

from mcax.errors import InputError
from mcax.io import read
from mcax.io.provenance import measured_columns

FOLDER = Path(__file__).with_name("cases")
CASES = json.loads((FOLDER / "expected.json").read_text())
REFUSED = [name for name, case in CASES.items() if "refusal_naming" in case]


@pytest.mark.parametrize("name", [name for name in CASES if name not in REFUSED])
def test_it_is_read_right(name):
    case = CASES[name]
    with warnings.catch_warnings(record=True, action="always") as notices:
        table = read(FOLDER / name, **case["options"])
    assert (len(table), measured_columns(table)) == (case["observations"], case["variables"])
    found = [table[variable].iloc[row] for row, variable, _ in case["values"]]
    np.testing.assert_allclose(found, np.array([value for *_, value in case["values"]], float))
    assert case.get("must_notice", "") in " ".join(str(notice.message) for notice in notices)


@pytest.mark.parametrize("name", REFUSED)
def test_it_is_refused_with_its_cause(name):
    with pytest.raises(InputError, match=rf"{name}: .*{CASES[name]['refusal_naming']}") as refusal:
        read(FOLDER / name)
    assert "damaged" not in str(refusal.value)
    assert "cut short" not in str(refusal.value)
