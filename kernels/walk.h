// The virtual-partner algorithm, as stages on one lane. A sub-step is
//   aim, find the exit, draw, advance, cross;
// a window is sub-steps up to its end and then the final track, whose hops are: find the exit, cross.

constexpr bool ANTICIPATING = LT_SCHEME == SCHEME_ANTICIPATING;
constexpr bool NOISY = LT_TURBULENT || LT_INERTIAL;
constexpr bool WINDOWS = LT_SCHEME == SCHEME_WINDOWED;

LT_INLINE bool has_work(const Parameters& p, const Particles& particles, i64 index) {
  return particles.state[index] == STATE_ACTIVE && particles.clock[index] < p.until;
}

LT_INLINE void load(const Parameters& p, const Particles& particles, Lanes& s, int i, i64 index) {
  s.index[i] = index, s.id[i] = particles.id[index], s.draws[i] = particles.draws[index];
  s.cell[i] = particles.cell[index], s.clock[i] = s.window_end[i] = particles.clock[index];
  s.position.set(i, read_vector(particles.position, particles.count, index));
  s.fluctuation.set(i, read_vector(particles.fluctuation, particles.count, index));
  set_local(s, i, local_flow(p, s.cell[i], s.clock[i]));
  if constexpr (LT_TALLY > 0) {
    s.weight[i] = particles.mass[index] * p.per_mass, s.birth[i] = particles.birth[index];
    s.tally_row[i] = particles.source[index] * p.source_stride;
  }
  if constexpr (LT_INERTIAL) {
    s.velocity.set(i, read_vector(particles.velocity, particles.count, index));
    s.diameter[i] = particles.diameter[index], s.stokes[i] = stokes_time(p, s.diameter[i]);
    const double viscous_speed = p.viscosity / (p.fluid_density * s.diameter[i]);
    s.settling[i] = viscous_speed * terminal_reynolds(s.stokes[i] * norm(vector_at(p.gravity)) / viscous_speed);
  }
}

LT_INLINE void store(const Particles& particles, const Lanes& s, int i) {
  const i64 index = s.index[i];
  particles.draws[index] = s.draws[i], particles.cell[index] = s.cell[i], particles.clock[index] = s.clock[i];
  write_vector(particles.position, particles.count, index, s.position[i]);
  write_vector(particles.fluctuation, particles.count, index, s.fluctuation[i]);
  if constexpr (LT_INERTIAL) write_vector(particles.velocity, particles.count, index, s.velocity[i]);
}

// A time after `clock` by about `span`, even if that is below the clock's round-off.
LT_INLINE double after(double clock, double span) { return clock + greater(span, fabs(clock) * 0x1p-44); }

LT_INLINE void open_window(const Parameters& p, Lanes& s, int i) {
  const double clock = s.clock[i];
  const double step = floor((clock - p.origin) * (1 / p.dt) + 0.5);
  const double near = p.origin + step * p.dt, next = p.origin + (step + 1) * p.dt;
  const double end = lesser(near > clock ? near : next, p.until);
  s.window_start[i] = clock, s.window_end[i] = WINDOWS ? lesser(end, after(clock, s.window[i])) : end;
  s.partner.set(i, s.position[i]);
  s.window_draws[i] = s.draws[i], s.stalls[i] = 0;
  s.mode[i] = LT_SCHEME == SCHEME_SINGLE_STEP ? UNSPLIT : WALKING;
}

LT_INLINE void draw(const Parameters& p, Lanes& s, int i) {
  if constexpr (NOISY) {
    Noise noise = draw_noise(p.seed, s.id[i], s.draws[i]);
    if constexpr (LT_FLAT && !LT_INERTIAL) {
      noise.velocity = narrow(in_plane(p, widen(noise.velocity)));
      noise.position = narrow(in_plane(p, widen(noise.position)));
    }
    s.velocity_noise.set(i, noise.velocity), s.position_noise.set(i, noise.position);
    if constexpr (LT_INERTIAL) s.particle_noise.set(i, noise.particle);
  }
}

// The partner heads for the particle's mean position at the end of the window. The anticipating
// baseline lets it see the noise too, which is the mistake that the method avoids.
LT_INLINE void aim(const Parameters& p, Lanes& s, int i) {
  if constexpr (LT_INERTIAL && WINDOWS) {
    s.window_end[i] = lesser(s.window_end[i], after(s.clock[i], inertial_window(p, s, i)));
  }
  const double span = s.window_end[i] - s.clock[i];
  freeze(p, s, i, span);
  s.target.set(i, move<ANTICIPATING, false>(p, s, i, span));
}

LT_INLINE void prefetch_cell(const Parameters& p, int cell) {
  const char* record = (const char*)(p.cells + cell);
  prefetch(record), prefetch(record + 64), prefetch(record + 128), prefetch(p.flow + cell);
}

// The partner stays where it is while the particle takes the whole window.
LT_INLINE void take_unsplit(Lanes& s, int i) { s.link[i] = NO_LINK, s.fraction[i] = 1, s.target.set(i, s.partner[i]); }

