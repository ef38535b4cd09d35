"""Cell types and cell size, as the variables themselves show them."""

import warnings

import numpy as np
from scipy.cluster.vq import kmeans2, vq

from mcax.kernels import Array

FEW_VARIABLES = 8
"""Up to here, types and size must be found without x and y, or would absorb their relation."""
_MOST_TYPES, _PER_VARIABLE, _LEAST_TYPE = 16, 2, 20
_ROWS_TO_FIT, _STARTS, _STEPS = 3000, 2, 12
_COMPONENTS = (3, 20)
_LEAST_FOR_SIZE = 4
_FOLLOWS, _MOST_FOLLOW = 0.2, 0.8  # The r with the others' mean, and the share of the variables.


def types_of(standardised: Array, seed: int) -> Array | None:
    """Return a k-means cluster for each of (observation, variable); None if there can be but one.

    There are more clusters than most samples have types, so that doublets get their own.
    """
    (rows, variables), random = standardised.shape, np.random.default_rng(seed)
    some = standardised[random.permutation(rows)[:_ROWS_TO_FIT]]
    count = min(_MOST_TYPES, _PER_VARIABLE * variables, rows // _LEAST_TYPE)
    if count < 2 or (count := min(count, len(np.unique(some.sum(axis=1))))) < 2:
        return None
    if variables > FEW_VARIABLES:
        # Types make variables go together. Along other axes, clusters would only absorb findings.
        spectrum, axes = np.linalg.eigh(some.T @ some)
        axes = axes[:, -np.clip((spectrum > spectrum.mean()).sum(), *_COMPONENTS) :]
        some, standardised = some @ axes, standardised @ axes
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # Of an empty cluster.
        fits = [kmeans2(some, count, _STEPS, minit="++", seed=random)[0] for _ in range(_STARTS)]
    centres = min(fits, key=lambda own: np.square(vq(some, own)[1]).sum())
    return vq(standardised, centres)[0]


def size_of(standardised: Array) -> Array | None:
    """Return each observation's mean over the variables; None if they are too few to tell it."""
    return standardised.mean(axis=1) if standardised.shape[1] >= _LEAST_FOR_SIZE else None


def shares_a_size(standardised: Array) -> bool:
    """Tell whether nearly all variables rise with the mean of the others."""
    rest = standardised.sum(axis=1, keepdims=True) - standardised
    lengths = np.linalg.norm(standardised, axis=0) * np.linalg.norm(rest, axis=0)
    follows = (standardised * rest).sum(axis=0) > _FOLLOWS * lengths
    return bool(follows.sum() >= _MOST_FOLLOW * np.count_nonzero(lengths))
