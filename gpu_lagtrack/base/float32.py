"""Single-precision arithmetic that rounds as the kernels' does.

Crossing faces is chaotic: a difference of one rounding grows a thousandfold within some tens of
sub-steps for one particle in twenty. So the reference follows the kernels bit for bit wherever they
use single precision, and the tests compare these formulas with exact ones.
"""

import numpy as np

from .arrays import Array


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
