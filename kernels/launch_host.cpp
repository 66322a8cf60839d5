// The host launcher: each stage runs over a batch of lanes, so that arithmetic vectorises and cache
// misses overlap. Threads take particles from a shared cursor; a finished lane takes the next one.

// Lane numbers, gathered without branches.
struct List {
  int size = 0;
  u8 lane[LANES + 1];
  LT_INLINE void add_if(bool wanted, int i) { lane[size] = u8(i), size += wanted; }
  LT_INLINE const u8* begin() const { return lane; }
  LT_INLINE const u8* end() const { return lane + size; }
};

// Tiny numbers would slow the processor a hundredfold; CUDA flushes them too.
struct FlushDenormals {
#ifdef __SSE2__
  const unsigned saved = _mm_getcsr();
  FlushDenormals() { _mm_setcsr(saved | 0x8040); }
  ~FlushDenormals() { _mm_setcsr(saved); }
#endif
};

class Batch {
 public:
  Batch(const Parameters& parameters, const Particles& block, i64* cursor, i64 stop)
      : p(parameters), particles(block), cursor(cursor), stop(stop) {}

  void run() {
    for (int i = 0; i < LANES; ++i) busy.add_if(refill(i), i);
    while (busy.size > 0) {
      substep();
      final_tracks();
      rest();
    }
    fetch_add(p.counters + COUNTER_SUBSTEPS, substeps, true);
    fetch_add(p.counters + COUNTER_CROSSINGS, crossings, true);
    fetch_add(p.counters + COUNTER_UNFINISHED, unfinished, true);
  }

 private:
  static constexpr i64 SHARE = 256;  // particles that a thread takes at a time
  // Stages that are pure arithmetic also run on idle lanes, which is harmless and vectorises.
  static constexpr bool VECTORISED = !LT_INERTIAL && !LT_UNSTEADY;

  Lanes s = {};
  const Parameters p;
  const Particles particles;
  i64* const cursor;
  const i64 stop;
  i64 next = 0, share_end = 0, last_draw[LANES];
  u64 substeps = 0, crossings = 0, unfinished = 0;
  List busy, tracking, resting;

  template <class Stage> LT_INLINE void each_lane(Stage stage) {
    if (VECTORISED && busy.size > LANES / 8) {
#pragma GCC ivdep
      for (int i = 0; i < LANES; ++i) stage(i);
    } else {
      for (int i : busy) stage(i);
    }
  }
#define LT_STAGE(call) each_lane([&](int i) __attribute__((always_inline)) { call; })

  bool refill(int i) {
    while (true) {
      if (next == share_end) {
        next = lesser(__atomic_fetch_add(cursor, SHARE, __ATOMIC_RELAXED), stop);
        share_end = lesser(next + SHARE, stop);
        if (next == stop) return false;
      }
      const i64 index = next++;
      if (index + 8 < share_end && particles.state[index + 8] == STATE_ACTIVE) prefetch_cell(p, particles.cell[index + 8]);
      if (!has_work(p, particles, index)) continue;
      load(p, particles, s, i, index);
      last_draw[i] = s.draws[i] + p.budget;
      open_window(p, s, i);
      return true;
    }
  }

  // Finds the exits, and sorts the lanes by what they cross.
  LT_INLINE void find_exits(const List& lanes, List& inner, List& outer) {
    List doubtful;
    for (int i : lanes) {
      if (__builtin_expect(s.mode[i] == UNSPLIT, 0)) take_unsplit(s, i);
      else doubtful.add_if(!exit_by_planes(p, s, i), i);
    }
    for (int i : doubtful) exit_by_triangles(p, particles, s, i);
    for (int i : lanes) inner.add_if(s.link[i] >= 0, i), outer.add_if(s.link[i] <= FIRST_BOUNDARY, i);
    for (int i : inner) prefetch_cell(p, s.link[i]);
    crossings += inner.size + outer.size;
  }

  void substep() {
    List inner, outer;
    if (ANTICIPATING) LT_STAGE(draw(p, s, i));
    LT_STAGE(aim(p, s, i));
    find_exits(busy, inner, outer);
    LT_STAGE(time_substep(s, i));
    for (int i : outer) overshoot(p, s, i);
    if (!ANTICIPATING) LT_STAGE(draw(p, s, i));
    for (int i : busy) tally_before(p, s, i);
    LT_STAGE(advance(p, s, i));
    for (int i : busy) tally_after(p, s, i);
    substeps += busy.size;
    for (int i : inner) enter(p, s, i);
    for (int i : outer) meet_boundary(p, particles, s, i);
    LT_STAGE(review_window(s, i));
    tracking.size = resting.size = 0;
    for (int i : busy) tracking.add_if(s.mode[i] == TRACKING, i);
  }

  void final_tracks() {
    while (tracking.size > 0) {
      List moving, inner, outer;
      for (int i : tracking) {
        const bool arrived = has_finished(s, i) || in_core(p.cells[s.cell[i]], s.position[i]);
        resting.add_if(arrived, i), moving.add_if(!arrived, i);
      }
      for (int i : moving) s.target.set(i, s.position[i]);
      find_exits(moving, inner, outer);
      tracking.size = 0;
      for (int i : moving) {
        move_partner(s, i);
        resting.add_if(s.link[i] == NO_LINK, i), tracking.add_if(s.link[i] != NO_LINK, i);
      }
      for (int i : inner) enter(p, s, i);
      for (int i : outer) meet_boundary(p, particles, s, i);
    }
  }

  void rest() {
    List done;
    for (int i : resting) {
      done.add_if(has_finished(s, i) | (s.clock[i] >= p.until) | (s.draws[i] >= last_draw[i]), i);
      open_window(p, s, i);
    }
    for (int i : done) replace(i);
  }

  void replace(int i) {
    store(particles, s, i);
    unfinished += has_work(p, particles, s.index[i]);
    if (!refill(i)) remove(i);
  }

  void remove(int lane) {
    const List before = busy;
    busy.size = 0;
    for (int i : before) busy.add_if(i != lane, i);
  }
};

extern "C" void lt_advance(const Parameters* p, const Particles* particles, i64* cursor, i64 stop) {
  [[maybe_unused]] const FlushDenormals guard;
  Batch(*p, *particles, cursor, stop).run();
}

extern "C" void lt_release(const Parameters* p, const Particles* particles, i64* cursor, i64 stop) {
  for (i64 index = *cursor; index < stop; ++index) release(*p, *particles, index);
}

extern "C" void lt_rebase(const Parameters* p, const Particles* particles, i64* cursor, i64 stop) {
  for (i64 index = *cursor; index < stop; ++index) rebase(*p, *particles, index);
}
