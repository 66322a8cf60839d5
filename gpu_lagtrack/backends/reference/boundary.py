"""What happens at boundary faces. The partners stand on them."""

import numpy as np

from ...base.arrays import Array, dot, norm, unit
from ...base.constants import (
    BEYOND_EDDIES,
    CARRIED,
    CARRIED_MISS,
    FIRST_BOUNDARY,
    LEAST_HOP,
    LEAST_INFLOW,
    MOST_DEVIATIONS,
    MOSTLY_IN_PLANE,
    NEAR_MISS,
)
from ...base.exact_sums import add_at
from ...base.float32 import single
from ...base.layout import Kind, Scheme, State
from ...base.philox import WALL_BLOCK, uniforms
from .context import Context, Mode, Swarm
from .coupling import landing_of
from .flow import enter, fluid_velocity, has_eddies
from .paths import record_points
from .stress import times_deviations
from .sublayer import caught_share, excess_of
from .tally import exit_mass, tally_exit
from .variation import offset_in


def rule_of(p: Context, link: Array) -> Array:
    rule: Array = p.rules[p.boundary["patch"][FIRST_BOUNDARY - link]]
    return rule


def ends_particles(kind: Array) -> Array:
    ends: Array = (kind == Kind.OPEN) | (kind == Kind.STICK) | (kind == Kind.ABSORB)
    return ends


def finish(p: Context, s: Swarm, i: Array, state: State) -> None:
    s.state[i], s.mode[i] = state, Mode.RESTING
    p.counters[state] += np.uint64(len(i))
    if state != State.LOST and len(i):
        s.position[i], s.cell[i] = s.partner[i], FIRST_BOUNDARY - s.link[i]
        record_points(p, s, i, s.position[i])
        tally_exit(p, s, i, FIRST_BOUNDARY - s.link[i])


def meet_boundary(p: Context, s: Swarm, i: Array) -> None:
    periodic = rule_of(p, s.link[i])["kind"] == Kind.PERIODIC
    if p.features.periodic:
        _wrap(p, s, i[periodic])
        enter(p, s, i[periodic], p.boundary["twin"][FIRST_BOUNDARY - s.link[i[periodic]]])
    i = i[~periodic]
    if p.features.coupled:
        i = np.setdiff1d(i, _cross_coupling(p, s, i[rule_of(p, s.link[i])["kind"] == Kind.COUPLED]))
    rule, normal = rule_of(p, s.link[i]), _outward_normal(p, s, i)
    offset = offset_in(p, s.cell[i], s.partner[i], s.clock[i])
    ends = ends_particles(rule["kind"]) & ~((rule["returns_eddies"] == 1) & _is_returned(p, s, i, normal, offset))
    is_real = (s.mode[i] == Mode.TRACKING) | (p.features.scheme == Scheme.ANTICIPATING)
    closing = i[ends & ~is_real]
    s.window_end[closing] = s.clock[closing]
    finish(p, s, i[ends & is_real & (rule["kind"] == Kind.OPEN)], State.ESCAPED)
    hits = ends & is_real & (rule["kind"] != Kind.OPEN)
    if hits.any():
        ends[hits] = _is_caught(p, s, i[hits], normal[hits], offset[hits])
        finish(p, s, i[hits & ends], State.DEPOSITED)
    if p.features.inertial:
        p.low[p.bounces_at + p.boundary["patch"][FIRST_BOUNDARY - s.link[i[rule["kind"] == Kind.MIRROR]]]] = 1
    _reflect(p, s, i[~ends], normal[~ends], offset[~ends])


def draw_uniform(p: Context, s: Swarm, i: Array) -> Array:
    """It uses up a draw of each particle's stream."""
    uniform: Array = uniforms(p.seed, s.id[i], s.draws[i], WALL_BLOCK)[0]
    s.draws[i] += 1
    return uniform


def _is_caught(p: Context, s: Swarm, i: Array, normal: Array, offset: Array) -> Array:
    """The expected deposit is the real one, plus what is tallied here."""
    boundary = FIRST_BOUNDARY - s.link[i]
    share = caught_share(p, s, i, rule_of(p, s.link[i]), boundary, normal, offset)
    caught, unsure = share == 1, share < 1
    caught[unsure] = draw_uniform(p, s, i[unsure]) < share[unsure]
    mass = exit_mass(p, s, i)
    add_at(p.low, p.high, p.expected_at + boundary, np.rint(share * mass) - caught * np.rint(mass))
    return np.asarray(caught)


def _is_returned(p: Context, s: Swarm, i: Array, normal: Array, offset: Array) -> Array:
    """Where the flow enters, an open face mirrors what eddies bring to it."""
    mean = s.local.mean[i] + offset
    inflow: Array = dot(mean, normal) < -LEAST_INFLOW * norm(mean)
    return inflow & (excess_of(p, s, i, normal, offset).max(axis=0) <= BEYOND_EDDIES) if p.features.inertial else inflow


