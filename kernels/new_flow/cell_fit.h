// Fits a polynomial in each cell to the flow through its faces, by least squares in the cell's own frame. The unknowns
// are the change to the first gradient's field. The reference, with the reasons, is tables/mean_velocity/cell_fit.py.
#pragma once

#include "abreast.h"
#include "job_layout.h"
#include "jobs.h"
#include "layout.h"
#include "matrices.h"
#include "new_flow/fit_equations.h"
#include "new_flow/fit_inputs.h"
#include "platform.h"
#include "vectors.h"

// The curvatures in the mesh's own axes. Returns the sum of their squares in the frame.
LT_INLINE Doubles unframe_curvature(const Equations<2>& solved, const FittedCells& cells, Vecs* curvature) {
  Doubles size = in_all_lanes(0);
  LT_KEEP_LOOP for (int q = 0; q < SQUARES; ++q) {
    const Vecs change = solved.change(LINEAR_TERMS + q);
    const Vecs a = row_of(cells.frame, first_factor(q));
    const Vecs b = row_of(cells.frame, second_factor(q));
    size += dot(change, change);
    LT_UNROLL for (int m = 0; m < SQUARES; ++m) {
      curvature[m] = curvature[m] +
                     (m < 3 ? product_of(a, b, m) : product_of(a, b, m) + product_of(b, a, m)) * (cells.back * change);
    }
  }
  return size;
}

// Beside a wall's weights the matrix keeps only five digits of the curvatures, so those cells take a second pass.
template <int degree>
LT_INLINE void solve_cells(const Parameters& p, const NewFlow& job, const FittedCells& cells,
                           Equations<degree>& equations) {
  FittedSides sides;
  LT_KEEP_LOOP for (int pass = 0; pass < degree; ++pass) {
    Doubles outflow = in_all_lanes(0);
    Doubles walls = in_all_lanes(0);
    LT_KEEP_LOOP for (int k = 0; k < cells.most_sides; ++k) {
      load_sides<degree>(p, job, cells, k, sides);
      equations.add_sides(cells, sides, job.flux, pass > 0);
      outflow += sides.flux;
      walls += sides.is_exact;
    }
    if (pass > 0) return equations.refine(walls);
    const Doubles excess = job.flux ? outflow * cells.per_volume - trace(cells.gradient) : in_all_lanes(0);
    equations.solve(excess);
    if constexpr (degree == 2) {
      if (!any_nonzero(walls)) return;
      equations.begin_refinement(excess);
    }
  }
}

template <int degree, class Record>
LT_INLINE void fit_batch(const Parameters& p, const NewFlow& job, i64 batch) {
  FittedCells cells;
  Equations<degree> equations;
  load_cells(p, job, batch, cells);
  solve_cells(p, job, cells, equations);

  const Mats change = transposed(Mats{equations.change(1), equations.change(2), equations.change(3)});
  const Vecs value = cells.value + cells.back * equations.change(0);
  const Mats gradient = cells.gradient + cells.back * change * cells.frame;
  Doubles rate = roots_of(sum_of_squares(cells.frame * cells.gradient * cells.back + change));
  Vecs curvature[degree == 2 ? SQUARES : 1] = {};
  if constexpr (degree == 2) rate += 2 * roots_of(unframe_curvature(equations, cells, curvature));
  const Doubles longest = (degree == 1 ? LONGEST_SLOPED : LONGEST_CURVED) / (rate + TINY_SINGLE);
  const Mat free = matrix_at(p.free);
  const bool is_flat = trace(free) < 2.5;
  for (int lane = 0; lane < ABREAST && batch * ABREAST + lane < job.cell_count; ++lane) {
    Record record = {};
    put_vector(job.coefficients[cells.number[lane]].mean, is_flat ? free * lane_of(value, lane) : lane_of(value, lane));
    put_matrix(record.gradient, is_flat ? free * lane_of(gradient, lane) : lane_of(gradient, lane));
    record.longest = lane_of(longest, lane);
    if constexpr (degree == 2) {
      LT_UNROLL for (int m = 0; m < SQUARES; ++m) {
        const Vec column = free * lane_of(curvature[m], lane);
        LT_UNROLL for (int i = 0; i < 3; ++i) record.curvature[SQUARES * i + m] = component(column, i);
      }
    }
    ((Record*)job.variation)[cells.number[lane]] = record;
  }
}

// The cells are listed by their number of sides, so that those abreast have about equally many.
template <int degree, class Record>
LT_INLINE void fit_cells(const Parameters& p, const NewFlow& job, Range range) {
  for (i64 index : range) {
    if (index % ABREAST == 0) fit_batch<degree, Record>(p, job, index / ABREAST);
  }
}
