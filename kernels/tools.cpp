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

// Copies particles into another block.
LT_INLINE void gather(const Parameters&, const Particles& source, const Gathering& job, Range range) {
  const Particles& target = job.target;
  for (i64 index : range) {
    const i64 row = job.rows ? fetch(job.rows[index]) : index;
    const auto copy = [&](auto* to, const auto* from, int width) LT_LAMBDA_INLINE {
      for (int k = 0; from && k < width; ++k)
        to[k * target.count + job.first_place + index] = from[k * source.count + row];
    };
    copy(target.id, source.id, 1);
    copy(target.position, source.position, 3);
    copy(target.fluctuation, source.fluctuation, 3);
    copy(target.clock, source.clock, 1);
    copy(target.birth, source.birth, 1);
    copy(target.mass, source.mass, 1);
    copy(target.draws, source.draws, 1);
    copy(target.cell, source.cell, 1);
    copy(target.source, source.source, 1);
    copy(target.state, source.state, 1);
    copy(target.velocity, source.velocity, 3);
    copy(target.diameter, source.diameter, 1);
    copy(target.turns, source.turns, job.turn_rows);
  }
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

// The parts are the same on any number of threads, and so are the bits of their sums.
LT_INLINE void reduce(const Parameters&, const Particles&, const Reduction& job, Range range) {
  for (i64 part : range) {
    double sum = 0;
    double largest = 0;
    LT_KEEP_LOOP for (i64 at : Range{job.length * part / job.count, job.length * (part + 1) / job.count, 1}) {
      sum += job.weights ? job.values[at] * job.weights[at] : job.values[at];
      largest = greater(largest, fabs(job.values[at]));
    }
    job.parts[2 * part] = sum;
    job.parts[2 * part + 1] = largest;
  }
}

LT_JOB(reduce, Reduction)
LT_JOB(locate, Location)
LT_JOB(key_newcomers, Emission)
LT_JOB(emit, Emission)
LT_JOB(key_particles, Sorting)
LT_JOB(gather, Gathering)
LT_JOB(sum_tallies, TallySums)
