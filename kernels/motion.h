// One sub-step of a particle in the partner's cell, for tracers and for inertial particles.
#pragma once

#include "drag.h"
#include "inertia.h"
#include "lanes.h"
#include "layout.h"
#include "philox.h"
#include "platform.h"
#include "propagator.h"
#include "records.h"
#include "vectors.h"

LT_INLINE Noise noise_of(const Lanes& s, int i) {
  return {s.velocity_noise[i], s.position_noise[i], LT_INERTIAL ? s.particle_noise[i] : VecF{0, 0, 0}};
}

// The part of the offset that the fluid velocity seen does not follow.
LT_INLINE Vec unfollowed(const Lanes& s, int i) {
  return choose(follows_mean(s.rate[i]), Vec{0, 0, 0}, offset_of(s, i));
}

// The mean velocity of this sub-step, and the fluctuation about it.
LT_INLINE Vec mean_of(const Lanes& s, int i) { return LT_VARIES ? s.mean[i] + offset_of(s, i) : s.mean[i]; }
LT_INLINE Vec fluctuation_of(const Lanes& s, int i) {
  return LT_VARIES && !LT_WELL_MIXED ? s.fluctuation[i] - unfollowed(s, i) : s.fluctuation[i];
}
LT_INLINE void set_fluctuation(Lanes& s, int i, Vec u) {
  // A lane that takes no time keeps its bits, which the way there and back through the offset would not.
  s.fluctuation.set(i,
                    LT_VARIES && !LT_WELL_MIXED ? choose(takes_time(s, i), u + unfollowed(s, i), s.fluctuation[i]) : u);
}

struct Slip {
  Vec velocity;               // fluid seen less particle
  double tau;                 // at this slip
  double settled_tau;         // once the particle has forgotten its start
  double turbulent_variance;  // of the slip by then, summed over the components
  Vec unrelaxed;              // the velocity that drag and gravity have yet to add
};

LT_INLINE double response_time(const Parameters& p, const Lanes& s, int i, double slip) {
  return s.stokes[i] / drag_factor(p, slip * s.diameter[i] * p.fluid_density / p.viscosity);
}

LT_INLINE Slip slip_of(const Parameters& p, const Lanes& s, int i) {
  const Vec slip = fluid_velocity(s, i, offset_of(s, i)) - s.velocity[i];
  const double tau = response_time(p, s, i, norm(slip));
  const double stokes_number = s.stokes[i] * s.rate[i];
  const double variance = 3. * s.sigma[i] * s.sigma[i] * stokes_number / (1 + stokes_number);
  const double settled_tau = response_time(p, s, i, sqrt(s.settling[i] * s.settling[i] + variance));
  return {slip, tau, settled_tau, variance, slip + tau * vector_at(p.gravity)};
}

// How long the path may be taken as straight and the drag as linear.
LT_INLINE double inertial_window(const Parameters& p, const Lanes& s, int i) {
  const Slip slip = slip_of(p, s, i);
  const double change = norm(slip.unrelaxed);
  const double size = fetch(p.cells[s.cell[i]].size);
  const double stray = PATH_TOLERANCE * size;
  // Under an acceleration a, a path strays a h^2 / 8 from its chord.
  double window = change * slip.tau > stray ? sqrt(8 * stray * slip.tau / change) : NEVER;
  const double drag_error = fabs(slip.tau - slip.settled_tau);
  if (drag_error > LINEAR_DRAG * SLIP_TOLERANCE * slip.tau && change * drag_error > HARMLESS_DRAG * stray) {
    const double viscous_speed = p.viscosity / (p.fluid_density * s.diameter[i]);
    window = lesser(window, SLIP_TOLERANCE * slip.tau * greater(norm(slip.velocity), viscous_speed) / change);
  }
  // Slip that turbulence or molecules keep up never relaxes: following it would cost without gain.
  const double thermal = thermal_variance(p, s.diameter[i]);
  if (change * change < USUAL_SLIP * USUAL_SLIP * slip.turbulent_variance) {
    window = greater(window, TURBULENT_SLIP_WINDOW / s.rate[i]);
  } else if (change * change < USUAL_SLIP * USUAL_SLIP * 3 * thermal) {
    window = NEVER;
  }
  // The partner does not see Brownian motion, which therefore must not carry far in one window.
  const double harmless = NEGLIGIBLE_SPREAD * size;
  return thermal > 0 ? lesser(window, harmless * harmless / (2 * thermal * s.stokes[i])) : window;
}

// `base`, with the part along a unit vector taken from `other`.
LT_INLINE Vec replace_along(Vec direction, Vec base, Vec other) {
  return base + dot(other - base, direction) * direction;
}

