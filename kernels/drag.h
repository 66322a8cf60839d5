// The drag on a sphere, and its thermal agitation.
#pragma once

#include "layout.h"
#include "platform.h"

// The drag relative to Stokes's: Schiller-Naumann, then a constant coefficient.
LT_INLINE double drag_factor(const Parameters& p, double reynolds) {
  constexpr double CREEPING = 1e-30;  // keeps the logarithm finite
  if (p.linear_drag) return 1;
  if (reynolds > NEWTON_REYNOLDS) return NEWTON_DRAG / 24 * reynolds;
  return 1 + DRAG_COEFFICIENT * exp(DRAG_EXPONENT * log(greater(reynolds, CREEPING)));
}

// Solves Re * drag_factor(Re) = stokes_reynolds, by Newton's method from above.
LT_INLINE double terminal_reynolds(const Parameters& p, double stokes_reynolds) {
  if (p.linear_drag) return stokes_reynolds;
  const double newton = sqrt(stokes_reynolds * (24 / NEWTON_DRAG));
  if (newton > NEWTON_REYNOLDS) return newton;
  double reynolds = lesser(stokes_reynolds, newton);
  LT_KEEP_LOOP for (int k = 0; k < TERMINAL_ITERATIONS; ++k) {
    const double factor = drag_factor(p, lesser(reynolds, NEWTON_REYNOLDS));
    reynolds -= (reynolds * factor - stokes_reynolds) / (1 + (1 + DRAG_EXPONENT) * (factor - 1));
  }
  return reynolds;
}

// Stokes's response time, with Cunningham's slip correction.
LT_INLINE double stokes_time(const Parameters& p, double diameter) {
  const double knudsen = 2 * p.mean_free_path / diameter;
  const double slip = knudsen > 0 ? 1 + knudsen * (CUNNINGHAM_A + CUNNINGHAM_B * exp(-CUNNINGHAM_C / knudsen)) : 1;
  return p.density * diameter * diameter * slip / (18 * p.viscosity);
}

// Of one component of the velocity: kB Temp / mass.
LT_INLINE double thermal_variance(const Parameters& p, double diameter) {
  return p.thermal_energy / (p.density * (PI / 6) * diameter * diameter * diameter);
}
