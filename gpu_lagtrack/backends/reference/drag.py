"""The drag on a sphere, and its thermal agitation."""

import numpy as np

from ...base.arrays import Array, dot
from ...base.constants import (
    CUNNINGHAM_A,
    CUNNINGHAM_B,
    CUNNINGHAM_C,
    DRAG_COEFFICIENT,
    DRAG_EXPONENT,
    NEWTON_DRAG,
    NEWTON_REYNOLDS,
    TERMINAL_ITERATIONS,
)
from ...base.float32 import exponential, logarithm, madd, single
from .context import Context, Swarm


def drag_factor(p: Context, reynolds: Array) -> Array:
    power = exponential(DRAG_EXPONENT * logarithm(reynolds.clip(1e-30, NEWTON_REYNOLDS)))
    factor = np.where(reynolds > NEWTON_REYNOLDS, NEWTON_DRAG / 24 * reynolds, madd(DRAG_COEFFICIENT, power, 1))
    return np.asarray(np.minimum(factor, single(p.most_drag)))


def _terminal_reynolds(p: Context, linear: Array) -> Array:
    if p.most_drag == 1:
        return linear
    newton = np.sqrt(linear * (24 / NEWTON_DRAG))
    reynolds = np.minimum(linear, newton)
    for _ in range(TERMINAL_ITERATIONS):
        factor = drag_factor(p, reynolds)
        reynolds = reynolds - (reynolds * factor - linear) / (1 + (1 + DRAG_EXPONENT) * (factor - 1))
    return np.where(newton > NEWTON_REYNOLDS, newton, reynolds)


def _cunningham(p: Context, diameter: Array) -> Array:
    if not p.mean_free_path:
        return np.ones_like(diameter)
    knudsen = 2 * p.mean_free_path / diameter
    return np.asarray(1 + knudsen * (CUNNINGHAM_A + CUNNINGHAM_B * np.exp(-CUNNINGHAM_C / knudsen)))


def brownian_diffusivity(p: Context, diameter: Array) -> Array:
    return np.asarray(p.thermal_energy * _cunningham(p, diameter) / (3 * np.pi * p.viscosity * diameter))


def prepare(p: Context, s: Swarm) -> None:
    """What follows from each particle's diameter."""
    d = s.diameter
    s.stokes = p.density * d * d * (_cunningham(p, d) if p.brownian else 1) / (18 * p.viscosity)
    s.thermal = single(p.brownian * p.thermal_energy / (p.density * (np.pi / 6) * d * d * d))
    s.reynolds_per_speed = single(p.fluid_density * d / p.viscosity)
    linear = single(s.stokes * dot(p.gravity, p.down)) * s.reynolds_per_speed
    s.settling = _terminal_reynolds(p, linear) / s.reynolds_per_speed
    s.drag, s.settled_drag = np.ones((2, len(d)), np.float32)
