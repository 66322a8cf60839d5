// The host launcher: each stage runs over a batch of lanes, so that arithmetic vectorises and cache
// misses overlap. Threads take particles from a shared cursor; a finished lane takes the next one.

#include "boundary.h"
#include "contact.h"
#include "flow.h"
#include "lanes.h"
#include "layout.h"
#include "packs.h"
#include "philox.h"
#include "platform.h"
#include "record_columns.h"
#include "records.h"
#include "tally.h"
#include "tally_buffer.h"
#include "walk.h"
#include "walk_jobs.h"

// A set of lanes. Unlike a list, it is built without stores that depend on the data.
// A loop over it ends because each turn clears a bit.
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
  static constexpr unsigned FLUSH_INPUTS_AND_RESULTS = 0x8040;
  const unsigned saved = __builtin_ia32_stmxcsr();
  FlushDenormals() { __builtin_ia32_ldmxcsr(saved | FLUSH_INPUTS_AND_RESULTS); }
  ~FlushDenormals() { __builtin_ia32_ldmxcsr(saved); }
#endif
};

// A statement about lane i as a stage, as a loop over all lanes, and as the set of lanes for which it holds.
#define LT_LAMBDA(...) [&](int i) LT_LAMBDA_INLINE { __VA_ARGS__; }
#define LT_EACH(...) each_lane(LT_LAMBDA(__VA_ARGS__))
#define LT_WHERE(...) where(LT_LAMBDA(return __VA_ARGS__))

class Batch {
 public:
  Batch(const Parameters& parameters, const Particles& block, i64* cursor, i64 stop)
      : p(parameters), particles(block), cursor(cursor), stop(stop) {}

  void run() {
    for (int i = 0; i < LANES; ++i)
      refill(i);
    load_records(busy);
    // Ends because each particle's turns do (see walk.h), and no particle is taken twice.
    while (busy != 0)
      turn();
    savings.flush(p);
    for (int k = 0; k < COUNTERS; ++k)
      fetch_add(p.counters + k, counts[k], true);
  }

 private:
  static constexpr i64 SHARE = 256;  // particles that a thread takes at a time: the cursor is rarely contended
  static constexpr int GROUP = 16;   // lanes that are skipped together once they are empty: the widest register
  static constexpr u64 GROUP_BITS = (1ull << GROUP) - 1;
  static constexpr int LANES_PER_PREFETCH = 3;  // three heavy stages follow, and each asks for a third of the cells
  static constexpr int FIRST_PREFETCHES = 4;    // cells that are asked for as soon as the exits are known
  static constexpr int LOOK_AHEAD = 8;          // particles between asking for a new one's cell and loading it

  Lanes s = {};
  RecordColumns columns = {};
  alignas(CACHE_LINE) WordColumns counters = {};
  alignas(CACHE_LINE) WordColumns random[NOISE_BLOCKS] = {};
  alignas(CACHE_LINE) int turns[LANES] = {};  // of each lane's particle, in this launch
  TallyBuffer savings;
  const Parameters p;
  const Particles particles;
  i64* const cursor;
  const i64 stop;
  i64 next = 0;  // of this thread's share
  i64 share_end = 0;
  LaneSet to_prefetch = {0};
  u64 busy = 0;  // a bit for each lane that holds a particle
  u64 counts[COUNTERS] = {};

  // A heavy stage is long enough to hide some prefetches.
  template <bool heavy = false, class Stage>
  LT_INLINE void each_group(int step, Stage stage) {
#pragma GCC unroll 1
    for (int first = 0; first < LANES; first += step) {
      if (busy >> (first & -GROUP) & GROUP_BITS) stage(first);
      if (heavy) prefetch_some(step / LANES_PER_PREFETCH);
    }
  }

  template <bool heavy = false, class Stage>
  LT_INLINE void each_lane(Stage stage) {
    each_group<heavy>(GROUP, [&](int first) LT_LAMBDA_INLINE {
#ifndef __clang__
#pragma GCC ivdep
#endif
#pragma GCC unroll 1
      for (int k = 0; k < GROUP; ++k)
        stage(i64(first) + k);
    });
  }

  template <class Test>
  LT_INLINE LaneSet where(Test test) {
    constexpr u64 GATHER = 0x0102040810204080ull;  // a product with it has the low bits of 8 bytes in its top byte
    alignas(CACHE_LINE) u8 flags[LANES];
    for (int i = 0; i < LANES; ++i)
      flags[i] = test(i);
    u64 bits = 0;
    for (int byte = 0; byte < LANES / 8; ++byte) {
      u64 eight;
      __builtin_memcpy(&eight, flags + 8 * byte, sizeof eight);
      bits |= eight * GATHER >> 56 << 8 * byte;
    }
    return {bits & busy};
  }

  LT_INLINE void prefetch_cell(int cell) {
    columns.prefetch(p, cell);
    if (LT_TALLY != TALLY_NONE) __builtin_prefetch(p.low + i64(cell) * CELL_COLUMNS);
  }

  // A core follows only about ten misses at once, so the requests are spread among the arithmetic.
  LT_INLINE void prefetch_some(int count) {
    for (int k = 0; k < count && to_prefetch.bits != 0; ++k) {
      prefetch_cell(s.link[*to_prefetch]);
      ++to_prefetch;
    }
  }

  // The triangle test chases three levels of pointers; here the misses of all its lanes overlap.
  LT_INLINE void prefetch_faces(LaneSet lanes) {
    for (int i : lanes)
      __builtin_prefetch(p.sides + p.first_side[s.cell[i]]);
    for (int i : lanes) {
      for (int side = p.first_side[s.cell[i]]; side < p.first_side[s.cell[i] + 1]; ++side) {
        __builtin_prefetch(p.faces + p.sides[side].face / 2);
      }
    }
  }

