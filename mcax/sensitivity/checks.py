"""Put findings to every rival, and measure the evidence that each leaves.

A rival changes the values or the units, and keeps the order. The search for the strongest range
starts afresh, since an artefact may have hidden a true change elsewhere.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from mcax.correlation.pairs.pieces import pieces_of
from mcax.correlation.study import Study
from mcax.kernels import Array
from mcax.kernels.estimators import METHODS
from mcax.sensitivity import detection_limit
from mcax.sensitivity.check_sample import MOST_CONTEXT, CheckSample
from mcax.sensitivity.confounders import FEW_VARIABLES, size_of, types_of
from mcax.sensitivity.dependence import blocks_of
from mcax.sensitivity.range_statistics import Contributions, Order, contributions_of

_FEW_CELLS = 3
_MOST_LABELS, _LEAST_GROUP = 5, 5


class Evidence(NamedTuple):
    """Values of z, with a row for each finding. NaN is for a rival that does not apply."""

    z: Array
    rivals: pd.DataFrame
    labels: pd.DataFrame
    """After centring in the groups of each label."""
    inside: pd.DataFrame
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

    def evidence(self) -> Evidence:
        """Try every rival."""
        sample, every = self.sample, np.arange(len(self.first))
        z, few, dependence = self._measured(
            sample.study, every, partial(_without_change, blocks_of(sample)), 3
        )
        holds_others_fixed = sample.study.method.reads_all_variables  # And so their mean too.
        rivals = {
            "floor": self._floor(np.random.default_rng(sample.seed)),
            "size": np.nan if holds_others_fixed else self._centred(size_of, is_label=False),
            "types": self._centred(partial(types_of, seed=sample.seed), is_label=True),
            "dependence": dependence,
            "few cells": few,
        }
        labels, inside = {}, {}
        for name, codes in self._labels().items():
            study = self._adjusted(codes, is_label=True)
            labels[name], inside[name] = self._measured(study, every, partial(_by_label, codes), 2)
        return Evidence(
            z, *(pd.DataFrame(own, every, dtype=float) for own in (rivals, labels, inside))
        )

    def by_order(self, findings: Array) -> Iterator[tuple[Order, Array]]:
        """Yield each order, with those of some findings that have it."""
        for place in np.unique(self.order[findings]):
            yield self.orders[place], findings[self.order[findings] == place]

    def _measured(
        self,
        study: Study,
        findings: Array,
        measure: Callable[[Contributions], tuple[Array, ...]] = lambda own: own.strongest()[:1],
        fields: int = 1,
    ) -> Array:
        """Return the (field, finding) answers of `measure`; 0 for those that are not asked for."""
        out = np.zeros((fields, len(self.first)))
        for order, at in self.by_order(findings):
            parts = contributions_of(study, order, self.first[at], self.second[at])
            if answers := [measure(part) for part in parts]:
                out[:, at] = np.hstack(answers)
        return out

    def _adjusted(self, term: Array, *, is_label: bool) -> Study:
        """Return the study with one more term. Groups that are compared each have own means."""
        if is_label and self.orders[0].is_groups:
            term = pd.factorize(
                term + (term.max() + 1) * self.orders[0].along, use_na_sentinel=False
            )[0]
        return self.sample.adjusted_for(term, is_label=is_label)

    def _centred(self, find: Callable[[Array], Array | None], *, is_label: bool) -> Array:
        """Return z after adjusting for what `find` makes of the standardised variables."""
        sample, z = self.sample, np.full(len(self.first), np.nan)
        pairs = np.column_stack([self.first, self.second])
        if len(sample.context) > FEW_VARIABLES and not self.apart:
            pairs[:] = -1
        for pair in np.unique(pairs, axis=0):
            term = find(sample.standardised[:, ~np.isin(sample.context, pair)])
            if term is not None:
                at = np.flatnonzero((pairs == pair).all(axis=1))
                z[at] = self._measured(self._adjusted(term, is_label=is_label), at)[0, at]
        return z

    def _labels(self) -> dict[str, Array]:
        """Return the label columns that explain most of the variables' variance."""
        values = self.sample.standardised

        def explained(codes: Array) -> float:
            means = pd.DataFrame(values).groupby(codes).mean().to_numpy()
            return float(np.bincount(codes) @ np.square(means).mean(axis=1) - len(means))

        own = {
            name: codes
            for name, codes in self.sample.labels.items()
            if 1 <= codes.max() < len(codes) / _LEAST_GROUP
        }
        best = sorted(own, key=lambda name: -explained(own[name]))[:_MOST_LABELS]
        return {name: own[name] for name in sorted(best, key=lambda name: own[name].max())}

    def _floor(self, random: np.random.Generator) -> Array:
        """Return z once what lies at a floor is drawn, for the findings that have one."""
        sample, z = self.sample, np.full(len(self.first), np.nan)
        sorts = np.array([order.column for order in self.orders])[self.order]
        has = np.append(detection_limit.has_floor(sample.values, sample.floor), False)
        findings = np.flatnonzero(has[self.first] | has[self.second] | has[sorts])
        if sample.study.method.from_counts or not len(findings):  # Counts model their own zeros.
            return z
        if len(sample.context) < MOST_CONTEXT or sample.study.method.reads_all_variables:
            z[findings] = self._drawn(findings, np.arange(sample.values.shape[1]), random)
            return z
        for at in pieces_of(self.first[findings], self.second[findings], MOST_CONTEXT):
            own = findings[at]
            columns = np.setdiff1d([self.first[own], self.second[own], sorts[own]], [-1])
            z[own] = self._drawn(own, columns, random)
        return z

    def _drawn(self, findings: Array, columns: Array, random: np.random.Generator) -> Array:
        """Return z from contributions that are averaged over draws of some variables."""
        study, z = self.sample.study, np.zeros(len(self.first))
        values = self.sample.values[:, columns]
        if self.sample.floor is not None:
            values = np.maximum(values, self.sample.floor)
        batches, amounts = study.adjustment.batches_and_amounts()
        others = [order.along for order, _ in self.by_order(findings) if order.column < 0]
        if self.orders[0].is_groups:  # They are among the batches.
            others = []
        draws = detection_limit.drawn(np.column_stack([values, amounts, *others]), batches, random)
        is_ranked = study.method.rank_based or study.adjustment.ranked_first
        studies = [
            replace(
                study,
                method=METHODS["pearson"] if is_ranked else study.method,
                adjustment=replace(study.adjustment, ranked_first=0),
                table=xr.Variable(study.table.dims, draw[:, : len(columns)]),
                used=np.arange(len(columns)),
            )
            for draw in draws
        ]
        for order, at in self.by_order(findings):
            pairs = columns.searchsorted(self.first[at]), columns.searchsorted(self.second[at])
            given_sort = order.column >= 0  # A tie of it hides variation that x and y share.
            moved = order._replace(column=int(columns.searchsorted(order.column)))
            each = (contributions_of(own, moved, *pairs, given_sort=given_sort) for own in studies)
            means = (
                replace(parts[0], u=sum(part.u for part in parts))
                for parts in zip(*each, strict=True)
            )
            if answers := [mean.strongest()[0] for mean in means]:
                z[at] = np.hstack(answers)
        return z[findings]


def _without_change(blocks: list[Array], own: Contributions) -> tuple[Array, ...]:
    """Return z, and what is left of it without a few cells, and with blocks as the units."""
    z, ranges = own.strongest()
    inflation = np.max([own.inflation(ranges, codes) for codes in blocks], axis=0)
    few = own.without_most_influential(ranges, _FEW_CELLS).strongest()[0]
    return z, few, z / np.sqrt(inflation)


def _by_label(codes: Array, own: Contributions) -> tuple[Array, ...]:
    z, ranges = own.strongest()
    return z, own.stratified(ranges, codes)
