// Where a particle lands on the other side of a coupling, whose faces do not match this side's.
#pragma once

#include "layout.h"
#include "platform.h"
#include "triangles.h"
#include "vectors.h"

struct Landing {
  Vec point, normal;
  double gauge;  // the least of any face, for the point before it was moved: 0 at its centre, and 1 on its outline
  int cell;
};

LT_INLINE double gauge_of(const Parameters& p, const Face& face, Vec arm) {
  const Vec center = fetch_vector(face.center);
  const int first = fetch(face.first);
  const int stop = first + fetch(face.count);
  Vec start = fetch_vector(corner_point(p, stop - 1));
  double gauge = 0;
  LT_KEEP_LOOP for (int corner = first; corner < stop; ++corner) {
    const Vec end = fetch_vector(corner_point(p, corner));
    const Vec outward = cross(end - start, fetch_vector(face.normal));
    const double edge = dot(start - center, outward);
    gauge = edge > 0 ? greater(gauge, dot(arm, outward) / edge) : gauge;
    start = end;
  }
  return gauge;
}

// On the face that the point is over; if it is over none, on the outline of the nearest.
LT_INLINE Landing landing_of(const Parameters& p, int boundary, Vec point) {
  Landing best = {point, point, NEVER, 0};
  double least_miss = NEVER;
  // Ends at the negative face that closes every list.
  LT_KEEP_LOOP for (const Facing* other = p.facing + fetch(p.boundary[boundary].twin); fetch(other->face) >= 0;
                    ++other) {
    const Face& face = p.faces[fetch(other->face)];
    const Vec center = fetch_vector(face.center);
    const Vec normal = fetch_vector(face.normal);
    const Vec arm = (point - center) - dot(point - center, normal) * normal;
    const double gauge = gauge_of(p, face, arm);
    const double miss = gauge > 1 ? norm(arm) * (1 - 1 / gauge) : gauge - 1;  // beside a row of faces the gauges tie
    best.gauge = lesser(gauge, best.gauge);
    if (miss < least_miss) {
      least_miss = miss;
      best = {center + (1 / greater(gauge * OFF_OUTLINE, 1.)) * arm, normal, best.gauge, fetch(other->cell)};
    }
  }
  return best;
}
