"""The exact step of an inertial particle along one direction. ``kernels/inertia.h`` derives it."""

import math
from typing import NamedTuple

import numpy as np

from ...base.arrays import Array
from ...base.constants import FULLY_RELAXED, LEAST_PIVOT, NARROW_GAP, SHORT_DECAY, SHORT_STEP
from ...base.float32 import single


class Decay(NamedTuple):
    """Of exp(-x t) over the step: what is left and lost at its end, the mean, and 1 less that."""

    x: Array
    per_x: Array
    left: Array
    lost: Array
    kept: Array
    lag: Array

    @property
    def kept_twice(self) -> Array:
        return np.asarray(self.kept * (1 - 0.5 * self.lost))

    @property
    def coast_squared(self) -> Array:
        closed = (self.lag - 0.5 * self.kept * self.lost) * self.per_x * self.per_x
        return np.where(self.x < SHORT_DECAY, 1 / 3 - 0.25 * self.x, closed)


def _series(x: Array, first: int, terms: int) -> Array:
    """The sum of (-x)^k / (first + k)!."""
    return np.asarray(np.polyval([1 / math.factorial(first + k) for k in reversed(range(terms))], -x))


def decay_of(x: Array) -> Decay:
    near, per_x = x < math.log(2) / 2, 1 / np.maximum(x, 1e-30)
    small = np.where(near, x, 0)
    left, near_lag = np.exp(-np.minimum(x, FULLY_RELAXED)), small * _series(small, 2, 12)
    lost = np.where(near, small - small * near_lag, 1 - left)
    return Decay(
        x, per_x, left, lost, np.where(near, 1 - near_lag, lost * per_x), np.where(near, near_lag, 1 - lost * per_x)
    )


class Coupling(NamedTuple):
    slow: Decay
    fast: Decay
    g: Array
    integral: Array


def couple(a: Decay, b: Decay) -> Coupling:
    slow, fast = Decay(*np.where(a.x < b.x, a, b)), Decay(*np.where(a.x < b.x, b, a))
    gap = fast.x - slow.x
    series = slow.left * _series(np.minimum(gap, NARROW_GAP), 1, 7)
    g = np.where(gap < NARROW_GAP, series, (slow.left - fast.left) / np.maximum(gap, NARROW_GAP))
    return Coupling(slow, fast, g, np.where(fast.x < SHORT_DECAY, 0.5 - (a.x + b.x) / 6, (slow.kept - g) * fast.per_x))


def _products(a: Decay, b: Decay, c: Coupling) -> Array:
    """The means of exp(-b t) g, g^2, exp(-b t) G and G^2."""
    total, slow, per_fast = a.x + b.x, c.slow, c.fast.per_x
    per_sum = 1 / np.maximum(total, SHORT_STEP)
    eg = (b.kept_twice - b.left * c.g) * per_sum
    slow_g = (slow.kept_twice - slow.left * c.g) * per_sum
    slow_coast = 0.5 * slow.kept * slow.kept
    coast_g = (slow_g + slow_coast - slow.kept * c.g) * per_fast
    closed = (
        eg,
        (slow_g - 0.5 * c.g * c.g) * per_fast,
        np.where(a.x < b.x, eg - b.left * c.integral, slow_coast - eg) * per_fast,
        ((slow.coast_squared - coast_g) * per_fast - 0.5 * c.integral * c.integral) * per_fast,
    )
    q = total * total - a.x * b.x
    series = (
        1 / 2 - total / 6 - b.x / 3 + q / 24 + b.x * (total + b.x) / 8,
        1 / 3 - total / 4 + total * total / 20 + q / 15,
        1 / 6 - total / 24 - b.x / 8 + q / 120 + b.x * (total / 30 + b.x / 20),
        1 / 20 - total / 36 + total * total / 252 + q / 168,
    )
    return np.where(c.fast.x < SHORT_STEP, series, closed)


def agitate(a: Decay, b: Decay, c: Coupling, turbulent: Array, thermal: Array, normals: Array) -> Array:
    """The noise in the fluid seen, the velocity and the mean velocity, from three normals each."""
    eg, gg, e_integral, integral_squared = _products(a, b, c)
    eddies, molecules = 2 * b.x * turbulent, 2 * a.x * thermal
    once = eddies * a.x
    twice = once * a.x
    velocity = single(twice * gg + molecules * a.kept_twice)
    both = single(0.5 * (twice * c.integral * c.integral + molecules * a.kept * a.kept))
    position = single(twice * integral_squared + molecules * a.coast_squared)
    ss = np.sqrt(single(eddies * b.kept_twice))
    ps, xs = (single(once * mean) * (1 / np.maximum(ss, 1e-30)) for mean in (eg, e_integral))
    pp = np.sqrt(np.maximum(velocity - ps * ps, LEAST_PIVOT * velocity))
    xp = (both - ps * xs) / np.maximum(pp, 1e-30)
    xx = np.sqrt(np.maximum(position - xs * xs - xp * xp, 0))
    first, second, third = normals
    return np.array([ss * first, ps * first + pp * second, xs * first + xp * second + xx * third])
