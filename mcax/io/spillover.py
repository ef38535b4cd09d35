"""Compensation: undo the light that each dye spills into the other dyes' detectors.

Row i of a spillover matrix S holds the share of dye i that each detector sees, so the dyes are
``seen @ inv(S)``. $SPILLOVER and SPILL list n, n channels, and the n x n shares. FCS 3.0's $COMP
lists n and n x n numbers, which by the standard are percentages that the instrument has already
subtracted: they are negative, around a diagonal of zeros.
"""

import re
from collections.abc import Mapping
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mcax.errors import InputError, listed
from mcax.io.channels import is_fluorescence, raw_twin
from mcax.io.names import squashed
from mcax.io.provenance import numeric_columns
from mcax.io.source import Source, option
from mcax.io.spillover_tables import Spillover, detector_in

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
_SAMPLED_EVENTS = 20_000  # Enough for the quantiles below, and quick.
_LEAST_EVENTS = 100  # With fewer, the brightest are a handful, and nothing is concluded.
# The next four are judgements. Stricter values leave fewer pairs of dye and detector to vote.
_BRIGHTEST = 0.05  # The share of events that count as bright for a dye.
_CLEAR_SPILL = 0.05  # The least share of a dye's light in another detector that votes.
_ABOVE_NOISE = 2.5  # How many times a detector's noise the expected spill must be.
_TOO_DIM_SHARE = 0.25  # Of the bright events, for a vote that the spill is gone.


def state_of(table: pd.DataFrame, source: Source) -> str:
    """Return whether an FCS file's own matrix is still to be applied, or why not."""
    names, matrix = _parse_keyword(source.spillover)
    if matrix is not None and not names and not _is_spillover(matrix):
        return _BY_INSTRUMENT
    if not source.spillover:
        return "none"
    try:
        spillover = _file_matrix(table, source)
    except InputError:
        is_done = any(map(raw_twin, source.facts["channels"].values()))
        return _SEEMS_APPLIED if is_done else "unusable"
    return _state_by_values(table, spillover, source)


def compensated(table: pd.DataFrame, given: Spillover | None, source: Source) -> pd.DataFrame:
    """Compensate a table in place, with a `given` matrix or else its file's own, and return it."""
    if given is not None:
        spillover = _given_matrix(given, table, source)
        state = _state_by_values(table, spillover, source)
    elif source.facts.get("spillover") == _BY_INSTRUMENT:
        state = _BY_INSTRUMENT
    else:
        spillover = _file_matrix(table, source)
        state = _state_by_values(table, spillover, source)
    if state not in (UNUSED, _SEEMS_APPLIED):
        source.notify(f"its values are left as they are: {WHY_NOT[state]}.")
        return table
    if state == _SEEMS_APPLIED:
        source.notify(
            f"{WHY_NOT[state]}. It is applied all the same, which makes false correlations: leave "
            f"out {option('compensate')}."
        )
    channels = _channels(spillover, source)
    stated_channels, _ = _parse_keyword(source.spillover)
    if given is None and not stated_channels:
        source.notify(
            f"its $COMP is taken for the spillover of {listed(channels)}, with a row for each dye."
        )
    with np.errstate(all="ignore"):
        values = table[spillover.names].to_numpy(float) @ np.linalg.inv(spillover.shares)
    table[spillover.names] = values
    source.facts["spillover"] = APPLIED
    # For Gating-ML, and for whoever repeats the run.
    record = {"channels": channels, "shares": spillover.shares.tolist()}
    if given is not None:
        source.facts["given_spillover"] = record
        return table
    # A text export of the file has only the stains' names, so those are recorded too.
    source.facts["file_spillover"] = record | {"columns": spillover.names}
    if stated_channels != channels:  # Other programs need a matrix that names its channels.
        source.facts["nonstandard_spillover"] = True
    return table


