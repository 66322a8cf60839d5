"""Work on particles outside the walk."""

import numpy as np

from ...base.arrays import Array
from ...base.constants import FIRST_DRAW, VELOCITY_GIVEN
from ...base.float32 import single
from ...base.layout import State
from ...base.philox import normals
from .context import Context, Swarm
from .flow import follows_mean, frame, has_eddies, local_flow, remap
from .paths import record_points
from .stress import times_deviations
from .variation import offset_in


def release(p: Context, block: dict[str, Array], _: object) -> None:
    """Give new particles their velocities: the user's, or a draw from the local equilibrium."""
    s = Swarm(block)
    i = np.flatnonzero(s.draws < FIRST_DRAW)
    local, given = local_flow(p, s.cell[i], s.clock[i]), s.draws[i, None] == VELOCITY_GIVEN
    offset = offset_in(p, s.cell[i], s.position[i], s.clock[i])
    mean = local.mean + offset
    spread, drawn = local.spread, normals(p.seed, s.id[i], 0, 3).astype(np.float64)
    if p.features.unsteady:
        share = single((s.clock[i] - p.frame_start) / (p.frame_end - p.frame_start))
        spread = spread + share * (p.next_flow["spread"][s.cell[i]] - spread)
    u = spread[:, None] * drawn
    if not p.features.inertial:
        u = np.where(given, s.fluctuation[i] - mean, u)
    u = p.in_plane(u) * has_eddies(local.rate)[:, None]
    s.fluctuation[i] = np.where(follows_mean(p, local.rate), u, u + offset)
    if p.features.anisotropic:
        stress = p.stress[s.cell[i]]
        s.fluctuation[i] = np.where(given & (not p.features.inertial), times_deviations(stress, u, -1), drawn)
        u = p.in_plane(times_deviations(stress, s.fluctuation[i]))
    if p.features.inertial:
        s.velocity[i] = p.in_plane(np.where(given, s.velocity[i], mean + u))
    s.draws[i] = FIRST_DRAW
    record_points(p, s, i, s.position[i])


def rebase(p: Context, block: dict[str, Array], _: object) -> None:
    """``flow`` was in force, and ``next_flow`` is from now on."""
    s = Swarm(block)
    i = np.flatnonzero(s.state == State.ACTIVE)
    s.fluctuation[i] = remap(p, s.fluctuation[i], frame(p.flow, s.cell[i]), frame(p.next_flow, s.cell[i]))
