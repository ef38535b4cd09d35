"""Simulate the three-gene networks of the MCA paper, as example data with a known answer.

With the Hill function ``h(u, K) = u^2 / (u^2 + K^2)``, and noise ``sigma dW`` added to each::

    dX = (v_x h(Z, k_zx) - decay_x X) dt
    dY = (basal_y + v_y h(X, k_xy) - decay_y Y) dt      with 1 - h where X inhibits Y
    dZ = (k_z - decay_z Z) dt

Source: Feigelman, Theis and Marr, "MCA: Multiresolution Correlation Analysis, a graphical tool for
subpopulation identification in single-cell gene expression data", Eq. 6 and 7, Tables 1 and 2.
"""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from mcax.errors import unknown_name
from mcax.limits import check_integer, check_number

# All three are the paper's.
_STEP = 0.1  # Of time.
_SETTLING = 300  # Steps that are discarded on the way to the steady state.
_THINNING = 20  # Steps between two observations.


class _Model(NamedTuple):
    """The constants of the equations above. `decay` and `start` are those of X, Y and Z."""

    k_zx: float
    k_xy: float
    v_x: float
    v_y: float
    k_z: float
    basal_y: float
    decay: tuple[float, float, float]
    start: tuple[float, float, float]
    inhibits: bool


_MODELS = {
    "activation": _Model(900, 1000, 600, 600, 450, 0, (0.3, 0.3, 0.5), (100, 100, 100), False),
    "inhibition": _Model(4000, 1000, 10000, 70, 110, 70, (0.5, 0.1, 0.1), (100, 1500, 1000), True),
}


def simulate(
    model: str = "mixture", *, size: int = 1000, sigma: float = 20.0, seed: int = 0
) -> pd.DataFrame:
    """Draw cells from the steady state of a network in which Z activates X, and X acts on Y.

    Parameters
    ----------
    model
        ``"activation"`` (X activates Y), ``"inhibition"`` (X inhibits Y), or their ``"mixture"``.
    size
        The number of observations of each model, so the mixture has twice as many.
    sigma
        The strength of the noise.
    seed
        The same seed gives the same table, and the mixture is its two models' tables joined.

    Returns
    -------
    pandas.DataFrame
        The columns ``X``, ``Y``, ``Z`` and ``model``.

    Examples
    --------
    >>> simulate("mixture", size=50).model.value_counts().to_dict()
    {'activation': 50, 'inhibition': 50}
    """
    choices = [*_MODELS, "mixture"]
    if model not in choices:
        raise unknown_name(model, choices, "model")
    check_integer("size", size, 1, 10**9)
    check_number("sigma", sigma, 0)
    check_integer("seed", seed, 0)
    tables = []
    for index, name in enumerate(_MODELS):
        if model in (name, "mixture"):
            # A stream for each model, so that its cells are the same alone and in the mixture.
            random = np.random.default_rng([seed, index])
            tables.append(_steady_state(_MODELS[name], size, sigma, random).assign(model=name))
    return pd.concat(tables, ignore_index=True)


def _steady_state(
    model: _Model, size: int, sigma: float, random: np.random.Generator
) -> pd.DataFrame:
    """Follow one path by Euler-Maruyama, and keep every twentieth step once it has settled."""
    x, y, z = model.start
    kept = np.empty((size, 3))
    for row in range(size):
        steps = _THINNING + (_SETTLING if row == 0 else 0)
        for dx, dy, dz in random.normal(0, sigma * math.sqrt(_STEP), (steps, 3)).tolist():
            bound = x * x / (x * x + model.k_xy**2)
            # Eq. 7 as printed lacks K**n above the line, and so has no inhibition at all.
            make_y = model.basal_y + model.v_y * (1 - bound if model.inhibits else bound)
            make_x = model.v_x * z * z / (z * z + model.k_zx**2)
            x += (make_x - model.decay[0] * x) * _STEP + dx
            y += (make_y - model.decay[1] * y) * _STEP + dy
            z += (model.k_z - model.decay[2] * z) * _STEP + dz
        kept[row] = x, y, z
    return pd.DataFrame(kept, columns=["X", "Y", "Z"])
