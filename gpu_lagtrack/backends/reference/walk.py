"""The virtual-partner algorithm. ``i`` always lists the particles that a stage acts on."""

import numpy as np

from ...base.arrays import Array, norm
from ...base.constants import (
    FIRST_BOUNDARY,
    FREE_HOPS,
    HOPS_PER_DOUBLING,
    LEAST_GAIN,
    LEAST_REACH,
    LEAST_TICK,
    LONGEST_WINDOW,
    MOST_SLACK,
    MOST_SLACK_DOUBLINGS,
    NEGLIGIBLE,
    NO_LINK,
    OVERSHOOT,
    PULLS,
    SLIDE,
    STALLS_IN_A_ROW,
)
from ...base.float32 import single
from ...base.layout import Counter, Scheme, State, Tallied
from ...base.philox import normals
from . import crossing, inertia, tally
from .boundary import ends_particles, finish, meet_boundary, rule_of
from .context import Context, Mode, Swarm
from .flow import enter, freeze, local_flow
from .propagator import tracer_step


def advance(p: Context, block: dict[str, Array]) -> None:
    """Take every particle to ``p.until``."""
    s = Swarm(block)
    i = np.flatnonzero((s.state == State.ACTIVE) & (s.clock < p.until))
    s.local = local_flow(p, np.where(s.state == State.ACTIVE, s.cell, 0), s.clock.clip(p.frame_start, p.frame_end))
    if p.features.inertial:
        inertia.prepare(p, s)
    while len(i):
        open_window(p, s, i[s.mode[i] == Mode.RESTING])
        substep(p, s, i[s.mode[i] != Mode.TRACKING])
        hop(p, s, i[s.mode[i] == Mode.TRACKING])
        i = i[(s.state[i] == State.ACTIVE) & ((s.clock[i] < p.until) | (s.mode[i] != Mode.RESTING))]


def after(clock: Array, span: Array) -> Array:
    later: Array = clock + np.maximum(span, np.abs(clock) * LEAST_TICK)
    return later


def open_window(p: Context, s: Swarm, i: Array) -> None:
    clock = s.clock[i]
    step = np.rint((clock - p.origin) * (1 / p.dt))
    near = p.origin + step * p.dt
    end = np.minimum(np.where(near > clock, near, p.origin + (step + 1) * p.dt), p.until)
    if p.features.scheme == Scheme.WINDOWED:
        end = np.minimum(end, after(clock, s.local.window[i]))
    s.window_start[i], s.window_end[i], s.partner[i] = clock, end, s.position[i]
    s.window_draws[i], s.stalls[i] = s.draws[i], 0
    s.mode[i] = Mode.UNSPLIT if p.features.scheme == Scheme.SINGLE_STEP else Mode.WALKING


def move(p: Context, s: Swarm, i: Array, h: Array, noise: Array | None, commit: bool) -> Array:
    """Where the particles would be after ``h``; ``commit`` takes them there."""
    freeze(p, s, i, h)
    if p.features.inertial:
        fluctuation, velocity, displacement = inertia.inertial_step(p, s, i, h, noise)
        if commit:
            s.velocity[i] = velocity
    elif p.features.turbulent:
        displacement, fluctuation = tracer_step(s.local[i], s.fluctuation[i], h, noise)
    else:
        displacement, fluctuation = h[:, None] * s.local.mean[i], s.fluctuation[i]
    end: Array = s.position[i] + displacement
    if commit:
        s.position[i], s.fluctuation[i] = end, fluctuation
    return end


def draw(p: Context, s: Swarm, i: Array) -> Array | None:
    if not (p.features.turbulent or p.features.inertial):
        return None
    vectors = 3 if p.features.inertial else 2
    noise = normals(p.seed, s.id[i], s.draws[i], 3 * vectors).reshape(-1, vectors, 3)
    return noise if p.features.inertial else single(p.in_plane(noise))


