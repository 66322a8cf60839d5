// A new flow's `Stress` records, and the windows that follow from them. The reference is tables/stress.py.

#include "abreast.h"
#include "eigen.h"
#include "job_layout.h"
#include "jobs.h"
#include "layout.h"
#include "matrices.h"
#include "new_flow/cells.h"
#include "platform.h"
#include "vectors.h"

LT_INLINE Mat symmetric_at(const double* s) { return {{s[0], s[3], s[5]}, {s[3], s[1], s[4]}, {s[5], s[4], s[2]}}; }

LT_INLINE double variance_in(const NewFlow& job, i64 cell) {
  const CellEddies& eddies = eddies_of(job, cell);
  return eddies.timescale > SHORTEST_STRESS_TIMESCALE ? eddies.sigma * eddies.sigma : 0;
}

LT_INLINE Mat stress_in(const NewFlow& job, i64 cell) {
  if (job.stress && !(job.is_in_layer && job.is_in_layer[cell])) return symmetric_at(job.stress + 6 * cell);
  const double variance = variance_in(job, cell);
  return {{variance, 0, 0}, {0, variance, 0}, {0, 0, variance}};
}

LT_INLINE void find_axes_of_batch(const Parameters& p, const NewFlow& job, i64 first) {
  const Mat free = matrix_at(p.free);
  const Doubles zero = in_all_lanes(0);
  Matrix<Doubles> stress;
  Doubles variance = zero;
  Doubles timescale = zero;
  for (int lane = 0; lane < ABREAST; ++lane) {
    const i64 cell = lesser(first + lane, job.cell_count - 1);
    set_lane(stress, lane, trace(free) < 2.5 ? free * stress_in(job, cell) * free : stress_in(job, cell));
    set_lane(variance, lane, variance_in(job, cell));
    set_lane(timescale, lane, eddies_of(job, cell).timescale);
  }
  const Eigen eigen = eigen_of(stress);
  const Doubles mixing = variance > 0 ? variance / (timescale + TINY) : in_all_lanes(LAMINAR_RATE);
  const Doubles per_mixing = 1 / (mixing + TINY);
  Doubles deviations[3];
  Matrix<Doubles> root = {};
  LT_UNROLL for (int k = 0; k < 3; ++k) {
    const auto counts = (eigen.values[k] > LEAST_VARIANCE * eigen.values[2]) & (timescale > SHORTEST_STRESS_TIMESCALE);
    deviations[k] = roots_of((counts & (eigen.values[k] > 0)) ? eigen.values[k] : zero);
    root = root + outer(deviations[k] * eigen.vectors[k], eigen.vectors[k]);
  }
  for (int lane = 0; lane < ABREAST && first + lane < job.cell_count; ++lane) {
    Stress& record = job.stresses[first + lane];
    StressRoot& work = job.roots[first + lane];
    LT_UNROLL for (int k = 0; k < 3; ++k) {
      const double deviation = lane_of(deviations[k], lane);
      put_vector(record.axes + 3 * k, lane_of(eigen.vectors[k], lane));
      record.deviations[k] = deviation;
      work.timescales[k] = deviation * deviation * lane_of(per_mixing, lane);
    }
    record.mixing = lesser(greater(lane_of(mixing, lane), 1 / LAMINAR_RATE), LAMINAR_RATE);
    const Mat own = lane_of(root, lane);
    put_vector(work.root, Vec{own.x.x, own.y.y, own.z.z});
    put_vector(work.root + 3, Vec{own.x.y, own.y.z, own.x.z});
  }
}

// All of a record but its drift.
LT_INLINE void find_axes(const Parameters& p, const Particles&, const NewFlow& job, Range range) {
  for (i64 cell : range) {
    if (cell % ABREAST == 0) find_axes_of_batch(p, job, cell);
  }
}

LT_INLINE void set_stresses(const Parameters& p, const Particles&, const NewFlow& job, Range range) {
  for (i64 cell : range) {
    if (PREFETCHES && cell + AHEAD < range.stop) {
      prefetch(&p.cells[cell + AHEAD].size);
      for (i64 side : sides_of(p, cell + AHEAD)) {
        prefetch_face(p, job, side);
        prefetch(job.roots[greater(p.sides[side].link, 0)].root);
        prefetch(job.roots[greater(p.sides[side].link, 0)].timescales + 2);
      }
    }
    const Mat root = symmetric_at(job.roots[cell].root);
    const Vec timescales = vector_at(job.roots[cell].timescales);
    const double half_per_volume = 0.5 / job.volumes[cell];
    Vec push = {0, 0, 0};
    Mat timescale_slopes = {};
    for (i64 side : sides_of(p, cell)) {
      const int other = fetch(p.sides[side].link);
      if (other < 0) continue;
      const Vec weight = gauss_weight(p, job, side, half_per_volume);
      push = push + (symmetric_at(job.roots[other].root) - root) * weight;
      if (job.density)
        push = push + (eddies_of(job, other).log_density - eddies_of(job, cell).log_density) * (root * weight);
      timescale_slopes = timescale_slopes + outer(vector_at(job.roots[other].timescales) - timescales, weight);
    }
    Stress& record = job.stresses[cell];
    double window = LONGEST_SINGLE;
    LT_UNROLL for (int k = 0; k < 3; ++k) {
      const double timescale = component(timescales, k);
      record.drift[k] = timescale * dot(widen(vector_at(record.axes + 3 * k)), push);
      window =
          lesser(window, longest_window(p, job, cell, record.deviations[k], timescale, row_of(timescale_slopes, k)));
    }
    job.coefficients[cell].window = window;
  }
}

LT_JOB(find_axes, NewFlow)
LT_JOB(set_stresses, NewFlow)
