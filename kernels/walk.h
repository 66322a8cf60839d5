// The virtual-partner algorithm, as stages on one lane. Both launchers run them in this order:
//
//   open_window, aim, exit_by_planes, [exit_by_triangles], [exit_by_contact], time_substep, [overshoot], draw,
//   advance, [diffuse_to_wall], move_partner, [record_partner], [meet_boundary], enter, shorten_window,
//   review_window, review_track
//
// A turn is a sub-step or, after the window's last one, a hop of the final track, which takes no time.
// The stages outside brackets have no branches and do no harm to a lane that does not need them.
//
// Why a particle's turns end. A window closes after LONGEST_WINDOW sub-steps at most. It moves the clock: a sub-step
// either takes time or stalls, and STALLS_IN_A_ROW stalls force an unsplit one, which `after` keeps above round-off.
// Its final track gains ground within `patience` hops, or the particle is lost. And once the particle has had its
// `budget` of turns, the launch lets go of it: between two windows or, if a final track is very long, in that.
#pragma once

#include "boundary.h"
#include "drag.h"
#include "droplet.h"
#include "flow.h"
#include "forces.h"
#include "lanes.h"
#include "layout.h"
#include "motion.h"
#include "paths.h"
#include "philox.h"
#include "planes.h"
#include "platform.h"
#include "records.h"
#include "tally.h"
#include "triangles.h"
#include "variation.h"
#include "vectors.h"

constexpr bool ANTICIPATING = LT_SCHEME == SCHEME_ANTICIPATING;
constexpr bool SINGLE_STEP = LT_SCHEME == SCHEME_SINGLE_STEP;
constexpr bool NOISY = LT_TURBULENT || LT_INERTIAL;
constexpr bool WINDOWS = LT_SCHEME == SCHEME_WINDOWED;

constexpr int COUNTERS = COUNTER_CROSSINGS + 1;
static_assert(COUNTER_UNFINISHED == STATE_ACTIVE && COUNTER_LOST == STATE_LOST, "launchers count by the state");

LT_INLINE bool has_work(const Parameters& p, const Particles& particles, i64 index) {
  return particles.state[index] == STATE_ACTIVE && (particles.clock[index] < p.until || particles.paused[index]);
}

// The launcher then has the lane `take_flow`.
LT_INLINE void load(const Parameters& p, const Particles& particles, Lanes& s, int i, i64 index) {
  LT_ASSERT(index < particles.count && particles.draws[index] >= FIRST_DRAW);
  s.index[i] = index;
  s.id[i] = particles.id[index];
  s.draws[i] = particles.draws[index];
  s.cell[i] = particles.cell[index];
  s.clock[i] = particles.clock[index];
  s.window_end[i] = s.clock[i];
  s.position.set(i, read_vector(particles.position, particles.count, index));
  s.fluctuation.set(i, read_vector(particles.fluctuation, particles.count, index));
  s.mode[i] = RESTING;
  if constexpr (LT_RECORDING) s.is_recorded[i] = s.id[i] % p.path_stride == 0;
  if (particles.paused[index]) {
    s.partner.set(i, s.position[i]);
    s.position.set(i, read_vector(particles.goal, particles.count, index));
    s.mode[i] = TRACKING;
    s.window_start[i] = s.clock[i];
    s.nearest[i] = NEVER;
    s.fruitless_hops[i] = 0;
    s.substeps[i] = 0;
    particles.paused[index] = 0;
  }
  if constexpr (LT_TALLY != TALLY_NONE) {
    s.weight[i] = particles.mass[index] * p.per_mass;
    s.birth[i] = particles.birth[index];
    s.tally_row[i] = particles.source[index] * p.source_stride + batch_of(s.id[i]);
  }
  if constexpr (LT_INERTIAL) {
    s.velocity.set(i, read_vector(particles.velocity, particles.count, index));
    s.diameter[i] = particles.diameter[index];
    s.stokes[i] = stokes_time(p, s.diameter[i]);
    s.per_stokes[i] = 1 / s.stokes[i];
    s.thermal[i] = thermal_variance(p, s.diameter[i]);
    s.reynolds_per_speed[i] = p.fluid_density * s.diameter[i] / p.viscosity;
    const float stokes_speed = s.stokes[i] * dot(vector_at(p.gravity), vector_at(p.down));
    s.settling[i] = terminal_reynolds(p, stokes_speed * s.reynolds_per_speed[i]) / s.reynolds_per_speed[i];
  }
}

