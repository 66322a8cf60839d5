// Generated from gpu_lagtrack/base/job_layout.py, as layout.h is.
#pragma once

#include "layout.h"
#include "platform.h"

// clang-format off

constexpr int PLACE_SITES = 0;
constexpr int PLACE_VOLUME = 1;
constexpr int PLACE_FACES = 2;
constexpr int PLACE_REGION = 3;

constexpr int SIZED_NOT = 0;
constexpr int SIZED_IN_TURN = 1;
constexpr int SIZED_LOG_NORMAL = 2;
constexpr int SIZED_ROSIN_RAMMLER = 3;

constexpr int SUM_SPEED_SQUARED = 0;
constexpr int SUM_ERROR_SQUARED = 1;
constexpr int SUM_CHANGE_SQUARED = 2;
constexpr int SUM_LARGE_SHARE = 3;
constexpr int SUM_TOO_FAST = 4;
constexpr int SUM_UNIFORM = 5;
constexpr int SUM_LOANS = 6;
constexpr int SUM_UNSETTLED = 7;
constexpr int SUM_OTHER_MOTION = 8;
constexpr int SUM_OTHER_DENSITY = 9;

// A node of the tree in which points are found: the boxes round its children.
struct Boxes {
  float low[24];  // all x, then all y, then all z
  float high[24];
};

struct Tree {
  const Boxes* nodes;
  const int* leaves;  // their cells
  double round_off;  // of a point, as the user gave it
  int first_node[12];  // of each level
  int levels;
  int unused;
};

// A particle's row is its number within its source, and its turn its place in time. An offset `_at` is into the
// emission's values, or its face_values for a source on faces, and is negative if there is no such table.
struct Source {
  i64 first_id;
  i64 count;
  i64 order_at;  // the row that each turn takes
  i64 times_at;  // of each turn
  i64 rates_at;  // the times, the rates, and the mass released by then
  i64 rate_count;
  i64 masses_at;  // of each row, or of each size
  i64 mass_count;
  i64 velocities_at;
  i64 velocity_count;
  i64 sizes_at;
  i64 size_count;
  i64 places_at;  // rows of x, y, z and cell; of a face, a corner and a cell; or of a box's corner and extent
  i64 place_count;
  i64 weights_at;  // cumulative, of those places; or, if there are three for each, of their vertices
  i64 weight_count;
  i64 later_weights_at;  // at the next frame, for a release by an unsteady flux
  double start;
  double spacing;
  double size_scale;
  double size_shape;
  double center[3];  // of the ball that a region is cut to
  double radius;
  int place;
  int sized;
};

// Turns of one source that follow each other.
struct Run {
  i64 first_index;  // in the block
  i64 first_turn;
  i64 source;
};

// A cell that borrows a part of its gradient from its neighbours.
struct Loan {
  double own[9];  // the gradient that the cell sees
  double projector[9];  // onto the directions that it does not
  double next[9];
  i64 cell;
};

// What lies below the logarithmic layer, at a wall face where the mesh resolves that.
struct Layer {
  double center[3];  // of the face
  double normal[3];
  double depth;
  double k;  // the least that a cell in it has
  double turnover;  // k / epsilon, likewise
};

// What a cell's neighbours need of its stress.
struct StressRoot {
  double root[6];  // xx, yy, zz, xy, yz, xz
  double timescales[3];  // along the principal axes
};

struct Each {
  i64 count;
};

struct Completion {
  i64 count;
  double* fluid_velocity;
  double* mass;
};

struct Cloud {
  i64 count;
  i64* sums;  // CLOUD_SUMS of them
  double* tracks;  // rows of 1, x, y, z: of the ids that are multiples of the stride
  i64 track_stride;
  i64 track_count;
  double per_length;
};

struct Location {
  i64 count;
  Tree tree;
  const double* points;
  int* cells;
};

