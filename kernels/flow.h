// The coefficients that a particle sees, and what becomes of its velocity when they change.

struct Local {
  Vec mean;
  VecF drift;
  float rate, sigma, window;
};

template <class Record> LT_INLINE Local local_in(Record r) {
  const int drift = LT_WORD(Coefficients, drift);
  return {vector_in(r, LT_WORD(Coefficients, mean)),
          {float_in(r, drift), float_in(r, drift + 1), float_in(r, drift + 2)},
          float_in(r, LT_WORD(Coefficients, rate)),
          float_in(r, LT_WORD(Coefficients, sigma)),
          float_in(r, LT_WORD(Coefficients, window))};
}

LT_INLINE Local fetch_local(const Coefficients& c) { return local_in(InMemory{&c}); }

LT_INLINE double frame_share(const Parameters& p, double time) {
  return (time - p.frame_start) / (p.frame_end - p.frame_start);
}

// An unsteady flow is linear in time between its two frames.
LT_INLINE Local local_flow(const Parameters& p, int cell, double time) {
  const Local a = fetch_local(p.flow[cell]);
  if constexpr (!LT_UNSTEADY) return a;
  const Local b = fetch_local(p.next_flow[cell]);
  const double share = frame_share(p, time), span = p.frame_end - p.frame_start;
  const float to = lesser(greater(float(share), 0.f), 1.f), from = 1 - to;
  return {a.mean + share * (b.mean - a.mean), from * a.drift + to * b.drift, 1 / (from / a.rate + to / b.rate),
          from * a.sigma + to * b.sigma, lesser(lesser(a.window, b.window), float(span / WINDOWS_PER_FRAME))};
}

LT_INLINE void set_local(Lanes& s, int i, Local c) {
  s.mean.set(i, c.mean), s.drift.set(i, c.drift);
  s.rate[i] = c.rate, s.sigma[i] = c.sigma, s.window[i] = c.window;
}

// The well-mixed model keeps u / sigma; the Langevin model keeps the velocity itself.
//
// Where sigma is tiny, a mirror or a steep gradient can make u / sigma huge. Carried into real
// turbulence that would be an absurd speed, so u never grows past a few sigma here.
LT_INLINE Vec remap(Vec u, Vec old_mean, float old_sigma, Local c) {
  const float kept = is_laminar(c.rate) ? 0.f : 1.f;
  if constexpr (LT_WELL_MIXED) {
    const VecF v = narrow(u);
    const float excess = greater(greater(fabsf(v.x), fabsf(v.y)), fabsf(v.z)) * float(1 / MOST_DEVIATIONS);
    const float ratio = c.sigma / greater(greater(old_sigma, lesser(excess, c.sigma)), 1e-30f);
    return double(kept * (old_sigma > 1e-30f ? ratio : 1.f)) * u;
  }
  return double(kept) * (u + (old_mean - c.mean));
}

LT_INLINE void adopt(Lanes& s, int i, Local c) {
  if constexpr (LT_TURBULENT) s.fluctuation.set(i, remap(s.fluctuation[i], s.mean[i], s.sigma[i], c));
  set_local(s, i, c);
}

// Freezes an unsteady flow at the middle of a sub-step. The Langevin model's velocity does not
// follow the mean, so the mean's change acts on the fluctuation as a drift.
LT_INLINE void freeze(const Parameters& p, Lanes& s, int i, double duration) {
  if constexpr (LT_UNSTEADY) {
    Local c = local_flow(p, s.cell[i], s.clock[i] + 0.5 * duration);
    if constexpr (!LT_WELL_MIXED && LT_TURBULENT) {
      const Vec change = fetch_vector(p.next_flow[s.cell[i]].mean) - fetch_vector(p.flow[s.cell[i]].mean);
      c.drift = c.drift - narrow((1 / (c.rate * (p.frame_end - p.frame_start))) * change);
      s.mean.set(i, c.mean);
    }
    adopt(s, i, c);
  }
}

// Undoes `freeze`: back to the coefficients of the particle's own time.
LT_INLINE void thaw(const Parameters& p, Lanes& s, int i) {
  if constexpr (LT_UNSTEADY) {
    const Local c = local_flow(p, s.cell[i], s.clock[i]);
    s.mean.set(i, c.mean);
    adopt(s, i, c);
  }
}
