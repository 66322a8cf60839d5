"""Exact sums, which do not depend on the order of their terms.

A tally is a 128-bit two's-complement integer, kept as ``low`` and ``high`` words of ``uint64``.
"""

import numpy as np

from .arrays import Array
from .constants import LIMB_BITS, LIMBS

LIMB = 2**32
FRACTION_BITS = LIMB_BITS * (LIMBS - 1)


def to_limbs(low: Array, high: Array) -> Array:
    """Four 32-bit digits held in ``int64``, which can be added many times without overflow."""
    mask, shift = np.uint64(LIMB - 1), np.uint64(32)
    return np.stack([low & mask, low >> shift, high & mask, high >> shift]).astype(np.int64)


def from_limbs(limbs: Array) -> tuple[Array, Array]:
    digits, carry = [], np.zeros_like(limbs[0])
    for limb in limbs:
        carry, digit = np.divmod(limb + carry, LIMB)
        digits.append(digit.astype(np.uint64))
    return digits[0] | digits[1] << np.uint64(32), digits[2] | digits[3] << np.uint64(32)


def add_at(low: Array, high: Array, places: Array, values: Array) -> None:
    """Round the values to integers and add them in place."""
    unique, slot = np.unique(places, return_inverse=True)
    limbs, rest = to_limbs(low[unique], high[unique]), np.rint(values)
    for limb in limbs:
        above = np.trunc(rest / LIMB)
        np.add.at(limb, slot, (rest - above * LIMB).astype(np.int64))
        rest = above
    low[unique], high[unique] = from_limbs(limbs)


def to_float(low: Array, high: Array) -> Array:
    signed_low = low.view(np.int64)
    value: Array = (high.view(np.int64) + (signed_low < 0)) * 2.0**64 + signed_low
    return value


def to_integers(low: Array, high: Array) -> Array:
    """As Python integers, for a few tallies."""
    value: Array = high.view(np.int64).astype(object) * 2**64 + low.astype(object)
    return value


def add_exactly(limbs: Array, values: Array) -> None:
    """Add to one sum's ``LIMBS`` integers, which have room for 2^21 values below 2^41. As ``Sums`` in the kernels."""
    for limb in range(LIMBS):
        whole = np.rint(values)
        limbs[limb] += whole.astype(np.int64).sum()
        values = (values - whole) * 2.0**LIMB_BITS


def exact_totals(limbs: Array) -> Array:
    """Such sums, times ``2**FRACTION_BITS``, as Python integers. The limbs are along the last axis."""
    weights = np.array([2 ** (LIMB_BITS * power) for power in reversed(range(LIMBS))], object)
    return np.asarray((limbs.astype(object) * weights).sum(axis=-1), object)
