"""The values of an FCS data set: amplifiers and gains undone, and spillover on request."""

import math

import numpy as np
from numpy.typing import NDArray

from mcax.errors import listed
from mcax.io.formats.fcs.datasets import Dataset, number
from mcax.io.formats.fcs.layout import layout_of
from mcax.io.matrix import check_room
from mcax.io.source import Source, option

_MOST_DECADES = 20


def linear_events(dataset: Dataset, source: Source) -> NDArray[np.float64]:
    """Return (event, channel) on a linear scale, with time in seconds if $TIMESTEP allows."""
    layout = layout_of(dataset, source)
    check_room((layout.events, len(layout.kinds)), 8, "Export fewer events.")
    names, gains = dataset.of_channels("N"), map(number, dataset.of_channels("G"))
    with np.errstate(all="ignore"):
        values = layout.values(dataset.content)
        for place, (name, kind, gain) in enumerate(zip(names, layout.kinds, gains, strict=True)):
            if name.lower() == "time":  # Its gain, if any, restates the step.
                step = number(dataset.keywords.get("TIMESTEP", ""))
                values[:, place] *= step if step > 0 else 1
                continue
            if kind == "I":  # Floats are linear by the standard, whatever $PnE is left over.
                _undo_amplifier(values[:, place], place + 1, dataset, source)
            if gain > 0 and gain != 1:
                values[:, place] /= gain
    return values


def _undo_amplifier(
    values: NDArray[np.float64], channel: int, dataset: Dataset, source: Source
) -> None:
    """Turn channel numbers into intensities in place. $PnE is the decades and the least value."""
    stated = dataset.keywords.get(f"P{channel}E", "0")
    parts = stated.split(",")
    if len(parts) == 4:  # Two numbers with decimal commas.
        parts = [".".join(parts[:2]), ".".join(parts[2:])]
    decades, least = number(parts[0]), number("".join(parts[1:2]))
    if math.isnan(decades):
        source.notify(f"channel {channel} is read as linear, since $P{channel}E is {stated!r}.")
    if not decades > 0:
        return
    steps = number(dataset.keywords.get(f"P{channel}R", ""))
    if not steps > 0 or decades > _MOST_DECADES:
        raise source.error(
            f"channel {channel} is logarithmic, and $P{channel}E and $P{channel}R do not give a "
            "scale to undo that by. Export it again."
        )
    values[:] = 10 ** (decades * values / steps) * (least if least > 0 else 1)


def compensate(
    values: NDArray[np.float64], spillover: str, channels: list[str], source: Source
) -> None:
    """Undo the spillover in place. The keyword lists n, n channels, and n x n coefficients."""
    remedy = f"Leave out {option('compensate')}."
    if not spillover:
        raise source.error(f"it has no spillover matrix to compensate with. {remedy}")
    first, *rest = (item.strip() for item in spillover.strip(", ").split(","))
    try:
        count = int(first)
        matrix = np.asarray_chkfinite(rest[count:], dtype=float).reshape(count, count)
    except (ValueError, OverflowError) as error:
        raise source.error(
            f"its spillover matrix does not name its channels, or lacks coefficients. {remedy}"
        ) from error
    if not count or np.linalg.matrix_rank(matrix) < count:
        raise source.error(f"its spillover matrix is singular, and cannot be undone. {remedy}")
    # Some instruments number the channels.
    known = {str(place + 1): place for place in range(len(channels))}
    known |= {channel: place for place, channel in enumerate(channels)}
    if absent := [name for name in rest[:count] if name not in known]:
        raise source.error(f"its spillover matrix has unknown channels, {listed(absent)}. {remedy}")
    places = [known[name] for name in rest[:count]]
    with np.errstate(all="ignore"):
        values[:, places] = values[:, places] @ np.linalg.inv(matrix)
