// Fluxes for a new flow that has none, or none that belong to it: the velocity's own, less their divergence. The
// reference is `_without_divergence` in tables/mean_velocity/reconstruction.py, with projection.py.

#include "job_layout.h"
#include "jobs.h"
#include "layout.h"
#include "matrices.h"
#include "new_flow/bends.h"
#include "new_flow/cells.h"
#include "new_flow/gradients.h"
#include "platform.h"
#include "triangles.h"
#include "vectors.h"

// To each face's own flux.
LT_INLINE void add_bends(const Parameters& p, const Particles&, const NewFlow& job, Range range) {
  for (i64 face : range) {
    const int next = job.behind[face] < job.cell_count ? job.behind[face] : -1;
    const Mat bend = bend_between(p, job, job.owner[face], next, fetch_vector(p.faces[face].normal));
    if (sum_of_squares(bend) == 0) continue;
    job.own_flux[face] +=
        job.areas[face] * trace(bend * spread_of(p, p.faces[face], {{1, 0, 0}, {0, 1, 0}, {0, 0, 1}}));
  }
}

// The density on a boundary face, over its cell's.
LT_RARE double density_factor(const Parameters& p, const NewFlow& job, i64 cell, i64 face) {
  const auto rise_to = [&](int other) LT_LAMBDA_INLINE { return log(job.density[other] / job.density[cell]); };
  double most = 0;
  for (i64 side : sides_of(p, cell)) {
    const int other = behind_side(p, job, side);
    if (other >= 0) most = greater(most, fabs(rise_to(real_cell(job, other))));
  }
  const Vec arm = fetch_vector(p.faces[face].center) - center_at(job, cell);
  return exp(lesser(greater(dot(least_squares_slope(p, job, cell, rise_to), arm), -most), most));
}

// Over the first cell's.
LT_INLINE void set_face_densities(const Parameters& p, const Particles&, const NewFlow& job, Range range) {
  for (i64 face : range) {
    const int cell = job.owner[face];
    const int other = job.behind[face];
    const double factor =
        other < 0 ? density_factor(p, job, cell, face) : sqrt(job.density[real_cell(job, other)] / job.density[cell]);
    job.face_densities[face] = factor * job.density[cell] / job.density[0];
  }
}

LT_INLINE double density_on(const NewFlow& job, i64 face) { return job.face_densities ? job.face_densities[face] : 1; }

LT_INLINE void measure_outflow(const Parameters& p, const Particles&, const NewFlow& job, Range range) {
  for (i64 cell : range) {
    double through_all = 0;
    double through_open = 0;
    double largest = 0;
    for (i64 side : sides_of(p, cell)) {
      const int code = fetch(p.sides[side].face);
      const double outflow = outward_sign(code) * density_on(job, code >> 1) * job.own_flux[code >> 1];
      through_all += outflow;
      through_open += is_closed(p, job, side) ? 0 : outflow;
      largest = greater(largest, density_on(job, code >> 1) * job.areas[code >> 1]);
    }
    const double allowed = MUCH_MORE * job.errors[cell] + UNNOTICED * norm(mean_at(job, cell));
    job.sources[cell] = fabs(through_all) > allowed * largest ? fabs(through_all) : -fabs(through_all);
    job.outflow[cell] = through_open;
  }
}

// Nothing can leave a sealed vessel, so its net outflow stays in it, spread evenly: these two jobs take that off.
LT_INLINE void sum_vessels(const Parameters&, const Particles&, const NewFlow& job, Range range) {
  for (i64 cell : range) {
    const int vessel = job.vessels[cell];
    if (job.vessel_shares[vessel] > 0)
      add_exactly(job.vessel_sums + LIMBS * i64(vessel), job.outflow[cell] / job.flux_unit);
  }
}

LT_INLINE void level_vessels(const Parameters&, const Particles&, const NewFlow& job, Range range) {
  for (i64 cell : range) {
    const i64 vessel = job.vessels[cell];
    job.outflow[cell] -= job.vessel_shares[vessel] * exact_total(job.vessel_sums + LIMBS * vessel) * job.flux_unit;
  }
}

// The potential is that of the outflow, so fluid is sent up its slope. Without one, the fluxes stay as they are.
LT_INLINE void correct_fluxes(const Parameters&, const Particles&, const NewFlow& job, Range range) {
  for (i64 face : range) {
    double change = 0;
    if (job.potential) {
      const double behind = job.behind[face] < 0 ? 0 : job.potential[real_cell(job, job.behind[face])];
      change = job.conductances[face] * (behind - job.potential[job.owner[face]]) / density_on(job, face);
    }
    job.repaired_flux[face] = job.own_flux[face] + change;
    job.face_errors[2 * face + 1] = fabs(change);
  }
}

LT_INLINE void close_fluxes(const Parameters& p, const Particles&, const NewFlow& job, Range range) {
  for (i64 boundary : range) {
    const i64 face = fetch(p.boundary[boundary].face);
    if (!job.is_closed[boundary]) continue;
    job.repaired_flux[face] = 0;
    job.face_errors[2 * face + 1] = fabs(job.own_flux[face]);
  }
}

// For a flow that keeps its sources. As `limited` in tables/mean_velocity/gradients.py.
LT_INLINE void limit_gradients(const Parameters& p, const Particles&, const NewFlow& job, Range range) {
  for (i64 cell : range) {
    const Mat gradient = gradient_at(job, cell);
    double above[3] = {};
    double below[3] = {};
    double roughness = 0;
    for (i64 side : sides_of(p, cell)) {
      const int other = behind_side(p, job, side);
      if (other < 0) continue;
      const Vec difference = mean_at(job, other) - mean_at(job, cell);
      const Vec misfit = difference - gradient * (center_at(job, other) - center_at(job, cell));
      roughness += dot(misfit, misfit) - ROUGH * dot(difference, difference);
      LT_UNROLL for (int k = 0; k < 3; ++k) {
        above[k] = greater(above[k], component(difference, k));
        below[k] = greater(below[k], -component(difference, k));
      }
    }
    if (roughness <= 0) continue;
    double factor = 1;
    for (i64 side : sides_of(p, cell)) {
      if (behind_side(p, job, side) < 0) continue;
      const Vec rise = gradient * (fetch_vector(p.faces[fetch(p.sides[side].face) >> 1].center) - center_at(job, cell));
      const double slack = LIMITLESS * norm(rise) + TINY;
      LT_UNROLL for (int k = 0; k < 3; ++k) {
        const double room = component(rise, k) > 0 ? above[k] : below[k];
        factor = lesser(factor, (room + slack) / greater(fabs(component(rise, k)), slack));
      }
    }
    put_matrix(job.gradients + 9 * cell, factor * gradient);
  }
}

LT_JOB(add_bends, NewFlow)
LT_JOB(set_face_densities, NewFlow)
LT_JOB(measure_outflow, NewFlow)
LT_JOB(sum_vessels, NewFlow)
LT_JOB(level_vessels, NewFlow)
LT_JOB(correct_fluxes, NewFlow)
LT_JOB(close_fluxes, NewFlow)
LT_JOB(limit_gradients, NewFlow)
