"""Single-precision atanh, exp and normal tail, free of branches and library calls.

A call into the C library would keep a loop from vectorising, and these run a thousand times for
every triple. Each is good to a few parts in ten million.
"""

import math

import numpy as np

from mcax.kernels.jit import scalar_kernel

_F = np.float32
_HALF_LN2 = _F(math.log(2) / 2)
_ROOT_HALF_BITS = _F(math.sqrt(0.5)).view(np.int32)
_BELOW_ONE = np.nextafter(_F(1), _F(0))
_ATANH_SERIES = tuple(_F(1 / k) for k in (9, 7, 5, 3, 1))
_EXP_SERIES = tuple(_F(1 / math.factorial(k)) for k in range(6, -1, -1))
# A least-squares fit of exp(-z*z/2) / Phi(-z) on 0 <= z <= 20,000, highest power first.
_TAIL_ABOVE = tuple(map(_F, (0.0282294011, 0.25169817, 1.08415365, 2.62742897, 3.49042697, 2.0)))
_TAIL_BELOW = tuple(map(_F, (0.0112619019, 0.100412838, 0.421269302, 0.947324758, 1.0)))


@scalar_kernel
def _polynomial(x: np.float32, coefficients: tuple[np.float32, ...]) -> np.float32:
    total = coefficients[0]
    for index in range(1, len(coefficients)):
        total = total * x + coefficients[index]
    return total


@scalar_kernel
def atanh(r: np.float32) -> np.float32:
    """Return Fisher's transform: finite at -1 and 1, and 0 for NaN."""
    size = abs(r) if abs(r) < _BELOW_ONE else _BELOW_ONE
    above, below = _F(1) + size, _F(1) - size
    # Take whole powers of two out of the ratio; the series converges fast on what is left.
    power = np.int32((_F(above / below).view(np.int32) - _ROOT_HALF_BITS) >> 23)
    below *= np.int32((power + 127) << 23).view(np.float32)
    rest = (above - below) / (above + below) if power else size
    value = _F(power) * _HALF_LN2 + rest * _polynomial(rest * rest, _ATANH_SERIES)
    return value if r > 0 else (-value if r < 0 else _F(0))


@scalar_kernel
def decay(x: np.float32) -> np.float32:
    """Return ``exp(-x)`` for x >= 0, levelling off at 1e-26 so that nothing turns subnormal."""
    x = x if x < _F(60) else _F(60)
    power = np.rint(x * _F(1 / math.log(2)))
    scale = np.int32((127 - np.int32(power)) << 23).view(np.float32)
    return scale * _polynomial(power * _F(math.log(2)) - x, _EXP_SERIES)


@scalar_kernel
def tail_ratio(z: np.float32) -> tuple[np.float32, np.float32]:
    """Return ``exp(-z*z/2) / Phi(-z)`` for z >= 0, as a numerator and a denominator."""
    return _polynomial(z, _TAIL_ABOVE), _polynomial(z, _TAIL_BELOW)
