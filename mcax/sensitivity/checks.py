"""Sensitivity analysis: test each finding again after adjusting for a confounder.

A check changes the values or the units, and keeps the order. It then searches for the strongest
range afresh, since an artefact may have hidden a true change elsewhere. Its outcome is that range's
z (`range_statistics`), which `verdicts` compares with the z before. The checks are mcax's own.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from mcax.correlation.study import Study
from mcax.kernels import Array
from mcax.sensitivity.check_sample import CheckSample
from mcax.sensitivity.confounders import FEW_VARIABLES, cell_size, cell_types, dependent_blocks
from mcax.sensitivity.detection_limit import ImputedSample, has_floor
from mcax.sensitivity.range_statistics import Contributions, Order, contributions_of

_FEW_CELLS = 3  # So many of a finding's most influential observations are left out.
_MOST_LABELS = 5  # Each label that is checked costs another pass over the findings.
_LEAST_GROUP = 5  # Centring in groups that are smaller on average would take any finding away.
_IMPUTED_AT_ONCE = 32  # Findings with draws of their own, which take 1.5 MB each in 10,000 rows.


class CheckResults(NamedTuple):
    """Values of z, with a row for each finding. NaN is for a check that does not apply."""

    z: Array
    """Before any check."""
    by_check: pd.DataFrame
    by_label: pd.DataFrame
    """After centring in the groups of each label."""
    within_label: pd.DataFrame
    """From the differences inside those groups alone."""


@dataclass(frozen=True, eq=False)
class SensitivityChecks:
    """Some findings: finding `k` is the pair ``first[k], second[k]`` under ``orders[order[k]]``."""

    sample: CheckSample
    orders: list[Order]
    order: Array
    first: Array
    second: Array
    apart: bool = False
    """Whether types and size are found without each finding's own pair, however many are left."""

    def run(self) -> CheckResults:
        """Run every check on every finding."""
        sample, findings = self.sample, np.arange(len(self.first))

        # 1. The finding as it is, and the two checks that change only the units.
        z, few_cells, dependence = np.zeros((3, len(findings)))
        blocks = dependent_blocks(sample)
        for chunk, contributions in self._contributions(sample.study, findings):
            z[chunk], ranges = contributions.strongest()
            few_cells[chunk] = contributions.without_influential(ranges, _FEW_CELLS).strongest()[0]
            inflations = [contributions.variance_inflation(ranges, codes) for codes in blocks]
            dependence[chunk] = z[chunk] / np.sqrt(np.max(inflations, axis=0))

        # 2. The checks that change the values. A partial correlation holds all other variables
        # fixed, and so their mean too: there is no size left to adjust for.
        is_partial = sample.study.method.reads_all_variables
        by_check = {
            "floor": self._z_imputed(),
            "size": np.nan if is_partial else self._z_given(cell_size, is_label=False),
            "types": self._z_given(partial(cell_types, seed=sample.seed), is_label=True),
            "dependence": dependence,
            "few cells": few_cells,
        }

        # 3. The label columns.
        by_label, within_label = {}, {}
        for name, codes in self._main_labels().items():
            by_label[name], within_label[name] = np.zeros((2, len(findings)))
            study = self._adjusted_for(codes, is_label=True)
            for chunk, contributions in self._contributions(study, findings):
                by_label[name][chunk], ranges = contributions.strongest()
                within_label[name][chunk] = contributions.stratified_z(ranges, codes)
        tables = (by_check, by_label, within_label)
        return CheckResults(z, *(pd.DataFrame(table, findings, dtype=float) for table in tables))

    def by_order(self, findings: Array) -> Iterator[tuple[Order, Array]]:
        """Yield each order, with those of some findings that have it."""
        for place in np.unique(self.order[findings]):
            yield self.orders[place], findings[self.order[findings] == place]

    def _contributions(
        self, study: Study, findings: Array
    ) -> Iterator[tuple[Array, Contributions]]:
        """Yield a few findings at a time, with their contributions; none that has no range."""
        for order, alike in self.by_order(findings):
            first, second = self.first[alike], self.second[alike]
            for contributions in contributions_of(study, order, first, second):
                yield alike[contributions.pairs], contributions

    def _adjusted_for(self, covariate: Array, *, is_label: bool) -> Study:
        """Return the study with one more covariate."""
        if is_label and self.orders[0].is_groups:  # Each compared group has its own label means.
            crossed = covariate + (covariate.max() + 1) * self.orders[0].along
            covariate = pd.factorize(crossed, use_na_sentinel=False)[0]
        return self.sample.adjusted_for(covariate, is_label=is_label)

    def _z_given(self, estimate: Callable[[Array], Array | None], *, is_label: bool) -> Array:
        """Return z after adjusting for a confounder, which `estimate` finds in the context."""
        sample, z = self.sample, np.full(len(self.first), np.nan)
        left_out = np.column_stack([self.first, self.second])
        if len(sample.context) > FEW_VARIABLES and not self.apart:
            left_out[:] = -1  # No variable, so that one estimate serves all findings.
        for pair in np.unique(left_out, axis=0):
            confounder = estimate(sample.standardised[:, ~np.isin(sample.context, pair)])
            if confounder is not None:
                findings = np.flatnonzero((left_out == pair).all(axis=1))
                z[findings] = 0
                study = self._adjusted_for(confounder, is_label=is_label)
                for chunk, contributions in self._contributions(study, findings):
                    z[chunk] = contributions.strongest()[0]
        return z

    def _main_labels(self) -> dict[str, Array]:
        """Return the labels that explain most of the context's variance, fewest groups first."""
        labels, context = self.sample.labels, pd.DataFrame(self.sample.standardised)

        def variance_explained(name: str) -> float:
            means = context.groupby(labels[name]).mean().to_numpy()
            # By chance alone, each group's mean adds 1 to this sum of squares.
            return float(np.bincount(labels[name]) @ np.square(means).mean(axis=1) - len(means))

        usable = [name for name in labels if 1 <= labels[name].max() < len(context) / _LEAST_GROUP]
        best = sorted(usable, key=variance_explained, reverse=True)[:_MOST_LABELS]
        return {name: labels[name] for name in sorted(best, key=lambda name: labels[name].max())}

    def _z_imputed(self) -> Array:
        """Return z once the values at a detection limit are imputed, for findings that have any."""
        sample, z = self.sample, np.full(len(self.first), np.nan)
        if sample.study.method.from_counts:  # Counts model their own zeros.
            return z
        sorts = np.array([order.column for order in self.orders])[self.order]
        variables = np.stack([self.first, self.second, np.where(sorts < 0, self.first, sorts)])
        has_limit = has_floor(sample.values, sample.floor)[variables].any(axis=0)
        imputed = ImputedSample(sample)
        in_context = np.isin(variables, imputed.context).all(axis=0)
        for order, alike in self.by_order(np.flatnonzero(has_limit & in_context)):
            z[alike] = imputed.z_in_context(order, self.first[alike], self.second[alike])
        for order, alike in self.by_order(np.flatnonzero(has_limit & ~in_context)):
            for chunk in np.split(alike, range(_IMPUTED_AT_ONCE, len(alike), _IMPUTED_AT_ONCE)):
                z[chunk] = imputed.z_one_by_one(order, self.first[chunk], self.second[chunk])
        return z
