// The CUDA launcher: one thread per particle.

// Walking and tracking threads share one search for the exit, so a warp diverges less.
LT_INLINE int follow(const Parameters& p, const Particles& particles, Lanes& s, int& crossings) {
  int substeps = 0;
  s.mode[0] = RESTING;
  while (true) {
    if (s.mode[0] == RESTING) {
      if (has_finished(s, 0) || s.clock[0] >= p.until || substeps >= p.budget) return substeps;
      open_window(p, s, 0);
    }
    const bool tracking = s.mode[0] == TRACKING;
    if (ANTICIPATING && !tracking) draw(p, s, 0);
    if (tracking) s.target.set(0, s.position[0]);
    else aim(p, s, 0);

    if (s.mode[0] == UNSPLIT) take_unsplit(s, 0);
    else if (!exit_by_planes(p, s, 0)) exit_by_triangles(p, particles, s, 0);
    const bool at_boundary = s.link[0] <= FIRST_BOUNDARY;
    crossings += s.link[0] != NO_LINK;

    if (tracking) {
      move_partner(s, 0);
    } else {
      time_substep(s, 0);
      if (at_boundary) overshoot(p, s, 0);
      tally_before(p, s, 0);
      if (!ANTICIPATING) draw(p, s, 0);
      advance(p, s, 0);
      tally_after(p, s, 0);
      ++substeps;
    }

    if (at_boundary) meet_boundary(p, particles, s, 0);
    else if (s.link[0] >= 0) enter(p, s, 0);
    if (has_finished(s, 0)) continue;
    if (!tracking) review_window(s, 0);
    if (s.mode[0] == TRACKING && ((tracking && s.link[0] == NO_LINK) || in_core(p.cells[s.cell[0]], s.position[0]))) {
      s.mode[0] = RESTING;
    }
  }
}

LT_INLINE i64 thread_index() { return i64(blockIdx.x) * blockDim.x + threadIdx.x; }

extern "C" __global__ void __launch_bounds__(THREADS_PER_BLOCK, LT_INERTIAL ? 2 : 4)
    lt_advance(const __grid_constant__ Parameters p, const __grid_constant__ Particles particles) {
  const i64 index = thread_index();
  if (index >= particles.count || !has_work(p, particles, index)) return;
  Lanes s;
  load(p, particles, s, 0, index);
  int crossings = 0;
  const int substeps = follow(p, particles, s, crossings);
  store(particles, s, 0);
  fetch_add(p.counters + COUNTER_SUBSTEPS, substeps, true);
  fetch_add(p.counters + COUNTER_CROSSINGS, crossings, true);
  if (has_work(p, particles, index)) fetch_add(p.counters + COUNTER_UNFINISHED, 1, true);
}

extern "C" __global__ void lt_release(const __grid_constant__ Parameters p, const __grid_constant__ Particles particles) {
  if (thread_index() < particles.count) release(p, particles, thread_index());
}

extern "C" __global__ void lt_rebase(const __grid_constant__ Parameters p, const __grid_constant__ Particles particles) {
  if (thread_index() < particles.count) rebase(p, particles, thread_index());
}
