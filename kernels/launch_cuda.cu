// The CUDA launcher: one thread per particle.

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

// Blocks on one multiprocessor. Four leave a thread 128 registers, which a tracer fits in.
constexpr int RESIDENT_BLOCKS = LT_INERTIAL ? 2 : 4;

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
  constexpr int DOUBLES = TALLIES ? 15 : 13;  // as many as are swapped below
  constexpr int FLOATS = 6;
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

// Walking and tracking threads share one search for the exit, so a warp diverges less.
// Returns whether the partner met a face.
LT_INLINE bool turn(const Parameters& p, const Particles& particles, Lanes& s) {
  // What is set in every turn that uses it would otherwise be kept in registers from the turn before.
  s.offset.set(0, {0, 0, 0});
  s.span[0] = 0;
  s.slide_time[0] = 0;
  s.target.set(0, {0, 0, 0});
  if (s.mode[0] == RESTING) open_window(p, s, 0);
  if (takes_time(s, 0)) {
    if (ANTICIPATING) draw(p, s, 0);
    aim(p, s, 0, records_of(p, s.cell[0]));
  }
  exit_by_planes(s, 0, InMemory{p.cells + s.cell[0]});
  if (!s.clear[0]) {
    park(s, false);
    exit_by_triangles(p, particles, s, 0);
    park(s, true);
  }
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

LT_INLINE i64 thread_index() { return i64(blockIdx.x) * blockDim.x + threadIdx.x; }

extern "C" __global__ void __launch_bounds__(THREADS_PER_BLOCK, RESIDENT_BLOCKS)
    lt_advance(const LT_IN_PLACE Parameters p, const LT_IN_PLACE Particles particles) {
  const i64 index = thread_index();
  if (index >= particles.count || !has_work(p, particles, index)) return;
  Lanes s = {};
  load(p, particles, s, 0, index);
  int turns = 0;
  int crossings = 0;
  // Ends as a particle's turns do: see walk.h.
  do {
    crossings += turn(p, particles, s);
    turns += 1;
  } while (!stops(p, s, 0, turns));
  fetch_add(p.counters + COUNTER_SUBSTEPS, s.draws[0] - particles.draws[index], true);
  store(particles, s, 0);
  fetch_add(p.counters + COUNTER_CROSSINGS, crossings, true);
  if (has_work(p, particles, index)) fetch_add(p.counters + COUNTER_UNFINISHED, 1, true);
}
