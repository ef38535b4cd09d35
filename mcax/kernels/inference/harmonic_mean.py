"""The harmonic mean p-value: one p-value for many overlapping windows or contrasts.

With weights that add up to 1::

    p = 1 / sum(weight / p_window)

In the far tail it is a p-value itself, however the windows depend on each other (Wilson 2019; see
docs/method.md). Sums are kept relative to their largest term, so that no p is too small to rank.
A *discount* is a factor of at most 1 on each z of a pair, which allows for data that is not normal.
"""

from typing import NamedTuple

import numpy as np

from mcax.kernels import Array
from mcax.kernels.compile import is_cached, kernel, scalar_kernel
from mcax.kernels.inference.contrasts import Contrasts
from mcax.kernels.inference.elementary import bulk_ratio, exp_neg_half, tail_ratio
from mcax.kernels.inference.fisher import STRIP, contrast, roots, variances, window_z

POSITIVE, NEGATIVE = range(2)
BEND = 10.0
"""Near 0.05 the harmonic mean of contrasts is a fifth too small, so p (1 + BEND p) is reported.

``python -m benchmarks calibration`` shows the effect, in its rows for normal data.
"""
_F = np.float32


class Evidence(NamedTuple):
    """Each field is (sign, pair) from `sign_evidence`, and (pair,) from `change_evidence`."""

    log_p: Array
    peak: Array
    """The window or contrast with the largest z."""
    z: Array
    """That z, before any discount; 0 where there is none."""


def sign_evidence(fisher: Array, dof: Array, share: Array, discount: Array) -> Evidence:
    """Test whether each pair is positive in some window, and whether it is negative in some.

    `fisher` is (window, pair), from `transformed`, and so is `dof` unless all pairs share its one
    column. `share` is each window's weight.
    Every z is multiplied by `discount`, which is (sign, pair).
    """
    out = _empty_evidence(discount.shape)
    z, work = np.empty((len(fisher), STRIP), _F), np.empty((4, 2, STRIP), _F)
    _test_signs(fisher, roots(dof), share, np.ascontiguousarray(discount, _F), z, work, *out)
    return out


def change_evidence(fisher: Array, dof: Array, contrasts: Contrasts, discount: Array) -> Evidence:
    """Test whether the two windows of some contrast differ, with `fisher` and `dof` as above.

    Every z is multiplied by `discount`, which is (pair,).
    """
    out = _empty_evidence(discount.shape)
    buffers = (np.empty((rows, STRIP), _F) for rows in (len(fisher), len(contrasts.lower), 2))
    _test_change(
        fisher, roots(dof), *contrasts[1:], np.ascontiguousarray(discount, _F), *buffers, *out
    )
    return out


def is_compiled() -> bool:
    """Tell whether an earlier run left machine code on disk, so that none will be waited for."""
    return is_cached(_test_signs)


def _empty_evidence(shape: tuple[int, ...]) -> Evidence:
    return Evidence(*(np.zeros(shape, kind) for kind in (np.float64, np.int32, np.float32)))


@kernel
def _peaks(z: Array, sign: float, pair_count: int, peak: Array, peak_z: Array) -> None:
    """Set `peak_z` to the largest ``sign * z``, or 0, and `peak` to its row. `z` is (row, pair)."""
    # Only maxima of integers: any other choice compiles to a masked store, which is slow. Positive
    # floats have the order of their bits.
    bits = peak_z.view(np.int32)
    for pair in range(pair_count):
        peak[pair] = bits[pair] = 0
    for k in range(len(z)):
        row = np.int32(k)
        for pair in range(pair_count):
            value, best = _F(sign * z[k, pair]).view(np.int32), bits[pair]
            peak[pair] = max(peak[pair], row if value > best else np.int32(0))
            bits[pair] = max(value, best)


@scalar_kernel
def _inverse_p(z: np.float32, largest: np.float32) -> np.float32:
    """Return ``1 / Phi(-z)``, divided by ``exp(largest**2 / 2)`` so that it cannot overflow."""
    above, below = tail_ratio(z)
    return exp_neg_half((largest - z) * (largest + z)) * above / below


@kernel
def _sign_sums(
    z: Array,
    share: Array,
    pair_count: int,
    discount: Array,
    largest: Array,
    rescale: Array,
    total: Array,
) -> None:
    """Sum ``share / p`` of every window in `total`, for the one-sided p-values of both signs.

    `z` is (window, pair), where 0 means undefined and adds nothing. The last four are (sign,
    pair), and `rescale` is scratch. Each window lies in the tail of one sign's test, and in the
    bulk of the other's.
    """
    for sign in range(2):
        for pair in range(pair_count):
            rescale[sign, pair] = exp_neg_half(largest[sign, pair] * largest[sign, pair])
            total[sign, pair] = 0
    positive, negative = total[POSITIVE], total[NEGATIVE]
    for window in range(len(share)):
        weight = share[window]
        for pair in range(pair_count):
            # Both outcomes are computed and then chosen from, since a branch would not vectorise.
            value = z[window, pair]
            up, down = value * discount[POSITIVE, pair], -value * discount[NEGATIVE, pair]
            max_up, max_down = largest[POSITIVE, pair], largest[NEGATIVE, pair]
            tail = _inverse_p(up if up > down else down, max_up if value > 0 else max_down)
            bulk = bulk_ratio(-(down if up > down else up))
            counted = weight if value != 0 else _F(0)
            bulk_up, bulk_down = bulk * rescale[POSITIVE, pair], bulk * rescale[NEGATIVE, pair]
            positive[pair] += counted * (tail if value > 0 else bulk_up)
            negative[pair] += counted * (bulk_down if value > 0 else tail)


