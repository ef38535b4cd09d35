"""The variables of a task in the order of its sorting variable, in the forms that tests need."""

from dataclasses import dataclass, replace
from typing import Self

import dask
import numpy as np

from mcax.caching import cached
from mcax.correlation.pairs.positions import AllPairs
from mcax.correlation.study import Study
from mcax.kernels import Array
from mcax.kernels.counts.latent_contributions import Parts
from mcax.kernels.estimators.method_record import Correlator
from mcax.kernels.inference.contributions import Columns, centred, limits_of
from mcax.kernels.inference.local import even_spreads, local_by_group, local_residuals
from mcax.kernels.inference.prepared import SIDE, Prepared
from mcax.kernels.inference.ranges import Ranges, ranges_of
from mcax.kernels.ranks import normal_scores
from mcax.kernels.windows import Windows, members_of

_VALUES_IN_CACHE = 2**17  # A chunk of about so many is prepared at a time: 1 MB in float64.


@dataclass(frozen=True, eq=False)
class SortedVariables:
    """Each form is a copy of the values, which is made when needed and goes with this object."""

    correlator: Correlator
    windows: Windows
    along: Array
    """(observation,): the sorting variable."""
    groups: Array | None
    """(observation,): its group, if the run looks within groups."""
    chunks: Prepared | None = None
    """If it is made `in_chunks`, all variables. The other forms then have only the first."""

    @classmethod
    def of(cls, study: Study, sort: int) -> Self:
        """Return a study's variables under one sorting variable."""
        along = study.sort_values(sort)
        return cls(*study.new_correlator(along), along, study.adjustment.groups)

    @classmethod
    def in_chunks(cls, study: Study, sort: int) -> "SortedVariables":
        """Return them for the rewiring test alone. Each is only prepared when it is needed."""
        along = study.sort_values(sort)
        rows, count = study.table.shape[0], len(study.used)
        fitting = study.most_variables(count, count)
        width = min(max(_VALUES_IN_CACHE // rows // SIDE, 1) * SIDE, fitting)

        def sorted_chunk(chunk: slice) -> SortedVariables:
            variables = np.arange(count)[chunk]
            if count <= fitting:  # Their adjustment is then kept, for every sorting variable.
                return cls(*study.new_correlator(along, variables), along, study.adjustment.groups)
            part = study.only(variables, AllPairs(len(variables)))
            return cls(*part.new_correlator(along), along, study.adjustment.groups)

        folder = dask.config.get("temporary-directory", None)
        chunks = Prepared(lambda chunk: sorted_chunk(chunk).form, count, rows, width, folder)
        # The order, windows and ranges are those of any one variable.
        return replace(sorted_chunk(slice(1)), chunks=chunks)

    @property
    def form(self) -> Columns | Parts:
        """What the rewiring test works on. It needs `ranges`."""
        return self.segments if self.correlator.method.from_counts else self.local

    @cached
    def prepared(self) -> Prepared:
        """The `form` of all variables, to be read in blocks."""
        if self.chunks:
            return self.chunks
        form, count = self.form, len(self.form[0])
        return Prepared(lambda _: form, count, len(self.along), count)

    @cached
    def centred(self) -> tuple[Array, Array]:
        """The (variable, sorted row) values less their means, and their `limits_of`."""
        columns = self.correlator.contributing(centred)
        return columns, limits_of(columns)

    @cached
    def unsorted(self) -> Columns:
        """The standardised values in the table's order, which is the same for every task."""
        whole = self.correlator.over(np.sort(self.correlator.whole.order))
        return Columns.of(whole.contributing(centred))

    @cached
    def ranges(self) -> Ranges | None:
        """What the rewiring test compares; None if there are too few distinct sorting values."""
        return ranges_of(self.along[self.correlator.sample.order])

    @cached
    def segments(self) -> Parts:
        """The scores of counts, divided among the segments of `ranges`."""
        scores, ranges = self.correlator.values.scores, self.ranges
        assert scores
        assert ranges
        sizes = np.diff(ranges.cuts)
        segment = np.zeros(len(self.along), np.intp)
        segment[self.correlator.whole.order] = np.arange(len(sizes)).repeat(sizes)
        return Parts.of(scores, segment)

    @cached
    def local(self) -> Columns:
        """The standardised values, less their own means and spreads along the order."""
        correlator, ranges = self.correlator, self.ranges
        assert ranges is not None

        def standardised(values: Array) -> Array:
            if correlator.method.rank_based:  # Ranks flatten a relation where a mean is extreme.
                values = normal_scores(values)
            order = correlator.sample.order
            if self.groups is not None:
                return local_by_group(values, self.along[order], members_of(self.groups[order]))
            return even_spreads(local_residuals(values, self.along[order], ranges), ranges)

        return Columns.of(correlator.contributing(standardised))
