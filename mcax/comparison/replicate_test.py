"""Is a pair's correlation the same in all groups, if the replicate is the unit?

Each replicate's atanh(r) in a group is one value of an analysis of variance. In a *paired* design,
where replicates recur in several groups, each replicate's own level is taken out first. With two
groups these are Student's t-test and the paired t-test.

Replicates can agree by accident, as when two rare genes never meet in any. So the p-value is never
less than that of the same difference with the observations as units.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import fdtrc

from mcax.comparison import observation_test
from mcax.comparison.product_moments import Moments
from mcax.kernels import Array

LEAST_REPLICATES = 3
_VALUES_AT_ONCE = 2**21


class Design(NamedTuple):
    """Which units belong together. Both fields are 0 or 1."""

    groups: Array
    """(group, unit)."""
    blocks: Array
    """(block, unit): a block for each replicate if they are paired, and else a single one."""


def group_means(values: Array, design: Design) -> Array:
    """Return each group's mean of the (unit, pair) values that are not NaN."""
    with np.errstate(invalid="ignore"):
        return design.groups @ np.nan_to_num(values) / (design.groups @ ~np.isnan(values))


def p_equal(moments: Moments, design: Design) -> tuple[Array, Array]:
    """Return each pair's p-value and F. A group counts if enough of its replicates have an r."""
    has = _in_full_groups(moments.dof > 0, design)
    p, f = analysis_of_variance(observation_test.fisher_z(moments), has, design)

    estimate, weight = observation_test.estimates(moments)
    with np.errstate(divide="ignore", invalid="ignore"):
        count = design.groups @ has
        weights = np.nan_to_num(count**2 / (design.groups @ np.where(has, 1 / weight, 0)))
    means = design.groups @ (estimate * has) / np.maximum(count, 1)
    return np.maximum(p, observation_test.p_equal(means, weights)[0]), f


def _in_full_groups(has: Array, design: Design) -> Array:
    """Return a (unit, pair) mask without the groups in which it marks too few replicates."""
    return has & (design.groups.T @ (design.groups @ has >= LEAST_REPLICATES) > 0)


def analysis_of_variance(z: Array, has: Array, design: Design) -> tuple[Array, Array]:
    """Return p and F of the groups' effect on (unit, pair) values, given the blocks' effect."""
    z = np.where(has := _in_full_groups(has, design), z, 0)
    in_block = design.blocks @ has
    centred = (z - design.blocks.T @ (design.blocks @ z / np.maximum(in_block, 1))) * has
    totals, squares = (design.groups @ centred).T, (centred**2).sum(axis=0)
    explained, between = np.empty(len(squares)), np.empty(len(squares))
    step = max(1, _VALUES_AT_ONCE // (len(design.groups) * max(len(design.groups), len(in_block))))
    for low in range(0, len(squares), step):
        some = slice(low, low + step)
        # Pairs that have an r in the same units share their normal equations.
        packed = np.ascontiguousarray(np.packbits(has[:, some], axis=0).T)
        keys = packed.view(f"V{packed.shape[1]}").ravel()
        _, first, kind = np.unique(keys, return_index=True, return_inverse=True)
        inverse, rank = _inverse_information(has[:, some][:, first].T, design)
        explained[some] = np.einsum("pg,pgh,ph->p", totals[some], inverse[kind], totals[some])
        between[some] = rank[kind]
    within = has.sum(axis=0) - np.count_nonzero(in_block, axis=0) - between
    with np.errstate(divide="ignore", invalid="ignore"):
        f = np.where(explained > 1e-12, explained / np.maximum(squares - explained, 0), 0)
        f = f * within / between
    testable = (between > 0) & (within >= LEAST_REPLICATES - 1)
    return np.where(testable, fdtrc(between, within, f), np.nan), np.where(testable, f, 0)


def _inverse_information(has: Array, design: Design) -> tuple[Array, Array]:
    """Return the inverse of the normal equations and its rank, for (pattern, unit) masks."""
    counts = (design.groups * has[:, None, :]) @ design.blocks.T  # (pattern, group, block)
    information = -(counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)) @ counts.mT
    diagonal = np.arange(len(design.groups))
    information[:, diagonal, diagonal] += counts.sum(axis=2)
    spectrum, vectors = np.linalg.eigh(information)
    kept = spectrum > 1e-8
    return (vectors * (kept / np.where(kept, spectrum, 1))[:, None]) @ vectors.mT, kept.sum(axis=1)
