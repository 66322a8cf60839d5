// The exact step of an inertial particle along one direction:
//   ds = -s / T dt + B dW,   dUp = (s + terminal - Up) / tau dt,   dX = Up dt,
// where s is the fluid velocity seen less its stationary mean. Time is in units of the step: a = h / tau, b = h / T.
//
// A unit s leaves Up = a g(t) and X = a G(t), where g = (exp(-b t) - exp(-a t)) / (a - b) and G is its integral.
// Both are symmetric in a and b. With `slow` the lesser of those and `fast` the greater, g' + fast g = exp(-slow t).
// Integrating that against g, G and the exponentials gives every covariance with a division by `fast` alone. So
// nothing is singular at tau = T, only a short step needs a series, and there is no branch or loop.
#pragma once

#include "layout.h"
#include "platform.h"
#include "vectors.h"

// Functions of exp(-x t) over the step.
struct Decay {
  double x;
  double per_x;
  double left;  // at its end
  double lost;  // 1 - left
  double kept;  // the mean, lost / x
  double lag;   // 1 - kept
};

// As `relax` in propagator.h, in double precision: the covariances below cancel up to nine digits.
LT_INLINE Decay decay_of(double x) {
  constexpr double LOG_2_EXACTLY = 0.6931471805599453;
  constexpr int TERMS = 12;  // of the Taylor series, for a rest of at most 0.35
  const double capped = lesser(x, FULLY_RELAXED);
  const int halvings = int(madd(capped, 1 / LOG_2_EXACTLY, 0.5));
  const double r = madd(double(halvings), -LOG_2_EXACTLY, capped);
  double factorial = 6227020800;  // of TERMS + 1
  double series = 1 / factorial;
  LT_UNROLL for (int k = TERMS + 1; k > 2; --k) {
    factorial /= k;
    series = madd(-r, series, 1 / factorial);
  }
  const double lag = r * series;
  const double lost = madd(r, -lag, r);
  const double left = (1 - lost) * power_of_two(-halvings);
  const double per_x = 1 / greater(x, double(TINY_SINGLE));
  const double far_kept = (1 - left) * per_x;
  const bool near = halvings == 0;
  return {x, per_x, left, near ? lost : 1 - left, near ? 1 - lag : far_kept, near ? lag : 1 - far_kept};
}

// The mean of exp(-2 x t).
LT_INLINE double kept_twice(Decay d) { return d.kept * (1 - 0.5 * d.lost); }

// The mean square of the integral of exp(-x t).
LT_INLINE double coast_squared(Decay d) {
  return d.x < SHORT_DECAY ? 1. / 3 - 0.25 * d.x : (d.lag - 0.5 * d.kept * d.lost) * d.per_x * d.per_x;
}

LT_INLINE Decay choose(bool first, Decay a, Decay b) {
  return {first ? a.x : b.x,       first ? a.per_x : b.per_x, first ? a.left : b.left,
          first ? a.lost : b.lost, first ? a.kept : b.kept,   first ? a.lag : b.lag};
}

struct Coupling {
  Decay slow, fast;
  double g, integral;  // g(1) and G(1)
};

LT_INLINE Coupling couple(Decay a, Decay b) {
  const Decay slow = choose(a.x < b.x, a, b);
  const Decay fast = choose(a.x < b.x, b, a);
  const double gap = fast.x - slow.x;
  const double tail = madd(gap, madd(gap, madd(gap, 1. / 5040, -1. / 720), 1. / 120), -1. / 24);
  const double series = madd(gap, madd(gap, madd(gap, tail, 1. / 6), -0.5), 1.);
  const double g = gap < NARROW_GAP ? slow.left * series : (slow.left - fast.left) / greater(gap, NARROW_GAP);
  return {slow, fast, g, fast.x < SHORT_DECAY ? 0.5 - (a.x + b.x) * (1. / 6) : (slow.kept - g) * fast.per_x};
}

// The means over the step of exp(-b t) g, g^2, exp(-b t) G and G^2.
struct Products {
  double eg, gg, eG, GG;
};

