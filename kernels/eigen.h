// The eigenvalues and eigenvectors of symmetric 3 x 3 matrices, several abreast.
#pragma once

#include "abreast.h"
#include "matrices.h"
#include "platform.h"
#include "vectors.h"

struct Eigen {
  Doubles values[3];  // rising
  Vector<Doubles> vectors[3];
};

// One of Jacobi's rotations, about axis k. `off[k]` is the entry between the two other axes, which it makes zero.
// A lane whose entry is round-off already is left as it is, so no lane's result depends on the others.
LT_INLINE bool rotate_about(int k, Eigen& e, Doubles (&off)[3], Doubles round_off) {
  const int a = (k + 1) % 3;
  const int b = (k + 2) % 3;
  const Doubles zero = in_all_lanes(0);
  const Doubles entry = ((off[k] > round_off) | (off[k] < -round_off)) ? off[k] : zero;
  if (!any_nonzero(entry)) return false;
  const Doubles gap = 0.5 * (e.values[b] - e.values[a]);
  const Doubles root = roots_of(gap * gap + entry * entry) + round_off;
  const Doubles tangent = entry / (gap < 0 ? gap - root : gap + root);
  const Doubles cosine = 1 / roots_of(1 + tangent * tangent);
  const Doubles sine = tangent * cosine;
  const Doubles with_a = off[b];
  const Vector<Doubles> along_a = e.vectors[a];
  e.values[a] -= tangent * entry;
  e.values[b] += tangent * entry;
  off[k] -= entry;
  off[b] = cosine * with_a - sine * off[a];
  off[a] = sine * with_a + cosine * off[a];
  e.vectors[a] = cosine * along_a - sine * e.vectors[b];
  e.vectors[b] = sine * along_a + cosine * e.vectors[b];
  return true;
}

LT_INLINE void order_pair(Eigen& e, int a, int b) {
  const auto is_reversed = e.values[a] > e.values[b];
  const auto exchange = [&](Doubles& first, Doubles& second) LT_LAMBDA_INLINE {
    const Doubles kept = first;
    first = is_reversed ? second : first;
    second = is_reversed ? kept : second;
  };
  exchange(e.values[a], e.values[b]);
  exchange(e.vectors[a].x, e.vectors[b].x);
  exchange(e.vectors[a].y, e.vectors[b].y);
  exchange(e.vectors[a].z, e.vectors[b].z);
}

LT_INLINE Eigen eigen_of(const Matrix<Doubles>& m) {
  constexpr int MOST_SWEEPS = 10;  // they converge quadratically, and four reach round-off
  constexpr double ROUND_OFF = 1e-16;
  constexpr double LEAST_SIZE = 1e-130;  // the square of its round-off is still a normal number
  const Doubles zero = in_all_lanes(0);
  const Doubles one = in_all_lanes(1);
  const Doubles round_off = ROUND_OFF * (roots_of(sum_of_squares(m)) + LEAST_SIZE);
  Eigen e = {{m.x.x, m.y.y, m.z.z}, {{one, zero, zero}, {zero, one, zero}, {zero, zero, one}}};
  Doubles off[3] = {m.y.z, m.x.z, m.x.y};
  bool turned = true;
  LT_KEEP_LOOP for (int sweep = 0; turned && sweep < MOST_SWEEPS; ++sweep) {
    turned = false;
    LT_UNROLL for (int k = 0; k < 3; ++k) turned |= rotate_about(k, e, off, round_off);
  }
  order_pair(e, 0, 1);
  order_pair(e, 1, 2);
  order_pair(e, 0, 1);
  return e;
}
