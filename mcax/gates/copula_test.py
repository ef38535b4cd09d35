"""Parametric bootstrap from a t copula: test a population's best cut against "one population".

The null model has the observations' own margins, ties included. Its correlations and its degrees
of freedom are tuned until its draws match the normal scores. With infinitely many it is the normal
copula; fewer allow for a scale that a cell's variables share, such as its size. Each group has its
own margins and, if it is large enough, its own correlations.

Every draw is scanned just as the observations were, so the p-value allows for the choice of marker
and cut. For each statistic S of `kernels.cuts`::

    T = sqrt(1 + max(0, the greatest S - mean of S in the draws, over all cuts))
    p = P(Gumbel > (T - mean of T in the draws) / SD of T in the draws)

Maxima tend to Gumbel's distribution, which gives p-values below one over the number of draws. The
statistic T is mcax's own.
"""

import math
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, NamedTuple, Self

import numpy as np

from mcax.gates.normal_scores import correlation_matrix
from mcax.gates.population_sample import PopulationSample
from mcax.kernels import Array
from mcax.kernels.blas import single_threaded
from mcax.scheduling.execution import gathered

LEAST_P = 1e-6  # No smaller p is reported: so few draws say little about a tail that far out.
# These trade time for accuracy. Most tests are clear after the first draws.
FIRST_DRAWS = 16
_ALL_DRAWS = 64
_TUNING_ROUNDS = 4
_TUNING_ROWS = 4000  # Drawn in each round, for correlations with a standard error of 0.016.
_MIN_GROUP = 30  # A smaller group's correlations are mostly noise, so it gets the pooled ones.
_INVERSE_DOFS = np.array([0, 0.08, 0.2, 0.35, 0.6])  # From the normal to 1.7 degrees of freedom.
_MIN_SPREAD = 0.25  # Of T. A statistic may be 0 in nearly all draws, and then any excess would win.


class CopulaTest(NamedTuple):
    """The outcome for the three statistics of `kernels.cuts`, over the sample's grid of cuts."""

    p: Array
    """(statistic,)"""
    observed: Array
    """(statistic, cut)"""
    excess: Array
    """(statistic, cut): the observed value, less its mean in the draws."""


def copula_test(
    sample: PopulationSample, level: float, tuning_seed: list[int], draw_seed: list[int], bar: Any
) -> CopulaTest:
    """Test a sample against one population. More is drawn if a p-value is near the `level`."""
    observed = sample.scan(sample.scores)
    copula = _Copula.fit(sample, tuning_seed)
    scans: list[Array] = []
    for n_draws in (FIRST_DRAWS, _ALL_DRAWS):
        seeds = [[*draw_seed, draw] for draw in range(len(scans), n_draws)]
        scans += gathered(_scan_a_draw, (sample, copula), seeds, bar)
        test = _compare_with_draws(observed, np.array(scans))
        is_in_doubt = (level / 10 < test.p) & (test.p < max(0.1, level))
        if not is_in_doubt.any():
            break
    return test


