// Fits a polynomial in each cell to the flow through its faces, by least squares in the cell's own frame. The unknowns
// are the change to the first gradient's field. The reference, with the reasons, is tables/mean_velocity/cell_fit.py.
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

constexpr int LINEAR_TERMS = 4;  // 1, x, y, z
constexpr int SQUARES = 6;       // xx, yy, zz, xy, yz, xz

LT_INLINE constexpr int first_factor(int square) { return square < 3 ? square : square == 4; }
LT_INLINE constexpr int second_factor(int square) { return square < 3 ? square : square == 3 ? 1 : 2; }
LT_INLINE constexpr int square_of(int a, int b) { return a == b ? a : a + b == 1 ? 3 : a + b == 3 ? 4 : 5; }

// Of a symmetric matrix, of which the lower triangle is kept.
LT_INLINE constexpr int entry_of(int a, int b) { return a > b ? a * (a + 1) / 2 + b : b * (b + 1) / 2 + a; }

LT_INLINE Doubles product_of(Vecs a, Vecs b, int square) {
  return component(a, first_factor(square)) * component(b, second_factor(square));
}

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

// Not of unit length.
LT_INLINE Vecs across_least_axis(Vecs n) {
  const Vecs size = by_parts(n, n);
  const Doubles zero = in_all_lanes(0);
  const auto is_x = (size.x <= size.y) & (size.x <= size.z);
  const auto is_y = size.y <= size.z;
  return {is_x ? zero : is_y ? -n.z : n.y, is_x ? n.z : is_y ? zero : -n.x, is_x ? -n.y : is_y ? n.x : zero};
}

template <int degree>
struct Equations {
  static constexpr int TERMS = LINEAR_TERMS + (degree == 2 ? SQUARES : 0);
  static constexpr int TERM_PAIRS = TERMS * (TERMS + 1) / 2;
  static constexpr int UNKNOWNS = 3 * TERMS;
  static constexpr int ROWS = 3 * degree;  // of a side: its mean, two slopes and, for degree 2, three curvatures

  Doubles products[TERM_PAIRS][SQUARES] = {};  // of two terms, and two components
  Doubles load[UNKNOWNS] = {};                 // and, in the end, the solution

  // Without fluxes, only the closed sides ask for a change.
  LT_INLINE void add_sides(const FittedCells& cells, const FittedSides& sides, bool has_fluxes) {
    const Vecs true_arm = sides.center - cells.anchor;
    const Vecs stretched = sides.normal * cells.back;
    const Doubles stretch = roots_of(dot(stretched, stretched));
    const Doubles per_stretch = 1 / (stretch + TINY);
    const Vecs normal = per_stretch * stretched;
    const Doubles area = sides.area * stretch * cells.per_largest_area;
    const Vecs across = across_least_axis(normal);
    const Vecs first = roots_of(area / (3 * dot(across, across) + TINY)) * across;  // as long as the radius of gyration
    const Vecs directions[3] = {cells.frame * true_arm, first, cross(normal, first)};

    const Vecs own_slope = sides.normal * cells.gradient;
    const Vecs slope = ((0.5 * sides.is_open) * (own_slope + sides.slope) - own_slope) * cells.back;
    const Doubles speed = sides.flux / (sides.area + TINY) - dot(sides.normal, cells.value) - dot(own_slope, true_arm);
    Doubles misfits[ROWS] = {speed, dot(slope, directions[1]), dot(slope, directions[2])};
    if constexpr (degree == 2) {
      const Vecs a = cells.back * directions[1];
      const Vecs b = cells.back * directions[2];
      misfits[3] = 2 * dot(a, sides.bend * b);
      misfits[4] = dot(a, sides.bend * a);
      misfits[5] = dot(b, sides.bend * b);
    }

    Doubles terms[ROWS][TERMS] = {};
    Doubles weighed[ROWS][TERMS];
    fill_terms(terms, directions, sides.spread);
    LT_UNROLL for (int row = 0; row < ROWS; ++row) {
      const double usual = row == 0 ? FLUX_WEIGHT : row < 3 ? 1 : CURVATURE_WEIGHT;
      const Doubles weight =
          area * (sides.is_exact > 0 ? in_all_lanes(EXACT_WEIGHT * EXACT_WEIGHT) : (usual * usual) * sides.trust);
      LT_UNROLL for (int t = 0; t < TERMS; ++t) weighed[row][t] = weight * terms[row][t];
    }
    const Doubles per_misfit = has_fluxes ? per_stretch : per_stretch * (1 - sides.is_open);
    Doubles squares[SQUARES];
    LT_UNROLL for (int q = 0; q < SQUARES; ++q) squares[q] = product_of(normal, normal, q);
    LT_UNROLL for (int t = 0; t < TERMS; ++t) {
      Doubles wanted = in_all_lanes(0);
      LT_UNROLL for (int row = 0; row < ROWS; ++row) wanted += weighed[row][t] * misfits[row];
      wanted *= per_misfit;
      LT_UNROLL for (int i = 0; i < 3; ++i) load[i * TERMS + t] += wanted * component(normal, i);
      LT_UNROLL for (int u = 0; u <= t; ++u) {
        Doubles product = weighed[0][t] * terms[0][u];
        LT_UNROLL for (int row = 1; row < ROWS; ++row) product = madds(weighed[row][t], terms[row][u], product);
        LT_UNROLL for (int q = 0; q < SQUARES; ++q) products[entry_of(t, u)][q] =
            madds(product, squares[q], products[entry_of(t, u)][q]);
      }
    }
  }

