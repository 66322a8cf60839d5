// The paths of a few particles, from birth to their end, in tables of a fixed size.
//
// A table keeps every point until it is full; then every second, every fourth, and so on. Its last row is always the
// latest point.
#pragma once

#include "layout.h"
#include "platform.h"
#include "vectors.h"

LT_INLINE void record_point(const Parameters& p, const Particles& particles, i64 index, double clock, Vec point) {
  const i64 slot = particles.id[index] / p.path_stride;
  if (particles.id[index] != slot * p.path_stride || slot >= p.path_count) return;
  double* table = p.paths + slot * (p.path_segments + 1) * p.path_width;
  const i64 seen = p.path_points[slot];
  p.path_points[slot] = seen + 1;
  i64 stride = 1;
  // Ends because the stride doubles.
  while (seen > stride * p.path_segments)
    stride *= 2;
  if (stride > 1 && seen == stride / 2 * p.path_segments + 1) {
    LT_KEEP_LOOP for (int k = 0; k < (p.path_segments / 2 + 1) * p.path_width; ++k) {
      table[k] = table[k + k / p.path_width * p.path_width];
    }
  }
  double* row = table + (seen + stride - 1) / stride * p.path_width;
  row[0] = clock;
  row[1] = point.x;
  row[2] = point.y;
  row[3] = point.z;
  LT_KEEP_LOOP for (int k = PATH_COLUMNS; k < p.path_width; ++k) {
    row[k] = particles.turns[(k - PATH_COLUMNS) * particles.count + index];
  }
}
