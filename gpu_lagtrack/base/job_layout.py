"""The kernels beside the walk, and the data that each takes beside ``Parameters`` and ``Particles``.

A job does the same to each of ``count`` things. Its module is the file in ``kernels/`` that it is compiled with.
"""

from enum import IntEnum
from typing import NamedTuple

from .constants import FAN_OUT, MOST_LEVELS
from .layout import Struct

WALK = "walk"  # the module that depends on a run's features, and holds the backend's launcher
TOOLS = "tools.cpp"
NEW_FLOW = "new_flow.cpp"


class Place(IntEnum):
    """Where a source puts its particles."""

    SITES = 0
    VOLUME = 1
    FACES = 2
    REGION = 3


class Sized(IntEnum):
    """How it gives them diameters."""

    NOT = 0
    IN_TURN = 1
    LOG_NORMAL = 2
    ROSIN_RAMMLER = 3


class FlowSum(IntEnum):
    """What the kernels find of a new flow. Squares and shares are means over the volume; the others count cells."""

    SPEED_SQUARED = 0
    ERROR_SQUARED = 1
    CHANGE_SQUARED = 2  # that the given fluxes make to the velocity's own
    LARGE_SHARE = 3
    TOO_FAST = 4
    UNIFORM = 5
    LOANS = 6
    UNSETTLED = 7  # loans


