// One sub-step of an inertial particle, and how long it may be. No branches, so that it vectorises.
#pragma once

#include "drag.h"
#include "inertia.h"
#include "lanes.h"
#include "layout.h"
#include "platform.h"
#include "propagator.h"
#include "vectors.h"

LT_INLINE float length_of(VecF v) { return sqrtf(dot(v, v)); }

// The fluid seen less the particle.
LT_INLINE VecF slip_of(const Lanes& s, int i) { return narrow(fluid_velocity(s, i, offset_of(s, i)) - s.velocity[i]); }

// The velocity that drag and gravity have yet to add.
LT_INLINE VecF unrelaxed(const Parameters& p, const Lanes& s, int i, VecF slip) {
  return slip + (narrow(s.stokes[i]) / s.drag[i]) * narrow(body_force(p, s, i));
}

// The share of the eddies' variance that the particle does not follow.
LT_INLINE float unfollowed_share(const Lanes& s, int i) {
  const float stokes_number = lesser(narrow(s.stokes[i]) * s.rate[i], HUGE_SINGLE);
  return stokes_number / (1 + stokes_number);
}

// The slip that the present forces would keep up: one damped step towards it from the present drag.
LT_INLINE float pushed_slip(const Parameters& p, const Lanes& s, int i) {
  const float linear = s.slip_acceleration[i] * narrow(s.stokes[i]);
  return linear / sqrtf(s.drag[i] * drag_factor(p, linear / s.drag[i] * s.reynolds_per_speed[i]));
}

// The drag at the present slip, and once the particle has forgotten its start.
LT_INLINE void measure_drag(const Parameters& p, Lanes& s, int i) {
  s.drag[i] = drag_factor(p, length_of(slip_of(s, i)) * s.reynolds_per_speed[i]);
  const float settling = LT_PUSHED ? pushed_slip(p, s, i) : s.settling[i];
  const float settled = settling * settling + 3 * s.sigma[i] * s.sigma[i] * unfollowed_share(s, i);
  s.settled_drag[i] = drag_factor(p, sqrtf(settled) * s.reynolds_per_speed[i]);
}

// How long the path may be taken as straight and the drag as linear, in a cell of this size.
LT_INLINE float inertial_window(const Parameters& p, const Lanes& s, int i, float size) {
  const VecF slip = slip_of(s, i);
  const float tau = narrow(s.stokes[i]) / s.drag[i];
  const float change = greater(length_of(unrelaxed(p, s, i, slip)), TINY_SINGLE);
  const float unfollowed = unfollowed_share(s, i);
  // Errors of the chord that are small beside what the eddies do to the path anyway.
  const float wander = float(WANDER) * s.sigma[i] * sqrtf(1 - unfollowed) / greater(s.rate[i], TINY_SINGLE);
  const float hidden = lesser(p.most_hidden * size, wander);
  const float stray = float(PATH_TOLERANCE) * size;
  // Under an acceleration a, a path strays a h^2 / 8 from its chord.
  const float straight = change * tau > stray + hidden ? sqrtf(8 * (stray + hidden) * tau / change) : HUGE_SINGLE;
  const float drag_error = fabsf(tau - narrow(s.stokes[i]) / s.settled_drag[i]);
  const bool drag_changes = drag_error > float(LINEAR_DRAG * SLIP_TOLERANCE) * tau;
  const bool that_matters = change * drag_error > float(HARMLESS_DRAG) * stray + float(HIDDEN_DRAG) * hidden;
  // The error of a frozen drag is of second order in the slip's change, so eddies that hide it allow a larger one.
  const float hidden_change = 0.5f * sqrtf(float(HIDDEN_DRAG) * hidden / greater(change * drag_error, TINY_SINGLE));
  const float slip_change = greater(float(SLIP_TOLERANCE), hidden_change);
  const float linear = slip_change * tau * greater(length_of(slip), 1 / s.reynolds_per_speed[i]) / change;
  const float resolved = (drag_changes & that_matters) ? lesser(straight, linear) : straight;
  // Slip that turbulence or molecules keep up never relaxes: following it would cost without gain.
  const float usual = float(USUAL_SLIP * USUAL_SLIP * 3);
  const float in_eddies = greater(resolved, float(TURBULENT_SLIP_WINDOW) / s.rate[i]);
  const float in_molecules = change * change < usual * s.thermal[i] ? HUGE_SINGLE : resolved;
  const float window = change * change < usual * s.sigma[i] * s.sigma[i] * unfollowed ? in_eddies : in_molecules;
  // The partner does not see Brownian motion, which therefore must not carry far in one window.
  const float harmless = float(NEGLIGIBLE_SPREAD) * size;
  const float brownian = harmless * harmless / greater(2 * s.thermal[i] * narrow(s.stokes[i]), TINY_SINGLE);
  return s.thermal[i] > 0 ? lesser(window, brownian) : window;
}

