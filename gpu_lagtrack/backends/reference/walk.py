"""The virtual-partner algorithm. ``i`` always lists the particles that a stage acts on."""

import numpy as np

from ...base.arrays import Array, norm
from ...base.constants import (
    FIRST_BOUNDARY,
    FREE_HOPS,
    GRACE,
    HOPS_PER_DOUBLING,
    INERTIAL_REACH,
    LEAST_GAIN,
    LEAST_REACH,
    LEAST_TICK,
    LONGEST_WINDOW,
    MOST_SLACK,
    MOST_SLACK_DOUBLINGS,
    MOST_SLIDE,
    NEGLIGIBLE,
    NO_LINK,
    NO_WALLS,
    OVERSHOOT,
    PULLS,
    SLIDE,
    STALLS_IN_A_ROW,
)
from ...base.float32 import single
from ...base.layout import Counter, Scheme, State, Tallied
from ...base.philox import normals
from . import contact, crossing, drag, droplet, forces, tally, variation
from .boundary import ends_particles, finish, meet_boundary, rule_of
from .context import Context, Mode, Swarm
from .flow import enter, follows_mean, freeze, local_flow
from .paths import record_points
from .propagator import tracer_step
from .stress import anisotropic_step


def advance(p: Context, block: dict[str, Array]) -> None:
    """Take every particle to ``p.until``, or as far as the budget of turns allows."""
    s = Swarm(block)
    i = np.flatnonzero(has_work(p, s))
    s.local = local_flow(p, np.where(s.state == State.ACTIVE, s.cell, 0), s.clock.clip(p.frame_start, p.frame_end))
    if p.features.inertial:
        drag.prepare(p, s)
    paused = np.flatnonzero(s.paused)
    s.partner[paused], s.position[paused] = s.position[paused], s.goal[paused]
    s.mode[paused], s.nearest[paused], s.paused[paused] = Mode.TRACKING, np.inf, 0
    s.window_start[paused], turns, draws = s.clock[paused], 0, s.draws.sum()
    while len(i):
        open_window(p, s, i[s.mode[i] == Mode.RESTING])
        substep(p, s, i[s.mode[i] != Mode.TRACKING])
        hop(p, s, i[s.mode[i] == Mode.TRACKING])
        turns += 1
        rests = (s.mode[i] == Mode.RESTING) & ((s.clock[i] >= p.until) | (turns >= p.budget))
        i = i[(s.state[i] == State.ACTIVE) & ~rests]
        if turns >= p.budget + GRACE:
            i = pause_tracks(s, i)
    p.counters[Counter.SUBSTEPS] += np.uint64(s.draws.sum() - draws)
    p.counters[Counter.UNFINISHED] += np.uint64(np.count_nonzero(has_work(p, s)))


def has_work(p: Context, s: Swarm) -> Array:
    return np.asarray((s.state == State.ACTIVE) & ((s.clock < p.until) | (s.paused == 1)))


def is_negligible(s: Swarm, i: Array) -> Array:
    return np.asarray(s.fraction[i] * s.reach[i] < NEGLIGIBLE)


def pause_tracks(s: Swarm, i: Array) -> Array:
    """Those that have just gained ground. Returns the particles that go on."""
    pauses = (s.mode[i] == Mode.TRACKING) & ~is_negligible(s, i) & (s.fruitless_hops[i] < FREE_HOPS)
    paused = i[pauses]
    s.goal[paused], s.position[paused], s.paused[paused] = s.position[paused], s.partner[paused], 1
    return np.asarray(i[~pauses])


def at_least_a_tick(clock: Array, span: Array) -> Array:
    return np.asarray(np.maximum(span, np.abs(clock) * LEAST_TICK))


def after(clock: Array, span: Array) -> Array:
    return np.asarray(clock + at_least_a_tick(clock, span))


def open_window(p: Context, s: Swarm, i: Array) -> None:
    clock = s.clock[i]
    step = np.rint((clock - p.origin) * p.per_dt)
    near = p.origin + step * p.dt
    end = np.minimum(np.where(near > clock, near, p.origin + (step + 1) * p.dt), p.until)
    if p.features.scheme == Scheme.WINDOWED:
        end = np.minimum(end, after(clock, s.local.window[i]))
    s.window_start[i], s.window_end[i], s.partner[i] = clock, end, s.position[i]
    s.substeps[i] = s.stalls[i] = 0
    s.mode[i] = Mode.UNSPLIT if p.features.scheme == Scheme.SINGLE_STEP else Mode.WALKING


