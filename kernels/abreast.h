// Doubles that are worked on abreast: a register of them on the host, and one in a CUDA thread.
#pragma once

#include "matrices.h"
#include "platform.h"
#include "vectors.h"

#ifdef __CUDACC__

constexpr int ABREAST = 1;
typedef double Doubles;

LT_INLINE double lane_of(Doubles all, int) { return all; }
LT_INLINE void set_lane(Doubles& all, int, double value) { all = value; }

#else

#if defined(__AVX512F__)
constexpr int ABREAST = 8;
#elif defined(__AVX__)
constexpr int ABREAST = 4;
#else
constexpr int ABREAST = 2;
#endif
typedef double Doubles __attribute__((vector_size(sizeof(double) * ABREAST)));

LT_INLINE double lane_of(const Doubles& all, int lane) { return all[lane]; }
LT_INLINE void set_lane(Doubles& all, int lane, double value) { all[lane] = value; }

#endif

LT_INLINE Doubles in_all_lanes(double value) { return Doubles{} + value; }

LT_INLINE bool any_nonzero(Doubles all) {
  bool found = false;
  for (int lane = 0; lane < ABREAST; ++lane)
    found |= lane_of(all, lane) != 0;
  return found;
}

LT_INLINE Doubles roots_of(Doubles all) {
  Doubles roots = all;
  for (int lane = 0; lane < ABREAST; ++lane)
    set_lane(roots, lane, sqrt(lane_of(all, lane)));
  return roots;
}

LT_INLINE Doubles madds(Doubles a, Doubles b, Doubles c) {
  Doubles sums = c;
  for (int lane = 0; lane < ABREAST; ++lane)
    set_lane(sums, lane, madd(lane_of(a, lane), lane_of(b, lane), lane_of(c, lane)));
  return sums;
}

LT_INLINE Vec lane_of(const Vector<Doubles>& all, int lane) {
  return {lane_of(all.x, lane), lane_of(all.y, lane), lane_of(all.z, lane)};
}

LT_INLINE void set_lane(Vector<Doubles>& all, int lane, Vec v) {
  set_lane(all.x, lane, v.x);
  set_lane(all.y, lane, v.y);
  set_lane(all.z, lane, v.z);
}

LT_INLINE Mat lane_of(const Matrix<Doubles>& all, int lane) {
  return {lane_of(all.x, lane), lane_of(all.y, lane), lane_of(all.z, lane)};
}

LT_INLINE void set_lane(Matrix<Doubles>& all, int lane, const Mat& a) {
  set_lane(all.x, lane, a.x);
  set_lane(all.y, lane, a.y);
  set_lane(all.z, lane, a.z);
}
