"""Choose the screening thresholds of a huge run, so that it keeps every flag and every row.

Screening gives p = 1 to the triples that cannot reach a test's threshold t. The lower t is, the
fewer are tested in full. Of m triples, t must be above two p-values::

    the largest that is flagged:  at most fdr k / m, if k triples are flagged (Benjamini-Hochberg)
    that of the last row kept:    the top / m quantile of the p-values that rank the table

A pilot of fully tested triples estimates both. If the survivors of screening then show that t was
too low, the run is repeated with a higher one. The procedure is mcax's own.

Discoveries cannot hide beyond t as long as small p-values are at least as dense as larger ones, as
they are for all usual alternatives. The pilot would show where they are not.
"""

import math
from collections.abc import Iterator

import numpy as np

from mcax.correlation.pairs.positions import AllPairs
from mcax.kernels import Array
from mcax.scoring.job import Job
from mcax.scoring.merging import PartialScores, unflagged_key

# All of these trade the time of the pilot and of needless tests against that of another round.
_TRIPLES_PER_PILOTED = 256  # The pilot has one in so many of the run's triples, within two limits.
_LEAST_PILOT = 2**12
_MOST_PILOT = 2**17
_PILOT_SORTS = 8  # The least number of sorting variables that it is spread over, if there are any.
_ENOUGH = 10  # A count of the pilot's triples from which on it can be trusted.
_MARGIN = 2.0  # The safety factor on every estimate.
_LEAST_RISE = 16.0  # The factor by which a threshold rises for another round, so that few are run.


def pilot_triples(job: Job) -> Iterator[tuple[int, Array, Array]]:
    """Yield some sorting variables, each with the two variables of a random sample of pairs."""
    study, random = job.study, np.random.default_rng(0)
    size = min(max(job.triples // _TRIPLES_PER_PILOTED, _LEAST_PILOT), _MOST_PILOT)
    n_sorts = min(len(study.sort_column), max(_PILOT_SORTS, size // len(study.pairs)))
    sorts = random.choice(len(study.sort_column), n_sorts, replace=False).tolist()
    if n_sorts == 1:
        sorts *= 2  # Two samples, so that two cores have work.
    n_pairs = min(size // len(sorts), len(study.pairs))
    for sort in sorts:
        if isinstance(study.pairs, AllPairs):
            # All pairs of a few variables cost much less than as many scattered pairs.
            n_variables = min(math.isqrt(2 * n_pairs) + 1, len(study.used))
            variables = np.sort(random.choice(len(study.used), n_variables, replace=False))
            first, second = variables[np.array(np.triu_indices(n_variables, 1))]
        else:
            pairs = np.sort(random.choice(len(study.pairs), n_pairs, replace=False))
            first, second = study.pairs[pairs]
        yield sort, first, second


def first_thresholds(job: Job, pilot: dict[str, Array]) -> dict[str, float]:
    """Return each test's threshold, given the log p-values of a pilot."""
    options, thresholds = job.options, {}
    # 1. Above the flags. Benjamini-Hochberg at a looser rate overstates their share, k / m.
    for test in options.tests:
        p = np.sort(np.exp(pilot[f"log_{test}"]))
        passed = np.flatnonzero(p * len(p) <= _MARGIN * options.fdr * np.arange(1, len(p) + 1))
        flagged_share = (_MARGIN * passed.max(initial=0) + _ENOUGH) / max(len(p), 1)
        thresholds[test] = _MARGIN * options.fdr * flagged_share
    # 2. Above the last row kept, for the tests that rank the table.
    if options.ranking:
        p = np.exp(np.sort(np.min([pilot[f"log_{test}"] for test in options.ranking], axis=0)))
        last_kept = _quantile(p, _MARGIN * (options.top or 0) / job.triples)
        thresholds |= {test: np.maximum(thresholds[test], last_kept) for test in options.ranking}
    return {test: float(min(t, options.candidate_level)) for test, t in thresholds.items()}


def _quantile(ascending: Array, share: float) -> float:
    """Return the p-value that a share of all triples reach, from the pilot's sorted p-values."""
    rank, trusted_rank = int(share * len(ascending)), _ENOUGH**2
    if rank + trusted_rank >= len(ascending):
        return 1.0
    if rank >= trusted_rank:
        return float(ascending[rank])
    # Too few lie so far out. Extend the power law, p ~ rank^power, through the 10th and the 100th.
    # Uniform p-values have the power 1, and a greater one is not trusted to go on.
    low, high = ascending[[_ENOUGH, trusted_rank]].clip(1e-300)
    power = min(math.log(high / low) / math.log(_ENOUGH), 1.0)
    return float(high * (share * len(ascending) / trusted_rank) ** power)


def raised_thresholds(job: Job, scores: PartialScores) -> dict[str, float] | None:
    """Return the thresholds for another round; None if this round's were high enough."""
    options, raised = job.options, dict(job.thresholds)
    # 1. The threshold must be above fdr k / m, even if all k survivors are flagged.
    for test, threshold in job.thresholds.items():
        log_p, triples = scores.tallies[test]
        needed = _MARGIN * options.fdr * triples[log_p < 0].sum() / max(triples.sum(), 1)
        if needed > threshold:
            raised[test] = max(_LEAST_RISE * threshold, _MARGIN * needed)
    # 2. Enough rows to fill the table must have reached every threshold that ranks it.
    if options.ranking:
        lowest = min(job.thresholds[test] for test in options.ranking)
        if np.sum(unflagged_key(scores.rows, options) <= math.log(lowest)) < (options.top or 0):
            raised |= {test: max(raised[test], _LEAST_RISE * lowest) for test in options.ranking}
    raised = {test: float(min(t, options.candidate_level)) for test, t in raised.items()}
    return None if raised == job.thresholds else raised
