"""Single-precision arithmetic that rounds as the kernels' does.

Crossing faces is chaotic: a difference of one rounding grows a thousandfold within some tens of
sub-steps for one particle in twenty. So the reference follows the kernels bit for bit wherever they
use single precision, and the tests compare these formulas with exact ones.
"""

import numpy as np

from .arrays import Array

LOG_2 = 0.69314718


def single(value: Array | float) -> Array:
    return np.asarray(value, np.float32)


def madd(a: Array | float, b: Array | float, c: Array | float) -> Array:
    """A fused multiply-add: the product of two singles is exact in double precision."""
    return single(single(a).astype(np.float64) * single(b) + single(c))


def polynomial(x: Array, *coefficients: float) -> Array:
    """By Horner's rule; the constant term comes first."""
    value = single(coefficients[-1])
    for coefficient in coefficients[-2::-1]:
        value = madd(x, value, coefficient)
    return value


def logarithm(x: Array) -> Array:
    """Of positive singles: x = 2^e m with m near 1, and log m = 2 atanh((m - 1) / (m + 1))."""
    exponent = (x.view(np.int32) - 0x3F3504F3) >> 23
    mantissa = np.ldexp(x, -exponent)
    s = (mantissa - 1) / (mantissa + 1)
    return madd(exponent, LOG_2, s * polynomial(s * s, 2, 2 / 3, 2 / 5, 2 / 7, 2 / 9))


def exponential(x: Array) -> Array:
    doublings = madd(x, 1 / single(LOG_2), 128.5).astype(np.int32) - 128
    series = polynomial(madd(doublings, -LOG_2, x), 1, 1, 1 / 2, 1 / 6, 1 / 24, 1 / 120, 1 / 720)
    return np.asarray(np.ldexp(series, doublings))