struct Emission {
  i64 count;
  Tree tree;
  const Source* sources;
  const double* values;
  const double* face_values;
  const double* volume_weights;  // cumulative: for each corner, the tetrahedra in its face's owner and neighbour
  const int* first_corners;  // of each face
  const int* face_cells;  // owner and neighbour
  const u8* hides_parts;  // of each cell: its anchor does not see all of it
  const Run* runs;  // and one more, which starts at `count`
  const i64* order;  // of the particles in the block, or none
  u16* keys;  // to sort them by
  i64* sums;  // the mass in each size class; then the particles that found no place
  i64 run_count;
  i64 cell_count;
  i64 face_count;
  i64 corner_count;
  double origin[3];
  int turn_rows;  // of the block's `turns`
  int may_overlap;  // as the cells on the two sides of a coupling do
};

struct Sorting {
  i64 count;
  u16* keys;
  i64* sums;  // the active particles, and the lost
  i64 cells_per_key;
};

struct Gathering {
  i64 count;
  Particles target;
  const i64* rows;  // of the block; null: all of them, in order
  i64 first_place;  // in the target
  int turn_rows;  // of the block's `turns`
};

struct TallySums {
  i64 count;
  const i64* spans;  // rows of a first tally, how many follow each other, and how many sources have such a span
  u64* sums;  // rows of the low and the high word
};

struct Reduction {
  i64 count;
  i64 length;
  const double* values;
  const double* weights;  // or none
  double* parts;  // rows of the weighted sum, and of the largest value in size
};

struct NewFlow {
  i64 count;
  const double* velocity;  // the flow's fields; those that it lacks are null
  const double* k;
  const double* epsilon;
  const double* omega;
  const double* sigma;
  const double* timescale;
  const double* pressure;
  const double* density;
  const double* stress;
  const double* flux;
  const double* wall_velocity;
  const Zone* zones;
  const int* zone_numbers;
  const u8* is_absolute;  // of each zone: whether the velocities given in it are
  const double* areas;  // the mesh
  const double* volumes;
  const double* centers;  // of the cells, then of the ghosts: see mean_velocity/stencil.py
  const double* least_squares;  // the inverse moments of mesh/gradient.py
  const int* wall_rows;
  const int* owner;
  const int* behind;  // of each face: a cell, a ghost or -1
  const int* twins;  // of the ghosts
  const double* turns_back;
  const double* to_frame;
  const double* from_frame;
  const u8* is_wall;  // of each boundary face
  const u8* is_empty;
  const int* listed;  // the things of a job that takes only some, or takes them in another order
  double* side_weights;  // what follows from the mesh alone: of the neighbours, in a cell's gradient
  double* largest_areas;  // of each cell's faces: as they are, and in its frame
  double* means;  // work on the coefficients
  double* absolute_means;  // only if zones turn and the velocity is to be fitted
  double* eddies;  // rows of sigma, T_L, the log of the density, and the spread
  StressRoot* roots;
  Tree cell_tree;  // work on the sublayer
  Tree wall_tree;  // round the centres of the listed faces
  Layer* layers;
  double* reaches;  // from its centre, of each listed face's layer; 0 if it has none
  u8* has_layer;  // of each box in the wall_tree
  u8* is_in_layer;  // of each cell
  double* raised;  // every cell's k, then its epsilon; or its sigma, then its timescale
  double* gradients;  // work on the mean velocity
  double* face_errors;  // rows of the two sides' disagreement, and the flux's
  double* errors;
  double* speeds;
  double* reached_walls;  // their velocity, or NEVER
  double* bends;  // of the profiles that are even about a boundary face: see mean_velocity/symmetry.py
  u8* is_closed;
  u8* leaks;  // of each patch
  i64* verdicts;  // likewise: exact sums, in flux units
  Loan* loans;
  double* own_flux;  // work on the repair of fluxes: the velocity's
  double* repaired_flux;
  double* face_densities;  // or none, for a repair that conserves volume
  double* sources;  // each cell's divergence in size; negative if its error explains it
  double* outflow;  // through its open faces
  const double* potential;
  const double* conductances;  // see mean_velocity/projection.py
  const int* vessels;  // of each cell
  const double* vessel_shares;  // one over a sealed vessel's number of cells; 0 for an open one
  i64* vessel_sums;  // exact, in flux units
  i64* sums;  // see FlowSum
  Coefficients* coefficients;  // the results
  void* variation;
  Stress* stresses;
  float* friction;
  double* sliding;
  i64 cell_count;
  double per_volume;  // of the mesh
  double usual_speed;  // the root of the mean square
  double median_speed;
  double flux_unit;
  double timescale_factor;
  double variance_factor;
  double window;
  double driving[3];
  double viscosity;  // kinematic
  double longest_reach;
  double spin_sign;
  int is_well_mixed;
  int is_kinematic;  // the pressure
  int holds_k;
  int is_first_loan;
};

