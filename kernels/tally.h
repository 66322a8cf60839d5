// Tallies add integers, so their sums do not depend on the order of the particles. Each has 128
// bits; the high word is touched only by a carry.
#pragma once

#include "lanes.h"
#include "layout.h"
#include "platform.h"
#include "vectors.h"

// The value is high * 2^64 + low.
struct Wide {
  i64 low, high;
};

LT_INLINE Wide rounded(double value) {
  constexpr double WORD = 0x1p64;
  LT_ASSERT(fabs(value) < WORD * WORD / 2);
  if (fabs(value) < WORD / 4) return {llrint(value), 0};
  const double top = rint(value * (1 / WORD));
  const double rest = value - top * WORD;
  if (rest == WORD / 2) return {llrint(-rest), i64(top) + 1};  // one more than a signed word holds
  return {llrint(rest), i64(top)};
}

LT_INLINE void add_to_tally(const Parameters& p, i64 at, Wide value) {
  LT_ASSERT(at >= 0);
  const u64 before = fetch_add(p.low + at, u64(value.low), p.shared);
  const i64 high = value.high + (before + u64(value.low) < before) - (value.low < 0);
  if (high != 0) fetch_add(p.high + at, u64(high), p.shared);
}

LT_INLINE void tally(const Parameters& p, i64 at, double value) { add_to_tally(p, at, rounded(value)); }

// The cells' tallies go through a sink. This one adds at once; the host has one that saves up.
struct DirectSink {
  LT_INLINE void add(const Parameters& p, i64 at, double value) { tally(p, at, value); }
};

constexpr int CELL_COLUMNS = BATCHES + (LT_TALLY == TALLY_MOTION ? MOTION_COLUMNS : 0);

// By Fibonacci hashing, so that a pattern in the ids (sizes taken in turn) is in no one batch.
LT_INLINE int batch_of(i64 id) { return int(u64(id) * 0x9E3779B97F4A7C15ull >> 32) & (BATCHES - 1); }

LT_INLINE i64 tally_place(const Lanes& s, int i) { return s.tally_row[i] + i64(s.cell[i]) * CELL_COLUMNS; }

// Mass times time, over the part of the coming sub-step that is within the averaging period.
template <bool decays>
LT_INLINE void weigh(const Parameters& p, Lanes& s, int i) {
  const double from = greater(s.clock[i], p.tally_start);
  const double time = greater(lesser(s.duration[i] - (from - s.clock[i]), p.tally_end - from), 0.);
  const double exposure = decays ? -expm1(-p.decay * time) / p.decay * exp(-p.decay * (from - s.birth[i])) : time;
  s.residence[i] = s.weight[i] * exposure * (p.per_time * CELL_SCALE);
}

// Called at both ends of a sub-step: the trapezoidal rule. The columns are those of MOTION_COLUMNS.
template <class Sink>
LT_INLINE void tally_motion(const Parameters& p, const Lanes& s, int i, Sink& sink) {
  const double weight = 0.5 * s.residence[i];
  const Vec v = p.per_speed * (LT_INERTIAL ? s.velocity[i] : fluid_velocity(s, i, offset_of(s, i)));
  const Vec w = weight * v;
  const double time = lesser(greater(s.clock[i], p.tally_start), p.tally_end);
  const double age = weight * (time - s.birth[i]) * p.per_time;
  const double values[MOTION_COLUMNS] = {w.x,       w.y,       w.z,       w.x * v.x, w.y * v.y,
                                         w.z * v.z, w.x * v.y, w.y * v.z, w.x * v.z, age};
  const i64 at = tally_place(s, i) - batch_of(s.id[i]) + BATCHES;
  LT_UNROLL for (int k = 0; k < MOTION_COLUMNS; ++k) sink.add(p, at + k, values[k]);
}

template <class Sink>
LT_INLINE void tally_residence(const Parameters& p, const Lanes& s, int i, Sink& sink) {
  sink.add(p, tally_place(s, i), s.residence[i]);
  if constexpr (LT_TALLY == TALLY_MOTION) tally_motion(p, s, i, sink);
}

// The leading bits of a double are a logarithmic scale.
LT_INLINE i64 age_bin(double scaled_age) {
  const i64 leading = bits_of(scaled_age) >> (DOUBLE_MANTISSA_BITS - AGE_BITS);
  const i64 bin = leading - ((DOUBLE_BIAS + FIRST_AGE_OCTAVE) << AGE_BITS);
  return lesser(greater(bin, 0ll), AGE_BINS - 1ll);
}

LT_INLINE int size_class(const Parameters& p, double diameter) {
  int size = 0;
  // Ends at the last class, if not before.
  while (size + 1 < p.size_classes && diameter >= fetch(p.size_edges[size + 1]))
    ++size;
  return size;
}

// What a particle has now, in the fixed-point unit of the boundaries' tallies.
LT_INLINE double exit_mass(const Parameters& p, const Particles& particles, const Lanes& s, int i) {
  const double born = particles.mass[s.index[i]] * p.per_mass * EXIT_SCALE;
  return p.decay > 0 ? born * exp(-p.decay * (s.clock[i] - particles.birth[s.index[i]])) : born;
}

LT_INLINE void tally_exit(const Parameters& p, const Particles& particles, const Lanes& s, int i, int boundary) {
  const double age = s.clock[i] - particles.birth[s.index[i]];
  LT_ASSERT(boundary >= 0 && age >= 0);
  const double scaled_age = age * p.per_time;
  const double born = particles.mass[s.index[i]] * p.per_mass * EXIT_SCALE;
  const double mass = exit_mass(p, particles, s, i);
  const i64 patch = fetch(p.boundary[boundary].patch);
  const double values[EXIT_COLUMNS] = {1, mass, mass * scaled_age, mass * scaled_age * scaled_age};
  LT_UNROLL for (int k = 0; k < EXIT_COLUMNS; ++k) tally(p, p.exits_at + i64(boundary) * EXIT_COLUMNS + k, values[k]);
  if (p.decay > 0) tally(p, p.decayed_at, born - mass);
  tally(p, p.ages_at + patch * AGE_BINS + age_bin(scaled_age), mass);
  if constexpr (LT_INERTIAL) tally(p, p.sizes_at + patch * p.size_classes + size_class(p, s.diameter[i]), mass);
}
