// What pushes a particle beside drag and gravity: the mean flow's pressure, and the turning of its zone.
//
// In a zone that turns at W the particle's velocity v and the flow's U are relative to it, and
//   push = beta (DU/Dt + 2 W x U) - 2 W x v - (1 - beta) W x (W x r).
#pragma once

#include "lanes.h"
#include "layout.h"
#include "platform.h"
#include "records.h"
#include "variation.h"
#include "vectors.h"

// DU/Dt, by a central difference across about a cell, which is exact for the cell's polynomial.
template <class Record>
LT_INLINE Vec flow_acceleration(const Parameters& p, const Records<Record>& r, VecR arm, Vec mean, double clock,
                                Real delay) {
  const double size = float_in(r.cell, LT_WORD(Cell, size));
  const Real span = size / (norm(mean) + size / (LT_UNSTEADY ? p.frame_end - p.frame_start : LONGEST_DIFFERENCE));
  const VecR step = span * convert<Real>(mean);
  const VecR ahead = offset_at(p, r, arm + step, clock, delay + span);
  return (0.5 / span) * convert<double>(ahead - offset_at(p, r, arm - step, clock, delay - span));
}

// For a particle of this velocity, at a point of the lane's cell, `delay` after its clock.
template <class Record>
LT_INLINE void set_push(const Parameters& p, Lanes& s, int i, const Records<Record>& r, Vec point, Real delay,
                        Vec velocity) {
  const VecR arm = arm_to(r, point);
  const Vec mean = s.mean[i] + convert<double>(offset_at(p, r, arm, s.clock[i], delay));
  const Vec acceleration = flow_acceleration(p, r, arm, mean, s.clock[i], delay);
  const Vec spin = fetch_vector(p.zones[s.zone[i]].spin);
  const Vec inward = cross(spin, zone_velocity(p, s.zone[i], point));
  const Vec push = p.beta * acceleration + 2. * cross(spin, p.beta * mean - velocity) - (1 - p.beta) * inward;
  s.push.set(i, in_plane(p, push));
  s.slip_acceleration[i] = norm(vector_at(p.gravity) + in_plane(p, push - acceleration));
}

// The longest sub-step over which the Coriolis force may be held. A particle that drag holds fast needs less care.
LT_INLINE float longest_in_zone(const Parameters& p, const Lanes& s, int i) {
  const double turn_time = TURN_PER_SUBSTEP / greater(norm(fetch_vector(p.zones[s.zone[i]].spin)), double(TINY_SINGLE));
  return lesser(turn_time * greater(turn_time * s.per_stokes[i], 1.), double(HUGE_SINGLE));
}
