// New particles: their times, places, cells, masses and sizes. `release` then completes their velocities.
#pragma once

#include "job_layout.h"
#include "jobs.h"
#include "lanes.h"
#include "layout.h"
#include "locate.h"
#include "philox.h"
#include "places.h"
#include "platform.h"
#include "tally.h"
#include "vectors.h"

struct Newcomer {
  const Run* run;
  const Source* source;
  i64 turn, row, id;
};

LT_INLINE Newcomer newcomer_at(const Emission& job, i64 index) {
  const auto has_begun = [&](i64 k) LT_LAMBDA_INLINE { return fetch(job.runs[k].first_index) <= index; };
  const Run* run = job.runs + partition_point(job.run_count, has_begun) - 1;
  const Source* source = job.sources + run->source;
  const i64 turn = run->first_turn + (index - run->first_index);
  const i64 row = source->order_at < 0 ? turn : i64(fetch(job.values[source->order_at + turn]));
  return {run, source, turn, row, source->first_id + row};
}

// When this share of a table's mass has been released. The rate is linear between its rows.
LT_INLINE double time_by_rates(const double* times, i64 count, double share) {
  const double* rates = times + count;
  const double* released = rates + count;
  const i64 row = choose_by_weight(released, count, share) - 1;
  const double mass = share * fetch(released[count - 1]) - fetch(released[row]);
  const double rate = fetch(rates[row]);
  const double span = fetch(times[row + 1]) - fetch(times[row]);
  const double root = sqrt(greater(rate * rate + 2 * mass * (fetch(rates[row + 1]) - rate) / span, 0.));
  return fetch(times[row]) + lesser(2 * mass / (rate + root), span);
}

LT_INLINE double birth_of(const Emission& job, const Source& source, i64 turn) {
  if (source.times_at >= 0) return fetch(job.values[source.times_at + turn]);
  if (source.rates_at < 0) return source.start + (turn + 0.5) * source.spacing;
  return time_by_rates(job.values + source.rates_at, source.rate_count, (turn + 0.5) / source.count);
}

// The standard normal's quantile: Hastings's approximation (Abramowitz and Stegun 26.2.23), which errs by 4.5e-4,
// and two steps of Halley's method, which each cube that.
LT_INLINE double normal_quantile(double share) {
  constexpr int STEPS = 2;
  const double tail = lesser(share, 1 - share);
  const double t = sqrt(-2 * log(tail));
  double z = t - (2.515517 + t * (0.802853 + t * 0.010328)) / (1 + t * (1.432788 + t * (0.189269 + t * 0.001308)));
  LT_KEEP_LOOP for (int k = 0; k < STEPS; ++k) {
    const double step = (0.5 * erfc(z * sqrt(0.5)) - tail) * sqrt(2 * PI) * exp(0.5 * z * z);
    z += step / (1 - 0.5 * z * step);
  }
  return share < 0.5 ? -z : z;
}

// Of a table whose entries the rows take in turn.
LT_INLINE i64 in_turn(i64 row, i64 count) { return count == 1 ? 0 : row < count ? row : row % count; }

LT_INLINE double diameter_of(const Parameters& p, const Emission& job, const Newcomer& one) {
  const Source& source = *one.source;
  if (source.sized == SIZED_IN_TURN) return fetch(job.values[source.sizes_at + in_turn(one.row, source.size_count)]);
  const double share = uniform_from(random_words(p.seed, counter_of(one.id, 0), DIAMETER_BLOCK).a);
  const double deviate = source.sized == SIZED_LOG_NORMAL ? normal_quantile(share) : log(-log1p(-share));
  return source.size_scale * exp(source.size_shape * deviate);
}

LT_INLINE Spot spot_of(const Parameters& p, const Emission& job, const Newcomer& one, double birth, int& likely_cell) {
  const Source& source = *one.source;
  if (source.place == PLACE_SITES) return at_site(job, source, one.row);
  if (source.place == PLACE_VOLUME) return in_volume(p, job, one.id);
  if (source.place == PLACE_FACES) return on_faces(p, job, source, one.id, birth);
  return in_region(p, job, source, one.id, likely_cell);
}

