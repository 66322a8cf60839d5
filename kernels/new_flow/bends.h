// The quadratic terms that even profiles give the velocity on faces. See tables/mean_velocity/symmetry.py.
#pragma once

#include "job_layout.h"
#include "jobs.h"
#include "layout.h"
#include "matrices.h"
#include "new_flow/cells.h"
#include "places.h"
#include "platform.h"
#include "triangles.h"
#include "vectors.h"

// The covariance of a face's points, in a frame.
LT_RARE Mat spread_of(const Parameters& p, const Face& face, const Mat& frame) {
  Mat moments = {};
  double total = TINY;
  LT_KEEP_LOOP for (int k = 0; k < fetch(face.count); ++k) {
    const Triangle triangle = triangle_of(p, face, fetch(face.first) + k);
    const Vec start = frame * (triangle.start - triangle.apex);
    const Vec end = frame * (triangle.end - triangle.apex);
    const double area = norm(cross(start, end));
    moments = moments + area * (outer(start, start) + outer(end, end) + outer(start + end, start + end));
    total += area;
  }
  return (1 / (12 * total)) * moments;
}

// The quadratic terms of a cell's velocity along `normal`, from the profiles that are even about its walls.
LT_RARE Mat bend_of(const Parameters& p, const NewFlow& job, i64 cell, Vec normal) {
  Mat bend = {};
  for (i64 side : sides_of(p, cell)) {
    if (fetch(p.sides[side].link) >= 0) continue;
    const Vec across = fetch_vector(p.faces[fetch(p.sides[side].face) >> 1].normal);
    bend = bend + dot(vector_at(job.bends + 3 * boundary_at(p, side)), normal) * outer(across, across);
  }
  return bend;
}

// On a face: the mean of both sides, unless `next` is no cell.
LT_INLINE Mat bend_between(const Parameters& p, const NewFlow& job, i64 cell, int next, Vec normal) {
  const Mat own = bend_of(p, job, cell, normal);
  return next < 0 ? own : 0.5 * (own + bend_of(p, job, next, normal));
}
