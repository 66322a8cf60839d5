"""Random points in cells, on faces and in regions. A particle's id alone decides its point."""

from collections.abc import Callable

import numpy as np

from ..base.arrays import Array, chunks, cross, dot, norm, sum_by, take_vectors
from ..base.constants import FOLDED
from ..base.philox import POSITION_BLOCK, uniforms, words
from ..errors import InputError
from .locate import bounding_boxes
from .mesh import Mesh

MOST_TRIES = 100_000


def _fine_uniform(seed: int, ids: Array) -> tuple[Array, Array]:
    """One number with the resolution to choose among billions, and three of 24 bits."""
    first, *rest = words(seed, ids, 0, POSITION_BLOCK)
    fine = first << 16 | (rest[0] & 255) << 8 | rest[1] & 255
    return (fine + 0.5) * 2.0**-48, ((np.stack(rest) >> 8) + 0.5) * 2.0**-24


def _choose(cumulative: Array, share: Array) -> Array:
    """Never an entry without weight, as ``share`` is above 0."""
    return np.asarray(np.searchsorted(cumulative, share * cumulative[-1]))


def _on_triangles(vertices: tuple[Array, Array, Array], u: Array, v: Array) -> Array:
    center, start, end = vertices
    points: Array = center + np.sqrt(u)[:, None] * (start - center + v[:, None] * (end - start))
    return points


class VolumeSampler:
    """Uniform over the mesh, by the tetrahedra between each cell's anchor and its triangles."""

    def __init__(self, mesh: Mesh) -> None:
        self.mesh, shape = mesh, mesh.shape
        self.first_corner = np.ascontiguousarray(shape.faces["first"])
        self.sides = np.stack([mesh.owner, mesh.neighbour], axis=1)
        volumes = np.zeros((len(shape.corners), 2))  # on the owner's side and on the neighbour's
        for part in chunks(mesh.n_faces, 4096):
            fan = shape.fans(np.arange(part.start, part.stop))
            doubled = cross(fan.start - fan.center, fan.end - fan.center)
            for side, cells in enumerate(self.sides[part].T):
                height = shape.faces["center"][part] - take_vectors(mesh.cells["anchor"], cells)
                volumes[fan.corner, side] = (
                    np.abs(dot(doubled, take_vectors(height * (cells >= 0)[:, None], fan.row))) / 6
                )
        totals = sum_by(self.sides.ravel() + 1, np.add.reduceat(volumes, self.first_corner).ravel(), mesh.n_cells + 1)[
            1:
        ]
        self.hides_parts = totals > mesh.cell_volumes * (1 + 1e-6)
        cells = np.flatnonzero(self.hides_parts)
        row, codes = shape.sides_of(cells)
        face, reverse = np.divmod(shape.sides["face"][codes], 2)
        fan = shape.fans(face)
        volumes[fan.corner, reverse[fan.row]] *= (mesh.cell_volumes / totals)[cells[row[fan.row]]]
        self.cumulative = np.cumsum(volumes.ravel(), out=volumes.ravel())

    def __call__(self, seed: int, ids: Array) -> tuple[Array, Array]:
        shape = self.mesh.shape
        share, (u, v, w) = _fine_uniform(seed, ids)
        order = np.argsort(share)  # sorted searches stay in the cache
        corner, side = np.divmod(_choose(self.cumulative, share[order]).astype(np.int64), 2)
        face = np.searchsorted(self.first_corner, corner.astype(np.int32), side="right") - 1
        cell = self.sides[face, side]
        base = _on_triangles(shape.triangle(face, corner), u[order], v[order])
        anchor = take_vectors(self.mesh.cells["anchor"], cell)
        points, cells = np.empty((3, len(ids))).T, np.empty(len(ids), np.int64)
        points[order], cells[order] = anchor + np.cbrt(w[order])[:, None] * (base - anchor), cell
        self._redraw(seed, ids, points, cells)
        return points, cells

    def _redraw(self, seed: int, ids: Array, points: Array, cells: Array) -> None:
        """Where the anchor does not see all of a cell the tetrahedra overlap: try points in its box."""
        todo = np.flatnonzero(self.hides_parts[cells])
        for part in chunks(len(todo), 4096):
            rows = todo[part]
            low, high = bounding_boxes(self.mesh.shape, cells[rows])
            points[rows] = self.mesh.cells["anchor"][cells[rows]]
            for attempt in range(1, 1000):
                tried = low + uniforms(seed, ids[rows], attempt, POSITION_BLOCK)[:3].T * (high - low)
                inside = self.mesh.locator.contains(cells[rows], tried)
                points[rows[inside]] = tried[inside]
                rows, low, high = rows[~inside], low[~inside], high[~inside]
                if not len(rows):
                    break


