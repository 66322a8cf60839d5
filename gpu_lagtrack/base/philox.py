"""Philox4x32-10 in NumPy: random numbers addressed by seed, particle id and draw."""

import numpy as np

from .arrays import Array
from .constants import BLOCK_SHIFT
from .float32 import logarithm, polynomial, single

LOW = np.uint64(0xFFFFFFFF)
HALF = np.uint64(32)

# The top byte of the last counter word tells the blocks of one draw apart. Sub-steps use 0 to 2.
WALL_BLOCK = 3


def philox(counter: tuple[Array, Array, Array, Array], key: tuple[int, int]) -> Array:
    """The four output words, shape ``(4, n)``. Words are 32-bit values held in ``uint64``."""
    c0, c1, c2, c3 = counter
    k0, k1 = key
    for _ in range(10):
        first, second = c0 * np.uint64(0xD2511F53), c2 * np.uint64(0xCD9E8D57)
        c0, c1 = (second >> HALF) ^ c1 ^ np.uint64(k0), second & LOW
        c2, c3 = (first >> HALF) ^ c3 ^ np.uint64(k1), first & LOW
        k0, k1 = (k0 + 0x9E3779B9) & 0xFFFFFFFF, (k1 + 0xBB67AE85) & 0xFFFFFFFF
    return np.stack([c0, c1, c2, c3])


def words(seed: int, ids: Array, draws: Array | int, block: int) -> Array:
    ids = ids.astype(np.uint64)
    count = np.broadcast_to(np.asarray(draws).astype(np.uint64), ids.shape)
    counter = ids & LOW, ids >> HALF, count & LOW, (count >> HALF) | np.uint64(block << BLOCK_SHIFT)
    return philox(counter, (seed & 0xFFFFFFFF, seed >> 32))


def uniforms(seed: int, ids: Array, draws: Array | int, block: int) -> Array:
    """Four numbers in the open interval (0, 1) for each id, shape ``(4, n)``."""
    return (words(seed, ids, draws, block) + 0.5) * 2.0**-32


def normals(seed: int, ids: Array, draws: Array | int, count: int) -> Array:
    """Standard normals in single precision, shape ``(n, count)``: those that the kernels draw."""
    bits = np.concatenate([words(seed, ids, draws, block) for block in range(-(-count // 4))])
    pairs = bits[: count + count % 2].astype(np.uint32)
    return np.stack(box_muller(pairs[0::2], pairs[1::2]), axis=1).reshape(len(pairs), len(ids))[:count].T


def box_muller(radial: Array, angular: Array) -> tuple[Array, Array]:
    """``r cos a`` and ``r sin a`` from two 32-bit words, by the kernels' series."""
    radius = np.sqrt(-2 * logarithm((single(radial >> 1) + 0.5) * 2.0**-31))
    quarter = (angular + np.uint32(2**29)) >> 30
    a = single((angular - (quarter << 30)).view(np.int32)) * (2 * np.pi * 2.0**-32)
    sine = a * polynomial(a * a, 1, -1 / 6, 1 / 120, -1 / 5040, 1 / 362880)
    cosine = polynomial(a * a, 1, -1 / 2, 1 / 24, -1 / 720, 1 / 40320)
    radius = np.where(quarter & 2, -radius, radius)
    return radius * np.where(quarter & 1, -sine, cosine), radius * np.where(quarter & 1, cosine, sine)