// In [0, 1), along a curve that keeps near points near: the leading bits of the three shares, in turn.
LT_INLINE double along_curve(Vec shares) {
  constexpr int BITS = 5;  // of each: a key has 16
  int code = 0;
  LT_UNROLL for (int bit = BITS - 1; bit >= 0; --bit) {
    LT_UNROLL for (int k = 0; k < 3; ++k) code = 2 * code + (int(component(shares, k) * (1 << BITS)) >> bit & 1);
  }
  return code * (1. / (1 << 3 * BITS));
}

// In [0, 1): about where in its source's tables a particle will start.
LT_INLINE double whereabouts(const Parameters& p, const Emission& job, const Newcomer& one) {
  constexpr int GUESSES = 8;  // at a ball, which fills half of its box
  const Source& source = *one.source;
  if (source.place == PLACE_SITES) return double(at_site(job, source, one.row).cell) / job.cell_count;
  if (source.place != PLACE_REGION) return uniform_from(position_words(p, one.id, 0).a);
  LT_KEEP_LOOP for (int attempt = 0; attempt < GUESSES; ++attempt) {
    const Try tried = try_region(p, job, source, one.id, attempt);
    if (tried.is_in_ball) return (tried.box + along_curve(tried.shares)) / source.place_count;
  }
  return 0;
}

// In the order of these keys, neighbours in a block read the same part of the mesh: as they are placed, and as they
// move.
LT_INLINE void key_newcomers(const Parameters& p, const Particles&, const Emission& job, Range range) {
  for (i64 index : range) {
    const Newcomer one = newcomer_at(job, index);
    const i64 first = one.run->first_index;
    const double rank = first + whereabouts(p, job, one) * (one.run[1].first_index - first);
    job.keys[index] = u16(rank * (double(FINISHED_KEY) / job.count));
  }
}

LT_INLINE void emit(const Parameters& p, const Particles& particles, const Emission& job, Range range) {
  Sums<MOST_CLASSES + 1> sums;
  int likely_cell = 0;
  for (i64 index : range) {
    const Newcomer one = newcomer_at(job, job.order ? fetch(job.order[index]) : index);
    const Source& source = *one.source;
    const double birth = birth_of(job, source, one.turn);
    const Spot spot = spot_of(p, job, one, birth, likely_cell);
    const double mass = fetch(job.values[source.masses_at + in_turn(one.row, source.mass_count)]);
    const bool is_given = source.velocities_at >= 0;
    const double* given = job.values + source.velocities_at + 3 * in_turn(one.row, source.velocity_count);
    const Vec velocity = is_given ? fetch_vector(given) : Vec{0, 0, 0};
    particles.id[index] = one.id;
    particles.source[index] = u16(one.run->source);
    particles.state[index] = STATE_ACTIVE;
    particles.draws[index] = is_given ? VELOCITY_GIVEN : 0;
    particles.birth[index] = birth;
    particles.clock[index] = birth;
    particles.mass[index] = mass;
    particles.cell[index] = spot.cell;
    write_vector(particles.position, particles.count, index, spot.point);
    write_vector(particles.fluctuation, particles.count, index, particles.velocity ? Vec{0, 0, 0} : velocity);
    if (particles.velocity) write_vector(particles.velocity, particles.count, index, velocity);
    LT_KEEP_LOOP for (int k = 0; k < job.turn_rows; ++k) particles.turns[k * particles.count + index] = 0;
    const double diameter = source.sized == SIZED_NOT ? 0 : diameter_of(p, job, one);
    if (particles.diameter) particles.diameter[index] = diameter;
    sums.add(size_class(p, diameter), mass * p.per_mass);
    if (spot.cell == NO_CELL) sums.add(MOST_CLASSES, 1);
  }
  sums.flush(job.sums);
}
