// A new flow's `Coefficients`. The reference is tables/coefficients.py, with problem/models.py.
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

LT_INLINE Range sides_of(const Parameters& p, i64 cell) {
  return {fetch(p.first_side[cell]), fetch(p.first_side[cell + 1]), 1};
}

// Faces and neighbours lie all over memory, so a host thread asks for them this many cells or faces ahead.
constexpr int AHEAD = 8;

LT_INLINE void prefetch_face(const Parameters& p, const NewFlow& job, i64 side) {
  prefetch(p.faces + (p.sides[side].face >> 1));
  prefetch(job.areas + (p.sides[side].face >> 1));
}

LT_INLINE void add_count(const NewFlow& job, int sum, i64 count) { add_to_total((u64*)job.sums + LIMBS * sum, count); }

LT_INLINE CellEddies eddies_in(const NewFlow& job, i64 cell) {
  const double log_density = job.density && job.is_well_mixed ? log(job.density[cell]) : 0;
  if (job.sigma)
    return {job.sigma[cell], lesser(job.timescale[cell], LONGEST_GIVEN_TIMESCALE), log_density, job.sigma[cell]};
  if (!job.k) return {0, 0, 0, 0};
  const double k = job.k[cell];
  const double energy = job.timescale_factor * k;
  const double dissipation = job.epsilon ? job.epsilon[cell] : C_MU * k * job.omega[cell];
  const double timescale = energy / greater(dissipation, energy / LONGEST_TIMESCALE + TINY);
  return {sqrt(k * job.variance_factor), timescale, log_density, sqrt(k * (2. / 3))};
}

LT_INLINE void survey_flow(const Parameters& p, const Particles&, const NewFlow& job, Range range) {
  Sums<1> speed_squared;
  i64 too_fast = 0;
  for (i64 cell : range) {
    const Vec given = fetch_vector(job.velocity + 3 * cell);
    const Vec mean = transform(p.free, given);
    const CellEddies eddies = eddies_in(job, cell);
    const bool is_too_fast = dot(given, given) > FASTEST * FASTEST || eddies.spread > FASTEST;
    put_vector(job.means + 3 * cell, mean);
    ((CellEddies*)job.eddies)[cell] = eddies;
    too_fast += is_too_fast;
    speed_squared.add(0, is_too_fast ? 0 : dot(mean, mean) * (job.volumes[cell] * job.per_volume));
  }
  speed_squared.flush(job.sums + LIMBS * SUM_SPEED_SQUARED);
  add_count(job, SUM_TOO_FAST, too_fast);
}

// Of the Langevin model: minus the gradient of the pressure, less its part that is k, by least squares.
LT_INLINE Vec pressure_push(const Parameters& p, const NewFlow& job, i64 cell) {
  const double per_density = job.is_kinematic ? 1 : 1 / job.density[cell];
  Vec sum = {0, 0, 0};
  for (i64 side : sides_of(p, cell)) {
    const int other = fetch(p.sides[side].link);
    if (other < 0) continue;
    double fall = job.pressure ? (job.pressure[cell] - job.pressure[other]) * per_density : 0;
    if (job.k && job.holds_k) fall += (job.k[other] - job.k[cell]) * (2. / 3);
    const Vec step = fetch_vector(job.centers + 3 * i64(other)) - fetch_vector(job.centers + 3 * cell);
    sum = sum + (fall / dot(step, step)) * step;
  }
  return matrix_at(job.least_squares + 9 * cell) * sum + vector_at(job.driving);
}

// By Gauss's theorem.
struct EddySlopes {
  Vec sigma, timescale, log_density;
  bool is_uniform;  // the velocity too
};

LT_INLINE EddySlopes slopes_in(const Parameters& p, const NewFlow& job, i64 cell) {
  constexpr double ALIKE = 1e-6;  // more than tables/windows.py allows, so that no uniform cell is missed
  const CellEddies* eddies = (const CellEddies*)job.eddies;
  const CellEddies own = eddies[cell];
  const Vec mean = vector_at(job.means + 3 * cell);
  const double half_per_volume = 0.5 / job.volumes[cell];
  EddySlopes slopes = {{0, 0, 0}, {0, 0, 0}, {0, 0, 0}, true};
  for (i64 side : sides_of(p, cell)) {
    const int other = fetch(p.sides[side].link);
    if (other < 0) continue;
    const int code = fetch(p.sides[side].face);
    const Vec weight =
        (outward_sign(code) * job.areas[code >> 1] * half_per_volume) * fetch_vector(p.faces[code >> 1].normal);
    slopes.sigma = slopes.sigma + (eddies[other].sigma - own.sigma) * weight;
    slopes.timescale = slopes.timescale + (eddies[other].timescale - own.timescale) * weight;
    if (job.density) slopes.log_density = slopes.log_density + (eddies[other].log_density - own.log_density) * weight;
    if (!slopes.is_uniform) continue;
    const Vec jump = vector_at(job.means + 3 * i64(other)) - mean;
    slopes.is_uniform = dot(jump, jump) <= ALIKE * ALIKE * dot(mean, mean) &&
                        fabs(eddies[other].sigma - own.sigma) <= ALIKE * own.sigma;
  }
  return slopes;
}

LT_INLINE void set_coefficients(const Parameters& p, const Particles&, const NewFlow& job, Range range) {
  constexpr double LONGEST_SINGLE = 1e38;
  constexpr double LEAST_DIFFUSIVITY = 1e-200;
  i64 uniform = 0;
  for (i64 cell : range) {
    if (PREFETCHES && (job.k || job.sigma) && cell + AHEAD < range.stop) {
      for (i64 side : sides_of(p, cell + AHEAD)) {
        prefetch_face(p, job, side);
        prefetch((const CellEddies*)job.eddies + greater(p.sides[side].link, 0));
      }
    }
    Coefficients c = {};
    put_vector(c.mean, vector_at(job.means + 3 * cell));
    c.walls = job.wall_rows ? job.wall_rows[cell] : NO_WALLS;
    c.rate = LAMINAR_RATE;
    c.window = LONGEST_SINGLE;
    if (job.k || job.sigma) {
      const CellEddies own = ((const CellEddies*)job.eddies)[cell];
      const EddySlopes slopes = slopes_in(p, job, cell);
      const Vec push =
          job.is_well_mixed ? own.sigma * (slopes.sigma + own.sigma * slopes.log_density) : pressure_push(p, job, cell);
      put_vector(c.drift, transform(p.free, own.timescale * push));
      const bool has_eddies = own.timescale > SHORTEST_TIMESCALE;
      const double sigma = has_eddies ? own.sigma : 0;
      c.rate = has_eddies ? 1 / own.timescale : LAMINAR_RATE;
      c.sigma = sigma;
      c.spread = has_eddies ? own.spread : 0;
      const double factor = job.window / (1 + lesser(2 * sigma * norm(slopes.timescale), 1.));
      const double harmless = NEGLIGIBLE_SPREAD * fetch(p.cells[cell].size);
      const double spreading = harmless * harmless / greater(2 * sigma * sigma * own.timescale, LEAST_DIFFUSIVITY);
      c.window = lesser(greater(factor * own.timescale, spreading), LONGEST_SINGLE);
      uniform += slopes.is_uniform;
    }
    job.coefficients[cell] = c;
  }
  add_count(job, SUM_UNIFORM, uniform);
}
