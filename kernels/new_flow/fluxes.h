// Whether fluxes belong to a new flow's velocity, and which walls are closed. The reference is
// tables/mean_velocity/faces.py and reconstruction.py.
#pragma once

#include "job_layout.h"
#include "jobs.h"
#include "layout.h"
#include "matrices.h"
#include "new_flow/cells.h"
#include "new_flow/gradients.h"
#include "platform.h"
#include "triangles.h"
#include "vectors.h"

// For each face: by how much the two sides' linear fields disagree, and by how much the flux differs from theirs.
LT_INLINE void compare_sides(const Parameters& p, const Particles&, const NewFlow& job, Range range) {
  for (i64 face : range) {
    if (PREFETCHES && face + 2 * AHEAD < range.stop) {
      const i64 later = lesser<i64>(greater(job.behind[face + 2 * AHEAD], 0), job.cell_count);
      prefetch_gradient(job, later);
      prefetch(job.means + 3 * later);
      prefetch(job.centers + 3 * later);
    }
    const int near = job.owner[face];
    const int far = job.behind[face] < 0 ? near : job.behind[face];
    const Vec center = fetch_vector(p.faces[face].center);
    const Vec near_rise = gradient_at(job, near) * (center - center_at(job, near));
    const Vec far_rise = gradient_at(job, far) * (center - center_at(job, far));
    const Vec mine = mean_at(job, near) + near_rise;
    const Vec theirs = mean_at(job, far) + far_rise;
    const double flux = dot(mine + theirs, fetch_vector(p.faces[face].normal)) * job.areas[face] / 2;
    const double rise = sqrt(greater(dot(near_rise, near_rise), dot(far_rise, far_rise)));
    job.face_errors[2 * face] = norm(mine - theirs) + GEOMETRIC_ERROR * rise;
    job.face_errors[2 * face + 1] = job.flux ? fabs(job.flux[face] - flux) : 0;
    if (job.own_flux) job.own_flux[face] = flux;
  }
}

LT_INLINE void measure_errors(const Parameters& p, const Particles&, const NewFlow& job, Range range) {
  static_assert(SUM_CHANGE_SQUARED == SUM_ERROR_SQUARED + 1 && SUM_LARGE_SHARE == SUM_ERROR_SQUARED + 2);
  Sums<3> sums;
  for (i64 cell : range) {
    double error = 0;
    double mismatch = 0;
    for (i64 side : sides_of(p, cell)) {
      const i64 face = fetch(p.sides[side].face) >> 1;
      error = greater(error, job.face_errors[2 * face]);
      mismatch = greater(mismatch, job.face_errors[2 * face + 1]);
    }
    job.errors[cell] = error;
    const double change = mismatch / job.largest_areas[2 * cell];
    const double share = job.volumes[cell] * job.per_volume;
    const double allowed = MUCH_MORE * error + LARGE_CHANGE * greater(norm(mean_at(job, cell)), job.median_speed);
    sums.add(0, share * lesser(error * error, FASTEST * FASTEST));
    sums.add(1, share * lesser(change * change, FASTEST * FASTEST));
    if (change > greater(allowed, UNNOTICED * job.usual_speed)) sums.add(2, share);
  }
  sums.flush(job.sums + LIMBS * SUM_ERROR_SQUARED);
}

LT_INLINE void measure_speeds(const Parameters&, const Particles&, const NewFlow& job, Range range) {
  for (i64 cell : range)
    job.speeds[cell] = norm(mean_at(job, cell));
}

struct EvenProfile {
  bool is_found;
  Vec bend, correction;
};

// As `even_profiles` in tables/mean_velocity/symmetry.py.
LT_RARE EvenProfile even_profile(const Parameters& p, const NewFlow& job, int cell, int face) {
  const Face& wall = p.faces[face];
  const Vec normal = fetch_vector(wall.normal);
  for (i64 side : sides_of(p, cell)) {
    const int code = fetch(p.sides[side].face);
    const int next = fetch(p.sides[side].link);
    if (next < 0 || outward_sign(code) * dot(fetch_vector(p.faces[code >> 1].normal), normal) >= -OPPOSITE) continue;
    const double depth = dot(normal, fetch_vector(wall.center) - center_at(job, cell));
    const double step = dot(normal, center_at(job, cell) - center_at(job, next));
    if (depth <= 0 || step <= 0) break;
    const Vec whole_slope = -1. * (gradient_at(job, cell) * normal);
    const Vec slope = whole_slope - dot(whole_slope, normal) * normal;
    const Vec next_slope = -1. * (gradient_at(job, next) * normal);
    const Vec bend = (1 / (2 * depth + step)) * slope;
    if (dot(next_slope - slope - (EVEN_PROFILE * step) * bend, bend) <= 0) break;
    const Vec own = mean_at(job, cell);
    const double crossings = norm(matrix_at(job.to_frame + 9 * i64(cell)) * own) / 2;
    const bool is_developed = norm(gradient_at(job, cell) * own) <= UNNOTICED * norm(own) * crossings;
    const double share = is_developed ? lesser(job.areas[face] / job.areas[code >> 1], 1.) : 0;
    return {true, share * bend, (depth * (depth + step)) * bend};
  }
  return {};
}