LT_INLINE void store(const Particles& particles, const Lanes& s, int i) {
  const i64 index = s.index[i];
  LT_ASSERT(!takes_time(s, i));
  LT_ASSERT(s.clock[i] >= particles.clock[index]);
  LT_ASSERT(is_finite(s.position[i]) && is_finite(s.fluctuation[i]));
  particles.draws[index] = s.draws[i];
  particles.clock[index] = s.clock[i];
  particles.cell[index] = s.mode[i] == GONE && s.link[i] <= FIRST_BOUNDARY ? boundary_of(s.link[i]) : s.cell[i];
  write_vector(particles.position, particles.count, index, choose(s.mode[i] == TRACKING, s.partner[i], s.position[i]));
  if (s.mode[i] == TRACKING) {
    write_vector(particles.goal, particles.count, index, s.position[i]);
    particles.paused[index] = 1;
  }
  write_vector(particles.fluctuation, particles.count, index, s.fluctuation[i]);
  if constexpr (LT_INERTIAL) write_vector(particles.velocity, particles.count, index, s.velocity[i]);
}

LT_INLINE double at_least_a_tick(double clock, double span) { return greater(span, fabs(clock) * LEAST_TICK); }

// A time after `clock` by about `span`, even if that is below the clock's round-off.
LT_INLINE double after(double clock, double span) { return clock + at_least_a_tick(clock, span); }

LT_INLINE void open_window(const Parameters& p, Lanes& s, int i) {
  const bool opens = s.mode[i] == RESTING;
  const double clock = s.clock[i];
  const double step = rint((clock - p.origin) * p.per_dt);
  const double near = p.origin + step * p.dt;
  const double next = p.origin + (step + 1) * p.dt;
  double end = lesser(is_less(clock, near) ? near : next, p.until);
  if constexpr (WINDOWS) end = lesser(end, after(clock, widen(s.window[i])));
  LT_ASSERT(!opens || end > clock);
  s.window_start[i] = blend(opens, clock, s.window_start[i]);
  s.window_end[i] = blend(opens, end, s.window_end[i]);
  s.partner.set(i, blend(opens, s.position[i], s.partner[i]));
  s.substeps[i] = blend(opens, 0, s.substeps[i]);
  s.stalls[i] = blend(opens, 0, s.stalls[i]);
  s.mode[i] = blend<int>(opens, SINGLE_STEP ? UNSPLIT : WALKING, s.mode[i]);
}

LT_INLINE void set_noise(const Parameters& p, Lanes& s, int i, Noise noise) {
  if constexpr (LT_FLAT && !LT_INERTIAL && !LT_ANISOTROPIC) {
    noise.velocity = in_plane(p, noise.velocity);
    noise.position = in_plane(p, noise.position);
  }
  s.velocity_noise.set(i, noise.velocity);
  s.position_noise.set(i, noise.position);
  if constexpr (LT_INERTIAL) s.particle_noise.set(i, noise.particle);
}

LT_INLINE void draw(const Parameters& p, Lanes& s, int i) {
  if constexpr (NOISY) set_noise(p, s, i, draw_noise(p.seed, s.id[i], s.draws[i]));
}