// The first half of finding the exit. Returns whether that settled it.
LT_INLINE bool exit_by_planes(const Parameters& p, Lanes& s, int i) {
  const Cell& cell = p.cells[s.cell[i]];
  const PlaneVerdict verdict =
      test_planes(cell, narrow(s.partner[i] - fetch_vector(cell.anchor)), narrow(s.target[i] - s.partner[i]));
  s.link[i] = verdict.link, s.fraction[i] = verdict.fraction, s.reach[i] = verdict.reach, s.corner[i] = -1;
  return verdict.clear;
}

// The second half. A final track that stops gaining ground starts ever further inside its cells and
// accepts ever more round-off, which ends any circling about an edge or a periodic seam.
LT_INLINE void exit_by_triangles(const Parameters& p, const Particles& particles, Lanes& s, int i) {
  const Cell& cell = p.cells[s.cell[i]];
  Vec start = s.partner[i];
  double limit = fetch(cell.steepness) < 0 ? 1 : lesser(1.001 * s.fraction[i], 1.), slack = p.tolerance;
  if (s.mode[i] == TRACKING) {
    const double left = norm(s.target[i] - start), size = fetch(cell.size);
    if (left < s.nearest[i] - 1e-6 * size) s.nearest[i] = left, s.stalls[i] = 0;
    const int excess = ++s.stalls[i] - 8;
    if (excess >= 0) {
      start = start + pull(excess % 7) * (fetch_vector(cell.anchor) - start), limit = 1;
      slack = greater(slack, lesser(slack * float_from((127 + lesser(excess / 2, 100)) << 23), 1e-3 * size));
    }
  }
  const Exit exit = test_triangles(p, s.cell[i], start, s.target[i], limit, slack);
  s.partner.set(i, start);
  s.link[i] = exit.link, s.fraction[i] = exit.fraction, s.corner[i] = exit.corner;
  if (exit.fraction < 0 || s.stalls[i] > p.patience) {
    take_unsplit(s, i);
    if (s.mode[i] == TRACKING) finish(p, particles, s, i, STATE_LOST);
  }
}

LT_INLINE void time_substep(Lanes& s, int i) { s.duration[i] = s.fraction[i] * (s.window_end[i] - s.clock[i]); }

// A particle without noise would otherwise stop exactly on the face, neither in nor out.
LT_INLINE void overshoot(const Parameters& p, Lanes& s, int i) {
  if (ANTICIPATING || !ends_particles(fetch(rule_of(p, s.link[i]).kind))) return;
  s.duration[i] = lesser(s.fraction[i] + OVERSHOOT / greater(s.reach[i], 1e-9f), 1.) * (s.window_end[i] - s.clock[i]);
}

LT_INLINE void move_partner(Lanes& s, int i) {
  s.partner.set(i, s.partner[i] + s.fraction[i] * (s.target[i] - s.partner[i]));
}

// Where two cells flow into each other the partner would cross for ever in no time. After a few
// such stalls the particle takes a quarter of the cell's transit time unsplit, and so slides along.
LT_INLINE void advance(const Parameters& p, Lanes& s, int i) {
  const double h = s.duration[i], span = s.window_end[i] - s.clock[i];
  freeze(p, s, i, h);
  move<true, true>(p, s, i, h);
  move_partner(s, i);
  if (ANTICIPATING && s.mode[i] == WALKING) s.position.set(i, s.partner[i]);
  s.clock[i] = h < span ? lesser(s.clock[i] + h, s.window_end[i]) : s.window_end[i];
  s.draws[i] += 1;
  s.stalls[i] = float(s.fraction[i]) * s.reach[i] < float(NEGLIGIBLE) ? s.stalls[i] + 1 : 0;
  s.reach[i] /= greater(float(span), 1e-30f);  // now in half-widths a second
  thaw(p, s, i);
}

LT_INLINE void enter(const Parameters& p, Lanes& s, int i) {
  s.cell[i] = s.link[i];
  adopt(s, i, local_flow(p, s.cell[i], s.clock[i]));
}

// After a sub-step and its crossing: shortens the window if need be, and closes it if it is over.
LT_INLINE void review_window(Lanes& s, int i) {
  const double clock = s.clock[i];
  double end = s.window_end[i];
  if constexpr (WINDOWS) end = lesser(end, s.window_start[i] + s.window[i]);
  const bool stalled = s.stalls[i] >= STALLS_IN_A_ROW;
  end = stalled ? lesser(end, after(clock, 0.5f / greater(s.reach[i], 1e-30f))) : end;
  const bool over = (clock >= end) | (s.draws[i] - s.window_draws[i] >= LONGEST_WINDOW);
  s.window_end[i] = end;
  s.mode[i] = over ? TRACKING : stalled ? UNSPLIT : WALKING;
  s.stalls[i] = over ? 0 : s.stalls[i], s.nearest[i] = NEVER;
}
