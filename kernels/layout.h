// Generated from gpu_lagtrack/base/layout.py and constants.py, which gives each constant's reason.
// After a change there, run: python -m gpu_lagtrack.backends.kernel_source
#pragma once

#include "platform.h"

// clang-format off

// A run defines the switches from its Features. These defaults let a header compile alone.
#ifndef LT_SCHEME
#define LT_SCHEME 0
#define LT_WELL_MIXED 1
#define LT_TURBULENT 1
#define LT_FLAT 0
#define LT_COUPLED 0
#define LT_UNSTEADY 0
#define LT_TALLY 0
#define LT_INERTIAL 0
#define LT_FALLING 0
#define LT_PUSHED 0
#define LT_ANISOTROPIC 0
#define LT_RECORDING 0
#define LT_DEGREE 1
#define LT_SLOTS 8
#endif

constexpr int NO_LINK = -1;
constexpr int FIRST_BOUNDARY = -2;
constexpr int SLOTS = 8;
constexpr double FOLDED = 2.0;
constexpr double THIN_FOLD = 0.001;
constexpr double LEAST_DEPTH = 1e-20;
constexpr double MOSTLY_IN_PLANE = 0.5;
constexpr int PULLS = 7;
constexpr int PULL_GROWTH = 5;
constexpr double JUST_LEFT = 0.01;
constexpr double LEAST_GAIN = 1e-06;
constexpr int FREE_HOPS = 8;
constexpr int HOPS_PER_DOUBLING = 2;
constexpr int MOST_SLACK_DOUBLINGS = 100;
constexpr double MOST_SLACK = 0.001;
constexpr double NEGLIGIBLE = 0.002;
constexpr int STALLS_IN_A_ROW = 3;
constexpr double SLIDE = 0.125;
constexpr double MOST_SLIDE = 0.5;
constexpr double OVERSHOOT = 0.0001;
constexpr double LEAST_REACH = 1e-09;
constexpr double LEAST_TICK = 5.684341886080802e-14;
constexpr int LONGEST_WINDOW = 1024;
constexpr int GRACE = 2048;
constexpr int WINDOWS_PER_FRAME = 8;
constexpr double NEGLIGIBLE_SPREAD = 0.1;
constexpr int SLOPED_TRIES = 1;
constexpr int CURVED_TRIES = 3;
constexpr double INERTIAL_REACH = 3.0;
constexpr double LEAST_INFLOW = 0.001;
constexpr double BEYOND_EDDIES = 4.0;
constexpr double LAMINAR_RATE = 1e+30;
constexpr double FULLY_RELAXED = 80.0;
constexpr double MOST_DEVIATIONS = 6.0;
constexpr double DRAG_COEFFICIENT = 0.15;
constexpr double DRAG_EXPONENT = 0.687;
constexpr double NEWTON_REYNOLDS = 1000.0;
constexpr double NEWTON_DRAG = 0.44;
constexpr int TERMINAL_ITERATIONS = 6;
constexpr double CUNNINGHAM_A = 1.257;
constexpr double CUNNINGHAM_B = 0.4;
constexpr double CUNNINGHAM_C = 1.1;
constexpr double CSANADY_BETA = 0.8;
constexpr int CSANADY_ACROSS = 4;
constexpr double PATH_TOLERANCE = 0.0002;
constexpr double SLIP_TOLERANCE = 0.05;
constexpr double LINEAR_DRAG = 0.1;
constexpr double HARMLESS_DRAG = 0.01;
constexpr double USUAL_SLIP = 3.0;
constexpr double TURBULENT_SLIP_WINDOW = 0.25;
constexpr double LEAST_HOP = 0.0008;
constexpr double WANDER = 0.1;
constexpr double MOST_HIDDEN = 0.05;
constexpr double HIDDEN_DRAG = 0.5;
constexpr double RINGING = 0.06;
constexpr double MOST_FALL = 1000000000000.0;
constexpr double SHORT_STEP = 0.012;
constexpr double SHORT_DECAY = 1e-05;
constexpr double NARROW_GAP = 0.05;
constexpr double LEAST_PIVOT = 1e-07;
constexpr double WOOD_DIFFUSION = 0.057;
constexpr double WOOD_INERTIA = 0.00045;
constexpr double WOOD_LIMIT = 0.13;
constexpr double BUFFER_LAYER = 30.0;
constexpr double LOW_PROBE = 20.0;
constexpr double HIGH_PROBE = 45.0;
constexpr double FRICTION_SCATTER = 1.25;
constexpr double KARMAN = 0.4;
constexpr double FAST_FOR_EDDIES = 2.0;
constexpr double LEAST_ARRIVING = 0.2;
constexpr int NEAR_WALLS = 3;
constexpr double OVERHANG = 0.1;
constexpr double TURN_PER_SUBSTEP = 0.025;
constexpr double LONGEST_DIFFERENCE = 1000000.0;
constexpr double OFF_OUTLINE = 1.000001;
constexpr double NEAR_MISS = 1.1;
constexpr double CARRIED_MISS = 3.0;
constexpr double CARRIED = 0.3;
constexpr int PATH_COLUMNS = 4;
constexpr int NO_WALLS = 0;
constexpr double NEGLIGIBLE_DIAMETER = 0.002;
constexpr double UNLIKELY = 23.0;
constexpr int VELOCITY_GIVEN = 1;
constexpr int FIRST_DRAW = 2;
constexpr int BLOCK_SHIFT = 24;
constexpr int BATCHES = 8;
constexpr int MOTION_COLUMNS = 10;
constexpr int EXIT_COLUMNS = 4;
constexpr int AGE_BITS = 4;
constexpr int FIRST_AGE_OCTAVE = -24;
constexpr int AGE_BINS = 1024;
constexpr double CELL_SCALE = 1099511627776.0;
constexpr double EXIT_SCALE = 4503599627370496.0;
constexpr int TRACER_BLOCKS = 4;
constexpr int INERTIAL_BLOCKS = 2;
constexpr int THREADS_PER_BLOCK = 128;
constexpr int FAN_OUT = 8;
constexpr int MOST_LEVELS = 11;
constexpr double ON_SURFACE = 1e-10;
constexpr double SKEW_X = 0.5377;
constexpr double SKEW_Y = 0.3129;
constexpr double SKEW_Z = 0.7829;
constexpr double OFF_ANCHOR = 0.001;
constexpr double BEYOND_SLAB = 0.001;
constexpr int POSITION_BLOCK = 16;
constexpr int DIAMETER_BLOCK = 17;
constexpr int MOST_TRIES = 100000;
constexpr int MOST_REDRAWS = 1000;
constexpr int MOST_CLASSES = 32;
constexpr int LIMBS = 3;
constexpr int LIMB_BITS = 40;
constexpr int CLOUD_SUMS = 24;
constexpr int FINISHED_KEY = 65534;
constexpr double BLIND = 0.02;
constexpr double SETTLED_LOAN = 1e-06;
constexpr double ROUGH = 0.1;
constexpr double LIMITLESS = 1e-09;
constexpr double GEOMETRIC_ERROR = 0.05;
constexpr double MUCH_MORE = 4.0;
constexpr double MUCH_MORE_AT_WALLS = 12.0;
constexpr double UNNOTICED = 0.001;
constexpr double LARGE_CHANGE = 0.1;
constexpr double LARGE_CHANGE_VOLUME = 0.01;
constexpr double RESOLVED = 0.5;
constexpr double NO_FLUX = 1e-06;
constexpr double OPPOSITE = 0.9;
constexpr double EVEN_PROFILE = 0.5;
constexpr double KINK = 0.9;
constexpr double WRAPPING = 0.05;
constexpr double EXACT_WEIGHT = 3000.0;
constexpr double FLUX_WEIGHT = 10.0;
constexpr double WRAPPED_WEIGHT = 0.1;
constexpr double CURVATURE_WEIGHT = 1.0;
constexpr double SMALL_SLOPE = 0.001;
constexpr double SMALL_CURVATURE = 0.01;
constexpr double LONGEST_SLOPED = 0.5;
constexpr double LONGEST_CURVED = 0.25;
constexpr double C_MU = 0.09;
constexpr double DEFAULT_C0 = 3.5;
constexpr double FASTEST = 100000.0;
constexpr double LONGEST_TIMESCALE = 1000000000000.0;
constexpr double SHORTEST_TIMESCALE = 1e-25;
constexpr double SHORTEST_STRESS_TIMESCALE = 1e-24;
constexpr double LEAST_VARIANCE = 1e-12;
constexpr double LONGEST_GIVEN_TIMESCALE = 1e+20;

