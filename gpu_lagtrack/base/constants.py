"""The tolerances and counts that the kernels and their NumPy reference share, each with its reason.

Every name here is a ``constexpr`` in the kernels.
"""

# Links: what lies behind a face. A cell is its number, and boundary face b is FIRST_BOUNDARY - b.
NO_LINK = -1
FIRST_BOUNDARY = -2

# Cells and faces.
SLOTS = 8  # planes in a cell record: a hexahedron with two cut corners, in three cache lines
FOLDED = 2.0  # the slope of a face whose fan of triangles overlaps itself; no sine is as large
THIN_FOLD = 1e-3  # in cell sizes: overlapping triangles that are nearer than this cancel
LEAST_DEPTH = 1e-20  # in half-widths: a start beyond a slab is through it at once, but only if it moves outward
MOSTLY_IN_PLANE = 0.5  # of a normal's square: tells the real faces of a 2-D mesh from its empty ones

# Recovery, when a line misses its cell or a final track circles.
PULLS = 7  # tries, each nearer the anchor: the first moves 2^-30 of the way, and the last all of it
PULL_GROWTH = 5  # doublings from one pull to the next
JUST_LEFT = 0.01  # in cell sizes: how far a crossing on a mean plane may leave the partner past the triangles
LEAST_GAIN = 1e-6  # in cell sizes: a hop that gains less may be round-off
FREE_HOPS = 8  # fruitless hops that a way round an ordinary edge may take, before recovery begins
HOPS_PER_DOUBLING = 2  # of the round-off that is accepted: both sides of a face get each value
MOST_SLACK_DOUBLINGS = 100  # keeps their factor within single precision
MOST_SLACK = 1e-3  # in cell sizes: the mismatch that is allowed between periodic faces

# Windows and stalls.
NEGLIGIBLE = 2e-3  # a sub-step this short, in half-widths of the cell, is a stall
STALLS_IN_A_ROW = 3  # a path through the corner of a hexahedron makes two
SLIDE = 0.125  # in half-widths: the unsplit sub-step that ends a stall; at 0.5, laminar paths end 2 cells off
MOST_SLIDE = 0.5  # in half-widths: it is timed in the cell before, so in a much faster one it is cut to this
OVERSHOOT = 1e-4  # in half-widths: carries a deterministic particle past an open face, and past round-off
LEAST_REACH = 1e-9  # in half-widths: keeps the overshoot of a particle at rest finite
LEAST_TICK = 2.0**-44  # of the clock's reading: 256 roundings, so that a share of a window still moves the clock
LONGEST_WINDOW = 1024  # sub-steps, so that a launch can pause
GRACE = 2 * LONGEST_WINDOW  # turns past a launch's budget, after which even a final track pauses
WINDOWS_PER_FRAME = 8  # between two times of an unsteady flow: the midpoint rule then errs less than their blend
NEGLIGIBLE_SPREAD = 0.1  # a random displacement of this many cell sizes needs no shorter window

# The mean velocity inside a cell.
SLOPED_TRIES = 1  # for the middle of a sub-step. Second order: turbulence hides the rest
CURVED_TRIES = 3  # a laminar path round a vortex then drifts by 1e-6 of its radius in a sub-step
INERTIAL_REACH = 3.0  # in half-widths: an inertial partner aims no further than just past its cell

# Open faces.
LEAST_INFLOW = 1e-3  # of the mean speed: less is the error of a flow along the face
BEYOND_EDDIES = 4.0  # deviations: eddies give a particle more only once in 30,000 times

# Turbulence.
LAMINAR_RATE = 1e30  # stands for 1 / T_L where T_L = 0
FULLY_RELAXED = 80.0  # in T_L: exp(-80) is still a normal single
MOST_DEVIATIONS = 6.0  # that a change of sigma may amplify a fluctuation to; a normal passes it once in 5e8

# Drag: Schiller and Naumann's factor 1 + 0.15 Re^0.687, and from Re = 1000 a constant coefficient.
DRAG_COEFFICIENT = 0.15
DRAG_EXPONENT = 0.687
NEWTON_REYNOLDS = 1000.0
NEWTON_DRAG = 0.44
TERMINAL_ITERATIONS = 6  # of Newton's method: the first guess is within a factor of 2.5, and each doubles the digits
# Cunningham's slip factor 1 + Kn (A + B exp(-C / Kn)).
CUNNINGHAM_A = 1.257
CUNNINGHAM_B = 0.4
CUNNINGHAM_C = 1.1
# Csanady's crossing trajectories.
CSANADY_BETA = 0.8  # the ratio of the Lagrangian to the Eulerian time scale, as in the paper
CSANADY_ACROSS = 4  # eddies are half as long across the fall as along it, and the ratio enters squared

