"""The records by which a test declares itself. Its columns are in `mcax.scoring.score_columns`."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from mcax.kernels import Array
from mcax.scoring.hypotheses.task_pairs import TaskPairs, WindowStatistics
from mcax.scoring.score_options import ScoreOptions


class Outcome(NamedTuple):
    """What a test found. Every array is (pair,)."""

    log_p: Array
    large: Array
    """Whether the effect is large enough for a flag, should the q-value allow one."""
    notes: Mapping[str, Array] = {}
    """Columns that it found on the way. They go into the rows."""


Outcomes = Iterator[tuple[Array, Outcome]]
"""Some positions among a task's pairs at a time, with their outcome."""


@dataclass(frozen=True)
class TripleTest:
    """One statistical test of a triple. The table adds its q-values, and sets its flag."""

    name: str
    """It fills the columns ``p_<name>`` and ``q_<name>``."""
    flag: str
    """What its discoveries are called: their count in the table's attributes, and any column."""
    describe: Callable[[TaskPairs, WindowStatistics, Mapping[str, Array]], dict[str, Array]]
    """Returns its other columns, given the pairs' rows. It only sees those the table may keep."""
    on_windows: Callable[[TaskPairs, WindowStatistics, ScoreOptions], Outcome] | None = None
    """Tests some pairs by their windows. In a huge run, only those that pass screening."""
    on_observations: Callable[[TaskPairs, ScoreOptions], Outcomes] | None = None
    """In place of that: needs no windows, and yields some of a task's pairs with their outcome.

    The others get p = 1. In a huge run it may leave out those that screening drops.
    """
    notes: Mapping[str, Any] = field(default_factory=dict)
    """The name of each of its `Outcome.notes`, and the value for a pair that it does not test."""


def candidates(log_p: Array, options: ScoreOptions) -> Array:
    """Return the positions of the p-values that could be discoveries, and so must be checked."""
    # At p = 1 there may be no window to check.
    return np.flatnonzero(log_p <= min(np.log(options.candidate_level), -1e-9))