// The time that the partner aims ahead: to the window's end, unless the mean velocity would change much by then.
template <class Record>
LT_INLINE double span_of(const Parameters& p, const Lanes& s, int i, const Records<Record>& r) {
  double left = takes_time(s, i) ? s.window_end[i] - s.clock[i] : 0;
  if constexpr (LT_PUSHED && !SINGLE_STEP) left = lesser(left, at_least_a_tick(s.clock[i], longest_in_zone(p, s, i)));
  if constexpr (!LT_VARIES || SINGLE_STEP) return left;
  float longest = longest_substep(r);
  if constexpr (LT_INERTIAL) {
    longest = lesser(longest, float(INERTIAL_REACH) / greater(reach_of(r.cell, narrow(mean_of(s, i))), TINY_SINGLE));
  }
  return lesser(left, at_least_a_tick(s.clock[i], widen(longest)));
}

// The partner heads for the particle's mean position at the end of the span. The anticipating
// baseline lets it see the noise too, which is the mistake that the method avoids.
template <class Record>
LT_INLINE void aim(const Parameters& p, Lanes& s, int i, const Records<Record>& r) {
  if constexpr (LT_VARIES) s.offset.set(i, offset_at(p, r, arm_to(r, s.partner[i]), s.clock[i], 0));
  if constexpr (LT_PUSHED) set_push(p, s, i, r, s.partner[i], 0, s.velocity[i]);
  if constexpr (LT_INERTIAL) measure_drag(p, s, i);
  if constexpr (LT_INERTIAL && WINDOWS) {
    const float window = inertial_window(p, s, i, float_in(r.cell, LT_WORD(Cell, size)));
    s.window_end[i] = lesser(s.window_end[i], after(s.clock[i], widen(window)));
  }
  s.span[i] = span_of(p, s, i, r);
  freeze(p, s, i, r, s.span[i]);
  const Move expected = move<ANTICIPATING, false>(p, s, i, s.span[i]);
  s.target.set(i, expected.end);
  if constexpr (LT_VARIES && !SINGLE_STEP) take_mean_from_middle(p, s, i, r, expected.carry);
}

// The first half of finding the exit. In an unsplit sub-step the partner stays where it is, and the planes only
// measure the particle's own move.
template <class Record>
LT_INLINE void exit_by_planes(Lanes& s, int i, Record cell) {
  const bool searches = (s.mode[i] == WALKING) | (s.mode[i] == TRACKING);
  const Vec from = choose(searches, s.partner[i], s.position[i]);
  const Vec to = choose(takes_time(s, i), s.target[i], s.position[i]);
  const PlaneVerdict verdict = test_planes(cell, from, to);
  const float slide = SINGLE_STEP ? 1.f : float(MOST_SLIDE) / greater(verdict.reach, float(MOST_SLIDE));
  s.target.set(i, choose(searches, to, s.partner[i]));
  // The triangle test keeps the count of a final track's fruitless hops, so it must see them all, and every face.
  // The first hop is let off: it is fruitless whenever a particle leaves the mesh, and one hop makes no circle.
  const int is_let_off = verdict.clear & lesser(s.substeps[i], 1);
  const float gain = verdict.clear ? verdict.fraction : verdict.through;
  const int fruitless = (s.mode[i] == TRACKING) & (gain == 0) & ~is_let_off;
  s.clear[i] = searches ? verdict.clear & ~fruitless : 1;
  s.link[i] = searches ? verdict.link : NO_LINK;
  s.fraction[i] = widen(searches ? verdict.fraction : slide);
  s.through[i] = greater(verdict.through, float(fruitless));
  s.reach[i] = verdict.reach;
  s.corner[i] = NO_CORNER;
}

// Counts a hop of the final track, and returns by how many the fruitless ones exceed FREE_HOPS.
LT_INLINE int count_hop(Lanes& s, int i, double size) {
  const double left = norm(s.target[i] - s.partner[i]);
  if (left < s.nearest[i] - LEAST_GAIN * size) {
    s.nearest[i] = left;
    s.fruitless_hops[i] = 0;
  }
  s.fruitless_hops[i] += 1;
  return s.fruitless_hops[i] - FREE_HOPS;
}

