"""The friction velocity of the walls whose sublayer holds particles back, and the turbulence beside them.

The walls' rule stands for everything below the logarithmic layer. So where a mesh resolves that part, the particles
get the logarithmic layer's turbulence there, as they would under wall functions: the deposit then does not depend on
the first cell's height. The mean velocity stays as resolved.
"""

import numpy as np

from ..base.arrays import Array, dot, norm, to_host
from ..base.constants import BUFFER_LAYER, C_MU, DEFAULT_C0, FRICTION_SCATTER, HIGH_PROBE, KARMAN, LOW_PROBE
from ..mesh.mesh import Mesh
from ..problem.flow import Flow, divide

PROBES = np.array([LOW_PROBE, BUFFER_LAYER, HIGH_PROBE])


class Sublayer:
    """``rows`` are places among the boundary faces. ``viscosity`` is kinematic."""

    def __init__(self, mesh: Mesh, rows: Array, viscosity: float) -> None:
        self.mesh, self.rows, self.viscosity = mesh, rows, viscosity
        faces = mesh.boundary_faces[rows]
        self.cells, self.centers, self.normals = (
            mesh.owner[faces],
            mesh.shape.faces["center"][faces],
            mesh.face_normals[faces],
        )
        self.heights = np.abs(dot(self.centers - mesh.local_centers[self.cells], self.normals))

    def __call__(self, flow: Flow) -> tuple[Array, dict[str, Array]]:
        """u* of every boundary face, or 0; and the fields that replace the flow's turbulence, if any."""
        friction = np.zeros(len(self.mesh.boundary_faces), np.float32)
        if not len(self.rows) or flow.k is None or flow.epsilon is None:
            return friction, {}
        k = to_host(flow.k)
        turnover = divide(k, np.maximum(to_host(flow.epsilon), 1e-12 * k))
        shear = np.sqrt(self.viscosity * self._slip(flow) / self.heights)
        own_k, own_turnover = k[self.cells], turnover[self.cells]
        first_guess = np.maximum(shear, _friction(own_k))
        resolved = np.flatnonzero((first_guess > 0) & (self.heights * first_guess < BUFFER_LAYER * self.viscosity))
        if len(resolved):
            probed = self._probe(resolved, first_guess[resolved])
            own_k[resolved], own_turnover[resolved] = k[probed].max(axis=1), turnover[probed].max(axis=1)
        speed = _friction(own_k)
        speed[resolved] = first_guess[resolved].clip(
            speed[resolved] / FRICTION_SCATTER, speed[resolved] * FRICTION_SCATTER
        )
        # A boundary layer whose eddies carry less than its molecules is laminar, and has no sublayer.
        speed *= C_MU * own_k * own_turnover > self.viscosity
        friction[self.rows] = speed
        resolved = resolved[speed[resolved] > 0]
        if not len(resolved):
            return friction, {}
        depth = BUFFER_LAYER * self.viscosity / speed[resolved]
        logarithmic = own_k[resolved] * KARMAN * depth / speed[resolved] ** 3
        cells, wall = self._cells_within(resolved, depth)
        k = k.copy()
        k[cells] = np.maximum(k[cells], own_k[resolved][wall])
        turnover[cells] = np.maximum(turnover[cells], np.minimum(logarithmic, own_turnover[resolved])[wall])
        return friction, _turbulence(flow, k, turnover, cells)

    def _slip(self, flow: Flow) -> Array:
        velocity = to_host(flow.velocity)[self.cells]
        if flow.wall_velocity is not None:
            velocity = velocity - np.nan_to_num(to_host(flow.wall_velocity)[self.rows])
        return norm(velocity - dot(velocity, self.normals)[:, None] * self.normals)

    def _probe(self, walls: Array, speed: Array) -> Array:
        """The cells at some heights above each face; its own where that is outside the mesh."""
        heights = PROBES * self.viscosity / speed[:, None]
        points = self.centers[walls, None] - heights[..., None] * self.normals[walls, None]
        found = self.mesh.locator(points.reshape(-1, 3)).reshape(len(walls), -1)
        return np.column_stack([self.cells[walls], np.where(found < 0, self.cells[walls, None], found)])

    def _cells_within(self, walls: Array, depth: Array) -> tuple[Array, Array]:
        """The cells that are below their nearest wall's depth, and that wall's place among these."""
        from scipy.spatial import cKDTree

        width = np.sqrt(self.mesh.face_areas[self.mesh.boundary_faces[self.rows[walls]]])
        tree, centers = cKDTree(self.centers[walls]), self.mesh.local_centers
        distance, wall = tree.query(centers, distance_upper_bound=(depth + width).max())
        cells = np.flatnonzero(np.isfinite(distance))
        distance, wall = distance[cells], wall[cells]
        height = dot(self.centers[walls][wall] - centers[cells], self.normals[walls][wall])
        within = (height > 0) & (height < depth[wall]) & (distance < depth[wall] + width[wall])
        return cells[within], wall[within]


def _friction(k: Array) -> Array:
    return np.asarray(C_MU**0.25 * np.sqrt(k))


def _turbulence(flow: Flow, k: Array, turnover: Array, changed: Array) -> dict[str, Array]:
    """In the terms that the flow uses."""
    if "sigma" in flow.fields:
        return {"sigma": np.sqrt(k * (2 / 3)), "timescale": turnover * (4 / (3 * DEFAULT_C0))}
    fields = {"k": k, "epsilon": divide(k, turnover)}
    if "stress" in flow.fields:
        fields["stress"] = to_host(flow.fields["stress"]).copy()
        fields["stress"][changed] = np.outer(k[changed] * (2 / 3), [1, 1, 1, 0, 0, 0])
    return fields