struct Sparse {
  i64 count;
  const int* first;  // the matrix, by compressed rows
  const int* columns;
  const double* entries;
  const double* weights;  // of each row, in a sweep
  const double* vector;
  const double* base;
  double* result;  // may be the base
  double factor;
};

// NumPy and the compiler agree on every size and offset.
static_assert(sizeof(Boxes) == 192);
static_assert(LT_OFFSET(Boxes, low) == 0);
static_assert(LT_OFFSET(Boxes, high) == 96);
static_assert(sizeof(Tree) == 80);
static_assert(LT_OFFSET(Tree, nodes) == 0);
static_assert(LT_OFFSET(Tree, leaves) == 8);
static_assert(LT_OFFSET(Tree, round_off) == 16);
static_assert(LT_OFFSET(Tree, first_node) == 24);
static_assert(LT_OFFSET(Tree, levels) == 72);
static_assert(LT_OFFSET(Tree, unused) == 76);
static_assert(sizeof(Source) == 208);
static_assert(LT_OFFSET(Source, first_id) == 0);
static_assert(LT_OFFSET(Source, count) == 8);
static_assert(LT_OFFSET(Source, order_at) == 16);
static_assert(LT_OFFSET(Source, times_at) == 24);
static_assert(LT_OFFSET(Source, rates_at) == 32);
static_assert(LT_OFFSET(Source, rate_count) == 40);
static_assert(LT_OFFSET(Source, masses_at) == 48);
static_assert(LT_OFFSET(Source, mass_count) == 56);
static_assert(LT_OFFSET(Source, velocities_at) == 64);
static_assert(LT_OFFSET(Source, velocity_count) == 72);
static_assert(LT_OFFSET(Source, sizes_at) == 80);
static_assert(LT_OFFSET(Source, size_count) == 88);
static_assert(LT_OFFSET(Source, places_at) == 96);
static_assert(LT_OFFSET(Source, place_count) == 104);
static_assert(LT_OFFSET(Source, weights_at) == 112);
static_assert(LT_OFFSET(Source, weight_count) == 120);
static_assert(LT_OFFSET(Source, later_weights_at) == 128);
static_assert(LT_OFFSET(Source, start) == 136);
static_assert(LT_OFFSET(Source, spacing) == 144);
static_assert(LT_OFFSET(Source, size_scale) == 152);
static_assert(LT_OFFSET(Source, size_shape) == 160);
static_assert(LT_OFFSET(Source, center) == 168);
static_assert(LT_OFFSET(Source, radius) == 192);
static_assert(LT_OFFSET(Source, place) == 200);
static_assert(LT_OFFSET(Source, sized) == 204);
static_assert(sizeof(Run) == 24);
static_assert(LT_OFFSET(Run, first_index) == 0);
static_assert(LT_OFFSET(Run, first_turn) == 8);
static_assert(LT_OFFSET(Run, source) == 16);
static_assert(sizeof(Loan) == 224);
static_assert(LT_OFFSET(Loan, own) == 0);
static_assert(LT_OFFSET(Loan, projector) == 72);
static_assert(LT_OFFSET(Loan, next) == 144);
static_assert(LT_OFFSET(Loan, cell) == 216);
static_assert(sizeof(Layer) == 72);
static_assert(LT_OFFSET(Layer, center) == 0);
static_assert(LT_OFFSET(Layer, normal) == 24);
static_assert(LT_OFFSET(Layer, depth) == 48);
static_assert(LT_OFFSET(Layer, k) == 56);
static_assert(LT_OFFSET(Layer, turnover) == 64);
static_assert(sizeof(StressRoot) == 72);
static_assert(LT_OFFSET(StressRoot, root) == 0);
static_assert(LT_OFFSET(StressRoot, timescales) == 48);
static_assert(sizeof(Each) == 8);
static_assert(LT_OFFSET(Each, count) == 0);
static_assert(sizeof(Completion) == 24);
static_assert(LT_OFFSET(Completion, count) == 0);
static_assert(LT_OFFSET(Completion, fluid_velocity) == 8);
static_assert(LT_OFFSET(Completion, mass) == 16);
static_assert(sizeof(Cloud) == 48);
static_assert(LT_OFFSET(Cloud, count) == 0);
static_assert(LT_OFFSET(Cloud, sums) == 8);
static_assert(LT_OFFSET(Cloud, tracks) == 16);
static_assert(LT_OFFSET(Cloud, track_stride) == 24);
static_assert(LT_OFFSET(Cloud, track_count) == 32);
static_assert(LT_OFFSET(Cloud, per_length) == 40);
static_assert(sizeof(Location) == 104);
static_assert(LT_OFFSET(Location, count) == 0);
static_assert(LT_OFFSET(Location, tree) == 8);
static_assert(LT_OFFSET(Location, points) == 88);
static_assert(LT_OFFSET(Location, cells) == 96);
static_assert(sizeof(Emission) == 240);
static_assert(LT_OFFSET(Emission, count) == 0);
static_assert(LT_OFFSET(Emission, tree) == 8);
static_assert(LT_OFFSET(Emission, sources) == 88);
static_assert(LT_OFFSET(Emission, values) == 96);
static_assert(LT_OFFSET(Emission, face_values) == 104);
static_assert(LT_OFFSET(Emission, volume_weights) == 112);
static_assert(LT_OFFSET(Emission, first_corners) == 120);
static_assert(LT_OFFSET(Emission, face_cells) == 128);
static_assert(LT_OFFSET(Emission, hides_parts) == 136);
static_assert(LT_OFFSET(Emission, runs) == 144);
static_assert(LT_OFFSET(Emission, order) == 152);
static_assert(LT_OFFSET(Emission, keys) == 160);
static_assert(LT_OFFSET(Emission, sums) == 168);
static_assert(LT_OFFSET(Emission, run_count) == 176);
static_assert(LT_OFFSET(Emission, cell_count) == 184);
static_assert(LT_OFFSET(Emission, face_count) == 192);
static_assert(LT_OFFSET(Emission, corner_count) == 200);
static_assert(LT_OFFSET(Emission, origin) == 208);
static_assert(LT_OFFSET(Emission, turn_rows) == 232);
static_assert(LT_OFFSET(Emission, may_overlap) == 236);
static_assert(sizeof(Sorting) == 32);
static_assert(LT_OFFSET(Sorting, count) == 0);
static_assert(LT_OFFSET(Sorting, keys) == 8);
static_assert(LT_OFFSET(Sorting, sums) == 16);
static_assert(LT_OFFSET(Sorting, cells_per_key) == 24);
static_assert(sizeof(Gathering) == 160);
static_assert(LT_OFFSET(Gathering, count) == 0);
static_assert(LT_OFFSET(Gathering, target) == 8);
static_assert(LT_OFFSET(Gathering, rows) == 136);
static_assert(LT_OFFSET(Gathering, first_place) == 144);
static_assert(LT_OFFSET(Gathering, turn_rows) == 152);
static_assert(sizeof(TallySums) == 24);
static_assert(LT_OFFSET(TallySums, count) == 0);
static_assert(LT_OFFSET(TallySums, spans) == 8);
static_assert(LT_OFFSET(TallySums, sums) == 16);
static_assert(sizeof(Reduction) == 40);
static_assert(LT_OFFSET(Reduction, count) == 0);
static_assert(LT_OFFSET(Reduction, length) == 8);
static_assert(LT_OFFSET(Reduction, values) == 16);
static_assert(LT_OFFSET(Reduction, weights) == 24);
static_assert(LT_OFFSET(Reduction, parts) == 32);
static_assert(sizeof(NewFlow) == 816);
static_assert(LT_OFFSET(NewFlow, count) == 0);
static_assert(LT_OFFSET(NewFlow, velocity) == 8);
static_assert(LT_OFFSET(NewFlow, k) == 16);
static_assert(LT_OFFSET(NewFlow, epsilon) == 24);
static_assert(LT_OFFSET(NewFlow, omega) == 32);
static_assert(LT_OFFSET(NewFlow, sigma) == 40);
static_assert(LT_OFFSET(NewFlow, timescale) == 48);
static_assert(LT_OFFSET(NewFlow, pressure) == 56);
static_assert(LT_OFFSET(NewFlow, density) == 64);
static_assert(LT_OFFSET(NewFlow, stress) == 72);
static_assert(LT_OFFSET(NewFlow, flux) == 80);
static_assert(LT_OFFSET(NewFlow, wall_velocity) == 88);
static_assert(LT_OFFSET(NewFlow, zones) == 96);
static_assert(LT_OFFSET(NewFlow, zone_numbers) == 104);
static_assert(LT_OFFSET(NewFlow, is_absolute) == 112);
static_assert(LT_OFFSET(NewFlow, areas) == 120);
static_assert(LT_OFFSET(NewFlow, volumes) == 128);
static_assert(LT_OFFSET(NewFlow, centers) == 136);
static_assert(LT_OFFSET(NewFlow, least_squares) == 144);
static_assert(LT_OFFSET(NewFlow, wall_rows) == 152);
static_assert(LT_OFFSET(NewFlow, owner) == 160);
static_assert(LT_OFFSET(NewFlow, behind) == 168);
static_assert(LT_OFFSET(NewFlow, twins) == 176);
static_assert(LT_OFFSET(NewFlow, turns_back) == 184);
static_assert(LT_OFFSET(NewFlow, to_frame) == 192);
static_assert(LT_OFFSET(NewFlow, from_frame) == 200);
static_assert(LT_OFFSET(NewFlow, is_wall) == 208);
static_assert(LT_OFFSET(NewFlow, is_empty) == 216);
static_assert(LT_OFFSET(NewFlow, listed) == 224);
static_assert(LT_OFFSET(NewFlow, side_weights) == 232);
static_assert(LT_OFFSET(NewFlow, largest_areas) == 240);
static_assert(LT_OFFSET(NewFlow, means) == 248);
static_assert(LT_OFFSET(NewFlow, absolute_means) == 256);
static_assert(LT_OFFSET(NewFlow, eddies) == 264);
static_assert(LT_OFFSET(NewFlow, roots) == 272);
static_assert(LT_OFFSET(NewFlow, cell_tree) == 280);
static_assert(LT_OFFSET(NewFlow, wall_tree) == 360);
static_assert(LT_OFFSET(NewFlow, layers) == 440);
static_assert(LT_OFFSET(NewFlow, reaches) == 448);
static_assert(LT_OFFSET(NewFlow, has_layer) == 456);
static_assert(LT_OFFSET(NewFlow, is_in_layer) == 464);
static_assert(LT_OFFSET(NewFlow, raised) == 472);
static_assert(LT_OFFSET(NewFlow, gradients) == 480);
static_assert(LT_OFFSET(NewFlow, face_errors) == 488);
static_assert(LT_OFFSET(NewFlow, errors) == 496);
static_assert(LT_OFFSET(NewFlow, speeds) == 504);
static_assert(LT_OFFSET(NewFlow, reached_walls) == 512);
static_assert(LT_OFFSET(NewFlow, bends) == 520);
static_assert(LT_OFFSET(NewFlow, is_closed) == 528);
static_assert(LT_OFFSET(NewFlow, leaks) == 536);
static_assert(LT_OFFSET(NewFlow, verdicts) == 544);
static_assert(LT_OFFSET(NewFlow, loans) == 552);
static_assert(LT_OFFSET(NewFlow, own_flux) == 560);
static_assert(LT_OFFSET(NewFlow, repaired_flux) == 568);
static_assert(LT_OFFSET(NewFlow, face_densities) == 576);
static_assert(LT_OFFSET(NewFlow, sources) == 584);
static_assert(LT_OFFSET(NewFlow, outflow) == 592);
static_assert(LT_OFFSET(NewFlow, potential) == 600);
static_assert(LT_OFFSET(NewFlow, conductances) == 608);
static_assert(LT_OFFSET(NewFlow, vessels) == 616);
static_assert(LT_OFFSET(NewFlow, vessel_shares) == 624);
static_assert(LT_OFFSET(NewFlow, vessel_sums) == 632);
static_assert(LT_OFFSET(NewFlow, sums) == 640);
static_assert(LT_OFFSET(NewFlow, coefficients) == 648);
static_assert(LT_OFFSET(NewFlow, variation) == 656);
static_assert(LT_OFFSET(NewFlow, stresses) == 664);
static_assert(LT_OFFSET(NewFlow, friction) == 672);
static_assert(LT_OFFSET(NewFlow, sliding) == 680);
static_assert(LT_OFFSET(NewFlow, cell_count) == 688);
static_assert(LT_OFFSET(NewFlow, per_volume) == 696);
static_assert(LT_OFFSET(NewFlow, usual_speed) == 704);
static_assert(LT_OFFSET(NewFlow, median_speed) == 712);
static_assert(LT_OFFSET(NewFlow, flux_unit) == 720);
static_assert(LT_OFFSET(NewFlow, timescale_factor) == 728);
static_assert(LT_OFFSET(NewFlow, variance_factor) == 736);
static_assert(LT_OFFSET(NewFlow, window) == 744);
static_assert(LT_OFFSET(NewFlow, driving) == 752);
static_assert(LT_OFFSET(NewFlow, viscosity) == 776);
static_assert(LT_OFFSET(NewFlow, longest_reach) == 784);
static_assert(LT_OFFSET(NewFlow, spin_sign) == 792);
static_assert(LT_OFFSET(NewFlow, is_well_mixed) == 800);
static_assert(LT_OFFSET(NewFlow, is_kinematic) == 804);
static_assert(LT_OFFSET(NewFlow, holds_k) == 808);
static_assert(LT_OFFSET(NewFlow, is_first_loan) == 812);
static_assert(sizeof(Sparse) == 72);
static_assert(LT_OFFSET(Sparse, count) == 0);
static_assert(LT_OFFSET(Sparse, first) == 8);
static_assert(LT_OFFSET(Sparse, columns) == 16);
static_assert(LT_OFFSET(Sparse, entries) == 24);
static_assert(LT_OFFSET(Sparse, weights) == 32);
static_assert(LT_OFFSET(Sparse, vector) == 40);
static_assert(LT_OFFSET(Sparse, base) == 48);
static_assert(LT_OFFSET(Sparse, result) == 56);
static_assert(LT_OFFSET(Sparse, factor) == 64);