// The second half. A final track that stops gaining ground starts ever further inside its cells and
// accepts ever more round-off, which ends any circling about an edge or a periodic seam.
LT_INLINE void exit_by_triangles(const Parameters& p, const Particles& particles, Lanes& s, int i) {
  const Cell& cell = p.cells[s.cell[i]];
  const bool tracking = s.mode[i] == TRACKING;
  Vec start = s.partner[i];
  double limit = search_limit(cell, s.through[i]);
  double slack = p.tolerance;
  if (tracking) {
    const double size = fetch(cell.size);
    const int excess = count_hop(s, i, size);
    if (excess >= 0) {
      const float growth = power_of_two(lesser(excess / HOPS_PER_DOUBLING, MOST_SLACK_DOUBLINGS));
      start = pulled(cell, start, excess % PULLS);
      limit = 1;
      slack = greater(slack, lesser(slack * growth, MOST_SLACK * size));
    }
  }
  const Search search = test_triangles(p, s.cell[i], start, s.target[i], limit, slack);
  LT_ASSERT(0 <= search.exit.fraction && search.exit.fraction <= 1);
  s.partner.set(i, start);
  s.link[i] = search.exit.link;
  s.fraction[i] = search.exit.fraction;
  s.corner[i] = search.exit.corner;
  if (!search.settled || (tracking && s.fruitless_hops[i] > p.patience)) {
    s.fraction[i] = 1;
    s.link[i] = NO_LINK;
    s.target.set(i, s.partner[i]);
    if (tracking) end_particle(particles, s, i, STATE_LOST);
  }
}

LT_INLINE void time_substep(Lanes& s, int i) {
  const double duration = s.fraction[i] * s.span[i];
  s.duration[i] = takes_time(s, i) ? duration : 0;
  LT_ASSERT(s.duration[i] >= 0);
}

// A particle without noise would otherwise stop exactly on the face, neither in nor out.
LT_INLINE void overshoot(const Parameters& p, Lanes& s, int i) {
  if (ANTICIPATING || !takes_time(s, i) || !ends_particles(fetch(rule_of(p, s.link[i]).kind))) return;
  const double fraction = s.fraction[i] + OVERSHOOT / greater(s.reach[i], float(LEAST_REACH));
  s.duration[i] = lesser(fraction, 1.) * s.span[i];
}

template <class Record>
LT_INLINE void advance(const Parameters& p, Lanes& s, int i, const Records<Record>& r) {
  const double h = s.duration[i];
  const int counted = takes_time(s, i);
  freeze(p, s, i, r, h);
  if constexpr (LT_INERTIAL) s.previous.set(i, s.position[i]);
  if constexpr (LT_PUSHED) {  // again, for the middle of the sub-step
    const Vec middle = s.partner[i] + (0.5 * s.fraction[i]) * (s.target[i] - s.partner[i]);
    set_push(p, s, i, r, middle, 0.5 * h, in_plane(p, inertial_step<false, true>(p, s, i, h).mean_velocity));
  }
  move<true, true>(p, s, i, h);
  const double clock =
      is_less(h, s.window_end[i] - s.clock[i]) ? lesser(s.clock[i] + h, s.window_end[i]) : s.window_end[i];
  s.clock[i] = blend(counted, clock, s.clock[i]);
  s.draws[i] += counted;
  s.substeps[i] += counted;
  const float shortest = LT_INERTIAL ? p.ringing : float(NEGLIGIBLE);
  const int stalled = counted & (narrow(s.fraction[i]) * s.reach[i] < shortest) & (s.link[i] != NO_LINK);
  s.stalls[i] = stalled ? s.stalls[i] + 1 : 0;
  s.slide_time[i] = float(SLIDE) * narrow(s.span[i]) / greater(s.reach[i], TINY_SINGLE);
  thaw(p, s, i, r);
}

