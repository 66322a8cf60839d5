"""The share of its hits that a wall catches."""

import numpy as np

from ...base import constants as c
from ...base.arrays import Array, dot
from ...base.float32 import single
from ...base.layout import Kind
from .context import Context, Swarm
from .drag import brownian_diffusivity
from .flow import fluid_velocity
from .stress import times_deviations


def _eddies_along(p: Context, s: Swarm, i: Array, normal: Array) -> tuple[Array, Array, Array]:
    """The variance of the fluid's velocity and of the particle's, and the time over which the particle's lasts."""
    variance, timescale = s.local.sigma[i].astype(np.float64) ** 2, 1 / s.local.rate[i].astype(np.float64)
    if p.features.anisotropic:
        deviations = times_deviations(p.stress[s.cell[i]], single(normal)).astype(np.float64)
        variance = dot(deviations, deviations)
        timescale = np.maximum(variance / p.stress["mixing"][s.cell[i]], 1 / c.LAMINAR_RATE)
    memory = timescale + (s.stokes[i] if p.features.inertial else 0)
    return variance, variance * timescale / memory, memory


def excess_of(p: Context, s: Swarm, i: Array, normal: Array, offset: Array) -> Array:
    """By how many usual deviations particles head out faster than the mean flow, and than the fluid seen."""
    variance, followed, _ = _eddies_along(p, s, i, normal)
    usual = np.sqrt(np.array([followed, (variance - followed).clip(0)]) + s.thermal[i])
    others = np.array([s.local.mean[i] + offset, fluid_velocity(p, s, i, offset)])
    return np.asarray(dot(s.velocity[i] - others, normal) / np.maximum(usual, 1e-30))


def _is_impacting(p: Context, s: Swarm, i: Array, normal: Array, offset: Array, friction: Array) -> Array:
    past_mean, past_fluid = excess_of(p, s, i, normal, offset)
    flies_through = dot(s.velocity[i], normal) * s.stokes[i] * friction * p.fluid_density > c.BUFFER_LAYER * p.viscosity
    thrown = (past_mean > c.BEYOND_EDDIES) & (past_fluid > c.MOST_DEVIATIONS)
    return np.asarray((flies_through & (past_mean > c.FAST_FOR_EDDIES)) | thrown)


def _wood_velocity(p: Context, s: Swarm, i: Array, friction: Array) -> Array:
    kinematic = p.viscosity / p.fluid_density
    diffusion = c.WOOD_DIFFUSION * (brownian_diffusivity(p, s.diameter[i]) / kinematic) ** (2 / 3)
    inertia = c.WOOD_INERTIA * (s.stokes[i] * friction**2 / kinematic) ** 2
    return np.asarray(friction * np.minimum(diffusion + inertia, c.WOOD_LIMIT))


def _share_for(p: Context, s: Swarm, i: Array, normal: Array, velocity: Array) -> Array:
    settling = s.settling[i] * dot(p.down, normal) if p.features.inertial else np.zeros(len(i))
    ratio = np.maximum(settling / np.maximum(velocity, 1e-30), -c.FULLY_RELAXED)
    level = np.abs(ratio) < c.SHORT_DECAY
    total = np.where(level, velocity, settling / -np.expm1(-np.where(level, 1, ratio)))
    _, followed, memory = _eddies_along(p, s, i, normal)
    x = (s.clock[i] - s.window_start[i]) / memory
    averaged = np.where(x < c.SHORT_DECAY, 1, 2 * (x + np.expm1(-x)) / np.maximum(x, c.SHORT_DECAY) ** 2)
    arriving = np.sqrt(2 / np.pi * followed * averaged)
    both_ways = total + np.maximum(settling + arriving, c.LEAST_ARRIVING * arriving)
    return np.asarray(np.minimum(2 * total / np.maximum(both_ways, 1e-300), 1))


def caught_share(p: Context, s: Swarm, i: Array, rule: Array, boundary: Array, normal: Array, offset: Array) -> Array:
    absorbs = rule["kind"] == Kind.ABSORB
    if not p.features.inertial:
        return np.where(absorbs, _share_for(p, s, i, normal, rule["velocity"]), 1)
    friction = p.friction[boundary].astype(np.float64)
    share = _share_for(p, s, i, normal, np.where(absorbs, rule["velocity"], _wood_velocity(p, s, i, friction)))
    return np.where((~absorbs & (friction == 0)) | _is_impacting(p, s, i, normal, offset, friction), 1, share)
