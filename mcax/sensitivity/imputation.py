"""Notices of two artefacts that no check can test: imputed values, and a fitted pseudotime.

Both show in how well the variables predict each other, or the order. Measured values have noise of
their own, which neither a linear regression nor the nearest neighbour can predict. The diagnostic
is mcax's own. Its thresholds are judgements: lower ones would catch milder smoothing, but also
strongly structured measurements.
"""

import numpy as np
import pandas as pd

from mcax.errors import listed
from mcax.kernels import Array
from mcax.sensitivity.check_sample import CheckSample

_MOST_ROWS = 10_000  # For speed, as is the next.
_NEIGHBOUR_QUERIES = 300
_LEAST_ROWS = 100  # With fewer rows or variables, the shares below say too little.
_LEAST_VARIABLES = 12
_LOW_RANK = 0.93  # The share of a typical variable's variance that a regression predicts.
_SMOOTHED = 0.5  # The share of the rest that the nearest neighbour predicts.
_FITTED = 0.9  # The share of an order's variance that both predict together.


def doubts(sample: CheckSample, orders: dict[str, Array]) -> list[str]:
    """Return a notice for each artefact. `orders` are sorting variables that are no variables."""
    rows = np.arange(0, len(sample.rows), 1 + len(sample.rows) // _MOST_ROWS)
    values = sample.standardised[rows]
    # Copied rows would predict each other.
    distinct = np.sort(np.unique(values.sum(axis=1), return_index=True)[1])
    values = values[distinct][:, values.any(axis=0)]
    if len(values) < max(_LEAST_ROWS, 3 * values.shape[1]) or values.shape[1] < _LEAST_VARIABLES:
        return []
    notices = []
    # Half of the variables predict the other half.
    by_line, by_neighbour = np.median(_predictability(values[:, ::2], values[:, 1::2]), axis=1)
    if by_line > _LOW_RANK or by_neighbour > _SMOOTHED:
        notices.append(
            "The variables have hardly any noise of their own, as if smoothed or imputed. That "
            "makes false findings which no check detects. Use the values as they were measured."
        )
    sorts = pd.DataFrame({name: along[rows[distinct]] for name, along in orders.items()})
    # A stage or another coarse order is predictable without having been fitted.
    ranks = sorts.loc[:, sorts.nunique() > len(sorts) / 2].rank(pct=True).fillna(0.5)
    if ranks.empty:
        return notices
    by_line, by_neighbour = _predictability(values, ranks.to_numpy())
    is_fitted = 1 - (1 - by_line) * (1 - by_neighbour.clip(0)) > _FITTED
    if is_fitted.any():
        notices.append(
            f"{listed(ranks.columns[is_fitted])} seems to be computed from these same variables, "
            "as a pseudotime is. That makes false findings which no check detects. Compute it "
            "from other genes than those that you correlate."
        )
    return notices


def _predictability(known: Array, targets: Array) -> Array:
    """Return (2, target): a regression's adjusted R^2, and the neighbour's R^2 for its residuals.

    Both arguments are (observation, column).
    """
    targets = (targets - targets.mean(axis=0)) / targets.std(axis=0).clip(1e-9)
    known = known - known.mean(axis=0)
    residuals = targets - known @ np.linalg.lstsq(known, targets)[0]
    line_error = np.square(residuals).sum(axis=0).clip(1e-9) / (len(known) - known.shape[1] - 1)
    queries = np.arange(0, len(known), 1 + len(known) // _NEIGHBOUR_QUERIES)
    # Squared distances, less the query's own length, which changes no ranking.
    distances = np.square(known).sum(axis=1) - 2 * known[queries] @ known.T
    distances[np.arange(len(queries)), queries] = np.inf
    differences = np.square(residuals[queries] - residuals[distances.argmin(axis=1)]).mean(axis=0)
    # Two unrelated residuals differ by twice their variance.
    unrelated = 2 * np.square(residuals[queries]).mean(axis=0).clip(1e-9)
    return 1 - np.stack([line_error, differences / unrelated])