@dataclass(frozen=True, eq=False)
class _Copula:
    """A t copula with a sample's margins. Each list has an entry for each group."""

    members: list[Array]
    margins: list[Array]
    """(column, observation): the group's scores in ascending order."""
    roots: list[Array]
    """(column, column): a square root of its latent correlation matrix."""
    inverse_dof: float = 0.0
    """One over the degrees of freedom, so that 0 is the normal copula."""

    @classmethod
    def fit(cls, sample: PopulationSample, seed: list[int]) -> Self:
        """Fit it by matching simulated moments, since ties weaken the correlations that show."""
        scores, members = sample.scores, sample.members
        latent = target = correlation_matrix(scores)
        group_offsets = [
            correlation_matrix(scores[rows]) - target if len(rows) >= _MIN_GROUP else 0.0
            for rows in members
        ]
        covariance = scores.T @ scores / len(scores)
        whitening = _matrix_root(np.linalg.inv(covariance + 0.1 * np.eye(len(target))))

        def roots_of(latent: Array) -> list[Array]:
            roots = [_matrix_root(latent + offset) for offset in group_offsets]
            return [root / np.linalg.norm(root, axis=1, keepdims=True) for root in roots]

        def simulate(copula: _Copula) -> Array:
            # Every trial has the same random numbers, so that trials differ by their parameters.
            n_draws = math.ceil(_TUNING_ROWS / len(scores))
            return np.concatenate([copula.draw([*seed, draw]) for draw in range(n_draws)])

        def radial_cv(points: Array) -> float:
            """Return SD over mean of the Mahalanobis distances, which heavy tails raise."""
            distances = np.linalg.norm(points @ whitening, axis=1)
            return float(distances.std() / distances.mean())

        copula = cls(members, [np.sort(scores[rows].T) for rows in members], roots_of(latent))
        for tuning_round in range(_TUNING_ROUNDS):
            # The tails take five simulations to fit, so that is done only twice.
            if tuning_round in (1, _TUNING_ROUNDS - 1):
                trials = [replace(copula, inverse_dof=inverse) for inverse in _INVERSE_DOFS]
                cvs = np.maximum.accumulate([radial_cv(simulate(trial)) for trial in trials])
                inverse_dof = float(np.interp(radial_cv(scores), cvs, _INVERSE_DOFS))
                copula = replace(copula, inverse_dof=inverse_dof)
            latent = (latent + target - correlation_matrix(simulate(copula))).clip(-1, 1)
            copula = replace(copula, roots=roots_of(latent))
        return copula

    def draw(self, seed: list[int]) -> Array:
        """Return (observation, column) scores: the sample's own, in the order of a t draw."""
        random = np.random.default_rng(seed)
        n_columns, n_obs = len(self.roots[0]), sum(map(len, self.members))
        latent = random.standard_normal((n_columns, n_obs))
        if self.inverse_dof:  # Only ranks are kept, so the usual factor sqrt(dof) is not needed.
            latent /= np.sqrt(random.chisquare(1 / max(self.inverse_dof, 1e-3), n_obs))
        scores = np.empty((n_obs, n_columns))
        for rows, margins, root in zip(self.members, self.margins, self.roots, strict=True):
            reordered = np.empty(margins.shape)
            np.put_along_axis(reordered, np.argsort(root @ latent[:, rows]), margins, axis=1)
            scores[rows] = reordered.T
        return scores


def _matrix_root(matrix: Array) -> Array:
    """Return the symmetric square root of the nearest positive definite matrix."""
    eigenvalues, eigenvectors = np.linalg.eigh(matrix)
    return (eigenvectors * np.sqrt(eigenvalues.clip(1e-6))) @ eigenvectors.T


@single_threaded()
def _scan_a_draw(shared: tuple[PopulationSample, _Copula], seed: list[int]) -> Array:
    sample, copula = shared
    return sample.scan(copula.draw(seed))


def _compare_with_draws(observed: Array, scans: Array) -> CopulaTest:
    """Test a (statistic, cut) scan against the (draw, statistic, cut) scans of the null."""
    n_draws, mean = len(scans), scans.mean(axis=0)
    # Each draw is compared with the mean of the others, as the observations are with that of all.
    null_maxima = (scans - mean).max(axis=2) * n_draws / (n_draws - 1)
    excess = observed - mean
    # The statistics are sums of squares, whose roots have the shorter tails.
    null_t = np.sqrt(np.maximum(null_maxima, 0) + 1)
    observed_t = np.sqrt(np.maximum(excess.max(axis=1), 0) + 1)
    z_scores = (observed_t - null_t.mean(axis=0)) / np.maximum(null_t.std(axis=0), _MIN_SPREAD)
    return CopulaTest(np.array([gumbel_tail(z, n_draws) for z in z_scores]), observed, excess)


def gumbel_tail(z: float, n_draws: int) -> float:
    """Return the chance that a Gumbel value lies `z` SDs above the mean of `n_draws` others.

    Their mean and SD are estimates, so the tail is averaged over simulated ones.

    >>> round(gumbel_tail(3.0, 16), 2)
    0.02
    """
    means, spreads = _gumbel_moments(n_draws)
    exponents = np.minimum(-(means + z * spreads), 50)  # Beyond it, the tail is 1 anyway.
    return float(-np.expm1(-np.exp(exponents)).mean())


@cache
def _gumbel_moments(n_draws: int) -> tuple[Array, Array]:
    samples = np.random.default_rng(0).gumbel(size=(20_000, n_draws))
    return samples.mean(axis=1), samples.std(axis=1)