LT_INLINE Products short_products(double a, double b) {
  const double sum = a + b;
  const double q = sum * sum - a * b;
  return {1. / 2 - (1. / 6) * sum - (1. / 3) * b + (1. / 24) * q + (1. / 8) * b * (sum + b),
          1. / 3 - (1. / 4) * sum + (1. / 20) * sum * sum + (1. / 15) * q,
          1. / 6 - (1. / 24) * sum - (1. / 8) * b + (1. / 120) * q + b * ((1. / 30) * sum + (1. / 20) * b),
          1. / 20 - (1. / 36) * sum + (1. / 252) * sum * sum + (1. / 168) * q};
}

LT_INLINE Products products_of(Decay a, Decay b, Coupling c) {
  const double per_sum = 1 / greater(a.x + b.x, SHORT_STEP);
  const double per_fast = c.fast.per_x;
  const double eg = (kept_twice(b) - b.left * c.g) * per_sum;
  const double slow_g = (kept_twice(c.slow) - c.slow.left * c.g) * per_sum;
  const double slow_coast = 0.5 * c.slow.kept * c.slow.kept;  // exp(-slow t) times its own integral, the coast
  const double coast_g = (slow_g + slow_coast - c.slow.kept * c.g) * per_fast;
  const double coast_G = (coast_squared(c.slow) - coast_g) * per_fast;
  const double gg = (slow_g - 0.5 * c.g * c.g) * per_fast;
  const double eG = (a.x < b.x ? eg - b.left * c.integral : slow_coast - eg) * per_fast;
  const double GG = (coast_G - 0.5 * c.integral * c.integral) * per_fast;
  const Products series = short_products(a.x, b.x);
  const bool is_short = c.fast.x < SHORT_STEP;
  return {is_short ? series.eg : eg, is_short ? series.gg : gg, is_short ? series.eG : eG, is_short ? series.GG : GG};
}

// The Cholesky factor of the noise's covariance in s, Up and X / h.
struct Agitation {
  float ss, ps, xs, pp, xp, xx;
};

// `turbulent` and `thermal` are the stationary variances of s and of the molecules' part of Up.
LT_INLINE Agitation agitation_of(Decay a, Decay b, Coupling c, double turbulent, double thermal) {
  const Products mean = products_of(a, b, c);
  const double eddies = 2 * b.x * turbulent;
  const double once = eddies * a.x;
  const double twice = once * a.x;
  const double molecules = 2 * a.x * thermal;
  const float pp = twice * mean.gg + molecules * kept_twice(a);
  const float px = 0.5 * (twice * c.integral * c.integral + molecules * a.kept * a.kept);
  const float xx = twice * mean.GG + molecules * coast_squared(a);
  Agitation f;
  f.ss = sqrtf(float(eddies * kept_twice(b)));
  const float per_ss = 1 / greater(f.ss, TINY_SINGLE);
  f.ps = float(once * mean.eg) * per_ss;
  f.xs = float(once * mean.eG) * per_ss;
  f.pp = sqrtf(greater(pp - f.ps * f.ps, float(LEAST_PIVOT) * pp));
  f.xp = (px - f.ps * f.xs) / greater(f.pp, TINY_SINGLE);
  f.xx = sqrtf(greater(xx - f.xs * f.xs - f.xp * f.xp, 0.f));
  return f;
}

// Of one component or of three. What goes into a step is relative to the terminal velocity, and so is what comes out.
template <class Value>
struct Relative {
  Value seen, velocity;
  Value mean_velocity;  // over the step
};

template <class Value>
LT_INLINE Relative<Value> respond(Decay a, Decay b, Coupling c, Value seen, Value velocity) {
  return {b.left * seen, a.left * velocity + (a.x * c.g) * seen, a.kept * velocity + (a.x * c.integral) * seen};
}

template <class Single>
LT_INLINE Relative<Single> agitate(Agitation f, Single first, Single second, Single third) {
  return {f.ss * first, f.ps * first + f.pp * second, f.xs * first + f.xp * second + f.xx * third};
}
