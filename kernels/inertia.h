// Drag, and the exact step of an inertial particle along one direction:
//   ds = -s / T dt + B dW,   dUp = (s + terminal - Up) / tau dt,   dX = Up dt,
// where s is the fluid velocity seen less its stationary mean.
//
// The closed forms are singular at tau = T and cancel for short steps. So the step is built from a
// very short one by doubling, which only ever adds positive terms.

// The drag relative to Stokes's: Schiller-Naumann, then a constant coefficient of 0.44.
LT_INLINE double drag_factor(const Parameters& p, double reynolds) {
  if (p.linear_drag) return 1;
  return reynolds <= 1000 ? 1 + 0.15 * exp(0.687 * log(greater(reynolds, 1e-30))) : 0.44 / 24 * reynolds;
}

// Solves Re * drag_factor(Re) = stokes_reynolds, by Newton's method from above.
LT_INLINE double terminal_reynolds(const Parameters& p, double stokes_reynolds) {
  if (p.linear_drag) return stokes_reynolds;
  const double newton = sqrt(stokes_reynolds * (24 / 0.44));
  if (newton > 1000) return newton;
  double reynolds = lesser(stokes_reynolds, newton);
  LT_KEEP_LOOP for (int k = 0; k < 6; ++k) {
    const double factor = drag_factor(p, lesser(reynolds, 1000.));
    reynolds -= (reynolds * factor - stokes_reynolds) / (1 + 1.687 * (factor - 1));
  }
  return reynolds;
}

// Stokes's response time, with Cunningham's slip correction.
LT_INLINE double stokes_time(const Parameters& p, double diameter) {
  const double knudsen = 2 * p.mean_free_path / diameter;
  const double slip = knudsen > 0 ? 1 + knudsen * (1.257 + 0.4 * exp(-1.1 / knudsen)) : 1;
  return p.density * diameter * diameter * slip / (18 * p.viscosity);
}

// Of one component of the velocity: kB Temp / mass.
LT_INLINE double thermal_variance(const Parameters& p, double diameter) {
  return p.thermal_energy / (p.density * (3.141592653589793 / 6) * diameter * diameter * diameter);
}

struct Response {
  double fluid_lost;       // 1 - exp(-h / T)
  double lost;             // 1 - exp(-h / tau)
  double coast, lag;       // the integral of exp(-t / tau), and h less that
  double gain, reach;      // Up and X after a unit s
  double ss, sp, sx, pp, px, xx;  // covariances of the noise in s, Up and X
};

// The mean response over a time t with t / tau and t / T at most 1/8, by Taylor series.
LT_INLINE Response short_response(double t, double per_tau, double rate) {
  const double a = -t * per_tau, b = -t * rate;
  double a_power = 1, b_power = 1, mixed = 1, once = 1, twice = 0.5;
  double fluid = 0, lag = 0, gain = 0, reach = 0;
  LT_UNROLL for (int k = 0; k < 9; ++k) {
    fluid += once * b_power, lag += twice * a_power, gain += once * mixed, reach += twice * mixed;
    a_power *= a, b_power *= b, mixed = mixed * a + b_power;
    once = twice, twice /= k + 3;
  }
  lag *= -a * t;
  return {-b * fluid, (t - lag) * per_tau, t - lag, lag, -a * gain, -a * t * reach, 0, 0, 0, 0, 0, 0};
}

// Adds the noise that enters at one instant, as a node of Gauss's rule.
LT_INLINE void add_node(Response& r, Response at, double turbulent, double thermal) {
  const double b = 1 - at.fluid_lost, a = 1 - at.lost;
  r.ss += turbulent * b * b, r.sp += turbulent * b * at.gain, r.sx += turbulent * b * at.reach;
  r.pp += turbulent * at.gain * at.gain + thermal * a * a;
  r.px += turbulent * at.gain * at.reach + thermal * a * at.coast;
  r.xx += turbulent * at.reach * at.reach + thermal * at.coast * at.coast;
}

// `turbulent` and `thermal` are the variances per second that drive s and Up.
LT_INLINE Response respond(double h, double per_tau, double rate, double turbulent, double thermal) {
  int doublings = 0;
  for (const double fastest = greater(per_tau, rate); h * fastest > 0.125 && doublings < 999; h *= 0.5) ++doublings;
  Response r = short_response(h, per_tau, rate);
  const bool noisy = turbulent + thermal > 0;
  LT_KEEP_LOOP for (int node = 0; noisy && node < 4; ++node) {
    const double offset = node & 2 ? 0.4305681557970263 : 0.1699905217924281;
    const double weight = h * (node & 2 ? 0.1739274225687269 : 0.3260725774312731);
    add_node(r, short_response(h * (node & 1 ? 0.5 + offset : 0.5 - offset), per_tau, rate), weight * turbulent,
             weight * thermal);
  }
  for (; doublings > 0; --doublings) {
    const double b = 1 - r.fluid_lost, a = 1 - r.lost, D = r.gain, E = r.reach, A = r.coast;
    if (noisy) {
      const double xs = E * r.ss + A * r.sp + r.sx, xp = E * r.sp + A * r.pp + r.px;
      const double ps = D * r.ss + a * r.sp;
      r.xx += E * xs + A * xp + (E * r.sx + A * r.px + r.xx);
      r.px += D * xs + a * xp;
      r.pp += D * ps + a * (D * r.sp + a * r.pp);
      r.sx += b * xs, r.sp += b * ps, r.ss += b * b * r.ss;
    }
    r.reach += E * b + A * D, r.gain *= a + b;
    r.lag += r.lag + r.lost * A, r.coast += a * A;
    r.lost += a * r.lost, r.fluid_lost += b * r.fluid_lost;
  }
  return r;
}

struct InertialStep {
  Vec seen, velocity, displacement;
};

LT_INLINE double quotient(double a, double b) { return b > 0 ? a / b : 0; }

// Applies a response, with the Cholesky factor of its covariance, to all three components.
LT_INLINE InertialStep apply(Response r, Vec seen, Vec velocity, Vec terminal, Noise noise) {
  const double ss = sqrt(r.ss), ps = quotient(r.sp, ss), xs = quotient(r.sx, ss);
  const double pp = sqrt(greater(r.pp - ps * ps, 1e-14 * r.pp)), xp = quotient(r.px - ps * xs, pp);
  const double xx = sqrt(greater(r.xx - xs * xs - xp * xp, 0.));
  const Vec first = widen(noise.velocity), second = widen(noise.particle), third = widen(noise.position);
  return {(1 - r.fluid_lost) * seen + ss * first,
          velocity + r.lost * (terminal - velocity) + r.gain * seen + ps * first + pp * second,
          r.coast * velocity + r.lag * terminal + r.reach * seen + xs * first + xp * second + xx * third};
}
