"""Which observations does a gate put on the wrong side?

One marker seldom parts two cell types cleanly. The few strays on each side are far from the rest
there, and cut after cut would be spent on peeling them off. So they are labelled as the gate says,
but left out of later tests.
"""

import numpy as np

from mcax.kernels import Array

_ROUNDS, _NOISE = 3, 0.02
_SURE = np.log(100)  # The odds that a stray belongs to the other side.
_FEW = 0.1  # A larger share of a side is no accident, and a further gate may recover it.


def strays_of(levels: Array, below: Array) -> Array:
    """Return who clearly belongs to the other side, by a normal model of each.

    `levels` is (observation, column), and `below` tells each observation's side.
    """
    guess, width = below, levels.shape[1]
    for _ in range(_ROUNDS):
        if min(guess.sum(), (~guess).sum()) < 2:
            return np.zeros(len(below), bool)
        means = [levels[side].mean(axis=0) for side in (guess, ~guess)]
        scatters = [
            (levels[side] - mean).T @ (levels[side] - mean)
            for side, mean in zip((guess, ~guess), means, strict=True)
        ]
        prior, densities = 2 * width * sum(scatters) / len(below), []
        for count, mean, scatter in zip(
            (guess.sum(), (~guess).sum()), means, scatters, strict=True
        ):
            root = np.linalg.cholesky(
                (scatter + prior) / (count + 2 * width) + _NOISE * np.eye(width)
            )
            distances = (((levels - mean) @ np.linalg.inv(root).T) ** 2).sum(axis=1)
            densities.append(np.log(count) - np.log(root.diagonal()).sum() - distances / 2)
        odds = densities[0] - densities[1]
        guess = odds > 0
    strays = np.where(below, -odds, odds) > _SURE
    for side in (below, ~below):
        if strays[side].mean() > _FEW:
            strays[side] = False
    return strays
