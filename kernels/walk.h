// The virtual-partner algorithm, as stages on one lane. Both launchers run them in this order:
//
//   open_window, aim, exit_by_planes, [exit_by_triangles], time_substep, [overshoot], draw, advance,
//   move_partner, [meet_boundary], enter, shorten_window, review_window, review_track
//
// A turn is a sub-step or, after the window's last one, a hop of the final track, which takes no time.
// The stages outside brackets have no branches and do no harm to a lane that does not need them.
//
// Why a particle's turns end. A window closes after LONGEST_WINDOW sub-steps at most. It moves the clock: a sub-step
// either takes time or stalls, and STALLS_IN_A_ROW stalls force an unsplit one, which `after` keeps above round-off.
// Its final track gains ground within `patience` hops, or the particle is lost. And a launch stops between two
// windows, once the particle has had its `budget` of sub-steps.
#pragma once

#include "boundary.h"
#include "drag.h"
#include "flow.h"
#include "lanes.h"
#include "layout.h"
#include "motion.h"
#include "philox.h"
#include "planes.h"
#include "platform.h"
#include "tally.h"
#include "triangles.h"
#include "vectors.h"

constexpr bool ANTICIPATING = LT_SCHEME == SCHEME_ANTICIPATING;
constexpr bool NOISY = LT_TURBULENT || LT_INERTIAL;
constexpr bool WINDOWS = LT_SCHEME == SCHEME_WINDOWED;

LT_INLINE bool has_work(const Parameters& p, const Particles& particles, i64 index) {
  return particles.state[index] == STATE_ACTIVE && particles.clock[index] < p.until;
}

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
  set_local(s, i, local_flow(p, s.cell[i], s.clock[i]));
  s.mode[i] = RESTING;
  if constexpr (LT_TALLY != TALLY_NONE) {
    s.weight[i] = particles.mass[index] * p.per_mass;
    s.birth[i] = particles.birth[index];
    s.tally_row[i] = particles.source[index] * p.source_stride + batch_of(s.id[i]);
  }
  if constexpr (LT_INERTIAL) {
    s.velocity.set(i, read_vector(particles.velocity, particles.count, index));
    s.diameter[i] = particles.diameter[index];
    s.stokes[i] = stokes_time(p, s.diameter[i]);
    const double viscous_speed = p.viscosity / (p.fluid_density * s.diameter[i]);
    s.settling[i] = viscous_speed * terminal_reynolds(p, s.stokes[i] * norm(vector_at(p.gravity)) / viscous_speed);
  }
}

LT_INLINE void store(const Particles& particles, const Lanes& s, int i) {
  const i64 index = s.index[i];
  LT_ASSERT(s.mode[i] == RESTING || s.mode[i] == GONE);
  LT_ASSERT(s.clock[i] >= particles.clock[index]);
  LT_ASSERT(is_finite(s.position[i]) && is_finite(s.fluctuation[i]));
  particles.draws[index] = s.draws[i];
  particles.clock[index] = s.clock[i];
  particles.cell[index] = s.mode[i] == GONE && s.link[i] <= FIRST_BOUNDARY ? boundary_of(s.link[i]) : s.cell[i];
  write_vector(particles.position, particles.count, index, s.position[i]);
  write_vector(particles.fluctuation, particles.count, index, s.fluctuation[i]);
  if constexpr (LT_INERTIAL) write_vector(particles.velocity, particles.count, index, s.velocity[i]);
}

// A time after `clock` by about `span`, even if that is below the clock's round-off.
LT_INLINE double after(double clock, double span) { return clock + greater(span, fabs(clock) * LEAST_TICK); }

LT_INLINE void open_window(const Parameters& p, Lanes& s, int i) {
  const bool opens = s.mode[i] == RESTING;
  const double clock = s.clock[i];
  const double step = rint((clock - p.origin) * (1 / p.dt));
  const double near = p.origin + step * p.dt;
  const double next = p.origin + (step + 1) * p.dt;
  double end = lesser(near > clock ? near : next, p.until);
  if constexpr (WINDOWS) end = lesser(end, after(clock, s.window[i]));
  LT_ASSERT(!opens || end > clock);
  s.window_start[i] = opens ? clock : s.window_start[i];
  s.window_end[i] = opens ? end : s.window_end[i];
  s.partner.set(i, choose(opens, s.position[i], s.partner[i]));
  s.substeps[i] = opens ? 0 : s.substeps[i];
  s.stalls[i] = opens ? 0 : s.stalls[i];
  s.mode[i] = opens ? (LT_SCHEME == SCHEME_SINGLE_STEP ? UNSPLIT : WALKING) : s.mode[i];
}

LT_INLINE void set_noise(const Parameters& p, Lanes& s, int i, Noise noise) {
  if constexpr (LT_FLAT && !LT_INERTIAL) {
    noise.velocity = narrow(in_plane(p, widen(noise.velocity)));
    noise.position = narrow(in_plane(p, widen(noise.position)));
  }
  s.velocity_noise.set(i, noise.velocity);
  s.position_noise.set(i, noise.position);
  if constexpr (LT_INERTIAL) s.particle_noise.set(i, noise.particle);
}

LT_INLINE void draw(const Parameters& p, Lanes& s, int i) {
  if constexpr (NOISY) set_noise(p, s, i, draw_noise(p.seed, s.id[i], s.draws[i]));
}

// The partner heads for the particle's mean position at the end of the window. The anticipating
// baseline lets it see the noise too, which is the mistake that the method avoids.
LT_INLINE void aim(const Parameters& p, Lanes& s, int i) {
  if constexpr (LT_INERTIAL && WINDOWS) {
    s.window_end[i] = lesser(s.window_end[i], after(s.clock[i], inertial_window(p, s, i)));
  }
  const double span = s.window_end[i] - s.clock[i];
  freeze(p, s, i, span);
  s.target.set(i, move<ANTICIPATING, false>(p, s, i, span));
}

