// The particles in flight: one in a CUDA thread's registers, or a batch in the host's cache.
#pragma once

#include "layout.h"
#include "platform.h"
#include "records.h"
#include "vectors.h"

enum Mode {
  WALKING,   // the partner leads the particle from cell to cell
  UNSPLIT,   // one sub-step in the present cell, whatever it crosses
  TRACKING,  // the window is over: the partner goes to the particle
  RESTING,   // between windows
  GONE       // escaped, deposited or lost; or the lane is empty
};

constexpr int NO_CORNER = -1;
constexpr int CACHE_LINE = 64;

struct alignas(LANES > 1 ? CACHE_LINE : alignof(double)) Lanes {
  // The particle.
  Column<double> position;
  Column<double> previous;     // its position before this sub-step
  Column<double> fluctuation;  // the fluid velocity that it sees, less the mean; in deviations, if there is a stress
  Column<double> velocity;     // if it is inertial

  // The partner, and the end of the segment that it is on.
  Column<double> partner;
  Column<double> target;

  // The coefficients of the partner's cell; see Coefficients in layout.h.
  Column<double> mean;
  Column<float> drift;
  float rate[LANES];
  float sigma[LANES];
  float window[LANES];
  float spread[LANES];
  int walls[LANES];
  int zone[LANES];

  // See Stress in layout.h. The drift is then along these axes, in deviations.
  Column<float> axes[3];
  float deviations[3][LANES];
  float mixing[LANES];

  // Where the mean velocity varies: this sub-step's less `mean`, and its change over the sub-step.
  Column<Real> offset;
  Column<Real> ramp;

  // See forces.h.
  Column<double> push;
  float slip_acceleration[LANES];  // what drag has to make up for, so that the particle keeps pace

  // The normals of this sub-step.
  Column<float> velocity_noise;
  Column<float> position_noise;
  Column<float> particle_noise;

  double clock[LANES];
  double window_start[LANES];
  double window_end[LANES];
  double span[LANES];       // the time that the partner would take to its target
  double duration[LANES];   // of this sub-step
  double fraction[LANES];   // of the way from the partner to the target, up to the exit
  double nearest[LANES];    // the least distance left so far in this final track
  double weight[LANES];     // mass, in the tallies' unit
  double residence[LANES];  // weight times the time of this sub-step
  double birth[LANES];
  double diameter[LANES];
  double stokes[LANES];  // the response time without slip
  double per_stokes[LANES];
  float settling[LANES];  // the terminal speed in still fluid
  float thermal[LANES];   // the variance that molecules give its velocity
  float reynolds_per_speed[LANES];
  float drag[LANES];          // over Stokes's, at the slip of the sub-step's start
  float settled_drag[LANES];  // once the particle has forgotten that start
  i64 id[LANES];
  i64 draws[LANES];
  i64 index[LANES];         // its place in the block
  i64 tally_row[LANES];     // its place among the tallies of cell 0
  float reach[LANES];       // the segment's length in half-widths of the cell
  float through[LANES];     // the fraction by which the planes say that it has left the cell
  float slide_time[LANES];  // the length of an unsplit sub-step, should this one stall
  int cell[LANES];          // the partner's
  int link[LANES];          // behind the exit
  int corner[LANES];        // names the exit's triangle; NO_CORNER if a plane gave it
  int mode[LANES];
  int stalls[LANES];          // negligible sub-steps in a row
  int fruitless_hops[LANES];  // since this final track last gained ground
  int substeps[LANES];        // since the window opened, or the last hop
  int is_recorded[LANES];
  int clear[LANES];  // whether the planes settled the exit
};

LT_INLINE bool takes_time(const Lanes& s, int i) { return s.mode[i] <= UNSPLIT; }

LT_INLINE Vec read_vector(const double* array, i64 count, i64 index) {
  return {array[index], array[count + index], array[2 * count + index]};
}

LT_INLINE void write_vector(double* array, i64 count, i64 index, Vec v) {
  array[index] = v.x;
  array[count + index] = v.y;
  array[2 * count + index] = v.z;
}

LT_INLINE bool is_finite(Vec v) { return dot(v, v) < NEVER; }

