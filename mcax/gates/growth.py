"""Grow the tree of gates by best-first recursive partitioning.

For the population whose best cut promises most:

1. Propose cuts: by level (`level_cuts`), and if those fail, by wiring (`wiring_cuts`).
2. Test each, by its valley or by the parametric bootstrap of `copula_test`.
3. Measure its half-sample stability: the share of random halves that have the same cut.
4. Take the first that is significant and stable, and make candidates of its two sides.

Bonferroni's correction makes `level` hold for the whole tree. It is weighted, as in hierarchical
testing: a population's share of `level` is its share of the observations::

    p = 4 * (all observations / the population's) * (the p of one of its four tests)
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np

from mcax.gates import level_cuts, wiring_cuts
from mcax.gates.copula_test import FIRST_DRAWS, LEAST_P, CopulaTest, copula_test
from mcax.gates.normal_scores import impute, members_present
from mcax.gates.population_sample import Cut, PopulationSample, Scale, all_cuts, scaled_side
from mcax.gates.rules import Rules
from mcax.gates.search_columns import SearchColumns
from mcax.gates.tree import LEVEL, WIRING, Branch, Split, shortest_cut
from mcax.gates.valleys import noise_widths
from mcax.kernels import Array
from mcax.kernels.blas import single_threaded
from mcax.kernels.cuts import EXCESS, FIT, PEAK
from mcax.scheduling.execution import gathered

# Limits for speed. By default a population has 1% of the observations, and so 200 or 50 of these.
SAMPLE_SIZE = 20_000
_BOOTSTRAP_SIZE = 5000
_HALF_SAMPLES = 20  # Enough to give stability in steps of 5%.
TASKS_PER_SPLIT = FIRST_DRAWS + _HALF_SAMPLES
_SAME_CUT = 0.9  # The phi of two cuts that disagree on 5% of two equal populations.
_N_TESTS = 4  # The valleys, and the three statistics of `kernels.cuts`.
_IMPUTING, _TUNING, _DRAWING, _HALVING = range(4)  # Each has its own stream of random numbers.
_MISASSIGNED_ODDS = 100  # For the other side. A judgement: lower odds would trim honest tails.
_MAX_MISASSIGNED = 0.1  # A larger share of a side is no accident: a further gate may recover it.


class _Gaussian(NamedTuple):
    """A normal model of one side of a gate, for quadratic discriminant analysis."""

    size: int
    mean: Array
    cholesky: Array
    """The factor of its covariance."""

    def log_density(self, values: Array) -> Array:
        """Return each observation's log density, weighted by the size, but for a constant."""
        distances = np.square((values - self.mean) @ np.linalg.inv(self.cholesky).T).sum(axis=1)
        return np.log(self.size) - np.log(self.cholesky.diagonal()).sum() - distances / 2


_GateModels = list[tuple[_Gaussian, _Gaussian]]
"""For each cut by level that leads to a population: the model of its side, and of the other."""


class _Candidate(NamedTuple):
    """A population that may yet be split."""

    branch: Branch
    number: int
    """1 for the root, and 2k and 2k + 1 for the children of k. It seeds the random numbers."""
    sample: PopulationSample
    bonferroni: float
    """The factor of its p-values."""
    cuts: list[Cut]
    """Those by level, best first."""
    gate_models: _GateModels

    def priority(self) -> tuple[float, int]:
        """Return the log likelihood that its best cut would gain, and its size to break a tie."""
        size = len(self.branch.rows)
        return size * max((cut.merit for cut in self.cuts), default=0.0), size

    def corrected(self, p: float) -> float:
        """Return a p-value after Bonferroni's correction."""
        return float(np.clip(self.bonferroni * p, LEAST_P, 1))


