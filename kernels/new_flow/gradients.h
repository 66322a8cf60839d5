// A first gradient of a new flow's velocity in each cell. The reference is tables/mean_velocity/gradients.py.
// Neighbours in different zones agree on the absolute velocity, so these jobs are given that as the means.
#pragma once

#include "abreast.h"
#include "eigen.h"
#include "job_layout.h"
#include "jobs.h"
#include "layout.h"
#include "matrices.h"
#include "new_flow/cells.h"
#include "platform.h"
#include "vectors.h"

// A cell, a ghost or -1.
LT_INLINE int behind_side(const Parameters& p, const NewFlow& job, i64 side) {
  const int link = fetch(p.sides[side].link);
  return link >= 0 ? link : fetch(job.behind[fetch(p.sides[side].face) >> 1]);
}

// Of a ghost, its twin.
LT_INLINE i64 real_cell(const NewFlow& job, i64 cell) {
  return cell < job.cell_count ? cell : job.twins[cell - job.cell_count];
}

LT_INLINE bool is_closed(const Parameters& p, const NewFlow& job, i64 side) {
  return fetch(p.sides[side].link) < 0 && job.is_closed[boundary_at(p, side)];
}

LT_INLINE Vec mean_at(const NewFlow& job, i64 cell) {
  if (cell < job.cell_count) return vector_at(job.means + 3 * cell);
  const i64 ghost = cell - job.cell_count;
  return matrix_at(job.turns_back + 9 * ghost) * vector_at(job.means + 3 * i64(job.twins[ghost]));
}

LT_RARE Mat ghost_gradient(const NewFlow& job, i64 ghost) {
  const Mat turn = matrix_at(job.turns_back + 9 * ghost);
  return turn * matrix_at(job.gradients + 9 * i64(job.twins[ghost])) * transposed(turn);
}

LT_INLINE Mat gradient_at(const NewFlow& job, i64 cell) {
  return cell < job.cell_count ? matrix_at(job.gradients + 9 * cell) : ghost_gradient(job, cell - job.cell_count);
}

// Of a cell. For a ghost or a boundary it does no harm.
LT_INLINE void prefetch_gradient(const NewFlow& job, i64 cell) {
  const double* gradient = job.gradients + 9 * lesser(greater(cell, i64(0)), job.cell_count);
  prefetch(gradient);
  prefetch(gradient + 8);
}

LT_INLINE bool is_reached(const NewFlow& job, i64 boundary) { return fabs(job.reached_walls[3 * boundary]) < NEVER; }

// In the cell's frame, to where the velocity behind a side is known; or zero. Nothing changes towards an empty face.
template <bool with_walls>
LT_INLINE Vec step_behind(const Parameters& p, const NewFlow& job, i64 cell, i64 side) {
  const int other = behind_side(p, job, side);
  if (other < 0 && !job.is_empty[boundary_at(p, side)] && !(with_walls && is_reached(job, boundary_at(p, side))))
    return {0, 0, 0};
  const Vec point = other < 0 ? fetch_vector(p.faces[fetch(p.sides[side].face) >> 1].center) : center_at(job, other);
  return matrix_at(job.to_frame + 9 * cell) * (point - center_at(job, cell));
}

// These weights make the gradient exact for a parabola on an uneven row of cells.
LT_INLINE Vec weighted(Vec step) { return (1 / greater(dot(step, step) * norm(step), double(TINY_SINGLE))) * step; }

// What turns weighted steps into the weights of a gradient. A cell that is blind in some direction takes out a loan.
template <bool with_walls>
LT_INLINE Mat invert_moments(const Parameters& p, const NewFlow& job, i64 cell) {
  const Mat frame = matrix_at(job.to_frame + 9 * cell);
  Mat moments = {};
  for (i64 side : sides_of(p, cell)) {
    const Vec step = step_behind<with_walls>(p, job, cell, side);
    moments = moments + outer(weighted(step), step);
  }
  const Mat adjugate = {cross(moments.y, moments.z), cross(moments.z, moments.x), cross(moments.x, moments.y)};
  const double determinant = dot(moments.x, adjugate.x);
  const double mean = trace(moments) / 3;
  if (determinant > BLIND * mean * mean * mean) return ((1 / determinant) * adjugate) * frame;
  Matrix<Doubles> abreast = {};
  set_lane(abreast, 0, moments);
  const Eigen eigen = eigen_of(abreast);
  Mat inverse = {};
  Mat projector = {};
  LT_UNROLL for (int k = 0; k < 3; ++k) {
    const Mat along = outer(lane_of(eigen.vectors[k], 0), lane_of(eigen.vectors[k], 0));
    if (lane_of(eigen.values[k], 0) > BLIND * lane_of(eigen.values[2], 0)) {
      inverse = inverse + (1 / lane_of(eigen.values[k], 0)) * along;
    } else {
      projector = projector + along;
    }
  }
  const u64 number = fetch_add((u64*)job.sums + LIMBS * SUM_LOANS, 1, true);
  if (job.loans) {
    job.loans[number].cell = cell;
    put_matrix(job.loans[number].projector, matrix_at(job.from_frame + 9 * cell) * projector * frame);
  }
  return inverse * frame;
}

