// Random points in the mesh's volume, on faces and in regions. A particle's id alone decides its point.
#pragma once

#include "job_layout.h"
#include "jobs.h"
#include "layout.h"
#include "locate.h"
#include "philox.h"
#include "platform.h"
#include "triangles.h"
#include "vectors.h"

constexpr int SITE_COLUMNS = 4;  // of the tables that Source.places_at points to
constexpr int TRIANGLE_COLUMNS = 3;
constexpr int BOX_COLUMNS = 6;

struct Spot {
  Vec point;
  int cell;
};

LT_INLINE double uniform_from(u32 word) { return (word + 0.5) * 0x1p-32; }

LT_INLINE Words<u32> position_words(const Parameters& p, i64 id, int attempt) {
  return random_words(p.seed, counter_of(id, attempt), POSITION_BLOCK);
}

LT_INLINE Vec three_uniforms(Words<u32> w) { return {uniform_from(w.a), uniform_from(w.b), uniform_from(w.c)}; }

// One number with the resolution to choose among billions, and three of 24 bits.
struct FineUniforms {
  double share;
  Vec rest;
};

LT_INLINE FineUniforms fine_uniforms(Words<u32> w) {
  const u64 fine = u64(w.a) << 16 | (w.b & 255) << 8 | (w.c & 255);
  return {(i64(fine) + 0.5) * 0x1p-48, 0x1p-24 * Vec{(w.b >> 8) + 0.5, (w.c >> 8) + 0.5, (w.d >> 8) + 0.5}};
}

// Never an entry without weight, as the share is above 0.
LT_INLINE i64 choose_by_weight(const double* cumulative, i64 count, double share) {
  const double wanted = share * fetch(cumulative[count - 1]);
  return partition_point(count, [&](i64 k) LT_LAMBDA_INLINE { return fetch(cumulative[k]) < wanted; });
}

struct Triangle {
  Vec apex, start, end;

  LT_INLINE Vec at(double u, double v) const { return apex + sqrt(u) * (start - apex + v * (end - start)); }
  LT_INLINE Triangle turned() const { return {start, end, apex}; }
};

LT_INLINE Triangle triangle_of(const Parameters& p, const Face& face, int corner) {
  const int next = corner + 1 == fetch(face.first) + fetch(face.count) ? fetch(face.first) : corner + 1;
  return {fetch_vector(face.center), fetch_vector(corner_point(p, corner)), fetch_vector(corner_point(p, next))};
}

// Where the anchor does not see all of a cell its tetrahedra overlap: try points in its box.
LT_RARE Vec in_concave_cell(const Parameters& p, const Tree& tree, i64 id, int cell) {
  Vec low = {NEVER, NEVER, NEVER};
  Vec high = -1. * low;
  LT_KEEP_LOOP for (int side = fetch(p.first_side[cell]); side < fetch(p.first_side[cell + 1]); ++side) {
    const Face& face = p.faces[fetch(p.sides[side].face) >> 1];
    LT_KEEP_LOOP for (int k = 0; k < fetch(face.count); ++k) {
      const Vec corner = fetch_vector(corner_point(p, fetch(face.first) + k));
      low = {lesser(low.x, corner.x), lesser(low.y, corner.y), lesser(low.z, corner.z)};
      high = {greater(high.x, corner.x), greater(high.y, corner.y), greater(high.z, corner.z)};
    }
  }
  LT_KEEP_LOOP for (int attempt = 1; attempt < MOST_REDRAWS; ++attempt) {
    const Vec point = low + by_parts(three_uniforms(position_words(p, id, attempt)), high - low);
    if (contains(p, tree, cell, point)) return point;
  }
  return fetch_vector(p.cells[cell].anchor);
}

// The libraries' cbrt differ in the last bit. This is Newton's method for 1 / root, from a guess within 4%.
LT_INLINE double cube_root(double x) {
  constexpr int GUESS = 0x54A2FA8C;  // about 4/3 of the bits of 1: a float's bits are nearly its logarithm
  constexpr int ITERATIONS = 4;
  double per_root = float_from(GUESS - bits_of(float(x)) / 3);
  LT_UNROLL for (int k = 0; k < ITERATIONS; ++k) per_root *= 4. / 3 - (x * (1. / 3) * per_root) * (per_root * per_root);
  return x * per_root * per_root;
}

