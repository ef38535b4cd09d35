"""A test that a pair's correlation is the same in all groups, with the replicates as units.

Each replicate's atanh(r) in a group is one value of an analysis of variance::

    F = (squares that the groups explain / their dof) / (squares that are left / their dof)

In a *paired* design, where replicates recur in several groups, each replicate is a block whose own
level is taken out first. With two groups these are Student's t-test and the paired t-test.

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
"""In a group. Two would leave a single degree of freedom for the variance."""
_VALUES_AT_ONCE = 2**21  # Bounds the memory of the normal equations.
_ROUNDING = 1e-12  # A smaller sum of squares is 0.
_SINGULAR = 1e-8  # So is a smaller eigenvalue of the normal equations.


class Design(NamedTuple):
    """Which units belong together. Both fields are 0 or 1."""

    groups: Array
    """(group, unit)."""
    blocks: Array
    """(block, unit): a block for each replicate if they are paired, and else a single one."""


def p_equal(moments: Moments, design: Design) -> tuple[Array, Array]:
    """Return each pair's p-value and F. A group counts if enough of its replicates have an r."""
    has_r = _in_full_groups(moments.dof > 0, design)
    p, f = analysis_of_variance(observation_test.fisher_z(moments.r, moments.dof), has_r, design)

    # The same means with the observations as units: that of k has the variance sum(1 / w) / k^2.
    estimate, weight = observation_test.estimates(moments)
    count = design.groups @ has_r
    with np.errstate(divide="ignore", invalid="ignore"):
        weights = np.nan_to_num(count**2 / (design.groups @ np.where(has_r, 1 / weight, 0)))
    means = design.groups @ (estimate * has_r) / np.maximum(count, 1)
    return np.maximum(p, observation_test.p_equal(means, weights)[0]), f


def _in_full_groups(has_r: Array, design: Design) -> Array:
    """Return a (unit, pair) mask without the groups in which it marks too few replicates."""
    return has_r & (design.groups.T @ (design.groups @ has_r >= LEAST_REPLICATES) > 0)


def analysis_of_variance(z: Array, has_r: Array, design: Design) -> tuple[Array, Array]:
    """Return p and F of the groups' effect on (unit, pair) values, given the blocks' effect."""
    # 1. Take out each block's mean.
    has_r = _in_full_groups(has_r, design)
    z = np.where(has_r, z, 0)
    block_sizes = design.blocks @ has_r
    centred = (z - design.blocks.T @ (design.blocks @ z / np.maximum(block_sizes, 1))) * has_r
    totals, squares = (design.groups @ centred).T, (centred**2).sum(axis=0)

    # 2. Fit the groups' effects by least squares, since missing units unbalance the design.
    explained, dof_between = np.empty((2, len(squares)))
    n_groups = len(design.groups)
    step = max(1, _VALUES_AT_ONCE // (n_groups * max(n_groups, len(design.blocks))))
    for start in range(0, len(squares), step):
        pairs = slice(start, start + step)
        # Pairs that have an r in the same units share their normal equations.
        packed = np.ascontiguousarray(np.packbits(has_r[:, pairs], axis=0).T)
        keys = packed.view(f"V{packed.shape[1]}").ravel()
        _, examples, pattern = np.unique(keys, return_index=True, return_inverse=True)
        inverse, rank = _inverse_information(has_r[:, pairs][:, examples].T, design)
        explained[pairs] = np.einsum("pg,pgh,ph->p", totals[pairs], inverse[pattern], totals[pairs])
        dof_between[pairs] = rank[pattern]

    # 3. Set what they explain against what is left.
    dof_left = has_r.sum(axis=0) - np.count_nonzero(block_sizes, axis=0) - dof_between
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = np.where(explained > _ROUNDING, explained / np.maximum(squares - explained, 0), 0)
        f = ratio * dof_left / dof_between
    testable = (dof_between > 0) & (dof_left >= LEAST_REPLICATES - 1)
    return np.where(testable, fdtrc(dof_between, dof_left, f), np.nan), np.where(testable, f, 0)


def _inverse_information(has_r: Array, design: Design) -> tuple[Array, Array]:
    """Return the normal equations' pseudo-inverse and its rank, for (pattern, unit) masks.

    With N the (group, block) counts, they are ``diag(group sizes) - N diag(1 / block sizes) N'``.
    """
    counts = (design.groups * has_r[:, None, :]) @ design.blocks.T  # (pattern, group, block)
    information = -(counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)) @ counts.mT
    diagonal = np.arange(len(design.groups))
    information[:, diagonal, diagonal] += counts.sum(axis=2)
    spectrum, vectors = np.linalg.eigh(information)
    kept = spectrum > _SINGULAR
    return (vectors * (kept / np.where(kept, spectrum, 1))[:, None]) @ vectors.mT, kept.sum(axis=1)
