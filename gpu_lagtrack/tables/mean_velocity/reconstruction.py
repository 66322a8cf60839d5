"""Repair a flow's discretisation errors, and nothing more: real sources, and real flow through walls, stay."""

import numpy as np

from ...base.arrays import Array, dot, norm, rotate, sum_by, to_host
from ...base.constants import (
    LARGE_CHANGE,
    LARGE_CHANGE_VOLUME,
    MUCH_MORE,
    MUCH_MORE_AT_WALLS,
    NO_FLUX,
    RESOLVED,
    UNNOTICED,
)
from ...problem.flow import Flow
from ...problem.rotation import frame_velocity
from ..boundaries import BoundaryTables
from .cell_fit import Fit, Polynomials
from .faces import FaceFlow
from .gradients import add_walls, first_gradients, limited
from .projection import Projection
from .stencil import Stencil
from .symmetry import even_profiles

FOREIGN_FLUXES = "The face fluxes do not belong to the velocity, and are not used."
SOURCES_KEPT = (
    "The velocity has sources or sinks well beyond its discretisation error. They are kept, so a tracer will gather "
    "or thin out there."
)
DIVERGENCE_LEFT = (
    "The solve that frees the velocity of its divergence has not converged on this mesh, so a tracer may gather or "
    "thin out. Give the solver's face fluxes, if it writes them."
)
BALANCED = 1e-12  # of the largest flux: no cell's outflow is more than round-off


def _turning(flow: Flow) -> tuple[Array | float, Array | float, Array | float]:
    """The zones' own velocity in the cells and on the boundary faces, and its gradient."""
    if flow.zone_numbers is None:
        return 0.0, 0.0, 0.0
    mesh, zones, numbers = flow.mesh, flow.rotating, flow.zone_numbers
    spins = np.array([np.zeros(3), *(zone.spin for zone in zones)])
    return (
        frame_velocity(zones, numbers, mesh.cell_centers),
        frame_velocity(zones, numbers[mesh.owner[mesh.boundary_faces]], mesh.face_centers[mesh.boundary_faces]),
        np.cross(np.eye(3), spins[:, None])[numbers],
    )


def leak_notes(patches: list[str]) -> list[str]:
    return [
        f"The flow passes through patches that particles cannot: {', '.join(patches)}. The velocity is kept as "
        "given there. If one is an inlet or an outlet, set it open."
    ] * bool(patches)


