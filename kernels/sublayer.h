// The share of its hits that a wall catches.
//
// The wall cell's whole turbulence reaches the wall, where in truth a viscous sublayer holds back nearly all fine
// particles. So the wall catches the share that gives the right deposition velocity, and mirrors the rest.
#pragma once

#include "drag.h"
#include "droplet.h"
#include "lanes.h"
#include "layout.h"
#include "platform.h"
#include "vectors.h"

// The eddies along a wall's normal.
struct NormalEddies {
  double variance;  // of the fluid's velocity
  double followed;  // of the particle's
  double memory;    // the time over which the particle's is correlated
};

LT_INLINE NormalEddies eddies_along(const Lanes& s, int i, Vec normal) {
  double variance = double(s.sigma[i]) * s.sigma[i];
  double timescale = 1 / double(s.rate[i]);
  if constexpr (LT_ANISOTROPIC) {
    const Vec deviations = times_deviations(s, i, normal);
    variance = dot(deviations, deviations);
    timescale = greater(variance / s.mixing[i], 1 / LAMINAR_RATE);
  }
  const double memory = timescale + (LT_INERTIAL ? s.stokes[i] : 0);
  return {variance, variance * timescale / memory, memory};
}

// By how many of the deviations that eddies and molecules give it a particle heads out faster than the mean flow,
// and than the fluid that it sees.
struct Excess {
  double past_mean, past_fluid;
};

LT_INLINE Excess excess_of(const Lanes& s, int i, Vec normal, Vec offset) {
  const NormalEddies eddies = eddies_along(s, i, normal);
  const double usual = sqrt(eddies.followed + s.thermal[i]);
  const double usual_slip = sqrt(greater(eddies.variance - eddies.followed, 0.) + s.thermal[i]);
  return {dot(s.velocity[i] - (s.mean[i] + offset), normal) / greater(usual, double(TINY_SINGLE)),
          dot(s.velocity[i] - fluid_velocity(s, i, offset), normal) / greater(usual_slip, double(TINY_SINGLE))};
}

// Whether a particle crosses the sublayer by momentum that no eddy gave it: it was thrown, or the flow impacts it.
LT_INLINE bool is_impacting(const Parameters& p, const Lanes& s, int i, Vec normal, Vec offset, double friction) {
  const Excess excess = excess_of(s, i, normal, offset);
  const double stopping_distance = dot(s.velocity[i], normal) * s.stokes[i];
  const bool flies_through = stopping_distance * friction * p.fluid_density > BUFFER_LAYER * p.viscosity;
  return (flies_through && excess.past_mean > FAST_FOR_EDDIES) ||
         (excess.past_mean > BEYOND_EDDIES && excess.past_fluid > MOST_DEVIATIONS);
}

// On a smooth vertical wall (Wood, 1981).
LT_INLINE double wood_velocity(const Parameters& p, const Lanes& s, int i, double friction) {
  const double kinematic = p.viscosity / p.fluid_density;
  const double tau = s.stokes[i] * friction * friction / kinematic;
  const double diffusion = WOOD_DIFFUSION * pow(brownian_diffusivity(p, s.diameter[i]) / kinematic, 2. / 3);
  return friction * lesser(diffusion + WOOD_INERTIA * tau * tau, WOOD_LIMIT);
}

// The share of the hits that gives this deposition velocity, with settling on top.
LT_INLINE double share_for(const Parameters& p, const Lanes& s, int i, Vec normal, double velocity) {
  constexpr double HALF_NORMAL_MEAN = 0.7978845608028654;  // sqrt(2 / pi)
  const double settling = LT_INERTIAL ? s.settling[i] * dot(vector_at(p.down), normal) : 0;
  const double ratio = greater(settling / greater(velocity, double(TINY_SINGLE)), -FULLY_RELAXED);
  const double total = fabs(ratio) < SHORT_DECAY ? velocity : settling / -expm1(-ratio);
  // A window sees one hit at most, and only its mean velocity brings the particle to the wall.
  const NormalEddies eddies = eddies_along(s, i, normal);
  const double x = (s.clock[i] - s.window_start[i]) / eddies.memory;
  const double averaged = x < SHORT_DECAY ? 1 : 2 * (x + expm1(-x)) / (x * x);
  const double arriving = HALF_NORMAL_MEAN * sqrt(eddies.followed * averaged);
  return lesser(2 * total / greater(total + greater(settling + arriving, LEAST_ARRIVING * arriving), TINY), 1.);
}

// The friction velocity of a boundary face whose sublayer holds particles back; else 0.
LT_INLINE double friction_at(const Parameters& p, int boundary) {
  return LT_INERTIAL ? fetch(p.friction[boundary]) : 0;
}

LT_INLINE double caught_share(const Parameters& p, const Lanes& s, int i, const Rule& rule, int boundary, Vec normal,
                              Vec offset) {
  const double friction = friction_at(p, boundary);
  const bool absorbs = fetch(rule.kind) == KIND_ABSORB;
  if (!absorbs && friction == 0) return 1;
  if (LT_INERTIAL && is_impacting(p, s, i, normal, offset, friction)) return 1;
  return share_for(p, s, i, normal, absorbs ? fetch(rule.velocity) : wood_velocity(p, s, i, friction));
}
