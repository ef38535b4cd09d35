"""Could one population give a cut as good as the best that was found?

*One population* is a t copula with the observations' own margins, ties
included. Its correlations and its degrees of freedom are tuned until its draws match the normal
scores. With infinitely many it is the normal copula; fewer allow for a scale that a cell's
variables share. Each group has its own margins and, if it is large enough, its own correlations.

Every draw is searched just as the observations were, so the p-value allows for the choice of marker
and cut. Each statistic is taken less its mean in the draws, cut by cut, and then at its greatest.
Such maxima follow Gumbel's distribution, which gives p-values beyond one over the number of draws.
"""

from dataclasses import dataclass, replace
from functools import cache
from typing import Self

import numpy as np

from mcax.gates.population_sample import PopulationSample
from mcax.kernels import Array

LEAST_P = 1e-6
_ROUNDS, _TUNING_ROWS, _OWN_CORRELATIONS = 4, 4000, 30
_TAILS = np.array([0, 0.08, 0.2, 0.35, 0.6])  # One over the degrees of freedom.
_LEAST_SPREAD = 0.25  # A statistic may be 0 in nearly all draws.


@dataclass(frozen=True, eq=False)
class Copula:
    """One population with a sample's margins."""

    members: list[Array]
    margins: list[Array]
    """For each group, its (column, observation) scores in ascending order."""
    roots: list[Array]
    """For each group, a square root of its latent correlation matrix."""
    tail: float

    @classmethod
    def like(cls, sample: PopulationSample, seed: list[int]) -> Self:
        """Return the copula that fits a sample."""
        scores, members = sample.scores, sample.members
        target = _correlations(scores)
        own = [
            _correlations(scores[rows]) - target if len(rows) >= _OWN_CORRELATIONS else 0.0
            for rows in members
        ]
        latent, draws = target, -(-_TUNING_ROWS // len(scores))
        margins = [np.sort(scores[rows].T) for rows in members]
        copula = cls(members, margins, [_root(latent + part) for part in own], 0.0)

        def drawn(trial: Copula) -> Array:
            return np.concatenate([trial.draw([*seed, k]) for k in range(draws)])

        covariance = scores.T @ scores / len(scores)
        whiten = _root(np.linalg.inv(covariance + 0.1 * np.eye(len(target))), unit=False)
        spread = _scale_spread(scores, whiten)
        for step in range(_ROUNDS):
            if step in (1, _ROUNDS - 1):
                found = [_scale_spread(drawn(replace(copula, tail=t)), whiten) for t in _TAILS]
                tail = np.interp(spread, np.maximum.accumulate(found), _TAILS)
                copula = replace(copula, tail=float(tail))
            latent = (latent + target - _correlations(drawn(copula))).clip(-1, 1)
            copula = replace(copula, roots=[_root(latent + part) for part in own])
        return copula

    def draw(self, seed: list[int]) -> Array:
        """Return (observation, column) scores."""
        random = np.random.default_rng(seed)
        normal = random.standard_normal((len(self.roots[0]), sum(map(len, self.members))))
        if self.tail:
            normal /= np.sqrt(random.chisquare(1 / max(self.tail, 1e-3), normal.shape[1]))
        scores = np.empty(normal.shape[::-1])
        for rows, margins, root in zip(self.members, self.margins, self.roots, strict=True):
            own = np.empty(margins.shape)
            np.put_along_axis(own, np.argsort(root @ normal[:, rows]), margins, axis=1)
            scores[rows] = own.T
        return scores


def p_values(found: Array, drawn: Array) -> tuple[Array, Array]:
    """Return each statistic's p-value, and its (statistic, cut) excess over the draws'.

    `found` is (statistic, cut), and `drawn` has one such array for each draw.
    """
    count, mean = len(drawn), drawn.mean(axis=0)
    # Each draw is compared with the mean of the others, as the observations are with that of all.
    maxima = (drawn - mean).max(axis=2) * count / (count - 1)
    excess = found - mean
    best = excess.max(axis=1)
    # They are sums of squares, whose roots have the shorter tails.
    maxima, best = (np.sqrt(np.maximum(values, 0) + 1) for values in (maxima, best))
    spread = np.maximum(maxima.std(axis=0), _LEAST_SPREAD)
    return np.array([gumbel_tail(t, count) for t in (best - maxima.mean(axis=0)) / spread]), excess


def gumbel_tail(t: float, count: int) -> float:
    """Return the chance that a Gumbel value lies `t` SDs above the mean of `count` others.

    >>> round(gumbel_tail(3.0, 16), 2)
    0.02
    """
    means, spreads = _gumbel_samples(count)
    return float(-np.expm1(-np.exp(np.minimum(-(means + t * spreads), 50))).mean())


@cache
def _gumbel_samples(count: int) -> tuple[Array, Array]:
    samples = np.random.default_rng(0).gumbel(size=(20_000, count))
    return samples.mean(axis=1), samples.std(axis=1)


def _correlations(scores: Array) -> Array:
    """Return the correlation matrix of centred scores, with zeros for a constant."""
    lengths = np.linalg.norm(scores, axis=0)
    unit = scores / np.where(lengths > 0, lengths, np.inf)
    matrix = unit.T @ unit
    np.fill_diagonal(matrix, 1.0)
    return matrix


def _root(matrix: Array, unit: bool = True) -> Array:
    """Return the square root of the nearest positive matrix; `unit` scales its rows to 1."""
    spectrum, vectors = np.linalg.eigh(matrix)
    root = (vectors * np.sqrt(spectrum.clip(1e-6))) @ vectors.T
    return root / np.linalg.norm(root, axis=1, keepdims=True) if unit else root


def _scale_spread(scores: Array, whitening: Array) -> float:
    """Return how much observations differ in their distance from the centre."""
    lengths = np.linalg.norm(scores @ whitening, axis=1)
    return float(lengths.std() / lengths.mean())