constexpr int KIND_MIRROR = 0;
constexpr int KIND_OPEN = 1;
constexpr int KIND_STICK = 2;
constexpr int KIND_PERIODIC = 3;
constexpr int KIND_WALL_FUNCTION = 4;
constexpr int KIND_REBOUND = 5;
constexpr int KIND_ABSORB = 6;
constexpr int KIND_COUPLED = 7;

constexpr int STATE_ACTIVE = 0;
constexpr int STATE_ESCAPED = 1;
constexpr int STATE_DEPOSITED = 2;
constexpr int STATE_LOST = 3;

constexpr int COUNTER_UNFINISHED = 0;
constexpr int COUNTER_ESCAPED = 1;
constexpr int COUNTER_DEPOSITED = 2;
constexpr int COUNTER_LOST = 3;
constexpr int COUNTER_SUBSTEPS = 4;
constexpr int COUNTER_CROSSINGS = 5;

constexpr int SCHEME_WINDOWED = 0;
constexpr int SCHEME_CELL_TO_CELL = 1;
constexpr int SCHEME_SINGLE_STEP = 2;
constexpr int SCHEME_ANTICIPATING = 3;

constexpr int TALLY_NONE = 0;
constexpr int TALLY_CONCENTRATION = 1;
constexpr int TALLY_MOTION = 2;

