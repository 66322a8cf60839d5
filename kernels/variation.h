// How the mean velocity varies inside a cell, and where in the cell a sub-step takes it from.
#pragma once

#include "flow.h"
#include "lanes.h"
#include "layout.h"
#include "planes.h"
#include "platform.h"
#include "records.h"
#include "vectors.h"

typedef Vector<Real> VecR;

template <class Record>
LT_INLINE VecF variation_at(Record r, VecF arm) {
  const auto row = [&](int k) LT_LAMBDA_INLINE {
    const VecF g = floats_in(r, LT_WORD(Sloped, gradient) + 3 * k);
    return madd(g.x, arm.x, madd(g.y, arm.y, g.z * arm.z));
  };
  return {row(0), row(1), row(2)};
}

template <class Record>
LT_INLINE Vec variation_at(Record r, Vec arm) {
  constexpr int VECTOR = WORDS_IN<Vec>;
  const Vec squares = {arm.x * arm.x, arm.y * arm.y, arm.z * arm.z};
  const Vec products = {arm.x * arm.y, arm.y * arm.z, arm.x * arm.z};
  const auto row = [&](int k) LT_LAMBDA_INLINE {
    const int curvature = LT_WORD(Curved, curvature) + 2 * VECTOR * k;
    const double linear = dot(vector_in(r, LT_WORD(Curved, gradient) + VECTOR * k), arm);
    return linear + dot(vector_in(r, curvature), squares) + dot(vector_in(r, curvature + VECTOR), products);
  };
  return {row(0), row(1), row(2)};
}

template <class Record>
LT_INLINE VecR arm_to(const Records<Record>& r, Vec point) {
  return convert<Real>(point - vector_in(r.cell, LT_WORD(Cell, anchor)));
}

// The mean velocity at `arm` from the anchor and `delay` after `clock`, less that at the anchor at `clock`.
template <class Record>
LT_INLINE VecR offset_at(const Parameters& p, const Records<Record>& r, VecR arm, double clock, Real delay) {
  if constexpr (!LT_VARIES) return {0, 0, 0};
  const VecR now = variation_at(r.variation, arm);
  if constexpr (!LT_UNSTEADY) return now;
  const Real later = delay * Real(1 / (p.frame_end - p.frame_start));
  const Real share = Real(frame_share(p, clock)) + later;
  const int mean = LT_WORD(Coefficients, mean);
  const VecR trend = convert<Real>(vector_in(r.next_flow, mean) - vector_in(r.flow, mean));
  return now + share * (variation_at(r.next_variation, arm) - now) + later * trend;
}

// At a point of a cell. For the rare stages, which read the records where they lie.
LT_INLINE Vec offset_in(const Parameters& p, int cell, Vec point, double clock) {
  const Records<InMemory> r = records_of(p, cell);
  return convert<double>(offset_at(p, r, arm_to(r, point), clock, 0));
}

template <class Record>
LT_INLINE float longest_substep(const Records<Record>& r) {
  const float now = float_in(r.variation, LT_WORD(Variation, longest));
  return LT_UNSTEADY ? lesser(now, float_in(r.next_variation, LT_WORD(Variation, longest))) : now;
}

// Takes the mean velocity from the middle of the partner's segment, in place of its start, so that nothing depends on
// the sub-step's own noise. That middle depends on the velocity in turn, and each try brings the two closer. In the
// limit this is the implicit midpoint rule, which keeps a vortex's paths closed.
//
// `carry` is how far the target moves for each unit of mean velocity.
template <class Record>
LT_INLINE void take_mean_from_middle(const Parameters& p, Lanes& s, int i, const Records<Record>& r, double carry) {
  const VecR start = arm_to(r, s.partner[i]);
  const VecR first_segment = convert<Real>(s.target[i] - s.partner[i]);
  const VecR first_offset = s.offset[i];
  VecR offset = first_offset;
  LT_UNROLL for (int k = 0; k < (LT_DEGREE == 2 ? CURVED_TRIES : SLOPED_TRIES); ++k) {
    const VecR segment = first_segment + convert<Real>(carry) * (offset - first_offset);
    const Real half = 0.5f * share_inside(r.cell, convert<float>(start), convert<float>(segment), s.mode[i] == UNSPLIT);
    offset = offset_at(p, r, start + half * segment, s.clock[i], half * convert<Real>(s.span[i]));
  }
  s.offset.set(i, offset);
  s.target.set(i, s.target[i] + carry * (convert<double>(offset) - convert<double>(first_offset)));
  if constexpr (LT_INERTIAL || !LT_WELL_MIXED) s.ramp.set(i, Real(2) * (offset - first_offset));
}
