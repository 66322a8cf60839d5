"""The paper's exponential scheme for a tracer, as functions of ``x = h / T_L`` that do not cancel."""

import numpy as np

from ...base.arrays import Array
from ...base.constants import FULLY_RELAXED
from ...base.float32 import madd, polynomial, single
from .context import Local


def relax(x: Array) -> tuple[Array, Array, Array]:
    """``lost = 1 - exp(-x)``, ``kept = lost / x`` and ``lag = 1 - kept``."""
    capped = np.minimum(x, FULLY_RELAXED)
    halvings = madd(capped, 1.44269504, 0.5).astype(np.int32)
    r = madd(halvings, -0.69314718, capped)
    lag = r * polynomial(r, 1 / 2, -1 / 6, 1 / 24, -1 / 120, 1 / 720, -1 / 5040, 1 / 40320)
    lost = madd(r, -lag, r)
    far_lost = madd(lost - 1, np.ldexp(1.0, -halvings), 1)
    far_kept, near = far_lost / np.maximum(x, 0.1), halvings == 0
    return (
        np.where(near, lost, far_lost),
        np.where(near, 1 - lag, far_kept),
        np.where(near, lag, 1 - far_kept),
    )


def unexplained(x: Array, half_tanh: Array) -> Array:
    """``(x - 2 tanh(x/2)) / x^2``: the variance of the position that the velocity's noise leaves."""
    near, per_far = np.minimum(x, 1), 1 / np.maximum(x, 1)
    terms = 1 / 12, -1 / 120, 17 / 20160, -31 / 362880, 691 / 79833600, -5461 / 6227020800
    return np.where(x < 1, near * polynomial(near * near, *terms), madd(-2 * half_tanh, per_far, 1) * per_far)


def relaxation(h: Array, rate: Array) -> tuple[Array, Array, Array, Array]:
    """``x``, and ``relax(x)``."""
    with np.errstate(over="ignore"):
        x = np.minimum(single(h) * rate, 1e30)
    return x, *relax(x)


def kick(x: Array, lost: Array, kept: Array, sigma: Array, first: Array, second: Array) -> tuple[Array, Array]:
    """What two normals add to the fluctuation, and to its mean over the step."""
    half_tanh = lost / (2 - lost)
    shared, own = sigma * np.sqrt(half_tanh), sigma * np.sqrt(2 * unexplained(x, half_tanh))
    return shared * (2 - lost) * first, shared * kept * first + own * second


def tracer_step(
    local: Local, u: Array, h: Array, noise: Array | None, ramp: Array | None
) -> tuple[Array, Array, Array]:
    """The mean of the fluctuation over ``h``, its new value, and the lag.

    ``noise`` is ``(n, 2, 3)``. ``ramp`` is the rise, over the step, of a mean that the velocity only relaxes to.
    """
    x, lost, kept, lag = relaxation(h[:, None], local.rate[:, None])
    average = kept * u + lag * local.drift
    u = u + lost * (local.drift - u)
    if noise is None:
        return average, u, lag
    added, mean_added = kick(x, lost, kept, local.sigma[:, None], noise[:, 0], noise[:, 1])
    if ramp is not None:
        lag_per_x = np.where(x > 1e-30, lag / np.maximum(x, 1e-30), 0.5)
        added, mean_added = added + (lag - lost / 2) * single(ramp), mean_added + (kept / 2 - lag_per_x) * single(ramp)
    return average + mean_added, u + added, lag
