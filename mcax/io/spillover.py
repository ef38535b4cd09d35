"""Compensation: undo the light that each dye spills into the other dyes' detectors.

Row i of a spillover matrix S holds the share of dye i that each detector sees, so the dyes are
``seen @ inv(S)``. $SPILLOVER and SPILL list n, n channels, and the n x n shares. FCS 3.0's $COMP
lists n and n x n numbers, which by the standard are percentages that the instrument has already
subtracted: they are negative, around a diagonal of zeros.
"""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mcax.errors import InputError, listed
from mcax.io.channels import is_fluorescence, raw_twin
from mcax.io.names import squashed
from mcax.io.provenance import numeric_columns
from mcax.io.source import Source, option
from mcax.io.spillover_tables import Spillover

_Floats = NDArray[np.float64]
UNUSED, APPLIED = "not compensated", "compensated"
"""Two states of a file's ``spillover``. The others say why its matrix is not to be applied."""
_BY_INSTRUMENT, _IDENTITY = "compensated by the instrument", "an identity"
_TRANSFORMED, _SEEMS_APPLIED = "already transformed", "seems already compensated"
UNKNOWN = ("none", "unusable")
"""The states in which a file does not say whether it is compensated."""
WHY_NOT = {
    "none": "there is no spillover matrix",
    "unusable": "the spillover matrix cannot be used",
    _BY_INSTRUMENT: "$COMP records compensation that the instrument has already made",
    _IDENTITY: "the spillover matrix is an identity, which changes nothing",
    _TRANSFORMED: "the values are already transformed, and compensation needs a linear scale",
    _SEEMS_APPLIED: "the values seem already compensated, or the matrix is not theirs",
}
LARGEST_LOGARITHM = 20
"""No logged or arcsinh value is larger: log2 of a million."""
_EVENTS, _LEAST_EVENTS = 20_000, 100  # How many are looked at, at most and at least.
_BRIGHTEST, _CLEAR_SPILL, _ABOVE_NOISE = 0.05, 0.05, 5


def state_of(table: pd.DataFrame, source: Source) -> str:
    """Return whether an FCS file's own matrix is still to be applied, or why not."""
    names, matrix = _parsed(source.spillover)
    if matrix is not None and not names and not _is_spillover(matrix):
        return _BY_INSTRUMENT
    if not source.spillover:
        return "none"
    try:
        spillover = _own(table, source)
    except InputError:
        is_done = any(map(raw_twin, source.facts["channels"].values()))
        return _SEEMS_APPLIED if is_done else "unusable"
    return _state(table, spillover, source)


def compensated(table: pd.DataFrame, given: Spillover | None, source: Source) -> pd.DataFrame:
    """Compensate a table in place, with a `given` matrix or else its file's own, and return it."""
    if given is None and source.facts.get("spillover") == _BY_INSTRUMENT:
        state = _BY_INSTRUMENT
    else:
        spillover = _own(table, source) if given is None else _matched(given, table, source)
        state = _state(table, spillover, source)
    if state not in (UNUSED, _SEEMS_APPLIED):
        source.notify(f"its values are left as they are: {WHY_NOT[state]}.")
        return table
    if state == _SEEMS_APPLIED:
        source.notify(
            f"{WHY_NOT[state]}. It is applied all the same, which makes false correlations: leave "
            f"out {option('compensate')}."
        )
    if given is None and not _parsed(source.spillover)[0]:
        source.notify(
            f"its $COMP is taken for the spillover of {listed(_channels(spillover, source))}, with "
            "a row for each dye."
        )
    with np.errstate(all="ignore"):
        values = table[spillover.names].to_numpy(float) @ np.linalg.inv(spillover.shares)
    table[spillover.names] = values
    source.facts["spillover"] = APPLIED
    # For Gating-ML, and for whoever repeats the run.
    source.facts["file_spillover" if given is None else "given_spillover"] = {
        "channels": _channels(spillover, source),
        "shares": spillover.shares.tolist(),
    }
    if given is None:  # A text export has only the stains' names.
        source.facts["file_spillover"]["columns"] = spillover.names
        # Other programs look for a matrix that names its channels, as $SPILLOVER should.
        if _parsed(source.spillover)[0] != _channels(spillover, source):
            source.facts["nonstandard_spillover"] = True
    return table


