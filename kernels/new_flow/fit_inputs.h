// What the fit reads of the cells that are abreast, and of their sides.
#pragma once

#include "abreast.h"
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

typedef Vector<Doubles> Vecs;
typedef Matrix<Doubles> Mats;

struct FittedCells {
  i64 number[ABREAST];
  i64 later_sides[ABREAST];  // the first of the cells that come next
  int most_sides;
  Vecs anchor, value;
  Mats gradient, frame, back;
  Doubles per_largest_area, per_volume;
};

LT_INLINE void load_cells(const Parameters& p, const NewFlow& job, i64 batch, FittedCells& cells) {
  Vecs center;
  cells.most_sides = 0;
  for (int lane = 0; lane < ABREAST; ++lane) {
    const i64 cell = job.listed[lesser(batch * ABREAST + lane, job.cell_count - 1)];
    cells.number[lane] = cell;
    if constexpr (PREFETCHES) {
      const i64 later = job.listed[lesser((batch + 1) * ABREAST + lane, job.cell_count - 1)];
      cells.later_sides[lane] = p.first_side[later];
      prefetch(p.cells[later].anchor);
    }
    cells.most_sides = greater(cells.most_sides, p.first_side[cell + 1] - p.first_side[cell]);
    set_lane(center, lane, center_at(job, cell));
    set_lane(cells.anchor, lane, fetch_vector(p.cells[cell].anchor));
    set_lane(cells.value, lane, vector_at(job.means + 3 * cell));
    set_lane(cells.gradient, lane, matrix_at(job.gradients + 9 * cell));
    set_lane(cells.frame, lane, matrix_at(job.to_frame + 9 * cell));
    set_lane(cells.back, lane, matrix_at(job.from_frame + 9 * cell));
    set_lane(cells.per_largest_area, lane, job.largest_areas[2 * cell + 1]);
    set_lane(cells.per_volume, lane, job.volumes[cell]);
  }
  cells.value = cells.value + cells.gradient * (cells.anchor - center);
  cells.per_largest_area = 1 / cells.per_largest_area;
  cells.per_volume = 1 / cells.per_volume;
}

// Of a side, in its cell's frame.
struct FramedPlane {
  Vec normal, center;
};

LT_INLINE FramedPlane plane_of(const Parameters& p, const NewFlow& job, i64 cell, i64 side) {
  const int code = fetch(p.sides[side].face);
  const Face& face = p.faces[code >> 1];
  return {unit(outward_sign(code) * fetch_vector(face.normal) * matrix_at(job.from_frame + 9 * cell)),
          matrix_at(job.to_frame + 9 * cell) * (fetch_vector(face.center) - fetch_vector(p.cells[cell].anchor))};
}

// How a closed side meets the cell's others: at a slight kink or step, at an outer edge, or at neither.
enum Wall { NO_WALL, PLAIN_WALL, KINKED_WALL, WRAPPED_WALL };

LT_RARE Wall kind_of_wall(const Parameters& p, const NewFlow& job, i64 cell, i64 side) {
  constexpr double PARALLEL = 1 - 1e-12;
  constexpr double LEVEL = 1e-6;
  Wall kind = PLAIN_WALL;
  for (i64 other : sides_of(p, cell)) {
    if (other == side || !is_closed(p, job, other)) continue;
    const FramedPlane a = plane_of(p, job, cell, side);
    const FramedPlane b = plane_of(p, job, cell, other);
    const double cosine = dot(a.normal, b.normal);
    const Vec apart = b.center - a.center;
    if (cosine <= KINK && dot(a.normal, apart) > WRAPPING && -dot(b.normal, apart) > WRAPPING) return WRAPPED_WALL;
    const bool is_coplanar = cosine > PARALLEL && fabs(dot(a.normal, a.center) - dot(b.normal, b.center)) < LEVEL;
    if (cosine > KINK && !is_coplanar) kind = KINKED_WALL;
  }
  return kind;
}

// The k-th side of each cell. Where a cell has fewer, its last one stands in, without area or flux.
struct FittedSides {
  Vecs normal, center;
  Vecs slope;  // of the normal velocity, as the cell behind has it
  Doubles area, flux, is_open, is_exact;
  Doubles trust;  // the share of the usual weights, squared
  Mats spread, bend;
};

template <int degree>
LT_INLINE void load_sides(const Parameters& p, const NewFlow& job, const FittedCells& cells, int k,
                          FittedSides& sides) {
  for (int lane = 0; lane < ABREAST; ++lane) {
    const i64 cell = cells.number[lane];
    const bool exists = p.first_side[cell] + k < p.first_side[cell + 1];
    const i64 side = exists ? p.first_side[cell] + k : p.first_side[cell + 1] - 1;
    if (PREFETCHES && cells.later_sides[lane] + k < p.first_side[job.cell_count]) {
      const i64 later = cells.later_sides[lane] + k;
      prefetch_face(p, job, later);
      if (job.flux) prefetch(job.flux + (p.sides[later].face >> 1));
      prefetch_gradient(job, p.sides[later].link);
    }
    const int code = fetch(p.sides[side].face);
    const Face& face = p.faces[code >> 1];
    const Vec normal = outward_sign(code) * fetch_vector(face.normal);
    const int other = behind_side(p, job, side);
    const bool closed = is_closed(p, job, side);
    set_lane(sides.normal, lane, normal);
    set_lane(sides.center, lane, fetch_vector(face.center));
    set_lane(sides.slope, lane, normal * gradient_at(job, other < 0 ? cell : other));
    set_lane(sides.area, lane, exists ? job.areas[code >> 1] : 0);
    set_lane(sides.flux, lane, exists && !closed && job.flux ? outward_sign(code) * job.flux[code >> 1] : 0);
    set_lane(sides.is_open, lane, !closed);
    const Wall wall = closed ? kind_of_wall(p, job, cell, side) : NO_WALL;
    set_lane(sides.is_exact, lane, wall == PLAIN_WALL);
    set_lane(sides.trust, lane, wall == WRAPPED_WALL ? WRAPPED_WEIGHT * WRAPPED_WEIGHT : 1);
    if constexpr (degree == 2) {
      set_lane(sides.bend, lane, closed ? Mat{} : bend_between(p, job, cell, fetch(p.sides[side].link), normal));
      set_lane(sides.spread, lane, spread_of(p, face, lane_of(cells.frame, lane)));
    }
  }
}
