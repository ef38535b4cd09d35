"""Two artefacts that no rival can test: smoothed values, and an order fitted to the same genes.

Both show in how well some variables predict others, from the nearest observation or by a line.
"""

import numpy as np
import pandas as pd

from mcax.errors import listed
from mcax.kernels import Array
from mcax.sensitivity.check_sample import CheckSample

_ROWS, _ASKED, _LEAST_ROWS, _LEAST_VARIABLES = 10_000, 300, 100, 12
# Shares of variance that measurements with noise of their own do not reach.
_LOW_RANK, _SMOOTHED, _FITTED = 0.93, 0.5, 0.9


def doubts(sample: CheckSample, orders: dict[str, Array]) -> list[str]:
    """Return a sentence for each sign. `orders` are sorting variables that are no variables."""
    rows = slice(None, None, 1 + len(sample.rows) // _ROWS)
    values = sample.standardised[rows]
    _, kept = np.unique(values.sum(axis=1), return_index=True)  # Copies predict each other.
    kept.sort()
    values = values[kept][:, values.any(axis=0)]
    if len(values) < max(_LEAST_ROWS, 3 * values.shape[1]) or values.shape[1] < _LEAST_VARIABLES:
        return []
    said = []
    by_line, by_neighbour = np.median(_predicted(values[:, ::2], values[:, 1::2]), axis=1)
    if by_line > _LOW_RANK or by_neighbour > _SMOOTHED:
        said.append(
            "The variables have hardly any noise of their own, as if smoothed or imputed. That "
            "makes findings which no rival can test. Use the values as they were measured."
        )
    table = pd.DataFrame({name: along[rows][kept] for name, along in orders.items()})
    ranks = table.loc[:, table.nunique() > len(table) / 2].rank(pct=True).fillna(0.5)
    if ranks.size and len(fitted := ranks.columns[_fit(values, ranks.to_numpy()) > _FITTED]):
        said.append(
            f"{listed(fitted)} seems to be computed from these same variables, as a pseudotime is. "
            "That makes findings which no rival can test. Fit it to other genes than the pairs'."
        )
    return said


def _fit(known: Array, targets: Array) -> Array:
    by_line, by_neighbour = _predicted(known, targets)
    return 1 - (1 - by_line) * (1 - by_neighbour.clip(0))


def _predicted(known: Array, targets: Array) -> Array:
    """Return (2, target): the variance that a line tells, and of the rest, the nearest row."""
    targets = (targets - targets.mean(axis=0)) / targets.std(axis=0).clip(1e-9)
    known = known - known.mean(axis=0)
    left = targets - known @ np.linalg.lstsq(known, targets)[0]
    errors = np.square(left).sum(axis=0).clip(1e-9) / (len(known) - known.shape[1] - 1)
    asked = np.arange(0, len(known), 1 + len(known) // _ASKED)
    distances = np.square(known).sum(axis=1) - 2 * known[asked] @ known.T
    distances[np.arange(len(asked)), asked] = np.inf
    gaps = np.square(left[asked] - left[distances.argmin(axis=1)]).mean(axis=0)
    return 1 - np.stack([errors, gaps / (2 * np.square(left[asked]).mean(axis=0).clip(1e-9))])
