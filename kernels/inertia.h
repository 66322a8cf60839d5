// The exact step of an inertial particle along one direction:
//   ds = -s / T dt + B dW,   dUp = (s + terminal - Up) / tau dt,   dX = Up dt,
// where s is the fluid velocity seen less its stationary mean.
//
// The closed forms are singular at tau = T and cancel for short steps. So the step is built from a
// very short one by doubling, which only ever adds positive terms.
#pragma once

#include "layout.h"
#include "philox.h"
#include "platform.h"
#include "vectors.h"

constexpr double SHORT_STEP = 0.125;  // in units of tau and of T
constexpr int TAYLOR_TERMS = 9;       // reach 1e-13 over a short step
constexpr int MOST_DOUBLINGS = 999;   // about the range of a double: ends the halving of an infinite step

struct Response {
  double fluid_lost;              // 1 - exp(-h / T)
  double lost;                    // 1 - exp(-h / tau)
  double coast, lag;              // the integral of exp(-t / tau), and h less that
  double gain, reach;             // Up and X after a unit s
  double ss, sp, sx, pp, px, xx;  // covariances of the noise in s, Up and X
};

// The mean response over a short step, by Taylor series.
LT_INLINE Response short_response(double t, double per_tau, double rate) {
  const double a = -t * per_tau;
  const double b = -t * rate;
  double a_power = 1;
  double b_power = 1;
  double mixed = 1;    // the sum of a^j b^(k-j)
  double once = 1;     // 1 / (k + 1)!
  double twice = 0.5;  // 1 / (k + 2)!
  double fluid_sum = 0;
  double lag_sum = 0;
  double gain_sum = 0;
  double reach_sum = 0;
  LT_UNROLL for (int k = 0; k < TAYLOR_TERMS; ++k) {
    fluid_sum += once * b_power;
    lag_sum += twice * a_power;
    gain_sum += once * mixed;
    reach_sum += twice * mixed;
    a_power *= a;
    b_power *= b;
    mixed = mixed * a + b_power;
    once = twice;
    twice /= k + 3;
  }
  const double lag = lag_sum * (-a * t);
  return {-b * fluid_sum, (t - lag) * per_tau, t - lag, lag, -a * gain_sum, -a * t * reach_sum, 0, 0, 0, 0, 0, 0};
}

// Adds the noise that enters at one instant, as a node of Gauss's rule.
LT_INLINE void add_node(Response& r, Response at, double turbulent, double thermal) {
  const double fluid_left = 1 - at.fluid_lost;
  const double left = 1 - at.lost;
  r.ss += turbulent * fluid_left * fluid_left;
  r.sp += turbulent * fluid_left * at.gain;
  r.sx += turbulent * fluid_left * at.reach;
  r.pp += turbulent * at.gain * at.gain + thermal * left * left;
  r.px += turbulent * at.gain * at.reach + thermal * left * at.coast;
  r.xx += turbulent * at.reach * at.reach + thermal * at.coast * at.coast;
}

// The noise of a short step, by the four-point Gauss-Legendre rule.
LT_INLINE void add_short_noise(Response& r, double h, double per_tau, double rate, double turbulent, double thermal) {
  LT_KEEP_LOOP for (int node = 0; node < 4; ++node) {
    const double offset = node & 2 ? 0.4305681557970263 : 0.1699905217924281;
    const double weight = h * (node & 2 ? 0.1739274225687269 : 0.3260725774312731);
    const double time = h * (node & 1 ? 0.5 + offset : 0.5 - offset);
    add_node(r, short_response(time, per_tau, rate), weight * turbulent, weight * thermal);
  }
}

// C <- C + M C M', where M is the mean response.
LT_INLINE void double_noise(Response& r) {
  const double fluid_left = 1 - r.fluid_lost;
  const double left = 1 - r.lost;
  const double xs = r.reach * r.ss + r.coast * r.sp + r.sx;
  const double xp = r.reach * r.sp + r.coast * r.pp + r.px;
  const double ps = r.gain * r.ss + left * r.sp;
  r.xx += r.reach * xs + r.coast * xp + (r.reach * r.sx + r.coast * r.px + r.xx);
  r.px += r.gain * xs + left * xp;
  r.pp += r.gain * ps + left * (r.gain * r.sp + left * r.pp);
  r.sx += fluid_left * xs;
  r.sp += fluid_left * ps;
  r.ss += fluid_left * fluid_left * r.ss;
}

// M <- M M.
LT_INLINE void double_mean(Response& r) {
  const double fluid_left = 1 - r.fluid_lost;
  const double left = 1 - r.lost;
  r.reach += r.reach * fluid_left + r.coast * r.gain;
  r.gain *= left + fluid_left;
  r.lag += r.lag + r.lost * r.coast;
  r.coast += left * r.coast;
  r.lost += left * r.lost;
  r.fluid_lost += fluid_left * r.fluid_lost;
}

// `turbulent` and `thermal` are the variances per second that drive s and Up.
LT_INLINE Response respond(double h, double per_tau, double rate, double turbulent, double thermal) {
  LT_ASSERT(h >= 0 && per_tau > 0 && rate >= 0);
  const double fastest = greater(per_tau, rate);
  double short_step = h;
  int doublings = 0;
  // Ends because each turn halves the step, or else at MOST_DOUBLINGS.
  while (short_step * fastest > SHORT_STEP && doublings < MOST_DOUBLINGS) {
    short_step *= 0.5;
    ++doublings;
  }
  Response r = short_response(short_step, per_tau, rate);
  const bool noisy = turbulent + thermal > 0;
  if (noisy) add_short_noise(r, short_step, per_tau, rate, turbulent, thermal);
  for (int k = 0; k < doublings; ++k) {
    if (noisy) double_noise(r);
    double_mean(r);
  }
  return r;
}

struct InertialStep {
  Vec seen, velocity, displacement;
  double carry;  // the displacement for each unit of mean velocity
};

LT_INLINE double quotient(double a, double b) { return b > 0 ? a / b : 0; }

// Applies a response, with the Cholesky factor of its covariance, to all three components.
LT_INLINE InertialStep apply(Response r, Vec seen, Vec velocity, Vec terminal, Noise noise) {
  const double ss = sqrt(r.ss);
  const double ps = quotient(r.sp, ss);
  const double xs = quotient(r.sx, ss);
  const double pp = sqrt(greater(r.pp - ps * ps, LEAST_PIVOT * r.pp));
  const double xp = quotient(r.px - ps * xs, pp);
  const double xx = sqrt(greater(r.xx - xs * xs - xp * xp, 0.));
  const Vec first = widen(noise.velocity);
  const Vec second = widen(noise.particle);
  const Vec third = widen(noise.position);
  return {(1 - r.fluid_lost) * seen + ss * first,
          velocity + r.lost * (terminal - velocity) + r.gain * seen + ps * first + pp * second,
          r.coast * velocity + r.lag * terminal + r.reach * seen + xs * first + xp * second + xx * third, r.lag};
}

// Adds the response to a terminal velocity that is right at the middle of the step, and rises by `ramp` over it.
LT_INLINE void add_ramp(InertialStep& step, Response r, double h, double tau, Vec ramp) {
  const double mean_lost = quotient(r.lag, h);
  step.velocity = step.velocity + (mean_lost - 0.5 * r.lost) * ramp;
  step.displacement = step.displacement + (0.5 * r.coast - tau * mean_lost) * ramp;
}
