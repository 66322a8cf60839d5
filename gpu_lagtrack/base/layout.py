"""The data that Python and the kernels share, defined once.

``backends.kernel_source`` turns these definitions into C++, with every size and offset asserted.
"""

from dataclasses import dataclass
from enum import IntEnum
from typing import Any, ClassVar

import numpy as np

from .constants import SLOTS


class Kind(IntEnum):
    """What a boundary face does."""

    MIRROR = 0
    OPEN = 1
    STICK = 2
    PERIODIC = 3
    WALL_FUNCTION = 4
    REBOUND = 5
    ABSORB = 6
    COUPLED = 7


class State(IntEnum):
    ACTIVE = 0
    ESCAPED = 1
    DEPOSITED = 2
    LOST = 3


class Counter(IntEnum):
    """Slots of the event counters. The three ends have the numbers of their states."""

    UNFINISHED = 0
    ESCAPED = 1
    DEPOSITED = 2
    LOST = 3
    SUBSTEPS = 4
    CROSSINGS = 5


class Scheme(IntEnum):
    WINDOWED = 0
    CELL_TO_CELL = 1
    SINGLE_STEP = 2
    ANTICIPATING = 3


class Tallied(IntEnum):
    """What is tallied in the cells."""

    NONE = 0
    CONCENTRATION = 1
    MOTION = 2  # velocity and age too


_SCALARS = {"double": "f8", "float": "f4", "int": "i4", "i64": "i8", "u64": "u8", "u8": "u1", "u16": "u2"}


class Struct:
    """A C struct and its NumPy type, from one list of C declarations."""

    named: ClassVar[dict[str, "Struct"]] = {}  # so that a later one can have an earlier one as a member

    def __init__(self, name: str, members: str, remark: str = "") -> None:
        self.name, self.remark, self.named[name] = name, remark, self
        self.parts: dict[str, Struct] = {}
        lines = [line.partition("//") for line in members.strip().splitlines()]
        self.members = {member.strip(): remark.strip() for member, _, remark in lines}
        self.pointers: set[str] = set()
        fields: list[Any] = []
        for member in self.members:
            c_type, _, declarator = member.rpartition(" ")
            field, _, length = declarator.rstrip("]").partition("[")
            if c_type.endswith("*"):
                self.pointers.add(field)
            if c_type in self.named:
                self.parts[field] = self.named[c_type]
            kind = self.parts[field].dtype if field in self.parts else _SCALARS.get(c_type, "u8")
            fields.append((field, kind, (int(length),) if length else ()))
        self.dtype: np.dtype[np.void] = np.dtype(fields, align=True)
        self.offsets: dict[str, int] = {name: entry[1] for name, entry in dict(self.dtype.fields or ()).items()}


CELL = Struct(
    "Cell",
    f"""
    float nx[{SLOTS}]
    float ny[{SLOTS}]
    float nz[{SLOTS}]
    float thickness[{SLOTS}]
    int link[{SLOTS}]    // NO_LINK: only the triangles can tell
    double anchor[3]     // a point inside: the centroid, if that is
    float steepness      // bounds the slope of the faces, per thickness; negative: no core
    float size           // the cell's least width
    """,
    "The planes n.(x - anchor) = 1 bound a core that is surely inside the cell. The faces of a slot lie in a slab "
    "between its plane and n.(x - anchor) = 1 + 2 thickness, and so does the far side of the cell.",
)
FACE = Struct(
    "Face",
    """
    double center[3]
    double normal[3]     // out of the owner
    float warp           // largest distance of a corner from the mean plane
    float slope          // largest sine between a triangle and the mean plane
    int first            // into the corners
    int count
    """,
)
SIDE = Struct(
    "Side",
    """
    int face             // 2 * face, plus 1 if the cell is its neighbour
    int link
    """,
)
BOUNDARY_FACE = Struct(
    "BoundaryFace",
    """
    int face
    int patch
    int twin             // the cell behind a periodic face; of a coupled one, where its Facing list starts
    float width          // from its centre to its farthest corner
    """,
)
FACING = Struct(
    "Facing",
    """
    int face             // on the other side of a coupling; negative at the end of a list
    int cell
    """,
)
ZONE = Struct(
    "Zone",
    """
    double spin[3]       // rad/s, along the axis
    double center[3]
    """,
    "A zone that turns. Zone 0 stands still.",
)
RULE = Struct(
    "Rule",
    """
    int kind
    int pair             // which periodic pair
    int turn             // +1 or -1: the way through the pair
    int returns_eddies   // an open face does, where the flow enters
    double velocity      // of deposition, on a wall that absorbs
    double restitution
    double tangential    // share of the tangential velocity that a rebound keeps
    double rotation[9]
    double shift[3]
    """,
)
JUMP = Struct(
    "Jump",
    """
    double rotation[9]
    double shift[3]
    """,
    "The way through a periodic pair.",
)
COEFFICIENTS = Struct(
    "Coefficients",
    """
    double mean[3]       // at the cell's anchor
    float drift[3]
    float rate           // 1 / T_L; LAMINAR_RATE where T_L = 0
    float sigma
    float spread         // sqrt(2k/3), for new particles
    float window         // the longest window
    int walls            // its row of near_walls
    int zone
    float unused
    """,
    "du = -(u - drift) * rate * dt + sigma * sqrt(2 * rate) * dW, for the fluctuation u = U - mean.",
)
SLOPED = Struct(
    "Sloped",
    """
    float gradient[9]    // by rows: of the velocity's x, y and z
    float longest        // sub-step, over which the velocity changes little
    float unused[6]
    """,
    "The variation of the mean velocity about the anchor, of degree 1: for turbulence, which hides small errors.",
)
CURVED = Struct(
    "Curved",
    """
    double gradient[9]
    double curvature[18] // by rows: the factors of xx, yy, zz, xy, yz, xz
    float longest
    float unused[9]
    """,
    "Of degree 2: for laminar flow, where errors add up. Single precision would steer paths out of thin, tilted cells.",
)
STRESS = Struct(
    "Stress",
    """
    float axes[9]        // principal, by rows
    float deviations[3]  // of the velocity along them
    float drift[3]       // along them, in deviations
    float mixing         // C0 epsilon / 2: over an axis's variance, its 1 / T
    """,
    "The Reynolds stress of a cell.",
)
VARIATIONS = {1: SLOPED, 2: CURVED}

