"""What pushes a particle beside drag and gravity: the mean flow's pressure, and the turning of its zone."""

import numpy as np

from ...base.arrays import Array, cross, norm
from ...base.constants import LONGEST_DIFFERENCE, TURN_PER_SUBSTEP
from .context import Context, Swarm
from .flow import zone_velocity
from .variation import arm_to, offset_at


def _flow_acceleration(p: Context, cells: Array, arm: Array, mean: Array, clock: Array, delay: Array) -> Array:
    size = p.cells["size"][cells].astype(np.float64)
    longest = p.frame_end - p.frame_start if p.features.unsteady else LONGEST_DIFFERENCE
    span = (size / (norm(mean) + size / longest)).astype(p.real)
    step = span[:, None] * mean.astype(p.real)
    change = offset_at(p, cells, arm + step, clock, delay + span) - offset_at(p, cells, arm - step, clock, delay - span)
    return np.asarray((0.5 / span.astype(np.float64))[:, None] * change)


def set_push(p: Context, s: Swarm, i: Array, points: Array, delay: Array, velocity: Array) -> None:
    cells, zones, delay = s.cell[i], s.local.zone[i], delay.astype(p.real)
    mean, acceleration = s.local.mean[i], np.zeros((len(i), 3))
    if p.features.degree:
        arm = arm_to(p, cells, points)
        mean = mean + offset_at(p, cells, arm, s.clock[i], delay)
        acceleration = _flow_acceleration(p, cells, arm, mean, s.clock[i], delay)
    spin = p.zones["spin"][zones]
    inward = cross(spin, zone_velocity(p, zones, points))
    push = p.beta * acceleration + 2 * cross(spin, p.beta * mean - velocity) - (1 - p.beta) * inward
    s.push[i], s.slip_acceleration[i] = p.in_plane(push), norm(p.gravity + p.in_plane(push - acceleration))


def longest_in_zone(p: Context, s: Swarm, i: Array) -> Array:
    turn_time = TURN_PER_SUBSTEP / np.maximum(norm(p.zones["spin"][s.local.zone[i]]), 1e-30)
    return np.asarray(np.minimum(turn_time * np.maximum(turn_time * (1 / s.stokes[i]), 1), 1e30), np.float32)
