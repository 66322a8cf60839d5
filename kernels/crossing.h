// Where a segment leaves a cell: a test on a few planes when its margin is clear, and otherwise
// the watertight test on the fan of triangles round each face centre.

struct PlaneVerdict {
  int clear;
  int link;        // NO_LINK: the segment ends in the cell
  float fraction;  // of the segment, up to the face; if not clear, a bound on it
  float reach;     // the segment's length in half-widths of the cell
};

template <class Record> LT_INLINE float plane_value(Record cell, int slot, VecF v) {
  const float z = float_in(cell, LT_WORD(Cell, nz) + slot) * v.z;
  return madd(float_in(cell, LT_WORD(Cell, nx) + slot), v.x, madd(float_in(cell, LT_WORD(Cell, ny) + slot), v.y, z));
}

template <class Record> LT_INLINE VecF from_anchor(Record cell, Vec point) {
  return narrow(point - vector_in(cell, LT_WORD(Cell, anchor)));
}

// A point in the core is in the cell, and in plain sight from anywhere else in it.
template <class Record> LT_INLINE bool in_core(Record cell, Vec point) {
  const VecF arm = from_anchor(cell, point);
  float highest = float_in(cell, LT_WORD(Cell, steepness)) < 0 ? 1.f : 0.f;
  LT_UNROLL for (int k = 0; k < SLOTS; ++k) highest = greater(highest, plane_value(cell, k, arm));
  return highest < 1;
}

// The verdict is clear if the segment touches no slab, or passes right through one before it touches
// another. A slab in which it starts does not count if it points inward more steeply than any triangle there.
template <class Record> LT_INLINE PlaneVerdict test_planes(Record cell, Vec from, Vec to) {
  const VecF start = from_anchor(cell, from), segment = narrow(to - from);
  const float steepness = float_in(cell, LT_WORD(Cell, steepness));
  const float steep = steepness * (fabsf(segment.x) + fabsf(segment.y) + fabsf(segment.z));
  float gap[SLOTS], rate[SLOTS], grazing[SLOTS];
  float end = 1, fraction = 1, reach = 0;
  int link = NO_LINK;
  LT_UNROLL for (int k = 0; k < SLOTS; ++k) {
    gap[k] = 1 - plane_value(cell, k, start), rate[k] = plane_value(cell, k, segment);
    const float thickness = float_in(cell, LT_WORD(Cell, thickness) + k), middle = gap[k] + thickness;
    const float per_rate = 1 / greater(rate[k], 1e-30f), through = greater(middle + thickness, 1e-20f) * per_rate;
    const int behind = cell[LT_WORD(Cell, link) + k];
    link = through < end ? behind : link, fraction = through < end ? middle * per_rate : fraction;
    end = lesser(through, end), reach = greater(reach, fabsf(rate[k]));
    grazing[k] = lesser(-gap[k], madd(thickness, steep, rate[k]));
  }
  int touched = 0;
  LT_UNROLL for (int k = 0; k < SLOTS; ++k) touched += greater(end * rate[k] - gap[k], grazing[k]) >= 0;
  const int allowed = link == NO_LINK ? (end < 1 ? -1 : 0) : 1;
  const int clear = steepness >= 0 ? touched == allowed : 0;
  return {clear, link, clear ? greater(fraction, 0.f) : end, reach};
}

struct Exit {
  double fraction;
  int link, corner;  // the corner names the triangle
};

// The nearest places at which a line meets a cell's surface.
struct Hits {
  Exit ahead, behind;  // exits; `behind` holds -t
  double entry;        // ahead
  bool any_face, in_kernel;
};

struct Line {
  Vec start, segment, right, up;
};

LT_INLINE Line make_line(Vec start, Vec d) {
  const Vec right = fabs(d.x) > fabs(d.z) ? Vec{-d.y, d.x, 0} : Vec{0, -d.z, d.y};
  return {start, d, right, cross(d, right)};
}

// A point as seen along the line, and its depth.
LT_INLINE Vec project(const Line& line, const double* point) {
  const Vec arm = fetch_vector(point) - line.start;
  return {dot(arm, line.right), dot(arm, line.up), dot(arm, line.segment)};
}

// Changes only its sign when the ends are swapped, so no line slips between two triangles.
LT_INLINE double edge(Vec a, Vec b) { return a.x * b.y - a.y * b.x; }

