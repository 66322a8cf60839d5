// The host launcher: each stage runs over a batch of lanes, so that arithmetic vectorises and cache
// misses overlap. Threads take particles from a shared cursor; a finished lane takes the next one.

// A set of lanes. Unlike a list, it is built without stores that depend on the data.
struct LaneSet {
  u64 bits;
  LT_INLINE int operator*() const { return __builtin_ctzll(bits); }
  LT_INLINE void operator++() { bits &= bits - 1; }
  LT_INLINE bool operator!=(LaneSet other) const { return bits != other.bits; }
  LT_INLINE LaneSet begin() const { return *this; }
  LT_INLINE LaneSet end() const { return {0}; }
};

// Tiny numbers would slow the processor a hundredfold; CUDA flushes them too.
struct FlushDenormals {
#ifdef __SSE2__
  const unsigned saved = __builtin_ia32_stmxcsr();
  FlushDenormals() { __builtin_ia32_ldmxcsr(saved | 0x8040); }
  ~FlushDenormals() { __builtin_ia32_ldmxcsr(saved); }
#endif
};

class Batch {
 public:
  Batch(const Parameters& parameters, const Particles& block, i64* cursor, i64 stop)
      : p(parameters), particles(block), cursor(cursor), stop(stop) {}

  void run() {
    for (int i = 0; i < LANES; ++i) refill(i);
    while (busy != 0) turn();
    fetch_add(p.counters + COUNTER_SUBSTEPS, substeps, true);
    fetch_add(p.counters + COUNTER_CROSSINGS, crossings, true);
    fetch_add(p.counters + COUNTER_UNFINISHED, unfinished, true);
  }

 private:
  static constexpr i64 SHARE = 256;  // particles that a thread takes at a time
  static constexpr int GROUP = 16;   // lanes that are skipped together once they are empty
  static constexpr bool MOTION_VECTORISES = !LT_INERTIAL && !LT_UNSTEADY;

  Lanes s = {};
  alignas(64) int cell_words[sizeof(Cell) / 4][LANES] = {};
  alignas(64) int flow_words[sizeof(Coefficients) / 4][LANES] = {};
  alignas(64) u32 random[6][LANES] = {};
  alignas(64) i64 last_draw[LANES] = {};
  const Parameters p;
  const Particles particles;
  i64* const cursor;
  const i64 stop;
  i64 next = 0, share_end = 0;
  LaneSet to_prefetch = {0};
  u64 busy = 0, substeps = 0, crossings = 0, unfinished = 0;

#define LT_LAMBDA(...) [&](int i) __attribute__((always_inline)) { __VA_ARGS__; }
#define LT_EACH(...) each_lane(LT_LAMBDA(__VA_ARGS__))
#define LT_WHERE(...) where(LT_LAMBDA(return __VA_ARGS__))

  template <bool heavy = false, class Stage> LT_INLINE void each_group(int step, Stage stage) {
#pragma GCC unroll 1
    for (int first = 0; first < LANES; first += step) {
      if (busy >> (first & -GROUP) & 0xFFFF) stage(first);
      if (heavy) prefetch_some(step / 3);
    }
  }

  template <bool heavy = false, class Stage> LT_INLINE void each_lane(Stage stage) {
    each_group<heavy>(GROUP, [&](int first) __attribute__((always_inline)) {
#pragma GCC ivdep
#pragma GCC unroll 1
      for (int k = 0; k < GROUP; ++k) stage(i64(first) + k);
    });
  }

  template <class Test> LT_INLINE LaneSet where(Test test) {
    alignas(64) u8 flags[LANES];
    for (int i = 0; i < LANES; ++i) flags[i] = test(i);
    u64 bits = 0;
    for (int byte = 0; byte < LANES / 8; ++byte) {
      u64 eight;
      __builtin_memcpy(&eight, flags + 8 * byte, 8);
      bits |= eight * 0x0102040810204080ull >> 56 << 8 * byte;
    }
    return {bits & busy};
  }

  // A stage of the particle's own motion, which only the lanes that take time need.
  template <class Stage> LT_INLINE void each_moving(Stage stage) {
    if constexpr (MOTION_VECTORISES) each_lane<true>(stage);
    else for (int i : LT_WHERE(takes_time(s, i))) stage(i), prefetch_some(1);
  }

  LT_INLINE void prefetch_cell(int cell) {
    const char* record = (const char*)(p.cells + cell);
    for (int line = 0; line < int(sizeof(Cell)); line += 64) __builtin_prefetch(record + line, 0, 2);
    __builtin_prefetch(p.flow + cell, 0, 2);
    if (LT_TALLY > 0) __builtin_prefetch(p.low + i64(cell) * CELL_COLUMNS);
  }

  // A core follows only about ten misses at once, so the requests are spread among the arithmetic.
  LT_INLINE void prefetch_some(int count) {
    for (; count > 0 && to_prefetch.bits != 0; --count, ++to_prefetch) prefetch_cell(s.link[*to_prefetch]);
  }

