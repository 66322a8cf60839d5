// A new flow's friction velocity on the walls that have a sublayer, and the turbulence beside those at which the mesh
// resolves it. The reference, with the reasons, is tables/sublayer.py.

#include "job_layout.h"
#include "jobs.h"
#include "layout.h"
#include "locate.h"
#include "matrices.h"
#include "new_flow/cells.h"
#include "platform.h"
#include "vectors.h"

constexpr int NO_LAYER = -1;

struct Turbulence {
  double k, turnover;
};

LT_INLINE double quotient_or_zero(double a, double b) { return b > 0 ? a / b : 0; }

LT_INLINE Turbulence turbulence_in(const NewFlow& job, i64 cell) {
  const double k = job.sigma ? 1.5 * job.sigma[cell] * job.sigma[cell] : job.k[cell];
  const double dissipation =
      job.sigma ? quotient_or_zero(k * (4 / (3 * DEFAULT_C0)), job.timescale[cell]) : dissipation_in(job, cell);
  return {k, quotient_or_zero(k, greater(dissipation, k / LONGEST_TIMESCALE))};
}

LT_INLINE double friction_from(double k) { return sqrt(sqrt(C_MU) * k); }

// The most of each in the wall's cell and at some heights above it, where k has its plateau.
LT_INLINE Turbulence probe_above(const Parameters& p, const NewFlow& job, const Face& wall, double wall_unit,
                                 Turbulence most) {
  LT_KEEP_LOOP for (int k = 0; k < 3; ++k) {
    const double height = component(Vec{LOW_PROBE, BUFFER_LAYER, HIGH_PROBE}, k) * wall_unit;
    const int cell = cell_at(p, job.cell_tree, fetch_vector(wall.center) - height * fetch_vector(wall.normal));
    if (cell == NO_CELL) continue;
    const Turbulence there = turbulence_in(job, cell);
    most = {greater(most.k, there.k), greater(most.turnover, there.turnover)};
  }
  return most;
}

// The listed walls are the leaves of `wall_tree`, in order. One that has a layer marks the boxes above it.
LT_INLINE void mark_layer(const NewFlow& job, i64 wall) {
  LT_KEEP_LOOP for (int level = job.wall_tree.levels - 1; level >= 0; --level) {
    job.has_layer[i64(FAN_OUT) * job.wall_tree.first_node[level] + wall] = 1;
    wall /= FAN_OUT;
  }
}

LT_INLINE void set_friction(const Parameters& p, const Particles&, const NewFlow& job, Range range) {
  for (i64 wall : range) {
    const int boundary = job.listed[wall];
    const int face = fetch(p.boundary[boundary].face);
    const int cell = job.owner[face];
    const Vec center = fetch_vector(p.faces[face].center);
    const Vec normal = fetch_vector(p.faces[face].normal);
    const double height = fabs(dot(center - center_at(job, cell), normal));
    const Vec slip = velocity_in(job, cell) - wall_velocity_at(p, job, boundary);
    const double shear = sqrt(job.viscosity * norm(slip - dot(slip, normal) * normal) / (height + TINY));
    Turbulence own = turbulence_in(job, cell);
    const double first_guess = greater(shear, friction_from(own.k));
    const bool is_resolved = first_guess > 0 && height * first_guess < BUFFER_LAYER * job.viscosity;
    if (is_resolved) own = probe_above(p, job, p.faces[face], job.viscosity / first_guess, own);
    double speed = friction_from(own.k);
    if (is_resolved) speed = lesser(greater(first_guess, speed / FRICTION_SCATTER), speed * FRICTION_SCATTER);
    if (C_MU * own.k * own.turnover <= job.viscosity) speed = 0;
    job.friction[boundary] = speed;
    job.reaches[wall] = 0;
    if (!is_resolved || speed == 0) continue;

    Layer& layer = job.layers[wall];
    layer.depth = BUFFER_LAYER * job.viscosity / speed;
    layer.k = own.k;
    layer.turnover = lesser(own.k * KARMAN * layer.depth / (speed * speed * speed), own.turnover);
    put_vector(layer.center, center);
    put_vector(layer.normal, normal);
    job.reaches[wall] = layer.depth + sqrt(job.areas[face]);
    mark_layer(job, wall);
  }
}

