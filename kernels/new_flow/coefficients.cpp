// A new flow's `Coefficients`. The reference is tables/coefficients.py, with problem/models.py.

#include "job_layout.h"
#include "jobs.h"
#include "layout.h"
#include "matrices.h"
#include "new_flow/cells.h"
#include "platform.h"
#include "vectors.h"

LT_INLINE CellEddies eddies_in(const NewFlow& job, i64 cell) {
  const double log_density = job.density && job.is_well_mixed ? log(job.density[cell]) : 0;
  if (job.sigma)
    return {job.sigma[cell], lesser(job.timescale[cell], LONGEST_GIVEN_TIMESCALE), log_density, job.sigma[cell]};
  if (!job.k) return {0, 0, 0, 0};
  const double k = job.k[cell];
  const double energy = job.timescale_factor * k;
  const double timescale = energy / greater(dissipation_in(job, cell), energy / LONGEST_TIMESCALE + TINY);
  return {sqrt(k * job.variance_factor), timescale, log_density, sqrt(k * (2. / 3))};
}

LT_INLINE void survey_flow(const Parameters& p, const Particles&, const NewFlow& job, Range range) {
  Sums<1> speed_squared;
  i64 too_fast = 0;
  i64 other_motion = 0;
  i64 other_density = 0;
  for (i64 cell : range) {
    const Vec given = fetch_vector(job.velocity + 3 * cell);
    const Vec mean = transform(p.free, velocity_in(job, cell));
    const CellEddies eddies = eddies_in(job, cell);
    const bool is_too_fast = dot(given, given) > FASTEST * FASTEST || eddies.spread > FASTEST;
    put_vector(job.means + 3 * cell, mean);
    if (job.absolute_means)
      put_vector(job.absolute_means + 3 * cell, mean + turning_at(job, cell, center_at(job, cell)));
    eddies_of(job, cell) = eddies;
    too_fast += is_too_fast;
    other_motion += given.x != job.velocity[0] || given.y != job.velocity[1] || given.z != job.velocity[2] ||
                    (job.k && job.k[cell] != job.k[0]);
    other_density += job.density && job.density[cell] != job.density[0];
    speed_squared.add(0, is_too_fast ? 0 : dot(mean, mean) * (job.volumes[cell] * job.per_volume));
  }
  speed_squared.flush(job.sums + LIMBS * SUM_SPEED_SQUARED);
  add_count(job, SUM_TOO_FAST, too_fast);
  add_count(job, SUM_OTHER_MOTION, other_motion);
  add_count(job, SUM_OTHER_DENSITY, other_density);
}

// Of the Langevin model: minus the gradient of the pressure, less its part that is k.
LT_INLINE Vec pressure_push(const Parameters& p, const NewFlow& job, i64 cell) {
  const double per_density = job.is_kinematic ? 1 : 1 / job.density[cell];
  const auto fall_to = [&](int other) LT_LAMBDA_INLINE {
    const double fall = job.pressure ? (job.pressure[cell] - job.pressure[other]) * per_density : 0;
    return job.k && job.holds_k ? fall + (job.k[other] - job.k[cell]) * (2. / 3) : fall;
  };
  return least_squares_slope(p, job, cell, fall_to) + vector_at(job.driving);
}

struct EddySlopes {
  Vec sigma, timescale, log_density;
  bool is_uniform;  // the velocity too
};

LT_INLINE EddySlopes slopes_in(const Parameters& p, const NewFlow& job, i64 cell) {
  constexpr double ALIKE = 1e-6;  // more than tables/windows.py allows, so that no uniform cell is missed
  const CellEddies own = eddies_of(job, cell);
  const Vec mean = vector_at(job.means + 3 * cell);
  const double half_per_volume = 0.5 / job.volumes[cell];
  EddySlopes slopes = {{0, 0, 0}, {0, 0, 0}, {0, 0, 0}, true};
  for (i64 side : sides_of(p, cell)) {
    const int other = fetch(p.sides[side].link);
    if (other < 0) continue;
    const CellEddies& theirs = eddies_of(job, other);
    const Vec weight = gauss_weight(p, job, side, half_per_volume);
    slopes.sigma = slopes.sigma + (theirs.sigma - own.sigma) * weight;
    slopes.timescale = slopes.timescale + (theirs.timescale - own.timescale) * weight;
    if (job.density) slopes.log_density = slopes.log_density + (theirs.log_density - own.log_density) * weight;
    if (!slopes.is_uniform) continue;
    const Vec jump = vector_at(job.means + 3 * i64(other)) - mean;
    slopes.is_uniform =
        dot(jump, jump) <= ALIKE * ALIKE * dot(mean, mean) && fabs(theirs.sigma - own.sigma) <= ALIKE * own.sigma;
  }
  return slopes;
}

// A run with stresses has its drifts and its windows from `set_stresses`.
LT_INLINE void set_coefficients(const Parameters& p, const Particles&, const NewFlow& job, Range range) {
  const bool needs_slopes = (job.k || job.sigma) && !job.stresses;
  i64 uniform = 0;
  for (i64 cell : range) {
    if (PREFETCHES && needs_slopes && cell + AHEAD < range.stop) {
      for (i64 side : sides_of(p, cell + AHEAD)) {
        prefetch_face(p, job, side);
        prefetch(&eddies_of(job, greater(p.sides[side].link, 0)));
      }
    }
    const CellEddies own = eddies_of(job, cell);
    const bool has_eddies = own.timescale > SHORTEST_TIMESCALE;
    const double sigma = has_eddies ? own.sigma : 0;
    Coefficients c = {};
    put_vector(c.mean, vector_at(job.means + 3 * cell));
    c.walls = job.wall_rows ? job.wall_rows[cell] : NO_WALLS;
    c.zone = job.zone_numbers ? job.zone_numbers[cell] : 0;
    c.rate = has_eddies ? 1 / own.timescale : LAMINAR_RATE;
    c.sigma = sigma;
    c.spread = has_eddies ? own.spread : 0;
    c.window = LONGEST_SINGLE;
    if (needs_slopes) {
      const EddySlopes slopes = slopes_in(p, job, cell);
      const Vec push =
          job.is_well_mixed ? own.sigma * (slopes.sigma + own.sigma * slopes.log_density) : pressure_push(p, job, cell);
      put_vector(c.drift, transform(p.free, own.timescale * push));
      c.window = longest_window(p, job, cell, sigma, own.timescale, slopes.timescale);
      uniform += slopes.is_uniform;
    }
    job.coefficients[cell] = c;
  }
  add_count(job, SUM_UNIFORM, uniform);
}

// For each boundary face, what a rebound reads: its velocity along itself.
LT_INLINE void set_sliding(const Parameters& p, const Particles&, const NewFlow& job, Range range) {
  for (i64 boundary : range) {
    const Vec velocity = wall_velocity_at(p, job, boundary);
    const Vec normal = fetch_vector(p.faces[fetch(p.boundary[boundary].face)].normal);
    put_vector(job.sliding + 3 * boundary, transform(p.free, velocity - dot(velocity, normal) * normal));
  }
}

LT_JOB(survey_flow, NewFlow)
LT_JOB(set_coefficients, NewFlow)
LT_JOB(set_sliding, NewFlow)
