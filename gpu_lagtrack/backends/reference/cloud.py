"""What is read of the particles between launches: their velocities, and the sums of a sample."""

from types import SimpleNamespace

import numpy as np

from ...base.arrays import Array
from ...base.cloud_sums import PRODUCTS
from ...base.exact_sums import add_exactly
from ...base.layout import State
from ...mesh.jumps import unwrap
from .context import Context
from .flow import follows_mean, local_flow
from .stress import times_deviations
from .variation import offset_in


def _active(block: dict[str, Array]) -> tuple[Array, SimpleNamespace]:
    rows = np.flatnonzero(block["state"] == State.ACTIVE)
    return rows, SimpleNamespace(**{name: array.T[rows] for name, array in block.items()})


def _fluid_seen(p: Context, s: SimpleNamespace) -> Array:
    local = local_flow(p, s.cell, s.clock)
    mean = local.mean + offset_in(p, s.cell, s.position, s.clock) * follows_mean(p, local.rate)
    return np.asarray(
        mean + (times_deviations(p.stress[s.cell], s.fluctuation) if p.features.anisotropic else s.fluctuation)
    )


def _mass_now(p: Context, s: SimpleNamespace) -> Array:
    return np.asarray(s.mass * np.exp(-p.decay * (s.clock - s.birth)))


def complete(p: Context, block: dict[str, Array], job: SimpleNamespace) -> None:
    rows, s = _active(block)
    job.fluid_velocity[:, job.part.start + rows] = _fluid_seen(p, s).T
    job.mass[job.part.start + rows] = _mass_now(p, s)


def sum_cloud(p: Context, block: dict[str, Array], job: SimpleNamespace) -> None:
    _, s = _active(block)
    mass = _mass_now(p, s) * p.per_mass
    points = unwrap(p.jumps, s.position, s.turns) if p.pairs else s.position
    state = [*points.T * job.per_length, *(s.velocity if p.features.inertial else _fluid_seen(p, s)).T * p.per_speed]
    moments = [mass * term for term in (*state, *(state[a] * state[b] for a, b in PRODUCTS))]
    for limbs, values in zip(job.sums, [np.ones_like(mass), mass, s.mass * p.per_mass - mass, *moments], strict=True):
        add_exactly(limbs, values)
    slot, rest = np.divmod(s.id, job.track_stride)
    tracked = (rest == 0) & (slot < job.track_count)
    job.tracks[slot[tracked]] = np.insert(points[tracked], 0, 1, axis=1)