  // The triangle test chases three levels of pointers; here the misses of all its lanes overlap.
  LT_INLINE void prefetch_faces(LaneSet lanes) {
    for (int i : lanes) __builtin_prefetch(p.sides + p.first_side[s.cell[i]]);
    for (int i : lanes) {
      for (int side = p.first_side[s.cell[i]]; side < p.first_side[s.cell[i] + 1]; ++side) __builtin_prefetch(p.faces + p.sides[side].face / 2);
    }
  }

  LT_INLINE void draw_all() {
    if constexpr (LT_INERTIAL) {
      each_moving(LT_LAMBDA(draw(p, s, i)));
    } else if constexpr (NOISY) {
      LT_EACH(const Words<u32> counter = counter_of(s.id[i], s.draws[i]);
              random[0][i] = counter.a, random[1][i] = counter.b, random[2][i] = counter.c, random[3][i] = counter.d);
      each_group<true>(PACK, LT_LAMBDA(fill_random_words(p.seed, i, random)));
      each_lane<true>(LT_LAMBDA(const Words<u32> first = {random[0][i], random[1][i], random[2][i], random[3][i]};
                                set_noise(p, s, i, tracer_noise(first, {random[4][i], random[5][i], 0, 0}))));
    }
  }

  LT_INLINE LaneSet weigh_all() {
    if (p.decay > 0) for (int i : LaneSet{busy}) weigh<true>(p, s, i);
    else LT_EACH(weigh<false>(p, s, i));
    return LT_WHERE(s.residence[i] > 0);
  }

  void turn() {
    LT_EACH(open_window(p, s, i));
    if (ANTICIPATING) draw_all();
    each_moving(LT_LAMBDA(aim(p, s, i)));
    LT_EACH(exit_by_planes(s, i, InColumns{cell_words, i}));
    const LaneSet doubtful = LT_WHERE(s.clear[i] == 0);
    prefetch_faces(doubtful);
    for (int i : doubtful) exit_by_triangles(p, particles, s, i);

    const LaneSet inner = LT_WHERE(s.link[i] >= 0), outer = LT_WHERE(s.link[i] <= FIRST_BOUNDARY);
    crossings += __builtin_popcountll(inner.bits | outer.bits);
    to_prefetch = inner;
    prefetch_some(4);
    LT_EACH(time_substep(s, i));
    for (int i : outer) overshoot(p, s, i);
    if (!ANTICIPATING) draw_all();
    const LaneSet tallied = LT_TALLY > 0 ? weigh_all() : LaneSet{0};
    for (int i : tallied) tally_residence(p, s, i);
    each_moving(LT_LAMBDA(advance(p, s, i)));
    if (LT_TALLY == 2) for (int i : tallied) tally_motion(p, s, i);
    prefetch_some(LANES);
    LT_EACH(move_partner(s, i));

    for (int i : outer) meet_boundary(p, particles, s, i);
    LT_EACH(enter(s, i));
    each_group(PACK, LT_LAMBDA(transpose(p.cells, s.cell, i, cell_words)));
    if constexpr (LT_UNSTEADY) {
      for (int i : LT_WHERE(s.link[i] >= 0)) adopt(s, i, local_flow(p, s.cell[i], s.clock[i]));
    } else {
      each_group(PACK, LT_LAMBDA(transpose(p.flow, s.cell, i, flow_words)));
      LT_EACH(adopt(s, i, local_in(InColumns{flow_words, i})));
    }
    LT_EACH(shorten_window(s, i));
    LT_EACH(review_window(s, i));
    LT_EACH(review_track(s, i, InColumns{cell_words, i}));
    for (int i : LT_WHERE(stops(p, s, i, last_draw[i]))) replace(i);
  }

  void replace(int i) {
    store(particles, s, i);
    substeps += s.draws[i] - (last_draw[i] - p.budget);
    unfinished += has_work(p, particles, s.index[i]);
    refill(i);
  }

  void refill(int i) {
    busy &= ~(1ull << i);
    s.mode[i] = GONE;
    while (true) {
      if (next == share_end) {
        next = lesser(__atomic_fetch_add(cursor, SHARE, __ATOMIC_RELAXED), stop);
        share_end = lesser(next + SHARE, stop);
        if (next == stop) return;
      }
      const i64 index = next++;
      if (index + 8 < share_end && particles.state[index + 8] == STATE_ACTIVE) prefetch_cell(particles.cell[index + 8]);
      if (!has_work(p, particles, index)) continue;
      load(p, particles, s, i, index);
      for (int k = 0; k < int(sizeof(Cell) / 4); ++k) cell_words[k][i] = InMemory{p.cells + s.cell[i]}[k];
      last_draw[i] = s.draws[i] + p.budget;
      busy |= 1ull << i;
      return;
    }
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