// The planes n.(x - anchor) = 1 bound a core that is surely inside the cell. The faces of a slot lie in a slab
// between its plane and n.(x - anchor) = 1 + 2 thickness, and so does the far side of the cell.
struct Cell {
  float nx[8];
  float ny[8];
  float nz[8];
  float thickness[8];
  int link[8];  // NO_LINK: only the triangles can tell
  double anchor[3];  // a point inside: the centroid, if that is
  float steepness;  // bounds the slope of the faces, per thickness; negative: no core
  float size;  // the cell's least width
};

struct Face {
  double center[3];
  double normal[3];  // out of the owner
  float warp;  // largest distance of a corner from the mean plane
  float slope;  // largest sine between a triangle and the mean plane
  int first;  // into the corners
  int count;
};

struct Side {
  int face;  // 2 * face, plus 1 if the cell is its neighbour
  int link;
};

struct BoundaryFace {
  int face;
  int patch;
  int twin;  // the cell behind a periodic face; of a coupled one, where its Facing list starts
  float width;  // from its centre to its farthest corner
};

struct Facing {
  int face;  // on the other side of a coupling; negative at the end of a list
  int cell;
};

// A zone that turns. Zone 0 stands still.
struct Zone {
  double spin[3];  // rad/s, along the axis
  double center[3];
};

struct Rule {
  int kind;
  int pair;  // which periodic pair
  int turn;  // +1 or -1: the way through the pair
  int returns_eddies;  // an open face does, where the flow enters
  double velocity;  // of deposition, on a wall that absorbs
  double restitution;
  double tangential;  // share of the tangential velocity that a rebound keeps
  double rotation[9];
  double shift[3];
};

// The way through a periodic pair.
struct Jump {
  double rotation[9];
  double shift[3];
};

// du = -(u - drift) * rate * dt + sigma * sqrt(2 * rate) * dW, for the fluctuation u = U - mean.
struct Coefficients {
  double mean[3];  // at the cell's anchor
  float drift[3];
  float rate;  // 1 / T_L; LAMINAR_RATE where T_L = 0
  float sigma;
  float spread;  // sqrt(2k/3), for new particles
  float window;  // the longest window
  int walls;  // its row of near_walls
  int zone;
  float unused;
};

// The variation of the mean velocity about the anchor, of degree 1: for turbulence, which hides small errors.
struct Sloped {
  float gradient[9];  // by rows: of the velocity's x, y and z
  float longest;  // sub-step, over which the velocity changes little
  float unused[6];
};

// Of degree 2: for laminar flow, where errors add up. Single precision would steer paths out of thin, tilted
// cells.
struct Curved {
  double gradient[9];
  double curvature[18];  // by rows: the factors of xx, yy, zz, xy, yz, xz
  float longest;
  float unused[9];
};

// The Reynolds stress of a cell.
struct Stress {
  float axes[9];  // principal, by rows
  float deviations[3];  // of the velocity along them
  float drift[3];  // along them, in deviations
  float mixing;  // C0 epsilon / 2: over an axis's variance, its 1 / T
};

