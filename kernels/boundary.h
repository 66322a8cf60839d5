// What happens at a boundary face. The partner stands on it.
#pragma once

#include "coupling.h"
#include "lanes.h"
#include "layout.h"
#include "paths.h"
#include "philox.h"
#include "platform.h"
#include "sublayer.h"
#include "tally.h"
#include "triangles.h"
#include "variation.h"
#include "vectors.h"

LT_INLINE int boundary_of(int link) {
  LT_ASSERT(link <= FIRST_BOUNDARY);
  return FIRST_BOUNDARY - link;
}

LT_INLINE const Rule& rule_of(const Parameters& p, int link) {
  return p.rules[fetch(p.boundary[boundary_of(link)].patch)];
}

LT_INLINE bool ends_particles(int kind) { return kind == KIND_OPEN || kind == KIND_STICK || kind == KIND_ABSORB; }

LT_INLINE void end_particle(const Particles& particles, Lanes& s, int i, int state) {
  LT_ASSERT(particles.state[s.index[i]] == STATE_ACTIVE && state != STATE_ACTIVE);
  particles.state[s.index[i]] = u8(state);
  s.mode[i] = GONE;
}

LT_INLINE void finish(const Parameters& p, const Particles& particles, Lanes& s, int i, int state) {
  end_particle(particles, s, i, state);
  s.position.set(i, s.partner[i]);
  if constexpr (LT_RECORDING) record_point(p, particles, s.index[i], s.clock[i], s.position[i]);
  tally_exit(p, particles, s, i, boundary_of(s.link[i]));
}

// Of the triangle that was met, if the face is warped.
LT_INLINE Vec outward_normal(const Parameters& p, const Face& face, int corner) {
  if (corner == NO_CORNER || fetch(face.warp) <= p.tolerance) return fetch_vector(face.normal);
  const int first = fetch(face.first);
  const int next = corner + 1 == first + fetch(face.count) ? first : corner + 1;
  const Vec center = fetch_vector(face.center);
  return unit(cross(fetch_vector(corner_point(p, corner)) - center, fetch_vector(corner_point(p, next)) - center));
}

LT_INLINE Vec wall_normal(const Parameters& p, const Lanes& s, int i) {
  const Vec normal = outward_normal(p, p.faces[fetch(p.boundary[boundary_of(s.link[i])].face)], s.corner[i]);
  if constexpr (LT_FLAT) {
    // Only round-off brings a particle to an empty face, and the plain mirror sends it back.
    const Vec along = in_plane(p, normal);
    if (dot(along, along) > MOSTLY_IN_PLANE) return unit(along);
  }
  return normal;
}

LT_INLINE Vec bounce(Vec v, Vec normal, double restitution, double tangential) {
  return tangential * v - ((tangential + restitution) * dot(v, normal)) * normal;
}

// Whether a particle that leaves the wall at `speed` stays down: gravity holds it against the
// eddies, and its hop would be lower than its diameter or than the windows resolve.
LT_INLINE bool comes_to_rest(const Parameters& p, const Lanes& s, int i, Vec normal, double speed) {
  const double pressing = dot(vector_at(p.gravity), normal);
  const double height = greater(s.diameter[i], LEAST_HOP * fetch(p.cells[s.cell[i]].size));
  const double settling = s.settling[i] * dot(vector_at(p.down), normal);
  return settling > s.sigma[i] && (speed * speed < 2 * pressing * height || speed * s.stokes[i] < height);
}

LT_INLINE void reflect_eddy(const Parameters& p, Lanes& s, int i, int kind, Vec normal, Vec offset) {
  Vec direction = normal;
  if (!LT_WELL_MIXED && kind == KIND_WALL_FUNCTION) {
    direction = normal + (1 / sqrt(p.c0)) * unit(s.mean[i] - dot(s.mean[i], normal) * normal);
  }
  double approach = dot(fluid_velocity(s, i, offset), normal);
  // A falling particle must not turn an eddy that would lift it into one that presses it down.
  if (LT_INERTIAL && kind == KIND_REBOUND) approach = greater(approach, 0.);
  if constexpr (LT_ANISOTROPIC) {
    // A mirror in the space of deviations keeps the shear stress. A mean flow into the wall may not make them huge.
    const Vec deviations = times_deviations(s, i, normal);
    const double variance = greater(dot(deviations, deviations), TINY);
    const double most = fabs(dot(s.fluctuation[i], deviations)) + MOST_DEVIATIONS / 2 * sqrt(variance);
    approach = greater(lesser(approach, most), -most);
    direction = (1 / variance) * deviations;
  }
  s.fluctuation.set(i, s.fluctuation[i] - (2 * approach) * direction);
}

LT_INLINE void reflect(const Parameters& p, const Particles& particles, Lanes& s, int i, const Rule& rule, Vec normal,
                       Vec offset) {
  const int kind = fetch(rule.kind);
  const double restitution = LT_INERTIAL ? fetch(rule.restitution) : 1;
  const double tangential = LT_INERTIAL ? fetch(rule.tangential) : 1;
  if constexpr (LT_INERTIAL) {
    const double approach = dot(s.velocity[i], normal);
    if (kind == KIND_REBOUND && comes_to_rest(p, s, i, normal, restitution * fabs(approach))) {
      return finish(p, particles, s, i, STATE_DEPOSITED);
    }
    if (kind != KIND_REBOUND || approach > 0) s.velocity.set(i, bounce(s.velocity[i], normal, restitution, tangential));
    if (kind == KIND_REBOUND && approach > 0) {  // friction drags it along with the wall
      const Vec wall = fetch_vector(p.wall_velocity + 3 * i64(boundary_of(s.link[i])));
      s.velocity.set(i, s.velocity[i] + (1 - tangential) * wall);
    }
  }
  s.position.set(i, s.partner[i] + bounce(s.position[i] - s.partner[i], normal, restitution, tangential));
  if (LT_TURBULENT && !is_laminar(s.rate[i])) reflect_eddy(p, s, i, kind, normal, offset);
}

