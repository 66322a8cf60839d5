// The drag on a sphere, and its thermal agitation.
#pragma once

#include "layout.h"
#include "philox.h"
#include "platform.h"

// exp(x) = 2^doublings exp(r), without a library call, so that it vectorises. For |x| up to 80.
LT_INLINE float exponential(float x) {
  constexpr int ROUNDING = 128;  // makes the conversion, which cuts towards zero, round to the nearest
  const int doublings = int(madd(x, 1 / LOG_2, ROUNDING + 0.5f)) - ROUNDING;
  const float r = madd(float(doublings), -LOG_2, x);
  const float tail = madd(r, madd(r, madd(r, 1.f / 720, 1.f / 120), 1.f / 24), 1.f / 6);
  return madd(r, madd(r, madd(r, tail, 0.5f), 1.f), 1.f) * power_of_two(doublings);
}

// The drag relative to Stokes's: Schiller-Naumann, then a constant coefficient.
LT_INLINE float drag_factor(const Parameters& p, float reynolds) {
  const float bounded = lesser(greater(reynolds, TINY_SINGLE), float(NEWTON_REYNOLDS));
  const float viscous = madd(float(DRAG_COEFFICIENT), exponential(float(DRAG_EXPONENT) * logarithm(bounded)), 1.f);
  const float factor = reynolds > float(NEWTON_REYNOLDS) ? float(NEWTON_DRAG / 24) * reynolds : viscous;
  return lesser(factor, p.most_drag);
}

// Solves Re * drag_factor(Re) = stokes_reynolds, by Newton's method from above.
LT_INLINE float terminal_reynolds(const Parameters& p, float stokes_reynolds) {
  if (p.most_drag == 1 || stokes_reynolds == 0) return stokes_reynolds;
  const float newton = sqrtf(stokes_reynolds * float(24 / NEWTON_DRAG));
  if (newton > float(NEWTON_REYNOLDS)) return newton;
  float reynolds = lesser(stokes_reynolds, newton);
  LT_KEEP_LOOP for (int k = 0; k < TERMINAL_ITERATIONS; ++k) {
    const float factor = drag_factor(p, reynolds);
    reynolds -= (reynolds * factor - stokes_reynolds) / (1 + float(1 + DRAG_EXPONENT) * (factor - 1));
  }
  return reynolds;
}

LT_INLINE double cunningham(double mean_free_path, double diameter) {
  const double knudsen = 2 * mean_free_path / diameter;
  return knudsen > 0 ? 1 + knudsen * (CUNNINGHAM_A + CUNNINGHAM_B * exp(-CUNNINGHAM_C / knudsen)) : 1;
}

// Stokes's response time.
LT_INLINE double stokes_time(const Parameters& p, double diameter) {
  const double slip = p.brownian ? cunningham(p.mean_free_path, diameter) : 1;
  return p.density * diameter * diameter * slip / (18 * p.viscosity);
}

// Of one component of the velocity: kB Temp / mass, if the run follows Brownian motion.
LT_INLINE double thermal_variance(const Parameters& p, double diameter) {
  return p.brownian ? p.thermal_energy / (p.density * (PI / 6) * diameter * diameter * diameter) : 0;
}

// Stokes and Einstein's.
LT_INLINE double brownian_diffusivity(const Parameters& p, double diameter) {
  return p.thermal_energy * cunningham(p.mean_free_path, diameter) / (3 * PI * p.viscosity * diameter);
}