struct Particles {
  i64 count;
  i64* id;
  double* position;
  double* fluctuation;
  double* clock;
  double* birth;
  double* mass;
  i64* draws;
  int* cell;
  u16* source;
  u8* state;
  double* velocity;
  double* diameter;
  int* turns;
  u8* paused;  // in a final track, between two launches; `position` is then the partner's
  double* goal;  // of a paused track
};

struct Parameters {
  const Cell* cells;
  const Face* faces;
  const Side* sides;
  const int* first_side;
  const int* corners;
  const double* points;
  const BoundaryFace* boundary;
  const Rule* rules;
  const Jump* jumps;
  const Coefficients* flow;  // at frame_start
  const Coefficients* next_flow;  // at frame_end
  const void* variation;  // Sloped or Curved, by the run's degree
  const void* next_variation;
  const Stress* stress;
  const float* friction;  // u* of each boundary face that has a sublayer
  const int* near_walls;  // rows of NEAR_WALLS boundary faces, or -1
  const Facing* facing;
  const Zone* zones;
  const double* wall_velocity;  // of each boundary face, if some wall is a rebound
  const double* size_edges;
  double* paths;  // see paths.h
  i64* path_points;  // that each has had
  u64* counters;
  u64* cursor;  // of a CUDA launch: the next particle to take
  u64* low;  // tallies are 128-bit integers, in two arrays
  u64* high;
  u64 seed;
  double origin;  // steps end at origin + k * dt
  double dt;
  double per_dt;
  double until;
  double frame_start;
  double frame_end;
  double tolerance;  // the round-off of a position
  double free[9];  // projects out the empty directions
  double c0;
  double decay;
  double tally_start;
  double tally_end;
  double per_mass;  // inverses of the tallies' units
  double per_time;
  double per_speed;
  i64 source_stride;  // 0 unless sources are tallied apart
  i64 path_stride;  // between the ids whose paths are recorded
  i64 exits_at;  // where each tally starts
  i64 ages_at;
  i64 sizes_at;
  i64 decayed_at;
  i64 expected_at;
  i64 bounces_at;
  double gravity[3];  // less buoyancy
  double down[3];  // its direction
  double density;  // with the added mass
  double beta;  // the share of the flow's acceleration that its pressure passes on
  double fluid_density;
  double viscosity;
  double thermal_energy;
  double mean_free_path;
  float most_drag;  // over Stokes's: 1 makes the drag linear
  float most_hidden;  // MOST_HIDDEN, and
  float ringing;  // RINGING, but for a run of the first edition
  int brownian;
  int size_classes;
  int pairs;
  int path_count;
  int path_segments;  // a power of two
  int path_width;
  int budget;  // turns of one particle in one launch
  int patience;  // fruitless hops before a particle counts as lost
  int shared;  // whether other threads add to the tallies
};