LT_INLINE void move_partner(Lanes& s, int i) {
  s.partner.set(i, s.partner[i] + s.fraction[i] * (s.target[i] - s.partner[i]));
  if (ANTICIPATING) s.position.set(i, choose(s.mode[i] == WALKING, s.partner[i], s.position[i]));
}

LT_INLINE bool is_recording(const Lanes& s, int i) { return s.is_recorded[i] & takes_time(s, i); }

LT_INLINE void record_partner(const Parameters& p, const Particles& particles, const Lanes& s, int i) {
  record_point(p, particles, s.index[i], s.clock[i], s.partner[i]);
}

// The launcher then has the lane `adopt` the new cell's coefficients.
LT_INLINE void enter(Lanes& s, int i) { s.cell[i] = s.link[i] >= 0 ? s.link[i] : s.cell[i]; }

// Shortens the window for the new cell, or for a stall.
//
// Where two cells flow into each other the partner would cross for ever in no time. After a few
// such stalls the particle takes a short sub-step unsplit, and so slides along.
LT_INLINE void shorten_window(Lanes& s, int i) {
  const double unsplit_end = after(s.clock[i], widen(s.slide_time[i]));
  double end = lesser(s.window_end[i], s.stalls[i] >= STALLS_IN_A_ROW ? unsplit_end : NEVER);
  if constexpr (WINDOWS) end = lesser(end, s.window_start[i] + widen(s.window[i]));
  s.window_end[i] = greater(end, s.clock[i]);
  s.nearest[i] = blend(takes_time(s, i), NEVER, s.nearest[i]);
  s.fruitless_hops[i] = blend(takes_time(s, i), 0, s.fruitless_hops[i]);
  s.substeps[i] *= takes_time(s, i);
}

// A window that is over gives way to its final track, and a track that found no exit is done.
// The modes are worked out by arithmetic, which vectorises.
LT_INLINE void review_window(Lanes& s, int i) {
  const int moved = takes_time(s, i);
  const int stalled = s.stalls[i] >= STALLS_IN_A_ROW;
  const int closes =
      moved & (!is_less(s.clock[i], s.window_end[i]) | (s.substeps[i] >= LONGEST_WINDOW) | (s.mode[i] == UNSPLIT));
  const int arrived = (s.mode[i] == TRACKING) & (s.link[i] == NO_LINK);
  static_assert(WALKING == 0 && UNSPLIT == 1 && RESTING == TRACKING + 1, "the next line counts on this order");
  s.mode[i] = greater(closes * TRACKING, moved ? stalled : s.mode[i] + arrived);
}

// Most final tracks end before they begin: the particle is in the core of the partner's cell.
template <class Record>
LT_INLINE int needs_no_track(const Lanes& s, int i, Record cell) {
  const int may_touch_wall = LT_INERTIAL ? s.walls[i] != NO_WALLS : 0;
  return int(in_core(cell, s.position[i])) & ~may_touch_wall;
}

template <class Record>
LT_INLINE void review_track(Lanes& s, int i, Record cell) {
  const int next = needs_no_track(s, i, cell) ? RESTING : TRACKING;
  s.mode[i] = s.mode[i] == TRACKING ? next : s.mode[i];
}

// Whether the particle is done with this launch, in which it has had this many turns. A track pauses only after a
// plain gain, when its count of fruitless hops would start again anyway: so a pause changes no bit.
LT_INLINE bool stops(const Parameters& p, const Lanes& s, int i, int turns) {
  const bool rests = (s.mode[i] == RESTING) & (!is_less(s.clock[i], p.until) | (turns >= p.budget));
  const bool gained = !is_negligible(s, i) & (s.fruitless_hops[i] < FREE_HOPS) & (s.substeps[i] == 0);
  const bool pauses = (s.mode[i] == TRACKING) & (turns >= p.budget + GRACE) & gained;
  return (s.mode[i] == GONE) | rests | pauses;
}
