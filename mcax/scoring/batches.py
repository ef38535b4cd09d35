"""Few pairs under many sorting variables, scored in one go.

Without ties or gaps, all sorting variables have the same windows: only the order of the rows
differs. So each gets its own copy of the variables, in its order, and all copies are then scored as
the pairs of one task that is sorted by rank. Ranks are turned back into values at the end.

This spares the few milliseconds of Python that each task costs, which makes one pair under
thousands of sorting variables about six times faster. A variable with ties or gaps is scored alone.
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
from mcax.scoring.merging import PartialScores, in_order, merged
from mcax.scoring.tasks import score_chunk, scores_of, triple_masks

_MOST_PAIRS = 64  # With more, a task's arithmetic outweighs its Python, and batches gain little.
_VALUES_PER_BATCH = 2**19  # In all of its copies together: 4 MB.
_PARALLEL_BATCHES = 4  # The number of batches is a multiple of this, so that cores end together.
_IN_SORTING_UNITS = {"pos_min", "pos_max", "neg_min", "neg_max", "split_value"}
_IN_SORTING_UNITS |= {"rewiring_min", "rewiring_max"}


def batch_size(job: Job) -> int:
    """Return how many sorting variables a task should take, if it computes from the table."""
    study, method = job.study, job.study.method
    # A copy must be a mere reordering, and must not be mixed with the variables of another copy.
    can_copy = method.streams and method.is_checked and not method.reads_all_variables
    can_copy &= not study.detrend and study.adjustment.groups is None
    if not can_copy or len(study.pairs) > _MOST_PAIRS:
        return 1
    largest = max(_VALUES_PER_BATCH // (study.table.shape[0] * len(study.used)), 1)
    rounds = math.ceil(len(study.sort_column) / (_PARALLEL_BATCHES * largest))
    return math.ceil(len(study.sort_column) / (_PARALLEL_BATCHES * rounds))


@dataclass(frozen=True, eq=False)
class _SortedCopies(SortedVariables):
    """The variables once for each sorting variable, one copy after the other."""

    ascending: Array | None = None
    """(sorting variable, rank): its values."""

    def _detrended(self, values: Array, ranges: Ranges) -> Array:
        # Slopes are fitted along each sorting variable's values, and not along the ranks.
        assert self.ascending is not None
        return even_spreads(local_residuals(values, self.ascending, ranges), ranges)


@single_threaded()
def score_batch(job: Job, sorts: range) -> PartialScores:
    """Return the scores of all pairs under some sorting variables."""
    study, indices = job.study, np.array(sorts)
    along = study.many_sort_values(indices)
    order = np.argsort(np.nan_to_num(along, nan=np.inf), axis=1)
    ascending = np.take_along_axis(along, order, axis=1)
    untied = (ascending[:, 1:] > ascending[:, :-1]).all(axis=1)  # A gap fails this too.
    pairs = slice(0, len(study.pairs))
    parts = [score_chunk(job, Chunk(sort, pairs), None) for sort in indices[~untied].tolist()]
    if untied.any():
        table_rows = study.adjustment.usable[order[untied]]
        parts.append(_score_copies(job, indices[untied], table_rows, ascending[untied]))
    scores = merged(job.options, *parts)
    return scores._replace(rows=in_order(scores.rows))


def _score_copies(job: Job, sorts: Array, order: Array, ascending: Array) -> PartialScores:
    """Score some sorting variables, given their (sorting variable, rank) rows and values."""
    study, values = job.study, job.study.adjusted
    ranks = np.arange(order.shape[1])

    # 1. Lay the copies side by side, as a (rank, copy x variable) table.
    def copies(table: Array) -> Array:
        return table.take(np.ascontiguousarray(order.T), axis=0).reshape(len(ranks), -1)

    raw = None if values.raw is None else copies(values.raw)
    scale = np.tile(values.scale, len(sorts))
    values = replace(values, values=copies(values.values), scale=scale, raw=raw)
    windows = windows_of(ranks.astype(float), study.resolution)
    correlator = Correlator.of(
        study.method, values, study.min_size, ranks, windows.start, windows.stop
    )
    variables = _SortedCopies(correlator, windows, ranks.astype(float), None, ascending=ascending)

    # 2. Score the pairs of every copy.
    first, second = study.pairs[:]
    offsets = len(study.used) * np.arange(len(sorts))[:, None]
    xs, ys = (offsets + first).ravel(), (offsets + second).ravel()
    is_triple, circular = np.hstack([triple_masks(job, sort, first, second) for sort in sorts])
    task = TaskPairs(variables, xs, ys, thresholds=job.thresholds)
    scores = scores_of(job, task, is_triple, circular)

    # 3. Turn copies back into sorting variables, and ranks into their values and rows.
    rows = scores.rows
    copy, rows["pair"] = np.divmod(rows["pair"], len(first))
    rows["sort"] = sorts[copy]
    for name in rows.keys() & _IN_SORTING_UNITS:
        rank = np.nan_to_num(rows[name]).astype(int)
        rows[name] = np.where(np.isnan(rows[name]), np.nan, ascending[copy, rank])
    if "outlier" in rows:
        rows["outlier"] = np.where(rows["outlier"] < 0, -1, order[copy, rows["outlier"]])
    return scores
