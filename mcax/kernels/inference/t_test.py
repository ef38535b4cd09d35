"""Student's t-test of one window's correlation against zero.

``t = r sqrt(dof / (1 - r^2))`` follows Student's distribution if x and y are independent and
normal, with n - 2 degrees of freedom, less any that other variables take.
"""

import numpy as np
from scipy.special import betainc, stdtrit

from mcax.kernels import Array

LEAST_P = np.finfo(np.float64).tiny
"""Smaller p-values are raised to this, so that each has a logarithm."""


def p_value(r: Array, dof: Array) -> Array:
    """Return the two-sided p-value of correlations, never exactly zero.

    >>> print(p_value(np.array([0.5, np.nan]), np.array(18)).round(4))
    [0.0248    nan]
    """
    r, dof = np.broadcast_arrays(r, dof)
    p = np.full(r.shape, np.nan)
    defined = ~np.isnan(r) & (dof > 0)
    size = np.abs(r[defined], dtype=np.float64)
    # Student's two tails are the incomplete beta function of 1 - r^2, factored for precision.
    p[defined] = np.maximum(betainc(dof[defined] / 2, 0.5, (1 - size) * (1 + size)), LEAST_P)
    return p


def critical_r(dof: Array, level: float) -> Array:
    """Return the correlation beyond which ``p < level``."""
    t = stdtrit(np.where(dof > 0, dof, np.nan), level / 2)
    return -t / np.sqrt(dof + t * t)


def unshrunk(r: Array, shrinkage: Array) -> Array:
    """Return ``r / (1 - lambda)``, which is tested as an ordinary correlation; 0 at lambda = 1."""
    return np.clip(r / np.where(shrinkage < 1, 1 - shrinkage, np.inf).astype(r.dtype), -1, 1)