LT_INLINE InertialStep inertial_step(const Parameters& p, const Lanes& s, int i, double h, bool noisy, bool ramped) {
  const Slip slip = slip_of(p, s, i);
  const Vec gravity = vector_at(p.gravity);
  const Vec down = unit(gravity);
  const double halfway = norm(slip.velocity - (0.5 * h / slip.tau) * slip.unrelaxed);
  const double tau = h > slip.tau ? slip.settled_tau : response_time(p, s, i, halfway);
  const double thermal = noisy ? 2 * thermal_variance(p, s.diameter[i]) / tau : 0;
  const bool eddies = LT_TURBULENT && !is_laminar(s.rate[i]);
  const double variance = double(s.sigma[i]) * s.sigma[i];
  const double spread = fetch(p.flow[s.cell[i]].spread);
  const double energy = LT_WELL_MIXED ? variance : spread * spread;
  const double slip_ratio = p.crossing_trajectories && eddies ? quotient(s.settling[i] * s.settling[i], energy) : 0;
  const Noise noise = noisy ? noise_of(s, i) : Noise{};

  // A falling particle forgets its eddy at one rate across gravity and at another along it (Csanady): two turns at
  // most.
  InertialStep step = {};
  LT_KEEP_LOOP for (int along = 0; along <= (slip_ratio > 0); ++along) {
    const double haste = sqrt(1 + (along ? 1 : CSANADY_ACROSS) * CSANADY_BETA * CSANADY_BETA * slip_ratio);
    const double rate = eddies ? s.rate[i] : 0;
    const double strength = LT_WELL_MIXED ? haste : haste + 2 * (haste - 1) / (3 * p.c0);
    const Vec drift = (eddies / haste) * widen(s.drift[i]);
    const Response response = respond(h, 1 / tau, haste * rate, noisy * 2 * variance * rate * strength, thermal);
    const Vec terminal = mean_of(s, i) + drift + tau * gravity;
    InertialStep part = apply(response, fluctuation_of(s, i) - drift, s.velocity[i], terminal, noise);
    part.seen = part.seen + drift;
    if (!follows_mean(s.rate[i])) {
      part.carry -= response.reach;
    } else if (LT_VARIES && ramped) {
      add_ramp(part, response, h, tau, convert<double>(s.ramp[i]));
    }
    if (!along) step = part;
    step.seen = replace_along(down, step.seen, part.seen);
    step.velocity = replace_along(down, step.velocity, part.velocity);
    step.displacement = replace_along(down, step.displacement, part.displacement);
  }
  return step;
}

struct Move {
  Vec end;
  double carry;  // how far the end moves for each unit of mean velocity
};

// Where the particle would be after h, on average or with its noise; `commit` takes it there.
template <bool noisy, bool commit>
LT_INLINE Move move(const Parameters& p, Lanes& s, int i, double h) {
  Vec displacement;
  double carry = h;
  if constexpr (LT_INERTIAL) {
    const InertialStep step = inertial_step(p, s, i, h, noisy, commit);
    displacement = in_plane(p, step.displacement);
    carry = step.carry;
    if (commit) {
      set_fluctuation(s, i, in_plane(p, step.seen));
      s.velocity.set(i, in_plane(p, step.velocity));
    }
  } else if constexpr (LT_TURBULENT) {
    const Relaxation r = relax(float(h), s.rate[i]);
    const Vec u = fluctuation_of(s, i);
    Vec average = mean_fluctuation(r, u, s.drift[i]);
    if constexpr (noisy) {
      Kick added = kick(r, s.sigma[i], noise_of(s, i));
      if constexpr (LT_VARIES && !LT_WELL_MIXED && commit) {
        const Kick lagging = ramp_response(r, (follows_mean(s.rate[i]) ? 0.f : 1.f) * convert<float>(s.ramp[i]));
        added = {added.velocity + lagging.velocity, added.mean_velocity + lagging.mean_velocity};
      }
      average = average + widen(added.mean_velocity);
      const Vec next = u + double(r.lost) * (widen(s.drift[i]) - u) + widen(added.velocity);
      if (commit) set_fluctuation(s, i, next);
    }
    displacement = h * (mean_of(s, i) + average);
    if constexpr (!LT_WELL_MIXED) carry = h * (follows_mean(s.rate[i]) ? 1.f : r.lag);
  } else {
    displacement = h * mean_of(s, i);
  }
  const Vec end = s.position[i] + displacement;
  if (commit) s.position.set(i, end);
  return {end, carry};
}
