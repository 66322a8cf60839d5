// The watertight test of where a segment leaves a cell, on the fan of triangles round each face centre.
#pragma once

#include "layout.h"
#include "platform.h"
#include "vectors.h"

// What turns a face's normal out of a cell, from the `face` of its Side.
LT_INLINE double outward_sign(int code) { return 1 - 2 * (code & 1); }

// The same as a product with that sign, which on most cards would take far longer.
LT_INLINE double outward(int code, double value) {
  return double_from(int(bits_of(value)), int(bits_of(value) >> 32) ^ int(u32(code) << 31));
}

struct Exit {
  double fraction;  // of the segment, from its start; never negative
  int link;
  int corner;  // names the triangle
};

LT_INLINE Exit no_exit() { return {1, NO_LINK, 0}; }

// The nearest places at which a line meets a cell's surface. A fraction of NEVER: there is none.
struct Hits {
  Exit ahead;      // the first exit after the start
  Exit behind;     // the last exit before it
  double entry;    // the first entry after it
  bool any_face;   // was near enough to be tested
  bool in_kernel;  // the segment ends behind the planes of all faces that were not
};

// Points are seen along the line by a shear, which takes few operations.
struct Line {
  Vec start, segment;
  int along;  // the axis of the segment's largest component
  double slope_x, slope_y;
};

// The components in turn, with that one last.
LT_INLINE Vec turned(Vec v, int last) {
  return choose(last == 2, v, choose(last == 0, Vec{v.y, v.z, v.x}, Vec{v.z, v.x, v.y}));
}

LT_INLINE Line make_line(Vec start, Vec segment) {
  const VecF size = narrow(segment);
  const int along = greater(fabsf(size.x), fabsf(size.y)) < fabsf(size.z) ? 2 : fabsf(size.x) < fabsf(size.y);
  const Vec d = turned(segment, along);
  const double per_depth = 1 / d.z;
  return {start, segment, along, d.x * per_depth, d.y * per_depth};
}

LT_INLINE double fused_dot(Vec a, Vec b) { return madd(a.x, b.x, madd(a.y, b.y, a.z * b.z)); }

// A point as seen along that axis, and its depth.
LT_INLINE Vec project(const Line& line, const double* point) {
  const Vec arm = turned(fetch_vector(point) - line.start, line.along);
  return {madd(-line.slope_x, arm.z, arm.x), madd(-line.slope_y, arm.z, arm.y), arm.z};
}

LT_INLINE const double* corner_point(const Parameters& p, int corner) {
  return p.points + 3 * i64(fetch(p.corners[corner]));
}

// Changes only its sign when the ends are swapped, so no line slips between two triangles.
LT_INLINE double edge(Vec a, Vec b) { return a.x * b.y - a.y * b.x; }

LT_INLINE void keep_nearer(Exit& exit, double fraction, int corner) {
  if (!(fraction < exit.fraction)) return;
  exit.fraction = fraction;
  exit.corner = corner;
}

// `thin` is the fraction of the segment within which two overlapping triangles cancel.
LT_INLINE void test_fan(const Parameters& p, const Line& line, const Face& face, int side, float thin, Hits& hits) {
  const int first = fetch(face.first);
  const int last = first + fetch(face.count) - 1;
  const Vec center = project(line, face.center);
  Vec end = project(line, corner_point(p, first));
  Exit ahead = {NEVER, fetch(p.sides[side].link), 0};
  Exit behind = ahead;
  double b = edge(end, center);
  double entry = NEVER;
  double depth = 0;  // how much of the line lies between the crossings
  int balance = 0;   // crossings one way, less those the other way
  LT_KEEP_LOOP for (int corner = last; corner >= first; --corner) {
    const Vec start = project(line, corner_point(p, corner));
    const double a = edge(start, end);
    const double c = edge(center, start);
    const int facing = is_less(0., greater(a, greater(b, c))) - is_less(lesser(a, lesser(b, c)), 0.);
    if (facing != 0) {
      const double rise = component(line.segment, line.along);
      const double t = fused_dot({a, b, c}, {center.z, start.z, end.z}) / ((a + b + c) * rise);
      const bool enters = ((facing > 0) == is_less(0., rise)) == (fetch(p.sides[side].face) & 1);
      balance += facing;
      depth += facing * t;
      if (enters) {
        if (t > 0) entry = lesser(entry, t);
      } else if (t > 0) {
        keep_nearer(ahead, t, corner);
      } else {
        keep_nearer(behind, -t, corner);
      }
    }
    end = start;
    b = -c;
  }
  // Outside a concave face its triangles overlap, and cancel.
  if (balance == 0 && fetch(face.slope) == FOLDED && fabs(depth) <= thin) return;
  if (ahead.fraction < hits.ahead.fraction) hits.ahead = ahead;
  if (behind.fraction < hits.behind.fraction) hits.behind = behind;
  hits.entry = lesser(hits.entry, entry);
}

// Whether the segment may leave through a face before the fraction `limit`. `length` is the sum of its components'
// sizes.
LT_INLINE bool may_leave_by(const Parameters& p, int side, const Line& line, double length, double limit, Hits& hits) {
  const int code = fetch(p.sides[side].face);
  const Face& face = p.faces[code >> 1];
  const Vec normal = fetch_vector(face.normal);
  const double from = outward(code, fused_dot(normal, line.start - fetch_vector(face.center)));
  const double rate = outward(code, fused_dot(normal, line.segment));
  const double to = madd(lesser(limit, hits.ahead.fraction), rate, from);
  const double slab = widen(fetch(face.warp)) + p.tolerance;
  const bool stays_behind = is_less(greater(from, to), -slab);
  const bool stays_beyond = is_less(slab, lesser(from, to));
  const bool heads_inward = is_less(rate, -widen(fetch(face.slope)) * length);
  const bool may_leave = !(stays_behind | stays_beyond | heads_inward);
  hits.in_kernel &= may_leave | is_less(from + rate, -slab);
  return may_leave;
}