# Inertial windows.
PATH_TOLERANCE = 2e-4  # how far a path may stray from its chord, in cell sizes: a throw's range is then within 0.04%
SLIP_TOLERANCE = 0.05  # relative change of the slip over which drag may be frozen; the error is of second order
LINEAR_DRAG = 0.1  # of that tolerance: a response time that will change by less counts as constant
HARMLESS_DRAG = 0.01  # of the path's tolerance: so does one whose change moves the particle by less
USUAL_SLIP = 3.0  # deviations: a slip within them is what turbulence or molecules keep up
TURBULENT_SLIP_WINDOW = 0.25  # in T_L: the default window, below which such slip is not followed
LEAST_HOP = 4 * PATH_TOLERANCE  # in cell sizes: a lower hop fits in one window, and is not resolved
WANDER = 0.1  # of the distance that a particle remembers an eddy for: a chord's error that turbulence hides
MOST_HIDDEN = 0.05  # in cell sizes: but never more, since the chord decides which cell's flow is used
HIDDEN_DRAG = 0.5  # of that hidden error: what a frozen drag may add
RINGING = 0.06  # in half-widths: a drop that swings across a face in shorter sub-steps stalls, and slides along it
MOST_FALL = 1e12  # settling speeds over sigma: keeps the square within single precision

# The inertial step. Each series is used below the point where its error and the closed form's round-off meet.
SHORT_STEP = 0.012  # in units of tau and T: the covariances, to 1e-6
SHORT_DECAY = 1e-5  # functions of one rate, to 1e-10
NARROW_GAP = 0.05  # between the two rates: their divided difference, to 1e-14
LEAST_PIVOT = 1e-7  # of a variance: what round-off leaves of it in a Cholesky factor

# Walls. Wood's (1981) deposition velocity over u* is min(DIFFUSION Sc^(-2/3) + INERTIA tau+^2, LIMIT).
WOOD_DIFFUSION = 0.057
WOOD_INERTIA = 4.5e-4
WOOD_LIMIT = 0.13
BUFFER_LAYER = 30.0  # in wall units: where the logarithmic layer begins
LOW_PROBE, HIGH_PROBE = 20.0, 45.0  # in wall units: k has its plateau between these heights
FRICTION_SCATTER = 1.25  # of u* from k, about u* from the shear: turbulence models and simulations differ by up to this
KARMAN = 0.4
FAST_FOR_EDDIES = 2.0  # deviations: of the heavy particles that eddies bring, fewer are faster than Wood's share
LEAST_ARRIVING = 0.2  # of the eddies' flux to a ceiling: what is left when settling nearly outweighs it
NEAR_WALLS = 3  # faces that a sphere may touch from one cell: a corner's
OVERHANG = 0.1  # of its radius: a sphere whose centre is no further past a face's edge still touches that face
TURN_PER_SUBSTEP = 0.025  # radians of a zone, for a heavy particle: its path then lags by under 0.1%
LONGEST_DIFFERENCE = 1e6  # s: bounds the span of a difference in time where a steady fluid is at rest
OFF_OUTLINE = 1.000001  # keeps a landing just inside its face
NEAR_MISS = 1.1  # in gauges of the nearest face: a particle that is over none of a coupling still crosses, or
CARRIED_MISS = 3.0  # up to here if the flow carries it through, as at the rim of a faceted pipe,
CARRIED = 0.3  # with at least this sine to the face
PATH_COLUMNS = 4  # of a recorded point: time, x, y, z; its periodic turns follow
NO_WALLS = 0  # the row of near walls that is empty
NEGLIGIBLE_DIAMETER = 2e-3  # in cell sizes: a smaller sphere counts as its centre
UNLIKELY = 23.0  # exp(-23) is below the least uniform number

# Random streams. Until it has a velocity, a new particle's count of draws is below FIRST_DRAW.
VELOCITY_GIVEN = 1
FIRST_DRAW = 2
BLOCK_SHIFT = 24  # the top byte of Philox's counter tells the blocks of one draw apart

# Tallies.
BATCHES = 8  # independent groups of particles, for the standard error: one cache line
MOTION_COLUMNS = 10  # velocity (3), its products (xx, yy, zz, xy, yz, xz), age
EXIT_COLUMNS = 4  # count, mass, mass * age, mass * age^2
AGE_BITS = 4  # 16 bins of age in an octave, at most 6% wide
FIRST_AGE_OCTAVE = -24  # ages from 2^-24 to 2^40 of a cell's transit time
AGE_BINS = 64 << AGE_BITS
CELL_SCALE = 2.0**40  # fixed-point units in one unit of a cell tally: 1e-12, and a carry is rare
EXIT_SCALE = 2.0**52  # a mass keeps all its digits

