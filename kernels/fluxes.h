// Whether a new flow's fluxes belong to its velocity, and what they say of the walls. The reference is
// tables/mean_velocity/faces.py and reconstruction.py.
#pragma once

#include "coefficients.h"
#include "gradients.h"
#include "job_layout.h"
#include "jobs.h"
#include "layout.h"
#include "matrices.h"
#include "platform.h"
#include "vectors.h"

// For each face: by how much the two sides' linear fields disagree, and by how much the flux differs from theirs.
LT_INLINE void compare_sides(const Parameters& p, const Particles&, const NewFlow& job, Range range) {
  for (i64 face : range) {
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
    job.face_errors[2 * face + 1] = fabs(job.flux[face] - flux);
  }
}

// A change counts as large beside the cell's own speed. The reference also asks that of the median speed, so fluxes
// that pass here would pass there.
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
    const double allowed = MUCH_MORE * error + LARGE_CHANGE * norm(mean_at(job, cell));
    sums.add(0, share * lesser(error * error, FASTEST * FASTEST));
    sums.add(1, share * lesser(change * change, FASTEST * FASTEST));
    if (change > greater(allowed, UNNOTICED * job.usual_speed)) sums.add(2, share);
  }
  sums.flush(job.sums + LIMBS * SUM_ERROR_SQUARED);
}

// For each boundary face: whether nothing flows through it, and whether the profile reaches its velocity.
LT_INLINE void close_walls(const Parameters& p, const Particles&, const NewFlow& job, Range range) {
  for (i64 boundary : range) {
    const int face = fetch(p.boundary[boundary].face);
    const int cell = job.owner[face];
    const Vec mean = mean_at(job, cell);
    const double usual_flux = greater(norm(mean), job.usual_speed) * job.areas[face];
    const bool leaks = job.is_wall[boundary] && fabs(job.flux[face]) > NO_FLUX * usual_flux;
    if (leaks && fabs(job.flux[face]) > UNNOTICED * usual_flux) job.leaks[fetch(p.boundary[boundary].patch)] = 1;
    job.is_closed[boundary] = job.is_empty[boundary] || (job.is_wall[boundary] && !leaks);

    const bool is_given = job.wall_velocity && fabs(job.wall_velocity[3 * boundary]) < NEVER;
    const Vec wall = is_given ? transform(p.free, fetch_vector(job.wall_velocity + 3 * boundary)) : Vec{0, 0, 0};
    const Vec arm = fetch_vector(p.faces[face].center) - center_at(job, cell);
    const double miss = norm(mean + gradient_at(job, cell) * arm - wall);
    const bool is_resolved = miss <= RESOLVED * norm(mean - wall) && miss <= MUCH_MORE * job.errors[cell];
    const bool reaches = job.is_wall[boundary] && !leaks && (is_resolved || (is_given && !job.k && !job.sigma));
    put_vector(job.reached_walls + 3 * boundary, reaches ? wall : Vec{NEVER, NEVER, NEVER});
  }
}
