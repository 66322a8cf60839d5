// The normal equations of the fit, and their solution.
#pragma once

#include "abreast.h"
#include "layout.h"
#include "matrices.h"
#include "new_flow/fit_inputs.h"
#include "platform.h"
#include "vectors.h"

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
  Doubles load[UNKNOWNS] = {};
  Doubles factors[UNKNOWNS * (UNKNOWNS + 1) / 2];  // L D L', with the inverses of D on the diagonal
  Doubles solution[UNKNOWNS];

  // Without fluxes, only the closed sides ask for a change. To refine, the load is what the solution leaves.
  LT_INLINE void add_sides(const FittedCells& cells, const FittedSides& sides, bool has_fluxes, bool refines) {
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
    LT_UNROLL for (int row = 0; row < ROWS; ++row) misfits[row] *= per_misfit;
    if (refines) {
      LT_UNROLL for (int t = 0; t < TERMS; ++t) {
        const Doubles met = dot(normal, change(t));
        LT_UNROLL for (int row = 0; row < ROWS; ++row) misfits[row] -= terms[row][t] * met;
      }
    }
    Doubles squares[SQUARES];
    LT_UNROLL for (int q = 0; q < SQUARES; ++q) squares[q] = product_of(normal, normal, q);
    LT_UNROLL for (int t = 0; t < TERMS; ++t) {
      Doubles wanted = in_all_lanes(0);
      LT_UNROLL for (int row = 0; row < ROWS; ++row) wanted += weighed[row][t] * misfits[row];
      LT_UNROLL for (int i = 0; i < 3; ++i) load[i * TERMS + t] += wanted * component(normal, i);
      if (refines) continue;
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
    LT_UNROLL for (int a = 0; a < UNKNOWNS; ++a) {
      LT_UNROLL for (int b = 0; b <= a; ++b) {
        factors[entry_of(a, b)] = products[entry_of(a % TERMS, b % TERMS)][square_of(a / TERMS, b / TERMS)];
      }
      factors[entry_of(a, a)] += least_pivot(a);
    }
    LT_UNROLL for (int i = 0; i < 3; ++i) {
      load[own_slope_of(i)] += EXACT_WEIGHT * EXACT_WEIGHT * excess;
      LT_UNROLL for (int j = 0; j <= i; ++j) {
        factors[entry_of(own_slope_of(i), own_slope_of(j))] += EXACT_WEIGHT * EXACT_WEIGHT;
        LT_UNROLL for (int axis = 0; axis < (degree == 2 ? 3 : 0); ++axis) {
          factors[entry_of(own_curvature_of(i, axis), own_curvature_of(j, axis))] +=
              EXACT_WEIGHT * EXACT_WEIGHT * (1 + (i == axis)) * (1 + (j == axis));
        }
      }
    }
    factorise();
    substitute();
    LT_UNROLL for (int a = 0; a < UNKNOWNS; ++a) solution[a] = load[a];
  }

  // Starts the load afresh, with what the solution leaves of all rows but the sides'. For degree 2.
  LT_INLINE void begin_refinement(Doubles excess) {
    LT_UNROLL for (int a = 0; a < UNKNOWNS; ++a) load[a] = -least_pivot(a) * solution[a];
    LT_UNROLL for (int i = 0; i < 3; ++i) excess -= solution[own_slope_of(i)];
    LT_UNROLL for (int axis = 0; axis < 3; ++axis) {
      load[own_slope_of(axis)] += EXACT_WEIGHT * EXACT_WEIGHT * excess;
      Doubles slope = in_all_lanes(0);
      LT_UNROLL for (int i = 0; i < 3; ++i) slope += (1. + (i == axis)) * solution[own_curvature_of(i, axis)];
      LT_UNROLL for (int i = 0; i < 3; ++i) {
        load[own_curvature_of(i, axis)] -= EXACT_WEIGHT * EXACT_WEIGHT * (1 + (i == axis)) * slope;
      }
    }
  }

  // In the lanes where `wanted` is above zero.
  LT_INLINE void refine(Doubles wanted) {
    substitute();
    LT_UNROLL for (int a = 0; a < UNKNOWNS; ++a) solution[a] = wanted > 0 ? solution[a] + load[a] : solution[a];
  }

  // The unknowns of a component that add to the divergence, and to its slope along an axis.
  static LT_INLINE constexpr int own_slope_of(int i) { return i * TERMS + 1 + i; }
  static LT_INLINE constexpr int own_curvature_of(int i, int axis) {
    return i * TERMS + LINEAR_TERMS + square_of(axis, i);
  }

  static LT_INLINE double least_pivot(int unknown) {
    return unknown % TERMS < LINEAR_TERMS ? SMALL_SLOPE * SMALL_SLOPE : SMALL_CURVATURE * SMALL_CURVATURE;
  }

  LT_INLINE void factorise() {
    LT_UNROLL_IF_SHORT(UNKNOWNS) for (int a = 0; a < UNKNOWNS; ++a) {
      Doubles* row = factors + entry_of(a, 0);
      LT_UNROLL for (int b = 0; b < a; ++b) {
        Doubles rest = row[b];
        LT_UNROLL for (int c = 0; c < b; ++c) rest = madds(-row[c], factors[entry_of(b, 0) + c], rest);
        row[b] = rest;
      }
      Doubles pivot = row[a];
      LT_UNROLL for (int b = 0; b < a; ++b) {
        const Doubles factor = row[b] * factors[entry_of(b, b)];
        pivot = madds(-factor, row[b], pivot);
        row[b] = factor;
      }
      row[a] = 1 / (pivot > least_pivot(a) ? pivot : in_all_lanes(least_pivot(a)));
    }
  }

  // Turns the load into the answer to it.
  LT_INLINE void substitute() {
    LT_UNROLL_IF_SHORT(UNKNOWNS) for (int a = 0; a < UNKNOWNS; ++a) {
      LT_UNROLL for (int b = 0; b < a; ++b) load[a] = madds(-factors[entry_of(a, b)], load[b], load[a]);
    }
    LT_UNROLL_IF_SHORT(UNKNOWNS) for (int a = UNKNOWNS - 1; a >= 0; --a) {
      load[a] *= factors[entry_of(a, a)];
      LT_UNROLL for (int b = a + 1; b < UNKNOWNS; ++b) load[a] = madds(-factors[entry_of(b, a)], load[b], load[a]);
    }
  }

  // The factor of a term, for the three components.
  LT_INLINE Vecs change(int term) const { return {solution[term], solution[TERMS + term], solution[2 * TERMS + term]}; }
};