def substep(p: Context, s: Swarm, i: Array) -> None:
    """Aim the partner, find its exit, and move the particle for as long as the partner took."""
    if not len(i):
        return
    anticipating = p.features.scheme == Scheme.ANTICIPATING
    if p.features.inertial and p.features.scheme == Scheme.WINDOWED:
        s.window_end[i] = np.minimum(s.window_end[i], after(s.clock[i], inertia.inertial_window(p, s, i)))
    noise, start, span = draw(p, s, i), s.clock[i], s.window_end[i] - s.clock[i]
    s.target[i] = move(p, s, i, span, noise if anticipating else None, commit=False)
    walking = s.mode[i] == Mode.WALKING
    take_unsplit(s, i[~walking])
    find_exit(p, s, i[walking])

    share = s.fraction[i]
    leaving = np.flatnonzero((s.link[i] <= FIRST_BOUNDARY) & (not anticipating))
    leaving = leaving[ends_particles(rule_of(p, s.link[i[leaving]])["kind"])]
    share[leaving] = np.minimum(share[leaving] + OVERSHOOT / np.maximum(s.reach[i[leaving]], LEAST_REACH), 1)
    h = share * span

    if p.features.tally:
        weight = tally.residence(p, s, i, start, h)
        tally.tally_residence(p, s, i, weight)
    if p.features.tally == Tallied.MOTION:
        tally.tally_motion(p, s, i, weight / 2)
    move(p, s, i, h, noise, commit=True)
    move_partner(s, i)
    if anticipating:
        s.position[i[walking]] = s.partner[i[walking]]
    s.clock[i] = np.where(h < span, np.minimum(start + h, s.window_end[i]), s.window_end[i])
    s.draws[i] += 1
    s.stalls[i] = np.where(s.fraction[i] * s.reach[i] < NEGLIGIBLE, s.stalls[i] + 1, 0)
    freeze(p, s, i, 0, with_trend=False)
    if p.features.tally == Tallied.MOTION:
        tally.tally_motion(p, s, i, weight / 2)
    p.counters[Counter.SUBSTEPS] += np.uint64(len(i))

    cross(p, s, i)
    with np.errstate(over="ignore"):
        slide_time = SLIDE * single(span) / np.maximum(single(s.reach[i]), 1e-30)
    going = s.state[i] == State.ACTIVE
    review_window(p, s, i[going], slide_time[going])


def review_window(p: Context, s: Swarm, i: Array, slide_time: Array) -> None:
    """Shorten the window for the new cell or for a stall, and close it if it is over."""
    clock, end = s.clock[i], s.window_end[i]
    if p.features.scheme == Scheme.WINDOWED:
        end = np.minimum(end, s.window_start[i] + s.local.window[i])
    stalled = s.stalls[i] >= STALLS_IN_A_ROW
    s.window_end[i] = end = np.where(stalled, np.minimum(end, after(clock, slide_time)), end)
    over = (clock >= end) | (s.draws[i] - s.window_draws[i] >= LONGEST_WINDOW)
    s.mode[i] = np.where(over, Mode.TRACKING, np.where(stalled, Mode.UNSPLIT, Mode.WALKING))
    s.nearest[i[over]] = np.inf


def hop(p: Context, s: Swarm, i: Array) -> None:
    """Take the final track, from the partner to the particle, through one cell."""
    arrived = crossing.in_core(p, s.cell[i], s.position[i])
    s.mode[i[arrived]] = Mode.RESTING
    i = i[~arrived]
    if len(i):
        s.target[i] = s.position[i]
        find_exit(p, s, i)
        move_partner(s, i)
        s.mode[i[s.link[i] == NO_LINK]] = Mode.RESTING
        cross(p, s, i)


def take_unsplit(s: Swarm, i: Array) -> None:
    s.link[i], s.fraction[i], s.target[i] = NO_LINK, 1, s.partner[i]


def move_partner(s: Swarm, i: Array) -> None:
    s.partner[i] += s.fraction[i, None] * (s.target[i] - s.partner[i])


def cross(p: Context, s: Swarm, i: Array) -> None:
    inner, outer = i[s.link[i] >= 0], i[s.link[i] <= FIRST_BOUNDARY]
    p.counters[Counter.CROSSINGS] += np.uint64(len(inner) + len(outer))
    enter(p, s, inner, s.link[inner])
    if len(outer):
        meet_boundary(p, s, outer)


def find_exit(p: Context, s: Swarm, i: Array) -> None:
    clear, s.link[i], s.fraction[i], s.reach[i] = crossing.by_planes(p, s.cell[i], s.partner[i], s.target[i])
    s.corner[i] = -1
    i = i[~clear | ((s.mode[i] == Mode.TRACKING) & (s.fraction[i] == 0))]  # fruitless hops are counted below
    if not len(i):
        return
    record, start, tracking = p.cells[s.cell[i]], s.partner[i], s.mode[i] == Mode.TRACKING
    left = norm(s.target[i] - start)
    gained = tracking & (left < s.nearest[i] - LEAST_GAIN * record["size"])
    s.nearest[i[gained]], s.fruitless_hops[i[gained]] = left[gained], 0
    s.fruitless_hops[i] += tracking
    # A final track that gains no ground starts ever further inside and accepts ever more round-off.
    excess = np.where(tracking, s.fruitless_hops[i] - FREE_HOPS, -1)
    start += ((excess >= 0) * crossing.pull(excess % PULLS))[:, None] * (record["anchor"] - start)
    growth = 2.0 ** (excess // HOPS_PER_DOUBLING).clip(0, MOST_SLACK_DOUBLINGS)
    slack = np.minimum(p.tolerance * growth, MOST_SLACK * record["size"]).clip(p.tolerance)
    s.link[i], s.fraction[i], s.corner[i] = crossing.by_triangles(p, s.cell[i], start, s.target[i], slack)
    s.partner[i] = start
    failed = (s.fraction[i] < 0) | (tracking & (s.fruitless_hops[i] > p.patience))
    take_unsplit(s, i[failed])
    finish(p, s, i[failed & tracking], State.LOST)
