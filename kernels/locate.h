// Which cell holds a point. One on a face, to round-off, belongs to the cell with the higher number.
#pragma once

#include "job_layout.h"
#include "jobs.h"
#include "layout.h"
#include "planes.h"
#include "platform.h"
#include "records.h"
#include "triangles.h"
#include "vectors.h"

constexpr int NO_CELL = -1;

LT_INLINE bool is_behind_all_faces(const Parameters& p, int cell, Vec point, double slack) {
  bool is_behind = true;
  LT_KEEP_LOOP for (int side = fetch(p.first_side[cell]); is_behind && side < fetch(p.first_side[cell + 1]); ++side) {
    const int code = fetch(p.sides[side].face);
    const Face& face = p.faces[code >> 1];
    const double height = outward(code, dot(fetch_vector(face.normal), point - fetch_vector(face.center)));
    is_behind = height + fetch(face.warp) < slack;
  }
  return is_behind;
}

// The exact test: along a line from the point, the cell's surface is next met from the inside.
LT_RARE bool contains(const Parameters& p, const Tree& tree, int cell, Vec point) {
  constexpr int LINES = 5;  // from a corner of a concave cell the first, to the anchor, may miss the cell
  const Cell& record = p.cells[cell];
  const double size = fetch(record.size);
  const double slack = ON_SURFACE + 2 * tree.round_off / size;
  if (is_behind_all_faces(p, cell, point, ON_SURFACE * size / 2)) return true;
  LT_KEEP_LOOP for (int k = 0; k < (fetch(record.steepness) < 0 ? LINES : 1); ++k) {
    const Vec skew = size * Vec{k == 2 ? -SKEW_X : SKEW_X, k == 3 ? -SKEW_Y : SKEW_Y, k == 4 ? -SKEW_Z : SKEW_Z};
    const Vec direction = k == 0 ? fetch_vector(record.anchor) - point + OFF_ANCHOR * skew : skew;
    const Hits hits = test_faces(p, cell, make_line(point, direction), false, 1);
    if (lesser(hits.entry, hits.behind.fraction) <= slack || hits.ahead.fraction < hits.entry) return true;
  }
  return false;
}

// A bit for each child whose box holds the point.
LT_INLINE u32 children_at(const Boxes& node, VecF point) {
  u32 bits = 0;
  for (int k = 0; k < FAN_OUT; ++k) {
    int is_within = 1;
    LT_UNROLL for (int axis = 0; axis < 3; ++axis) {
      const float x = component(point, axis);
      is_within &= fetch(node.low[axis * FAN_OUT + k]) <= x;
      is_within &= x <= fetch(node.high[axis * FAN_OUT + k]);
    }
    bits |= -is_within & 1 << k;
  }
  return bits;
}

LT_INLINE bool is_beyond_slabs(InMemory cell, Vec point) {
  const VecF arm = from_anchor(cell, point);
  float highest = 0;
  LT_UNROLL for (int k = 0; k < SLOTS; ++k) {
    highest = greater(highest, plane_value(cell, k, arm) - 2 * float_in(cell, LT_WORD(Cell, thickness) + k));
  }
  return highest > float(1 + BEYOND_SLAB) && float_in(cell, LT_WORD(Cell, steepness)) >= 0;
}

LT_RARE int cell_at(const Parameters& p, const Tree& tree, Vec point) {
  u8 waiting[MOST_LEVELS];  // on each level of the way down, the children that have yet to be visited
  int found = NO_CELL;
  int level = 0;
  i64 node = 0;
  waiting[0] = children_at(tree.nodes[0], narrow(point));
  // Ends because each turn takes a child from those waiting, or climbs a level; and no node is visited twice.
  while (level >= 0) {
    if (waiting[level] == 0) {
      level -= 1;
      node /= FAN_OUT;
      continue;
    }
    const i64 child = node * FAN_OUT + lowest_bit(waiting[level]);
    waiting[level] &= waiting[level] - 1;
    if (level + 1 < tree.levels) {
      level += 1;
      node = child;
      waiting[level] = children_at(tree.nodes[tree.first_node[level] + node], narrow(point));
      continue;
    }
    const int cell = fetch(tree.leaves[child]);
    const InMemory record = {p.cells + cell};
    if (in_core(record, point)) return cell;
    if (cell > found && !is_beyond_slabs(record, point) && contains(p, tree, cell, point)) found = cell;
  }
  return found;
}

// The same cell, unless cells overlap; but sooner if it is a few hops from `likely`, which becomes the cell found.
LT_INLINE int cell_near(const Parameters& p, const Tree& tree, Vec point, int& likely) {
  constexpr int HOPS = 4;
  int cell = likely;
  LT_KEEP_LOOP for (int hop = 0; hop < HOPS && cell >= 0; ++hop) {
    const InMemory record = {p.cells + cell};
    if (in_core(record, point)) return likely = cell;
    const VecF arm = from_anchor(record, point);
    float highest = 0;
    int farthest = 0;
    LT_UNROLL for (int k = 0; k < SLOTS; ++k) {
      const float height = plane_value(record, k, arm);
      farthest = height > highest ? k : farthest;
      highest = greater(highest, height);
    }
    cell = fetch(p.cells[cell].link[farthest]);
  }
  cell = cell_at(p, tree, point);
  if (cell != NO_CELL) likely = cell;
  return cell;
}

LT_INLINE void locate(const Parameters& p, const Particles&, const Location& job, Range range) {
  for (i64 index : range)
    job.cells[index] = cell_at(p, job.tree, fetch_vector(job.points + 3 * index));
}