// Once for a mesh.
LT_INLINE void weigh_sides(const Parameters& p, const Particles&, const NewFlow& job, Range range) {
  for (i64 cell : range) {
    const Mat inverse = invert_moments<false>(p, job, cell);
    double largest = TINY;
    double largest_in_frame = TINY;
    for (i64 side : sides_of(p, cell)) {
      const int face = fetch(p.sides[side].face) >> 1;
      const double stretch = norm(fetch_vector(p.faces[face].normal) * matrix_at(job.from_frame + 9 * cell));
      put_vector(job.side_weights + 3 * side, weighted(step_behind<false>(p, job, cell, side)) * inverse);
      largest = greater(largest, job.areas[face]);
      largest_in_frame = greater(largest_in_frame, job.areas[face] * stretch);
    }
    job.largest_areas[2 * cell] = largest;
    job.largest_areas[2 * cell + 1] = largest_in_frame;
  }
}

LT_INLINE void first_gradients(const Parameters& p, const Particles&, const NewFlow& job, Range range) {
  for (i64 cell : range) {
    const Vec own = mean_at(job, cell);
    Mat gradient = {};
    for (i64 side : sides_of(p, cell)) {
      const int other = behind_side(p, job, side);
      if (other >= 0) gradient = gradient + outer(mean_at(job, other) - own, vector_at(job.side_weights + 3 * side));
    }
    put_matrix(job.gradients + 9 * cell, gradient);
  }
}

// Again, for those of the listed cells whose profile reaches a wall.
LT_INLINE void wall_gradients(const Parameters& p, const Particles&, const NewFlow& job, Range range) {
  for (i64 index : range) {
    const i64 cell = job.listed[index];
    bool has_wall = false;
    for (i64 side : sides_of(p, cell))
      has_wall |= fetch(p.sides[side].link) < 0 && is_reached(job, boundary_at(p, side));
    if (!has_wall) continue;
    Mat sum = {};
    for (i64 side : sides_of(p, cell)) {
      const int other = behind_side(p, job, side);
      if (other < 0 && !is_reached(job, boundary_at(p, side))) continue;
      Vec behind = other < 0 ? vector_at(job.reached_walls + 3 * boundary_at(p, side)) : mean_at(job, other);
      if (other < 0 && job.zone_numbers)
        behind = behind + turning_at(job, cell, fetch_vector(p.faces[fetch(p.sides[side].face) >> 1].center));
      sum = sum + outer(behind - mean_at(job, cell), weighted(step_behind<true>(p, job, cell, side)));
    }
    put_matrix(job.gradients + 9 * cell, sum * invert_moments<true>(p, job, cell));
  }
}

// One round of borrowing is this and `repay`, so that no cell sees another's new gradient too early.
LT_INLINE void borrow(const Parameters& p, const Particles&, const NewFlow& job, Range range) {
  i64 unsettled = 0;
  for (i64 index : range) {
    Loan& loan = job.loans[index];
    const Mat before = gradient_at(job, loan.cell);
    if (job.is_first_loan) put_matrix(loan.own, before);
    Mat theirs = {};
    int lenders = 0;
    for (i64 side : sides_of(p, loan.cell)) {
      if (behind_side(p, job, side) < 0) continue;
      theirs = theirs + gradient_at(job, behind_side(p, job, side));
      lenders += 1;
    }
    const Mat next = matrix_at(loan.own) + ((1. / greater(lenders, 1)) * theirs) * matrix_at(loan.projector);
    put_matrix(loan.next, next);
    unsettled += sum_of_squares(next - before) > SETTLED_LOAN * SETTLED_LOAN * sum_of_squares(before);
  }
  add_count(job, SUM_UNSETTLED, unsettled);
}

LT_INLINE void repay(const Parameters&, const Particles&, const NewFlow& job, Range range) {
  for (i64 index : range)
    put_matrix(job.gradients + 9 * job.loans[index].cell, matrix_at(job.loans[index].next));
}

// Between the gradients of the absolute velocity and of the relative one, either way.
LT_INLINE void add_spin(const Parameters&, const Particles&, const NewFlow& job, Range range) {
  for (i64 cell : range) {
    if (job.zone_numbers[cell] == 0) continue;
    const Vec w = job.spin_sign * fetch_vector(job.zones[job.zone_numbers[cell]].spin);
    put_matrix(job.gradients + 9 * cell, gradient_at(job, cell) + Mat{{0, -w.z, w.y}, {w.z, 0, -w.x}, {-w.y, w.x, 0}});
  }
}