TRACER_BLOCKS = 4  # on one multiprocessor: they leave a thread 128 registers, which a tracer fits in
INERTIAL_BLOCKS = 2
THREADS_PER_BLOCK = 128  # on a GPU: small enough for a multiprocessor to hold several blocks

# Finding points.
FAN_OUT = 8  # children of a node of the tree: their boxes fill a register of singles
MOST_LEVELS = 11  # enough for 2^31 cells
ON_SURFACE = 1e-10  # of the cell's size: a point this near its surface is in it
SKEW_X, SKEW_Y, SKEW_Z = 0.5377, 0.3129, 0.7829  # a direction that meshes are not aligned with
OFF_ANCHOR = 1e-3  # of the cell's size: how far beside the anchor a test line aims, to miss the edges that meet there
BEYOND_SLAB = 1e-3  # in half-widths: a point this far past a slab is outside, whatever the round-off

# New particles.
POSITION_BLOCK = 16  # of Philox; sub-steps use 0 to 3
DIAMETER_BLOCK = 17
MOST_TRIES = 100_000  # to hit the fluid in a region, of which at least a thousandth is fluid
MOST_REDRAWS = 1000  # to hit a concave cell or face
MOST_CLASSES = 32  # of size

# Sums and sorts.
LIMBS = 3  # of an exact sum: whole units, then 2^-40 and 2^-80 of one
LIMB_BITS = 40
CLOUD_SUMS = 24  # see cloud_sums.py
FINISHED_KEY = 65534  # sorts after every active particle, and the lost after it

# The mean velocity inside the cells.
BLIND = 0.02  # of the best direction's weight: a cell's neighbours tell nothing about a direction that has less
SETTLED_LOAN = 1e-6  # of a borrowed gradient: a change that ends the borrowing
ROUGH = 0.1  # of the neighbours' differences, squared: a gradient that leaves more unexplained spans a jump
LIMITLESS = 1e-9  # of the velocity's rise to a face: a component that is only round-off limits nothing
# Even a linear field errs where faces are warped or walls faceted: by this share of its change across the cell.
GEOMETRIC_ERROR = 0.05
MUCH_MORE = 4.0  # than the discretisation error. Repairs of solved flows need up to 1.3
MUCH_MORE_AT_WALLS = 12.0  # solvers leave a velocity of up to 8 errors into a curved wall of triangles
UNNOTICED = 1e-3  # of the speed: a change that is always allowed
LARGE_CHANGE = 0.1  # of the speed: a repair may make one in no more than
LARGE_CHANGE_VOLUME = 0.01  # of the volume
RESOLVED = 0.5  # of the wall cell's speed: a profile that points nearer than this to the wall's velocity reaches it
NO_FLUX = 1e-6  # of the speed: what six digits in a file leave of a flux that is zero
OPPOSITE = 0.9  # the cosine above which a cell's side faces away from its wall, and leads to the next cell of a row
EVEN_PROFILE = 0.5  # of the change of slope that an even profile has: with more, it is nearer even than straight
KINK = 0.9  # the cosine above which two walls of a cell are facets of one; tangent to both, the flow would stop
WRAPPING = 0.05  # in the cell's frame: a wall that reaches this far beyond another's plane meets it at an outer edge
# The weights of the rows of a cell's fit, in their order of precedence. Slopes have 1.
EXACT_WEIGHT = 3e3  # walls and the divergence: what is left of them is near single precision
FLUX_WEIGHT = 10.0
WRAPPED_WEIGHT = 0.1  # of the usual ones: no polynomial turns round an outer edge, and one that tries flows backward
CURVATURE_WEIGHT = 1.0  # of the normal velocity along a face, which is zero but at a plane of symmetry
SMALL_SLOPE = 1e-3  # of a change to a term: settles what the faces leave open
SMALL_CURVATURE = 1e-2
# The longest sub-step, times the rate at which the velocity changes. A laminar path round a vortex then
# lags by 0.3%, and a turbulent one by 1%; and below 1, a step towards a wall cannot reach it.
LONGEST_SLOPED = 0.5
LONGEST_CURVED = 0.25

# Turbulence.
C_MU = 0.09
DEFAULT_C0 = 3.5
FASTEST = 1e5  # m/s: ten times the speed of a re-entry, so only a solver that diverged gives more
LONGEST_TIMESCALE = 1e12  # stands in for the infinite one where epsilon is 0
SHORTEST_TIMESCALE = 1e-25  # below it a cell is laminar
SHORTEST_STRESS_TIMESCALE = 1e-24  # likewise, with stresses
LEAST_VARIANCE = 1e-12  # of a stress's largest: less is the round-off of an axis that has none
LONGEST_GIVEN_TIMESCALE = 1e20  # its product with an acceleration must fit a single
