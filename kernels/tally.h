// Tallies add integers, so their sums do not depend on the order of the particles. Each has 128
// bits; the high word is touched only by a carry.

LT_INLINE void tally(const Parameters& p, i64 at, double value) {
  i64 high = 0;
  if (fabs(value) >= 0x1p62) {
    const double top = rint(value * 0x1p-64);
    high = i64(top), value -= top * 0x1p64;
    if (value == 0x1p63) high += 1, value = -value;
  }
  const i64 low = llrint(value);
  const u64 before = fetch_add(p.low + at, u64(low), p.shared);
  high += (before + u64(low) < before) - (low < 0);
  if (high != 0) fetch_add(p.high + at, u64(high), p.shared);
}

constexpr int CELL_COLUMNS = BATCHES + (LT_TALLY == 2 ? MOTION_COLUMNS : 0);

LT_INLINE int batch_of(i64 id) { return int(u64(id) * 0x9E3779B97F4A7C15ull >> 32) & (BATCHES - 1); }

LT_INLINE i64 tally_place(const Lanes& s, int i) { return s.tally_row[i] + i64(s.cell[i]) * CELL_COLUMNS; }

// Mass times time, over the part of the coming sub-step that is within the averaging period.
template <bool decays> LT_INLINE void weigh(const Parameters& p, Lanes& s, int i) {
  const double from = greater(s.clock[i], p.tally_start);
  double time = greater(lesser(s.duration[i] - (from - s.clock[i]), p.tally_end - from), 0.);
  if (decays) time = -expm1(-p.decay * time) / p.decay * exp(-p.decay * (from - s.birth[i]));
  s.residence[i] = s.weight[i] * time * (p.per_time * CELL_SCALE);
}

// Called at both ends of a sub-step: the trapezoidal rule.
LT_INLINE void tally_motion(const Parameters& p, const Lanes& s, int i) {
  const double weight = 0.5 * s.residence[i];
  const Vec v = p.per_speed * (LT_INERTIAL ? s.velocity[i] : s.mean[i] + s.fluctuation[i]), w = weight * v;
  const double time = lesser(greater(s.clock[i], p.tally_start), p.tally_end);
  const i64 at = tally_place(s, i) - batch_of(s.id[i]) + BATCHES;
  tally(p, at, w.x), tally(p, at + 1, w.y), tally(p, at + 2, w.z);
  tally(p, at + 3, w.x * v.x), tally(p, at + 4, w.y * v.y), tally(p, at + 5, w.z * v.z);
  tally(p, at + 6, w.x * v.y), tally(p, at + 7, w.y * v.z), tally(p, at + 8, w.x * v.z);
  tally(p, at + 9, weight * (time - s.birth[i]) * p.per_time);
}

LT_INLINE void tally_residence(const Parameters& p, const Lanes& s, int i) {
  tally(p, tally_place(s, i), s.residence[i]);
  if constexpr (LT_TALLY == 2) tally_motion(p, s, i);
}

LT_INLINE void tally_exit(const Parameters& p, const Particles& particles, const Lanes& s, int i, int boundary) {
  const double age = s.clock[i] - particles.birth[s.index[i]], scaled_age = age * p.per_time;
  const double born = particles.mass[s.index[i]] * p.per_mass * EXIT_SCALE;
  const double mass = p.decay > 0 ? born * exp(-p.decay * age) : born;
  const i64 at = p.exits_at + i64(boundary) * EXIT_COLUMNS, patch = fetch(p.boundary[boundary].patch);
  tally(p, at, 1), tally(p, at + 1, mass), tally(p, at + 2, mass * scaled_age);
  tally(p, at + 3, mass * scaled_age * scaled_age);
  if (p.decay > 0) tally(p, p.decayed_at, born - mass);
  // The leading bits of a double are a logarithmic scale.
  const i64 bin = (bits_of(scaled_age) >> 48) - (1023 - 24) * 16;
  tally(p, p.ages_at + patch * AGE_BINS + lesser(greater(bin, 0ll), AGE_BINS - 1ll), mass);
  if constexpr (LT_INERTIAL) {
    int size = 0;
    while (size + 1 < p.size_classes && s.diameter[i] >= fetch(p.size_edges[size + 1])) ++size;
    tally(p, p.sizes_at + patch * p.size_classes + size, mass);
  }
}
