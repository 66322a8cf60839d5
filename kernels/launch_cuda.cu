// The CUDA launcher: one thread per particle.

// Walking and tracking threads share one search for the exit, so a warp diverges less.
LT_INLINE void turn(const Parameters& p, const Particles& particles, Lanes& s) {
  if (s.mode[0] == RESTING) open_window(p, s, 0);
  if (takes_time(s, 0)) {
    if (ANTICIPATING) draw(p, s, 0);
    aim(p, s, 0);
  }
  exit_by_planes(s, 0, InMemory{p.cells + s.cell[0]});
  if (!s.clear[0]) exit_by_triangles(p, particles, s, 0);
  if (takes_time(s, 0)) {
    time_substep(s, 0);
    if (s.link[0] <= FIRST_BOUNDARY) overshoot(p, s, 0);
    tally_before(p, s, 0);
    if (!ANTICIPATING) draw(p, s, 0);
    advance(p, s, 0);
    tally_after(p, s, 0);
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
