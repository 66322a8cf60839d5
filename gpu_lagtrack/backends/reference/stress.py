"""Anisotropic turbulence: three scalar schemes along the principal axes. Fluctuations are then in deviations."""

from collections.abc import Iterator

import numpy as np

from ...base.arrays import Array, dot
from ...base.constants import LAMINAR_RATE
from ...base.float32 import single
from .propagator import kick, relaxation


def principal(stress: Array) -> Iterator[tuple[Array, Array, Array, Array]]:
    """Each axis, with its deviation, drift and 1 / T."""
    for k in range(3):
        sigma = stress["deviations"][:, k]
        with np.errstate(over="ignore"):
            rate = np.minimum(stress["mixing"] / np.maximum(sigma * sigma, 1e-30), LAMINAR_RATE)
        yield stress["axes"][:, 3 * k : 3 * k + 3], sigma, stress["drift"][:, k], rate


def times_deviations(stress: Array, vectors: Array, power: int = 1) -> Array:
    """Times the square root of the stress, or (-1) over it, in the vectors' precision."""
    product = np.zeros_like(vectors)
    for axis, sigma, _, _ in principal(stress):
        factor = sigma if power > 0 else (sigma > 0) / np.where(sigma > 0, sigma, 1).astype(vectors.dtype)
        product += (factor * dot(axis, vectors))[:, None] * axis
    return product


def anisotropic_step(stress: Array, w: Array, h: Array, noise: Array | None) -> tuple[Array, Array]:
    """The mean of the velocity's fluctuation over ``h``, and the new ``w``."""
    change, mean = np.zeros((2, len(w), 3), np.float32)
    for k, (axis, sigma, drift, rate) in enumerate(principal(stress)):
        x, lost, kept, lag = relaxation(h, rate)
        own = dot(axis, single(w))
        added, mean_added = (0, 0) if noise is None else kick(x, lost, kept, single(1), noise[:, 0, k], noise[:, 1, k])
        change += (lost * (drift - own) + added)[:, None] * axis
        mean += (sigma * (kept * own + lag * drift + mean_added))[:, None] * axis
    return mean.astype(np.float64), w + change
