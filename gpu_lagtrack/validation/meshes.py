"""Meshes of the unit cube in several kinds of cell, and a sector of a cylinder."""

import numpy as np

from ..base.arrays import Array
from ..mesh.mesh import FaceSelector, Mesh

KINDS = ("hexahedra", "tetrahedra", "prisms", "warped polyhedra")
TETRAHEDRA = [[0, 1, 2, 6], [0, 2, 3, 6], [0, 3, 7, 6], [0, 7, 4, 6], [0, 4, 5, 6], [0, 5, 1, 6]]
PRISMS = [[0, 1, 2, 4, 5, 6], [0, 2, 3, 4, 6, 7]]


def lattice(x: Array, y: Array, z: Array) -> tuple[Array, Array]:
    """Points and hexahedra."""
    points = np.stack(np.meshgrid(x, y, z, indexing="ij"), axis=-1)
    node = np.arange(points.size // 3).reshape(points.shape[:3])
    low, high = slice(None, -1), slice(1, None)
    square = (low, low), (high, low), (high, high), (low, high)
    return points.reshape(-1, 3), np.stack([node[i, j, k].ravel() for k in (low, high) for i, j in square], axis=1)


def unit_cube(kind: str, n: int) -> Mesh:
    """``n`` cells a side; all but the hexahedra have their inner points displaced at random."""
    nodes = np.linspace(0, 1, n + 1)
    points, hexahedra = lattice(nodes, nodes, nodes)
    if kind == "hexahedra":
        return Mesh.from_cells(points, {"hexahedron": hexahedra})
    points += np.random.default_rng(0).uniform(-0.2, 0.2, points.shape) / n * ((points > 0) & (points < 1))
    if kind == "tetrahedra":
        return Mesh.from_cells(points, {"tetra": hexahedra[:, TETRAHEDRA].reshape(-1, 4)})
    if kind == "prisms":
        return Mesh.from_cells(points, {"wedge": hexahedra[:, PRISMS].reshape(-1, 6)})
    # In each 2 x 2 square three hexahedra merge into one concave cell of 14 warped faces.
    i, j, k = np.unravel_index(np.arange(n**3), (n, n, n))
    group = np.unique(((i // 2 * n + j // 2) * n + k) * 2 + (i % 2) * (j % 2), return_inverse=True)[1]
    return merged(Mesh.from_cells(points, {"hexahedron": hexahedra}), group)


def merged(mesh: Mesh, group: Array) -> Mesh:
    """Join the cells of each group, in a mesh of quadrilateral faces."""
    owner, neighbour = group[mesh.owner], np.where(mesh.neighbour < 0, -1, group[mesh.neighbour])
    kept = owner != neighbour
    return Mesh.from_faces(mesh.points, mesh.shape.corners.reshape(-1, 4)[kept], owner[kept], neighbour[kept])


def sector(radii: Array, angles: Array, z: Array) -> Mesh:
    """Round the z axis, with the patches ``start`` and ``end`` at its two angles. A radius may be 0."""
    cylindrical, hexahedra = lattice(radii, angles, z)
    radius, angle, height = cylindrical.T
    points, same = np.unique(
        np.c_[radius * np.cos(angle), radius * np.sin(angle), height] + 0.0, axis=0, return_inverse=True
    )
    mesh = Mesh.from_cells(points, {"hexahedron": same[hexahedra]})

    def at_angle(wanted: float) -> FaceSelector:
        return lambda centers, _: np.abs(np.arctan2(centers[:, 1], centers[:, 0]) - wanted) < 1e-9

    return mesh.with_patch("start", at_angle(angles[0])).with_patch("end", at_angle(angles[-1]))
