// The CUDA launcher: one thread per particle.

// The triangle test is rare and needs many registers. The values that it does not use wait in shared
// memory meanwhile, so that the common path keeps everything in registers.
LT_INLINE void park(Lanes& s, bool restore) {
  __shared__ volatile double doubles[LT_TALLY > 0 ? 14 : 12][THREADS_PER_BLOCK];
  __shared__ volatile float floats[6][THREADS_PER_BLOCK];
  __shared__ volatile i64 integers[2][THREADS_PER_BLOCK];
  const auto swap = [restore](auto& value, auto* shelf) {
    if (restore) value = shelf[threadIdx.x];
    else shelf[threadIdx.x] = value;
  };
  const auto swap_vector = [&](auto& column, auto* shelves) {
    swap(column.x[0], shelves[0]), swap(column.y[0], shelves[1]), swap(column.z[0], shelves[2]);
  };
  swap_vector(s.position, doubles), swap_vector(s.fluctuation, doubles + 3), swap_vector(s.mean, doubles + 6);
  swap(s.clock[0], doubles[9]), swap(s.window_start[0], doubles[10]), swap(s.window_end[0], doubles[11]);
  swap_vector(s.drift, floats), swap(s.rate[0], floats[3]), swap(s.sigma[0], floats[4]), swap(s.window[0], floats[5]);
  swap(s.id[0], integers[0]), swap(s.draws[0], integers[1]);
  if constexpr (LT_TALLY > 0) swap(s.weight[0], doubles[12]), swap(s.birth[0], doubles[13]);
}

// Walking and tracking threads share one search for the exit, so a warp diverges less.
LT_INLINE void turn(const Parameters& p, const Particles& particles, Lanes& s) {
  if (s.mode[0] == RESTING) open_window(p, s, 0);
  if (takes_time(s, 0)) {
    if (ANTICIPATING) draw(p, s, 0);
    aim(p, s, 0);
  }
  exit_by_planes(s, 0, InMemory{p.cells + s.cell[0]});
  if (!s.clear[0]) park(s, false), exit_by_triangles(p, particles, s, 0), park(s, true);
  if (takes_time(s, 0)) {
    time_substep(s, 0);
    if (s.link[0] <= FIRST_BOUNDARY) overshoot(p, s, 0);
    if (LT_TALLY > 0) p.decay > 0 ? weigh<true>(p, s, 0) : weigh<false>(p, s, 0);
    const bool tallied = LT_TALLY > 0 && s.residence[0] > 0;
    if (tallied) tally_residence(p, s, 0);
    if (!ANTICIPATING) draw(p, s, 0);
    advance(p, s, 0);
    if (LT_TALLY == 2 && tallied) tally_motion(p, s, 0);
  }
  move_partner(s, 0);
  if (s.link[0] <= FIRST_BOUNDARY) meet_boundary(p, particles, s, 0);
  enter(s, 0);
  if (s.link[0] >= 0) adopt(s, 0, local_flow(p, s.cell[0], s.clock[0]));
  shorten_window(s, 0);
  review_window(s, 0);
  if (s.mode[0] == TRACKING) review_track(s, 0, InMemory{p.cells + s.cell[0]});
}

LT_INLINE i64 thread_index() { return i64(blockIdx.x) * blockDim.x + threadIdx.x; }

extern "C" __global__ void __launch_bounds__(THREADS_PER_BLOCK, LT_INERTIAL ? 2 : 4)
    lt_advance(const __grid_constant__ Parameters p, const __grid_constant__ Particles particles) {
  const i64 index = thread_index();
  if (index >= particles.count || !has_work(p, particles, index)) return;
  Lanes s = {};
  load(p, particles, s, 0, index);
  const i64 last_draw = s.draws[0] + p.budget;
  int crossings = 0;
  do {
    turn(p, particles, s);
    crossings += s.link[0] != NO_LINK;
  } while (!stops(p, s, 0, last_draw));
  store(particles, s, 0);
  fetch_add(p.counters + COUNTER_SUBSTEPS, s.draws[0] - (last_draw - p.budget), true);
  fetch_add(p.counters + COUNTER_CROSSINGS, crossings, true);
  if (has_work(p, particles, index)) fetch_add(p.counters + COUNTER_UNFINISHED, 1, true);
}

extern "C" __global__ void lt_release(const __grid_constant__ Parameters p, const __grid_constant__ Particles particles) {
  if (thread_index() < particles.count) release(p, particles, thread_index());
}

extern "C" __global__ void lt_rebase(const __grid_constant__ Parameters p, const __grid_constant__ Particles particles) {
  if (thread_index() < particles.count) rebase(p, particles, thread_index());
}