BOXES = Struct(
    "Boxes",
    f"""
    float low[{3 * FAN_OUT}]   // all x, then all y, then all z
    float high[{3 * FAN_OUT}]
    """,
    "A node of the tree in which points are found: the boxes round its children.",
)
TREE = Struct(
    "Tree",
    f"""
    const Boxes* nodes
    const int* leaves                  // their cells
    double round_off                   // of a point, as the user gave it
    int first_node[{MOST_LEVELS + 1}]  // of each level
    int levels
    int unused
    """,
)
SOURCE = Struct(
    "Source",
    """
    i64 first_id
    i64 count
    i64 order_at           // the row that each turn takes
    i64 times_at           // of each turn
    i64 rates_at           // the times, the rates, and the mass released by then
    i64 rate_count
    i64 masses_at          // of each row, or of each size
    i64 mass_count
    i64 velocities_at
    i64 velocity_count
    i64 sizes_at
    i64 size_count
    i64 places_at          // rows of x, y, z and cell; of a face, a corner and a cell; or of a box's corner and extent
    i64 place_count
    i64 weights_at         // cumulative, of those places; or, if there are three for each, of their vertices
    i64 weight_count
    i64 later_weights_at   // at the next frame, for a release by an unsteady flux
    double start
    double spacing
    double size_scale
    double size_shape
    double center[3]       // of the ball that a region is cut to
    double radius
    int place
    int sized
    """,
    "A particle's row is its number within its source, and its turn its place in time. An offset `_at` is into the "
    "emission's values, or its face_values for a source on faces, and is negative if there is no such table.",
)
RUN = Struct(
    "Run",
    """
    i64 first_index  // in the block
    i64 first_turn
    i64 source
    """,
    "Turns of one source that follow each other.",
)
EACH = Struct("Each", "i64 count")
LOCATION = Struct(
    "Location",
    """
    i64 count
    Tree tree
    const double* points
    int* cells
    """,
)
EMISSION = Struct(
    "Emission",
    """
    i64 count
    Tree tree
    const Source* sources
    const double* values
    const double* face_values
    const double* volume_weights  // cumulative: for each corner, the tetrahedra in its face's owner and neighbour
    const int* first_corners      // of each face
    const int* face_cells         // owner and neighbour
    const u8* hides_parts         // of each cell: its anchor does not see all of it
    const Run* runs               // and one more, which starts at `count`
    const i64* order              // of the particles in the block, or none
    u16* keys                     // to sort them by
    i64* sums                     // the mass in each size class; then the particles that found no place
    i64 run_count
    i64 cell_count
    i64 face_count
    i64 corner_count
    double origin[3]
    int turn_rows  // of the block's `turns`
    int may_overlap  // as the cells on the two sides of a coupling do
    """,
)
SORTING = Struct(
    "Sorting",
    """
    i64 count
    u16* keys
    i64* sums          // the active particles, and the lost
    i64 cells_per_key
    """,
)
GATHERING = Struct(
    "Gathering",
    """
    i64 count
    Particles target
    const i64* rows      // of the block; null: all of them, in order
    i64 first_place      // in the target
    int turn_rows        // of the block's `turns`
    """,
)
TALLY_SUMS = Struct(
    "TallySums",
    """
    i64 count
    const i64* spans  // rows of a first tally, how many follow each other, and how many sources have such a span
    u64* sums         // rows of the low and the high word
    """,
)
COMPLETION = Struct(
    "Completion",
    """
    i64 count
    double* fluid_velocity
    double* mass
    """,
)
CLOUD = Struct(
    "Cloud",
    """
    i64 count
    i64* sums          // CLOUD_SUMS of them
    double* tracks     // rows of 1, x, y, z: of the ids that are multiples of the stride
    i64 track_stride
    i64 track_count
    double per_length
    """,
)
LOAN = Struct(
    "Loan",
    """
    double own[9]        // the gradient that the cell sees
    double projector[9]  // onto the directions that it does not
    double next[9]
    i64 cell
    """,
    "A cell that borrows a part of its gradient from its neighbours.",
)
FLOW_JOB = Struct(
    "NewFlow",
    """
    i64 count
    const double* velocity       // the flow's fields; those that it lacks are null
    const double* k
    const double* epsilon
    const double* omega
    const double* sigma
    const double* timescale
    const double* pressure
    const double* density
    const double* flux
    const double* wall_velocity
    const double* areas          // the mesh
    const double* volumes
    const double* centers        // of the cells, then of the ghosts: see mean_velocity/stencil.py
    const double* least_squares  // the inverse moments of mesh/gradient.py
    const int* wall_rows
    const int* owner
    const int* behind            // of each face: a cell, a ghost or -1
    const int* twins             // of the ghosts
    const double* turns_back
    const double* to_frame
    const double* from_frame
    const u8* is_wall            // of each boundary face
    const u8* is_empty
    const int* listed            // the cells of a job that takes only some, or takes them in another order
    double* side_weights         // what follows from the mesh alone: of the neighbours, in a cell's gradient
    double* largest_areas        // of each cell's faces: as they are, and in its frame
    double* means                // work in progress
    double* eddies               // rows of sigma, T_L, the log of the density, and the spread
    double* gradients
    double* face_errors          // rows of the two sides' disagreement, and the flux's
    double* errors
    double* reached_walls        // their velocity, or NEVER
    double* bends                // of the profiles that are even about a boundary face: see mean_velocity/symmetry.py
    u8* is_closed
    u8* leaks                    // of each patch
    Loan* loans
    i64* sums                    // see FlowSum
    Coefficients* coefficients   // the results
    void* variation
    i64 cell_count
    double per_volume            // of the mesh
    double usual_speed           // the root of the mean square
    double timescale_factor
    double variance_factor
    double window
    double driving[3]
    int is_well_mixed
    int is_kinematic             // the pressure
    int holds_k
    int is_first_loan
    """,
)


class Job(NamedTuple):
    module: str
    struct: Struct


JOBS = {
    "release": Job(WALK, EACH),
    "rebase": Job(WALK, EACH),
    "complete": Job(WALK, COMPLETION),
    "sum_cloud": Job(WALK, CLOUD),
    "locate": Job(TOOLS, LOCATION),
    "key_newcomers": Job(TOOLS, EMISSION),
    "emit": Job(TOOLS, EMISSION),
    "key_particles": Job(TOOLS, SORTING),
    "gather": Job(TOOLS, GATHERING),
    "sum_tallies": Job(TOOLS, TALLY_SUMS),
    **dict.fromkeys(
        (
            "survey_flow",
            "set_coefficients",
            "weigh_sides",
            "first_gradients",
            "wall_gradients",
            "borrow",
            "repay",
            "compare_sides",
            "measure_errors",
            "close_walls",
            "fit_sloped",
            "fit_curved",
        ),
        Job(NEW_FLOW, FLOW_JOB),
    ),
}
JOB_STRUCTS = (BOXES, TREE, SOURCE, RUN, LOAN, *dict.fromkeys(job.struct for job in JOBS.values()))
