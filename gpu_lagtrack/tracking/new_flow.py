"""Lay out a flow that replaces another, by kernels: fast, and without taking device arrays to the host.

The NumPy code in ``tables`` is the reference, and takes over for a flow that needs more than the kernels do.
"""

import math
from functools import cached_property

import numpy as np

from ..backends.base import Backend, Parameters
from ..base.arrays import Array, to_host
from ..base.constants import LIMBS, MUCH_MORE, UNNOTICED
from ..base.exact_sums import FRACTION_BITS, exact_totals
from ..base.job_layout import LOAN, FlowSum
from ..base.layout import VARIATIONS
from ..mesh.gradient import LeastSquares
from ..problem.flow import Flow, check_speeds
from ..problem.models import SimplifiedLangevin
from ..tables.coefficients import NO_RECORDS, WORDS, CoefficientBuilder, Frame
from ..tables.mean_velocity.gradients import MOST_LOANS
from ..tables.mean_velocity.reconstruction import LARGE_CHANGE_VOLUME, leak_notes
from ..tables.mean_velocity.stencil import Stencil
from ..tables.windows import CALM_SHARE


class NewFlows:
    """The tables of the mesh and the room for work are made at the first use, and kept."""

    def __init__(self, builder: CoefficientBuilder, backend: Backend, parameters: Parameters) -> None:
        self.builder, self.backend, self.parameters = builder, backend, parameters
        self.mesh, self.model, self.degree = builder.boundaries.mesh, builder.problem.model, builder.features.degree

    def __call__(self, flow: Flow) -> Frame:
        frame = self._by_kernels(flow) if self._suits_kernels(flow) else None
        return self.builder(flow) if frame is None else frame

    def _suits_kernels(self, flow: Flow) -> bool:
        builder, model = self.builder, self.model
        may_lack_pressure = isinstance(model, SimplifiedLangevin) and model.driving_acceleration is None
        return not (
            self.backend.name == "numpy"
            or builder.problem.edition == 1
            or (self.degree and flow.flux is None)
            or flow.rotating
            or flow.stress is not None
            or builder.features.anisotropic
            or (builder.spheres and len(builder.spheres.sublayer.rows) and flow.is_turbulent)
            or (may_lack_pressure and flow.pressure is None and "k" in flow.fields)
        )

    def _by_kernels(self, flow: Flow) -> Frame | None:
        backend, count = self.backend, self.mesh.n_cells
        given = flow.fields | ({"flux": flow.flux, "wall_velocity": flow.wall_velocity} if self.degree else {})
        job = self._cell_tables | {name: backend.upload(values) for name, values in given.items() if values is not None}
        job |= {"is_kinematic": flow.pressure_is_kinematic, "holds_k": flow.pressure_holds_k}
        job |= {"coefficients": backend.empty((count, WORDS), np.float32), "variation": backend.upload(NO_RECORDS)}
        sums = self._measure(job, ("survey_flow", count), ("set_coefficients", count))
        if sums[FlowSum.TOO_FAST]:
            check_speeds(flow.on_host())
        if self.builder.stretch and sums[FlowSum.UNIFORM] > CALM_SHARE * count and not flow.is_on_device:
            return None  # the reference finds how far windows may stretch there, which saves more than it costs
        job["usual_speed"] = math.sqrt(sums[FlowSum.SPEED_SQUARED])
        if self.degree and not self._fit(job):
            return None
        return self.builder.frame_of(flow, job["coefficients"], job["variation"])

    def _fit(self, job: Parameters) -> bool:
        """Whether the fluxes plainly belong to the velocity. If so, the job then holds the fitted records."""
        backend, mesh, tables = self.backend, self.mesh, self._stencil_tables
        job |= tables.members
        self._run("first_gradients", job, mesh.n_cells)
        self._borrow(job | {"loans": tables.loans}, len(tables.loans))
        sums = self._measure(job, ("compare_sides", mesh.n_faces), ("measure_errors", mesh.n_cells))
        error, change = np.sqrt(sums[[FlowSum.ERROR_SQUARED, FlowSum.CHANGE_SQUARED]])
        if (
            change > MUCH_MORE * error + UNNOTICED * job["usual_speed"]
            or sums[FlowSum.LARGE_SHARE] > LARGE_CHANGE_VOLUME
        ):
            return False
        walls = job | {
            "leaks": backend.zeros(len(mesh.patches), np.uint8),
            "listed": tables.wall_cells,
            "loans": tables.wall_loans,
        }
        sums = self._measure(
            walls, ("close_walls", len(mesh.boundary_faces)), ("wall_gradients", len(tables.wall_cells))
        )
        self._borrow(walls, int(sums[FlowSum.LOANS]))
        self.builder.notes += leak_notes(
            [name for name, leaks in zip(mesh.patches, to_host(walls["leaks"]), strict=True) if leaks]
        )
        job["variation"] = backend.empty((mesh.n_cells, VARIATIONS[self.degree].dtype.itemsize // 4), np.float32)
        self._run("fit_sloped" if self.degree == 1 else "fit_curved", job | {"listed": tables.by_sides}, mesh.n_cells)
        return True

    def _borrow(self, job: Parameters, loans: int) -> None:
        for number in range(MOST_LOANS if loans else 0):
            sums = self._measure(job | {"is_first_loan": number == 0}, ("borrow", loans), ("repay", loans))
            if not sums[FlowSum.UNSETTLED]:
                return

    def _run(self, name: str, job: Parameters, count: int) -> None:
        self.backend.run(name, self.parameters, {}, job | {"count": count})

    def _measure(self, job: Parameters, *steps: tuple[str, int]) -> Array:
        """Run some jobs, each on so many things, and return the ``FlowSum``s."""
        limbs = self.backend.zeros((len(FlowSum), LIMBS), np.int64)
        for name, count in steps:
            self._run(name, job | {"sums": limbs}, count)
        return np.asarray(exact_totals(to_host(limbs)) / 2**FRACTION_BITS, float)

    @cached_property
    def _cell_tables(self) -> Parameters:
        mesh, model, spheres = self.mesh, self.model, self.builder.spheres
        arrays = {"areas": mesh.face_areas, "volumes": mesh.cell_volumes}
        members: Parameters = {
            "means": self.backend.empty((mesh.n_cells, 3)),
            "eddies": self.backend.empty((mesh.n_cells, 4)),
            "cell_count": mesh.n_cells,
            "per_volume": 1 / mesh.cell_volumes.sum(),
            "timescale_factor": model.timescale_factor,
            "variance_factor": model.variance_factor,
            "window": self.builder.problem.window,
            "is_well_mixed": self.builder.features.well_mixed,
        }
        if spheres:
            arrays["wall_rows"] = spheres.wall_rows
        if isinstance(model, SimplifiedLangevin):
            arrays |= {"centers": mesh.local_centers, "least_squares": LeastSquares(mesh).inverse}
            members["driving"] = model.driving_acceleration or 0
        return members | {name: self.backend.upload(array) for name, array in arrays.items()}

    @cached_property
    def _stencil_tables(self) -> "_StencilTables":
        tables = _StencilTables(Stencil(self.builder.boundaries), self.backend)
        job, step = self._cell_tables | tables.members, ("weigh_sides", self.mesh.n_cells)
        if count := int(self._measure(job, step)[FlowSum.LOANS]):  # the first time only counts them
            tables.loans = self.backend.empty((count, LOAN.dtype.itemsize // 8))
            self._measure(job | {"loans": tables.loans}, step)
        return tables


class _StencilTables:
    def __init__(self, stencil: Stencil, backend: Backend) -> None:
        mesh, walls = stencil.mesh, len(stencil.patch)
        names = "centers", "behind", "twins", "turns_back", "to_frame", "from_frame", "is_wall", "is_empty"
        shapes = {
            "side_weights": (len(mesh.shape.sides), 3),
            "largest_areas": (mesh.n_cells, 2),
            "gradients": (mesh.n_cells, 9),
            "face_errors": (mesh.n_faces, 2),
            "errors": (mesh.n_cells,),
            "reached_walls": (walls, 3),
            "bends": (walls, 3),
        }
        self.members: Parameters = {
            **{name: backend.upload(getattr(stencil, name)) for name in names},
            **{name: backend.empty(shape) for name, shape in shapes.items()},
            "owner": backend.upload(mesh.owner),
            "is_closed": backend.empty(walls, np.uint8),
        }
        self.wall_cells = backend.upload(np.unique(mesh.owner[mesh.boundary_faces]))
        self.by_sides = backend.upload(np.argsort(np.diff(mesh.shape.first_side), kind="stable").astype(np.int32))
        self.loans, self.wall_loans = (backend.empty((n, LOAN.dtype.itemsize // 8)) for n in (0, len(self.wall_cells)))