class FaceSampler:
    """Over boundary faces, with a density that is constant on each, times a ``profile(faces, points)`` if given.

    The profile is taken as linear on each triangle: a mixture of three that each peak at one vertex.
    """

    def __init__(
        self, mesh: Mesh, faces: Array, density: Array, profile: Callable[[Array, Array], Array] | None
    ) -> None:
        fan = mesh.shape.fans(faces)
        doubled = cross(fan.start - fan.center, fan.end - fan.center)
        area = norm(doubled) * (dot(doubled, mesh.face_normals[faces[fan.row]]) > 0)
        weight = density * mesh.face_areas[faces] / np.maximum(sum_by(fan.row, area, len(faces)), 1e-300)
        self.mesh, self.faces, self.corners, self.peaked = mesh, faces[fan.row], fan.corner, profile is not None
        weights = (area * weight[fan.row])[:, None]
        if profile is not None:
            vertices = fan.center, fan.start, fan.end
            weights = weights * np.stack([profile(self.faces, vertex).clip(0) for vertex in vertices], axis=1)
        self.cumulative = np.cumsum(weights)

    def __call__(self, seed: int, ids: Array) -> tuple[Array, Array]:
        share, (u, v, _) = _fine_uniform(seed, ids)
        triangle, peak = np.divmod(_choose(self.cumulative, share), 3 if self.peaked else 1)
        faces = self.faces[triangle]
        vertices = self.mesh.shape.triangle(faces, self.corners[triangle])
        if self.peaked:
            first, second, third = (np.stack(vertices)[(peak + k) % 3, np.arange(len(ids))] for k in range(3))
            vertices = first, second, third
            u = (0.5 + np.sin(np.arcsin(2 * u - 1) / 3)) ** 2  # the way from the peak has the density 6 s (1 - s)
        points, cells = _on_triangles(vertices, u, v), self.mesh.owner[faces]
        # The fan of a concave face reaches beyond it.
        rows = np.flatnonzero(self.mesh.shape.faces["slope"][faces] == FOLDED)
        for attempt in range(1, 1000):
            if len(rows):
                rows = rows[~self.mesh.locator.contains(cells[rows], points[rows])]
                u, v, _, _ = uniforms(seed, ids[rows], attempt, POSITION_BLOCK)
                points[rows] = _on_triangles((vertices[0][rows], vertices[1][rows], vertices[2][rows]), u, v)
        return points, cells


class RegionSampler:
    """Uniform over the part of a region that is in the mesh. ``place`` maps uniforms into the region."""

    def __init__(self, mesh: Mesh, place: Callable[[Array], Array], what: str) -> None:
        self.mesh, self.place = mesh, place
        self.failure = f"{what} lies outside the mesh, or nearly all of it does. {mesh.extent_note()}"
        if np.count_nonzero(self._try(0, np.arange(4000), 0)[1] >= 0) < 4:
            raise InputError(self.failure)

    def _try(self, seed: int, ids: Array, attempt: int) -> tuple[Array, Array]:
        points = self.place(uniforms(seed, ids, attempt, POSITION_BLOCK)[:3].T) - self.mesh.origin
        return points, self.mesh.locator(points)

    def __call__(self, seed: int, ids: Array) -> tuple[Array, Array]:
        points, cells = self._try(seed, ids, 0)
        for attempt in range(1, MOST_TRIES):
            rows = np.flatnonzero(cells < 0)
            if not len(rows):
                return points, cells
            points[rows], cells[rows] = self._try(seed, ids[rows], attempt)
        raise InputError(self.failure)
