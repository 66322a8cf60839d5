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
    for (int& mode : s.mode)
      mode = GONE;
    load_records(refill(LaneSet{~0ull}));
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
  static constexpr int MANY_ENDS = 12;          // lanes in one turn
  // Where `adopt` changes nothing of a particle that stays in its cell, and depends on no past but sigma.
  static constexpr bool MAY_REPLACE_EARLY = LT_WELL_MIXED && !LT_UNSTEADY && !LT_PUSHED;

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
  i64 prefetched = 0;  // the particle up to which their cells have been asked for
  LaneSet to_prefetch = {0};
  u64 busy = 0;   // a bit for each lane that holds a particle
  int ended = 0;  // particles, in the last turn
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

  // The cells of the next particles, and the particles after those: their arrays are more streams than a core follows.
  LT_RARE void prefetch_newcomers() {
    constexpr int AT_ONCE = 12;
    constexpr int PER_LINE = CACHE_LINE / sizeof(double);
    const i64 first = greater(prefetched, next);
    prefetched = lesser(lesser(first + AT_ONCE, next + LANES), p.shared ? share_end : stop);
    for (i64 index = first; index < prefetched; ++index) {
      prefetch_cell(particles.cell[index]);
      if (index % PER_LINE != 0) continue;
      const auto ask = [&](const auto* array, int rows) LT_LAMBDA_INLINE {
        for (int k = 0; k < rows; ++k)
          __builtin_prefetch(array + k * particles.count + index + 2 * PER_LINE, 1, 2);
      };
      ask(particles.id, 1);
      ask(particles.draws, 1);
      ask(particles.clock, 1);
      ask(particles.position, 3);
      ask(particles.fluctuation, 3);
      if (LT_INERTIAL) ask(particles.velocity, 3);
    }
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
    const bool many_end = ended >= MANY_ENDS;
    ended = 0;
    prefetch_newcomers();
    LT_EACH(open_window(p, s, i));
    if (many_end) prefetch_newcomers();
    if (ANTICIPATING) draw_all();
    each_lane<true>(LT_LAMBDA(aim(p, s, i, columns[i])));
    if (many_end) prefetch_newcomers();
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
    if (MAY_REPLACE_EARLY && many_end) replace_early();
    each_group(PACK, LT_LAMBDA(columns.load_pack(p, s.cell, i)));
    LT_EACH(adopt(p, s, i, columns[i], local_flow(p, columns[i], s.clock[i])));
    LT_EACH(shorten_window(s, i));
    if (many_end) prefetch_newcomers();
    LT_EACH(review_window(s, i));
    LT_EACH(review_track(s, i, columns[i].cell));
    LT_EACH(turns[i] += 1);
    const LaneSet stopped = LT_WHERE(stops(p, s, i, turns[i]));
    put_back(stopped);
    load_records(refill(stopped));
  }

  // In a short launch many particles end in each turn. To replace them before the records are loaded saves loading
  // those twice. The newcomers then pass through the rest of the turn, as if they had just entered their cells.
  void replace_early() {
    alignas(CACHE_LINE) int is_done[LANES] = {};
    LT_EACH(is_done[i] = (s.link[i] == NO_LINK) & (s.clock[i] >= p.until) & takes_time(s, i) &
                         needs_no_track(s, i, columns[i].cell));
    const LaneSet done = LT_WHERE(is_done[i] != 0);
    for (int i : done)
      s.mode[i] = RESTING;
    put_back(done);
    for (int i : LaneSet{refill(done)}) {
      s.sigma[i] = 0;  // so that `adopt` keeps the fluctuation
      s.link[i] = s.cell[i];
      turns[i] = -1;
    }
  }

  // Of the lanes that have a new particle. For more than a few in a pack, transposing all of it is faster.
  LT_INLINE void load_records(u64 lanes) {
    for (int first = 0; first < LANES; first += PACK) {
      const u64 own = lanes & ((1ull << PACK) - 1) << first;
      if (__builtin_popcountll(own) > PACK / 8) {
        columns.load_pack(p, s.cell, first);
#ifndef __clang__
#pragma GCC ivdep
#endif
#pragma GCC unroll 1
        for (int k = 0; k < PACK; ++k)
          take_flow(p, s, i64(first) + k, columns[i64(first) + k]);
      } else {
        for (int i : LaneSet{own}) {
          columns.load_one(p, s.cell[i], i);
          take_flow(p, s, i, records_of(p, s.cell[i]));
        }
      }
    }
  }

  LT_INLINE void put_back(LaneSet lanes) {
    const Particles block = particles;  // a copy that no store can change stays in registers
    u64 substeps = 0;
    for (int i : lanes) {
      substeps += s.draws[i] - block.draws[s.index[i]];
      store(block, s, i);
      if (s.mode[i] != RESTING || s.clock[i] < p.until) counts[block.state[s.index[i]]] += 1;
      s.mode[i] = GONE;
    }
    counts[COUNTER_SUBSTEPS] += substeps;
    ended += __builtin_popcountll(lanes.bits);
    busy &= ~lanes.bits;
  }

  // Whether another share is left.
  LT_INLINE bool take_share() {
    next = lesser(__atomic_fetch_add(cursor, SHARE, __ATOMIC_RELAXED), stop);
    share_end = lesser(next + SHARE, stop);
    return next < stop;
  }

  // Returns the lanes that it has filled.
  u64 refill(LaneSet lanes) {
    const Particles block = particles;
    LaneSet empty = lanes;
    // Ends because each turn uses up a share of the block, or fills the lanes.
    while (empty.bits != 0 && (next < share_end || take_share())) {
      i64 index = next;
      for (const i64 end = share_end; index < end && empty.bits != 0; ++index) {
        if (!has_work(p, block, index)) continue;
        load(p, block, s, *empty, index);
        turns[*empty] = 0;
        ++empty;
      }
      next = index;
    }
    busy |= lanes.bits & ~empty.bits;
    return lanes.bits & ~empty.bits;
  }
};

extern "C" void lt_advance(const Parameters* p, const Particles* particles, i64* cursor, i64 stop) {
  [[maybe_unused]] const FlushDenormals guard;
  Batch(*p, *particles, cursor, stop).run();
}
