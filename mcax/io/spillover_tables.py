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
        header, body = list(map(str, table)), table.astype(str).to_numpy().tolist()
        return _matrix(header, body, "the DataFrame given as compensate")
    rows, source = read_sheet(given, "the matrix to compensate with")
    valued = [row for row in rows if 2 * sum(map(_is_share, row.cells)) > max(len(row.cells), 2)]
    above = [row for row in rows if valued and row.line < valued[0].line and len(row.cells) > 1]
    if not above:
        raise source.error(
            "it is no spillover matrix, which has a line of channels and then a row of numbers "
            "for each of them."
        )
    header = [above[-1].cells[0].removeprefix("#").strip(), *above[-1].cells[1:]]
    body = [row.cells for row in rows if valued[0].line <= row.line <= valued[-1].line]
    return _matrix(header, [cells for cells in body if sum(map(bool, cells)) > 1], str(source.path))


def _matrix(header: list[str], body: list[list[str]], called: str) -> Spillover:
    def refusal(cause: str) -> InputError:
        return InputError(f"Cannot use {called} as a spillover matrix: {cause}.")

    count, width = len(body), max(map(len, body), default=0)
    header = [*[""] * (width - len(header)), *header][:width]  # R leaves out the corner.
    columns = list(zip_longest(*body, fillvalue=""))
    valued = [at for at, cells in enumerate(columns) if 2 * sum(map(_is_share, cells)) > count]
    if len(valued) == count + 1 and (np.diff(list(map(_share, columns[valued[0]]))) == 1).all():
        valued.pop(0)  # The rows' numbers.
    if count < 2 or len(valued) != count:
        raise refusal(f"it has {count} rows for {len(valued)} channels, and must be square")
    names = [header[at] for at in valued]
    if not all(names) or len(set(names)) < count:
        raise refusal(
            f"each column needs a channel's name of its own, and they have {listed(names)}"
        )
    for at in valued:
        for number, cell in enumerate(columns[at], 1):
            if not _is_share(cell):
                raise refusal(f"row {number} has {cell!r} under {header[at]!r}, which is no number")
    shares = np.array([list(map(_share, columns[at])) for at in valued]).T

    own = list(map(_detector, names))
    for dyes in ([*map(_detector, cells)] for cells in columns):
        if sorted(dyes) == sorted(own) and len(set(own)) == count:
            shares = shares[[dyes.index(name) for name in own]]
            break
    shares /= 100 if np.allclose(np.diag(shares), 100, rtol=_ROUNDING) else 1
    if len(wrong := np.flatnonzero(np.abs(np.diag(shares) - 1) > _ROUNDING)):
        raise refusal(
            f"it has {shares[wrong[0], wrong[0]]:g} where {names[wrong[0]]!r} meets itself, and "
            "not 1 or 100. Give the spillover, with a row for each dye, and not its inverse"
        )
    if shares.sum() < np.trace(shares) - _ROUNDING * count:
        raise refusal("its shares are mostly negative. Give the spillover, and not its inverse")
    return Spillover(names, shares)


def _detector(name: str) -> str:
    return squashed(name.split("::")[0])


def _is_share(cell: str) -> bool:
    return is_number(cell.rstrip("% ")) and bool(np.isfinite(_share(cell)))


def _share(cell: str) -> float:
    """Read a share or a percentage. None is in the thousands, so a comma is a decimal mark."""
    try:
        return float(cell.rstrip("% ").replace(",", ".").replace("\N{MINUS SIGN}", "-"))
    except ValueError:
        return np.nan