// At the middle of a sub-step; over one longer than the response time, at the settled slip.
LT_INLINE float drag_over(const Parameters& p, const Lanes& s, int i, double h) {
  const float responses = narrow(h * s.per_stokes[i]) * s.drag[i];
  const VecF slip = slip_of(s, i);
  const VecF halfway = slip - (0.5f * lesser(responses, 1.f)) * unrelaxed(p, s, i, slip);
  const float factor = drag_factor(p, length_of(halfway) * s.reynolds_per_speed[i]);
  return blend(responses > 1, s.settled_drag[i], factor);
}

// The eddies along some direction, as a particle sees them.
struct Eddies {
  double rate, variance;
  float drift_share;  // of the tracer's drift velocity
};

// A falling particle forgets its eddy sooner (Csanady). `weight` is 1 along gravity, and CSANADY_ACROSS across it.
LT_INLINE float haste_of(const Lanes& s, int i, float weight) {
  const float spread = LT_WELL_MIXED ? s.sigma[i] : s.spread[i];
  const float ratio = spread > 0 ? lesser(s.settling[i] / greater(spread, TINY_SINGLE), float(MOST_FALL)) : 0.f;
  return LT_FALLING ? sqrtf(1 + weight * float(CSANADY_BETA * CSANADY_BETA) * ratio * ratio) : 1.f;
}

LT_INLINE Eddies eddies_seen(const Parameters& p, const Lanes& s, int i, float rate, float sigma, float weight) {
  const bool has_eddies = LT_TURBULENT && !is_laminar(rate);
  const float haste = haste_of(s, i, weight);
  const float strength = LT_WELL_MIXED ? 1.f : 1 + (haste - 1) / haste * float(2 / (3 * p.c0));
  return {widen(has_eddies ? rate : 0.f) * widen(haste), widen(sigma) * widen(sigma) * widen(strength),
          has_eddies ? 1 / haste : 0.f};
}

// g++ does not vectorise a loop that copies a large struct as a whole.
LT_INLINE Vec by_member(Vec v) { return {v.x, v.y, v.z}; }
LT_INLINE Relative<Vec> by_member(const Relative<Vec>& r) {
  return {by_member(r.seen), by_member(r.velocity), by_member(r.mean_velocity)};
}

template <class Value, class Single>
struct Start {
  Value seen;      // the fluid seen, less the mean
  Value velocity;  // the particle's, less the mean and its settling
  Single drift;
  Single first, second, third;  // normals
};