// A bit for each child of a node that has a layer below it.
LT_INLINE u32 marked_children(const NewFlow& job, i64 node) {
  u32 bits = 0;
  LT_UNROLL for (int k = 0; k < FAN_OUT; ++k) bits |= job.has_layer[FAN_OUT * node + k] << k;
  return bits;
}

LT_INLINE double squared_distance(const Boxes& node, int child, Vec point) {
  double sum = 0;
  LT_UNROLL for (int axis = 0; axis < 3; ++axis) {
    const double x = component(point, axis);
    const double low = fetch(node.low[axis * FAN_OUT + child]);
    const double high = fetch(node.high[axis * FAN_OUT + child]);
    const double beyond = x - lesser(greater(x, low), high);
    sum += beyond * beyond;
  }
  return sum;
}

// The wall with a layer whose centre is nearest, unless that is beyond the reach of all.
LT_INLINE int nearest_layer(const NewFlow& job, Vec point) {
  const Tree& tree = job.wall_tree;
  u8 waiting[MOST_LEVELS];  // as in `cell_at`; but the nearest goes first, and those that are too far drop out
  int found = NO_LAYER;
  double least = job.longest_reach * job.longest_reach;
  int level = 0;
  i64 node = 0;
  waiting[0] = marked_children(job, 0);
  while (level >= 0) {
    int next = -1;
    double nearest = least;
    LT_KEEP_LOOP for (u32 bits = waiting[level]; bits; bits &= bits - 1) {
      const int k = lowest_bit(bits);
      const double distance = squared_distance(tree.nodes[tree.first_node[level] + node], k, point);
      if (distance >= least) waiting[level] &= ~(1 << k);
      next = distance < nearest ? k : next;
      nearest = lesser(nearest, distance);
    }
    if (next < 0) {
      level -= 1;
      node /= FAN_OUT;
      continue;
    }
    const i64 child = node * FAN_OUT + next;
    waiting[level] &= ~(1 << next);
    if (level + 1 < tree.levels) {
      level += 1;
      node = child;
      waiting[level] = marked_children(job, tree.first_node[level] + node);
      continue;
    }
    const Vec arm = vector_at(job.layers[child].center) - point;
    found = dot(arm, arm) < least ? child : found;
    least = lesser(least, dot(arm, arm));
  }
  return found;
}

LT_INLINE bool is_within(const NewFlow& job, int wall, Vec point) {
  const Layer& layer = job.layers[wall];
  const Vec arm = vector_at(layer.center) - point;
  const double height = dot(arm, vector_at(layer.normal));
  return height > 0 && height < layer.depth && norm(arm) < job.reaches[wall];
}

LT_INLINE void raise_turbulence(const Parameters&, const Particles&, const NewFlow& job, Range range) {
  for (i64 cell : range) {
    const int wall = nearest_layer(job, center_at(job, cell));
    const bool is_in_layer = wall != NO_LAYER && is_within(job, wall, center_at(job, cell));
    Turbulence own = turbulence_in(job, cell);
    if (is_in_layer) own = {greater(own.k, job.layers[wall].k), greater(own.turnover, job.layers[wall].turnover)};
    job.is_in_layer[cell] = is_in_layer;
    job.raised[cell] = job.sigma ? sqrt(own.k * (2. / 3)) : own.k;
    job.raised[job.cell_count + cell] =
        job.sigma ? own.turnover * (4 / (3 * DEFAULT_C0)) : quotient_or_zero(own.k, own.turnover);
  }
}

LT_JOB(set_friction, NewFlow)
LT_JOB(raise_turbulence, NewFlow)