// By the tetrahedra between each cell's anchor and its triangles.
LT_INLINE Spot in_volume(const Parameters& p, const Emission& job, i64 id) {
  const FineUniforms u = fine_uniforms(position_words(p, id, 0));
  const i64 tetrahedron = choose_by_weight(job.volume_weights, 2 * job.corner_count, u.share);
  const int corner = int(tetrahedron / 2);
  const auto has_begun = [&](i64 k) LT_LAMBDA_INLINE { return fetch(job.first_corners[k]) <= corner; };
  const i64 face = partition_point(job.face_count, has_begun) - 1;
  const int cell = fetch(job.face_cells[2 * face + tetrahedron % 2]);
  if (fetch(job.hides_parts[cell])) return {in_concave_cell(p, job.tree, id, cell), cell};
  const Vec anchor = fetch_vector(p.cells[cell].anchor);
  return {anchor + cube_root(u.rest.z) * (triangle_of(p, p.faces[face], corner).at(u.rest.x, u.rest.y) - anchor), cell};
}

// An unsteady inflow is linear between two frames, so a particle takes one of them, by its share of it.
LT_INLINE i64 weights_for(const Parameters& p, const Emission& job, const Source& source, i64 id, double birth) {
  if (source.later_weights_at < 0) return source.weights_at;
  const double before = fetch(job.face_values[source.weights_at + source.weight_count - 1]);
  const double after = fetch(job.face_values[source.later_weights_at + source.weight_count - 1]);
  const double share = (birth - p.frame_start) / (p.frame_end - p.frame_start);
  const double draw = uniform_from(random_words(p.seed, counter_of(id, 0), DIAMETER_BLOCK).b);
  const bool is_later = draw * ((1 - share) * before + share * after) < share * after || before == 0;
  return is_later ? source.later_weights_at : source.weights_at;
}

// A profile is linear on each triangle: a mixture of three that each peak at one vertex.
LT_INLINE Spot on_faces(const Parameters& p, const Emission& job, const Source& source, i64 id, double birth) {
  const FineUniforms u = fine_uniforms(position_words(p, id, 0));
  const bool is_peaked = source.weight_count > source.place_count;
  const double* weights = job.face_values + weights_for(p, job, source, id, birth);
  const i64 chosen = choose_by_weight(weights, source.weight_count, u.share);
  const double* row = job.face_values + source.places_at + TRIANGLE_COLUMNS * (is_peaked ? chosen / 3 : chosen);
  const Face& face = p.faces[int(fetch(row[0]))];
  const int cell = int(fetch(row[2]));
  Triangle triangle = triangle_of(p, face, int(fetch(row[1])));
  double first = u.rest.x;
  if (is_peaked) {
    if (chosen % 3 > 0) triangle = triangle.turned();
    if (chosen % 3 > 1) triangle = triangle.turned();
    const double way = 0.5 + sin(asin(2 * first - 1) / 3);  // from the peak, with the density 6 s (1 - s)
    first = way * way;
  }
  Vec point = triangle.at(first, u.rest.y);
  // The fan of a concave face reaches beyond it.
  LT_KEEP_LOOP for (int attempt = 1; attempt < MOST_REDRAWS && fetch(face.slope) == FOLDED; ++attempt) {
    if (contains(p, job.tree, cell, point)) break;
    const Vec again = three_uniforms(position_words(p, id, attempt));
    point = triangle.at(again.x, again.y);
  }
  return {point, cell};
}

// A try at a region: one of the boxes that cover its fluid, and a point in that.
struct Try {
  i64 box;
  Vec shares;
  Vec point;  // as the user counts, not local
  bool is_in_ball;
};

LT_INLINE Try try_region(const Parameters& p, const Emission& job, const Source& source, i64 id, int attempt) {
  const Words<u32> words = position_words(p, id, attempt);
  const i64 box = choose_by_weight(job.values + source.weights_at, source.weight_count, uniform_from(words.d));
  const double* row = job.values + source.places_at + BOX_COLUMNS * box;
  const Vec point = fetch_vector(row) + by_parts(three_uniforms(words), fetch_vector(row + 3));
  const Vec arm = point - vector_at(source.center);
  return {box, three_uniforms(words), point, dot(arm, arm) <= source.radius * source.radius};
}

LT_INLINE Spot in_region(const Parameters& p, const Emission& job, const Source& source, i64 id, int& likely) {
  bool is_near = !job.may_overlap;  // particles are in the order of their first points in the ball, not of later ones
  LT_KEEP_LOOP for (int attempt = 0; attempt < MOST_TRIES; ++attempt) {
    const Try tried = try_region(p, job, source, id, attempt);
    const Vec point = tried.point - vector_at(job.origin);
    if (!tried.is_in_ball) continue;
    const int cell = is_near ? cell_near(p, job.tree, point, likely) : cell_at(p, job.tree, point);
    is_near = false;
    if (cell != NO_CELL) return {point, cell};
  }
  return {{0, 0, 0}, NO_CELL};
}

LT_INLINE Spot at_site(const Emission& job, const Source& source, i64 row) {
  const double* site = job.values + source.places_at + SITE_COLUMNS * (source.place_count > 1 ? row : 0);
  return {fetch_vector(site), int(fetch(site[3]))};
}
