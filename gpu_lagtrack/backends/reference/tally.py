"""The fixed-point tallies."""

import numpy as np

from ...base.arrays import Array
from ...base.constants import (
    AGE_BINS,
    AGE_BITS,
    BATCHES,
    CELL_SCALE,
    EXIT_COLUMNS,
    EXIT_SCALE,
    FIRST_AGE_OCTAVE,
    MOTION_COLUMNS,
)
from ...base.exact_sums import add_at
from ...base.layout import Tallied
from .context import Context, Swarm
from .flow import fluid_velocity


def residence(p: Context, s: Swarm, i: Array, start: Array, duration: Array) -> Array:
    """Mass times time within the averaging period, in fixed-point units."""
    begin = np.maximum(start, p.tally_start)
    time = np.minimum(duration - (begin - start), p.tally_end - begin).clip(0)
    if p.decay > 0:
        time = -np.expm1(-p.decay * time) / p.decay * np.exp(-p.decay * (begin - s.birth[i]))
    weight: Array = s.mass[i] * p.per_mass * time * (p.per_time * CELL_SCALE)
    return weight


def _place(p: Context, s: Swarm, i: Array) -> Array:
    columns = BATCHES + MOTION_COLUMNS * (p.features.tally == Tallied.MOTION)
    place: Array = s.source[i].astype(np.int64) * p.source_stride + s.cell[i].astype(np.int64) * columns
    return place


def tally_residence(p: Context, s: Swarm, i: Array, weight: Array) -> None:
    batch = (s.id[i].astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15) >> np.uint64(32)).astype(np.int64) % BATCHES
    add_at(p.low, p.high, _place(p, s, i) + batch, weight)


def tally_motion(p: Context, s: Swarm, i: Array, weight: Array) -> None:
    v = p.per_speed * (s.velocity[i] if p.features.inertial else fluid_velocity(p, s, i, s.offset[i]))
    age = (s.clock[i].clip(p.tally_start, p.tally_end) - s.birth[i]) * p.per_time
    values = np.c_[v, v * v, v * np.roll(v, -1, axis=1), age] * weight[:, None]
    add_at(
        p.low,
        p.high,
        (_place(p, s, i)[:, None] + BATCHES + np.arange(MOTION_COLUMNS)).ravel(),
        values.ravel(),
    )


def exit_mass(p: Context, s: Swarm, i: Array) -> Array:
    return np.asarray(s.mass[i] * p.per_mass * EXIT_SCALE * np.exp(-p.decay * (s.clock[i] - s.birth[i])))


def tally_exit(p: Context, s: Swarm, i: Array, boundary: Array) -> None:
    age, born = s.clock[i] - s.birth[i], s.mass[i] * p.per_mass * EXIT_SCALE
    mass, scaled_age = exit_mass(p, s, i), age * p.per_time
    patch = p.boundary["patch"][boundary].astype(np.int64)
    for column, value in enumerate([np.ones(len(i)), mass, mass * scaled_age, mass * scaled_age**2]):
        add_at(p.low, p.high, p.exits_at + boundary * EXIT_COLUMNS + column, value)
    add_at(p.low, p.high, np.full(len(i), p.decayed_at), born - mass)
    mantissa, exponent = np.frexp(np.maximum(scaled_age, 2.0**FIRST_AGE_OCTAVE))
    age_bin = ((exponent - 2 - FIRST_AGE_OCTAVE << AGE_BITS) + np.ldexp(mantissa, AGE_BITS + 1).astype(int)).clip(
        0, AGE_BINS - 1
    )
    add_at(p.low, p.high, p.ages_at + patch * AGE_BINS + age_bin, mass)
    if p.features.inertial:
        size = np.searchsorted(p.size_edges[1 : p.size_classes], s.diameter[i], side="right")
        add_at(p.low, p.high, p.sizes_at + patch * p.size_classes + size, mass)