// Tests every face; or, if `selective`, those that the segment may leave through before the fraction `limit`.
LT_INLINE Hits test_faces(const Parameters& p, int cell, const Line& line, bool selective, double limit) {
  Hits hits = {{NEVER, NO_LINK, 0}, {NEVER, NO_LINK, 0}, NEVER, false, true};
  const double length = fabs(line.segment.x) + fabs(line.segment.y) + fabs(line.segment.z);
  const float thin = float(THIN_FOLD) * fetch(p.cells[cell].size) / narrow(length);
  const int stop = fetch(p.first_side[cell + 1]);
  LT_KEEP_LOOP for (int side = fetch(p.first_side[cell]); side < stop; ++side) {
    // A loop of its own, so that a warp's lanes then test their fans together. It ends at the last side.
    LT_KEEP_LOOP while (selective && side < stop && !may_leave_by(p, side, line, length, limit, hits))++ side;
    if (side == stop) break;
    hits.any_face = true;
    test_fan(p, line, p.faces[fetch(p.sides[side].face) >> 1], side, thin, hits);
  }
  return hits;
}

// The segment has left a cell that has a core by the time it is through a slab.
LT_INLINE double search_limit(const Cell& cell, double through) {
  constexpr double MARGIN = 1.001;  // `through` comes from single precision
  return fetch(cell.steepness) < 0 ? 1 : lesser(MARGIN * through, 1.);
}

// Moves a start towards the anchor: by a hair on try 0, and all the way on the last of PULLS.
LT_INLINE Vec pulled(const Cell& cell, Vec start, int attempt) {
  LT_ASSERT(0 <= attempt && attempt < PULLS);
  return start + double(power_of_two(PULL_GROWTH * (attempt - (PULLS - 1)))) * (fetch_vector(cell.anchor) - start);
}

struct Search {
  bool settled;
  Exit exit;
};

LT_INLINE bool leaves(Exit exit, double length, double slack) { return (1 - exit.fraction) * length > slack; }

// From a few faces: only the plain cases.
LT_INLINE Search judge_some_faces(const Hits& hits, double length, double limit, double slack) {
  const bool exits_later = 1 < hits.ahead.fraction && hits.ahead.fraction < hits.entry && hits.behind.fraction == NEVER;
  if (hits.in_kernel && (!hits.any_face || exits_later)) return {true, no_exit()};
  const bool plain_exit = hits.ahead.fraction <= limit && hits.behind.fraction == NEVER;
  return {plain_exit && leaves(hits.ahead, length, slack), hits.ahead};
}

// From all faces: the part of the line that is in the cell and nearest the start decides.
LT_INLINE Search judge_all_faces(const Hits& hits, double length, double slack, const Cell& cell) {
  const bool starts_outside = hits.ahead.fraction > hits.entry || hits.ahead.fraction == NEVER;
  if (starts_outside && hits.behind.fraction < hits.entry) {  // the line has already left
    if (hits.behind.fraction * length > JUST_LEFT * fetch(cell.size)) return {false, no_exit()};
    if ((1 + hits.behind.fraction) * length <= slack) return {true, no_exit()};
    return {true, {0, hits.behind.link, hits.behind.corner}};
  }
  if (starts_outside && (hits.entry > 1 || hits.ahead.fraction == NEVER)) return {false, no_exit()};  // it misses
  return {true, leaves(hits.ahead, length, slack) ? hits.ahead : no_exit()};
}

// The start may be a little outside the cell: by round-off, or because the last crossing was placed
// on a mean plane. If the line misses the cell, `start` moves inward. An end within `slack` of a face stays.
// A `limit` of NEVER skips the look at a few faces.
//
// The loop ends: one look at a few faces, one at all of them, and one after each pull. The last pull puts the start
// on the anchor, from where a line meets the surface of any closed cell; so only a broken mesh leaves it unsettled.
LT_RARE Search test_triangles(const Parameters& p, int cell, Vec& start, Vec end, double limit, double slack) {
  constexpr int SOME_FACES = 0;
  constexpr int ALL_FACES = 1;
  constexpr int FIRST_PULL = 2;
  constexpr int LAST_PULL = FIRST_PULL + PULLS - 1;
  LT_ASSERT(cell >= 0 && slack >= 0);
  LT_KEEP_LOOP for (int look = limit < NEVER ? SOME_FACES : ALL_FACES; look <= LAST_PULL; ++look) {
    if (look >= FIRST_PULL) start = pulled(p.cells[cell], start, look - FIRST_PULL);
    const double length = norm(end - start);
    if (length <= p.tolerance) {
      if (look == LAST_PULL) return {true, no_exit()};  // it ends on the anchor
      continue;
    }
    const Hits hits = test_faces(p, cell, make_line(start, end - start), look == SOME_FACES, limit);
    const Search search = look == SOME_FACES ? judge_some_faces(hits, length, limit, slack)
                                             : judge_all_faces(hits, length, slack, p.cells[cell]);
    if (search.settled) return search;
  }
  return {false, no_exit()};
}
