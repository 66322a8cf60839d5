// What is read of the particles between launches: their velocities, and the sums of a sample.
#pragma once

#include "flow.h"
#include "job_layout.h"
#include "jobs.h"
#include "lanes.h"
#include "layout.h"
#include "platform.h"
#include "records.h"
#include "release.h"
#include "variation.h"
#include "vectors.h"

LT_INLINE Vec fluid_seen(const Parameters& p, const Particles& particles, i64 index) {
  const int cell = particles.cell[index];
  const Local local = local_flow(p, records_of(p, cell), particles.clock[index]);
  const Vec point = read_vector(particles.position, particles.count, index);
  const Vec mean =
      follows_mean(local.rate) ? local.mean + offset_in(p, cell, point, particles.clock[index]) : local.mean;
  const Vec stored = read_vector(particles.fluctuation, particles.count, index);
  return mean + (LT_ANISOTROPIC ? times_stress<1>(p.stress[cell], stored) : stored);
}

LT_INLINE double mass_now(const Parameters& p, const Particles& particles, i64 index) {
  const double mass = particles.mass[index];
  return p.decay > 0 ? mass * exp(-p.decay * (particles.clock[index] - particles.birth[index])) : mass;
}

LT_INLINE void complete(const Parameters& p, const Particles& particles, const Completion& job, Range range) {
  for (i64 index : range) {
    if (particles.state[index] != STATE_ACTIVE) continue;
    write_vector(job.fluid_velocity, particles.count, index, fluid_seen(p, particles, index));
    job.mass[index] = mass_now(p, particles, index);
  }
}

// x -> x.x first + x.y second + x.z third + shift
struct Affine {
  Vec first, second, third, shift;

  LT_INLINE Vec turn(Vec v) const { return v.x * first + v.y * second + v.z * third; }
  LT_INLINE Vec operator()(Vec point) const { return turn(point) + shift; }
  LT_INLINE Affine twice() const { return {turn(first), turn(second), turn(third), turn(shift) + shift}; }
};

LT_INLINE Affine way_through(const Jump& jump, bool backwards) {
  const double* r = jump.rotation;
  const Vec shift = vector_at(jump.shift);
  if (!backwards) return {{r[0], r[3], r[6]}, {r[1], r[4], r[7]}, {r[2], r[5], r[8]}, shift};
  const Affine back = {vector_at(r), vector_at(r + 3), vector_at(r + 6), {0, 0, 0}};
  return {back.first, back.second, back.third, -1. * back.turn(shift)};
}

// As if periodic boundaries led on to copies of the mesh.
LT_INLINE Vec unwrapped(const Parameters& p, const Particles& particles, i64 index) {
  Vec point = read_vector(particles.position, particles.count, index);
  LT_KEEP_LOOP for (int pair = 0; pair < p.pairs; ++pair) {
    const int turns = particles.turns[pair * particles.count + index];
    Affine undo = way_through(p.jumps[pair], turns > 0);
    // Ends because what is left halves.
    for (u32 left = turns > 0 ? turns : -turns; left != 0; left /= 2) {
      if (left % 2 != 0) point = undo(point);
      undo = undo.twice();
    }
  }
  return point;
}

// The sums are those that base/cloud_sums.py lists.
LT_INLINE void sum_cloud(const Parameters& p, const Particles& particles, const Cloud& job, Range range) {
  Sums<CLOUD_SUMS> sums;
  for (i64 index : range) {
    if (particles.state[index] != STATE_ACTIVE) continue;
    const double m = mass_now(p, particles, index) * p.per_mass;
    const Vec point = unwrapped(p, particles, index);
    const Vec x = job.per_length * point;
    const Vec u = p.per_speed * (LT_INERTIAL ? read_vector(particles.velocity, particles.count, index)
                                             : fluid_seen(p, particles, index));
    // clang-format off
    const double terms[CLOUD_SUMS] = {
        1, m, particles.mass[index] * p.per_mass - m,
        m * x.x, m * x.y, m * x.z, m * u.x, m * u.y, m * u.z,
        m * (x.x * x.x), m * (x.y * x.y), m * (x.z * x.z), m * (x.x * x.y), m * (x.y * x.z), m * (x.x * x.z),
        m * (u.x * u.x), m * (u.y * u.y), m * (u.z * u.z), m * (u.x * u.y), m * (u.y * u.z), m * (u.x * u.z),
        m * (x.x * u.x), m * (x.y * u.y), m * (x.z * u.z)};
    // clang-format on
    for (int k = 0; k < CLOUD_SUMS; ++k)
      sums.add(k, terms[k]);
    const i64 id = particles.id[index];
    if (id < job.track_stride * job.track_count && id % job.track_stride == 0) {
      double* row = job.tracks + PATH_COLUMNS * (id / job.track_stride);
      row[0] = 1;
      write_vector(row + 1, 1, 0, point);
    }
  }
  sums.flush(job.sums);
}
