// The exponential scheme for a tracer: exact over any time while the coefficients are constant.
// Everything is a function of x = h / T_L, written so that nothing cancels for small x.
#pragma once

#include "layout.h"
#include "platform.h"
#include "vectors.h"

struct Relaxation {
  float x;
  float lost;  // 1 - exp(-x)
  float kept;  // lost / x: the mean of exp(-t) over the sub-step
  float lag;   // 1 - kept
};

// exp(-x) = 2^-halvings exp(-r), with |r| small enough for a Taylor series. With no halving, r is x.
LT_INLINE Relaxation relax(float duration, float rate) {
  constexpr float BELOW_ONE_HALVING = 0.1f;  // keeps the branch that is not taken from dividing by zero
  const float x = lesser(duration * rate, HUGE_SINGLE);
  const float capped = lesser(x, float(FULLY_RELAXED));
  const int halvings = int(madd(capped, 1 / LOG_2, 0.5f));
  const float r = madd(float(halvings), -LOG_2, capped);
  const float tail = madd(r, madd(r, madd(r, 1.f / 40320, -1.f / 5040), 1.f / 720), -1.f / 120);
  const float lag = r * madd(r, madd(r, madd(r, tail, 1.f / 24), -1.f / 6), 0.5f);
  const float lost = madd(r, -lag, r);
  const float far_lost = madd(lost - 1, power_of_two(-halvings), 1.f);
  const float far_kept = far_lost / greater(x, BELOW_ONE_HALVING);
  const bool near = halvings == 0;
  return {x, near ? lost : far_lost, near ? 1 - lag : far_kept, near ? lag : 1 - far_kept};
}

// The mean of the fluctuation u over the sub-step.
LT_INLINE Vec mean_fluctuation(Relaxation r, Vec u, VecF drift) { return widen(r.kept) * u + widen(r.lag * drift); }

// Of one component, or of three.
template <class Single>
struct Kick {
  Single velocity;       // added to u
  Single mean_velocity;  // added to the mean of u over the sub-step
};

// (x - 2 tanh(x/2)) / x^2: the variance of the position that the velocity's noise leaves. Below 1, by its series.
LT_INLINE float unexplained(float x, float half_tanh) {
  const float near = lesser(x, 1.f);
  const float z = near * near;
  const float per_far = 1 / greater(x, 1.f);
  const float tail = madd(z, madd(z, -5461.f / 6227020800.f, 691.f / 79833600), -31.f / 362880);
  const float series = near * madd(z, madd(z, madd(z, tail, 17.f / 20160), -1.f / 120), 1.f / 12);
  return x < 1 ? series : madd(-2 * half_tanh, per_far, 1.f) * per_far;
}

// The Cholesky factor of the two stochastic integrals, applied to the noise.
template <class Single>
LT_INLINE Kick<Single> kick(Relaxation r, float sigma, Single first, Single second) {
  const float half_tanh = r.lost / (2 - r.lost);
  const float shared = sigma * sqrtf(half_tanh);
  const float own = sigma * sqrtf(2 * unexplained(r.x, half_tanh));
  return {(shared * (2 - r.lost)) * first, (shared * r.kept) * first + own * second};
}

// The response to a drift that is right at the middle of the sub-step, and rises by `ramp` over it.
LT_INLINE Kick<VecF> ramp_response(Relaxation r, VecF ramp) {
  const float lag_per_x = r.x > TINY_SINGLE ? r.lag / greater(r.x, TINY_SINGLE) : 0.5f;
  return {(r.lag - 0.5f * r.lost) * ramp, (0.5f * r.kept - lag_per_x) * ramp};
}