@dataclass
class Growth:
    """The search for one tree. The options are those of `mcax.discover`."""

    columns: SearchColumns
    min_size: int
    level: float
    seed: int
    bar: Any
    rules: Rules
    p_whole: float = np.nan
    """The p-value of all observations against one population, once they are tested."""

    @single_threaded()
    def tree(self, max_populations: int) -> Branch:
        """Grow the tree, and return its root."""
        root = Branch(np.arange(len(self.columns.groups)))
        waiting = self._candidate(root, 1, []) if max_populations > 1 else []
        while waiting and len(root.leaves) < max_populations:
            waiting.sort(key=_Candidate.priority)
            candidate = waiting.pop()
            split = self._best_split(candidate)
            if candidate.branch is root:
                self.p_whole = split.p if split else 1.0
            if split and split.p <= self.level:
                panel = self.columns.panel
                marker = panel.names.index(split.marker.name, panel.n_covariates)
                candidate.branch.divide(split, self.columns.values[marker])
                if len(root.leaves) < max_populations:
                    waiting += self._children(candidate, split, marker)
        root.give_names()
        return root

    def _children(self, parent: _Candidate, split: Split, marker: int) -> list[_Candidate]:
        """Return the sides of a split that are large enough to be split again."""
        below, above = parent.branch.children
        below_models, above_models = list(parent.gate_models), list(parent.gate_models)
        is_below = parent.sample.imputed[:, marker] <= split.cut
        # The sides of a wiring cut overlap, so there no observation is clearly misassigned.
        if split.kind == LEVEL and 0 < is_below.sum() < len(is_below):
            low, high = _fit_sides(parent.sample.scaled, is_below, self.rules.noise)
            below_models.append((low, high))
            above_models.append((high, low))
        candidates = self._candidate(below, 2 * parent.number, below_models)
        return candidates + self._candidate(above, 2 * parent.number + 1, above_models)

    def _candidate(self, branch: Branch, number: int, gate_models: _GateModels) -> list[_Candidate]:
        """Return a population as a candidate, in a list that is empty if it is too small."""
        rows = self.columns.rows[np.isin(self.columns.rows, branch.rows, kind="table")]
        if len(rows) < 2 * self.min_size:
            return []
        sample = self._sample(rows, number)
        if gate_models:
            # One marker seldom parts two types cleanly, and cut after cut would be spent on peeling
            # off the misassigned. They keep their label, but are left out of the search.
            is_misassigned = [_misassigned(sample.scaled, *models) for models in gate_models]
            kept = np.flatnonzero(~np.any(is_misassigned, axis=0))
            sample = replace(sample.subsample(kept), min_side=sample.min_side)
        bonferroni = _N_TESTS * len(self.columns.rows) / len(rows)
        cuts = level_cuts.level_cuts(sample, self.level / bonferroni)
        return [_Candidate(branch, number, sample, bonferroni, cuts, gate_models)]

    def _sample(self, rows: Array, number: int) -> PopulationSample:
        """Return the first of a population's shuffled rows, ready to be searched."""
        panel, position = self.columns.panel, self.columns.position
        min_side = scaled_side(self.min_size * min(1, SAMPLE_SIZE / len(rows)))
        rows = rows[:SAMPLE_SIZE]
        raw, groups = self.columns.take(rows), self.columns.groups[rows]
        random = np.random.default_rng([self.seed, number, _IMPUTING])
        imputed = impute(raw, members_present(groups), random)
        scaled = self._scale.standardise(imputed)
        position = None if position is None else position[rows]
        noise, is_sure = noise_widths(imputed, panel.is_arcsinh)
        return PopulationSample(
            panel, self.rules, min_side, raw, imputed, scaled, groups, position, noise, is_sure
        )

    @cached_property
    def _scale(self) -> Scale:
        """One scale for all populations, so that their merits can be compared."""
        rows = self.columns.rows[:SAMPLE_SIZE]
        members = members_present(self.columns.groups[rows])
        random = np.random.default_rng([self.seed, 0, _IMPUTING])
        return Scale(impute(self.columns.take(rows), members, random), members)

    def _best_split(self, candidate: _Candidate) -> Split | None:
        """Return a population's first significant split, or else the one with the least p."""
        rejected = []
        for cut in self._tested_cuts(candidate):
            split = self._as_split(candidate, cut)
            if split and split.p <= self.level:
                return split
            if split:
                rejected.append(split)
        return min(rejected, key=lambda split: split.p, default=None)

    def _tested_cuts(self, candidate: _Candidate) -> Iterator[Cut]:
        """Yield the cuts by level and then one by wiring, each with its corrected p."""
        n_rows = min(len(candidate.sample.raw), _BOOTSTRAP_SIZE)
        sample = candidate.sample.subsample(np.arange(n_rows))

        @cache  # The bootstrap is the slow part, and a valley that is taken first spares it.
        def bootstrap() -> CopulaTest:
            seed, level = [self.seed, candidate.number], self.level / candidate.bonferroni
            return copula_test(sample, level, [*seed, _TUNING], [*seed, _DRAWING], self.bar)

        for cut in candidate.cuts:
            if cut.reason == level_cuts.VALLEY:
                yield cut._replace(p=candidate.corrected(cut.p))
            elif sample.grid:
                yield cut._replace(p=candidate.corrected(bootstrap().p[FIT]))
        if not sample.grid:
            return

        # The evidence of all pairs is preferred to that of the best pair, if it is enough.
        test = bootstrap()
        is_enough = candidate.corrected(test.p[EXCESS]) <= self.level
        statistic = EXCESS if is_enough or test.p[EXCESS] < test.p[PEAK] else PEAK
        marker = wiring_cuts.marker_to_cut(sample, test.observed, test.excess[statistic])
        value = wiring_cuts.change_point(sample, marker, statistic)
        if value is not None:
            p = candidate.corrected(test.p[statistic])
            pair = wiring_cuts.standing_pair(sample, marker, value, self.seed) if p < 1 else None
            yield Cut(marker, value, WIRING, p=p if pair else 1.0, statistic=statistic, pair=pair)

    def _as_split(self, candidate: _Candidate, cut: Cut) -> Split | None:
        """Return a sample's cut as a split of the whole population. An unstable one has p = 1."""
        sample, panel = candidate.sample, self.columns.panel

        # 1. Find the nearest gap between two of all its values that leaves `min_size` a side.
        values = self.columns.values[cut.marker][candidate.branch.rows]
        ascending = np.sort(values[~np.isnan(values)])
        allowed = all_cuts(ascending, self.min_size)
        if not len(allowed):
            return None
        n_below = allowed[np.abs(allowed - ascending.searchsorted(cut.value, "right")).argmin()]
        gap = float(ascending[n_below - 1]), float(ascending[n_below])

        # 2. Observations that lack the marker go where most were imputed, or else to the majority.
        missing_below = None
        if len(ascending) < len(values):
            is_gap = np.isnan(sample.raw[:, cut.marker])
            imputed = sample.imputed[is_gap if is_gap.any() else slice(None), cut.marker]
            missing_below = bool((imputed <= gap[0]).mean() >= 0.5)

        # 3. Measure the stability, unless the cut cannot be taken anyway.
        stability = np.nan
        if cut.p < 1 or self.level == 1:
            seeds = [[self.seed, candidate.number, _HALVING, half] for half in range(_HALF_SAMPLES)]
            shared = sample, cut._replace(value=gap[0])
            stability = float(np.mean(gathered(_half_has_same_cut, shared, seeds, self.bar)))
        p = cut.p if stability >= self.rules.stability else 1.0
        kind = WIRING if cut.reason == WIRING else LEVEL
        pair = (panel.names[cut.pair[0]], panel.names[cut.pair[1]]) if cut.pair else None
        marker = panel.markers[cut.marker]
        return Split(marker, shortest_cut(*gap), gap, missing_below, p, kind, stability, pair)


