"""Which observations does a gate put on the wrong side?

One marker seldom parts two cell types cleanly. The few strays on each side are far from the rest
there, and cut after cut would be spent on peeling them off. So they are labelled as the gate says,
but left out of later searches.
"""

from typing import NamedTuple, Self

import numpy as np

from mcax.kernels import Array

_ROUNDS = 3
_SURE = np.log(100)  # The odds that a stray belongs to the other side.
_FEW = 0.1  # A larger share of a side is no accident, and a further gate may recover it.


class Side(NamedTuple):
    """A normal model of the observations on one side of a gate."""

    size: int
    mean: Array
    root: Array
    """The Cholesky factor of their covariance."""

    @classmethod
    def of(cls, values: Array, noise: float) -> Self:
        """Fit it to (observation, column) values, with some `noise` added to each variance."""
        centred = values - values.mean(axis=0)
        covariance = centred.T @ centred / len(values) + noise * np.eye(values.shape[1])
        return cls(len(values), values.mean(axis=0), np.linalg.cholesky(covariance))

    def log_density(self, values: Array) -> Array:
        """Return that of each observation, times the size, but for a constant."""
        distances = np.square((values - self.mean) @ np.linalg.inv(self.root).T).sum(axis=1)
        return np.log(self.size) - np.log(self.root.diagonal()).sum() - distances / 2


def sides_of(values: Array, below: Array, noise: float) -> list[Side]:
    """Return the models below and above a gate, refitted after each reassignment of the strays."""
    for _ in range(_ROUNDS):
        sides = [Side.of(values[rows], noise) for rows in (below, ~below)]
        below = sides[0].log_density(values) > sides[1].log_density(values)
        if below.all() or not below.any():
            break
    return sides


def strays_among(values: Array, own: Side, other: Side) -> Array:
    """Tell which observations of one side clearly belong to the other."""
    strays = other.log_density(values) - own.log_density(values) > _SURE
    return strays & (strays.mean() <= _FEW)
