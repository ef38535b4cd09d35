"""How fine may the sieve be? It must keep every flag, and every row of the table.

A huge run gives p = 1 to the triples that cannot reach a test's *level*. A pilot of fully tested
triples says where to put it: above the p-values that the false discovery rate would pass, and above
that of the last row kept. If the survivors then show it too low, the run goes round again.

Discoveries cannot hide beyond the level as long as small p-values are at least as dense as larger
ones, as they are for all usual alternatives. The pilot would show where they are not.
"""

import math
from collections.abc import Iterator

import numpy as np

from mcax.correlation.pairs.positions import AllPairs
from mcax.kernels import Array
from mcax.scoring.job import Job
from mcax.scoring.merging import PartialScores, unflagged_key

Levels = dict[str, float]
_LEAST_PILOT, _PILOT, _PILOT_SORTS = 2**12, 2**17, 8
_SPARED = 256  # Between those sizes, the pilot has one in so many of a run's triples.
_SEEN = 10  # So many of the pilot's triples are enough to go by.
_MARGIN, _LEAP = 2.0, 16.0


def pilot_triples(job: Job) -> Iterator[tuple[int, Array, Array]]:
    """Yield some sorting variables, each with a random sample of pairs that needs few variables."""
    study, random = job.study, np.random.default_rng(0)
    size = min(max(job.triples // _SPARED, _LEAST_PILOT), _PILOT)
    sorts = min(len(study.sort_column), max(_PILOT_SORTS, size // len(study.pairs)))
    chosen = random.choice(len(study.sort_column), sorts, replace=False).tolist()
    chosen *= 2 if sorts == 1 else 1  # For two cores.
    count = min(size // len(chosen), len(study.pairs))
    for sort in chosen:
        if isinstance(study.pairs, AllPairs):
            side = min(math.isqrt(2 * count) + 1, len(study.used))
            some = np.sort(random.choice(len(study.used), side, replace=False))
            first, second = np.triu_indices(side, 1)
            yield sort, some[first], some[second]
        else:
            yield sort, *study.pairs[np.sort(random.choice(len(study.pairs), count, replace=False))]


def first_levels(job: Job, pilot: dict[str, Array]) -> Levels:
    """Return each test's level, given the log p-values of a pilot."""
    options, levels = job.options, Levels()
    for name in options.tests:
        p = np.sort(np.exp(pilot[f"log_{name}"]))
        passed = np.flatnonzero(p * len(p) <= _MARGIN * options.fdr * np.arange(1, len(p) + 1))
        share = (_MARGIN * passed.max(initial=0) + _SEEN) / max(len(p), 1)
        levels[name] = _MARGIN * options.fdr * share
    if options.ranking:
        p = np.exp(np.sort(np.min([pilot[f"log_{name}"] for name in options.ranking], axis=0)))
        last = _quantile(p, _MARGIN * (options.top or 0) / job.triples)
        levels |= {name: max(levels[name], last) for name in options.ranking}
    return {name: float(min(level, options.candidate_level)) for name, level in levels.items()}


def _quantile(ascending: Array, share: float) -> float:
    """Return the p-value that a share of the triples reach. Beyond the pilot, follow its tail."""
    if (place := int(share * len(ascending))) + _SEEN * _SEEN >= len(ascending):
        return 1.0
    if place >= _SEEN * _SEEN:
        return float(ascending[place])
    low, high = ascending[[_SEEN, _SEEN * _SEEN]].clip(1e-300)
    power = min(math.log(high / low) / math.log(_SEEN), 1.0)
    return float(high * (share * len(ascending) / _SEEN**2) ** power)


def higher_levels(job: Job, part: PartialScores) -> Levels | None:
    """Return the levels for another round, if the survivors of this one may not be all."""
    options, levels = job.options, dict(job.levels)
    for name, level in job.levels.items():
        log_p, triples = part.tallies[name]
        needed = _MARGIN * options.fdr * triples[log_p < 0].sum() / max(triples.sum(), 1)
        if needed > level:
            levels[name] = max(_LEAP * level, _MARGIN * needed)
    if options.ranking:
        lowest = min(job.levels[name] for name in options.ranking)
        if np.sum(unflagged_key(part.rows, options) <= math.log(lowest)) < (options.top or 0):
            levels |= {name: max(levels[name], _LEAP * lowest) for name in options.ranking}
    levels = {name: float(min(level, options.candidate_level)) for name, level in levels.items()}
    return None if levels == job.levels else levels
