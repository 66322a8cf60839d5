// The jobs that are the same for every run, so that they are compiled once.

#include "emit.h"
#include "job_layout.h"
#include "jobs.h"
#include "layout.h"
#include "locate.h"
#include "platform.h"
#include "vectors.h"

// A stable sort by these keys brings the active particles to the front, and together those in neighbouring cells.
LT_INLINE void key_particles(const Parameters&, const Particles& particles, const Sorting& job, Range range) {
  i64 active = 0;
  i64 lost = 0;
  for (i64 index : range) {
    const int state = particles.state[index];
    const int key = u32(particles.cell[index]) / u32(job.cells_per_key);
    job.keys[index] = u16(state == STATE_ACTIVE ? key : FINISHED_KEY + (state == STATE_LOST));
    active += state == STATE_ACTIVE;
    lost += state == STATE_LOST;
  }
  add_to_total((u64*)job.sums, active);
  add_to_total((u64*)job.sums + 1, lost);
}

template <class Item>
LT_INLINE void gather_items(const Gathering& job, Range range) {
  LT_KEEP_LOOP for (int k = 0; k < job.width; ++k) {
    const Item* source = (const Item*)job.source + k * job.source_count;
    Item* target = (Item*)job.target + k * job.count;
    for (i64 index : range)
      target[index] = source[fetch(job.rows[index])];
  }
}

// Some rows of one of a block's arrays.
LT_INLINE void gather(const Parameters&, const Particles&, const Gathering& job, Range range) {
  if (job.item_size == sizeof(u64)) gather_items<u64>(job, range);
  if (job.item_size == sizeof(u32)) gather_items<u32>(job, range);
  if (job.item_size == sizeof(u16)) gather_items<u16>(job, range);
  if (job.item_size == sizeof(u8)) gather_items<u8>(job, range);
}

LT_INLINE void sum_tallies(const Parameters& p, const Particles&, const TallySums& job, Range range) {
  for (i64 index : range) {
    const Vector<i64> span = fetch_vector(job.spans + 3 * index);
    u64 low = 0;
    u64 high = 0;
    LT_KEEP_LOOP for (i64 k = 0; k < span.y * span.z; ++k) {
      const i64 at = span.x + k % span.y + k / span.y * p.source_stride;
      low += p.low[at];
      high += p.high[at] + (low < p.low[at]);
    }
    job.sums[2 * index] = low;
    job.sums[2 * index + 1] = high;
  }
}

LT_JOB(locate, Location)
LT_JOB(key_newcomers, Emission)
LT_JOB(emit, Emission)
LT_JOB(key_particles, Sorting)
LT_JOB(gather, Gathering)
LT_JOB(sum_tallies, TallySums)
