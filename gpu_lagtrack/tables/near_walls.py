"""The walls that a sphere may touch while its centre is in each cell."""

import numpy as np

from ..base.arrays import Array, chunks, dot, norm
from ..base.constants import NEAR_WALLS
from ..base.layout import Kind
from .boundaries import BoundaryTables

CATCHING = Kind.STICK, Kind.ABSORB, Kind.REBOUND  # a mirror may be a plane of symmetry, which a sphere passes into
REACHES_FURTHER = 0.25  # of a wall cell's size: a larger radius may reach a wall from other cells too
CANDIDATES = 12  # nearest faces that are looked at for such a cell


def near_walls(boundaries: BoundaryTables, radius: float) -> tuple[Array, Array]:
    """Each cell's row, and the rows of boundary faces, which end in -1. Row 0 is empty. Also sets the faces' widths."""
    mesh, walls = boundaries.mesh, boundaries.faces_of(*CATCHING)
    rows, faces = np.zeros(mesh.n_cells, np.int32), mesh.boundary_faces[walls]
    if not len(walls):
        return rows, np.full((1, NEAR_WALLS), -1, np.int32)
    fan = mesh.shape.fans(faces)
    width = np.maximum.reduceat(norm(fan.start - fan.center), np.searchsorted(fan.row, np.arange(len(faces))))
    boundaries.faces["width"][walls] = width * (1 + 1e-6)
    cell, wall, rank = mesh.owner[faces], np.arange(len(walls)), -mesh.face_areas[faces]  # its own, the largest first
    if radius > REACHES_FURTHER * mesh.cells["size"][cell].min():
        cell, wall, rank = map(
            np.concatenate, zip((cell, wall, rank), *_further(boundaries, faces, width, radius), strict=True)
        )
    order = np.lexsort((rank, cell))
    cell, wall = cell[order], wall[order]
    cells, first, row = np.unique(cell, return_index=True, return_inverse=True)
    place = np.arange(len(cell)) - first[row]
    table = np.full((len(cells) + 1, NEAR_WALLS), -1, np.int32)
    table[1 + row[place < NEAR_WALLS], place[place < NEAR_WALLS]] = walls[wall[place < NEAR_WALLS]]
    rows[cells] = 1 + np.arange(len(cells))
    return rows, table


def _further(boundaries: BoundaryTables, faces: Array, width: Array, radius: float) -> list[tuple[Array, Array, Array]]:
    """Cells, walls in front of which they lie within the radius, and their distances."""
    from scipy.spatial import cKDTree

    mesh, found = boundaries.mesh, []
    centers, normals = mesh.shape.faces["center"][faces], mesh.face_normals[faces]
    tree, count = cKDTree(centers), min(CANDIDATES, len(faces))
    for part in chunks(mesh.n_cells, 2**16):
        bound = radius + width.max() + mesh.cells["size"][part].max()
        distance, wall = tree.query(mesh.local_centers[part], k=[*range(1, count + 1)], distance_upper_bound=bound)
        near = np.isfinite(distance)
        cell, wall, distance = part.start + np.nonzero(near)[0], wall[near], distance[near]
        height = dot(centers[wall] - mesh.local_centers[cell], normals[wall])
        kept = (height > 0) & (height < radius + mesh.cells["size"][cell]) & (mesh.owner[faces[wall]] != cell)
        kept &= distance**2 - height**2 <= width[wall] ** 2
        found.append((cell[kept], wall[kept], distance[kept]))
    return found