def move(p: Context, s: Swarm, i: Array, h: Array, noise: Array | None, commit: bool) -> tuple[Array, Array]:
    """Where the particles would be after ``h``, and how far that moves for each unit of mean velocity.

    ``commit`` takes them there.
    """
    freeze(p, s, i, h)
    follows = follows_mean(p, s.local.rate[i])
    mean, unfollowed, carry = s.local.mean[i] + s.offset[i], s.offset[i] * ~follows, h
    u = s.fluctuation[i] - unfollowed
    if p.features.pushed and commit:  # again, for the middle of the sub-step
        middle = s.partner[i] + (0.5 * s.fraction[i, None]) * (s.target[i] - s.partner[i])
        forces.set_push(p, s, i, middle, 0.5 * h, droplet.inertial_step(p, s, i, u, h, None, True)[0][2])
    if p.features.inertial and not p.features.anisotropic and noise is None:
        average, share = droplet.expected_step(p, s, i, u, h)
        displacement, carry = h[:, None] * average, h * share
    elif p.features.inertial:
        (u, velocity, average), share = droplet.inertial_step(p, s, i, u, h, noise, commit)
        displacement, carry = h[:, None] * average, h * share
        if commit:
            s.velocity[i] = velocity
    elif p.features.anisotropic:
        average, u = anisotropic_step(p.stress[s.cell[i]], u, h, noise)
        displacement = h[:, None] * (mean + p.in_plane(average))
    elif p.features.turbulent:
        average, u, lag = tracer_step(s.local[i], u, h, noise, s.ramp[i] * ~follows if commit else None)
        displacement, carry = h[:, None] * (mean + average), h * np.where(follows, 1, lag)[:, 0]
    else:
        displacement = h[:, None] * mean
    end = s.position[i] + displacement
    if commit:
        s.position[i], s.fluctuation[i] = end, u + unfollowed
    return end, carry


def aim(p: Context, s: Swarm, i: Array, noise: Array | None) -> None:
    """At the particle's position at the end of the span: its mean one, unless there is ``noise``."""
    s.offset[i] = variation.offset_in(p, s.cell[i], s.partner[i], s.clock[i])
    if p.features.pushed:
        forces.set_push(p, s, i, s.partner[i], np.zeros(len(i)), s.velocity[i])
    if p.features.inertial:
        droplet.measure_drag(p, s, i)
    if p.features.inertial and p.features.scheme == Scheme.WINDOWED:
        s.window_end[i] = np.minimum(s.window_end[i], after(s.clock[i], droplet.inertial_window(p, s, i)))
    s.span[i] = s.window_end[i] - s.clock[i]
    if p.features.pushed and p.features.scheme != Scheme.SINGLE_STEP:
        s.span[i] = np.minimum(s.span[i], at_least_a_tick(s.clock[i], forces.longest_in_zone(p, s, i)))
    follows_variation = p.features.degree and p.features.scheme != Scheme.SINGLE_STEP
    if follows_variation:
        longest = variation.longest_substep(p, s.cell[i])
        if p.features.inertial:
            reach = crossing.reach_of(p, s.cell[i], s.local.mean[i] + s.offset[i])
            longest = np.minimum(longest, INERTIAL_REACH / reach.clip(1e-30))
        s.span[i] = np.minimum(s.span[i], at_least_a_tick(s.clock[i], longest))
    s.target[i], carry = move(p, s, i, s.span[i], noise, commit=False)
    if follows_variation:
        variation.take_mean_from_middle(p, s, i, carry)


def draw(p: Context, s: Swarm, i: Array) -> Array | None:
    if not (p.features.turbulent or p.features.inertial):
        return None
    vectors = 3 if p.features.inertial else 2
    noise = normals(p.seed, s.id[i], s.draws[i], 3 * vectors).reshape(-1, vectors, 3)
    return noise if p.features.inertial or p.features.anisotropic else single(p.in_plane(noise))


