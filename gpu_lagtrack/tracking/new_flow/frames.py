"""The stages of a new flow, in their order."""

import math
from functools import cached_property

import numpy as np

from ...backends.base import Parameters
from ...backends.geometry import Geometry
from ...base.arrays import Array
from ...base.flow_layout import STRESS_ROOT, FlowSum
from ...base.layout import COEFFICIENTS, STRESS
from ...problem.flow import Flow
from ...problem.models import SimplifiedLangevin
from ...tables.coefficients import CoefficientBuilder, Frame
from ...tables.windows import CALM_SHARE
from .friction import Friction
from .jobs import FlowJobs
from .mean_velocity import MeanVelocity


class NewFlows:
    def __init__(self, builder: CoefficientBuilder, geometry: Geometry, parameters: Parameters) -> None:
        self.builder, self.jobs = builder, FlowJobs(geometry, parameters)
        self.mesh, self.backend = geometry.mesh, geometry.backend
        self.model, self.features = builder.problem.model, builder.features

    def __call__(self, flow: Flow) -> Frame:
        has_kernels = self.backend.name != "numpy" and self.builder.problem.edition > 1
        return (self.by_kernels(flow) if has_kernels else None) or self.builder(flow)

    def by_kernels(self, flow: Flow) -> Frame | None:
        """None for a flow that is better left to the reference."""
        jobs, count, spheres = self.jobs, self.mesh.n_cells, self.builder.spheres
        job = self._kept | self._given(flow) | self._room_for_results()
        if spheres and len(spheres.sublayer.rows) and flow.is_turbulent:
            job |= self._friction(job)
        sums = jobs.measure(job, ("survey_flow", count), ("set_coefficients", count))
        if self._is_faulty(flow, sums):
            return None  # the reference says what is wrong, and where
        may_stretch = self.builder.stretch and "raised" not in job and sums[FlowSum.UNIFORM] > CALM_SHARE * count
        if may_stretch and not flow.is_on_device:
            return None  # the reference finds how far windows may stretch there, which saves more than it costs
        if self.features.anisotropic:
            jobs.run(job, ("find_axes", count), ("set_stresses", count))
        walls_move = self.builder.has_rebounds and flow.wall_velocity is not None
        if walls_move:
            jobs.run(job | jobs.owner, ("set_sliding", len(self.mesh.boundary_faces)))
        unused = self.backend.empty(0)
        if self.features.degree:
            job["usual_speed"] = math.sqrt(sums[FlowSum.SPEED_SQUARED])
            job["variation"] = self._mean_velocity(job, density_varies=sums[FlowSum.OTHER_DENSITY] > 0)
            self.builder.notes += self._mean_velocity.notes
        self.builder.notes += self.builder.stress_notes(flow)
        tables = "coefficients", "variation", "stresses", "friction", "sliding", "zones"
        return Frame._make([*(job.get(name, unused) for name in tables), None, walls_move])

    def _is_faulty(self, flow: Flow, sums: Array) -> bool:
        needs_pressure = isinstance(self.model, SimplifiedLangevin) and self.model.driving_acceleration is None
        lacks_pressure = needs_pressure and flow.pressure is None and "k" in flow.fields
        return bool(sums[FlowSum.TOO_FAST] or (lacks_pressure and sums[FlowSum.OTHER_MOTION]))

    def _given(self, flow: Flow) -> Parameters:
        arrays: dict[str, Array | None] = {**flow.fields, "zones": self.builder.zones_of(flow)}
        members: Parameters = {"is_kinematic": flow.pressure_is_kinematic, "holds_k": flow.pressure_holds_k}
        if self.features.degree:
            arrays["flux"] = flow.flux
        if self.features.degree or self.builder.spheres:
            arrays["wall_velocity"] = flow.wall_velocity
        if flow.rotating:
            arrays["zone_numbers"] = flow.zone_numbers
            arrays["is_absolute"] = np.array([False, *(not zone.relative for zone in flow.rotating)])
            members |= self.jobs.centers
            if self.features.degree:
                members["absolute_means"] = self.backend.empty((self.mesh.n_cells, 3))
        return members | {name: self.backend.upload(array) for name, array in arrays.items() if array is not None}

    def _room_for_results(self) -> Parameters:
        cells, walls = self.mesh.n_cells, len(self.mesh.boundary_faces)
        room = {"coefficients": self.jobs.records(cells, COEFFICIENTS)}
        if self.features.anisotropic:
            room["stresses"] = self.jobs.records(cells, STRESS)
        if self.builder.spheres:
            room["friction"] = self.backend.zeros(walls, np.float32)
        if self.builder.has_rebounds:
            room["sliding"] = self.backend.zeros((walls, 3))
        return room

    @cached_property
    def _kept(self) -> Parameters:
        """From flow to flow: settings, the mesh, and room for work."""
        mesh, model, upload = self.mesh, self.model, self.backend.upload
        members: Parameters = {
            "areas": upload(mesh.face_areas),
            "volumes": upload(mesh.cell_volumes),
            "means": self.backend.empty((mesh.n_cells, 3)),
            "eddies": self.backend.empty((mesh.n_cells, 4)),
            "cell_count": mesh.n_cells,
            "per_volume": 1 / mesh.cell_volumes.sum(),
            "timescale_factor": model.timescale_factor,
            "variance_factor": model.variance_factor,
            "window": self.builder.problem.window,
            "is_well_mixed": self.features.well_mixed,
        }
        if self.builder.spheres:
            members["wall_rows"] = upload(self.builder.spheres.wall_rows)
        if self.features.anisotropic:
            members["roots"] = self.jobs.records(mesh.n_cells, STRESS_ROOT)
        if isinstance(model, SimplifiedLangevin):
            members |= self.jobs.centers | self.jobs.least_squares | {"driving": model.driving_acceleration or 0}
        return members

    @cached_property
    def _friction(self) -> Friction:
        assert self.builder.spheres
        return Friction(self.jobs, self.builder.spheres.sublayer)

    @cached_property
    def _mean_velocity(self) -> MeanVelocity:
        return MeanVelocity(self.jobs, self.builder.boundaries, self.features.degree, self._kept)
