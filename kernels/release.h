// Work on one particle outside the walk.
#pragma once

#include "flow.h"
#include "job_layout.h"
#include "jobs.h"
#include "lanes.h"
#include "layout.h"
#include "paths.h"
#include "philox.h"
#include "platform.h"
#include "records.h"
#include "variation.h"
#include "vectors.h"

// A vector times the square root of the stress (1), or over it (-1); what lies along an axis without eddies is dropped.
template <int power>
LT_INLINE Vec times_stress(const Stress& stress, Vec v) {
  Vec product = {0, 0, 0};
  LT_UNROLL for (int k = 0; k < 3; ++k) {
    const Vec axis = widen(fetch_vector(stress.axes + 3 * k));
    const double sigma = fetch(stress.deviations[k]);
    product = product + (dot(axis, v) * (power > 0 || sigma == 0 ? sigma : 1 / sigma)) * axis;
  }
  return product;
}

// Completes a new particle's velocities. One that the user gave is in `fluctuation`, or in `velocity` if it is
// inertial.
LT_INLINE void release_one(const Parameters& p, const Particles& particles, i64 index) {
  if (particles.draws[index] >= FIRST_DRAW) return;
  const bool given = particles.draws[index] == VELOCITY_GIVEN;
  const int cell = particles.cell[index];
  const Local local = local_flow(p, records_of(p, cell), particles.clock[index]);
  const Vec offset =
      offset_in(p, cell, read_vector(particles.position, particles.count, index), particles.clock[index]);
  const Vec mean = local.mean + offset;
  float spread = fetch(p.flow[cell].spread);
  if constexpr (LT_UNSTEADY) {
    spread += float(frame_share(p, particles.clock[index])) * (fetch(p.next_flow[cell].spread) - spread);
  }

  const VecF normals = draw_noise(p.seed, particles.id[index], 0).velocity;
  Vec u = double(spread) * widen(normals);
  if (given && !LT_INERTIAL) u = read_vector(particles.fluctuation, particles.count, index) - mean;
  u = is_laminar(local.rate) ? Vec{0, 0, 0} : in_plane(p, u);
  Vec stored = follows_mean(local.rate) ? u : u + offset;
  if constexpr (LT_ANISOTROPIC) {
    stored = given && !LT_INERTIAL ? times_stress<-1>(p.stress[cell], u) : widen(normals);
    u = in_plane(p, times_stress<1>(p.stress[cell], stored));
  }
  write_vector(particles.fluctuation, particles.count, index, stored);
  if constexpr (LT_INERTIAL) {
    const Vec velocity = given ? read_vector(particles.velocity, particles.count, index) : mean + u;
    write_vector(particles.velocity, particles.count, index, in_plane(p, velocity));
  }
  particles.draws[index] = FIRST_DRAW;
  if constexpr (LT_RECORDING) {
    record_point(p, particles, index, particles.clock[index], read_vector(particles.position, particles.count, index));
  }
}

// The flow is replaced: `flow` was in force and `next_flow` is from now on.
LT_INLINE void rebase_one(const Parameters& p, const Particles& particles, i64 index) {
  if (particles.state[index] != STATE_ACTIVE) return;
  const Local before = fetch_local(p.flow[particles.cell[index]]);
  const Local after = fetch_local(p.next_flow[particles.cell[index]]);
  const Vec u = read_vector(particles.fluctuation, particles.count, index);
  write_vector(particles.fluctuation, particles.count, index, remap(u, before.mean, before.sigma, after));
}

LT_INLINE void release(const Parameters& p, const Particles& particles, const Each&, Range range) {
  for (i64 index : range)
    release_one(p, particles, index);
}

LT_INLINE void rebase(const Parameters& p, const Particles& particles, const Each&, Range range) {
  for (i64 index : range)
    rebase_one(p, particles, index);
}
