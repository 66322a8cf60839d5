"""The data of the jobs that lay out a new flow. They are in ``kernels/new_flow/``."""

from enum import IntEnum

from .layout import Struct
from .tree_layout import TREE

# A run compiles only those that its flows need.
FLOW_MODULES = {
    "coefficients": ("survey_flow", "set_coefficients", "set_sliding"),
    "stresses": ("find_axes", "set_stresses"),
    "friction": ("set_friction", "raise_turbulence"),
    "mean_velocity": (
        *("weigh_sides", "first_gradients", "wall_gradients", "borrow", "repay", "add_spin"),
        *("compare_sides", "measure_errors", "measure_speeds", "judge_walls", "close_walls"),
    ),
    "repair": (
        *("add_bends", "set_face_densities", "measure_outflow", "sum_vessels", "level_vessels"),
        *("correct_fluxes", "close_fluxes", "limit_gradients"),
    ),
    "fit_sloped": ("fit_sloped",),
    "fit_curved": ("fit_curved",),
}


class FlowSum(IntEnum):
    """What the kernels find of a new flow. Squares and shares are means over the volume; the others count cells."""

    SPEED_SQUARED = 0
    ERROR_SQUARED = 1
    CHANGE_SQUARED = 2  # that some fluxes make to the velocity's own
    LARGE_SHARE = 3
    TOO_FAST = 4
    UNIFORM = 5
    LOANS = 6
    UNSETTLED = 7  # loans
    OTHER_MOTION = 8  # than the first cell's: the velocity, or k
    OTHER_DENSITY = 9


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
LAYER = Struct(
    "Layer",
    """
    double center[3]  // of the face
    double normal[3]
    double depth
    double k          // the least that a cell in it has
    double turnover   // k / epsilon, likewise
    """,
    "What lies below the logarithmic layer, at a wall face where the mesh resolves that.",
)
STRESS_ROOT = Struct(
    "StressRoot",
    """
    double root[6]        // xx, yy, zz, xy, yz, xz
    double timescales[3]  // along the principal axes
    """,
    "What a cell's neighbours need of its stress.",
)
FLOW_JOB = Struct(
    "NewFlow",
    f"""
    i64 count
    const double* velocity       // the flow's fields; those that it lacks are null
    const double* k
    const double* epsilon
    const double* omega
    const double* sigma
    const double* timescale
    const double* pressure
    const double* density
    const double* stress
    const double* flux
    const double* wall_velocity
    const Zone* zones
    const int* zone_numbers
    const u8* is_absolute        // of each zone: whether the velocities given in it are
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
    const int* listed            // the things of a job that takes only some, or takes them in another order
    double* side_weights         // what follows from the mesh alone: of the neighbours, in a cell's gradient
    double* largest_areas        // of each cell's faces: as they are, and in its frame
    double* means                // work on the coefficients
    double* absolute_means       // only if zones turn and the velocity is to be fitted
    double* eddies               // rows of sigma, T_L, the log of the density, and the spread
    StressRoot* roots
    {TREE.name} cell_tree        // work on the sublayer
    {TREE.name} wall_tree        // round the centres of the listed faces
    Layer* layers
    double* reaches              // from its centre, of each listed face's layer; 0 if it has none
    u8* has_layer                // of each box in the wall_tree
    u8* is_in_layer              // of each cell
    double* raised               // every cell's k, then its epsilon; or its sigma, then its timescale
    double* gradients            // work on the mean velocity
    double* face_errors          // rows of the two sides' disagreement, and the flux's
    double* errors
    double* speeds
    double* reached_walls        // their velocity, or NEVER
    double* bends                // of the profiles that are even about a boundary face: see mean_velocity/symmetry.py
    u8* is_closed
    u8* leaks                    // of each patch
    i64* verdicts                // likewise: exact sums, in flux units
    Loan* loans
    double* own_flux             // work on the repair of fluxes: the velocity's
    double* repaired_flux
    double* face_densities       // or none, for a repair that conserves volume
    double* sources              // each cell's divergence in size; negative if its error explains it
    double* outflow              // through its open faces
    const double* potential
    const double* conductances   // see mean_velocity/projection.py
    const int* vessels           // of each cell
    const double* vessel_shares  // one over a sealed vessel's number of cells; 0 for an open one
    i64* vessel_sums             // exact, in flux units
    i64* sums                    // see FlowSum
    Coefficients* coefficients   // the results
    void* variation
    Stress* stresses
    float* friction
    double* sliding
    i64 cell_count
    double per_volume            // of the mesh
    double usual_speed           // the root of the mean square
    double median_speed
    double flux_unit
    double timescale_factor
    double variance_factor
    double window
    double driving[3]
    double viscosity             // kinematic
    double longest_reach
    double spin_sign
    int is_well_mixed
    int is_kinematic             // the pressure
    int holds_k
    int is_first_loan
    """,
)
SPARSE = Struct(
    "Sparse",
    """
    i64 count
    const int* first       // the matrix, by compressed rows
    const int* columns
    const double* entries
    const double* weights  // of each row, in a sweep
    const double* vector
    const double* base
    double* result         // may be the base
    double factor
    """,
)
