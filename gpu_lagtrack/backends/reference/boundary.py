"""What happens at boundary faces. The partners stand on them."""

import numpy as np

from ...base.arrays import Array, dot, unit
from ...base.constants import FIRST_BOUNDARY, LEAST_HOP, MOSTLY_IN_PLANE
from ...base.layout import Kind, Scheme, State
from .context import Context, Mode, Swarm
from .flow import enter, has_eddies
from .tally import tally_exit


def rule_of(p: Context, link: Array) -> Array:
    rule: Array = p.rules[p.boundary["patch"][FIRST_BOUNDARY - link]]
    return rule


def ends_particles(kind: Array) -> Array:
    ends: Array = (kind == Kind.OPEN) | (kind == Kind.STICK)
    return ends


def finish(p: Context, s: Swarm, i: Array, state: State) -> None:
    s.state[i], s.mode[i] = state, Mode.RESTING
    p.counters[state] += np.uint64(len(i))
    if state != State.LOST and len(i):
        s.position[i], s.cell[i] = s.partner[i], FIRST_BOUNDARY - s.link[i]
        tally_exit(p, s, i, FIRST_BOUNDARY - s.link[i])


def meet_boundary(p: Context, s: Swarm, i: Array) -> None:
    kind = rule_of(p, s.link[i])["kind"]
    is_real = (s.mode[i] == Mode.TRACKING) | (p.features.scheme == Scheme.ANTICIPATING)
    closing = i[ends_particles(kind) & ~is_real]
    s.window_end[closing] = s.clock[closing]
    finish(p, s, i[is_real & (kind == Kind.OPEN)], State.ESCAPED)
    finish(p, s, i[is_real & (kind == Kind.STICK)], State.DEPOSITED)
    if p.features.periodic:
        _wrap(p, s, i[kind == Kind.PERIODIC])
    _reflect(p, s, i[~ends_particles(kind) & (kind != Kind.PERIODIC)])


def _wrap(p: Context, s: Swarm, i: Array) -> None:
    rule = rule_of(p, s.link[i])
    turned = [s.partner, s.position, s.fluctuation, s.local.mean] + ([s.velocity] if p.features.inertial else [])
    for vectors in turned:
        vectors[i] = dot(rule["rotation"].reshape(-1, 3, 3), vectors[i, None])
    s.partner[i] += rule["shift"]
    s.position[i] += rule["shift"]
    s.turns[i, rule["pair"]] += rule["turn"]
    enter(p, s, i, p.boundary["twin"][FIRST_BOUNDARY - s.link[i]])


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
    held: Array = s.settling[i] * (normal @ unit(p.gravity)) > s.local.sigma[i]
    return np.asarray(held & ((speed**2 < 2 * (normal @ p.gravity) * height) | (speed * s.stokes[i] < height)))


def _reflect(p: Context, s: Swarm, i: Array) -> None:
    rule, normal = rule_of(p, s.link[i]), _outward_normal(p, s, i)
    restitution = tangential = np.ones(len(i))
    if p.features.inertial:
        speed = rule["restitution"] * np.abs(dot(s.velocity[i], normal))
        rests = (rule["kind"] == Kind.REBOUND) & _comes_to_rest(p, s, i, normal, speed)
        finish(p, s, i[rests], State.DEPOSITED)
        i, rule, normal = i[~rests], rule[~rests], normal[~rests]
        restitution, tangential = rule["restitution"], rule["tangential"]
        turns = (rule["kind"] != Kind.REBOUND) | (dot(s.velocity[i], normal) > 0)
        s.velocity[i[turns]] = _bounce(s.velocity[i], normal, restitution, tangential)[turns]
    s.position[i] = s.partner[i] + _bounce(s.position[i] - s.partner[i], normal, restitution, tangential)
    mean = s.local.mean[i]
    tangent = unit(mean - dot(mean, normal)[:, None] * normal)
    direction = normal + (rule["kind"] == Kind.WALL_FUNCTION)[:, None] * tangent * (1 / np.sqrt(p.c0))
    approach = dot(mean + s.fluctuation[i], normal) * has_eddies(s.local.rate[i])
    approach = np.where(p.features.inertial & (rule["kind"] == Kind.REBOUND), approach.clip(0), approach)
    s.fluctuation[i] -= 2 * approach[:, None] * direction