def lacks_spill(table: Any, names: list[str], shares: list[list[float]]) -> bool:
    """Tell whether a table's values show that the spill of some dyes is already taken out."""
    present = [place for place, name in enumerate(names) if name in table.columns]
    if not present:
        return False
    rows = slice(None, None, 1 + len(table) // _SAMPLED_EVENTS)
    values = np.column_stack([table[names[place]].to_numpy(float)[rows] for place in present])
    values = values[np.isfinite(values).all(axis=1)]
    return _lacks_its_spill(values, np.array(shares)[np.ix_(present, present)])


def _state_by_values(table: pd.DataFrame, spillover: Spillover, source: Source) -> str:
    """Return whether a usable matrix is still to be applied, by the values and the names."""
    if np.array_equal(spillover.shares, np.eye(len(spillover.names))):
        return _IDENTITY
    values = table.iloc[:: 1 + len(table) // _SAMPLED_EVENTS][spillover.names].to_numpy(float)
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
    # No light is negative, so the lowest percentile shows how large a detector's noise is.
    noise = np.abs(np.quantile(values, 0.01, axis=0).clip(max=0))
    limits = np.quantile(values, 1 - _BRIGHTEST, axis=0)
    lacking = total = 0.0
    for dye, detector in np.argwhere((shares >= _CLEAR_SPILL) & ~np.eye(len(shares), dtype=bool)):
        share = shares[dye, detector]
        if share * limits[dye] > _ABOVE_NOISE * noise[detector]:
            bright = values[values[:, dye] >= limits[dye]]
            is_too_dim = bright[:, detector] < share * bright[:, dye] / 2
            lacking += share if np.mean(is_too_dim) > _TOO_DIM_SHARE else 0
            total += share
    return bool(lacking > total / 2)


def _file_matrix(table: pd.DataFrame, source: Source) -> Spillover:
    """Return the matrix in a file's keyword, under the names of the table's columns."""
    names, matrix = _parse_keyword(source.spillover)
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
        absent = [name for name in names if name not in known]
        if absent:
            raise _unknown_channels(absent, "its spillover matrix", table, source)
        return _invertible([known[name] for name in names], matrix, source)
    # $COMP may be in percent, which its diagonal shows.
    names = _implied_channels(len(matrix), channels, source)
    return _invertible(names, matrix / matrix[0, 0], source)


def _given_matrix(given: Spillover, table: pd.DataFrame, source: Source) -> Spillover:
    """Return a user's matrix under the names of the table's columns.

    It may name channels or stains, as FlowJo's ``FITC-A :: CD3`` or R's ``FITC.A``.
    """
    stated = source.facts.get("channels", {})
    numeric = numeric_columns(table)
    by_channel = {column: detector_in(stated.get(column, column)) for column in numeric}
    by_stain = {column: detector_in(column) for column in numeric}

    def column_for(name: str) -> str | None:
        detector = detector_in(name)
        # R puts an X before a name that starts with a digit.
        variants = filter(None, (detector, raw_twin(detector), re.sub(r"^X(?=\d)", "", detector)))
        for wanted, spell, known in product(variants, (str, squashed), (by_channel, by_stain)):
            matches = [column for column in known if spell(known[column]) == spell(wanted)]
            if len(matches) == 1:
                return matches[0]
        return None

    columns = {name: column_for(name) for name in given.names}
    absent = [name for name, column in columns.items() if column is None]
    if absent:
        raise _unknown_channels(absent, "the given spillover matrix", table, source)
    names = list(dict.fromkeys(filter(None, columns.values())))
    if len(names) < len(given.names):
        raise _refusal("the given spillover matrix names one of its channels twice", source)
    return _invertible(names, given.shares, source)


def _invertible(names: list[str], shares: _Floats, source: Source) -> Spillover:
    if np.linalg.matrix_rank(shares) < len(shares):
        raise _refusal("its spillover matrix is singular, and cannot be undone", source)
    return Spillover(names, shares)


def _channels(spillover: Spillover, source: Source) -> list[str]:
    return [source.facts.get("channels", {}).get(name, name) for name in spillover.names]


def _parse_keyword(keyword: str) -> tuple[list[str], _Floats | None]:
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


def _implied_channels(count: int, channels: Mapping[str, str], source: Source) -> list[str]:
    """Return the columns of a matrix that names none: all, or else those of fluorescence."""
    names = [name for name in channels if count == len(channels) or is_fluorescence(channels[name])]
    if len(names) != count:
        counts = f"{count} rows for {len(channels)} channels, {len(names)} of them of fluorescence"
        raise _refusal(f"its $COMP names no channels, and has {counts}", source)
    return names


def _unknown_channels(
    absent: list[str], matrix: str, table: pd.DataFrame, source: Source
) -> InputError:
    """Return the error for a matrix that names channels which the file lacks."""
    channels = list(source.facts.get("channels", {}).values()) or numeric_columns(table)
    done = [name for name in channels if raw_twin(name)]
    if done:
        return _refusal(f"its channels {listed(done, 3)} are already compensated", source)
    cause = f"{matrix} has unknown channels, {listed(absent)}; the file has {listed(channels, 12)}"
    return _refusal(cause, source)


def _refusal(cause: str, source: Source) -> InputError:
    return source.error(f"{cause}. Leave out {option('compensate')}.")