class Reconstruction:
    """``notes`` are what the user should be told of the last flow."""

    def __init__(self, boundaries: BoundaryTables, degree: int) -> None:
        self.stencil, self.mesh, self.degree = Stencil(boundaries), boundaries.mesh, degree
        self.wall_cells = self.mesh.owner[self.mesh.boundary_faces]
        self._projection: Projection | None = None

    def __call__(self, flow: Flow) -> Polynomials:
        stencil, mesh = self.stencil, self.mesh
        self.notes: list[str] = []
        velocity = rotate(stencil.free, to_host(flow.velocity))
        self.speed = norm(velocity)
        # Neighbours in different zones agree on the absolute velocity, so the gradients are taken from that.
        turning, turning_walls, spin = _turning(flow)
        gradient = first_gradients(stencil, velocity + turning) - spin
        faces = FaceFlow(stencil, velocity, gradient)
        arm = mesh.shape.faces["center"][mesh.boundary_faces] - mesh.local_centers[self.wall_cells]
        self.at_walls = velocity[self.wall_cells] + rotate(gradient[self.wall_cells], arm)  # from the inside
        given = self._usable_flux(flow, faces)
        closed = self._closed_by_velocity(faces, gradient) if given is None else self._closed_by_flux(given)
        stated = np.full((len(closed), 3), np.nan) if flow.wall_velocity is None else to_host(flow.wall_velocity)
        walls = self._resolved_walls(flow, stated, velocity, faces, closed)
        may_slip = closed & stencil.is_wall & np.isnan(stated[:, 0]) & np.isnan(walls[:, 0])
        even = even_profiles(stencil, velocity, gradient, np.flatnonzero(may_slip))
        walls[even.walls] = self.at_walls[even.walls] + even.correction
        gradient += spin
        changed = add_walls(stencil, velocity + turning, gradient, walls + turning_walls)
        gradient -= spin
        faces.update(
            velocity, gradient, np.union1d(stencil.sides(changed)[1], np.flatnonzero(stencil.behind >= mesh.n_cells))
        )
        if self.degree == 2 and even.bend.any():
            faces.add_bends(even)
        closed_faces = np.zeros(mesh.n_faces, bool)
        closed_faces[mesh.boundary_faces[closed]] = True
        flux = self._without_divergence(flow, faces, closed) if given is None else given.copy()
        if flux is None:
            self.notes.append(SOURCES_KEPT)
            return Fit(stencil, self.degree, closed_faces, None)(velocity, limited(stencil, velocity, gradient))
        faces.flux = flux
        faces.close(closed_faces)
        return Fit(stencil, self.degree, closed_faces, faces)(velocity, gradient)

    def _rms(self, values: Array) -> float:
        return float(np.sqrt(np.average(values**2, weights=self.mesh.cell_volumes)))

    def _is_repair(self, flux: Array, faces: FaceFlow) -> bool:
        """Whether these fluxes differ from the velocity's own by no more than its error explains."""
        areas = self.mesh.face_areas
        # A flux on a sliver of a face moves little fluid, whatever speed it implies.
        change = self.stencil.largest(np.abs(flux - faces.flux)) / self.stencil.largest(areas)
        if self._rms(change) > MUCH_MORE * self._rms(faces.error) + UNNOTICED * self._rms(self.speed):
            return False
        large = change > MUCH_MORE * faces.error + LARGE_CHANGE * np.maximum(self.speed, np.median(self.speed))
        large &= change > UNNOTICED * self._rms(self.speed)
        return bool(np.average(large, weights=self.mesh.cell_volumes) <= LARGE_CHANGE_VOLUME)

    def _usable_flux(self, flow: Flow, faces: FaceFlow) -> Array | None:
        flux = None if flow.flux is None else to_host(flow.flux)
        if flux is None or self._is_repair(flux, faces):
            return flux
        self.notes.append(FOREIGN_FLUXES)
        return None

    def _closed_by_flux(self, flux: Array) -> Array:
        outer = self.mesh.boundary_faces
        speed = np.maximum(self.speed[self.wall_cells], self._rms(self.speed))
        leaks = self.stencil.is_wall & (np.abs(flux[outer]) > NO_FLUX * speed * self.mesh.face_areas[outer])
        self._note_leaks(leaks & (np.abs(flux[outer]) > UNNOTICED * speed * self.mesh.face_areas[outer]))
        return np.asarray(self.stencil.is_empty | (self.stencil.is_wall & ~leaks))

    def _closed_by_velocity(self, faces: FaceFlow, gradient: Array) -> Array:
        """A patch is closed unless most of the flow that seems to pass through it is more than an error."""
        stencil, outer = self.stencil, self.mesh.boundary_faces
        normal, area = self.mesh.face_normals[outer], self.mesh.face_areas[outer]
        speed = np.abs(dot(self.at_walls, normal))
        # A cell with few neighbours agrees with them by construction, so theirs count too.
        allowed = (
            MUCH_MORE_AT_WALLS * stencil.spread(faces.error)[self.wall_cells] + UNNOTICED * self.speed[self.wall_cells]
        )
        verdict = sum_by(stencil.patch, speed * area * np.where(speed > allowed, 1, -1), len(stencil.patch_names))
        # In a patch that the flow does pass, a face stays closed only if that changes nothing on it.
        slope = rotate(gradient[self.wall_cells].transpose(0, 2, 1), normal)
        tilt = norm(slope - dot(slope, normal)[:, None] * normal) * np.sqrt(area)
        leaks = stencil.is_wall & (verdict[stencil.patch] > 0) & (speed + tilt > allowed / MUCH_MORE_AT_WALLS)
        self._note_leaks(leaks)
        return np.asarray(stencil.is_empty | (stencil.is_wall & ~leaks))

    def _note_leaks(self, leaks: Array) -> None:
        self.notes += leak_notes([self.stencil.patch_names[patch] for patch in np.unique(self.stencil.patch[leaks])])

    def _resolved_walls(self, flow: Flow, given: Array, velocity: Array, faces: FaceFlow, closed: Array) -> Array:
        """The velocity of the walls that the profile reaches, and NaN elsewhere, as under wall functions."""
        wall = rotate(self.stencil.free, np.nan_to_num(given))
        miss = norm(self.at_walls - wall)
        reached = miss <= RESOLVED * norm(velocity[self.wall_cells] - wall)
        reached &= miss <= MUCH_MORE * faces.error[self.wall_cells]
        if not flow.is_turbulent:
            reached |= ~np.isnan(given[:, 0])
        return np.where((reached & closed & self.stencil.is_wall)[:, None], wall, np.nan)

    def _without_divergence(self, flow: Flow, faces: FaceFlow, closed: Array) -> Array | None:
        """Fluxes that conserve mass or, failing that, volume. None if either would be more than a repair."""
        mesh, densities = self.mesh, [np.ones(1)]
        if "density" in flow.fields and np.ptp(density := to_host(flow.fields["density"])) > 0:
            densities.insert(0, self._on_faces(density / density.mean()))
        for density in densities:
            if self._has_sources(faces, density):
                continue
            flux, converged = faces.flux.copy(), True
            flux[mesh.boundary_faces[closed]] = 0
            if np.abs(self.stencil.outflow(density * flux)).max() > BALANCED * np.abs(flux).max():
                if self._projection is None or not np.array_equal(self._projection.closed, closed):
                    self._projection = Projection(self.stencil, closed)
                correction, converged = self._projection.correction(density * flux)
                flux += correction / density
            if self._is_repair(flux, faces):
                self.notes += [] if converged else [DIVERGENCE_LEFT]
                return flux
        return None

    def _on_faces(self, density: Array) -> Array:
        """The geometric mean of the two sides; on the boundary, extrapolated, by no more than it changes inside."""
        mesh, behind, level = self.mesh, self.stencil.behind, np.log(density)
        middle = (level[mesh.owner] + self.stencil.with_ghosts(level)[behind]) / 2
        cells = mesh.owner[behind < 0]
        arm = mesh.shape.faces["center"][behind < 0] - mesh.local_centers[cells]
        most = self.stencil.largest(2 * np.abs(middle - level[mesh.owner]) * (behind >= 0))[cells]
        middle[behind < 0] = level[cells] + dot(mesh.gradient(level)[cells], arm).clip(-most, most)
        return np.asarray(np.exp(middle))

    def _has_sources(self, faces: FaceFlow, density: Array) -> bool:
        """Whether most of the divergence is in cells that resolve it."""
        excess = np.abs(self.stencil.outflow(density * faces.flux))
        allowed = MUCH_MORE * faces.error + UNNOTICED * self.speed
        real = excess > allowed * self.stencil.largest(density * self.mesh.face_areas)
        return bool(excess[real].sum() > excess[~real].sum())
