// The filter for face crossings: a few planes settle where a segment leaves a cell, if their margin is clear.
// `Cell` in layout.h defines the planes, their slabs and the core.
#pragma once

#include "layout.h"
#include "platform.h"
#include "records.h"
#include "vectors.h"

struct PlaneVerdict {
  int clear;
  int link;        // if clear; NO_LINK: the segment ends in the cell
  float fraction;  // if clear: of the segment, up to the face
  float through;   // the fraction by which the segment is right through some slab, or 1
  float reach;     // the segment's length in half-widths of the cell
};

template <class Record>
LT_INLINE float plane_value(Record cell, int slot, VecF v) {
  const float z = float_in(cell, LT_WORD(Cell, nz) + slot) * v.z;
  return madd(float_in(cell, LT_WORD(Cell, nx) + slot), v.x, madd(float_in(cell, LT_WORD(Cell, ny) + slot), v.y, z));
}

template <class Record>
LT_INLINE VecF from_anchor(Record cell, Vec point) {
  return narrow(point - vector_in(cell, LT_WORD(Cell, anchor)));
}

// A point in the core is in the cell, and in plain sight from anywhere else in it.
template <class Record>
LT_INLINE bool in_core(Record cell, Vec point) {
  const VecF arm = from_anchor(cell, point);
  float highest = float_in(cell, LT_WORD(Cell, steepness)) < 0 ? 1.f : 0.f;
  LT_UNROLL for (int k = 0; k < LT_SLOTS; ++k) highest = greater(highest, plane_value(cell, k, arm));
  return highest < 1;
}

// A vector's length in half-widths of the cell.
template <class Record>
LT_INLINE float reach_of(Record cell, VecF v) {
  float reach = 0;
  LT_UNROLL for (int k = 0; k < LT_SLOTS; ++k) reach = greater(reach, fabsf(plane_value(cell, k, v)));
  return reach;
}

// About how much of a segment a sub-step will cover: up to the first plane; or, if it slides or the cell has no core,
// as much as keeps it near.
template <class Record>
LT_INLINE float share_inside(Record cell, VecF start, VecF segment, bool slides) {
  float gap = 1;  // the nearest exit is at gap / rate; comparing products saves a division for each plane
  float rate = 1;
  float reach = TINY_SINGLE;
  LT_UNROLL for (int k = 0; k < LT_SLOTS; ++k) {
    const float own_gap = greater(1 - plane_value(cell, k, start) + float_in(cell, LT_WORD(Cell, thickness) + k), 0.f);
    const float own_rate = plane_value(cell, k, segment);
    const bool nearer = own_gap * rate < gap * own_rate;
    gap = nearer ? own_gap : gap;
    rate = nearer ? own_rate : rate;
    reach = greater(reach, fabsf(own_rate));
  }
  const bool by_planes = !slides & (float_in(cell, LT_WORD(Cell, steepness)) >= 0);
  const float near = slides ? float(MOST_SLIDE) : 1.f;
  return (by_planes ? gap : lesser(near, reach)) / (by_planes ? rate : reach);
}

// The verdict is clear if the segment touches no slab, or passes right through one before it touches
// another. A slab in which it starts does not count if it points inward more steeply than any triangle there.
template <class Record>
LT_INLINE PlaneVerdict test_planes(Record cell, Vec from, Vec to) {
  const VecF start = from_anchor(cell, from);
  const VecF segment = narrow(to - from);
  const float steepness = float_in(cell, LT_WORD(Cell, steepness));
  const float steep = steepness * (fabsf(segment.x) + fabsf(segment.y) + fabsf(segment.z));
  float gap[LT_SLOTS];      // from the start to the slab
  float rate[LT_SLOTS];     // how much of it the segment covers
  float grazing[LT_SLOTS];  // not negative if the segment starts in the slab and may meet its triangles
  float depth = 1;          // it is first through a slab at depth / closing: as in share_inside, products are compared
  float closing = 1;
  float to_middle = 1;
  float reach = 0;
  int link = NO_LINK;
  LT_UNROLL for (int k = 0; k < LT_SLOTS; ++k) {
    gap[k] = 1 - plane_value(cell, k, start);
    rate[k] = plane_value(cell, k, segment);
    const float thickness = float_in(cell, LT_WORD(Cell, thickness) + k);
    const float middle = gap[k] + thickness;
    const float own_depth = greater(middle + thickness, float(LEAST_DEPTH));
    const bool sooner = own_depth * closing < depth * rate[k];
    const int behind = cell[LT_WORD(Cell, link) + k];
    link = sooner ? behind : link;
    to_middle = sooner ? middle : to_middle;
    depth = sooner ? own_depth : depth;
    closing = sooner ? rate[k] : closing;
    reach = greater(reach, fabsf(rate[k]));
    grazing[k] = lesser(-gap[k], madd(thickness, steep, rate[k]));
  }
  const float per_closing = 1 / closing;
  const float first_through = depth * per_closing;
  const float fraction = to_middle * per_closing;
  int touched = 0;
  LT_UNROLL for (int k = 0; k < LT_SLOTS; ++k) touched += greater(first_through * rate[k] - gap[k], grazing[k]) >= 0;
  constexpr int NO_COUNT = -1;  // the slab that it passes holds several faces: only triangles can tell them apart
  const int allowed = link == NO_LINK ? (first_through < 1 ? NO_COUNT : 0) : 1;
  const int clear = steepness >= 0 ? touched == allowed : 0;
  return {clear, link, greater(fraction, 0.f), first_through, reach};
}