  static LT_INLINE void fill_terms(Doubles (&terms)[ROWS][TERMS], const Vecs (&directions)[3], const Mats& spread) {
    terms[0][0] = in_all_lanes(1);
    LT_UNROLL for (int k = 0; k < 9; ++k) terms[k / 3][1 + k % 3] = component(directions[k / 3], k % 3);
    if constexpr (degree == 2) {
      const Vecs& arm = directions[0];
      const Vecs& first = directions[1];
      const Vecs& second = directions[2];
      LT_UNROLL for (int q = 0; q < SQUARES; ++q) {
        const int t = LINEAR_TERMS + q;
        terms[0][t] = product_of(arm, arm, q) + component(row_of(spread, first_factor(q)), second_factor(q));
        terms[1][t] = product_of(arm, first, q) + product_of(first, arm, q);
        terms[2][t] = product_of(arm, second, q) + product_of(second, arm, q);
        terms[3][t] = product_of(first, second, q) + product_of(second, first, q);
        terms[4][t] = product_of(first, first, q);
        terms[5][t] = product_of(second, second, q);
      }
    }
  }

  // With the rows of the divergence: at the anchor, where it lacks `excess`; and, for degree 2, its three slopes.
  LT_INLINE void solve(Doubles excess) {
    Doubles matrix[UNKNOWNS * (UNKNOWNS + 1) / 2];
    LT_UNROLL for (int a = 0; a < UNKNOWNS; ++a) {
      LT_UNROLL for (int b = 0; b <= a; ++b) {
        matrix[entry_of(a, b)] = products[entry_of(a % TERMS, b % TERMS)][square_of(a / TERMS, b / TERMS)];
      }
      matrix[entry_of(a, a)] += least_pivot(a);
    }
    LT_UNROLL for (int i = 0; i < 3; ++i) {
      load[i * TERMS + 1 + i] += EXACT_WEIGHT * EXACT_WEIGHT * excess;
      LT_UNROLL for (int j = 0; j <= i; ++j) {
        matrix[entry_of(i * TERMS + 1 + i, j * TERMS + 1 + j)] += EXACT_WEIGHT * EXACT_WEIGHT;
        LT_UNROLL for (int axis = 0; axis < (degree == 2 ? 3 : 0); ++axis) {
          const int entry =
              entry_of(i * TERMS + LINEAR_TERMS + square_of(axis, i), j * TERMS + LINEAR_TERMS + square_of(axis, j));
          matrix[entry] += EXACT_WEIGHT * EXACT_WEIGHT * (1 + (i == axis)) * (1 + (j == axis));
        }
      }
    }
    solve_symmetric(matrix);
  }

  static LT_INLINE double least_pivot(int unknown) {
    return unknown % TERMS < LINEAR_TERMS ? SMALL_SLOPE * SMALL_SLOPE : SMALL_CURVATURE * SMALL_CURVATURE;
  }

  // By L D L', in place, with the inverses of D on the diagonal.
  LT_INLINE void solve_symmetric(Doubles* matrix) {
    LT_UNROLL for (int a = 0; a < UNKNOWNS; ++a) {
      Doubles* row = matrix + entry_of(a, 0);
      LT_UNROLL for (int b = 0; b < a; ++b) {
        Doubles rest = row[b];
        LT_UNROLL for (int c = 0; c < b; ++c) rest = madds(-row[c], matrix[entry_of(b, 0) + c], rest);
        row[b] = rest;
      }
      Doubles pivot = row[a];
      LT_UNROLL for (int b = 0; b < a; ++b) {
        const Doubles factor = row[b] * matrix[entry_of(b, b)];
        pivot = madds(-factor, row[b], pivot);
        load[a] = madds(-factor, load[b], load[a]);
        row[b] = factor;
      }
      row[a] = 1 / (pivot > least_pivot(a) ? pivot : in_all_lanes(least_pivot(a)));
    }
    LT_UNROLL for (int a = UNKNOWNS - 1; a >= 0; --a) {
      load[a] *= matrix[entry_of(a, a)];
      LT_UNROLL for (int b = a + 1; b < UNKNOWNS; ++b) load[a] = madds(-matrix[entry_of(b, a)], load[b], load[a]);
    }
  }

  // The factor of a term, for the three components.
  LT_INLINE Vecs change(int term) const { return {load[term], load[TERMS + term], load[2 * TERMS + term]}; }
};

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

template <int degree, class Record>
LT_INLINE void fit_batch(const Parameters& p, const NewFlow& job, i64 batch) {
  FittedCells cells;
  FittedSides sides;
  Equations<degree> equations;
  Doubles outflow = in_all_lanes(0);
  load_cells(p, job, batch, cells);
  LT_KEEP_LOOP for (int k = 0; k < cells.most_sides; ++k) {
    load_sides<degree>(p, job, cells, k, sides);
    equations.add_sides(cells, sides, job.flux);
    outflow += sides.flux;
  }
  equations.solve(job.flux ? outflow * cells.per_volume - trace(cells.gradient) : in_all_lanes(0));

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