LT_INLINE void wrap(const Parameters& p, const Particles& particles, Lanes& s, int i, const Rule& rule) {
  const Vec shift = vector_at(rule.shift);
  s.partner.set(i, transform(rule.rotation, s.partner[i]) + shift);
  s.position.set(i, transform(rule.rotation, s.position[i]) + shift);
  s.fluctuation.set(i, transform(rule.rotation, s.fluctuation[i]));
  s.mean.set(i, transform(rule.rotation, s.mean[i]));
  if constexpr (LT_INERTIAL) s.velocity.set(i, transform(rule.rotation, s.velocity[i]));
  particles.turns[rule.pair * particles.count + s.index[i]] += rule.turn;
  s.link[i] = fetch(p.boundary[boundary_of(s.link[i])].twin);
}

// Returns whether the other side is there. The particle is moved as its partner is, by the gap between the sides.
LT_INLINE bool cross_coupling(const Parameters& p, const Particles& particles, Lanes& s, int i, const Rule& rule,
                              Vec normal, Vec mean) {
  const Vec mapped = transform(rule.rotation, s.partner[i]) + vector_at(rule.shift);
  const Landing landing = landing_of(p, boundary_of(s.link[i]), mapped);
  if (landing.gauge > (dot(mean, normal) > CARRIED * norm(mean) ? CARRIED_MISS : NEAR_MISS)) return false;
  wrap(p, particles, s, i, rule);
  Vec rest = s.position[i] - s.partner[i];
  // A final track that leaves through both sides' facets would go to and fro for ever.
  if (s.mode[i] == TRACKING) rest = rest - (2 * greater(dot(rest, landing.normal), 0.)) * landing.normal;
  s.partner.set(i, mapped + in_plane(p, landing.point - mapped));
  s.position.set(i, s.partner[i] + in_plane(p, rest));
  s.link[i] = landing.cell;
  return true;
}

// Where the flow enters, an open face mirrors what eddies bring to it.
LT_INLINE bool is_returned(const Lanes& s, int i, Vec normal, Vec offset) {
  const Vec mean = s.mean[i] + offset;
  if (!(dot(mean, normal) < -LEAST_INFLOW * norm(mean))) return false;
  if constexpr (!LT_INERTIAL) return true;
  const Excess excess = excess_of(s, i, normal, offset);  // what is thrown out, or falls out, is not the eddies' doing
  return greater(excess.past_mean, excess.past_fluid) <= BEYOND_EDDIES;
}

// In (0, 1). It uses up a draw of the particle's stream.
LT_INLINE double draw_uniform(const Parameters& p, Lanes& s, int i) {
  const u32 word = random_words(p.seed, counter_of(s.id[i], s.draws[i]), WALL_BLOCK).a;
  s.draws[i] += 1;
  return (word + 0.5) * 0x1p-32;
}

// Whether a wall keeps the particle. The expected deposit is the real one, plus what is tallied here.
LT_INLINE bool is_caught(const Parameters& p, const Particles& particles, Lanes& s, int i, const Rule& rule, Vec normal,
                         Vec offset) {
  const int boundary = boundary_of(s.link[i]);
  const double share = caught_share(p, s, i, rule, boundary, normal, offset);
  LT_ASSERT(0 <= share && share <= 1);
  if (share == 1) return true;
  const bool caught = draw_uniform(p, s, i) < share;
  const double mass = exit_mass(p, particles, s, i);
  tally(p, p.expected_at + boundary, rint(share * mass) - caught * rint(mass));
  return caught;
}

LT_RARE void meet_boundary(const Parameters& p, const Particles& particles, Lanes& s, int i) {
  if (s.mode[i] == GONE) return;  // it has diffused to a wall meanwhile
  const Rule& rule = rule_of(p, s.link[i]);
  const int kind = fetch(rule.kind);
  if (kind == KIND_PERIODIC) return wrap(p, particles, s, i, rule);
  const Vec normal = wall_normal(p, s, i);
  const Vec offset = offset_in(p, s.cell[i], s.partner[i], s.clock[i]);
  if (LT_COUPLED && kind == KIND_COUPLED && cross_coupling(p, particles, s, i, rule, normal, s.mean[i] + offset))
    return;
  if (ends_particles(kind) && !(fetch(rule.returns_eddies) && is_returned(s, i, normal, offset))) {
    if (s.mode[i] != TRACKING && LT_SCHEME != SCHEME_ANTICIPATING) {
      s.window_end[i] = s.clock[i];  // only the real particle may leave: the partner merely closes the window
      return;
    }
    if (kind == KIND_OPEN || is_caught(p, particles, s, i, rule, normal, offset)) {
      return finish(p, particles, s, i, kind == KIND_OPEN ? STATE_ESCAPED : STATE_DEPOSITED);
    }
  }
  // One mark is enough, and a look costs less than an atomic addition.
  const i64 mark = p.bounces_at + fetch(p.boundary[boundary_of(s.link[i])].patch);
  if (LT_INERTIAL && kind == KIND_MIRROR && p.low[mark] == 0) tally(p, mark, 1);
  reflect(p, particles, s, i, rule, normal, offset);
}
