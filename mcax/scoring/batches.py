"""Few pairs under many sorting variables, scored in one go.

Without ties or gaps, all sorting variables have the same windows: only the order of the rows
differs. So each gets its own copy of the variables, in its order, and all copies are then scored as
the pairs of one task that is sorted by rank. Ranks are turned back into values at the end.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from mcax.kernels import Array
from mcax.kernels.blas import single_threaded
from mcax.kernels.estimators.method_record import Correlator
from mcax.kernels.inference.local import even_spreads, local_residuals
from mcax.kernels.inference.ranges import Ranges
from mcax.kernels.windows import windows_of
from mcax.scoring.hypotheses.task_pairs import TaskPairs
from mcax.scoring.hypotheses.variables import SortedVariables
from mcax.scoring.job import Chunk, Job
from mcax.scoring.merging import PartialScores, merged, taken
from mcax.scoring.tasks import roles, score_chunk, scores_of

_MOST_PAIRS, _VALUES, _SIDE_BY_SIDE = 64, 2**19, 4
_RANKS = ("pos_min", "pos_max", "neg_min", "neg_max", "split_value", "rewiring_min", "rewiring_max")


def batch_size(job: Job) -> int:
    """Return how many sorting variables a task should take, if it computes from the table."""
    study, method = job.study, job.study.method
    is_plain = method.streams and method.is_checked and not method.reads_all_variables
    is_plain &= not study.detrend and study.adjustment.groups is None
    if not is_plain or len(study.pairs) > _MOST_PAIRS:
        return 1
    sorts, fitting = len(study.sort_column), _VALUES // (study.table.shape[0] * len(study.used))
    rounds = math.ceil(sorts / (_SIDE_BY_SIDE * max(fitting, 1)))
    return math.ceil(sorts / (_SIDE_BY_SIDE * rounds))


@dataclass(frozen=True, eq=False)
class _Copies(SortedVariables):
    """The variables once for each sorting variable, one copy after the other."""

    ascending: Array | None = None
    """(sorting variable, rank): its values."""

    def _less_own_trends(self, values: Array, ranges: Ranges) -> Array:
        assert self.ascending is not None
        return even_spreads(local_residuals(values, self.ascending, ranges), ranges)


@single_threaded()
def score_batch(job: Job, sorts: range) -> PartialScores:
    """Return the scores of all pairs under some sorting variables."""
    study, every = job.study, slice(0, len(job.study.pairs))
    usable = study.adjustment.usable
    along = study.many_sort_values(np.array(sorts))
    order = np.argsort(np.nan_to_num(along, nan=np.inf), axis=1)
    ascending = np.take_along_axis(along, order, axis=1)
    is_plain = (ascending[:, 1:] > ascending[:, :-1]).all(axis=1)
    parts = [
        score_chunk(job, Chunk(sort, every), None) for sort in np.array(sorts)[~is_plain].tolist()
    ]
    if is_plain.any():
        own = np.array(sorts)[is_plain], usable[order[is_plain]], ascending[is_plain]
        parts.append(_scores_together(job, *own))
    scores = merged(job.options, *parts)
    rows = scores.rows
    return scores._replace(rows=taken(rows, np.lexsort((rows["pair"], rows["sort"]))))


def _scores_together(job: Job, sorts: Array, order: Array, ascending: Array) -> PartialScores:
    """Score some sorting variables, given their (sorting variable, rank) rows and values."""
    study, (count, rows) = job.study, order.shape
    values, ranks, (first, second) = study.adjusted, np.arange(rows), study.pairs[:]

    def copies(table: Array) -> Array:
        return table.take(np.ascontiguousarray(order.T), axis=0).reshape(rows, -1)

    raw = None if values.raw is None else copies(values.raw)
    values = replace(
        values, values=copies(values.values), scale=np.tile(values.scale, count), raw=raw
    )
    windows = windows_of(along := ranks.astype(float), study.resolution)
    correlator = Correlator.of(
        study.method, values, study.min_size, ranks, windows.start, windows.stop
    )
    variables = _Copies(correlator, windows, along, None, ascending=ascending)
    offsets = len(study.used) * np.arange(count)[:, None]
    pairs = (offsets + first).ravel(), (offsets + second).ravel()
    task = TaskPairs(variables, *pairs, None, None, None, job.levels)
    scores = scores_of(job, task, *np.hstack([roles(job, sort, first, second) for sort in sorts]))

    found = scores.rows
    copy, found["pair"] = np.divmod(found["pair"], len(first))
    found["sort"] = sorts[copy]
    for name in found.keys() & _RANKS:
        rank = found[name]
        found[name] = np.where(
            np.isnan(rank), np.nan, ascending[copy, np.nan_to_num(rank).astype(int)]
        )
    if "outlier" in found:
        found["outlier"] = np.where(found["outlier"] < 0, -1, order[copy, found["outlier"]])
    return scores