def substep(p: Context, s: Swarm, i: Array) -> None:
    """Aim the partner, find its exit, and move the particle for as long as the partner took."""
    if not len(i):
        return
    anticipating = p.features.scheme == Scheme.ANTICIPATING
    noise, start = draw(p, s, i), s.clock[i]
    aim(p, s, i, noise if anticipating else None)
    span, walking = s.span[i], s.mode[i] == Mode.WALKING
    slide(p, s, i[~walking])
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
    previous = s.position[i]
    move(p, s, i, h, noise, commit=True)
    move_partner(s, i)
    if anticipating:
        s.position[i[walking]] = s.partner[i[walking]]
    s.clock[i] = np.where(h < s.window_end[i] - start, np.minimum(start + h, s.window_end[i]), s.window_end[i])
    s.draws[i] += 1
    s.substeps[i] += 1
    shortest = p.ringing if p.features.inertial else NEGLIGIBLE
    s.stalls[i] = np.where((s.fraction[i] * s.reach[i] < shortest) & (s.link[i] != NO_LINK), s.stalls[i] + 1, 0)
    freeze(p, s, i, 0, with_trend=False)
    if p.features.tally == Tallied.MOTION:
        tally.tally_motion(p, s, i, weight / 2)
    if p.features.inertial and p.brownian:
        crossed = s.link[i] != NO_LINK
        contact.diffuse_to_wall(p, s, i, previous, h)
        p.counters[Counter.CROSSINGS] += np.uint64(np.count_nonzero(crossed & (s.state[i] != State.ACTIVE)))

    record_points(p, s, i[s.state[i] == State.ACTIVE], s.partner[i[s.state[i] == State.ACTIVE]])
    cross(p, s, i[s.state[i] == State.ACTIVE])
    with np.errstate(over="ignore"):
        slide_time = SLIDE * single(span) / np.maximum(single(s.reach[i]), 1e-30)
    going = s.state[i] == State.ACTIVE
    if p.features.unsteady and p.features.degree:
        enter(p, s, i[going], s.cell[i[going]])  # the coefficients of the new time
    review_window(p, s, i[going], slide_time[going])


def review_window(p: Context, s: Swarm, i: Array, slide_time: Array) -> None:
    """Shorten the window for the new cell or for a stall, and close it if it is over."""
    clock, end = s.clock[i], s.window_end[i]
    if p.features.scheme == Scheme.WINDOWED:
        end = np.minimum(end, s.window_start[i] + s.local.window[i])
    stalled = s.stalls[i] >= STALLS_IN_A_ROW
    s.window_end[i] = end = np.where(stalled, np.minimum(end, after(clock, slide_time)), end)
    over = (clock >= end) | (s.substeps[i] >= LONGEST_WINDOW) | (s.mode[i] == Mode.UNSPLIT)
    s.mode[i] = np.where(over, Mode.TRACKING, np.where(stalled, Mode.UNSPLIT, Mode.WALKING))
    s.nearest[i], s.fruitless_hops[i] = np.inf, 0


def hop(p: Context, s: Swarm, i: Array) -> None:
    """Take the final track, from the partner to the particle, through one cell."""
    arrived = crossing.in_core(p, s.cell[i], s.position[i]) & (p.flow["walls"][s.cell[i]] == NO_WALLS)
    s.mode[i[arrived]] = Mode.RESTING
    i = i[~arrived]
    if len(i):
        s.target[i] = s.position[i]
        find_exit(p, s, i)
        move_partner(s, i)
        s.mode[i[s.link[i] == NO_LINK]], s.substeps[i] = Mode.RESTING, 0
        cross(p, s, i)


def slide(p: Context, s: Swarm, i: Array) -> None:
    """An unsplit sub-step, cut short if it would carry the particle far."""
    s.reach[i] = reach = crossing.reach_of(p, s.cell[i], s.target[i] - s.position[i])
    take_unsplit(s, i)
    if p.features.scheme != Scheme.SINGLE_STEP:
        s.fraction[i] = MOST_SLIDE / np.maximum(reach, MOST_SLIDE)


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
    exit_by_faces(p, s, i)
    if p.features.inertial:
        contact.exit_by_contact(p, s, i[p.flow["walls"][s.cell[i]] != NO_WALLS])


def exit_by_faces(p: Context, s: Swarm, i: Array) -> None:
    clear, s.link[i], s.fraction[i], s.reach[i] = crossing.by_planes(p, s.cell[i], s.partner[i], s.target[i])
    s.corner[i] = -1
    i = i[~clear | ((s.mode[i] == Mode.TRACKING) & (s.fraction[i] == 0) & (s.substeps[i] == 0))]  # counted below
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
