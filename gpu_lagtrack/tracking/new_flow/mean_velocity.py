"""A new flow's velocity inside the cells, step for step as in ``tables/mean_velocity/reconstruction.py``."""

from functools import cached_property

import numpy as np

from ...backends.base import Parameters
from ...base.arrays import Array, to_host
from ...base.constants import LARGE_CHANGE_VOLUME, LIMBS, MUCH_MORE, UNNOTICED
from ...base.flow_layout import LOAN, FlowSum
from ...base.layout import VARIATIONS
from ...tables.boundaries import BoundaryTables
from ...tables.mean_velocity.gradients import MOST_LOANS
from ...tables.mean_velocity.projection import Projection
from ...tables.mean_velocity.reconstruction import BALANCED, DIVERGENCE_LEFT, FOREIGN_FLUXES, SOURCES_KEPT, leak_notes
from ...tables.mean_velocity.stencil import Stencil
from .jobs import FlowJobs, Step
from .potential import Potential


class MeanVelocity:
    """``notes`` are what the user should be told of the last flow."""

    def __init__(self, jobs: FlowJobs, boundaries: BoundaryTables, degree: int, job: Parameters) -> None:
        self.jobs, self.boundaries, self.degree = jobs, boundaries, degree
        self.mesh, self.backend = mesh, backend = jobs.mesh, jobs.backend
        self.cells, self.faces, self.walls = mesh.n_cells, mesh.n_faces, len(mesh.boundary_faces)
        stencil = Stencil(boundaries)
        names = "centers", "behind", "twins", "turns_back", "to_frame", "from_frame", "is_wall", "is_empty"
        shapes = {
            "side_weights": (len(mesh.shape.sides), 3),
            "largest_areas": (self.cells, 2),
            "gradients": (self.cells, 9),
            "face_errors": (self.faces, 2),
            "errors": (self.cells,),
            "reached_walls": (self.walls, 3),
            "bends": (self.walls, 3),
        }
        self.kept: Parameters = {
            **{name: backend.upload(getattr(stencil, name)) for name in names},
            **{name: backend.empty(shape) for name, shape in shapes.items()},
            **jobs.owner,
            "is_closed": backend.empty(self.walls, np.uint8),
        }
        self.wall_area = float(mesh.face_areas[mesh.boundary_faces].sum())
        self.wall_cells = backend.upload(np.unique(mesh.owner[mesh.boundary_faces]))
        self.wall_loans = jobs.records(len(self.wall_cells), LOAN)
        self.by_sides = backend.upload(np.argsort(np.diff(mesh.shape.first_side), kind="stable").astype(np.int32))
        job, weigh = job | self.kept, ("weigh_sides", self.cells)
        self.loans = jobs.records(int(jobs.measure(job, weigh)[FlowSum.LOANS]), LOAN)  # the first time only counts them
        if len(self.loans):
            jobs.measure(job | {"loans": self.loans}, weigh)
        self._potential: Potential | None = None

    def __call__(self, job: Parameters, density_varies: bool) -> Array:
        """Returns the records of the variation, and changes the means in the job's ``coefficients``."""
        jobs, job = self.jobs, job | self.kept
        self.notes: list[str] = []
        jobs.run(_absolute(job), ("first_gradients", self.cells))
        self._borrow(job | {"loans": self.loans}, len(self.loans))
        self._add_spin(job, -1)
        if not self._is_repair(job, ("compare_sides", self.faces)) and "flux" in job:
            self.notes.append(FOREIGN_FLUXES)
            del job["flux"]
        self._close_walls(job)
        self._add_walls(job)
        if "flux" not in job:
            job |= self._without_divergence(job | self._room_for_repair, density_varies)
        if "flux" not in job:
            self.notes.append(SOURCES_KEPT)
            jobs.run(job, ("limit_gradients", self.cells))
        variation = jobs.records(self.cells, VARIATIONS[self.degree])
        fit = "fit_sloped" if self.degree == 1 else "fit_curved"
        jobs.run(job | {"listed": self.by_sides, "variation": variation}, (fit, self.cells))
        return variation

    def _borrow(self, job: Parameters, loans: int) -> None:
        for number in range(MOST_LOANS if loans else 0):
            sums = self.jobs.measure(job | {"is_first_loan": number == 0}, ("borrow", loans), ("repay", loans))
            if not sums[FlowSum.UNSETTLED]:
                return

    def _add_spin(self, job: Parameters, sign: int) -> None:
        if "zone_numbers" in job:
            self.jobs.run(job | {"spin_sign": sign}, ("add_spin", self.cells))

    def _is_repair(self, job: Parameters, *steps: Step) -> bool:
        """Of the fluxes whose changes the steps leave in ``face_errors``. It also sets the cells' ``errors``."""
        measure = "measure_errors", self.cells
        sums = self.jobs.measure(job, *steps, measure)
        error, change = np.sqrt(sums[[FlowSum.ERROR_SQUARED, FlowSum.CHANGE_SQUARED]])
        if change > MUCH_MORE * error + UNNOTICED * job["usual_speed"]:
            return False
        if sums[FlowSum.LARGE_SHARE] > LARGE_CHANGE_VOLUME:  # the median takes a sort, and can only lower the share
            speeds = self.backend.empty(self.cells)
            self.jobs.run(job | {"speeds": speeds}, ("measure_speeds", self.cells))
            sums = self.jobs.measure(job | {"median_speed": self.jobs.median(speeds)}, measure)
        return bool(sums[FlowSum.LARGE_SHARE] <= LARGE_CHANGE_VOLUME)

    def _close_walls(self, job: Parameters) -> None:
        patches = self.mesh.patches
        job = job | {"leaks": self.backend.zeros(len(patches), np.uint8)}
        if "flux" not in job:
            job["verdicts"] = self.backend.zeros((len(patches), LIMBS), np.int64)
            job["flux_unit"] = job["usual_speed"] * self.wall_area or 1.0
            self.jobs.run(job, ("judge_walls", self.walls))
        self.jobs.run(job, ("close_walls", self.walls))
        self.notes += leak_notes([name for name, leaks in zip(patches, to_host(job["leaks"]), strict=True) if leaks])

    def _add_walls(self, job: Parameters) -> None:
        job = job | {"listed": self.wall_cells, "loans": self.wall_loans}
        self._add_spin(job, 1)
        sums = self.jobs.measure(_absolute(job), ("wall_gradients", len(self.wall_cells)))
        self._borrow(job, int(sums[FlowSum.LOANS]))
        self._add_spin(job, -1)

    def _without_divergence(self, job: Parameters, density_varies: bool) -> Parameters:
        """A ``flux`` that conserves mass or, failing that, volume. Nothing if either would be more than a repair."""
        jobs, tries = self.jobs, [job]
        bends = [("add_bends", self.faces)] * (self.degree == 2)
        jobs.measure(job, ("compare_sides", self.faces), *bends, ("measure_errors", self.cells))
        if density_varies:
            tries.insert(0, job | jobs.least_squares | {"face_densities": self.backend.empty(self.faces)})
            jobs.run(tries[0], ("set_face_densities", self.faces))
        for trial in tries:
            jobs.run(trial, ("measure_outflow", self.cells))
            if jobs.reduce(job["sources"]).total > 0:
                continue
            largest = jobs.reduce(job["outflow"]).largest
            solved: Parameters = {}
            converged = largest <= BALANCED * jobs.reduce(job["own_flux"]).largest
            if not converged:
                solved, converged = self._potential_for(job["is_closed"])(job | {"flux_unit": largest})
            if self._is_repair(trial | solved, ("correct_fluxes", self.faces), ("close_fluxes", self.walls)):
                self.notes += [] if converged else [DIVERGENCE_LEFT]
                return {"flux": job["repaired_flux"]}
        return {}

    def _potential_for(self, is_closed: Array) -> Potential:
        closed = to_host(is_closed).astype(bool)
        if self._potential is None or not np.array_equal(self._potential.closed, closed):
            self._potential = Potential(self.jobs, Projection(Stencil(self.boundaries), closed))
        return self._potential

    @cached_property
    def _room_for_repair(self) -> Parameters:
        sizes = {"own_flux": self.faces, "repaired_flux": self.faces, "sources": self.cells, "outflow": self.cells}
        return {name: self.backend.empty(size) for name, size in sizes.items()}


def _absolute(job: Parameters) -> Parameters:
    return job | {"means": job.get("absolute_means", job["means"])}