// For one component, or for three that have the same eddies. The result is relative to the same velocities as the
// start. `reach` is the share of the step's displacement that the fluid seen accounts for.
template <bool noisy, class Value, class Single>
LT_INLINE Relative<Value> step_along(Decay a, double h, Eddies eddies, float thermal, Start<Value, Single> start,
                                     double& reach) {
  const Decay b = decay_of(h * eddies.rate);
  const Coupling c = couple(a, b);
  const Value drift = widen(eddies.drift_share * start.drift);
  const Relative<Value> mean = respond(a, b, c, start.seen - drift, start.velocity - drift);
  reach = a.x * c.integral;
  if constexpr (!noisy) return {mean.seen + drift, mean.velocity + drift, mean.mean_velocity + drift};
  const Agitation factor = agitation_of(a, b, c, eddies.variance, thermal);
  const Relative<Single> noise = agitate(factor, start.first, start.second, start.third);
  return {mean.seen + drift + widen(noise.seen), mean.velocity + drift + widen(noise.velocity),
          mean.mean_velocity + drift + widen(noise.mean_velocity)};
}

LT_INLINE Start<double, float> part_along(Vec direction, Start<Vec, VecF> whole) {
  const VecF d = narrow(direction);
  return {dot(whole.seen, direction), dot(whole.velocity, direction), dot(whole.drift, d),
          dot(whole.first, d),        dot(whole.second, d),           dot(whole.third, d)};
}

// `base`, with its part along a unit vector replaced.
LT_INLINE Vec replace_along(Vec direction, Vec base, double part) {
  return base + (part - dot(base, direction)) * direction;
}

template <bool noisy>
LT_INLINE Relative<Vec> isotropic_step(const Parameters& p, const Lanes& s, int i, Decay a, double h,
                                       Start<Vec, VecF> start, double& reach) {
  const Eddies across = eddies_seen(p, s, i, s.rate[i], s.sigma[i], CSANADY_ACROSS);
  const Relative<Vec> step = step_along<noisy>(a, h, across, s.thermal[i], start, reach);
  if constexpr (!LT_FALLING) return by_member(step);
  const Vec down = vector_at(p.down);
  const Eddies along = eddies_seen(p, s, i, s.rate[i], s.sigma[i], 1);
  double reach_down;
  const Relative<double> fall = step_along<noisy>(a, h, along, s.thermal[i], part_along(down, start), reach_down);
  return {replace_along(down, step.seen, fall.seen), replace_along(down, step.velocity, fall.velocity),
          replace_along(down, step.mean_velocity, fall.mean_velocity)};
}

// Along each principal axis of the stress. Gravity need not be one: an axis takes Csanady's weights by its angle.
// The fluid seen goes in and comes out in deviations, as the lanes hold it.
template <bool noisy>
LT_INLINE Relative<Vec> anisotropic_step(const Parameters& p, const Lanes& s, int i, Decay a, double h,
                                         Start<Vec, VecF> start) {
  Relative<Vec> step = {start.seen, start.velocity, start.velocity};
  LT_UNROLL for (int k = 0; k < 3; ++k) {
    const Vec axis = widen(s.axes[k][i]);
    const float sigma = s.deviations[k][i];
    const float cosine = dot(s.axes[k][i], narrow(vector_at(p.down)));
    const float weight = CSANADY_ACROSS - (CSANADY_ACROSS - 1) * cosine * cosine;
    Start<double, float> part = part_along(axis, start);
    const double deviations = part.seen;
    part.seen *= sigma;
    part.drift = sigma * component(s.drift[i], k);
    double reach;
    const Eddies eddies = eddies_seen(p, s, i, axis_rate(s, i, k), sigma, weight);
    const Relative<double> end = step_along<noisy>(a, h, eddies, s.thermal[i], part, reach);
    step.seen = step.seen + (end.seen / greater(sigma, TINY_SINGLE) - deviations) * axis;
    step.velocity = step.velocity + (end.velocity - part.velocity) * axis;
    step.mean_velocity = step.mean_velocity + (end.mean_velocity - part.velocity) * axis;
  }
  return by_member(step);
}

struct InertialStep {
  Vec seen, velocity, mean_velocity;
  double carry;  // the share of a change of the mean flow that the mean velocity takes
};

