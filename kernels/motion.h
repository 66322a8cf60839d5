// One sub-step of a particle in the partner's cell, for tracers and for inertial particles.

LT_INLINE Noise noise_of(const Lanes& s, int i) {
  return {s.velocity_noise[i], s.position_noise[i], LT_INERTIAL ? s.particle_noise[i] : VecF{0, 0, 0}};
}

struct Slip {
  Vec velocity;  // fluid seen less particle
  double tau;    // at this slip
  double settled_tau, turbulent_variance;  // once the particle has forgotten its start
  Vec unrelaxed;  // the velocity that drag and gravity have yet to add
};

LT_INLINE double response_time(const Parameters& p, const Lanes& s, int i, double slip) {
  return s.stokes[i] / drag_factor(p, slip * s.diameter[i] * p.fluid_density / p.viscosity);
}

LT_INLINE Slip slip_of(const Parameters& p, const Lanes& s, int i) {
  const Vec slip = s.mean[i] + s.fluctuation[i] - s.velocity[i];
  const double tau = response_time(p, s, i, norm(slip)), stokes_number = s.stokes[i] * s.rate[i];
  const double variance = 3. * s.sigma[i] * s.sigma[i] * stokes_number / (1 + stokes_number);
  const double settled_tau = response_time(p, s, i, sqrt(s.settling[i] * s.settling[i] + variance));
  return {slip, tau, settled_tau, variance, slip + tau * vector_at(p.gravity)};
}

// How long the path may be taken as straight and the drag as linear.
LT_INLINE double inertial_window(const Parameters& p, const Lanes& s, int i) {
  const Slip slip = slip_of(p, s, i);
  const double change = norm(slip.unrelaxed), size = fetch(p.cells[s.cell[i]].size), stray = PATH_TOLERANCE * size;
  double window = change * slip.tau > stray ? sqrt(8 * stray * slip.tau / change) : NEVER;
  const double drag_error = fabs(slip.tau - slip.settled_tau);
  if (drag_error > 0.1 * SLIP_TOLERANCE * slip.tau && change * drag_error > 0.01 * stray) {
    const double viscous_speed = p.viscosity / (p.fluid_density * s.diameter[i]);
    window = lesser(window, SLIP_TOLERANCE * slip.tau * greater(norm(slip.velocity), viscous_speed) / change);
  }
  // Slip that turbulence or molecules keep up never relaxes: following it would cost without gain.
  const double thermal = thermal_variance(p, s.diameter[i]), harmless = NEGLIGIBLE_SPREAD * size;
  if (change * change < 9 * slip.turbulent_variance) window = greater(window, 0.25 / s.rate[i]);
  else if (change * change < 27 * thermal) window = NEVER;
  // The partner does not see Brownian motion, which therefore must not carry far in one window.
  return thermal > 0 ? lesser(window, harmless * harmless / (2 * thermal * s.stokes[i])) : window;
}

LT_INLINE InertialStep inertial_step(const Parameters& p, const Lanes& s, int i, double h, bool noisy) {
  const Slip slip = slip_of(p, s, i);
  const Vec gravity = vector_at(p.gravity), down = unit(gravity);
  const double halfway = norm(slip.velocity - (0.5 * h / slip.tau) * slip.unrelaxed);
  const double tau = h > slip.tau ? slip.settled_tau : response_time(p, s, i, halfway);
  const double thermal = noisy ? 2 * thermal_variance(p, s.diameter[i]) / tau : 0;
  const bool eddies = LT_TURBULENT && !is_laminar(s.rate[i]);
  const double variance = double(s.sigma[i]) * s.sigma[i];
  const double spread = fetch(p.flow[s.cell[i]].spread), energy = LT_WELL_MIXED ? variance : spread * spread;
  const double slip_ratio = p.crossing_trajectories && eddies ? quotient(s.settling[i] * s.settling[i], energy) : 0;
  const Noise noise = noisy ? noise_of(s, i) : Noise{};

  InertialStep step = {};
  LT_KEEP_LOOP for (int along = 0; along <= (slip_ratio > 0); ++along) {
    const double b = sqrt(1 + (along ? 1 : 4) * CSANADY_BETA * CSANADY_BETA * slip_ratio);
    const double rate = eddies ? s.rate[i] : 0;
    const double strength = LT_WELL_MIXED ? b : b + 2 * (b - 1) / (3 * p.c0);
    const Vec drift = (eddies / b) * widen(s.drift[i]);
    const Response response = respond(h, 1 / tau, b * rate, noisy * 2 * variance * rate * strength, thermal);
    InertialStep part = apply(response, s.fluctuation[i] - drift, s.velocity[i], s.mean[i] + drift + tau * gravity, noise);
    part.seen = part.seen + drift;
    if (!along) step = part;
    step.seen = step.seen + dot(part.seen - step.seen, down) * down;
    step.velocity = step.velocity + dot(part.velocity - step.velocity, down) * down;
    step.displacement = step.displacement + dot(part.displacement - step.displacement, down) * down;
  }
  return step;
}

// Where the particle would be after h, on average or with its noise; `commit` takes it there.
template <bool noisy, bool commit> LT_INLINE Vec move(const Parameters& p, Lanes& s, int i, double h) {
  Vec displacement;
  if constexpr (LT_INERTIAL) {
    const InertialStep step = inertial_step(p, s, i, h, noisy);
    displacement = in_plane(p, step.displacement);
    if (commit) s.fluctuation.set(i, in_plane(p, step.seen)), s.velocity.set(i, in_plane(p, step.velocity));
  } else if constexpr (LT_TURBULENT) {
    const Relaxation r = relax(float(h), s.rate[i]);
    Vec average = mean_fluctuation(r, s.fluctuation[i], s.drift[i]);
    if constexpr (noisy) {
      const Kick random = kick(r, s.sigma[i], noise_of(s, i));
      const Vec u = s.fluctuation[i];
      average = average + widen(random.mean_velocity);
      if (commit) s.fluctuation.set(i, u + double(r.lost) * (widen(s.drift[i]) - u) + widen(random.velocity));
    }
    displacement = h * (s.mean[i] + average);
  } else {
    displacement = h * s.mean[i];
  }
  const Vec end = s.position[i] + displacement;
  if (commit) s.position.set(i, end);
  return end;
}