def lacks_spill(table: Any, names: list[str], shares: list[list[float]]) -> bool:
    """Tell whether a table's values show that the spill of some dyes is already taken out."""
    present = [place for place, name in enumerate(names) if name in table.columns]
    if not present:
        return False
    rows = slice(None, None, 1 + len(table) // _EVENTS)
    values = np.column_stack([table[names[place]].to_numpy(float)[rows] for place in present])
    values = values[np.isfinite(values).all(axis=1)]
    return _lacks_its_spill(values, np.array(shares)[np.ix_(present, present)])


def _state(table: pd.DataFrame, spillover: Spillover, source: Source) -> str:
    if np.array_equal(spillover.shares, np.eye(len(spillover.names))):
        return _IDENTITY
    values = table.iloc[:: 1 + len(table) // _EVENTS][spillover.names].to_numpy(float)
    values = values[np.isfinite(values).all(axis=1)]
    if len(values) >= _LEAST_EVENTS and np.abs(values).max() <= LARGEST_LOGARITHM:
        return _TRANSFORMED
    channels = _channels(spillover, source)
    twins = map(raw_twin, source.facts.get("channels", {}).values())
    if any(map(raw_twin, channels)) or set(channels) & set(twins):
        return _SEEMS_APPLIED
    return _SEEMS_APPLIED if _lacks_its_spill(values, spillover.shares) else UNUSED


def _lacks_its_spill(values: _Floats, shares: _Floats) -> bool:
    """Tell whether (event, channel) values lack the light that the matrix says is spilled.

    In raw data, an event that is bright for one dye has at least that dye's share in the other
    detectors. Each clear share votes, by its size, on whether a quarter of those events have less
    than half of it.
    """
    if len(values) < _LEAST_EVENTS:
        return False
    noise = np.abs(np.quantile(values, 0.01, axis=0).clip(max=0))
    limits, lacking, total = np.quantile(values, 1 - _BRIGHTEST, axis=0), 0.0, 0.0
    for dye, detector in np.argwhere((shares >= _CLEAR_SPILL) & ~np.eye(len(shares), dtype=bool)):
        share = shares[dye, detector]
        if share * limits[dye] > _ABOVE_NOISE * noise[detector] / 2:
            bright = values[values[:, dye] >= limits[dye]]
            lacking += share * (np.mean(bright[:, detector] < share * bright[:, dye] / 2) > 0.25)
            total += share
    return bool(lacking > total / 2)


def _own(table: pd.DataFrame, source: Source) -> Spillover:
    """Return the matrix in a file's keyword, under the names of the table's columns."""
    names, matrix = _parsed(source.spillover)
    if not source.spillover:
        raise source.error(
            f"it has no spillover matrix to compensate with. Leave out {option('compensate')}, or "
            "give one with --spillover FILE (compensate=FILE in Python)."
        )
    if matrix is None:
        raise _refusal("its spillover matrix lacks channels or coefficients", source)
    channels = source.facts["channels"]
    if names:
        known = {str(place): name for place, name in enumerate(channels, 1)}  # Some number them.
        known |= {channel: name for name, channel in channels.items()}
        if absent := [name for name in names if name not in known]:
            raise _unknown(absent, "its spillover matrix", table, source)
        return _invertible(Spillover([known[name] for name in names], matrix), source)
    return _invertible(
        Spillover(_implied(len(matrix), channels, source), matrix / matrix[0, 0]), source
    )


def _matched(given: Spillover, table: pd.DataFrame, source: Source) -> Spillover:
    """Return a user's matrix under the names of the table's columns.

    It may name channels or stains, as FlowJo's ``FITC-A :: CD3`` or R's ``FITC.A``.
    """
    channels = {n: source.facts.get("channels", {}).get(n, n) for n in numeric_columns(table)}

    def column(name: str) -> str | None:
        detector = name.split("::")[0].strip()
        for wanted in (detector, raw_twin(detector), re.sub(r"^X(?=\d)", "", detector)):
            for spell in (str, squashed):
                for own in (channels, {name: name for name in channels}):
                    found = [
                        n for n in own if spell(own[n].split("::")[0].strip()) == spell(wanted)
                    ]
                    if wanted and len(found) == 1:
                        return found[0]
        return None

    columns = {name: column(name) for name in given.names}
    if absent := [name for name, found in columns.items() if found is None]:
        raise _unknown(absent, "the given spillover matrix", table, source)
    if len(names := list(dict.fromkeys(filter(None, columns.values())))) < len(given.names):
        raise _refusal("the given spillover matrix names one of its channels twice", source)
    return _invertible(Spillover(names, given.shares), source)


def _invertible(spillover: Spillover, source: Source) -> Spillover:
    if np.linalg.matrix_rank(spillover.shares) < len(spillover.shares):
        raise _refusal("its spillover matrix is singular, and cannot be undone", source)
    return spillover


def _channels(spillover: Spillover, source: Source) -> list[str]:
    return [source.facts.get("channels", {}).get(name, name) for name in spillover.names]


def _parsed(keyword: str) -> tuple[list[str], _Floats | None]:
    """Return the channels that a keyword names, if any, and its matrix; None if it has none."""
    first, *rest = (item.strip() for item in keyword.strip(", ").split(","))
    try:
        count = int(first)
        named = 0 if len(rest) == count * count else count
        matrix = np.asarray_chkfinite(rest[named:], dtype=float).reshape(count, count)
    except (ValueError, OverflowError):
        return [], None
    return rest[:named], matrix if count else None


def _is_spillover(matrix: _Floats) -> bool:
    """Tell a $COMP that holds shares or percentages of spilled light from the standard's own."""
    diagonal = np.diag(matrix)
    is_whole = diagonal[0] in (1, 100) and (diagonal == diagonal[0]).all()
    return bool(is_whole and matrix.sum() >= diagonal.sum())


def _implied(count: int, channels: Mapping[str, str], source: Source) -> list[str]:
    """Return the columns of a matrix that names none: all, or else those of fluorescence."""
    names = [n for n, own in channels.items() if count == len(channels) or is_fluorescence(own)]
    if len(names) != count:
        raise _refusal(
            f"its $COMP names no channels, and has {count} rows for {len(channels)} channels, "
            f"{len(names)} of them of fluorescence",
            source,
        )
    return names


def _unknown(absent: list[str], matrix: str, table: pd.DataFrame, source: Source) -> InputError:
    channels = list(source.facts.get("channels", {}).values()) or numeric_columns(table)
    if done := [name for name in channels if raw_twin(name)]:
        return _refusal(f"its channels {listed(done, 3)} are already compensated", source)
    cause = f"{matrix} has unknown channels, {listed(absent)}; the file has {listed(channels, 12)}"
    return _refusal(cause, source)


def _refusal(cause: str, source: Source) -> InputError:
    return source.error(f"{cause}. Leave out {option('compensate')}.")