// The first half of finding the exit. In an unsplit sub-step the partner stays where it is.
template <class Record>
LT_INLINE void exit_by_planes(Lanes& s, int i, Record cell) {
  const bool searches = (s.mode[i] == WALKING) | (s.mode[i] == TRACKING);
  const Vec track_end = choose(s.mode[i] == TRACKING, s.position[i], s.partner[i]);
  const Vec target = choose(s.mode[i] == WALKING, s.target[i], track_end);
  const PlaneVerdict verdict = test_planes(cell, s.partner[i], target);
  s.target.set(i, target);
  // The triangle test keeps the count of a final track's fruitless hops, so it must see them all, and every face.
  const int fruitless = (s.mode[i] == TRACKING) & ((verdict.clear ? verdict.fraction : verdict.through) == 0);
  s.clear[i] = searches ? verdict.clear & ~fruitless : 1;
  s.link[i] = searches ? verdict.link : NO_LINK;
  s.fraction[i] = searches ? verdict.fraction : 1.f;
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
    if (tracking) end_particle(p, particles, s, i, STATE_LOST);
  }
}

LT_INLINE void time_substep(Lanes& s, int i) {
  const double duration = s.fraction[i] * (s.window_end[i] - s.clock[i]);
  s.duration[i] = takes_time(s, i) ? duration : 0;
  LT_ASSERT(s.duration[i] >= 0);
}

// A particle without noise would otherwise stop exactly on the face, neither in nor out.
LT_INLINE void overshoot(const Parameters& p, Lanes& s, int i) {
  if (ANTICIPATING || !takes_time(s, i) || !ends_particles(fetch(rule_of(p, s.link[i]).kind))) return;
  const double fraction = s.fraction[i] + OVERSHOOT / greater(s.reach[i], float(LEAST_REACH));
  s.duration[i] = lesser(fraction, 1.) * (s.window_end[i] - s.clock[i]);
}

LT_INLINE void advance(const Parameters& p, Lanes& s, int i) {
  const double h = s.duration[i];
  const double span = s.window_end[i] - s.clock[i];
  const int counted = takes_time(s, i);
  freeze(p, s, i, h);
  move<true, true>(p, s, i, h);
  const double clock = h < span ? lesser(s.clock[i] + h, s.window_end[i]) : s.window_end[i];
  s.clock[i] = counted ? clock : s.clock[i];
  s.draws[i] += counted;
  s.substeps[i] += counted;
  const int stalls = float(s.fraction[i]) * s.reach[i] < float(NEGLIGIBLE) ? s.stalls[i] + 1 : 0;
  s.stalls[i] = counted ? stalls : 0;
  s.slide_time[i] = float(SLIDE) * float(span) / greater(s.reach[i], TINY_SINGLE);
  thaw(p, s, i);
}

LT_INLINE void move_partner(Lanes& s, int i) {
  s.partner.set(i, s.partner[i] + s.fraction[i] * (s.target[i] - s.partner[i]));
  if (ANTICIPATING) s.position.set(i, choose(s.mode[i] == WALKING, s.partner[i], s.position[i]));
}

// The launcher then has the lane `adopt` the new cell's coefficients.
LT_INLINE void enter(Lanes& s, int i) { s.cell[i] = s.link[i] >= 0 ? s.link[i] : s.cell[i]; }

// Shortens the window for the new cell, or for a stall.
//
// Where two cells flow into each other the partner would cross for ever in no time. After a few
// such stalls the particle takes a short sub-step unsplit, and so slides along.
LT_INLINE void shorten_window(Lanes& s, int i) {
  const double unsplit_end = after(s.clock[i], s.slide_time[i]);
  double end = lesser(s.window_end[i], s.stalls[i] >= STALLS_IN_A_ROW ? unsplit_end : NEVER);
  if constexpr (WINDOWS) end = lesser(end, s.window_start[i] + s.window[i]);
  s.window_end[i] = greater(end, s.clock[i]);
  s.nearest[i] = takes_time(s, i) ? NEVER : s.nearest[i];
}

// A window that is over gives way to its final track, and a track that found no exit is done.
// The modes are worked out by arithmetic, which vectorises.
LT_INLINE void review_window(Lanes& s, int i) {
  const int moved = takes_time(s, i);
  const int stalled = s.stalls[i] >= STALLS_IN_A_ROW;
  const int closes = moved & ((s.clock[i] >= s.window_end[i]) | (s.substeps[i] >= LONGEST_WINDOW));
  const int arrived = (s.mode[i] == TRACKING) & (s.link[i] == NO_LINK);
  static_assert(WALKING == 0 && UNSPLIT == 1 && RESTING == TRACKING + 1, "the next line counts on this order");
  s.mode[i] = greater(closes * TRACKING, moved ? stalled : s.mode[i] + arrived);
}

// Most final tracks end before they begin: the particle is in the core of the partner's cell.
template <class Record>
LT_INLINE void review_track(Lanes& s, int i, Record cell) {
  const int next = in_core(cell, s.position[i]) ? RESTING : TRACKING;
  s.mode[i] = s.mode[i] == TRACKING ? next : s.mode[i];
}

// Whether the particle is done with this launch. It can stop only between windows.
LT_INLINE bool stops(const Parameters& p, const Lanes& s, int i, i64 last_draw) {
  return (s.mode[i] == GONE) | ((s.mode[i] == RESTING) & ((s.clock[i] >= p.until) | (s.draws[i] >= last_draw)));
}