# Vectors are stored as (3, count), so that neighbouring threads read neighbouring words.
PARTICLE_FIELDS = {
    "id": ("i64", 1),
    "position": ("double", 3),
    "fluctuation": ("double", 3),
    "clock": ("double", 1),
    "birth": ("double", 1),
    "mass": ("double", 1),  # at birth
    "draws": ("i64", 1),
    "cell": ("int", 1),  # or, once it has left, its boundary face
    "source": ("u16", 1),
    "state": ("u8", 1),
    "velocity": ("double", 3),  # inertial particles only
    "diameter": ("double", 1),  # inertial particles only
    "turns": ("int", 3),  # periodic runs only: one row for each pair, and at least three
}
PARTICLES = Struct(
    "Particles",
    "\n".join(
        [
            "i64 count",
            *(f"{c_type}* {name}" for name, (c_type, _) in PARTICLE_FIELDS.items()),
            "u8* paused  // in a final track, between two launches; `position` is then the partner's",
            "double* goal  // of a paused track",
        ]
    ),
)
PARAMETERS = Struct(
    "Parameters",
    """
    const Cell* cells
    const Face* faces
    const Side* sides
    const int* first_side
    const int* corners
    const double* points
    const BoundaryFace* boundary
    const Rule* rules
    const Jump* jumps
    const Coefficients* flow         // at frame_start
    const Coefficients* next_flow    // at frame_end
    const void* variation            // Sloped or Curved, by the run's degree
    const void* next_variation
    const Stress* stress
    const float* friction            // u* of each boundary face that has a sublayer
    const int* near_walls            // rows of NEAR_WALLS boundary faces, or -1
    const Facing* facing
    const Zone* zones
    const double* wall_velocity      // of each boundary face, if some wall is a rebound
    const double* size_edges
    double* paths                    // see paths.h
    i64* path_points                 // that each has had
    u64* counters
    u64* cursor                      // of a CUDA launch: the next particle to take
    u64* low                         // tallies are 128-bit integers, in two arrays
    u64* high
    u64 seed
    double origin                    // steps end at origin + k * dt
    double dt
    double per_dt
    double until
    double frame_start
    double frame_end
    double tolerance                 // the round-off of a position
    double free[9]                   // projects out the empty directions
    double c0
    double decay
    double tally_start
    double tally_end
    double per_mass                  // inverses of the tallies' units
    double per_time
    double per_speed
    i64 source_stride                // 0 unless sources are tallied apart
    i64 path_stride                  // between the ids whose paths are recorded
    i64 exits_at                     // where each tally starts
    i64 ages_at
    i64 sizes_at
    i64 decayed_at
    i64 expected_at
    i64 bounces_at
    double gravity[3]                // less buoyancy
    double down[3]                   // its direction
    double density                   // with the added mass
    double beta                      // the share of the flow's acceleration that its pressure passes on
    double fluid_density
    double viscosity
    double thermal_energy
    double mean_free_path
    float most_drag                  // over Stokes's: 1 makes the drag linear
    float most_hidden                // MOST_HIDDEN, and
    float ringing                    // RINGING, but for a run of the first edition
    int brownian
    int size_classes
    int pairs
    int path_count
    int path_segments                // a power of two
    int path_width
    int budget                       // turns of one particle in one launch
    int patience                     // fruitless hops before a particle counts as lost
    int shared                       // whether other threads add to the tallies
    """,
)
STRUCTS = (
    CELL,
    FACE,
    SIDE,
    BOUNDARY_FACE,
    FACING,
    ZONE,
    RULE,
    JUMP,
    COEFFICIENTS,
    SLOPED,
    CURVED,
    STRESS,
    PARTICLES,
    PARAMETERS,
)


@dataclass(frozen=True)
class Features:
    """Compile-time switches: a run pays only for what it uses."""

    scheme: Scheme = Scheme.WINDOWED
    well_mixed: bool = True
    turbulent: bool = True
    flat: bool = False  # has empty directions
    periodic: int = 0  # pairs of patches; they need an array, but no code of their own
    coupled: bool = False
    unsteady: bool = False
    tally: Tallied = Tallied.NONE
    inertial: bool = False
    falling: bool = False  # inertial particles cross the eddies' trajectories
    pushed: bool = False  # inertial particles feel the flow's pressure, or a zone that turns
    anisotropic: bool = False
    recording: bool = False  # some particles' paths
    degree: int = 1  # of the mean velocity inside a cell
    slots: int = SLOTS  # of a cell's record that any cell uses

    @property
    def turn_rows(self) -> int:
        return self.particle_fields().get("turns", ("", 0))[1]

    def particle_fields(self) -> dict[str, tuple[str, int]]:
        """NumPy type and width of each array that a particle has in this run."""
        wanted = {"velocity": self.inertial, "diameter": self.inertial, "turns": self.periodic > 0}
        return {
            name: (_SCALARS[c_type], max(width, self.periodic) if name == "turns" else width)
            for name, (c_type, width) in PARTICLE_FIELDS.items()
            if wanted.get(name, True)
        }
