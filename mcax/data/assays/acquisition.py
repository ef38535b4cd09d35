"""The notice for a signal that drifts while a tube is acquired, as after a clog.

All markers then rise and fall together, which correlates them in the events of that stretch.
"""

import numpy as np

from mcax.expressions import backticked
from mcax.io.matrix import Matrix
from mcax.io.names import squashed
from mcax.io.provenance import numeric_columns

_STRETCHES, _LEAST_EVENTS, _MOST_EVENTS = 20, 100, 100_000
_FOLD = 1.5


def drift(events: Matrix, markers: list[str]) -> str:
    """Say where along ``Time`` the typical marker's mean is far from its usual level, if it is."""
    clocks = [name for name in numeric_columns(events.annotations) if squashed(name) == "time"]
    count = min(_STRETCHES, len(events) // _LEAST_EVENTS)
    if not clocks or count < 3 or len(markers) < 3:
        return ""
    time = events[clocks[0]].to_numpy(float)
    order = np.argsort(time, kind="stable")[:: 1 + len(time) // _MOST_EVENTS]
    stretches = np.array_split(order, count)

    folds = []
    for name in markers:
        values = np.nan_to_num(events[name].to_numpy(float), posinf=0)
        # A few very bright events must not pass for a rise.
        ceiling = np.quantile(values[order], 0.95)
        means = np.array([values[rows].clip(0, ceiling).mean() for rows in stretches])
        if np.median(means) > 0:
            folds.append(means / np.median(means))
    if not folds:
        return ""
    fold = np.median(folds, axis=0)
    is_off = (fold > _FOLD) | (fold < 1 / _FOLD)
    if not is_off.any():
        return ""
    first, last = np.flatnonzero(is_off)[[0, -1]]
    start, end = time[stretches[first][0]], time[stretches[last][-1]]
    clock = backticked(clocks[0])
    return (
        f"the signal changes with {clocks[0]}. In {is_off.mean():.0%} of the events, between "
        f"{start:g} and {end:g}, the typical marker has {np.median(fold[is_off]):.2g} times its "
        f'usual level, which correlates them all. --where "{clock} < {start:g} or {clock} > '
        f'{end:g}" leaves that stretch out.'
    )
