"""The coefficients that a particle sees, and what becomes of its velocity when they change."""

from dataclasses import fields

import numpy as np

from ...base.arrays import Array, cross
from ...base.constants import LAMINAR_RATE, MOST_DEVIATIONS, WINDOWS_PER_FRAME
from ...base.float32 import single
from .context import Context, Local, Swarm
from .stress import times_deviations


def frame(coefficients: Array, cells: Array) -> Local:
    rows = coefficients[cells]
    return Local(*(rows[field.name].copy() for field in fields(Local)))


def local_flow(p: Context, cells: Array, time: Array) -> Local:
    a = frame(p.flow, cells)
    if not p.features.unsteady:
        return a
    b, span = frame(p.next_flow, cells), p.frame_end - p.frame_start
    share = (time - p.frame_start) / span
    to = single(share).clip(0, 1)
    return Local(
        a.mean + share[:, None] * (b.mean - a.mean),
        (1 - to[:, None]) * a.drift + to[:, None] * b.drift,
        1 / ((1 - to) / a.rate + to / b.rate),
        (1 - to) * a.sigma + to * b.sigma,
        a.spread,
        np.minimum(np.minimum(a.window, b.window), np.float32(span / WINDOWS_PER_FRAME)),
        a.zone,
    )


def has_eddies(rate: Array) -> Array:
    return rate < LAMINAR_RATE / 2


def follows_mean(p: Context, rate: Array) -> Array:
    """Whether the fluid velocity seen moves with the mean, or only relaxes towards it. Shape (n, 1)."""
    return np.asarray(p.features.well_mixed | ~has_eddies(rate))[:, None]


def fluid_velocity(p: Context, s: Swarm, i: Array, offset: Array) -> Array:
    eddy = s.fluctuation[i]
    if p.features.anisotropic:
        eddy = times_deviations(p.stress[s.cell[i]], single(eddy))
    return np.asarray(s.local.mean[i] + eddy + offset * follows_mean(p, s.local.rate[i]))


def remap(p: Context, fluctuation: Array, old: Local, new: Local) -> Array:
    """The well-mixed model keeps ``u / sigma``; the Langevin model keeps the velocity itself."""
    if p.features.anisotropic:
        return fluctuation  # which is in deviations already
    if p.features.well_mixed:
        # From a cell with a tiny sigma, u must not grow past a few sigma.
        excess = np.abs(single(fluctuation)).max(axis=1) * (1 / MOST_DEVIATIONS)
        scale = np.maximum(old.sigma, np.minimum(excess, new.sigma))
        ratio = np.divide(new.sigma, scale, out=np.ones_like(new.sigma), where=old.sigma > 1e-30)
        kept = fluctuation * ratio[:, None]
    else:
        kept = fluctuation + (old.mean - new.mean)
    return np.where(has_eddies(new.rate)[:, None], kept, 0)


def zone_velocity(p: Context, zones: Array, points: Array) -> Array:
    return cross(p.zones["spin"][zones], points - p.zones["center"][zones])


def adopt(p: Context, s: Swarm, i: Array, new: Local) -> None:
    s.fluctuation[i] = remap(p, s.fluctuation[i], s.local[i], new)
    if p.features.pushed:
        change = zone_velocity(p, s.local.zone[i], s.partner[i]) - zone_velocity(p, new.zone, s.partner[i])
        s.velocity[i] += p.in_plane(change)
    s.local[i] = new


def enter(p: Context, s: Swarm, i: Array, cells: Array) -> None:
    s.cell[i] = cells
    adopt(p, s, i, local_flow(p, cells, s.clock[i]))


def freeze(p: Context, s: Swarm, i: Array, duration: Array | float, with_trend: bool = True) -> None:
    """Take an unsteady flow at the middle of a sub-step."""
    if not p.features.unsteady or p.features.degree:  # which has the change in its offset
        return
    cells = s.cell[i]
    new = local_flow(p, cells, s.clock[i] + duration / 2)
    if with_trend and not p.features.well_mixed:
        trend = (p.next_flow["mean"][cells] - p.flow["mean"][cells]) / (p.frame_end - p.frame_start)
        new.drift -= single(trend / new.rate[:, None])
    s.local.mean[i] = new.mean
    adopt(p, s, i, new)
