"""Compensation: undo the light that each dye spills into the other dyes' detectors.

Row i of a spillover matrix S holds the share of dye i that each detector sees, so the dyes are
``seen @ inv(S)``. $SPILLOVER and SPILL list n, n channels, and the n x n shares. FCS 3.0's $COMP
lists n and n x n numbers, which by the standard are percentages that the instrument has already
subtracted: they are negative, around a diagonal of zeros.
"""

import numpy as np
from numpy.typing import NDArray

from mcax.errors import InputError, listed
from mcax.io.channels import is_fluorescence
from mcax.io.source import Source, option

_Floats = NDArray[np.float64]


def compensation_of(values: _Floats, keyword: str, channels: list[str], source: Source) -> str:
    """Compensate (event, channel) values in place, if the options ask. Return their state."""
    names, matrix = _parsed(keyword)
    is_done = matrix is not None and not names and not _is_spillover(matrix)
    if is_done and source.options.compensate:
        source.notify(
            "its values are left as they are: $COMP records compensation that the instrument has "
            "already made."
        )
    if is_done:
        return "compensated by the instrument"
    if not source.options.compensate:
        return "not compensated" if keyword else "none"
    if not keyword:
        raise _refusal("it has no spillover matrix to compensate with", source)
    if matrix is None:
        raise _refusal("its spillover matrix lacks channels or coefficients", source)
    if names:
        places = _named_places(names, channels, source)
    else:
        places, matrix = _implied_places(len(matrix), channels, source), matrix / matrix[0, 0]
    if np.linalg.matrix_rank(matrix) < len(matrix):
        raise _refusal("its spillover matrix is singular, and cannot be undone", source)
    with np.errstate(all="ignore"):
        values[:, places] = values[:, places] @ np.linalg.inv(matrix)
    return "compensated"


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


def _named_places(names: list[str], channels: list[str], source: Source) -> list[int]:
    known = {str(place + 1): place for place in range(len(channels))}  # Some number them.
    known |= {channel: place for place, channel in enumerate(channels)}
    if absent := [name for name in names if name not in known]:
        raise _refusal(f"its spillover matrix has unknown channels, {listed(absent)}", source)
    return [known[name] for name in names]


def _implied_places(count: int, channels: list[str], source: Source) -> list[int]:
    """Return the channels of a matrix that names none: all, or else those of fluorescence."""
    places = [
        k for k, name in enumerate(channels) if count == len(channels) or is_fluorescence(name)
    ]
    if len(places) != count:
        raise _refusal(
            f"its $COMP names no channels, and has {count} rows for {len(channels)} channels, "
            f"{len(places)} of them of fluorescence",
            source,
        )
    source.notify(
        f"its $COMP is taken for the spillover of {listed(channels[k] for k in places)}, with a "
        "row for each dye."
    )
    return places


def _refusal(cause: str, source: Source) -> InputError:
    return source.error(f"{cause}. Leave out {option('compensate')}.")