// If `ramped`, the mean flow is right at the middle of the step and rises by the lane's ramp over it.
template <bool noisy, bool ramped>
LT_INLINE InertialStep inertial_step(const Parameters& p, const Lanes& s, int i, double h) {
  const float drag = drag_over(p, s, i, h);
  const Decay a = decay_of(h * s.per_stokes[i] * widen(drag));
  const Vec terminal = mean_of(s, i) + (s.stokes[i] * widen(1 / drag)) * body_force(p, s, i);
  const Start<Vec, VecF> start = {fluctuation_of(s, i), s.velocity[i] - terminal, s.drift[i],
                                  s.velocity_noise[i],  s.particle_noise[i],      s.position_noise[i]};
  double reach = 0;
  const Relative<Vec> end = LT_ANISOTROPIC ? anisotropic_step<noisy>(p, s, i, a, h, start)
                                           : isotropic_step<noisy>(p, s, i, a, h, start, reach);
  const bool follows = follows_mean(s.rate[i]);
  InertialStep step = {by_member(end.seen), terminal + end.velocity, terminal + end.mean_velocity,
                       follows ? a.lag : a.lag - reach};
  if constexpr (LT_VARIES && ramped) {
    const Vec ramp = (follows ? 1. : 0.) * convert<double>(s.ramp[i]);
    const double lag_per_x = a.x < SHORT_DECAY ? 0.5 - a.x * (1. / 6) : a.lag * a.per_x;
    step.velocity = step.velocity + (a.lag - 0.5 * a.lost) * ramp;
    step.mean_velocity = step.mean_velocity + (0.5 * a.kept - lag_per_x) * ramp;
  }
  return step;
}

// The share of the fluid seen that is in the particle's mean velocity: a G(1) of inertia.h, to 1e-5 in single
// precision.
LT_INLINE float share_of_eddy(Relaxation a, Relaxation b) {
  const bool is_slower = a.x < b.x;
  const float gap = fabsf(a.x - b.x);
  const float series = madd(gap, madd(gap, madd(gap, -1.f / 24, 1.f / 6), -0.5f), 1.f);
  const float wide = fabsf(a.lost - b.lost) / greater(gap, float(NARROW_GAP));
  const float g = gap < float(NARROW_GAP) ? (1 - lesser(a.lost, b.lost)) * series : wide;
  return a.x / greater(greater(a.x, b.x), TINY_SINGLE) * ((is_slower ? a.kept : b.kept) - g);
}

struct Expectation {
  Vec mean_velocity;
  float carry;  // as in InertialStep
};

// What `inertial_step` gives without noise, in isotropic turbulence. Only the partner's aim uses it, and single
// precision is enough for that.
LT_INLINE Expectation expected_step(const Parameters& p, const Lanes& s, int i, double h) {
  const float drag = drag_over(p, s, i, h);
  const Relaxation a = relax(narrow(h * s.per_stokes[i]), drag);
  const bool has_eddies = LT_TURBULENT && !is_laminar(s.rate[i]);
  const auto by_eddies = [&](float weight, float& share) LT_LAMBDA_INLINE {
    const float haste = haste_of(s, i, weight);
    share = share_of_eddy(a, relax(narrow(h), (has_eddies ? s.rate[i] : 0.f) * haste));
    return share * narrow(fluctuation_of(s, i)) + ((a.lag - share) * (has_eddies ? 1 / haste : 0.f)) * s.drift[i];
  };
  float share;
  VecF change = by_eddies(CSANADY_ACROSS, share);
  if constexpr (LT_FALLING) {
    const VecF down = narrow(vector_at(p.down));
    float share_down;
    change = change + dot(by_eddies(1, share_down) - change, down) * down;
  }
  const VecF to_terminal =
      narrow(mean_of(s, i) - s.velocity[i]) + (narrow(s.stokes[i]) / drag) * narrow(body_force(p, s, i));
  return {s.velocity[i] + widen(change + a.lag * to_terminal), follows_mean(s.rate[i]) ? a.lag : a.lag - share};
}
