"""What a run with inertial particles needs beside the flow: its fluid, and the walls as spheres meet them."""

import numpy as np

from ..base.arrays import Array, Upload, to_host
from ..base.constants import MOST_HIDDEN, NEAR_WALLS, NEGLIGIBLE, RINGING
from ..errors import InputError
from ..problem.flow import Flow
from ..problem.fluid import drag_parameters, fluid_of
from ..problem.inertia import Inertia
from ..problem.problem import Problem
from ..problem.sizes import SizeList
from .boundaries import BoundaryTables
from .near_walls import CATCHING, near_walls
from .sublayer import Sublayer


class Spheres:
    def __init__(self, problem: Problem, inertia: Inertia, boundaries: BoundaryTables, first: Flow) -> None:
        mesh, self.is_first_edition = boundaries.mesh, problem.edition == 1
        self.fluid = fluid_of(inertia, first)
        self.drag = drag_parameters(inertia, self.fluid, boundaries.free)
        self.are_falling = bool(np.any(self.drag["gravity"])) and inertia.crossing_trajectories
        with_sublayer = np.array([kind == "stick" and not self.is_first_edition for kind in boundaries.kinds.values()])
        rows = np.flatnonzero(with_sublayer[boundaries.faces["patch"]])
        self.sublayer = Sublayer(mesh, rows, self.fluid.viscosity / self.fluid.density)
        self.wall_rows: Array = np.zeros(mesh.n_cells, np.int32)
        self.near_walls: Array = np.full((1, NEAR_WALLS), -1, np.int32)
        if not self.is_first_edition:
            _check_fit(_diameter(problem, 0.5), boundaries)
            self.wall_rows, self.near_walls = near_walls(boundaries, _diameter(problem, 0.9999) / 2)
        # Mirrors that nobody chose, and that are not known to be planes of symmetry.
        self.default_mirrors = [
            name
            for name, kind in boundaries.kinds.items()
            if kind == "mirror" and name not in problem.boundaries and _may_be_wall(first, name, boundaries.rows(name))
        ]

    def parameters(self, upload: Upload) -> dict[str, object]:
        return {
            **self.drag,
            "near_walls": upload(self.near_walls),
            "most_hidden": 0.0 if self.is_first_edition else MOST_HIDDEN,
            "ringing": NEGLIGIBLE if self.is_first_edition else RINGING,
        }


def _diameter(problem: Problem, share: float) -> float:
    """The largest that is listed, or below which this share of a distribution's mass lies."""
    sizes = [source.sizes for source in problem.sources if source.sizes is not None]
    ends = [size.diameters.max() if isinstance(size, SizeList) else size.quantile(np.array(share)) for size in sizes]
    return float(max(ends, default=0))


def _check_fit(diameter: float, boundaries: BoundaryTables) -> None:
    """An axis counts if it is not empty, and is not a mere slice between periodic faces or mirrors."""
    mesh, extent = boundaries.mesh, np.ptp(boundaries.mesh.bounds, axis=0)
    walls = mesh.face_normals[mesh.boundary_faces[boundaries.faces_of(*CATCHING)]]
    walled = (walls > 0.5).any(axis=0) & (walls < -0.5).any(axis=0)
    free = np.diag(boundaries.free) > 0.5
    room = min(extent[walled & free].min(initial=np.inf), extent[free].max(initial=0))
    if diameter > room:
        raise InputError(
            f"A diameter of {diameter:g} m is wider than the domain ({room:g} m). Diameters are in metres: "
            f"10 micrometres are 10e-6. {mesh.extent_note()}"
        )


def _may_be_wall(flow: Flow, name: str, rows: Array) -> bool:
    if flow.wall_velocity is not None:
        return bool((~np.isnan(to_host(flow.wall_velocity)[rows, 0])).any())
    return "symm" not in name.lower()