// NumPy and the compiler agree on every size and offset.
static_assert(sizeof(Cell) == 192);
static_assert(LT_OFFSET(Cell, nx) == 0);
static_assert(LT_OFFSET(Cell, ny) == 32);
static_assert(LT_OFFSET(Cell, nz) == 64);
static_assert(LT_OFFSET(Cell, thickness) == 96);
static_assert(LT_OFFSET(Cell, link) == 128);
static_assert(LT_OFFSET(Cell, anchor) == 160);
static_assert(LT_OFFSET(Cell, steepness) == 184);
static_assert(LT_OFFSET(Cell, size) == 188);
static_assert(sizeof(Face) == 64);
static_assert(LT_OFFSET(Face, center) == 0);
static_assert(LT_OFFSET(Face, normal) == 24);
static_assert(LT_OFFSET(Face, warp) == 48);
static_assert(LT_OFFSET(Face, slope) == 52);
static_assert(LT_OFFSET(Face, first) == 56);
static_assert(LT_OFFSET(Face, count) == 60);
static_assert(sizeof(Side) == 8);
static_assert(LT_OFFSET(Side, face) == 0);
static_assert(LT_OFFSET(Side, link) == 4);
static_assert(sizeof(BoundaryFace) == 16);
static_assert(LT_OFFSET(BoundaryFace, face) == 0);
static_assert(LT_OFFSET(BoundaryFace, patch) == 4);
static_assert(LT_OFFSET(BoundaryFace, twin) == 8);
static_assert(LT_OFFSET(BoundaryFace, width) == 12);
static_assert(sizeof(Facing) == 8);
static_assert(LT_OFFSET(Facing, face) == 0);
static_assert(LT_OFFSET(Facing, cell) == 4);
static_assert(sizeof(Zone) == 48);
static_assert(LT_OFFSET(Zone, spin) == 0);
static_assert(LT_OFFSET(Zone, center) == 24);
static_assert(sizeof(Rule) == 136);
static_assert(LT_OFFSET(Rule, kind) == 0);
static_assert(LT_OFFSET(Rule, pair) == 4);
static_assert(LT_OFFSET(Rule, turn) == 8);
static_assert(LT_OFFSET(Rule, returns_eddies) == 12);
static_assert(LT_OFFSET(Rule, velocity) == 16);
static_assert(LT_OFFSET(Rule, restitution) == 24);
static_assert(LT_OFFSET(Rule, tangential) == 32);
static_assert(LT_OFFSET(Rule, rotation) == 40);
static_assert(LT_OFFSET(Rule, shift) == 112);
static_assert(sizeof(Jump) == 96);
static_assert(LT_OFFSET(Jump, rotation) == 0);
static_assert(LT_OFFSET(Jump, shift) == 72);
static_assert(sizeof(Coefficients) == 64);
static_assert(LT_OFFSET(Coefficients, mean) == 0);
static_assert(LT_OFFSET(Coefficients, drift) == 24);
static_assert(LT_OFFSET(Coefficients, rate) == 36);
static_assert(LT_OFFSET(Coefficients, sigma) == 40);
static_assert(LT_OFFSET(Coefficients, spread) == 44);
static_assert(LT_OFFSET(Coefficients, window) == 48);
static_assert(LT_OFFSET(Coefficients, walls) == 52);
static_assert(LT_OFFSET(Coefficients, zone) == 56);
static_assert(LT_OFFSET(Coefficients, unused) == 60);
static_assert(sizeof(Sloped) == 64);
static_assert(LT_OFFSET(Sloped, gradient) == 0);
static_assert(LT_OFFSET(Sloped, longest) == 36);
static_assert(LT_OFFSET(Sloped, unused) == 40);
static_assert(sizeof(Curved) == 256);
static_assert(LT_OFFSET(Curved, gradient) == 0);
static_assert(LT_OFFSET(Curved, curvature) == 72);
static_assert(LT_OFFSET(Curved, longest) == 216);
static_assert(LT_OFFSET(Curved, unused) == 220);
static_assert(sizeof(Stress) == 64);
static_assert(LT_OFFSET(Stress, axes) == 0);
static_assert(LT_OFFSET(Stress, deviations) == 36);
static_assert(LT_OFFSET(Stress, drift) == 48);
static_assert(LT_OFFSET(Stress, mixing) == 60);
static_assert(sizeof(Particles) == 128);
static_assert(LT_OFFSET(Particles, count) == 0);
static_assert(LT_OFFSET(Particles, id) == 8);
static_assert(LT_OFFSET(Particles, position) == 16);
static_assert(LT_OFFSET(Particles, fluctuation) == 24);
static_assert(LT_OFFSET(Particles, clock) == 32);
static_assert(LT_OFFSET(Particles, birth) == 40);
static_assert(LT_OFFSET(Particles, mass) == 48);
static_assert(LT_OFFSET(Particles, draws) == 56);
static_assert(LT_OFFSET(Particles, cell) == 64);
static_assert(LT_OFFSET(Particles, source) == 72);
static_assert(LT_OFFSET(Particles, state) == 80);
static_assert(LT_OFFSET(Particles, velocity) == 88);
static_assert(LT_OFFSET(Particles, diameter) == 96);
static_assert(LT_OFFSET(Particles, turns) == 104);
static_assert(LT_OFFSET(Particles, paused) == 112);
static_assert(LT_OFFSET(Particles, goal) == 120);
static_assert(sizeof(Parameters) == 608);
static_assert(LT_OFFSET(Parameters, cells) == 0);
static_assert(LT_OFFSET(Parameters, faces) == 8);
static_assert(LT_OFFSET(Parameters, sides) == 16);
static_assert(LT_OFFSET(Parameters, first_side) == 24);
static_assert(LT_OFFSET(Parameters, corners) == 32);
static_assert(LT_OFFSET(Parameters, points) == 40);
static_assert(LT_OFFSET(Parameters, boundary) == 48);
static_assert(LT_OFFSET(Parameters, rules) == 56);
static_assert(LT_OFFSET(Parameters, jumps) == 64);
static_assert(LT_OFFSET(Parameters, flow) == 72);
static_assert(LT_OFFSET(Parameters, next_flow) == 80);
static_assert(LT_OFFSET(Parameters, variation) == 88);
static_assert(LT_OFFSET(Parameters, next_variation) == 96);
static_assert(LT_OFFSET(Parameters, stress) == 104);
static_assert(LT_OFFSET(Parameters, friction) == 112);
static_assert(LT_OFFSET(Parameters, near_walls) == 120);
static_assert(LT_OFFSET(Parameters, facing) == 128);
static_assert(LT_OFFSET(Parameters, zones) == 136);
static_assert(LT_OFFSET(Parameters, wall_velocity) == 144);
static_assert(LT_OFFSET(Parameters, size_edges) == 152);
static_assert(LT_OFFSET(Parameters, paths) == 160);
static_assert(LT_OFFSET(Parameters, path_points) == 168);
static_assert(LT_OFFSET(Parameters, counters) == 176);
static_assert(LT_OFFSET(Parameters, cursor) == 184);
static_assert(LT_OFFSET(Parameters, low) == 192);
static_assert(LT_OFFSET(Parameters, high) == 200);
static_assert(LT_OFFSET(Parameters, seed) == 208);
static_assert(LT_OFFSET(Parameters, origin) == 216);
static_assert(LT_OFFSET(Parameters, dt) == 224);
static_assert(LT_OFFSET(Parameters, per_dt) == 232);
static_assert(LT_OFFSET(Parameters, until) == 240);
static_assert(LT_OFFSET(Parameters, frame_start) == 248);
static_assert(LT_OFFSET(Parameters, frame_end) == 256);
static_assert(LT_OFFSET(Parameters, tolerance) == 264);
static_assert(LT_OFFSET(Parameters, free) == 272);
static_assert(LT_OFFSET(Parameters, c0) == 344);
static_assert(LT_OFFSET(Parameters, decay) == 352);
static_assert(LT_OFFSET(Parameters, tally_start) == 360);
static_assert(LT_OFFSET(Parameters, tally_end) == 368);
static_assert(LT_OFFSET(Parameters, per_mass) == 376);
static_assert(LT_OFFSET(Parameters, per_time) == 384);
static_assert(LT_OFFSET(Parameters, per_speed) == 392);
static_assert(LT_OFFSET(Parameters, source_stride) == 400);
static_assert(LT_OFFSET(Parameters, path_stride) == 408);
static_assert(LT_OFFSET(Parameters, exits_at) == 416);
static_assert(LT_OFFSET(Parameters, ages_at) == 424);
static_assert(LT_OFFSET(Parameters, sizes_at) == 432);
static_assert(LT_OFFSET(Parameters, decayed_at) == 440);
static_assert(LT_OFFSET(Parameters, expected_at) == 448);
static_assert(LT_OFFSET(Parameters, bounces_at) == 456);
static_assert(LT_OFFSET(Parameters, gravity) == 464);
static_assert(LT_OFFSET(Parameters, down) == 488);
static_assert(LT_OFFSET(Parameters, density) == 512);
static_assert(LT_OFFSET(Parameters, beta) == 520);
static_assert(LT_OFFSET(Parameters, fluid_density) == 528);
static_assert(LT_OFFSET(Parameters, viscosity) == 536);
static_assert(LT_OFFSET(Parameters, thermal_energy) == 544);
static_assert(LT_OFFSET(Parameters, mean_free_path) == 552);
static_assert(LT_OFFSET(Parameters, most_drag) == 560);
static_assert(LT_OFFSET(Parameters, most_hidden) == 564);
static_assert(LT_OFFSET(Parameters, ringing) == 568);
static_assert(LT_OFFSET(Parameters, brownian) == 572);
static_assert(LT_OFFSET(Parameters, size_classes) == 576);
static_assert(LT_OFFSET(Parameters, pairs) == 580);
static_assert(LT_OFFSET(Parameters, path_count) == 584);
static_assert(LT_OFFSET(Parameters, path_segments) == 588);
static_assert(LT_OFFSET(Parameters, path_width) == 592);
static_assert(LT_OFFSET(Parameters, budget) == 596);
static_assert(LT_OFFSET(Parameters, patience) == 600);
static_assert(LT_OFFSET(Parameters, shared) == 604);
