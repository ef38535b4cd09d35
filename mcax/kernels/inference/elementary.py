"""Single-precision atanh, exp and normal tail, free of branches and library calls.

A call into the C library would keep a loop from vectorising, and these run a thousand times for
every triple. Together they give p-values to about one part in 10,000, as float32 correlations do.
``python -m benchmarks.coefficients`` makes the fitted coefficients.
"""

import math

import numpy as np

from mcax.kernels.compile import scalar_kernel

_F = np.float32
_HALF_LN2 = _F(math.log(2) / 2)
_BELOW_ONE = np.nextafter(_F(1), _F(0))
_ATANH_SERIES = tuple(_F(1 / k) for k in (7, 5, 3, 1))  # Of atanh(x) / x, in powers of x^2.
# Least-squares fits, highest power first. Of 2**-x on -0.5 <= x <= 0.5:
_HALVING = tuple(map(_F, (0.0095605102, -0.055917039, 0.24024981, -0.69312197, 0.99999919)))
# Of exp(-z*z/2) / Phi(-z) on 0 <= z <= 20,000, as a ratio:
_TAIL_ABOVE = tuple(map(_F, (0.108713965, 0.690975819, 2.07794877, 3.16503772, 2.00000959)))
_TAIL_BELOW = tuple(map(_F, (0.0433705604, 0.275679343, 0.784743195, 1.0)))
# Of 1 / Phi(z) on 0 <= z <= 4.2, in powers of z / 2.1 - 1:
_BULK = tuple(map(_F, (
    0.038282301, -0.062948078, 0.016620855, -0.054436792, 0.20719459,
    -0.28731051, 0.21969711, -0.095230611, 1.0181991,
)))  # fmt: skip


@scalar_kernel
def _polynomial(x: np.float32, coefficients: tuple[np.float32, ...]) -> np.float32:
    """Return a polynomial's value at x, given its coefficients from the highest power down."""
    total = coefficients[0]
    for index in range(1, len(coefficients)):
        total = total * x + coefficients[index]
    return total


@scalar_kernel
def atanh(r: np.float32) -> np.float32:
    """Return Fisher's transform, ``log((1 + r) / (1 - r)) / 2``, but finite at -1 and 1."""
    size = _BELOW_ONE if abs(r) > _BELOW_ONE else abs(r)
    above, below = _F(1) + size, _F(1) - size
    # Take whole powers of two out of the ratio; the series converges fast on what is left.
    bits_apart = np.int32(_F(above).view(np.int32) - _F(below).view(np.int32) + 2**22)
    power = np.int32(bits_apart >> 23)
    below *= np.int32((power + 127) << 23).view(np.float32)
    # Near r = 0 the difference would cancel, and is known to be 2 |r|.
    rest = (above - below if power else size + size) / (above + below)
    return np.copysign(_F(power) * _HALF_LN2 + rest * _polynomial(rest * rest, _ATANH_SERIES), r)


@scalar_kernel
def exp_neg_half(square: np.float32) -> np.float32:
    """Return ``exp(-square / 2)``, levelling off at 1e-26 so that nothing turns subnormal."""
    x = (square if square < _F(120) else _F(120)) * _F(0.5 / math.log(2))
    # 2^-x is 2^-(x - power), from the fit, with `power` taken off its exponent's bits.
    power = np.rint(x)
    bits = _F(_polynomial(x - power, _HALVING)).view(np.int32)
    return np.int32(bits - np.int32(np.int32(power) << 23)).view(np.float32)


@scalar_kernel
def tail_ratio(z: np.float32) -> tuple[np.float32, np.float32]:
    """Return ``exp(-z*z/2) / Phi(-z)`` for z >= 0, as a numerator and a denominator."""
    return _polynomial(z, _TAIL_ABOVE), _polynomial(z, _TAIL_BELOW)


@scalar_kernel
def bulk_ratio(z: np.float32) -> np.float32:
    """Return ``1 / Phi(z)`` for z >= 0."""
    x = z * _F(1 / 2.1) - _F(1)
    return _polynomial(x if x < _F(1) else _F(1), _BULK)