  LT_INLINE void draw_all() {
    if constexpr (NOISY) {
      LT_EACH(counters.set(i, counter_of(s.id[i], s.draws[i])));
      each_group<true>(PACK, LT_LAMBDA(fill_random_words(p.seed, i, counters, random)));
      each_lane<true>(
          LT_LAMBDA(set_noise(p, s, i, noise_from(random[0][i], random[1][i], random[NOISE_BLOCKS - 1][i]))));
    }
  }

  // Returns the lanes that have something to tally.
  LT_INLINE LaneSet weigh_all() {
    if (p.decay > 0) {
      for (int i : LaneSet{busy})
        weigh<true>(p, s, i);
    } else {
      LT_EACH(weigh<false>(p, s, i));
    }
    return LT_WHERE(s.residence[i] > 0);
  }

  void turn() {
    LT_EACH(open_window(p, s, i));
    if (ANTICIPATING) draw_all();
    each_lane<true>(LT_LAMBDA(aim(p, s, i, columns[i])));
    LT_EACH(exit_by_planes(s, i, columns[i].cell));
    const LaneSet doubtful = LT_WHERE(s.clear[i] == 0);
    prefetch_faces(doubtful);
    for (int i : doubtful)
      exit_by_triangles(p, particles, s, i);
    if constexpr (LT_INERTIAL) {
      for (int i : LT_WHERE(may_touch(s, i)))
        exit_by_contact(p, s, i);
    }

    const LaneSet inner = LT_WHERE(s.link[i] >= 0);
    const LaneSet outer = LT_WHERE(s.link[i] <= FIRST_BOUNDARY);
    counts[COUNTER_CROSSINGS] += __builtin_popcountll(inner.bits | outer.bits);
    to_prefetch = inner;
    prefetch_some(FIRST_PREFETCHES);
    LT_EACH(time_substep(s, i));
    for (int i : outer)
      overshoot(p, s, i);
    if (!ANTICIPATING) draw_all();
    const LaneSet tallied = LT_TALLY != TALLY_NONE ? weigh_all() : LaneSet{0};
    for (int i : tallied)
      tally_residence(p, s, i, savings);
    each_lane<true>(LT_LAMBDA(advance(p, s, i, columns[i])));
    if (LT_TALLY == TALLY_MOTION) {
      for (int i : tallied)
        tally_motion(p, s, i, savings);
    }
    prefetch_some(LANES);
    if (LT_INERTIAL && p.brownian) {
      for (int i : LT_WHERE(may_diffuse_to_wall(s, i)))
        diffuse_to_wall(p, particles, s, i);
    }
    LT_EACH(move_partner(s, i));
    if constexpr (LT_RECORDING) {
      for (int i : LT_WHERE(is_recording(s, i)))
        record_partner(p, particles, s, i);
    }

    for (int i : outer)
      meet_boundary(p, particles, s, i);
    LT_EACH(enter(s, i));
    each_group(PACK, LT_LAMBDA(columns.load_pack(p, s.cell, i)));
    LT_EACH(adopt(p, s, i, columns[i], local_flow(p, columns[i], s.clock[i])));
    LT_EACH(shorten_window(s, i));
    LT_EACH(review_window(s, i));
    LT_EACH(review_track(s, i, columns[i].cell));
    LT_EACH(turns[i] += 1);
    const LaneSet stopped = LT_WHERE(stops(p, s, i, turns[i]));
    for (int i : stopped)
      replace(i);
    load_records(stopped.bits & busy);
  }

  // Of the lanes that have a new particle. For more than a few in a pack, transposing all of it is faster.
  LT_INLINE void load_records(u64 lanes) {
    for (int first = 0; first < LANES; first += PACK) {
      const u64 own = lanes & ((1ull << PACK) - 1) << first;
      if (__builtin_popcountll(own) > PACK / 8) {
        columns.load_pack(p, s.cell, first);
      } else {
        for (int i : LaneSet{own})
          columns.load_one(p, s.cell[i], i);
      }
    }
  }

  void replace(int i) {
    counts[COUNTER_SUBSTEPS] += s.draws[i] - particles.draws[s.index[i]];
    store(particles, s, i);
    counts[particles.state[s.index[i]]] += s.mode[i] == GONE || has_work(p, particles, s.index[i]);
    refill(i);
  }

  // Whether there is a next particle, in this thread's share or in a new one.
  LT_INLINE bool has_next() {
    if (next == share_end) {
      next = lesser(__atomic_fetch_add(cursor, SHARE, __ATOMIC_RELAXED), stop);
      share_end = lesser(next + SHARE, stop);
    }
    return next < stop;
  }

  void refill(int i) {
    busy &= ~(1ull << i);
    s.mode[i] = GONE;
    // Ends because each turn uses up a particle of the block.
    while (has_next()) {
      const i64 index = next++;
      const i64 later = index + LOOK_AHEAD;
      if (later < share_end && particles.state[later] == STATE_ACTIVE) prefetch_cell(particles.cell[later]);
      if (!has_work(p, particles, index)) continue;
      load(p, particles, s, i, index);
      turns[i] = 0;
      busy |= 1ull << i;
      return;
    }
  }
};

extern "C" void lt_advance(const Parameters* p, const Particles* particles, i64* cursor, i64 stop) {
  [[maybe_unused]] const FlushDenormals guard;
  Batch(*p, *particles, cursor, stop).run();
}
