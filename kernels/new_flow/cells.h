// What all the jobs that lay out a new flow ask of a cell. tracking/new_flow/frames.py gives their order.
#pragma once

#include "job_layout.h"
#include "jobs.h"
#include "layout.h"
#include "matrices.h"
#include "platform.h"
#include "triangles.h"
#include "vectors.h"

struct CellEddies {
  double sigma, timescale, log_density, spread;
};

LT_INLINE CellEddies& eddies_of(const NewFlow& job, i64 cell) { return ((CellEddies*)job.eddies)[cell]; }

// Of a flow that is given by k.
LT_INLINE double dissipation_in(const NewFlow& job, i64 cell) {
  return job.epsilon ? job.epsilon[cell] : C_MU * job.k[cell] * job.omega[cell];
}

LT_INLINE void add_count(const NewFlow& job, int sum, i64 count) { add_to_total((u64*)job.sums + LIMBS * sum, count); }

LT_INLINE Range sides_of(const Parameters& p, i64 cell) {
  return {fetch(p.first_side[cell]), fetch(p.first_side[cell + 1]), 1};
}

LT_INLINE i64 boundary_at(const Parameters& p, i64 side) { return FIRST_BOUNDARY - fetch(p.sides[side].link); }

// Of a cell or a ghost.
LT_INLINE Vec center_at(const NewFlow& job, i64 cell) { return fetch_vector(job.centers + 3 * cell); }

// Faces and neighbours lie all over memory, so a host thread asks for them this many cells or faces ahead.
constexpr int AHEAD = 8;

LT_INLINE void prefetch_face(const Parameters& p, const NewFlow& job, i64 side) {
  prefetch(p.faces + (p.sides[side].face >> 1));
  prefetch(job.areas + (p.sides[side].face >> 1));
}

// By Gauss's theorem, a cell's gradient is the sum of these, each times the jump across its side.
LT_INLINE Vec gauss_weight(const Parameters& p, const NewFlow& job, i64 side, double half_per_volume) {
  const int code = fetch(p.sides[side].face);
  return (outward_sign(code) * job.areas[code >> 1] * half_per_volume) * fetch_vector(p.faces[code >> 1].normal);
}

// As `LeastSquares` in mesh/gradient.py. `rise_to` gives a field's change from the cell to a neighbour.
template <class Rise>
LT_INLINE Vec least_squares_slope(const Parameters& p, const NewFlow& job, i64 cell, Rise rise_to) {
  Vec sum = {0, 0, 0};
  for (i64 side : sides_of(p, cell)) {
    const int other = fetch(p.sides[side].link);
    if (other < 0) continue;
    const Vec step = center_at(job, other) - center_at(job, cell);
    sum = sum + (rise_to(other) / dot(step, step)) * step;
  }
  return matrix_at(job.least_squares + 9 * cell) * sum;
}

constexpr double LONGEST_SINGLE = 1e38;

// As `_windows` in tables/coefficients.py.
LT_INLINE double longest_window(const Parameters& p, const NewFlow& job, i64 cell, double sigma, double timescale,
                                Vec timescale_slope) {
  constexpr double LEAST_DIFFUSIVITY = 1e-200;
  const double factor = job.window / (1 + lesser(2 * sigma * norm(timescale_slope), 1.));
  const double harmless = NEGLIGIBLE_SPREAD * fetch(p.cells[cell].size);
  const double spreading = harmless * harmless / greater(2 * sigma * sigma * timescale, LEAST_DIFFUSIVITY);
  return lesser(greater(factor * timescale, spreading), LONGEST_SINGLE);
}

// The velocity of a cell's zone, at a point. The flow must have zones.
LT_INLINE Vec turning_at(const NewFlow& job, i64 cell, Vec point) {
  const Zone& zone = job.zones[job.zone_numbers[cell]];
  return cross(fetch_vector(zone.spin), point - fetch_vector(zone.center));
}

LT_INLINE bool is_absolute_in(const NewFlow& job, i64 cell) {
  return job.zone_numbers && job.is_absolute[job.zone_numbers[cell]];
}

// Relative to the cell's zone, as `Flow.in_mesh_frame` makes it.
LT_INLINE Vec velocity_in(const NewFlow& job, i64 cell) {
  const Vec given = fetch_vector(job.velocity + 3 * cell);
  return is_absolute_in(job, cell) ? given - turning_at(job, cell, center_at(job, cell)) : given;
}

LT_INLINE bool is_wall_velocity_given(const NewFlow& job, i64 boundary) {
  return job.wall_velocity && fabs(job.wall_velocity[3 * boundary]) < NEVER;
}

// Likewise relative. What is not given is zero.
LT_INLINE Vec wall_velocity_at(const Parameters& p, const NewFlow& job, i64 boundary) {
  if (!job.wall_velocity) return {0, 0, 0};
  const int face = fetch(p.boundary[boundary].face);
  const int cell = job.owner[face];
  Vec v = fetch_vector(job.wall_velocity + 3 * boundary);
  if (is_absolute_in(job, cell)) v = v - turning_at(job, cell, fetch_vector(p.faces[face].center));
  return {fabs(v.x) < NEVER ? v.x : 0, fabs(v.y) < NEVER ? v.y : 0, fabs(v.z) < NEVER ? v.z : 0};
}