LT_INLINE void test_fan(const Parameters& p, const Line& line, const Face& face, int side, float thin, Hits& hits) {
  const int first = fetch(face.first), last = first + fetch(face.count) - 1;
  const Vec center = project(line, face.center);
  Vec end = project(line, p.points + 3 * i64(fetch(p.corners[first])));
  Exit ahead = {NEVER, fetch(p.sides[side].link), 0}, behind = ahead;
  double entry = NEVER;
  double depth = 0;  // how much of the line lies between the crossings
  int balance = 0;
  LT_KEEP_LOOP for (int corner = last; corner >= first; --corner) {
    const Vec start = project(line, p.points + 3 * i64(fetch(p.corners[corner])));
    const double a = edge(start, end), b = edge(end, center), c = edge(center, start);
    const int facing = (lesser(a, lesser(b, c)) >= 0) - (greater(a, greater(b, c)) <= 0);
    if (facing != 0) {
      const double t = (a * center.z + b * start.z + c * end.z) / ((a + b + c) * dot(line.segment, line.segment));
      balance += facing, depth += facing * t;
      if ((facing > 0) == (fetch(p.sides[side].face) & 1)) {
        if (t > 0) entry = lesser(entry, t);
      } else if (t > 0) {
        if (t < ahead.fraction) ahead.fraction = t, ahead.corner = corner;
      } else if (-t < behind.fraction) {
        behind.fraction = -t, behind.corner = corner;
      }
    }
    end = start;
  }
  // Outside a concave face its triangles overlap, and cancel.
  if (balance == 0 && fetch(face.slope) == FOLDED && fabs(depth) <= thin) return;
  if (ahead.fraction < hits.ahead.fraction) hits.ahead = ahead;
  if (behind.fraction < hits.behind.fraction) hits.behind = behind;
  hits.entry = lesser(hits.entry, entry);
}

// With `limit` below NEVER, only the faces that the segment may leave through before that fraction.
LT_INLINE Hits test_faces(const Parameters& p, int cell, const Line& line, double limit) {
  Hits hits = {{NEVER, NO_LINK, 0}, {NEVER, NO_LINK, 0}, NEVER, false, true};
  const double length = fabs(line.segment.x) + fabs(line.segment.y) + fabs(line.segment.z);
  const float thin = THIN_FOLD * fetch(p.cells[cell].size) / length;
  const int stop = fetch(p.first_side[cell + 1]);
  LT_KEEP_LOOP for (int side = fetch(p.first_side[cell]); side < stop; ++side) {
    const int code = fetch(p.sides[side].face);
    const Face& face = p.faces[code >> 1];
    if (limit < NEVER) {
      const Vec normal = double(1 - 2 * (code & 1)) * fetch_vector(face.normal);
      const double from = dot(normal, line.start - fetch_vector(face.center)), rate = dot(normal, line.segment);
      const double to = from + limit * rate, slab = fetch(face.warp) + p.tolerance;
      hits.in_kernel &= from + rate < -slab;
      if ((greater(from, to) < -slab) | (lesser(from, to) > slab) | (rate < -fetch(face.slope) * length)) continue;
    }
    hits.any_face = true;
    test_fan(p, line, face, side, thin, hits);
    if (limit < NEVER) limit = lesser(limit, hits.ahead.fraction);
  }
  return hits;
}

// The segment has left a cell that has a core by the time it is through a slab.
LT_INLINE double search_limit(const Cell& cell, double through) {
  return fetch(cell.steepness) < 0 ? 1 : lesser(1.001 * through, 1.);
}

// The share of the way to the anchor by which a start moves, on its k-th try.
LT_INLINE double pull(int k) { return k >= 6 ? 1 : float_from((127 - 30 + 5 * k) << 23); }

// The start may be a little outside the cell: by round-off, or because the last crossing was placed
// on a mean plane. The part of the line that is in the cell and nearest the start decides. If the
// line misses the cell, `start` moves inward. The link is NO_LINK with a negative fraction if even
// that fails, which takes a broken mesh.
LT_RARE Exit test_triangles(const Parameters& p, int cell, Vec& start, Vec end, double limit, double slack) {
  LT_KEEP_LOOP for (int attempt = limit < NEVER ? -1 : 0; attempt <= 7; ++attempt) {
    if (attempt > 0) start = start + pull(attempt - 1) * (fetch_vector(p.cells[cell].anchor) - start);
    const double length = norm(end - start);
    if (length <= p.tolerance) {
      if (attempt == 7) return {1, NO_LINK, 0};  // it ends on the anchor
      continue;
    }
    const Hits hits = test_faces(p, cell, make_line(start, end - start), attempt < 0 ? limit : NEVER);
    const bool leaves = (1 - hits.ahead.fraction) * length > slack;
    if (attempt < 0) {
      if (!hits.any_face && hits.in_kernel) return {1, NO_LINK, 0};
      if (leaves && hits.ahead.fraction <= limit && hits.behind.fraction == NEVER) return hits.ahead;
      continue;
    }
    if (hits.ahead.fraction > hits.entry || hits.ahead.fraction == NEVER) {
      if (hits.behind.fraction < hits.entry) {
        if (hits.behind.fraction * length > 0.01 * fetch(p.cells[cell].size)) continue;
        if ((1 + hits.behind.fraction) * length <= slack) return {1, NO_LINK, 0};
        return {0, hits.behind.link, hits.behind.corner};
      }
      if (hits.entry > 1 || hits.ahead.fraction == NEVER) continue;
    }
    return leaves ? hits.ahead : Exit{1, NO_LINK, 0};
  }
  return {-1, NO_LINK, 0};
}
