"""Grow the tree: test the population that promises most, cut it if it is not one, and go on."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from mcax.discovery import choice
from mcax.discovery.inputs import SearchColumns
from mcax.discovery.levels import Levels
from mcax.discovery.null import LEAST_P, TESTED, Copula, p_values
from mcax.discovery.sample import PopulationSample, edges_of, members_present
from mcax.discovery.scores import filled
from mcax.discovery.strays import strays_of
from mcax.discovery.tree import Branch, Marker, Split, shortest_cut
from mcax.kernels import Array
from mcax.kernels.blas import single_threaded
from mcax.scheduling.running import gathered

SAMPLE, _SAMPLE_FOR_CUT = 5000, 50_000
_FIRST_DRAWS, _ALL_DRAWS, _RESAMPLES = 16, 64, 20
TASKS_PER_SPLIT = _FIRST_DRAWS + _RESAMPLES
_FILLING, _TUNING, _DRAWING, _RESAMPLING = range(4)  # Each has its own random numbers.


class _Candidate(NamedTuple):
    """A population that may yet be split."""

    branch: Branch
    rows: Array
    """Its usable observations, in the shuffled order."""
    number: int
    """1 for the root, and 2k and 2k + 1 for the children of k."""
    sample: PopulationSample
    survey: choice.Survey


@dataclass
class Growth:
    """The search for one tree."""

    inputs: SearchColumns
    marker_of: Callable[[str], Marker]
    min_size: int
    level: float
    seed: int
    bar: Any
    p_whole: float = np.nan
    """The p-value of all observations against one population, once they are tested."""
    _strays: list[int] = field(default_factory=list)

    @single_threaded()
    def tree(self, max_populations: int) -> Branch:
        """Return the root."""
        root = Branch(np.arange(len(self.inputs.groups)))
        waiting = self._candidates(root, 1) if max_populations > 1 else []
        while waiting and len(root.leaves) < max_populations:
            waiting.sort(key=lambda candidate: candidate.survey.gain * len(candidate.rows))
            candidate = waiting.pop()
            if (split := self._split(candidate)) is not None:
                candidate.branch.divide(split, self.inputs.columns[self._column(split.marker)])
                if len(root.leaves) < max_populations:
                    for side, child in enumerate(candidate.branch.children):
                        waiting += self._candidates(child, 2 * candidate.number + side)
        root.give_names()
        return root

    @cached_property
    def _scale(self) -> Levels:
        inputs, rows = self.inputs, self.inputs.rows[:SAMPLE]
        groups, seed = inputs.groups[rows], [self.seed, 0, _FILLING]
        values = filled(inputs.take(rows), members_present(groups), np.random.default_rng(seed))
        return Levels(values, groups, np.flatnonzero(inputs.compared.any(axis=0)), seed)

    def _column(self, marker: Marker) -> int:
        return self.inputs.names.index(marker.name, self.inputs.covariates)

    def _candidates(self, branch: Branch, number: int) -> list[_Candidate]:
        """Return a population as a candidate, or nothing if it cannot be cut."""
        inside = np.zeros(len(self.inputs.groups), bool)
        inside[branch.rows] = True
        inside[self._strays] = False
        rows = self.inputs.rows[inside[self.inputs.rows]]
        if len(rows) < 2 * self.min_size:
            return []
        sample = self._sample(rows, SAMPLE, number)
        return (
            [_Candidate(branch, rows, number, sample, choice.survey(sample))]
            if sample.candidates
            else []
        )

    def _sample(self, rows: Array, most: int, number: int) -> PopulationSample:
        least = self.min_size * min(1, most / len(rows))
        return PopulationSample.of(
            self.inputs, self._scale, rows[:most], least, [self.seed, number, _FILLING]
        )

    def _split(self, candidate: _Candidate) -> Split | None:
        """Test a population, and return its cut unless it is one population."""
        sample, (p, each, excess) = candidate.sample, self._test(candidate)
        if candidate.number == 1:
            self.p_whole = p
        if p > self.level:
            return None
        which = next(k for k in (1, 2, 0) if each[k] <= self.level)  # Wiring first, the fit last.
        criterion, cut = choice.chosen(sample, candidate.survey, TESTED[which], excess[which])
        place, near = sample.places[cut], sample.below(cut).mean()
        is_subset = len(candidate.rows) > SAMPLE
        larger = (
            self._sample(candidate.rows, _SAMPLE_FOR_CUT, candidate.number) if is_subset else sample
        )
        column, most = sample.markers[place], choice.best_cut(larger, place, criterion, near)
        values = self.inputs.columns[column][candidate.branch.rows]
        if most is None or (gap := _gap_near(most, values, self.min_size)) is None:
            return None
        missing = choice.gaps_go_below(larger, place, gap[0]) if np.isnan(values).any() else None
        below = sample.values[:, column] <= gap[0]
        if below.all() or not below.any():
            return None
        if criterion == choice.BY_LEVEL:
            strays = strays_of(larger.levels, larger.values[:, column] <= gap[0])
            self._strays += candidate.rows[np.flatnonzero(strays)].tolist()
        seeds = [[self.seed, candidate.number, _RESAMPLING, k] for k in range(_RESAMPLES)]
        stability = np.mean(gathered(_found_again, (sample, criterion, below), seeds, self.bar))
        marker, kind = (
            self.marker_of(self.inputs.names[column]),
            choice.kind_of(sample, place, below),
        )
        return Split(marker, shortest_cut(*gap), gap, missing, p, kind, float(stability))

    def _test(self, candidate: _Candidate) -> tuple[float, Array, Array]:
        """Return a population's p-value, that of each statistic, and their excess over the draws'.

        They are multiplied by the number of statistics, and divided by the population's share of
        the observations, so that `level` holds for the whole tree (Meinshausen 2008).
        """
        sample, factor = candidate.sample, len(TESTED) * len(self.inputs.rows) / len(candidate.rows)
        copula, drawn = Copula.like(sample, [self.seed, candidate.number, _TUNING]), list[Array]()
        for count in (_FIRST_DRAWS, _ALL_DRAWS):
            seeds = [[self.seed, candidate.number, _DRAWING, k] for k in range(len(drawn), count)]
            drawn += gathered(_drawn, (sample, copula), seeds, self.bar)
            each, excess = p_values(
                candidate.survey.found[TESTED], np.array(drawn), sample.raw.shape
            )
            p = float(np.clip(factor * each.min(), LEAST_P, 1))
            if p < self.level / 10 or each.min() > max(0.1, self.level):
                break
        return p, np.maximum(factor * each, LEAST_P).clip(0, 1), excess


def _gap_near(most: float, values: Array, least: int) -> tuple[float, float] | None:
    """Return the values next to the cut above `most`, or the nearest that leaves `least` a side."""
    known = np.sort(values[~np.isnan(values)])
    if not len(edges := edges_of(known, least)):
        return None
    at = edges[np.abs(edges - known.searchsorted(most, "right")).argmin()]
    return float(known[at - 1]), float(known[at])


@single_threaded()
def _drawn(shared: tuple[PopulationSample, Copula], seed: list[int]) -> Array:
    sample, copula = shared
    scores = copula.draw(seed)
    return sample.scan(scores, scores)[TESTED]


@single_threaded()
def _found_again(shared: tuple[PopulationSample, int, Array], seed: list[int]) -> bool:
    return choice.is_found_again(*shared, seed)
