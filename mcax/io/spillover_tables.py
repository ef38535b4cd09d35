"""A spillover matrix that the user gives: a DataFrame, or a table as FlowJo or R writes it."""

from itertools import zip_longest
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mcax.errors import InputError, listed
from mcax.io.names import squashed
from mcax.io.sheets import read_sheet
from mcax.io.tabular.values import is_number

_ROUNDING = 0.005  # By how much a diagonal value may miss 1.


class Spillover(NamedTuple):
    """The share of each dye's light that each detector sees."""

    names: list[str]
    shares: NDArray[np.float64]
    """(dye, detector), both in the order of `names`."""


def read_spillover(given: Any) -> Spillover:
    """Return the matrix of a DataFrame or a path. Its rows may be named, and in any order."""
    if isinstance(given, pd.DataFrame):
        table = given.reset_index()
        body = table.astype(str).to_numpy().tolist()
        return _from_cells(list(map(str, table)), body, "the DataFrame given as compensate")
    rows, source = read_sheet(given, "the matrix to compensate with")
    numeric = [row for row in rows if 2 * sum(map(_is_share, row.cells)) > max(len(row.cells), 2)]
    above = [row for row in rows if numeric and row.line < numeric[0].line and len(row.cells) > 1]
    if not above:
        raise source.error(
            "it is no spillover matrix, which has a line of channels and then a row of numbers "
            "for each of them."
        )
    header = [above[-1].cells[0].removeprefix("#").strip(), *above[-1].cells[1:]]
    body = [row.cells for row in rows if numeric[0].line <= row.line <= numeric[-1].line]
    body = [cells for cells in body if sum(map(bool, cells)) > 1]
    return _from_cells(header, body, str(source.path))


def _from_cells(header: list[str], body: list[list[str]], called: str) -> Spillover:
    """Return the matrix in a header and its rows, after checking that it is one of spillover."""

    def refusal(cause: str) -> InputError:
        return InputError(f"Cannot use {called} as a spillover matrix: {cause}.")

    count, width = len(body), max(map(len, body), default=0)
    header = ([""] * (width - len(header)) + header)[:width]  # R leaves out the corner.
    columns = list(zip_longest(*body, fillvalue=""))
    numeric = [i for i, cells in enumerate(columns) if 2 * sum(map(_is_share, cells)) > count]
    if len(numeric) == count + 1 and (np.diff(list(map(_share, columns[numeric[0]]))) == 1).all():
        numeric.pop(0)  # The rows' numbers.
    if count < 2 or len(numeric) != count:
        raise refusal(f"it has {count} rows for {len(numeric)} channels, and must be square")
    names = [header[place] for place in numeric]
    if not all(names) or len(set(names)) < count:
        raise refusal(f"each column needs a different channel's name, not {listed(names)}")
    for name, place in zip(names, numeric, strict=True):
        for number, cell in enumerate(columns[place], 1):
            if not _is_share(cell):
                raise refusal(f"row {number} has {cell!r} under {name!r}, which is no number")
    shares = np.array([list(map(_share, columns[place])) for place in numeric]).T
    # If some column names the rows, they are put in the order of the detectors.
    detectors = [squashed(detector_in(name)) for name in names]
    for cells in columns:
        dyes = [squashed(detector_in(cell)) for cell in cells]
        if sorted(dyes) == sorted(detectors) and len(set(detectors)) == count:
            shares = shares[[dyes.index(name) for name in detectors]]
            break
    if np.allclose(np.diag(shares), 100, rtol=_ROUNDING):
        shares /= 100
    wrong = np.flatnonzero(np.abs(np.diag(shares) - 1) > _ROUNDING)
    if len(wrong):
        raise refusal(
            f"it has {shares[wrong[0], wrong[0]]:g} where {names[wrong[0]]!r} meets itself, and "
            "not 1 or 100. Give the spillover, with a row for each dye, and not its inverse"
        )
    if shares.sum() < np.trace(shares) - _ROUNDING * count:
        raise refusal("its shares are mostly negative. Give the spillover, and not its inverse")
    return Spillover(names, shares)


def detector_in(name: str) -> str:
    """Return the detector in a name such as FlowJo's ``FITC-A :: CD3``."""
    return name.split("::")[0].strip()


def _is_share(cell: str) -> bool:
    return is_number(cell.rstrip("% ")) and bool(np.isfinite(_share(cell)))


def _share(cell: str) -> float:
    """Read a share or a percentage. None is in the thousands, so a comma is a decimal mark."""
    try:
        return float(cell.rstrip("% ").replace(",", ".").replace("\N{MINUS SIGN}", "-"))
    except ValueError:
        return np.nan