@single_threaded()
def _half_has_same_cut(shared: tuple[PopulationSample, Cut], seed: list[int]) -> bool:
    """Tell whether a random half of a sample has the same cut of the same marker, found alike."""
    sample, cut = shared
    n_obs = len(sample.raw)
    half = sample.subsample(np.random.default_rng(seed).permutation(n_obs)[: n_obs // 2])
    if cut.reason == WIRING:
        value = wiring_cuts.change_point(half, cut.marker, cut.statistic)
        repeats = [] if value is None else [cut._replace(value=value)]
    elif cut.reason == level_cuts.VALLEY:
        repeats = level_cuts.valley_cuts(half, cut.marker)
    elif cut.reason == level_cuts.CLOUDS:
        starts = level_cuts.best_grid_cut(half, cut.marker)
        repeats = level_cuts.cloud_cut(half, starts[0]) if starts else []
    else:  # Only a step's place must be found again: half the observations leave less margin.
        repeats = level_cuts.step_cut(half, cut.marker, min_step=-np.inf)
    _, values = sample.ordered(cut.marker)
    is_below = values <= cut.value
    return any(level_cuts.phi(values <= repeat.value, is_below) >= _SAME_CUT for repeat in repeats)


def _fit_sides(values: Array, is_below: Array, noise: float) -> tuple[_Gaussian, _Gaussian]:
    """Return the models below and above a gate, by classification EM from the gate's sides."""

    def fit(side: Array) -> _Gaussian:
        centred = side - side.mean(axis=0)
        covariance = centred.T @ centred / len(side) + noise * np.eye(side.shape[1])
        return _Gaussian(len(side), side.mean(axis=0), np.linalg.cholesky(covariance))

    for _ in range(3):  # A few rounds shed the misassigned. Many might drift away from the gate.
        low, high = fit(values[is_below]), fit(values[~is_below])
        is_below = low.log_density(values) > high.log_density(values)
        if is_below.all() or not is_below.any():
            break
    return low, high


def _misassigned(values: Array, side: _Gaussian, other_side: _Gaussian) -> Array:
    """Tell which observations of one side clearly belong to the other; none, if many do."""
    log_odds = other_side.log_density(values) - side.log_density(values)
    is_misassigned = log_odds > np.log(_MISASSIGNED_ODDS)
    return is_misassigned & (is_misassigned.mean() <= _MAX_MISASSIGNED)