LT_INLINE Vec velocity_from_inside(const Parameters& p, const NewFlow& job, int cell, int face) {
  return mean_at(job, cell) + gradient_at(job, cell) * (fetch_vector(p.faces[face].center) - center_at(job, cell));
}

// The speed through a wall that the errors of its cell and of the neighbours explain.
LT_INLINE double explained_speed(const Parameters& p, const NewFlow& job, int cell) {
  double error = job.errors[cell];
  for (i64 side : sides_of(p, cell)) {
    const int other = behind_side(p, job, side);
    if (other >= 0) error = greater(error, job.errors[real_cell(job, other)]);
  }
  return MUCH_MORE_AT_WALLS * error + UNNOTICED * norm(mean_at(job, cell));
}

// Without fluxes: for each patch, the flow through it that is more than an error, less the flow that is not.
LT_INLINE void judge_walls(const Parameters& p, const Particles&, const NewFlow& job, Range range) {
  constexpr double MOST_UNITS = 1e6;  // keeps the sum within its limbs
  for (i64 boundary : range) {
    if (!job.is_wall[boundary]) continue;
    const int face = fetch(p.boundary[boundary].face);
    const int cell = job.owner[face];
    const double speed = fabs(dot(velocity_from_inside(p, job, cell, face), fetch_vector(p.faces[face].normal)));
    const double flux = lesser(speed * job.areas[face] / job.flux_unit, MOST_UNITS);
    add_exactly(job.verdicts + LIMBS * fetch(p.boundary[boundary].patch),
                speed > explained_speed(p, job, cell) ? flux : -flux);
  }
}

enum Leak { NO_LEAK, SLIGHT_LEAK, NOTED_LEAK };

LT_INLINE Leak leak_by_flux(const NewFlow& job, int cell, int face) {
  const double usual_flux = greater(norm(mean_at(job, cell)), job.usual_speed) * job.areas[face];
  const double flux = fabs(job.flux[face]);
  return flux > UNNOTICED * usual_flux ? NOTED_LEAK : flux > NO_FLUX * usual_flux ? SLIGHT_LEAK : NO_LEAK;
}

LT_RARE Leak leak_by_velocity(const Parameters& p, const NewFlow& job, int cell, int face, int patch) {
  if (exact_total(job.verdicts + LIMBS * patch) <= 0) return NO_LEAK;
  const Vec normal = fetch_vector(p.faces[face].normal);
  const Vec slope = normal * gradient_at(job, cell);
  const double speed = fabs(dot(velocity_from_inside(p, job, cell, face), normal));
  const double tilt = norm(slope - dot(slope, normal) * normal) * sqrt(job.areas[face]);
  return speed + tilt > explained_speed(p, job, cell) / MUCH_MORE_AT_WALLS ? NOTED_LEAK : NO_LEAK;
}

// For each boundary face: whether nothing flows through it, and whether the profile reaches its velocity.
LT_INLINE void close_walls(const Parameters& p, const Particles&, const NewFlow& job, Range range) {
  for (i64 boundary : range) {
    const int face = fetch(p.boundary[boundary].face);
    const int patch = fetch(p.boundary[boundary].patch);
    const int cell = job.owner[face];
    Leak leak = NO_LEAK;
    if (job.is_wall[boundary])
      leak = job.flux ? leak_by_flux(job, cell, face) : leak_by_velocity(p, job, cell, face, patch);
    if (leak == NOTED_LEAK) job.leaks[patch] = 1;
    const bool is_solid = job.is_wall[boundary] && leak == NO_LEAK;
    job.is_closed[boundary] = job.is_empty[boundary] || is_solid;

    const bool is_given = is_wall_velocity_given(job, boundary);
    const Vec wall = transform(p.free, wall_velocity_at(p, job, boundary));
    const Vec mean = mean_at(job, cell);
    const Vec from_inside = velocity_from_inside(p, job, cell, face);
    const double miss = norm(from_inside - wall);
    const bool is_resolved = miss <= RESOLVED * norm(mean - wall) && miss <= MUCH_MORE * job.errors[cell];
    const bool reaches = is_solid && (is_resolved || (is_given && !job.k && !job.sigma));
    const bool may_slip = is_solid && !is_given && !reaches;
    const EvenProfile even = may_slip ? even_profile(p, job, cell, face) : EvenProfile{};
    const Vec unreached = even.is_found ? from_inside + even.correction : Vec{NEVER, NEVER, NEVER};
    put_vector(job.reached_walls + 3 * boundary, reaches ? wall : unreached);
    put_vector(job.bends + 3 * boundary, even.bend);
  }
}