@kernel
def _tail_sum(
    z: Array, weights: Array, pair_count: int, discount: Array, largest: Array, total: Array
) -> None:
    """Add ``weight / p`` of each row of `z` (row, pair) to `total` (pair,), for one-sided p."""
    for k in range(len(weights)):
        weight = weights[k]
        for pair in range(pair_count):
            term = _inverse_p(z[k, pair] * discount[pair], largest[pair])
            total[pair] += (weight if z[k, pair] > 0 else _F(0)) * term


@scalar_kernel
def _log_p(largest: np.float32, total: np.float32) -> float:
    """Return the log of the harmonic mean, from its largest z and the sum relative to it."""
    shift = np.float64(largest)
    return min(-0.5 * shift * shift - np.log(np.float64(total)), 0.0)


@kernel
def _test_signs(
    fisher: Array, root: Array, share: Array, discounts: Array,
    z: Array, work: Array, log_p: Array, peaks: Array, peak_zs: Array,
) -> None:  # fmt: skip
    """Fill the last three arrays, the (sign, pair) fields of `sign_evidence`, strip by strip.

    `z` (window, strip) and `work` (4, sign, strip) are scratch.
    """
    discount, largest, rescale, total = work[0], work[1], work[2], work[3]
    for low in range(0, discounts.shape[1], STRIP):
        offset, pair_count = np.uintp(low), np.uintp(min(STRIP, discounts.shape[1] - low))
        window_z(fisher, root, offset, pair_count, z)
        for sign in range(2):
            peak_z = peak_zs[sign, low:]
            _peaks(z, _F(-1 if sign == NEGATIVE else 1), pair_count, peaks[sign, low:], peak_z)
            for pair in range(pair_count):
                discount[sign, pair] = discounts[sign, offset + pair]
                largest[sign, pair] = peak_z[pair] * discount[sign, pair]
        _sign_sums(z, share, pair_count, discount, largest, rescale, total)
        for sign in range(2):
            for pair in range(pair_count):
                log_p[sign, offset + pair] = _log_p(largest[sign, pair], total[sign, pair])


@kernel
def combine_two_sided(
    z: Array, weight: Array, pair_count: int, discount: Array, bend: float, work: Array,
    log_p: Array, peak: Array, peak_z: Array,
) -> None:  # fmt: skip
    """Combine the sizes of z, (contrast, pair), into `log_p`; a z of 0 is undefined.

    The harmonic mean p is reported as ``p (1 + bend p)``. `peak` and `peak_z` get the contrast
    with the largest z, and that z. They and `discount` are (pair,). `work` is (2, pair) scratch.
    """
    _peaks(z, _F(1), pair_count, peak, peak_z)
    largest, total = work[0], work[1]
    for pair in range(pair_count):
        largest[pair], total[pair] = peak_z[pair] * discount[pair], 0
    _tail_sum(z, weight, pair_count, discount, largest, total)
    for pair in range(pair_count):
        # Two-sided, p is twice the one-sided q, and p (1 + bend p) = q (2 + 4 bend q).
        one_sided = _log_p(largest[pair], total[pair])
        log_p[pair] = min(one_sided + np.log(2 + 4 * bend * np.exp(one_sided)), 0.0)


@kernel
def _test_change(
    fisher: Array, root: Array, lower: Array, upper: Array, weight: Array, discounts: Array,
    variance: Array, differences: Array, work: Array,
    log_p: Array, peaks: Array, peak_zs: Array,
) -> None:  # fmt: skip
    """Fill the last three arrays, the (pair,) fields of `change_evidence`, strip by strip.

    `variance` (window, strip), `differences` (contrast, strip) and `work` (2, strip) are scratch.
    """
    for low in range(0, len(discounts), STRIP):
        offset, pair_count = np.uintp(low), np.uintp(min(STRIP, len(discounts) - low))
        variances(root, offset, pair_count, variance)
        contrast(fisher, variance, lower, upper, offset, pair_count, differences)
        combine_two_sided(
            differences, weight, pair_count, discounts[low:], BEND, work,
            log_p[low:], peaks[low:], peak_zs[low:],
        )  # fmt: skip
