// A sphere touches a wall one radius before its centre does, and a Brownian path may touch one between two sub-steps.
#pragma once

#include "boundary.h"
#include "lanes.h"
#include "layout.h"
#include "platform.h"
#include "sublayer.h"
#include "triangles.h"
#include "vectors.h"

// The plane that the centre of a sphere is on when it touches a boundary face.
struct Contact {
  Vec center, normal;
  double radius;  // the sphere's
  double width;   // the face's
  bool is_sure;   // to catch the sphere

  LT_INLINE double gap(Vec point) const { return dot(center - point, normal) - radius; }

  // The plane goes on past the face's edge, where there may be no wall.
  LT_INLINE bool covers(Vec point) const {
    const Vec arm = point - center;
    const double height = dot(arm, normal);
    return dot(arm, arm) - height * height <= width * width;
  }
};

// The k-th wall that is within reach of the lane's cell, or a negative number.
LT_INLINE int near_wall(const Parameters& p, const Lanes& s, int i, int k) {
  return fetch(p.near_walls[i64(s.walls[i]) * NEAR_WALLS + k]);
}

LT_INLINE Contact contact_with(const Parameters& p, const Lanes& s, int i, int boundary) {
  const Face& face = p.faces[fetch(p.boundary[boundary].face)];
  const bool sticks = fetch(rule_of(p, FIRST_BOUNDARY - boundary).kind) == KIND_STICK;
  return {fetch_vector(face.center), fetch_vector(face.normal), 0.5 * s.diameter[i], fetch(p.boundary[boundary].width),
          sticks && friction_at(p, boundary) == 0};
}

// Whether the centre is over the face itself. Beside it, the plane of a facet of a convex wall is in the open.
LT_INLINE bool is_over(const Parameters& p, int boundary, const Contact& contact, Vec point) {
  const Face& face = p.faces[fetch(p.boundary[boundary].face)];
  const int first = fetch(face.first);
  const int stop = first + fetch(face.count);
  Vec start = fetch_vector(corner_point(p, stop - 1));
  bool is_inside = true;
  LT_KEEP_LOOP for (int corner = first; corner < stop; ++corner) {
    const Vec end = fetch_vector(corner_point(p, corner));
    const Vec outward = cross(end - start, contact.normal);
    is_inside &= dot(point - start, outward) <= (OVERHANG * contact.radius + p.tolerance) * norm(outward);
    start = end;
  }
  return is_inside;
}

LT_INLINE bool may_touch(const Lanes& s, int i) {
  return (s.walls[i] != NO_WALLS) & ((s.mode[i] == WALKING) | (s.mode[i] == TRACKING));
}

// Ends the partner's segment where the sphere would touch a wall, if that comes before the exit.
//
// In a slot as narrow as the sphere a final track would go to and fro for ever. So its fruitless hops are counted, and
// after FREE_HOPS of them only the centre counts.
LT_RARE void exit_by_contact(const Parameters& p, Lanes& s, int i) {
  if (s.diameter[i] < NEGLIGIBLE_DIAMETER * fetch(p.cells[s.cell[i]].size) || s.fruitless_hops[i] >= FREE_HOPS) return;
  bool touches = false;
  LT_KEEP_LOOP for (int k = 0; k < NEAR_WALLS && near_wall(p, s, i, k) >= 0; ++k) {
    const Contact contact = contact_with(p, s, i, near_wall(p, s, i, k));
    const double before = contact.gap(s.partner[i]);
    const double after = contact.gap(s.target[i]);
    const bool overlaps = before < 0 && contact.is_sure;
    if (before < -contact.radius - p.tolerance || !(overlaps || after < lesser(before, 0.))) continue;
    const double fraction = before > 0 ? before / (before - after) : 0;
    const Vec point = s.partner[i] + fraction * (s.target[i] - s.partner[i]);
    if (fraction > s.fraction[i] || !is_over(p, near_wall(p, s, i, k), contact, point)) continue;
    s.fraction[i] = fraction;
    s.link[i] = FIRST_BOUNDARY - near_wall(p, s, i, k);
    s.corner[i] = NO_CORNER;
    touches = true;
  }
  s.fruitless_hops[i] += touches && s.mode[i] == TRACKING && is_negligible(s, i);
}

LT_INLINE bool may_diffuse_to_wall(const Lanes& s, int i) {
  return (s.walls[i] != NO_WALLS) & (s.thermal[i] > 0) & (s.duration[i] > 0);
}

// A Brownian path that starts d0 from a wall and ends d1 from it has touched it with the chance exp(-d0 d1 / (D h)).
// Walls with a sublayer have that in their deposition velocity.
LT_RARE void diffuse_to_wall(const Parameters& p, const Particles& particles, Lanes& s, int i) {
  // For its first two response times a particle only coasts.
  const double spread = s.thermal[i] * s.stokes[i] * greater(s.duration[i] - 2 * s.stokes[i], 0.);
  LT_KEEP_LOOP for (int k = 0; k < NEAR_WALLS && near_wall(p, s, i, k) >= 0; ++k) {
    const Contact contact = contact_with(p, s, i, near_wall(p, s, i, k));
    const double before = contact.gap(s.previous[i]);
    const double after = contact.gap(s.position[i]);
    const double exponent = greater(before, 0.) * greater(after, 0.) / greater(spread, TINY);
    if (!contact.is_sure || exponent > UNLIKELY || before < -contact.width || !contact.covers(s.position[i])) continue;
    if (draw_uniform(p, s, i) >= exp(-exponent)) continue;
    s.partner.set(i, s.position[i] + after * contact.normal);
    s.target.set(i, s.partner[i]);
    s.link[i] = FIRST_BOUNDARY - near_wall(p, s, i, k);
    return finish(p, particles, s, i, STATE_DEPOSITED);
  }
}
