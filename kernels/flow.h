// The coefficients that a particle sees, and what becomes of its velocity when they change.
#pragma once

#include "lanes.h"
#include "layout.h"
#include "platform.h"
#include "records.h"
#include "vectors.h"

struct Local {
  Vec mean;
  VecF drift;
  float rate, sigma, window, spread;
  int walls, zone;
};

template <class Record>
LT_INLINE Local local_in(Record r) {
  Local local;
  local.mean = vector_in(r, LT_WORD(Coefficients, mean));
  local.drift = floats_in(r, LT_WORD(Coefficients, drift));
  local.rate = float_in(r, LT_WORD(Coefficients, rate));
  local.sigma = float_in(r, LT_WORD(Coefficients, sigma));
  local.window = float_in(r, LT_WORD(Coefficients, window));
  local.spread = float_in(r, LT_WORD(Coefficients, spread));
  local.walls = r[LT_WORD(Coefficients, walls)];
  local.zone = r[LT_WORD(Coefficients, zone)];
  return local;
}

LT_INLINE Local fetch_local(const Coefficients& c) { return local_in(InMemory{&c}); }

LT_INLINE double frame_share(const Parameters& p, double time) {
  return (time - p.frame_start) / (p.frame_end - p.frame_start);
}

// An unsteady flow is linear in time between its two frames.
template <class Record>
LT_INLINE Local local_flow(const Parameters& p, const Records<Record>& r, double time) {
  const Local a = local_in(r.flow);
  if constexpr (!LT_UNSTEADY) return a;
  const Local b = local_in(r.next_flow);
  const double share = frame_share(p, time);
  const float to = lesser(greater(float(share), 0.f), 1.f);
  const float from = 1 - to;
  Local blend = a;
  blend.mean = a.mean + share * (b.mean - a.mean);
  blend.drift = from * a.drift + to * b.drift;
  blend.rate = 1 / (from / a.rate + to / b.rate);
  blend.sigma = from * a.sigma + to * b.sigma;
  blend.window = lesser(lesser(a.window, b.window), float((p.frame_end - p.frame_start) / WINDOWS_PER_FRAME));
  return blend;
}

LT_INLINE void set_local(Lanes& s, int i, Local c) {
  s.mean.set(i, c.mean);
  s.drift.set(i, c.drift);
  s.rate[i] = c.rate;
  s.sigma[i] = c.sigma;
  s.window[i] = c.window;
  if constexpr (LT_INERTIAL && !LT_WELL_MIXED) s.spread[i] = c.spread;
  if constexpr (LT_INERTIAL) s.walls[i] = c.walls;
  if constexpr (LT_PUSHED) s.zone[i] = c.zone;
}

// After `set_local`, whose drift it replaces. Principal axes cannot be blended in time, so this is the nearer frame's.
template <class Record>
LT_INLINE void set_stress(Lanes& s, int i, const Records<Record>& r) {
  if constexpr (LT_ANISOTROPIC) {
    LT_UNROLL for (int k = 0; k < 3; ++k) {
      s.axes[k].set(i, floats_in(r.stress, LT_WORD(Stress, axes) + 3 * k));
      s.deviations[k][i] = float_in(r.stress, LT_WORD(Stress, deviations) + k);
    }
    s.drift.set(i, floats_in(r.stress, LT_WORD(Stress, drift)));
    s.mixing[i] = float_in(r.stress, LT_WORD(Stress, mixing));
  }
}

// For a particle that has just been loaded. It changes nothing in a lane that has just adopted the same flow.
template <class Record>
LT_INLINE void take_flow(const Parameters& p, Lanes& s, int i, const Records<Record>& r) {
  set_local(s, i, local_flow(p, r, s.clock[i]));
  set_stress(s, i, r);
}

// The well-mixed model keeps u / sigma; the Langevin model keeps the velocity itself.
//
// Where sigma is tiny, a mirror or a steep gradient can make u / sigma huge. Carried into real
// turbulence that would be an absurd speed, so u never grows past a few sigma here.
LT_INLINE Vec remap(Vec u, Vec old_mean, float old_sigma, Local c) {
  if constexpr (LT_ANISOTROPIC) return u;  // which is in deviations already
  const float kept = is_laminar(c.rate) ? 0.f : 1.f;
  if constexpr (LT_WELL_MIXED) {
    const VecF v = narrow(u);
    const float excess = greater(greater(fabsf(v.x), fabsf(v.y)), fabsf(v.z)) * float(1 / MOST_DEVIATIONS);
    const float ratio = c.sigma / greater(greater(old_sigma, lesser(excess, c.sigma)), TINY_SINGLE);
    return widen(kept * (old_sigma > TINY_SINGLE ? ratio : 1.f)) * u;
  }
  return widen(kept) * (u + (old_mean - c.mean));
}

template <class Record>
LT_INLINE void adopt(const Parameters& p, Lanes& s, int i, const Records<Record>& r, Local c) {
  if constexpr (LT_TURBULENT) s.fluctuation.set(i, remap(s.fluctuation[i], s.mean[i], s.sigma[i], c));
  if (LT_PUSHED && c.zone != s.zone[i]) {
    const Vec change = zone_velocity(p, s.zone[i], s.partner[i]) - zone_velocity(p, c.zone, s.partner[i]);
    s.velocity.set(i, s.velocity[i] + in_plane(p, change));
  }
  set_local(s, i, c);
  set_stress(s, i, r);
}

// Where the mean velocity varies, its change in time is part of the offset, and nothing is frozen.
constexpr bool FREEZES = LT_UNSTEADY && !LT_VARIES;

// Freezes an unsteady flow at the middle of a sub-step. The Langevin model's velocity does not
// follow the mean, so the mean's change acts on the fluctuation as a drift.
template <class Record>
LT_INLINE void freeze(const Parameters& p, Lanes& s, int i, const Records<Record>& r, double duration) {
  if constexpr (FREEZES) {
    Local c = local_flow(p, r, s.clock[i] + 0.5 * duration);
    if constexpr (!LT_WELL_MIXED && LT_TURBULENT) {
      const Vec change = local_in(r.next_flow).mean - local_in(r.flow).mean;
      c.drift = c.drift - narrow((1 / (c.rate * (p.frame_end - p.frame_start))) * change);
      s.mean.set(i, c.mean);
    }
    adopt(p, s, i, r, c);
  }
}

// Undoes `freeze`: back to the coefficients of the particle's own time.
template <class Record>
LT_INLINE void thaw(const Parameters& p, Lanes& s, int i, const Records<Record>& r) {
  if constexpr (FREEZES) {
    const Local c = local_flow(p, r, s.clock[i]);
    s.mean.set(i, c.mean);
    adopt(p, s, i, r, c);
  }
}
