"""The values of an FCS data set: with amplifiers and gains undone."""

import math

import numpy as np
from numpy.typing import NDArray

from mcax.io.formats.fcs.datasets import Dataset, number
from mcax.io.formats.fcs.segments import layout_of
from mcax.io.source import Source
from mcax.io.tables.table import check_room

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
            # Floats are linear by the standard, whatever $PnE is left over.
            was_log = kind == "I" and _undo_amplifier(values[:, place], place + 1, dataset, source)
            if not was_log and gain > 0 and gain != 1:  # $PnG is the gain of a linear amplifier.
                values[:, place] /= gain
    return values


def _undo_amplifier(
    values: NDArray[np.float64], channel: int, dataset: Dataset, source: Source
) -> bool:
    """Turn a logarithmic channel into intensities in place, and tell whether it is one.

    $PnE gives the decades and the least value.
    """
    stated = dataset.keywords.get(f"P{channel}E", "0")
    parts = stated.split(",")
    if len(parts) == 4:  # Two numbers with decimal commas.
        parts = [".".join(parts[:2]), ".".join(parts[2:])]
    decades, least = number(parts[0]), number("".join(parts[1:2]))
    if math.isnan(decades):
        source.notify(f"channel {channel} is read as linear, since $P{channel}E is {stated!r}.")
    if not decades > 0:
        return False
    steps = number(dataset.keywords.get(f"P{channel}R", ""))
    if not steps > 0 or decades > _MOST_DECADES:
        raise source.error(
            f"channel {channel} is logarithmic, and $P{channel}E and $P{channel}R do not give a "
            "scale to undo that by. Export it again."
        )
    values[:] = 10 ** (decades * values / steps) * (least if least > 0 else 1)
    return True