// Nothing moves in an empty direction.
LT_INLINE Vec in_plane(const Parameters& p, Vec v) { return LT_FLAT ? transform(p.free, v) : v; }

LT_INLINE VecF in_plane(const Parameters& p, VecF v) {
  const auto row = [&](int k) LT_LAMBDA_INLINE { return dot(narrow(vector_at(p.free + 3 * k)), v); };
  return LT_FLAT ? VecF{row(0), row(1), row(2)} : v;
}

LT_INLINE Vec zone_velocity(const Parameters& p, int zone, Vec point) {
  return cross(fetch_vector(p.zones[zone].spin), point - fetch_vector(p.zones[zone].center));
}

// All that accelerates an inertial particle, but for drag.
LT_INLINE Vec body_force(const Parameters& p, const Lanes& s, int i) {
  return LT_PUSHED ? vector_at(p.gravity) + s.push[i] : vector_at(p.gravity);
}

// With a margin, because the rate of an unsteady flow is interpolated.
LT_INLINE bool is_laminar(float rate) { return rate >= float(0.5 * LAMINAR_RATE); }

// Whether the fluid velocity seen moves with the mean. The Langevin model's does not: it only relaxes towards it.
// So that model's fluctuation is reckoned from the mean at the anchor, and the others' from the mean where they are.
LT_INLINE bool follows_mean(float rate) { return LT_WELL_MIXED || !LT_TURBULENT || is_laminar(rate); }

LT_INLINE bool is_negligible(const Lanes& s, int i) { return narrow(s.fraction[i]) * s.reach[i] < float(NEGLIGIBLE); }

// 1 / T along a principal axis of the stress.
LT_INLINE float axis_rate(const Lanes& s, int i, int k) {
  const float variance = s.deviations[k][i] * s.deviations[k][i];
  return lesser(s.mixing[i] / greater(variance, TINY_SINGLE), float(LAMINAR_RATE));
}

// A vector times the square root of the stress.
LT_INLINE Vec times_deviations(const Lanes& s, int i, Vec v) {
  VecF product = {0, 0, 0};
  LT_UNROLL for (int k = 0; k < 3; ++k) product =
      product + (s.deviations[k][i] * dot(s.axes[k][i], narrow(v))) * s.axes[k][i];
  return widen(product);
}

// Given the offset of the mean at the particle's place.
LT_INLINE Vec fluid_velocity(const Lanes& s, int i, Vec offset) {
  const Vec at_anchor = s.mean[i] + (LT_ANISOTROPIC ? times_deviations(s, i, s.fluctuation[i]) : s.fluctuation[i]);
  return LT_VARIES ? choose(follows_mean(s.rate[i]), at_anchor + offset, at_anchor) : at_anchor;
}

LT_INLINE Vec offset_of(const Lanes& s, int i) { return LT_VARIES ? convert<double>(s.offset[i]) : Vec{0, 0, 0}; }

// The part of the offset that the fluid velocity seen does not follow.
LT_INLINE Vec unfollowed(const Lanes& s, int i) {
  return choose(follows_mean(s.rate[i]), Vec{0, 0, 0}, offset_of(s, i));
}

// The mean velocity of this sub-step, and the fluctuation about it.
LT_INLINE Vec mean_of(const Lanes& s, int i) { return LT_VARIES ? s.mean[i] + offset_of(s, i) : s.mean[i]; }

LT_INLINE Vec fluctuation_of(const Lanes& s, int i) {
  return LT_VARIES && !LT_WELL_MIXED ? s.fluctuation[i] - unfollowed(s, i) : s.fluctuation[i];
}

// A lane that takes no time keeps its bits, which a way there and back through the offset or the drift would not.
LT_INLINE void set_fluctuation(Lanes& s, int i, Vec u) {
  constexpr bool SHIFTED = LT_VARIES && !LT_WELL_MIXED;
  const Vec stored = SHIFTED ? u + unfollowed(s, i) : u;
  s.fluctuation.set(i, SHIFTED || LT_INERTIAL ? blend(takes_time(s, i), stored, s.fluctuation[i]) : stored);
}
