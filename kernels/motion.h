// One sub-step of a particle in the partner's cell.
#pragma once

#include "droplet.h"
#include "lanes.h"
#include "layout.h"
#include "platform.h"
#include "propagator.h"
#include "records.h"
#include "vectors.h"

struct TracerStep {
  Vec fluctuation;
  Vec mean_fluctuation;  // over the step
  float carry;           // the share of a change of the mean flow that the mean velocity takes
};

// If `ramped`, the mean flow is right at the middle of the step and rises by the lane's ramp over it.
template <bool noisy, bool ramped>
LT_INLINE TracerStep isotropic_tracer_step(const Lanes& s, int i, float h) {
  const Relaxation r = relax(h, s.rate[i]);
  const Vec u = fluctuation_of(s, i);
  const bool follows = follows_mean(s.rate[i]);
  TracerStep step = {u, mean_fluctuation(r, u, s.drift[i]), follows ? 1.f : r.lag};
  if constexpr (noisy) {
    Kick<VecF> added = kick(r, s.sigma[i], s.velocity_noise[i], s.position_noise[i]);
    if constexpr (LT_VARIES && !LT_WELL_MIXED && ramped) {
      const Kick<VecF> lagging = ramp_response(r, (follows ? 0.f : 1.f) * convert<float>(s.ramp[i]));
      added = {added.velocity + lagging.velocity, added.mean_velocity + lagging.mean_velocity};
    }
    step.fluctuation = u + widen(r.lost) * (widen(s.drift[i]) - u) + widen(added.velocity);
    step.mean_fluctuation = step.mean_fluctuation + widen(added.mean_velocity);
  }
  return step;
}

// Three scalar schemes, along the principal axes of the stress. Each has a deviation of 1.
template <bool noisy>
LT_INLINE TracerStep anisotropic_tracer_step(const Lanes& s, int i, float h) {
  const VecF whole = narrow(s.fluctuation[i]);
  VecF change = {0, 0, 0};
  VecF mean = {0, 0, 0};
  LT_UNROLL for (int k = 0; k < 3; ++k) {
    const Relaxation r = relax(h, axis_rate(s, i, k));
    const float w = dot(s.axes[k][i], whole);
    const float drift = component(s.drift[i], k);
    Kick<float> added = {0, 0};
    if constexpr (noisy) added = kick(r, 1.f, component(s.velocity_noise[i], k), component(s.position_noise[i], k));
    change = change + (r.lost * (drift - w) + added.velocity) * s.axes[k][i];
    mean = mean + (s.deviations[k][i] * (r.kept * w + r.lag * drift + added.mean_velocity)) * s.axes[k][i];
  }
  return {s.fluctuation[i] + widen(change), widen(mean), 1};
}

struct Move {
  Vec end;
  double carry;  // how far the end moves for each unit of mean velocity
};

// Where the particle would be after h, on average or with its noise; `commit` takes it there.
template <bool noisy, bool commit>
LT_INLINE Move move(const Parameters& p, Lanes& s, int i, double h) {
  Vec velocity = mean_of(s, i);  // over the step
  double carry = h;
  if constexpr (LT_INERTIAL && !LT_ANISOTROPIC && !noisy) {
    const Expectation step = expected_step(p, s, i, h);
    velocity = in_plane(p, step.mean_velocity);
    carry *= widen(step.carry);
  } else if constexpr (LT_INERTIAL) {
    const InertialStep step = inertial_step<noisy, commit>(p, s, i, h);
    velocity = in_plane(p, step.mean_velocity);
    carry *= step.carry;
    if (commit) {
      set_fluctuation(s, i, in_plane(p, step.seen));
      s.velocity.set(i, blend(takes_time(s, i), in_plane(p, step.velocity), s.velocity[i]));
    }
  } else if constexpr (LT_TURBULENT) {
    const TracerStep step = LT_ANISOTROPIC ? anisotropic_tracer_step<noisy>(s, i, narrow(h))
                                           : isotropic_tracer_step<noisy, commit>(s, i, narrow(h));
    velocity = velocity + (LT_ANISOTROPIC ? in_plane(p, step.mean_fluctuation) : step.mean_fluctuation);
    carry *= widen(step.carry);
    if (commit) set_fluctuation(s, i, step.fluctuation);
  }
  const Vec end = s.position[i] + h * velocity;
  if (commit) s.position.set(i, end);
  return {end, carry};
}
