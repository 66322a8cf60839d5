// The CUDA launcher: a thread moves one particle at a time, and takes the next when that stops.

#include "boundary.h"
#include "contact.h"
#include "flow.h"
#include "jobs.h"
#include "lanes.h"
#include "layout.h"
#include "platform.h"
#include "records.h"
#include "tally.h"
#include "vectors.h"
#include "walk.h"
#include "walk_jobs.h"

constexpr bool TALLIES = LT_TALLY != TALLY_NONE;

constexpr int RESIDENT_BLOCKS = LT_INERTIAL ? INERTIAL_BLOCKS : TRACER_BLOCKS;

// Rows of shared memory, one word for each thread, taken in turn.
template <class T>
struct Shelves {
  volatile T (*next)[THREADS_PER_BLOCK];
  bool restore;

  LT_INLINE void swap(T* lane) {
    if (restore) {
      lane[0] = (*next)[threadIdx.x];
    } else {
      (*next)[threadIdx.x] = lane[0];
    }
    ++next;
  }

  LT_INLINE void swap(Column<T>& column) {
    swap(column.x);
    swap(column.y);
    swap(column.z);
  }
};

// The triangle test is rare and needs many registers. The values that it does not use wait in shared
// memory meanwhile, so that the common path keeps everything in registers.
LT_INLINE void park(Lanes& s, bool restore) {
  constexpr int DOUBLES = TALLIES ? 15 : 13;  // so many are swapped below
  constexpr int FLOATS = LT_DEGREE == 1 ? 9 : 6;
  constexpr int INTEGERS = 3;
  __shared__ volatile double double_rows[DOUBLES][THREADS_PER_BLOCK];
  __shared__ volatile float float_rows[FLOATS][THREADS_PER_BLOCK];
  __shared__ volatile i64 integer_rows[INTEGERS][THREADS_PER_BLOCK];
  Shelves<double> doubles = {double_rows, restore};
  Shelves<float> floats = {float_rows, restore};
  Shelves<i64> integers = {integer_rows, restore};
  doubles.swap(s.position);
  doubles.swap(s.fluctuation);
  doubles.swap(s.mean);
  doubles.swap(s.clock);
  doubles.swap(s.span);
  doubles.swap(s.window_start);
  doubles.swap(s.window_end);
  floats.swap(s.drift);
#if LT_DEGREE == 1
  floats.swap(s.offset);
#endif
  floats.swap(s.rate);
  floats.swap(s.sigma);
  floats.swap(s.window);
  integers.swap(s.id);
  integers.swap(s.index);
  integers.swap(s.draws);
  if constexpr (TALLIES) {
    doubles.swap(s.weight);
    doubles.swap(s.birth);
  }
  LT_ASSERT(doubles.next == double_rows + DOUBLES);
  LT_ASSERT(floats.next == float_rows + FLOATS);
  LT_ASSERT(integers.next == integer_rows + INTEGERS);
}

LT_INLINE void take_substep(const Parameters& p, Lanes& s) {
  DirectSink sink;
  time_substep(s, 0);
  if (s.link[0] <= FIRST_BOUNDARY) overshoot(p, s, 0);
  if (TALLIES) p.decay > 0 ? weigh<true>(p, s, 0) : weigh<false>(p, s, 0);
  const bool tallied = TALLIES && s.residence[0] > 0;
  if (tallied) tally_residence(p, s, 0, sink);
  if (!ANTICIPATING) draw(p, s, 0);
  advance(p, s, 0, records_of(p, s.cell[0]));
  if (LT_TALLY == TALLY_MOTION && tallied) tally_motion(p, s, 0, sink);
}

// A turn up to the planes' verdict. To repeat it changes nothing, unless the flow is frozen on the way.
// Walking and tracking threads share one search for the exit, so a warp diverges less.
LT_INLINE void begin_turn(const Parameters& p, Lanes& s) {
  if (s.mode[0] == RESTING) open_window(p, s, 0);
  if (takes_time(s, 0)) {
    if (ANTICIPATING) draw(p, s, 0);
    aim(p, s, 0, records_of(p, s.cell[0]));
  }
  exit_by_planes(s, 0, InMemory{p.cells + s.cell[0]});
}

// Returns whether the partner met a face.
LT_INLINE bool end_turn(const Parameters& p, const Particles& particles, Lanes& s) {
  if (LT_INERTIAL && may_touch(s, 0)) exit_by_contact(p, s, 0);
  const bool crosses = s.link[0] != NO_LINK;
  if (takes_time(s, 0)) {
    take_substep(p, s);
    if (LT_INERTIAL && may_diffuse_to_wall(s, 0)) diffuse_to_wall(p, particles, s, 0);
  }
  move_partner(s, 0);
  if (LT_RECORDING && is_recording(s, 0)) record_partner(p, particles, s, 0);
  if (s.link[0] <= FIRST_BOUNDARY) meet_boundary(p, particles, s, 0);
  enter(s, 0);
  if (s.link[0] >= 0 || (LT_UNSTEADY && !FREEZES)) {
    const Records<InMemory> own = records_of(p, s.cell[0]);
    adopt(p, s, 0, own, local_flow(p, own, s.clock[0]));
  }
  shorten_window(s, 0);
  review_window(s, 0);
  if (s.mode[0] == TRACKING) review_track(s, 0, InMemory{p.cells + s.cell[0]});
  return crosses;
}