def _wrap(p: Context, s: Swarm, i: Array) -> None:
    rule = rule_of(p, s.link[i])
    turned = [s.partner, s.position, s.fluctuation, s.local.mean] + ([s.velocity] if p.features.inertial else [])
    for vectors in turned:
        vectors[i] = dot(rule["rotation"].reshape(-1, 3, 3), vectors[i, None])
    s.partner[i] += rule["shift"]
    s.position[i] += rule["shift"]
    s.turns[i, rule["pair"]] += rule["turn"]


def _cross_coupling(p: Context, s: Swarm, i: Array) -> Array:
    """Returns those for which the other side is there."""
    rule, normal = rule_of(p, s.link[i]), _outward_normal(p, s, i)
    mean = s.local.mean[i] + offset_in(p, s.cell[i], s.partner[i], s.clock[i])
    mapped = dot(rule["rotation"].reshape(-1, 3, 3), s.partner[i, None]) + rule["shift"]
    landing = landing_of(p, FIRST_BOUNDARY - s.link[i], mapped)
    crosses = landing.gauge <= np.where(dot(mean, normal) > CARRIED * norm(mean), CARRIED_MISS, NEAR_MISS)
    i, mapped, (point, normal, _, cell) = i[crosses], mapped[crosses], (part[crosses] for part in landing)
    _wrap(p, s, i)
    rest = s.position[i] - s.partner[i]
    rest -= (2 * dot(rest, normal).clip(0) * (s.mode[i] == Mode.TRACKING))[:, None] * normal
    s.partner[i] = mapped + p.in_plane(point - mapped)
    s.position[i] = s.partner[i] + p.in_plane(rest)
    enter(p, s, i, cell)
    return i


def _outward_normal(p: Context, s: Swarm, i: Array) -> Array:
    face = p.boundary["face"][FIRST_BOUNDARY - s.link[i]]
    normal = p.faces["normal"][face]
    warped = (s.corner[i] >= 0) & (p.faces["warp"][face] > p.tolerance)
    center, start, end = p.shape.triangle(face[warped], s.corner[i[warped]])
    normal[warped] = unit(np.cross(start - center, end - center))
    along = p.in_plane(normal)
    return np.where(p.features.flat & (dot(along, along)[:, None] > MOSTLY_IN_PLANE), unit(along), normal)


def _bounce(vectors: Array, normal: Array, restitution: Array, tangential: Array) -> Array:
    bounced: Array = tangential[:, None] * vectors
    return np.asarray(bounced - ((tangential + restitution) * dot(vectors, normal))[:, None] * normal)


def _comes_to_rest(p: Context, s: Swarm, i: Array, normal: Array, speed: Array) -> Array:
    height = np.maximum(s.diameter[i], LEAST_HOP * p.cells["size"][s.cell[i]])
    held: Array = s.settling[i] * (normal @ p.down) > s.local.sigma[i]
    return np.asarray(held & ((speed**2 < 2 * (normal @ p.gravity) * height) | (speed * s.stokes[i] < height)))


def _reflect(p: Context, s: Swarm, i: Array, normal: Array, offset: Array) -> None:
    rule = rule_of(p, s.link[i])
    restitution = tangential = np.ones(len(i))
    if p.features.inertial:
        speed = rule["restitution"] * np.abs(dot(s.velocity[i], normal))
        rests = (rule["kind"] == Kind.REBOUND) & _comes_to_rest(p, s, i, normal, speed)
        finish(p, s, i[rests], State.DEPOSITED)
        i, rule, normal, offset = i[~rests], rule[~rests], normal[~rests], offset[~rests]
        restitution, tangential = rule["restitution"], rule["tangential"]
        turns = (rule["kind"] != Kind.REBOUND) | (dot(s.velocity[i], normal) > 0)
        s.velocity[i[turns]] = _bounce(s.velocity[i], normal, restitution, tangential)[turns]
        dragged = turns & (rule["kind"] == Kind.REBOUND)
        s.velocity[i[dragged]] += (1 - tangential[dragged, None]) * p.wall_velocity[FIRST_BOUNDARY - s.link[i[dragged]]]
    s.position[i] = s.partner[i] + _bounce(s.position[i] - s.partner[i], normal, restitution, tangential)
    mean = s.local.mean[i]
    tangent = unit(mean - dot(mean, normal)[:, None] * normal)
    direction = normal + (rule["kind"] == Kind.WALL_FUNCTION)[:, None] * tangent * (1 / np.sqrt(p.c0))
    approach = dot(fluid_velocity(p, s, i, offset), normal) * has_eddies(s.local.rate[i])
    approach = np.where(p.features.inertial & (rule["kind"] == Kind.REBOUND), approach.clip(0), approach)
    if p.features.anisotropic:
        deviations = times_deviations(p.stress[s.cell[i]], single(normal)).astype(np.float64)
        variance = np.maximum(dot(deviations, deviations), 1e-300)
        most = np.abs(dot(s.fluctuation[i], deviations)) + MOST_DEVIATIONS / 2 * np.sqrt(variance)
        approach, direction = approach.clip(-most, most), (1 / variance)[:, None] * deviations
    s.fluctuation[i] -= 2 * approach[:, None] * direction
