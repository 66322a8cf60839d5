"""The kernels beside the walk, and the data that each takes beside ``Parameters`` and ``Particles``.

A job does the same to each of ``count`` things. Its module is the file in ``kernels/`` that it is compiled with.
"""

from enum import IntEnum
from typing import NamedTuple

from .flow_layout import FLOW_JOB, FLOW_MODULES, LAYER, LOAN, SPARSE, STRESS_ROOT
from .layout import Struct
from .tree_layout import BOXES, TREE

WALK = "walk"  # the module that depends on a run's features, and holds the backend's launcher
TOOLS = "tools.cpp"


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
REDUCTION = Struct(
    "Reduction",
    """
    i64 count
    i64 length
    const double* values
    const double* weights  // or none
    double* parts          // rows of the weighted sum, and of the largest value in size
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
    "reduce": Job(TOOLS, REDUCTION),
    **{name: Job(f"new_flow/{module}.cpp", FLOW_JOB) for module, names in FLOW_MODULES.items() for name in names},
    **dict.fromkeys(("add_vector", "add_product", "relax"), Job("new_flow/sparse.cpp", SPARSE)),
}
JOB_STRUCTS = (BOXES, TREE, SOURCE, RUN, LOAN, LAYER, STRESS_ROOT, *dict.fromkeys(job.struct for job in JOBS.values()))