// What is set in every turn that uses it would otherwise be kept in registers from the turn before.
LT_INLINE void forget_turn(Lanes& s) {
  s.offset.set(0, {0, 0, 0});
  s.target.set(0, {0, 0, 0});
  s.span[0] = 0;
  s.slide_time[0] = 0;
  s.fraction[0] = 0;
  s.reach[0] = 0;
  s.through[0] = 0;
  s.corner[0] = NO_CORNER;
  s.clear[0] = 1;
}

LT_INLINE int lanes_with(bool property) { return __popc(__ballot_sync(WHOLE_WARP, property)); }

// A thread, which holds one particle after another. Its warp calls each method together.
class Worker {
 public:
  LT_INLINE Worker(const Parameters& parameters, const Particles& block) : p(parameters), particles(block) {
    LT_UNROLL for (int k = 0; k < COUNTERS; ++k) counter(k) = 0;
  }

  LT_INLINE void run() {
    // Ends because the particles' turns do (see walk.h): past the budget none is taken, and those held stop soon.
    for (int turns = 1;; ++turns) {
      const int moving = lanes_with(task == MOVING);
      if (moving == 0 || (may_take && WARP - moving >= REFILL_AT)) {
        put_back();
        may_take &= turns < p.budget || turns == 1;
        if (may_take) refill();
        if (lanes_with(task == MOVING) == 0) break;
      }
      turn(turns);
    }
    LT_UNROLL for (int k = 0; k < COUNTERS; ++k) add_to_total(p.counters + k, counter(k));
  }

 private:
  // Loading particles and testing triangles cost the whole warp, however few lanes do it. So those wait for others.
  static constexpr int REFILL_AT = 3;      // idle lanes
  static constexpr int TRIANGLES_AT = 4;   // one in so many of the moving lanes
  static constexpr int LONGEST_WAIT = 16;  // turns; a power of two

  enum Task { IDLE, MOVING, STOPPED };

  const Parameters& p;
  const Particles& particles;
  Lanes s = {};
  Task task = IDLE;
  bool may_take = true;

  static LT_INLINE u32& counter(int k) {
    __shared__ u32 rows[COUNTERS][THREADS_PER_BLOCK];
    return rows[k][threadIdx.x];
  }

  LT_INLINE void put_back() {
    if (task != STOPPED) return;
    const i64 index = s.index[0];
    counter(COUNTER_SUBSTEPS) += u32(s.draws[0] - particles.draws[index]);
    store(particles, s, 0);
    counter(particles.state[index]) += s.mode[0] == GONE || has_work(p, particles, index);
    task = IDLE;
  }

  LT_INLINE void refill() {
    i64 index = -1;
    // Ends because each turn uses up some of the block.
    while (may_take) {
      const bool wants = task == IDLE && index < 0;
      const u32 wanting = __ballot_sync(WHOLE_WARP, wants);
      if (__popc(wanting) < REFILL_AT) break;
      i64 first = 0;
      if (threadIdx.x % WARP == 0) first = atomicAdd(p.cursor, __popc(wanting));
      first = __shfl_sync(WHOLE_WARP, first, 0);
      const i64 next = first + __popc(wanting & ((1u << threadIdx.x % WARP) - 1));
      if (wants && next < particles.count && has_work(p, particles, next)) index = next;
      may_take = first + __popc(wanting) < particles.count;
    }
    if (index < 0) return;
    load(p, particles, s, 0, index);
    take_flow(p, s, 0, records_of(p, s.cell[0]));
    task = MOVING;
  }

  LT_INLINE void turn(int turns) {
    forget_turn(s);
    if (task == MOVING) begin_turn(p, s);
    const bool are_enough = TRIANGLES_AT * lanes_with(!s.clear[0]) >= lanes_with(task == MOVING);
    if (!s.clear[0] && (FREEZES || are_enough || turns % LONGEST_WAIT == 0)) {
      park(s, false);
      exit_by_triangles(p, particles, s, 0);
      park(s, true);
      s.clear[0] = 1;
    }
    if (task == MOVING && s.clear[0]) {
      counter(COUNTER_CROSSINGS) += end_turn(p, particles, s);
      if (stops(p, s, 0, turns)) task = STOPPED;
    }
  }
};

// The launch has as many threads as the card holds at once. They take particles from a cursor, for `budget` turns.
extern "C" __global__ void __launch_bounds__(THREADS_PER_BLOCK, RESIDENT_BLOCKS)
    lt_advance(const LT_IN_PLACE Parameters p, const LT_IN_PLACE Particles particles) {
  Worker(p, particles).run();
}
