"""Adjust variables before they are correlated: remove batches, covariates and group means.

1. **Rank**, for Spearman's correlation with anything to take out. Each variable is ranked in each
   group, and what follows is Pearson's. Ranking residuals would order tied values by their batch.
2. **Scale** each variable by a power of two, so that no sum of squares overflows.
3. **Regress** batches, covariates and any trend out of each variable, in each group. This is
   ordinary least squares: with design matrix Z, variable x becomes ``x - Z (Z'Z)^-1 Z'x``.

Counts become scores instead (`mcax.kernels.counts.scores`), with the same groups and batches.

Each variable is treated alone, so a pair's r does not depend on the others that are in the table.
"""

from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from mcax.caching import cached
from mcax.correlation.methods import ON_CURVES
from mcax.data.count_table import TOTAL
from mcax.kernels import Array
from mcax.kernels.counts.scores import Layout, Scores, layout_of, scores_of
from mcax.kernels.estimators.method_record import Method, Values
from mcax.kernels.moments import headroom
from mcax.kernels.ranks import ranks_by_group
from mcax.kernels.windows import members_of


@dataclass(frozen=True, eq=False)
class Adjustment:
    """What `adjust` and `within` take out of the variables. It is false if that is nothing."""

    covariates: Array
    """(observation, covariate). Labels are numbered."""
    is_label: Array
    """(covariate,)."""
    groups: Array | None
    """(observation,): its group of `within`, or -1."""
    ranked_first: int
    """0 if the variables are not ranked, and else `methods.ON_LINES` or `ON_CURVES`."""
    depth: Array | None = None
    """(observation,), for counts. The values are then ``log1p(count / depth * TOTAL)``."""

    @classmethod
    def of(cls, result: xr.Dataset) -> Self:
        """Return the adjustment of a result."""
        stored = ("covariates", "is_label", "group", "depth")
        arrays = {name: result.variables[name].values for name in stored if name in result}
        return cls(
            covariates=arrays.get("covariates", np.empty((result.sizes["obs"], 0))),
            is_label=arrays.get("is_label", np.empty(0, bool)),
            groups=arrays.get("group"),
            ranked_first=result.attrs.get("ranked_first", 0),
            depth=arrays.get("depth"),
        )

    def __bool__(self) -> bool:
        return bool(len(self.is_label)) or self.groups is not None

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}  # No caches.

    @property
    def lacking(self) -> Array:
        """A mask of the observations that lack a covariate or a depth."""
        lacking = np.isnan(self.covariates).any(axis=1)
        return lacking if self.depth is None else lacking | np.isnan(self.depth)

    @cached
    def usable(self) -> Array:
        """The rows that are not `lacking`, and have a group if there are any."""
        return np.flatnonzero(~self.lacking & (True if self.groups is None else self.groups >= 0))

    def of_rows(self, rows: Array) -> Self:
        """Return the adjustment of a table that has only some of the rows."""
        groups = None if self.groups is None else self.groups[rows]
        depth = None if self.depth is None else self.depth[rows]
        return replace(self, covariates=self.covariates[rows], groups=groups, depth=depth)

    def scaled(self, raw: Array, method: Method, empty: Array | None = None) -> Values:
        """Do steps 1 and 2 on (observation, variable) values.

        `empty` marks the variables that have no value at all, if `raw` is only a part of the rows.
        """
        if self.depth is not None:  # `counts` must be able to undo the normalisation.
            return Values(raw, np.ones(raw.shape[1]), gaps=False)
        if self.ranked_first:
            raw = ranks_by_group(raw, self._rows_by_group(self.usable))
        scale = headroom(raw)
        values = np.multiply(raw, scale, order="C")
        gaps = np.isnan(values)
        if method.complete_rows:
            # An empty column would leave no complete row; as a constant it is merely left out.
            empty = gaps.all(axis=0) if empty is None else empty
            values[:, empty], gaps[:, empty] = 0.0, False
        return Values(values, scale, bool(gaps.any()))

    def residuals(
        self, scaled: Values, rows: Array | None = None, trend: Array | None = None
    ) -> Values:
        """Do step 3 on some `usable` rows that ascend, by default all. Other rows get zeros.

        A spline in `trend`, which is (observation,), is taken out too.
        """
        n_rows = len(self.usable if rows is None else rows)
        if not n_rows or (trend is None and not self):
            return scaled
        from mcax.kernels.residuals import residuals

        fits = self._usual_fits if rows is None and trend is None else self._fits(rows, trend)
        members, design = fits[0]
        if len(members) == len(scaled.values):  # One fit to all rows needs no copy of them.
            adjusted, terms = residuals(scaled.values, design)
        else:
            # Each further group's mean costs a degree of freedom, as each fitted term does.
            adjusted, terms = np.zeros_like(scaled.values), len(fits) - 1
            for members, design in fits:
                adjusted[members], group_terms = residuals(scaled.values[members], design)
                terms += group_terms
        return Values(adjusted, scaled.scale, scaled.gaps, scaled.values, terms / n_rows)

    def counts(self, values: Array) -> Array:
        """Return the float32 (gene, observation) counts behind (observation, gene) values."""
        assert self.depth is not None
        counts = np.zeros(values.shape[::-1], np.float32)
        rows, genes = np.nonzero(values)
        counts[genes, rows] = np.rint(np.expm1(values[rows, genes]) * self.depth[rows] / TOTAL)
        return counts

    def layout(self, rows: Array, along: Array | None) -> Layout:
        """Arrange some usable rows for `scores`, with the groups as its classes."""
        classes = np.zeros(len(self.covariates), np.intp) if self.groups is None else self.groups
        return layout_of(rows, classes, self.batches_and_amounts()[0], along)

    def scores(self, counts: Array, layout: Layout) -> Scores:
        """Return the scores of some `counts`, in the rows of a layout."""
        assert self.depth is not None
        rows = layout.rows
        _, amounts = self.batches_and_amounts()
        return scores_of(counts.take(rows, axis=1), self.depth[rows], amounts[rows].T, layout)

    def batches_and_amounts(self) -> tuple[Array, Array]:
        """Return each observation's group and batch as one code, or -1; and the other covariates.

        That suits a search in which every combination of labels has its own normal scores.
        """
        return self._batches_and_amounts

    @cached
    def _batches_and_amounts(self) -> tuple[Array, Array]:
        n_rows = len(self.covariates)
        codes = np.zeros(n_rows, np.intp) if self.groups is None else self.groups.astype(np.intp)
        # Two values are two batches, though `residuals` may as well draw a line through them.
        is_label = self.is_label | (pd.DataFrame(self.covariates).nunique() <= 2).to_numpy(bool)
        for column in self.covariates.T[is_label]:
            levels = pd.factorize(column, sort=True)[0]
            # Number the combinations afresh after each column, so that the codes stay small.
            combined = np.where(
                (codes < 0) | (levels < 0), np.nan, codes * (levels.max() + 1) + levels
            )
            codes = pd.factorize(combined, sort=True)[0]
        return codes, self.covariates[:, ~is_label]

    @cached
    def _usual_fits(self) -> list[tuple[Array, Any]]:
        return self._fits(None, None)

    def _fits(self, rows: Array | None, trend: Array | None) -> list[tuple[Array, Any]]:
        """Return the rows of each group, with the design matrix that is fitted to them."""
        from mcax.kernels.residuals import design_of

        curved = self.ranked_first == ON_CURVES
        fits = []
        for members in self._rows_by_group(self.usable if rows is None else rows):
            along = None if trend is None else trend[members]
            design = design_of(self.covariates[members], self.is_label, along, curved=curved)
            fits.append((members, design))
        return fits

    def _rows_by_group(self, rows: Array) -> list[Array]:
        """Divide rows among the groups that have any."""
        if self.groups is None:
            return [rows]
        return [rows[members] for members in members_of(self.groups[rows]) if len(members)]
