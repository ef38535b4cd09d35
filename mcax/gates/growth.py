"""Grow the tree: cut the population whose cut has most merit, until no cut is left that counts."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np

from mcax.gates.copula_test import LEAST_P, Copula, p_values
from mcax.gates.level_cuts import (
    CLOUDS,
    VALLEY,
    LevelCut,
    agreement,
    at_step,
    best_on_grid,
    between_clouds,
    in_valleys,
    level_cuts,
)
from mcax.gates.misassigned import Side, sides_of, strays_among
from mcax.gates.normal_scores import filled
from mcax.gates.population_sample import PopulationSample, edges_of, members_present
from mcax.gates.rules import Rules
from mcax.gates.search_columns import SearchColumns
from mcax.gates.standardising import Scale
from mcax.gates.tree import LEVEL, WIRING, Branch, Marker, Split, shortest_cut
from mcax.gates.wiring_cuts import first_marker, standing_pair, wiring_cut
from mcax.kernels import Array
from mcax.kernels.blas import single_threaded
from mcax.kernels.cuts import EXCESS, FIT, PEAK
from mcax.scheduling.execution import gathered

SAMPLE, _SAMPLE_FOR_DRAWS = 20_000, 5000
_FIRST_DRAWS, _ALL_DRAWS, _HALVES = 16, 64, 20
TASKS_PER_SPLIT = _FIRST_DRAWS + _HALVES
_SAME_GATE = 0.9  # The correlation of two gates' sides. Of equal halves, 5% then change sides.
_TESTS = 4  # The valleys, and the three statistics of `kernels.cuts`.
_FILLING, _TUNING, _DRAWING, _HALVING = range(4)  # Each has its own random numbers.


class _Candidate(NamedTuple):
    """A population that may yet be split."""

    branch: Branch
    number: int
    """1 for the root, and 2k and 2k + 1 for the children of k."""
    sample: PopulationSample
    factor: float
    """Its p-values are multiplied by this, so that `level` holds for the whole tree."""
    cuts: list[LevelCut]
    gates: list[list[Side]]
    """For each cut by level that leads to it: its own side, and the other."""

    @property
    def promise(self) -> tuple[float, int]:
        size = len(self.branch.rows)
        return size * max((cut.merit for cut in self.cuts), default=0.0), size


class _Choice(NamedTuple):
    """The cut to take."""

    place: int
    most: float
    way: str | int
    """How it was found: as a `LevelCut` says, or by a statistic of `kernels.cuts`."""
    p: float
    pair: tuple[int, int] | None = None


@dataclass
class Growth:
    """The search for one tree."""

    inputs: SearchColumns
    marker_of: Callable[[str], Marker]
    min_size: int
    level: float
    seed: int
    bar: Any
    rules: Rules
    p_whole: float = np.nan
    """The p-value of all observations against one population, once they are tested."""

    @single_threaded()
    def tree(self, max_populations: int) -> Branch:
        """Return the root."""
        root = Branch(np.arange(len(self.inputs.groups)))
        waiting = self._candidates(root, 1, []) if max_populations > 1 else []
        while waiting and len(root.leaves) < max_populations:
            waiting.sort(key=lambda candidate: candidate.promise)
            split = self._split(candidate := waiting.pop())
            if candidate.number == 1:
                self.p_whole = split.p if split else 1.0
            if split and split.p <= self.level:
                column = self.inputs.names.index(split.marker.name, self.inputs.covariates)
                candidate.branch.divide(split, self.inputs.columns[column])
                if len(root.leaves) < max_populations:
                    waiting += self._children(candidate, column)
        root.give_names()
        return root

    def _children(self, parent: _Candidate, column: int) -> Iterator[_Candidate]:
        """Yield the candidates that a cut of some column has made."""
        split, sample, sides = parent.branch.split, parent.sample, []
        assert split
        below = sample.values[:, column] <= split.cut
        if split.kind == LEVEL and 0 < below.sum() < len(below):
            sides = sides_of(sample.scaled, below, self.rules.noise)
        for side, child in enumerate(parent.branch.children):
            gates = [*parent.gates, sides[:: -1 if side else 1]] if sides else parent.gates
            yield from self._candidates(child, 2 * parent.number + side, gates)

    @cached_property
    def _scale(self) -> Scale:
        rows, random = self.inputs.rows[:SAMPLE], np.random.default_rng([self.seed, 0, _FILLING])
        members = members_present(self.inputs.groups[rows])
        return Scale(filled(self.inputs.take(rows), members, random), members)

    def _candidates(self, branch: Branch, number: int, gates: list[list[Side]]) -> list[_Candidate]:
        """Return a population as a candidate, or nothing if it cannot be cut."""
        inside = np.zeros(len(self.inputs.groups), bool)
        inside[branch.rows] = True
        rows = self.inputs.rows[inside[self.inputs.rows]]
        if len(rows) < 2 * self.min_size:
            return []
        least, seed = self.min_size * min(1, SAMPLE / len(rows)), [self.seed, number, _FILLING]
        sample = PopulationSample.of(
            self.inputs, self._scale, rows[:SAMPLE], least, self.rules, seed
        )
        if gates:
            strays = np.any([strays_among(sample.scaled, *sides) for sides in gates], axis=0)
            sample = replace(sample.part(np.flatnonzero(~strays)), least=sample.least)
        # Its share of `level` is its share of the observations, as in hierarchical testing.
        factor = _TESTS * len(self.inputs.rows) / len(rows)
        cuts = level_cuts(sample, self.level / factor)
        return [_Candidate(branch, number, sample, factor, cuts, gates)]

    def _split(self, candidate: _Candidate) -> Split | None:
        """Return a population's first significant split, or else the one with the least p."""
        others = []
        for choice in self._choices(candidate):
            if split := self._placed(candidate, choice):
                if split.p <= self.level:
                    return split
                others.append(split)
        return min(others, key=lambda split: split.p, default=None)

    def _choices(self, candidate: _Candidate) -> Iterator[_Choice]:
        """Yield the cuts by level, and then one by wiring. It has p = 1 unless a pair stands."""
        sample = candidate.sample.part(np.arange(min(len(candidate.sample.raw), _SAMPLE_FOR_DRAWS)))
        found = cache(lambda: sample.scan(sample.scores))
        tested = cache(lambda: self._test(candidate, sample, found()))

        def corrected(p: float) -> float:
            return float(np.clip(candidate.factor * p, LEAST_P, 1))

        for cut in candidate.cuts:
            if cut.way == VALLEY or sample.candidates:
                p = cut.p if cut.way == VALLEY else tested()[0][FIT]
                yield _Choice(cut.place, cut.most, cut.way, corrected(p))
        if not sample.candidates:
            return
        each, excess = tested()
        way = EXCESS if corrected(each[EXCESS]) <= self.level or each[EXCESS] < each[PEAK] else PEAK
        place, p = first_marker(sample, found(), excess[way]), corrected(each[way])
        if (most := wiring_cut(sample, place, way)) is not None:
            pair = standing_pair(sample, place, most, self.seed) if p < 1 else None
            yield _Choice(place, most, way, p if pair else 1.0, pair)

    def _test(
        self, candidate: _Candidate, sample: PopulationSample, found: Array
    ) -> tuple[Array, Array]:
        """Return each statistic's p against one population, and its excess over the draws'."""
        copula, drawn = Copula.like(sample, [self.seed, candidate.number, _TUNING]), list[Array]()
        level = self.level / candidate.factor
        for count in (_FIRST_DRAWS, _ALL_DRAWS):
            seeds = [[self.seed, candidate.number, _DRAWING, k] for k in range(len(drawn), count)]
            drawn += gathered(_drawn, (sample, copula), seeds, self.bar)
            each, excess = p_values(found, np.array(drawn))
            if not ((level / 10 < each) & (each < max(0.1, level))).any():  # None is in doubt.
                break
        return each, excess

    def _placed(self, candidate: _Candidate, choice: _Choice) -> Split | None:
        """Return a cut of a sample as one of the whole population. An unstable one has p = 1."""
        sample, names = candidate.sample, self.inputs.names
        column = sample.markers[choice.place]
        values = self.inputs.columns[column][candidate.branch.rows]
        if (gap := _gap_near(choice.most, values, self.min_size)) is None:
            return None
        missing = None
        if np.isnan(values).any():  # They go where most of them seem to belong.
            gaps = np.isnan(sample.raw[:, column])
            guesses = sample.values[gaps if gaps.any() else slice(None), column]
            missing = bool((guesses <= gap[0]).mean() >= 0.5)
        seeds = [[self.seed, candidate.number, _HALVING, k] for k in range(_HALVES)]
        shared = sample, choice._replace(most=gap[0])
        stability = np.nan
        if choice.p < 1 or self.level == 1:
            stability = float(np.mean(gathered(_found_again, shared, seeds, self.bar)))
        return Split(
            self.marker_of(names[column]),
            shortest_cut(*gap),
            gap,
            missing,
            choice.p if stability >= self.rules.stability else 1.0,
            LEVEL if isinstance(choice.way, str) else WIRING,
            stability,
            choice.pair and (names[choice.pair[0]], names[choice.pair[1]]),
        )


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
    return sample.scan(copula.draw(seed))


@single_threaded()
def _found_again(shared: tuple[PopulationSample, _Choice], seed: list[int]) -> bool:
    """Tell whether a random half of the observations has the same cut of the same marker."""
    sample, (place, most, way, *_) = shared
    count = len(sample.raw)
    half = sample.part(np.random.default_rng(seed).permutation(count)[: count // 2])
    again: list[float | None]
    if isinstance(way, int):
        again = [wiring_cut(half, place, way)]
    elif way == VALLEY:
        again = [cut.most for cut in in_valleys(half, place)]
    elif way == CLOUDS:
        again = [cut.most for one in best_on_grid(half, place) for cut in between_clouds(half, one)]
    else:
        of_any_size = replace(half, rules=half.rules._replace(step=-np.inf))
        again = [cut.most for cut in at_step(of_any_size, place)]
    _, marker = sample.ordered(place)
    return any(
        own is not None and agreement(marker <= own, marker <= most) >= _SAME_GATE for own in again
    )
